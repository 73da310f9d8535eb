"""What a scheduler picks inside an action, as variables of their own that no move changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mc import NotApplicable
from mc.expr import Variable, parts
from mc.guarded import Action, Choice, Each, GuardedModel, Joint, Move, Pick, PickEach, Step


def with_picks_as_variables(
    model: GuardedModel, is_shared: Sequence[bool]
) -> tuple[list[Action], dict[Variable, Variable | None]]:
    """Return actions with no `Pick`; and the new variables, each with the model's own before which it should stand.

    An action that `is_shared` makes one choice with others, so nothing is picked in it.
    """
    picks: dict[Variable, Variable | None] = {}
    position = {variable: index for index, variable in enumerate(model.variables)}

    def resolved(move: Move) -> Move:
        if isinstance(move, PickEach):
            raise NotApplicable("decision diagrams take no choice among a range of values")
        if not isinstance(move, Choice | Joint):
            return move
        inner = tuple(map(resolved, move.parts))
        if not isinstance(move, Pick):
            return replace(move, parts=inner)
        pick = Variable(f"pick {len(picks)}", 0, 2 ** max(len(inner) - 1, 0).bit_length() - 1)  # all patterns of bits
        touched = _written(move) or {e.value for e in parts(each.guard for each in inner) if e.op == "variable"}
        picks[pick] = min(touched & position.keys(), key=position.__getitem__, default=None)
        picked = (Choice((each,), guard=pick.expr.equals(number)) for number, each in enumerate(inner))
        return Choice(tuple(picked), guard=move.guard, weight=move.weight)

    pairs = zip(model.actions, is_shared, strict=True)
    return [action if on else replace(action, move=resolved(action.move)) for action, on in pairs], picks


def _written(move: Move) -> set[Variable]:
    if isinstance(move, Choice | Joint):
        return {variable for part in move.parts for variable in _written(part)}
    return (
        _written(move.body) if isinstance(move, Each) else set(dict(move.assignments) if isinstance(move, Step) else ())
    )
