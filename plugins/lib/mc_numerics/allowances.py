"""Widening a solver's answer for what the solver cannot know: how its rewards and its rates came to be floats."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mc.errors import InputError
from mc.expr import ZERO, Expr
from mc.model import Reward
from mc.queries import Answer, Guarantee, Precision, Query, Values
from mc.space import StateSpace, Vector
from mc_guarded.ranges import value_range
from mc_guarded.rounding import ALLOWED_FOR, roundings
from mc_numerics.enclosure import UNIT

#: Relative: some 9,000 roundings, for the expressions and the sums behind an initial impulse. A margin, not derived.
_IMPULSE_ERROR = 1e-12
#: Above all that rates under 1e-307 can add to a probability in a unit of time.
_UNDERFLOW = 1e-200


class Rounded(StateSpace):
    """A state space whose rates and rewards are floats that were computed from the model's expressions."""

    def answer(self, query: Query, solve: Callable[[Query], Answer], vector: Callable[[Values], Vector]) -> Answer:
        def allowing(query: Query) -> Answer:
            answer = _for_rewards(query, self, vector, solve)
            return _for_underflow(answer, query, vector) if self.underflow else answer

        return with_impulse(query, self, solve if self.count is None else allowing)

    def finite(self, rewards: Vector, owners: Any = None) -> Vector:
        """Refuse rewards that are not numbers. There is one for each state, or for each of the states `owners`."""
        if not np.isfinite(rewards).all():
            first = int(np.isfinite(rewards).argmin())
            state = self.describe(first if owners is None else owners[first])
            raise InputError(f"a reward is not finite ({rewards[first]}), in state {state}")
        return rewards


def with_impulse(query: Query, space: StateSpace, solve: Callable[[Query], Answer]) -> Answer:
    """Solve, and add the impulse reward of time 0, which comes before the states that solvers start from."""
    reward = query.operands().get("values")
    is_due = query.accumulates and query.where is None
    if not (is_due and isinstance(reward, Reward) and (impulse := space.initial_reward(reward))):
        return solve(query)
    answer = solve(replace(query, threshold=None))
    lower, upper = answer.lower + impulse, answer.upper + impulse
    error = _IMPULSE_ERROR + 2 * space.extra_roundings * UNIT
    slack = error * abs(impulse) + (2 * math.ulp(upper) if math.isfinite(upper) else 0.0)
    value = None if answer.value is None else answer.value + impulse
    return _widened(replace(answer, lower=lower, upper=upper, value=value), slack)


def _for_rewards(
    query: Query, space: StateSpace, vector: Callable[[Values], Vector], solve: Callable[[Query], Answer]
) -> Answer:
    """Solve, and allow for the rounding of the query's `values`. A query is linear in them, and so in their errors."""
    values = query.operands().get("values")
    reward = Reward(values) if isinstance(values, Expr) else values
    if not isinstance(reward, Reward) or query.precision.exact:
        return solve(query)
    parts = _parts_of_one_sign(reward)
    if reward_roundings(reward) <= ALLOWED_FOR and len(parts) <= 1:
        return solve(query)
    net = vector(reward)
    gross: Any = sum(np.abs(vector(part)) for part in parts) if len(parts) > 1 else np.abs(net)
    unit = _relative_error(reward, space.extra_roundings)
    if (gross <= 64 * np.abs(net)).all() and (net.min() >= 0 or net.max() <= 0):
        answer = solve(query)
        factor = unit * float(np.divide(gross, np.abs(net), out=np.ones_like(net), where=net != 0).max())
        return _widened(answer, factor * np.maximum(np.abs(answer.lower), np.abs(answer.upper)), keeps_infinity=True)
    answer, errors = solve(query), dict[str, Any](values=2 * unit * gross)
    spread = solve(replace(query, precision=Precision(0.0, 0.5), threshold=None, **errors))
    is_clear = bool((np.abs(net) >= errors["values"]).all())  # an infinite total then rests on no rounding
    guarantee = max(answer.guarantee, spread.guarantee, key=lambda each: each.rank)
    return _widened(replace(answer, guarantee=guarantee), spread.upper, keeps_infinity=is_clear)


def for_positive_reward(answer: Answer, reward: Reward, more_roundings: int) -> Answer:
    """Allow for the rounding of a reward that has no negative term. This needs no look at the states."""
    if reward_roundings(reward) <= ALLOWED_FOR and not reward.actions:
        return answer
    return _widened(answer, _relative_error(reward, more_roundings) * answer.upper, keeps_infinity=True)


def reward_roundings(reward: Reward) -> int:
    return max(roundings(each) for each in (reward.state, *(amount for _, amount in reward.actions)))


def _relative_error(reward: Reward, more_roundings: int) -> float:
    return 2 * (reward_roundings(reward) + len(reward.actions) + ALLOWED_FOR + more_roundings) * UNIT


def _parts_of_one_sign(reward: Reward) -> list[Reward]:
    """Split a reward into parts, such that no sum within a part can cancel."""
    groups: dict[object, list[tuple[str | None, Expr]]] = {}
    for name, amount in ((None, reward.state), *reward.actions):
        if amount is not ZERO:
            low, high = value_range(amount) if reward.actions else (0, 0)
            groups.setdefault(True if low >= 0 else False if high <= 0 else len(groups) + 2, []).append((name, amount))
    return [
        Reward(dict(terms).get(None, ZERO), tuple((name, amount) for name, amount in terms if name is not None))
        for terms in groups.values()
    ]


def _for_underflow(answer: Answer, query: Query, vector: Callable[[Values], Vector]) -> Answer:
    """Rates too small for a float keep their edges, so the graph is right; in bounded time they add little."""
    where = () if query.where is None else query.where
    ends = np.asarray(answer.lower)[where], np.asarray(answer.upper)[where]
    is_exact = answer.guarantee is Guarantee.EXACT
    if query.precision.exact or (is_exact and (ends[0] == ends[1]).all() and np.isin(ends[0], (0, 1, math.inf)).all()):
        return answer
    if query.horizon < 1e40:
        values = query.operands().get("values")
        size = 1.0 if values is None else float(np.abs(vector(values)).max())
        return _widened(answer, _UNDERFLOW * (1 + query.horizon) ** 2 * (1 + size))
    reason = "; ".join(filter(None, [answer.reason, "a rate is below 1e-307, and too small for floating point"]))
    return replace(answer, guarantee=Guarantee.ESTIMATE, reason=reason, error_known=False)


def _widened(answer: Answer, slack: Any, keeps_infinity: bool = False) -> Answer:
    with np.errstate(invalid="ignore"):
        lower, upper = answer.lower - slack, answer.upper + slack
        lower = np.where(np.isinf(answer.lower) & keeps_infinity, answer.lower, np.fmax(lower, -math.inf))
        upper = np.where(np.isinf(answer.upper) & keeps_infinity, answer.upper, np.fmin(upper, math.inf))
    if np.array_equal(lower, answer.lower) and np.array_equal(upper, answer.upper):
        return answer
    guarantee = max(answer.guarantee, Guarantee.BOUND, key=lambda each: each.rank)
    return replace(answer, lower=lower[()], upper=upper[()], guarantee=guarantee)
