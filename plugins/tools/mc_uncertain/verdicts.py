"""Verdicts that depend on the constants of a box."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mc.space import Vector
from mc_numerics.enclosure import Enclosure, compute
from mc_uncertain.box import Box, Point
from mc_uncertain.quantities import Ends, Quantity, known


class Finding(NamedTuple):
    """`truth` is None unless it is proven for the whole box. `points` are those where the verdict may be another."""

    truth: bool | None
    points: Sequence[Point]
    blame: Vector
    #: For a comparison: what was proven of its number.
    span: tuple[float, float] = (-math.inf, math.inf)


class Verdict(ABC):
    @abstractmethod
    def on(self, box: Box, hoped: bool) -> Finding:
        """Try to prove that it is as `hoped` on all of the box."""

    @abstractmethod
    def guess(self, point: Point) -> bool | None:
        """Return its value, with no proof."""


class Comparison(Verdict):
    def __init__(self, op: str, number: Quantity, threshold: Enclosure) -> None:
        self.op, self.number, self.threshold = op, number, threshold
        self._ends: dict[int, Ends] = {}

    def truth(self, lower: float, upper: float) -> bool | None:
        truth = compute(self.op, [Enclosure(lower, upper), self.threshold])
        return bool(truth.lower) if truth.lower == truth.upper else None

    def guess(self, point: Point) -> bool | None:
        return self.truth(value := self.number.guess(point), value)

    def on(self, box: Box, hoped: bool) -> Finding:
        is_below = (
            ("<" in self.op) == hoped if self.op[0] in "<>" else self.number.guess(box.centre) < self.threshold.lower
        )
        sign = 1 if is_below else -1
        aim = math.nextafter(self.threshold.lower if is_below else -self.threshold.upper, -math.inf)
        found = self.number.ceiling(box, sign, self._ends.get(sign), lambda _: aim)
        self._ends[sign] = found.ends
        span = (-math.inf, found.value) if is_below else (-found.value, math.inf)
        share = known(found.blame.sum(), 0.0) or 1.0
        return Finding(self.truth(*span), [found.point], found.blame / share, span)


class Connective(Verdict):
    """Of the operators &, | and !."""

    def __init__(self, op: str, parts: Sequence[Verdict]) -> None:
        self._op, self._parts = op, parts

    def _joined(self, truths: Sequence[bool | None]) -> bool | None:
        if self._op == "!":
            return None if truths[0] is None else not truths[0]
        decisive = self._op == "|"
        return decisive if decisive in truths else None if None in truths else not decisive

    def guess(self, point: Point) -> bool | None:
        return self._joined([each.guess(point) for each in self._parts])

    def on(self, box: Box, hoped: bool) -> Finding:
        found = [each.on(box, hoped != (self._op == "!")) for each in self._parts]
        open_ones = [each for each in found if each.truth is None]
        blame = sum((each.blame for each in open_ones), np.zeros(len(box.names)))
        return Finding(self._joined([each.truth for each in found]), [p for e in open_ones for p in e.points], blame)


class OnTheGraph(Verdict):
    """It is the same at all points where no transition vanishes. `at` gives it for one point."""

    def __init__(self, at: Callable[[Point], bool], is_whole: Callable[[Box], bool], box: Box) -> None:
        self._at, self._is_whole, self._box = at, is_whole, box
        self._truth: bool | None = None

    def _of(self, box: Box) -> bool | None:
        if not self._is_whole(box):
            return None
        if self._truth is None:
            self._truth = self._at(box.centre)
        return self._truth

    def guess(self, point: Point) -> bool | None:
        return self._of(self._box.at(point))

    def on(self, box: Box, hoped: bool) -> Finding:
        truth = self._of(box)
        return Finding(truth, [box.centre, *box.corners()] if truth is None else [], np.zeros(len(box.names)))
