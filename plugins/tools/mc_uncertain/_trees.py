"""Static fault trees with no negation. Their top is likeliest when each event is, so they need no states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from mc import Model
from mc.errors import NotApplicable
from mc.expr import ONE, TRUE, Expr, constant
from mc.model import Reward
from mc.progress import quietly
from mc.queries import Cumulative, Instant, LongRun, Query, Reach, ReachReward, Until
from mc_trees.tree import Curve, Event, Kind, Stages, TreeModel
from mc_uncertain._algebra import simplified, unknowns
from mc_uncertain._signs import extent
from mc_uncertain._slopes import SLOPES, Program, View, part
from mc_uncertain.box import Box, Point
from mc_uncertain.quantities import Aim, Ceiling, Ends, Meter, Quantity, corner

_LISTED = 8  # events, up to which the chain is the better way: it sees that one constant acts twice
_WORK_PER_ELEMENT, _OVERHEAD = 30_000, 1_000_000  # of one check, as a `Meter` counts


def sense_of(model: Model, query: Query) -> int:
    """Return 1 if the value grows as failures get likelier, −1 if it falls, and 0 if the tree needs its chain."""
    if not isinstance(model, TreeModel):
        return 0
    tree = model.tree
    is_coherent = all(g.kind in (Kind.AND, Kind.OR, Kind.VOTE) and g.most is None for g in tree.gates.values())
    is_plain = all(not isinstance(e.law, Stages) or e.law.phases == 1 or not e.repair for e in tree.events.values())
    has_chain = all(isinstance(each.law, Stages) for each in tree.events.values())
    if not (is_coherent and is_plain) or (has_chain and len(tree.events) <= _LISTED):
        return 0
    failures = {model.labels[name] for name in model.labels if name in tree.gates or name in tree.events}
    if isinstance(query, Until | Reach) and query.hold is TRUE and query.goal in failures:
        return -1 if query.complement else 1
    if isinstance(query, ReachReward):
        return -1 if query.values == Reward(ONE) and query.goal in failures else 0
    if isinstance(query, LongRun | Instant | Cumulative) and isinstance(query.values, Expr | Reward):
        return int(query.values in failures or (len(tree.tops) == 1 and query.values == model.rewards["downtime"]))
    return 0


class Coherent(Quantity):
    """`solve` gives the ends of the number in a tree that has no uncertain constant."""

    def __init__(
        self, model: TreeModel, box: Box, query: Query, solve: Callable[[Model], tuple[float, float]], meter: Meter
    ) -> None:
        self._model, self._box, self._solve, self._meter = model, box, solve, meter
        self._sense, self._time = sense_of(model, query), query.horizon
        numbers = dict.fromkeys(each for event in model.tree.events.values() for each in self._numbers(event))
        self._slopes = Program([each for each in numbers if unknowns(each)], box.leaves)
        self._extreme = cache(self._solved)

    def _numbers(self, event: Event) -> Iterator[Expr]:
        """Yield what makes the event likelier as it grows."""
        yield from (constant(event.share), -constant(event.repair))
        if isinstance(event.law, Stages):
            yield from (constant(event.law.rate), constant(event.law.initially))
        elif isinstance(event.law, Curve) and self._time < math.inf:
            yield event.law.at(Fraction(repr(self._time)))

    def _solved(self, box: Box, side: int) -> tuple[float, float]:
        """Return the number where each event is as likely as the box allows, or with a `side` of −1 as unlikely."""

        @cache
        def end(number: Any, side: int, most: float = math.inf) -> Any:
            if not unknowns(expr := constant(number)):
                return expr.value
            if (found := min(max(extent(simplified(expr), box)[side > 0], 0), most)) == math.inf:
                raise NotApplicable("a rate of the tree has no bound in the box")
            return Fraction(found)

        def extreme(event: Event) -> Event:
            law = own = event.law
            if isinstance(own, Stages):
                law = own._replace(rate=end(own.rate, side), initially=end(own.initially, side, 1))
            elif isinstance(own, Curve):
                law = own._replace(at=lambda time: constant(end(own.at(time), side, 1)))
            dormancy = None if event.dormancy is None else end(event.dormancy, side)
            return replace(
                event, law=law, repair=end(event.repair, -side), share=end(event.share, side, 1), dormancy=dormancy
            )

        tree = self._model.tree
        self._meter.work += _OVERHEAD + _WORK_PER_ELEMENT * (len(tree.events) + len(tree.gates))
        with quietly():
            return self._solve(self._model.with_events({name: extreme(each) for name, each in tree.events.items()}))

    def guess(self, point: Point) -> float:
        return sum(self._extreme(self._box.at(point), 1)) / 2

    def ceiling(self, box: Box, sign: int, ends: Ends | None, aim: Aim) -> Ceiling:
        side = sign * self._sense
        slopes = part(self._slopes(View.of(box, box.centre)), SLOPES)
        rises, falls = (slopes.upper > 1e-300).any(axis=0), (slopes.lower < -1e-300).any(axis=0)
        spans, own = np.array(box.spans), [side * (-1 if fall else 1) for fall in falls]
        value = sign * self._extreme(box, side)[sign > 0]
        attained, point = sign * self.guess(point := corner(box, own)), point
        for axis in np.flatnonzero(rises & falls) if value > aim(attained) else ():  # it acts both ways: try both ends
            other = corner(box, turned := [-end if n == axis else end for n, end in enumerate(own)])
            if sign * self.guess(other) > attained:
                attained, point, own = sign * self.guess(other), other, turned
        return Ceiling(value, point, attained, spans * (rises & falls) if (rises & falls).any() else spans, tuple(own))
