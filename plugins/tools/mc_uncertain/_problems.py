"""Each query on the chain of a box, as stages that lead from the values at its end to the value at the start."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mc.errors import NotApplicable
from mc.expr import ONE, Expr
from mc.model import Reward
from mc.queries import Cumulative, Instant, LongRun, Next, Query, Reach, ReachReward, TotalReward, Until
from mc.space import Mask
from mc_numerics.classes import classes
from mc_uncertain._chain import Arcs, Chain
from mc_uncertain._horizons import Bounded, Trial, Unbounded, Values
from mc_uncertain._residuals import GAIN_AT, Entries
from mc_uncertain._table import Codes

Stage: TypeAlias = Callable[[Trial, Values], Values]
_MOST_CLASSES = 40  # of several states each: every one is a problem of its own


@dataclass(frozen=True)
class Problem:
    chain: Chain
    stages: Sequence[Stage]
    #: What the value never leaves, whatever the constants are.
    least: float = -math.inf
    most: float = math.inf
    #: The sides, as signs, for which the stages prove nothing.
    unproven: tuple[int, ...] = ()

    def __call__(self, trial: Trial) -> Values:
        """Return the rows of the start."""
        values = trial.nothing(self.chain.size)
        for stage in self.stages:
            values = stage(trial, values)
        return Values(values.x[self.chain.start], values.rest[self.chain.start])


class Problems:
    def __init__(self, chain: Chain) -> None:
        self.chain, self._table = chain, chain.table
        self._first = np.arange(chain.size) == chain.start

    def of(self, query: Query) -> list[tuple[Problem, ...]]:
        """Return the value as a sum of products. Only the long run of several closed classes needs more than one."""
        if isinstance(query, LongRun):
            is_share = isinstance(query.values, Expr) and query.values.type is bool
            return self._long_run(amounts := self._amounts(query.values), (0, 1) if is_share else self._limits(amounts))
        if isinstance(query, Until | Reach):
            return [(self._until(query),)]
        if isinstance(query, ReachReward | TotalReward):
            return [(self._accumulated(query),)]
        chain = self.chain
        if isinstance(query, Next) and query.start == 0 and query.end == math.inf:
            if chain.continuous and chain.model.auxiliary:
                raise NotApplicable("with a range of constants, X does not tell a firing from a change of phase")
            jumps = chain.jumps.at(chain.tangible[chain.jumps.sources])
            jumps = chain.normalised(jumps, np.full(len(jumps.sources), chain.continuous))
            return [
                (self._problem([partial(_ones, self._mask(query.goal)), self._once(Entries.of_arcs(jumps))], 0, 1),)
            ]
        if not isinstance(query, Instant | Cumulative):
            raise NotApplicable("this operator takes no range of constants")
        amounts, moves = self._amounts(query.values), self._moves(chain.tangible)
        lasting, first = (amounts.at(states[amounts.rows]) for states in (chain.tangible, self._first))
        if isinstance(query, Instant):
            stages, first = [self._once(lasting), self._during(moves, query.time)], first.at(np.empty(0, int))
        else:
            stages = [self._during(moves + lasting, query.time)]
        return [(self._problem(stages, *self._limits(amounts), first),)]

    def _mask(self, states: Any) -> Mask:
        return self.chain.mask(states)

    def _amounts(self, values: Any) -> Entries:
        assert isinstance(values, Expr | Reward)
        return Entries.of_amounts(*self.chain.rewards(values))

    def _limits(self, amounts: Entries) -> tuple[float, float]:
        signs, exprs = self._table.signs, self._table.cases(amounts.codes)[0]
        return 0 if all(signs.always(each >= 0) for each in exprs) else -math.inf, math.inf if exprs else 0

    def _arcs(self, sources: Mask) -> Arcs:
        return self.chain.arcs.at(sources[self.chain.arcs.sources])

    def _moves(self, sources: Mask) -> Entries:
        return Entries.of_arcs(self._arcs(sources))

    def _sure(self, arcs: Arcs) -> Arcs:
        """Return those that vanish nowhere in the box."""
        return arcs.at(self._table.read(lambda weight: self._table.signs.always(weight > 0), arcs.weights))

    def _during(self, entries: Entries, time: float) -> Stage:
        return Bounded(self.chain, entries, time, continuous=self.chain.continuous)

    def _once(self, entries: Entries) -> Stage:
        return Bounded(self.chain, entries, 1, continuous=False)

    def _problem(self, stages: Sequence[Stage], least: float, most: float, first: Entries | None = None) -> Problem:
        start = self._moves(self._first)
        return Problem(self.chain, [*stages, self._once(start + first if first else start)], least, most)

    def _until(self, query: Until | Reach) -> Problem:
        tangible, hold, goal = self.chain.tangible, self._mask(query.hold), self._mask(query.goal)
        start, length = (query.start, query.length) if isinstance(query, Until) else (0, math.inf)
        inside, stages = hold & ~goal, list[Stage]()
        if length < math.inf:
            stages += [partial(_ones, tangible & (goal != query.complement)), self._during(self._moves(inside), length)]
        else:
            inside &= self._arcs(inside).reversed.closure(goal)
            ones = tangible & ~inside & (goal != query.complement)
            stages += [self._absorbed(inside, np.flatnonzero(ones), self._table.full(ones.sum(), ONE))]
            stages += [partial(_ones, ones)]
        if start:
            if not self.chain.continuous:  # the goal need not be in `hold`, if it is met at the first step that counts
                stages, start = [*stages, self._once(self._moves(hold))], start - 1
            stages += [lambda _, values: values.only(hold), partial(_ones, tangible & ~hold & query.complement)]
            stages += [self._during(self._moves(hold), start)]
        return self._problem(stages, 0, 1)

    def _pivot(self, states: Mask) -> int:
        initial = self._arcs(self._first).targets
        return int(initial[states[initial]][0] if states[initial].any() else states.argmax())

    def _absorbed(self, inside: Mask, ends: NDArray[Any], worth: Codes, amounts: Entries | None = None) -> Stage:
        """Return the values inside, where each of the states `ends`, which are in order, has some worth."""
        if not inside.any():
            return lambda _, values: values
        arcs = self._arcs(inside)
        paid = arcs.at(np.isin(arcs.targets, ends))
        pays = self._table.simplified(self._table.apply("*", paid.weights, worth[np.searchsorted(ends, paid.targets)]))
        entries = Entries.of_arcs(arcs._replace(targets=np.where(inside[arcs.targets], arcs.targets, GAIN_AT)))
        entries += Entries.of_amounts(paid.sources, pays)
        entries = entries + amounts.at(inside[amounts.rows]) if amounts else entries
        return Unbounded(self.chain, inside, entries, self._pivot(inside), is_average=False)

    def _accumulated(self, query: ReachReward | TotalReward) -> Problem:
        chain, amounts, nothing = self.chain, self._amounts(query.values), np.empty(0, np.int32)
        least, most = self._limits(amounts)
        if isinstance(query, ReachReward):
            inside, most = chain.tangible & ~self._mask(query.goal), math.inf
        else:
            inside = chain.tangible & chain.arcs.reversed.closure(np.bincount(amounts.rows, minlength=chain.size) > 0)
        arcs = self._arcs(inside | self._first)
        inside &= arcs.closure(self._first)
        if (trapped := inside & ~arcs.reversed.closure(~inside & ~self._first)).any():
            is_certain = (self._sure(arcs).closure(self._first) & trapped).any()
            if isinstance(query, TotalReward):  # it must also go on earning there
                earning = self._table.read(lambda each: self._table.signs.always(each > 0), amounts.codes).all()
                lasting = not (trapped & self._arcs(trapped).reversed.closure(~trapped)).any()
                is_certain &= least == 0 and earning and lasting and len(self._sure(arcs).sources) == len(arcs.sources)
            return Problem(chain, [], math.inf if is_certain else least, most, (-1, 1))
        first = amounts.at(self._first[amounts.rows])
        problem = self._problem([self._absorbed(inside, nothing, nothing, amounts)], least, most, first)
        # On a face the goal may be out of reach. A certificate rules that out only if no reward is negative.
        may_be_endless = least < 0 and (inside & ~self._sure(arcs).reversed.closure(~inside & ~self._first)).any()
        return Problem(chain, problem.stages, least, most, (1,) * bool(may_be_endless))

    def _long_run(self, amounts: Entries, limits: tuple[float, float]) -> list[tuple[Problem, ...]]:
        chain, tangible = self.chain, self.chain.tangible
        amounts, arcs = amounts.at(tangible[amounts.rows]), self._arcs(tangible)
        number, recurrent = classes(arcs.graph(chain.size), np.flatnonzero(tangible).astype(np.int32))

        def average(states: Mask, pivot: int) -> Problem:
            rows = np.flatnonzero(states)
            time = Entries.of_amounts(rows, self._table.full(len(rows), ONE), GAIN_AT)
            entries = self._moves(states) + amounts.at(states[amounts.rows]) + time
            return Problem(chain, [Unbounded(chain, states, entries, pivot, is_average=True)], *limits)

        if len(np.unique(number[recurrent])) == 1:
            return [(average(tangible, self._pivot(recurrent)),)]
        if (tangible & ~self._sure(arcs).reversed.closure(recurrent)).any():
            return [(Problem(chain, [], *limits, (-1, 1)),)]  # a face has closed classes of its own
        lone = recurrent & (np.bincount(number + 1)[number + 1] == 1)
        if len(large := np.unique(number[recurrent & ~lone])) > _MOST_CLASSES:
            raise NotApplicable(f"a range of constants allows {_MOST_CLASSES} closed classes, not {len(large):,}")
        passing, own = tangible & ~recurrent, amounts.at(lone[amounts.rows])
        stages = [self._absorbed(passing, *self._table.sums(own.rows, own.codes)), self._once(own)]
        found: list[tuple[Problem, ...]] = [(self._problem(stages, *limits),)]
        for states in (number == each for each in large):
            stages = [self._absorbed(passing, np.flatnonzero(states), self._table.full(states.sum(), ONE))]
            found.append((self._problem([*stages, partial(_ones, states)], 0, 1), average(states, self._pivot(states))))
        return found


def _ones(states: Mask, trial: Trial, values: Values) -> Values:
    values.x[: len(states), 0][states] = trial.sign
    return values
