"""One level of the budgets after another, from all spent to nothing spent, keeping only those that are still needed.

Within a level, the steps that cost nothing make equations. They are solved by component, and on cycles by interval
iteration, once end components are out of the way. Both ends are rounded outward in every row.

References
----------
A. Hartmanns, S. Junges, J.-P. Katoen, T. Quatmann, "Multi-cost bounded reachability in MDP", TACAS 2018.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mc import Analysis, Guarantee, LimitError, NotApplicable, Precision
from mc.expr import TRUE
from mc.progress import track
from mc.queries import Budgeted, Optimum, Query, Reach
from mc.space import Csr, Mask, Vector
from mc_decisions.levels._acyclic import Acyclic
from mc_decisions.levels._grid import Grid, locate
from mc_native.jit import WORK_PER_CALL, Integers, kernel
from mc_native.memory import require_memory
from mc_numerics.choices.costs import Costs
from mc_numerics.choices.graph import representatives
from mc_numerics.ellpack import TINY, pays
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.graph import components

_MOST_LEVELS = 10**9  # a limit on time, past which the question is refused
_MOST_TRIED = 10**9  # entries: some seconds
_FIRST_LOOK = 16  # periods: a look at the values takes as long as one
_MOST_SWEEPS = 200_000  # of one block at one level: a limit on time, which leaves a wider interval
_SLOWNESS = 8  # of a level here, against a plain pass over the same rows
_LEVEL, _BLOCK, _SWEEPS = range(3)


class _Plan(NamedTuple):
    """The unknown states in `order`, cut into nodes at `firsts` and those into `blocks`; the others, with values."""

    order: Integers
    firsts: Integers
    blocks: Integers
    nodes: Integers
    inner: Mask
    settled: Integers
    known: Vector


class Levels:
    def __init__(self, query: Budgeted, analysis: Analysis, costs: Costs, grid: Grid) -> None:
        #: How many levels it may compute. Of too many, it tries the first few, which may come to repeat.
        self._affordable = grid.count if grid.count <= _MOST_LEVELS else _MOST_TRIED // (len(costs.kinds) + 20)
        units = ", ".join(f"{float(unit):g}" for unit in costs.units)
        message = f"in units of {units}, which divide all rewards, the budgets have over {_MOST_LEVELS:,} levels"
        self._too_many = LimitError(message, hint="round the rewards")
        self._slowest = max(range(len(grid.tops)), key=lambda axis: (grid.strides[axis], grid.tops[axis]))
        #: Levels that are so far apart have the same equations, and the same place among those that are kept.
        self._period = math.lcm(grid.strides[self._slowest], grid.depth)
        if grid.count > _MOST_LEVELS and (grid.count >= 2**62 or 2 * _FIRST_LOOK * self._period > self._affordable):
            raise self._too_many
        self._query, self._analysis, self._costs, self._grid = query, analysis, costs, grid
        self._hold, self._goal = analysis.mask(query.hold), analysis.mask(query.goal)
        self._hopeful = costs.graph.prob_above_0e(self._goal, self._hold).states & self._hold
        #: The value of a path that misses the goal.
        self._miss = float(query.complement)
        terms = int(np.diff(costs.graph.choices.indptr).max())
        self._rounding = (2 * (INPUT_UNITS + analysis.space.extra_roundings + terms) + 8) * UNIT
        self._plans = cache(self._equations)

    def solve(self) -> tuple[Vector, Vector]:
        query, grid, graph = self._query, self._grid, self._costs.graph
        require_memory(16 * grid.depth * graph.size, f"keeping {grid.depth:,} levels of the budget")
        if found := self._in_one_pass_each():
            return found
        values, saved = np.empty((grid.depth * graph.size + 1, 2)), np.array([grid.count - 1, 0, 0], np.int64)
        values[-1] = self._miss
        wanted = query.precision.relative or query.precision.absolute
        if not any(grid.capped):
            first = saved[_LEVEL] % grid.depth * graph.size
            values[first : first + graph.size] = self._unbounded(Precision(0.0, max(wanted / 8, 1e-14)))
            saved[_LEVEL] -= 1
        rows = graph.starts, graph.choices.indptr, graph.choices.indices, graph.choices.data, self._costs.kinds
        amounts, offsets = np.array(grid.amounts, np.int64), np.empty(len(grid.amounts), np.int64)
        tolerance = math.inf if query.precision.absolute >= 1 else wanted / (4 * grid.longest_way)
        settings = bool(query.maximum), self._miss, self._rounding, tolerance, grid.depth
        with track("spending the budget", grid.count) as report:
            for stop in self._stops(values, saved):
                while saved[_LEVEL] > stop:
                    spent = grid.spent(int(saved[_LEVEL]))
                    counting = tuple(
                        x < top or capped for x, top, capped in zip(spent, grid.tops, grid.capped, strict=True)
                    )
                    plan = self._plans(counting, grid.is_met(spent))
                    _advance(*rows, plan, grid.axes, amounts, offsets, values, *settings, stop, saved)
                    report(grid.count - 1 - saved[_LEVEL])
        return values[: graph.size, 0].copy(), values[: graph.size, 1].copy()

    def _in_one_pass_each(self) -> tuple[Vector, Vector] | None:
        query, grid, costs = self._query, self._grid, self._costs
        if any(grid.lows) or not all(grid.capped) or not pays(len(costs.kinds), _SLOWNESS * grid.count):
            return None
        plan, start = self._plans(tuple(grid.capped), True), np.full(costs.graph.size, self._miss)
        if len(plan.blocks) - 1 < len(plan.order) or grid.count > _MOST_LEVELS:
            return None
        start[plan.settled] = plan.known
        passes, saved = Acyclic(costs, grid, plan.order, start, self._miss), np.array([grid.count - 1])
        allowed = max(query.precision.relative, query.precision.absolute)
        if not passes.is_laid_out or 8 * passes.longest * self._rounding > min(allowed, 1e-3):
            return None
        with track("spending the budget", grid.count) as report:
            for stop in self._stops(passes.values, saved):
                while saved[_LEVEL] > stop:
                    saved[_LEVEL] = passes.advance(bool(query.maximum), int(saved[_LEVEL]), stop)
                    report(grid.count - 1 - saved[_LEVEL])
        return passes.bounds(self._rounding)

    def _stops(self, values: Vector, saved: Any) -> Iterator[int]:
        """Yield the levels to pause at. Once the kept values repeat, to the last bit, skip whole rounds of them."""
        grid, done, before = self._grid, 0, b""
        least_met = grid.lows[self._slowest] * grid.strides[self._slowest]
        while (start := int(saved[_LEVEL])) >= 0:
            distance = self._period * max(_FIRST_LOOK, done // (4 * self._period))
            if (done := done + min(distance, start + 1)) > self._affordable:
                raise self._too_many
            yield (level := max(start - distance, -1))
            if level >= 0 and before == (before := hashlib.sha256(values.data).digest()):
                last = 0 if start < least_met else least_met  # the equations change where the lower end is passed
                saved[_LEVEL] -= max(level + 1 - last, 0) // distance * distance

    def _unbounded(self, precision: Precision) -> Vector:
        """Once all lower ends are passed, the budgets no longer matter."""
        query, analysis = self._query, self._analysis
        asked: Any = {"where": analysis.mask(TRUE), "precision": precision}
        rest: Query = Reach(query.hold, query.goal, query.complement, **asked)
        rest = rest if query.maximum is None else Optimum(rest, query.maximum, **asked)
        answer = analysis.resumed(analysis.nested(analysis.model, analysis.space)).solve(rest)
        if answer.guarantee.rank > Guarantee.BOUND.rank and not analysis.model.approximation:
            raise NotApplicable(f"the probability with no bound is not proven: {answer.reason}")
        return np.clip(np.column_stack([answer.lower, answer.upper]), 0, 1)

    def _equations(self, counting: tuple[bool, ...], is_met: bool) -> _Plan:
        """Order the states of the levels in which these budgets still count, and in which all are met or not."""
        graph, query, matrix = self._costs.graph, self._query, self._costs.graph.choices
        free = ~(np.array(self._grid.amounts, bool) & counting).any(axis=1)[self._costs.kinds]
        reached = self._goal & is_met
        unknown = self._hopeful & ~reached
        numbers, inner = graph.end_components(unknown, np.logical_and.reduceat(free, matrix.indptr[:-1]))
        if query.maximum is None or query.maximum == query.complement:  # staying for ever misses the goal
            unknown, numbers = unknown & (numbers < 0), np.full(graph.size, -1, np.int32)
        ends = np.concatenate([[0], np.cumsum(free)])[matrix.indptr[graph.starts]]
        parts = components(
            Csr(ends, matrix.indices[free], np.empty(0)), np.flatnonzero(unknown).astype(np.int32), unknown
        )
        nodes, block_of = representatives(numbers), np.repeat(np.arange(len(parts)), np.diff(parts.starts))
        order = parts.order[np.lexsort((-nodes[parts.order], block_of))]
        firsts = np.flatnonzero(np.diff(nodes[order], prepend=-1, append=-1))
        settled = np.flatnonzero(~unknown).astype(np.int32)
        known = np.where(reached[settled], 1 - self._miss, self._miss)
        return _Plan(order, firsts, np.searchsorted(firsts, parts.starts), nodes, inner, settled, known)


@kernel
def _class_of(level: int, axes: Integers) -> int:
    found, is_met = 0, True
    for axis in range(axes.shape[1]):
        spent = level // axes[3, axis] % (axes[1, axis] + 1)
        found = 2 * found + (spent < axes[1, axis] or axes[2, axis] != 0)
        is_met = is_met and spent >= axes[0, axis]
    return 2 * found + is_met


@kernel
def _advance(
    starts: Integers, indptr: Integers, indices: Integers, data: Vector, kinds: Integers, plan: _Plan, axes: Integers,
    amounts: Integers, offsets: Integers, values: Vector, maximum: bool, miss: float, rounding: float, tolerance: float,
    depth: int, stop: int, saved: Integers,
) -> None:  # fmt: skip
    """Go on for a while, through levels of one class. A node is a state or an end component; a block is of nodes.

    A block with a cycle first finds the nodes whose value is 0 or 1, as a greatest fixed point. Its sweeps then go on
    until what is left to gain, by the rate at which they shrink, is within the tolerance. If that is infinite, only
    0 and 1 are told from the rest.
    """
    order, firsts, blocks, nodes, inner, settled, known = plan
    level, block, sweeps, size, work = saved[_LEVEL], saved[_BLOCK], saved[_SWEEPS], len(nodes), 0
    own, earlier = _class_of(level, axes), 0.0
    while level > stop and work < WORK_PER_CALL and _class_of(level, axes) == own:
        locate(level, axes, amounts, depth, size, offsets)
        here, work = level % depth * size, work + 8 * len(offsets) + len(settled)
        for index in range(len(settled)):
            values[here + settled[index], 0] = values[here + settled[index], 1] = known[index]
        while block < len(blocks) - 1 and (work < WORK_PER_CALL or not sweeps):
            is_cyclic = blocks[block + 1] - blocks[block] > 1
            if is_cyclic and sweeps == 0:
                for place in range(firsts[blocks[block]], firsts[blocks[block + 1]]):
                    values[here + order[place], 0], values[here + order[place], 1] = 1.0, 0.0
                sweeps = -1
            progress = 0.0
            for node in range(blocks[block], blocks[block + 1]):
                lower = upper = -1.0 if maximum else 2.0
                for place in range(firsts[node], firsts[node + 1]):
                    state = np.uint32(order[place])
                    for choice in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                        if inner[choice]:
                            continue
                        low = high = weight = most = 0.0
                        least = 1.0
                        for k in range(np.uint64(indptr[choice]), np.uint64(indptr[choice + np.uint64(1)])):
                            offset, target = offsets[np.uint32(kinds[k])], np.uint32(indices[k])
                            if offset != here or nodes[target] != nodes[state]:
                                at = np.uint64(offset + target if offset >= 0 else len(values) - 1)
                                low, high = low + data[k] * values[at, 0], high + data[k] * values[at, 1]
                                least, most = min(least, values[at, 0]), max(most, values[at, 1])
                                weight += data[k]
                            work += 1
                        low = max(low / weight * (1 - rounding) if low > TINY else 0.0, least)
                        high = min((high + TINY) / weight * (1 + rounding) + TINY, most)
                        lower = max(lower, low) if maximum else min(lower, low)
                        upper = max(upper, high) if maximum else min(upper, high)
                if not 0 <= lower <= 1:
                    lower = upper = miss
                if sweeps < 0 or tolerance == math.inf:
                    lower, upper = 1.0 * (lower == 1), 1.0 * (upper > 0)
                if is_cyclic:
                    before = here + order[firsts[node]]
                    if sweeps >= 0:
                        lower, upper = max(lower, values[before, 0]), min(upper, values[before, 1])
                    moved = max(abs(lower - values[before, 0]), abs(upper - values[before, 1]))
                    progress = max(progress, moved / upper if moved > 0 and sweeps > 0 else moved)
                for place in range(firsts[node], firsts[node + 1]):
                    values[here + order[place], 0], values[here + order[place], 1] = lower, upper
            if sweeps < 0:
                sweeps, earlier = -1 if progress else 1, 0.0
            elif progress > 0 and progress > tolerance / 4 * (1 - progress / earlier) and sweeps < _MOST_SWEEPS:
                sweeps, earlier = sweeps + 1, progress
            else:
                block, sweeps = block + 1, 0
        if block == len(blocks) - 1:
            level, block = level - 1, 0
    saved[_LEVEL], saved[_BLOCK], saved[_SWEEPS] = level, block, sweeps
