"""The fluid approximation of PEPA models (Hillston 2005)."""

from __future__ import annotations

import mc
from mc.queries import Cumulative, Instant, LongRun

_SOLVER = mc.Solver(
    name="fluid",
    summary="PEPA's populations and throughputs by differential equations; a limit for large arrays",
    queries=(Instant, Cumulative, LongRun),
    guarantee=mc.Guarantee.ESTIMATE,
    automatic=False,
    needs_space=False,
    solve="mc_pepa.fluid._equations:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [_SOLVER]
