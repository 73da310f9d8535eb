"""`mc check` and `mc formula`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from mc.cli import arguments
from mc.cli.printing import printable
from mc.engine.registry import installed
from mc.errors import InputError
from mc.source import Source
from mc_guarded.output import check_output, chosen_format, json_text
from mc_guarded.records import provenance
from mc_studies import _sweep
from mc_studies._commands import Cluster, Jobs, Report, printed
from mc_studies._output import REPORTS
from mc_studies.constants import Constants
from mc_studies.study import Reading, Study, planned, property_source, sampling_of

_Label = Annotated[str | None, typer.Option(metavar="TEXT", help="The label of that axis.")]


@arguments.with_model
def check(
    model: arguments.ModelArguments,
    context: typer.Context,
    properties: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PROPERTY]...", help="Such as 'P>=0.9 [ F<=10 \"done\" ]'; or more models."),
    ] = None,
    props: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="A file of properties.")] = None,
    prop: Annotated[
        list[str] | None, typer.Option(metavar="N|NAME", help="Check only this property, by its number or title.")
    ] = None,
    solver: arguments.Solver = None,
    epsilon: arguments.Epsilon = None,
    rel_epsilon: arguments.RelEpsilon = None,
    json: arguments.Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each run and property.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the results: .png, .svg or .pdf.")] = None,
    plot_x: Annotated[
        str | None, typer.Option(metavar="NAME", help="The constant or the property on the plot's x axis.")
    ] = None,
    plot_title: Annotated[str | None, typer.Option(metavar="TEXT", help="The plot's title.")] = None,
    plot_log: Annotated[str | None, typer.Option(metavar="x|y|xy|none", help="The logarithmic axes.")] = None,
    plot_xlabel: _Label = None,
    plot_ylabel: _Label = None,
    report: Report = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Sample the constants' distributions so often. [default: 512]")
    ] = None,
    draws: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Constants from a CSV table of samples, or from a fit's JSON.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same samples.")] = None,
    scheduler: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an optimal scheduler: .csv or .json.")
    ] = None,
    under: Annotated[
        str | None, typer.Option(metavar="FILE", help="Let this scheduler, or 'uniform', make the model's choices.")
    ] = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Check properties of a model, or of several side by side; with none, its own measures."""
    format = chosen_format(json=json, csv=csv)
    if not plot and (plot_x or plot_title or plot_log or plot_xlabel or plot_ylabel):
        raise InputError("--plot-x, --plot-title, --plot-log and the labels need --plot FILE")
    check_output(report, REPORTS)
    workers, files, texts = _sweep.workers_for(jobs, cluster), [model.model], list(properties or ())
    while texts and texts[0].lower().endswith(tuple(end for each in installed().formalisms for end in each.extensions)):
        files.append(Path(texts.pop(0)))
    if {"[", "]"} & set(texts):  # it had no quotes, and the shell has cut it into words
        texts = [" ".join(texts)]
    sources = [*map(property_source, texts), *map(Source.read, props or ())]
    chosen, studies = [choice.strip().strip('"') for choice in prop or ()], []
    for file in files:
        studies.append(study := Study(Reading.named(model, file), sources, solver, epsilon, rel_epsilon, None, chosen))
        study.scheduler, study.under, study.labels = scheduler, under, {"model": str(file)} if files[1:] else {}
    constants = Constants.read(model.const)
    plan = planned(studies, constants, sampling_of(constants, Source.read(draws) if draws else None, samples, seed))
    models = [study.reading.source for study in studies if study.reading.source]
    runs, title = [run for _, own in plan for run in own], ", ".join(file.name for file in files)
    if scheduler and (runs[1:] or under):
        raise InputError("--scheduler writes the optimum of one run, so it takes no sweep and no --under")
    if under:
        print(f"note: choices are made by {'the uniform scheduler' if under == 'uniform' else under}", file=sys.stderr)
    plots = []
    if plot:
        from mc_studies._plot import Plot

        heading = title if plot_title is None else plot_title
        plots = [Plot(plot, plot_x, "value", heading, plot_log, plot_xlabel, plot_ylabel)]
    for each in plots:
        each.prepare(runs)
    code = printed(runs, _sweep.sweep(plan, workers), format, context.obj)
    for each in plots if any(run.results for run in runs) else ():
        each.draw(runs)
    if report:
        from mc_studies.results import Results

        Results(runs, title, [*models, *(each for each in sources if each.path)], plots).write(report)
    raise typer.Exit(code)


@arguments.with_model
def formula(
    model: arguments.ModelArguments,
    number: Annotated[str, typer.Argument(metavar="NUMBER", help="Such as 'T=? [ F \"down\" ]'.")],
    json: arguments.Json = False,
) -> None:
    """Give a number as a formula in the constants that have a range, as with --const lam=0..1."""
    from mc_studies import api

    constants = Constants.read(model.const)
    for name in (*constants.laws, *(name for name, values in constants.values.items() if values[1:])):
        raise InputError(f"this command takes one value of {name} or a range, and does not sweep")
    loaded = model.read(constants.first())
    loaded.read(number)
    text = api.formula(loaded, number, constants.ranges)
    if json:
        ranges = {name: list(map(float, ends)) for name, ends in constants.ranges.items()}
        print(json_text({"property": number, "formula": text, "ranges": ranges, **provenance(loaded, without=ranges)}))
    else:
        print(printable(text))
