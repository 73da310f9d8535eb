"""Answering a query: grow the trees until the interval is narrow enough, or the budget of work is spent."""

from __future__ import annotations

from typing import Any

import numpy as np

from mc import Answer, Guarantee, Reward, Task
from mc.expr import Expr
from mc_delays.stateclasses._refinement import Solution
from mc_delays.stateclasses.question import valuations_of
from mc_guarded.expolynomials import exact
from mc_guarded.markings import AGED, MarkingSpace

_REMEMBERED = 4  # a limit on the solutions that are kept


def solve(task: Task) -> Answer:
    query, analysis = task.query, task.analysis
    wanted, aged = _wanted(task)
    plain = query.where is None and all(isinstance(each, Expr | Reward) for each in query.operands().values())
    key = (type(query), *(v for name, v in vars(query).items() if name not in ("precision", "threshold")))
    recent = analysis.cache.setdefault("state-classes", {})  # a verdict or a sum asks again, more precisely
    key += (task.named, task.options["seconds"])
    solution = (recent.pop(key, None) if plain else None) or Solution(task, wanted)
    if plain:
        recent[key] = solution
        if len(recent) > _REMEMBERED:
            del recent[next(iter(recent))]
    intervals = solution.refine(task)
    if query.where is None and query.accumulates and isinstance(reward := query.operands()["values"], Reward):
        counted = exact(analysis.space.initial_reward(reward))  # the analysis adds it
        intervals = [tuple(end if isinstance(end, float) else end - counted for end in each) for each in intervals]
    ends = [solution.outward(each, query.precision) for each in intervals]
    reason = None
    if query.where is None:
        lower, upper = ends[0]
    else:
        lower, upper = np.zeros((2, len(query.where)), object if query.precision.exact else float)
        assert wanted is not None
        for state, interval in zip(wanted, ends, strict=False):
            lower[state], upper[state] = interval
        for state, valuation in aged.items():
            lower[state], upper[state] = solution.outward(solution.at_any_age(valuation), query.precision)
            reason = reason if lower[state] == upper[state] else f"{AGED}, so its value is bounded over all ages"
    guarantee = Guarantee.EXACT if np.all(lower == upper) else Guarantee.BOUND
    details = {"classes": solution.forest.expanded, "regenerations": len(solution.forest.numbers)}
    return Answer(lower, upper, guarantee, iterations=solution.forest.expanded, reason=reason, details=details)


def _wanted(task: Task) -> tuple[dict[int, Any] | None, dict[int, Any]]:
    """Return the wanted states with their valuations: those that are entered with fresh timers, and the others."""
    where, space = task.query.where, task.analysis.space
    if where is None:
        return None, {}
    valuations = valuations_of(space)
    fresh = ~space.aged() if isinstance(space, MarkingSpace) else where
    aged = {int(state): valuations[state] for state in np.flatnonzero(where & ~fresh)}
    return {int(state): valuations[state] for state in np.flatnonzero(where & fresh)}, aged
