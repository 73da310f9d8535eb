"""Chains that are derived from another as arrays: with some transitions cut or sent elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.errors import NotApplicable
from mc.expr import Expr, observed, to_float
from mc.model import Reward
from mc.space import Csr, Edges, Indices, MarkovChain, StateSpace, Vector
from mc_numerics.sparse import SparseChain


def edges_of(matrix: Csr) -> Edges:
    sources = np.repeat(np.arange(len(matrix.indptr) - 1, dtype=np.int32), np.diff(matrix.indptr))
    return Edges(sources, matrix.indices, matrix.data)


def entries_of(indptr: NDArray[np.int64], rows: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the positions of the entries of some rows, in order, and the rows' lengths."""
    lengths = indptr[rows + 1] - indptr[rows]
    return np.arange(lengths.sum()) + np.repeat(indptr[rows] - np.cumsum(lengths) + lengths, lengths), lengths


def summed(rows: NDArray[Any], columns: NDArray[Any], values: Vector, shape: tuple[int, int]) -> Csr:
    """Return the matrix of some entries, of which repeated ones add up."""
    pairs, pair_of = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
    indptr = np.searchsorted(pairs, np.arange(shape[0] + 1) * shape[1]).astype(np.int64)
    return Csr(indptr, (pairs % shape[1]).astype(np.int32), np.bincount(pair_of, values).astype(float))


def chain_arrays(edges: Edges, size: int) -> tuple[Csr, Vector, Vector]:
    """Return the matrix, the exits and the loops of a `SparseChain` with these transitions."""
    (sources, targets, values), moving = edges, edges.sources != edges.targets
    exits, loops = (np.bincount(sources[part], values[part], size).astype(float) for part in (moving, ~moving))
    return summed(sources[moving], targets[moving], values[moving], (size, size)), exits, loops


class Bare(StateSpace):
    """A process that a method makes for its own use. Its states have no meaning, so queries bring arrays."""

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        if not expr.is_constant:
            raise NotApplicable("these states have no variables")
        return np.full(self.size, expr.value if expr.type is bool else to_float(expr.value))

    def describe(self, state: int) -> str:
        return f"number {state}"


class BareChain(Bare, SparseChain):
    def reward_rates(self, reward: Reward) -> Vector:
        return self.evaluate(reward.state).astype(float)


class ChainOver(SparseChain):
    """Its state s has the values, the rewards and the name of the state `origins[s]` of `whole`."""

    whole: StateSpace
    origins: NDArray[Any]

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self.whole.evaluate(expr)[self.origins]

    def reward_rates(self, reward: Reward) -> Vector:
        return self.whole.reward_rates(reward)[self.origins]

    def describe(self, state: int) -> str:
        return self.whole.describe(int(self.origins[state]))


class DerivedChain(BareChain):
    """The states of `whole` and one more, the last. `edges` are in order of source, and only those into it may repeat.

    In discrete time `loops` complete the rows; without them the chain is a CTMC.
    """

    def __init__(
        self, whole: MarkovChain, edges: Edges, loops: Vector | None, initial: Indices, weights: Vector
    ) -> None:
        size, into = whole.size + 1, edges.targets == whole.size
        inflow = np.bincount(edges.sources[into], edges.values[into], size)
        feeding, (sources, targets, values) = np.flatnonzero(inflow), (part[~into] for part in edges)
        places = np.searchsorted(sources, feeding)
        sources, values = np.insert(sources, places, feeding), np.insert(values, places, inflow[feeding])
        indptr = np.searchsorted(sources, np.arange(size + 1)).astype(np.int64)
        matrix = Csr(indptr, np.insert(targets, places, whole.size).astype(np.int32), values.astype(float))
        exits, own = np.bincount(sources, values, size).astype(float), np.zeros(size) if loops is None else loops
        super().__init__(matrix, exits, own, initial, weights, continuous=loops is None)
        self.allow_for(whole.extra_roundings + int(np.bincount(edges.sources[into]).max(initial=0)))
        #: The rate from each state into the last.
        self.inflow = inflow.astype(float)
        self._describe: Callable[[int], str] = whole.describe
        self._arrays: dict[Expr, NDArray[Any]] = {}

    def named(self, values: NDArray[Any]) -> Expr:
        """Return an expression with these values. Solvers keep their work for an expression, and not for an array."""
        expr = observed(lambda state: values[state], bool if values.dtype == bool else float)
        self._arrays[expr] = values
        return expr

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self._arrays[expr] if expr in self._arrays else super().evaluate(expr)

    def describe(self, state: int) -> str:
        return self._describe(state) if state < self.size - 1 else "the end"
