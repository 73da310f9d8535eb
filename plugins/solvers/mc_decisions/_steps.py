"""A bounded number of steps, by backward induction. Exact values of 0 and 1 stay exact."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mc.progress import track
from mc.space import Mask, Vector
from mc_native.jit import WORK_PER_CALL, Integers, kernel
from mc_native.threads import Crew, barrier, in_parallel, split
from mc_numerics import ellpack
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.ellpack import ALMOST_ONE, TINY, Ellpack, Rule, apply

_WORDS_PER_THREAD = 40_000  # some ten microseconds, well above what a barrier takes


def iterate(
    graph: ChoiceGraph, maximum: bool, x: Vector, moving: Mask, steps: float, rewards: Vector | None = None,
    chosen: Any = None,
) -> Vector:  # fmt: skip
    """Apply x ← opt(rewards + P x) to the `moving` states, so many times or until nothing changes.

    `chosen` receives the choices of the last application, which is the first step of a path.
    """
    matrix, x, y = graph.choices, x.astype(float), x.astype(float)
    is_long = chosen is None and ellpack.pays(len(matrix.data), steps) and np.isfinite(x).all()
    if is_long and (packed := ellpack.pack(graph.starts, matrix, rewards, moving.astype(np.int8) - 1)):
        return _in_lanes(packed[0], Rule(bool(maximum), True, 1.0, 1.0, 0.0), x, y, int(steps))
    arrays = graph.starts, matrix.indptr, matrix.indices.view(np.uint32), matrix.data, np.ascontiguousarray(moving)
    more = np.empty(0) if rewards is None else rewards, np.empty(0, np.int32) if chosen is None else chosen, maximum
    ranges, done = split(matrix.indptr[graph.starts]), 0
    with track("stepping", steps) as report:
        while done < steps:
            # One thread takes an odd number of steps at once, so that the result is always in y.
            turns = 1 if ranges[1:] else (min(WORK_PER_CALL // len(matrix.data), int(steps) - done - 1) & ~1) + 1
            changed = in_parallel(lambda a, b: _steps(*arrays, *more, x, y, a, b, turns), ranges)  # noqa: B023
            x, y, done = y, x, done + turns
            if not any(changed):
                break
            report(done)
    return x


def _in_lanes(layout: Ellpack, rule: Rule, x: Vector, y: Vector, steps: int) -> Vector:
    crew, ranges, done = Crew(), split(layout.starts, _WORDS_PER_THREAD), 0
    with track("stepping", steps) as report:
        while done < steps:
            turns = min(2 * WORK_PER_CALL // (len(layout.code) + 1) + 1, steps - done)
            crew.share(lambda a, b, gate: _lane_steps(a, b, gate, layout, rule, x, y, turns), ranges)  # noqa: B023
            x, y = (y, x) if turns % 2 else (x, y)
            if np.array_equal(x, y):
                break
            report(done := done + turns)
    return x


def enclosure(x: Vector, sizes: Vector, steps: float, rounding: float) -> tuple[Vector, Vector]:
    """Allow for the rounding of so many steps. `sizes` bounds the sum of the magnitudes of each value's terms."""
    error = np.where(sizes > 0, sizes * math.expm1(min(2 * steps * rounding, 700)) + TINY * steps, 0.0)
    return x - error, x + error


@kernel
def _steps(
    starts: Integers, indptr: Integers, indices: Integers, data: Vector, moving: Mask, rewards: Vector,
    chosen: Integers, maximum: bool, x: Vector, y: Vector, first: int, last: int, turns: int,
) -> bool:  # fmt: skip
    one, changed = np.uint64(1), False
    for _ in range(turns):
        changed = False
        for state in range(np.uint64(first), np.uint64(last)):
            if not moving[state]:
                continue
            best = -np.inf if maximum else np.inf
            for choice in range(np.uint64(starts[state]), np.uint64(starts[state + one])):
                value, least, most = 0.0, np.inf, -np.inf
                for k in range(np.uint64(indptr[choice]), np.uint64(indptr[choice + one])):
                    other = x[indices[k]]
                    value += data[k] * other
                    least, most = min(least, other), max(most, other)
                value = min(max(value, least), most)
                if least >= 0 and most > 0:
                    value = max(value, TINY)
                if value == 1 and least < 1:
                    value = ALMOST_ONE
                if len(rewards):
                    value += rewards[choice]
                if value > best if maximum else value < best:
                    best = value
                    if len(chosen):
                        chosen[state] = choice
            changed |= best != x[state]
            y[state] = best
        x, y = y, x
    return changed


@kernel
def _lane_steps(
    first: int, last: int, gate: Integers, layout: Ellpack, rule: Rule, x: Vector, y: Vector, turns: int
) -> None:
    for turn in range(turns):
        apply(layout, first, last, rule, x, y)
        x, y = y, x
        barrier(gate, turn + 1)
