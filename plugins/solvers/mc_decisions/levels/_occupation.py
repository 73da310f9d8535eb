"""A CTMC that earns at a rate, with one value if a time runs out first and another if a budget does.

In the plane of the time and the budget that are left, the rays of the distinct rewards r₀ = 0 < r₁ < ... bound cones.
Write a point of a cone as α d + β d′, where d and d′ are what one uniformised step takes at its two rewards. Then

    value = Σ Poisson(j; α) Poisson(k; β) c(j + k, k),

and each c(n, k) is a convex combination of its neighbour c(n, k ± 1) and of P c(n − 1, ·) (Sericola 2000). There the
rate of uniformisation is constant. Here it is linear in the reward, which gives the same recursion for the rewards per
step; so states that are left within seconds cost steps only for the time that the budget allows in them.

References
----------
B. Sericola, "Occupation times in Markov processes", Stochastic Models 16(5), 2000.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mc import MarkovChain, NotApplicable
from mc.progress import track
from mc.space import Mask, Vector
from mc_native.jit import WORK_PER_CALL, Integers, kernel, u64
from mc_native.memory import require_memory
from mc_numerics.choices.amounts import Column
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.poisson import poisson_window

_HEADROOM = 1.05  # keeps P's diagonal above 1/21, so that computing it cancels little
_MOST_WORK, _MOST_EVENTS, _MOST_REWARDS = 3e11, 1e8, 1000  # limits; the first, in multiplications, is some minutes
#: Denormal numbers are slow, so a coefficient below this is dropped. All that is lost so stays below `LEAST_TAIL`.
_NEGLIGIBLE, LEAST_TAIL = 1e-275, 1e-250


class Side(NamedTuple):
    """A chain in which only some states move, and the states that are worth 1 when the time runs out."""

    moving: Mask
    worth: Mask

    def changing(self, chain: MarkovChain) -> Mask:
        """Return the states whose mean worth changes with time."""
        return self.moving & chain.reaching(self.worth, self.moving) & chain.reaching(~self.worth, self.moving)


class _Steps(NamedTuple):
    indptr: Integers
    indices: Integers
    rates: Vector
    #: P is `scales` times the rates, with `stays` on its diagonal: on the first ray, on the last, and inside the cones.
    scales: Vector
    stays: Vector
    #: The ray of each state; and by ray and cone, the weights of the neighbour and of the product.
    rays: Integers
    keeps: Vector
    takes: Vector


class _Sum(NamedTuple):
    cone: int
    #: The Poisson weights of j and of k, from 0 on; and the first k whose weight is not 0.
    along: Vector
    across: Vector
    first: int
    total: Vector


class Occupation:
    """The chain is `before` until it has earned `budget`, or with `strict` more than that; then it is `after`."""

    def __init__(
        self,
        chain: MarkovChain,
        rewards: Column,
        before: Side,
        after: Side,
        time: Fraction,
        budget: Fraction,
        strict: bool,
    ) -> None:
        self._chain, self._before, self._after, self._time, self._budget = chain, before, after, time, budget
        used = np.unique(rewards.indices[before.moving]).tolist()
        self._levels = levels = sorted({Fraction(0), *(rewards.values[each] for each in used)})
        self._rays = np.array([bisect_left(levels, each) for each in rewards.values])[rewards.indices] * before.moving
        self._cone = (bisect_right if strict else bisect_left)([time * level for level in levels], budget) - 1
        #: Whether some path may earn enough in the time.
        self.binds = self._cone < len(levels) - 1

    def _uniformised(self, changing: list[Mask]) -> list[Fraction]:
        """Return a rate for each ray: the line above the exit rates that takes the fewest steps."""
        levels, exits, above = self._levels, self._chain.exits, self._cone + 1
        least = np.full(len(levels), 1e-3 / float(self._time))
        np.maximum.at(least, self._rays, exits * self._before.moving)
        for ray, states in zip((0, -1), changing, strict=True):
            least[ray] = exits.max(initial=least[ray], where=states)
        at = np.array([float(each - self._budget / self._time) for each in levels])
        slopes = (least[above:] - least[:above, None]) / np.maximum(at[above:] - at[:above, None], 1e-100)
        heights = least[:above, None] - slopes * at[:above, None]
        slope = Fraction(slopes.flat[heights.argmax()] * _HEADROOM)
        base = max(Fraction(need * _HEADROOM) - slope * level for need, level in zip(least, levels, strict=True))
        return [base + slope * level for level in levels]

    def enclose(self, tail: float) -> tuple[Vector, Vector, int]:
        """Return bounds in each state, and the number of steps. The sums leave out at most `tail`."""
        chain, cone, cones, matrix = self._chain, self._cone, len(self._levels) - 1, self._chain.matrix
        assert matrix is not None
        if cones >= _MOST_REWARDS:
            raise NotApplicable(f"with a bound on time, a budget takes at most {_MOST_REWARDS:,} different rewards")
        sides, rays = [self._after, self._before], self._rays
        moving = [side.changing(chain) for side in sides]
        rates, (low, high) = self._uniformised(moving), self._levels[cone : cone + 2]
        share = (self._budget - low * self._time) / (high - low)
        means = [float((self._time - share) * rates[cone]), float(share * rates[cone + 1])]
        if not sum(means) < _MOST_EVENTS:
            raise NotApplicable(f"the time and the budget span {sum(means):.3g} steps, which is too many")
        floats = np.array([float(rate) for rate in rates])
        scales = [moving[0] / floats[0], moving[1] / floats[-1], self._before.moving / floats[rays]]
        places = [level / rate for level, rate in zip(self._levels, rates, strict=True)]
        if cone == cones - 1 and (cone > 0 or means[0] < means[1]):  # the first cone is the cheap one, so mirror
            cone, rays, places = 0, cones - rays, [-each for each in reversed(places)]
            sides, means, scales = sides[::-1], means[::-1], [scales[1], scales[0], scales[2]]
        along, across = (_weights(mean, tail / 4) for mean in means)
        count = len(_weights(sum(means), tail / 4))
        width = min(len(across), count) if cone == 0 else count
        scanned = cones * width**2 // 2
        work = (len(matrix.data) + 4 * chain.size) * (scanned + (count - width) * (width + 20))
        if work > _MOST_WORK:
            raise NotApplicable(
                f"the proof for a time and a budget would take {work:.1e} operations, which is too many"
            )
        require_memory(16 * chain.size * cones * (width + 1), "a bound on time and on a reward")
        scale = np.array(scales)
        arrays = np.asarray(matrix.indptr, np.int64), np.asarray(matrix.indices, np.int32), matrix.data
        steps = _Steps(*arrays, scale, 1 - scale * chain.exits, rays.astype(np.int64), *_combinations(places))
        sums = _Sum(cone, along, across[:width], int(np.argmax(across > 0)), np.zeros(chain.size))
        borders, table = np.zeros((2, 2, chain.size)), np.zeros((2, chain.size, cones, width + 1))
        borders[1] = [side.worth for side in sides]
        stride, product = max(int(WORK_PER_CALL * 10 * count / work), 1), np.zeros(width)
        with track("occupation times", count) as report:
            for first in range(0, count, stride):
                _recurse(steps, sums, borders, table, product, first, min(first + stride, count))
                report(first)
        per_step = 23 * (chain.product_terms + INPUT_UNITS + 4)
        error = np.expm1(UNIT * ((count + 1) * per_step + 3 * (scanned + width) * (cones > 1) + 4 * width + 5000))
        lower, upper = sums.total * (1 - error) - LEAST_TAIL, sums.total * (1 + error) + tail + LEAST_TAIL
        return np.maximum(lower, 0.0), np.minimum(upper, 1.0), count


def _weights(mean: float, tail: float) -> Vector:
    """Return the Poisson probabilities from 0 on, but for `tail` at the end."""
    left, weights = poisson_window(mean)
    kept = np.count_nonzero(np.cumsum(weights[::-1]) > tail)
    return np.concatenate([np.zeros(left), np.where(weights < _NEGLIGIBLE, 0.0, weights)[:kept]])


def _combinations(places: list[Fraction]) -> tuple[Vector, Vector]:
    """The differences are exact, so that rewards which lie close together lose no digits."""
    keeps, takes = np.zeros((2, len(places), len(places) - 1))
    for ray, cone in np.ndindex(keeps.shape):
        near, far = (cone + 1, cone) if ray > cone else (cone, cone + 1)
        keep = (places[ray] - places[near]) / (places[ray] - places[far])
        keeps[ray, cone], takes[ray, cone] = float(keep), float(1 - keep)
    return keeps, takes


@kernel
def _multiply(steps: _Steps, old: Vector, state: int, cone: int, length: int, out: Vector) -> None:
    stay, scale, own = steps.stays[2, state], steps.scales[2, state], old[state, cone]
    for k in range(u64(length)):
        out[k] = stay * own[k]
    if scale > 0:
        for entry in range(steps.indptr[state], steps.indptr[state + 1]):
            weight, other = scale * steps.rates[entry], old[steps.indices[entry], cone]
            for k in range(u64(length)):
                out[k] += weight * other[k]
    for k in range(u64(length)):
        out[k] = out[k] if out[k] > _NEGLIGIBLE else 0.0


@kernel
def _scan(row: Vector, product: Vector, keep: float, take: float, value: float, length: int, upward: bool) -> float:
    """Fill a row from one end, which has `value`, and return the other end."""
    row[0 if upward else length] = value
    rest = row[1:] if upward else row[0:]
    if keep == 0:
        for k in range(u64(length)):
            rest[k] = product[k]
    else:
        for done in range(length):
            at = u64(done if upward else length - 1 - done)
            value = keep * value + take * product[at]
            if value < _NEGLIGIBLE:
                value = 0.0
            rest[at] = value
    return float(row[length if upward else 0])


@kernel
def _recurse(steps: _Steps, sums: _Sum, borders: Vector, table: Vector, product: Vector, first: int, stop: int) -> None:
    """Once n has passed the width, the first cone no longer depends on the others."""
    size, width = len(sums.total), len(product)
    for n in range(first, stop):
        old, new, earlier, border = table[1 - n % 2], table[n % 2], borders[1 - n % 2], borders[n % 2]
        cones, length = table.shape[2] if n < width else 1, min(n, width)
        least, most = max(sums.first, n + 1 - len(sums.along)), min(n + 1, len(sums.across))
        for state in range(size):
            for side in range(2):
                value = earlier[side, state]
                if n and steps.scales[side, state] > 0:
                    value *= steps.stays[side, state]
                    for entry in range(steps.indptr[state], steps.indptr[state + 1]):
                        value += steps.scales[side, state] * steps.rates[entry] * earlier[side, steps.indices[entry]]
                border[side, state] = value if value > _NEGLIGIBLE else 0.0
            ray = steps.rays[state]
            for side in range(2):
                value = border[side, state]
                for cone in range(cones - 1, ray - 1, -1) if side else range(0, min(ray, cones), 1):
                    _multiply(steps, old, state, cone, length, product)
                    keep, take = steps.keeps[ray, cone], steps.takes[ray, cone]
                    value = _scan(new[state, cone], product, keep, take, value, length, side == 0)
            value, row = 0.0, new[state, sums.cone]
            for k in range(least, most):
                weight = sums.along[u64(n - k)]
                if weight > 0:
                    value += weight * (sums.across[u64(k)] * row[u64(k)])
            sums.total[state] += value
