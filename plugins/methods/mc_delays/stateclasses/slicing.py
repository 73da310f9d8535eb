"""The part of a model that a question depends on. Parts that never meet are independent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from mc import Reward
from mc.expr import Expr, Variable
from mc.guarded import Action, Choice, GuardedModel, Move, Step
from mc.queries import Next, Query
from mc_guarded.clocked import Clock, ClockedModel, StateDelay
from mc_guarded.moves import parts_of, tests, variables_in, with_steps


def _variables(exprs: Iterable[object]) -> set[Variable]:
    return variables_in(each for each in exprs if isinstance(each, Expr))


def _footprint(move: Move) -> tuple[set[Variable], set[Variable]]:
    """Return the variables on which it depends whether a move happens and what it does, and those that it changes."""
    read, written = variables_in(tests(move)), set[Variable]()
    if isinstance(move, Step):
        written = {variable for variable, _ in move.assignments}
        read |= {v for variable, value in move.assignments for v in _variables([value]) if v != variable}
    for part in parts_of(move):
        more, changed = _footprint(part)
        read, written = read | more | (set() if isinstance(move, Choice) else changed), written | changed
    return read, written


def sliced(model: ClockedModel, query: Query) -> ClockedModel:
    """Leave out the actions that change nothing which the query, or an action that matters to it, reads.

    That is sound if no timer of the rest is disturbed by them, and if they cannot stop time.
    """
    operands = list(query.operands().values())
    if isinstance(query, Next) or not all(isinstance(each, Expr | Reward) for each in operands):
        return model
    rewards = [each for each in operands if isinstance(each, Reward)]
    named = {name for reward in rewards for name, _ in reward.actions}
    seen = _variables([*operands, *(e for r in rewards for e in [r.state, *(amount for _, amount in r.actions)])])
    left: list[tuple[Action | Clock, set[Variable], set[Variable]]] = []
    everything: list[Action | Clock] = [*model.markov.actions, *model.clocks]
    for each in everything:
        read, written = _footprint(each.move)
        if isinstance(each, Clock):
            length = each.law.length if isinstance(each.law, StateDelay) else None
            read |= _variables([each.running, each.weight, length, *each.interruptions.values()])
        left.append((each, read, written))
    while matter := [each for each in left if each[0].name in named or each[2] & seen]:
        for each, read, _ in matter:
            if isinstance(each, Clock) and each.memory == "resample":
                return model
            seen |= read
            named |= {each.name, *(each.interruptions if isinstance(each, Clock) else ())} - {""}
        left = [each for each in left if not any(each is other for other in matter)]
    dropped = {id(each) for each, *_ in left}
    if not dropped:
        return model

    def narrowed(move: Move) -> Move:
        return with_steps(move, lambda s: replace(s, assignments=tuple(x for x in s.assignments if x[0] in seen)))

    markov = model.markov
    assert isinstance(markov.initial, Mapping)
    actions = [replace(each, move=narrowed(each.move)) for each in markov.actions if id(each) not in dropped]
    part = GuardedModel(markov.variables, actions, markov.initial)
    part.describe = markov.describe  # type: ignore[method-assign]
    return ClockedModel(part, [replace(c, move=narrowed(c.move)) for c in model.clocks if id(c) not in dropped])
