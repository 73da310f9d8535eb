"""One jump from some states, on through any vanishing ones."""

from __future__ import annotations

import numpy as np

from mc.errors import InputError
from mc.guarded import GuardedModel
from mc.model import Reward
from mc.space import Csr, Vector
from mc_compiler.limits import MAX_STATES
from mc_compiler.packing import Packed
from mc_compiler.successors import Successors
from mc_explore.rewards import action_rates
from mc_explore.search import Search
from mc_numerics.sparse import multiply
from mc_numerics.state_elimination import StateElimination, Trapped


class Jump:
    """The `search` lists `states`, then all that they lead to. Only the first `expanded` take their timed actions."""

    def __init__(self, model: GuardedModel, successors: Successors, states: Packed, expanded: int) -> None:
        self._model, self._successors, self._expanded = model, successors, expanded
        self.search = search = Search(model, successors.layout, successors, states, MAX_STATES, horizon=expanded)
        self._run(search)
        self._elimination: StateElimination | None = None

    def _run(self, search: Search) -> None:
        search.run()

    @property
    def landings(self) -> Packed:
        """The tangible states beyond the expanded ones."""
        return self.search.states[self._expanded :][~self.search.vanishing[self._expanded :]]

    @property
    def roundings(self) -> int:
        """Those of the elimination, once it has been needed."""
        return self._elimination.roundings if self._elimination else 0

    def _eliminated(self) -> StateElimination:
        search = self.search
        try:
            self._elimination = self._elimination or StateElimination(search.matrix, search.vanishing, search.states)
        except Trapped as trap:
            state = self._model.describe(self._successors.layout.unpack(search.states[trap.states.min()]))
            message = f"timeless trap: from state {state}, immediate actions can only go on for ever, in no time"
            raise InputError(message) from None
        return self._elimination

    def rows(self) -> tuple[Csr, Vector, Vector]:
        """Return the rates, exits and loops of the expanded states. The columns count them, then the `landings`."""
        search, size = self.search, self._expanded
        if not search.vanishing.any():
            return search.matrix, search.exits[:size].copy(), search.loops[:size].copy()
        own = np.arange(size, dtype=np.int32)
        rows, returns = self._eliminated().reroute(search.matrix, own, own)
        numbers = np.cumsum(~search.vanishing, dtype=np.int32) - np.int32(1)
        exits = multiply(rows, np.ones(search.found))
        return Csr(rows.indptr, numbers[rows.indices], rows.data), exits, search.loops[:size] + returns

    def entry(self, count: int, weights: Vector | None) -> tuple[Packed, Vector | None]:
        """Return the first tangible states, and their probabilities, from a start in the first `count` states."""
        if not self.search.vanishing[:count].any():
            return self.search.states[:count], weights
        if weights is None:
            raise InputError("an initial state is vanishing, so the initial states need a distribution")
        states, weights = self._eliminated().landing(np.arange(count, dtype=np.int32), weights)
        return self.search.states[states], weights

    def earned(self, reward: Reward) -> Vector:
        """Return what the immediate actions earn, from each state of the search until a tangible one."""
        search, rates = self.search, np.zeros(self.search.found)
        if not search.vanishing.any():
            return rates
        rates[search.vanishing] = self._immediate_rates(search.states[search.vanishing], reward)
        return self._eliminated().accumulated(rates)

    def _immediate_rates(self, states: Packed, reward: Reward) -> Vector:
        return action_rates(self._model, self._successors, self.search.capacity, states, reward)

    def earning_rates(self, reward: Reward) -> Vector:
        """Return the rate at which each expanded state earns through the immediate actions that follow it."""
        return multiply(self.search.matrix, self.earned(reward))[: self._expanded]
