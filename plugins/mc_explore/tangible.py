"""The chain between the tangible states of a model with immediate actions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mc._interpret import firings
from mc.errors import InputError
from mc.model import Reward
from mc.space import Csr, Indices, Vector
from mc_explore.chain import GuardedChain, PackedChain
from mc_numerics.bypass import Bypass, Trapped
from mc_numerics.sparse import multiply

_STATES_INSPECTED = 500


class TangibleChain(PackedChain):
    """R = R_TT + R_TV (I − P_VV)⁻¹ P_VT (Ajmone Marsan, Conte and Balbo 1984). States keep the order of `whole`."""

    def __init__(self, whole: GuardedChain) -> None:
        self.model, self.layout, self._whole = whole.model, whole.layout, whole
        vanishing = whole.frequencies(np.array([action.priority > 0 for action in self.model.actions])) > 0
        try:
            self._bypass = bypass = Bypass(whole.matrix, vanishing)
        except Trapped as trap:
            raise _timeless_trap(whole, trap.states) from None
        self._kept = kept = np.flatnonzero(~vanishing).astype(np.int32)
        number = (np.cumsum(~vanishing) - 1).astype(np.int32)
        matrix, returns = bypass.reroute(whole.matrix, kept, kept)
        matrix = Csr(matrix.indptr, number[matrix.indices], matrix.data)
        initial, weights = whole.initial, whole.initial_weights
        if vanishing[initial].any():
            if weights is None:
                raise InputError("an initial state is vanishing, so the initial states need a distribution")
            first = Csr(np.array([0, len(initial)]), initial, weights)
            start, _ = bypass.reroute(first, np.zeros(1, np.int32), np.full(1, -1, np.int32))
            order = np.argsort(start.indices)
            initial, weights = start.indices[order], start.data[order]
        self.states = whole.states[kept]
        exits = multiply(matrix, np.ones(len(kept)))
        super().__init__(
            matrix, exits, whole.loops[kept] + returns, number[initial], weights, continuous=whole.continuous
        )
        self.allow_for(bypass.roundings)

    def action_rates(self, reward: Reward) -> Vector:
        direct = self._whole.action_rates(reward)
        return (direct + multiply(self._whole.matrix, self._bypass.earned(direct)))[self._kept]

    def initial_reward(self, reward: Reward) -> float:
        whole = self._whole
        if not reward.actions or whole.initial_weights is None or np.isin(whole.initial, self._kept).all():
            return 0.0
        return float(whole.initial_weights @ self._bypass.earned(whole.action_rates(reward))[whole.initial])

    def warn_of_cautions(self) -> None:
        self._whole.warn_of_cautions()

    def facts(self) -> Mapping[str, str]:
        return {**super().facts(), "vanishing states": f"{self._whole.size - self.size:,}"}


def _timeless_trap(whole: GuardedChain, states: Indices) -> InputError:
    nearest = int(states.min())
    moves = [
        firing
        for state in np.sort(states)[:_STATES_INSPECTED]
        for firing in firings(whole.model, whole.valuation(state))
    ]
    names = ", ".join(sorted({firing.action for firing in moves} - {""})) or "immediate actions"
    _, way = whole.way_to(nearest)
    message = f"timeless trap: from state {whole.describe(nearest)}, {names} can only go on for ever, in no time"
    return InputError(message, hint=f"it is reached by: {way}" if way else "the model starts in it")
