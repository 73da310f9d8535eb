"""Bounds on the solution of a problem with no bound on time, and a scheduler that attains them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc import Precision
from mc.progress import track
from mc.space import Indices, Vector
from mc_decisions._schedule import LOWER, UPPER, Job, Schedule
from mc_decisions._stiff import StiffBlocks
from mc_decisions._sweeps import BLOCK, DEPTH, SLOW, SWEEPS, TOTAL, allowed_sweeps, settle, workspace
from mc_decisions._system import System, spread
from mc_native.jit import Integers, kernel
from mc_native.memory import require_memory
from mc_native.threads import cores, in_threads
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.choices.problems import Problem, either

#: The width of the interval is about 2δ times the sweeps' mean number of steps, which this guesses high.
_USUAL_STEPS = 5000
LEAST_MARGIN = 2e-15  # about twenty roundings, below which sweeps never stand still
_SWEEPS_AFTER_POLICIES = 400  # a rule of thumb: these only have to confirm a solution
#: The sweeps that a block gets before it counts as slow; and once another has been slow, as blocks are often alike.
PATIENCE, _LATER_PATIENCE = 20_000.0, 400.0
#: Up to so many nodes, long decimals take less time than the calls of a sparse LU.
_SMALL_BLOCK = 100
#: An interval that is narrower than this at the least margin is not worth long decimals.
_WIDER_THAN_ROUNDING = Precision(1e-250, 1e-8)
_LARGE_BLOCK, _SWEEPS_IN_SINGLE_PRECISION = 200_000, 80  # rules of thumb, to save memory


class Solution(NamedTuple):
    lower: Vector
    upper: Vector
    iterations: int = 0
    scheduler: Indices | None = None


def shortfall(lower: Vector, upper: Vector, precision: Precision, threshold: float | None) -> float:
    """Return how many times too wide the worst interval is."""
    is_open = lower < upper if threshold is None else (lower < upper) & (lower <= threshold) & (threshold <= upper)
    lower, upper = lower[is_open], upper[is_open]
    allowed = np.maximum(precision.absolute, precision.relative * np.minimum(np.abs(lower), np.abs(upper)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(np.nan_to_num((upper - lower) / allowed, nan=math.inf).max(initial=0.0))


def first_margin(precision: Precision) -> float:
    return max(min(precision.relative or precision.absolute, 1e-3) / (2 * _USUAL_STEPS), LEAST_MARGIN)


class _Stopped(Exception):
    """Another thread has failed."""


class _Side:
    """The lower bound if `sign` is −1, and the upper if it is 1."""

    def __init__(
        self, graph: ChoiceGraph, problem: Problem, system: System, sign: int, rounding: float, by_policies: bool
    ) -> None:
        self.system, self._sign, self._rounding, self._by_policies = system, sign, rounding, by_policies
        self._graph, self._problem = graph, problem
        self.x, self.sweeps = np.zeros(system.size), [0]
        #: Whether floating point has failed, so that every cycle is solved in long decimals.
        self.is_stiff = False
        #: Whether an earlier turn has found the size of every value.
        self.is_close = False
        #: The rows of the blocks that were solved so, by their first nodes. `x` is too coarse to tell them.
        self.rows: dict[int, list[int]] = {}

    def bound(
        self, schedule: Schedule, chosen: NDArray[np.int64], margin: float, tick: Callable[[float], None]
    ) -> None:
        """Solve some blocks, and tell now and then the share that is done. Threads may solve others meanwhile."""
        system, memo, sign, slow, stiff = self.system, np.zeros(6), self._sign, -1, None
        patience, remedies = 0.0 if self._by_policies or self.is_stiff else PATIENCE, iter(list[float]())
        blocks, cyclic = schedule.blocks, schedule.cyclic
        largest = int((blocks[chosen + 1] - blocks[chosen])[cyclic[chosen]].max(initial=0))
        require_memory(8 * (DEPTH + 4) * largest, "extrapolating sweeps")
        history = np.empty((DEPTH + 2, largest), np.float32 if largest > _LARGE_BLOCK else float)
        base, gram = np.empty(largest), workspace()
        equations, errors = (
            system.equations._replace(blocks=blocks, cyclic=cyclic),
            (sign * self._rounding, sign * margin),
        )
        while memo[BLOCK] < len(chosen):
            status = settle(equations, chosen, self.x, *errors, patience, self._graph.width, base, history, gram, memo)
            if memo[SWEEPS] > _SWEEPS_IN_SINGLE_PRECISION:  # slow modes show only in further digits
                history = history.astype(float, copy=False)
            if status == SLOW:
                block, patience = chosen[int(memo[BLOCK])], min(patience, _LATER_PATIENCE)
                first, last = map(int, blocks[block : block + 2])
                if block != slow:
                    stiff = stiff or self._stiff_blocks(lambda: tick(memo[BLOCK] / len(chosen)))
                    slow, remedies = block, self._remedies(stiff, first, last, margin)
                memo[TOTAL] = max(memo[TOTAL], memo[SWEEPS])
                memo[SWEEPS:TOTAL] = 0
                memo[SWEEPS] = -next(remedies)
                memo[BLOCK] += not memo[SWEEPS]
            tick(memo[BLOCK] / len(chosen))
        self.sweeps.append(int(memo[TOTAL]))

    def best_choices(self) -> Integers:
        rows = self.system.best_rows(self.x)[0]
        for first, own in self.rows.items():
            rows[first : first + len(own)] = own
        return self.system.origins[rows]

    def _stiff_blocks(self, tick: Callable[[], None]) -> StiffBlocks:
        return StiffBlocks(self._graph, self._problem, self.system, self._sign * self._rounding, tick)

    def _remedies(self, stiff: StiffBlocks, first: int, last: int, margin: float) -> Iterator[float]:
        """Try one method after another on a slow block. Yield how many more sweeps it gets: 0 once it is bounded."""
        system, decimals_first = self.system, self.is_stiff or last - first <= _SMALL_BLOCK

        def in_decimals() -> Iterator[float]:
            if rows := stiff.solve(self.x, first, last, self.is_close):
                self.rows[first] = rows
                yield 0

        yield from in_decimals() if decimals_first else ()
        if self.is_stiff:  # the block has had no sweeps yet
            entries = int(system.indptr[system.starts[last]] - system.indptr[system.starts[first]]) + last - first
            yield allowed_sweeps(PATIENCE, self._graph.width, last - first, entries)
        from mc_decisions._policies import improve

        if improve(system, self.x, first, last, self._sign * (self._rounding + margin)):
            yield _SWEEPS_AFTER_POLICIES  # they prove what the policies have found
        yield from () if decimals_first else in_decimals()
        self.x[first:last] = system.cap if self._sign > 0 else 0.0
        yield 0


def solve_problem(
    graph: ChoiceGraph, problem: Problem, wanted: Indices, precision: Precision, threshold: float | None,
    rounding: float, by_policies: bool, stays: tuple[Vector, Vector] | None = None, *, choosing: bool = True,
) -> Solution:  # fmt: skip
    """`stays` bounds, for each state of an end component, what staying in it for ever is worth.

    The solution has a scheduler only if it is `choosing`.
    """
    wanted = wanted[problem.unknown[wanted]]
    if not len(wanted):
        return Solution(problem.known, problem.known, 0, problem.settled() if choosing else None)
    system = System(graph, problem, wanted, may_stay=stays is not None)
    systems = [system, copy(system)]
    if stays is not None:
        staying, states = system.origins < 0, np.maximum(-1 - system.origins, 0)
        systems[0].constants, systems[1].constants = (
            np.where(staying, worth[states], system.constants) for worth in stays
        )
    sides = [
        _Side(graph, problem, each, sign, rounding, by_policies) for each, sign in zip(systems, (-1, 1), strict=True)
    ]
    nodes, schedule = system.nodes[wanted], Schedule(system)
    margin = first_margin(precision)
    with track("optimising over schedulers") as report:
        for turn in count():
            _bound(sides, schedule, margin, turn == 0, report)
            excess = shortfall(sides[0].x[nodes], sides[1].x[nodes], precision, threshold)
            if excess <= 0.9 or sides[0].is_stiff or not system.cyclic.any():
                break
            if margin == LEAST_MARGIN or excess * (LEAST_MARGIN + rounding) > margin + rounding:  # no margin will do
                is_stiff = shortfall(sides[0].x[nodes], sides[1].x[nodes], _WIDER_THAN_ROUNDING, threshold) > 1
                if margin == LEAST_MARGIN and not is_stiff:
                    break
                sides[0].is_stiff = sides[1].is_stiff = is_stiff
            sides[0].is_close = sides[1].is_close = bool((sides[1].x / 2 <= sides[0].x).all())
            before, margin = margin, max(margin / min(2 * excess, 1e6), LEAST_MARGIN)
            if excess < math.inf:  # the bounds move apart in proportion to the margin
                inward = (sides[1].x - sides[0].x) * (1 - (margin + rounding) / (before + rounding)) / 2
                sides[0].x += inward
                sides[1].x -= inward
    # A scheduler that is greedy for the worse bound is at least as good as that.
    chosen = scheduler_taking(graph, problem, sides[not problem.maximum].best_choices()) if choosing else None
    iterations, ends, nodes = max(max(side.sweeps) for side in sides), [side.x for side in sides], system.nodes
    del sides, systems, system  # the equations take more memory than all else
    lower, upper = (spread(nodes, x, problem.known) for x in ends)
    return Solution(lower, upper, iterations, chosen)


def _bound(sides: list[_Side], schedule: Schedule, margin: float, is_first: bool, report: Callable[..., None]) -> None:
    """Each thread takes the next job of a step, until there is none."""
    is_over, done = [False], 0

    def tick(thread: int, counts: bool, share: float) -> None:
        if is_over[0]:
            raise _Stopped
        if thread == 0:
            report(done + share * counts, len(schedule.steps))

    def run(jobs: Iterator[Job], thread: int) -> None:
        try:
            for job in jobs:
                for side in job.sides:
                    if is_first and side != job.sides[0]:
                        _copy_blocks(schedule.blocks, job.chosen, sides[LOWER].x, sides[UPPER].x)
                    sides[side].bound(schedule, job.chosen, margin, partial(tick, thread, len(job.sides) == 1))
        except _Stopped:
            return
        except BaseException:
            is_over[0] = True
            raise

    for side in () if is_first else sides:
        side.x[~np.isfinite(side.x)] = 0
        side.rows.clear()
    for jobs in schedule.steps:
        in_threads(partial(run, iter(jobs)), min(cores(), len(jobs)))
        done += 1


@kernel
def _copy_blocks(blocks: Integers, chosen: Integers, source: Vector, target: Vector) -> None:
    for block in chosen:
        for node in range(np.uint64(blocks[block]), np.uint64(blocks[block + 1])):
            target[node] = source[node]


def scheduler_taking(graph: ChoiceGraph, problem: Problem, taken: Integers) -> Indices:
    """In a merged component one state takes the best way out, and the others make for it. −1 stands for staying."""
    chosen, taken = np.full(graph.size, -1, np.int32), taken[taken >= 0]
    chosen[graph.owners[taken]] = taken
    if problem.ends and problem.ends.inner.any():
        chosen = either(chosen, graph.prob_above_0e(chosen >= 0, problem.unknown, problem.ends.inner).via)
    return np.where(problem.unknown, chosen, problem.settled())
