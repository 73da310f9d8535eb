"""Algebraic multigrid by pairwise aggregation (Notay 2010), for chains that spread slowly, like queues.

A sweep carries values only a few steps against the flow. So neighbours are merged into a chain of half the size, and so
on, and each chain corrects the one before. A state counts in its aggregate by the time that the chain spends in it, and
the same levels estimate those times (Horton and Leutenegger 1994).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mc.space import Csr, Indices, Mask, Vector
from mc_native.jit import Integers, i64, kernel, u64
from mc_numerics.sparse import Unsigned, multiply, transpose, unsigned

# Chosen with benchmarks/lattices.py.
_STRONG = 0.25  # the least share of its fastest rate along which a state is paired
_LEAVING = 0.8  # a state with this share of its rate to the outside needs no correction
_BOOST = 1.2  # of a correction, which is too small as it is level on each aggregate
_SHRINKS = 3.0  # a level is visited twice if it has so many times fewer entries than the last such
_PUSHES = 2  # sweeps that estimate the times of the finest level; smaller levels can afford more
#: The entries of all levels, as a multiple of the finest's. A chain of many dimensions keeps more, and gains nothing.
_MOST_GROWTH = 6
_LEAST_TIME = 1e-100  # beside the greatest: the product of two is still a float
_FREE, _OUTSIDE = -1, -2


class Level(NamedTuple):
    """Some states of a chain, with an estimate of the time spent in each."""

    matrix: Csr
    inside: Mask
    exits: Vector
    times: Vector

    @property
    def entries(self) -> int:
        return len(self.matrix.data) + len(self.exits)


class Cycle(NamedTuple):
    """All levels as one chain. Level l has the states from `starts[l]` on, and gets `visits[l]` visits in a row."""

    matrix: Unsigned
    gains: Vector
    #: Each state's aggregate in the next level, and its share of that.
    parents: Integers
    shares: Vector
    starts: Integers
    visits: Integers
    #: Empty unless it is `transposed`: by how much each row's sum exceeds its exit rate.
    surplus: Vector = np.empty(0)

    def transposed(self) -> Cycle:
        """Return the cycle for times of stay. Aggregates then add up the residuals, and share out the correction."""
        indptr, indices, data = self.matrix
        matrix, ones = Csr(indptr.view(np.int64), indices.view(np.int32), data), np.ones(len(self.gains))
        flipped = transpose(matrix)
        return self._replace(matrix=unsigned(flipped), surplus=multiply(flipped, ones) - multiply(matrix, ones))

    @property
    def work(self) -> float:
        """As a multiple of that on the finest level."""
        entries = np.diff(self.matrix.indptr[self.starts].astype(float) + self.starts)
        return float(np.cumprod(self.visits) @ entries / entries[0])

    def relax(self, x: Vector, rhs: Vector | None) -> None:
        values, given = np.empty((2, len(self.gains)))
        values[: len(x)], given[: len(x)] = x, 0.0 if rhs is None else rhs
        _cycle(self, values, given, np.zeros_like(self.visits))
        x[:] = values[: len(x)]


def coarsened(finest: Level) -> tuple[list[Level], list[Indices]] | None:
    """Return the levels, and the aggregates of all but the last. The first has better times than it was given."""
    levels, groups = [finest._replace(times=finest.times / finest.times.max())], []
    while np.count_nonzero(levels[-1].inside) > 1:
        if sum(each.entries for each in levels) > _MOST_GROWTH * finest.entries:
            return None
        levels[-1] = _timed(levels[-1], int(_PUSHES * math.sqrt(finest.entries / levels[-1].entries)))
        aggregates, coarser = _paired(levels[-1])
        levels.append(coarser)
        groups.append(aggregates)
    for place in reversed(range(len(groups))):
        level, coarser = levels[place : place + 2]
        before = np.bincount(groups[place], level.times, len(coarser.times))
        factors = np.where(coarser.inside, coarser.times / before, 1.0)
        levels[place] = level._replace(times=level.times * factors[groups[place]])
    return levels, groups


def cycle_of(levels: list[Level], groups: list[Indices]) -> Cycle | None:
    """Return None if some number has left the range of floats."""
    starts, visits, last = np.cumsum([0, *(len(each.exits) for each in levels)]).tolist(), [1], levels[0].entries
    for level in levels[1:]:
        visits.append(1 + (_SHRINKS * level.entries <= last))
        last = level.entries if visits[-1] > 1 else last
    # The one state that is left of a closed class keeps its value.
    gains = np.concatenate([np.where(each.inside & (each.exits > 0), 1 / each.exits, 0.0) for each in levels])
    times = [level.times for level in levels[:-1]]
    shares = np.concatenate([own / np.bincount(each, own)[each] for own, each in zip(times, groups, strict=True)])
    parents = np.concatenate([each + start for each, start in zip(groups, starts[1:], strict=False)])
    whole = Csr(
        np.cumsum(np.concatenate([[0], *(np.diff(each.matrix.indptr) for each in levels)])),
        np.concatenate([each.matrix.indices + start for each, start in zip(levels, starts, strict=False)]),
        np.concatenate([each.matrix.data for each in levels]),
    )
    if not (np.isfinite(gains).all() and np.isfinite(shares).all()):
        return None
    return Cycle(unsigned(whole), gains, parents.view(np.uint32), shares, np.array(starts), np.array(visits))


def pushed(matrix: Csr, inside: Mask, exits: Vector, mass: Vector, sweeps: int) -> Vector:
    """Move `mass` on by so many sweeps there and back, and return how much has left each state in the last."""
    visits = np.empty(len(mass))
    _push(unsigned(matrix), inside, exits, mass, visits, sweeps)
    return visits


def _timed(level: Level, sweeps: int) -> Level:
    """The times keep their sum, and stay positive."""
    matrix, inside, exits, before = level
    times = np.divide(pushed(matrix, inside, exits, before * exits, sweeps), exits, np.zeros(len(exits)), where=inside)
    return level._replace(times=times / (times.sum() or 1.0) * before.sum(where=inside) + _LEAST_TIME)


def _paired(level: Level) -> tuple[Indices, Level]:
    """Return each state's aggregate, and their chain. Its last state stands for the outside."""
    matrix, groups = unsigned(level.matrix), np.where(level.inside, np.int32(_FREE), np.int32(_OUTSIDE))
    count = _pair(matrix, level.exits, groups, np.zeros(len(groups), bool))
    groups[groups == _OUTSIDE] = count
    times: Any = np.bincount(groups, level.times, count + 1)
    out = Csr(np.zeros(count + 2, np.int64), np.empty_like(level.matrix.indices), np.empty_like(level.matrix.data))
    exits, places, members = np.zeros(count + 1), np.full(count + 1, -1), np.argsort(groups, kind="stable")
    _merge(matrix, groups, level.times / times[groups], members, unsigned(out), exits, places)
    merged = Csr(out.indptr, out.indices[: out.indptr[-1]], out.data[: out.indptr[-1]])
    return groups, Level(merged, np.arange(count + 1) < count, exits, times)


@kernel
def _push(matrix: Unsigned, inside: Mask, exits: Vector, mass: Vector, visits: Vector, sweeps: int) -> None:
    """A tenth stays, for the sweep may be periodic."""
    (indptr, indices, data), size = matrix, len(mass)
    for _ in range(sweeps):
        for turn in range(2 * size):
            state = u64(turn if turn < size else 2 * size - 1 - turn)
            moved = 0.9 * mass[state] * inside[state]
            visits[state] = moved + (visits[state] if turn >= size else 0.0)
            if moved:
                mass[state] -= moved
                moved /= exits[state]
                for k in range(indptr[state], indptr[state + u64(1)]):
                    mass[indices[k]] += moved * data[k]


@kernel
def _pair(matrix: Unsigned, exits: Vector, groups: Integers, is_late: Integers) -> int:
    """A state with no free partner joins its fastest successor, unless that did the same: tails would grow."""
    (indptr, indices, data), count = matrix, 0
    for state in range(len(groups)):
        if groups[state] != _FREE:
            continue
        fastest, free, fastest_rate, free_rate, leaving = -1, -1, 0.0, 0.0, 0.0
        for k in range(indptr[state], indptr[state + 1]):
            target, rate = i64(indices[k]), data[k]
            if groups[target] == _OUTSIDE:
                leaving += rate
            elif rate > fastest_rate:
                fastest, fastest_rate = target, rate
            if groups[target] == _FREE and rate > free_rate:
                free, free_rate = target, rate
        if fastest < 0 or leaving > _LEAVING * exits[state]:
            groups[state] = _OUTSIDE
        elif free >= 0 and free_rate >= _STRONG * fastest_rate:
            groups[state] = groups[free] = count
            count += 1
        elif is_late[fastest]:
            groups[state] = count
            count += 1
        else:
            groups[state], is_late[state] = groups[fastest], True
    return count


@kernel
def _merge(
    matrix: Unsigned, groups: Integers, shares: Vector, members: Integers, out: Unsigned, exits: Vector,
    places: Integers,
) -> None:  # fmt: skip
    """`members` lists the states by aggregate. `places` tells where the row under way has each column."""
    (indptr, indices, data), end = matrix, 0
    for state in members:
        group = groups[state]
        if group == len(exits) - 1:
            break
        for k in range(indptr[state], indptr[state + 1]):
            target, rate = groups[indices[k]], shares[state] * data[k]
            if target != group:
                if places[target] < i64(out.indptr[group]):
                    places[target], out.indices[end], out.data[end] = end, target, 0.0
                    end += 1
                out.data[places[target]] += rate
                exits[group] += rate
        out.indptr[group + 1] = end
    out.indptr[len(exits)] = end


@kernel
def _cycle(cycle: Cycle, x: Vector, rhs: Vector, left: Integers) -> None:
    """Sweep forward on the way down, and backward on the way up. `left` counts each level's visits."""
    (indptr, indices, data), gains, parents, shares, starts, visits, surplus = cycle
    level, descends, one = 0, True, u64(1)
    while level >= 0:
        first, last = u64(starts[level]), u64(starts[level + 1])
        is_coarsest = level == len(visits) - 1
        for state in range(first, first if descends or is_coarsest else last):
            x[state] += _BOOST * x[parents[state]] * (shares[state] if len(surplus) else 1.0)
        for turn in range(last - first):
            state = first + turn if descends else last - one - turn
            total = rhs[state]
            for k in range(indptr[state], indptr[state + one]):
                total += data[k] * x[indices[k]]
            x[state] = total * gains[state]
        if not descends:
            left[level] -= 1
            descends = left[level] > 0
            level -= not descends
        elif is_coarsest:
            descends = False
        else:
            for state in range(last, u64(starts[level + 2])):
                x[state] = rhs[state] = 0.0
            for state in range(first, last):
                total = rhs[state]
                for k in range(indptr[state], indptr[state + one]):
                    total += data[k] * (x[indices[k]] - x[state])
                rhs[parents[state]] += total + surplus[state] * x[state] if len(surplus) else shares[state] * total
            level += 1
            left[level] = visits[level]
