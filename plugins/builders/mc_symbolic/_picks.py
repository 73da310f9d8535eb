"""What a scheduler picks inside an action, as variables of their own that no move changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mc import NotApplicable
from mc.expr import Variable
from mc.guarded import Action, Choice, GuardedModel, Move, Pick, PickEach
from mc_guarded.moves import assignments, rewritten, variables_in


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
        if not isinstance(move, Pick):
            return move
        inner = move.parts
        pick = Variable(f"pick {len(picks)}", 0, 2 ** max(len(inner) - 1, 0).bit_length() - 1)  # all patterns of bits
        touched = set(dict(assignments(move))) or variables_in(each.guard for each in inner)
        picks[pick] = min(touched & position.keys(), key=position.__getitem__, default=None)
        picked = (Choice((each,), guard=pick.expr.equals(number)) for number, each in enumerate(inner))
        return Choice(tuple(picked), guard=move.guard, weight=move.weight)

    pairs = zip(model.actions, is_shared, strict=True)
    return [action if on else replace(action, move=rewritten(action.move, resolved)) for action, on in pairs], picks
