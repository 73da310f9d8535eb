"""One component of a stored matrix, as a System that relaxes by symmetric Gauss-Seidel sweeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from mc.space import Csr, Mask, Vector
from mc_linear._plan import Plan
from mc_numerics.jit import kernel
from mc_numerics.systems import INPUT_UNITS, UNDERFLOW, UNIT, System


class StoredSystem(System):
    """Works on the matrix where it lies."""

    def __init__(self, matrix: Csr, exits: Vector, inside: Mask) -> None:
        self.matrix, self.exits, self.inside = matrix, exits, inside
        self.seconds = 1e-5 + 2e-9 * (len(matrix.data) + 4 * len(inside))
        # Unsigned indices spare numba its test for negative ones.
        self._arrays = matrix.indptr.view(np.uint64), matrix.indices.view(np.uint32), matrix.data, inside

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        _sweeps(*self._arrays, self.exits, x, x if rhs is None else rhs, rhs is not None)

    def residual(self, x: Vector, rhs: Vector) -> tuple[Vector, Vector]:
        residual, error = np.zeros(len(x)), np.zeros(len(x))
        _residual(*self._arrays, x, rhs, residual, error)
        return residual, error

    def busiest(self) -> int:
        """Guess the state that is visited most often."""
        visits = self.inside.astype(float)
        for _ in range(30):
            visits, previous = 0.25 * visits, visits
            _spread(*self._arrays, self.exits, previous, visits)
            visits *= self.inside
            visits /= visits.max()
        return int(visits.argmax())


def extracted(plan: Plan, index: int) -> Csr:
    """Return a pending component's own matrix, with one more state, the last, that stands for all the others."""
    states, matrix = plan.parts.states(plan.pending[index]), plan.matrix
    entries, indptr = entries_of(matrix, states)
    columns = plan.parts.position[matrix.indices[entries]] - plan.parts.starts[plan.pending[index]]
    columns[columns < 0] = len(states)
    return Csr(np.append(indptr, indptr[-1]), columns, matrix.data[entries])


def entries_of(matrix: Csr, states: Any) -> tuple[Any, Any]:
    """Return the places of the entries in some rows, and where each row begins among them."""
    lengths = matrix.indptr[states + 1] - matrix.indptr[states]
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    return np.arange(indptr[-1]) + np.repeat(matrix.indptr[states] - indptr[:-1], lengths), indptr


@kernel
def inflows(
    indptr: Any, indices: Any, data: Any, states: Any, position: Any, first: int, values: Any, out: Any
) -> None:
    """Add to `out`, for each of a component's states, its rates to other components times their values."""
    for i in range(len(states)):
        for k in range(indptr[states[i]], indptr[states[i] + 1]):
            if position[indices[k]] < first:
                out[i] += data[k] * values[indices[k]]


@kernel
def _sweeps(indptr: Any, indices: Any, data: Any, inside: Any, exits: Any, x: Any, rhs: Any, with_rhs: bool) -> None:
    size = len(x)
    for turn in range(2 * size):
        state = np.uint64(turn if turn < size else 2 * size - 1 - turn)
        if inside[state]:
            total = rhs[state] if with_rhs else 0.0
            for k in range(indptr[state], indptr[state + np.uint64(1)]):
                total += data[k] * x[indices[k]]
            x[state] = total * (1 / exits[state])


@kernel
def _residual(indptr: Any, indices: Any, data: Any, inside: Any, x: Any, rhs: Any, residual: Any, error: Any) -> None:
    """Sum differences of x, so that the error is small wherever x is level, however large it is."""
    for state in range(len(x)):
        if inside[state]:
            total, gross, units = 0.0, 0.0, INPUT_UNITS + 4.0
            for k in range(indptr[state], indptr[state + 1]):
                term = data[k] * (x[indices[k]] - x[state])
                total += term
                gross += abs(term)
                units += 1
            residual[state] = rhs[state] + total
            error[state] = UNIT * (units * gross + 2 * abs(residual[state])) + UNDERFLOW


@kernel
def _spread(indptr: Any, indices: Any, data: Any, inside: Any, exits: Any, visits: Any, out: Any) -> None:
    for state in range(len(visits)):
        if inside[state]:
            for k in range(indptr[state], indptr[state + 1]):
                out[indices[k]] += visits[state] * data[k] / exits[state]
