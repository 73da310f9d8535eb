"""Many long-run measures from one enclosure of the distribution, which costs about as much as four of them alone."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mc import Answer, Guarantee, NotApplicable, Precision, Task
from mc.progress import track
from mc.queries import LongRun, Stationary
from mc.space import Vector
from mc_linear._solve import DISTRIBUTION, MEASURES_SOLVED
from mc_linear.matrixfree import EVERY_STATE
from mc_linear.matrixfree._distribution import enclose_distribution
from mc_linear.matrixfree._solve import searches_for
from mc_numerics.enclosure import INPUT_UNITS, SUMMING_UNITS, UNDERFLOW, UNIT, Enclosure
from mc_numerics.unbounded import BySearches

_MEASURES_WORTH = 4  # a rule of thumb for what the distribution costs
_LEAST_WORK = 200_000  # below this, each measure is quick on its own
#: The probabilities down to which states are resolved, in turn. Each six digits more take another solve.
_FLOORS = (1e-10, 1e-28, 0.0)


def cost(task: Task) -> float:
    """It steps in once the measures that are announced, or those so far, would pay for it."""
    chain, query, cache = task.analysis.chain, task.query, task.analysis.cache
    if chain.initial_weights is None or (isinstance(query, LongRun) and query.where is not None):
        raise NotApplicable("it answers for one initial distribution, not for each of several states")
    if chain.matrix is None:
        return math.inf
    if isinstance(query, Stationary):
        return 1e-7 * chain.product_work * EVERY_STATE
    first = replace(query.precision, absolute=query.precision.absolute or _FLOORS[0] * query.precision.relative)
    measures = (
        math.inf if _known(task, first) else max(cache.get(MEASURES_SOLVED, 0) + 1, task.analysis.expected(LongRun))
    )
    pays = measures >= _MEASURES_WORTH and chain.product_work >= _LEAST_WORK
    return 1e-8 * chain.product_work if pays else math.inf


def solve(task: Task) -> Answer:
    query = task.query
    if not isinstance(query, LongRun):
        (least, most, _), sweeps = _distribution(task, query.precision)
        return Answer(least.copy(), most.copy(), Guarantee.BOUND, iterations=sweeps)
    rewards, asked, sweeps = task.analysis.vector(query.values), query.precision, 0
    if not np.isfinite(rewards).all():
        raise NotApplicable("a reward is not a finite number")
    for floor in _FLOORS:
        precision = replace(asked, absolute=asked.absolute or floor * asked.relative)
        distribution, more = _distribution(task, precision)
        (lower, upper), sweeps = _mean(distribution, rewards, task.analysis.chain.extra_roundings), sweeps + more
        if asked.met(lower, upper):
            break
    if not task.named and not asked.met(lower, upper):
        raise NotApplicable("the distribution is not known closely enough for this measure")
    return Answer(
        max(lower, float(rewards.min())), min(upper, float(rewards.max())), Guarantee.BOUND, iterations=sweeps
    )


def _mean(distribution: Enclosure, rewards: Vector, roundings: int) -> tuple[float, float]:
    relative = (INPUT_UNITS + roundings) * UNIT
    if rewards.min() >= 0:  # a few passes, where that of signed intervals takes dozens
        sums = Enclosure(*(np.sum(end * rewards) for end in distribution[:2])).widened(
            relative + 2 * SUMMING_UNITS * UNIT
        )
        lost = UNDERFLOW * bool(((rewards > 0) & (distribution.upper > 0)).any())
        return max(float(sums.lower) - lost, 0.0), float(sums.upper) + lost
    found = distribution.dot(Enclosure.around(rewards, relative * np.abs(rewards)))
    return float(found.lower), float(found.upper)


def _known(task: Task, asked: Precision) -> Enclosure | None:
    """Return an enclosure that was made at this precision or a finer one."""
    (had, _), bounds = task.analysis.cache.get(DISTRIBUTION, ((None, None), None))
    return (
        bounds
        if had and had.absolute <= asked.absolute and had.relative <= max(asked.relative, asked.absolute)
        else None
    )


def _distribution(task: Task, precision: Precision) -> tuple[Enclosure, int]:
    """Return the enclosure, and the sweeps that it took this time. A failure is remembered too."""
    cache = task.analysis.cache
    key, spent = (precision, task.named), 0.0
    if known := _known(task, precision):
        return known, 0
    if cache.get(DISTRIBUTION) == (key, None):
        raise NotApplicable("the iteration converges too slowly")
    measures = max(_MEASURES_WORTH, task.analysis.expected(LongRun))  # each would take the next solver its own time
    budget = measures * task.budget if isinstance(task.query, LongRun) else math.inf

    def spend(seconds: float) -> None:
        nonlocal spent
        report(searches.method.sweeps)
        if (spent := spent + seconds) > budget:
            cache[DISTRIBUTION] = key, None
            raise NotApplicable("the iteration converges too slowly")

    query = Stationary(where=np.ones(task.analysis.chain.size, bool), precision=precision)
    with track("solving") as report:
        searches: BySearches = searches_for(replace(task, query=query), "stationary", spend)
        cache[DISTRIBUTION] = key, enclose_distribution(searches, precision)
    return cache[DISTRIBUTION][1], searches.method.sweeps
