"""Solvers for queries with no bound on time: reachability, rewards until a goal, and the long run."""

from collections.abc import Sequence

import mc
from mc.plugin import Deferred
from mc.queries import LongRun, Next, Query, Reach, ReachReward, Stationary, TotalReward
from mc_linear._options import ITERATIVE, OMEGA, under_options

_SOLVE = "mc_linear._solve:solve"


def _by_component(name: str, summary: str, *more: type[Query], options: Sequence[mc.Option] = ()) -> mc.Solver:
    """Graph analysis, then one strongly connected component after another."""
    return mc.Solver(
        name=name,
        summary=summary,
        queries=(Reach, ReachReward, TotalReward, LongRun, *more),
        cost=lambda task: Deferred("mc_linear._solve:cost")(name, task),
        options=options,
        solve=under_options(_SOLVE, name) if options else lambda task: Deferred(_SOLVE)(name, task),
    )


PRODUCT = mc.Solver(
    name="product",
    summary="the next operator, by one product",
    queries=(Next,),
    cost=lambda task: 2e-9 * task.analysis.chain.product_work,
    solve="mc_linear._next:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [
        _by_component(
            "direct", "sparse elimination with no subtraction (GTH): small, thin or ill-conditioned chains", Stationary
        ),
        _by_component(
            "krylov", "preconditioned BiCGStab, certified from the residual: large chains", options=ITERATIVE
        ),
        _by_component(
            "gauss-seidel", "symmetric Gauss-Seidel sweeps, certified from the residual", options=(*ITERATIVE, OMEGA)
        ),
        PRODUCT,
    ]
