"""What is known of the beliefs that are not expanded."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.space import Vector
from mc_beliefs._exploration import ROOT, Beliefs, Exploration
from mc_native.jit import Integers, kernel
from mc_native.threads import cores, evenly, in_parallel

_PARTS, _AXES = 10, 6  # the candidates for one belief, and the dimensions in which they are sought: rules of thumb
_ANCESTORS = 8  # steps back, in search of one with the same observation
_GRID = 2.0**-52  # shares are multiples of this, so that their sums are exact
_SMALL = 1e-9  # an entry of a tableau below this counts as 0


class Split(NamedTuple):
    """Each belief of the frontier holds these `shares` of some expanded ones, and holds the most of the `nearest`."""

    others: Integers
    shares: Vector
    nearest: Integers
    #: How poor a stand-in they are, from 0 to 1: what they leave, and their squared distances.
    doubts: Vector
    #: For each entry of a belief: the share that then goes to the corner of its state.
    corners: Vector


def whole(others: Integers, shares: Vector) -> Split:
    """Return parts that have nothing to do with corners."""
    return Split(others, shares, others[:, 0] if others.shape[1] else np.zeros(0, np.int32), np.ones(0), np.zeros(0))


def split(found: Exploration, frontier: NDArray[Any], most: float) -> Split:
    """Split up to `most` of each, among an ancestor, neighbours by Hellinger's distance, and corners."""
    count, beliefs, size = len(frontier), found.beliefs, len(found.looks)
    parts, corners = (
        (np.zeros((count, _PARTS), np.int32), np.zeros((count, _PARTS))),
        np.zeros(beliefs.ends[found.count]),
    )
    out = Split(*parts, np.zeros(count, np.int32), np.ones(count), corners)
    from scipy.spatial import KDTree

    order = np.argsort(found.looks, kind="stable")
    ranks = np.empty(size, np.int64)
    ranks[order] = np.arange(size) - np.searchsorted(found.looks[order], found.looks[order])
    widest = int(ranks[found.looks >= ROOT].max()) + 1
    axes = np.eye(widest) if widest <= _AXES else np.random.default_rng(0).normal(size=(widest, _AXES)) / _AXES**0.5
    points, expanded = np.zeros((found.count, axes.shape[1] + 1)), found.rows.order[: found.expanded]
    _embed(beliefs, found.looks, ranks, axes, points)
    tree = KDTree(points[expanded], balanced_tree=False)
    near = tree.query(points[frontier], _PARTS - 1, eps=1, distance_upper_bound=10, workers=cores())[1]
    out.others[:, 1:] = np.append(expanded, 0)[near]
    support = int(np.diff(beliefs.ends[: found.count + 1]).max())

    def work(first: int, last: int) -> None:
        buffers = np.zeros(size, np.int64), np.zeros((support + 1, _PARTS + 1)), np.zeros(support + _PARTS, np.int64)
        _split(beliefs, found.looks, points, frontier, most, *buffers, out, first, last)

    in_parallel(work, evenly(count))
    return out


def remainders(found: Exploration, frontier: NDArray[Any], parts: Split | None, values: Vector, error: float) -> Vector:
    """Return the sum of `values` under what the parts leave of each belief, rounded to the side of `error`."""
    out, count = np.empty(len(frontier)), len(frontier)
    parts = parts or whole(np.zeros((count, 0), np.int32), np.zeros((count, 0)))
    _remainders(found.beliefs, frontier, parts, values, error, np.zeros(len(values)), out)
    return out


@kernel
def _embed(beliefs: Beliefs, looks: Integers, ranks: Integers, axes: Vector, points: Vector) -> None:
    for belief in range(ROOT, len(points)):
        points[belief, axes.shape[1]] = 20.0 * looks[beliefs.states[beliefs.ends[belief]]]  # out of each other's reach
        for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
            for axis in range(axes.shape[1]):
                points[belief, axis] += np.sqrt(beliefs.chances[k]) * axes[ranks[beliefs.states[k]], axis]


@kernel
def _fill(beliefs: Beliefs, belief: int, others: Integers, lines: Integers, table: Vector) -> None:
    """Write how much of each state of a belief each other one would take. `lines` has their rows, counted from 1."""
    size = beliefs.ends[belief + 1] - beliefs.ends[belief]
    for part in range(_PARTS + 1):
        for line in range(size + 1):
            table[line, part] = 1.0 if part == _PARTS and line else 0.0
    for part in range(_PARTS):
        fits = others[part] > 0
        for k in range(beliefs.ends[others[part]], beliefs.ends[others[part] + 1]):
            line = lines[beliefs.states[k]]
            fits &= line > 0
            if fits:
                table[line, part] = beliefs.chances[k] / beliefs.chances[beliefs.ends[belief] + line - 1]
        table[0, part] = -1.0 if fits else 0.0


@kernel
def _pack(table: Vector, size: int, names: Integers, shares: Vector) -> None:
    """Make the sum of the shares as large as the rows allow, by the simplex method on a condensed tableau."""
    for place in range(_PARTS + size):
        names[place] = place
    for _ in range(2 * _PARTS):
        column, row, least = 0, 0, np.inf
        for part in range(_PARTS):
            column = part if table[0, part] < table[0, column] - _SMALL else column
        for line in range(1, size + 1 if table[0, column] < -_SMALL else 1):
            if table[line, column] > _SMALL and table[line, _PARTS] < least * table[line, column]:
                row, least = line, table[line, _PARTS] / table[line, column]
        if not row:
            break
        inverse, table[row, column] = 1 / table[row, column], 1.0
        for part in range(_PARTS + 1):
            table[row, part] *= inverse
        for line in range(size + 1):
            if line != row:
                factor, table[line, column] = table[line, column], 0.0
                for part in range(_PARTS + 1):
                    table[line, part] -= factor * table[row, part]
        names[column], names[_PARTS + row - 1] = names[_PARTS + row - 1], names[column]
    for line in range(1, size + 1):
        if names[_PARTS + line - 1] < _PARTS and table[line, _PARTS] > _SMALL:
            shares[names[_PARTS + line - 1]] = table[line, _PARTS]


@kernel
def _split(
    beliefs: Beliefs, looks: Integers, points: Vector, frontier: Integers, most: float, lines: Integers,
    table: Vector, names: Integers, out: Split, first: int, last: int,
) -> None:  # fmt: skip
    """The simplex method proves nothing, so its shares are scaled until they surely fit."""
    for number in range(first, last):
        belief = ancestor = frontier[number]
        others, shares, start, stop = (
            out.others[number],
            out.shares[number],
            beliefs.ends[belief],
            beliefs.ends[belief + 1],
        )
        for _ in range(_ANCESTORS):
            ancestor = beliefs.parents[ancestor]
            if looks[beliefs.states[beliefs.ends[ancestor]]] == looks[beliefs.states[start]]:
                others[0] = ancestor
                break
        for k in range(start, stop):
            lines[beliefs.states[k]] = k - start + 1
        _fill(beliefs, belief, others, lines, table)
        _pack(table, stop - start, names, shares)
        _fill(beliefs, belief, others, lines, table)
        least, fullest = np.inf, 1.0
        for part in range(_PARTS):
            taken, shares[part] = 0.0, shares[part] * -table[0, part]
            for line in range(1, stop - start + 1):
                taken = max(taken, table[line, part])
            if table[0, part] and taken < least:
                least, out.nearest[number] = taken, others[part]
        for line in range(1, stop - start + 1):
            taken = 0.0
            for part in range(_PARTS):
                taken += shares[part] * table[line, part]
            fullest, lines[beliefs.states[start + line - 1]] = max(fullest, taken), 0
        for part in range(_PARTS):
            shares[part] = np.floor(shares[part] * most / fullest / _GRID) * _GRID
            closeness = 1.0
            for axis in range(points.shape[1] - 1):
                closeness -= (points[belief, axis] - points[others[part], axis]) ** 2 / 2
            out.doubts[number] -= shares[part] * max(closeness, 0.0)
        for k in range(start, stop if stop - start > 1 else start):
            left = most
            for part in range(_PARTS):
                left -= shares[part] * table[k - start + 1, part]
            out.corners[k] = np.floor(max(left, 0.0) * beliefs.chances[k] / _GRID) * _GRID


@kernel
def _remainders(
    beliefs: Beliefs, frontier: Integers, parts: Split, values: Vector, error: float, taken: Vector, out: Vector
) -> None:
    for number in range(len(frontier)):
        belief, total, least, most, left = frontier[number], 0.0, np.inf, 0.0, 1.0
        for part in range(parts.shares.shape[1]):
            share, other = parts.shares[number, part], parts.others[number, part]
            left -= share
            for k in range(beliefs.ends[other], beliefs.ends[other + 1] if share else 0):
                taken[beliefs.states[k]] += share * beliefs.chances[k]
        for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
            state, corner = beliefs.states[k], parts.corners[k] if len(parts.corners) else 0.0
            taken[state], left = taken[state] + corner, left - corner
            total += max(beliefs.chances[k] * (1 + error) - taken[state], 0.0) * min(values[state], 1e300)
            least, most, taken[state] = min(least, values[state]), max(most, values[state]), 0.0
        out[number] = np.inf if most == np.inf else min(max(total, least * left), most * left)
