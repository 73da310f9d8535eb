"""`mc check`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from mc._study import Run, Study, combinations, read_constants
from mc.cli import _output, arguments
from mc.cli._terminal import Terminal
from mc.errors import InputError
from mc.progress import track
from mc.source import Source


def check(
    context: typer.Context,
    model: arguments.ModelFile,
    properties: Annotated[
        list[str] | None, typer.Argument(metavar="[PROPERTY]...", help="Such as 'P>=0.9 [ F<=10 \"done\" ]'.")
    ] = None,
    props: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A file of properties.")] = None,
    const: arguments.Constants = None,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="Use this solver, or refuse.")] = None,
    option: arguments.Options = None,
    epsilon: arguments.Epsilon = None,
    rel_epsilon: arguments.RelEpsilon = None,
    max_states: arguments.MaxStates = None,
    formalism: arguments.Formalism = None,
    net: arguments.Net = None,
    json: arguments.Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each run and property.")] = False,
) -> None:
    """Check properties of a model; with none, its own measures."""
    if json and csv:
        raise InputError("choose --json or --csv, not both")
    terminal: Terminal = context.obj
    sources = [*map(_property_source, properties or ()), *map(Source.read, props or ())]
    options = arguments.read_options(option, net)
    study = Study(Source.read(model), sources, formalism, solver, options, epsilon, rel_epsilon, max_states)
    runs = [Run(constants) for constants in combinations(read_constants(const or ()))]

    def report() -> None:
        begun = [run for run in runs if run.results or run.states is not None or (run.errors and len(runs) > 1)]
        if any(run.results or not run.errors for run in begun):
            (_output.print_json if json else _output.print_csv if csv else _output.print_table)(begun)

    terminal.rescues.append(report)
    with track("runs", len(runs)) as progress:
        for done, run in enumerate(runs, 1):
            for error in study.run(run).errors:
                terminal.error(str(error))
            progress(done)
    terminal.rescues.clear()
    report()
    raise typer.Exit(_exit_code(runs))


def _property_source(argument: str) -> Source:
    """PRISM's users name a property file with no flag."""
    if argument.lower().endswith((".props", ".pctl", ".csl", ".prctl")):
        return Source.read(argument)
    return Source.of(argument, "property")


def _exit_code(runs: Sequence[Run]) -> int:
    """Bad input comes first, then a false verdict: it stands whatever else is unknown."""
    codes = {error.exit_code for run in runs for error in run.errors}
    codes |= {1 if r.value is False else 3 if r.value == "unknown" else 0 for run in runs for r in run.results}
    return next((code for code in (2, 1, 3) if code in codes), 0)
