"""Decision processes that are made from another: with memory in their states, or with fewer or more choices."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, Answer, NotApplicable, Reward
from mc.decisions import DecisionProcess
from mc.expr import ONE, Expr, to_float
from mc.queries import Optimum, Query
from mc.space import Csr, Vector
from mc_native.memory import require_memory
from mc_numerics.choices.amounts import Firings
from mc_numerics.choices.process import SparseDecisions, graph_of
from mc_numerics.derived import entries_of

#: The reward that `Derived.paying` sets.
PAID = Reward(actions=(("#paid", ONE),))
_NOTHING = Fraction(0)


class Derived(SparseDecisions):
    """State s stands for the state `origins[s]` of `whole`, and choice c for its choice `taken[c]`.

    Such a choice has the same entries in the same order, with other targets. Where `taken` is −1, it has one entry.
    """

    #: For each choice: floats, or fractions as objects.
    _paid: NDArray[Any] | None = None

    def __init__(
        self, whole: DecisionProcess, origins: NDArray[Any], taken: NDArray[Any], starts: NDArray[Any], choices: Csr,
        initial: Any, weights: Vector | None = None, exits: Vector | None = None,
    ) -> None:  # fmt: skip
        self.whole, self.origins, self.taken = whole, origins, taken
        super().__init__(
            starts.astype(np.int64, copy=False), choices, exits, whole.deadlocks[origins], initial, weights
        )
        self.extra_roundings, self.underflow = whole.extra_roundings, whole.underflow
        self._exact: dict[int, Sequence[Mapping[int, Fraction]]] = {}

    def carried(self, values: NDArray[Any], own: Any) -> NDArray[Any]:
        """Return for each choice the value of the one that it stands for, or `own`."""
        return np.where(self.taken >= 0, values[self.taken], own)

    def carried_by_entry(self, values: Vector) -> Vector:
        """The same for the entries of the matrix. Those of its own choices get 1."""
        found, kept = np.ones(len(self.choices.data)), self.taken >= 0
        entries = entries_of(self.whole.choices.indptr, self.taken[kept])[0]
        found[np.repeat(kept, np.diff(self.choices.indptr))] = values[entries]
        return found

    def carried_rows(self, state: int, rows: Sequence[Mapping[int, Fraction]]) -> Sequence[Mapping[int, Fraction]]:
        """The same for the rows of the state's origin, in fractions."""
        found: list[Mapping[int, Fraction]] = []
        for choice in range(*self.starts[state : state + 2]):
            targets = self.choices.indices[slice(*self.choices.indptr[choice : choice + 2])].tolist()
            row = defaultdict[int, Fraction](Fraction)
            if (taken := self.taken[choice]) < 0:
                row[targets[0]] += 1
            else:
                theirs = self.whole.choices.indices[slice(*self.whole.choices.indptr[taken : taken + 2])].tolist()
                for target, origin in zip(targets, theirs, strict=True):
                    row[target] += rows[taken - self.whole.starts[self.origins[state]]][origin]
            found.append(row)
        return found

    def paying(self, amounts: NDArray[Any], roundings: int = 0) -> Self:
        """Return this process, in which each choice earns so much of the reward `PAID`."""
        other = copy(self)
        other._paid, other.extra_roundings = amounts, self.extra_roundings + roundings
        return other

    def optimum(self, analysis: Analysis, query: Query, maximum: bool, **fields: Any) -> Answer:
        """Put a query about this process to the solvers."""
        return analysis.nested(space=self).solve(Optimum(query, maximum, **fields))

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        if expr.is_constant:
            return np.full(self.size, expr.value if expr.type is bool else to_float(expr.value))
        return self.whole.evaluate(expr)[self.origins]

    def describe(self, state: int) -> str:
        return self.whole.describe(int(self.origins[state]))

    def initial_reward(self, reward: Reward) -> float:
        return 0.0 if reward is PAID else self.whole.initial_reward(reward)

    def action(self, choice: int) -> str:
        return self.whole.action(int(taken)) if (taken := self.taken[choice]) >= 0 else ""

    def action_rewards(self, reward: Reward) -> Vector:
        if reward is PAID and self._paid is not None:
            return self._paid.astype(float, copy=False)
        return self.carried(self.whole.action_rewards(reward), 0.0)

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        edges, kinds, amounts = self.whole.rewarded_firings(rewards)
        by_choice = np.full(len(self.whole.choices.indptr) - 1, len(amounts))
        by_choice[edges.sources] = kinds
        if (by_choice[edges.sources] != kinds).any():
            raise NotApplicable("a budget needs all the outcomes of a choice to earn the same here")
        nothing = [Reward().state] * len(rewards)
        return self.firings_by_choice(self.carried(by_choice, len(amounts)), [*amounts, nothing])

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        if self._paid is not None and self._paid.dtype != object:
            raise NotApplicable("its rewards are not known as fractions")
        if state not in self._exact:
            is_own = (self.taken[slice(*self.starts[state : state + 2])] < 0).all()
            rows = () if is_own else self.whole.exact_choices(int(self.origins[state]))
            self._exact[state] = self.carried_rows(state, rows)
        return self._exact[state]

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        own = slice(*self.starts[state : state + 2])
        if reward is PAID and self._paid is not None:
            return _NOTHING, list(map(Fraction, self._paid[own]))
        rate, amounts = self.whole.exact_rewards(reward, origin := int(self.origins[state]))
        return rate, [amounts[each - self.whole.starts[origin]] if each >= 0 else _NOTHING for each in self.taken[own]]


def rows_of(matrix: Csr, taken: NDArray[Any], elsewhere: Any = 0) -> Csr:
    """Return some rows of a matrix. Where `taken` is −1, the row leads to `elsewhere`: one state, or one each."""
    own = taken < 0
    lengths = np.where(own, 1, matrix.indptr[taken + 1] - matrix.indptr[taken])
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    require_memory(28 * indptr[-1], "deriving a decision process")
    entries = np.arange(indptr[-1]) + np.repeat(np.where(own, 0, matrix.indptr[taken]) - indptr[:-1], lengths)
    indices, data = matrix.indices[entries], matrix.data[entries]
    indices[indptr[:-1][own]], data[indptr[:-1][own]] = np.broadcast_to(elsewhere, len(taken))[own], 1.0
    return Csr(indptr, indices, data)


def part_of(space: DecisionProcess, states: NDArray[Any], choices: NDArray[Any], initial: Any = (0,)) -> Derived:
    """Return the process of some choices, listed in the order of their `states`, which they do not leave."""
    places, matrix = np.full(space.size, -1, np.int32), rows_of(space.choices, choices)
    places[states] = np.arange(len(states))
    starts = np.searchsorted(places[graph_of(space).owners[choices]], np.arange(len(states) + 1))
    return Derived(space, states, choices, starts, Csr(matrix.indptr, places[matrix.indices], matrix.data), initial)


def keeping(space: DecisionProcess, chosen: NDArray[Any]) -> Derived:
    """Return the process with one choice in each state. Where that is −1, the state is never left."""
    states = np.arange(space.size)
    matrix, exits = rows_of(space.choices, chosen, states), space.exits if space.continuous else None
    return Derived(
        space, states, chosen, np.arange(space.size + 1), matrix, space.initial, space.initial_weights, exits
    )
