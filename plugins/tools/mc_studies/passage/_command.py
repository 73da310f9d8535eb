"""`mc passage`."""

from __future__ import annotations

from contextlib import suppress
from typing import Annotated, Any

import typer

import mc
from mc.cli import arguments
from mc.cli.terminal import on_interrupt
from mc.progress import inform
from mc_guarded.output import chosen_format
from mc_studies.constants import combinations, read_constants, read_range

_MAX_POINTS = 100_000  # a limit on one range


@arguments.with_model
def passage(
    model: arguments.ModelArguments,
    goal: Annotated[str | None, typer.Argument(metavar="[GOAL]", help="The condition that ends the passage.")] = None,
    after: Annotated[str, typer.Option(metavar="ACTION", help="Start just after this action, in the long run.")] = "",
    until: Annotated[str, typer.Option(metavar="ACTION", help="End when this action next happens.")] = "",
    follow: Annotated[
        str | None,
        typer.Option(metavar="PLACE", help="Follow one token, or one copy in an array, from its entry here."),
    ] = None,
    order: Annotated[
        str | None, typer.Option(metavar="random|arrival", help="Whom a queue serves next. [default: random]")
    ] = None,
    through: Annotated[str, typer.Option(metavar="PLACE,...", help="Where the token goes, if that is unclear.")] = "",
    quantile: Annotated[str, typer.Option(metavar="P,...", help="The quantiles wanted.")] = "0.5,0.9,0.99",
    times: Annotated[str, typer.Option(metavar="T,...", help="Where to give CDF and density: 1,2 or 0:0.1:2.")] = "",
    solver: arguments.Solver = None,
    rel_epsilon: Annotated[
        float | None, typer.Option(metavar="E", help="The relative error of simulated quantiles. [default: 0.01]")
    ] = None,
    json: arguments.Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each run and number.")] = False,
    plot: arguments.Plot = None,
    plot_log: Annotated[
        str | None, typer.Option(metavar="x|y|xy", help="The logarithmic axes; with y, the plot shows the tail.")
    ] = None,
) -> None:
    """Give the distribution of the time until a condition or an action."""
    from mc_guarded.following import Followable
    from mc_studies.figures import check_figure_path
    from mc_studies.passage import _report
    from mc_studies.passage.asking import passage_times

    asked: Any = {"after": after, "until": until, "follow": follow, "order": order, "through": through}
    asked |= {"quantiles": _numbers(quantile, "--quantile"), "times": _numbers(times, "--times")}
    if plot_log not in (None, *(("x", "y", "xy") if plot else ())):
        raise mc.InputError("--plot-log is x, y or xy, and needs --plot FILE")
    chosen_format(json=json, csv=csv)
    if plot:
        check_figure_path(plot)
    given, loaded = read_constants(model.const), None
    swept = [name for name, values in given.items() if len(values) > 1]
    runs: list[_report.Run] = []
    curves: list[_report.Run] = []

    def report() -> None:
        if json and runs:
            _report.print_json(runs)
        elif not csv and (notes := _report.notes(runs)):
            print("", *notes, sep="\n")

    on_interrupt.append(report)
    try:
        for constants in combinations(given):
            loaded = loaded.with_constants(constants) if loaded else model.read(constants)
            if isinstance(loaded.model, Followable) and after and until and not follow:
                inform("the passage ends when anyone does the action; for one customer's own time, use --follow")
            loaded.read("true")  # refuses a constant that the model does not have
            found = passage_times(loaded, goal, solver=solver, rel_epsilon=rel_epsilon, **asked)
            runs.append(found.run._replace(constants={name: constants[name] for name in swept}))
            if not json:
                (_report.print_csv if csv else _report.print_table)(runs[-1], is_first=len(runs) == 1)
            if plot:
                curves.append(found.curves()._replace(constants=runs[-1].constants))
    finally:
        on_interrupt.remove(report)
        report()
    if plot:
        _report.draw(curves, f"{model.model.name}: {found.title}", plot, plot_log)


def _numbers(text: str, option: str) -> list[float]:
    with suppress(mc.InputError, mc.LimitError, OverflowError):
        ranges = [read_range(option, item) for item in filter(str.strip, text.split(","))]
        if all(len(each) <= _MAX_POINTS and not isinstance(each[0], bool) for each in ranges):
            return [float(value) for each in ranges for value in each]
    raise mc.InputError(f"{option} takes numbers, or a range such as 0:0.1:2 of at most {_MAX_POINTS:,}, not '{text}'")
