"""The product of a network's local state sets, and chains that live on part of it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.errors import InputError
from mc.expr import TRUE, Expr
from mc.model import Reward
from mc.progress import track
from mc.space import MarkovChain, Mask, Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.limits import too_many_states
from mc_compiler.packing import Layout, Packed
from mc_guarded.automata.network import Network
from mc_guarded.automata.rates import LEAK
from mc_numerics.allowances import Rounded

_STATES_AT_ONCE = 2**18  # 2 MB of values, so that no array covers the whole grid


class Grid:
    """States are numbered with the last automaton fastest. A block is the `inner` states that agree before `split`."""

    def __init__(self, network: Network, least_block: int) -> None:
        self.network = network
        self.layout = Layout(network.variables)
        shape = network.shape
        self.split = len(shape) - 1
        while (
            self.split and math.prod(shape[self.split :]) < least_block and math.prod(shape[self.split - 1 :]) <= 2**16
        ):
            self.split -= 1
        self.outer, self.inner = math.prod(shape[: self.split]), math.prod(shape[self.split :])
        self.size = self.outer * self.inner

    def states(self, axes: Iterable[int]) -> Packed:
        """Return all combinations of some automata's states, packed, with the other automata in their first."""
        states = np.zeros((1, self.layout.words), np.uint64)
        for axis in axes:
            field = self.layout.fields[self.network.variables[axis]]
            local = np.zeros((self.network.shape[axis], self.layout.words), np.uint64)
            local[:, field.word] = np.arange(len(local), dtype=np.uint64) << np.uint64(field.shift)
            states = _combined(states, local)
        return states

    @cached_property
    def outer_states(self) -> Packed:
        return self.states(range(self.split))

    @cached_property
    def inner_states(self) -> Packed:
        return self.states(range(self.split, len(self.network.shape)))

    def evaluator(self, expr: Expr) -> Evaluator:
        return Evaluator(self.layout, expr, self.network.describe)

    def blocks(self, outer_states: Packed) -> Iterator[Packed]:
        """Yield the states of some blocks, a few blocks at a time."""
        step = max(_STATES_AT_ONCE // self.inner, 1)
        with track("evaluating", len(outer_states)) as report:
            for first in range(0, len(outer_states), step):
                yield _combined(outer_states[first : first + step], self.inner_states)
                report(first)

    def pieces(self, expr: Expr, among: Mask | None) -> Iterator[NDArray[Any]]:
        """Yield the values of an expression, piece by piece, in all states or in some."""
        evaluate, done = self.evaluator(expr), 0
        for states in self.blocks(self.outer_states):
            chosen = None if among is None else among[done : done + len(states)]
            done += len(states)
            yield evaluate(states if chosen is None or chosen.all() else states[chosen])

    def evaluate(self, expr: Expr, among: Mask | None = None) -> NDArray[Any]:
        count = self.size if among is None else int(np.count_nonzero(among))
        values, done = np.empty(count, bool if expr.type is bool else float), 0
        for piece in self.pieces(expr, among):
            values[done : done + len(piece)] = piece
            done += len(piece)
        return values

    def valuation(self, index: int) -> tuple[int, ...]:
        return self.layout.unpack(self.outer_states[index // self.inner] | self.inner_states[index % self.inner])


def _combined(slow: Packed, fast: Packed) -> Packed:
    return (slow[:, None] | fast[None]).reshape(-1, slow.shape[1])


class GridChain(Rounded, MarkovChain):
    """Its vectors cover the reachable states, in the grid's order. A product extends them to the whole grid."""

    transitions = None
    #: The reachable states of the grid, or None if all are.
    reachable: Mask | None

    def __init__(self, grid: Grid, max_states: int | None) -> None:
        """Find the states. The subclass must be ready to multiply and to spread."""
        self.grid, network = grid, grid.network
        start = grid.evaluate(network.initial)
        if network.domain is None:
            found = self._spread(start)
        else:
            found = np.ones(grid.size, bool) if network.domain is TRUE else grid.evaluate(network.domain)
            if not found.all() and (leaks := self._spread(found) & ~found).any():
                raise InputError(
                    f"{LEAK}, for state {network.describe(grid.valuation(int(leaks.argmax())))}", network.place
                )
        self.size = int(np.count_nonzero(found))
        if max_states and self.size > max_states:
            raise too_many_states(max_states)
        self.reachable = None if self.size == grid.size else found
        self.initial = np.flatnonzero(self._restricted(start)).astype(np.int32)
        self.initial_weights = np.full(len(self.initial), 1 / len(self.initial))

    @abstractmethod
    def _multiply(self, vector: Vector, left: bool) -> Vector:
        """Return a product on the whole grid."""

    @abstractmethod
    def _spread(self, start: Mask) -> Mask:
        """Return the states of the grid that `start` can reach, itself included."""

    def _extended(self, vector: NDArray[Any]) -> NDArray[Any]:
        if self.reachable is None:
            return np.ascontiguousarray(vector)
        whole = np.zeros(self.grid.size, vector.dtype)
        whole[self.reachable] = vector
        return whole

    def _restricted(self, vector: NDArray[Any]) -> NDArray[Any]:
        return vector if self.reachable is None else vector[self.reachable]

    def right(self, values: Vector) -> Vector:
        return self._restricted(self._multiply(self._extended(values), left=False))

    def left(self, weights: Vector) -> Vector:
        return self._restricted(self._multiply(self._extended(weights), left=True))

    def reached(self, start: Mask) -> Mask:
        return self._restricted(self._spread(self._extended(start)))

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self.grid.evaluate(expr, self.reachable)

    def expectation(self, expr: Expr, weights: Vector) -> float:
        total, done = 0.0, 0
        for piece in self.grid.pieces(expr, self.reachable):
            total += float(piece @ weights[done : done + len(piece)])
            done += len(piece)
        return total

    def reward_rates(self, reward: Reward) -> Vector:
        """Networks have state rewards only."""
        return self.finite(self.evaluate(reward.state))

    def valuation(self, state: int) -> tuple[int, ...]:
        return self.grid.valuation(state if self.reachable is None else int(np.flatnonzero(self.reachable)[state]))

    def describe(self, state: int) -> str:
        return self.grid.network.describe(self.valuation(state))
