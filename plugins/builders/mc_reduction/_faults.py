"""Which moves may be errors of the model, as far as the ranges of the variables tell."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mc.expr import TRUE, Expr, Variable, any_of, parts
from mc.guarded import Fail, Joint, Move, Step
from mc_guarded.moves import parts_of, tests, variables_in, written_twice
from mc_guarded.ranges import value_range

_MOST_BOXES = 200  # enough to bisect a few variables of 32 bits
_PARTIAL = ("^", "ln", "log", "sqrt", "binomial", "exp")  # they may have no finite value, and ranges do not cover them


def possible_faults(move: Move, enabled: Expr = TRUE) -> Iterator[Variable | None]:
    """Yield each variable that may leave its range, and None for each test or rate that may be an error."""
    if _may_hold(enabled, _undefined([move.guard])):
        yield None
    enabled &= move.guard
    if isinstance(move, Fail):
        yield from [None] * _may_hold(enabled, move.guard)
        return
    if _may_hold(enabled, (move.weight < 0) | _undefined(tests(move)[1:])):
        yield None
    enabled &= ~move.weight.equals(0)
    for variable, value in move.assignments if isinstance(move, Step) else ():
        is_limited = variable.bounded and not variable.boolean
        outside = (value < variable.low) | (value > variable.high) if is_limited else ~TRUE
        if _may_hold(enabled, outside | _undefined([value])):
            yield variable
    yield from (variable for variable in written_twice(move) if variable.bounded)
    if isinstance(move, Joint):
        enabled = enabled & ~any_of(~part.guard for part in move.parts)
    for part in parts_of(move):
        yield from possible_faults(part, enabled)


def _undefined(exprs: list[Expr]) -> Expr:
    """Return a condition that holds wherever one of the expressions has no finite value, and perhaps elsewhere."""
    found = list[Expr]()
    for part in parts(exprs):
        if part.op in ("/", "mod"):
            found.append(part.args[1].equals(0) if part.op == "/" else part.args[1] <= 0)
        elif part.op in _PARTIAL or (part.is_constant and isinstance(part.value, float) and not part.value < math.inf):
            return TRUE
    return any_of(found)


def _may_hold(enabled: Expr, fault: Expr) -> bool:
    """Return False only if no valuation meets both. It bisects the variables that the fault reads."""
    if not value_range(fault)[1]:
        return False
    both = enabled & fault
    boxes = [{each.expr: (each.low, each.high) for each in sorted(variables_in([fault]), key=lambda v: v.name)}]
    for _ in range(_MOST_BOXES):
        if not boxes:
            return False
        box = boxes.pop()
        if value_range(both, dict(box))[1]:
            widest = max(box, key=lambda each: box[each][1] - box[each][0], default=None)
            if widest is None or (low := box[widest][0]) == (high := box[widest][1]):
                return True
            boxes += [{**box, widest: half} for half in ((low, (low + high) // 2), ((low + high) // 2 + 1, high))]
    return True
