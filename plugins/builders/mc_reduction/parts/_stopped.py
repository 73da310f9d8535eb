"""A repairable part that is stopped where it makes the goal hold. It may last a billion times as long as a repair.

Let u(s) be the density of stopping at a time t₀ from the state s, and v(s) the probability of going on until then. At
any later time, the density and that probability are the same mixture of u and of v. So from t₀ on the hazard lies
between the least and the greatest u(s) / v(s), and the survival function between two exponentials. They meet as the
part forgets its start.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mc import Analysis, Guarantee, Precision
from mc.expr import Expr
from mc.queries import Instant
from mc.space import Vector
from mc_numerics.enclosure import INPUT_UNITS, RARE, UNIT, Enclosure, compute
from mc_reduction.parts._processes import Chain

#: The times t₀ that are tried, in steps of uniformisation. Before the first, the steps themselves are as quick.
_TRIED = 512, 2048, 8192, 32768
_MOST_WORK = 4e9  # multiplications for one t₀, which take some seconds


class _Tail(NamedTuple):
    start: float
    hazard: Enclosure
    going: Enclosure
    stopped: Enclosure


class Stopped(Chain):
    """It has two classes, and goes on in the first."""

    def __init__(self, analysis: Analysis, atoms: Sequence[Expr], precision: Precision) -> None:
        super().__init__(analysis, atoms, precision)
        self._going = self._classes == 0
        self._tail: _Tail | None = None
        self._untried = [
            steps / self._rate
            for steps in _TRIED
            if self._depth == math.inf and steps * self._chain.product_work < _MOST_WORK
        ]

    def _tail_before(self, time: float) -> _Tail | None:
        while not self._tail and self._untried and self._untried[0] < time:
            self._tail = self._tail_from(self._untried.pop(0))
        return self._tail

    def _tail_from(self, start: float) -> _Tail | None:
        chain, going, finer = self._chain, self._going, self._precision.scaled(1 / 8)
        asked = chain.right(1.0 - going) * going, 1.0 * going
        answers = [self.analysis.solve(Instant(values, start, where=going, precision=finer)) for values in asked]
        density, lasting = (Enclosure(each.lower[going], each.upper[going]) for each in answers)
        is_proven = all(each.guarantee.rank <= Guarantee.BOUND.rank for each in answers)
        if chain.underflow or not is_proven or min(density.lower.min(), lasting.lower.min()) < RARE:
            return None
        ratios = compute("/", [density.widened((INPUT_UNITS + chain.product_terms) * UNIT), lasting])
        hazard = Enclosure(ratios.lower.min(), ratios.upper.max())
        if not self._precision.met(hazard.lower, hazard.upper):
            return None
        return _Tail(start, hazard, *map(Enclosure, *super().at(np.array([start]))))

    def at(self, times: Vector) -> tuple[Any, Any]:
        is_finite = np.isfinite(times).all()
        if not (is_finite and (tail := self._tail_before(times.max()))):
            return super().at(times)
        is_late, found = times > tail.start, np.empty((2, 2, len(times)))
        if not is_late.all():
            found[..., ~is_late] = super().at(times[~is_late])
        since = Enclosure.point(times[is_late]).widened(INPUT_UNITS * UNIT).minus(Enclosure.point(tail.start))
        spans = np.maximum(tail.hazard.times(since)[:2], 0)
        going = tail.going.times(compute("exp", [Enclosure(*-spans[::-1])]))
        stopped = tail.going.times(Enclosure(*-np.expm1(-spans)).widened(INPUT_UNITS * UNIT)).plus(tail.stopped)
        found[:, 0, is_late], found[:, 1, is_late] = going[:2], stopped[:2]
        return np.maximum(found[0], 0), found[1]

    def pace(self) -> float:
        return 0.0 if self._tail_before(math.inf) else super().pace()

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        """Only its first class adds to a mean time, and the exponentials that bound it are at most 1 in modulus."""
        tail, usual = self._tail_before(earliest.max()), super().growth(angle, excess, earliest)
        return np.where(earliest >= tail.start, 0, usual) if tail else usual
