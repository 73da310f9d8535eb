"""Interval models in fractions, for a tie on a small model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mc import Answer, Guarantee, NotApplicable, Precision, Reward, Task
from mc.progress import track
from mc.queries import Cumulative, Instant, Next, Reach, ReachReward, TotalReward, Until
from mc_decisions.intervals._solve import space_of
from mc_guarded.intervals import Robust
from mc_numerics.answers import wanted_states
from mc_numerics.choices.derived import Derived
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.enclosure import Enclosure

#: Limits on time: transitions, and transitions times steps.
_MOST_TRANSITIONS, _MOST_WORK = 10_000, 200_000


class _Picked(Derived):
    """The MDP that is left once nature has chosen."""

    def __init__(self, space: IntervalProcess, nature: bool) -> None:
        process, self._sign = space.process, -1 if nature else 1
        states, choices = np.arange(space.size), np.arange(process.graph.count)
        super().__init__(process, states, choices, process.starts, process.choices, space.initial)
        pairs = (zip(space.exact_bounds(s, 0), space.exact_bounds(s, 1), strict=True) for s in range(space.size))
        self.bounds = [list(each) for each in pairs]
        self.rows = [[self.reply(*pair, [0] * space.size) for pair in each] for each in self.bounds]

    def reply(self, lower: Mapping[int, Fraction], upper: Mapping[int, Fraction], x: Any) -> Mapping[int, Fraction]:
        row, left = dict(lower), 1 - sum(lower.values())
        for target in sorted(lower, key=lambda target: self._sign * x[target]):
            row[target] += (share := min(left, upper[target] - lower[target]))
            left -= share
        return row

    def improve(self, x: Any) -> bool:
        """Let nature reply to x wherever it gains by that, and say whether it has."""
        changed = False
        for rows, bounds in zip(self.rows, self.bounds, strict=True):
            for number, (row, pair) in enumerate(zip(rows, bounds, strict=True)):
                if all(x[t] != math.inf for t in row) and _mean(other := self.reply(*pair, x), x) != _mean(row, x):
                    rows[number], changed = other, True
        return changed

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        return self.rows[state]


def _mean(row: Mapping[int, Fraction], x: Any) -> Fraction:
    return sum((share * x[target] for target, share in row.items()), Fraction(0))


def solve(task: Task) -> Answer:
    query, space = task.query, space_of(task.analysis)
    assert isinstance(query, Robust)
    wanted = wanted_states(query, space)
    if query.scheduler or (query.where is None and len(wanted) > 1):
        raise NotApplicable("it gives no scheduler, and no mean over several initial states")
    if len(space.lower) > _MOST_TRANSITIONS:
        raise NotApplicable("the model is too large for exact arithmetic")
    picked = _Picked(space, query.nature)
    if isinstance(query.of, Reach | ReachReward | TotalReward):
        everywhere: Any = {"where": np.ones(space.size, bool), "precision": Precision(0.0, 0.0)}
        with track("computing in fractions") as report:
            while picked.improve(x := picked.optimum(task.analysis, query.of, query.maximum, **everywhere).lower):
                report(0)
    else:
        x = np.array(_stepped(task, query, picked), object)
    ends: Any = (x, x)
    if not query.precision.exact:
        ends = np.array([Enclosure.of(each)[:2] for each in x], float).T
    answer = Answer(ends[0], ends[1], Guarantee.EXACT)
    return answer if query.where is not None else replace(answer, lower=ends[0][wanted[0]], upper=ends[1][wanted[0]])


def _stepped(task: Task, query: Robust, picked: _Picked) -> list[Fraction]:
    inner, mask, states = query.of, task.analysis.mask, range(picked.size)
    moving, rewards = np.ones(picked.size, bool), [[Fraction(0)] * len(each) for each in picked.rows]
    if isinstance(inner, Next):
        x, steps = [Fraction(int(each)) for each in mask(inner.goal)], 1.0
    elif isinstance(inner, Until) and not inner.start:
        x, steps = [Fraction(int(each != inner.complement)) for each in mask(inner.goal)], inner.end
        moving = mask(inner.hold) & ~mask(inner.goal)
    elif isinstance(inner, Instant | Cumulative) and isinstance(inner.values, Reward):
        terms, steps = [picked.exact_rewards(inner.values, state) for state in states], inner.time
        x = [own * isinstance(inner, Instant) for own, _ in terms]
        rewards = rewards if isinstance(inner, Instant) else [[own + x for x in each] for own, each in terms]
    else:
        raise NotApplicable("on an interval model, this query is not answered in fractions")
    if steps * steps**0.5 * len(picked.choices.data) > _MOST_WORK:  # the fractions grow with each step
        raise NotApplicable("there are too many steps for exact arithmetic")
    for _ in range(int(steps)):
        pairs = (zip(rewards[s], picked.bounds[s], strict=True) if moving[s] else None for s in states)
        options = [each and [own + _mean(picked.reply(*pair, x), x) for own, pair in each] for each in pairs]
        x = [(max if query.maximum else min)(each) if each else x[s] for s, each in enumerate(options)]
    return x
