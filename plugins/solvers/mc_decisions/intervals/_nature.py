"""Nature's move (Nilim and El Ghaoui 2005): each target gets its lower bound, and the rest goes to the best in turn."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.space import Mask, Vector
from mc_native.jit import Integer, Integers, kernel, u64
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.derived import entries_of
from mc_numerics.ellpack import TINY


class Rows(NamedTuple):
    """Choices with their bounds. The entries of a row stay in nature's latest order, so sorting them again is quick."""

    indptr: Integers
    targets: Integers
    lower: Vector
    upper: Vector
    #: What the lower bounds leave of 1; or −1, if the row has no interval.
    slack: Vector
    rewards: Vector
    #: Receives nature's distribution.
    picked: Vector
    #: 1 if nature seeks the greatest value, and −1 if the least.
    direction: float
    #: The relative error of a row's value, and the absolute one of the mass that is left to hand out.
    rounding: float
    doubt: float

    @classmethod
    def of(
        cls, space: IntervalProcess, choices: NDArray[Any], numbers: NDArray[Any], rewards: Vector | None,
        nature: bool, rounding: float,
    ) -> Rows:  # fmt: skip
        """Targets get new `numbers`. A choice below 0 stands for a row with no entry."""
        matrix, real = space.process.choices, choices >= 0
        entries, lengths = entries_of(matrix.indptr, choices[real])
        indptr, slack = np.zeros(len(choices) + 1, np.int64), np.empty(len(choices))
        indptr[1:][real] = lengths
        np.cumsum(indptr, out=indptr)
        lower, upper = space.lower[entries], space.upper[entries]
        most = _find_slack(indptr, lower, upper, slack)
        own = np.zeros(len(choices)) if rewards is None else np.where(real, rewards[np.maximum(choices, 0)], 0.0)
        targets = numbers[matrix.indices[entries]].astype(np.uint32)
        return cls(indptr, targets, lower, upper, slack, own, lower.copy(), 2.0 * nature - 1, rounding, rounding * most)


@kernel
def _find_slack(indptr: Integers, lower: Vector, upper: Vector, slack: Vector) -> float:
    """Return the most that one row's bounds add up to. `rounding` counts each rounding four times."""
    most = 0.0
    for row in range(len(slack)):
        low, high, is_open = 0.0, 0.0, False
        for k in range(indptr[row], indptr[row + 1]):
            low, high, is_open = low + lower[k], high + upper[k], is_open | (lower[k] < upper[k])
        slack[row], most = max(1 - low, 0.0) if is_open else -1.0, max(most, (2 * low + high) / 4)
    return most


@kernel
def hand_out(rows: Rows, row: Integer, x: Vector, origin: float) -> float:
    """Write the row's `picked`. Return the most by which doubt about that can change the mean of x − `origin`."""
    targets, lower, upper, left = rows.targets, rows.lower, rows.upper, rows.slack[row]
    if left < 0:
        return 0.0
    first, last, one = u64(rows.indptr[row]), u64(rows.indptr[row + 1]), u64(1)
    for k in range(first + one, last):
        target, low, high, place = targets[k], lower[k], upper[k], k
        while place > first and rows.direction * x[targets[place - one]] < rows.direction * x[target]:
            targets[place], lower[place], upper[place] = targets[place - one], lower[place - one], upper[place - one]
            place -= one
        targets[place], lower[place], upper[place] = target, low, high
    error = 0.0
    for k in range(first, last):
        width = upper[k] - lower[k]
        rows.picked[k] = upper[k] if left >= width else lower[k] + max(left, 0.0)
        if width > 0 and -rows.doubt < left < width + rows.doubt:
            error += min(rows.doubt, width) * abs(x[targets[k]] - origin)
        left -= width
    return error


@kernel
def step(
    rows: Rows, starts: Integers, maximum: bool, sign: float, moving: Mask, x: Vector, y: Vector, first: int, last: int
) -> bool:
    """Bound one step from x, on the side of `sign`, into y; say whether that changes a value.

    With a `sign` of 0 it allows for no error, and x must not be negative.
    """
    one, changed = np.uint64(1), False
    for state in range(np.uint64(first), np.uint64(last)):
        if not moving[state]:
            continue
        best = -np.inf if maximum else np.inf
        for row in range(np.uint64(starts[state]), np.uint64(starts[state + one])):
            doubt, value, size, least, most = hand_out(rows, np.int64(row), x, 0.0), 0.0, 0.0, np.inf, -np.inf
            for k in range(np.uint64(rows.indptr[row]), np.uint64(rows.indptr[row + one])):
                other = x[rows.targets[k]]
                value, size = value + rows.picked[k] * other, size + rows.picked[k] * abs(other)
                least, most = min(least, other), max(most, other)
            value = value + sign * (rows.rounding * size + doubt + TINY) if sign else max(value, TINY)
            value = min(max(value, least), most)
            reward = rows.rewards[row]
            if reward != 0:
                value += reward + sign * rows.rounding * (abs(reward) + abs(value))
            best = max(best, value) if maximum else min(best, value)
        changed |= best != x[state]
        y[state] = best
    return changed


@kernel
def residuals(
    rows: Rows, starts: Integers, maximum: bool, sign: float, h: Vector, out: Vector, best_rows: Integers
) -> None:
    """Bound opt(reward + P h) − h on the side of `sign`. It is taken on differences, as each row sums to 1."""
    for state in range(len(out)):
        for row in range(starts[state], starts[state + 1]):
            doubt, value = hand_out(rows, row, h, h[state]), rows.rewards[row]
            size = abs(value)
            for k in range(rows.indptr[row], rows.indptr[row + 1]):
                term = rows.picked[k] * (h[rows.targets[k]] - h[state])
                value, size = value + term, size + abs(term)
            value += sign * (rows.rounding * size + doubt + TINY)
            if row == starts[state] or (value > out[state] if maximum else value < out[state]):
                out[state], best_rows[state] = value, row
