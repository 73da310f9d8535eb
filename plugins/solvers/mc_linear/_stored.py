"""One component of a stored matrix, as a System that relaxes by symmetric Gauss-Seidel sweeps."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np

from mc.space import Csr, Indices, Mask, Vector
from mc_linear._extraction import Rows, entry
from mc_linear._multilevel import Cycle, Level, coarsened, cycle_of, pushed
from mc_native.jit import kernel, u64
from mc_native.memory import available_bytes
from mc_native.threads import in_parallel, split
from mc_numerics.blocks import coarse_solver, find_blocks
from mc_numerics.enclosure import INPUT_UNITS, UNDERFLOW, UNIT
from mc_numerics.sparse import SparseChain, sweep, unsigned
from mc_numerics.systems import SweptSystem, System

#: Below these seconds for a sweep, the best preconditioner is set up at once.
_CHEAP_SWEEP = 1e-4
# Measured with benchmarks/lattices.py.
_LEAST_FOR_LEVELS = 50_000  # entries; a smaller component is soon eliminated
_BYTES_FOR_LEVELS = 200  # for each entry, at the peak
#: For the levels at first, and at each improvement: more rounds that estimate the times, `reduction` and `slow_after`.
_STAGES = ((2, 1.0, 20), (6, 1e-10, 30), (16, 1e-14, 80))
_SWEEPS_PER_ROUND = 15


class StoredSystem(System):
    """Works on the matrix where it lies."""

    def __init__(self, matrix: Csr | Rows, exits: Vector, inside: Mask, extra_roundings: int) -> None:
        self.exits, self.inside, self.extra_roundings = exits, inside, extra_roundings
        self.rows = matrix if isinstance(matrix, Rows) else Rows(*unsigned(matrix), 0)
        self.seconds = 1e-5 + 2e-9 * (len(self.rows.words) + 4 * len(inside))

    @cached_property
    def matrix(self) -> Csr:
        return self.rows.plain()

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        sweep(self.matrix, self.inside, self.exits, x, rhs)

    def residual(self, x: Vector, rhs: Vector) -> tuple[Vector, Vector]:
        residual, error = np.zeros(len(x)), np.zeros(len(x))
        given: Any = self.rows, self.inside, x, rhs, self.extra_roundings, residual, error
        in_parallel(partial(_residual, *given), split(self.rows.indptr.view(np.int64)))
        return residual, error

    def busiest(self) -> int:
        """Guess the state that is visited most often."""
        visits = self._visits(self.inside.astype(np.int32), 20, lambda seconds: None)
        return int((visits * self.inside).argmax())

    def improved(self, closed: bool, on_sweep: Callable[[float], None]) -> System | None:
        return self.with_more_levels(on_sweep) or self._by_blocks(closed, on_sweep)

    def with_more_levels(self, on_sweep: Callable[[float], None]) -> _Multilevel | None:
        if not _LEAST_FOR_LEVELS < len(self.rows.words) < available_bytes() / _BYTES_FOR_LEVELS:
            return None
        return _multilevel(self, 1 / np.where(self.inside, self.exits, 1.0), 0, on_sweep)

    def _by_blocks(self, closed: bool, on_sweep: Callable[[float], None]) -> System | None:
        block = find_blocks(self.matrix, self.inside)
        if block is None or block.max() < (2 if closed else 1):
            return None
        return _two_levels(self, block, closed, on_sweep, thorough=self.seconds < _CHEAP_SWEEP)

    def _visits(self, block: Indices, sweeps: int, on_sweep: Callable[[float], None]) -> Vector:
        """Estimate how often each state is visited, beside the others of its block."""
        mass, visits = self.inside.astype(float), np.zeros(len(block))
        for _ in range(sweeps // 10):
            previous, visits = visits, pushed(self.matrix, self.inside, self.exits, mass, 10)
            on_sweep(10 * self.seconds)
            visits += 1e-100
            totals = np.bincount(block, visits)[block]
            visits /= totals
            mass *= self.inside * (block > 0) / totals
            if np.abs(visits - previous)[block > 0].sum() < 1e-11 * block.max():
                break
        return visits


class _Multilevel(StoredSystem):
    """Relaxes by a cycle through ever smaller chains. To improve, it takes more rounds to estimate the times."""

    coarse = True

    def __init__(self, fine: StoredSystem, cycle: Cycle, times: Vector, stage: int) -> None:
        super().__init__(fine.rows, fine.exits, fine.inside, fine.extra_roundings)
        self.seconds *= cycle.work
        self._fine, self._cycle, self._times, self._stage = fine, cycle, times, stage
        _, self.reduction, self.slow_after = _STAGES[stage]

    def improved(self, closed: bool, on_sweep: Callable[[float], None]) -> System | None:
        return self.with_more_levels(on_sweep) or self._fine._by_blocks(closed, on_sweep)

    def with_more_levels(self, on_sweep: Callable[[float], None]) -> _Multilevel | None:
        stage = self._stage + 1
        return _multilevel(self._fine, self._times, stage, on_sweep) if stage < len(_STAGES) else None

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        self._cycle.relax(x, rhs)


def _multilevel(fine: StoredSystem, times: Vector, stage: int, on_sweep: Callable[[float], None]) -> _Multilevel | None:
    with np.errstate(all="ignore"):
        for _ in range(_STAGES[stage][0]):
            if not (found := coarsened(Level(fine.matrix, fine.inside, fine.exits, times))):
                return None
            times = found[0][0].times
            on_sweep(_SWEEPS_PER_ROUND * fine.seconds)
        cycle = found and found[1] and cycle_of(*found)
    return _Multilevel(fine, cycle, times, stage) if cycle else None


class TransposedSystem(SweptSystem):
    """The equations for times of stay. Where sweeps are slow, it takes the levels of the chain's own, transposed."""

    def __init__(self, chain: SparseChain, transposed: Any, inside: Mask) -> None:
        super().__init__(chain.transposed, transposed, inside)
        self._own, self._relax = StoredSystem(chain.matrix, chain.exits, inside, 0), super().relax

    def improved(self, closed: bool, on_sweep: Callable[[float], None]) -> System | None:
        if not (own := self._own.with_more_levels(on_sweep)):
            return None
        better = copy(self)
        better._own, better._relax, better.coarse = own, own._cycle.transposed().relax, True
        better.seconds, better.reduction, better.slow_after = own.seconds, own.reduction, own.slow_after
        return better

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        self._relax(x, rhs)


class _TwoLevels(StoredSystem):
    """Corrects the blocks' levels between two sweeps."""

    coarse = True

    def __init__(
        self, fine: StoredSystem, block: Indices, correction: Callable[[Vector], Vector], thorough: bool
    ) -> None:
        super().__init__(fine.matrix, fine.exits, fine.inside, fine.extra_roundings)
        self.seconds *= 3
        self._fine, self._block, self._correction, self._thorough = fine, block, correction, thorough
        self.reduction = 1e-10 if thorough else 1.0

    def improved(self, closed: bool, on_sweep: Callable[[float], None]) -> System | None:
        return None if self._thorough else _two_levels(self._fine, self._block, closed, on_sweep, thorough=True)

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        self._fine.relax(x, rhs)
        x += self._correction(self.residual(x, np.zeros(len(x)) if rhs is None else rhs)[0])
        self._fine.relax(x, rhs)


def _two_levels(
    fine: StoredSystem, block: Indices, closed: bool, on_sweep: Callable[[float], None], *, thorough: bool
) -> System | None:
    """The weights within the blocks need be precise only for a chain that is very nearly decoupled."""
    visits = fine._visits(block, 3000 if thorough else 40, on_sweep)
    with np.errstate(all="ignore"):
        correction = coarse_solver(fine.matrix, block, np.where(fine.inside, visits / fine.exits, 1.0), closed)
    return _TwoLevels(fine, block, correction, thorough) if correction else None


@kernel
def _residual(
    rows: Rows, inside: Mask, x: Vector, rhs: Vector, extra: int, residual: Vector, error: Vector, first: int, last: int
) -> None:
    """Sum differences of x, so that the error is small wherever x is level, however large it is."""
    for state in range(u64(first), u64(last)):
        if inside[state]:
            total, gross, units = 0.0, 0.0, INPUT_UNITS + extra + 6.0
            for k in range(rows.indptr[state], rows.indptr[state + u64(1)]):
                column, rate = entry(rows, k)
                term = rate * (x[column] - x[state])
                total += term
                gross += abs(term)
                units += 1
            residual[state] = rhs[state] + total
            error[state] = UNIT * (units * gross + 2 * abs(residual[state])) + UNDERFLOW
