"""The equations of a time-unbounded query on a set of states, as iterative methods and certificates see them.

The unknown x satisfies  rhs + Q x = 0  on the set and is 0 outside it. On a closed class, where that has no solution,
the unknown is h in Poisson's equation  rhs + Q h = gain.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mc.space import Csr, MarkovChain, Mask, Vector
from mc_numerics.compact import CompactChain
from mc_numerics.enclosure import INPUT_UNITS, UNDERFLOW, UNIT
from mc_numerics.overall import ONE_PROCESS, Overall
from mc_numerics.sparse import sweep


class System(ABC):
    """All vectors have the length of `inside`. Those that are returned or changed are 0 outside it."""

    inside: Mask
    exits: Vector
    #: About how long one `relax` takes.
    seconds: float
    #: Whether `relax` also moves the slowest modes, so that its steps measure the error and not the residual.
    coarse: bool = False
    #: On a stiff chain, such steps start out far too large, and must shrink by this factor to mean anything.
    reduction: float = 1.0
    #: After this many steps of BiCGStab, a residual that has not shrunk a thousandfold counts as slow.
    slow_after: int = 20
    #: As in the state space that the equations come from.
    extra_roundings: int = 0
    overall: Overall = ONE_PROCESS

    @abstractmethod
    def relax(self, x: Vector, rhs: Vector | None) -> None:
        """Replace x by T x + B rhs, one step of a convergent splitting, where T ≥ 0, B ≥ 0 and I − T = −B Q."""

    def relax_into(self, x: Vector, out: Vector) -> None:
        """Write T x."""
        out[:] = x
        self.relax(out, None)

    @abstractmethod
    def residual(self, x: Vector, rhs: Vector) -> tuple[Vector, Vector]:
        """Return rhs + Q x, and a bound on its error that covers rounding here and in the rates."""

    def accelerated(self) -> System:
        """Return the same equations with the `relax` that Krylov steps should start with. It may have any sign."""
        return self

    def improved(self, closed: bool, on_sweep: Callable[[float], None]) -> System | None:
        """Return the same equations with a more expensive and stronger `relax`, of any sign, if there is one."""
        return None


class ProductSystem(System):
    """For a matrix-free chain. It relaxes by damped Jacobi steps, or by sweeps if the chain has them."""

    _DAMPING = 0.9

    def __init__(self, chain: MarkovChain, inside: Mask) -> None:
        self.inside, self.exits, self.seconds = inside, chain.exits, 1e-9 * (chain.product_work + 5 * chain.size)
        self._chain, self.extra_roundings = chain, chain.extra_roundings

    @cached_property
    def _step(self) -> Vector:
        return np.divide(self._DAMPING, self.exits, out=np.zeros(len(self.exits)), where=self.inside)

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        if isinstance(self._chain, CompactChain):
            self._chain.sweep(self.inside, x, rhs)
            return
        inflow = self._chain.right(x)
        if rhs is not None:
            inflow += rhs
        inflow *= self._step
        x *= 1 - self._DAMPING
        x += inflow

    def residual(self, x: Vector, rhs: Vector) -> tuple[Vector, Vector]:
        size = np.abs(x)
        gross = self._chain.right(size) + self.exits * size
        units = 2 * self._chain.product_terms + INPUT_UNITS + 4
        residual = (rhs + (self._chain.right(x) - self.exits * x)) * self.inside
        return residual, (UNIT * (units * gross + 2 * np.abs(residual)) + UNDERFLOW) * self.inside


class SweptSystem(ProductSystem):
    """Relaxes by Gauss-Seidel sweeps over `matrix`, which is what `chain` multiplies by."""

    def __init__(self, matrix: Csr, chain: MarkovChain, inside: Mask) -> None:
        super().__init__(chain, inside)
        self._matrix = matrix

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        sweep(self._matrix, self.inside, self.exits, x, rhs)
