"""Proven intervals from approximate solutions.

Both proofs move weight out of a residual. Let N = (−Q)⁻¹ ≥ 0 on a set that is left for sure, and let π be the
stationary distribution of a closed class. For any vector d whatever,

    N v = d + N (v + Q d)        and        π v = π (v + Q d).

A good d makes v + Q d nearly 0, or nearly constant, and then its extreme entries bound the rest. The error of computing
v + Q d piles up in a vector `slack`. Once that is what limits the interval, the same step is applied to `slack`
itself: this weighs each state's error by how often the state is visited.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mc.queries import Precision
from mc.space import Mask, Vector
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.iteration import Method
from mc_numerics.systems import System

#: No single solve is asked to shrink its residual by more: the next round starts from a fresh one.
_DEEPEST = 1e-10
_ROUNDS = 16  # a safety limit: each round aims at two digits or more, and a float has 16
#: The span of magnitudes that one solve resolves.
_SPAN = 1e-6
#: A look at the true residual during a solve takes three more vectors.
_MOST_LOOKED_AT = 20_000_000
_UP = 1 + 4 * UNIT  # makes up for the rounding of a bound's own arithmetic


def enclose_gain(
    system: System, method: Method, reward: Vector, precision: Precision, guess: Vector | None = None
) -> tuple[float, float]:
    """Return an interval around π · reward on a closed class, for rewards ≥ 0 (Odoni 1969).

    `guess` is any vector to start Poisson's equation from. It is left as the solution.
    """
    residual, slack = reward, ((INPUT_UNITS + system.extra_roundings) * UNIT) * reward
    if guess is not None and guess.any():
        nearer, error = system.residual(guess, reward)
        if _most(nearer, system) - _least(nearer, system) < _most(reward, system) - _least(reward, system):
            residual, slack = nearer, _sum_up(slack, error)
        else:
            guess[:] = 0
    lower, upper, progress = 0.0, math.inf, _Progress()
    with np.errstate(all="ignore"):
        for turn in range(_ROUNDS):
            least, most = _least(residual, system), _most(residual, system)
            margin = _most(slack, system) * _UP + 2 * UNIT * max(abs(least), abs(most))
            if not math.isfinite(most - least + margin):
                break
            lower, upper = max(lower, least - margin), min(upper, most + margin)
            if precision.met(lower, upper) or progress.stalled(most - least + 2 * margin):
                break
            size = lower if lower > 0 else upper * (0.1 if turn == 0 else 1e-3)
            allowed = max(precision.absolute, precision.relative * size)
            if most - least > margin:
                # A constant changes no solution, but its rounding would swamp a small spread.
                spread = residual - max(least, 0.0) if turn else residual
                excess = partial(_excess, system, residual, precision) if len(residual) < _MOST_LOOKED_AT else None
                step = method.solve_poisson(system, spread, _reduction(allowed, most - least), excess)
                del spread, excess
                residual, error = system.residual(step, residual)
                slack = _sum_up(slack, error)
                if guess is not None:
                    guess += step
            else:
                slack = _sum_up(
                    *system.residual(method.solve_poisson(system, slack, _reduction(allowed, margin)), slack)
                )
    return lower, upper


def _excess(system: System, rhs: Vector, precision: Precision, step: Vector) -> float:
    """Return by what factor the interval that `step` would prove is too wide."""
    residual = system.residual(step, rhs)[0]
    least, most = _least(residual, system), _most(residual, system)
    return (most - least) / max(0.8 * precision.absolute, 0.8 * precision.relative * least, 1e-300)


def enclose_values(
    system: System,
    method: Method,
    rhs: Vector,
    wanted: Mask,
    allowed: Callable[[Vector], Vector],
    guess: Vector | None = None,
) -> tuple[Vector, Vector]:
    """Return vectors below and above N · rhs, for rhs ≥ 0, taken as exact.

    `allowed` gives the width that will do in each state, from an estimate of the values. The values of `wanted` are
    resolved however small they are beside the rest. `guess` is any vector to start from; it is left as the solution.
    """
    with np.errstate(all="ignore"):
        centre, scale = _approximate(system, method, rhs, wanted, allowed, guess)
        residual, slack = system.residual(centre, rhs)
        lower, upper = np.zeros(len(rhs)), np.where(system.inside, math.inf, 0.0)
        supersolution = _supersolution(system, method, scale)
        if supersolution is None:
            return lower, upper
        reach, push = supersolution
        radius, progress = np.zeros(len(rhs)), _Progress()
        for _ in range(_ROUNDS):
            signal, noise = (max(_most(v / push, system), 0.0) for v in (np.abs(residual), slack))
            error = _sum_up(radius, (signal + noise) * _UP**2 * reach) + 2 * UNIT * np.abs(centre)
            if system.overall.some(~np.isfinite(error)):
                break
            np.maximum(lower, centre - error, out=lower)
            np.minimum(upper, centre + error, out=upper)
            excess = _most(2 * error / np.maximum(allowed(centre), 1e-300), system)
            if excess <= 1 or progress.stalled(signal + noise):
                break
            if signal > noise:
                step = method.solve(system, residual, _reduction(1.0, excess), scale)
                centre += step
                radius = _sum_up(radius, UNIT * np.abs(centre))
                residual, error = system.residual(step, residual)
                slack = _sum_up(slack, error)
            else:
                step = method.solve(system, slack, _reduction(1.0, excess), scale)
                radius = _sum_up(radius, step)
                slack = _sum_up(*system.residual(step, slack))
    return lower, upper


def _approximate(
    system: System, method: Method, rhs: Vector, wanted: Mask, allowed: Callable[[Vector], Vector], guess: Vector | None
) -> tuple[Vector, Vector | None]:
    """Return a first solution, and the units in which to measure its errors if wanted values are far below the rest."""
    residual, scale = rhs if guess is None or not guess.any() else system.residual(guess, rhs)[0], None
    share = float(np.divide(_norm(residual, system), _norm(rhs, system)))
    x = (
        guess + method.solve(system, residual, min(1e-8 / share, 0.1))
        if guess is not None and 0 < share < 1
        else method.solve(system, rhs, _DEEPEST)
    )
    if guess is not None:
        guess[:] = x
    floor = _SPAN * _norm(x, system)
    while 1e-280 < floor < math.inf:
        if not system.overall.some(wanted & (x < floor) & (allowed(np.zeros(len(x))) < 1e-6 * floor)):
            break
        scale = np.maximum(x, floor)
        step = method.solve(system, system.residual(x, rhs)[0], _DEEPEST, scale)
        x += step
        if not _norm(step / scale, system) < 0.5:  # the method is not converging
            break
        floor *= _SPAN
    return x, scale


def _supersolution(system: System, method: Method, scale: Vector | None) -> tuple[Vector, Vector] | None:
    """Return w and v > 0 with −Q w ≥ v, which proves N v ≤ w; or None if none is found."""
    goal = (system.exits if scale is None else system.exits * scale) * system.inside
    reach, residual, progress = np.zeros(len(goal)), goal, _Progress()
    for _ in range(5):
        reach += method.solve(system, residual, 1e-3, scale)
        drift, error = system.residual(reach, np.zeros(len(goal)))
        push = -_sum_up(drift, error)
        if _least(push / goal, system) > 0.2:
            return reach, push
        residual = goal + drift
        if progress.stalled(_most(np.abs(residual) / goal, system)):
            break
    return None


class _Progress:
    """Gives up after two rounds in a row that gained little. A fast recovery from a setback counts as a gain."""

    def __init__(self) -> None:
        self._best, self._last, self._failures = math.inf, math.inf, 0

    def stalled(self, width: float) -> bool:
        self._failures = 0 if width < max(0.7 * self._best, 0.01 * self._last) else self._failures + 1
        self._best, self._last = min(self._best, width), width
        return self._failures >= 2


def _reduction(allowed: float, width: float) -> float:
    return min(max(0.1 * allowed / width, _DEEPEST), 0.01) if width > 0 else 0.01


def _sum_up(first: Vector, second: Vector) -> Vector:
    """Return a vector that is no less than first + second."""
    total = first + second
    size = np.abs(total)
    size *= 4 * UNIT
    total += size
    return total


def _least(values: Vector, system: System) -> float:
    return system.overall.least(values, where=system.inside)


def _most(values: Vector, system: System) -> float:
    return system.overall.greatest(values, where=system.inside)


def _norm(values: Vector, system: System) -> float:
    return system.overall.greatest(np.abs(values), 0)
