"""`mc run`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from mc import InputError, Source
from mc.cli import arguments
from mc.progress import inform
from mc_guarded.output import check_output, chosen_format
from mc_studies import _sweep
from mc_studies._commands import Cluster, Jobs, Report, printed
from mc_studies._output import REPORTS
from mc_studies.study import Run


class Running:
    """A study file, with the results that its runs fill in."""

    def __init__(self, source: Source, keep: str | os.PathLike[str] | bool) -> None:
        from mc_studies._study_file import read_study
        from mc_studies.results import Results

        self._file = file = read_study(source)
        beside = source.path and source.path.with_suffix(".runs")
        self._folder = (beside if keep else None) if isinstance(keep, bool) else Path(keep)
        models = {id(each): each for study, _ in file.plan if (each := study.reading.source)}
        self.results = Results(
            [r for _, runs in file.plan for r in runs], file.title, [source, *models.values()], file.plots
        )
        drawn = [
            each.path
            for study, _ in file.plan
            for each in (*study.properties, study.sampling and study.sampling.draws)
            if each
        ]
        inputs = {path.resolve() for path in (*drawn, *(each.path for each in self.results.sources)) if path}
        for path in (path for path in file.outputs if path.resolve() in inputs):
            raise InputError(f"{path} is an input of the study, and would be lost")

    def runs(self, workers: _sweep.Workers | None) -> Iterator[Run]:
        from mc_studies._kept import Kept

        if not self._folder:
            yield from _sweep.sweep(self._file.plan, workers)
            return
        yield from (kept := Kept(self._folder)).sweep(self._file.plan, workers)
        if kept.reused:
            inform(f"{kept.reused:,} of {len(self.results.runs):,} runs were kept in {self._folder}")

    def write(self) -> None:
        for path in self._file.outputs:
            self.results.write(path)
        for plot in (plot for plot in self._file.plots if plot.file and len(self.results)):
            plot.draw(self.results.runs)


def run(
    context: typer.Context,
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML file.", show_default=False)],
    json: arguments.Json = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print a row for each run and property.")] = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the table in Markdown.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print the table in LaTeX.")] = False,
    report: Report = None,
    keep: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep finished runs here. [default: STUDY.runs]")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Do every run, and keep none.")] = False,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Run a study: models by constants by solvers by options by properties."""
    format = chosen_format(json=json, csv=csv, markdown=markdown, latex=latex)
    check_output(report, REPORTS)
    workers, running = _sweep.workers_for(jobs, cluster), Running(Source.read(study), not fresh and (keep or True))
    code = printed(running.results.runs, running.runs(workers), format, context.obj)
    running.write()
    if report:
        running.results.write(report)
    raise typer.Exit(code)
