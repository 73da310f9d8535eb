"""Guesses of a chain's values at one point. Nothing here needs to be right: the residuals say how good it is."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from mc.progress import track
from mc.space import Csr, Mask, Vector
from mc_numerics.sparse import multiply, sweep
from mc_uncertain._residuals import GAIN_AT, Equations

_DENSE, _FACTORED = 250, 4000  # states, up to which each kind of LU is the quickest
_BANDED = 1e10  # the work of a banded LU, up to which a sparse one, which takes far less, is quick
_MOST_STEPS = 250  # of BiCGStab, after which a chain counts as slow, and so as one of few dimensions


class Guesser:
    """Solves `terms + rhs = 0` inside. The pivot's entry of x is 0, and the gain takes its place among the unknowns.

    So where all values are nearly one large number, as mean times to a rare failure are, their differences keep their
    digits.
    """

    def __init__(self, equations: Equations, inside: Mask, pivot: int) -> None:
        entries, self.size = equations.entries, equations.size
        self.inside, self.pivot, self.rows = inside, pivot, entries.rows
        self.leaving, self.gaining = entries.minus >= 0, entries.plus == GAIN_AT
        self.moving = (entries.plus >= 0) & (entries.plus != pivot)
        self.indptr = np.searchsorted(self.rows[self.moving], np.arange(self.size + 1))
        self.indices = entries.plus[self.moving].astype(np.int32)
        band = int(np.abs(self.indices - self.rows[self.moving]).max(initial=0))
        self.is_direct = inside.sum() <= _FACTORED or self.size * band**2 <= _BANDED
        #: How many products with the matrix all its solves have cost.
        self.products = 0

    def at(self, rates: Vector) -> Callable[[Vector], Vector]:
        """Return what makes x of a right side, given the rate of each term."""
        return _System(self, rates).solve


class _System:
    def __init__(self, shape: Guesser, rates: Vector) -> None:
        self._shape, size = shape, shape.size
        self._matrix = Csr(shape.indptr, shape.indices, rates[shape.moving])
        self._exits = np.bincount(shape.rows, rates * shape.leaving, size).astype(float) + ~shape.inside
        self._border = np.bincount(shape.rows, rates * shape.gaining, size)

    def _times(self, z: Vector) -> Vector:
        self._shape.products += 3  # with the two sweeps of a preconditioner
        h = z.copy()
        h[self._shape.pivot] = 0
        return self._exits * h - multiply(self._matrix, h) + z[self._shape.pivot] * self._border

    @cached_property
    def _factors(self) -> Callable[[Vector], Vector]:
        shape, size, matrix = self._shape, self._shape.size, self._matrix
        every, diagonal = np.arange(size), np.where(np.arange(size) == shape.pivot, 0.0, self._exits)
        rows = np.concatenate([shape.rows[shape.moving], every, every])
        columns = np.concatenate([matrix.indices, every, np.full(size, shape.pivot)])
        values = np.concatenate([-matrix.data, diagonal, self._border])
        scales = 1 / np.where(self._exits > 0, self._exits, 1.0)
        values *= scales[rows]
        if size <= _DENSE:
            with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
                dense = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
                factors = linalg.lu_factor(dense, check_finite=False)
            return lambda rhs: linalg.lu_solve(factors, rhs * scales, check_finite=False)
        try:
            lu = sparse_linalg.splu(sparse.csc_array((values, (rows, columns)), (size, size)), diag_pivot_thresh=0.01)
        except RuntimeError:  # it is singular
            return lambda rhs: rhs * np.nan
        shape.products += lu.nnz**2 // (size * len(values))
        return lambda rhs: lu.solve(rhs * scales)

    def _iterated(self, rhs: Vector, tolerance: float) -> Vector:
        shape = self._shape
        free, pivot = shape.inside & (self._exits > 0), shape.pivot
        free[pivot] = False

        def relaxed(residual: Vector) -> Vector:
            sweep(self._matrix, free, self._exits, z := np.zeros(shape.size), np.ascontiguousarray(residual))
            z[pivot] = residual[pivot] / (self._border.max() or 1)
            report(shape.products)
            return z

        if not (scale := np.abs(rhs).max()) > 0:
            return rhs
        matrix, inverse = (
            sparse_linalg.LinearOperator((shape.size,) * 2, f, dtype=float) for f in (self._times, relaxed)
        )
        with track("solving at a point of the box") as report:
            z, status = sparse_linalg.bicgstab(matrix, rhs / scale, rtol=tolerance, maxiter=_MOST_STEPS, M=inverse)
        if status > 0 or not np.isfinite(z).all():
            shape.is_direct = True
            return self._factors(rhs)
        return z * scale

    def solve(self, rhs: Vector) -> Vector:
        z = np.zeros(self._shape.size)
        for tolerance in (1e-9, 1e-5):  # a second pass makes the residual small in each row, and not only in norm
            rest = rhs - self._times(z)
            z += self._factors(rest) if self._shape.is_direct else self._iterated(rest, tolerance)
        x = np.concatenate([z * self._shape.inside, [0.0, 0.0, -z[self._shape.pivot]]])
        x[self._shape.pivot] = 0
        return x
