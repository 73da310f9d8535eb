"""The model with an automaton for each formula and a count of steps; and where in that a scheduler may stay."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.decisions import DecisionProcess, EndComponents
from mc.space import Mask
from mc_ltl.objectives._objective import Objective
from mc_ltl.omega import ltl
from mc_ltl.omega.automaton import ACCEPT, MOST_GUESSES, Automaton, Edge
from mc_ltl.omega.product import Product, labelling
from mc_ltl.omega.spaces import ProductDecisions
from mc_numerics.choices.graph import ChoiceGraph


class _Joint(Automaton):
    """Automata side by side, with a counter. The colours of an edge are its index in `steps`."""

    def __init__(self, automata: Sequence[Automaton], horizon: int, may_settle: bool) -> None:
        super().__init__(ltl.TRUE)
        self._automata, self._horizon, self._may_settle = automata, horizon, may_settle
        self.initial = self._numbered((*(each.initial for each in automata), 0))
        #: The edge of each automaton, and the steps before it.
        self.steps: list[tuple[list[Edge], int]] = []

    def _numbered(self, key: tuple[int, ...]) -> int:
        if self._numbers.setdefault(key, len(self._states)) == len(self._states):
            self._states.append(key)
        return self._numbers[key]

    def step(self, state: int, letter: int) -> Edge:
        *own, count = self._states[state]
        edges = [automaton.step(each, letter) for automaton, each in zip(self._automata, own, strict=True)]
        self.steps.append((edges, count))
        if self._may_settle and count == self._horizon and all(edge.target <= ACCEPT for edge in edges):
            return Edge(ACCEPT, len(self.steps) - 1)
        return Edge(self._numbered((*(e.target for e in edges), min(count + 1, self._horizon))), len(self.steps) - 1)


class Stay(NamedTuple):
    """End components in which a scheduler satisfies the `met` objectives, if it `roams` over all of one."""

    ends: EndComponents
    met: frozenset[int]
    roams: bool


class Paired:
    """Unless it is `whole`, a path ends where nothing that follows matters."""

    def __init__(
        self, space: DecisionProcess, objectives: Sequence[Objective], literals: Mapping[int, Mask], root: int,
        max_states: int | None, *, whole: bool,
    ) -> None:  # fmt: skip
        self._objectives = objectives
        self._automata = {n: Automaton(each.formula) for n, each in enumerate(objectives) if each.formula}
        horizon = int(max((each.steps for each in objectives if each.steps < math.inf), default=0))
        may_settle = not whole and all(each.formula or each.steps < math.inf for each in objectives)
        joint = _Joint(list(self._automata.values()), horizon, may_settle)
        labels, roots = labelling(literals, space.size), np.array([root], np.int32)
        self.product = Product(space.matrix, space.loops, labels, joint, roots, max_states, absorbing=True)
        self.process = ProductDecisions(space, self.product, None)
        self._steps = [joint.steps[edge.colours] for edge in self.product.edges]

    def _by_pair(self, values: list[Any]) -> NDArray[Any]:
        return np.array(values)[self.product.taken]

    def _edges(self, number: int) -> list[Edge]:
        place = list(self._automata).index(number)
        return [edges[place] for edges, _ in self._steps]

    def counting(self, number: int) -> Mask:
        """Return the choices whose reward counts for an objective."""
        if number in self._automata:
            return self.process.graph.of(self._by_pair([edge.target != ACCEPT for edge in self._edges(number)]))
        return self.process.graph.of(
            self._by_pair([count < self._objectives[number].steps for _, count in self._steps])
        )

    def satisfied(self, number: int) -> Mask:
        """Return the pairs in whose end components a formula holds, however the scheduler stays there."""
        automaton = self._automata[number]
        return self._by_pair(
            [
                edge.target == ACCEPT
                or (edge.target > ACCEPT and automaton.is_obligation and automaton.accepts(edge.colours))
                for edge in self._edges(number)
            ]
        )

    def stays(self, free: Mask) -> Iterator[Stay]:
        """Yield the ways to stay for ever among the `free` choices, and meet all obligations."""
        inside, open_formulas = np.ones(self.process.size, bool), []
        for number, automaton in self._automata.items():
            if not automaton.is_obligation:
                open_formulas.append(number)
            elif self._objectives[number].is_obligation:
                inside &= self.satisfied(number)
        return self._narrowed(self.process.graph.end_components(inside, free), open_formulas, frozenset(), [])

    def _narrowed(self, ends: EndComponents, rest: list[int], met: frozenset[int], seen: list[Mask]) -> Iterator[Stay]:
        """Each of the `rest` is given up, or is met by one clause of its acceptance condition."""
        graph, inside = self.process.graph, ends.number >= 0
        if not inside.any():
            return
        if not rest:
            yield Stay(ends, met, bool(seen))
            return
        number, edges = rest[0], self._edges(rest[0])
        is_obliged, is_open = self._objectives[number].is_obligation, self._by_pair([e.target > ACCEPT for e in edges])
        kept = _holding(graph, ends, [self.satisfied(number)]) if is_obliged else ends
        yield from self._narrowed(kept, rest[1:], met, seen)
        for clause in _clauses(self._automata[number].acceptance):
            coloured = {n: self._by_pair([bool(edge.colours >> (n >> 1) & 1) for edge in edges]) for n in clause}
            allowed = np.logical_and.reduce([inside & is_open, *(~coloured[n] for n in clause if n & 1)])
            needed = [*seen, *(coloured[n] for n in clause if not n & 1)]
            narrower = _holding(graph, graph.end_components(allowed, ends.inner), needed)
            yield from self._narrowed(narrower, rest[1:], met | {number}, needed)


def _holding(graph: ChoiceGraph, ends: EndComponents, sets: list[Mask]) -> EndComponents:
    """Keep the components that have a state of each set."""
    kept = np.logical_and.reduce([ends.number >= 0, *(np.isin(ends.number, ends.number[each]) for each in sets)])
    return EndComponents(np.where(kept, ends.number, -1), graph.of(kept, ends.inner))


def _clauses(condition: ltl.Ltl) -> list[frozenset[int]]:
    """Return the disjunctive normal form."""
    if condition.op == "literal":
        return [frozenset([condition.low])]
    found = [frozenset[int]()] if condition.op == "&" else []
    for part in map(_clauses, condition.args):
        found = [a | b for a in found for b in part] if condition.op == "&" else found + part
        if len(found := list(dict.fromkeys(found))) > MOST_GUESSES:
            raise ltl.too_large(f"its acceptance condition has more than the limit of {MOST_GUESSES:,} cases")
    return found
