"""The plot of a sweep: a line for each property, in a band that is its interval."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from mc.errors import InputError, did_you_mean
from mc.expr import Value, show
from mc_studies._curves import draw_curves
from mc_studies.figures import add_legend, check_figure_path, draw_band, new_figure, plain, save_figure
from mc_studies.study import Run

_DECADES_FOR_LOG = 3


def prepare(
    path: Path, values: Mapping[str, Sequence[Value]], axis: str | None, title: str
) -> Callable[[Sequence[Run]], None]:
    """Return what draws the runs, or refuse before they are done. By default the axis has the most values."""
    check_figure_path(path)
    numeric = [name for name, each in values.items() if len(each) > 1 and not isinstance(each[0], bool)]
    if not numeric:
        return lambda runs: draw_curves(runs, title, path)
    if axis is not None and axis not in numeric:
        raise InputError(
            f"--plot-x needs a constant with several numbers, not {axis}", hint=did_you_mean(axis, numeric)
        )
    fixed = [f"{name}={show(each[0])}" for name, each in values.items() if len(each) == 1]
    title = f"{title} ({', '.join(fixed)})" if title and fixed else title
    return lambda runs: _draw(runs, axis or max(numeric, key=lambda name: len(values[name])), title, path)


def _draw(runs: Sequence[Run], axis: str, title: str, path: Path) -> None:
    if any(result.curve for run in runs for result in run.results):
        return draw_curves(runs, title, path)
    thresholds: defaultdict[str, set[float]] = defaultdict(set)
    others = [name for name in runs[0].constants if name != axis and len({run.constants[name] for run in runs}) > 1]
    panels: defaultdict[str, defaultdict[str, list[tuple[float, ...]]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for result in run.results:
            if not result.error_known and isinstance(result.value, float):
                result = replace(result, lower=result.value, upper=result.value)  # a line with no band
            if result.lower is not None and result.upper is not None and math.isfinite(result.upper - result.lower):
                is_number = type(result.value) in (int, float)
                value = float(result) if is_number else (result.lower + result.upper) / 2
                if "threshold" in result.details:
                    thresholds[result.name or result.property].add(result.details["threshold"])
                line = ", ".join(f"{name}={show(run.constants[name])}" for name in others)
                panels[result.name or result.property][line].append(
                    (float(run.constants[axis]), value, result.lower, result.upper)
                )
    if not panels:
        raise InputError(f"no result is a finite number, so {path} is not written")
    figure = new_figure(len(panels), title)
    for axes, (question, lines) in zip(figure.axes, panels.items(), strict=True):
        for number, points in enumerate(lines.values()):
            draw_band(axes, sorted(points), number, len(lines))
        for threshold in thresholds[question] if len(thresholds[question]) == 1 else ():
            axes.axhline(threshold, color="0.3", linestyle=":", linewidth=1)
        xs, values = (sorted({point[k] for points in lines.values() for point in points}) for k in (0, 1))
        gaps = [after - before for before, after in pairwise(xs)]
        axes.set_xscale("log" if xs[0] > 0 and xs[-1] >= 30 * xs[0] and max(gaps) > 5 * min(gaps) else "linear")
        axes.set_yscale("log" if _spans_decades(values) else "linear")
        if axes.get_xscale() == "linear" and all(x % 1 == 0 for x in xs):
            axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel=plain(axis), ylabel=plain(question, wrapped=True))
        if others:
            add_legend(axes, list(lines))
    save_figure(figure, path)


def _spans_decades(values: Sequence[float]) -> bool:
    """Say whether a linear axis would flatten a good share of the sorted values."""
    positive = [value for value in values if value > 0]
    return values[0] >= 0 and len(positive) > 1 and positive[len(positive) // 4] < values[-1] / 10**_DECADES_FOR_LOG
