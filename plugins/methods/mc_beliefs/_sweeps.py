"""Sweeps over an MDP of beliefs that may stop at any time: from a bound, each gives a bound.

An MDP whose frontier leads back into it is often all but closed, so that solving it would take far too long.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.progress import track
from mc.space import Mask, Vector
from mc_beliefs._exploration import ROOT
from mc_beliefs._problem import Plain
from mc_native.jit import WORK_PER_CALL, Integers, kernel
from mc_numerics.ellpack import TINY

_MOST_SWEEPS, _MOST_WORK = 3000, 4e8  # limits on time; the second counts entries
_SECOND_BEST = 0.05  # the weight of the actions that are not the most hopeful, but may yet be the best: a rule of thumb
_COUNTING_SWEEPS, _FADING, _TIE = 12, 0.99, 1e-7  # in counting visits, which need be only rough, and finite


def _arrays(process: Plain) -> tuple[Integers, Integers, Integers, Vector, Vector]:
    matrix = process.choices
    rewards = np.zeros(process.graph.count) if process.rewards is None else process.rewards
    return process.starts, matrix.indptr, matrix.indices.view(np.uint32), matrix.data, rewards


def improve(
    process: Plain, maximum: bool, x: Vector, error: float, tolerance: float, fixed: Mask, chosen: NDArray[Any]
) -> None:
    """Move bounds from above down, if the relative `error` is positive; and else bounds from below up.

    `chosen` receives the choice that last moved each state.
    """
    entries, arrays = len(process.choices.data), _arrays(process)
    turns = max(min(WORK_PER_CALL // entries, 50), 1)
    with track("sweeping beliefs") as report:
        for done in range(0, max(min(_MOST_SWEEPS, int(_MOST_WORK / entries)), 20), turns):
            if _sweep(*arrays, maximum, x, error, tolerance, fixed, chosen, turns):
                break
            report(done)


def visits_of(process: Plain, sign: int, hoped: Vector, sure: Vector) -> Vector:
    """Return about how often each belief is seen. The values are those of a maximum: a minimum's are negated."""
    starts, indptr, indices, data, rewards = _arrays(process)
    visits = np.zeros(process.size)
    _count_visits(
        starts, indptr, indices, data, sign * rewards, hoped, sure, np.zeros(len(rewards)), visits.copy(), visits
    )
    return visits


@kernel
def _sweep(
    starts: Integers, indptr: Integers, indices: Integers, data: Vector, rewards: Vector, maximum: bool, x: Vector,
    error: float, tolerance: float, fixed: Mask, chosen: Integers, turns: int,
) -> bool:  # fmt: skip
    """Say whether a sweep has moved no value by more than the relative tolerance."""
    one, size = np.uint64(1), np.uint64(len(x))
    for _ in range(turns):
        is_still = True
        for place in range(size):
            state = size - one - place
            if fixed[state]:
                continue
            best, taken = -np.inf if maximum else np.inf, np.uint64(starts[state])
            for row in range(np.uint64(starts[state]), np.uint64(starts[state + one])):
                value = rewards[row]
                for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + one])):
                    value += data[k] * x[indices[k]]
                if value > best if maximum else value < best:
                    best, taken = value, np.uint64(row)
            best = best * (1 + error) + TINY if error > 0 else best * (1 + error) if best > TINY else 0.0
            if best < x[state] if error > 0 else best > x[state]:
                is_still &= abs(best - x[state]) <= tolerance * min(best, x[state])
                x[state], chosen[state] = best, taken
        if is_still:
            return True
    return False


@kernel
def _count_visits(
    starts: Integers, indptr: Integers, targets: Integers, data: Vector, rewards: Vector, hoped: Vector, sure: Vector,
    shares: Vector, arriving: Vector, visits: Vector,
) -> None:  # fmt: skip
    """Follow the hopeful scheduler, and now and then another action that may yet beat what is sure."""
    for state in range(ROOT, len(visits)):
        best, others, top = 0, 0, -np.inf
        for row in range(starts[state], starts[state + 1]):
            value = rewards[row]
            for k in range(indptr[row], indptr[row + 1]):
                value += data[k] * hoped[targets[k]]
            shares[row], top = value, max(top, value)
        for row in range(starts[state], starts[state + 1]):
            is_best = shares[row] >= top - _TIE * abs(top)
            shares[row] = 1.0 if is_best else -1.0 * (shares[row] > sure[state])
            best, others = best + is_best, others + (shares[row] < 0)
        for row in range(starts[state], starts[state + 1]):
            own = (
                (1 - _SECOND_BEST * (others > 0)) / max(best, 1) if shares[row] > 0 else -_SECOND_BEST / max(others, 1)
            )
            shares[row] *= _FADING * own
    arriving[ROOT] = 1.0
    for _ in range(_COUNTING_SWEEPS):
        for state in range(ROOT, len(visits)):
            flow, arriving[state] = arriving[state], 0.0
            visits[state] += flow
            for row in range(starts[state], starts[state + 1] if flow > 1e-290 else 0):
                for k in range(indptr[row], indptr[row + 1]):
                    arriving[targets[k]] += flow * shares[row] * data[k]
    for state in range(len(visits)):
        visits[state] += arriving[state]
