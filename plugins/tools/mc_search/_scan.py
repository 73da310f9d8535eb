"""Where a search looks before it bisects: across the whole range, and then wherever the number comes close."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

_EVEN_STEPS = 8  # a rule of thumb: each is a whole check
_ALL_WHOLE = 24  # a range of so few whole numbers is checked in full
_RATIO, _MOST_RATIOS = 1.6, 24  # a rate's window is seldom narrower than this factor
_FROM_ZERO = 2.0**-10  # of a real range that starts at 0 or below: where the steps by a ratio begin
_NARROWEST = 1e-3  # of the constant: how closely a peak is followed


def grid(low: float, high: float, whole: bool) -> list[float]:
    """Return points in even steps, and in steps by a ratio, since rates and times act by their order of magnitude."""
    if whole and high - low <= _ALL_WHOLE:
        return list(range(int(low), int(high) + 1))
    points = [low + (high - low) * step / _EVEN_STEPS for step in range(1, _EVEN_STEPS)]
    first = low if low > 0 else 1 if whole else high * _FROM_ZERO
    if 0 < first < high:
        count = min(math.ceil(math.log(high / first, _RATIO)), _MOST_RATIOS)
        points += [first * (high / first) ** (step / count) for step in range(count)]
    inner = {round(point) if whole else float(f"{point:.12g}") for point in points}
    return [low, *sorted(point for point in inner if low < point < high), high]


def beside_a_peak(misses: Mapping[float, Sequence[float]], whole: bool) -> float | None:
    """Return a point to check beside one that misses the threshold by clearly less than both its neighbours do.

    `misses` has the least and the most by which each point misses, in order of the points.
    """
    for (left, point), (_, right) in pairwise(pairwise(misses)):
        sides = misses[left], misses[right]
        is_peak = all(misses[point][0] <= most for _, most in sides) and any(misses[point][1] < x for x, _ in sides)
        other = max(left, right, key=lambda each: abs(each - point))
        if is_peak and abs(other - point) > (1 if whole else _NARROWEST * max(abs(left), abs(right))):
            return (point + other) // 2 if whole else (point + other) / 2
    return None


def expected_states(sizes: Mapping[float, int], point: float) -> float:
    """Predict the model's size at a further point from the last two, as if it grew exponentially."""
    if len(sizes) < 2:
        return 0
    (x, before), (y, last) = sorted(sizes.items())[-2:]
    return last * math.exp(min(math.log(last / before) * (point - y) / (y - x), 100)) if last > before else 0
