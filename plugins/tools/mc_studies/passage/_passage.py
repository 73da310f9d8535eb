"""The time until a goal, as queries to the solvers. They keep their work, so one pass serves all times and shares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

import mc
from mc.errors import flag
from mc.expr import FALSE, ONE, TRUE, Expr
from mc.queries import Instant, Query, Reach, ReachReward, Until
from mc.space import Edges
from mc_numerics.derived import DerivedChain, edges_of
from mc_numerics.enclosure import INPUT_UNITS, SUMMING_UNITS, UNIT, Enclosure
from mc_studies.passage._actions import ENDED, MOST_AT_ONCE, OPEN, OVER, Watched
from mc_temporal.boundary import Probe
from mc_temporal.longrun.start import Start, chain_of, distribution, long_run_start, transitions
from mc_temporal.quantiles.quantile import first_passed, first_step

_PRECISION, _OF_QUANTILES, OF_START = mc.Precision(relative=1e-9), mc.Precision(relative=1e-6), 2e-8
_NEARLY_CERTAIN = 0.9999  # above this, the probability of going on keeps more digits


class Provenance:
    """What the answers so far are worth: the weakest `guarantee`, and its `reasons`."""

    #: The level of each interval, if they are statistical.
    confidence: float | None = None

    def __init__(self, model: mc.Model) -> None:
        if model.untyped:
            raise mc.InputError(model.untyped)
        self.guarantee, self.error_known, self.reasons = mc.Guarantee.BOUND, True, dict[str, None]()
        self.solvers = dict[str, None]()

    def _noted(self, answer: mc.Answer) -> mc.Answer:
        self.guarantee = max(self.guarantee, answer.guarantee, key=lambda each: each.rank)
        self.error_known &= answer.error_known
        self.solvers |= dict.fromkeys(filter(None, [answer.solver]))
        if answer.guarantee is mc.Guarantee.ESTIMATE and answer.reason:
            self.reasons |= dict.fromkeys(answer.reason.split("; "))
        return answer


def _less_those_over(analysis: mc.Analysis, start: Start | None) -> Start | None:
    """Immediate actions may end a passage as it starts. It then starts in the state that ends them all."""
    model, space = analysis.model, analysis.space
    assert isinstance(model, Watched) and space.initial_weights is not None
    slack = 2 * (INPUT_UNITS + space.extra_roundings + SUMMING_UNITS) * UNIT
    if start is None:
        over = analysis.mask(ENDED.expr) * 1.0
        if not over[space.initial].any():
            return None
        lower = upper = np.bincount(space.initial, space.initial_weights, space.size).astype(float)
        going = 1 - over
    elif model.counts:
        lower, upper, going, over = start.lower, start.upper, analysis.vector(OPEN.expr), analysis.vector(OVER.expr)
        if (start.support & (going * over > 0) & (np.maximum(going, over) == MOST_AT_ONCE)).any():
            raise mc.NotApplicable(f"{MOST_AT_ONCE} passages or more can start while no time passes")
    else:
        return start
    counts = np.maximum(going + over, 1)
    ends = (np.append(each * going / counts, (each * over / counts).sum()) for each in (lower, upper))
    return Start(next(ends) * (1 - slack), next(ends) * (1 + slack))


class Passage(Provenance):
    """From the start, or from just `after` some actions in the long run, to a `goal` or `until` some actions."""

    def __init__(self, analysis: mc.Analysis, goal: Expr | None, after: Sequence[str], until: Sequence[str]) -> None:
        super().__init__(analysis.model)
        self._whole = analysis = (
            analysis.resumed(analysis.nested(Watched(analysis.model, after, until))) if until else analysis
        )
        self._ends_by_action, self._condition = bool(until), FALSE if goal is None else goal
        self._start: Start | None = None
        if analysis.space.initial_weights is None:
            raise mc.NotApplicable("the model has several initial states, and no distribution over them")
        if reason := analysis.model.approximation:
            self._noted(mc.Answer(0, 1, mc.Guarantee.ESTIMATE, reason=reason, error_known=False))
        if after:
            transitions(analysis, after)
            self._start = long_run_start(analysis, after, None, self._noted(distribution(analysis, OF_START)))
        if until:
            self._start = _less_those_over(analysis, self._start)
            self._analysis, self._goal, _ = self._stopped
        else:
            self._analysis, self._goal = self._start.started(analysis) if self._start else analysis, self._condition

    @cached_property
    def _stopped(self) -> tuple[mc.Analysis, Expr, Expr]:
        """The chain in which whatever ends the passage leads to a new state; the goal there, and the rate into it."""
        chain = chain_of(self._whole)
        if chain.matrix is None:
            raise mc.NotApplicable("this passage needs a stored matrix", hint=f"use {flag('--option space=explicit')}")
        goal = self._whole.mask(self._condition)
        ended = self._whole.mask(ENDED.expr) if self._ends_by_action else np.zeros_like(goal)
        repeats, edges = ended & ~chain.deadlocks & (chain.loops > 0), edges_of(chain.matrix)
        looping = np.flatnonzero(repeats)
        places = np.searchsorted(edges.sources, looping)
        extra = looping, looping, chain.loops[looping]
        sources, targets, rates = (np.insert(part, places, more) for part, more in zip(edges, extra, strict=True))
        targets, kept = np.where((ended | goal)[targets], chain.size, targets), ~goal[sources]
        loops = None if chain.continuous else np.append(np.where(repeats | goal, 0, chain.loops), 0.0)
        start = (self._start.states, self._start.weights) if self._start else (chain.initial, chain.initial_weights)
        assert start[1] is not None
        stopped = DerivedChain(chain, Edges(sources[kept], targets[kept], rates[kept]), loops, start[0], start[1])
        analysis = self._whole.resumed(self._whole.nested(space=stopped))
        return analysis, stopped.named(np.append(goal, True)), stopped.named(stopped.inflow)

    def _solve(self, query: Query, analysis: mc.Analysis, greatest: float = 1.0) -> Enclosure:
        """`greatest` bounds the value from any start."""
        answer = self._noted(analysis.solve(query))
        found = Enclosure(np.float64(max(answer.lower, 0)), np.float64(min(answer.upper, greatest)))
        return self._start.corrected(found, greatest) if self._start else found

    def cdf(self, time: float, complement: bool = False) -> Enclosure:
        if time == math.inf:
            return self._solve(Reach(TRUE, self._goal, complement, precision=_PRECISION), self._analysis)
        end = time if self._analysis.model.continuous else math.floor(time)
        return self._solve(Until(TRUE, self._goal, 0, end, complement, precision=_PRECISION), self._analysis)

    def mean(self) -> Enclosure:
        where = np.append(self._start.support, False)[: self._analysis.space.size] if self._start else None
        query = ReachReward(mc.Reward(ONE), self._goal, where=where, precision=mc.Precision(relative=1e-7))
        answer = self._noted(self._analysis.solve(query))
        found = Enclosure(np.asarray(answer.lower), np.asarray(answer.upper))
        return self._start.mean(found) if self._start else found

    def pdf(self, time: float) -> Enclosure | None:
        """The expected rate into the goal, in the chain that stops there. None unless that is a stored CTMC."""
        space = self._whole.space
        if not (isinstance(space, mc.MarkovChain) and space.continuous and space.matrix):
            return None
        analysis, _, inflow = self._stopped
        greatest = float(analysis.vector(inflow).max()) * (1 + 1e-12)
        return self._solve(Instant(inflow, time, precision=mc.Precision(relative=1e-7)), analysis, greatest)

    def quantile(self, share: float) -> Enclosure:
        """The least time at which the distribution function reaches `share`: surely not before, and surely by then."""
        exact = Fraction(repr(share))

        def probe(time: float) -> Probe:
            found = self.cdf(time, complement=share > _NEARLY_CERTAIN)
            lower, upper = Fraction(float(found.lower)), Fraction(float(found.upper))
            lower, upper = (1 - upper, 1 - lower) if share > _NEARLY_CERTAIN else (lower, upper)
            return Probe(
                True if lower >= exact else False if upper < exact else None, float((lower + upper) / 2 - exact)
            )

        whole = not self._analysis.model.continuous
        low, high = first_passed(probe, first_step(self._analysis), _OF_QUANTILES, whole=whole)
        return Enclosure(np.float64(low), np.float64(high))
