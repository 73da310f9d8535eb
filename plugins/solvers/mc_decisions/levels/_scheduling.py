"""What is spent becomes part of the state. A memoryless scheduler is then optimal, and that part is its memory."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, Answer, NotApplicable, Task
from mc.queries import Budget, Budgeted, Cumulative, Instant, Optimum, Query, Reach, ReachReward, Until
from mc_decisions.levels._grid import Grid
from mc_numerics.choices.costs import costs_of
from mc_numerics.choices.derived import PAID
from mc_numerics.choices.memory import Unfolded
from mc_numerics.choices.problems import process_of, rewards_of
from mc_numerics.choices.process import graph_of
from mc_numerics.derived import entries_of


def solve(task: Task) -> Answer:
    """The answer has the scheduler alone: the solvers that keep no levels bound the value."""
    query, analysis = task.query, task.analysis
    assert isinstance(query, Optimum)
    if process_of(analysis).continuous:
        raise NotApplicable("in a Markov automaton, a scheduler is written for properties with no bound")
    inner = query.of
    if isinstance(inner, Until):
        window = Budget(None, Fraction(inner.start), None if inner.end == math.inf else Fraction(inner.end))
        inner = Budgeted(inner.hold, inner.goal, (window,), inner.complement)
    assert isinstance(inner, Budgeted | Instant | Cumulative)
    process, asked = _within_budgets(inner, analysis) if isinstance(inner, Budgeted) else _for_steps(inner, analysis)
    answer = process.optimum(analysis, asked, query.maximum, precision=query.precision, scheduler=True)
    nothing = np.zeros(analysis.space.size)
    controller = process.controller(answer.scheduler).reachable(process.whole)
    return replace(answer, lower=nothing, upper=nothing, value=None, scheduler=controller)


def _for_steps(query: Instant | Cumulative, analysis: Analysis) -> tuple[Unfolded, Query]:
    space, last = process_of(analysis), int(query.time) + isinstance(query, Instant)

    def moves(memory: NDArray[Any], states: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        choices, counts = entries_of(space.starts, states)
        return counts, choices, np.repeat(np.minimum(memory + 1, last), counts)

    process, rewards = (
        Unfolded(space, moves, analysis.max_states),
        rewards_of(query.values, analysis, graph_of(space), signed=True)[0],
    )
    counting = process.graph.of(process.memory == last - 1 if isinstance(query, Instant) else process.memory < last)
    amounts = (rewards - min(rewards.min(), 0))[process.taken] * counting  # every path has as many steps
    return process.paying(amounts), ReachReward(PAID, process.memory == last)


def _within_budgets(query: Budgeted, analysis: Analysis) -> tuple[Unfolded, Query]:
    """The memory is the level. One past the last says that the matter is settled."""
    space, costs = process_of(analysis), costs_of(analysis, [budget.reward for budget in query.budgets])
    grid, firsts = Grid(query.budgets, costs), costs.graph.choices.indptr[:-1]
    if (np.repeat(costs.kinds[firsts], np.diff(costs.graph.choices.indptr)) != costs.kinds).any():
        raise NotApplicable("a scheduler for a budget needs all the outcomes of a choice to earn the same")
    if grid.count * space.size >= 2**62:
        raise NotApplicable("the budgets have too many levels for a scheduler to remember")
    hold, goal, over = analysis.mask(query.hold), analysis.mask(query.goal), max(grid.count, 0)
    amounts, strides, tops = np.array(grid.amounts)[costs.kinds[firsts]], np.array(grid.strides), np.array(grid.tops)

    def spent(memory: NDArray[Any]) -> NDArray[Any]:
        return memory[:, None] // np.maximum(strides, 1) % np.maximum(tops + 1, 1)

    def is_won(memory: NDArray[Any], states: NDArray[Any]) -> NDArray[Any]:
        return goal[states] & (memory < over) & (spent(memory) >= grid.lows).all(axis=1) & (not grid.is_empty)

    def moves(memory: NDArray[Any], states: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        choices, counts = entries_of(space.starts, states)
        sums = np.repeat(spent(memory), counts, axis=0) + amounts[choices]
        is_over = np.repeat((memory == over) | is_won(memory, states) | ~hold[states], counts)
        is_over |= ((sums > tops) & grid.capped).any(axis=1)
        return counts, choices, np.where(is_over, over, np.minimum(sums, tops) @ strides)

    process = Unfolded(space, moves, analysis.max_states)
    return process, Reach(process.memory < over, is_won(process.memory, process.origins), query.complement)
