"""Measured durations: exact, censored or grouped."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mc import InputError
from mc.source import Place
from mc.space import Vector
from mc_fit._evidence import Evidence
from mc_fit._kernels import ABSORBED, DENSITY, SURVIVAL

# The sizes of a sketch, in times and in intervals; chosen by trial.
_SKETCHED_TIMES = 1_000
_SKETCHED_INTERVALS = 100
_TURNBULL_STEPS = 2_000  # a limit on the iteration, which only serves the plot and the distance
_SMALLEST, _GREATEST = 1e-100, 1e100  # so that a time's third moment fits in a float


class Times:
    """Durations, each known to lie between `lower` and `upper`, and seen `weights` times.

    With no `upper` they are exact, except where `censored` is true: those were still running.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike | None = None,
        *,
        censored: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        _locate: Callable[[int], Place] | None = None,
    ) -> None:
        try:
            low = np.asarray(lower, float)
            high = np.broadcast_to(np.asarray(low if upper is None else upper, float), low.shape)
            high = high if censored is None else np.where(np.broadcast_to(censored, low.shape) != 0, np.inf, high)
            counts = np.broadcast_to(np.asarray(1 if weights is None else weights, float), low.shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"times, their ends and their weights must be numbers of one length: {error}") from None
        if low.ndim != 1:
            raise InputError(f"times must be a vector, not an array of shape {low.shape}")
        self._locate, self._rows = _locate, np.arange(len(low))
        ends = np.where(np.isinf(high), low, high)
        self._refuse(~np.isfinite(low) | np.isnan(high), "a time must be a finite number")
        self._refuse(low < 0, "a time cannot be negative")
        self._refuse(high < low, "the upper end is below the lower end")
        self._refuse(~(np.isfinite(counts) & (counts >= 0)), "a weight must be finite, and cannot be negative")
        self._refuse((ends > _GREATEST) | ((ends > 0) & (ends < _SMALLEST)), "a time must lie from 1e-100 to 1e100")
        self._refuse(
            (high == 0) & (counts > 0),
            "an exact time of 0 makes the likelihood zero or unbounded",
            "give it as an interval, from lower 0 to an upper that is the clock's resolution",
        )
        self._rows = np.flatnonzero(counts)
        self.lower: Vector = low[self._rows]
        self.upper: Vector = high[self._rows]
        self.weights: Vector = counts[self._rows]
        if not len(self._rows):
            raise InputError("there are no data" + (" with a weight above 0" if len(low) else ""))
        if np.isinf(self.upper).all():
            self._refuse(np.isinf(self.upper), "every time is censored, so nothing says when one ends")

    def _refuse(self, wrong: Any, message: str, hint: str | None = None) -> None:
        if wrong.any():
            row = int(self._rows[wrong.argmax()])
            if self._locate:
                raise InputError(message, self._locate(row), hint)
            raise InputError(f"{message}, at index {row}", hint=hint)


class Sample:
    """Times with equal rows merged, and what the fitting needs to know of them."""

    def __init__(self, lower: Vector, upper: Vector, weights: Vector) -> None:
        order = np.lexsort([upper, lower])
        lower, upper = lower[order], upper[order]
        fresh = np.flatnonzero(np.append(True, (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1])))
        self.lower, self.upper, self.weights = lower[fresh], upper[fresh], np.add.reduceat(weights[order], fresh)
        self.exact, self.censored = self.lower == self.upper, np.isinf(self.upper)
        self.grouped = ~self.exact & ~self.censored
        self.count = float(self.weights.sum())
        #: One time for each row.
        self.typical = np.where(self.grouped, (self.lower + self.upper) / 2, self.lower)
        #: The mean of the exponential distribution that fits about best.
        self.scale = float((self.typical * self.weights).sum() / self.weights[~self.censored].sum())
        self.shortest, self.longest = float(self.typical[self.typical > 0].min()), float(self.typical.max())

    @classmethod
    def of(cls, times: Times | ArrayLike) -> Sample:
        times = times if isinstance(times, Times) else Times(times)
        return cls(times.lower, times.upper, times.weights)

    @cached_property
    def evidence(self) -> Evidence:
        """A spine of legs along the time axis. An interval branches off at its lower end, to collect what is absorbed.

        So no likelihood is a difference, and a narrow or unlikely interval keeps its digits.
        """
        forks, fork_of = np.unique(self.lower[self.grouped], return_inverse=True)
        begins, branches = np.append(0.0, forks), np.arange(len(forks))
        points = np.concatenate([self.lower[self.exact], self.lower[self.censored]])
        on_spine = np.searchsorted(begins, points, "right") - 1
        widths, longest = (self.upper - self.lower)[self.grouped], np.zeros(len(forks))
        np.maximum.at(longest, fork_of, widths)
        masks = self.exact, self.censored, self.grouped
        return Evidence(
            parents=np.concatenate([np.arange(len(begins)) - 1, branches]),
            durations=np.concatenate([np.diff(begins, append=self.lower[-1]), longest]),
            events=np.zeros(len(begins) + len(forks), np.int64),
            keeps_absorbed=np.repeat([0, 1], [len(begins), len(forks)]),
            kinds=np.repeat([DENSITY, SURVIVAL, ABSORBED], [mask.sum() for mask in masks]),
            legs=np.concatenate([on_spine, len(begins) + fork_of]),
            times=np.concatenate([points - begins[on_spine], widths]),
            weights=np.concatenate([self.weights[mask] for mask in masks]),
        )

    @cached_property
    def sketch(self) -> Sample:
        """A small sample with nearly the same likelihood, for the search: times of nearly one size are merged."""
        if len(self.lower) <= 2 * _SKETCHED_TIMES and self.grouped.sum() <= 2 * _SKETCHED_INTERVALS:
            return self
        rows = []
        for mask in (self.exact, self.censored & (self.lower > 0), self.grouped):
            lower, upper, weights = self.lower[mask], self.upper[mask], self.weights[mask]
            if mask is not self.grouped:
                bins = _bins(lower, _SKETCHED_TIMES)
            elif len(lower) > 2 * _SKETCHED_INTERVALS:
                side = _SKETCHED_INTERVALS // 2
                bins = (_bins((lower + upper) / 2, side) * (side + 1) + np.int64(4 * lower / upper)).astype(np.int64)
            else:
                bins = np.arange(len(lower))
            total = np.bincount(bins, weights)
            means = [np.bincount(bins, weights * end)[total > 0] / total[total > 0] for end in (lower, upper)]
            rows.append([*means, total[total > 0]])
        return Sample(*(np.concatenate(column) for column in zip(*rows, strict=True)))

    def ks_distance(self, cdf: Callable[[Vector], Vector]) -> float:
        """Kolmogorov and Smirnov's: the greatest difference between a distribution function and the empirical one."""
        points, before, after = self.empirical
        return float(np.abs(cdf(points) - np.array([before, after])).max())

    @cached_property
    def empirical(self) -> tuple[Vector, Vector, Vector]:
        """Times, and the distribution function that the data alone give, just before and at each."""
        if self.grouped.any():
            return self._turnbull()
        at_risk = np.cumsum(self.weights[::-1])[::-1]  # Kaplan and Meier's estimate
        ended = 1 - np.cumprod(1 - (self.weights / at_risk)[self.exact])
        return self.lower[self.exact], np.append(0.0, ended[:-1]), ended

    def _turnbull(self) -> tuple[Vector, Vector, Vector]:
        """Turnbull's self-consistent estimate. Cell 2i is the gap before point i, and cell 2i + 1 the point."""
        points = np.unique(np.concatenate([self.lower, self.upper[~self.censored]]))
        cells = 2 * len(points) + 1
        first = 2 * np.searchsorted(points, self.lower) + 2 - self.exact
        stop = np.minimum(2 * np.searchsorted(points, self.upper) + 2, cells)
        mass = np.full(cells, 1 / cells)
        for _ in range(min(_TURNBULL_STEPS, 20 + 10**8 // cells)):
            below = np.append(0.0, np.cumsum(mass))
            shares = self.weights / self.count / (below[stop] - below[first])
            factors = np.cumsum(np.bincount(first, shares, cells + 1) - np.bincount(stop, shares, cells + 1))[:-1]
            mass, before = mass * np.maximum(factors, 0), mass
            if np.abs(mass - before).sum() < 1e-8:
                break
        below = np.cumsum(mass)
        is_exact = np.isin(points, self.lower[self.exact])
        # Where mass may lie on either side of a point, the data do not say what the function is there.
        known = is_exact | np.isin(points, self.upper) | np.isin(points, self.lower[self.grouped])
        return points[known], np.where(is_exact, below[:-1:2], below[1::2])[known], below[1::2][known]


def _bins(times: Vector, count: int) -> Any:
    """Number `count` classes of equal ratio."""
    if not len(times):
        return np.zeros(0, np.int64)
    logs = np.log(times / times.min())
    return (logs * (count / max(logs.max(), 1e-9))).astype(np.int64)
