"""The long run of a net with one unbounded place: π_(j+1) = π_j R (Neuts 1981)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from mc import Analysis, Answer, Guarantee, InputError, LimitError, NotApplicable, Precision, Reward, Task
from mc.expr import Expr
from mc.progress import track
from mc.queries import LongRun
from mc.space import Vector
from mc_delays.mrgp.semi_markov import long_run
from mc_delays.mrgp.space import as_csr
from mc_nets.open._asymptotics import threshold
from mc_nets.open._drift import settling
from mc_nets.open._levels import MAX_DEGREE, Levels, find_levels
from mc_nets.open._open import OpenSpace
from mc_numerics.classes import classes
from mc_petri.types import NetModel

_BALANCED = 1e-12  # drifts this close are equal but for rounding
_DOUBLINGS = 100  # a limit that no stable net meets: it stands for 2^100 levels


class _Tail(NamedTuple):
    """G, the phase in which the level below is first reached; and R, the time in a level per unit in the one below."""

    returns: Vector
    ratio: Vector


def solve(task: Task) -> Answer:
    query, model, space = task.query, task.analysis.model, task.analysis.space
    assert isinstance(query, LongRun) and isinstance(model, NetModel) and isinstance(space, OpenSpace)
    if not isinstance(query.values, Expr | Reward) or query.where is not None:
        raise NotApplicable(f"{space.cause}, so operators cannot be nested")
    if space.levels is None:
        hint = "the long run needs one unbounded place, on which nothing depends once it is high; try a capacity"
        raise LimitError(f"{space.cause}, and no levels that repeat were found", hint=hint)
    net, (place,) = model.net, space.places
    reward = Reward.of(query.values)
    exprs = [reward.state, *(amount for _, amount in reward.actions)]

    def from_level(least: int, degree: int) -> tuple[float, float]:
        least = max(least, settling(net, place) or 0)
        key = ("matrix-geometric", least)
        if key not in task.analysis.cache:
            if (levels := find_levels(net, place, least, space.max_states)) is None:
                raise NotApplicable(f"the levels of {place} do not repeat from {least} tokens on")
            task.analysis.cache[key] = levels, _tail(levels, place)
        repeating, tail = task.analysis.cache[key]
        return _mean(task.analysis, repeating, tail, reward, degree)

    reason = "the error of the matrix-geometric method is rounding alone, and is estimated"
    for degree in range(MAX_DEGREE + 1):
        if (least := threshold(exprs, net.places[place].variable, degree)) is not None:
            value, error = from_level(least, degree)
            return Answer(value - error, value + error, Guarantee.ESTIMATE, reason=reason)
    least, (value, _) = 32, from_level(32, 0)
    while True:  # ends at the limit on states
        least, before = 2 * least, value
        value, error = from_level(least, 0)
        error += abs(value - before)
        if query.precision.met(value - error, value + error):
            reason = f"the reward is summed up to {least} tokens, where it had stopped changing"
            return Answer(value - error, value + error, Guarantee.ESTIMATE, reason=reason)


def _mean(analysis: Analysis, levels: Levels, tail: _Tail, reward: Reward, degree: int) -> tuple[float, float]:
    """Watch the process on the boundary alone, and credit each excursion above it to the state that it left."""
    chain, boundary, size = levels.chain, levels.boundary, len(levels.up)
    rates = chain.reward_rates(reward)
    factors = linalg.lu_factor(np.eye(size) - tail.ratio)

    def above(differences: list[Vector]) -> Vector:
        """Return Σ_i R^(1+i) r_i, for r_i = Σ_k C(i, k) differences[k]."""
        total = np.zeros(size)
        for difference in reversed(differences):
            total = tail.ratio @ linalg.lu_solve(factors, difference + total)
        return total

    table = np.array([rates[group] for group in levels.groups[1:]])
    sojourns, accruals = np.ones(len(boundary)), rates[boundary]
    sojourns[-size:] += above([np.ones(size)])
    accruals[-size:] += above([np.diff(table, k, axis=0)[0] for k in range(degree + 1)])
    excursions = sparse.block_diag(
        [sparse.csr_array((len(boundary) - size,) * 2), sparse.csr_array(levels.up @ tail.returns)]
    )
    start = np.bincount(chain.initial, chain.initial_weights, chain.size)[boundary].astype(float)
    jumps = sparse.csr_array(levels.rates[boundary][:, boundary] + excursions)
    answer = long_run(analysis, jumps, sojourns, accruals, start, Precision(0.0, 1e-9))
    value = (answer.lower + answer.upper) / 2
    conditioning = (degree + 1) * (size + 10) * float(sojourns.max()) * 1e-14
    return value, (answer.upper - answer.lower) / 2 + conditioning * abs(value)


def _tail(levels: Levels, place: str) -> _Tail:
    """Logarithmic reduction (Latouche and Ramaswami 1993): each round doubles the levels accounted for."""
    up, within, down = levels.up, levels.within, levels.down
    phases = up + within + down
    graph = sparse.csr_array(phases > 0)
    _require_stability(levels, phases, graph, place)
    higher, lower = np.hsplit(linalg.solve(-within, np.hstack([up, down])), 2)
    returns, remaining = lower, higher
    with track("reducing levels") as report:
        for doubling in range(_DOUBLINGS):
            if remaining.sum(axis=1).max() < 1e-17:
                break
            both = np.hstack([higher @ higher, lower @ lower])
            mixed = higher @ lower + lower @ higher
            np.fill_diagonal(mixed, 0)  # I − mixed has the row sums of `both`, so no subtraction is needed
            higher, lower = np.hsplit(linalg.solve(np.diag(mixed.sum(axis=1) + both.sum(axis=1)) - mixed, both), 2)
            returns, remaining = returns + remaining @ lower, remaining @ higher
            report(doubling)
    returns = np.maximum(returns, 0) * np.isfinite(csgraph.shortest_path(graph, unweighted=True))
    returns /= returns.sum(axis=1, keepdims=True)
    return _Tail(returns, np.maximum(linalg.solve(-(within + up @ returns).T, up.T).T, 0))


def _require_stability(levels: Levels, phases: Vector, graph: sparse.csr_array, place: str) -> None:
    labels, recurrent = classes(as_csr(graph))
    for label in np.unique(labels[recurrent]):
        members = np.flatnonzero(labels == label)
        balance = phases[np.ix_(members, members)].T.copy()
        balance[-1] = 1
        shares = linalg.solve(balance, np.arange(len(members)) == len(members) - 1)
        rising, falling = (float(shares @ block[members].sum(axis=1)) for block in (levels.up, levels.down))
        if rising >= falling * (1 - _BALANCED):
            drifts = f"rises at a mean rate of {rising:.6g} and falls at {falling:.6g}"
            raise InputError(
                f"the net is unstable, and has no long run: when it is high, the level of {place} {drifts}"
            )
