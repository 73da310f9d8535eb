"""The explored states of a chain, with one absorbing state for each kind of state on their frontier."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import Reward
from mc.expr import Expr
from mc.space import Csr, Vector
from mc_explore.packed import PackedChain
from mc_native.jit import Integers, kernel
from mc_numerics.sparse import SparseChain


class Lumped(SparseChain):
    """`kinds` sorts the states of `whole` past the explored ones. One of each kind speaks for it, and earns nothing."""

    def __init__(self, whole: PackedChain, kinds: NDArray[Any], count: int) -> None:
        self._whole, explored, old = whole, whole.size - len(kinds), whole.matrix
        room = int(np.count_nonzero(old.indices < explored)) + count * explored
        new = Csr(np.zeros(explored + count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        _lump(old.indptr, old.indices, old.data, kinds, np.zeros(count), new.indptr, new.indices, new.data)
        matrix = Csr(new.indptr, new.indices[: new.indptr[-1]], new.data[: new.indptr[-1]])
        exits, loops = (np.append(each[:explored], np.zeros(count)) for each in (whole.exits, whole.loops))
        super().__init__(matrix, exits, loops, whole.initial, whole.initial_weights, continuous=whole.continuous)
        self.allow_for(whole.product_terms)
        self.underflow, self._earning = whole.underflow, copy(whole)
        self._earning.states, self._earning.size = whole.states[:explored], explored
        speakers = [explored + (kinds == kind).argmax() if kind in kinds else 0 for kind in range(count)]
        self._originals = np.append(np.arange(explored), speakers)

    def regular_orders(self) -> Iterator[NDArray[Any]]:
        return (np.append(each, np.arange(len(each), self.size)) for each in self._earning.regular_orders())

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self._whole.evaluate_in(expr, self._originals)

    def reward_rates(self, reward: Reward) -> Vector:
        return np.append(self._earning.reward_rates(reward), np.zeros(self.size - self._earning.size))

    def initial_reward(self, reward: Reward) -> float:
        return self._whole.initial_reward(reward)

    def describe(self, state: int) -> str:
        return self._whole.describe(self._originals[state])

    def returning(self, home: int, rate: float) -> Lumped:
        """Return the chain in which the last state goes on to `home`."""
        chain, old = copy(self), self.matrix
        vars(chain).pop("transposed", None)
        indptr, exits, loops = old.indptr.copy(), self.exits.copy(), self.loops.copy()
        indptr[-1], exits[-1], loops[-1] = indptr[-1] + 1, rate, 0
        matrix = Csr(indptr, np.append(old.indices, np.int32(home)), np.append(old.data, rate))
        SparseChain.__init__(chain, matrix, exits, loops, [home], None, continuous=self.continuous)
        chain.product_terms = self.product_terms
        return chain


@kernel
def _lump(
    indptr: Integers, indices: Integers, data: Vector, kinds: Integers, sums: Vector, new_indptr: Integers,
    new_indices: Integers, new_data: Vector,
) -> None:  # fmt: skip
    explored, end = len(indptr) - 1 - len(kinds), 0
    for row in range(len(new_indptr) - 1):
        for k in range(indptr[row], indptr[row + 1]) if row < explored else range(indptr[0], indptr[0]):
            if indices[k] < explored:
                new_indices[end], new_data[end] = indices[k], data[k]
                end += 1
            else:
                sums[kinds[indices[k] - explored]] += data[k]
        for kind in range(len(sums)):
            if sums[kind]:
                new_indices[end], new_data[end], sums[kind] = explored + kind, sums[kind], 0.0
                end += 1
        new_indptr[row + 1] = end
