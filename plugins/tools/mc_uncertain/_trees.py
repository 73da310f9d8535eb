"""Fault trees with no negation. A static gate is likeliest when each child is, so only dynamic modules need states."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from mc import Model, Precision
from mc.engine.analysis import ModelAnalysis
from mc.engine.settings import Settings
from mc.errors import NotApplicable
from mc.expr import FALSE, ONE, TRUE, Expr, constant
from mc.focus import Footprint
from mc.guarded import GuardedModel
from mc.model import Reward
from mc.progress import quietly
from mc.queries import Cumulative, Instant, LongRun, Query, Reach, ReachReward, Until
from mc_guarded.modular import Modular
from mc_trees.tree import SILENT, Curve, Event, Gate, Kind, Stages, Tree, TreeModel
from mc_uncertain._algebra import simplified, unknowns
from mc_uncertain._signs import extent
from mc_uncertain._slopes import SLOPES, Program, View, part
from mc_uncertain.box import Box, Point
from mc_uncertain.quantities import Aim, Ceiling, Ends, Meter, Quantity, corner

_LISTED = 8  # events, up to which the chain is the better way: it sees that one constant acts twice
_WORK_PER_ELEMENT, _OVERHEAD = 30_000, 1_000_000  # of one check, as a `Meter` counts
_PRECISION, _OF_MODULES = Precision(0.0, 1e-7), 1e-5
#: Gives the quantity of a query on a tree's chain.
OnChain = Callable[[TreeModel, Query], Quantity]


def pruned(model: TreeModel, query: Query) -> GuardedModel:
    """Return the tree's commands, with no states but those that the query can tell apart."""
    assert isinstance(model, GuardedModel) and isinstance(model, Modular)
    seen = [each.state if isinstance(each, Reward) else each for each in query.operands().values()]
    is_over = isinstance(query, Reach | ReachReward) or (isinstance(query, Until) and not query.start)
    stop = query.operands()["goal"] if is_over else FALSE
    found = model if query.counts_jumps else model.pruned(model, seen)
    assert isinstance(found, GuardedModel)
    actions = [
        replace(each, sorts=(), move=replace(each.move, guard=each.move.guard & (TRUE if each.priority else ~stop)))
        for each in found.actions
    ]
    return GuardedModel(found.variables, actions, found.initial)


def _is_rising(gate: Gate) -> bool:
    return gate.kind in (Kind.AND, Kind.OR, Kind.VOTE) and gate.most is None


def _modules(tree: Tree) -> dict[str, set[str]]:
    """Return by their roots the least parts that hold the other gates, and that nothing outside acts on."""
    silent = {name: set(tree.below([name])) for name in tree.of_kind(*SILENT)}
    found: dict[str, set[str]] = {}
    for name in (name for name, gate in tree.gates.items() if not _is_rising(gate)):
        inside, grown = set[str](), {name}
        while grown - inside and not any(name in each for each in found.values()):
            inside = set(tree.below([*inside, *grown]))
            roots = [n for n in inside if n in tree.tops or not inside.issuperset(tree.parents[n])]
            grown = {each for each, touched in silent.items() if touched & inside}
            if not grown - inside and roots[1:]:
                grown = {parent for root in roots for parent in tree.parents[root]}
        if inside and not grown - inside:
            found = {root: each for root, each in found.items() if not each <= inside}
            found[roots[0] if len(roots) == 1 else f"{name} alone"] = inside
    return found


def _only(tree: Tree, names: Collection[str]) -> Tree:
    events = {name: each for name, each in tree.events.items() if name in names}
    return replace(tree, events=events, gates={name: each for name, each in tree.gates.items() if name in names})


def _sense(model: TreeModel, query: Query, failures: Collection[Expr]) -> int:
    """Return 1 if the value grows as failures get likelier, −1 if it falls, and 0 if that is not known."""
    if isinstance(query, Until | Reach) and query.hold is TRUE and query.goal in failures:
        return -1 if query.complement else 1
    if isinstance(query, ReachReward):
        return -1 if query.values == Reward(ONE) and query.goal in failures else 0
    if isinstance(query, LongRun | Instant | Cumulative) and isinstance(query.values, Expr | Reward):
        is_downtime = len(model.tree.tops) == 1 and query.values == model.rewards["downtime"]
        return int(query.values in failures or is_downtime)
    return 0


def by_events(
    model: Model, query: Query, box: Box, settings: Settings, meter: Meter, on_chain: OnChain
) -> Quantity | None:
    """Return None if the tree needs its whole chain."""
    if not isinstance(model, TreeModel):
        return None
    tree, events = model.tree, model.tree.events.values()
    has_chain = all(isinstance(each.law, Stages) for each in events)
    if (has_chain and len(events) <= _LISTED) or any(
        isinstance(each.law, Stages) and each.law.phases > 1 and each.repair for each in events
    ):
        return None
    names = {model.labels[name]: name for name in model.labels if name in tree.gates or name in tree.events}
    if not (sense := _sense(model, query, names)):
        return None
    parts: dict[str, Quantity] = {}
    if modules := _modules(tree):
        # With no repair and no negation, a module that has failed stays so, and one probability says all of it.
        lasts = not (
            any(e.repair for e in events) or tree.of_kind(Kind.NOT, Kind.XOR, Kind.INSPECTION) or tree.is_snapshot
        )
        is_top = isinstance(query, Until) and query.end < math.inf and query.goal is model.labels[tree.tops[0]]
        if not (lasts and is_top and has_chain and modules.keys() <= tree.parents.keys() - set(tree.tops)):
            return None
        for root, inside in modules.items():
            module = model.of_tree(_only(replace(tree, tops=[root]), inside))
            parts[root] = on_chain(module, Until(TRUE, module.labels[root], 0, query.horizon))
        tree = _only(tree, tree.parents.keys() - set().union(*modules.values()))
        names = {model.labels[tree.tops[0]]: tree.tops[0]}

    def solve(events: dict[str, Event]) -> tuple[float, float]:
        """A tree's variables change with its events, so the query's conditions are looked up again by name."""
        plain = model.of_tree(replace(tree, events=events))
        fields: Any = {
            key: plain.labels[names[x]] for key, x in query.operands().items() if key != "hold" and x in names
        }
        if "values" in query.operands() and not fields:
            fields = {"values": plain.rewards["downtime"]}
        asked = replace(query, **fields, precision=_PRECISION)
        seen = frozenset(each.state if isinstance(each, Reward) else each for each in fields.values())
        analysis = ModelAnalysis(plain, replace(settings, precision=_PRECISION))
        answer = analysis.reduced_to(Footprint(seen, queries=(asked,))).solve(asked)
        if answer.guarantee.rank > 1:
            raise NotApplicable("the tree has no proven answer at a corner of the box")
        meter.work += _OVERHEAD + _WORK_PER_ELEMENT * (len(tree.events) + len(tree.gates))
        return float(answer.lower), float(answer.upper)

    reads = {root: _axes(model.tree, inside, box) for root, inside in modules.items()}
    return _Coherent(tree.events, parts, reads, box, sense, query.horizon, solve)


def _numbers(event: Event, time: float) -> Iterator[Expr]:
    """Yield what makes an event likelier as it grows."""
    yield from (constant(event.share), -constant(event.repair))
    if isinstance(event.law, Stages):
        yield from (constant(event.law.rate), constant(event.law.initially))
    elif isinstance(event.law, Curve) and time < math.inf:
        yield event.law.at(Fraction(repr(time)))


def _axes(tree: Tree, inside: Collection[str], box: Box) -> Any:
    """Return which constants a module reads."""
    events = [tree.events[name] for name in inside if name in tree.events]
    laws = [gate.law for name in inside if (gate := tree.gates.get(name)) and gate.law]
    numbers = [
        *(x for e in events for x in _numbers(e, 0)),
        *(e.dormancy or 0 for e in events),
        *(x for law in laws for x in law),
    ]
    read = unknowns(*map(constant, numbers))
    return np.array([leaf in read for leaf in box.leaves])


class _Coherent(Quantity):
    """`solve` gives the ends of the number, for events that read no uncertain constant. Each module is one more."""

    def __init__(
        self, events: Mapping[str, Event], modules: Mapping[str, Quantity], reads: Mapping[str, Any], box: Box,
        sense: int, time: float, solve: Callable[[dict[str, Event]], tuple[float, float]],
    ) -> None:  # fmt: skip
        self._events, self._modules, self._reads, self._box, self._sense = events, modules, reads, box, sense
        numbers = dict.fromkeys(each for event in events.values() for each in _numbers(event, time))
        self._slopes, self._solve = Program([each for each in numbers if unknowns(each)], box.leaves), solve
        self._extreme, self._of_modules = cache(self._solved), cache(self._ceilings)

    def _ceilings(self, box: Box, side: int) -> dict[str, Ceiling]:
        def aim(attained: float) -> float:
            return attained + _OF_MODULES * abs(attained)

        return {root: each.ceiling(box, side, None, aim) for root, each in self._modules.items()}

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
            repair, share = end(event.repair, -side), end(event.share, side, 1)
            return replace(event, law=law, repair=repair, share=share, dormancy=None)

        chances = {root: Fraction(side * each.value) for root, each in self._of_modules(box, side).items()}
        modules = {root: Event(Stages(initially=each), None) for root, each in chances.items()}
        with quietly():
            return self._solve({name: extreme(each) for name, each in self._events.items()} | modules)

    def guess(self, point: Point) -> float:
        return sum(self._extreme(self._box.at(point), 1)) / 2

    def ceiling(self, box: Box, sign: int, ends: Ends | None, aim: Aim) -> Ceiling:
        side = sign * self._sense
        slopes = part(self._slopes(View.of(box, box.centre)), SLOPES)
        rises, falls = (slopes.upper > 1e-300).any(axis=0), (slopes.lower < -1e-300).any(axis=0)
        for root, found in self._of_modules(box, side).items():
            is_mixed = found.blame > _OF_MODULES * abs(found.value)
            rises |= self._reads[root] & (is_mixed | (side * np.array(found.ends) > 0))
            falls |= self._reads[root] & (is_mixed | (side * np.array(found.ends) < 0))
        spans, own = np.array(box.spans), [side * (-1 if fall else 1) for fall in falls]
        value = sign * self._extreme(box, side)[sign > 0]
        attained, point = sign * self.guess(point := corner(box, own)), point
        for axis in np.flatnonzero(rises & falls) if value > aim(attained) else ():  # it acts both ways: try both ends
            other = corner(box, turned := [-end if n == axis else end for n, end in enumerate(own)])
            if sign * self.guess(other) > attained:
                attained, point, own = sign * self.guess(other), other, turned
        return Ceiling(value, point, attained, spans * (rises & falls) if (rises & falls).any() else spans, tuple(own))
