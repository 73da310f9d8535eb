"""Confidence intervals."""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np
from scipy import optimize, special

from mc import Analysis, Precision
from mc.space import Vector
from mc_numerics.enclosure import UNIT

DEFAULT_ERROR = 0.01  # two digits, which take about 26,000 paths


def asked_of(analysis: Analysis) -> Precision | None:
    """The default precision is out of any simulation's reach, so it counts as no request."""
    return None if analysis.precision == Precision() else analysis.precision


def paths_for(error: float, risk: float) -> int:
    """Return how many paths put a probability within `error` (Okamoto 1958; Hoeffding 1963)."""
    return math.ceil(min(math.log(2 / risk) / 2 / error / error, 1e18))


def binomial_interval(successes: int, trials: int, risk: float) -> tuple[float, float]:
    """Clopper and Pearson (1934). Unlike a normal interval, it does not collapse when nothing succeeds."""
    failures = trials - successes
    lower = special.betaincinv(successes, failures + 1, risk / 2) if successes else 0.0
    return float(lower), float(special.betaincinv(successes + 1, failures, 1 - risk / 2) if failures else 1.0)


def binomial_ranks(share: float, count: int, risk: float) -> tuple[int, int]:
    """Return the ranks, counted from 1, of the two independent samples that enclose a quantile."""

    def least(level: float) -> int:
        return bisect_left(range(count), level, key=lambda hits: special.bdtr(hits, count, share))

    return least(risk / 2), least(1 - risk / 2) + 1


def sequential_interval(successes: int, trials: int, risk: float) -> tuple[float, float]:
    """Return the probabilities that a mixture of sequential ratio tests has not rejected (Robbins 1970).

    These intervals hold all at once, so one may stop as soon as a threshold is outside. Wald's plain test would also
    answer inside its region of indifference, where it can only guess.
    """
    failures, share = trials - successes, successes / trials
    level = math.log(risk) + special.betaln(successes + 1, failures + 1)

    def margin(p: float) -> float:
        return special.xlogy(successes, p) + special.xlog1py(failures, -p) - level

    def end(limit: float) -> float:
        return round(limit) if margin(limit) >= 0 else optimize.brentq(margin, limit, share, xtol=1e-300, maxiter=2000)

    return float(end(1e-300)), float(end(1 - UNIT))


def student_margin(deviation: float, count: int, risk: float) -> float:
    return float(special.stdtrit(count - 1, 1 - risk / 2)) * deviation / math.sqrt(count)


def ratio_margin(sums: Vector, counts: Vector, risk: float) -> float:
    """Student's margin for the pooled mean of independent groups, whose own samples may depend on one another."""
    if np.count_nonzero(counts) < len(counts) / 4:  # too few to show how groups differ
        return math.inf
    residuals = sums - sums.sum() / counts.sum() * counts
    return student_margin(float(residuals.std(ddof=1) / counts.mean()), len(counts), risk)


def bernstein_margin(deviation: float, spread: float, count: int, risk: float) -> float:
    """Bound the error of a mean of samples that lie within `spread` of one another (Maurer and Pontil 2009, theorem 4).

    Unlike Student's interval, it allows for a large value that is too rare to have shown.
    """
    level = math.log(4 / risk)
    return deviation * math.sqrt(2 * level / count) + 7 * spread * level / (3 * (count - 1))
