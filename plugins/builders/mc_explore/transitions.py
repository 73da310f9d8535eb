"""The transitions of some actions alone, between the states of a chain that is built. The matrix keeps no action."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mc.errors import InputError, NotApplicable, did_you_mean
from mc.expr import Variable
from mc.guarded import Action, GuardedModel, Joint, Step
from mc.space import Edges
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore.jump import Jump

_FIRINGS = Variable("firings on the way", 0, 255)


def require_actions(names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known or not name:
            raise InputError(f"the model has no action {name}", hint=did_you_mean(name, sorted(filter(None, known))))


def of_named(model: GuardedModel, states: Packed, names: Collection[str]) -> Edges:
    """Weights are as the model gives them: in discrete time, not yet divided by their sum."""
    require_actions(names, {action.name for action in model.actions})
    if not any(action.priority and action.name in names for action in model.actions):
        return of_timed(model, states, [action for action in model.actions if action.name in names])
    count = Step(((_FIRINGS, _FIRINGS.expr + 1),))
    actions = [replace(a, move=Joint((a.move, count))) if a.name in names else a for a in model.actions]
    layout = Layout([*model.variables, _FIRINGS])
    start = np.pad(states, ((0, 0), (0, layout.words - states.shape[1])))
    try:
        (sources, targets, values), found = _one_jump(layout, actions, start)
    except InputError:
        raise NotApplicable(f"{', '.join(names)} can fire over {_FIRINGS.high} times while no time passes") from None
    keys, firings = layout.keys(found, without=[_FIRINGS]), layout.column(found, _FIRINGS)[targets]
    order, counted = np.argsort(keys[: len(states)]), firings > 0
    landing = order[np.searchsorted(keys[order], keys[targets[counted]])]
    return Edges(sources[counted], landing, values[counted] * firings[counted])


def of_timed(model: GuardedModel, states: Packed, timed: Sequence[Action]) -> Edges:
    """Let `timed` stand for the model's timed actions. Raise NotApplicable if they lead to other states."""
    edges, _ = _one_jump(Layout(model.variables), [*timed, *(a for a in model.actions if a.priority)], states)
    if edges.targets.max(initial=0) >= len(states):
        raise NotApplicable("it changes which states are reachable")
    return edges


def _one_jump(layout: Layout, actions: Sequence[Action], states: Packed) -> tuple[Edges, Packed]:
    """Return the transitions from `states` to tangible ones, and the states that their numbers stand for."""
    model = GuardedModel(layout.variables, actions, {})
    jump = Jump(model, Successors(layout, actions, quickly=True), states, len(states))
    rows, _, loops = jump.rows()
    looping, end = np.flatnonzero(loops).astype(np.int32), rows.indptr[len(states)]
    sources = np.repeat(np.arange(len(states), dtype=np.int32), np.diff(rows.indptr[: len(states) + 1]))
    parts: Any = (sources, looping), (rows.indices[:end], looping), (rows.data[:end], loops[looping])
    return Edges(*map(np.concatenate, parts)), np.concatenate([states, jump.landings])
