"""What the explicit chains of a guarded model share: their states are valuations, packed into words."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.expr import Expr, Variable, any_of
from mc.guarded import Caution, GuardedModel
from mc.model import Reward
from mc.progress import warn
from mc.space import Edges, Mask, Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore import transitions
from mc_explore.rewards import action_rates
from mc_explore.traces import action_towards
from mc_guarded.interpreter import unsorted
from mc_numerics.allowances import Rounded
from mc_numerics.choices.amounts import Firings
from mc_numerics.sparse import SparseChain

_SAMPLE = 4000  # states, enough to rank the variables by how many values they take


class PackedStates(Rounded):
    """`states` holds each state's valuation, packed by `layout`."""

    model: GuardedModel
    layout: Layout
    states: Packed
    successors: Successors
    #: No state has more successors.
    capacity: int
    #: Where `only` some states were explored: how many. They come first, and those that they lead to have no moves.
    explored: int

    def valuation(self, state: int) -> tuple[int, ...]:
        return self.layout.unpack(self.states[state])

    @cached_property
    def _numbers(self) -> dict[tuple[int, ...], int]:
        return {self.valuation(state): state for state in range(self.size)}

    def describe(self, state: int) -> str:
        return self.model.describe(self.valuation(state))

    def unfolded(self, path: Sequence[int]) -> Sequence[tuple[str, str]] | None:
        is_folded = any(action.sorts for action in self.model.actions)
        firings = unsorted(self.model, list(map(self.valuation, path))) if is_folded else None
        return [(each.action, self.model.describe(each.target)) for each in firings] if firings else None

    def order(self) -> NDArray[Any]:
        columns = [self.layout.column(self.states, variable) for variable in reversed(self.model.variables)]
        return np.lexsort(columns) if columns else super().order()

    def first(self, states: Mask) -> int:
        candidates = np.flatnonzero(states)
        for variable in self.model.variables:
            values = self.layout.column(self.states[candidates], variable)
            candidates = candidates[values == values.min()]
        return int(candidates[0])

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return Evaluator(self.layout, expr, self.model.describe)(self.states)

    def evaluate_in(self, expr: Expr, states: NDArray[Any]) -> NDArray[Any]:
        return Evaluator(self.layout, expr, self.model.describe)(self.states[states])

    def warn_of_cautions(self) -> None:
        for caution, state in self._cautions_met().items():
            warn(f"{caution.message}, as in state {state}", caution.place)

    def _cautions_met(self) -> dict[Caution, str]:
        return cautions_met(self.model, self.layout, self.states)


class PackedRewards(PackedStates):
    def action_rates(self, reward: Reward) -> Vector:
        """Return the reward of each state through its actions, per unit of time or per step."""
        return action_rates(self.model, self.successors, self.capacity, self.states, reward)

    def reward_rates(self, reward: Reward) -> Vector:
        rates = self.evaluate(reward.state).astype(float, copy=False)
        if reward.actions:
            rates += self.action_rates(reward)
        return self.finite(rates)


class PackedChain(PackedRewards, SparseChain):
    def regular_orders(self) -> Iterator[NDArray[Any]]:
        """By valuation. At first the variable with the most values changes fastest, which makes the longest runs.

        The one with the next most changes slowest, so that successors are near, and threads seldom read each other's.
        """
        sample = self.states[:: self.size // _SAMPLE + 1]
        ranked = sorted(self.model.variables, key=lambda each: len(set(self.layout.column(sample, each).tolist())))
        yield self._sorted_by(ranked[-2:-1] + ranked[:-2] + ranked[-1:])
        yield self._sorted_by(self.model.variables)  # one with many values may steer all the rest

    def _sorted_by(self, variables: Sequence[Variable]) -> NDArray[Any]:
        keys, room = np.zeros(self.size, np.uint64), 64
        for variable in variables:
            values = self.layout.column(self.states, variable)
            values -= values.min()
            if (room := room - (bits := int(values.max()).bit_length())) < 0:
                return np.lexsort(self.states.T)
            keys <<= np.uint64(bits)
            keys |= values.view(np.uint64)
        return np.argsort(keys)

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        from mc_explore.outcomes import of_chain

        return of_chain(self.model, self.states, rewards)

    def transitions_of(self, actions: Collection[str]) -> Edges:
        sources, targets, weights = transitions.of_named(self.model, self.states, actions)
        return Edges(sources, targets, weights if self.continuous else weights / self.total_weights[sources])

    @cached_property
    def total_weights(self) -> Vector:
        """What each state's weights add up to, before discrete time divides them by it."""
        timed = [action for action in self.model.actions if not action.priority]
        sources, _, weights = transitions.of_timed(self.model, self.states, timed)
        return np.bincount(sources, weights, self.size).astype(float)

    def jump(self, source: int, target: int) -> tuple[str, float | None]:
        _, rate = super().jump(source, target)
        return action_towards(self.model, self.valuation(source), self.valuation(target)), rate

    @cached_property
    def count(self) -> int:
        hidden = self.model.auxiliary
        return len(np.unique(self.layout.keys(self.states, without=hidden))) if hidden else self.size

    def marking_numbers(self) -> NDArray[Any] | None:
        if self.count == self.size:
            return None
        return np.unique(self.layout.keys(self.states, without=self.model.auxiliary), return_inverse=True)[1]

    def facts(self) -> Mapping[str, str]:
        return {} if self.count == self.size else {"states with phases": f"{self.size:,}"}


def cautions_met(model: GuardedModel, layout: Layout, states: Packed) -> dict[Caution, str]:
    """Return the model's cautions that hold in some of the states, each with the first such state."""
    met = {}
    if model.cautions:
        suspects = states[Evaluator(layout, any_of(c.condition for c in model.cautions), model.describe)(states)]
        for caution in model.cautions if len(suspects) else ():
            if (holds := Evaluator(layout, caution.condition, model.describe)(suspects)).any():
                met[caution] = model.describe(layout.unpack(suspects[holds.argmax()]))
    return met
