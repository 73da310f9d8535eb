"""The plot of a study: a panel for each property, and in it a line for each setting, in a band that is its interval."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

from mc import InputError, Result
from mc.errors import did_you_mean
from mc_studies._output import shown, title_of, varying
from mc_studies.figures import add_legend, check_figure_path, draw_band, new_figure, plain, save_figure
from mc_studies.study import Run

_DECADES_FOR_LOG = 3  # below a thousandth of a linear axis, values look like 0
_LOGS, _HEIGHTS = ("x", "y", "xy", "none"), ("value", "seconds", "iterations", "states")
#: The results of one property, each with its run.
_Panel: TypeAlias = list[tuple[Run, Result]]
#: For each line, its points: x, the value, and the ends of the band.
_Lines: TypeAlias = dict[str, list[tuple[float, ...]]]


@dataclass
class Plot:
    file: Path | None = None
    #: A constant or an option; or a property, by its title, text or number. By default, what has the most values.
    x: str | None = None
    y: str = "value"
    title: str = ""
    #: Which axes are logarithmic. By default, those whose values span decades.
    log: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    #: The titles or texts of those to draw; all, if it is empty.
    properties: Sequence[str] = ()

    def prepare(self, runs: Sequence[Run]) -> None:
        """Refuse what can be refused before the runs are done."""
        check_figure_path(self.file)
        for what, value, known in (("logarithmic axes", self.log or "x", _LOGS), ("plot's y", self.y, _HEIGHTS)):
            if value not in known:
                raise InputError(f"the {what} can be {', '.join(known)}, and not '{value}'")
        if self.x in runs[0].coordinates and self.x not in _numeric(runs):
            hint = did_you_mean(self.x or "", _numeric(runs))
            raise InputError(f"--plot-x needs a constant with several numbers, not {self.x}", hint=hint)

    def draw(self, runs: Sequence[Run]) -> Any:
        panels: defaultdict[str, _Panel] = defaultdict(list)
        for run in runs:
            for result in run.results:
                panels[title_of(result)].append((run, result))
        numeric = _numeric(runs)
        x = self.x or max(numeric, key=lambda name: len({run.coordinates[name] for run in runs}), default=None)
        against = panels.pop(x := _panel_called(x, panels, numeric)) if x and x not in (*numeric, "iteration") else None
        chosen = [_panel_called(each, panels, ()) for each in self.properties] or list(panels)
        drawings = {name: found for name in chosen if (found := self._drawing(panels[name], runs, x, against))}
        if not drawings:
            raise InputError(f"no result is a finite number, so {self.file or 'the plot'} is not written")
        fixed = [f"{name}={shown(value)}" for name, value in runs[0].constants.items() if name not in varying(runs)]
        figure = new_figure(len(drawings), f"{self.title} ({', '.join(fixed)})" if self.title and fixed else self.title)
        for axes, (name, drawing) in zip(figure.axes, drawings.items(), strict=True):
            drawing(axes, name)
            for axis in "xy" if self.log else ():
                axes.set(**{f"{axis}scale": "log" if axis in (self.log or "").replace("none", "") else "linear"})
            _mark_few_values(axes)
            axes.set(**{key: plain(text, wrapped=True) for key in ("xlabel", "ylabel") if (text := vars(self)[key])})
        if self.file:
            save_figure(figure, self.file)
        return figure

    def _drawing(
        self, panel: _Panel, runs: Sequence[Run], x: str | None, against: _Panel | None
    ) -> Callable[[Any, str], None] | None:
        has = {key: all(key in result.details for _, result in panel) for key in ("convergence", "histogram")}
        others = [name for name in varying(runs) if name != x]
        if x == "iteration" or (not x and has["convergence"]):
            lines = _lines(
                panel, others, lambda _, result: [(n, e, e, e) for n, e in result.details.get("convergence", ())]
            )
            return (lambda axes, name: _draw_lines(axes, lines, "iteration", f"residual: {name}")) if lines else None
        if all(result.curve for _, result in panel):
            across, up, *_ = (panel[0][1].curve or ())[0]
            lines = _lines(panel, varying(runs), lambda _, result: _corners(result, across, up))
            return lambda axes, name: _draw_lines(axes, lines, across, up)
        if not x and has["histogram"] and len(panel) == 1:
            return lambda axes, name: _draw_histogram(axes, panel[0][1], name)
        if not x:
            lines = _lines(panel, others, lambda run, result: [(0, *point) for point in self._point(run, result)])
            return (lambda axes, name: _draw_dots(axes, lines, name)) if lines else None
        places = {id(run): point[0] for run, result in against or () for point in Plot()._point(run, result)}
        if against:  # the constant with the most values runs along each line
            along = max(others, key=lambda name: len({run.coordinates[name] for run in runs}), default="")
            others = [name for name in others if name != along]
        else:
            places = {id(run): float(run.coordinates[x]) for run in runs}
        panel = [(run, result) for run, result in panel if id(run) in places]
        lines = _lines(
            panel, others, lambda run, result: [(places[id(run)], *each) for each in self._point(run, result)]
        )
        thresholds = {result.details.get("threshold") for _, result in panel if "holds" not in result.details}

        def draw(axes: Any, name: str) -> None:
            _draw_lines(axes, lines, x, name if self.y == "value" else f"{self.y}: {name}", in_order=bool(against))
            for threshold in thresholds - {None} if len(thresholds) == 1 and self.y == "value" else ():
                axes.axhline(threshold, color="0.3", linestyle=":", linewidth=1)
            if against and along and len(lines) == 1 and len(points := next(iter(lines.values()))) == len(panel):
                for (run, _), point in [*zip(panel, points, strict=True)][:: len(panel) // 12 + 1]:
                    text = plain(f"{along}={shown(run.coordinates[along])}")
                    axes.annotate(text, point[:2], xytext=(4, 4), textcoords="offset points", fontsize="x-small")

        return draw if lines else None

    def _point(self, run: Run, result: Result) -> list[tuple[float, float, float]]:
        """Return the value and its band, if they are finite. The band of a distribution is its middle 90%."""
        if self.y != "value":
            return [(height,) * 3] if (height := run.states if self.y == "states" else vars(result)[self.y]) else []
        is_number, (lower, upper) = type(result.value) in (int, float), (result.lower, result.upper)
        if not result.error_known and is_number:
            lower = upper = float(result)
        elif "percentiles" in result.details and "holds" not in result.details:
            lower, upper = (result.details["percentiles"][each]["value"] for each in ("5", "95"))
        if lower is None or upper is None or not math.isfinite(upper - lower):
            return []
        return [(float(result) if is_number else (lower + upper) / 2, lower, upper)]


def _numeric(runs: Sequence[Run]) -> list[str]:
    return [name for name in varying(runs) if not any(isinstance(run.coordinates[name], bool | str) for run in runs)]


def _panel_called(name: str, panels: dict[str, _Panel], constants: Sequence[str]) -> str:
    for number, (title, panel) in enumerate(panels.items(), 1):
        if name.strip() in (title, panel[0][1].property, str(number)):
            return title
    hint = did_you_mean(name, [*constants, *panels])
    raise InputError(f"the plot needs a constant with several numbers or a property, not {name}", hint=hint)


def _lines(
    panel: _Panel, others: Sequence[str], points: Callable[[Run, Result], Sequence[tuple[float, ...]]]
) -> _Lines:
    lines: _Lines = {}
    for run, result in panel:
        if found := points(run, result):
            lines.setdefault(", ".join(f"{name}={shown(run.coordinates[name])}" for name in others), []).extend(found)
    return lines


def _corners(result: Result, across: str, up: str) -> list[tuple[float, ...]]:
    gap = result.details.get("gap", {}).get(up, 0.0)
    return [(point[across], point[up], point[up] - gap, point[up] + gap) for point in result.curve or ()]


def _draw_lines(axes: Any, lines: _Lines, x: str, y: str, *, in_order: bool = False) -> None:
    for number, points in enumerate(lines.values()):
        draw_band(axes, points if in_order else sorted(points), number, len(lines))
    xs, values = (sorted({point[k] for points in lines.values() for point in points}) for k in (0, 1))
    gaps = [after - before for before, after in pairwise(xs)] or [0]
    is_log = xs[0] > 0 and xs[-1] >= 30 * xs[0] and max(gaps) > 5 * min(gaps) and x != "iteration"
    axes.set(xscale="log" if is_log else "linear", yscale="log" if _spans_decades(values) else "linear")
    if not is_log and all(each % 1 == 0 for each in xs):
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel=plain(x, wrapped=True), ylabel=plain(y, wrapped=True))
    if any(lines):
        add_legend(axes, list(lines))


def _mark_few_values(axes: Any) -> None:
    """The labels of a logarithmic axis of about a decade run into one another."""
    low, high = axes.get_xlim()
    if axes.get_xscale() == "log" and high < 100 * low:
        ticks = [
            x
            for power in range(-1, 3)
            for k in (1, 2, 5)
            if low <= (x := k * 10.0 ** (power + math.floor(math.log10(low)))) <= high
        ]
        if ticks[1:]:
            axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
            axes.set_xticks([], minor=True)


def _draw_dots(axes: Any, lines: _Lines, name: str) -> None:
    for row, ((_, value, lower, upper), *_) in enumerate(lines.values()):
        axes.plot([lower, upper], [row, row], color="C0", marker="|")
        axes.plot(value, row, "o", color="C0")
    axes.set_yticks(range(len(lines)), [plain(each, wrapped=True) for each in lines])
    axes.set(xlabel=plain(name, wrapped=True), ylim=(len(lines) - 0.5, -0.5))


def _draw_histogram(axes: Any, result: Result, name: str) -> None:
    edges, counts = (result.details["histogram"][key] for key in ("edges", "counts"))
    axes.stairs([count / result.details["samples"] for count in counts], edges, fill=True, alpha=0.45)
    marks = {f"{key}th percentile": each["value"] for key, each in result.details["percentiles"].items()}
    marks |= {"mean": result.details["mean"]["value"], "threshold": result.details.get("threshold", math.inf)}
    styles = [("C0", ":"), ("C0", "--"), ("C0", "-."), ("C1", "-"), ("C3", "-")]
    drawn = [(f"{k}: {x:.3g}", x, s) for (k, x), s in zip(marks.items(), styles, strict=True) if math.isfinite(x)]
    for _, place, (colour, dashes) in drawn:
        axes.axvline(place, color=colour, linestyle=dashes, linewidth=1.2)
    is_log = edges[-1] - edges[-2] > 2 * (edges[1] - edges[0])
    axes.set(xlabel=plain(name, wrapped=True), ylabel="share of the samples", xscale="log" if is_log else "linear")
    add_legend(axes, [label for label, _, _ in drawn])


def _spans_decades(values: Sequence[float]) -> bool:
    """Say whether a linear axis would flatten a good share of the sorted values."""
    positive = [value for value in values if value > 0]
    return values[0] >= 0 and len(positive) > 1 and positive[len(positive) // 4] < values[-1] / 10**_DECADES_FOR_LOG
