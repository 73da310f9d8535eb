"""Phase-type distributions, and how well one describes a sample."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mc import InputError
from mc.space import Vector
from mc_fit._expectation import Graph, Process, expect
from mc_fit._times import Sample
from mc_fit._writing import write_distribution

_ROUNDING = 1e-12  # how far above 0 a row of a given generator may sum, beside its diagonal


@dataclass(frozen=True, eq=False)
class PhaseType:
    """The time until a chain that starts by `alpha`, and moves by the sub-generator `generator`, leaves its phases."""

    alpha: Vector
    generator: Vector

    def __post_init__(self) -> None:
        alpha, generator = np.array(self.alpha, float), np.array(self.generator, float)
        object.__setattr__(self, "alpha", alpha)
        object.__setattr__(self, "generator", generator)
        if alpha.ndim != 1 or generator.shape != alpha.shape * 2:
            raise InputError("a phase-type distribution needs a vector, and a square matrix of the same size")
        if not ((alpha >= 0).all() and abs(alpha.sum() - 1) < 1e-9):
            raise InputError("alpha must hold probabilities that sum to 1")
        totals = -generator.diagonal()
        if not ((generator + np.diag(totals) >= 0).all() and (generator.sum(axis=1) <= _ROUNDING * totals).all()):
            raise InputError("off its diagonal the generator must hold rates, and no row may sum to more than 0")

    @property
    def _exits(self) -> Vector:
        exits = -self.generator.sum(axis=1)
        return np.where(exits > -1e-15 * self.generator.diagonal(), exits, 0.0)

    @property
    def _process(self) -> Process:
        rates = np.column_stack([self.generator, self._exits])
        size = len(self.alpha)
        sources, targets = np.nonzero(rates > 0)
        return Process(Graph(size, sources, targets, depth=size), self.alpha, rates[rates > 0])

    def cdf(self, times: ArrayLike) -> Vector:
        return cdf(self._process, times)

    def pdf(self, times: ArrayLike) -> Vector:
        return pdf(self._process, times)

    def quantile(self, share: float) -> float:
        from scipy.optimize import brentq

        if not 0 < share < 1:
            raise InputError("a quantile must lie strictly between 0 and 1")
        latest = 2 * float(self.moments(1)[0]) / (1 - share)  # by Markov's inequality
        while float(self.cdf(latest / 4)) > share:
            latest /= 4
        return brentq(lambda time: float(self.cdf(time)) - share, latest / 4, latest, xtol=1e-12 * latest)

    def moments(self, count: int = 3) -> Vector:
        """Return E[X], E[X²], ..."""
        return moments(self._process, count)

    def write(self, path: str | os.PathLike[str], *, name: str = "Delay") -> None:
        """Write a PEPA component, a PRISM module or a net, each of which ends in `Done`; or JSON, for `fit("FILE")`."""
        write_distribution(self.alpha, np.column_stack([self.generator, self._exits]), Path(path), name)


def _logs(process: Process, times: ArrayLike, *, density: bool) -> Vector:
    given = np.asarray(times, float)
    if np.isnan(given).any():
        raise InputError("a time is not a number")
    points, index = np.unique(np.where(np.isinf(given), 0, np.maximum(given, 0)), return_inverse=True)
    # The last row is there because a sample needs a time that is positive and exact.
    extra = max(points.max(initial=0), 1 / process.rates.max()) * 1.001
    upper = np.append(points if density else points + np.inf, extra)
    each = expect(process, Sample(np.append(points, extra), upper, np.ones(len(upper))).evidence).each
    logs = (each[:-1] if density else each[1:])[index].reshape(given.shape)
    return np.where(given < 0, -np.inf if density else 0.0, np.where(np.isinf(given), -np.inf, logs))


def cdf(process: Process, times: ArrayLike) -> Vector:
    return np.maximum(-np.expm1(_logs(process, times, density=False)), 0.0)


def pdf(process: Process, times: ArrayLike) -> Vector:
    return np.exp(_logs(process, times, density=True))


def ends_surely(process: Process) -> bool:
    from scipy.sparse.csgraph import breadth_first_order

    matrix, absorbed = process.graph.matrix(process.rates), process.graph.states
    ending = breadth_first_order(matrix.T, absorbed, return_predecessors=False)
    return len(ending) > absorbed or all(
        np.isin(breadth_first_order(matrix, start, return_predecessors=False), ending).all()
        for start in np.flatnonzero(process.alpha)
    )


def moments(process: Process, count: int = 3) -> Vector:
    """k! α (−T)^(−k) 1."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order
    from scipy.sparse.linalg import splu

    if not ends_surely(process):
        return np.full(count, math.inf)
    graph = process.graph
    rates = process.rates * (graph.sources != graph.targets)
    matrix = graph.matrix(rates)
    ending = np.sort(breadth_first_order(matrix.T, graph.states, return_predecessors=False))[:-1]
    factors = splu((sparse.diags(graph.totals(rates)) - matrix).tocsr()[ending][:, ending].tocsc())
    values, found = np.ones(len(ending)), []
    for order in range(1, count + 1):
        values = order * factors.solve(values)
        found.append(process.alpha[ending] @ values)
    return np.array(found)


def ks_distance(process: Process, sample: Sample) -> float:
    return sample.ks_distance(partial(cdf, process))
