"""Each kind of query on an interval model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mc import Analysis, Answer, NotApplicable, Reward, Task
from mc.decisions import EndComponents
from mc.errors import OtherModel
from mc.progress import track
from mc.queries import Cumulative, Instant, LongRun, Next, Optimum, Reach, ReachReward, TotalReward, Until
from mc.space import Indices, Mask, Vector
from mc_decisions._long_run import gaining
from mc_decisions._steps import enclosure
from mc_decisions._sweeps import factorising
from mc_decisions._system import rounding_of
from mc_decisions._unbounded import Solution
from mc_decisions.intervals._gains import RobustGains
from mc_decisions.intervals._nature import Rows, step
from mc_decisions.intervals._unbounded import solve_robustly
from mc_guarded.intervals import Robust
from mc_native.threads import in_parallel, split
from mc_numerics.allowances import reward_roundings
from mc_numerics.answers import answer_from, wanted_states
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.choices.problems import Problem, either, problem_of, rewards_of

#: Rules of thumb, in entries: when a small component counts as slow in the long run, and when any ends wide.
_WORK_BEFORE_POLICIES, _MOST_WORK = 3e6, 2e9


def space_of(analysis: Analysis) -> IntervalProcess:
    if not isinstance(analysis.space, IntervalProcess):
        raise OtherModel(f"it needs an interval model, and this is a {analysis.space.kind}")
    return analysis.space


def solve(task: Task) -> Answer:
    query, space = task.query, space_of(task.analysis)
    assert isinstance(query, Robust)
    nominal = task.analysis.nested(space=space.process)
    if query.qualitative:  # nature cannot change the graph
        return nominal.solve(Optimum(query.of, query.maximum, qualitative=True, where=query.where))
    found = _Question(query, space, nominal).solve()
    answer = answer_from(query, space, found.lower, found.upper, iterations=found.iterations)
    if not query.scheduler:
        return answer
    if found.scheduler is None:
        raise NotApplicable("on an interval model, a scheduler is written for properties with no bound on steps")
    return replace(answer, scheduler=either(found.scheduler, space.process.starts[:-1].astype(np.int32)))


class _Question:
    def __init__(self, query: Robust, space: IntervalProcess, nominal: Analysis) -> None:
        self._query, self._space, self._nominal, self._graph = query, space, nominal, space.process.graph
        self._wanted = np.arange(space.size, dtype=np.int32) if query.scheduler else wanted_states(query, space)
        values = query.of.operands().get("values")
        more = reward_roundings(values) + len(values.actions) if isinstance(values, Reward) else 0
        self._rounding, self._anywhere = rounding_of(space.process, more), np.ones(space.size, bool)
        self._threshold = query.threshold if query.where is not None or len(self._wanted) == 1 else None

    def solve(self) -> Solution:
        query, nominal = self._query.of, self._nominal
        if isinstance(query, Reach | ReachReward | TotalReward):
            return self._unbounded(problem_of(query, self._query.maximum, nominal, self._graph))
        if isinstance(query, LongRun):
            return self._long_run(*rewards_of(query.values, nominal, self._graph, signed=True))
        if isinstance(query, Until):
            return self._until(query)
        if isinstance(query, Next):
            return self._steps([nominal.vector(query.goal)] * 2, self._anywhere, 1)
        if isinstance(query, Instant):
            values = nominal.vector(query.values)
            slack = self._rounding * np.abs(values)
            return self._steps([values - slack, values + slack], self._anywhere, query.time)
        if not isinstance(query, Cumulative):
            raise NotApplicable(f"a {type(query).__name__} query has no optimum on an interval model")
        rewards, sizes = rewards_of(query.values, nominal, self._graph, signed=True)
        found = self._steps([np.zeros(self._space.size)] * 2, self._anywhere, query.time, rewards)
        cancelled = 0.0 if sizes is None else self._rounding * query.time * sizes.max()
        return found._replace(lower=found.lower - cancelled, upper=found.upper + cancelled)

    def _unbounded(self, problem: Problem, stays: tuple[Vector, Vector] | None = None) -> Solution:
        settings = self._query.precision, self._threshold, self._query.nature, self._rounding
        return solve_robustly(self._space, problem, self._wanted, *settings, stays)

    def _steps(self, ends: list[Vector], moving: Mask, steps: float, rewards: Vector | None = None) -> Solution:
        graph, query = self._graph, self._query
        rows = Rows.of(
            self._space, np.arange(graph.count), np.arange(graph.size), rewards, query.nature, self._rounding
        )
        ranges, found = split(self._space.matrix.indptr), []
        # With no negative value, the doubt about a probability is relative to its lower bound. Then one pass will do.
        relative = self._rounding + rows.doubt / rows.lower[rows.lower < rows.upper].min(initial=1.0)
        is_positive = ends[0].min() >= 0 and (rewards is None or rewards.min() >= 0)
        is_one = (
            ends[0] is ends[1] and is_positive and 100 * steps * relative < min(query.precision.relative or 1e-9, 1e-6)
        )
        signs = [0.0] if is_one else [-1.0, 1.0]
        with track("stepping", len(signs) * steps) as report:
            for side, (sign, start) in enumerate(zip(signs, ends, strict=False)):
                x, y, given = (
                    start.astype(float),
                    start.astype(float),
                    (rows, graph.starts, query.maximum, sign),
                )
                for done in range(int(steps)):
                    changed = in_parallel(lambda a, b: step(*given, moving, x, y, a, b), ranges)  # noqa: B023
                    x, y = y, x
                    if not any(changed):
                        break
                    report(side * steps + done)
                found.append(x)
        if is_one:
            lower, upper = enclosure(found[0], found[0] * moving, steps, relative)
            found = [np.maximum(lower, 0.0), upper if rewards is not None else np.minimum(upper, ends[0].max())]
        return Solution(found[0], found[1], int(steps))

    def _until(self, query: Until) -> Solution:
        hold, goal = self._nominal.mask(query.hold), self._nominal.mask(query.goal)
        if query.end == math.inf:
            rest = replace(self._query, of=Reach(hold, goal, query.complement), where=self._anywhere, threshold=None)
            found = _Question(replace(rest, precision=rest.precision.scaled(0.25)), self._space, self._nominal).solve()
        else:
            found = self._steps([(goal != query.complement) * 1.0] * 2, hold & ~goal, query.end - query.start)
        if query.start:  # `hold` is not needed at step `start` itself, but at every step before it
            found = self._steps([found.lower, found.upper], hold, 1)
            ends = [np.where(hold, each, float(query.complement)) for each in (found.lower, found.upper)]
            found = self._steps(ends, hold, query.start - 1)
        return found

    def _long_run(self, rewards: Vector, sizes: Vector | None) -> Solution:
        """The gain of each end component, and then the best way to end in one."""
        graph, maximum = self._graph, self._query.maximum
        shift = 0.0 if sizes is None else 2 * float(sizes.max())  # so that no sum cancels
        rewards = rewards + shift
        numbers, inner = ends = graph.end_components(self._anywhere)
        unknown, settled = gaining(graph, ends, maximum, rewards > 0)
        ends = EndComponents(np.where(unknown, numbers, -1), graph.of(unknown, inner))
        earners = np.isin(numbers, numbers[graph.having(ends.inner & (rewards > 0))])
        stays, policy = (np.zeros(graph.size), np.zeros(graph.size)), graph.first_of(ends.inner)
        if shift:
            self._query, self._threshold = replace(self._query, precision=self._query.precision.scaled(1e-4)), None
        if earners.any():
            states = np.flatnonzero(earners).astype(np.int32)
            stays[0][states], stays[1][states], policy[states] = self._gains(states, numbers, inner, rewards)
        problem = Problem(maximum, unknown, np.zeros(graph.size), lambda: settled, ends=ends, cap=float(stays[1].max()))
        lower, upper, iterations, chosen = self._unbounded(problem, stays)
        assert chosen is not None
        slack = 4 * self._rounding * shift
        return Solution(lower - shift - slack, upper - shift + slack, iterations, either(chosen, policy))

    def _gains(self, states: Indices, numbers: Indices, inner: Mask, rewards: Vector) -> tuple[Vector, Vector, Indices]:
        graph, query, size = self._graph, self._query, len(states)
        places = np.full(graph.size, -1)
        places[states] = np.arange(size)
        choices = np.flatnonzero(graph.of(places >= 0, inner))
        rows = Rows.of(self._space, choices, places, rewards, query.nature, self._rounding)
        starts = np.searchsorted(places[graph.owners[choices]], np.arange(size + 1))
        gains = RobustGains(rows, starts, query.maximum, own := np.unique(numbers[states], return_inverse=True)[1])
        slow = _WORK_BEFORE_POLICIES + factorising(size, graph.width, 1)
        gains.narrow(query.precision.scaled(0.4), slow, _MOST_WORK)
        return gains.lower[own], gains.upper[own], choices[gains.policy].astype(np.int32)
