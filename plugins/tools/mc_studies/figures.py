"""Figures, for the commands that draw one. matplotlib is an extra."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mc.cli.printing import printable
from mc.errors import InputError
from mc.source import write_atomically
from mc_guarded.output import check_output

_DASHES, _MARKERS, _LEGEND_ROWS = ("-", "--", "-.", ":"), "os^Dv", 14
_FORMATS = (".png", ".svg", ".pdf")


def check_figure_path(path: Path | None) -> None:
    """Refuse now, rather than after the work."""
    check_output(path, _FORMATS)
    if not find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib", hint="pip install 'markovcheck[plot]'")


def new_figure(panels: int, title: str = "", height: float = 3.8, columns: int | None = None) -> Any:
    from matplotlib.figure import Figure

    width, columns = 4.6 if columns else 6.4, columns or (1 if panels == 1 else 2 if panels <= 8 else 4)
    rows = -(-panels // columns)
    figure = Figure(figsize=(width * columns, min(height * rows, 400)), layout="constrained")
    for panel in range(panels):
        axes = figure.add_subplot(rows, columns, panel + 1)
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(plain(title), wrap=True)
    return figure


def draw_band(axes: Any, points: Sequence[Sequence[float]], number: int, count: int) -> None:
    """Draw (x, value, lower, upper) as one of `count` lines. Their dashes differ too, for print in grey."""
    from matplotlib import colormaps

    x, y, lower, upper = zip(*points, strict=True)
    colour = f"C{number}" if count <= 10 else colormaps["viridis"](0.9 * number / (count - 1))
    marker = _MARKERS[number % len(_MARKERS)] if len(x) <= 30 else ""
    axes.plot(x, y, color=colour, linestyle=_DASHES[number % len(_DASHES)], marker=marker, markersize=3.5)
    axes.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0)


def draw_bars(values: Mapping[str, float], title: str, path: Path, **labels: str) -> None:
    """Draw a horizontal bar for each name, the first on top."""
    (axes,) = new_figure(1, title, 1.4 + 0.28 * len(values)).axes
    bars = axes.barh(
        range(len(values)), list(values.values()), color=["C0" if x < 0 else "C1" for x in values.values()]
    )
    axes.bar_label(bars, fmt="%.3g", padding=3, fontsize="small")
    axes.set_yticks(range(len(values)), list(map(plain, values)))
    axes.axvline(0, color="0.2", linewidth=0.8)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.18, y=0.02)
    axes.grid(axis="y", visible=False)
    axes.set(**labels)
    save_figure(axes.figure, path)


def add_legend(axes: Any, names: Sequence[str]) -> None:
    """Name the first lines, beside the plot, where the legend hides nothing."""
    columns = -(-len(names) // _LEGEND_ROWS)
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
    axes.legend(axes.lines[: len(names)], map(plain, names), frameon=False, fontsize="small", **place)
    axes.figure.set_figwidth(axes.figure.get_figwidth() + 0.08 * (columns - 1) * (max(map(len, names)) + 6))


def plain(text: str, *, wrapped: bool = False) -> str:
    """Keep a model's names from being read as TeX. A `wrapped` text fits along an axis."""
    return (textwrap.fill(printable(text), 42) if wrapped else printable(text)).replace("$", r"\$")


def save_figure(figure: Any, path: Path) -> None:
    """Text stays text in SVG, and PDF has the TrueType fonts that publishers ask for."""
    from matplotlib import rc_context

    with write_atomically(path) as file, rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=160)
