"""A race between aged draws and exponential delays: who wins, how likely, and at what mean date (Gallon 1997)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mc.clocked import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_NEGLIGIBLE = 60.0  # mean exponential delays


class Runner(NamedTuple):
    #: Of the time that remains.
    law: Law
    weight: Fraction
    priority: int


class Win(NamedTuple):
    chance: float
    #: The mean date, given the win. It is a Fraction if the winner has only one date.
    date: Fraction | float


def aged(law: Law, age: Fraction) -> Law:
    """Return the law of what remains of a draw that has lasted `age`. An atom at `age` is still to come."""
    atoms = [(time - age, mass) for time, mass in law.atoms if time >= age]
    alive = law.survival(age) + sum(mass for time, mass in atoms if time == 0)
    if not alive:
        return Law(((Fraction(0), Fraction(1)),))
    ends = max(law.low - age, Fraction(0)), max(law.high - age, Fraction(0))
    return Law(tuple((time, mass / alive) for time, mass in atoms), *ends)


@lru_cache(maxsize=2**16)
def race(runners: tuple[Runner, ...], rate: float) -> list[Win]:
    """Return the win of each runner, and last that of the exponential delays, whose rates sum to `rate`."""
    if not runners:
        return [Win(1.0, 1 / rate) if rate else Win(0.0, 0.0)]
    deadline = min(runner.law.corners[-1] for runner in runners)
    cuts = sorted({Fraction(0), *(time for runner in runners for time in runner.law.corners if time <= deadline)})
    moments = np.zeros((len(runners) + 1, 2))
    for first, last in pairwise(cuts):
        moments += _between(runners, rate, first, last)
    wins = []
    for index, runner in enumerate(runners):
        rivals = runners[:index] + runners[index + 1 :]
        atoms = [(t, float(mass) * _tie(runner, rivals, t) * math.exp(-rate * t)) for t, mass in runner.law.atoms]
        atoms = [(time, chance) for time, chance in atoms if chance]
        chance = moments[index, 0] + sum(chance for _, chance in atoms)
        mean = (moments[index, 1] + sum(float(time) * chance for time, chance in atoms)) / (chance or 1)
        wins.append(Win(float(chance), atoms[0][0] if len(atoms) == 1 and not moments[index, 0] else float(mean)))
    return [*wins, Win(float(moments[-1, 0]), float(moments[-1, 1] / (moments[-1, 0] or 1)))]


def _between(runners: Sequence[Runner], rate: float, first: Fraction, last: Fraction) -> np.ndarray:
    """Integrate each winner's density, and the date times it, where every survival function is linear."""
    length = float(last - first) if not rate else min(float(last - first), _NEGLIGIBLE / rate)
    panels = max(math.ceil(rate * length / 5), 1)
    offsets = ((np.arange(panels)[:, None] + (_NODES + 1) / 2) * length / panels).ravel()
    dates = float(first) + offsets
    weights = np.tile(_WEIGHTS, panels) * length / panels / 2 * np.exp(-rate * dates)
    laws = [runner.law for runner in runners]
    slopes = [float(w.spread / (w.high - w.low)) if w.spread and w.low <= first < w.high else 0.0 for w in laws]
    alive = np.array([float(law.survival(first)) - slope * offsets for law, slope in zip(laws, slopes, strict=True)])
    densities = [slope * np.delete(alive, index, axis=0).prod(axis=0) for index, slope in enumerate(slopes)]
    return np.array([*densities, rate * alive.prod(axis=0)]) @ np.array([weights, weights * dates]).T


def _tie(runner: Runner, rivals: Sequence[Runner], time: Fraction) -> float:
    """Return the chance that a draw which ends at `time` is not beaten, and is chosen among those that end with it."""
    outcomes = []
    for rival in rivals:
        later, tied = rival.law.survival(time), dict(rival.law.atoms).get(time, Fraction(0))
        weight = rival.weight if rival.priority == runner.priority else Fraction(0)
        options = [(later, Fraction(0)), (tied * (rival.priority <= runner.priority), weight)]
        outcomes.append([option for option in options if option[0]])
    return float(
        sum(
            math.prod(chance for chance, _ in chosen) * _share(runner.weight, [weight for _, weight in chosen])
            for chosen in product(*outcomes)
        )
    )


def _share(weight: Fraction, others: Sequence[Fraction]) -> Fraction:
    return weight / (weight + sum(others)) if any(others) else Fraction(1)
