"""Exact reductions of a large model for one property. `--disable reduction` turns them off."""

from __future__ import annotations

import math

import mc
from mc.decisions import GuardedDecisions
from mc.expr import TRUE
from mc.guarded import Choice, GuardedModel, Joint, Move
from mc.plugin import Reducer

#: A model with fewer states than this is at most folded: listing them takes about a second.
LARGE = 1_000_000
_DENSE = 1000  # outcomes of one action, which make a state's successors the main work: a rule of thumb
#: It changes no model: the policy for large models runs it, if it is enabled.
LAYERS = Reducer(
    name="layers",
    summary="takes an acyclic chain or MDP one layer of states after another, and keeps no transitions",
)


def _patience_of_folding(model: mc.Model) -> float:
    """Looking for copies among a hundred actions takes about as long as listing 50,000 states.

    Wide states take longer to list, and folding must come before the first turn of the likely states. So do the states
    of many parts that all move at once.
    """
    commands = model.commands if isinstance(model, GuardedDecisions) else model
    if not isinstance(commands, GuardedModel):
        return 1
    is_dense = any(_most_outcomes(each.move) > _DENSE for each in commands.actions[:100])
    return min(max(len(commands.actions) / 2000, 0.05) / (5 if is_dense else 1), 2 / effort_of_a_state(model), 1)


def _most_outcomes(move: Move) -> int:
    """Of parts with guards of their own, only one is taken to be enabled."""
    if isinstance(move, Joint):
        return math.prod(map(_most_outcomes, move.parts))
    if not isinstance(move, Choice):
        return 1
    guarded = [_most_outcomes(part) for part in move.parts if part.guard is not TRUE]
    return max(guarded, default=0) + sum(_most_outcomes(part) for part in move.parts if part.guard is TRUE)


def effort_of_a_state(model: mc.Model) -> float:
    """A state of more than 25 variables takes longer to list than a usual one, in proportion."""
    commands = model.commands if isinstance(model, GuardedDecisions) else model
    return max(len(commands.variables) / 25, 1) if isinstance(commands, GuardedModel) else 1


def _patience_of_slicing(model: mc.Model) -> float:
    """Protocols with choices mostly reset their own variables, and end where their properties do."""
    return min(4 / effort_of_a_state(model), 4 if model.nondeterministic else 1)


@mc.hookimpl
def mc_reducers() -> list[Reducer]:
    folding = Reducer(
        name="folding",
        summary="keeps one state for all that differ only in the order of interchangeable copies",
        counts_states=True,
        patience=_patience_of_folding,
        reduce="mc_reduction._folding:folded",
        count="mc_reduction._folding:unfolded_count",
    )
    slicing = Reducer(
        name="slicing",
        summary="stops where the property is settled, drops variables that cannot reach it, and resets dead ones",
        patience=_patience_of_slicing,
        reduce="mc_reduction._slicing:reduced",
    )
    return [folding, slicing, LAYERS]
