"""Uniformisation (Jensen 1953): a time-bounded value as a weighted sum of the powers of a one-step matrix."""

from __future__ import annotations

import mc
from mc.queries import Cumulative, Instant, Until

_DIRECTIONS = ("auto", "backward", "forward")
_DETECTIONS = ("auto", "none", "csw", "cai", "caa", "cri")
_FORMS = ("auto", "full", "sparse", "function")

UNIFORMISATION = mc.Solver(
    name="uniformisation",
    summary="time-bounded properties by Poisson-weighted steps; plain steps in discrete time",
    queries=(Until, Instant, Cumulative),
    may_end_early=True,
    options=(
        mc.Option("direction", str, "auto", "forward serves the initial distribution only", _DIRECTIONS),
        mc.Option(
            "detection", str, "auto", "how to notice a steady state; cai, caa and cri only estimate", _DETECTIONS
        ),
        mc.Option("factor", float, 1.02, "the rate, as a multiple of the greatest exit rate", minimum=1),
        mc.Option("constant", str, "auto", "the form of the vector that each step is multiplied by", _FORMS),
    ),
    cost="mc_transient.uniformisation.solving:predicted_seconds",
    solve="mc_transient.uniformisation.solving:solve",
)
PRUNING = mc.Solver(
    name="pruning",
    summary="uniformisation on the likely states, with a bound on what the others could add",
    queries=(Until, Instant, Cumulative),
    cost="mc_transient.uniformisation._pruning:predicted_seconds",
    solve="mc_transient.uniformisation._pruning:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [UNIFORMISATION, PRUNING]
