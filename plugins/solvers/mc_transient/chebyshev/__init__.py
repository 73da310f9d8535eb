"""The matrix exponential as a Chebyshev series (Tal-Ezer and Kosloff 1984), certified by its residual."""

import mc
from mc.queries import Cumulative, Instant, Until

CHEBYSHEV = mc.Solver(
    name="chebyshev",
    summary="long time bounds on large CTMCs in about √(Λt) steps at a time; for values that are not tiny",
    queries=(Until, Instant, Cumulative),
    cost="mc_transient.chebyshev._solve:predicted_seconds",
    solve="mc_transient.chebyshev._solve:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [CHEBYSHEV]
