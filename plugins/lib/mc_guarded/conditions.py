"""Conditions that lowerings share."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby

from mc.expr import FALSE, TRUE, Expr, Variable, all_of, any_of, substitute
from mc.guarded import Choice, Joint, Move


def among(variable: Variable, values: Iterable[int]) -> Expr:
    """Return the condition that a variable has one of some values, with one test for each run of them."""
    tests = []
    for _, run in groupby(enumerate(sorted(set(values))), lambda pair: pair[1] - pair[0]):
        members = [value for _, value in run]
        first, last, x = members[0], members[-1], variable.expr
        inside = all_of([first == variable.low or x >= first, last == variable.high or x <= last])
        tests.append(x.equals(first) if first == last and inside is not TRUE else inside)
    return any_of(tests)


def conjuncts(condition: Expr) -> list[Expr]:
    found, pending = [], [condition]
    while pending:
        if (each := pending.pop()).op == "&":
            pending += each.args[::-1]
        else:
            found.append(each)
    return found


def leading_guards(move: Move) -> list[Expr]:
    """Return the guard of a move; and if it has a single part, those of that part."""
    parts = move.parts if isinstance(move, Choice | Joint) else ()
    return [move.guard, *(leading_guards(parts[0]) if len(parts) == 1 else ())]


def assuming(condition: Expr, expr: Expr) -> Expr:
    """Simplify an expression for the states in which a condition holds."""
    return substitute(expr, dict((c.args[0], FALSE) if c.op == "!" else (c, TRUE) for c in conjuncts(condition)))


def fixed_values(condition: Expr) -> dict[Variable, int]:
    """Return values that some variables must have for a condition to hold, as its conjuncts say outright."""
    found = {}
    for each in conjuncts(condition):
        sides = each.args if each.op == "=" else (each.args[0], FALSE) if each.op == "!" else (each, TRUE)
        for variable, value in (sides, sides[::-1]):
            if variable.op == "variable" and value.is_constant and value.type is not float:
                found[variable.value] = int(value.value)
    return found
