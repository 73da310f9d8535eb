"""Questions on the MDP of digital clocks."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from mc import Answer, LimitError, NotApplicable, Reward, Task
from mc.expr import ONE, TRUE, ZERO
from mc.queries import Budget, Budgeted, Optimum, Query, Reach, ReachReward
from mc.space import Csr, Mask
from mc_delays.clocks.digital import TICK, Digital, ticks_of
from mc_delays.clocks.question import Question
from mc_delays.clocks.space import TIME_STOPS, at_the_start, space_of
from mc_explore.decisions import GuardedProcess
from mc_numerics.choices.derived import Derived, rows_of
from mc_numerics.choices.graph import representatives
from mc_numerics.choices.process import SparseDecisions

#: Rules of thumb for where zones are likely to be quicker: the units of one clock, states, and transitions times ticks.
_FEW_UNITS, _FEW_STATES, _LITTLE_WORK = 20_000, 3_000_000, 3e9


def _digital(task: Task) -> tuple[Question, Digital]:
    assert isinstance(task.query, Optimum)
    question, clocks = Question.of(task.query), space_of(task.analysis).clocks
    if clocks.read_by(question.hold) or (clocks.read_by(question.goal) and not question.seeks):
        raise NotApplicable("digital clocks are exact for a condition on clocks only if it is a goal that is sought")
    goal = question.goal if clocks.read_by(question.goal) else TRUE
    return question, task.analysis.kept(("digital-clocks", goal), lambda: Digital(clocks, goal))


def cost(task: Task) -> float:
    question, digital = _digital(task)
    units = max([(question.deadline or 0) / digital.unit, *(each.high for each in digital.counters.values())])
    return 1.0 if units <= _FEW_UNITS else 100.0


def solve(task: Task) -> Answer:
    (question, digital), analysis, has_rival = _digital(task), task.analysis, task.budget < math.inf
    if analysis.cache.get("digital-states", (None,))[0] is not digital:
        if has_rival and analysis.cache.get("digital-too-large") is digital:
            raise NotApplicable("digital clocks have too many states")
        try:
            most = min(analysis.max_states or _FEW_STATES, _FEW_STATES) if has_rival else analysis.max_states
            analysis.cache["digital-states"] = digital, digital.explore(most)
        except LimitError:
            analysis.cache["digital-too-large"] = digital
            raise
    whole: GuardedProcess = analysis.cache["digital-states"][1]
    hold, goal = (whole.evaluate(digital.condition(each)) for each in (question.hold, question.goal))
    process = whole if question.seeks else _diverging(whole, hold & ~goal)
    asked: Any = {"precision": task.query.precision, "threshold": task.query.threshold}
    query: Query
    if question.deadline is not None:
        if has_rival and (last := question.last_tick(digital.unit)) * len(process.choices.data) > _LITTLE_WORK:
            raise NotApplicable(f"{last:,} ticks are too many for {whole.size:,} states")
        budget = Budget(Reward(ZERO, ((TICK, ONE),)), Fraction(0), Fraction(question.last_tick(digital.unit)))
        query = Budgeted(hold, goal, (budget,), question.complement, question.maximum, **asked)
    elif question.reward:
        query = Optimum(ReachReward(digital.reward(question.reward), goal), question.maximum, **asked)
    else:
        query = Optimum(Reach(hold, goal, question.complement), question.maximum, **asked)
    answer = analysis.nested(space=process).solve(query)
    if question.reward and process is not whole:
        answer = _unless_endless(answer, whole, digital.reward(question.reward), ~goal)
    return at_the_start(task.query, answer, f"digital clocks, in units of {digital.unit:,}, give {whole.size:,} states")


def _diverging(whole: GuardedProcess, open_states: Mask) -> SparseDecisions:
    """Leave out the schedulers that stop time while the matter is open.

    An end component with no tick is entered at its first state. From each of its states the scheduler may go on to the
    next, or leave: so it can still take any way out, but cannot stay.
    """
    graph, ticks = whole.graph, ticks_of(whole)
    numbers, inner = graph.end_components(open_states, ~ticks)
    if not inner.any():
        return whole
    lasting = graph.end_components(open_states)
    timed = np.isin(lasting.number, lasting.number[graph.having(lasting.inner & ticks)])
    safe = graph.prob_1e(~open_states | timed, open_states).states
    if not safe[whole.initial[0]]:
        raise NotApplicable(TIME_STOPS.format(whole.describe(int(((numbers >= 0) & ~safe).argmax()))))
    members = np.flatnonzero((numbers >= 0) & safe)
    members = members[np.argsort(numbers[members], kind="stable")]
    has_next = numbers[members[:-1]] == numbers[members[1:]]
    taken = np.flatnonzero((graph.staying(safe) & ~inner) | graph.of(~open_states | ~safe))
    owners, links = np.concatenate([graph.owners[taken], members[:-1][has_next]]), members[1:][has_next]
    order, firsts = np.argsort(owners, kind="stable"), representatives(numbers)
    taken, targets = np.append(taken, np.full(len(links), -1))[order], np.append(np.zeros_like(taken), links)[order]
    # The last state may have no way out of its own, so each component ends at the last that has one.
    ends = np.zeros(graph.size, np.int64)
    np.maximum.at(ends, firsts[owners[order][taken >= 0]], owners[order][taken >= 0])
    keeps = (taken >= 0) | (targets <= ends[firsts[targets]])
    owners, taken, targets = owners[order][keeps], taken[keeps], targets[keeps]
    no_choice = np.flatnonzero(np.bincount(owners, minlength=graph.size) == 0)  # nothing leads to these
    places = np.searchsorted(owners, no_choice)
    owners, taken, targets = (
        np.insert(owners, places, no_choice),
        np.insert(taken, places, -1),
        np.insert(targets, places, firsts[no_choice]),
    )
    matrix = rows_of(Csr(whole.choices.indptr, firsts[whole.choices.indices], whole.choices.data), taken, targets)
    starts = np.searchsorted(owners, np.arange(graph.size + 1))
    return Derived(whole, np.arange(graph.size), taken, starts, matrix, firsts[whole.initial])


def _unless_endless(answer: Answer, whole: GuardedProcess, reward: Reward, open_states: Mask) -> Answer:
    """A scheduler may go round a loop that takes no time as often as it likes, and the loop may earn."""
    graph = whole.graph
    earning = graph.end_components(open_states, ~ticks_of(whole)).inner & (whole.action_rewards(reward) > 0)
    if graph.prob_above_0e(graph.having(earning), open_states).states[whole.initial[0]] and answer.lower < math.inf:
        raise NotApplicable("a loop that takes no time earns this reward, so there is no greatest value")
    return answer
