"""Upper bounds on a chain's values for a whole box: with no bound on time by a certificate, and with one step by step.

Both find a guess that is linear in the moving constants, and a remainder by which the true values may exceed it. The
remainder adds up the residuals, on a chain in which each transition takes whichever of its rates is worst.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mc.errors import LimitError
from mc.progress import track
from mc.space import Mask, Vector
from mc_native.jit import WORK_PER_CALL, kernel
from mc_native.threads import in_parallel, split
from mc_numerics.enclosure import AMPLY, UNIT
from mc_numerics.poisson import PoissonWeights, StepWeights
from mc_uncertain._chain import Chain
from mc_uncertain._guesses import Guesser
from mc_uncertain._residuals import (
    FLOOR,
    GAIN_AT,
    ONE_AT,
    Around,
    Entries,
    Equations,
    Rates,
    Terms,
    all_rows,
    gain_of,
    row_of,
)  # fmt: skip
from mc_uncertain._slopes import View

_MOST_POLICIES = 14  # a limit on time: each is a solve, and failing only weakens the bound
_MOST_WORK = 2e11  # terms times steps of one series: some ten minutes
_NEGLIGIBLE = 1e-10  # of a value: the part of a series that is left out
_SHARED = 100_000  # terms, from which a step is worth the threads


@dataclass
class Trial:
    """One attempt to bound `sign` times a value from above."""

    view: View
    moving: Sequence[int]
    sign: int
    #: Whether to find out which constants the remainder is due to.
    blaming: bool = False
    #: Whether the guess at the point is all that is wanted.
    guessing: bool = False
    #: A share of the value that the remainder need not fall below.
    slack: float = 0.0

    def __post_init__(self) -> None:
        self.around, self.count = Around.of(self.view, self.moving), len(self.view.point)
        #: For each constant, the sum over the states of what raising it adds: its sign is a guess of the slope's.
        self.pulls = np.zeros(self.count)
        #: The terms that it has visited.
        self.work = 0.0
        #: The constants of the rates that may jump in the box. With any, the guess is not that of the point.
        self.rough = np.zeros(self.count, bool)
        #: The constants of any rate.
        self.read = np.zeros(self.count, bool)

    def rates(self, equations: Equations) -> Rates:
        found = equations.rates(self.view)
        self.rough |= equations.reads[~(found.radius <= 1e-7 * np.abs(found.middle) + 1e-30)].any(axis=0)
        self.read |= equations.reads.any(axis=0)
        return found

    def nothing(self, size: int) -> Values:
        x = np.zeros((size + 3, 1 + len(self.moving)))
        x[ONE_AT, 0] = self.sign
        return Values(x, np.zeros((size + 3, 1 + self.count * self.blaming)))


class Values(NamedTuple):
    """A row for each state: the guess and its slopes; the remainder and, roughly, each constant's share of it."""

    x: Vector
    rest: Vector

    def only(self, states: Mask) -> Values:
        kept = np.append(states, [True] * 3)[:, None]
        return Values(np.where(kept, self.x, 0.0), np.where(kept, self.rest, 0.0))


class Unbounded:
    """The values until `inside` is left; or if `is_average`, the gain of the closed class that it is."""

    def __init__(self, chain: Chain, inside: Mask, entries: Entries, pivot: int, *, is_average: bool) -> None:
        self.equations, self.inside, self.pivot, self.is_average = Equations(chain, entries), inside, pivot, is_average
        self._guesser = Guesser(self.equations, inside, pivot)
        self._is_rate = self.equations.entries.plus != ONE_AT

    def __call__(self, trial: Trial, start: Values) -> Values:
        equations, size, products = self.equations, self.equations.size, self._guesser.products
        rates, terms = trial.rates(equations), equations.terms
        own = terms.factors * rates.middle[terms.basis]
        solve, (x, rest) = self._guesser.at(own), trial.nothing(size)
        middles, gains, sums = (np.zeros((rows, trial.count + 1)) for rows in (size, size, 2))
        x[:, 0] += solve(trial.sign * np.bincount(equations.rows, own * ~self._is_rate, size).astype(float))
        all_rows(terms, rates, trial.around, x, sums, middles, gains)
        trial.pulls += middles[:, :-1].sum(axis=0)
        for column, axis in enumerate(trial.moving, 1):
            x[:, column] = solve(middles[:, axis].copy())
        if trial.moving:
            all_rows(terms, rates, trial.around, x, sums, middles, gains)
        share = math.inf
        if not trial.guessing:
            excess = (np.maximum(middles[:, -1], 0) + gains.sum(axis=1)) * (1 + equations.rounding) * self.inside
            rest[:, 0] = self._remainder(excess, rates, solve, trial.slack * abs(x[GAIN_AT, 0]))
            if not np.isfinite(rest[GAIN_AT, 0]):
                share = self._share_of_rewards(excess, rates)
            for axis in range(trial.count * trial.blaming):
                rest[:, axis + 1] = solve(gains[:, axis] * self.inside)
        trial.work += len(own) * (self._guesser.products - products)
        x, rest = self._values(x), self._values(rest)
        sizes = np.abs(x[:size]) @ np.append(1.0, trial.view.reach[list(trial.moving)])
        rest[:size, 0] = (sizes * share / (1 - share) if share < 0.5 else rest[:size, 0]) + 4 * UNIT * sizes
        return Values(x, rest)

    def _share_of_rewards(self, excess: Vector, rates: Rates) -> float:
        """If no state's excess is more than a share of its reward, the guess is off by no more than that either."""
        equations = self.equations
        least = np.bincount(equations.rows, equations.ends(rates)[0] * ~self._is_rate, equations.size)[self.inside]
        if self.is_average or (equations.ends(rates)[0] < 0)[~self._is_rate].any() or not (least > 0).all():
            return math.inf
        return float((excess[self.inside] / least).max()) * (1 + 4 * equations.rounding)

    def _values(self, x: Vector) -> Vector:
        """Add the gain back."""
        x[:-3] = -x[GAIN_AT] if self.is_average else np.where(self.inside[:, None], x[:-3] - x[GAIN_AT], 0.0)
        x[GAIN_AT] = 0
        return x

    def _remainder(self, excess: Vector, rates: Rates, solve: Callable[[Vector], Vector], enough: float) -> Vector:
        """Return a y whose rows, plus `excess`, are negative at all rates of the box. Policy iteration finds one."""
        equations, terms, size = self.equations, self.equations.terms, self.equations.size
        failed = np.append(np.zeros(size + 2), -(excess.max() * (1 + 4 * UNIT) if self.is_average else math.inf))
        if not np.isfinite(excess).all():
            return np.append(np.zeros(size + 2), -math.inf)
        if -failed[GAIN_AT] <= enough:
            return failed
        low, high = equations.ends(rates)
        low, margin = np.maximum(low, 0), 0.1 * excess
        for turn in range(_MOST_POLICIES):
            y = solve(excess + margin)
            differences = np.where(self._is_rate, y[terms.plus] - y[terms.minus], 0.0)
            worst = np.where(differences > 0, high, low)
            flows = worst * differences
            error = equations.rounding * (np.bincount(equations.rows, np.abs(flows), size) + excess)
            over = (excess + np.bincount(equations.rows, flows, size) + error)[self.inside]
            if (over < 0).all():
                y[GAIN_AT] -= 4 * UNIT * (abs(y[GAIN_AT]) + np.abs(y).max() * (not self.is_average))
                return y if y[GAIN_AT] >= failed[GAIN_AT] else failed
            if not np.isfinite(over).all():
                break
            # Where a value is 0, its excess is far below the last digit of the y that should cover it.
            grain = UNIT * np.bincount(equations.rows, worst * self._is_rate * np.abs(y[terms.minus]), size)
            margin = np.maximum(margin, 8 * (error + grain) * self.inside)
            if turn >= _MOST_POLICIES // 3:  # near ties among the rates can take long to settle
                margin[self.inside] += 2 * np.maximum(over, over.max() * (turn >= 2 * _MOST_POLICIES // 3))
            solve = self._guesser.at(worst)
        return failed


class Bounded:
    """Steps x ← x + terms / Λ: for some time, by uniformisation; or so many of them, with Λ = 1."""

    def __init__(self, chain: Chain, entries: Entries, time: float, *, continuous: bool) -> None:
        self.equations, self.time, self.continuous = Equations(chain, entries), time, continuous

    def __call__(self, trial: Trial, start: Values) -> Values:
        equations, terms, size = self.equations, self.equations.terms, self.equations.size
        rates, is_arc = trial.rates(equations), equations.entries.minus >= 0
        low, high = equations.ends(rates)
        # With room for one more rate, a step keeps the order of the values wherever time itself does.
        rate = np.bincount(equations.rows, high * is_arc, size).max() + (high * is_arc).max(initial=0)
        rate = float(max(rate * AMPLY, 1 / (self.time or 1))) if self.continuous else 1.0
        if not (math.isfinite(rate) and np.isfinite(start.rest[:, 0]).all()):
            return Values(start.x + math.nan, start.rest + math.inf)
        if (mean := rate * self.time) * len(low) > _MOST_WORK:
            raise LimitError(f"with a range of constants, this time bound takes too many steps: {mean:.3g}")
        weights = PoissonWeights(mean, False) if self.continuous and mean else StepWeights(int(mean), False)
        columns = np.append(1.0, trial.view.reach[list(trial.moving)])
        largest = (np.abs(start.x[:size]) @ columns + start.rest[:size, 0]).max()
        growth = np.bincount(equations.rows, np.maximum(high, -low) * ~is_arc, size).max() / rate
        now, then = Values(*map(np.copy, start)), Values(*map(np.copy, start))
        total, sizes = Values(*map(np.zeros_like, start)), np.zeros(size)
        batch = max(2, min(WORK_PER_CALL // (len(low) + size) // 8, 16 + int(mean**0.5)) * 2)
        ranges = split(terms.indptr.astype(np.int64)) if len(low) > _SHARED else []
        scratch = {first: (np.zeros((2, trial.count + 1)), np.zeros(trial.count)) for first, _ in [(0, 0), *ranges]}
        fixed, done, tail = (terms, rates, trial.around, 1 / rate, equations.rounding), 0, 1.0
        with track("steps", mean) as report:
            while tail:
                shares = weights.between(done, done + (batch if self.continuous else min(batch, weights.end - done)))
                for share in shares if ranges else ():
                    in_parallel(partial(_shared, (*fixed, now, then, total, sizes, float(share)), scratch), ranges)
                    now, then = then, now
                if not ranges:
                    _steps(*fixed, now, then, total, sizes, shares, *scratch[0])
                report(done := done + len(shares))
                tail = (weights.tail(done) or 0.0) * (done < weights.end)
                beyond = 2 * tail * (largest + growth * (done + mean))  # Σ k·w(k) from n on is mean·tail(n − 1)
                if done > mean and beyond <= _NEGLIGIBLE * sizes[sizes > 0].min(initial=math.inf) and sizes.any():
                    break
        trial.pulls += sum(pulls for _, pulls in scratch.values())
        trial.work += done * (len(low) + size) * (2 + len(trial.moving) + trial.count * trial.blaming)
        rounding = (8 * done + 64) * UNIT  # of the weights, of Λ·time, and of the sum
        total.rest[:size, 0] = total.rest[:size, 0] * (1 + rounding) + rounding * sizes + beyond
        total.rest[:size, 0] += FLOOR * (1 + largest + growth * mean)
        total.x[size:] = start.x[size:]
        return total


def _shared(arguments: Any, scratch: Any, first: int, last: int) -> None:
    arguments = (*arguments, *scratch[first], first, last)
    _step(*arguments)


@kernel
def _steps(
    terms: Terms, rates: Rates, around: Around, pace: float, rounding: float, now: Values, then: Values, total: Values,
    sizes: Vector, shares: Vector, sums: Vector, pulls: Vector,
) -> None:  # fmt: skip
    for turn in range(len(shares)):
        source, target = (then, now) if turn % 2 else (now, then)
        _step(
            terms, rates, around, pace, rounding, source, target, total, sizes, shares[turn], sums, pulls, 0, len(sizes)
        )


@kernel
def _step(
    terms: Terms, rates: Rates, around: Around, pace: float, rounding: float, now: Values, then: Values, total: Values,
    sizes: Vector, share: float, sums: Vector, pulls: Vector, first: int, last: int,
) -> None:  # fmt: skip
    """Add `share` of `now` to `total`, and its magnitude to `sizes`; and write the next values in `then`."""
    count, x, rest = len(around.reach), now.x, now.rest
    for row in range(first, last):
        row_of(terms, rates, around, x, row, sums)
        then.x[row, 0] = x[row, 0] + pace * sums[0, count]
        size, excess, blaming = abs(x[row, 0]), sums[1, count], rest.shape[1] > 1
        for axis in range(count):
            column = around.column[axis]
            pulls[axis] += sums[0, axis]
            if column:
                then.x[row, column] = x[row, column] + pace * sums[0, axis]
                size += around.reach[axis] * abs(x[row, column])
            gain = gain_of(around, axis, 0.0 if column else sums[0, axis], sums[1, axis])
            excess += gain
            if blaming:
                then.rest[row, axis + 1] = rest[row, axis + 1] + pace * gain
        drift, highest = 0.0, rest[row, 0]
        for k in range(terms.indptr[row], terms.indptr[row + 1]):
            plus, minus, basis, factor = terms.plus[k], terms.minus[k], terms.basis[k], terms.factors[k]
            flow = factor * (rest[plus, 0] - rest[minus, 0])
            flow = max(flow * rates.low[basis], flow * rates.high[basis])
            drift += flow + rounding * abs(flow)
            highest = max(highest, rest[plus, 0])
            for column in range(1, rest.shape[1]):
                then.rest[row, column] += (
                    pace * factor * rates.middle[basis] * (rest[plus, column] - rest[minus, column])
                )
        carried = min(rest[row, 0] * (1 + rounding) + pace * drift, highest)
        then.rest[row, 0] = (max(carried, 0.0) + pace * excess + 2 * UNIT * size) * (1 + rounding)
        if share:
            sizes[row] += share * size
            for column in range(x.shape[1]):
                total.x[row, column] += share * x[row, column]
            for column in range(rest.shape[1]):
                total.rest[row, column] += share * rest[row, column]
