"""The operators of expressions: their types, and their meaning on single values."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from mc.errors import InputError

Value: TypeAlias = bool | int | Fraction | float

TYPE_NAMES = {bool: "a Boolean", int: "an integer", float: "a real number"}
_INTEGER_LIMIT = 2**63
_FRACTION_BITS = 1000  # longer fractions become floats: arithmetic stays quick, and within the range of a float


def _divide(a: Any, b: Any) -> Value:
    if b == 0:
        return math.nan if a == 0 or a != a else math.copysign(math.inf, a)
    return Fraction(a, b) if isinstance(a, int) and isinstance(b, int) else a / b


def _power(base: Any, exponent: Any) -> Value:
    if isinstance(base, int) and isinstance(exponent, int):
        if exponent < 0:
            raise ArithmeticError("an integer is raised to a negative power")
        if abs(base) > 1 and exponent > 63:
            raise ArithmeticError("integer overflow")
        return base**exponent
    if base == 0 and exponent < 0:
        return math.inf
    if not isinstance(base, float) and abs(exponent) <= _FRACTION_BITS and exponent == int(exponent):
        return Fraction(base) ** int(exponent)
    return _as_in_c(math.pow)(base, exponent)


def _modulo(a: int, n: int) -> int:
    if n <= 0:
        raise ArithmeticError(f"mod({a}, {n}) needs a positive divisor")
    return a % n


def _floor(x: Any) -> int:
    if isinstance(x, float) and not math.isfinite(x):
        raise ArithmeticError(f"{x} is rounded to an integer (a division by zero?)")
    return math.floor(x)


def _as_in_c(function: Callable[..., float]) -> Callable[..., float]:
    """Give NaN and infinity where `math` raises, as compiled code does."""

    def compute(*args: Any) -> float:
        try:
            return function(*args)
        except ValueError:
            return math.nan
        except OverflowError:
            return math.inf

    return compute


def _ln(x: Any) -> float:
    return -math.inf if x == 0 else _as_in_c(math.log)(x)


def _binomial(n: int, k: int) -> Value:
    if not 0 <= k <= n:
        return 0
    return math.comb(n, k) if min(k, n - k) < 1100 else math.inf


class Operator(NamedTuple):
    arity: int | None  # None: one or more
    takes: Literal["numbers", "integers", "Booleans", "alike"]
    gives: type | None  # None: the widest type among the operands
    compute: Callable[..., Any]


OPERATORS = {
    "+": Operator(None, "numbers", None, lambda *terms: sum(terms)),
    "-": Operator(2, "numbers", None, operator.sub),
    "*": Operator(None, "numbers", None, lambda *factors: math.prod(factors)),
    "/": Operator(2, "numbers", float, _divide),
    "^": Operator(2, "numbers", None, _power),
    "min": Operator(None, "numbers", None, lambda *values: min(values)),
    "max": Operator(None, "numbers", None, lambda *values: max(values)),
    "mod": Operator(2, "integers", int, _modulo),
    "floor": Operator(1, "numbers", int, _floor),
    "ceil": Operator(1, "numbers", int, lambda x: -_floor(-x)),
    "round": Operator(1, "numbers", int, lambda x: _floor(x + Fraction(1, 2))),
    "abs": Operator(1, "numbers", None, abs),
    "exp": Operator(1, "numbers", float, _as_in_c(math.exp)),
    "ln": Operator(1, "numbers", float, _ln),
    "log": Operator(2, "numbers", float, lambda x, base: _divide(_ln(x), _ln(base))),
    "sqrt": Operator(1, "numbers", float, _as_in_c(math.sqrt)),
    "binomial": Operator(2, "integers", float, _binomial),
    "real": Operator(1, "numbers", float, lambda x: x),
    "=": Operator(2, "alike", bool, operator.eq),
    "!=": Operator(2, "alike", bool, operator.ne),
    "<": Operator(2, "numbers", bool, operator.lt),
    "<=": Operator(2, "numbers", bool, operator.le),
    ">": Operator(2, "numbers", bool, operator.gt),
    ">=": Operator(2, "numbers", bool, operator.ge),
    "!": Operator(1, "Booleans", bool, operator.not_),
    "&": Operator(None, "Booleans", bool, lambda *values: all(values)),
    "|": Operator(None, "Booleans", bool, lambda *values: any(values)),
    "?": Operator(3, "alike", None, lambda condition, then, otherwise: then if condition else otherwise),
}
_ALLOWED: dict[str, tuple[type, ...]] = {"numbers": (int, float), "integers": (int,), "Booleans": (bool,)}


def result_type(op: str, types: Sequence[type]) -> type:
    """Return the type of `op` on operands of `types`, or raise InputError."""
    arity, takes, gives, _ = OPERATORS[op]
    if len(types) != (arity or max(len(types), 1)):
        raise InputError(f"{op} takes {arity or 'one or more'} argument{'s' * (arity != 1)}, not {len(types)}")
    if op == "?":
        if types[0] is not bool:
            raise InputError(f"type error: a condition must be a Boolean, not {TYPE_NAMES[types[0]]}")
        types = types[1:]
    if takes == "alike":
        if (types[0] is bool) != (types[1] is bool):
            raise InputError(f"type error: '{op}' cannot mix a Boolean and a number")
    else:
        for kind in types:
            if kind not in _ALLOWED[takes]:
                raise InputError(f"type error: '{op}' takes {takes}, not {TYPE_NAMES[kind]}")
    return gives or (float if float in types else types[0])


def widen(value: Value, kind: type) -> Value:
    """Return `value` as a value of the type `kind`; raise ArithmeticError on an integer past 64 bits."""
    if kind is int and not -_INTEGER_LIMIT <= value < _INTEGER_LIMIT:
        raise ArithmeticError("integer overflow")
    if kind is not float or isinstance(value, float):
        return value
    exact = Fraction(value)
    if max(exact.numerator.bit_length(), exact.denominator.bit_length()) <= _FRACTION_BITS:
        return exact
    try:
        return float(exact)
    except OverflowError:
        return math.inf if exact > 0 else -math.inf
