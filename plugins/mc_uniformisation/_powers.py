"""The powers z(n) = Mⁿ z(0) of one problem, and what the latest one proves about all that follow."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mc.space import Mask, Vector
from mc_numerics.sparse import SparseChain, reachable
from mc_numerics.stepping import make_stepper
from mc_numerics.transient import ROUNDOFF, Transient

#: The rate exceeds every exit rate by this factor, so that M is aperiodic and its diagonal is well conditioned.
MARGIN = 1.02
_MAX_NOTES = 2**24


class Outlook(NamedTuple):
    """For all k ≥ 0, the term k steps on lies in [least, greatest], and in [slowest^k, fastest^k] times `now`."""

    now: Any
    least: float
    greatest: float
    slowest: float
    fastest: float


class Powers:
    """Terms are in units of `unit`: whole vectors, or for the initial distribution numbers, which are kept in `notes`.

    The notes serve any time bound, so a sweep over time costs only its longest point.
    """

    def __init__(self, problem: Transient, forward: bool) -> None:
        chain, self.forward = problem.chain, forward
        start = np.zeros(chain.size)
        start[chain.initial] = 1.0 if chain.initial_weights is None else chain.initial_weights
        self.alive = alive = _relevant(problem, start > 0 if problem.where is None else problem.where)
        self.unit = float(problem.values[alive].max())
        self.rate = (MARGIN * float(chain.exits[alive].max()) or 1 / problem.time) if chain.continuous else 1.0
        values, start = np.where(alive, problem.values / self.unit, 0.0), np.where(alive, start, 0.0)
        self._start_mass = float(start.sum())
        self._closed = bool(alive.all())
        self._least_value = float(values[alive].min())
        self._probe = values if forward else start if problem.where is None else None
        self.stepper = make_stepper(chain, alive, self.rate, start if forward else values, self._probe, forward=forward)
        terms = chain.product_terms
        if forward and isinstance(chain, SparseChain):
            terms = max(terms, int(np.diff(chain.transposed.indptr).max()))
        #: The relative error of one step, that of the model's rates included.
        self.step_error = (terms + 6) * ROUNDOFF
        self.probe_error = 0.0 if self._probe is None else np.count_nonzero(self._probe) * ROUNDOFF
        self.steps = 0
        self.notes: list[Vector] | None = []
        self._outlook: Outlook | None = None

    def advance(self, weights: Vector, total: Vector | None) -> Vector:
        notes = self.stepper.advance(weights, total)
        self.steps += len(weights)
        self._outlook = None
        if self.notes is not None and self.steps <= _MAX_NOTES:
            self.notes.append(notes)
        else:
            self.notes = None
        return notes

    @property
    def outlook(self) -> Outlook:
        self._outlook = self._outlook or self._look_ahead()
        return self._outlook

    def _look_ahead(self) -> Outlook:
        """M has no negative entry, so it keeps inequalities between vectors (Collatz 1942; Wielandt 1950)."""
        current, previous = self.stepper.vectors
        with np.errstate(all="ignore"):
            ratios = current / previous  # NaN where both are 0, which constrains nothing
        slowest, fastest = (
            (float(np.fmin.reduce(ratios)), float(np.fmax.reduce(ratios))) if self.steps else (0, math.inf)
        )
        if math.isnan(slowest):
            slowest = fastest = 0.0
        now = current if self._probe is None else float(self._probe @ current)
        if self.forward:
            mass = float(current.sum())
            return Outlook(now, mass * self._least_value * self._closed, mass, slowest, fastest)
        mass = 1.0 if self._probe is None else self._start_mass
        return Outlook(now, mass * float(current.min()) * self._closed, mass * float(current.max()), slowest, fastest)


def _relevant(problem: Transient, wanted: Mask) -> Mask:
    """Drop the states that the wanted ones cannot reach alive."""
    chain, alive = problem.chain, problem.alive
    if not isinstance(chain, SparseChain) or (problem.where is None and alive.all()) or (wanted >= alive).all():
        return alive
    return reachable(chain.matrix, wanted & alive, alive)
