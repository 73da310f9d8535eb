"""Numbers that depend on the constants of a box, and proven ceilings on them. A floor is a ceiling on the negative."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from mc.expr import Expr
from mc.space import Vector
from mc_numerics.enclosure import Enclosure
from mc_uncertain._horizons import Trial, Values
from mc_uncertain._problems import Problem
from mc_uncertain._slopes import AT, OVER, SLOPES, Program, View, part
from mc_uncertain.box import Box, Point

#: For each constant, the end of its range at which the number seems greatest: −1 or 1.
Ends: TypeAlias = tuple[int, ...]
#: Gives the ceiling that would be low enough, if a value is attained.
Aim: TypeAlias = Callable[[float], float]
_OVERHEAD = 500_000  # what Python adds to one pass over a chain, in terms visited
_SMALL = 5000  # states, up to which the blame is found along with every bound


@dataclass
class Meter:
    """Counts work, in terms of equations visited: about 300 million a second."""

    work: float = 0.0


class Ceiling(NamedTuple):
    """Of a sign times a number, on a box."""

    value: float
    #: The best point that was met, and roughly the value there; −∞ if that is unknown.
    point: Point
    attained: float
    #: How much of the gap each constant's width is to blame for.
    blame: Vector
    ends: Ends


class Quantity(ABC):
    @abstractmethod
    def ceiling(self, box: Box, sign: int, ends: Ends | None, aim: Aim) -> Ceiling:
        """`ends` are those of a box around this one."""

    @abstractmethod
    def guess(self, point: Point) -> float:
        """Return the value, with no proof; or NaN."""


def corner(box: Box, ends: Sequence[int]) -> Point:
    """An end of 0 stands for the middle."""
    return tuple((box.centre, box.high, box.low)[end][axis] for axis, end in enumerate(ends))


def known(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else float(value)


def _towards(slopes: Vector, ends: Sequence[int]) -> Ends:
    return tuple(1 if slope > 0 else -1 if slope < 0 else end for slope, end in zip(slopes, ends, strict=True))


class Solved(Quantity):
    """The value of one problem on the chain."""

    def __init__(self, problem: Problem, meter: Meter) -> None:
        self.problem, self._meter = problem, meter
        self._guesses: dict[Point, float] = {}
        #: The ends at which it has proved to be greatest.
        self._rising: Ends | None = None

    def _run(self, trial: Trial) -> Values:
        values = self.problem(trial)
        self._meter.work += trial.work + _OVERHEAD * max(len(self.problem.stages) / 2, 1)
        if not self.problem.stages:
            values.x[0] = self.problem.least * trial.sign if self.problem.least == math.inf else math.nan
        elif not np.isfinite(values.x).all():
            values.x[0] = math.nan
        if trial.sign in self.problem.unproven or not np.isfinite(values.x).all():
            values.rest[0] = math.inf
        if trial.blaming and np.abs(values.rest[1:]).sum() < values.rest[0] / 20:  # a jump, or the worst rates' doing
            spans = (trial.rough if trial.rough.any() else trial.read) * np.array(trial.view.box.spans)
            values.rest[1:] += values.rest[0] * spans / (spans.sum() or 1)
        if not trial.rough.any() or trial.view.box.low == trial.view.box.high:
            self._guesses[trial.view.point] = float(trial.sign * values.x[0])
        return values

    def guess(self, point: Point) -> float:
        if point not in self._guesses:
            self._run(Trial(View.of(self.problem.chain.box.at(point), point), (), 1, guessing=True))
        return self._guesses[point]

    def at(self, point: Point) -> tuple[float, float]:
        """Return proven ends of the value at one point."""
        view, ends = View.of(self.problem.chain.box.at(point), point), (1,) * len(point)
        return 0.0 - self._ceiling(Trial(view, (), -1), ends).value, self._ceiling(Trial(view, (), 1), ends).value

    def _ceiling(self, trial: Trial, ends: Ends) -> Ceiling:
        (x, rest), view, moving = self._run(trial), trial.view, list(trial.moving)
        slopes, limit = np.zeros(trial.count), self.problem.most if trial.sign > 0 else -self.problem.least
        slopes[moving] = x[1:]
        rows = Enclosure.point(np.concatenate([x[:1], x[:1], slopes])[None])
        value = known(view.linear(rows).plus(Enclosure.point(rest[0])).upper.item(), math.inf)
        blame = np.abs(rest[1:]) if trial.blaming and np.isfinite(rest).all() else np.array(view.box.spans) * 1e300
        ends = _towards(slopes, ends)
        return Ceiling(
            min(value, limit),
            view.point,
            min(known(trial.sign * self.guess(view.point), -math.inf), limit),
            blame,
            ends,
        )

    def ceiling(self, box: Box, sign: int, ends: Ends | None, aim: Aim) -> Ceiling:
        """First try a corner, which proves the most if every state is best off there. Then linearise the rest."""
        is_small = self.problem.chain.size <= _SMALL

        def trial(ends: Ends, blaming: bool) -> Trial:
            moving = [axis for axis, end in enumerate(ends) if not end]
            return Trial(View.of(box, corner(box, ends)), moving, sign, blaming, slack=1e-4 * (not is_small))

        if ends is None and self._rising is None:
            self._run(first := Trial(View.of(box, box.centre), (), 1, guessing=True))
            self._rising = _towards(first.pulls, [1] * len(box.names))
        ends = ends or tuple(sign * end for end in self._rising or ())
        found = self._ceiling(trial(ends, is_small), ends)
        if found.value <= aim(found.attained):
            return found
        found = found if is_small else self._ceiling(trial(ends, True), ends)
        room = aim(found.attained) - found.attained if math.isfinite(found.attained) else 0.0
        pinned = tuple(end * int(blame <= room / 4 / len(ends)) for end, blame in zip(ends, found.blame, strict=True))
        if all(pinned):
            return found
        other = self._ceiling(trial(pinned, True), ends)
        best = max(found, other, key=lambda each: each.attained)
        lowest = min(other, found, key=lambda each: each.value)
        return Ceiling(lowest.value, best.point, best.attained, other.blame, other.ends)

    def row(self, view: View) -> tuple[Enclosure, Vector]:
        """Return it for slope arithmetic, and the share of each constant in the width of its first entry."""
        count = len(view.point)
        up, down = (self._run(Trial(view, range(count), sign, True)) for sign in (1, -1))
        at = Enclosure(-down.x[0], up.x[0]).plus(Enclosure(-down.rest[0], up.rest[0]))
        limits = self.problem.least, self.problem.most
        slopes = np.minimum(up.x[1:], -down.x[1:]), np.maximum(up.x[1:], -down.x[1:])
        rows = Enclosure(*(np.concatenate([[at[end], limits[end]], slopes[end]])[None] for end in (0, 1)))
        if not np.isfinite(at.upper - at.lower):
            return Enclosure(*(np.append([end, end], np.zeros(count))[None] for end in limits)), np.array(
                view.box.spans
            )
        over = view.linear(rows)
        rows.lower[OVER], rows.upper[OVER] = np.maximum(over.lower, limits[0]), np.minimum(over.upper, limits[1])
        blame = np.abs(up.rest[1:]) + np.abs(down.rest[1:])
        return rows, blame / (abs(up.x[0]) + blame.sum() or 1)


class Combined(Quantity):
    """An expression of the constants and of some solved numbers, which `leaves` stand for."""

    def __init__(self, expr: Expr, box: Box, leaves: Sequence[Expr], parts: Sequence[Solved], meter: Meter) -> None:
        self._program, self._box, self.parts = Program([expr], [*box.leaves, *leaves]), box, parts
        self._meter, self._extents = meter, cache(self._extent)

    def _rows(self, view: View, rows: Sequence[Enclosure]) -> Enclosure:
        self._meter.work += _OVERHEAD
        return self._program(
            view, Enclosure(*(np.vstack([each[end] for each in (view.rows, *rows)]) for end in (0, 1)))
        )

    def guess(self, point: Point) -> float:
        values = [np.append([each.guess(point)] * 2, np.zeros(len(point)))[None] for each in self.parts]
        found = part(self._rows(View.of(self._box.at(point), point), list(map(Enclosure.point, values))), AT)
        return float(found.best.item())

    def at(self, point: Point) -> tuple[float, float]:
        """Return proven ends of the value at one point."""
        flat = np.zeros(len(point))
        rows = [Enclosure(*(np.append([end, end], flat)[None] for end in each.at(point))) for each in self.parts]
        found = part(self._rows(View.of(self._box.at(point), point), rows), AT)
        return float(found.lower.item()), float(found.upper.item())

    def _extent(self, number: int, sign: int) -> float:
        """On a wide box, a number that is monotone has a range far narrower than its slopes show."""
        return self.parts[number].ceiling(self._box, sign, None, lambda _: math.inf).value

    def ceiling(self, box: Box, sign: int, ends: Ends | None, aim: Aim) -> Ceiling:
        view = View.of(box, box.centre)
        found = [each.row(view) for each in self.parts]
        for number, (rows, _) in enumerate(found):
            rows.lower[OVER] = np.maximum(rows.lower[OVER], -self._extents(number, -1))
            rows.upper[OVER] = np.minimum(rows.upper[OVER], self._extents(number, 1))
        rows = self._rows(view, [rows for rows, _ in found])
        shares = sum((blame for _, blame in found), 1e-300 * np.array(box.spans))
        slopes, at = part(rows, SLOPES), part(rows, AT)
        blame = slopes.radius[0] * view.reach + at.radius.item() * shares / (shares.sum() or 1)
        ends = _towards(sign * slopes.best[0], ends or [1] * len(box.names))
        attained, point = max(
            (known(sign * self.guess(each), -math.inf), each) for each in (view.point, corner(box, ends))
        )
        value = known((rows.upper if sign > 0 else -rows.lower)[OVER].item(), math.inf)
        return Ceiling(value, point, attained, blame if np.isfinite(blame).all() else np.array(box.spans), ends)


def widest(box: Box, blame: Vector) -> int | None:
    """Return the constant to split; or None, if all that are to blame are as narrow as floats can tell."""
    weights = [weight if span > Fraction(1, 2**44) else 0 for weight, span in zip(blame, box.spans, strict=True)]
    return int(np.argmax(weights)) if max(weights) > 0 else None
