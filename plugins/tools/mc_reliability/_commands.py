"""`mc cutsets` and `mc importance`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from mc import InputError
from mc.cli import arguments
from mc.cli.printing import print_rows, printable
from mc_guarded.output import chosen_format, json_text, print_csv
from mc_guarded.records import provenance
from mc_studies.figures import check_figure_path, draw_bars

_Csv = Annotated[bool, typer.Option("--csv", help="Print the table as CSV.")]
_MOST_BARS = 25  # as far as a plot stays readable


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
    found, header = cut_sets(loaded := model.load(), time, top, event), ["probability", "size", "events"]
    rows = [(each["probability"], len(each["events"]), " ".join(each["events"])) for each in found["sets"]]
    if json or csv:
        print(json_text({**found, **provenance(loaded)})) if json else print_csv([header, *rows])
    else:
        sizes = ", ".join(f"{count:,} of size {size}" for size, count in enumerate(found["by_size"], 1) if count)
        print(f"{found['count']:,} minimal cut set{'s' * (found['count'] != 1)}{sizes and ': '}{sizes}")
        print_rows([header, *([_number(p, "needs --time"), str(n), text] for p, n, text in rows)])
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
    if json:
        print(json_text({**found, **provenance(loaded)}))
    elif csv:
        print_csv([["event", *(key + suffix for key in keys for suffix in ends)], *rows])
    else:
        whole = _number(found["probability"]["value"])
        print(printable(f"{event} has probability {whole} at {time:g} ({found['guarantee']})"))
        print_rows([["event", *keys], *([name, *map(_number, cells[:: len(ends)])] for name, *cells in rows)])
    if plot:
        values = {name: each["criticality"]["value"] for name, each in found["events"].items()}
        _draw(values, "criticality", f"{model.model.name}: importance at {time:g}", plot)


def _check(json: bool, csv: bool, plot: Path | None) -> None:
    chosen_format(json=json, csv=csv)
    if plot:
        check_figure_path(plot)


def _number(value: float | None, otherwise: str = "none") -> str:
    return otherwise if value is None else f"{value:.6g}"


def _draw(values: Mapping[str, float | None], axis: str, title: str, path: Path) -> None:
    shown = [(name, value) for name, value in values.items() if value is not None][:_MOST_BARS]
    if not shown:
        raise InputError(f"there is no {axis} to draw, so {path} is not written")
    draw_bars(dict(shown), title, path, xlabel=axis)
