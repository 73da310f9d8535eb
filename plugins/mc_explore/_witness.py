"""A shortest path to some states, in the model's own words."""

from __future__ import annotations

from copy import copy
from itertools import pairwise

import numpy as np

from mc import Analysis
from mc._interpret import firings
from mc.cli.printing import PathStep
from mc.guarded import GuardedModel
from mc.syntax.scope import read_condition
from mc_explore.evaluation import Evaluator
from mc_explore.initial import initial_states
from mc_explore.packing import Layout
from mc_explore.search import Search
from mc_explore.successors import Successors
from mc_explore.traces import path_to


def shortest_path(analysis: Analysis, condition: str, max_states: int | None) -> list[PathStep]:
    """Return no step if no such state is reachable."""
    wants_deadlock = condition.strip('"“” ') == "deadlock"
    if isinstance(analysis.model, GuardedModel):
        return _by_search(analysis.model, None if wants_deadlock else condition, max_states)
    chain = analysis.chain
    goal = chain.deadlocks if wants_deadlock else analysis.condition(condition)
    distance, layer, steps = np.full(chain.size, -1), goal, 0
    while layer.any() and (distance[chain.initial] < 0).all():
        distance[layer], steps = steps, steps + 1
        layer = chain.predecessors(layer) & (distance < 0)
    path = [int(state) for state in chain.initial[distance[chain.initial] >= 0][:1]]
    while path and distance[path[-1]] > 0:
        successors = chain.left((np.arange(chain.size) == path[-1]).astype(float)) > 0
        path.append(int((successors & (distance == distance[path[-1]] - 1)).argmax()))
    return [PathStep("", chain.describe(state)) for state in path]


def _by_search(model: GuardedModel, condition: str | None, max_states: int | None) -> list[PathStep]:
    """The search ends at the first such state, so the state space may even be infinite."""
    layout, rootless = Layout(model.variables), copy(model)
    rootless.roots = None
    start = initial_states(rootless, layout)[0]
    holds = None if condition is None else Evaluator(layout, read_condition(condition, model), model.describe)
    search, seen = Search(model, layout, Successors(layout, model.actions), start, max_states), 0
    for done in search.advance():
        found = holds(search.states[seen:done]) if holds else search.exits[seen:done] + search.loops[seen:done] == 0
        for state in np.flatnonzero(found) + seen:
            if not _is_vanishing(model, layout.unpack(search.states[state])):
                return _narrated(
                    model, [layout.unpack(search.states[i]) for i in path_to(search.matrix, len(start), int(state))]
                )
        seen = done
    return []


def _is_vanishing(model: GuardedModel, valuation: tuple[int, ...]) -> bool:
    instant = GuardedModel(model.variables, [action for action in model.actions if action.priority], {})
    return bool(firings(instant, valuation))


def _narrated(model: GuardedModel, path: list[tuple[int, ...]]) -> list[PathStep]:
    actions = [next((f.action for f in firings(model, a) if f.target == b), "") for a, b in pairwise(path)]
    return [PathStep(action, model.describe(state)) for action, state in zip(["", *actions], path, strict=True)]
