"""A tree of moves, multiplied out into a list of guarded updates."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mc.errors import McError
from mc.expr import FALSE, ONE, TRUE, ZERO, Expr, Variable, all_of, apply, constant, indicator, substitute, total
from mc.guarded import Choice, Each, Fail, Move, Pick, PickEach, Step
from mc_guarded.ranges import value_range


class Branch(NamedTuple):
    """One of the pairs that a move stands for, where `guard` holds and the weight is not 0."""

    guard: Expr
    weight: Expr
    assignments: dict[Variable, Expr]
    picks: tuple[int, ...] = ()
    action: str = ""

    @property
    def enabled(self) -> Expr:
        return self.guard & apply("!=", self.weight, 0)


@dataclass(frozen=True)
class Flattener:
    """Past `most` branches it raises `too_many`. A `Fail` assigns `failing`, or with None has no branch."""

    most: int
    too_many: Callable[[], McError]
    failing: dict[Variable, Expr] | None = None

    def check_size(self, count: float) -> None:
        if count > self.most:
            raise self.too_many()

    def branches(self, move: Move) -> list[Branch]:
        if move.guard is FALSE or move.weight is ZERO:
            return []
        found = []
        for b in self._bare(move):
            if (guard := move.guard & b.guard) is not FALSE:
                found.append(b._replace(guard=guard, weight=move.weight * b.weight))
                self.check_size(len(found))
        return found

    def _bare(self, move: Move) -> Iterator[Branch]:
        if isinstance(move, Step):
            yield Branch(TRUE, ONE, {v: new for v, new in move.assignments if new is not v.expr})
        elif isinstance(move, Fail):
            yield from () if self.failing is None else [Branch(TRUE, ONE, self.failing)]
        elif isinstance(move, Choice):
            for number, part in enumerate(move.parts):
                own = (number,) * isinstance(move, Pick)
                yield from (b._replace(picks=own + b.picks) for b in self.branches(part))
        elif isinstance(move, Each):
            yield from self._unrolled(move)
        else:
            lists = [self.branches(part) for part in move.parts]
            self.check_size(math.prod(map(len, lists)))
            yield from map(_together, itertools.product(*lists))

    def _unrolled(self, move: Each) -> Iterator[Branch]:
        counter, body = move.counter, self.branches(move.body)
        low, high = max(value_range(move.first)[0], counter.low), min(value_range(move.last)[1], counter.high)
        self.check_size((high - low + 1) * len(body))
        for value in range(int(low), int(high) + 1) if body else ():
            known = {counter.expr: constant(value)}
            for b in body:
                guard = all_of([move.first <= value, move.last >= value, substitute(b.guard, known)])
                assignments = {variable: substitute(new, known) for variable, new in b.assignments.items()}
                picks = (value,) * isinstance(move, PickEach) + b.picks
                yield Branch(guard, substitute(b.weight, known), assignments, picks)


def _together(chosen: tuple[Branch, ...]) -> Branch:
    written = defaultdict(list)
    for variable, new in (pair for b in chosen for pair in b.assignments.items()):
        written[variable].append(new)
    return Branch(
        all_of(b.guard for b in chosen),
        apply("*", ONE, *(b.weight for b in chosen)),
        {variable: _added(variable, news) for variable, news in written.items()},
        tuple(pick for b in chosen for pick in b.picks),
    )


def _added(variable: Variable, news: Collection[Expr]) -> Expr:
    if len(news) == 1:
        return next(iter(news))
    old, *values = (indicator(e) if variable.boolean else e for e in (variable.expr, *news))
    result = old + total(value - old for value in values)
    return result.equals(1) if variable.boolean else result
