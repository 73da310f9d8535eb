"""What is known of the beliefs that are not expanded."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.space import Vector
from mc_beliefs._exploration import Beliefs, Exploration
from mc_native.jit import Integers, kernel
from mc_native.threads import evenly, in_parallel

_NEIGHBOURS, _ANCESTORS = 6, 6  # that are tried, on each side and before: a rule of thumb
_MOST_SHARE = 1 - 1e-5  # nearer to 1, a cycle through it would be too slow to solve
_GOLDEN = 0.6180339887498949


class Split(NamedTuple):
    """Each belief of the frontier holds these `shares` of two expanded ones, and holds the most of the `nearest`."""

    others: Integers
    shares: Vector
    nearest: Integers


def split(found: Exploration, frontier: NDArray[Any], error: float) -> Split:
    """Candidates are its ancestors, and its neighbours along one direction that is in general position."""
    beliefs, size, count = found.beliefs, len(found.looks), len(frontier)
    keys = np.zeros(found.count)
    _means(beliefs, found.looks + 0.99 * (np.arange(size) * _GOLDEN % 1), keys)
    expanded = found.rows.order[: found.expanded]
    ranked = expanded[np.argsort(keys[expanded])]
    places = np.searchsorted(keys[ranked], keys[frontier])
    out = Split(np.zeros((count, 2), np.int32), np.zeros((count, 2)), np.zeros(count, np.int32))
    given = beliefs, keys, ranked, frontier, places, min(1 - 4 * error, _MOST_SHARE)
    in_parallel(lambda first, last: _split(*given, np.zeros(size), np.zeros(size), out, first, last), evenly(count))
    return out


def remainders(found: Exploration, frontier: NDArray[Any], parts: Split | None, values: Vector, error: float) -> Vector:
    """Return the sum of `values` under what the parts leave of each belief, rounded to the side of `error`."""
    out, count = np.empty(len(frontier)), len(frontier)
    parts = parts or Split(np.zeros((count, 2), np.int32), np.zeros((count, 2)), np.zeros(0, np.int32))
    _remainders(found.beliefs, frontier, parts, values, error, np.zeros(len(values)), out)
    return out


@kernel
def _means(beliefs: Beliefs, values: Vector, out: Vector) -> None:
    for belief in range(len(out)):
        for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
            out[belief] += beliefs.chances[k] * values[beliefs.states[k]]


@kernel
def _add(beliefs: Beliefs, belief: int, factor: float, dense: Vector) -> None:
    """A factor of 0 clears."""
    for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
        dense[beliefs.states[k]] = dense[beliefs.states[k]] + factor * beliefs.chances[k] if factor else 0.0


@kernel
def _share(beliefs: Beliefs, other: int, own: Vector, enough: float) -> float:
    """Return how much of another belief one holds; or any less than `enough`, if it is."""
    share = 1.0
    for k in range(beliefs.ends[other], beliefs.ends[other + 1]):
        if own[beliefs.states[k]] < share * beliefs.chances[k]:
            share = own[beliefs.states[k]] / beliefs.chances[k]
            if share <= enough:
                break
    return share


@kernel
def _split(
    beliefs: Beliefs, keys: Vector, ranked: Integers, frontier: Integers, places: Integers, most: float, own: Vector,
    mixed: Vector, out: Split, first: int, last: int,
) -> None:  # fmt: skip
    others, shares, nearest = out
    for number in range(first, last):
        belief = ancestor = frontier[number]
        _add(beliefs, belief, 1.0, own)
        for turn in range(_ANCESTORS + 2 * _NEIGHBOURS):
            ancestor = beliefs.parents[ancestor] if turn < _ANCESTORS else ancestor
            place = min(max(places[number] + turn - _ANCESTORS - _NEIGHBOURS, 0), len(ranked) - 1)
            other = ancestor if turn < _ANCESTORS else ranked[place]
            side = int(keys[other] > keys[belief])
            share = _share(beliefs, other, own, shares[number, side])
            if share > shares[number, side]:
                others[number, side], shares[number, side] = other, share
        low, high, better = others[number, 0], others[number, 1], int(shares[number, 1] > shares[number, 0])
        nearest[number], blend, joint = others[number, better], 0.0, 0.0
        if low and high:
            blend, joint = (keys[belief] - keys[low]) / (keys[high] - keys[low]), 1.0
            _add(beliefs, low, 1 - blend, mixed)
            if blend:
                _add(beliefs, high, blend, mixed)
            for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
                if beliefs.chances[k] < joint * mixed[beliefs.states[k]]:
                    joint = beliefs.chances[k] / mixed[beliefs.states[k]]
            _add(beliefs, belief, 0.0, mixed)
        if joint > shares[number, better]:
            shares[number, 0], shares[number, 1] = most * joint * (1 - blend), most * joint * blend
        else:
            shares[number, better], shares[number, 1 - better] = most * shares[number, better], 0.0
        _add(beliefs, belief, 0.0, own)


@kernel
def _remainders(
    beliefs: Beliefs, frontier: Integers, parts: Split, values: Vector, error: float, taken: Vector, out: Vector
) -> None:
    for number in range(len(frontier)):
        belief, total, least, most = frontier[number], 0.0, np.inf, 0.0
        for side in range(2):
            if parts.shares[number, side]:
                _add(beliefs, parts.others[number, side], parts.shares[number, side], taken)
        for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
            state = beliefs.states[k]
            total += max(beliefs.chances[k] * (1 + error) - taken[state], 0.0) * min(values[state], 1e300)
            least, most, taken[state] = min(least, values[state]), max(most, values[state]), 0.0
        left = 1 - parts.shares[number, 0] - parts.shares[number, 1]
        out[number] = np.inf if most == np.inf else min(max(total, least * left), most * left)
