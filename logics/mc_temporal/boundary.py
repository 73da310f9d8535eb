"""Finding where a monotone verdict changes, with a proven verdict on either side."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

_MOST_PROBES = 400  # a safety limit: several times the bisections that a float has digits for
_FARTHEST = 1e30  # as far as uniformisation lets a time bound go
_MOST_UNDECIDED = 6  # a rule of thumb: after so many unknown verdicts, later points will be no clearer
#: Whether a false verdict gets its explanation, which may take longer than the check. A probe needs none.
explaining = ContextVar("explaining", default=True)


class Probe(NamedTuple):
    """Whether a point is past the boundary, or None if that is unknown; and a smooth number that is 0 at it."""

    passed: bool | None
    gap: float | None = None


class Bracket:
    """The boundary is above `low`, which is not past it, and at most `high`, which is or else is infinite.

    `probe` is asked once for each point. With `whole` the points are integers.
    """

    def __init__(self, probe: Callable[[float], Probe], low: float, high: float, *, whole: bool) -> None:
        self._probe, self.low, self.high, self._whole = probe, low, high, whole
        self._gaps: list[tuple[float, float]] = []
        self._undecided: list[float] = []
        self._probes = 0

    def advance(self, step: float, end: float = _FARTHEST) -> None:
        """Go up from `low` in growing steps until the boundary is passed. Far points may be expensive."""
        origin = point = self.low
        while self.high == math.inf and point < end and len(self._undecided) < _MOST_UNDECIDED:
            root, span = self._secant(), point - origin
            aimed = 1.05 * (root - origin) if root is not None and root > point and self._probes < 60 else math.inf
            point = min(origin + max(min(aimed, 2 * span), 1.2 * span, step), end)
            self._ask(point := math.ceil(point) if self._whole else point)
            step = step if self._probes < 100 else 16 * span

    def narrow(self, relative: float, absolute: float = 0.0) -> None:
        """The secant method, with bisection whenever that does not halve the bracket in three steps."""
        widths = [math.inf] * 3
        while self.high < math.inf and self._probes < _MOST_PROBES:
            low, high = self.low, self.high
            enough = 1 if self._whole else max(absolute, relative * min(abs(low), abs(high)), 1e-300)
            if high - low <= enough:
                return
            if undecided := [point for point in self._undecided if low < point < high]:
                if not self._close_in(min(undecided), max(undecided), enough):
                    return
                continue
            point = self._secant()
            if point is None or not low - enough < point < high + enough or high - low > widths[-3] / 2:
                point = high / 16 if low == 0 else math.sqrt(low * high) if high > 16 * low > 0 else (low + high) / 2
            widths.append(high - low)
            margin = 1 if self._whole else 0.9 * min(enough or math.inf, (high - low) / 2)
            self._ask(min(max(round(point) if self._whole else point, low + margin), high - margin))

    def _close_in(self, first: float, last: float, enough: float) -> bool:
        """Probe beside the points that are undecided. Return False once no probe would gain much."""
        reach = 1 if self._whole else max(0.3 * enough, (last - first) / 2)
        reach = max(reach, (last - first) // 2) if self._whole else reach
        point = (
            first - reach
            if first - self.low > 1.5 * reach
            else last + reach
            if self.high - last > 1.5 * reach
            else None
        )
        if point is not None:
            self._ask(point)
        return point is not None

    def _ask(self, point: float) -> None:
        passed, gap = self._probe(point)
        self._probes += 1
        if gap is not None and math.isfinite(gap):
            self._gaps.append((point, gap))
        if passed is None:
            self._undecided.append(point)
        elif passed:
            self.high = point
        else:
            self.low = point

    def _secant(self) -> float | None:
        if len(self._gaps) < 2:
            return None
        (x, gap), (y, later) = self._gaps[-2:]
        return None if gap == later else y - later * (y - x) / (later - gap)
