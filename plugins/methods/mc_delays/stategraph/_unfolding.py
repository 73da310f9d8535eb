"""Time bounds where each arc lasts exactly its time: the graph is unfolded into a DTMC on pairs (elapsed time, node).

Equal pairs are merged in exact time. Zero-time cycles stay cycles, for the solvers of Markov chains to resolve.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from mc import Answer, LimitError, NotApplicable
from mc.errors import flag
from mc.progress import track
from mc.queries import Cumulative, Instant, Next, Query, Reach, ReachReward, Until
from mc_delays.stategraph._firing_times import Ticks, whole
from mc_delays.stategraph._jumps import Jumps
from mc_delays.stategraph._question import Question
from mc_guarded.clocked import as_written

_MOST_PAIRS = 2_000_000  # a limit on the unfolding, which is held in Python objects
#: The two ends of every path. The pairs are numbered after them.
_MISSED, _DONE = 0, 1
_Target: TypeAlias = int | tuple[Ticks, int]


class _Window:
    """A time bound, in ticks."""

    def __init__(self, start: float, end: float, strict: bool, scale: int) -> None:
        self.start = whole(as_written(start) * scale)
        self.end: Any = end if end == math.inf else whole(as_written(end) * scale)
        self._strict = [strict and end == math.inf, strict and end < math.inf]
        if self._strict[0] and start < 1e-299:  # `>0` comes as an instant after 0
            self.start = 0

    def has_opened(self, time: Ticks) -> bool:
        return time > self.start if self._strict[0] else time >= self.start

    def has_closed(self, time: Ticks) -> bool:
        return time >= self.end if self._strict[1] else time > self.end


class _Unfolding:
    """`step(time, node)` yields, for each way on, the arc (−1 if it is certain) and a pair or an end."""

    def __init__(self, question: Question, step: Callable[[Ticks, int], Iterable[tuple[int, _Target]]]) -> None:
        self._question, self._step = question, step
        self.pairs: list[tuple[Ticks, int]] = [(0, node) for node in np.flatnonzero(question.wanted).tolist()]
        self._roots = np.arange(len(self.pairs)) + 2
        self._numbers: dict[_Target, int] = {_MISSED: _MISSED, _DONE: _DONE}
        self._numbers.update(zip(self.pairs, self._roots.tolist(), strict=True))
        self._columns, self._expanded = (array("i"), array("i"), array("i")), 0

    def grow(self, limit: int) -> bool:
        """Expand up to `limit` pairs in all, and say whether that was every one."""
        pairs, numbers, (sources, arcs, targets) = self.pairs, self._numbers, self._columns
        with track("unfolding the graph in time") as report:
            while (index := self._expanded) < min(len(pairs), limit):
                for arc, target in self._step(*pairs[index]):
                    if not isinstance(target, int) and target not in numbers:
                        pairs.append(target)
                    sources.append(index + 2)
                    arcs.append(arc)
                    targets.append(numbers.setdefault(target, len(numbers)))
                self._expanded += 1
                if index % 4096 == 0:
                    report(index)
        self.size, self.sources, self.arcs, self.targets = len(numbers), *map(np.array, self._columns)
        self.probabilities = np.append(self._question.probabilities, 1)[self.arcs]
        return self._expanded == len(pairs)

    def ask(self, query: Query) -> Answer:
        question = self._question
        where = np.isin(np.arange(self.size), self._roots)
        query = replace(query, where=where, precision=question.query.precision.scaled(0.5))
        jumps = Jumps(self.size, self.sources, self.targets, self.probabilities)
        return question.analysis.nested(space=jumps, solver=question.solver).solve(query)

    def answer(self, low: Answer, high: Answer) -> Answer:
        question = self._question
        lower, upper = np.zeros((2, question.graph.size), low.lower.dtype)
        lower[question.wanted], upper[question.wanted] = low.lower[self._roots], high.upper[self._roots]
        return question.answer(lower, upper, [low] if low is high else [low, high])

    def probability(self, *, complement: bool = False) -> Answer:
        """Stop early if it no longer matters whether the pairs that are left succeed."""
        for limit in (_MOST_PAIRS // 100, _MOST_PAIRS // 10, _MOST_PAIRS):
            complete = self.grow(limit)
            numbers, anywhere = np.arange(self.size), np.ones(self.size, bool)
            failing = self.ask(Reach(anywhere, numbers == _DONE, complement))
            if complete:
                return self.answer(failing, failing)
            succeeding = self.ask(Reach(anywhere, (numbers == _DONE) | (numbers >= limit + 2), complement))
            low, high = (succeeding, failing) if complement else (failing, succeeding)
            if self._question.query.precision.met(low.lower[self._roots], high.upper[self._roots]):
                return self.answer(low, high)
            if self._question.exact:
                raise NotApplicable("the time bound is too long for exact arithmetic")
        raise _too_long()


def _too_long() -> LimitError:
    return LimitError(
        f"state limit: within this time bound the graph has over {_MOST_PAIRS:,} timed nodes",
        hint=f"shorten the bound, allow an absolute error, merge times with {flag('--option grid=H')}, or simulate",
    )


def solve(question: Question) -> Answer:
    query, graph = question.query, question.graph
    starts, targets = graph.starts.tolist(), graph.targets.tolist()
    moves = [
        [(arc, graph.outcomes[arc].ticks, targets[arc]) for arc in range(starts[node], starts[node + 1])]
        for node in range(graph.size)
    ]
    if isinstance(query, Instant | Cumulative):
        return _reward(question, query, moves)
    assert isinstance(query, Next | Until)
    window, goal = _Window(query.start, query.end, query.strict, graph.scale), question.mask(query.goal)
    if isinstance(query, Until):
        return _until(question, query, window, moves)

    def first_firing(time: Ticks, node: int) -> Iterable[tuple[int, _Target]]:
        timely = [window.has_opened(ticks) and not window.has_closed(ticks) for _, ticks, _ in moves[node]]
        return [(arc, int(ok and goal[target])) for ok, (arc, _, target) in zip(timely, moves[node], strict=True)]

    return _Unfolding(question, first_firing).probability()


def _until(question: Question, query: Until, window: _Window, moves: list[list[tuple[int, Ticks, int]]]) -> Answer:
    masks = question.mask(query.hold), question.mask(query.goal)
    hold, goal, hopeful = (mask.tolist() for mask in (*masks, question.graph.reaching(masks[1], masks[0])))
    endless = window.end == math.inf

    def step(time: Ticks, node: int) -> Iterable[tuple[int, _Target]]:
        if goal[node] and (window.has_opened(time) or (hold[node] and not moves[node])):
            yield -1, _DONE
        elif not (hold[node] and hopeful[node]):
            yield -1, _MISSED
        else:
            for arc, ticks, target in moves[node]:
                then = whole(time + ticks)
                if goal[node] and then > window.start:  # the window opens during this sojourn
                    yield arc, _DONE
                elif window.has_closed(then):
                    yield arc, _MISSED
                else:
                    yield arc, (window.start + 1 if endless and window.has_opened(then) else then, target)

    return _Unfolding(question, step).probability(complement=query.complement)


def _reward(question: Question, query: Instant | Cumulative, moves: list[list[tuple[int, Ticks, int]]]) -> Answer:
    scale = question.graph.scale
    end = whole(as_written(query.time) * scale)

    def step(time: Ticks, node: int) -> Iterable[tuple[int, _Target]]:
        ways = [(arc, whole(time + ticks), target) for arc, ticks, target in moves[node]]
        return [(arc, _DONE if then > end else (then, target)) for arc, then, target in ways] or [(-1, _DONE)]

    unfolding = _Unfolding(question, step)
    if not unfolding.grow(_MOST_PAIRS):
        raise _too_long()
    pairs, arcs, last = unfolding.sources - 2, unfolding.arcs, unfolding.targets == _DONE
    rates = question.rates(query.values)[np.array([node for _, node in unfolding.pairs])[pairs]]
    if isinstance(query, Instant):
        accumulated = np.where(last, rates, 0)
    else:
        accumulated, fired = np.zeros_like(rates), arcs[~last]
        accumulated[~last] = rates[~last] * question.firing_times[fired] + question.amounts(query.values)[fired]
        left: Any = [Fraction(end - unfolding.pairs[pair][0], scale) for pair in pairs[last]]
        accumulated[last] = rates[last] * np.array(left, rates.dtype)
    values = np.zeros(unfolding.size, rates.dtype)
    np.add.at(values, unfolding.sources, unfolding.probabilities * accumulated)
    found = unfolding.ask(ReachReward(values, np.arange(unfolding.size) == _DONE))
    return unfolding.answer(found, found)
