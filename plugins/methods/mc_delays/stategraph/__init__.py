"""The graphs of timed nets (Gallon 1997): the probabilised state graph, state classes, and their abstract views."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import mc
from mc.errors import OtherModel, flag
from mc.queries import Cumulative, Instant, LongRun, Next, Reach, ReachReward, TotalReward, Until
from mc_petri.types import TimedNetModel

if TYPE_CHECKING:
    import typer


def _cost(task: mc.Task) -> float:
    """Count the import of scipy, and a thousand products."""
    model = task.analysis.model
    if not isinstance(model, TimedNetModel):
        raise OtherModel("it is for stochastic timed Petri nets (.rdpts)")
    if model.graph != "prob":
        raise mc.InputError(
            "a class graph has no density, so P, S and R have no meaning on it",
            hint=f"ask with E or A, or give every delay a law and use {flag('--option graph=prob')}",
        )
    from mc_delays.stategraph._probabilised import ProbabilisedGraph

    if not isinstance(graph := task.analysis.space, ProbabilisedGraph):
        raise OtherModel("the probabilised graph of this net is not its true process")
    return 0.3 + 1e-6 * len(graph.targets)


_BUILDER = mc.Builder(
    name="timed-net",
    summary="a timed net: its true process, its probabilised graph, or its state classes",
    accepts=lambda model, options: isinstance(model, TimedNetModel),
    build="mc_delays.stategraph._choice:space_for",
)
_SOLVER = mc.Solver(
    name="probabilised",
    summary="the probabilised graph of an RdPTS, reduced to Markov chains; says whether the graph is exact",
    queries=(Next, Until, Reach, Instant, Cumulative, ReachReward, TotalReward, LongRun),
    rational=True,
    implies={"rule": "mean"},
    options=(mc.Option("using", str, None, "the solver for those Markov chains; by default, the best"),),
    cost=_cost,
    solve="mc_delays.stategraph._solve:solve",
)
_EXPORTER = mc.Exporter(
    name="timed-graph",
    summary="the graph of a timed net, for Graphviz or as JSON",
    extensions=(".dot", ".gv", ".json"),
    priority=2,
    options=(mc.Option("draw", str, "states", "what to draw of a timed net: states or net"),),
    accepts=lambda model, options: isinstance(model, TimedNetModel) and options["draw"] == "states",
    write="mc_delays.stategraph._view:export",
)


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [_BUILDER]


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [_SOLVER]


@mc.hookimpl
def mc_exporters() -> list[mc.Exporter]:
    return [_EXPORTER]


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    import typer.core

    class Deferred(typer.core.TyperGroup):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            from mc_delays.stategraph._commands import group  # other commands start without it

            self.commands = typer.main.get_group(group).commands
            return super().parse_args(ctx, args)

    summary = "Show graphs and abstract views of timed Petri nets."
    app.add_typer(typer.Typer(cls=Deferred, help=summary, no_args_is_help=True, rich_markup_mode=None), name="rdpts")
