"""The adjoint of each kind of query: how its value moves with every rate and every reward, from one set of solves.

For a query with no time bound, a rate from s to t counts y(s) · (x(t) − x(s)), where y is the time spent in each state
and x the value from it (Cao and Chen 1997).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mc import Analysis, NotApplicable, Precision
from mc.progress import track
from mc.queries import Query, Reach, ReachReward, TotalReward
from mc.space import Edges, Indices, MarkovChain, Mask, Vector
from mc_native.jit import Integers, kernel
from mc_numerics.derived import DerivedChain, edges_of
from mc_numerics.enclosure import AMPLY, INPUT_UNITS, UNIT, Enclosure
from mc_numerics.iteration import Krylov
from mc_numerics.systems import SweptSystem
from mc_sensitivity._change import Slopes
from mc_temporal.longrun.start import distribution

#: The precision of the times spent in the states, and of the values from them, which are subtracted.
OF_TIMES, OF_VALUES = 2e-8, 1e-11


class Origin(NamedTuple):
    """A distribution to start from, whose weights are within a share `error` of the true ones."""

    states: Indices
    weights: Vector
    error: float


class Adjoint(ABC):
    """`by_reward` is the derivative of the query's value by each state's reward."""

    by_reward: Enclosure

    def __init__(self, chain: MarkovChain) -> None:
        assert chain.matrix is not None
        self._matrix = chain.matrix

    @abstractmethod
    def by_rates(self, slopes: Slopes) -> Enclosure:
        """Return the derivative of the query's value as the rates move so."""

    def _places(self, slopes: Slopes) -> Any:
        """Return where in the matrix each slope's entry is."""
        places, (sources, targets) = np.full(len(slopes.sources), -1), (each.astype(np.int32) for each in slopes[:2])
        _locate(self._matrix.indptr, self._matrix.indices, sources, targets, places)
        if places.min(initial=0) < 0:
            raise NotApplicable("it changes which transitions exist")
        return places


@kernel
def _locate(indptr: Integers, indices: Integers, sources: Integers, targets: Integers, places: Integers) -> None:
    for entry in range(len(sources)):
        for k in range(indptr[sources[entry]], indptr[sources[entry] + 1]):
            if indices[k] == targets[entry]:
                places[entry] = k
                break


def _along(slopes: Slopes, times: Enclosure, values: Enclosure) -> Enclosure:
    gain = values.at(slopes.targets).minus(values.at(slopes.sources))
    return times.at(slopes.sources).times(slopes.enclosure).dot(gain)


class Absorption(Adjoint):
    """For Reach, ReachReward and TotalReward."""

    def __init__(self, analysis: Analysis, query: Query, origin: Origin) -> None:
        super().__init__(chain := analysis.chain)
        anywhere = np.ones(chain.size, bool)
        if isinstance(query, Reach):
            goal = analysis.mask(query.goal)
            possible = chain.reaching(goal, analysis.mask(query.hold))
            passing = possible & chain.reaching(~possible, ~goal)
        elif isinstance(query, ReachReward):
            goal = analysis.mask(query.goal)
            passing = ~goal & ~chain.reaching(~chain.reaching(goal, anywhere), ~goal)
        else:
            assert isinstance(query, TotalReward)
            passing = chain.reaching(analysis.vector(query.values) != 0, anywhere)
            passing &= ~chain.reaching(~chain.reaching(~passing, anywhere), anywhere)
        answer = analysis.solve(replace(query, where=anywhere, precision=Precision(0.0, OF_VALUES)))
        finite = np.isfinite(answer.upper) & np.isfinite(answer.lower)
        if not finite[passing].all() or answer.guarantee.rank > 1:
            raise NotApplicable("the values in other states are not known")
        self._values = Enclosure(np.where(finite, answer.lower, 0), np.where(finite, answer.upper, 0))
        self.by_reward = _times_in(analysis, passing, origin)

    def by_rates(self, slopes: Slopes) -> Enclosure:
        self._places(slopes)
        return _along(slopes, self.by_reward, self._values)


def _times_in(analysis: Analysis, passing: Mask, origin: Origin) -> Enclosure:
    """Restart the chain, from a new state, whenever it leaves `passing`. The long run is in proportion to the times."""
    chain, entering = analysis.chain, passing[origin.states]
    assert chain.matrix is not None
    edges = edges_of(chain.matrix)
    sources, targets, rates = (part[passing[edges.sources]] for part in edges)
    restarts: Any = np.full(entering.sum(), chain.size), origin.states[entering], origin.weights[entering]
    inner: Any = sources, np.where(passing[targets], targets, chain.size), rates
    edges = Edges(*map(np.concatenate, zip(inner, restarts, strict=True)))
    restarted = DerivedChain(chain, edges, None, np.array([chain.size], np.int32), np.ones(1))
    steady = distribution(analysis.nested(space=restarted), OF_TIMES)
    if not steady.lower[-1] > 0:
        raise NotApplicable("the times spent in the states are not known closely enough")
    lower, upper = steady.lower[:-1] / steady.upper[-1], steady.upper[:-1] / steady.lower[-1]
    return Enclosure(lower * passing, upper * passing).widened(origin.error + 4 * UNIT)


class Average(Adjoint):
    """For the long run of a chain with one closed class: x solves Poisson's equation, but for a residual ρ.

    The residual adds dπ · ρ. By the Markov chain tree theorem π(s) is a ratio of polynomials in the rates, of degree
    n − 1 and with no negative term, so |dπ(s)| ≤ 2 (n − 1) π(s) max |dq / q|.
    """

    def __init__(self, analysis: Analysis, rewards: Enclosure, tolerance: float = 1e-5) -> None:
        super().__init__(chain := analysis.chain)
        steady = distribution(analysis, OF_TIMES)
        self.by_reward, closed = Enclosure(steady.lower, steady.upper), steady.upper > 0
        if not chain.reaching(np.arange(chain.size) == steady.upper.argmax(), np.ones(chain.size, bool)).all():
            raise NotApplicable("the chain has several closed classes")
        self._degree, self._values = 2 * (int(closed.sum()) - 1), Enclosure.point(np.zeros(chain.size))
        weights, residual = self.by_reward.best / self.by_reward.best.sum(), rewards.best * closed
        slack = rewards.radius + (INPUT_UNITS + chain.extra_roundings) * UNIT * np.abs(residual)
        enough = tolerance * (weights @ np.abs(residual)) / max(self._degree, 100)
        with track("solving Poisson's equation") as report:
            method, system = Krylov(lambda seconds: report(method.sweeps)), SweptSystem(self._matrix, chain, closed)
            for turn in range(5):
                residual = (residual - weights @ residual) * closed
                slack = slack + UNIT * np.abs(residual)
                size, noise = steady.upper @ np.abs(residual), steady.upper @ slack
                if size <= max(enough, noise) or turn == 4:
                    break
                step = method.solve_poisson(system, residual, min(max(0.1 * enough / size, 1e-12), 0.01))
                step = (step - weights @ step) * closed
                residual, error = system.residual(step, residual)
                slack, self._values = slack + error, self._values.plus(Enclosure.point(step))
        self._residual = float(size + noise) * AMPLY

    def by_rates(self, slopes: Slopes) -> Enclosure:
        places, rates = self._places(slopes), self._matrix.data
        net, errors = (np.bincount(places, each, len(rates))[places] for each in slopes[2:])
        steepest = float(((np.abs(net) + 2 * errors) / rates[places]).max(initial=0))
        rest = Enclosure.around(0.0, self._degree * steepest * self._residual)
        return _along(slopes, self.by_reward, self._values).plus(rest)
