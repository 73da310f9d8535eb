"""The rates of a PEPA model from absorption times or from runs (Geisweiller 2006, sections 6.2 and 6.3)."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mc import InputError, Source
from mc.expr import Value
from mc.progress import warn
from mc.space import Vector
from mc_fit._distribution import ends_surely, ks_distance, moments
from mc_fit._expectation import Process
from mc_fit._family import Family
from mc_fit._formulas import FormulaFamily
from mc_fit._model import MAX_STATES, RateModel
from mc_fit._runs import STOP, Runs
from mc_fit._search import Point, Search, Settings, ranked, searching
from mc_fit._simulation import walk
from mc_fit._times import Sample, Times
from mc_fit._uncertainty import covariance
from mc_guarded.output import write_text

_File = str | os.PathLike[str] | Source
_STARTS, _FINALISTS = 20, 4  # the starts that are tried, and those climbed to the top; chosen by trial
_SKETCHED_EVENTS = 5_000  # of a long log, the starts are tried on so many; chosen by trial
# The factors by which each unknown is moved to leave a plateau; chosen by trial.
_SCAN = np.log([1 / 30, 0.1, 0.2, 0.33, 0.45, 0.6, 0.75, 0.9, 1.1, 1.33, 1.7, 2.2, 3, 5, 10, 30])
_MAX_SCANS = 10  # a limit on the plateaus that one climb leaves
_ATTEMPTS = 1_000  # a limit on the draws for one start with no negative rate


@dataclass(frozen=True, eq=False, kw_only=True)
class PepaFit:
    rates: Mapping[str, float]
    #: Infinite for the rates in `unidentified`.
    standard_errors: Mapping[str, float]
    covariance: Mapping[str, Mapping[str, float]]
    #: Groups of rates that the data cannot tell apart. A group of one is a rate that they do not determine.
    unidentified: tuple[tuple[str, ...], ...]
    loglik: float
    #: The log-likelihood at the start of the last climb, and after each of its steps.
    history: Vector
    converged: bool
    #: For absorption times: the first three moments of the fitted time, and its Kolmogorov-Smirnov distance.
    moments: Vector | None
    ks: float | None
    #: The model's file, with the fitted rates.
    text: str = field(repr=False)
    _model: RateModel = field(repr=False)
    _process: Process = field(repr=False)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def write(self, path: str | os.PathLike[str]) -> None:
        write_text(Path(path), self.text)


def fit_pepa(
    model: _File,
    observations: Times | Runs | ArrayLike,
    /,
    constants: Mapping[str, Value] | None = None,
    *,
    method: str = "accelerated",
    starts: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    paths: int = 100_000,
    max_states: int = MAX_STATES,
) -> PepaFit:
    """Fit the `var` rates that `constants` does not set. A plain array holds exact absorption times."""
    settings = Settings(method, starts, steps, seed, paths)
    subject = RateModel(model, constants or {}, max_states, absorbing=not isinstance(observations, Runs))
    subject.refuse_nothing_to_fit()
    if isinstance(observations, Runs):
        if method == "simulation":
            raise InputError("the E-step by simulation takes times, not runs", hint="use the default --method")
        events, sample = subject.events_of(observations), None
        evidence = observations._evidence(events)
        sketch = observations._evidence(events, _SKETCHED_EVENTS) if len(events) > 2 * _SKETCHED_EVENTS else evidence
        delays = evidence.durations[evidence.durations > 0]
        scale, shortest, longest = float(np.median(delays)) / math.log(2), delays.min(), delays.max()
    else:
        sample = Sample.of(observations)
        evidence, sketch = sample.evidence, sample.sketch.evidence
        scale, shortest, longest = sample.scale, sample.shortest, sample.longest
    rate = subject.typical_rate(scale)
    family = subject.family(min(1e-10 / longest, 1e-6 * rate), max(min(100 / shortest, 1e9 / longest), 1e3 * rate))
    with searching(evidence, sketch, sample, settings) as search:
        trials = (search.trial(family, start) for start in _starts(subject, family, rate, search))
        finalists = search.finalists(trials, _FINALISTS)
        if isinstance(family, FormulaFamily) and search.accelerated and settings.steps is None:
            finalists = ranked(_leave_plateaus(search, point) for point in finalists)
        best = search.finish(finalists)
        matrix, groups = covariance(search, best)
    names, errors = subject.names, np.sqrt(matrix.diagonal())
    rates = dict(zip(names, np.exp(best.theta).tolist(), strict=True))
    unidentified = tuple(tuple(names[index] for index in group) for group in groups)
    _warn_of_doubts(
        unidentified, [n for n, error in zip(names, errors, strict=True) if rates[n] < error < math.inf], best
    )
    return PepaFit(
        rates=rates,
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        covariance={a: dict(zip(names, row, strict=True)) for a, row in zip(names, matrix.tolist(), strict=True)},
        unidentified=unidentified,
        loglik=best.loglik,
        history=np.array(best.history),
        converged=best.converged,
        moments=moments(best.process) if sample else None,
        ks=ks_distance(best.process, sample) if sample else None,
        text=subject.chain.text_with(rates),
        _model=subject,
        _process=best.process,
    )


def _warn_of_doubts(unidentified: tuple[tuple[str, ...], ...], vague: list[str], best: Point) -> None:
    short = "" if best.converged else " (or the search stopped short of a maximum)"
    for *others, last in unidentified:
        if others:
            warn(f"the data cannot tell {', '.join(others)} and {last} apart: other values fit as well{short}")
    if alone := [group[0] for group in unidentified if len(group) == 1]:
        warn(f"the data do not determine {', '.join(alone)}: the likelihood is flat there, or best at a limit{short}")
    if vague:
        warn(f"the data say little of {', '.join(vague)}: the standard error exceeds the value")


def _starts(subject: RateModel, family: Family, rate: float, search: Search) -> list[Vector]:
    """The first start has the file's values. An unknown in a formula may be a rate, or a share such as p in 1 − p."""
    random, count = search.random, len(subject.names)
    stated = subject.chain.stated_values()
    for name, value in stated.items():
        if not 0 < value < math.inf:
            raise InputError(f"the unknown {name} must start from a positive value", subject.chain.places[name])
    given = np.array([stated.get(name, math.nan) for name in subject.names])
    found: list[Vector] = []
    for attempt in range(_ATTEMPTS * (search.settings.starts or _STARTS)):
        values = rate * np.exp(random.normal(0, 1.2 if found else 0.2, count))
        if not subject.only_rates:
            values = np.where(random.random(count) < random.random(), random.random(count), values)
        if not found and attempt < _ATTEMPTS:
            values = np.where(np.isnan(given), values, given)
        rates = family.rates(theta := family.parameters(values))
        if ((rates >= 0) & (rates < math.inf)).all():
            found.append(theta)
        if len(found) == (search.settings.starts or _STARTS):
            break
    if not found:
        raise InputError(
            "found no values of the unknowns that make every rate positive", hint="give some: var p = 0.5;"
        )
    return found


def _leave_plateaus(search: Search, point: Point) -> Point:
    """Under a `min` the likelihood is flat in places. Scan each unknown, and climb again from any better point."""
    family = point.family
    for _ in range(_MAX_SCANS):
        moves = (step * direction for direction in np.eye(len(point.theta)) for step in _SCAN)
        # Far out on a plateau, the way back is at the size of the other unknowns.
        swaps = (
            (np.median(point.theta) + step - point.theta) * direction
            for direction in np.eye(len(point.theta))
            for step in _SCAN[1::2]
        )
        nearby = (np.clip(point.theta + move, family.lower, family.upper) for move in (*moves, *swaps))
        best = max((search.at(family, theta, search.sketch) for theta in nearby), key=lambda each: each.loglik)
        if best.loglik <= point.loglik + 1e-7 * search.sketch.amount:
            break
        point = search.climb(best, search.sketch)
    return point


def generate_times(
    model: _File,
    count: int,
    /,
    constants: Mapping[str, Value] | None = None,
    *,
    seed: int = 0,
    max_states: int = MAX_STATES,
) -> Vector:
    """Simulate the time until the model deadlocks, `count` times."""
    random = _generator(count, seed)
    process = RateModel(model, constants or {}, max_states, absorbing=True).stated_process()
    if not ends_surely(process):
        raise InputError("the model may run for ever, so not every run has an absorption time", hint="generate runs")
    times = np.zeros(count)
    for stays in walk(process, np.full(count, math.inf), random):
        times[stays.paths] = stays.ends
    return times


def generate_runs(
    model: _File,
    count: int,
    /,
    constants: Mapping[str, Value] | None = None,
    *,
    stop_rate: float,
    seed: int = 0,
    max_states: int = MAX_STATES,
) -> Runs:
    """Simulate `count` runs, each watched for an exponential time of rate `stop_rate`."""
    random = _generator(count, seed)
    if not 0 < stop_rate < math.inf:
        raise InputError(f"the rate of stopping must be positive and finite, not {stop_rate}")
    subject = RateModel(model, constants or {}, max_states, absorbing=False)
    process, horizons = subject.stated_process(), random.exponential(1 / stop_rate, count)
    runs: list[list[tuple[float, str]]] = [[] for _ in range(count)]
    last = np.zeros(count)
    for stays in walk(process, horizons, random):
        seen = (stays.ends < horizons[stays.paths]) & (process.graph.actions[stays.edges] > 0)
        paths, ends, actions = stays.paths[seen], stays.ends[seen], process.graph.actions[stays.edges[seen]]
        for path, delay, action in zip(paths.tolist(), (ends - last[paths]).tolist(), actions.tolist(), strict=True):
            runs[path].append((delay, subject.actions[action]))
        last[paths] = ends
    return Runs([*run, (rest, STOP)] for run, rest in zip(runs, horizons - last, strict=True))


def _generator(count: int, seed: int) -> np.random.Generator:
    if count < 1 or seed < 0:
        raise InputError("the count must be at least 1, and the seed cannot be negative")
    return np.random.default_rng(seed)
