"""The explicit chain of a guarded model."""

from __future__ import annotations

import numpy as np

from mc.guarded import GuardedModel
from mc.model import Model
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore.exactly import KnownExactly
from mc_explore.packed import PackedChain
from mc_explore.search import Search
from mc_explore.traces import STEPS_SHOWN, Way, actions_along, path_to
from mc_numerics.sparse import SparseChain

_LONG_ROWS = 64  # entries in a mean row, past which hashing finds a column faster than looking along the row


def explore(
    model: GuardedModel, max_states: int | None, *, quiet: bool = False, only: Packed | None = None
) -> PackedChain:
    """Return the chain of the tangible states. Unless `quiet`, warn of deadlocks and of the model's cautions.

    `only` lists the states to explore, if not all are: distinct ones, of which the initial states come first.
    """
    chain: PackedChain
    if any(action.priority for action in model.actions):
        from mc_explore.tangible import TangibleChain

        chain = TangibleChain(model, max_states, only)
    else:
        chain = GuardedChain(model, max_states, only)
    if not quiet:
        chain.warn_of_cautions()
        if chain.deadlocks.any():
            chain.warn_of_deadlocks(chain.way_to(int(chain.deadlocks.argmax())).told())
    return chain


class GuardedChain(KnownExactly):
    """Every reachable state, vanishing ones too, in the order found. The initial states come first."""

    def __init__(self, model: GuardedModel, max_states: int | None, only: Packed | None = None) -> None:
        self.model = model
        self.layout = Layout(model.variables)
        self.successors = Successors(self.layout, model.actions, quickly=True)
        start, weights = initial_states(model, self.layout)
        search = Search(model, self.layout, self.successors, start if only is None else only, max_states)
        search.run(is_partial=only is not None)
        self.states, self.explored = search.states, search.horizon
        self.capacity = search.capacity
        initial = np.arange(len(start if weights is None else weights))
        super().__init__(search.matrix, search.exits, search.loops, initial, weights, continuous=model.continuous)
        self._merged = search.widest
        self.allow_for(self.successors.roundings + self._merged)
        self.underflow = search.underflowed

    def with_rates_of(self, model: Model) -> GuardedChain | None:
        from mc_explore.refill import refilled

        def outline(each: GuardedModel) -> tuple[object, ...]:
            immediate = any(action.priority for action in each.actions)
            return type(each), each.variables, each.initial, each.initial_weight, each.roots, each.continuous, immediate

        is_long = len(self.matrix.data) > _LONG_ROWS * self.size
        if not isinstance(model, GuardedModel) or outline(model) != outline(self.model) or is_long:
            return None
        successors = Successors(self.layout, model.actions, quickly=True)
        if not (rows := refilled(successors, self.capacity, self.states, self.matrix, continuous=model.continuous)):
            return None
        chain = GuardedChain.__new__(GuardedChain)
        chain.model, chain.layout, chain.states = model, self.layout, self.states
        chain.successors, chain.capacity = successors, self.capacity
        SparseChain.__init__(chain, *rows, self.initial, self.initial_weights, continuous=model.continuous)
        chain._merged = self._merged
        chain.allow_for(successors.roundings + self._merged)
        chain.warn_of_cautions()
        return chain

    def way_to(self, state: int) -> Way:
        path = path_to(self.matrix, len(self.initial), state)
        shown = [self.valuation(each) for each in path[-STEPS_SHOWN - 1 :]]
        return Way(actions_along(self.model, shown), len(path) - 1)
