"""Queries with no bound on time: graph analysis, then proven intervals from the embedded chain."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from mc import Analysis, Answer, Guarantee, LimitError, Precision, Task
from mc.progress import track
from mc.queries import Query, Reach, ReachReward
from mc.space import Mask, Vector
from mc_delays.mrgp.embedded import Embedded, Equations, Preconditioned
from mc_delays.mrgp.process import Process, accruals, answer_to, start_of
from mc_delays.mrgp.semi_markov import as_ctmc
from mc_delays.mrgp.space import RegenerativeSpace, as_csr
from mc_guarded.clocked import Density
from mc_numerics.certificate import enclose_gain, enclose_values
from mc_numerics.classes import classes
from mc_numerics.enclosure import Enclosure, compute
from mc_numerics.sparse import reachable, transpose
from mc_numerics.unbounded import Closed, Unbounded

#: The Poisson mass left out: at first, and if that attempt is not precise enough.
_TAIL, _FAR_TAIL = 1e-24, 1e-290
_DENSITY_TAILS = 1e-12, 1e-24  # the same for a density, whose polynomial pieces grow dearer with the precision
_REPRESENTED = 1e-200  # beyond this, what underflow drops from P might matter
_SOON_ELIMINATED = 3_000  # states; a rule of thumb for where elimination is a quick way out of a poor residual
_TINY = 1e-10  # a value below this may owe its width to the Poisson mass left out


def solve(task: Task) -> Answer:
    query, analysis = task.query, task.analysis
    space = analysis.space
    assert isinstance(space, RegenerativeSpace)
    values = query.operands().get("values")
    accrued = (np.zeros(space.size),) * 2 if values is None else accruals(analysis, values)
    return solve_process(analysis, query, Process.of(space), start_of(query, space), accrued)


def solve_process(
    analysis: Analysis, query: Query, process: Process, starts: list[Vector], accrued: tuple[Vector, Vector]
) -> Answer:
    """`accrued` stands for the query's `values`: per unit of time, and as the clock runs out."""
    methods = [_enclose]
    if isinstance(query, ReachReward) and min(map(np.min, accrued)) >= 0:
        methods.insert(0 if process.size > _SOON_ELIMINATED else 1, _by_renewal)
    ends, sweeps = np.tile([-math.inf, math.inf], (len(starts), 1)), 0
    for method in methods:
        found, more = method(analysis, query, process, starts, accrued)
        ends, sweeps = (
            np.column_stack([np.fmax(ends[:, 0], found.lower), np.fmin(ends[:, 1], found.upper)]),
            sweeps + more,
        )
        if query.precision.met(*ends.T):
            break
    guarantee = Guarantee.EXACT if (ends[:, 0] == ends[:, 1]).all() else Guarantee.BOUND
    return answer_to(query, list(map(tuple, ends.tolist())), guarantee, iterations=sweeps)


def _by_renewal(
    analysis: Analysis, query: Query, process: Process, starts: list[Vector], accrued: tuple[Vector, Vector]
) -> tuple[Enclosure, int]:
    """Cut the paths where they start afresh in the likeliest initial state.

    From there the value is the reward of one such cycle over the probability that it meets the goal. Both are well
    conditioned however rare the goal is, whereas the residual of the whole proves nothing past some 1e10 cycles.
    """
    assert isinstance(query, ReachReward)
    origin, unknown = int(np.argmax(starts[0])), (Enclosure(-math.inf, math.inf), 0)
    if not (process.resets[:, [origin]].nnz or process.fires[:, [origin]].nnz):
        return unknown
    cut, goal = process.returning_to(origin), np.append(analysis.mask(query.goal), False)
    states, precision = np.arange(cut.size), query.precision.scaled(0.3)
    starts = [np.append(start, 0.0) for start in starts] + [(states == origin).astype(float)]
    accrued = np.append(accrued[0], 0.0), np.append(accrued[1], 0.0)
    cycle = ReachReward(accrued[0], goal | (states == process.size), precision=precision)
    earned, sweeps = _enclose(analysis, cycle, cut, starts, accrued)
    if not np.isfinite(earned.upper).all():
        return unknown
    meeting = Reach(states >= 0, goal, precision=Precision(0.0, precision.relative or 1e-7))
    met, more = _enclose(analysis, meeting, cut, starts, accrued)
    if not met.lower[-1] > 0:
        return unknown
    later = compute("-", [Enclosure.point(1.0), met]).times(compute("/", [earned.at(-1), met.at(-1)]))
    return earned.plus(later).at(slice(-1)), sweeps + more


def _enclose(
    analysis: Analysis, query: Query, process: Process, starts: list[Vector], accrued: tuple[Vector, Vector]
) -> tuple[Enclosure, int]:
    """Return an interval for each start, and the number of products."""
    reader: Any = SimpleNamespace(chain=process, mask=analysis.mask)  # of a chain, the reduction reads only the size
    reduced = Unbounded.of(query, reader)
    rates, impulses = (np.where(reduced.inside & (reduced.values is not None), each, 0.0) for each in accrued)
    signs = [1, -1] if min(rates.min(), impulses.min()) < 0 else [1]
    # The threads of BLAS wait by spinning, which costs GMRES more than they bring.
    with threadpool_limits(1, "blas"), track("solving the embedded chain") as report:
        method = Preconditioned()
        wanted, precision = np.sum(starts, axis=0) > 0, query.precision.scaled(0.4 / len(signs) ** 4)
        rewards = [(np.maximum(sign * rates, 0), np.maximum(sign * impulses, 0)) for sign in signs]

        def problem_with(tail: float) -> _Problem:
            embedded = Embedded(process.stopped(~reduced.inside), tail, lambda: report(method.sweeps))
            return _Problem(analysis, query, reduced, embedded, method, wanted, precision)

        def enclose(problem: _Problem) -> Vector:
            """Return the two ends by sign of the reward and by start."""
            parts = [problem.values(*reward) for reward in rewards]
            return np.array([[_mean(start, *part, process.extra_roundings) for start in starts] for part in parts])

        def net(found: Vector) -> list[tuple[float, float]]:
            ends = reduced.net(slice(None), *(Enclosure(*part.T) for part in found))
            return list(zip(ends.lower.tolist(), ends.upper.tolist(), strict=True))

        densities = any(isinstance(law, Density) for law in process.laws)
        found = enclose(problem_with(_DENSITY_TAILS[0] if densities else _TAIL))
        if not all(
            low == high or (high - low < math.inf and query.precision.met(low, high)) for low, high in net(found)
        ):
            if densities:
                with suppress(LimitError):
                    found = enclose(problem_with(_DENSITY_TAILS[1]))
            elif (careful := problem_with(_FAR_TAIL)).formed is not None:
                for sign, start in np.ndindex(found.shape[:2]):
                    found[sign, start] = careful.by_elimination(*rewards[sign], starts[start], found[sign, start])
            elif found[..., 1].min() < _TINY:
                found = enclose(careful)
    return Enclosure(*np.array(net(found)).T), method.sweeps


def _mean(start: Vector, lower: Vector, upper: Vector, roundings: int) -> tuple[float, float]:
    states = np.flatnonzero(start)
    low, high = lower[states], upper[states]
    if low.min() == high.max() or np.isinf(low).any():
        return float(low.max()), float(low.max())
    mean = Enclosure(lower, upper).mean(start, roundings)
    return float(mean.lower), float(mean.upper)


class _Problem:
    """The closed classes of the embedded chain are those of the process's own graph."""

    def __init__(
        self,
        analysis: Analysis,
        query: Query,
        reduced: Unbounded,
        embedded: Embedded,
        method: Preconditioned,
        wanted: Mask,
        precision: Precision,
    ) -> None:
        self._analysis, self._query, self._embedded, self._method = analysis, query, embedded, method
        self._reduced, self._wanted, self._precision = reduced, wanted, precision
        graph = as_csr(embedded.graph)
        self._backward = transpose(graph)
        self._label, self._closed = classes(graph, np.flatnonzero(wanted).astype(np.int32))
        self._reached = self._label >= 0

    def _leading_to(self, states: Mask) -> Mask:
        return reachable(self._backward, states & self._reached, self._reached)

    def values(self, rates: Vector, impulses: Vector) -> tuple[Vector, Vector]:
        """Return vectors below and above the values, for rewards ≥ 0."""
        reduced, embedded, closed = self._reduced, self._embedded, self._closed
        clocked = embedded.with_frozen(rates)
        rewarding = (clocked > 0) | (impulses > 0)
        cycle = embedded.cycle(impulses, clocked)
        lost = embedded.tails[0] * impulses.max() + embedded.tails[1] * clocked.max()
        least, most = cycle * (1 - 4 * embedded.rounding), (cycle + lost) * (1 + 4 * embedded.rounding)
        if reduced.closed is Closed.AVERAGE:
            lower, upper = self._gains(rates, impulses, rewarding, least, most)
            return self._absorbed(lower, upper, np.zeros(embedded.size, bool), 0 * least, 0 * most)
        if reduced.values is None:
            known = (closed & np.where(reduced.inside, reduced.closed is Closed.ONE, reduced.ones)).astype(float)
        else:
            endless = closed & (rewarding if reduced.closed is Closed.TOTAL else reduced.inside)
            known = np.where(self._leading_to(endless), math.inf, 0.0)
        return self._absorbed(known, known.copy(), rewarding & ~closed, least, most)

    @cached_property
    def formed(self) -> sparse.csr_array | None:
        """P, if it is sparse enough, and underflow has cut no state off from the closed classes."""
        matrix = self._embedded.matrix()
        if matrix is None:
            return None
        matrix.eliminate_zeros()
        connected = reachable(transpose(as_csr(matrix)), self._closed, self._reached)
        return matrix if connected[self._reached].all() else None

    def by_elimination(self, rates: Vector, impulses: Vector, start: Vector, known: Vector) -> tuple[float, float]:
        """Narrow `known` where the residual cannot: on stiff or long chains, which elimination takes in its stride.

        A relative error of e in the entries of a chain with n states changes these values by a factor of at most
        ((1 + e) / (1 − e))^n (O'Cinneide 1993).
        """
        query, embedded, mask = self._query, self._embedded, self._analysis.mask
        assert self.formed is not None
        accumulated = embedded.cycle(impulses, embedded.with_frozen(rates))
        analysis, values = as_ctmc(self._analysis, self.formed, embedded.durations, accumulated, start)
        fields: Any = {name: values if name == "values" else mask(each) for name, each in query.operands().items()}
        answer = analysis.solve(replace(query, **fields, where=None, threshold=None, precision=self._precision))
        if answer.guarantee.rank > Guarantee.BOUND.rank or not _REPRESENTED < answer.lower < 1 / _REPRESENTED:
            return known[0], known[1]
        factor = math.exp(2.1 * (int(self._reached.sum()) + 2) * embedded.rounding)
        return max(known[0], answer.lower / factor), min(known[1], answer.upper * factor)

    def _gains(
        self, rates: Vector, impulses: Vector, rewarding: Mask, least: Vector, most: Vector
    ) -> tuple[Vector, Vector]:
        embedded, label = self._embedded, self._label
        lower, upper = np.zeros(embedded.size), np.zeros(embedded.size)
        still = self._closed & (np.diff(embedded.graph.indptr) == 0) & (impulses == 0) & ~embedded.freezes
        lower[still] = upper[still] = rates[still]
        for index in np.unique(label[self._closed & rewarding & ~still]):
            inside = label == index
            if not impulses[inside].any() and np.ptp(rates[inside | embedded.frozen]) == 0:
                lower[inside] = upper[inside] = rates[inside][0]
                continue
            low, high = enclose_gain(
                Equations(embedded, inside), self._method, least / embedded.durations, self._precision
            )
            lost = float(((most - least * (1 + 12 * embedded.rounding)) / embedded.durations)[inside].max())
            lower[inside] = low * (1 - 4 * embedded.rounding)
            upper[inside] = (high + max(lost, 0.0)) * (1 + 16 * embedded.rounding)
        return lower, upper

    def _absorbed(
        self, lower: Vector, upper: Vector, rewarding: Mask, least: Vector, most: Vector
    ) -> tuple[Vector, Vector]:
        """Extend values from the closed classes to the other states, whose reward per cycle is `least` to `most`."""
        embedded, closed = self._embedded, self._closed
        inside = self._reached & ~closed & np.isfinite(lower)
        if not (rewarding & inside).any():  # the value is a mean of the closed classes' values
            if np.ptp(lower[closed]) == 0 == np.ptp(upper[closed]):
                return np.where(inside, lower[closed][0], lower), np.where(inside, upper[closed][0], upper)
            if self._reduced.values is None:
                certain = inside & ~self._leading_to(closed & (lower == 0))
                lower[certain] = upper[certain] = 1.0
                inside &= ~certain
        inside &= self._leading_to((rewarding & inside) | (~inside & (upper > 0) & np.isfinite(upper)))
        if not (inside & self._wanted).any():
            return lower, upper
        system, precision = Equations(embedded, inside), self._precision

        def allowed(values: Vector) -> Vector:
            return np.where(self._wanted, np.maximum(precision.absolute, precision.relative * np.abs(values)), math.inf)

        for side, (ends, accumulated) in enumerate(((lower, least), (upper, most))):
            boundary = np.where(np.isfinite(ends), ends, 0.0)
            arriving = embedded.advance(boundary) + side * 3 * embedded.tails[0] * boundary.max()
            rhs = (accumulated + arriving * (1 + (4 * side - 2) * embedded.rounding)) * system.exits * inside
            ends[inside] = enclose_values(system, self._method, rhs, self._wanted & inside, allowed)[side][inside]
        return lower, upper
