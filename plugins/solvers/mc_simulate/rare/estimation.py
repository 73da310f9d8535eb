"""A rare event's number, as the mean of independent ensembles."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from mc import Answer, Guarantee, LimitError, Task
from mc.expr import FALSE
from mc.queries import Cumulative, Instant, LongRun, Reach, Until
from mc_compiler.packing import Layout
from mc_native.threads import cores, in_parallel
from mc_simulate._compilation import Compiled, observer_of
from mc_simulate._drawing import shares_of
from mc_simulate._program import Commands, Question, is_complement, program_of
from mc_simulate._statistics import asked_of, student_margin
from mc_simulate.rare._branching import Aim
from mc_simulate.rare._ensemble import Ensemble
from mc_simulate.rare._features import binnings
from mc_simulate.rare._generations import Guide
from mc_simulate.rare._guide import settling_time, values_of
from mc_simulate.rare._hazards import hazard_tables
from mc_simulate.rare._pilot import UNGUIDED, Chain, TooFine, survey

_DEFAULT_ERROR = 0.1  # relative: one digit
_FIRST_ENSEMBLES = 40  # a rule of thumb for a first estimate of the variance
#: An ensemble's size is between these, so that it takes about this work. They are rules of thumb.
_SIZES, _WORK_PER_ENSEMBLE = (8, 64), 2e6
_SKEWED = 0.5  # a deviation above this share of the mean makes Student's interval miss, so the ensembles grow
_MOST_WORK, _MOST_WORK_UNASKED = 10**10, 10**9  # paths and children; some tens of millions take a second
_SHORTEST_BATCH = 1 / 256  # of a plain one
_TABULATION = 1e-4  # relative: a margin for the tables of hazards
_REASON = "it was estimated by splitting, whose interval may miss a way to the event that no path took"


def split(task: Task, question: Question, events: float, report: Callable[..., None]) -> Answer | None:
    """Return None if the method does not apply, or finds nothing. A plain path takes so many `events`."""
    if not isinstance(task.query, Until | Reach | Instant | Cumulative | LongRun):
        return None
    if question.monitor is None and question.end > 0 and (question.goal is not FALSE or not question.is_probability):
        with suppress(LimitError):
            return _Splitting(task, question, report).answer(events)
    return None


class _Splitting:
    def __init__(self, task: Task, question: Question, report: Callable[..., None]) -> None:
        self._task, self._question, self._report, self._work = task, question, report, 0
        self._compiled = Compiled(program_of(task.analysis, question)[0])
        self._seed, self._asked = task.options["seed"], asked_of(task.analysis)
        self._budget = _MOST_WORK if self._asked else _MOST_WORK_UNASKED
        dynamics = self._compiled.program.dynamics
        hazards = hazard_tables(dynamics.clocks if isinstance(dynamics, Commands) else ())
        start, end = float(question.start), float(question.end)
        times = np.unique([0, start, end])
        self._aim = Aim(int(question.mode), start, end, is_complement(task.query), times, hazards, 0, 0)

    def _learn(self) -> Chain | None:
        """Take the finest bins that a pilot can cover."""
        program = self._compiled.program
        for features in binnings(program, self._question, self._aim.complement):
            if features and isinstance(program.dynamics, Commands):
                self._features = observer_of(Layout(program.dynamics.model.variables), features)
                self._aim = self._aim._replace(features=self._features.address("observe"), feature_count=len(features))
            with suppress(TooFine):
                pilot = Ensemble(self._compiled, self._aim, UNGUIDED)
                return pilot.run([self._seed], partial(survey, report=lambda: self._report(0)))
        return None

    def _shorten_batch(self, chain: Chain) -> float:
        """Shorten a batch of the long run as far as the chain and the timers' lives allow. Return by what factor."""
        aim = self._aim
        needed = max(2 * settling_time(chain, aim.start), 4 * aim.hazards.lives.max(initial=0))
        share = float(np.clip(needed / aim.start, _SHORTEST_BATCH, 1))
        start = aim.start * share
        length = (aim.end - aim.start) * share if len(aim.hazards.lives) else start  # timers may be periodic
        if not self._compiled.program.continuous:
            start, length = float(math.ceil(start)), float(math.ceil(length))
        self._aim = aim._replace(start=start, end=start + length)
        return self._aim.end / aim.end

    def answer(self, events: float) -> Answer | None:
        if not (chain := self._learn()):
            return None
        is_long_run = isinstance(self._task.query, LongRun)
        events *= self._shorten_batch(chain) if is_long_run else 1
        times, values = values_of(chain, self._aim, self._compiled.program.continuous)
        self._aim = self._aim._replace(times=times)
        size = int(np.clip(_WORK_PER_ENSEMBLE / (max(events, 1) * chain.work), *_SIZES))
        negligible = max(1e-9 * float(values[0, chain.initial]), 1e-300)
        scores, margin, is_precise = self._sample(Guide(chain.keys, values, chain.usual, negligible, size))
        if not scores.any():
            return None
        scale = 1 / (self._aim.end - self._aim.start) if is_long_run else 1.0
        value = scale * float(scores.mean())
        margin = scale * margin + _TABULATION * abs(value)
        return Answer(
            value - margin if scores.min() < 0 else max(value - margin, 0.0),
            value + margin,
            Guarantee.ESTIMATE,
            value,
            reason=_REASON + ("" if is_precise else f"; {len(scores):,} ensembles do not reach the precision"),
            details={"splitting": {"ensembles": len(scores), "bins": len(chain.keys), "steps": self._work}},
            error_known=not (is_long_run and self._task.query.threshold is not None),  # as for plain batches
        )

    def _sample(self, guide: Guide) -> tuple[np.ndarray, float, bool]:
        """Return the scores of enough ensembles, the margin of their mean, and whether that is as small as asked."""
        scores = self._scores(guide, 0, _FIRST_ENSEMBLES)
        while _variation(scores) > _SKEWED and 8 * self._work < self._budget:
            guide = guide._replace(size=4 * guide.size)
            scores = self._scores(guide, 0, _FIRST_ENSEMBLES)
        wanted, risk = self._asked.relative if self._asked else _DEFAULT_ERROR, 1 - self._task.options["confidence"]
        while True:
            error = student_margin(_variation(scores), len(scores), risk) if scores.any() else 0.0
            is_precise = error <= wanted * (1 - error)
            if is_precise or 2 * self._work > self._budget:
                return scores, error * abs(float(scores.mean())), is_precise
            count = math.ceil(len(scores) * min(1.2 * (error * (1 + wanted) / wanted) ** 2, 2))
            scores = np.append(scores, self._scores(guide, len(scores), count))

    def _scores(self, guide: Guide, first: int, stop: int) -> np.ndarray:
        def finish(ensemble: Ensemble) -> tuple[float, int]:
            while ensemble.advance():
                self._report(first, stop)
                if ensemble.work > self._budget / _FIRST_ENSEMBLES:
                    raise LimitError("an ensemble takes too long")
            self._report(first, stop)
            return float(ensemble.score[0]), ensemble.work

        def draw(first: int, stop: int) -> list[tuple[float, int]]:
            ensemble = Ensemble(self._compiled, self._aim, guide)
            return [ensemble.run([self._seed, guide.size, number], finish) for number in range(first, stop)]

        drawn = [each for part in in_parallel(draw, shares_of(first, stop, cores())) for each in part]
        self._work += sum(work for _, work in drawn)
        return np.array([score for score, _ in drawn])


def _variation(scores: np.ndarray) -> float:
    """Return the deviation as a share of the mean. Squares of the scores themselves might underflow."""
    return float((scores / scores.mean()).std(ddof=1)) if scores.mean() else math.inf
