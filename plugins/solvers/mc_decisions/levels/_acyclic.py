"""Budgets with upper ends only, where the steps that cost nothing make no cycle: one pass solves each level.

The pass reads one vector: the level's own states, and after them a copy of each value that a step pays to reach. Every
row is a mean of values that are not negative, so relative errors only add up along a path through the levels.
"""

from __future__ import annotations

import numpy as np

from mc.space import Csr, Vector
from mc_decisions._steps import enclosure
from mc_decisions.levels._grid import Grid, locate
from mc_native.jit import Integers, i64, kernel, u64
from mc_numerics import ellpack
from mc_numerics.choices.costs import Costs
from mc_numerics.ellpack import Ellpack, Rule, apply

_WORDS_PER_CALL = 50_000_000  # some hundredths of a second
_LEAST = 1e-300  # a weight below this may have lost digits


class Acyclic:
    """`values` keeps the levels. Use it only if it `is_laid_out`."""

    def __init__(self, costs: Costs, grid: Grid, order: Integers, start: Vector, miss: float) -> None:
        """`order` has the unknown states, each after those that it reaches for free. The others keep `start`."""
        graph, matrix, size = costs.graph, costs.graph.choices, costs.graph.size
        lengths = np.diff(matrix.indptr)
        is_paid = np.array(list(map(any, grid.amounts)))[costs.kinds]
        kept = is_paid | (matrix.indices != np.repeat(graph.owners, lengths))
        weights = matrix.data * kept
        weights = weights[kept] / np.repeat(np.add.reduceat(weights, matrix.indptr[:-1]), lengths)[kept]
        keys = costs.kinds[is_paid].astype(np.int64) * size + matrix.indices[is_paid]
        pairs, numbers = np.unique(keys, return_inverse=True)
        columns = matrix.indices.copy()
        columns[is_paid] = size + numbers
        ends = np.append(0, np.cumsum(np.add.reduceat(kept, matrix.indptr[:-1], dtype=np.int64)))
        is_row = np.diff(ends) > 0
        rows, starts = (
            Csr(np.append(0, ends[1:][is_row]), columns[kept], weights),
            np.append(0, np.cumsum(is_row))[graph.starts],
        )
        stages = np.full(size, -1, np.int32)
        ellpack.number_stages(starts, rows.indptr, rows.indices, order[np.diff(starts)[order] > 0], stages)
        packed = ellpack.pack(starts, rows, None, stages) if weights.min(initial=1) > _LEAST else None
        self.is_laid_out, self._layout = bool(packed), packed[0] if packed else ellpack.NO_SLICES
        self._grid, self._miss, self._copied = grid, miss, np.divmod(pairs, size)
        self._x = np.append(start, np.zeros(len(pairs)))
        #: The most rows that a path passes.
        self.longest = grid.longest_way * (int(stages.max()) + 1)
        self.values = np.zeros(grid.depth * size)

    def advance(self, maximum: bool, level: int, stop: int) -> int:
        """Solve some of the levels from `level` down to just above `stop`, and return the next."""
        grid, stop = self._grid, max(stop, level - 1 - _WORDS_PER_CALL // len(self._layout.code))
        places = grid.axes, np.array(grid.amounts, np.int64), grid.depth, np.empty(len(grid.amounts), np.int64)
        rule = Rule(maximum, True, 0.0, 1.0, 0.0)
        _advance(self._layout, rule, *places, *self._copied, self._miss, self._x, self.values, level, stop)
        return stop

    def bounds(self, rounding: float) -> tuple[Vector, Vector]:
        x = self.values[: len(self.values) // self._grid.depth]
        lower, upper = enclosure(x, np.where(x == 1, 0.0, x), self.longest, rounding)
        return np.maximum(lower, 0.0), np.minimum(upper, 1.0)


@kernel
def _advance(
    layout: Ellpack, rule: Rule, axes: Integers, amounts: Integers, depth: int, offsets: Integers, kinds: Integers,
    targets: Integers, miss: float, x: Vector, values: Vector, first: int, stop: int,
) -> None:  # fmt: skip
    size = len(x) - len(targets)
    copies = x[size:]
    for level in range(first, stop, -1):
        locate(level, axes, amounts, depth, size, offsets)
        for pair in range(u64(len(targets))):
            offset = offsets[u64(kinds[pair])]
            copies[pair] = values[u64(offset + targets[pair])] if offset >= 0 else miss
        apply(layout, i64(0), len(layout.starts) - 1, rule, x, x)
        own = values[level % depth * size :]
        for state in range(u64(size)):
            own[state] = x[state]
