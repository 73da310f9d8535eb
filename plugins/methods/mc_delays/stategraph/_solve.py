"""Queries on the probabilised graph, each reduced to queries on a Markov chain."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mc import Answer, Guarantee, InputError, Precision, Task
from mc.errors import OtherModel
from mc.queries import Cumulative, Instant, LongRun, Next, Reach, ReachReward, TotalReward, Until
from mc_delays.stategraph import _unfolding
from mc_delays.stategraph._question import ROUNDING, Question
from mc_numerics.enclosure import Enclosure, compute


def solve(task: Task) -> Answer:
    query, question = task.query, Question(task)
    graph = question.graph
    timed = isinstance(query, Until | Instant | Cumulative) or (
        isinstance(query, Next) and (query.start > 0 or query.end < math.inf)
    )
    if timed or isinstance(query, LongRun):
        _refuse_zero_time(question)
    word, reason = graph.fidelity(timed=timed)
    if reason and not graph.model.about_graph and not task.named:
        raise OtherModel(reason)
    if isinstance(query, LongRun):
        answer = _long_run(question, query)
    elif not timed:
        answer = _untimed(question)
    elif graph.is_markov:
        from mc_delays.stategraph import _markov

        answer = _markov.solve(question)
    else:
        answer = _unfolding.solve(question)
    details = {**answer.details, "fidelity": word, "using": answer.solver}
    if reason is None:
        return replace(answer, details=details)
    reason = "; ".join(filter(None, [reason, answer.reason]))
    return replace(answer, guarantee=Guarantee.ESTIMATE, reason=reason, details=details, error_known=False)


def _refuse_zero_time(question: Question) -> None:
    graph = question.graph
    number, recurrent = graph.jumps.classes
    passing = number[np.concatenate([graph.sources[graph.firing_times > 0], np.flatnonzero(graph.deadlocks)])]
    trapped = recurrent & ~np.isin(number, passing)
    if trapped.any():
        names = ", ".join(dict.fromkeys(graph.name_of(arc) for arc in np.flatnonzero(trapped[graph.sources])[:100]))
        raise InputError(
            f"zero-time cycle: from {graph.describe(int(trapped.argmax()))}, {names} fire for ever and time stops",
            hint="give one of them a delay, or a rule that does not fire it at time 0",
        )


def _untimed(question: Question) -> Answer:
    query = question.query
    assert isinstance(query, Next | Reach | ReachReward | TotalReward)
    fields: dict[str, Any] = {name: question.mask(each) for name, each in query.operands().items() if name != "values"}
    if isinstance(query, ReachReward | TotalReward):
        fields["values"] = question.per_visit(query.values)
    return question.ask(replace(query, **fields))


def _long_run(question: Question, query: LongRun) -> Answer:
    """In a bottom component, it is the rewards per firing over the time per firing. Then the components are mixed."""
    (bottom, recurrent), asked = question.graph.jumps.classes, query.precision
    _, firsts, member = np.unique(bottom[recurrent], return_index=True, return_inverse=True)
    firsts = np.flatnonzero(recurrent)[firsts]
    chosen = np.isin(np.arange(len(bottom)), firsts)
    precision = asked if asked.exact else Precision(0.0, (asked.relative or min(asked.absolute, 1e-6)) / 5)
    accruals, sojourns = question.per_visit(query.values), question.sojourns
    accumulated, spent = (
        question.ask(LongRun(each, where=chosen, precision=precision)) for each in (accruals, sojourns)
    )
    if asked.exact:
        low = high = accumulated.lower[firsts] / spent.lower[firsts]
    else:
        ratio = compute("/", [Enclosure(each.lower[firsts], each.upper[firsts]) for each in (accumulated, spent)])
        low, high, _ = ratio.widened(ROUNDING)
        always = ~np.isin(bottom[firsts], bottom[accruals != sojourns])  # so that S>=1 is decided
        if np.isin(rates := question.rates(query.values), (0, 1)).all():
            always &= ~np.isin(bottom[firsts], bottom[(rates == 0) & (sojourns > 0)])
            low, high = np.where(always, 1.0, low), np.where(always, 1.0, high)
    if (low == low[0]).all() and (high == high[0]).all():
        return question.answer(np.full(len(bottom), low[0]), np.full(len(bottom), high[0]), [accumulated, spent])
    mixed = []
    for ends in (low, high):
        values = np.zeros(len(bottom), ends.dtype)
        values[recurrent] = ends[member]
        mixed.append(question.ask(LongRun(values, where=question.wanted, precision=precision)))
    return question.answer(mixed[0].lower, mixed[1].upper, [accumulated, spent, *mixed])
