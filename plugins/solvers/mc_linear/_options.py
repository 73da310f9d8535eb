"""The options of the iterative solvers."""

from collections.abc import Callable

import mc
from mc.plugin import Deferred

ITERATIVE = (
    mc.Option("max_iterations", int, None, "give up after so many sweeps or products", minimum=1),
    mc.Option("convergence", bool, False, "report the residual of each iteration, for a plot"),
)
OMEGA = mc.Option("omega", float, None, "the share of each step that is taken: above 1, over-relaxation")


def under_options(target: str, name: str) -> Callable[[mc.Task], mc.Answer]:
    return lambda task: Deferred("mc_numerics.convergence:controlled")(Deferred(target), name, task)
