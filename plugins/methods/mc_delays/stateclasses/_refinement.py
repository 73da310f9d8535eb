"""Growing the trees of classes for one question, and reading ever narrower intervals off them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mc import LimitError, NotApplicable, Precision, Task
from mc.errors import Unproven, flag
from mc.progress import track
from mc.queries import Cumulative, Instant, LongRun, Next, Query, Reach, TotalReward, Until
from mc_delays._game import Game
from mc_delays._work import Budget
from mc_delays.mrgp.space import RegenerativeSpace
from mc_delays.stateclasses._chain import ANYTHING, Chain, Interval, Remainder
from mc_delays.stateclasses._delays import Densities
from mc_delays.stateclasses._forest import Forest
from mc_delays.stateclasses._outlook import Outlook
from mc_delays.stateclasses.question import End, Question
from mc_delays.stateclasses.slicing import sliced
from mc_delays.stateclasses.space import ClassSpace
from mc_guarded.clocked import ClockedModel, Density
from mc_guarded.expolynomials import ONE, ZERO, exact, fraction
from mc_guarded.markings import AGED

#: An interval that is wider than this share of its value, when the budget is spent, is worth less than a simulation.
_USEFUL = 0.02
_FIRST_SLICE = 0.25  # nominal seconds of growth before the first interval is computed; chosen by trial
_FIRST_THRESHOLD, _FINEST = 1e-5, 1e-40  # the mass below which a class waits: at first, and at the least
#: For numbers of the model that are irrational, and so a few units in the last place off.
_FLOAT_ERROR = 2.0**-42


def _more_work() -> str:
    return f"allow more work with {flag('--solver state-classes')} {flag('--option seconds=N')}"


def _only_here(query: Query, space: RegenerativeSpace) -> bool:
    if isinstance(query, Until | Instant | Cumulative) and any(isinstance(c.law, Density) for c in space.clocks):
        return True
    return isinstance(query, Next) or (isinstance(query, Until) and 0 < query.start < query.end)


class Solution:
    def __init__(self, task: Task, wanted: dict[int, Any] | None) -> None:
        self._query, self._seconds = task.query, task.options["seconds"]
        budget, process = Budget(self._seconds), task.analysis.model.true_process()
        process = process if isinstance(process, ClockedModel) else ClockedModel(process, ())  # type: ignore[arg-type]
        space = task.analysis.space
        if isinstance(space, ClassSpace) and space.growth and isinstance(task.query, LongRun):
            raise space.growth
        if isinstance(space, RegenerativeSpace) and not task.named and not _only_here(task.query, space):
            self._seconds /= 4  # a method for one timer at a time has had its turn
        whole = wanted is not None or (isinstance(space, ClassSpace) and space.stops_time)
        self._game = game = Game(process if whole else sliced(process, task.query))
        self._question = Question(task.query, task.analysis.space)
        self._starts = [game.initial] if wanted is None else [[(ONE, game[each])] for each in wanted.values()]
        if not self._starts and isinstance(task.query, LongRun):  # a marking with aged timers ends in the same classes
            self._starts = [game.initial]
        self._nested, markings = wanted is not None, [marking for start in self._starts for _, marking in start]
        self._outlook = Outlook(game, self._question, markings, self._seconds, nested=self._nested)
        self._remainder: Remainder | None = None
        self._sought = False
        self._threshold = self._tolerance = 0.0
        self.forest: Forest
        self._all: list[Interval] = []
        self._spent = budget.spent

    def _evaluate(self, task: Task) -> list[Interval]:
        query, chain = self._query, Chain(self.forest, task.analysis, task.query.precision)
        if isinstance(query, Instant | Cumulative):
            if (extra := self._outlook.extra() if chain.lossy else (ZERO, ZERO)) is None and self.forest.markov:
                raise Unproven("the reward has no known bound, on the paths that cannot all be followed")
            return chain.bounded(extra) if extra else [ANYTHING] * chain.size
        certain = isinstance(query, Reach) and task.query.threshold in (0, 1) and self._outlook.graph is not None
        if chain.lossy and not self._sought and (self._question.accumulates or certain):
            self._sought = True
            self._remainder, regenerations = self._outlook.remainder(self.forest.delays) or (None, [])
            for node in regenerations:
                self.forest.include(node)
            chain = Chain(self.forest, task.analysis, task.query.precision)
        if isinstance(query, Until) and chain.lossy and not chain.reaches_goal and self._outlook.out_of_time:
            return [(ONE * query.complement,) * 2] * chain.size
        if isinstance(query, Next | Until | Reach):
            return chain.probabilities((isinstance(query, Reach | Until) and query.complement), self._remainder)
        if not isinstance(query, LongRun):
            found = chain.until_the_end(self._remainder, total=isinstance(query, TotalReward))
        else:
            found = chain.long_run(self._remainder)
            if self._outlook.ranges and not any(self._outlook.ranges[1]):
                (least, most), pairs = self._outlook.ranges[0], found
                found = [each if each is ANYTHING else (max(each[0], least), min(each[1], most)) for each in pairs]
        if self._remainder is None and any(each is ANYTHING for each in found[: len(self._starts)]):
            if self._outlook.ranges is None:
                raise Unproven("the state classes could not be listed within the work allowed", hint=_more_work())
            raise Unproven("no bound was found on the time until the timers all start together", hint=_more_work())
        return found

    def _replant(self, tolerance: float) -> None:
        self._tolerance, self._sought, self._remainder = tolerance, False, None
        self.forest = Forest(self._question, Densities(self._game, tolerance), self._starts)

    def refine(self, task: Task) -> list[Interval]:
        query, budget = task.query, Budget(self._seconds - self._spent)
        if not self._tolerance:
            self._threshold = _FIRST_THRESHOLD
            self._replant(_FIRST_THRESHOLD * 10)
        with track("expanding state classes") as report:
            try:
                best = self._grow(task, budget, report)
            except Unproven:
                raise
            except LimitError as error:
                report(self.forest.expanded)  # the user's own time limit is raised again here, and stays what it is
                raise Unproven(error.message) from None
            finally:
                self._spent += budget.spent
        if query.precision.exact and not self._settles(best, query):
            raise NotApplicable("the value is not known as a fraction")
        if not self._settles(best, query) and not self._useful(best, task):
            raise Unproven(f"{self.forest.expanded:,} state classes leave too much unexplored", hint=_more_work())
        return best

    def _grow(self, task: Task, budget: Budget, report: Callable[[float], None]) -> list[Interval]:
        query, span, best = task.query, _FIRST_SLICE, self._all[: len(self._starts)]
        while not best or (budget.left > 0 and not self._settles(best, query)):
            done = self.forest.grow(self._threshold, Budget(min(span, budget.left)), report)
            if query.precision.exact and (self.forest.rounded or self.forest.markov):
                raise NotApplicable("the value is not known as a fraction")
            found = self._evaluate(task)
            if not best or self._width(found[: len(best)]) <= self._width(best):
                self._all, best = found, found[: len(self._starts)]
            span *= 1 if done else 1.5
            if not best or (done and not self._settles(best, query) and not self._deepen(query)):
                break
        return best

    def _deepen(self, query: Query) -> bool:
        """Go on to lighter classes, or to closer minorants. Return False if there are neither."""
        trees = self.forest.trees
        unfinished = any(tree.unfinished for tree in trees)
        if self.forest.deficient and (not unfinished or self._threshold < self._tolerance):
            if self._tolerance < _FINEST or query.precision.exact:
                return False
            self._threshold *= 1e-3
            self._replant(self._tolerance * 1e-3)
        elif not unfinished:
            return any(tree.busy for tree in trees)
        elif not any(tree.busy for tree in trees):
            if self._threshold < _FINEST and self.forest.rounded:
                return False
            self._threshold *= 1e-2
        return True

    def _floats(self, intervals: list[Interval]) -> tuple[Any, Any]:
        ends = np.array([self.outward(each, Precision()) for each in intervals]).reshape(-1, 2)
        return ends[:, 0], ends[:, 1]

    def _width(self, intervals: list[Interval]) -> float:
        return max((float(high - low) for low, high in intervals if low != high), default=0.0)

    def _settles(self, intervals: list[Interval], query: Query) -> bool:
        if query.precision.exact:
            return all(low == high for low, high in intervals) and not self._game.irrational
        if all(low == high for low, high in intervals):
            return True
        lower, upper = self._floats(intervals)
        if query.threshold is not None and not np.any((lower <= query.threshold) & (query.threshold <= upper)):
            return True
        return query.threshold not in (0, 1) and query.precision.scaled(0.5).met(lower, upper)

    def _useful(self, intervals: list[Interval], task: Task) -> bool:
        lower, upper = self._floats(intervals)
        if task.named or self._nested:
            return bool(np.all((lower == upper) | np.isfinite(upper - lower)))
        return Precision(_USEFUL if isinstance(self._query, Next | Until | Reach) else 1e-9, _USEFUL).met(lower, upper)

    def outward(self, interval: Interval, precision: Precision) -> tuple[Any, Any]:
        low, high = interval
        if isinstance(low, float):
            return low, high
        if precision.exact:
            if low != high or self._game.irrational:
                raise NotApplicable("the value is not known as a fraction")
            return (fraction(low),) * 2
        lower, upper = (int(end.p) / int(end.q) for end in interval)
        if low == high and (exact(lower) == low if not self._game.irrational else low in (0, 1)):
            return lower, upper
        error = _FLOAT_ERROR * self._game.irrational
        return (
            math.nextafter(lower - error * abs(lower), -math.inf) if low else 0.0,
            math.nextafter(upper + error * abs(upper), math.inf) if high else 0.0,
        )

    def at_any_age(self, valuation: Any) -> Interval:
        """Return an interval that holds the value in a marking, whatever its timers' ages."""
        query, marking = self._query, self._game[valuation]
        end = None if isinstance(query, Next) else self._question.entered(marking, self._question.first)
        if isinstance(query, Next | Until | Reach):
            value = ONE * ((end is End.GOAL) != (isinstance(query, Reach | Until) and query.complement))
            return (value, value) if end else (ZERO, ONE)
        if end:
            return (ZERO, ZERO) if end is End.GOAL else (math.inf, math.inf)
        if isinstance(query, LongRun) and self._all and self._remainder and self._all[0] is not ANYTHING:
            return min(low for low, _ in self._all), max(high for _, high in self._all)
        raise NotApplicable(f"{AGED}, and the value depends on its age: {marking}")
