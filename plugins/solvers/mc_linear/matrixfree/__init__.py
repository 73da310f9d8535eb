"""Solvers for queries with no bound on time that need only products, so they work on a Kronecker descriptor."""

import math

import mc
from mc.queries import LongRun, Reach, ReachReward, Stationary, TotalReward
from mc_linear._options import ITERATIVE, OMEGA, under_options

_RESTART = mc.Option("restart", int, 30, "the most vectors in a Krylov basis", minimum=2)
#: A distribution must be resolved in every state, however rare. That is taken to cost so many single measures.
EVERY_STATE = 100


def _by_products(name: str, method: str, products: int, *options: mc.Option) -> mc.Solver:
    """`products` is a guess of how many it takes."""

    def cost(task: mc.Task) -> float:
        chain, is_distribution = task.analysis.chain, isinstance(task.query, Stationary)
        if chain.matrix is not None and not is_distribution:  # sweeps and elimination do far better
            return math.inf
        return 1e-9 * products * (chain.product_work + 10 * chain.size) * (EVERY_STATE if is_distribution else 1)

    return mc.Solver(
        name=name,
        summary=f"{method} by products alone, certified from the residual",
        queries=(Reach, ReachReward, TotalReward, LongRun, Stationary),
        options=(*options, *ITERATIVE),
        cost=cost,
        solve=under_options("mc_linear.matrixfree._solve:solve", name),
    )


STATIONARY = mc.Solver(
    name="stationary",
    summary="encloses the whole long-run distribution once, and weighs each measure by it: many measures of one chain",
    queries=(LongRun, Stationary),
    cost="mc_linear.matrixfree._averages:cost",
    solve="mc_linear.matrixfree._averages:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [
        _by_products("bicgstab", "BiCGStab", 300),
        _by_products("gmres", "restarted GMRES", 600, _RESTART),
        _by_products("arnoldi", "Arnoldi's method", 900, _RESTART),
        _by_products("power", "the power method", 3000, OMEGA),
        STATIONARY,
    ]
