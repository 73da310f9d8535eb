"""What the explored states prove of each kind of query."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mc import Analysis, Answer, Guarantee, InputError, NotApplicable, Precision, Reward
from mc.decisions import GuardedDecisions
from mc.errors import OtherModel
from mc.expr import FALSE, Expr, constant
from mc.guarded import GuardedModel
from mc.queries import Cumulative, Instant, LongRun, Optimum, Query, Reach, ReachReward, Until
from mc.space import Mask, Vector
from mc_explore.packed import PackedChain
from mc_guarded.moves import variables_in
from mc_guarded.ranges import value_range
from mc_numerics.enclosure import Enclosure, compute
from mc_numerics.sparse import multiply
from mc_reduction.likely._commands import Commands, as_number
from mc_reduction.likely._lumped import Lumped
from mc_reduction.likely._region import Guide, Region

_ROUGH = Precision(0.0, 0.1)
_ROUNDING = 1 + 1e-6  # covers the few sums of positive numbers behind a bound on what is left out
_SAMPLES = 400
_SPREAD = 1000  # a reward that can be so many times what has been seen of it must join the drift's cost


class Found(NamedTuple):
    lower: float
    upper: float
    #: The width; or if no proof has been tried yet, the least that one could give.
    gap: float
    size: float
    guide: Guide | None = None


def _between(lower: Any, upper: Any, guide: Guide | None = None) -> Found:
    lower, upper = float(lower), float(upper)
    return Found(lower, upper, 0.0 if lower == upper else upper - lower, min(abs(lower), abs(upper)), guide)


class Bounds:
    """Making one raises NotApplicable if the query is not of a kind that it takes."""

    def __init__(self, analysis: Analysis, query: Query) -> None:
        model, inner = analysis.model, query.of if isinstance(query, Optimum) else query
        commands = model.commands if isinstance(model, GuardedDecisions) else model
        kinds = (Until, Reach, ReachReward) + (Instant, Cumulative, LongRun) * (inner is query)
        if not (isinstance(commands, GuardedModel) and isinstance(inner, kinds)) or query.precision.exact:
            raise OtherModel("the likely states do not answer this")
        if query.where is not None or not all(isinstance(each, Expr | Reward) for each in inner.operands().values()):
            raise OtherModel("the likely states answer for the start only, so operators cannot be nested")
        if isinstance(query, Optimum) and query.scheduler:
            raise OtherModel("a scheduler needs all the states")
        self._analysis, self._outer, self._commands, operands = analysis, query, commands, inner.operands()
        self._query: Any = inner
        values = operands.get("values", Reward())
        self._reward: Reward = values if isinstance(values, Reward) else Reward(as_number(values))
        goal = operands.get("goal", FALSE)
        stop = ~operands.get("hold", ~FALSE) | (goal & (not (isinstance(inner, Until) and inner.start)))
        if (key := ("likely", stop, stop & goal)) not in analysis.cache:
            analysis.cache[key] = Region(analysis, commands, *key[1:])
        self.region: Region = analysis.cache[key]
        self.horizon = inner.horizon

    def find(self, precision: Precision, allowed: Any) -> Found:
        """`allowed` gives the width that is enough, for a value. No drift is sought while that is out of reach."""
        self._precision, self._allowed = precision.scaled(0.25), allowed
        if isinstance(self._query, Until | Reach):
            return self._probability()
        if not self.region.frontier.any():
            answer = self._solve(replace(self._query, values=self._reward))
            return _between(answer.lower, answer.upper)
        if isinstance(self._query, Instant | Cumulative):
            return self._in_time()
        if isinstance(self._outer, Optimum):
            return self._optimal_reward()
        return self._long_run() if isinstance(self._query, LongRun) else self._until_goal()

    def _solve(self, query: Query, precision: Precision | None = None, part: Any = None, **fields: Any) -> Answer:
        asked = replace(self._outer, of=query, **fields) if isinstance(self._outer, Optimum) else query
        answer = (part or self.region.part).solve(
            replace(asked, precision=precision or self._precision, threshold=None)
        )
        if answer.guarantee.rank > Guarantee.BOUND.rank:
            raise NotApplicable(f"the likely states have no proven answer: {answer.reason}")
        return answer

    def _both(self, least: Query, most: Query) -> Found:
        """With choices, the more optimistic of the two also tells which way to explore."""
        if not isinstance(self._outer, Optimum) or self._outer.qualitative:
            return _between(self._solve(least).lower, self._solve(most).upper)
        maximum, is_guided = self._outer.maximum, self.horizon == math.inf
        low = self._solve(least, scheduler=is_guided and not maximum)
        high = self._solve(most, scheduler=is_guided and maximum)
        roughly: dict[str, Any] = {"qualitative": True, "where": np.ones(self.region.part.space.size, bool)}
        settled = self._solve(most, **roughly).upper == 0
        if not isinstance(least, ReachReward):
            settled |= self._solve(least, **roughly).lower == 1
        return _between(low.lower, high.upper, Guide((high if maximum else low).scheduler, settled))

    def _probability(self) -> Found:
        query, part, beyond = self._query, self.region.part, self.region.beyond
        hold, goal = part.mask(query.hold) | beyond, part.mask(query.goal)
        ends = [replace(query, hold=hold, goal=each) for each in (goal & ~beyond, goal | beyond)]
        return self._both(*ends[:: -1 if query.complement else 1])

    def _optimal_reward(self) -> Found:
        """No reward is negative, and a path that stays beyond for ever counts as infinite."""
        if not self._is_positive:
            raise NotApplicable("a reward may be negative in the states that are left out")
        goal, beyond = self.region.part.mask(self._query.goal), self.region.beyond
        return self._both(replace(self._query, goal=goal | beyond), replace(self._query, goal=goal))

    @cached_property
    def _flat(self) -> Commands:
        if (key := ("likely", "commands")) not in self._analysis.cache:
            self._analysis.cache[key] = Commands(self._commands)
        return self._analysis.cache[key]

    def _range(self, expr: Expr) -> tuple[float, float]:
        least, most = value_range(expr)
        if all(each.bounded for each in variables_in([expr])) or (expr.op == "?" and most - least <= 1):
            return float(Enclosure.of(least).lower), float(Enclosure.of(most).upper)
        found = self._flat.everywhere().range(expr)
        return float(found.lower[0]), float(found.upper[0])

    @cached_property
    def _is_positive(self) -> bool:
        return all(self._range(each)[0] >= 0 for each in (self._reward.state, *(x for _, x in self._reward.actions)))

    def _leaving(self, values: Expr | float) -> Vector:
        """Return each state's rates into the open states, each times a value there."""
        whole, frontier, amounts = self.region.whole, self.region.frontier, np.zeros(self.region.whole.size)
        amounts[frontier] = whole.evaluate_in(values, np.flatnonzero(frontier)) if isinstance(values, Expr) else values
        found = multiply(whole.matrix, amounts)[: whole.explored] * _ROUNDING
        return np.pad(found, (0, self.region.part.space.size - len(found)))

    def _with_error(self, answer: Answer, error: float) -> Enclosure:
        error *= _ROUNDING
        return Enclosure(answer.lower, answer.upper).plus(Enclosure(0.0 if self._is_positive else -error, error))

    @cached_property
    def _largest_mean(self) -> Expr:
        if not self._reward.actions and (most := max(map(abs, self._range(self._reward.state)))) < math.inf:
            return constant(most)
        from mc_reduction.likely._growth import largest_mean

        return largest_mean(self._flat, self._reward, self.horizon)

    def _in_time(self) -> Found:
        answer = self._solve(replace(self._query, values=self._reward))
        span = self.horizon if isinstance(self._query, Cumulative) else 1
        rough = Precision(1e-3 * self._allowed(abs(answer.lower)) / (span or 1), _ROUGH.relative)
        outside = self._solve(Cumulative(self._leaving(self._largest_mean), self.horizon), rough)
        return _between(*self._with_error(answer, outside.upper * span)[:2])

    def _until_goal(self) -> Found:
        def goal() -> Mask:
            return self.region.part.mask(self._query.goal) & ~self.region.beyond

        answer = self._solve(replace(self._query, values=self._reward, goal=goal() | self.region.beyond))
        if answer.lower == math.inf:
            return _between(math.inf, math.inf)
        escape = self._solve(Reach(~goal(), self.region.beyond), _ROUGH).upper
        unproven = Found(answer.lower if self._is_positive else -math.inf, math.inf, math.inf, abs(answer.lower))
        if escape > 0.5 or escape * unproven.size > self._allowed(unproven.size):
            return unproven._replace(gap=escape * unproven.size / max(1 - escape, 1e-9) or math.inf)
        if self._take_exceptions():
            return self._until_goal()
        if (costs := self._costs_beyond(goal())) is None:
            return unproven
        outside = self._solve(ReachReward(costs, goal() | self.region.beyond), _ROUGH)
        return _between(*self._with_error(answer, outside.upper * self._cost[1])[:2])

    def _long_run(self) -> Found:
        """Each path that leaves is sent home, and what it spends on the true way there is bounded."""
        region, space = self.region, self.region.part.space
        assert isinstance(space, Lumped)
        region.rank(math.inf)
        home = int(region.occupancy.argmax())
        rate = float(space.exits.max()) if space.continuous else 1.0
        cyclic = self._analysis.nested(self._analysis.model, space.returning(home, rate))
        cyclic.expect(LongRun, 2)
        answer = self._solve(LongRun(self._reward), part=cyclic)
        size, seen = abs(answer.lower), float(np.abs(cyclic.vector(self._reward)).max())
        unproven = Found(-math.inf, math.inf, math.inf, size)
        if "drift" not in vars(self):
            share = self._solve(LongRun(region.beyond), _ROUGH, cyclic).upper
            if share > 0.01 or share * seen > self._allowed(size):
                return unproven._replace(gap=share * seen or math.inf)
        if self._take_exceptions():
            return self._long_run()
        if (costs := self._costs_beyond(np.arange(space.size) == home)) is None:
            return unproven
        share = self._solve(LongRun(costs + self._leaving(1 / rate)), _ROUGH, cyclic).upper * _ROUNDING
        if not share < 1:
            return unproven
        time = Enclosure(np.float64(1), np.float64(1)).plus(Enclosure(-share, share))
        earned = Enclosure(*map(np.float64, self._with_error(answer, share * self._cost[1])[:2]))
        return _between(*compute("/", [earned, time])[:2])

    @cached_property
    def _cost(self) -> tuple[Expr, float, bool]:
        """A rate that is at least that of time; the multiple of it that is at least the reward's; and if it varies."""
        flat, seen = self._flat, float(np.abs(self.region.part.vector(self._reward)).max())
        time = constant(1) if self._commands.continuous else 1 + flat.clock
        most = math.inf if self._reward.actions else max(map(abs, self._range(self._reward.state)))
        if most < math.inf and (most <= _SPREAD * seen or not seen):
            return time, most, False
        scale = 2.0 ** round(math.log2(seen or 1))
        return time + flat.magnitude(self._reward) / scale, scale, True

    @cached_property
    def drift(self) -> Any:
        from mc_reduction.likely._drift import find_drift

        region, cache = self.region, self._analysis.cache
        if (key := ("likely", "drift", region.stop, self._cost[0])) not in cache:
            region.rank(math.inf)
            ranked = np.argsort(-region.occupancy[: region.explored])
            groups = ranked[: _SAMPLES // 2], np.append(ranked[_SAMPLES // 2 :], np.flatnonzero(region.frontier))
            samples = [region.whole.states[each[:: len(each) // _SAMPLES + 1]] for each in groups]
            try:  # no property sees a vanishing state, so a path goes on from it even if it is a goal
                cache[key] = find_drift(self._flat, self._cost[0], ~region.stop | self._flat.vanishes, *samples)
            except NotApplicable as error:
                cache[key] = error.message
        if isinstance(cache[key], str):
            raise NotApplicable(cache[key])
        return cache[key]

    _exceptions: Any = None

    def _take_exceptions(self) -> bool:
        """Explore the states in which the drift fails. Say whether that has changed the region."""
        before = self.region.whole
        if self._exceptions is None:
            exceptions, flat = self.drift.exceptions, self._flat
            points = flat.points(exceptions)
            if flat.pays_at_once(self._reward) and flat.boxes(points, points).range(flat.vanishes).upper.any():
                raise NotApplicable("the drift fails in a vanishing state, so nothing bounds what its firings earn")
            try:
                self._exceptions = self.region.add_roots(exceptions)
            except InputError:
                raise NotApplicable("the drift fails in a state that has no meaning, and may be unreachable") from None
        return self.region.whole is not before

    def _costs_beyond(self, target: Mask) -> Vector | None:
        """Return by state the rate of leaving, times a bound on the cost from there to the target; or None.

        It costs at most V to come to an exception. From there the explored states lead to the target, or out again.
        """
        region, whole = self.region, self.region.whole
        assert isinstance(whole, PackedChain)
        chain, ends, wanted = region.part.chain, target | region.beyond, np.zeros(len(target), bool)
        if not chain.reaching(ends, ~ends)[: whole.explored].all() and isinstance(self._query, LongRun):
            return None
        costs, wanted[self._exceptions] = self._leaving(self.drift.potential), True
        if not (wanted := wanted & ~target).any():
            return costs
        own = 1 + np.abs(region.part.vector(self._reward)) / self._cost[1] if self._cost[2] else 1
        spent = self._solve(ReachReward(own + costs, ends, where=wanted), _ROUGH).upper[wanted]
        arriving = self._solve(Reach(~ends, target, where=wanted), _ROUGH).lower[wanted]
        with np.errstate(divide="ignore", over="ignore"):
            most = float((spent / arriving).max())
        return costs + self._leaving(most) if most < 1e200 else None
