"""What `mc check` and `mc run` share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from mc.cli.terminal import Terminal, on_interrupt
from mc.progress import track
from mc_studies import _output
from mc_studies.study import Run

Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write model, results and plots as one HTML page.")]
Jobs = Annotated[int, typer.Option("--jobs", "-j", metavar="N", min=1, max=1024, help="Use this many processes.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this dask scheduler's workers.")]


def printed(runs: Sequence[Run], finishing: Iterator[Run], format: str, terminal: Terminal) -> int:
    """Print the runs, also if they are interrupted, and return the exit code."""
    rows, finished = _output.CsvPrinter(runs), set[int]()

    def report() -> None:
        shown = [run for run in runs if id(run) in finished or run.results]
        if any(run.results or not run.errors for run in shown):
            rows.finish(shown) if format == "csv" else print(end=_output.written(shown, format, on_terminal=True))

    on_interrupt.append(report)
    try:
        with track("runs", len(runs)) as progress:
            for run in finishing:
                finished.add(id(run))
                if format == "csv":
                    rows.add(run)
                progress(len(finished))
                for error in run.errors:
                    terminal.error(_output.of_run(run, error))
                for result in filter(_output.is_mixed, run.results):
                    terminal.inform(f"{_output.title_of(result)} {result.reason}")
    finally:
        on_interrupt.remove(report)
        report()
    return _exit_code(runs)


def _exit_code(runs: Sequence[Run]) -> int:
    """Bad input comes first, then a false verdict: it stands whatever else is unknown."""
    codes = {error.exit_code for run in runs for error in run.errors}
    codes |= {1 if r.value is False else 3 if r.value == "unknown" else 0 for run in runs for r in run.results}
    return next((code for code in (2, 1, 3) if code in codes), 0)
