"""Each kind of query, in fractions."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mc import Analysis, Answer, Guarantee, NotApplicable, Reward, Task
from mc.expr import Expr, evaluate
from mc.progress import track
from mc.queries import (
    Cumulative,
    Instant,
    Next,
    Optimum,
    Query,
    Reach,
    Until,
    Values,
)
from mc.tabular import TabularModel
from mc_exact._chain import ExactChain, Number, PerState
from mc_exact._unbounded import Problem, values
from mc_explore.packed import PackedStates
from mc_explore.tangible import TangibleChain
from mc_guarded.interpreter import bindings
from mc_numerics.unbounded import UNDEFINED, Unbounded

#: Nominal seconds of work: to settle a tie, which the user did not ask for, when named, and otherwise.
_TIE_SECONDS, _NAMED_SECONDS, _FALLBACK_SECONDS = 3.0, 300.0, 30.0
_MOST_STATES = 1_000_000  # reading more rows would alone take over 100 nominal seconds
_LONGEST_SHOWN_BITS = 4000  # about 1,200 digits
_ZERO, _ONE = Fraction(0), Fraction(1)


def cost(task: Task) -> float:
    query, chain = task.query, task.analysis.space if isinstance(task.query, Optimum) else task.analysis.chain
    if isinstance(query, Optimum):
        from mc_numerics.choices.problems import process_of

        query, continuous, work = query.of, process_of(task.analysis).continuous, 10.0 * (chain.transitions or 0)
        if not task.named and 1e-4 * work > _FALLBACK_SECONDS:
            raise NotApplicable(
                f"{chain.transitions:,} transitions are too many for exact arithmetic, unless it is named"
            )
    else:
        continuous, work = task.analysis.chain.continuous, task.analysis.chain.product_work
    timed = isinstance(query, Next) and (query.start > 0 or query.end < math.inf)
    if continuous and (timed or isinstance(query, Until | Instant | Cumulative)):
        raise NotApplicable("a bound on real time makes the value irrational")
    if chain.size > _MOST_STATES:
        raise NotApplicable(f"{chain.size:,} states are too many for exact arithmetic")
    return 1e-4 * work


def solve(task: Task) -> Answer:
    query, space = task.query, task.analysis.space
    seconds = _TIE_SECONDS if query.precision.exact else _NAMED_SECONDS if task.named else _FALLBACK_SECONDS
    wanted = (space.initial if query.where is None else np.flatnonzero(query.where)).tolist()
    with track("computing in fractions") as report:
        if not isinstance(query, Optimum):
            chain = ExactChain(task.analysis.chain, seconds, report)
            return _answer(query, task.analysis, wanted, _values(query, task.analysis, chain, wanted))
        from mc_exact._decisions import Optimiser

        optimiser = Optimiser(query, task.analysis, seconds, report)
        found = optimiser.solve()
    if query.qualitative:
        found = {state: value if value in (0, 1) else Fraction(1, 2) for state, value in found.items()}
    return replace(_answer(query, task.analysis, wanted, found), scheduler=np.array(optimiser.policy))


def _answer(query: Query, analysis: Analysis, wanted: list[int], found: Mapping[int, Number]) -> Answer:
    if query.where is None:
        value = _defined(_mean([found[state] for state in wanted], analysis))
        if query.precision.exact:
            return Answer(value, value, Guarantee.EXACT)
        short = isinstance(value, Fraction) and (value.numerator * value.denominator).bit_length() < _LONGEST_SHOWN_BITS
        lower, nearest, upper = _enclosure(value)
        return Answer(lower, upper, Guarantee.EXACT, nearest, details={"fraction": str(value)} if short else {})
    if query.precision.exact:
        exact = np.full(analysis.space.size, _ZERO, dtype=object)
        exact[wanted] = [_defined(found[state]) for state in wanted]
        return Answer(exact, exact, Guarantee.EXACT)
    floats = np.zeros((3, analysis.space.size))
    for state in wanted:
        floats[:, state] = _enclosure(_defined(found[state]))
    return Answer(floats[0], floats[2], Guarantee.EXACT, floats[1])


def _values(query: Query, analysis: Analysis, chain: ExactChain, wanted: list[int]) -> Mapping[int, Number]:
    if isinstance(query, Next):
        goal = analysis.mask(query.goal)
        timely = analysis.chain.continuous or query.start <= 1 <= query.end
        rows = {state: chain.row(state) or {state: _ONE} for state in wanted}
        return {
            s: timely * sum((r for t, r in row.items() if goal[t]), _ZERO) / sum(row.values())
            for s, row in rows.items()
        }
    if isinstance(query, Until):
        found = _until(query, analysis, chain, wanted)
        return {state: 1 - found[state] for state in wanted} if query.complement else found
    if not isinstance(query, Instant | Cumulative):
        return _unbounded(query, analysis, chain, wanted)
    reward = _per_state(query.values, analysis)
    states = chain.after_successors(wanted, lambda state: True)
    accumulated = {state: reward(state) for state in states}
    if isinstance(query, Instant):
        return _steps(chain, dict(accumulated), states, query.time)
    return _steps(chain, dict.fromkeys(states, _ZERO), states, query.time, accumulated)


def _unbounded(query: Query, analysis: Analysis, chain: ExactChain, wanted: list[int]) -> dict[int, Number]:
    problem = Unbounded.of(query, analysis)
    reward = (lambda state: _ZERO) if problem.values is None else _per_state(problem.values, analysis)
    inside, ones = problem.inside, problem.ones
    return values(chain, Problem(inside.__getitem__, lambda s: Fraction(int(ones[s])), reward, problem.closed), wanted)


def _until(query: Until, analysis: Analysis, chain: ExactChain, wanted: list[int]) -> Mapping[int, Number]:
    hold, goal, start, end = analysis.mask(query.hold), analysis.mask(query.goal), query.start, query.end
    undecided = hold & ~goal
    moving = chain.after_successors(wanted, (hold if start else undecided).__getitem__)
    states = list({*wanted, *moving, *(target for state in moving for target in chain.row(state))})
    found: dict[int, Number]
    if end == math.inf:
        found = _unbounded(Reach(hold, goal), analysis, chain, states)
    else:
        found = {state: Fraction(int(goal[state])) for state in states}
        found = _steps(chain, found, [state for state in moving if undecided[state]], end - start)
    if start:
        # `hold` is not needed at step `start` itself, but at every step before it.
        found = _steps(chain, found, moving, 1) | {state: _ZERO for state in states if not hold[state]}
        found = _steps(chain, found, moving, start - 1)
    return found


def _steps(
    chain: ExactChain, found: dict[int, Number], moving: list[int], count: float,
    accumulated: Mapping[int, Fraction] | None = None,
) -> dict[int, Number]:  # fmt: skip
    """Apply x ← accumulated + P x to the `moving` states, `count` times or until nothing changes."""
    rows = {state: chain.step(state) for state in moving}
    for _ in range(int(count)):
        following = dict(found)
        for state, row in rows.items():
            following[state] = sum((p * found[t] for t, p in row.items()), accumulated[state] if accumulated else _ZERO)
            chain.charge(len(row), following[state])
        if following == found:
            break
        found = following
    return found


def _per_state(given: Values, analysis: Analysis) -> PerState:
    if isinstance(given, Expr):
        given = analysis.mask(given) if given.type is bool else Reward(given)
    if isinstance(given, Reward):
        reward = given
        return lambda state: analysis.chain.exact_reward(reward, state)
    if given.dtype.kind == "f" and not np.isfinite(given).all():
        raise NotApplicable("the reward is not a finite number in every state")
    listed = given.tolist()
    return lambda state: Fraction(listed[state])


def _mean(found: list[Number], analysis: Analysis) -> Number:
    if len(set(found)) == 1:
        return found[0]
    weights = _initial_weights(analysis)
    if not weights or not all(isinstance(weight, int | Fraction) for weight in weights):
        raise NotApplicable("the initial distribution is not known as fractions")
    terms = [(Fraction(weight), value) for weight, value in zip(weights, found, strict=True) if weight]
    infinite = [value for _, value in terms if isinstance(value, float)]
    return sum(infinite) if infinite else sum(w * value for w, value in terms) / sum(w for w, _ in terms)


def _initial_weights(analysis: Analysis) -> list[Any] | None:
    """Return them as the model states them. The state space has only floats."""
    model, space = analysis.model, analysis.space
    if isinstance(model, TabularModel) and model.weights is not None and np.array_equal(model.initial, space.initial):
        return [Fraction(repr(weight)) for weight in model.weights.tolist()]  # as its rates are: the decimals written
    if not isinstance(space, PackedStates) or space.model is not model:
        return None
    model, starts = space.model, list(map(space.valuation, space.initial))
    if isinstance(space, TangibleChain) and not isinstance(model.initial, Expr):
        given = [(weight, space.landings.of(each)) for each, weight in model.initial.items() if weight]
        return [sum(weight * ends.get(start, 0) for weight, ends in given) for start in starts]
    if any(action.priority for action in model.actions):
        return None
    if not isinstance(model.initial, Expr):
        return [model.initial.get(start) for start in starts]
    weight = model.initial_weight
    return None if weight is None else [evaluate(weight, bindings(model.variables, start)) for start in starts]


def _defined(value: Number) -> Number:
    if value != value:
        raise NotApplicable(UNDEFINED)
    return value


def _enclosure(value: Number) -> tuple[float, float, float]:
    """Return the float below, the nearest, and the one above."""
    largest = Fraction(sys.float_info.max)
    nearest = value if isinstance(value, float) else float(min(max(value, -largest), largest))
    lower = nearest if nearest <= value else math.nextafter(nearest, -math.inf)
    return lower, nearest, nearest if nearest >= value else math.nextafter(nearest, math.inf)
