"""One stretch of time, as a Chebyshev series with a bound on its error.

Let M = I + Q / Λ, τ = Λt, y(k) = T_k(M) y(0) and w(k) = exp(−τ) I_k(τ). Take v = w(0) y(0) + 2 Σ w(k) y(k), up to
k = m. As 2 I_k′ = I_(k−1) + I_(k+1), its residual is

    dv/dτ − (M − I) v = w(m + 1) y(m) − w(m) y(m + 1) + Σ w(k) δ(k),

where δ(k) is the rounding error in y(k + 1). The true exponential never magnifies the greatest entry of a vector. So
the error of v is at most the integral of the residual's, whatever the spectrum of M. If that has large imaginary parts,
the y(k) grow, the bound shows it, and a shorter stretch is taken.
"""

from __future__ import annotations

import math
from decimal import Decimal, localcontext
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mc.space import Vector
from mc_numerics.enclosure import UNIT

_EXPONENT = 160  # by Bernstein's inequality, the weights that are left out add up to less than exp(−160), or 1e-69
_LEFT_OUT = 1e-55  # covers those in any integral, and Miller's error, which is below the first of them


class Weights(NamedTuple):
    """The coefficient of each term; and the integral of w(k) from 0 to τ, which is 2 Σ (j − k) w(j) over j > k."""

    coefficients: Vector
    integrals: Vector


@lru_cache(maxsize=32)
def weights_at(time: float) -> Weights:
    """By Miller's backward recurrence, which only adds, in so many digits that each result is good to a rounding."""
    count = math.ceil(_EXPONENT / 3 + math.sqrt(_EXPONENT**2 / 9 + 2 * _EXPONENT * time))
    with localcontext(prec=30, Emax=10**9):
        terms, step = [Decimal(0), Decimal(1)], 2 / Decimal(time)
        for k in range(count, 0, -1):
            terms.append(terms[-2] + k * step * terms[-1])
        whole = 2 * sum(terms) - terms[-1]
        w = np.array([float(each / whole) for each in terms[:0:-1]])
        sums = list(accumulate(accumulate(terms)))
        return Weights(_doubled(w), np.array([float(2 * each / whole) for each in sums[-2::-1]]))


def _doubled(values: Vector) -> Vector:
    return np.append(values[0], 2 * values[1:])


class Errors(NamedTuple):
    truncation: float
    rounding: float


def errors(weights: Weights, sizes: Vector, step_error: float) -> Errors:
    """Bound the error up to τ, given the greatest entry of y(0) to y(m + 1). A product errs by `step_error` of that."""
    last, integrals = len(sizes) - 2, weights.integrals[: len(sizes)] + _LEFT_OUT
    truncation = integrals[last + 1] * sizes[last] + integrals[last] * sizes[last + 1]
    slips = 2 * step_error * sizes[:-1] + UNIT * sizes[1:] + 1e-280
    summing = (last + 4) * UNIT * (weights.coefficients[: last + 1] + _LEFT_OUT) @ sizes[:-1]
    return Errors(1.001 * float(truncation), 1.001 * float(integrals[:-1] @ slips + summing))


def read(time: float, notes: Vector, cumulative: bool) -> tuple[float, float]:
    """Return the series of probe · y(k) at some time, or its integral up to then; and a bound on its rounding."""
    weights = weights_at(time)
    coefficients = (_doubled(weights.integrals) if cumulative else weights.coefficients)[: len(notes)]
    terms = coefficients * notes[: len(coefficients)]
    return math.fsum(terms), float(4 * UNIT * np.abs(terms).sum() + 2 * _LEFT_OUT * np.abs(notes).sum())
