"""A discrete network's step as a product with one sparse factor for each turn, on the reachable states alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.expr import Expr, indicator, total
from mc.model import Reward
from mc.space import Csr, Indices, MarkovChain, Mask, Vector
from mc_compiler.evaluation import Evaluator
from mc_explore.chain import GuardedChain
from mc_kronecker._underflow import SAFE_DECADES, decades, keep_edges
from mc_native.jit import Integers, kernel
from mc_numerics.allowances import Rounded
from mc_numerics.sparse import multiply


class StagedChain(Rounded, MarkovChain):
    """The factors are the layers of `whole`, the graph that includes the states inside a slot. Self-loops stay in R."""

    kind = "DTMC (one factor for each event)"
    continuous = False
    transitions = None

    def __init__(self, whole: GuardedChain) -> None:
        self._whole = whole
        flags = whole.evaluate(total(indicator(flag.expr) for flag in whole.model.auxiliary))
        self._kept = np.flatnonzero(flags == 0)
        self.size = len(self._kept)
        self._inside = np.argsort(flags, kind="stable")[self.size :].astype(np.int32)  # each turn lowers one flag
        self.initial, self.initial_weights = (
            np.searchsorted(self._kept, whole.initial).astype(np.int32),
            whole.initial_weights,
        )
        self.deadlocks = whole.deadlocks[self._kept]
        self.loops, self.exits = whole.loops[self._kept], whole.exits[self._kept]
        self._turns = int(flags.max()) + 1
        self.product_work, self.product_terms = 3.0 * whole.product_work, self._turns * (whole.product_terms + 4)
        self.underflow = whole.underflow
        self._may_underflow = self._turns * decades([whole.matrix.data]) > SAFE_DECADES

    @cached_property
    def left_product_terms(self) -> int:
        return self._turns * (self._whole.left_product_terms + 4)

    def right(self, values: Vector) -> Vector:
        product = self._through(self._whole.matrix, self._inside, values)
        return keep_edges(self, values, product) if self._may_underflow else product

    def predecessors(self, states: Mask) -> Mask:
        matrix = self._whole.matrix
        edges = replace(matrix, data=np.ones(len(matrix.data)))
        return self._through(edges, self._inside, states.astype(float)) > 0

    def left(self, weights: Vector) -> Vector:
        return self._through(self._whole.transposed, self._inside[::-1].copy(), weights)

    def _through(self, matrix: Csr, order: Indices, vector: Vector) -> Vector:
        values = self._extended(vector, 0.0)
        _fill(matrix.indptr, matrix.indices, matrix.data, order, values)
        return multiply(matrix, values)[self._kept]

    def _extended(self, vector: NDArray[Any], inside: Any) -> NDArray[Any]:
        whole = np.full(self._whole.size, inside)
        whole[self._kept] = vector
        return whole

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        return self._whole.reaching(self._extended(goal, False), self._extended(through, True))[self._kept]

    def reached(self, start: Mask) -> Mask:
        return self._whole.reached(self._extended(start, False))[self._kept]

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return Evaluator(self._whole.layout, expr, self._whole.model.describe)(self._whole.states[self._kept])

    def reward_rates(self, reward: Reward) -> Vector:
        return self.finite(self.evaluate(reward.state))

    def describe(self, state: int) -> str:
        return self._whole.describe(self._kept[state])

    def first(self, states: Mask) -> int:
        return int(np.searchsorted(self._kept, self._whole.first(self._extended(states, False))))

    def facts(self) -> Mapping[str, str]:
        return {"states inside a slot": f"{len(self._inside):,}"}


@kernel
def _fill(indptr: Integers, indices: Integers, data: Vector, order: Integers, values: Vector) -> None:
    for state in order:
        for k in range(indptr[state], indptr[state + 1]):
            values[state] += data[k] * values[indices[k]]
