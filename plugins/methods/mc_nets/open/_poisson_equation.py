"""The long run, and rewards until a goal, of a net that meets a drift condition (see `_drift`).

Let h solve the Poisson equation on the states up to a cut, and be 0 beyond. Whatever h is, the long-run mean of P h − h
is 0. So the value is off by at most the mean of the residual, which is rounding alone far from the cut. Near the cut
and beyond it, the drift condition bounds that mean.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from mc import Answer, Guarantee, InputError, LimitError, NotApplicable, Reward, Task
from mc.errors import flag
from mc.expr import FALSE, Expr
from mc.progress import track
from mc.queries import LongRun, ReachReward
from mc.space import Vector
from mc_delays.mrgp.embedded import Embedded
from mc_delays.mrgp.process import Process, diagonal
from mc_guarded.clocked import ClockedModel
from mc_nets.open._asymptotics import growth, threshold
from mc_nets.open._drift import Lyapunov, Tail, cut_space, without_counters
from mc_nets.open._open import OpenSpace
from mc_numerics.enclosure import Enclosure
from mc_petri.net import Net
from mc_petri.types import NetModel

# Limits on the cut, as its equations are factored.
_MOST_LEVELS, _MOST_STATES = 40_000, 500_000
_POISSON_TAIL = 1e-40  # the mass left out of each cycle; it is in the error


def solve(task: Task) -> Answer:
    query, model, space = task.query, task.analysis.model, task.analysis.space
    assert isinstance(query, LongRun | ReachReward) and isinstance(model, NetModel) and isinstance(space, OpenSpace)
    goal = query.goal if isinstance(query, ReachReward) else FALSE
    if not isinstance(query.values, Expr | Reward) or not isinstance(goal, Expr) or query.where is not None:
        raise NotApplicable(f"{space.cause}, so operators cannot be nested")
    hint = f"give the places a capacity; or use {flag('--solver simulate')}, if the net is stable"
    reward = Reward.of(query.values)
    try:
        net, counters = without_counters(model.net, query)
        if len(places := [name for name in space.places if name not in counters]) != 1:
            raise NotApplicable("the net is no Jackson network, and a drift condition takes one unbounded place")
        (place,) = places
        least = threshold([amount for _, amount in reward.actions], net.places[place].variable)
        others = [name for name, bound in model.structure.bounds.items() if bound is None and name != place]
        if least is None or not math.isfinite(growth(reward.state)[0]):
            raise NotApplicable("the reward is not known to grow as a polynomial at most")
        key = ("drift", least, *sorted(counters))
        if key not in task.analysis.cache:
            tail = Tail(net, place, least, min(space.max_states, _MOST_STATES))
            task.analysis.cache[key] = tail, tail.lyapunov(rising=True)
        tail, drift = task.analysis.cache[key]
        if drift is None:
            if isinstance(query, LongRun) and isinstance(model, ClockedModel) and (rise := tail.mean_drift()) > -1e-8:
                change = f"when it is high, {place} gains {abs(round(rise, 4)):g} tokens on average in a cycle"
                raise InputError(f"the net is unstable, and has no long run: {change}")
            raise NotApplicable(f"the level of {place} does not fall fast enough")
        most = max((int(tail.space.evaluate(net.tokens(name)).max()) for name in others), default=0)
        return _widening(task, _Problem(net, place, tail, drift, reward, goal, most))
    except NotApplicable as error:
        raise LimitError(f"{space.cause}, and no proof was found: {error.message}", hint=hint) from None


def _widening(task: Task, problem: _Problem) -> Answer:
    query, best = task.query, None
    span = math.ceil(30 / math.log(problem.drift.z)) + 16
    with track("raising the cut") as report:
        while span <= _MOST_LEVELS:
            try:
                value, error = problem.solve(span, isinstance(query, LongRun), lambda span=span: report(span))
            except LimitError:
                if best is None:
                    raise
                break
            if best and not error < (best.upper - best.lower) / 8:
                break
            if math.isfinite(error):
                best = Answer(
                    *Enclosure.around(value, error)[:2],
                    Guarantee.BOUND,
                    value,
                    details={"cut": problem.tail.level + span},
                )
                if query.precision.met(best.lower, best.upper):
                    break
            elif span * math.log(problem.drift.z) > 200:
                break
            span *= 2
    if best is None:
        raise NotApplicable("the load is too close to 1, or the process has several closed classes")
    return best


class _Problem:
    def __init__(
        self, net: Net, place: str, tail: Tail, drift: Lyapunov, reward: Reward, goal: Expr, others: int
    ) -> None:
        self._net, self._place, self.tail, self.drift = net, place, tail, drift
        self._reward, self._goal, self._others = reward, goal, others

    def solve(self, span: int, long_run: bool, tick: Any) -> tuple[float, float]:
        """Return the value and its error, with the cut `span` levels above the tail's first."""
        tail, drift, reward = self.tail, self.drift, self._reward
        cut, log_z = tail.level + span, math.log(drift.z)
        space, tokens = cut_space(self._net, self._place, cut, _MOST_STATES)
        over = tokens > cut
        stop = over | space.evaluate(self._goal)
        embedded = Embedded(Process.of(space).stopped(stop), _POISSON_TAIL, tick)
        if (matrix := embedded.matrix()) is None:
            raise LimitError("the embedded chain is too dense to form")
        inside = np.flatnonzero(~stop)
        start = np.bincount(space.initial, space.initial_weights, space.size)
        if not len(inside):
            return 0.0, math.inf
        rates, impulses = (np.where(stop, 0.0, f(reward)) for f in (space.reward_rates, space.reward_impulses))
        if not (np.isfinite(rates).all() and np.isfinite(impulses).all()):
            raise NotApplicable("the reward is not finite")
        nothing, going = np.zeros(space.size), (~stop).astype(float)
        rewards, gross = embedded.cycle(impulses, rates), embedded.cycle(np.abs(impulses), np.abs(rates))
        durations = embedded.cycle(nothing, going)
        system = (diagonal(going * ~space.deadlocks) - matrix)[inside][:, inside]
        if long_run:  # h is 0 in the first state, whose column takes the gain
            system = sparse.hstack([sparse.csc_array(durations[inside, None]), sparse.csc_array(system)[:, 1:]])
        try:
            factors = linalg.splu(sparse.csc_array(system))
        except RuntimeError:
            return 0.0, math.inf

        high = (tokens >= tail.level) & ~stop
        lyapunov = np.zeros(space.size)
        lyapunov[high] = np.exp(np.minimum(log_z * (tokens[high] - tail.level), 600))
        lyapunov[high] *= drift.weights[tail.phases_of(space, high)]
        jump = drift.z ** tail.jumps[0]
        #: The mean of V at a regeneration.
        moment = drift.spread * jump * drift.swing / drift.gap
        passing = embedded.advance(over.astype(float)) * (1 + embedded.rounding) + 3 * embedded.tails[0]
        shortest, longest = durations[inside].min() * 0.99, max(durations[inside].max() * 1.01, tail.longest)
        factor, degree = growth(reward.state)
        impulse_rate = np.abs(space.reward_rates(Reward(actions=reward.actions))[~over]).max()
        if degree > log_z * (1 + cut):
            return 0.0, math.inf
        pace = factor * (1 + max(cut, self._others)) ** degree * jump * drift.swing + impulse_rate
        # What is left of a cycle at the cut; and in proportion to z^n, a whole one beyond it.
        slowest = min(each.data[each.data > 0].min(initial=math.inf) for each in (space.keeps, space.resets))
        rest = longest * pace + impulse_rate / slowest + np.abs(space.reward_impulses(reward)).max()

        def solution(right: Vector, size: Vector, rest: float) -> tuple[Vector, float, float, float]:
            """Return h and the gain; and α and β such that every residual is below α + β V."""
            h, gain = np.zeros(space.size), 0.0
            h[inside] = factors.solve(right[inside])
            if long_run:
                gain, h[inside[0]] = h[inside[0]], 0.0
            beyond = np.abs(h).max() + rest + abs(gain) * longest
            residual = np.abs(right + embedded.advance(h) - h - gain * durations)
            residual += 2 * embedded.rounding * (size + embedded.advance(np.abs(h)) + np.abs(h) + abs(gain) * durations)
            residual += (passing + 3 * embedded.tails[0] + embedded.tails[1] / longest) * beyond
            floor, outside = residual[~stop & ~high].max(initial=0), beyond * math.exp(-min(log_z * span, 600))
            pairs = [
                (level, max(outside, (np.maximum(residual[high] - level, 0) / lyapunov[high]).max(initial=0)))
                for level in floor * 2.0 ** np.arange(40)
            ]
            return h, gain, *min(pairs, key=lambda pair: pair[0] + moment * pair[1])

        h, gain, alpha, beta = solution(rewards, gross, rest)
        if long_run:
            return float(gain), float(1.01 * (alpha + moment * beta) / shortest)
        # The mean number N of cycles until the goal has such an equation too, and E Σ V ≤ V₀ / gap + moment · N.
        steps, _, step_alpha, step_beta = solution(going, going, 1.0)
        first = float(start @ lyapunov) / drift.gap
        if not (loss := step_alpha + moment * step_beta) < 0.5 or steps.min() < 0:
            return 0.0, math.inf
        count = (float(start @ steps) + step_beta * first) / (1 - loss)
        error = (alpha + moment * beta) * count + beta * first + embedded.rounding * float(start @ np.abs(h))
        initial = space.initial_reward(reward)
        return float(start @ h) + initial, float(1.01 * error + 1e-12 * abs(initial))
