"""The one way in which kernels are compiled: by numba, once for each installation, and free of the GIL.

Importing numba and opening its own cache takes longer than most checks. So a kernel's machine code is kept as a plain
object file, which later runs load with llvmlite and call through ctypes, without numba. So a kernel allocates nothing,
returns a number or None, and takes arrays, numbers, and NamedTuples of those.

The direct call follows numba's calling convention, which is private. So pyproject.toml caps numba's version, and the
cache is keyed by the libraries' versions.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from types import CodeType, FunctionType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mc.progress import inform
from mc_native import machine_code

F = TypeVar("F", bound=Callable[..., Any])

#: Arrays for kernels, beside `Vector`, `Mask` and `Indices` of `mc.space`: integers of any width, and packed bits.
Integers: TypeAlias = NDArray[np.integer[Any]]
Words: TypeAlias = NDArray[np.uint64]
Integer: TypeAlias = int | np.integer[Any]
Word: TypeAlias = np.uint64
#: The type of each argument: a character for a number, more for an array, and for a record its class and its own kinds.
_Kinds: TypeAlias = tuple[Any, ...]

#: How many entries a kernel visits before it returns, for progress bars and Ctrl-C: some hundredths of a second.
WORK_PER_CALL = 20_000_000
#: 2⁶⁴ over the golden ratio, the multiplier of Fibonacci hashing.
MIX = np.uint64(0x9E3779B97F4A7C15)

#: Casts for kernels. An unsigned index needs no test for a negative value, and a widened argument no second signature.
u64: Any = np.uint64
i64: Any = np.int64

_SCALARS = {bool: "?", int: "l" if np.dtype("l").itemsize == 8 else "q", float: "d"}
_RESULTS = {"none": "?", "bool": "?", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float64": "d"}
_FROM_LIBC = {"exp", "expm1", "log", "log1p", "log2", "log10", "pow", "sqrt", "sched_yield"}
_RETURNED = (0, -2)  # numba's status codes for a value and for None
_compiling = threading.RLock()


def kernel(function: F) -> F:
    """Compile `function` on its first call. Division by zero follows IEEE 754."""
    return cast(F, update_wrapper(_Kernel(cast(FunctionType, function)), function))


def intrinsic(function: Callable[..., Any]) -> Any:
    """`numba.extending.intrinsic`, put off until a kernel that uses it is compiled."""
    return _Intrinsic(cast(FunctionType, function))


class _Compilable:
    def __init__(self, function: FunctionType) -> None:
        self.function = function

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the machine code would: with the code, the constants that it reads, and what it calls."""
        codes = list(_nested(self.function.__code__))
        parts: list[Any] = [
            (c.co_code, c.co_names, [x for x in c.co_consts if not isinstance(x, CodeType)]) for c in codes
        ]
        for name in (name for code in codes for name in code.co_names):
            value = self.function.__globals__.get(name)
            if isinstance(value, _Compilable):
                parts.append(value is self or value.fingerprint)
            elif isinstance(value, FunctionType) and value.__module__.startswith("mc_"):  # it helps an intrinsic
                parts.append(value is self.function or _Compilable(value).fingerprint)
            elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
                parts.append(value.tobytes() if isinstance(value, np.ndarray) else value)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def for_numba(self) -> Any:
        raise NotImplementedError


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Intrinsic(_Compilable):
    @cached_property
    def for_numba(self) -> Any:
        from numba.extending import intrinsic

        return intrinsic(self.function)


class _Kernel(_Compilable):
    def __init__(self, function: FunctionType) -> None:
        super().__init__(function)
        self._versions: dict[_Kinds, Callable[[list[Any]], Any]] = {}

    @cached_property
    def for_numba(self) -> Any:
        """What other kernels call."""
        import numba

        function, names = self.function, dict(self.function.__globals__)
        for name in function.__code__.co_names:
            if isinstance(names.get(name), _Compilable):
                names[name] = names[name].for_numba
        linked = FunctionType(function.__code__, names, function.__name__, function.__defaults__, function.__closure__)
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "forceinline": True}
        return numba.njit(nogil=True, error_model="numpy", **options)(linked)

    def __call__(self, *args: Any) -> Any:
        words: list[Any] = []
        kinds = _flatten(args, words)
        if kinds not in self._versions:
            with _compiling:
                self._versions[kinds] = self._versions.get(kinds) or self._load(kinds)
        return self._versions[kinds](words)

    def _load(self, kinds: _Kinds) -> Callable[[list[Any]], Any]:
        name = self.function.__name__.strip("_")
        routine = machine_code.cached(name, f"{self.fingerprint} {kinds} inlined", lambda: self._compile(kinds))
        returned = np.ctypeslib.as_ctypes_type(np.dtype(_RESULTS[routine.result]))
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *_parameters(kinds))
        native = prototype(machine_code.link(routine))

        def call(words: list[Any]) -> Any:
            result, exception = ctypes.c_int64(), ctypes.c_void_p()
            if native(ctypes.addressof(result), ctypes.addressof(exception), *words) not in _RETURNED:
                raise RuntimeError(f"the kernel {name} raised an exception")
            return None if routine.result == "none" else returned.from_buffer(result).value

        return call

    def _compile(self, kinds: _Kinds) -> machine_code.Routine:
        inform("compiling kernels; later runs will reuse them")
        with _jit_enabled():
            types = tuple(map(_numba_type, kinds))
            self.for_numba.compile(types)
        import llvmlite.binding as llvm
        import numba

        compiled = self.for_numba.overloads[types]
        module = llvm.parse_assembly(compiled.library.get_llvm_str())
        symbol, result = compiled.fndesc.llvm_func_name, str(numba.types.unliteral(compiled.signature.return_type))
        needed = {each.name for each in (*module.functions, *module.global_variables) if each.is_declaration}
        missing = [name for name in needed - _FROM_LIBC if not name.startswith("llvm.") or "powi" in name]
        if missing or result not in _RESULTS:
            raise TypeError(f"the kernel {self.function.__name__} needs numba's runtime, for {missing or result}")
        if len(list(module.get_function(symbol).arguments)) != 2 + len(_parameters(kinds)):
            raise TypeError(f"numba {numba.__version__} calls kernels in a way that mc does not know")
        return machine_code.Routine(symbol, result, compiled.library.serialize_using_object_code()[2][0])


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Hide NUMBA_DISABLE_JIT from numba: kernels call machine code by its address, and cannot run as Python."""
    setting = os.environ.pop("NUMBA_DISABLE_JIT", None)
    try:
        if setting is not None and "numba" in sys.modules:
            sys.modules["numba"].config.reload_config()
        yield
    finally:
        if setting is not None:
            os.environ["NUMBA_DISABLE_JIT"] = setting


def _flatten(args: tuple[Any, ...], words: list[Any]) -> _Kinds:
    """Add the arguments' machine words to `words`, and return their kinds.

    numba passes an array as two unused pointers, its size, item size and address, its shape and its strides; and a
    record field by field.
    """
    kinds: list[Any] = []
    for arg in args:
        if isinstance(arg, np.ndarray):
            kinds.append(f"{arg.dtype.char}{arg.ndim}{'C' if arg.flags.c_contiguous else 'A'}")
            words += 0, 0, arg.size, arg.itemsize, arg.ctypes.data, *arg.shape, *arg.strides
        elif isinstance(arg, np.generic):
            kinds.append(arg.dtype.char)
            words.append(arg.item())
        elif type(arg) in _SCALARS:
            kinds.append(_SCALARS[type(arg)])
            words.append(arg)
        elif isinstance(arg, tuple):  # the names of its fields are part of the cache's key
            kinds.append((type(arg), cast(Any, arg)._fields, _flatten(arg, words)))
        else:
            raise TypeError(f"a kernel takes arrays, numbers and NamedTuples of those, not {type(arg).__name__}")
    return tuple(kinds)


def _numba_type(kind: Any) -> Any:
    import numba

    if isinstance(kind, tuple):
        return numba.types.BaseTuple.from_types([_numba_type(field) for field in kind[2]], kind[0])
    scalar = numba.from_dtype(np.dtype(kind[0]))
    return numba.types.Array(scalar, int(kind[1:-1]), kind[-1]) if kind[1:] else scalar


def _parameters(kinds: _Kinds) -> list[Any]:
    parameters: list[Any] = []
    for kind in kinds:
        if isinstance(kind, tuple):
            parameters += _parameters(kind[2])
        elif kind[1:]:
            parameters += [ctypes.c_ssize_t] * (5 + 2 * int(kind[1:-1]))
        else:
            parameters.append(np.ctypeslib.as_ctypes_type(kind))
    return parameters
