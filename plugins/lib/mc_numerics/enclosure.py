"""Enclosure arithmetic on arrays, rounded outward. A Boolean's interval is (surely, possibly).

Arrays of objects hold Fractions, which need no rounding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mc.expr import Value, is_float, to_float
from mc.expr.operators import OPERATORS
from mc_guarded.derivatives import partial_derivative

#: The relative error of one floating-point operation.
UNIT = 2.0**-53
#: How many of those a stored rate, reward or initial weight may be away from the model's own.
INPUT_UNITS = 16
#: Covers all that underflow can lose in one row of a matrix.
UNDERFLOW = 1e-305
#: The roundings in a numpy sum of any length: it adds blocks of 128 terms in eight running sums, and those pairwise.
SUMMING_UNITS = 64
#: A factor that covers millions of roundings, on a bound that need not be tight: that of an error, or of a tail.
AMPLY = 1 + 1e-9
#: Below this, the allowances for underflow may take a probability's digits, so a ratio to it needs fractions.
RARE = 1e-250
_LIBRARY_ERROR = 8 * UNIT  # relative; libm's functions are good to an ulp or two
_NORMAL, _LARGEST = 2.3e-308, 1.7e308  # just inside the range of floats with all their digits
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_RISING = {"exp": np.exp, "ln": np.log, "sqrt": np.sqrt}
_ROUNDING: dict[str, Any] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.floor(x) + (x - np.floor(x) >= 0.5),
    "real": lambda x: x,
}


class Enclosure(NamedTuple):
    """Single values, or arrays over the states. `guess` is the best guess of a number."""

    lower: Any
    upper: Any
    guess: Any = None

    @classmethod
    def point(cls, values: Any) -> Enclosure:
        return cls(values, values)

    @classmethod
    def of(cls, value: Value) -> Enclosure:
        """Return the narrowest interval of floats that holds `value`."""
        if isinstance(value, bool):
            return cls.point(np.bool_(value))
        near = to_float(value)
        either_side = isinstance(value, float) and not is_float(value)
        lower = math.nextafter(near, -math.inf) if near > value or either_side else near
        upper = math.nextafter(near, math.inf) if near < value or either_side else near
        return cls(np.float64(lower), np.float64(upper), np.float64(near))

    @classmethod
    def around(cls, centre: Any, radius: Any) -> Enclosure:
        return _outward(centre - radius, centre + radius)

    @property
    def magnitude(self) -> Any:
        """The greatest absolute value in it."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def radius(self) -> Any:
        """No value in it is further from `best`."""
        return self.minus(Enclosure.point(self.best)).magnitude

    @property
    def best(self) -> Any:
        if self.guess is not None:
            return self.guess
        return np.where(self.lower == self.upper, self.lower, self.lower / 2 + self.upper / 2)

    def to_json(self) -> dict[str, float | None]:
        """What has no value, such as 0/0, is None."""
        numbers = {"value": self.best, "lower": self.lower, "upper": self.upper}
        return {key: None if math.isnan(each) else float(each) for key, each in numbers.items()}

    def hull(self, other: Enclosure) -> Enclosure:
        return Enclosure(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def at(self, states: Any) -> Enclosure:
        """Return the part for some states, by index."""
        return Enclosure(*(x if x is None else x[states] if np.ndim(x) else np.full(np.shape(states), x) for x in self))

    def plus(self, other: Enclosure) -> Enclosure:
        """These four are quick on long arrays. `compute` also keeps whole numbers exact, and takes limits at 0·∞."""
        return _outward(self.lower + other.lower, self.upper + other.upper)

    def minus(self, other: Enclosure) -> Enclosure:
        return _outward(self.lower - other.upper, self.upper - other.lower)

    def times(self, other: Enclosure) -> Enclosure:
        corners = [x * y for x in self[:2] for y in other[:2]]
        underflow = np.where((self.magnitude > 0) & (other.magnitude > 0), math.ulp(0.0), 0.0)
        return _outward(reduce(np.minimum, corners) - underflow, reduce(np.maximum, corners) + underflow)

    def dot(self, other: Enclosure) -> Enclosure:
        terms = self.times(other)
        share = min(np.size(terms.lower), SUMMING_UNITS) * UNIT
        slacks = [share * np.sum(np.abs(end), where=np.isfinite(end)) for end in terms[:2]]
        return _outward(np.sum(terms.lower) - slacks[0], np.sum(terms.upper) + slacks[1])

    def mean(self, weights: Any, roundings: int = 0) -> Enclosure:
        """Average under a distribution whose weights are inputs with `roundings` more. +∞ and −∞ together give NaN."""
        used = np.flatnonzero(weights)
        values = Enclosure(*(np.asarray(end, float) for end in self.at(used)[:2]))
        with np.errstate(invalid="ignore"):
            return Enclosure.point(weights[used]).widened((INPUT_UNITS + roundings + 2) * UNIT).dot(values)

    def widened(self, relative: float) -> Enclosure:
        lower = np.where(np.isfinite(self.lower), self.lower - np.abs(self.lower) * relative, self.lower)
        upper = np.where(np.isfinite(self.upper), self.upper + np.abs(self.upper) * relative, self.upper)
        lower = np.where(_is_subnormal(lower), np.where(lower > 0, 0.0, -_NORMAL), lower)
        upper = np.where(_is_subnormal(upper), np.where(upper < 0, 0.0, _NORMAL), upper)
        return Enclosure(lower, upper, self.best)

    def within_floats(self, is_zero: Any, is_infinite: Any) -> Enclosure:
        """Allow for a 0 that is an underflow, and an infinity that is an overflow."""
        lower = np.where((self.lower == np.inf) & ~is_infinite, _LARGEST, self.lower)
        upper = np.where((self.upper == -np.inf) & ~is_infinite, -_LARGEST, self.upper)
        underflows = [(end == 0) & ~is_zero for end in (lower, upper)]
        lower = np.where(underflows[0] & np.signbit(lower), -_NORMAL, lower)
        return Enclosure(lower, np.where(underflows[1] & ~np.signbit(upper), _NORMAL, upper), self.guess)


def _outward(lower: Any, upper: Any) -> Enclosure:
    """Move each end by at least one float, unless it is 0, subnormal or infinite."""
    less, more = 1 - 2 * UNIT, 1 + 2 * UNIT
    return Enclosure(np.minimum(lower * less, lower * more), np.maximum(upper * less, upper * more))


def _is_subnormal(values: Any) -> Any:
    return (values != 0) & (np.abs(values) < _NORMAL)


def choose(condition: Any, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    guess = None if np.asarray(then.lower).dtype == bool else np.where(condition, then.best, otherwise.best)
    return Enclosure(
        np.where(condition, then.lower, otherwise.lower), np.where(condition, then.upper, otherwise.upper), guess
    )


def narrowed(found: Enclosure, exact: Any) -> Enclosure:
    """Narrow an interval to the floats around some Fractions. NaN, for one that is not known, changes nothing."""
    lower, upper = np.vectorize(lambda value: Enclosure.of(value)[:2], otypes=(float, float))(exact)
    return Enclosure(np.fmax(found.lower, lower), np.fmin(found.upper, upper))


def compute(op: str, args: Sequence[Enclosure]) -> Enclosure:
    """Apply an operator of `mc.expr.apply`."""
    if op in ("&", "|", "min", "max"):
        extreme = np.minimum if op in ("&", "min") else np.maximum
        return Enclosure(*(reduce(extreme, [arg[end] for arg in args]) for end in (0, 1)))
    if op == "!":
        return Enclosure(np.logical_not(args[0].upper), np.logical_not(args[0].lower))
    if op == "?":
        test, then, otherwise = args
        return choose(test.lower, then, choose(test.upper, then.hull(otherwise), otherwise))
    if OPERATORS[op].gives is bool:
        return _compare(op, *args)
    if any(np.asarray(arg.lower).dtype == object for arg in args):
        return _exactly(op, args)
    if op in _ARITHMETIC:
        return reduce(lambda a, b: _arithmetic(op, a, b), args)
    return _function(op, args)


def derivative(op: str, index: int, args: Sequence[Enclosure]) -> Enclosure:
    """Enclose the derivative of a smooth operator by one of its arguments."""

    def arithmetic(name: str, *operands: Any) -> Enclosure:
        return compute(name, [each if isinstance(each, Enclosure) else Enclosure.of(each) for each in operands])

    return partial_derivative(op, index, args, compute(op, args), arithmetic)


def _compare(op: str, a: Enclosure, b: Enclosure) -> Enclosure:
    if op in (">", ">="):
        return _compare(op.replace(">", "<"), b, a)
    if op == "!=":
        return compute("!", [_compare("=", a, b)])
    if op == "=":
        return compute("&", [_compare("<=", a, b), _compare("<=", b, a)])
    less, not_less = (np.less, np.greater_equal) if op == "<" else (np.less_equal, np.greater)
    return Enclosure(less(a.upper, b.lower), np.logical_not(not_less(a.lower, b.upper)))  # NaN leaves it undecided


def _exactly(op: str, args: Sequence[Enclosure]) -> Enclosure:
    def on_fractions(*values: Any) -> Any:
        """Give NaN, which decides nothing, where the result is not known exactly."""
        lowers, uppers = values[::2], values[1::2]
        if lowers != uppers or not all(math.isfinite(value) for value in lowers) or op in ("mod", "binomial"):
            return math.nan
        result = OPERATORS[op].compute(*map(Fraction, lowers))
        return math.nan if isinstance(result, float) else result

    ends = [end for arg in args for end in (arg.lower, arg.upper)]
    return Enclosure.point(np.asarray(np.frompyfunc(on_fractions, len(ends), 1)(*ends), dtype=object))


def _is_whole(values: Any) -> Any:
    return (values == np.floor(values)) & (np.abs(values) < 2.0**53)


def _arithmetic(op: str, a: Enclosure, b: Enclosure) -> Enclosure:
    lowers, uppers = [], []
    least = np.where((a.lower >= 0) & (b.lower >= 0) & (op != "-"), 0.0, -np.inf)
    for x in (a.lower, a.upper):
        for y in (b.lower, b.upper):
            z = _ARITHMETIC[op](x, y)
            whole = _is_whole(x) & _is_whole(y) & _is_whole(z) & (np.fmod(x, y) == 0 if op == "/" else True)
            exact = whole | (x == 0) | (y == 0) | np.isinf(x) | np.isinf(y) | ((z == 0) & (op in "+-"))
            # 0/0, 0·∞ and ∞−∞ have no value between two points. At the end of an interval, they are only limits.
            is_limit = np.isnan(z) & ~np.isnan(x) & ~np.isnan(y) & ((a.lower != a.upper) | (b.lower != b.upper))
            lowers.append(np.where(is_limit, least, np.where(exact, z, np.nextafter(z, -np.inf))))
            uppers.append(np.where(is_limit, np.inf, np.where(exact, z, np.nextafter(z, np.inf))))
    result = Enclosure(reduce(np.minimum, lowers), reduce(np.maximum, uppers), _ARITHMETIC[op](a.best, b.best))
    if op != "/":
        return result
    return choose((b.lower < 0) & (b.upper >= 0), Enclosure(-np.inf, np.inf, result.guess), result)


def _function(op: str, args: Sequence[Enclosure]) -> Enclosure:
    x = args[0]
    if op in _ROUNDING:
        return Enclosure(*(_ROUNDING[op](values) for values in (x.lower, x.upper, x.best)))
    if op in _RISING:
        least = x.lower if op == "exp" else np.where(x.upper >= 0, np.maximum(x.lower, 0), x.lower)
        result = Enclosure(*(_RISING[op](values) for values in (least, x.upper, x.best)))
        if op == "exp":
            result = result.within_floats(x.upper == -np.inf, x.lower == np.inf)
        return result.widened(_LIBRARY_ERROR)
    if op == "abs":
        return Enclosure(np.maximum(np.maximum(x.lower, -x.upper), 0), np.maximum(-x.lower, x.upper), np.abs(x.best))
    y = args[1]
    if op == "log":
        return _arithmetic("/", _function("ln", [x]), _function("ln", [y]))
    if op == "^":
        corners = [np.power(base, power) for base in (x.lower, x.upper) for power in (y.lower, y.upper)]
        result = Enclosure(reduce(np.minimum, corners), reduce(np.maximum, corners), np.power(x.best, y.best))
        unruly = (x.lower < 0) & ((x.upper >= 0) | (y.lower != y.upper))
        is_zero, is_endless = (x.lower == 0) & (x.upper == 0), np.isinf(x.lower) | np.isinf(y.lower)
        result = result.within_floats(is_zero | is_endless, is_zero | is_endless)
        return choose(unruly, Enclosure(-np.inf, np.inf, result.guess), result.widened(_LIBRARY_ERROR))
    known = (x.lower == x.upper) & (y.lower == y.upper) & (y.lower > 0)
    return Enclosure.point(np.where(known, np.mod(x.lower, y.lower), np.nan))
