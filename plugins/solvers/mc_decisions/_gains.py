"""Bounds on the best gain of each end component.

For any h, a component's gain lies between the least and the greatest of  exit(s) · (opt(reward + P h) − h(s))  over its
states that take time (Odoni 1969; Butkova, Wimmer and Hermanns 2017). Relative value iteration finds a good h, and if
that is slow, it takes turns with policy iteration.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from mc import Precision
from mc.progress import track
from mc.space import Mask, Vector
from mc_decisions._sweeps import DEPTH, extrapolate, workspace
from mc_decisions._unbounded import shortfall
from mc_native.jit import Integers

# Rules of thumb.
_STRIDE = 4  # steps between the iterates that are extrapolated
_LONGER = 16  # rounds, after each so many of which those iterates lie a stride further apart, to check less often
_STALLED = 8  # rounds without gain that end the iteration
_PATIENCE = 20  # times the rounds so far, that may follow the last policy
_SHARE_OF_ROUNDS = 0.5  # of a policy's work, before the next
_MARGINS = (1e2, 1e4, 1e6)  # times the rounding of a row, each tried in turn: nature's moves may need the greater
ROUND = DEPTH * _STRIDE


class Gains(ABC):
    """`numbers` has the component of each node that takes time, counted from 0. A step costs `work` entries."""

    #: The h whose residuals were taken last, and then the values of the nodes that take no time.
    x: Vector

    def __init__(self, numbers: Integers, maximum: bool, rounding: float, work: float) -> None:
        self._numbers, self._maximum, self.rounding, self._work = numbers, maximum, rounding, ROUND * work
        self._order = np.argsort(numbers, kind="stable")
        self._cuts = np.flatnonzero(np.diff(numbers[self._order], prepend=-1))
        self.lower, self.upper = np.zeros(len(self._cuts)), np.full(len(self._cuts), math.inf)

    @abstractmethod
    def step(self, h: Vector, shift: float) -> Vector:
        """Return the next iterate, times 1 + `shift`."""

    @abstractmethod
    def residuals(self, h: Vector, sign: int) -> Vector:
        """Bound exit · (opt(reward + P h) − h), on the side of `sign`."""

    @abstractmethod
    def noise(self, h: Vector) -> Vector:
        """Return about the rounding of each residual."""

    @abstractmethod
    def keep_rows(self, chosen: Mask) -> None:
        """In these components, keep the rows that the last residuals took: they attain the worse bound."""

    @abstractmethod
    def policies(self, precision: Precision) -> Iterator[float]:
        """Replace `x` by the biases of the policy that follows it, again and again, and yield the work of each."""

    def each(self, extreme: np.ufunc, values: Vector) -> Vector:
        return extreme.reduceat(values[self._order], self._cuts)

    def _levelled(self, h: Vector) -> Vector:
        return h - self.each(np.minimum, h)[self._numbers]

    def _certify(self, h: Vector) -> float:
        """Narrow the bounds by h, and return the sum of the widths that h alone gives."""
        ends = []
        for sign, extreme, known in ((-1, np.minimum, self.lower), (1, np.maximum, self.upper)):
            ends.append(gain := self.each(extreme, self.residuals(h, sign)))
            is_better = gain > known if sign < 0 else gain < known
            known[is_better] = gain[is_better]
            if (sign < 0) == self._maximum and is_better.any():
                self.keep_rows(is_better)
        return float((ends[1] - ends[0]).sum())

    def narrow(self, precision: Precision, before_policies: float, most_work: float = math.inf) -> int:
        """Return the steps. The first policy comes once so much work is done."""
        size = len(self._numbers)
        history, gram, h = np.empty((DEPTH + 1, size)), workspace(), np.zeros(size)
        widths, policies = list[float](), self.policies(precision)
        turn, due, last = 0, before_policies // self._work, most_work / self._work
        with track("optimising the long run") as report:
            while True:
                if turn >= due:
                    self.residuals(h, 1)
                    if spent := next(policies, 0):
                        h, due = self._levelled(self.x[:size]), turn + 1 + int(_SHARE_OF_ROUNDS * spent / self._work)
                        self._certify(h)
                    else:
                        due, last = math.inf, min(last, _STALLED + (_PATIENCE * turn if before_policies else turn))
                base, rounds = h, 1 + turn // _LONGER
                for row in history[:DEPTH]:
                    for _ in range(_STRIDE * rounds):
                        h = self.step(h, 0.0)
                    row[:] = (h := self._levelled(h)) - base
                width = self._certify(h)
                if extrapolate(history, size, gram) > 0:
                    leap = self._levelled(h + history[DEPTH])
                    h = leap if self._certify(leap) < 4 * width else h
                noise = 8 * self.each(np.maximum, self.noise(h))
                is_open = self.upper - self.lower > noise
                widths.append(float((self.upper - self.lower).sum()))
                is_stalled = turn >= _STALLED and widths[-1] == widths[-_STALLED] and widths[-1] < 100 * noise.sum()
                if is_stalled or shortfall(self.lower[is_open], self.upper[is_open], precision, None) <= 1:
                    patience = max(turn, _STALLED)
                    turn += sum(self._resolve(h, precision, margin, patience, report) for margin in _MARGINS)
                    break
                if turn > last:
                    break
                report(turn := turn + rounds)
        return (turn + rounds) * ROUND

    def _resolve(self, h: Vector, precision: Precision, margin: float, patience: int, tell: Callable[..., None]) -> int:
        """Narrow a gain that is so small that it drowns in the rounding of states where h is large. Return the rounds.

        Each bound gets an h of its own, from steps that are scaled by 1 ± δ. That leaves every residual a margin of
        δ h(s), and changes the gain by only δ times the mean of h, to which such rare states add little.
        """
        if margin * self.rounding > max(precision.relative, precision.absolute):
            return 0
        sides, turn, best, since = {-1: h, 1: h}, 0, math.inf, 0
        while shortfall(self.lower, self.upper, precision, None) > 1 and turn - since <= patience:
            for sign, own in sides.items():
                for _ in range(ROUND):
                    own = self.step(own, sign * margin * self.rounding)
                sides[sign] = self._levelled(own)
                self._certify(sides[sign])
            if (width := float((self.upper - self.lower).sum())) < best / 2:
                best, since = width, turn
            tell(turn := turn + 1)
        return 2 * turn
