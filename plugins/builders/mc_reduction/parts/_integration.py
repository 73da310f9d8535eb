"""The integral of a probability over time, with a proof.

Gauss's rule with n points errs by at most (64/15) M ρ^(2−2n) / (ρ² − 1) on [−1, 1], if the function is at most M inside
the ellipse with foci ±1 and a sum of semi-axes ρ (Trefethen 2008, theorem 4.5). At a complex time, the probability of a
condition is at most the product over the parts of the sums of their classes' moduli, which each part bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from mc import NotApplicable
from mc.space import Vector
from mc_numerics.enclosure import UNIT, Enclosure

#: Bounds a probability at some times; and the logarithm of M, from the arguments of `Process.growth`.
Probability = Callable[[Vector], Enclosure]
Growth = Callable[[Any, Any, Any], Any]

_RHO = 4.0
_MAJOR, _MINOR = (_RHO + 1 / _RHO) / 2, (_RHO - 1 / _RHO) / 2
MOST_POINTS = 40  # in one panel; a test holds numpy's rules up to there against ball arithmetic
WEIGHT_ERROR = 1e-11
_PANELS = 2 ** np.arange(13)  # the numbers of equal panels that an octave of time may be cut into
_MOST_OCTAVES = 600  # in either direction, which keeps all times well inside the floats

_rule = cache(leggauss)


def integral(probability: Probability, growth: Growth, start: float, end: float, error: float) -> Enclosure:
    """Integrate from `start`, which is positive, to `end`. The rule adds at most `error` to either side."""
    octaves = math.ceil(math.log2(end / start))
    cuts = np.geomspace(start, end, octaves + 1)
    lefts, widths = cuts[:-1, None], np.diff(cuts)[:, None] / _PANELS
    nearest, height = lefts + widths / 2 * (1 - _MAJOR), widths / 2 * _MINOR
    with np.errstate(invalid="ignore"):
        size = growth(np.arctan(height / nearest), height**2 / (2 * nearest), nearest)
    size = size * (1 + 1e-9) + np.log(np.diff(cuts)[:, None] / 2 * 64 / 15 / (_RHO**2 - 1) * octaves / error)
    points = np.maximum(np.ceil(size / (2 * math.log(_RHO))) + 1, 2)
    costs = np.where(points <= MOST_POINTS, points * _PANELS, math.inf)
    if not np.isfinite(costs.min(axis=1)).all():
        raise NotApplicable("no bound is known on how fast the probability changes")
    times, weights = [], []
    for octave, choice in enumerate(costs.argmin(axis=1)):
        (nodes, shares), width = _rule(int(points[octave, choice])), widths[octave, choice]
        times.append((cuts[octave] + width * (np.arange(_PANELS[choice])[:, None] + (nodes + 1) / 2)).ravel())
        weights.append(np.tile(shares * width / 2, _PANELS[choice]))
    found = Enclosure.point(np.concatenate(weights)).widened(WEIGHT_ERROR).dot(probability(np.concatenate(times)))
    return found.plus(Enclosure.around(0.0, error))


def mean_time(survival: Probability, growth: Growth, square: float, absolute: float, relative: float) -> Enclosure:
    """Integrate a survival function, which falls. `square` bounds the mean square of the time whose law it is."""
    root = math.sqrt(square) * (1 + 8 * UNIT)
    if (at_first := survival(np.zeros(1)).at(0)).upper == 0 or root == 0:
        return Enclosure(0.0, 0.0)
    # Go down until a time shows how long the mean is at least, and the part before it is known well enough.
    times, least = root * 2.0 ** np.arange(1, -_MOST_OCTAVES, -1), 0.0
    lower, upper = np.zeros(len(times)), np.ones(len(times))
    for first in range(0, len(times), 32):
        batch = slice(first, first + 32)
        lower[batch], upper[batch] = survival(times[batch])[:2]
        least = float((times * lower).max())
        allowed = max(absolute, relative * least) / 16
        if (near := times[: batch.stop] * (at_first.upper - lower[: batch.stop]) <= allowed).any() and allowed:
            break
    else:
        raise NotApplicable("the mean time is too small for floating point")
    start = int(near.argmax())
    # By Cauchy and Schwarz, the integral past t is at most the root of S(t) times that of the mean square.
    is_far = np.sqrt(upper[: start + 1]) * root <= allowed
    end, tail = (times[np.flatnonzero(is_far)[-1]], allowed) if is_far.any() else (times[0], math.inf)
    while tail > allowed and end < root * 2.0**40:
        tail = math.sqrt(survival(np.array([end := 2 * end])).upper[0]) * root
    inner = integral(survival, growth, times[start], end, allowed) if end > times[start] else Enclosure(0.0, 0.0)
    return inner.plus(Enclosure(times[start] * lower[start], times[start] * at_first.upper + tail).widened(8 * UNIT))


def time_spent(probability: Probability, growth: Growth, end: float, absolute: float, relative: float) -> Enclosure:
    """Integrate from 0 to `end`. How small the error must be shows only once the integral's size is known."""
    allowed, found = max(absolute, 1e-3 * relative * end) / 8, Enclosure(0.0, 0.0)
    while end and allowed > 1e-40 * end:
        start = min(allowed, end / 2)
        found = integral(probability, growth, start, end, allowed).plus(Enclosure(0.0, start))
        if 4 * allowed <= (wanted := max(absolute, relative * found.lower)):
            break
        allowed = max(wanted / 8, 1e-10 * allowed)
    return Enclosure(max(found.lower, 0.0), found.upper)
