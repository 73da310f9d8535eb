"""Time bounds where all delays are exponential or 0: the graph is a CTMC, once its zero-time nodes are bypassed."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mc import Answer, NotApplicable, Precision
from mc.queries import Cumulative, Instant, Next, Query, Reach, Until
from mc.space import Mask, Vector
from mc_delays.mrgp.semi_markov import as_ctmc
from mc_delays.mrgp.space import as_scipy
from mc_delays.stategraph._jumps import Jumps
from mc_delays.stategraph._question import ROUNDING, Question
from mc_numerics.enclosure import UNIT
from mc_numerics.sparse import reachable
from mc_numerics.state_elimination import StateElimination

_BYPASS_ERROR = 1e-13  # relative: some 900 roundings, a generous allowance for the two products around an elimination


class _Chain:
    """The CTMC in which the `stopped` nodes absorb. They are kept even if they take no time, so an until sees them."""

    def __init__(self, question: Question, stopped: Mask, accruals: Vector | None = None) -> None:
        graph, size = question.graph, question.graph.size
        self._accruals = np.zeros(size) if accruals is None else accruals
        arcs = ~stopped[graph.sources]
        self._jumps = Jumps(size, graph.sources[arcs], graph.targets[arcs], graph.probabilities[arcs])
        sojourns, start = np.where(stopped, 1.0, question.sojourns), (np.arange(size) == 0).astype(float)
        self.kept = sojourns > 0
        analysis, self.rates = as_ctmc(question.analysis, as_scipy(self._jumps.matrix), sojourns, self._accruals, start)
        self._analysis = analysis.nested(space=analysis.space, solver=question.solver)

    def ask(self, query: Query, wanted: Mask, precision: Precision) -> Answer:
        """Put a query on the kept nodes, and return an interval for every wanted node."""
        kept, jumps = self.kept, self._jumps
        lower, upper = np.zeros((2, len(kept)))
        if kept[0] and wanted[0] and wanted.sum() == 1:  # some solvers only go forward
            found = self._analysis.solve(replace(query, precision=precision))
            lower[0], upper[0] = found.lower, found.upper
            return replace(found, lower=lower, upper=upper)
        passed = reachable(jumps.matrix, wanted & ~kept, ~kept)
        needed = (wanted | (jumps.left(passed.astype(float)) > 0)) & kept
        found = self._analysis.solve(replace(query, where=needed[kept], precision=precision.scaled(0.5)))
        lower[needed], upper[needed] = found.lower[needed[kept]], found.upper[needed[kept]]
        if passed.any():
            bypass = StateElimination(jumps.matrix, passed)
            error = _BYPASS_ERROR + bypass.roundings * UNIT
            for ends, side in ((lower, -1), (upper, 1)):
                terms = jumps.right(ends) + self._accruals
                slack = error * bypass.accumulated(jumps.right(np.abs(ends)) + np.abs(self._accruals))
                ends[passed] = (bypass.accumulated(terms) + side * slack)[passed]
            if not self._accruals.any():  # a mean of values that all agree is that value
                for value in (0.0, 1.0):
                    sure = passed & ~jumps.reaching(needed & ((lower != value) | (upper != value)), passed)
                    lower[sure] = upper[sure] = value
        return replace(found, lower=lower, upper=upper)


def solve(question: Question) -> Answer:
    query, nowhere = question.query, np.zeros(question.graph.size, bool)
    if question.exact:
        raise NotApplicable("a bound on real time makes the value irrational")
    if isinstance(query, Next):
        return _next(question, query)
    if isinstance(query, Until):
        return _until(question, query)
    if isinstance(query, Instant):
        chain = _Chain(question, nowhere)
        query = Instant(question.rates(query.values)[chain.kept], query.time)
    else:
        assert isinstance(query, Cumulative)
        chain = _Chain(question, nowhere, question.per_visit(query.values))
        query = Cumulative(chain.rates, query.time)
    found = chain.ask(query, question.wanted, question.query.precision)
    return question.answer(found.lower, found.upper, [found])


def _until(question: Question, query: Until) -> Answer:
    """A zero-time goal counts only once the window is open, so the times before and after have a chain each."""
    hold, goal = question.mask(query.hold), question.mask(query.goal)
    wanted = np.ones(len(hold), bool) if query.start else question.wanted
    precision = query.precision.scaled(0.25 if query.start else 1)
    if query.end == math.inf:
        late = question.ask(Reach(hold, goal, query.complement, where=wanted, precision=precision))
    else:
        chain, length = _Chain(question, goal | ~hold), query.length
        inside = goal[chain.kept]
        if length:
            late = chain.ask(Until(hold[chain.kept], inside, 0, length, query.complement), wanted, precision)
        else:
            late = chain.ask(Instant((inside != query.complement).astype(float), 0), wanted, precision)
    if not query.start:
        return question.answer(late.lower, late.upper, [late])
    chain = _Chain(question, ~hold)
    early = [
        chain.ask(Instant(np.where(hold, ends, query.complement)[chain.kept], query.start), question.wanted, precision)
        for ends in (late.lower, late.upper)
    ]
    return question.answer(early[0].lower, early[1].upper, [late, *early])


def _next(question: Question, query: Next) -> Answer:
    graph = question.graph
    landing = question.mean(question.mask(query.goal)[graph.targets])
    lasting, rates = question.sojourns > 0, 1 / np.where(question.sojourns > 0, question.sojourns, 1)
    timely = np.exp(-rates * query.start) * -np.expm1(-rates * query.length)
    value = landing * np.where(lasting, timely, query.start == 0)
    error = value * ROUNDING * (np.diff(graph.starts) + np.minimum(rates * query.start, 1e3))
    return question.answer(value - error, value + error, [])
