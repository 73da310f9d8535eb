"""Until with bounds on rewards."""

import mc
from mc.errors import OtherModel
from mc.queries import Budgeted, Cumulative, Instant, Optimum, Until

LEVELS = mc.Solver(
    name="levels",
    summary="bounds on rewards: one level of the budgets at a time; on a CTMC, the reward takes the place of time",
    queries=(Budgeted,),
    rational=True,
    solve="mc_decisions.levels._solve:solve",
)


def _cost_of_unfolding(task: mc.Task) -> float:
    query = task.query
    if isinstance(query, Optimum) and query.scheduler and isinstance(query.of, Until | Instant | Cumulative | Budgeted):
        return 1.0
    raise OtherModel("it only finds schedulers, for a bound on steps or on rewards")


UNFOLDING = mc.Solver(
    name="unfolding",
    summary="decision processes: the scheduler for a bound on steps or on rewards, which has those in its memory",
    queries=(Optimum,),
    priority=1,
    cost=_cost_of_unfolding,
    solve="mc_decisions.levels._scheduling:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [LEVELS, UNFOLDING]
