"""Each kind of query, reduced to the equations that answer it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mc import Answer, Guarantee, NotApplicable, Precision, Reward, Task
from mc.expr import Expr
from mc.queries import Cumulative, Instant, LongRun, Next, Optimum, Reach, ReachReward, TotalReward, Until, Values
from mc.space import Mask, Vector
from mc_decisions._long_run import gaining, long_run
from mc_decisions._smaller import BEYOND, LEAST_STATES, Choiceless, within_reach
from mc_decisions._steps import enclosure, iterate
from mc_decisions._system import rounding_of
from mc_decisions._timed import Effort, Phase
from mc_decisions._unbounded import Solution, shortfall, solve_problem
from mc_numerics.allowances import reward_roundings
from mc_numerics.answers import answer_from, wanted_states
from mc_numerics.choices.problems import problem_of, process_of, require_progress, rewards_of
from mc_numerics.choices.process import graph_of
from mc_numerics.enclosure import UNIT

_MOST_REFINEMENTS = 9  # a safety limit: each aims at the precision at once
_SPARE = 1.5  # a refinement aims so many times lower than it must, as missing costs a whole pass
_PILOT = 64  # times the gap that is aimed at, which takes an eighth of the steps
_SEEN = 100  # bounds within this factor tell the size of a value well enough


def cost(task: Task) -> float:
    return 1e-7 * len(process_of(task.analysis).choices.data)


def solve(by_policies: bool, task: Task) -> Answer:
    query = task.query
    assert isinstance(query, Optimum)
    question = _Question(task, query, by_policies)
    found = question.solve()
    answer = answer_from(query, question.space, found.lower, found.upper, iterations=found.iterations)
    if query.qualitative:
        return replace(answer, guarantee=Guarantee.EXACT)
    if not query.scheduler:
        return answer
    chosen = found.scheduler
    assert chosen is not None
    return replace(answer, scheduler=np.where(chosen >= 0, chosen, question.space.starts[:-1]))


def _between(possible: Mask, unsure: Mask) -> Solution:
    """The answer to a qualitative query."""
    values = np.where(possible, np.where(unsure, 0.5, 1.0), 0.0)
    return Solution(values, values)


def _roundings(values: Values | None) -> int:
    reward = Reward(values) if isinstance(values, Expr) else values
    return reward_roundings(reward) + len(reward.actions) if isinstance(reward, Reward) else 0


class _Question:
    def __init__(self, task: Task, query: Optimum, by_policies: bool) -> None:
        self._analysis, self._query, self._by_policies = task.analysis, query, by_policies
        self.space = space = process_of(task.analysis)
        self._graph, self._maximum, self._anywhere = graph_of(space), query.maximum, np.ones(space.size, bool)
        self._wanted = np.arange(space.size, dtype=np.int32) if query.scheduler else wanted_states(query, space)
        self._rounding = rounding_of(space, _roundings(query.of.operands().get("values")))
        # The mean over several initial states is compared, and not each of their values.
        self._threshold = query.threshold if query.where is not None or len(self._wanted) == 1 else None

    def solve(self) -> Solution:
        query, inner = self._query, self._query.of
        if isinstance(inner, Reach | ReachReward | TotalReward):
            problem = problem_of(inner, self._maximum, self._analysis, self._graph)
            if query.qualitative:
                return _between(problem.unknown | (problem.known > 0), problem.unknown)
            settings = query.precision, self._threshold, self._rounding, self._by_policies
            return solve_problem(self._graph, problem, self._wanted, *settings, choosing=query.scheduler)
        if isinstance(inner, LongRun):
            return self._long_run(inner)
        if isinstance(inner, Next):
            return self._next(inner)
        if not isinstance(inner, Until | Instant | Cumulative):
            raise NotApplicable(f"a {type(inner).__name__} query has no optimum over schedulers")
        if query.scheduler:
            message = (
                "under a bound the best choice depends on the time that is left, so no memoryless scheduler has it"
            )
            raise NotApplicable(message, hint="ask for the scheduler of a property with no bound")
        if self.space.continuous:
            return self._timed_until(inner) if isinstance(inner, Until) else self._timed_reward(inner)
        return self._stepped_until(inner) if isinstance(inner, Until) else self._stepped_reward(inner)

    def _long_run(self, query: LongRun) -> Solution:
        space, graph, precision = self.space, self._graph, self._query.precision
        require_progress(space, self._anywhere)
        if self._query.qualitative:
            ends, holds = graph.end_components(self._anywhere), self._analysis.vector(query.values) > 0
            sides = ((self._maximum, holds), (not self._maximum, ~holds))
            return _between(*(gaining(graph, ends, most, graph.of(on & (space.exits > 0)))[0] for most, on in sides))
        rewards, sizes = rewards_of(query.values, self._analysis, graph, signed=True)
        settings = self._rounding, self._by_policies
        if sizes is None:
            return long_run(space, graph, self._maximum, rewards, self._wanted, precision, self._threshold, *settings)
        exits = space.exits[graph.owners]
        if ((exits == 0) & (sizes > rewards)).any():
            raise NotApplicable("the long run of a Markov automaton needs actions whose rewards are not negative")
        shift = 2 * float((sizes * exits).max())  # so that no sum cancels
        rewards = rewards + np.divide(shift, exits, out=np.zeros(len(exits)), where=exits > 0)
        finer = Precision(0.0, max(1e-4 * (precision.relative or precision.absolute / shift), 1e-12))
        found = long_run(
            space, graph, self._maximum, rewards, self._wanted, finer, None, 4 * self._rounding, settings[1]
        )
        slack = self._rounding * (found.upper + shift)
        return found._replace(lower=found.lower - shift - slack, upper=found.upper - shift + slack)

    def _probabilities(self, x: Vector, steps: float) -> Solution:
        if self._query.qualitative:
            return _between(x > 0, x < 1)
        lower, upper = enclosure(x, np.where(x == 1, 0.0, x), steps, self._rounding)
        return Solution(np.maximum(lower, 0.0), np.minimum(upper, 1.0), int(steps))

    def _next(self, query: Next) -> Solution:
        chosen, exits = np.zeros(self.space.size, np.int32), self.space.exits
        x = iterate(self._graph, self._maximum, self._analysis.vector(query.goal), self._anywhere, 1, None, chosen)
        roundings = 1.0
        if not self.space.continuous:
            x *= query.start <= 1 <= query.end
        elif query.start > 0 or query.end < math.inf:
            is_possible = (x > 0) & ~self.space.deadlocks & np.where(exits > 0, query.length > 0, query.start == 0)
            timely = np.exp(-exits * query.start) * -np.expm1(-np.where(exits > 0, exits, 1.0) * query.length)
            x = np.where(exits > 0, np.clip(x * timely, 1e-300, 1 - UNIT), x) * is_possible
            roundings = 2 + min(float(exits.max()) * query.start, 1e3)
        return self._probabilities(x, roundings)._replace(iterations=1, scheduler=chosen)

    def _later(self, query: Until) -> Solution:
        """Return the values of an until with no end, at its start."""
        rest = Reach(query.hold, query.goal, query.complement)
        outer = replace(self._query, of=rest, where=self._anywhere, threshold=None)
        outer = replace(outer, precision=outer.precision.scaled(0.25))
        return _Question(Task(outer, self._analysis, {}), outer, self._by_policies).solve()

    def _stepped_until(self, query: Until) -> Solution:
        hold, goal = self._analysis.mask(query.hold), self._analysis.mask(query.goal)
        if query.end == math.inf:
            later, steps = self._later(query), query.start
            ends = [later.lower, later.upper]
        else:
            x, steps = (goal != query.complement) * 1.0, query.end
            ends = [iterate(self._graph, self._maximum, x, hold & ~goal, query.end - query.start)]
        for side, x in enumerate(ends if query.start else ()):
            # `hold` is not needed at step `start` itself, but at every step before it.
            x = np.where(hold, iterate(self._graph, self._maximum, x, hold, 1), float(query.complement))
            ends[side] = iterate(self._graph, self._maximum, x, hold, query.start - 1)
        return self._probabilities(ends[0], steps)._replace(upper=self._probabilities(ends[-1], steps).upper)

    def _stepped_reward(self, query: Instant | Cumulative) -> Solution:
        def run(maximum: bool, values: Vector) -> Vector:
            if isinstance(query, Instant):
                return iterate(self._graph, maximum, values, self._anywhere, query.time)
            return iterate(self._graph, maximum, np.zeros(self.space.size), self._anywhere, query.time, values)

        if isinstance(query, Instant):
            values = self._analysis.vector(query.values)
            sizes = np.abs(values) if values.min() < 0 else None
        else:
            values, sizes = rewards_of(query.values, self._analysis, self._graph, signed=True)
        x = run(self._maximum, values)
        lower, upper = enclosure(x, x if sizes is None else run(True, sizes), query.time + 1, self._rounding)
        return Solution(np.maximum(lower, 0.0) if sizes is None else lower, upper, int(query.time))

    def _timed_until(self, query: Until) -> Solution:
        hold, goal = self._analysis.mask(query.hold), self._analysis.mask(query.goal)
        if found := self._nearby(query, hold, goal):
            return found
        require_progress(self.space, hold if query.start else hold & ~goal)
        if found := self._as_chain(query, hold & ~goal, goal):
            return found
        later = self._later(query) if query.end == math.inf else None

        def phases(complement: bool) -> tuple[list[Phase], Mask]:
            settings = self._graph, self.space.exits, self._maximum == (complement == query.complement)
            if later:
                found, paying = [], later.upper > 0 if complement == query.complement else later.lower < 1
            else:
                known, paying = (goal != complement) * 1.0, self._anywhere & complement
                found = [Phase(*settings, hold & ~goal, known, paying, query.length, cap=1.0)]
                paying = found[0].positive
            if query.start:
                found.append(Phase(*settings, hold, self._anywhere * float(complement), paying, query.start, cap=1.0))
            return found, found[-1].positive

        (own, possible), unsure = phases(query.complement), phases(not query.complement)[1]
        if self._query.qualitative:
            return _between(possible, unsure)
        final = (later.lower, later.upper) if later else (self._anywhere * float(query.complement),) * 2
        return self._refined([phase.bounds for phase in own], final, ~unsure)

    def _nearby(self, query: Until, hold: Mask, goal: Mask) -> Solution | None:
        """Answer from the states that there is time to reach, if those are few and the rest cannot matter."""
        outer = self._query
        is_open = outer.where is None and not outer.qualitative and query.end < math.inf
        going = hold if query.start else hold & ~goal
        if not (is_open and (part := within_reach(self.space, self._wanted, going, query.end))):
            return None
        inner = replace(query, hold=part.of(hold), goal=part.of(goal))
        asked = replace(outer, of=inner, where=part.of(self._anywhere) & (np.arange(part.size) < len(self._wanted)))
        asked = replace(asked, precision=outer.precision.scaled(0.99), threshold=self._threshold)
        found = _Question(Task(asked, self._analysis.nested(self._analysis.model, part), {}), asked, False).solve()
        low, high = found.lower[: len(self._wanted)], found.upper[: len(self._wanted)]
        if not (low.min() * UNIT > BEYOND and low.max() < 1):  # one more rounding covers it; and 1 may be exact
            return None
        lower, upper = np.zeros(self.space.size), np.ones(self.space.size)
        lower[self._wanted], upper[self._wanted] = np.nextafter(low, 0), np.minimum(np.nextafter(high, 2), 1)
        return Solution(lower, upper, found.iterations)

    def _as_chain(self, query: Until, going: Mask, goal: Mask) -> Solution | None:
        """Where nothing is left to choose, the solvers for chains need a fraction of the steps."""
        outer, start = self._query, self._wanted
        is_open = not (outer.qualitative or query.start or start[1:].size) and 0 < query.end < math.inf
        if not (is_open and self.space.size >= LEAST_STATES) or (np.diff(self.space.starts)[going] > 1).any():
            return None
        if not going[start[0]] or (chain := Choiceless(self.space, going, int(start[0]))).underflow:
            return None
        operands: dict[str, Any] = {
            "hold": going[chain.origins],
            "goal": goal[chain.origins],
            "threshold": self._threshold,
        }
        answer = self._analysis.nested(space=chain).solve(
            replace(query, precision=outer.precision, where=None, **operands)
        )
        if answer.guarantee.rank > Guarantee.BOUND.rank:
            return None
        lower, upper = np.zeros(self.space.size), np.ones(self.space.size)
        lower[start], upper[start] = answer.lower, answer.upper
        return Solution(lower, upper, answer.iterations)

    def _timed_reward(self, query: Instant | Cumulative) -> Solution:
        require_progress(self.space, self._anywhere)
        nothing, rewards = np.zeros(self.space.size), None
        if isinstance(query, Cumulative):
            final, rewards = nothing, rewards_of(query.values, self._analysis, self._graph)[0]
            rewards = rewards if query.time else self._graph.of(self.space.exits == 0) * rewards
        elif (final := self._analysis.vector(query.values)).min() < 0:
            raise NotApplicable("this optimum needs rewards that are not negative")
        phase = Phase(
            self._graph, self.space.exits, self._maximum, self._anywhere, nothing, final > 0, query.time, rewards
        )
        return self._refined([phase.bounds], (final * (1 - self._rounding), final * (1 + self._rounding)), nothing > 0)

    def _refined(
        self, phases: list[Callable[..., tuple[Vector, Vector]]], final: tuple[Vector, Vector], certain: Mask
    ) -> Solution:
        """A first pass takes each phase as one stretch, which is often enough, and tells the size of the values."""
        effort, precision, wanted, is_pilot = Effort(), self._query.precision, self._wanted, False
        lower, upper = certain.astype(float), np.full(self.space.size, math.inf)
        for _ in range(_MOST_REFINEMENTS):
            ends = final
            for phase in phases:
                ends = phase(ends, self._rounding, effort)
            lower, upper = np.maximum(lower, ends[0]), np.minimum(upper, np.maximum(ends[1], certain))
            excess = shortfall(lower[wanted], upper[wanted], precision, self._threshold)
            if excess <= 0.98 or effort.tolerance < 1e-14:
                break
            if effort.tail and (upper[wanted] > _SEEN * lower[wanted]).any():  # the tail may hide their size
                effort.tail = 0.0
                continue
            effort.tail = 0.0
            size = float(upper[wanted][lower[wanted] < upper[wanted]].min())
            effort.floor = max(size, precision.absolute)
            effort.asked = max(precision.relative, precision.absolute / effort.floor)
            # One stretch foretells many badly, so a far aim gets a pilot pass.
            was_pilot, is_pilot = is_pilot, effort.tolerance == math.inf and excess > _PILOT * 4
            effort.gain *= _SPARE * excess / (_PILOT if is_pilot else 1)
            if effort.tolerance == math.inf:
                effort.tolerance = effort.asked / 16
            elif not was_pilot:
                effort.tolerance /= min(2 * excess, 1e3) ** 1.5
        return Solution(lower, upper, effort.steps)
