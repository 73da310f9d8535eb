"""Probabilistic timed automata: by digital clocks where those are exact, and by zones."""

import mc
from mc.errors import OtherModel
from mc.plugin import Deferred
from mc.queries import Optimum
from mc_guarded.timed import TimedModel

BUILDER = mc.Builder(
    name="clocks",
    summary="timed automata: only the initial state, as each solver finds the states that its question needs",
    accepts=lambda model, options: isinstance(model, TimedModel),
    build="mc_delays.clocks.space:build",
)
LOGIC = mc.Logic(
    name="ptctl",
    summary="timed automata: probabilities of untils with deadlines, and rewards until a goal, from the initial state",
    accepts=lambda source, model: isinstance(model, TimedModel),
    read="mc_delays.clocks._logic:read",
)
DIGITAL = mc.Solver(
    name="digital-clocks",
    summary="timed automata with no strict constraint: clocks count whole units, which leaves an MDP",
    queries=(Optimum,),
    rational=True,
    cost=lambda task: _if_timed(task, "mc_delays.clocks._ticking:cost"),
    solve="mc_delays.clocks._ticking:solve",
)
ZONES = mc.Solver(
    name="zones",
    summary="timed automata: zones backward from the goal, for strict constraints and large constants",
    queries=(Optimum,),
    rational=True,
    cost=lambda task: _if_timed(task, "mc_delays.clocks._zoning:cost"),
    solve="mc_delays.clocks._zoning:solve",
)


def _if_timed(task: mc.Task, cost: str) -> float:
    if not isinstance(task.analysis.model, TimedModel):
        raise OtherModel("it needs a timed automaton")
    return Deferred(cost)(task)


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [BUILDER]


@mc.hookimpl
def mc_logics() -> list[mc.Logic]:
    return [LOGIC]


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [DIGITAL, ZONES]
