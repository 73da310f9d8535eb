"""The order of the variables in a diagram.

Authors declare together what belongs together, so their order mostly stands. But a variable that many actions touch,
such as a program counter or a position, decides what the others mean. It goes first. And where the steps span far
fewer variables in another order, that is taken.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Container
from statistics import median

import numpy as np

from mc.expr import Expr, Variable
from mc.guarded import GuardedModel, Move, Step
from mc_guarded.moves import parts_of, variables_in

# Rules of thumb for such a variable: the share of the steps that touch it, and how many times the usual number that is.
_SHARE, _TIMES = 0.1, 4
_ROUNDS, _GAIN = 200, 2  # of the search for another order; and how many times shorter its spans must be


def ranked(model: GuardedModel) -> list[Variable]:
    guards = Counter(action.move.guard for action in model.actions)
    common = {guard for guard, count in guards.items() if 2 * count > max(len(model.actions), 2)}  # as slicing's stop
    touched = [each for action in model.actions for each in _touched(action.move, frozenset(), common)]
    uses = Counter(variable for each in touched for variable in each)
    least = max(_SHARE * len(touched), _TIMES * median([uses[each] for each in model.variables] or [0]))
    first = sorted((each for each in model.variables if uses[each] >= least), key=lambda each: -uses[each])
    return first + _drawn_together([each for each in model.variables if uses[each] < least], dict.fromkeys(touched))


def _drawn_together(variables: list[Variable], steps: Collection[frozenset[Variable]]) -> list[Variable]:
    """Move each variable to the mean of its steps' centres, repeatedly (FORCE: Aloul, Markov and Sakallah 2003)."""
    numbers = {variable: number for number, variable in enumerate(variables)}
    groups = [own for each in steps if 1 < len(own := [numbers[v] for v in each if v in numbers]) <= len(numbers) / 2]
    if not groups:
        return variables
    members, sizes = np.concatenate(groups), np.array(list(map(len, groups)))
    starts, uses = np.cumsum(sizes) - sizes, np.bincount(members, minlength=len(variables))
    best = places = np.arange(len(variables))
    shortest = None
    for _ in range(_ROUNDS):
        at = places[members]
        span = (np.maximum.reduceat(at, starts) - np.minimum.reduceat(at, starts)).sum()
        if shortest is None or span < shortest:
            best, shortest = places, span if shortest else span / _GAIN
        centres = np.bincount(members, np.repeat(np.add.reduceat(at, starts) / sizes, sizes), len(variables))
        places = np.lexsort((places, np.where(uses > 0, centres / np.maximum(uses, 1), places))).argsort()
    return [variables[number] for number in best.argsort()]


def _touched(move: Move, above: frozenset[Variable], ignored: Container[Expr] = ()) -> list[frozenset[Variable]]:
    """Return for each step the variables that it sets or reads, with those of the tests above it."""
    exprs: list[Expr] = [move.weight] if move.guard in ignored else [move.guard, move.weight]
    if isinstance(move, Step):
        exprs += [each for v, value in move.assignments if value is not v.expr for each in (v.expr, value)]
    own = above.union(variables_in(exprs))
    inner = parts_of(move)
    return [each for part in inner for each in _touched(part, own)] if inner else [own] * isinstance(move, Step)
