"""Timers as hazards. Such a timer keeps its age and draws no delay, so each copy of a path has a chance of its own.

The age stands where `_timers` has the sample.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mc.space import Vector
from mc_guarded.clocked import Clock, Density, Law
from mc_native.jit import Integers, kernel
from mc_simulate._paths import Buffers
from mc_simulate._random import uniform
from mc_simulate._timers import running_timers

#: The cumulative hazards at which a law is tabulated. Lines between them are off by about 1e-5 of a probability.
_LEVELS = np.concatenate([[0], np.geomspace(1e-30, 1, 7000), np.linspace(1, 100, 10_000)[1:]])
_LATE = 1.5  # typical delays; so no uniform delay is ever graded as late
_CERTAIN = 1e4  # a cumulative hazard that nothing survives


class Hazards(NamedTuple):
    """Cumulative hazards, as `levels` at `ages`. Each clock has a span of those: an empty one if it draws delays."""

    spans: Integers
    ages: Vector
    levels: Vector
    #: Each clock's typical delay: the age at which its level is 1.
    lives: Vector


def hazard_tables(clocks: Sequence[Clock]) -> Hazards:
    ages, levels, spans, lives = [np.zeros(0)], [np.zeros(0)], [], []
    for clock in clocks:
        first = sum(map(len, ages))
        with np.errstate(over="ignore"):
            found = _ages(clock)
        if found is not None:
            points, rows = np.unique(np.append(0, found[np.isfinite(found)]), return_index=True)
            ages.append(points)
            levels.append(np.append(np.append(0, _LEVELS)[rows[:-1]], _CERTAIN))
        spans.append((first, sum(map(len, ages))))
        lives.append(0.0 if found is None else found[_LEVELS <= 1][-1])
    return Hazards(np.array(spans, np.int64).reshape(-1, 2), np.hstack(ages), np.hstack(levels), np.array(lives))


def _ages(clock: Clock) -> Vector | None:
    """Return the ages at which the cumulative hazard has each of `_LEVELS`, if the clock can do without a sample."""
    law = clock.law
    if not isinstance(law, Law | Density) or law.atoms or clock.memory == "repeat":
        return None
    below = -np.expm1(-_LEVELS)
    if isinstance(law, Law):
        return float(law.low) + float(law.high - law.low) * below if law.high > law.low else None
    match law.family, *map(float, law.parameters):
        case "weibull", float(shape), float(scale):
            return scale * _LEVELS ** (1 / shape)
        case "lognormal", float(mu), float(sigma):
            return np.exp(mu - sigma * special.ndtri_exp(-_LEVELS))
        case "gamma", float(shape), float(rate):
            early, late = special.gammaincinv(shape, below), special.gammainccinv(shape, np.exp(-_LEVELS))
            return np.where(_LEVELS < 1, early, late) / rate
        case "pareto", float(scale), float(shape):
            return scale * np.exp(_LEVELS / shape)
    return None


@kernel
def locate(points: Vector | Integers, first: int, stop: int, x: float) -> int:
    """Return the last index from `first` to before `stop` whose point is at most `x`, or else `first`."""
    while stop - first > 1:
        middle = (first + stop) // 2
        first, stop = (middle, stop) if points[middle] <= x else (first, middle)
    return first


@kernel
def _along(xs: Vector, ys: Vector, spans: Integers, clock: int, x: float) -> tuple[float, float]:
    """Return the height and the slope of a clock's polyline."""
    k = locate(xs, spans[clock, 0], spans[clock, 1] - 1, x)
    slope = (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k])
    return ys[k] + (x - xs[k]) * slope, slope


@kernel
def ageing(hazards: Hazards, rules: Integers, values: Vector, clock: int) -> int:
    """Return how many timers of a clock run as hazards."""
    return running_timers(values, rules, clock) if hazards.spans[clock, 1] > hazards.spans[clock, 0] else 0


@kernel
def lateness(hazards: Hazards, timers: Vector, held: Integers) -> int:
    """Grade how far the latest timer has outlived its typical delay. With a heavy tail, that is what makes an event."""
    most = 1.0
    for clock in range(len(held)):
        for slot in range(held[clock] if hazards.lives[clock] else 0):
            most = max(most, timers[len(held) + clock, slot] / (_LATE * hazards.lives[clock]))
    return int(2 * math.log2(most))


@kernel
def idle_rate(hazards: Hazards, rules: Integers, values: Vector, timers: Vector) -> float:
    """Return the rate of events that change nothing: about two in each timer's life.

    At those, a rare action gets its chance while the timers are too young to run out.
    """
    total = 0.0
    for clock in range(len(hazards.spans)):
        for slot in range(ageing(hazards, rules, values, clock)):
            total += 2 / max(hazards.lives[clock], timers[len(hazards.spans) + clock, slot])
    return total


@kernel
def exposure(hazards: Hazards, rules: Integers, values: Vector, timers: Vector, window: float) -> float:
    """Return the cumulative hazard of all timers in the time to come."""
    spans, ages, levels, _ = hazards
    total = 0.0
    for clock in range(len(spans)):
        for slot in range(ageing(hazards, rules, values, clock)):
            age = timers[len(spans) + clock, slot]
            total += _along(ages, levels, spans, clock, age + window)[0] - _along(ages, levels, spans, clock, age)[0]
    return total


@kernel
def forced_delay(
    hazards: Hazards, rules: Integers, room: Buffers, timers: Vector, rate: float, window: float, chance: float
) -> float:
    """Draw the time of the next event, given that it comes within the window, as it does with this chance.

    The hazards of the exponential `rate` and of the timers lie end to end, and a Poisson process has a point on them.
    """
    spans, ages, levels, _ = hazards
    point = -math.log1p(-uniform(room.stream) * chance)
    if rate > 0:
        is_hit = point < rate * window
        window, point = (point / rate, -math.log(uniform(room.stream))) if is_hit else (window, point - rate * window)
    for clock in range(len(spans)):
        for slot in range(ageing(hazards, rules, room.values, clock)):
            age = timers[len(spans) + clock, slot]
            spent = _along(ages, levels, spans, clock, age)[0]
            length = _along(ages, levels, spans, clock, age + window)[0] - spent
            if point < length:
                window = max(_along(levels, ages, spans, clock, spent + point)[0] - age, 0.0)
                point = -math.log(uniform(room.stream))
            else:
                point -= length
    return window


@kernel
def firing_rate(
    hazards: Hazards, rules: Integers, room: Buffers, timers: Vector, clock: int, delay: float
) -> tuple[float, int]:
    """Return a clock's hazard rate after a delay, and one of its timers, drawn in proportion to their parts in it."""
    spans, ages, levels, _ = hazards
    total, chosen = 0.0, 0
    for slot in range(ageing(hazards, rules, room.values, clock)):
        rate = _along(ages, levels, spans, clock, timers[len(spans) + clock, slot] + delay)[1]
        total += rate
        chosen = slot if uniform(room.stream) * total <= rate else chosen
    return total, chosen
