"""Machine code for this processor: keeping it on disk, and linking it into the process."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from mc.errors import InputError
from mc.source import cache_folder, write_atomically

_HARMLESS = ("NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS")  # settings that change no kernel
_libraries: list[Any] = []  # linked code lives as long as its library


class Routine(NamedTuple):
    """An object file, with the name and the type of result of its one function."""

    symbol: str
    result: str
    code: bytes


@cache
def host() -> tuple[str, str, str]:
    """Return the system's triple, the processor's name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine(optimisation: int) -> Any:
    triple, cpu, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=optimisation, jit=True)


@cache
def _linker() -> Any:
    return llvm.create_lljit_compiler(target_machine(0))


def link(routine: Routine) -> int:
    """Return the address of a routine. Each is a library of its own, as symbols repeat between compilations."""
    builder = llvm.JITLibraryBuilder().add_object_img(routine.code).add_current_process()
    _libraries.append(library := builder.export_symbol(routine.symbol).link(_linker(), str(len(_libraries))))
    return library[routine.symbol]


def cached(name: str, identity: str, compile_it: Callable[[], Routine]) -> Routine:
    """Read a routine from the cache, or compile and store it. A damaged file is replaced."""
    key = f"{identity} {host()} {_versions()}{_numba_settings()}"
    file = f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"
    with suppress(OSError):
        checksum, _, content = (cache_folder() / file).read_bytes().partition(b"\n")
        if checksum == _checksum(content):
            symbol, result, code = content.split(b"\n", 2)
            return Routine(symbol.decode(), result.decode(), code)
    routine = compile_it()
    content = b"\n".join([routine.symbol.encode(), routine.result.encode(), routine.code])
    with suppress(OSError, InputError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with write_atomically(cache_folder() / file) as out:
            out.write(_checksum(content) + b"\n" + content)
    return routine


@cache
def _versions() -> str:
    return f"{version('numba')} {llvmlite.__version__} {np.__version__} {sys.version}"


def _numba_settings() -> str:
    """numba takes its target, its optimisations and its checks from the environment, and from a file in this folder."""
    settings = sorted(f" {k}={v}" for k, v in os.environ.items() if k.startswith("NUMBA_") and k not in _HARMLESS)
    with suppress(OSError):
        settings.append(Path(".numba_config.yaml").read_bytes().hex())
    return "".join(settings)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
