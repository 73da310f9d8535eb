"""What can be achieved is convex. Points bound it from inside and weighted sums from outside, until the two agree.

Here every objective is wanted large: the others are negated.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from mc import NotApplicable, Precision
from mc.progress import track
from mc_ltl.objectives._simplex import farthest
from mc_ltl.objectives._sums import Point, Sums

_FINER = (1e-10, 1e-13)  # relative precisions, on the way to fractions
_HEADROOM = 20  # how much finer than the answer a sum is solved at first: a rule of thumb
_MOST_IN_FRACTIONS = 30_000  # transitions, as for the exact solver
_MOST_SUMS = 2000  # a safety limit for one question
_CURVE_WORK, _WORK_PER_SUM = 3e8, 300_000  # a curve's budget in transitions, and what Python spends on one sum
_ZERO, _ONE = Fraction(0), Fraction(1)


class _Row(NamedTuple):
    """Asks for  factors · point ≥ least + t · direction."""

    factors: Sequence[Fraction]
    least: Fraction
    direction: Fraction


class Reach(NamedTuple):
    """The greatest t lies between two ends, and a mixture of points attains the lower."""

    lower: Fraction
    upper: Fraction | float
    mixture: list[tuple[Fraction, Point]]

    def value(self, number: int) -> Fraction:
        return sum((share * point.values[number] for share, point in self.mixture), _ZERO)


def _dot(factors: Sequence[Fraction], values: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(factors, values, strict=True) if a), _ZERO)


class Frontier:
    def __init__(self, sums: Sums, precision: Precision) -> None:
        assert sums.process
        self._sums, self._asked, self._count = sums, precision, len(sums.objectives)
        first = min(precision.relative or precision.absolute, 1e-3) / _HEADROOM
        self._levels = [Precision(0.0, each) for each in (first, *_FINER) if 0 < each <= first]
        self._size = len(sums.process.choices.data)
        self._levels += [Precision(0.0, 0.0)] * (self._size <= _MOST_IN_FRACTIONS or precision.exact)
        self._points: list[Point] = []
        self._bounds = {
            n: _Row(self.unit(n), each.bound if each.greater else -each.bound, abs(each.bound) or _ONE)
            for n, each in enumerate(sums.objectives)
            if each.bound is not None and not each.is_qualitative
        }

    def unit(self, number: int, factor: Fraction = _ONE) -> list[Fraction]:
        return [factor * (n == number) for n in range(self._count)]

    def _weigh(self, weights: Sequence[Fraction]) -> Fraction:
        bound, point = self._sums.weigh(weights, self._levels[0])
        self._points.append(point)
        return bound

    def _push(self, rows: Sequence[_Row], is_enough: Callable[[Fraction, Fraction | float], bool]) -> Reach:
        """Each sum has the weights of the inner hull's face that is in the way."""
        upper: Fraction | float = math.inf
        is_stuck = False
        if not self._points:
            self._weigh(
                [sum((row.factors[n] / (row.direction or _ONE) for row in rows), _ZERO) for n in range(self._count)]
            )
        with track("weighing objectives") as report:
            for turn in range(_MOST_SUMS):
                margins = [[_dot(row.factors, point.values) - row.least for row in rows] for point in self._points]
                lower, shares, duals = farthest(margins, [row.direction for row in rows])
                found = [pair for pair in zip(shares, self._points, strict=True) if pair[0]]
                if is_stuck or is_enough(lower, upper):
                    break
                weights = [_dot(duals, [row.factors[n] for row in rows]) for n in range(self._count)]
                least = _dot(duals, [row.least for row in rows])
                try:
                    bound = self._weigh(weights) - least
                except NotApplicable:
                    if not self._levels[0].exact or self._asked.exact:
                        raise
                    break
                upper, reached = min(upper, bound), _dot(weights, self._points[-1].values) - least
                if reached - lower <= bound - reached and not is_enough(
                    lower, upper
                ):  # the solvers' error is in the way
                    is_stuck, self._levels = not self._levels[1:], self._levels[1:] or self._levels
                report(turn)
        return Reach(lower, upper, found)

    def achievable(self) -> tuple[bool | None, Reach | None]:
        """Say whether one scheduler meets all the bounds, or return None if that is unknown."""
        if not self._bounds:
            return True, None
        reach = self._push(list(self._bounds.values()), lambda lower, upper: lower >= 0 or upper < 0)
        is_strict = [self._sums.objectives[n].strict for n in self._bounds]
        if reach.lower == 0 and any(is_strict):
            pairs = zip(self._bounds.values(), is_strict, strict=True)
            rows = [row._replace(direction=row.direction * strict) for row, strict in pairs]
            reach = self._push(rows, lambda lower, upper: lower > 0 or upper <= 0)
        if reach.lower > 0 or (reach.lower == 0 and not any(is_strict)):
            return True, reach
        return False if reach.upper < 0 or (reach.upper == 0 and any(is_strict)) else None, None

    def best(self, factors: Sequence[Fraction], precision: Precision | None = None) -> Reach:
        """Return the greatest value of a weighted sum within the bounds, which must be achievable."""
        asked, rows = precision or self._asked, [row._replace(direction=_ZERO) for row in self._bounds.values()]

        def is_enough(lower: Fraction, upper: Fraction | float) -> bool:
            return lower >= upper or (not asked.exact and asked.scaled(0.9).met(float(lower), float(upper)))

        if not rows:  # one sum, if it is narrow enough
            upper = self._weigh(factors)
            if is_enough(lower := _dot(factors, self._points[-1].values), upper):
                return Reach(lower, upper, [(_ONE, self._points[-1])])
        return self._push([*rows, _Row(factors, _ZERO, _ONE)], is_enough)

    def curve(self, first: int, second: int) -> tuple[list[tuple[Fraction, Fraction]], tuple[Fraction, Fraction], bool]:
        """Return the corners of the Pareto curve, and the gap: nothing beats the curve by that much in both objectives.

        The last item says whether that is as narrow as was asked.
        """
        asked, corners = self._asked, list[tuple[Fraction, Fraction]]()
        extremes = [self.best(self.unit(n), asked.scaled(0.5)) for n in (first, second)]
        corners += [(each.value(first), each.value(second)) for each in extremes]
        scales = [_ONE if asked.absolute else max(abs(each[n]) for each in corners) or _ONE for n in (0, 1)]
        allowed = Fraction(asked.absolute or asked.relative)
        # A line is known by the share s of its normal (s, 1 − s), in units of the scales. It bounds s·x + (1 − s)·y.
        lines = {_ONE - n: Fraction(each.upper) / scales[n] for n, each in enumerate(extremes)}
        with track("refining the Pareto curve") as report:
            for turn in range(int(_CURVE_WORK / (self._size + _WORK_PER_SUM)) + 30, -1, -1):
                corners = _hull(corners)
                gaps = _gaps([(x / scales[0], y / scales[1]) for x, y in corners], lines)
                widest, share = max(((gap, s) for s, gap in gaps.items() if s not in lines), default=(_ZERO, _ZERO))
                if widest <= allowed or not turn:
                    break
                factors = [
                    a + b
                    for a, b in zip(
                        self.unit(first, share / scales[0]), self.unit(second, (1 - share) / scales[1]), strict=True
                    )
                ]
                reach = self.best(factors, Precision(float(allowed) / 2, 0.0))
                face, lines[share] = _bound(lines, sorted(lines), share) - widest, Fraction(reach.upper)
                if reach.lower > face + allowed / 4:  # else it is the same face, but for the solvers' error
                    corners.append((reach.value(first), reach.value(second)))
                report(len(corners))
        gap = max(_ZERO, *gaps.values())
        return corners, (gap * scales[0], gap * scales[1]), gap <= allowed


def _hull(points: list[tuple[Fraction, Fraction]]) -> list[tuple[Fraction, Fraction]]:
    """Return the corners that no mixture beats, from the greatest x to the greatest y."""
    kept: list[tuple[Fraction, Fraction]] = []
    for x, y in sorted(points, reverse=True):
        if kept and y <= kept[-1][1]:
            continue
        while kept[1:] and (kept[-1][0] - kept[-2][0]) * (y - kept[-2][1]) <= (kept[-1][1] - kept[-2][1]) * (
            x - kept[-2][0]
        ):
            kept.pop()
        kept.append((x, y))
    return kept


def _gaps(corners: list[tuple[Fraction, Fraction]], lines: dict[Fraction, Fraction]) -> dict[Fraction, Fraction]:
    """Return for the normal of each face, and of both ends, how far beyond that face a point can lie."""
    faces = {_ONE: corners[0], _ZERO: corners[-1]}
    faces |= {(b[1] - a[1]) / (b[1] - a[1] + a[0] - b[0]): a for a, b in pairwise(corners)}
    known = sorted(lines)
    return {share: _bound(lines, known, share) - share * x - (1 - share) * y for share, (x, y) in faces.items()}


def _bound(lines: dict[Fraction, Fraction], known: list[Fraction], share: Fraction) -> Fraction:
    """The greatest weighted sum is convex in the weights."""
    if share in lines:
        return lines[share]
    low, high = known[(place := bisect(known, share)) - 1], known[place]
    return lines[low] + (lines[high] - lines[low]) * (share - low) / (high - low)
