"""The best value over the schedulers that see only observations."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mc import Answer, NotApplicable, Precision, Task
from mc.errors import flag
from mc.queries import Optimum
from mc_beliefs._bounds import Bounds
from mc_beliefs._problem import problem_of
from mc_numerics.answers import answer_from, wanted_states
from mc_numerics.choices.observed import ObservedProcess

_MOST_STARTS = 1000  # a limit on time, as each is solved alone
_INNER = Precision(0.0, 1e-7)  # of the MDPs, unless the user asks for more


def solve(task: Task) -> Answer:
    query, space = task.query, task.analysis.space
    assert isinstance(query, Optimum) and isinstance(space, ObservedProcess)
    roots = wanted_states(query, space).tolist()
    if len(roots) > (1 if query.scheduler or query.where is None else _MOST_STARTS):
        raise NotApplicable(
            "under partial observation, a scheduler starts from one known state", hint="use filter(state, ...)"
        )
    ends = np.zeros((2, space.size))
    for root in roots:
        bounds, complement = _bounds(task, query, space, root)
        bounds.refine(is_enough := partial(_is_enough, query, complement))
        ends[:, root] = _interval(complement, *bounds.ends)
    answer = answer_from(query, space, ends[0], ends[1])
    if not roots:
        return answer
    reason = None
    if not is_enough(*bounds.ends) and bounds.beliefs >= task.options["beliefs"]:
        reason = f"{bounds.beliefs:,} beliefs were explored; more, with {flag('--option beliefs=...')}, may narrow it"
    return replace(
        answer,
        reason=reason,
        details={"beliefs": bounds.beliefs},
        scheduler=bounds.controller() if query.scheduler else None,
    )


def _interval(complement: bool, lower: float, upper: float) -> tuple[float, float]:
    return (_rest(upper, 0.0), _rest(lower, 1.0)) if complement else (lower, upper)


def _is_enough(query: Optimum, complement: bool, *ends: float) -> bool:
    lower, upper = _interval(complement, *ends)
    return query.precision.met(lower, upper) or (query.threshold is not None and not lower <= query.threshold <= upper)


def _rest(value: float, side: float) -> float:
    return 1 - value if value == 0 or value >= 0.5 else math.nextafter(1 - value, side)


def _bounds(task: Task, query: Optimum, space: ObservedProcess, root: int) -> tuple[Bounds, bool]:
    """The latest are kept, as a verdict asks again and so does the wish for a scheduler."""
    inner, budget, analysis = query.of, task.options["beliefs"], task.analysis
    operands = [each.tobytes() if isinstance(each, np.ndarray) else each for each in inner.operands().values()]
    relative = min(_INNER.relative, (analysis.precision.relative or analysis.precision.absolute) / 10)
    rest = {
        name: each for name, each in vars(inner).items() if name in ("start", "end", "time", "strict", "complement")
    }
    key = type(inner), operands, rest, query.maximum, root, budget, relative
    if analysis.cache.get("beliefs", (None,))[0] != key:
        problem, complement = problem_of(query, analysis, space, root)
        precision = Precision(0.0, max(relative / 1e4, 1e-13) if complement else relative)
        analysis.cache["beliefs"] = key, (Bounds(problem, analysis, precision, budget), complement)
    return analysis.cache["beliefs"][1]
