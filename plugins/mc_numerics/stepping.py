"""Multiplying a vector by a one-step matrix, again and again."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mc.space import MarkovChain, Mask, Vector
from mc_numerics.jit import kernel
from mc_numerics.sparse import SparseChain
from mc_numerics.threads import in_parallel, split

#: Smaller entries are set to 0 at each step: subnormal numbers are a hundred times slower.
NEGLIGIBLE = 1e-290


class Stepper(ABC):
    """Holds z, and replaces it by M z (or z M), where M = I + Q / rate with the rows and columns of `alive` alone."""

    def __init__(self, start: Vector, probe: Vector | None) -> None:
        self._current = start
        self._other = np.zeros_like(start)
        self._probe = np.empty(0) if probe is None else probe

    #: About how many multiplications a step takes.
    work: float

    @property
    def vectors(self) -> tuple[Vector, Vector]:
        """The vector z, and the one before it."""
        return self._current, self._other

    @abstractmethod
    def advance(self, weights: Vector, total: Vector | None) -> Vector:
        """For each weight: add weight · z to `total`, note probe · z, and take a step. Return the notes."""


def make_stepper(
    chain: MarkovChain, alive: Mask, rate: float, start: Vector, probe: Vector | None = None, *, forward: bool = False
) -> Stepper:
    """`start` is 0 outside `alive`, and becomes the stepper's own. `rate` is 1 in discrete time."""
    diagonal = np.where(alive, 1 - chain.exits / rate if chain.continuous else chain.loops, 0.0)
    kind = _SparseStepper if isinstance(chain, SparseChain) else _ProductStepper
    return kind(chain, alive, diagonal, 1 / rate, start, probe, forward)


class _ProductStepper(Stepper):
    def __init__(
        self,
        chain: Any,
        alive: Mask,
        diagonal: Vector,
        scale: float,
        start: Vector,
        probe: Vector | None,
        forward: bool,
    ) -> None:
        super().__init__(start, probe)
        self._multiply = chain.left if forward else chain.right
        self._alive, self._diagonal, self._scale = alive, diagonal, scale
        self.work = chain.product_work + 20_000  # for the calls

    def advance(self, weights: Vector, total: Vector | None) -> Vector:
        notes = np.zeros(len(weights))
        for step, weight in enumerate(weights):
            if len(self._probe):
                notes[step] = self._probe @ self._current
            if total is not None and weight:
                total += weight * self._current
            self._other = self._current
            self._current = self._multiply(self._other)
            _finish_step(self._current, self._scale, self._diagonal, self._other, self._alive)
        return notes


class _SparseStepper(Stepper):
    def __init__(
        self,
        chain: Any,
        alive: Mask,
        diagonal: Vector,
        scale: float,
        start: Vector,
        probe: Vector | None,
        forward: bool,
    ) -> None:
        super().__init__(start, probe)
        matrix = chain.transposed if forward else chain.matrix
        rows = np.flatnonzero(alive).astype(np.uint32)
        work = np.concatenate([[0], np.cumsum(np.diff(matrix.indptr)[rows] + 1)])
        self._ranges = split(work)
        self._matrix = rows, matrix.indptr.view(np.uint64), matrix.indices.view(np.uint32), matrix.data, scale, diagonal
        self._probed = np.flatnonzero(self._probe)
        self.work = float(work[-1])

    def advance(self, weights: Vector, total: Vector | None) -> Vector:
        notes = np.zeros(len(weights))
        batch = len(weights) if len(self._ranges) == 1 else 1  # threads must meet after every step
        for done in range(0, len(weights), batch):
            self._run(weights[done : done + batch], np.empty(0) if total is None else total, notes[done:])
        return notes

    def _run(self, weights: Vector, total: Vector, notes: Vector) -> None:
        arguments = *self._matrix, self._current, self._other, weights, total, self._probed, self._probe, notes
        in_parallel(lambda first, last: _steps(first, last, *arguments), self._ranges)
        if len(weights) % 2:
            self._current, self._other = self._other, self._current


@kernel
def _finish_step(product: Any, scale: float, diagonal: Any, vector: Any, alive: Any) -> None:
    for row in range(len(product)):
        value = product[row] * scale + diagonal[row] * vector[row]
        product[row] = value if alive[row] and value > NEGLIGIBLE else 0.0


@kernel
def _steps(
    first: int, last: int, rows: Any, indptr: Any, indices: Any, data: Any, scale: float, diagonal: Any,
    vector: Any, other: Any, weights: Any, total: Any, probed: Any, probe: Any, notes: Any,
) -> None:  # fmt: skip
    for step in range(len(weights)):
        if first == 0:
            for row in probed:
                notes[step] += probe[row] * vector[row]
        weight = weights[step] if len(total) else 0.0
        for position in range(np.uint64(first), np.uint64(last)):
            row = rows[position]
            moved = 0.0
            for k in range(indptr[row], indptr[row + np.uint64(1)]):
                moved += data[k] * vector[indices[k]]
            value = moved * scale + diagonal[row] * vector[row]
            other[row] = value if value > NEGLIGIBLE else 0.0
            if weight:
                total[row] += weight * vector[row]
        vector, other = other, vector
