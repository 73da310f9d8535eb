"""Decision processes whose matrix is stored, and what a scheduler makes of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.decisions import DecisionProcess, EndComponents
from mc.errors import LimitError, NotApplicable
from mc.expr import Expr
from mc.model import Reward
from mc.space import Csr, Edges, Mask, StateSpace, Vector
from mc_numerics.allowances import Rounded
from mc_numerics.choices.amounts import Firings, nearby
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.derived import Bare, chain_arrays, entries_of, summed
from mc_numerics.sparse import SparseChain

_MOST_CHOICES = 2**31 - 1  # they are numbered in 32 bits


class SparseDecisions(Rounded, DecisionProcess):
    """The numerical side of a stored decision process. Subclasses say what its states and choices mean."""

    def __init__(
        self, starts: NDArray[np.int64], choices: Csr, exits: Vector | None, deadlocks: Mask, initial: Any,
        weights: Vector | None,
    ) -> None:  # fmt: skip
        """`exits` is None for an MDP."""
        if starts[-1] > _MOST_CHOICES:
            raise LimitError(f"there are more choices than the limit of {_MOST_CHOICES:,}")
        self.starts, self.choices, self.deadlocks = starts, choices, deadlocks
        self.size, self.transitions, self.continuous = len(starts) - 1, len(choices.data), exits is not None
        self.kind = "Markov automaton" if self.continuous else "MDP"
        self.exits = np.broadcast_to(1.0, self.size) if exits is None else exits
        self.loops = np.broadcast_to(0.0, self.size)
        self.matrix = Csr(choices.indptr[starts], choices.indices, choices.data)
        self.initial = np.asarray(initial, np.int32)
        self.initial_weights = np.ones(1) if len(self.initial) == 1 else weights
        self.graph = ChoiceGraph(starts, choices)

    def predecessors(self, states: Mask) -> Mask:
        return np.logical_or.reduceat(states[self.matrix.indices], self.matrix.indptr[:-1])

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        return self.graph.prob_above_0e(goal, through).states

    def end_components(self, states: Mask, choices: Mask | None = None) -> EndComponents:
        return self.graph.end_components(states, choices)

    def jump(self, source: int, target: int) -> tuple[str, float | None]:
        for choice in range(*self.starts[source : source + 2]):
            row = slice(*self.choices.indptr[choice : choice + 2])
            if probability := float(self.choices.data[row][self.choices.indices[row] == target].sum()):
                return self.action(choice), probability * (float(self.exits[source]) or 1.0)
        return "", None

    def firings_by_choice(self, kinds: NDArray[Any], amounts: Sequence[Sequence[Expr]]) -> Firings:
        """Return the `rewarded_firings`, if all the outcomes of a choice are of one kind."""
        choices = np.repeat(np.arange(self.graph.count, dtype=np.int32), np.diff(self.choices.indptr))
        return Firings(Edges(choices, self.choices.indices, self.choices.data), kinds[choices], amounts)

    def induced(self, chosen: NDArray[Any] | None) -> StateSpace:
        mixture = Mixture(self, chosen)
        return _InducedAutomaton(mixture) if self.continuous else InducedChain(mixture)

    def facts(self) -> Mapping[str, str]:
        facts = {"choices": f"{self.starts[-1]:,}"}
        facts["states with several choices"] = f"{np.count_nonzero(np.diff(self.starts) > 1):,}"
        return facts | ({"states where time passes": f"{np.count_nonzero(self.exits):,}"} if self.continuous else {})


class BareDecisions(Bare, SparseDecisions):
    def action(self, choice: int) -> str:
        return ""

    def action_rewards(self, reward: Reward) -> Vector:
        raise NotApplicable("these choices have no rewards")


def graph_of(space: DecisionProcess) -> ChoiceGraph:
    return space.graph if isinstance(space, SparseDecisions) else ChoiceGraph(space.starts, space.choices)


class Mixture:
    """The choices that a memoryless scheduler takes: one that is `chosen` in each state, or else all.

    Those of a state are taken in proportion to their `weights`, which by default are equal.
    """

    def __init__(self, space: SparseDecisions, chosen: NDArray[Any] | None, weights: Vector | None = None) -> None:
        self.space, self.chosen = space, chosen
        self._taken = np.arange(space.starts[-1]) if chosen is None else np.asarray(chosen, np.int64)
        self._states = states = space.graph.owners[self._taken]
        self._weights = np.ones(len(states)) if weights is None else weights
        self.shares = self._weights / np.bincount(states, self._weights)[states]
        entries, lengths = entries_of(space.choices.indptr, self._taken)
        values = space.choices.data[entries] * np.repeat(self.shares, lengths)
        self.edges = Edges(np.repeat(states, lengths), space.choices.indices[entries], values)
        most = int(np.bincount(states).max())
        # Weights that are given were rounded themselves, and so is their sum.
        self.roundings = (
            2 * space.extra_roundings + int(lengths.max()) + (most + 2 if weights is None else 2 * most + 20)
        )

    def action_rewards(self, reward: Reward) -> Vector:
        amounts = self.space.action_rewards(reward)[self._taken] * self.shares
        return np.bincount(self._states, amounts, self.space.size).astype(float)

    def _with_shares(self, state: int, by_choice: Sequence[Any]) -> list[tuple[Fraction, Any]]:
        first, stop = self.space.starts[state : state + 2]
        if self.chosen is not None:
            return [(Fraction(1), by_choice[self.chosen[state] - first])]
        weights = list(map(nearby, self._weights[first:stop].tolist()))
        return [(weight / sum(weights), each) for weight, each in zip(weights, by_choice, strict=True)]

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        mean = defaultdict[int, Fraction](Fraction)
        for share, row in self._with_shares(state, self.space.exact_choices(state)):
            for target, value in row.items():
                mean[target] += share * value
        return mean

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Fraction]:
        own, amounts = self.space.exact_rewards(reward, state)
        return own, sum((share * amount for share, amount in self._with_shares(state, amounts)), Fraction(0))


class SameStates(Rounded):
    """A state space with the states of `process`."""

    process: SparseDecisions

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self.process.evaluate(expr)

    def describe(self, state: int) -> str:
        return self.process.describe(state)

    def order(self) -> NDArray[Any]:
        return self.process.order()

    def first(self, states: Mask) -> int:
        return self.process.first(states)


class InducedChain(SameStates, SparseChain):
    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self.process, space = mixture, mixture.space, mixture.space
        arrays = chain_arrays(mixture.edges, space.size)
        SparseChain.__init__(self, *arrays, space.initial, space.initial_weights, continuous=False)
        self.deadlocks, self.underflow = space.deadlocks, space.underflow
        self.allow_for(mixture.roundings)

    def reward_rates(self, reward: Reward) -> Vector:
        return self.evaluate(reward.state) + self._mixture.action_rewards(reward)

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        return self._mixture.exact_row(state)

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        return sum(self._mixture.exact_rewards(reward, state), Fraction(0))


class _InducedAutomaton(SameStates, SparseDecisions):
    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self.process, space = mixture, mixture.space, mixture.space
        rows = summed(*mixture.edges, (space.size, space.size))
        starts = np.arange(space.size + 1)
        SparseDecisions.__init__(self, starts, rows, space.exits, space.deadlocks, space.initial, space.initial_weights)
        self.extra_roundings, self.underflow = mixture.roundings, space.underflow

    def action(self, choice: int) -> str:
        chosen = self._mixture.chosen
        return "" if chosen is None else self.process.action(chosen[choice])

    def action_rewards(self, reward: Reward) -> Vector:
        return self._mixture.action_rewards(reward)

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        return [self._mixture.exact_row(state)]

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        own, amount = self._mixture.exact_rewards(reward, state)
        return own, [amount]
