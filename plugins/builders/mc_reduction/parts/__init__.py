"""Systems of independent parts: each part is solved alone, and a decision diagram of the condition joins them."""

from __future__ import annotations

import math

import mc
from mc.decisions import GuardedDecisions
from mc.errors import OtherModel
from mc.guarded import GuardedModel
from mc.plugin import Need, Reduced
from mc.queries import Cumulative, Instant, LongRun, Optimum, Reach, ReachReward, Until
from mc_guarded.modular import Modular, ProductSpace

#: A model with fewer states is listed, unless it is a fault tree: that takes about a second.
WORTH_SPLITTING = 1_000_000


def _cost(task: mc.Task) -> float:
    if not isinstance(task.analysis.space, ProductSpace):
        raise OtherModel("it needs a model of independent parts, and a property about its start")
    return math.inf


SOLVER = mc.Solver(
    name="parts",
    summary="fault trees, CTMCs and Markov automata of independent parts: each alone, joined on a decision diagram",
    queries=(Until, Reach, Instant, Cumulative, ReachReward, LongRun, Optimum),
    cost=_cost,
    solve="mc_reduction.parts._solve:solve",
)


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [SOLVER]


@mc.hookimpl(tryfirst=True)
def mc_state_space(need: Need) -> Reduced | None:
    """A fault tree is always taken apart, and any other model if it may be large."""
    model = need.analysis.model
    is_named = need.solver is SOLVER
    if not is_named and (need.solver or need.builder_is_named or SOLVER not in need.solvers):
        return None
    commands = model.commands if isinstance(model, GuardedDecisions) else model
    variables = commands.variables if isinstance(commands, GuardedModel) and commands.continuous else ()
    may_be_large = math.prod(each.high - each.low + 1 for each in variables) > WORTH_SPLITTING
    if not (is_named or isinstance(model, Modular)):
        if not (may_be_large and need.builder.takes_reduced_models):
            return None
        from mc_reduction.parts._splitting import falls_apart  # most models do not, and need no diagrams

        if not falls_apart(model):
            return None
    from mc_reduction.parts._solve import reduced

    return reduced(need, is_named)
