"""The explicit decision process of guarded commands."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.decisions import GuardedDecisions
from mc.errors import NotApplicable
from mc.expr import evaluate
from mc.guarded import GuardedModel
from mc.model import Reward
from mc.space import Indices, Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore.exactly import as_fraction
from mc_explore.packed import PackedStates
from mc_explore.rewards import by_amount, frequencies
from mc_explore.search import Search
from mc_guarded.interpreter import Firing, bindings, choices
from mc_numerics.choices.amounts import Firings, by_action
from mc_numerics.choices.process import SparseDecisions


class GuardedProcess(PackedStates, SparseDecisions):
    """Every reachable state, in the order found. The initial states come first."""

    def __init__(self, decisions: GuardedDecisions, max_states: int | None, only: Packed | None = None) -> None:
        self.model = model = copy(decisions.commands)
        groups = groups_of(decisions)
        order = np.argsort(groups, kind="stable")  # the search wants a group's actions side by side
        model.actions, self._groups = tuple(model.actions[index] for index in order), groups[order]
        self.layout = Layout(model.variables)
        self.successors = Successors(self.layout, model.actions, choosing=True, quickly=True)
        start, weights = initial_states(model, self.layout)
        search = Search(
            model, self.layout, self.successors, start if only is None else only, max_states, groups=self._groups
        )
        search.run(is_partial=only is not None)
        self.explored = search.horizon
        self.states, self.capacity, self._actions = search.states, search.capacity, search.actions
        deadlocks, exits = self._actions[search.starts[:-1]] < 0, None
        if model.continuous:
            exits = np.where(deadlocks, 1.0, np.where(search.vanishing, 0.0, search.exits))
        initial = np.arange(len(start if weights is None else weights))
        SparseDecisions.__init__(self, search.starts, search.matrix, exits, deadlocks, initial, weights)
        self.extra_roundings, self.underflow = self.successors.roundings + search.widest, search.underflowed
        if only is None:
            self.warn_of_cautions()

    def action(self, choice: int) -> str:
        index = self._actions[choice]
        if index < 0 or not self._is_shared[index] or not self._names_are_shared:
            return "" if index < 0 else _shown(self.model.actions[index].name)
        state = int(self.graph.owners[choice])
        names = (_shown(firing.action) for firing in self._firings(state)[choice - self.starts[state]])
        return "+".join(dict.fromkeys(filter(None, names)))

    @cached_property
    def _is_shared(self) -> NDArray[Any]:
        """Whether each action makes a choice together with others."""
        return np.bincount(self._groups, minlength=1)[self._groups] > 1

    @cached_property
    def _names_are_shared(self) -> bool:
        return any(_shown(action.name) for action, on in zip(self.model.actions, self._is_shared, strict=True) if on)

    def action_rewards(self, reward: Reward) -> Vector:
        accumulated = np.zeros(len(self._actions))
        for amount, wanted in by_amount(self.model, reward):
            shares: NDArray[Any] = np.append(wanted, False)[self._actions]
            if (wanted & self._is_shared).any():
                listed = self.successors, self.capacity, self.states, wanted
                shares = frequencies(*listed, as_rates=False, groups=self._groups, starts=self.starts)
            taken = np.flatnonzero(shares)  # an amount need have no value where its action is disabled
            states = self.states[:1] if amount.is_constant else self.states[self.graph.owners[taken]]
            accumulated[taken] += shares[taken] * Evaluator(self.layout, amount, self.model.describe)(states)
        return self.finite(accumulated, self.graph.owners)

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        if not self._is_shared.any() and not self.continuous:
            names = [*(action.name for action in self.model.actions), None]  # the last is a deadlock's
            return self.firings_by_choice(self._actions.astype(np.int64) % len(names), by_action(names, rewards))
        from mc_explore.outcomes import of_choices

        return of_choices(self.model, self.successors, self.capacity, self.states, self.starts, self._groups, rewards)

    def valuations(self) -> Mapping[str, NDArray[Any]]:
        shown = [v for v in self.model.variables if v.high > v.low or not v.name.startswith("@")]
        return {v.name: self.layout.column(self.states, v).astype(bool if v.boolean else np.int64) for v in shown}

    def _firings(self, state: int) -> list[list[Firing]]:
        return grouped(self.model, self.valuation(state), self._groups, self._is_shared)

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        rows: list[Mapping[int, Fraction]] = []
        for firings in self._firings(state):
            is_race = self.continuous and self.exits[state] > 0
            scale = 1 if is_race else sum(as_fraction(firing.weight) for firing in firings)
            row = defaultdict[int, Fraction](Fraction)
            for firing in firings:
                row[self._numbers.get(firing.target, -1)] += as_fraction(firing.weight) / scale
            rows.append(row)
        rows = rows or [{state: Fraction(1)}]
        ends = self.choices.indptr[self.starts[state] : self.starts[state + 1] + 1]
        stored = [set(self.choices.indices[a:b].tolist()) for a, b in pairwise(ends)]
        if stored != [set(row) for row in rows]:
            raise NotApplicable(f"rounding decides which transitions leave state {self.describe(state)}")
        return rows

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        known, means = bindings(self.model.variables, self.valuation(state)), []
        for firings in self._firings(state) if reward.actions else ():
            amounts = (
                as_fraction(firing.weight) * as_fraction(evaluate(amount, known))
                for firing in firings
                for name, amount in reward.actions
                if name == firing.action
            )
            means.append(sum(amounts, Fraction(0)) / sum(as_fraction(firing.weight) for firing in firings))
        count = int(self.starts[state + 1] - self.starts[state])
        return as_fraction(evaluate(reward.state, known)), means or [Fraction(0)] * count


def grouped(model: GuardedModel, valuation: Sequence[int], groups: Indices, is_shared: Any) -> list[list[Firing]]:
    """Return the firings of each choice of a state. The actions of a group, if they are several, make one."""
    found: dict[int, list[Firing]] = {}
    for number, (action, firings) in enumerate(choices(model, valuation)):
        found.setdefault(groups[action] if is_shared[action] else -1 - number, []).extend(firings)
    return list(found.values())


def _shown(name: str) -> str:
    """Drop the number by which a lowering tells apart the actions of one name."""
    return re.sub(r"#\d+$", "", name) if "#" in name else name


def groups_of(decisions: GuardedDecisions) -> Indices:
    """Number the actions so that those of one choice, or of the race, have the same number."""
    actions = decisions.commands.actions
    groups = np.arange(len(actions), dtype=np.int32)
    timed = [index for index, action in enumerate(actions) if decisions.continuous and not action.priority]
    for members in filter(None, [*decisions.together, timed]):
        groups[members] = members[0]
    return groups
