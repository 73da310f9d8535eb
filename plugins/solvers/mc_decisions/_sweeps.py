"""Gauss-Seidel sweeps whose stopping rule is a proof.

Let T be the equations' operator: monotone, with T(a·x) ≤ a·T(x) for a ≥ 1. For an upper bound, sweep with (1 + δ)·T.
If no value rose by more than a factor 1 + δ in a sweep, then every value that it read was at least the final one
over 1 + δ, so T(x) ≤ x, and x is above the solution (Park's induction, as in Hartmanns and Kaminski 2020). The lower
bound mirrors that. The proof asks nothing of how x was found, so sweeps may be extrapolated freely.

An upper bound gains TINY in each row, and a lower bound under it is 0: that covers underflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mc.space import Mask, Vector
from mc_native.jit import Integers, kernel
from mc_numerics.ellpack import TINY

DONE, PAUSED, SLOW = range(3)
#: The entries of `memo`, which lets `settle` go on where it stopped.
BLOCK, SWEEPS, _WAIT, _PENALTY, _BEFORE, TOTAL = range(6)
#: How many steps one extrapolation combines.
DEPTH = 8
_STRIDE = 2  # the fewest sweeps between the iterates that are extrapolated: a rule of thumb
_MISFIT = 0.1  # of the last step's squared norm; by trial, a leap that fits worse disturbs more than it gains
# Rules of thumb for a first guess: the share of rows that must earn, and the sweeps that it may cost.
_EARNING, _GUESSING = 0.25, 4
_RISE, _STEADY = 0.03, 0.8  # by trial: the mean rise in a round, and its last step over its first
_LEAST_SHARE = 1e-9  # of a row's probability, that is no mere rounding
_LANES = 64  # partial sums: a multiple of every width of vector
_FARTHEST = 1e6  # caps a relative move from 0, so that it fits single precision
_WORK_PER_CALL = 30_000_000  # entries between looks at Ctrl-C; it also caps the stride
IMPORTING = 1e8  # about what importing scipy takes, in entries
_USUAL_POLICIES = 10  # before the optimal one: a rule of thumb


class Equations(NamedTuple):
    """What the kernels read of a `System`."""

    starts: Integers
    indptr: Integers
    indices: Integers
    data: Vector
    constants: Vector
    blocks: Integers
    cyclic: Mask
    maximum: bool
    cap: float


@kernel
def sweep(
    equations: Equations, x: Vector, first: int, last: int, scale: float, factor: float, tolerance: float
) -> bool:
    """Replace x by factor · T(x), with the constants times `scale`; say whether all moved less than `tolerance`."""
    starts, indptr, indices, data, constants, _, _, maximum, cap = equations
    one, is_still = np.uint64(1), True
    row = np.uint64(starts[first])
    k = np.uint64(indptr[row])
    for node in range(np.uint64(first), np.uint64(last)):
        best, stop = 0.0 if maximum else np.inf, np.uint64(starts[node + one])
        while row < stop:
            value = scale * constants[row]
            row += one
            end = np.uint64(indptr[row])
            while k < end:
                value += data[k] * x[indices[k]]
                k += one
            best = max(best, value) if maximum else min(best, value)
        best = min(best * factor + TINY, cap) if factor > 1 else min(best * factor, 1e300) if best > TINY else 0.0
        is_still &= (best == x[node]) | (abs(best - x[node]) <= tolerance * min(best, x[node]))
        x[node] = best
    return is_still


@kernel
def _guess(equations: Equations, x: Vector, first: int, last: int) -> None:
    """Give the nodes that are still 0 a first value, as if each successor that has none were the node itself.

    From 0, a sweep adds only the reward of a short cycle, however far the goal is. Where few rows earn, values may be
    tiny and this guess far too high, so none is made.
    """
    starts, indptr, indices, data, constants, _, _, maximum, cap = equations
    earning, left, work = 0, last - first, 0.0
    for row in range(starts[first], starts[last]):
        earning += constants[row] > 0
    while earning >= _EARNING * (starts[last] - starts[first]) and left and work < _GUESSING:
        work, left = work + max(left / (last - first), 0.1), 0  # even skipping a node takes time
        for node in range(first, last):
            best = -1.0
            for row in range(starts[node], starts[node + (x[node] == 0)]):
                value, share = constants[row], 1.0
                for k in range(indptr[row], indptr[row + 1]):
                    value += data[k] * x[indices[k]]
                    share -= data[k] * (indices[k] >= first and x[indices[k]] == 0)
                if share > _LEAST_SHARE and value > 0 and (best < 0 or (value / share > best) == maximum):
                    best = value / share
            x[node] = max(x[node], min(best, cap, 1e300))
            left += x[node] == 0


def workspace() -> Vector:
    """Return the `gram` that `extrapolate` needs: its matrix, its weights, a piece of each column, and partial sums."""
    return np.empty(((DEPTH + 1) ** 2, _LANES))


@kernel
def _depth(gram: Vector) -> int:
    """Return DEPTH. Given the constant itself, LLVM unrolls nested loops, and takes seconds to compile them."""
    return int(np.sqrt(len(gram))) - 1


@kernel
def _gram_matrix(history: Vector, size: int, gram: Vector) -> None:
    """Each product is summed in many lanes, which vectorises."""
    depth = _depth(gram)
    columns, sums, lanes = gram[depth + 1 :], gram[2 * depth + 1 :], np.uint64(min(size, _LANES))
    for pair in range(depth * depth):
        for k in range(lanes):
            sums[pair, k] = 0.0
    for start in range(0, size, _LANES):
        top, count = np.uint64(start), np.uint64(min(size - start, _LANES))
        for k in range(count):
            columns[0, k] = history[0, top + k]
        for i in range(depth - 1):
            for k in range(count):
                columns[i + 1, k] = np.float64(history[i + 1, top + k]) - np.float64(history[i, top + k])
                columns[i, k] -= columns[i + 1, k]
        for i in range(depth):
            for j in range(i + 1):
                for k in range(count):
                    sums[i * depth + j, k] += columns[i, k] * columns[j, k]
    for i in range(depth):
        for j in range(i + 1):
            total = 0.0
            for k in range(lanes):
                total += sums[i * depth + j, k]
            gram[i, j] = total


@kernel
def extrapolate(history: Vector, size: int, gram: Vector) -> float:
    """Combine iterates by reduced rank extrapolation (Eddy 1979). Row i says how far they had moved after step i + 1.

    Write to row DEPTH how much further to leap, and return the squared norm of the last step. That is negated, and
    there is no leap, if little would be gained.
    """
    # The last step is fitted by the differences between steps. The steps themselves are all but parallel.
    weights, last = gram[DEPTH], DEPTH - 1
    _gram_matrix(history, size, gram)
    latest = gram[last, last]
    for i in range(_depth(gram)):  # Cholesky; what is left of the last pivot is the misfit
        noise = gram[i, i] * (1e-14 + 1e-16 * size)
        gram[i, i] += noise
        for j in range(i + 1):
            for k in range(j):
                gram[i, j] -= gram[i, k] * gram[j, k]
            gram[i, j] = gram[i, j] / gram[j, j] if j < i else np.sqrt(max(gram[i, i], noise, 1e-300))
    if not gram[last, last] ** 2 < _MISFIT * latest < np.inf:
        return -latest
    for i in range(last - 1, -1, -1):
        weights[i] = gram[last, i]
        for j in range(i + 1, last):
            weights[i] -= gram[j, i] * weights[j]
        weights[i] /= gram[i, i]
    for node in range(np.uint64(size)):
        leap = 0.0
        for i in range(last):
            leap += weights[i] * (np.float64(history[i + 1, node]) - np.float64(history[i, node]))
        history[DEPTH, node] = leap
    return latest


@kernel
def _rises_steadily(history: Vector, size: int) -> bool:
    """A least reward does so while idling looks cheaper than the goal. No extrapolation sees where that ends."""
    first = whole = last = 0.0
    for node in range(np.uint64(size)):
        first, whole = first + history[0, node], whole + history[DEPTH - 1, node]
        last += history[DEPTH - 1, node] - history[DEPTH - 2, node]
    return whole > _RISE * size and last > _STEADY * first


@kernel
def factorising(size: int, width: float, times: int) -> float:
    """Guess the work of so many sparse LUs, in entries. It is less on a grid whose `width` is small."""
    return min(times * (min(500 + 10 * width, 3000.0) * size + 2 * width * width * width), 0.5 * size * size)


@kernel
def allowed_sweeps(patience: float, width: float, size: int, entries: int) -> float:
    return min(patience, IMPORTING / entries) + factorising(size, width, _USUAL_POLICIES) / entries


@kernel
def settle(
    equations: Equations, chosen: Integers, x: Vector, rounding: float, margin: float, patience: float, width: float,
    base: Vector, history: Vector, gram: Vector, memo: Vector,
) -> int:  # fmt: skip
    """Bound the `chosen` blocks in turn: from above if `rounding` and `margin` (δ) are positive, else from below.

    A block is SLOW after `patience` sweeps, and the work that a factorisation would take; with no patience, at once.
    """
    starts, indptr, _, _, _, blocks, cyclic, maximum, cap = equations
    work, tolerance = 0, 0.9 * abs(margin)
    while memo[BLOCK] < len(chosen):
        block = chosen[int(memo[BLOCK])]
        first, last = blocks[block], blocks[block + 1]
        size, entries = last - first, np.int64(indptr[starts[last]]) - np.int64(indptr[starts[first]]) + last - first
        factor, is_done = 1 + rounding + margin * cyclic[block], False
        if cyclic[block] and memo[SWEEPS] >= (allowed_sweeps(patience, width, size, entries) if patience else 0):
            return SLOW
        if cyclic[block] and memo[SWEEPS] == 0:
            _guess(equations, x, first, last)
        own, nodes = x[first:last], np.uint64(size)  # unsigned indices let the loops vectorise
        for node in range(nodes if cyclic[block] else np.uint64(0)):
            base[node] = own[node]
        # Longer steps tell slow modes from rounding errors.
        stride = max(_STRIDE, min(int(memo[SWEEPS]) // (5 * DEPTH), 4 * _WORK_PER_CALL // entries))
        for turn in range(DEPTH * stride):
            is_still = sweep(equations, x, first, last, 1.0, factor, tolerance)
            work += entries
            memo[SWEEPS] += 1
            if is_done := is_still or not cyclic[block]:
                break
            if turn % stride == stride - 1:  # moves are relative, so that tiny values count as much as others
                moves = history[turn // stride]
                for node in range(nodes):
                    moves[node] = min((own[node] - base[node]) / (base[node] + TINY), _FARTHEST)
        if is_done:
            memo[TOTAL] = max(memo[TOTAL], memo[SWEEPS])
            memo[BLOCK] += 1
            memo[SWEEPS] = memo[_WAIT] = memo[_PENALTY] = memo[_BEFORE] = 0
        elif memo[_WAIT] > 0:
            memo[_WAIT] -= 1
        else:
            latest = extrapolate(history, size, gram)
            if memo[_BEFORE] > 0 and not abs(latest) < memo[_BEFORE]:  # the last one did harm: go back, and hold off
                for node in range(nodes):
                    own[node] = base[node] * history[DEPTH + 1, node]
                memo[_WAIT], memo[_PENALTY], memo[_BEFORE] = memo[_PENALTY], 1.5 * memo[_PENALTY] + 1, 0
            elif latest < 0 and not maximum and cap == np.inf and _rises_steadily(history, size):
                memo[_BEFORE] = 0
                for node in range(nodes):
                    own[node] = min(2 * own[node], 1e300)
            else:
                memo[_PENALTY] *= 0.5 if memo[_BEFORE] > 0 else 1.0
                memo[_BEFORE] = latest
                for node in range(nodes if latest > 0 else np.uint64(0)):
                    old = own[node]
                    own[node] = new = min(max(old + history[DEPTH, node] * base[node], old / 16), cap)
                    history[DEPTH + 1, node] = old / new if new else 1.0
        if work > _WORK_PER_CALL:
            return PAUSED
    return DONE
