"""Means from typical starts, and the law of a passage time. Their measures share the runs, and the samples."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mc import Answer, Guarantee, LimitError, Precision, Task
from mc.errors import flag
from mc.expr import ONE
from mc_guarded.queries import Moments, PassageTime, Typical
from mc_numerics.enclosure import Enclosure
from mc_simulate._program import Mode, Question, is_complement, question_of
from mc_simulate._runs import RUNS, Leg, Legs, Runs
from mc_simulate._statistics import DEFAULT_ERROR, asked_of, binomial_interval, binomial_ranks, ratio_margin

T = TypeVar("T")

# No doubling starts past these: limits on time, with and without a precision that the user set, and on memory.
_MOST_EVENTS, _MOST_EVENTS_UNASKED, _MOST_BYTES = 5 * 10**9, 15 * 10**7, 2**27
_UNMIXED = "the interval assumes that the long runs have forgotten their start, which a slowly mixing model has not"
_UNBOUNDED = "a passage has no known longest time, so the interval of its mean may miss a long one that is rare"


def _meets(found: Enclosure, wanted: Precision) -> bool:
    lower, upper, value = found
    allowed = max(wanted.absolute, wanted.relative * abs(value))
    return lower == upper or max(upper - value, value - lower) <= allowed < math.inf


class _Sample:
    """Samples in groups, one for each run. Unless they are `independent`, an interval allows for the runs' spread."""

    def __init__(self, legs: list[Leg], risk: float, *, independent: bool) -> None:
        self._groups = [np.sort(np.concatenate([leg.samples[run] for leg in legs])) for run in range(RUNS)]
        self._counts, self._risk, self._independent = np.array([*map(len, self._groups)], float), risk, independent
        self.count, self.events = int(self._counts.sum()), sum(leg.events for leg in legs)
        self.size = sum(leg.size for leg in legs)

    @cached_property
    def _pooled(self) -> np.ndarray:
        return np.sort(np.concatenate(self._groups))

    def _counts_to(self, limit: float) -> np.ndarray:
        finite = min(limit, sys.float_info.max)
        return np.array([np.searchsorted(group, finite, "right") for group in self._groups], float)

    def mean(self) -> Enclosure:
        sums = np.array([group.sum() for group in self._groups])
        value = float(sums.sum() / self.count)
        margin = ratio_margin(sums, self._counts, self._risk) + 1e-12 * abs(value) if math.isfinite(value) else 0.0
        return Enclosure(value - margin, value + margin, value)

    def share_to(self, limit: float, *, above: bool = False) -> Enclosure:
        """Return the share of the samples that are finite and at most `limit`; or the share of the others."""
        hits = self._counts - self._counts_to(limit) if above else self._counts_to(limit)
        value, (lower, upper) = (
            float(hits.sum() / self.count),
            binomial_interval(int(hits.sum()), self.count, self._risk),
        )
        margin = 0.0 if self._independent else ratio_margin(hits, self._counts, self._risk)
        return Enclosure(max(min(lower, value - margin), 0.0), min(max(upper, value + margin), 1.0), value)

    def quantile(self, share: float) -> Enclosure:
        """Invert an interval of the distribution function (Woodruff 1952). For independent samples it is exact."""
        count, rank = self.count, max(math.ceil(share * self.count), 1)
        value = float(self._pooled[rank - 1])
        first, last = binomial_ranks(share, count, self._risk)
        if not self._independent:
            hits = self._counts_to(value)
            spread = math.ceil(count * min(ratio_margin(hits, self._counts, self._risk), 1.0))
            first, last = min(first, rank - spread), max(last, rank + spread)
        lower = float(self._pooled[first - 1]) if first > 0 else 0.0
        return Enclosure(lower, float(self._pooled[last - 1]) if last <= count else math.inf, value)


def _kept(task: Task, name: str, key: Hashable, make: Callable[[], T]) -> T:
    """The latest is kept for the next measure. What it gives does not depend on who has used it before."""
    return task.analysis.kept(("simulate", name), make, (key, *task.options.values()))


def _looks(task: Task, question: Question, start: Moments | None, report: Callable[..., None]) -> Iterator[_Sample]:
    """Yield samples of twice the size each time, as long as the budget lasts."""

    def tick() -> None:
        report(count)

    count, risk, fixed = 0, 1 - task.options["confidence"], task.options["paths"]
    runs = _kept(task, "runs", start, lambda: Runs(task, start, tick)) if start else None
    legs, samples = _kept(task, "legs", (question, start), lambda: (Legs(task, question, runs, tick), list[_Sample]()))
    for look in range(64):
        if look == len(samples):  # where the interval is exact, the risks of all looks add up to the one allowed
            share = 1 if start else (look + 1) * (look + 2)
            samples.append(_Sample(legs.first(2**look, task, tick), risk / share, independent=not start))
        sample, count = samples[look], samples[look].count
        most = _MOST_EVENTS if fixed or asked_of(task.analysis) else _MOST_EVENTS_UNASKED
        is_last = sample.events > most or sample.size > _MOST_BYTES or (fixed and count >= fixed)
        if count and (is_last or not fixed):
            yield sample
        if is_last or (look > 3 and not count):
            break
    if not count:
        raise LimitError("the long runs had no typical case", hint=f"if it is rare, raise {flag('--option batch')}")


def _answer(task: Task, found: Enclosure, sample: _Sample, reason: str | None, *, is_precise: bool) -> Answer:
    """`reason` says why it is an estimate, if it is one."""
    short = None if is_precise or task.options["paths"] else f"{sample.count:,} paths do not reach the precision"
    return Answer(
        found.lower,
        found.upper,
        Guarantee.ESTIMATE if reason else Guarantee.CONFIDENCE,
        found.guess,
        reason="; ".join(filter(None, [reason, short])) or None,
        details={"paths": sample.count, "events": sample.events},
    )


def typical_mean(task: Task, query: Typical, report: Callable[..., None]) -> Answer:
    question = question_of(query.of, task.analysis)
    usual = Precision(DEFAULT_ERROR, 0.0) if question.is_probability else Precision(0.0, DEFAULT_ERROR)
    for sample in _looks(task, question, query.start, report):
        found = sample.share_to(0, above=not is_complement(query.of)) if question.is_probability else sample.mean()
        if is_precise := _meets(found, asked_of(task.analysis) or usual):
            break
    answer = _answer(task, found, sample, _UNMIXED, is_precise=is_precise)
    if found == (0, 0, 0):
        return replace(answer, reason=f"all {sample.count:,} paths agree, so no interval is known", error_known=False)
    return answer


def passage_time(task: Task, query: PassageTime, report: Callable[..., None]) -> Answer:
    hold, wanted = query.hold | query.goal, asked_of(task.analysis) or Precision(0.0, DEFAULT_ERROR)
    question = Question(Mode.ACCRUE, hold=hold, goal=query.goal, reward=ONE, unreached=math.inf, until=query.until)
    for sample in _looks(task, question, query.start, report):
        quantiles = [sample.quantile(share) for share in query.shares]
        if is_precise := all(_meets(each, wanted) for each in quantiles or [sample.mean()]):
            break
    found = [*quantiles, *map(sample.share_to, query.times), *([sample.mean()] if query.mean else [])]
    reason = _UNMIXED if query.start else _UNBOUNDED if query.mean else None
    return _answer(task, Enclosure(*np.array(found).T), sample, reason, is_precise=is_precise)
