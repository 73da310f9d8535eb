"""Models too large to list: explore the likely states, and put the rest into the interval."""

from __future__ import annotations

import math

import mc
from mc.decisions import GuardedDecisions
from mc.errors import OtherModel
from mc.expr import Expr
from mc.guarded import GuardedModel
from mc.queries import Cumulative, Instant, LongRun, Optimum, Reach, ReachReward, Until
from mc_guarded.modular import ProductSpace


def is_endless(model: mc.Model) -> bool:
    """Say whether these are guarded commands with a variable that has no bounds."""
    commands = model.commands if isinstance(model, GuardedDecisions) else model
    return (
        isinstance(commands, GuardedModel)
        and not isinstance(commands.initial, Expr)
        and not all(variable.bounded for variable in commands.variables)
    )


def _cost(task: mc.Task) -> float:
    """How many states it takes is not known beforehand."""
    if not isinstance(task.analysis.model, GuardedModel | GuardedDecisions):
        raise OtherModel("it needs guarded commands whose delays are all exponential")
    if not task.named and (isinstance(space := task.analysis.space, ProductSpace) or space.count is not None):
        raise OtherModel("the states are all known")
    return math.inf


SOLVER = mc.Solver(
    name="likely",
    summary="models that are infinite or too large to list: the likely states, with the rest in the interval",
    queries=(Until, Reach, Instant, Cumulative, ReachReward, LongRun, Optimum),
    priority=-1,
    needs_space=False,
    cost=_cost,
    solve="mc_reduction.likely.solving:solve",
)
_UNBOUNDED = mc.Builder(
    name="unbounded",
    summary="guarded commands with a variable that has no bounds: the explicit search, if that ends",
    priority=1,
    takes_reduced_models=True,
    accepts=lambda model, options: is_endless(model),
    build="mc_reduction.likely.space:build",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [SOLVER]


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [_UNBOUNDED]
