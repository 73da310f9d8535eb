"""Iterations on a matrix-free chain. They promise nothing: a certificate follows."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mc.space import MarkovChain, Mask, Vector
from mc_native.memory import available_bytes
from mc_numerics.convergence import controls
from mc_numerics.iteration import Excess, Krylov, Map
from mc_numerics.systems import ProductSystem, System

_MARGIN = 1.02  # keeps the uniformised chain aperiodic
_PATIENCE = 8  # restarts in which the residual must halve


class UniformisedSystem(ProductSystem):
    """Relaxing it is a step of the power method, on I + Q / rate."""

    def __init__(self, chain: MarkovChain, inside: Mask) -> None:
        super().__init__(chain, inside)
        self._rate = _MARGIN * float(chain.exits[inside].max())

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        drift = self._chain.right(x) - self.exits * x
        x += (drift if rhs is None else drift + rhs) * self.inside / self._rate


class Arnoldi(Krylov):
    """Restarted Arnoldi iteration (Saad 1981), or with `minimal` GMRES (Saad and Schultz 1986)."""

    def __init__(self, on_sweep: Callable[[float], None], restart: int, minimal: bool) -> None:
        super().__init__(on_sweep)
        self._restart, self._minimal = restart, minimal

    def solve(self, system: System, rhs: Vector, reduction: float, scale: Vector | None = None) -> Vector:
        return (1.0 if scale is None else scale) * self._iterate(*self._equations(system, rhs, scale)[:2], reduction)

    def solve_poisson(self, system: System, rhs: Vector, reduction: float, excess: Excess | None = None) -> Vector:
        return self._iterate(*self._poisson(system, rhs)[:2], reduction)

    def _iterate(self, apply: Map, rhs: Vector, reduction: float) -> Vector:
        size, unit = len(rhs), float(np.abs(rhs).max())
        x = best = np.zeros(size)
        if not 0 < unit < math.inf:
            return x
        basis = np.empty((max(2, min(self._restart, size, available_bytes() // (16 * size))) + 1, size))
        residual = rhs = rhs / unit
        norms = [float(np.linalg.norm(rhs))]
        while norms[-1] > reduction * norms[0] and min(norms) < min(norms[:-_PATIENCE], default=math.inf) / 2:
            x = x + self._cycle(apply, residual, basis, reduction * norms[0])
            apply(x, basis[0], x)
            residual = rhs - basis[0]
            norms.append(float(np.linalg.norm(residual)))
            controls.get().note(norms[-1], norms[0])
            best = x if norms[-1] == min(norms) else best
        return best * unit

    def _cycle(self, apply: Map, residual: Vector, basis: Vector, target: float) -> Vector:
        hessenberg, start = np.zeros((len(basis), len(basis) - 1)), np.zeros(len(basis))
        start[0] = np.linalg.norm(residual)
        basis[0] = residual / start[0]
        for count in range(1, len(basis)):
            fresh, column = basis[count], hessenberg[:, count - 1]
            apply(basis[count - 1], fresh, residual)
            for _ in range(2):  # Gram-Schmidt twice is enough
                overlap = basis[:count] @ fresh
                fresh -= overlap @ basis[:count]
                column[:count] += overlap
            column[count] = np.linalg.norm(fresh)
            if not np.isfinite(column).all():
                return np.zeros(len(residual))
            rows = count + self._minimal
            weights = np.linalg.lstsq(hessenberg[:rows, :count], start[:rows])[0]
            left_over = np.linalg.norm(start[: count + 1] - hessenberg[: count + 1, :count] @ weights)
            if left_over <= target or column[count] <= 1e-14 * np.abs(column).max():
                break
            fresh /= column[count]
        return weights @ basis[:count]
