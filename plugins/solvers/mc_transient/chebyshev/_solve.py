"""From stretch to stretch, each as long as its bound allows. Times are in units of 1 / Λ."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mc import Answer, Guarantee, NotApplicable, Task
from mc.progress import track
from mc.space import Vector
from mc_native.jit import WORK_PER_CALL
from mc_numerics.enclosure import UNIT
from mc_numerics.lanes import lane_stepper
from mc_numerics.sparse import SparseChain
from mc_numerics.transient import Transient, horizon, remembered, solve_transient, stored_ctmc
from mc_transient.chebyshev._series import errors, read, weights_at
from mc_transient.uniformisation import solving
from mc_transient.uniformisation.powers import USUAL, Powers
from mc_transient.uniformisation.series import MAX_STEPS, step_seconds

_SHORTEST, _FIRST, _LONGEST = 4.0, 256.0, 2.0**20  # stretches; the shortest needs no luck with the spectrum
# Rules of thumb, chosen with benchmarks/breadth.py.
_LEAST_TIME, _LEAST_SECONDS = 10_000, 1.0  # below these, uniformisation is as quick
_USUAL_PACE, _WORST_PACE = 0.25, 0.7  # steps for each of uniformisation's: what is predicted, and when it gives up
_GROWTH = 4  # how many times the rounding of a series whose terms do not grow a stretch may have
_SETTLED = 1e-8  # a change of shape over a stretch, below which uniformisation would prove a steady state


def predicted_seconds(task: Task) -> float:
    chain = stored_ctmc(task)
    if task.query.where is not None or not isinstance(chain, SparseChain):
        raise NotApplicable("it answers for the initial distribution only")
    time = horizon(task) * float(chain.exits.max())
    if not task.named and (time < _LEAST_TIME or time * step_seconds(chain.product_work) < _LEAST_SECONDS):
        raise NotApplicable("it would save too little")
    if time > MAX_STEPS:
        raise NotApplicable(f"the time bound spans more steps than the limit of {MAX_STEPS:,}")
    reached = task.analysis.cache.get(("chebyshev", solving.kept_series(replace(task, options=USUAL))), 0)
    return _USUAL_PACE * max(time - reached, 0) * step_seconds(chain.product_work)


def solve(task: Task) -> Answer:
    plain = replace(task, options=USUAL)

    def propagate(problem: Transient) -> Answer:
        if problem.where is not None:  # the later part of a window of time
            return solving.sum_series(problem, plain)
        key = problem.key and ("chebyshev", problem.key)
        march = remembered(task.analysis.cache, key, 60 * problem.chain.size, lambda: _March(problem))
        return march.answer(problem, task.named)

    answer = solve_transient(task, propagate)
    if (key := solving.kept_series(plain)) and task.query.precision.met(answer.lower, answer.upper):
        time = horizon(task) * float(task.analysis.chain.exits.max())
        task.analysis.cache["chebyshev", key] = max(time, task.analysis.cache.get(("chebyshev", key), 0))
    return answer


class _Stretch(NamedTuple):
    """Its notes serve any time within it, so a sweep over time costs only its longest point."""

    start: float
    notes: Vector
    #: Bounds the error of each entry of the vector, up to the stretch's end.
    error: float
    #: The integral up to its start, with a bound on its error.
    integral: tuple[float, float]


class _March:
    def __init__(self, problem: Transient) -> None:
        self._powers = powers = Powers(problem, {**USUAL, "factor": 1.0}, False)
        if not (stepper := lane_stepper(powers.stepper)):
            raise NotApplicable("the rows of the matrix are too uneven")
        self._stepper, self._vector = stepper, stepper.own(powers.stepper.vectors[0])
        self._stretches, self._end, self._integral = list[_Stretch](), 0.0, (0.0, 0.0)
        self._length, self._patience, self._waiting = _FIRST, 1, 0
        self._steps, self._settled_by = 0, math.inf

    def answer(self, problem: Transient, is_named: bool) -> Answer:
        powers, before = self._powers, self._steps
        time = max(problem.time * powers.rate, 1e-300)
        with track("summing Chebyshev series", time) as report:
            while self._end < time:
                if not is_named:
                    self._require_gain(time, problem.cumulative)
                self._go_on(time, lambda: report(self._end))
        value, error = self._at(time, problem.cumulative)
        unit = powers.unit / (powers.rate if problem.cumulative else 1)
        lower, upper = max(value - error, 0.0) * unit * (1 - 8 * UNIT), (value + error) * unit * (1 + 8 * UNIT)
        return Answer(lower, upper, Guarantee.BOUND, iterations=self._steps - before)

    def _require_gain(self, time: float, cumulative: bool) -> None:
        if self._steps > _WORST_PACE * (self._end + 4 * _FIRST):
            raise NotApplicable("the chain oscillates or drifts too much for long stretches")
        if 2 * self._settled_by < (time - self._end) * self._steps / max(self._end, 1):
            raise NotApplicable("the chain has settled, which uniformisation can prove")
        if 4 * self._end > time and (found := self._at(self._end, cumulative))[0] < 10 * found[1]:
            raise NotApplicable("the value is too small beside the greatest")

    def _at(self, time: float, cumulative: bool) -> tuple[float, float]:
        """Return the value and its error. A rounding of `time` counts as one more of each step."""
        place = bisect_left(self._stretches, time, key=attrgetter("start")) - 1
        start, notes, error, (before, slack) = self._stretches[place]
        value, rounding = read(time - start, notes, cumulative)
        if not cumulative:
            return value, error + rounding
        return before + value, slack + rounding + error * (time - start) + 4 * UNIT * (before + abs(value))

    def _go_on(self, time: float, tick: Callable[[], None]) -> None:
        """Try one stretch. After a failure, the next longer one waits twice as long as the last did.

        Lengths are powers of 2, so that their sums are exact.
        """
        length = min(self._length, max(2.0 ** math.ceil(math.log2(time - self._end)), _SHORTEST))
        if not (found := self._series(length, tick)):
            self._length, self._patience, self._waiting = length / 2, 2 * self._patience, self._patience
            return
        vector, notes, error = found
        error += self._stretches[-1].error if self._stretches else 0.0
        self._stretches.append(_Stretch(self._end, notes, error, self._integral))
        self._end += length
        self._integral = self._at(self._end, True)
        if (
            np.abs(vector * self._vector.max() - self._vector * vector.max()).max()
            <= _SETTLED * vector.max() * self._vector.max()
        ):
            self._settled_by = min(self._settled_by, self._end)
        self._vector, self._waiting = vector, max(self._waiting - 1, 0)
        self._length = self._length if self._waiting else min(max(2 * length, self._length), _LONGEST)

    def _series(self, length: float, tick: Callable[[], None]) -> tuple[Vector, Vector, float] | None:
        """Return the vector after a stretch, the notes and the error; or None if the terms grow too much."""
        stepper, weights, step_error = self._stepper, weights_at(length), self._powers.step_error + 8 * UNIT
        terms, total = np.zeros((2, len(self._vector))), weights.coefficients[0] * self._vector
        terms[0] = self._vector
        notes, sizes = np.array([stepper.probe.dot(self._vector)]), np.abs(self._vector).max(keepdims=True)
        usual = sum(errors(weights, np.full(len(weights.integrals), sizes[0]), step_error))
        least, most = int(np.argmax(weights.integrals * sizes[0] < usual)), len(weights.integrals) - 1
        while True:
            done = len(sizes) - 1
            count = max(min(least - done, 5 * WORK_PER_CALL // int(stepper.work)), 2 + done // 32)
            count = min(count, most - done)
            found = stepper.recur(terms, done, weights.coefficients[done + 1 : done + 1 + count], total)
            notes, sizes = np.append(notes, found[0]), np.append(sizes, found[1])
            self._steps += count
            tick()
            truncation, rounding = errors(weights, sizes, step_error)
            if not rounding <= _GROWTH * usual and length > _SHORTEST:
                return None
            if truncation <= usual or done + count == most:
                spare = weights.coefficients[done + count] * sizes[-1]  # the bound is for a sum without the last term
                # Up to the end of the stretch, w(k) is at most the integral of w(k − 1).
                reading = 2 * self._powers.probe_error * (sizes[0] + weights.integrals[: done + count] @ sizes[1:])
                return total, notes[:-1], truncation + rounding + spare + reading
