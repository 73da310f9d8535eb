"""Robust value iteration with no bound on time.

Nature's choice is frozen, the sweeps for MDPs solve what that leaves, and nature chooses again (Hoffman and Karp 1966).
A block is proven once nature, choosing freely, would move no value outward: the true operator is monotone, and has one
fixed point, since nature cannot change the graph.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mc import Precision
from mc.progress import track
from mc.space import Indices, Vector
from mc_decisions._sweeps import BLOCK, DEPTH, DONE, PAUSED, SLOW, SWEEPS, TOTAL, Equations, settle, workspace
from mc_decisions._system import System, spread
from mc_decisions._unbounded import LEAST_MARGIN, PATIENCE, Solution, first_margin, scheduler_taking, shortfall
from mc_decisions.intervals._nature import Rows, hand_out
from mc_native.jit import WORK_PER_CALL, Integer, Integers, kernel
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.choices.problems import Problem
from mc_numerics.derived import entries_of
from mc_numerics.ellpack import TINY

_MOST_ROUNDS = 300  # of nature's choice in one block: a safety limit, as rounding can keep it changing
_MOST_FACTORISED = 40  # of those rounds, by policy iteration
_ROUNDS_WITHOUT_LOOPS = 12  # a rule of thumb: nature has mostly settled by then, unless it is caught in a tie
_ROUGH_MARGIN, _NARROWING = 1e-3, 1e-2  # rules of thumb: nature's first choices need only rough values
_BLOCK, _ROUND, _IS_FROZEN, _SWEEPS = range(4)


class _Frozen(System):
    """The equations under nature's latest choice. `rows` reads the known values past the nodes' own."""

    def __init__(
        self, space: IntervalProcess, problem: Problem, roots: Indices, nature: bool, rounding: float, may_stay: bool
    ) -> None:
        graph, self.maximum, self.cap = space.process.graph, problem.maximum, problem.cap
        allowed, numbers = self._number(graph, problem, roots, None)
        choices, counts = entries_of(graph.starts, self.states)
        owners = np.repeat(self.nodes[self.states], counts)[allowed[choices]]
        choices = choices[allowed[choices]]
        if may_stay and numbers is not None:
            members = self.states[numbers[self.states] >= 0]
            nodes, firsts = np.unique(self.nodes[members], return_index=True)
            places = np.searchsorted(owners, nodes)
            choices, owners = np.insert(choices, places, -1 - members[firsts]), np.insert(owners, places, nodes)
        self.known, which = np.unique(problem.known, return_inverse=True)
        places = np.where(self.nodes >= 0, self.nodes, self.size + which)
        self.rows = rows = Rows.of(space, choices, places, problem.rewards, nature, rounding)
        self.starts = np.searchsorted(owners, np.arange(self.size + 1)).astype(np.uint32)
        self.indptr, self.indices = rows.indptr.astype(np.uint32), np.zeros(len(rows.targets), np.uint32)
        self.data, self.constants = np.zeros(len(rows.targets)), np.zeros(len(choices))
        self.origins = choices.astype(np.int32)


class _Buffers(NamedTuple):
    base: Vector
    history: Vector
    gram: Vector
    memo: Vector
    block: Integers


def solve_robustly(
    space: IntervalProcess, problem: Problem, wanted: Indices, precision: Precision, threshold: float | None,
    nature: bool, rounding: float, stays: tuple[Vector, Vector] | None = None,
) -> Solution:  # fmt: skip
    """`stays` bounds, for each state of an end component, what staying in it for ever is worth."""
    wanted = wanted[problem.unknown[wanted]]
    if not len(wanted):
        return Solution(problem.known, problem.known, 0, problem.settled())
    system = _Frozen(space, problem, wanted, nature, rounding, stays is not None)
    x, nodes, staying = np.concatenate([np.zeros(system.size), system.known]), system.nodes[wanted], system.origins < 0
    margin = first_margin(precision)
    sweeps, is_first = 0, True
    while True:
        ends = []
        for sign in (-1, 1):
            if stays is not None:
                system.rows.rewards[staying] = stays[sign > 0][-1 - system.origins[staying]]
            sweeps = max(sweeps, _bound(system, x, sign, margin, is_first and sign < 0))
            ends.append(x[: system.size].copy())
            if (sign < 0) == problem.maximum:  # a scheduler that is greedy for the worse bound is as good as that
                taken = system.origins[system.best_rows(x)[0]]
            x[: system.size][~np.isfinite(ends[-1])] = 0
        excess = shortfall(ends[0][nodes], ends[1][nodes], precision, threshold)
        if excess <= 0.9 or excess == np.inf or margin == LEAST_MARGIN or not system.cyclic.any():
            break
        margin, is_first = max(margin / min(2 * excess, 1e6), LEAST_MARGIN), False
    lower, upper = (spread(system.nodes, each, problem.known) for each in ends)
    return Solution(lower, upper, sweeps, scheduler_taking(space.process.graph, problem, taken))


def _bound(system: _Frozen, x: Vector, sign: int, margin: float, is_rough: bool) -> int:
    """Make x a bound on the side of `sign`, and return the most sweeps that this took."""
    largest = int(np.diff(system.blocks)[system.cyclic].max(initial=0))
    buffers = _Buffers(
        np.empty(largest), np.empty((DEPTH + 2, largest)), workspace(), np.zeros(6), np.zeros(1, np.int64)
    )
    saved, slow, tries = np.zeros(4, np.int64), -1, 0
    with track("optimising against nature", len(system.cyclic)) as report:
        while True:
            patience = 0.0 if slow == saved[_BLOCK] else PATIENCE
            status = _solve(system.rows, system.equations, x, float(sign), margin, is_rough, patience, buffers, saved)
            if status == DONE:
                return int(saved[_SWEEPS])
            if status == SLOW:
                from mc_decisions._policies import improve

                slow, tries = saved[_BLOCK], tries + 1 if slow == saved[_BLOCK] else 1
                first, last = system.blocks[slow : slow + 2].tolist()
                shift = sign * (system.rows.rounding + margin)
                if tries > _MOST_FACTORISED or not improve(system, x[: system.size], first, last, shift):
                    saved[_ROUND] = _MOST_ROUNDS
                saved[_IS_FROZEN] = 0
            report(saved[_BLOCK])


@kernel
def _freeze(rows: Rows, equations: Equations, x: Vector, node: int, sign: float, rounds: Integer) -> float:
    """Write a node's equations, less their self-loops, for nature's best reply to x. Return a bound on its value.

    A loop that is left out adds no margin. Where it ties with another target, nature then changes its mind for ever.
    So after some `rounds`, the rows that have intervals keep their loops.
    """
    starts, _, indices, data, constants, _, _, maximum, cap = equations
    one, size, best = np.uint64(1), np.uint32(len(starts) - 1), 0.0 if maximum else np.inf
    for row in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
        first, last, loops = np.uint64(rows.indptr[row]), np.uint64(rows.indptr[row + one]), False
        leaves = False
        for k in range(first, last):
            loops, leaves = loops | (rows.targets[k] == node), leaves | (rows.targets[k] != node)
        loops &= not (rounds >= _ROUNDS_WITHOUT_LOOPS and leaves and rows.slack[row] >= 0)
        constant = rows.rewards[row] + sign * hand_out(rows, np.int64(row), x, x[node] if loops else 0.0)
        value, leaving = 0.0, 0.0
        for k in range(first, last):
            target, share = rows.targets[k], rows.picked[k] * (rows.targets[k] != node or not loops)
            leaving += share
            indices[k], data[k] = target if target < size else node, share if target < size else 0.0
            value += data[k] * x[indices[k]]
            constant += 0.0 if target < size else share * x[target]
        if loops and leaving == 0:
            constant = 0.0 if maximum else np.inf
        elif loops:
            constant, value = constant / leaving, value / leaving
            for k in range(first, last):
                data[k] /= leaving
        constants[row] = constant
        best = max(best, value + constant) if maximum else min(best, value + constant)
    best *= 1 + sign * rows.rounding
    return min(best + TINY, cap) if sign > 0 else min(best, 1e300) if best > TINY else 0.0


@kernel
def _settle_alone(rows: Rows, equations: Equations, x: Vector, node: int, sign: float) -> None:
    """Bound a node on no cycle but its self-loop, whose place in nature's order depends on the value itself."""
    loops = False
    for k in range(rows.indptr[equations.starts[node]], rows.indptr[equations.starts[node + 1]]):
        loops |= rows.targets[k] == node
    for turn in range(_MOST_ROUNDS):
        value = _freeze(rows, equations, x, node, sign, np.int64(0))
        if loops and 0 <= sign * (x[node] - value) <= 8 * rows.rounding * value * (1 + turn):
            return
        x[node] = min(value * (1 + sign * rows.rounding * loops * (1 + turn)), equations.cap)
        if not loops or value == np.inf:
            return
    x[node] = equations.cap if sign > 0 else 0.0


@kernel
def _solve(
    rows: Rows, equations: Equations, x: Vector, sign: float, margin: float, is_rough: bool, patience: float,
    buffers: _Buffers, saved: Integers,
) -> int:  # fmt: skip
    """Bound the blocks in turn, from where `saved` says."""
    base, history, gram, memo, chosen = buffers
    work, start = 0, saved[_BLOCK]
    while saved[_BLOCK] < len(equations.cyclic):
        block = saved[_BLOCK]
        if work > WORK_PER_CALL or (block > start and not patience):
            return PAUSED
        first, last = equations.blocks[block], equations.blocks[block + 1]
        entries = rows.indptr[equations.starts[last]] - rows.indptr[equations.starts[first]]
        work += 8 * entries
        rough = _ROUGH_MARGIN * _NARROWING ** float(saved[_ROUND]) if is_rough and patience else 0.0
        is_done = not equations.cyclic[block] or saved[_ROUND] >= _MOST_ROUNDS
        for node in range(first, last if is_done else first):
            if equations.cyclic[block]:
                x[node] = equations.cap if sign > 0 else 0.0
            else:
                _settle_alone(rows, equations, x, node, sign)
        if not is_done and not saved[_IS_FROZEN]:
            is_done = saved[_ROUND] > 0 and rough <= _NARROWING * margin
            for node in range(first, last):
                value = _freeze(rows, equations, x, node, sign, saved[_ROUND])
                is_done &= x[node] == value or sign * (x[node] - value) >= 0
            saved[_IS_FROZEN] = 1
            for field in range(len(memo)):
                memo[field] = 0
        if is_done:
            saved[_BLOCK], saved[_ROUND], saved[_IS_FROZEN] = block + 1, 0, 0
            continue
        chosen[0], errors, shift = block, sign * rows.rounding, sign * max(margin, rough)
        status = settle(equations, chosen, x, errors, shift, patience, np.inf, base, history, gram, memo)
        work += int(max(memo[SWEEPS], memo[TOTAL])) * entries
        saved[_ROUND] += memo[BLOCK] > 0 or status == SLOW
        if status == SLOW:
            return SLOW
        if memo[BLOCK] > 0:
            saved[_IS_FROZEN], saved[_SWEEPS] = 0, max(saved[_SWEEPS], int(memo[TOTAL]))
    return DONE
