"""Branch and bound: the extremes of a number over a box, and whether a verdict holds on all of it."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from mc import InputError, Precision
from mc.progress import track
from mc_uncertain.box import Box, Point
from mc_uncertain.quantities import Ceiling, Ends, Meter, Quantity, corner, known, widest
from mc_uncertain.verdicts import Verdict

_WORK = 2e9  # for one extreme or verdict: about 1,500 boxes of a small chain
_LEAST_BOXES = 24  # that a large chain gets, at the cost of its first
_NOTHING = 1e-250  # below this, the allowances for underflow are all that is left of a gap
_BESIDE_ZERO = 1e-13  # what rounding leaves of an extreme that is 0, to which no relative error applies


class Budget:
    def __init__(self, meter: Meter) -> None:
        self._meter, self._start, self._most = meter, meter.work, math.inf

    @property
    def is_spent(self) -> bool:
        done = self._meter.work - self._start
        self._most = min(self._most, max(_WORK, _LEAST_BOXES * done) if done else math.inf)
        return done > self._most


class Extreme(NamedTuple):
    """Of a sign times a number: a proven ceiling, and the best value that was found, with no proof, and where."""

    ceiling: float
    attained: float
    point: Point | None
    boxes: int
    is_close: bool


@dataclass
class Climb:
    """Looks for the greatest value of `sign` times a number, among the points where a verdict holds."""

    number: Quantity
    sign: int
    precision: Precision
    meter: Meter
    #: The number by an ordinary check, for a point of a face at which the chain's equations are singular.
    checked: Callable[[Point], float]
    constraint: Verdict | None = None
    #: The best so far, which a caller may give.
    attained: float = -math.inf
    point: Point | None = None
    _queue: list[tuple[float, int, Box, Ceiling, bool]] = field(default_factory=list)

    def _aim(self, attained: float) -> float:
        best = self.attained if self.constraint else max(attained, self.attained)
        room = max(self.precision.absolute, self.precision.relative * abs(best), _NOTHING if best else _BESIDE_ZERO)
        return best + 0.9 * room if math.isfinite(best) else best

    def _offer(self, point: Point, value: float) -> None:
        if value > self.attained and (not self.constraint or self.constraint.guess(point)):
            self.attained, self.point = value, point

    def _visit(self, box: Box, ends: Ends | None, most: float, is_feasible: bool, order: int) -> None:
        blame = np.zeros(len(box.names))
        if self.constraint and not is_feasible:
            finding = self.constraint.on(box, bool(self.constraint.guess(box.centre)))
            if finding.truth is False:
                return
            is_feasible, blame = bool(finding.truth), finding.blame
            self._offer(box.centre, known(self.sign * self.number.guess(box.centre), -math.inf))
        found = self.number.ceiling(box, self.sign, ends, self._aim)
        self._offer(found.point, found.attained)
        if ends is None and found.value > self._aim(found.attained):
            for point in [p for p in (corner(box, found.ends), box.low, box.high) if math.isnan(self.number.guess(p))]:
                with suppress(InputError):
                    self._offer(point, known(self.sign * self.checked(point), -math.inf))
        if not is_feasible:  # the border of the feasible points may cross the box in any direction
            found = found._replace(blame=np.array(box.spans) * (1 + (blame > 0)))
        heapq.heappush(self._queue, (-min(found.value, most), order, box, found, is_feasible))

    def run(self, box: Box) -> Extreme:
        budget, order, stuck = Budget(self.meter), count(), -math.inf
        with track("boxes") as report:
            self._visit(box, None, math.inf, not self.constraint, next(order))
            while self._queue and -self._queue[0][0] > max(self._aim(-math.inf), stuck) and not budget.is_spent:
                most, _, box, found, is_feasible = heapq.heappop(self._queue)
                if (axis := widest(box, found.blame)) is None:
                    stuck = -most
                    continue
                for half in box.halves(axis):
                    self._visit(half, found.ends, -most, is_feasible, number := next(order))
                    report(number)
        ceiling = max([stuck, *(-each[0] for each in self._queue[:1])])
        return Extreme(ceiling, self.attained, self.point, next(order), ceiling <= self._aim(-math.inf))


class Decision(NamedTuple):
    truth: bool | None
    #: A point of each kind that was met, confirmed by an ordinary check.
    witnesses: dict[bool, Point]
    span: tuple[float, float]
    boxes: int


def decide(verdict: Verdict, box: Box, meter: Meter, checked: Callable[[Point], object]) -> Decision:
    """Try to prove of the whole box what holds at its centre. `checked` gives the verdict of an ordinary check."""
    witnesses, spans, budget = dict[bool, Point](), list[tuple[float, float]](), Budget(meter)

    def meet(point: Point) -> None:
        if verdict.guess(point) not in witnesses and isinstance(truth := checked(point), bool):
            witnesses.setdefault(truth, point)

    meet(box.centre)
    hoped, pending, boxes, is_stuck = next(iter(witnesses), True), deque([box]), 0, False
    with track("boxes") as report:
        while pending and len(witnesses) < 2 and not budget.is_spent:
            finding = verdict.on(box := pending.popleft(), hoped)
            report(boxes := boxes + 1)
            if finding.truth is hoped:
                spans.append(finding.span)
                continue
            for point in [*finding.points, *[box.centre] * (finding.truth is not None)]:
                meet(point)
            if finding.truth is not None or (axis := widest(box, finding.blame)) is None:
                is_stuck = True
            else:
                pending += box.halves(axis)
    if pending or is_stuck or len(witnesses) == 2:
        return Decision(None, witnesses, (-math.inf, math.inf), boxes)
    return Decision(hoped, witnesses, (min(each[0] for each in spans), max(each[1] for each in spans)), boxes)
