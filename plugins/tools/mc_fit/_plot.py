"""Data against fit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mc_fit._distribution import cdf, pdf
from mc_fit._expectation import Process
from mc_fit._pepa import PepaFit
from mc_fit._runs import Runs
from mc_fit._simulation import walk
from mc_fit._times import Sample
from mc_studies.figures import new_figure, plain, save_figure

# Points of a curve, bars, simulated events and panels, as far as a plot stays readable.
_POINTS, _BARS, _SIMULATED_EVENTS, _PANELS = 400, 40, 50_000, 16


def plot_times(process: Process, sample: Sample, path: Path) -> None:
    plot_laws({"fit": (partial(pdf, process), lambda times: 1 - cdf(process, times))}, sample, path)


def plot_laws(laws: Mapping[str, tuple[Any, Any]], sample: Sample, path: Path) -> None:
    """Each law is its density and its survival function."""
    figure = new_figure(3, columns=3)
    density, distribution, tail = figure.axes
    points, _, ended = sample.empirical
    end, median = points[-1], points[min(np.searchsorted(ended, ended[-1] / 2), len(points) - 1)]
    wide = end > 30 * median > 0
    start = max(points[np.searchsorted(ended, 0.002 * ended[-1])], sample.shortest) if wide else 0.0
    space: Any = np.geomspace if wide else np.linspace
    grid, edges = space(start, end, _POINTS), space(start, end, _BARS + 1)
    if sample.grouped.any() and len(points) <= 2 * _BARS:
        edges = np.union1d(points[points >= start], [start])
    heights = np.diff(np.append(0.0, ended)[np.searchsorted(points, edges, "right")])
    density.stairs(heights / np.diff(np.log(edges) if wide else edges), edges, fill=True, alpha=0.4, label="data")
    last = np.arange(max(len(points) - _POINTS, 0), len(points))  # the tail is in these
    shown = np.union1d(np.linspace(0, len(points) - 1, 5 * _POINTS).astype(int), last)
    for axes, shares in ((distribution, ended), (tail, np.where(ended < 1 - 1e-9, 1 - ended, np.nan))):
        axes.plot(
            points[shown], shares[shown], "o" if sample.grouped.any() else "-", drawstyle="steps-post", label="data"
        )
    for number, (name, (height, survival)) in enumerate(laws.items()):
        style = {"color": f"C{number + 1}", "linestyle": ("-", "--", "-.", ":")[number % 4], "label": name}
        density.plot(grid, height(grid) * (grid if wide else 1), **style)
        distribution.plot(grid, 1 - survival(grid), **style)
        tail.plot(grid, survival(grid), **style)
    tail.set(yscale="log", ylim=(min(max(1 - ended[-1], 1 / sample.count), 0.1) / 5, 1.3))
    for axes, title in (
        (density, "density of ln(time)" if wide else "density"),
        (distribution, "probability of having ended"),
        (tail, "probability of taking longer"),
    ):
        axes.set(xlabel="time", ylabel=title, xscale="log" if wide else "linear")
        axes.legend()
    save_figure(figure, path)


def plot_runs(fit: PepaFit, runs: Runs, path: Path) -> None:
    """For each action, the delays before it: in the data, and in simulated runs of the same lengths."""
    process, events = fit._process, fit._model.events_of(runs)
    lengths = [sum(delay for delay, _ in run) for run in runs]
    horizons = np.tile(lengths, max(1, min(200, _SIMULATED_EVENTS // len(events))))
    last, delays, codes = np.zeros(len(horizons)), [], []
    for stays in walk(process, horizons, np.random.default_rng(0)):
        seen = (stays.ends < horizons[stays.paths]) & (process.graph.actions[stays.edges] > 0)
        delays.append(stays.ends[seen] - last[stays.paths[seen]])
        codes.append(process.graph.actions[stays.edges[seen]])
        last[stays.paths[seen]] = stays.ends[seen]
    sets = {"data": (runs._delays, events), "fit, simulated": (np.concatenate(delays), np.concatenate(codes))}
    commonest = np.argsort(-np.bincount(events, minlength=len(fit._model.actions))[1:], kind="stable")[:_PANELS] + 1
    figure = new_figure(max(1, len(commonest)))
    for axes, code in zip(figure.axes, commonest, strict=False):
        for label, (times, actions) in sets.items():
            chosen = np.sort(times[actions == code])
            axes.step(chosen, np.arange(1, len(chosen) + 1) / max(1, len(chosen)), where="post", label=label)
        axes.set(xlabel=plain(f"delay before {fit._model.actions[code]}"), ylabel="share of delays")
        axes.legend()
    save_figure(figure, path)
