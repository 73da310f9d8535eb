"""Uniformisation (Jensen 1953): a time-bounded value as a weighted sum of the powers of a one-step matrix."""

from __future__ import annotations

import mc
from mc.queries import Cumulative, Instant, Until


class Uniformisation(mc.Solver):
    name = "uniformisation"
    summary = "time-bounded properties by Poisson-weighted steps; plain steps in discrete time"
    queries = (Until, Instant, Cumulative)
    options = (
        mc.Option(
            "direction", str, "backward", "forward serves the initial distribution only", ("backward", "forward")
        ),
        mc.Option("detection", str, "sound", "how to stop once the steps no longer change much", ("sound", "none")),
    )

    def cost(self, task: mc.Task) -> float:
        from mc_uniformisation._series import predicted_seconds

        return predicted_seconds(task)

    def solve(self, task: mc.Task) -> mc.Answer:
        from mc_numerics.transient import solve_transient
        from mc_uniformisation._series import sum_series

        return solve_transient(task, lambda problem: sum_series(problem, task))


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [Uniformisation()]
