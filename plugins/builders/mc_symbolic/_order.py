"""The order of the variables in a diagram.

Authors declare together what belongs together, so their order mostly stands. But a variable that many actions touch,
such as a program counter or a position, decides what the others mean. It goes first.
"""

from __future__ import annotations

from collections import Counter
from statistics import median

from mc.expr import Expr, Variable, parts
from mc.guarded import Choice, Each, GuardedModel, Joint, Move, Step

# Rules of thumb for such a variable: the share of the steps that touch it, and how many times the usual number that is.
_SHARE, _TIMES = 0.1, 4


def ranked(model: GuardedModel) -> list[Variable]:
    touched = [each for action in model.actions for each in _touched(action.move, frozenset())]
    uses = Counter(variable for each in touched for variable in each)
    least = max(_SHARE * len(touched), _TIMES * median([uses[each] for each in model.variables] or [0]))
    return sorted(model.variables, key=lambda each: -uses[each] if uses[each] >= least else 0)


def _touched(move: Move, above: frozenset[Variable]) -> list[frozenset[Variable]]:
    """Return for each step the variables that it sets or reads, with those of the tests above it."""
    exprs: list[Expr] = [move.guard, move.weight]
    if isinstance(move, Step):
        exprs += [each for v, value in move.assignments if value is not v.expr for each in (v.expr, value)]
    own = above.union(part.value for part in parts(exprs) if part.op == "variable")
    inner = move.parts if isinstance(move, Choice | Joint) else [move.body] if isinstance(move, Each) else []
    return [each for part in inner for each in _touched(part, own)] if inner else [own] * isinstance(move, Step)
