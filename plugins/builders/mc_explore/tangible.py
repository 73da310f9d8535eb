"""The chain between the tangible states of a model with immediate actions.

R = R_TT + R_TV (I − P_VV)⁻¹ P_VT (Ajmone Marsan, Conte and Balbo 1984), row by row as the search goes. The search works
in stages. Each expands a share of the states, follows the immediate actions that are left until they end, and then
eliminates its vanishing states and forgets them. So memory holds the vanishing states of one stage only.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from mc.errors import InputError, NotApplicable
from mc.guarded import Caution, GuardedModel
from mc.model import Reward
from mc.space import Csr, Indices, Vector
from mc_compiler.initial import initial_states
from mc_compiler.limits import MAX_STATES, state_limit
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore.exactly import KnownExactly, as_fraction
from mc_explore.jump import Jump
from mc_explore.packed import cautions_met
from mc_explore.search import Search
from mc_explore.traces import STEPS_SHOWN, Way, actions_along, path_to
from mc_explore.watch import searching
from mc_guarded.interpreter import Firing, firings
from mc_guarded.landings import Landings
from mc_guarded.rounding import rate_roundings
from mc_numerics.state_elimination import StateElimination, Trapped

_LEAST_STAGE = 2**17  # states; a smaller model is searched in one stage, and forgets nothing
# A stage is an eighth of all the work so far. A later one may meet forgotten states again, but however often that
# happens, the work stays within about nine times that of a search that forgets nothing.
_STAGES_REMEMBERED = 8
_STATES_INSPECTED = 500  # a limit on the states of a trap whose actions are named


class TangibleChain(KnownExactly):
    """States are in the order found."""

    def __init__(self, model: GuardedModel, max_states: int | None, only: Packed | None = None) -> None:
        self.model, self.layout = model, Layout(model.variables)
        self.successors = Successors(self.layout, model.actions, quickly=True)
        start, self._start_weights = initial_states(model, self.layout)
        self._start = start if self._start_weights is None else start[: len(self._start_weights)]
        self._cautions: dict[Caution, str] = {}
        self._stages = self._eliminated = self._roundings = 0
        self._start_vanishes = False
        search = Search(model, self.layout, self.successors, start if only is None else only, MAX_STATES)
        if only is None:
            self._search_in_stages(search, state_limit(model, max_states))
        else:
            search.horizon = len(only)
            list(search.advance())
            self.explored = search.horizon = self._eliminate(search, 0)
            search.run()
        self.states, self.capacity = search.states, search.capacity
        super().__init__(search.matrix, search.exits, search.loops, *self._entry, continuous=model.continuous)
        # A path through vanishing states multiplies weights, and the elimination has counted a rounding for each.
        self.allow_for(self._roundings + self.successors.roundings * (1 + self._roundings * self._rough_immediates()))
        self.allow_for(search.widest * (1 + self._roundings))
        self.underflow = search.underflowed

    def _rough_immediates(self) -> bool:
        return rate_roundings(action for action in self.model.actions if action.priority) > 0

    def _search_in_stages(self, search: Search, limit: int) -> None:
        done = work = 0
        with searching() as report:
            while done < search.found:
                stage = max(_LEAST_STAGE, work // _STAGES_REMEMBERED)
                search.horizon = done + stage
                for _ in search.advance():
                    search.refuse_more_than(done + 2 * max(limit, stage), shown=limit)
                    report(search.found)
                work += search.found - done
                done = self._eliminate(search, done)
                search.refuse_more_than(limit)
        search.trim()

    def _eliminate(self, search: Search, first: int) -> int:
        """End a stage that began at state `first`, and return the first state of the next."""
        size, matrix = search.found, search.matrix
        vanishing = search.vanishing[:size]
        try:
            elimination = StateElimination(matrix, vanishing, search.states)
        except Trapped as trap:
            raise self._timeless_trap(search, trap.states) from None
        self._cautions = cautions_met(self.model, self.layout, search.states[first:size]) | self._cautions
        numbers = np.cumsum(~vanishing, dtype=np.int32) - np.int32(1)
        numbers[vanishing] = -1
        if not self._stages:
            initial, weights = self._initial_distribution(search, elimination)
            self._entry = numbers[initial], weights
        expanded = (np.flatnonzero(~vanishing[first : search.horizon]) + first).astype(np.int32)
        rows, returns = elimination.reroute(matrix, expanded, expanded)
        self._stages += 1
        self._eliminated += int(np.count_nonzero(vanishing))
        self._roundings = max(self._roundings, elimination.roundings)
        rows = Csr(rows.indptr, numbers[rows.indices], rows.data)
        search.replace(first, numbers[first:], rows, search.loops[expanded] + returns)
        return first + len(expanded)

    def _initial_distribution(self, search: Search, elimination: StateElimination) -> tuple[Indices, Vector | None]:
        initial, weights = np.arange(len(self._start), dtype=np.int32), self._start_weights
        self._start_vanishes = bool(search.vanishing[initial].any())
        if not self._start_vanishes:
            return initial, weights
        if weights is None:
            raise InputError("an initial state is vanishing, so the initial states need a distribution")
        states, weights = elimination.landing(initial, weights)
        return np.sort(states), weights[np.argsort(states)]

    def _jump(self, states: Packed, expanded: int) -> Jump:
        return Jump(self.model, self.successors, states, expanded)

    @cached_property
    def _only_jump(self) -> Jump:
        return self._jump(self.states, self.size)

    def _jumps(self) -> Iterator[Jump]:
        """Find the vanishing states again, for one share of the tangible states after another."""
        if self._stages == 1:
            yield self._only_jump
        else:
            for states in np.array_split(self.states, min(self._stages, self.size)):
                yield self._jump(states, len(states))

    def _rewards_immediates(self, reward: Reward) -> bool:
        names = dict(reward.actions)
        return any(action.priority and action.name in names for action in self.model.actions)

    def action_rates(self, reward: Reward) -> Vector:
        rates = super().action_rates(reward)
        if self._rewards_immediates(reward):
            rates += np.concatenate([jump.earning_rates(reward) for jump in self._jumps()])
        return rates

    def initial_reward(self, reward: Reward) -> float:
        if self._start_weights is None or not self._start_vanishes or not self._rewards_immediates(reward):
            return 0.0
        return float(self._start_weights @ self._jump(self._start, 0).earned(reward)[: len(self._start)])

    @cached_property
    def landings(self) -> Landings:
        return Landings(self.model, as_fraction)

    def _exact_firings(self, state: int) -> list[Firing]:
        return [
            Firing(action, weight * share, end)
            for action, weight, target in super()._exact_firings(state)
            for end, share in self.landings.of(target).items()
        ]

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        if self._rewards_immediates(reward):
            raise NotApplicable("a reward on an immediate action is not known as a fraction")
        return super().exact_reward(reward, state)

    def _cautions_met(self) -> dict[Caution, str]:
        return {caution: self._cautions[caution] for caution in self.model.cautions if caution in self._cautions}

    def facts(self) -> Mapping[str, str]:
        return {**super().facts(), "vanishing states": f"{'at most ' * (self._stages > 1)}{self._eliminated:,}"}

    def way_to(self, state: int) -> Way:
        return self._way(self.states, path_to(self.matrix, 0, state))

    def _way(self, states: Packed, path: list[int]) -> Way:
        """Put the forgotten states back into the last steps of a path, and before it if it is short."""
        shown = path[-STEPS_SHOWN - 1 :]
        legs = [(states[[source]], 1, states[target]) for source, target in pairwise(shown)]
        if whole := shown == path:
            legs.insert(0, (self._start, 0, states[path[0]]))
        actions, length = [], len(path) - len(shown)
        for sources, expanded, target in legs:
            search = self._jump(sources, expanded).search
            leg = path_to(search.matrix, len(sources), int((search.states == target).all(axis=1).argmax()))
            length += len(leg) - 1
            actions += actions_along(self.model, list(map(self.layout.unpack, search.states[leg[-STEPS_SHOWN - 1 :]])))
        return Way(actions, length, whole)

    def _timeless_trap(self, search: Search, trap: Indices) -> InputError:
        valuations = [self.layout.unpack(search.states[state]) for state in np.sort(trap)[:_STATES_INSPECTED]]
        moves = [firing for valuation in valuations for firing in firings(self.model, valuation)]
        names = ", ".join(sorted({firing.action for firing in moves} - {""})) or "immediate actions"
        path = path_to(search.matrix, 0, int(trap.min()))
        way = self._way(search.states, [state for state in path[:-1] if not search.vanishing[state]] + path[-1:]).names
        state = self.model.describe(valuations[0])
        message = f"timeless trap: from state {state}, {names} can only go on for ever, in no time"
        return InputError(message, hint=f"it is reached by: {way}" if way else "the model starts in it")
