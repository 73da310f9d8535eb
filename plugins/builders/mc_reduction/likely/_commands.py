"""A chain's commands as a flat list of outcomes, with what they show of all its states."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mc import NotApplicable, Reward
from mc.expr import (
    FALSE,
    INT_MIN,
    ONE,
    ZERO,
    Expr,
    Variable,
    any_of,
    apply,
    constant,
    if_else,
    indicator,
    parts,
    substitute,
    total,
)
from mc.guarded import Copies, GuardedModel, by_priority
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout, Packed
from mc_guarded.branches import Flattener
from mc_guarded.moves import variables_in
from mc_reduction.likely._boxes import Boxes, coordinates, is_wide
from mc_reduction.likely._invariants import Invariants

_MOST_OUTCOMES = 5000  # a limit on time, as each is worked on in Python
#: A range that reaches past this counts as endless, which keeps the squares of its values exact.
FAR = 2**20
_LOWEST_VALUES = 256  # of a variable, which are tried one by one to show that it falls no lower


def as_number(expr: Expr) -> Expr:
    return indicator(expr) if expr.type is bool else expr


@dataclass(eq=False)
class Outcome:
    guard: Expr
    weight: Expr
    #: The new values, as numbers.
    targets: dict[Variable, Expr]
    action: str
    is_immediate: bool
    #: The guard, and that no higher priority is enabled.
    enabled: Expr
    _cases: dict[Variable, list[tuple[Expr, Expr]]] = field(default_factory=dict)

    def flow(self, amount: Expr) -> Expr:
        """Return the rate at which an amount for each firing accumulates."""
        return if_else(self.enabled, self.weight * amount, 0)

    def change(self, term: Expr) -> Expr:
        """Return how much a firing adds to a term."""
        if (read := variables_in([term])).isdisjoint(self.targets):
            return ZERO
        if len(read) > 1 or any(map(is_wide, read)):
            return substitute(term, {v.expr: new > 0 if v.boolean else new for v, new in self.targets.items()}) - term
        (variable,), found = read, None
        for old, new in self.values(variable):
            after = substitute(term, {variable.expr: new > 0 if variable.boolean else new})
            step = after - substitute(term, {variable.expr: old})
            found = step if found is None else if_else(variable.expr.equals(old), step, found)
        return found or ZERO

    def pin_weight(self) -> None:
        """Put in what the guard fixes, which often keeps a divisor from 0."""
        if any(each.op == "/" and not each.args[1].is_constant for each in parts([self.weight])):
            values = {each.expr: self.values(each) for each in self.targets if not is_wide(each)}
            self.weight = substitute(self.weight, {x: each[0][0] for x, each in values.items() if len(each) == 1})

    def values(self, variable: Variable) -> list[tuple[Expr, Expr]]:
        """Return each value that the guard may allow, with the next."""
        if variable not in self._cases:
            values = (False, True) if variable.boolean else range(variable.low, variable.high + 1)
            allowed = [x for x in map(constant, values) if substitute(self.guard, {variable.expr: x}) is not FALSE]
            self._cases[variable] = [(x, substitute(self.targets[variable], {variable.expr: x})) for x in allowed]
        return self._cases[variable]


def _too_many() -> NotApplicable:
    return NotApplicable("the commands have too many outcomes to reason about")


class Commands:
    """Every reachable state lies in the box from `low` to `high`, and keeps the `invariants`."""

    def __init__(self, model: GuardedModel) -> None:
        self.model, self.outcomes, preempted = model, list[Outcome](), FALSE
        flattener = Flattener(_MOST_OUTCOMES, _too_many)  # where a `Fail` is enabled, the model has no meaning
        for level in by_priority(model.actions):
            found = []
            for action, b in ((own, b) for _, own in level for b in flattener.branches(own.move)):
                targets = {variable: as_number(new) for variable, new in b.assignments.items()}
                each = Outcome(b.guard, b.weight, targets, action.name, action.priority > 0, b.guard & ~preempted)
                each.pin_weight()
                found.append(each)
                flattener.check_size(len(self.outcomes) + len(found))
            self.outcomes += found
            preempted |= any_of(each.guard & (each.weight > 0) for each in found)
        #: The variable of each column, and the first column of each variable.
        self.owners = [variable for variable in model.variables for _ in coordinates(variable)]
        self.column = {variable: self.owners.index(variable) for variable in model.variables}
        starts = self.points(initial_states(model, Layout(model.variables))[0])
        for copies in next((action.sorts for action in model.actions), ()):
            self._require_alike(copies)
        ranges = [(0, 1) if len(coordinates(each)) > 1 else (each.low, each.high) for each in self.owners]
        low, high = np.array(ranges, float).reshape(-1, 2).T
        self.low = np.where(low > INT_MIN, low, np.minimum(starts.min(axis=0), 0))
        self.high = np.where(high > FAR, math.inf, high)
        for variable, number in self.column.items():
            if variable.low < -FAR:
                self._require_floor(number, variable)
        changes = {*map(tuple, (starts - starts[0]).astype(int).tolist()), *self._changes()}
        self.invariants = Invariants(changes, starts[0])

    def points(self, states: Packed) -> Any:
        layout = Layout(self.model.variables)
        values = [layout.column(states, variable) for variable in self.model.variables]
        own = [v.low + np.arange(len(coordinates(v))) for v in self.model.variables]
        return (
            np.column_stack([x[:, None] == each if each[1:].size else x for x, each in zip(values, own, strict=True)])
            * 1.0
        )

    def states(self, points: Any) -> Packed:
        boxes, variables = self.boxes(points, points), self.model.variables
        return Layout(variables).pack(np.column_stack([boxes.range(each.expr).lower for each in variables]))

    def boxes(self, low: Any, high: Any) -> Boxes:
        return Boxes(self.model.variables, low, high)

    def everywhere(self) -> Boxes:
        return self.boxes(self.low[None], self.high[None])

    def _require_alike(self, copies: Copies) -> None:
        """Sorting the copies keeps the invariants only if they start alike."""
        starts = initial_states(self.model, layout := Layout(self.model.variables))[0]
        blocks = np.array([[layout.column(starts, each) for each in block] for block in copies.blocks])
        if (blocks != blocks[0]).any() or any(
            np.isin(layout.column(starts, v), names).any() for v, names in copies.pointers
        ):
            raise NotApplicable("its folded copies do not start alike")

    def _require_floor(self, number: int, variable: Variable) -> None:
        low, high = np.tile(self.low, (_LOWEST_VALUES, 1)), np.tile(self.high, (_LOWEST_VALUES, 1))
        low[:, number] += np.arange(_LOWEST_VALUES)
        high[:-1, number] = low[:-1, number]
        floor, changing = int(self.low[number]), (each for each in self.outcomes if variable in each.targets)
        falls = any_of(each.guard & (each.weight > 0) & (each.targets[variable] < floor) for each in changing)
        if floor < -FAR or self.boxes(low, high).range(falls).upper.any():
            raise NotApplicable(f"{variable.name} may fall without bound")

    def _changes(self) -> Iterator[tuple[int, ...]]:
        """Yield vectors that span all the changes of the coordinates."""
        box, unit = self.everywhere(), np.eye(len(self.owners), dtype=int)
        yield from map(tuple, unit[self.high == math.inf].tolist())
        for outcome in self.outcomes:
            sure = np.zeros(len(unit), int)
            for variable in outcome.targets:
                first, own = self.column[variable], coordinates(variable)
                if own[1:]:
                    rows, values = unit[first : first + len(own)], range(variable.low, variable.high + 1)
                    steps = [
                        rows[new - variable.low] - rows[old.value - variable.low]
                        for old, target in outcome.values(variable)
                        for new in values
                        if not target.is_constant or target.value == new
                    ]
                else:
                    least, most, _ = box.range(outcome.change(own[0]))
                    steps = [int(least[0]) * unit[first]] if least[0] == most[0] else [0 * sure, unit[first]]
                sure += steps[0] if steps else 0
                yield from (tuple((each - steps[0]).tolist()) for each in steps)
            yield tuple(sure.tolist())

    @property
    def vanishes(self) -> Expr:
        return any_of(each.guard & (each.weight > 0) for each in self.outcomes if each.is_immediate)

    def pays_at_once(self, reward: Reward) -> bool:
        return any(each.is_immediate and each.action in dict(reward.actions) for each in self.outcomes)

    @property
    def clock(self) -> Expr:
        """How fast the model's time passes, if every weight is read as a rate."""
        return ONE if self.model.continuous else total(each.flow(ONE) for each in self.outcomes)

    def magnitude(self, reward: Reward) -> Expr:
        """Return a bound on the size of a reward's rate, if every weight is read as a rate."""
        earning = ((each, amount) for each in self.outcomes for name, amount in reward.actions if name == each.action)
        return self.clock * apply("abs", reward.state) + total(each.flow(apply("abs", x)) for each, x in earning)
