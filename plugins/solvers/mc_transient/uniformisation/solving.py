"""From a task and its options to a series."""

from __future__ import annotations

import math
from collections.abc import Hashable

from mc.errors import NotApplicable
from mc.expr import Expr
from mc.model import Reward
from mc.plugin import Task
from mc.queries import Answer, Until
from mc_numerics.transient import Transient, horizon, remembered, solve_transient
from mc_transient.uniformisation._detection import DetectingSeries
from mc_transient.uniformisation.powers import USUAL, Powers
from mc_transient.uniformisation.series import Series, step_seconds


def predicted_seconds(task: Task) -> float:
    chain, detection = task.analysis.chain, task.options["detection"]
    if _goes_forward(task) and task.query.where is not None:
        raise NotApplicable("going forward it answers for the initial distribution only, not for every state")
    if (detection, task.options["direction"]) in (("csw", "forward"), ("cri", "backward")):
        raise NotApplicable(f"detection {detection} cannot go {task.options['direction']}")
    steps = max(horizon(task) - task.analysis.cache.get(kept_series(task), 0), 0) * (
        task.options["factor"] * float(chain.exits.max()) if chain.continuous else 1
    )
    return (steps + 6 * math.sqrt(steps) + 10) * step_seconds(chain.product_work)


def kept_series(task: Task) -> Hashable:
    """Return the key of the longest time bound whose series is kept for this question; None if none is kept."""
    query, operands = task.query, task.query.operands().values()
    is_window = isinstance(query, Until) and query.start > 0
    if query.where is not None or is_window or not all(isinstance(each, Expr | Reward) for each in operands):
        return None
    return "uniformisation", isinstance(query, Until) and query.complement, *task.options.values(), *operands


def _goes_forward(task: Task) -> bool:
    return task.options["direction"] == "forward" or task.options["detection"] == "cri"


def solve(task: Task) -> Answer:
    answer = solve_transient(task, lambda problem: sum_series(problem, task))
    if key := kept_series(task):
        task.analysis.cache[key] = max(horizon(task), task.analysis.cache.get(key, 0))
    return answer


def sum_series(problem: Transient, task: Task, ceiling: float = math.inf) -> Answer:
    options, forward = task.options, _goes_forward(task) and problem.where is None

    def fresh() -> Powers:
        return Powers(problem, options, forward)

    # A turn that is shorter than the prediction ends on time. A run that was chosen may overrun, as it is nearly done.
    is_short_turn = options == USUAL and predicted_seconds(task) > task.budget
    budget = task.budget if is_short_turn else 2 * task.budget + 1
    if options["detection"] != "auto":
        return DetectingSeries(problem, fresh(), options["detection"]).run(budget)
    key = ("powers", *options.values(), problem.key) if problem.key and problem.where is None else None
    powers = remembered(task.analysis.cache, key, 40 * problem.chain.size, fresh)
    return Series(problem, fresh() if powers.notes is None else powers).run(budget, ceiling)
