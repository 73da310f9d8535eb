"""A shortest path to some states, in the model's own words."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from itertools import pairwise

import numpy as np

from mc import InputError, LimitError, LoadedModel
from mc.expr import Expr, to_float
from mc.guarded import GuardedModel
from mc.syntax.scope import read_condition
from mc_compiler.evaluation import Evaluator
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout
from mc_compiler.successors import Successors
from mc_explore.search import Search
from mc_explore.traces import path_to
from mc_explore.watch import searching
from mc_guarded.interpreter import firings
from mc_numerics.choices.overlay import Walkable
from mc_numerics.paths import PathStep, shortest_path, steps_along


def witness(loaded: LoadedModel, condition: str) -> list[PathStep]:
    """Return no step if no such state is reachable."""
    analysis, goal = loaded.analysis(), None
    if isinstance(analysis.model, GuardedModel):
        with suppress(InputError):  # it may be a formula of the logic
            goal = read_condition(condition, analysis.model)
        if goal is not None or condition.strip('"“” ') == "deadlock":
            return _by_search(analysis.model, goal, analysis.max_states)
    if analysis.model.nondeterministic and isinstance(analysis.space, Walkable):
        return analysis.space.path_to(read_condition(condition, analysis.model))
    truth, chain = loaded.values(condition), analysis.space if analysis.model.nondeterministic else analysis.chain
    if truth.value.dtype != bool:
        raise InputError(f"{condition} is a number, and a path leads to a condition")
    path = shortest_path(chain, truth.value, np.ones(chain.size, bool))
    if not path and truth.upper.any():
        raise LimitError(
            f"it is unknown whether {condition} holds in state {chain.describe(int(truth.upper.argmax()))}"
        )
    return steps_along(chain, path)


def _by_search(model: GuardedModel, condition: Expr | None, max_states: int | None) -> list[PathStep]:
    """The search ends at the first such state, so the state space may even be infinite."""
    layout, rootless = Layout(model.variables), copy(model)
    rootless.roots = None
    start = initial_states(rootless, layout)[0]
    holds = None if condition is None else Evaluator(layout, condition, model.describe)
    search, seen = Search(model, layout, Successors(layout, model.actions, quickly=True), start, max_states), 0
    with searching() as report:
        for done in search.advance():
            part = slice(seen, done)
            found = holds(search.states[part]) if holds else search.exits[part] + search.loops[part] == 0
            if (found := found & ~search.vanishing[part]).any():
                states = search.states[path_to(search.matrix, len(start), seen + int(found.argmax()))]
                path = [layout.unpack(state) for state in states]
                return [PathStep("", model.describe(path[0])), *(_step(model, *pair) for pair in pairwise(path))]
            report(seen := done)
    return []


def _step(model: GuardedModel, source: tuple[int, ...], target: tuple[int, ...]) -> PathStep:
    """An immediate action, like any in discrete time, has a probability for its rate."""
    options = firings(model, source)
    taken = [firing for firing in options if firing.target == target]
    is_timed = model.continuous and not any(each.priority for each in model.actions if each.name == taken[0].action)
    whole = 1.0 if is_timed else sum(to_float(firing.weight) for firing in options)
    rate = sum(to_float(firing.weight) for firing in taken if firing.action == taken[0].action) / whole
    return PathStep(taken[0].action, model.describe(target), rate=rate)
