"""The levels of some budgets: how many units of each have been spent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mc import NotApplicable
from mc.queries import Budget
from mc_native.jit import Integers, kernel
from mc_numerics.choices.costs import NEARNESS, Costs


def _in_units(end: Fraction | float, unit: Fraction, inexact: bool) -> Fraction:
    count = Fraction(end) / unit
    if (inexact or isinstance(end, float)) and abs(count - round(count)) < NEARNESS * count:
        raise NotApplicable(
            f"rounding would decide whether a path meets the bound {float(end):.12g}: it or a reward is irrational, "
            "or is known only as a float of over 15 digits",
            hint="round the rewards, or move the bound a little",
        )
    return count


class Grid:
    """A budget with no upper end stops counting at its lower end, which is then its top."""

    def __init__(self, budgets: Sequence[Budget], costs: Costs) -> None:
        self.lows, self.tops, self.capped = [], [], [budget.high is not None for budget in budgets]
        for (_, *ends, strict), unit, inexact in zip(budgets, costs.units, costs.inexact, strict=True):
            low, *high = (_in_units(end, unit, inexact) for end in ends if end is not None)
            self.lows.append(math.floor(low) + 1 if strict[0] else math.ceil(low))
            self.tops.append(
                self.lows[-1] if not high else math.ceil(high[0]) - 1 if strict[1] else math.floor(high[0])
            )
        self.is_empty = any(low > top for low, top in zip(self.lows, self.tops, strict=True))
        self.amounts = [[min(x, top + 1) for x, top in zip(each, self.tops, strict=True)] for each in costs.amounts]
        self.count = math.prod(top + 1 for top in self.tops)
        # Levels are numbered so that a step goes the least far: the budget with the most steps in it changes slowest.
        steps = [max(column) for column in zip(*self.amounts, strict=True)]
        self.strides, stride = [0] * len(budgets), 1
        for axis in sorted(range(len(budgets)), key=lambda axis: (self.tops[axis] + 1) / (steps[axis] + 1)):
            self.strides[axis], stride = stride, stride * (self.tops[axis] + 1)
        #: How many levels are needed at once.
        self.depth = min(self.count, 1 + max(map(self._farthest, self.amounts)))

    @property
    def axes(self) -> Integers:
        return np.array([self.lows, self.tops, self.capped, self.strides], np.int64)

    @property
    def longest_way(self) -> int:
        """The most levels that one path passes."""
        return 1 + sum(self.tops)

    def _farthest(self, amounts: Sequence[int]) -> int:
        axes = list(zip(amounts, self.tops, self.capped, self.strides, strict=True))
        is_possible = all(x <= top or not capped for x, top, capped, _ in axes)
        return sum(min(x, top) * stride for x, top, _, stride in axes) if is_possible else 0

    def spent(self, level: int) -> tuple[int, ...]:
        return tuple(level // stride % (top + 1) for stride, top in zip(self.strides, self.tops, strict=True))

    def is_met(self, spent: Sequence[int]) -> bool:
        return all(x >= low for x, low in zip(spent, self.lows, strict=True))

    def after(self, spent: Sequence[int], kind: int) -> tuple[int, ...] | None:
        """Return what is spent after a step, or None if that is too much."""
        sums = [x + amount for x, amount in zip(spent, self.amounts[kind], strict=True)]
        if any(x > top and capped for x, top, capped in zip(sums, self.tops, self.capped, strict=True)):
            return None
        return tuple(map(min, sums, self.tops))


@kernel
def locate(level: int, axes: Integers, amounts: Integers, depth: int, size: int, offsets: Integers) -> None:
    """Find where the level after each kind of step is kept; −1 if the step is too expensive."""
    for kind in range(len(offsets)):
        following, is_possible = 0, True
        for axis in range(axes.shape[1]):
            spent = level // axes[3, axis] % (axes[1, axis] + 1) + amounts[kind, axis]
            is_possible = is_possible and (spent <= axes[1, axis] or axes[2, axis] == 0)
            following += min(spent, axes[1, axis]) * axes[3, axis]
        offsets[kind] = following % depth * size if is_possible else -1
