"""The chain, or the decision process, of a model that is given as arrays."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.expr import Expr, Value, constant
from mc.model import Reward
from mc.space import Edges, Vector
from mc.tabular import TabularModel
from mc_compiler.evaluation import Evaluator
from mc_compiler.limits import too_many_states
from mc_compiler.packing import Layout
from mc_explore.listed import ListedProcess
from mc_numerics.allowances import Rounded
from mc_numerics.choices.amounts import Column, Firings, as_written
from mc_numerics.choices.tabular import TabularDecisions
from mc_numerics.derived import chain_arrays
from mc_numerics.sparse import SparseChain


class _TabularStates(Rounded):
    def _take(self, table: TabularModel, max_states: int | None) -> Vector | None:
        """Return the initial distribution, if there is one."""
        if max_states and table.size > max_states:
            raise too_many_states(max_states)
        self._table, self._layout = table, Layout(list(table.columns))
        self._states = self._layout.pack(np.column_stack(list(table.columns.values())))
        return None if table.weights is None else table.weights / table.weights.sum()

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        if expr in self._table.vectors:
            return self._table.vectors[expr]
        return Evaluator(self._layout, expr, str)(self._states)

    def describe(self, state: int) -> str:
        return self._table.describe(state)


class TabularChain(_TabularStates, SparseChain):
    def __init__(self, model: TabularModel, max_states: int | None) -> None:
        weights, size = self._take(model, max_states), model.size
        sources, targets, values = model.edges
        if not model.continuous:
            values = values / np.bincount(sources, values, size)[sources]
        arrays = chain_arrays(Edges(sources, targets, values), size)
        super().__init__(*arrays, model.initial, weights, continuous=model.continuous)

    def reward_rates(self, reward: Reward) -> Vector:
        return sum((self.evaluate(amount) for _, amount in reward.actions), self.evaluate(reward.state))

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        """A float stands for the shortest decimal that gives it, which is what a file or a user wrote."""
        sources, targets, values = self._table.edges
        row: defaultdict[int, Fraction] = defaultdict(Fraction)
        for target, value in zip(targets[sources == state].tolist(), values[sources == state].tolist(), strict=True):
            row[target] += Fraction(repr(value))
        if self.continuous:
            return row
        return {target: value / sum(row.values()) for target, value in row.items()} or {state: Fraction(1)}

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        return Fraction(repr(float(self.reward_rates(reward)[state])))


class TabularProcess(_TabularStates, ListedProcess):
    def __init__(self, model: TabularDecisions, max_states: int | None) -> None:
        self._model, weights = model, self._take(model.states, max_states)
        super().__init__(self._table.size, model.choices, model.edges, self._table.initial, weights)

    def valuations(self) -> Mapping[str, NDArray[Any]]:
        return {name: self._table.columns[expr.value] for name, expr in self._table.names.items()}

    def action_rewards(self, reward: Reward) -> Vector:
        amounts = (self._model.amounts[amount] for _, amount in reward.actions)
        return self._of_listed(sum(amounts, np.zeros(len(self._listed.states))))

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        if self.continuous:  # a race is one choice of several actions
            return Firings(*super().rewarded_firings(rewards))
        found = Column([()], np.zeros(self.graph.count, np.int64))
        for reward in rewards:
            found = found.combined(Column.of(self.action_rewards(reward)), lambda a, b: (*a, constant(_unaveraged(b))))
        return self.firings_by_choice(found.indices, found.values)

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        amounts = self.action_rewards(reward)[self.starts[state] : self.starts[state + 1]]
        return Fraction(repr(float(self.evaluate(reward.state)[state]))), [Fraction(repr(a)) for a in amounts.tolist()]


def _unaveraged(mean: float) -> Value:
    """A reader keeps the mean over a choice's transitions, which is some roundings away from what each earns."""
    short = float(f"{mean:.12g}")
    return as_written(short if abs(short - mean) <= 4 * math.ulp(mean) else mean)
