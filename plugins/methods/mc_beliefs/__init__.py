"""Partially observable MDPs, with clocks or without."""

import mc
from mc.errors import OtherModel
from mc.queries import Optimum
from mc_guarded.timed import PartialModel

BUILDER = mc.Builder(
    name="observations",
    summary="the explicit search, with what a scheduler sees of each state; clocks count whole units",
    accepts=lambda model, options: isinstance(model, PartialModel),
    build="mc_beliefs._building:build",
)


def _cost(task: mc.Task) -> float:
    if not isinstance(task.analysis.model, PartialModel):
        raise OtherModel("it needs a POMDP")
    return 1.0


BELIEFS = mc.Solver(
    name="beliefs",
    summary="POMDPs: the likeliest beliefs, cut off from both sides",
    queries=(Optimum,),
    options=(mc.Option("beliefs", int, 200_000, "the most beliefs that are explored", minimum=1),),
    cost=_cost,
    solve="mc_beliefs._solve:solve",
)


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [BUILDER]


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [BELIEFS]
