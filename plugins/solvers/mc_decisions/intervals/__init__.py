"""Interval DTMCs and MDPs."""

import mc
from mc_guarded.intervals import IntervalModel, Robust

BUILDER = mc.Builder(
    name="intervals",
    summary="the explicit search, with a lower and an upper bound for each probability",
    accepts=lambda model, options: isinstance(model, IntervalModel),
    build="mc_decisions.intervals._building:build",
)
ROBUST = mc.Solver(
    name="robust",
    summary="interval models: robust value iteration, proven from both sides",
    queries=(Robust,),
    cost=lambda task: 1e-7 * task.analysis.space.transitions,
    solve="mc_decisions.intervals._solve:solve",
)
FRACTIONS = mc.Solver(
    name="robust-fractions",
    summary="interval models: nature's choice improved in fractions, for a tie or where floating point stays too wide",
    queries=(Robust,),
    guarantee=mc.Guarantee.EXACT,
    rational=True,
    cost=lambda task: 1e-3 * task.analysis.space.transitions,
    solve="mc_decisions.intervals._exact:solve",
)


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [BUILDER]


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [ROBUST, FRACTIONS]
