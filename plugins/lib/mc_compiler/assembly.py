"""Expressions in LLVM's assembly language. Only numbers and generated names enter it, never a user's text.

The code of an expression cannot trap. It yields a value and, where something can go wrong (overflow, `mod` by zero), a
fault bit. `&`, `|` and `?` pass on only the faults of the operands that they need.

Conditions and integers are exact, and a real is within `mc_guarded.rounding.roundings` of its true value. Where that
is not sure beforehand, the code tracks its error, and falls back on a precise value.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple

from mc.expr import Expr, Variable, to_float
from mc_compiler._precise import ABSENT, Precise
from mc_compiler._running_error import RunningError
from mc_compiler.function import Function, real_literal
from mc_compiler.packing import Layout
from mc_guarded.rounding import bound, is_safe, operands, roundings

__all__ = ["Assembler", "Code", "real_literal"]

_LEAST, _GREATEST = -(2**63), 2**63 - 1
_TYPES = {bool: "i1", int: "i64", float: "double"}
_COMPARISONS = {
    "=": ("eq", "oeq"), "!=": ("ne", "une"),
    "<": ("slt", "olt"), "<=": ("sle", "ole"), ">": ("sgt", "ogt"), ">=": ("sge", "oge"),
}  # fmt: skip
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_REAL_FUNCTIONS = {"exp": "exp", "ln": "log", "sqrt": "sqrt", "abs": "fabs", "^": "pow"}


class Code(NamedTuple):
    """A computed value: the register or literal that holds it, its fault bit, and an integer's known range."""

    name: str
    fault: str = "false"
    low: int = _LEAST
    high: int = _GREATEST


class _Aspect(NamedTuple):
    """A key for something other than the plain value of `args[0]`."""

    name: str
    args: tuple[Expr]


class Assembler(Function):
    """Writes the body of one function over packed states."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        self.words: list[str] = []
        self.in_loop = False
        self._known: ChainMap[Expr | _Aspect, Code] = ChainMap()
        self._precise: dict[Expr, Precise] = {}

    def load_state(self, address: str) -> None:
        self.words = [self.let(f"load i64, ptr {self.element(address, word)}") for word in range(self.layout.words)]

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        if condition == "true":
            yield
            return
        then, after = self.fresh(), self.fresh()
        self.do(f"br i1 {condition}, label %{then}, label %{after}\n{then}:")
        self._known = self._known.new_child()  # what is computed in here is not there afterwards
        yield
        self._known = self._known.parents
        self.do(f"br label %{after}\n{after}:")

    @contextmanager
    def loop(self, first: str, stop: str, counter: Variable | None = None) -> Iterator[str]:
        """Repeat for each integer from `first` up to but not including `stop`; `counter` reads it in expressions."""
        slot, test, body, after = self.slot(first), self.fresh(), self.fresh(), self.fresh()
        self.do(f"br label %{test}\n{test}:")
        index = self.let(f"load i64, ptr {slot}")
        self.do(f"br i1 {self.let(f'icmp slt i64 {index}, {stop}')}, label %{body}, label %{after}\n{body}:")
        outer = self._known
        rebound = counter is not None and counter.expr in outer
        self._known = ChainMap({e: c for e, c in outer.items() if not e.args}) if rebound else outer.new_child()
        if counter:
            self.bind(counter, index)
        was_in_loop, self.in_loop = self.in_loop, True
        yield index
        self._known, self.in_loop = outer, was_in_loop
        self.do(f"store i64 {self.let(f'add i64 {index}, 1')}, ptr {slot}\nbr label %{test}\n{after}:")

    def bind(self, variable: Variable, register: str) -> None:
        """Let an integer that is no part of the state have a value, until the end of this block."""
        self._known[variable.expr] = Code(register, "false", variable.low, variable.high)

    def real(self, expr: Expr) -> Code:
        """Compute a number as a double."""
        code = self._plain(expr)
        if expr.is_constant or expr.type is not float:
            return code
        allowed, plain, key = roundings(expr), bound(expr), _Aspect("checked", (expr,))
        if plain and plain.roundings <= allowed:
            return code
        if key not in self._known:
            is_sure = self._errors.is_within(code.name, self._error(expr), allowed)
            bits = self._unless(is_sure, expr, Code(self.let(f"bitcast double {code.name} to i64"), code.fault))
            self._known[key] = Code(self.let(f"bitcast i64 {bits.name} to double"), bits.fault)
        return self._known[key]

    @property
    def _errors(self) -> RunningError:
        return RunningError(self, lambda part: self._plain(part).name, lambda part: self.value(part).name, self._error)

    def _error(self, expr: Expr) -> str:
        if (key := _Aspect("error", (expr,))) not in self._known:
            self._known[key] = Code(self._errors.of(expr))
        return self._known[key].name

    def _decided(self, expr: Expr, rough: Code, overflow: str) -> Code:
        """Mend a comparison of reals, or a real rounded to an integer, where the error could change it."""
        pairs = [(self._plain(arg).name, self._error(arg)) for arg in expr.args]
        if expr.type is int:
            is_sure = self._errors.is_off_the_steps(pairs[0], 0.5 * (expr.op == "round"))
            return self._unless(self.select(overflow, "i1", "false", is_sure), expr, rough)
        wide = Code(self.let(f"zext i1 {rough.name} to i64"), rough.fault)
        bits = self._unless(self._errors.are_apart(*pairs), expr, wide)
        return Code(self.let(f"icmp ne i64 {bits.name}, 0"), bits.fault)

    def _unless(self, is_sure: str, expr: Expr, rough: Code) -> Code:
        """Return the 64 bits of `rough` if it is sure, and otherwise those of the precise value."""
        leaves = operands(expr)
        codes = [self.integer(leaf) for leaf in leaves]
        if expr not in self._precise:
            self._precise[expr] = Precise(expr, leaves, [(code.low, code.high) for code in codes])
            self._helpers.append(self._precise[expr])
        precise, result = self._precise[expr], self.slot(self.let(f"xor i64 {rough.name}, {ABSENT}"))
        with self.when(self.let(f"xor i1 {is_sure}, true")):
            place, outside = "0", "false"
            for code, (start, length) in zip(codes, precise.windows, strict=True):
                offset = self.let(f"sub i64 {code.name}, {start}")
                outside = self.either(outside, self.let(f"icmp uge i64 {offset}, {length}"))
                place = self.let(f"add i64 {self.let(f'mul i64 {place}, {length}')}, {offset}")
            table = self.let(f"inttoptr i64 {precise.table.ctypes.data} to ptr")
            stored = self.let(f"load volatile i64, ptr {self.element(table, self.select(outside, 'i64', '0', place))}")
            self.do(f"store i64 {stored}, ptr {result}")
            with self.when(self.either(outside, self.let(f"icmp eq i64 {stored}, 0"))):
                words = self.slot("0", len(codes) + 1)
                for position, code in enumerate(codes, 1):
                    self.do(f"store i64 {code.name}, ptr {self.element(words, position)}")
                self.do(f"call void {self.let(f'inttoptr i64 {precise.address} to ptr')}(ptr {words})")
                self.do(f"store i64 {self.let(f'load i64, ptr {words}')}, ptr {result}")
        bits = self.let(f"load i64, ptr {result}")
        return Code(self.let(f"xor i64 {bits}, {ABSENT}"), self.either(rough.fault, self.let(f"icmp eq i64 {bits}, 0")))

    def _plain(self, expr: Expr) -> Code:
        """Compute a number as a double, with whatever error floating point makes."""
        if expr.is_constant:
            return Code(real_literal(to_float(expr.value)))
        code = self.value(expr)
        return code if expr.type is float else Code(self.let(f"sitofp i64 {code.name} to double"), code.fault)

    def integer(self, expr: Expr) -> Code:
        """Compute an integer or a Boolean as an i64."""
        code = self.value(expr)
        return Code(self.let(f"zext i1 {code.name} to i64"), code.fault, 0, 1) if expr.type is bool else code

    def value(self, expr: Expr) -> Code:
        if expr.is_constant:
            if expr.type is int:
                return Code(str(expr.value), "false", expr.value, expr.value)
            return self._plain(expr) if expr.type is float else Code(str(expr.value).lower())
        code = self._known.get(expr)
        if code is None:
            code = self._known[expr] = self._compute(expr)
        return code

    def _compute(self, expr: Expr) -> Code:
        op, args = expr.op, expr.args
        if op == "variable":
            return self._read(expr.value)
        if op in ("&", "|"):
            return reduce(lambda left, arg: self._connect(op, left, self.value(arg)), args[1:], self.value(args[0]))
        if op == "?":
            return self._choose(expr)
        reals = op != "binomial" and (expr.type is float or any(arg.type is float for arg in args))
        codes = [self._plain(arg) if reals else self.value(arg) for arg in args]
        if op == "!":
            code = Code(self.let(f"xor i1 {codes[0].name}, true"))
        elif op in _COMPARISONS:
            test = (
                f"fcmp {_COMPARISONS[op][1]} double" if reals else f"icmp {_COMPARISONS[op][0]} {_TYPES[args[0].type]}"
            )
            code = Code(self.let(f"{test} {codes[0].name}, {codes[1].name}"))
        else:
            code = self._on_reals(op, [code.name for code in codes]) if reals else self._on_integers(op, codes)
        faults = self.either(*(operand.fault for operand in codes))
        if reals and expr.type is not float and not is_safe(expr):
            return self._decided(expr, code._replace(fault=faults), code.fault)
        return code._replace(fault=self.either(code.fault, faults))

    def _read(self, variable: Variable) -> Code:
        word, shift, bits = self.layout.fields[variable]
        name = self.let(f"and i64 {self.let(f'lshr i64 {self.words[word]}, {shift}')}, {(1 << bits) - 1}")
        if variable.low:
            name = self.let(f"add i64 {name}, {variable.low}")
        if variable.boolean:
            return Code(self.let(f"icmp ne i64 {name}, 0"))
        return Code(name, "false", variable.low, variable.high)

    def _connect(self, op: str, left: Code, right: Code) -> Code:
        needed = (right.fault, "false") if op == "&" else ("false", right.fault)
        name = self.let(f"{'and' if op == '&' else 'or'} i1 {left.name}, {right.name}")
        return Code(name, self.either(left.fault, self.select(left.name, "i1", *needed)))

    def _choose(self, expr: Expr) -> Code:
        test = self.value(expr.args[0])
        then, otherwise = (self._plain(arg) if expr.type is float else self.value(arg) for arg in expr.args[1:])
        return Code(
            self.select(test.name, _TYPES[expr.type], then.name, otherwise.name),
            self.either(test.fault, self.select(test.name, "i1", then.fault, otherwise.fault)),
            min(then.low, otherwise.low),
            max(then.high, otherwise.high),
        )

    def _on_reals(self, op: str, args: list[str]) -> Code:
        if op in _ARITHMETIC:
            return Code(reduce(lambda a, b: self.let(f"f{_ARITHMETIC[op]} double {a}, {b}"), args))
        if op in ("min", "max"):
            test = "fcmp olt" if op == "min" else "fcmp ogt"
            return Code(reduce(lambda a, b: self.select(self.let(f"{test} double {b}, {a}"), "double", b, a), args))
        if op in _REAL_FUNCTIONS:
            return Code(self.call(_REAL_FUNCTIONS[op], *args))
        if op == "log":
            return Code(self.let(f"fdiv double {self.call('log', args[0])}, {self.call('log', args[1])}"))
        if op == "real":
            return Code(args[0])
        shifted = self.let(f"fadd double {args[0]}, 0.5") if op == "round" else args[0]
        whole = self.call("ceil" if op == "ceil" else "floor", shifted)
        fault = self._too_large(whole)
        return Code(self.let(f"fptosi double {self.select(fault, 'double', '0.0', whole)} to i64"), fault)

    def _too_large(self, real: str) -> str:
        return self.let(f"fcmp uge double {self.call('fabs', real)}, {real_literal(2.0**63)}")

    def _on_integers(self, op: str, args: list[Code]) -> Code:
        first = args[0]
        if op in _ARITHMETIC:
            return reduce(lambda a, b: self._checked(op, a, b), args)
        if op in ("min", "max"):
            return reduce(lambda a, b: self._extreme(op, a, b), args)
        if op == "abs":
            negated = self._checked("-", Code("0", "false", 0, 0), first)
            return self._extreme("max", first, negated)._replace(fault=negated.fault, low=0)
        if op == "mod":
            fault = "false" if args[1].low > 0 else self.let(f"icmp sle i64 {args[1].name}, 0")
            divisor = self.select(fault, "i64", "1", args[1].name)
            rest = self.let(f"srem i64 {first.name}, {divisor}")
            wrapped = self.select(
                self.let(f"icmp slt i64 {rest}, 0"), "i64", self.let(f"add i64 {rest}, {divisor}"), rest
            )
            return Code(wrapped, fault, 0, max(args[1].high - 1, 0))
        if op == "binomial":
            self._library.add("binomial")
            return Code(self.let(f"call double @binomial(i64 {first.name}, i64 {args[1].name})"))
        if op == "^":
            self._library.add("power")
            rough = self.call("pow", *(self.let(f"sitofp i64 {arg.name} to double") for arg in args))
            fault = self.either(self.let(f"icmp slt i64 {args[1].name}, 0"), self._too_large(rough))
            return Code(self.let(f"call i64 @power(i64 {first.name}, i64 {args[1].name})"), fault)
        return first  # an integer rounded

    def _extreme(self, op: str, a: Code, b: Code) -> Code:
        pick, test = (min, "slt") if op == "min" else (max, "sgt")
        name = self.select(self.let(f"icmp {test} i64 {a.name}, {b.name}"), "i64", a.name, b.name)
        return Code(name, "false", pick(a.low, b.low), pick(a.high, b.high))

    def _checked(self, op: str, a: Code, b: Code) -> Code:
        """Add, subtract or multiply; test for overflow only where the ranges allow one."""
        corners = [(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
        extremes = [
            math.prod(pair) if op == "*" else pair[0] + (pair[1] if op == "+" else -pair[1]) for pair in corners
        ]
        if min(extremes) >= _LEAST and max(extremes) <= _GREATEST:
            name = self.let(f"{_ARITHMETIC[op]} i64 {a.name}, {b.name}")
            return Code(name, self.either(a.fault, b.fault), min(extremes), max(extremes))
        pair = self.let(f"call {{i64, i1}} @llvm.s{_ARITHMETIC[op]}.with.overflow.i64(i64 {a.name}, i64 {b.name})")
        name, overflow = (self.let(f"extractvalue {{i64, i1}} {pair}, {part}") for part in (0, 1))
        return Code(name, self.either(a.fault, b.fault, overflow))
