"""A question on a POMDP, as a probability of reaching good states or a reward until then."""

from __future__ import annotations

from collections import defaultdict
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, LimitError, NotApplicable, Precision, Reward
from mc.queries import Cumulative, Optimum, Query, Reach, ReachReward, Until
from mc.space import Csr, Mask, Vector
from mc_beliefs._building import TimedObserved
from mc_delays.clocks.digital import ticks_of
from mc_delays.clocks.question import Question
from mc_numerics.allowances import reward_roundings
from mc_numerics.choices.derived import PAID
from mc_numerics.choices.memory import Controller, Unfolded
from mc_numerics.choices.observed import ObservedProcess
from mc_numerics.choices.problems import rewards_of
from mc_numerics.choices.process import BareDecisions, SparseDecisions
from mc_numerics.derived import entries_of
from mc_numerics.numbering import Numbering

_MOST_SUPPORTS, _MOST_PAIRS = 30_000, 3_000_000  # limits on time, for the sets of possible states


class Plain(BareDecisions):
    """An MDP of arrays, with one reward. Its rows may repeat a target."""

    def __init__(self, starts: NDArray[Any], choices: Csr, rewards: Vector | None, root: int, roundings: int) -> None:
        super().__init__(starts.astype(np.int64), choices, None, np.zeros(len(starts) - 1, bool), [root], None)
        self.rewards, self.extra_roundings = rewards, roundings

    def solve(self, analysis: Analysis, good: Mask, maximum: bool, precision: Precision, **fields: Any) -> Any:
        anywhere = np.ones(self.size, bool)
        query = Reach(anywhere, good) if self.rewards is None else ReachReward(PAID, good)
        return analysis.nested(space=self).solve(
            Optimum(query, maximum, precision=precision, **{"where": anywhere, **fields})
        )

    def action_rewards(self, reward: Reward) -> Vector:
        assert self.rewards is not None
        return self.rewards


@dataclass(frozen=True, eq=False)
class Problem:
    """A path ends in a `good` or a `bad` state. A bad one counts as probability 0, or as an infinite reward."""

    process: SparseDecisions
    observations: NDArray[Any]
    actions: NDArray[Any]
    good: Mask
    bad: Mask
    rewards: Vector | None
    maximum: bool
    roundings: int
    #: The unfoldings that lead from the model to `process`.
    layers: tuple[Unfolded, ...] = ()

    @cached_property
    def menu(self) -> NDArray[Any]:
        """The choices of each state, in the order of their actions."""
        return np.lexsort([self.actions, self.process.graph.owners])

    @cached_property
    def classes(self) -> NDArray[Any]:
        """A number for each choice, which is the same for those of one action under one observation."""
        keys = self.observations[self.process.graph.owners] * (int(self.actions.max()) + 1) + self.actions
        return np.unique(keys, return_inverse=True)[1]

    @property
    def root(self) -> int:
        return int(self.process.initial[0])

    def through(self, layer: Unfolded) -> Problem:
        """The scheduler sees the memory too."""
        seen = np.unique(
            layer.memory * (self.observations.max() + 1) + self.observations[layer.origins], return_inverse=True
        )[1]
        rewards = None if self.rewards is None else self.rewards[layer.taken]
        ends = self.good[layer.origins], self.bad[layer.origins]
        return Problem(
            layer, seen, self.actions[layer.taken], *ends, rewards, self.maximum, self.roundings, (*self.layers, layer)
        )

    def plain(self, shares: Vector | None = None) -> Plain:
        """Return the MDP in which all is seen and no bad state is left; or with `shares` of the choices, a chain."""
        graph, matrix = self.process.graph, self.process.choices
        taken = np.arange(graph.count) if shares is None else np.flatnonzero(shares)
        entries, lengths = entries_of(matrix.indptr, taken)
        owners, indptr = graph.owners[taken], np.concatenate([[0], np.cumsum(lengths)])
        sources = np.repeat(owners, lengths)
        targets = np.where(self.bad[sources], sources, matrix.indices[entries])
        if shares is None:
            return Plain(graph.starts, Csr(indptr, targets, matrix.data), self.rewards, self.root, self.roundings)
        rows = Csr(
            indptr[np.searchsorted(owners, np.arange(graph.size + 1))],
            targets,
            matrix.data[entries] * np.repeat(shares[taken], lengths),
        )
        rewards: Any = None if self.rewards is None else np.bincount(owners, (self.rewards * shares)[taken], graph.size)
        return Plain(
            np.arange(graph.size + 1), rows, rewards, self.root, self.roundings + 2 * int(np.diff(graph.starts).max())
        )

    def lifted(self, table: Controller) -> Controller:
        """Return a scheduler of `process` as one of the model."""
        for layer in reversed(self.layers):
            count, number = int(layer.following.max()) + 1, Numbering()
            number(np.zeros(1, np.int64))
            memory, following = (
                table.memory * count + layer.memory[table.states],
                table.following * count + layer.following[table.choices],
            )
            table = Controller(
                number(memory), layer.origins[table.states], layer.taken[table.choices], table.shares, number(following)
            )
        return table

    def safe_choices(self) -> tuple[Mask, Mask]:
        """Return the actions that, taken at random, almost surely come to a good state; and where none do."""
        graph, allowed, is_open = self.process.graph, np.ones(self.process.graph.count, bool), ~self.good
        while True:
            hopeful = graph.prob_above_0e(self.good, ~self.bad, allowed).states
            lost = np.isin(self.observations, self.observations[~hopeful & ~self.bad]) & is_open | self.bad
            risky = graph.of(is_open & ~self.bad) & ~graph.staying(~lost)
            if ((kept := allowed & ~np.isin(self.classes, self.classes[risky])) == allowed).all():
                return allowed, lost
            allowed = kept


class Asked(NamedTuple):
    problem: Problem
    complement: bool


def problem_of(query: Optimum, analysis: Analysis, space: ObservedProcess, root: int) -> Asked:
    process, inner = copy(space.process), query.of
    process.initial, process.initial_weights = np.array([root], np.int32), np.ones(1)
    ticks, last, reward = np.ones(process.graph.count, bool), None, inner.operands().get("values")
    if isinstance(space, TimedObserved):
        space.require_whole_units_to_show_all()
        question, ticks = Question.of(query), ticks_of(space.process)
        last = None if question.deadline is None else question.last_tick(space.digital.unit)
        reward = question.reward and space.digital.reward(question.reward)
    elif isinstance(inner, Cumulative) or (isinstance(inner, Until) and not inner.start):
        last = int(inner.horizon)
    elif not isinstance(inner, Reach | ReachReward):
        raise NotApplicable(
            "under partial observation, ask P of F, U or G, with an upper bound or none; or R of F or C<=k"
        )
    hold, good = (_states(inner, name, analysis) for name in ("hold", "goal"))
    complement, rewards, roundings = (
        isinstance(inner, Reach | Until) and inner.complement,
        None,
        process.extra_roundings,
    )
    if reward:
        rewards = rewards_of(reward, analysis.nested(space=process), process.graph)[0]
        roundings += reward_roundings(reward) + len(reward.actions)
    maximum = query.maximum != complement
    if maximum == bool(reward) and (stops := process.graph.end_components(hold & ~good, ~ticks).number >= 0).any():
        state = space.describe(int(stops.argmax()))
        raise NotApplicable(
            f"from state {state}, commands can go on for ever in no time, which would spoil this optimum"
        )
    problem = Problem(process, space.observations, space.actions, good, ~hold & ~good, rewards, maximum, roundings)
    if last is not None:
        problem = _with_deadline(problem, ticks, last, analysis.max_states)
    if not reward:  # where no scheduler makes a difference, a path may as well end
        graph, good, is_open = problem.process.graph, problem.good, ~problem.bad
        unsure = graph.prob_above_0e(~graph.prob_above_0a(good, is_open), ~good).states
        problem = replace(problem, good=~unsure, bad=~graph.prob_above_0e(good, is_open).states)
    return Asked(problem, complement)


def _states(query: Query, name: str, analysis: Analysis) -> Mask:
    given = query.operands().get(name)
    return np.full(analysis.space.size, name == "hold") if given is None else analysis.mask(given)


def _with_deadline(problem: Problem, ticks: Mask, last: int, max_states: int | None) -> Problem:
    def moves(memory: NDArray[Any], states: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        choices, counts = entries_of(problem.process.starts, states)
        return counts, choices, np.minimum(np.repeat(memory, counts) + ticks[choices], last + 1)

    timed = problem.through(layer := Unfolded(problem.process, moves, max_states))
    if problem.rewards is not None:
        return replace(timed, good=layer.memory >= last)
    return replace(timed, good=timed.good & (layer.memory <= last), bad=timed.bad | (layer.memory > last))


def with_supports(problem: Problem) -> Problem:
    """Let the scheduler see which states are possible. Those from which it cannot be sure of the goal become bad.

    The problem stays as it is if there are too many such sets.
    """
    process, is_open, seen = problem.process, (~problem.good).tolist(), problem.observations.tolist()
    starts, indptr, indices, menu = (
        each.tolist() for each in (process.starts, process.choices.indptr, process.choices.indices, problem.menu)
    )
    ranks = np.empty(len(menu), np.int64)
    ranks[problem.menu] = np.arange(len(menu)) - process.starts[process.graph.owners]
    numbers, sets = {frozenset([problem.root]): 0}, [{seen[problem.root]: [problem.root]}]
    following: dict[tuple[int, int], list[int]] = {}

    def number(states: frozenset[int]) -> int:
        if numbers.setdefault(states, len(sets)) == len(sets):
            sets.append(parts := defaultdict[Any, list[int]](list))
            for state in states:
                parts[seen[state]].append(state)
        if len(sets) > _MOST_SUPPORTS:
            raise LimitError("there are too many sets of possible states")
        return numbers[states]

    def after(memory: int, state: int) -> list[int]:
        if (key := (memory, seen[state])) not in following:
            menus = [menu[starts[each] : starts[each + 1]] for each in sets[memory].get(seen[state], ())]
            rows = ([each[rank] for each in menus] for rank in range(starts[state + 1] - starts[state]))
            following[key] = [
                number(frozenset(t for c in own for t in indices[indptr[c] : indptr[c + 1]] if is_open[t]))
                for own in rows
            ]
        return following[key]

    def moves(memory: NDArray[Any], states: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        choices, counts = entries_of(process.starts, states)
        listed = np.array([each for own in map(after, memory.tolist(), states.tolist()) for each in own], np.int64)
        return counts, choices, listed[np.repeat(np.cumsum(counts) - counts, counts) + ranks[choices]]

    try:
        wider = problem.through(Unfolded(process, moves, _MOST_PAIRS))
    except LimitError:
        return problem
    return replace(wider, bad=wider.safe_choices()[1])
