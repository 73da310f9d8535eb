"""The gains of an interval model's end components."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from mc import Precision
from mc.space import Mask, Vector
from mc_decisions._gains import Gains
from mc_decisions._system import System
from mc_decisions.intervals._nature import Rows, residuals
from mc_native.jit import Integers

_LAZINESS = 0.8  # of each step, so that no policy is periodic
_WORK_PER_CALL = 4000  # what Python spends on a step, counted in entries
_MOST_REPLIES = 8  # of nature, to a policy that is optimal against its last: a rule of thumb


class RobustGains(Gains):
    def __init__(self, rows: Rows, starts: Integers, maximum: bool, numbers: Integers) -> None:
        super().__init__(numbers, maximum, rows.rounding, len(rows.targets) + _WORK_PER_CALL)
        self._rows, self._starts = rows, starts
        self.x, self.policy, self._best = np.zeros(len(numbers)), starts[:-1].copy(), np.empty(len(numbers), np.int64)

    def step(self, h: Vector, shift: float) -> Vector:
        return (h + _LAZINESS * self.residuals(h, 0)) * (1 + shift)

    def residuals(self, h: Vector, sign: int) -> Vector:
        self.x[:] = h
        residuals(self._rows, self._starts, self._maximum, float(sign), h, found := np.empty(len(h)), self._best)
        return found

    def noise(self, h: Vector) -> Vector:
        return self.rounding * (h + self.upper[self._numbers])

    def keep_rows(self, chosen: Mask) -> None:
        np.copyto(self.policy, self._best, where=chosen[self._numbers])

    def policies(self, precision: Precision) -> Iterator[float]:
        from mc_decisions._policies import improving_biases

        picked = _Picked(self._rows, self._starts, self._maximum)
        for _ in range(_MOST_REPLIES):
            yield from improving_biases(picked, self.x, np.ones(len(self.x)), self._numbers, precision)


class _Picked(System):
    """The end components under nature's latest choice."""

    def __init__(self, rows: Rows, starts: Integers, maximum: bool) -> None:
        self.size, self.maximum, self.cap = len(starts) - 1, maximum, math.inf
        self.starts, self.indptr = starts.astype(np.uint32), rows.indptr.astype(np.uint32)
        self.indices, self.data, self.constants = rows.targets, rows.picked, rows.rewards
        self.blocks, self.cyclic = np.array([0, self.size], np.int64), np.ones(1, bool)
