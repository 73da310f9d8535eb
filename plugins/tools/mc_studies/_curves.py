"""Results that are curves, such as a trade-off: their corners as a table, and their plot."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from mc.cli.printing import print_rows, printable
from mc.errors import InputError
from mc.expr import show
from mc.result import Result
from mc_studies.figures import add_legend, draw_band, new_figure, plain, save_figure
from mc_studies.study import Run


def _curves(runs: Sequence[Run]) -> dict[str, dict[str, Result]]:
    """Return them by property, and then by the constants that differ between the runs."""
    swept = [name for name in runs[0].constants if len({run.constants[name] for run in runs}) > 1]
    found = defaultdict[str, dict[str, Result]](dict)
    for run in runs:
        setting = ", ".join(f"{name}={show(run.constants[name])}" for name in swept)
        for result in (each for each in run.results if each.curve):
            found[result.name or result.property][setting] = result
    return found


def print_curves(runs: Sequence[Run]) -> None:
    for title, results in _curves(runs).items():
        for setting, result in results.items():
            points, gap = result.curve or (), result.details.get("gap")
            print(printable(f"\n{', '.join(filter(None, [title, setting]))}:"))
            rows = [["", *points[0]], *(["", *(f"{x:.7g}" for x in point.values())] for point in points)]
            print_rows(rows + ([["gap", *(f"{x:.2g}" for x in gap.values())]] if gap else []))


def draw_curves(runs: Sequence[Run], title: str, path: Path) -> None:
    """The first number of each point goes along, and the second up."""
    if not (curves := _curves(runs)):
        raise InputError(
            "--plot needs a constant with several values, or a Pareto curve", hint="such as --const T=0:0.5:10"
        )
    figure = new_figure(len(curves), title)
    for axes, results in zip(figure.axes, curves.values(), strict=True):
        for number, result in enumerate(results.values()):
            along, up = list((points := result.curve or ())[0])[:2]
            gap = result.details.get("gap", {}).get(up, 0.0)
            draw_band(axes, [(p[along], p[up], p[up] - gap, p[up] + gap) for p in points], number, len(results))
            axes.set(xlabel=plain(along), ylabel=plain(up, wrapped=True))
        if len(results) > 1:
            add_legend(axes, list(results))
    save_figure(figure, path)
