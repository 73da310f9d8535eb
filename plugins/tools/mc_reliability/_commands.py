"""`mc cutsets` and `mc importance`."""

from __future__ import annotations

import csv as csv_module
import json as json_module
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from mc import InputError
from mc.cli import arguments
from mc.cli.printing import print_rows, printable
from mc.result import plain_json
from mc_guarded.quoting import csv_cell
from mc_guarded.records import provenance
from mc_studies.figures import check_figure_path, draw_bars, new_figure, save_figure

_Csv = Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")]
_MOST_BARS = 25


@arguments.with_model
def cutsets(
    model: arguments.ModelArguments,
    time: Annotated[float | None, typer.Option(metavar="T", help="Rank the sets by their probability then.")] = None,
    top: Annotated[int, typer.Option(metavar="N", min=0, help="How many sets to list.")] = 10,
    event: Annotated[str, typer.Option(metavar="NAME", help="The element whose sets are wanted.")] = "failed",
    json: arguments.Json = False,
    csv: _Csv = False,
    plot: arguments.Plot = None,
) -> None:
    """Count the minimal cut sets of a static fault tree, and list the likeliest."""
    from mc_reliability._cut_sets import cut_sets

    _check(json, csv, plot)
    found = cut_sets(loaded := model.load(), time, top, event)
    rows: list[list[Any]] = [
        [each["probability"], len(each["events"]), " ".join(each["events"])] for each in found["sets"]
    ]
    if not _printed({**found, **provenance(loaded)}, ["probability", "size", "events"], rows, json, csv):
        sizes = ", ".join(f"{count:,} of size {size}" for size, count in enumerate(found["by_size"], 1) if count)
        print(f"{found['count']:,} minimal cut set{'s' * (found['count'] != 1)}{sizes and ': '}{sizes}")
        print_rows(
            [["probability", "size", "events"], *([_number(p, "needs --time"), str(n), text] for p, n, text in rows)]
        )
    if plot:
        _draw({text: share for share, _, text in rows}, "probability", f"{model.model.name}: cut sets", plot)


@arguments.with_model
def importance(
    model: arguments.ModelArguments,
    time: Annotated[float, typer.Option(metavar="T", help="When; inf for the long run.", show_default=False)],
    component: Annotated[
        list[str] | None,
        typer.Option(metavar="CONDITION", help="Holds while a component is failed. [default: a tree's events]"),
    ] = None,
    event: Annotated[str, typer.Option(metavar="CONDITION", help="Holds while the system is failed.")] = '"failed"',
    json: arguments.Json = False,
    csv: _Csv = False,
    plot: arguments.Plot = None,
) -> None:
    """Rank the events of a fault tree, or the components of any model, by what they add to its failure."""
    from mc_reliability._importance import MEASURES, importance

    _check(json, csv, plot)
    found, keys = importance(loaded := model.load(), time, component or (), event), ("probability", *MEASURES)
    ends = {"": "value", " lower": "lower", " upper": "upper"}
    rows = [
        [name, *(each[key][end] for key in keys for end in ends.values())] for name, each in found["events"].items()
    ]
    if not _printed(
        {**found, **provenance(loaded)}, ["event", *(key + suffix for key in keys for suffix in ends)], rows, json, csv
    ):
        print(
            printable(
                f"{event} has probability {_number(found['probability']['value'])} at {time:g} ({found['guarantee']})"
            )
        )
        print_rows([["event", *keys], *([name, *map(_number, cells[:: len(ends)])] for name, *cells in rows)])
    if plot:
        values = {name: each["criticality"]["value"] for name, each in found["events"].items()}
        _draw(values, "criticality", f"{model.model.name}: importance at {time:g}", plot)


def _check(json: bool, csv: bool, plot: Path | None) -> None:
    if json and csv:
        raise InputError("choose --json or --csv, not both")
    if plot:
        check_figure_path(plot)


def _printed(
    document: Mapping[str, Any], header: Sequence[str], rows: Iterable[Sequence[Any]], json: bool, csv: bool
) -> bool:
    if json:
        print(json_module.dumps(plain_json(document), indent=1))
    if csv:
        csv_module.writer(sys.stdout, lineterminator="\n").writerows([header, *(map(csv_cell, row) for row in rows)])
    return json or csv


def _number(value: float | None, otherwise: str = "none") -> str:
    return otherwise if value is None else f"{value:.6g}"


def _draw(values: Mapping[str, float | None], axis: str, title: str, path: Path) -> None:
    shown = [(name, value) for name, value in values.items() if value is not None][:_MOST_BARS]
    if not shown:
        raise InputError(f"there is no {axis} to draw, so {path} is not written")
    figure = new_figure(1, title, 1.4 + 0.28 * len(shown))
    draw_bars(figure.axes[0], dict(shown))
    figure.axes[0].set(xlabel=axis)
    save_figure(figure, path)
