"""Uniformisation on the likely states alone.

A dependable system almost never sees most of its states. Killing the chain outside the likely ones gives a lower bound,
and the probability of being killed so, times the most that could be accumulated afterwards, bounds what is missing. The
choice of states is a guess, but a bad one only widens the interval, and then a larger set is tried.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mc.errors import NotApplicable
from mc.plugin import Task
from mc.queries import Answer, Guarantee, Precision
from mc.space import Mask, Vector
from mc_native.jit import Integers, kernel
from mc_numerics.enclosure import UNIT
from mc_numerics.transient import Transient, remembered, solve_transient
from mc_transient.uniformisation import solving
from mc_transient.uniformisation.powers import USUAL

_LEVELS = (1e-22, 1e-36, 1e-60, 1e-100)  # guesses: a poor one costs only time
_LEAST_SECONDS, _LEAST_STATES, _MOST_SHARE = 0.5, 10_000, 1 / 4  # rules of thumb for where it may pay
_SWEEPS = 7  # a rule of thumb: enough to find the likely states


def predicted_seconds(task: Task) -> float:
    chain = task.analysis.chain
    if chain.matrix is None or task.query.where is not None:
        raise NotApplicable("it needs a stored matrix, and answers for the initial distribution only")
    whole = solving.predicted_seconds(replace(task, options=USUAL))
    if task.named:
        return whole
    if whole < _LEAST_SECONDS or chain.size < _LEAST_STATES or not (sets := list(_likely_sets(task))):
        raise NotApplicable("it would save too little")
    return 2 * whole * float(sets[0][1].mean())


def _likely_sets(task: Task) -> Iterator[tuple[float, Mask]]:
    """Yield ever larger sets: the states that a short walk from the start visits with a probability above a level."""
    chain = task.analysis.chain

    def probabilities() -> Vector:
        assert chain.matrix is not None
        mass, visits = np.zeros(chain.size), np.zeros(chain.size)
        mass[chain.initial] = 1.0
        _spread(chain.matrix.indptr, chain.matrix.indices, chain.matrix.data, chain.exits, _LEVELS[-1], mass, visits)
        return visits

    visits = remembered(task.analysis.cache, "likely states", 8 * chain.size, probabilities)
    for level in _LEVELS:
        if task.named or np.count_nonzero(visits > level) <= _MOST_SHARE * chain.size:
            yield level, visits > level


def solve(task: Task) -> Answer:
    return solve_transient(task, lambda problem: _enclose(problem, task))


def _enclose(problem: Transient, task: Task) -> Answer:
    plain, chain, steps = replace(task, options=USUAL), problem.chain, 0
    if problem.where is not None:  # the later part of a window of time
        return solving.sum_series(problem, plain)

    def on(states: Mask, values: Vector, key: object, ceiling: float = math.inf, **changes: Any) -> Answer:
        alive = chain.reaching(states & (values > 0), states)
        if not alive[chain.initial].any():
            return Answer(0.0, 0.0, Guarantee.EXACT)
        key = problem.key and (problem.key, key)
        return solving.sum_series(
            replace(problem, alive=alive, values=values * alive, key=key, **changes), plain, ceiling
        )

    stake = float(problem.values.max()) * (problem.time if problem.cumulative else 1)
    ceiling = max(problem.precision.relative, problem.precision.absolute / stake) / 100
    for level, likely in _likely_sets(task):
        kept, dropped = problem.alive & likely, problem.alive & ~likely
        roughly = {"precision": Precision(level**0.8, 1.0), "cumulative": True, "threshold": None}
        lost = on(kept, chain.right(dropped.astype(float)), (level, "lost"), ceiling, **roughly)
        missing = lost.upper * stake * (1 + (chain.product_terms + 8) * UNIT)
        steps += lost.iterations
        if lost.lower <= ceiling:
            found = on(kept, problem.values, level, precision=problem.precision.scaled(0.5))
            steps += found.iterations
            if problem.precision.met(found.lower, found.lower + 2 * missing):
                details = {"likely_states": int(kept.sum())}
                return Answer(found.lower, found.upper + missing, Guarantee.BOUND, iterations=steps, details=details)
    raise NotApplicable("the unlikely states matter at this precision")


@kernel
def _spread(
    indptr: Integers, indices: Integers, data: Vector, exits: Vector, least: float, mass: Vector, visits: Vector
) -> None:
    """Move each state's mass on, in a few sweeps there and back."""
    for sweep in range(_SWEEPS):
        for turn in range(len(mass)):
            state = len(mass) - 1 - turn if sweep % 2 else turn
            if mass[state] > least:
                visits[state] += mass[state]
                share, mass[state] = mass[state] / exits[state], 0.0
                for k in range(indptr[state], indptr[state + 1]):
                    mass[indices[k]] += share * data[k]
