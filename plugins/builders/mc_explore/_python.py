"""The explicit chain, or decision process, of a model that is given by plain Python."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc.decisions import PythonDecisions
from mc.errors import InputError
from mc.expr import Expr, evaluate, to_float
from mc.expr.rows import is_distribution
from mc.model import PythonModel, Reward
from mc.space import Csr, Edges, Vector
from mc_compiler.limits import too_many_states
from mc_explore.listed import NamedProcess
from mc_explore.transitions import require_actions
from mc_numerics.allowances import Rounded
from mc_numerics.choices.amounts import Firings, by_action
from mc_numerics.discovery import Discovery
from mc_numerics.sparse import SparseChain

_DEFAULT_MAX_STATES = 2_000_000  # a limit on states that are Python objects, unless the user sets one
#: A target, a rate or a probability, and an action.
_Outcome = tuple[Hashable, float, str]


class _PythonStates(Rounded):
    def _start(
        self, model: PythonModel | PythonDecisions, max_states: int | None
    ) -> tuple[Discovery[Hashable], Vector]:
        """Return the search, and the probabilities of its first states."""
        start = {state: float(weight) for state, weight in model.initial().items() if weight != 0}
        if not (is_distribution(list(start.values())) and min(start.values()) > 0):
            raise InputError("the initial probabilities must be positive and sum to 1")
        limit = max_states or _DEFAULT_MAX_STATES
        search = Discovery(start, "exploring states", limit, lambda: too_many_states(limit))
        self._states, self._describe = search.nodes, model.describe
        return search, np.array(list(start.values())) / math.fsum(start.values())

    def _checked(self, state: Hashable, given: Iterable[Sequence[Any]], *, rates: bool) -> list[_Outcome]:
        found = [(f[0], float(f[1]), f[2] if len(f) > 2 else "") for f in given if f[1] != 0]
        for _, weight, _ in found:
            if not 0 < weight < math.inf:
                raise InputError(f"a rate or probability is {weight}, in state {self._describe(state)}")
        if not rates and not is_distribution(weights := [weight for _, weight, _ in found]):
            mass = math.fsum(weights)
            raise InputError(f"probabilities sum to {mass:.15g} instead of 1, in state {self._describe(state)}")
        return found

    def describe(self, state: int) -> str:
        return self._describe(self._states[state])

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self.evaluate_in(expr, np.arange(self.size))

    def evaluate_in(self, expr: Expr, states: NDArray[Any]) -> NDArray[Any]:
        return np.array([self._value(expr, state) for state in states.tolist()], bool if expr.type is bool else float)

    def _value(self, expr: Expr, state: int) -> float:
        try:
            return to_float(evaluate(expr, {}, self._states[state]))
        except ArithmeticError as error:
            raise InputError(f"{error}, in state {self.describe(state)}") from None


class PythonChain(_PythonStates, SparseChain):
    def __init__(self, model: PythonModel, max_states: int | None) -> None:
        self._model, (search, weights) = model, self._start(model, max_states)
        indptr, indices, data, exits, loops = array("q", [0]), array("i"), array("d"), array("d"), array("d")
        for number, state in search:
            row: defaultdict[int, float] = defaultdict(float)
            for target, weight, _ in self._firings(state):
                row[search.number(target)] += weight
            loops.append(row.pop(number, 0.0))
            exits.append(math.fsum(row.values()))
            indices.extend(row)
            data.extend(row.values())
            indptr.append(len(data))
        matrix = Csr(np.array(indptr, np.int64), np.array(indices, np.int32), np.array(data))
        initial = np.arange(len(weights))
        super().__init__(matrix, np.array(exits), np.array(loops), initial, weights, continuous=model.continuous)

    def _firings(self, state: Hashable) -> list[_Outcome]:
        given = [each for each in self._model.successors(state) if each[1] != 0]
        found = self._checked(state, given, rates=self._model.continuous or not given)
        if self._model.continuous:
            return found
        mass = math.fsum(weight for _, weight, _ in found)
        return [(target, weight / mass, action) for target, weight, action in found]

    def _edges(self) -> tuple[Edges, list[str]]:
        """Return every firing, and its action."""
        numbers = {state: number for number, state in enumerate(self._states)}
        found = [(state, *firing) for state in self._states for firing in self._firings(state)]
        ends = (np.array([numbers[each[end]] for each in found], np.int32) for end in (0, 1))
        return Edges(next(ends), next(ends), np.array([each[2] for each in found], float)), [each[3] for each in found]

    def transitions_of(self, actions: Collection[str]) -> Edges:
        edges, labels = self._edges()
        require_actions(actions, set(labels))
        return Edges(*(part[np.isin(labels, list(actions))] for part in edges))

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        edges, labels = self._edges()
        names, kinds = np.unique(labels, return_inverse=True)
        return Firings(edges, kinds, by_action(names.tolist(), rewards))

    def jump(self, source: int, target: int) -> tuple[str, float | None]:
        names = [name for state, _, name in self._firings(self._states[source]) if state == self._states[target]]
        return names[0], super().jump(source, target)[1]

    def reward_rates(self, reward: Reward) -> Vector:
        rates = self.evaluate(reward.state)
        for number, state in enumerate(self._states if reward.actions else ()):
            for _, weight, action in self._firings(state):
                rates[number] += weight * sum(self._value(e, number) for name, e in reward.actions if name == action)
        return self.finite(rates)


class PythonProcess(_PythonStates, NamedProcess):
    def __init__(self, model: PythonDecisions, max_states: int | None) -> None:
        self._model, (search, weights) = model, self._start(model, max_states)
        rows = [
            [(is_race, [(search.number(to), w, name) for to, w, name in each]) for is_race, each in self._rows(state)]
            for _, state in search
        ]
        super().__init__(rows, model.continuous, np.arange(len(weights)), weights)

    def _rows(self, state: Hashable) -> list[tuple[bool, list[_Outcome]]]:
        """Return the outcomes of each choice, and whether it is a race."""
        offered = [[(to, p, name) for to, p in outcomes.items()] for name, outcomes in self._model.choices(state)]
        if not offered and self._model.continuous:
            return [(True, race)] if (race := self._checked(state, self._model.delays(state), rates=True)) else []
        return [(False, self._checked(state, each, rates=False)) for each in offered]

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        def exactly(expr: Expr) -> Fraction:
            return Fraction(repr(self._value(expr, state)))

        means: list[Any] = [
            sum(Fraction(repr(w)) * exactly(e) for _, w, label in row for name, e in reward.actions if name == label)
            / sum(Fraction(repr(w)) for _, w, _ in row)
            for _, row in self._rows(self._states[state])
        ]
        return exactly(reward.state), list(map(Fraction, means)) or [Fraction(0)]
