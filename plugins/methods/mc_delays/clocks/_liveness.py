"""Where a clock will be set before it is next read, so that its value does not matter."""

from __future__ import annotations

from typing import NamedTuple

from mc.expr import FALSE, TRUE, Expr, Variable, any_of, constant, parts, substitute
from mc_delays.clocks.constraints import Clocks
from mc_guarded import moves
from mc_guarded.closure import closure, reverse

_MOST_VALUES = 64  # of a variable that may serve as a location: a limit on time


class _Leaf(NamedTuple):
    guard: Expr
    assigned: dict[Variable, Expr]


def dead_where(clocks: Clocks) -> dict[Variable, Expr]:
    """Each variable with few values that a clock's guards read is tried as the location of an automaton."""
    model = clocks.model
    steps = (leaf for action in model.commands.actions for leaf in moves.leaves(action.move))
    leaves = [_Leaf(guard, {v: x for v, x in new.items() if x is not v.expr}) for guard, _, new in steps]
    guards = list(dict.fromkeys([model.invariant, *(leaf.guard for leaf in leaves)]))
    read = {guard: set(parts([guard])) for guard in guards}
    found = {}
    for clock in model.clocks:
        readers = [guard for guard in guards if clock.expr in read[guard]]
        beside = {variable for leaf in leaves if clock in leaf.assigned for variable in leaf.assigned}
        tried = (v for v in model.commands.variables if v in beside and v.high - v.low < _MOST_VALUES)
        found[clock] = any_of(_dead(clock, v, readers, leaves) for v in tried) if readers else TRUE
    return found


def _dead(clock: Variable, location: Variable, readers: list[Expr], leaves: list[_Leaf]) -> Expr:
    values = {n: constant(bool(n) if location.boolean else n) for n in range(location.low, location.high + 1)}
    moving = {
        (leaf.guard, leaf.assigned[location])
        for leaf in leaves
        if location in leaf.assigned and clock not in leaf.assigned
    }
    live, following = set(), dict[int, set[int]]()
    for number, value in values.items():
        known = {location.expr: value}
        if clock.expr in parts(substitute(each, known) for each in readers):
            live.add(number)
        targets = [substitute(target, known) for guard, target in moving if substitute(guard, known) is not FALSE]
        following[number] = {int(t.value) for t in targets} if all(t.is_constant for t in targets) else set(values)
    live = closure(live, reverse({n: each & values.keys() for n, each in following.items()}).__getitem__)
    return any_of(location.expr.equals(value) for number, value in values.items() if number not in live)
