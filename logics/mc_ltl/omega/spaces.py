"""A product as a Markov chain or a decision process. Its expressions and rewards are the model's."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from mc.decisions import DecisionProcess
from mc.model import Reward
from mc.space import Csr, MarkovChain, Vector
from mc_ltl.omega.product import Product
from mc_numerics.choices.derived import Derived
from mc_numerics.derived import ChainOver, entries_of
from mc_numerics.sparse import SparseChain


class ProductChain(ChainOver):
    """`weights` is a distribution over the roots, if there is one. A deadlock's self-loop has the rate 1."""

    whole: MarkovChain

    def __init__(self, whole: MarkovChain, product: Product, weights: Vector | None) -> None:
        self.whole, self._product, self.origins = whole, product, product.origins
        exits = np.where(product.settled, 0.0, whole.exits[self.origins])
        exits[product.moves] += product.matrix.data[product.matrix.indptr[1:][product.moves] - 1]
        initial = np.arange(len(product.roots))
        loops = product.loops.copy()
        SparseChain.__init__(self, product.matrix, exits, loops, initial, weights, continuous=whole.continuous)
        self.allow_for(whole.extra_roundings + bool(product.moves.any()))
        self.underflow = whole.underflow

    def initial_reward(self, reward: Reward) -> float:
        return self.whole.initial_reward(reward)

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        if self._product.settled[state]:
            return {state: Fraction(1)}
        origin, pairs = int(self.origins[state]), self._product.successors(state)
        row = {target: rate for target, rate in self.whole.exact_row(origin).items() if rate}
        return {pairs[target]: rate for target, rate in (row or {origin: Fraction(1)}).items()}

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        return self.whole.exact_reward(reward, int(self.origins[state]))


class ProductDecisions(Derived):
    """The product must be `absorbing`."""

    def __init__(self, whole: DecisionProcess, product: Product, weights: Vector | None) -> None:
        origins = product.origins
        starts = np.concatenate([[0], np.cumsum(np.where(product.settled, 1, np.diff(whole.starts)[origins]))])
        is_open, taken = np.repeat(~product.settled, np.diff(starts)), np.full(starts[-1], -1, np.int32)
        taken[is_open] = entries_of(whole.starts, origins[~product.settled])[0]
        lengths = np.where(is_open, np.diff(whole.choices.indptr)[taken], 1)
        choices = Csr(np.concatenate([[0], np.cumsum(lengths)]), product.matrix.indices, product.matrix.data)
        exits = np.where(product.settled, 1.0, whole.exits[origins]) if whole.continuous else None
        super().__init__(whole, origins, taken, starts, choices, np.arange(len(product.roots)), weights, exits)
