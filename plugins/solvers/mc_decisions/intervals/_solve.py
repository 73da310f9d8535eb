"""Each kind of query on an interval model."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from itertools import count

import numpy as np

from mc import Analysis, Answer, NotApplicable, Precision, Reward, Task
from mc.decisions import EndComponents
from mc.errors import OtherModel
from mc.progress import track
from mc.queries import Cumulative, Instant, LongRun, Next, Optimum, Reach, ReachReward, TotalReward, Until
from mc.space import Indices, Mask, Vector
from mc_decisions._long_run import gaining
from mc_decisions._steps import enclosure
from mc_decisions._sweeps import DEPTH, extrapolate, workspace
from mc_decisions._system import System, rounding_of
from mc_decisions._unbounded import Solution, shortfall
from mc_decisions.intervals._nature import Rows, residuals, step
from mc_decisions.intervals._unbounded import solve_robustly
from mc_guarded.intervals import Robust
from mc_native.jit import Integers
from mc_native.threads import in_parallel, split
from mc_numerics.allowances import reward_roundings
from mc_numerics.answers import answer_from, wanted_states
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.choices.problems import Problem, either, problem_of, rewards_of

_LAZINESS = 0.8  # of each step in the long run, so that no policy is periodic
_STRIDE = 4  # steps between the iterates that are extrapolated: a rule of thumb
_MOST_WORK, _WORK_PER_CALL = 2e9, 4000  # entries for the long run, and what Python spends on a step
#: Rules of thumb: the entries after which a small component counts as slow, and nature's replies to its biases.
_WORK_BEFORE_POLICIES, _MOST_REPLIES = 3e6, 8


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
        """For any h, a component's gain lies between its least and its greatest residual (Odoni 1969)."""
        graph, query, size = self._graph, self._query, len(states)
        places = np.full(graph.size, -1)
        places[states] = np.arange(size)
        choices = np.flatnonzero(graph.of(places >= 0, inner))
        rows = Rows.of(self._space, choices, places, rewards, query.nature, self._rounding)
        starts = np.searchsorted(places[graph.owners[choices]], np.arange(size + 1))
        own = np.unique(numbers[states], return_inverse=True)[1]
        order = np.argsort(own, kind="stable")
        cuts, best = np.flatnonzero(np.diff(own[order], prepend=-1)), np.empty(size, np.int64)
        lower, upper, policy = np.zeros(len(cuts)), np.full(len(cuts), math.inf), starts[:-1].copy()

        def moves(h: Vector, sign: float) -> Vector:
            residuals(rows, starts, query.maximum, sign, h, out := np.empty(size), best)
            return out

        def certify(h: Vector) -> float:
            width = 0.0
            for sign, extreme, known in ((-1.0, np.minimum, lower), (1.0, np.maximum, upper)):
                gain = extreme.reduceat(moves(h, sign)[order], cuts)
                is_better, width = sign * gain < sign * known, width + sign * gain.sum()
                known[is_better] = gain[is_better]
                if (sign < 0) == query.maximum:
                    np.copyto(policy, best, where=is_better[own])
            return width

        history, gram, h = np.empty((DEPTH + 1, size)), workspace(), np.zeros(size)
        work = DEPTH * _STRIDE * (len(rows.targets) + _WORK_PER_CALL)
        slow = int((_WORK_BEFORE_POLICIES + 0.5 * size**2) / work)
        most = min(_MOST_WORK / work, 20 * slow + 8)
        with track("optimising the long run") as report:
            for turn in count():
                if turn == slow:
                    for _ in range(_MOST_REPLIES):
                        moves(h, 0.0)
                        certify(h := _biases(_Picked(rows, starts, query.maximum), h, own, query.precision))
                base = h
                for row in history[:DEPTH]:
                    for _ in range(_STRIDE):
                        h = h + _LAZINESS * moves(h, 0.0)
                    row[:] = (h := h - h[order[cuts]][own]) - base
                width = certify(h)
                if extrapolate(history, size, gram) > 0 and certify(leap := h + history[DEPTH]) < 4 * width:
                    h = leap
                is_open = upper - lower > 8 * self._rounding * (np.abs(h).max() + upper)
                if turn > most or shortfall(lower[is_open], upper[is_open], query.precision.scaled(0.4), None) <= 1:
                    break
                report(turn)
        return lower[own], upper[own], choices[policy].astype(np.int32)


class _Picked(System):
    """The end components under nature's latest choice."""

    def __init__(self, rows: Rows, starts: Integers, maximum: bool) -> None:
        self.size, self.maximum, self.cap = len(starts) - 1, maximum, math.inf
        self.starts, self.indptr = starts.astype(np.uint32), rows.indptr.astype(np.uint32)
        self.indices, self.data, self.constants = rows.targets, rows.picked, rows.rewards
        self.blocks, self.cyclic = np.array([0, self.size], np.int64), np.ones(1, bool)


def _biases(picked: _Picked, h: Vector, numbers: Integers, precision: Precision) -> Vector:
    """Return those of the best policy against nature's latest choice, or else h. They prove nothing."""
    from mc_decisions._policies import improving_biases

    deque(improving_biases(picked, x := h.copy(), np.ones(len(h)), numbers, precision), 0)
    return x
