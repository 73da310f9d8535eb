"""Schedulers that count steps, or what they have spent."""

import mc
from mc.errors import OtherModel
from mc.queries import Budgeted, Cumulative, Instant, Optimum, Until

UNFOLDING = mc.Solver(
    name="unfolding",
    summary="decision processes: the scheduler for a bound on steps or on rewards, which has those in its memory",
    queries=(Optimum,),
    priority=1,
    cost=lambda task: _cost(task.query),
    solve="mc_decisions.memory._solve:solve",
)


def _cost(query: Optimum) -> float:
    if not (query.scheduler and isinstance(query.of, Until | Instant | Cumulative | Budgeted)):
        raise OtherModel("it only finds schedulers, for a bound on steps or on rewards")
    return 1.0


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [UNFOLDING]
