"""The five firing rules (Gallon 1997, II.3.2), and the arithmetic of times."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

from mc_delays.mrgp.race import Win

#: A time in a graph's own unit. Most are then integers, which hash and add far faster than fractions.
Ticks: TypeAlias = int | Fraction

_RESOLUTION = Fraction(1, 10**30)
_LONGEST_DENOMINATOR = 10**200  # a limit on an exact time; a longer one is rounded
_ROOT_SCALE = 10**60  # a standard deviation has 60 decimals, twice those of a rounded time


def ticks_per_unit(times: Iterable[Fraction]) -> int:
    return math.lcm(*(time.denominator for time in times))


def whole(ticks: Ticks) -> Ticks:
    return ticks.numerator if ticks.denominator == 1 else ticks


def time_by_rule(win: Win, rule: str) -> tuple[Fraction, bool]:
    """Return the time, and whether it is exact. For `max`, the support must end."""
    if rule == "min" or win.first == win.last:
        return win.first, True
    if rule == "max":
        assert win.last is not None
        return win.last, True
    firing_time, exact = win.mean, isinstance(win.probability, Fraction)
    if rule != "mean":
        top, bottom = win.variance.as_integer_ratio()
        deviation = Fraction(math.isqrt(top * bottom * _ROOT_SCALE**2), bottom * _ROOT_SCALE)
        firing_time, exact = (
            firing_time + (deviation if rule == "high" else -deviation),
            exact and deviation**2 == win.variance,
        )
    inside = _clamped(firing_time, win)
    return inside, inside != firing_time or (exact and firing_time.denominator < _LONGEST_DENOMINATOR)


def rounded(firing_time: Fraction, win: Win, step: Fraction = _RESOLUTION) -> Fraction:
    """A time is rounded once, and ages go on exactly from there, so that cycles still close."""
    return _clamped(round(firing_time / step) * step, win)


def _clamped(firing_time: Fraction, win: Win) -> Fraction:
    return max(win.first, firing_time if win.last is None else min(firing_time, win.last))
