"""One query on a probabilised graph, with the arrays that it needs: of floats, or of Fractions if it must be exact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import Answer, Guarantee, InputError, NotApplicable, Reward, Task
from mc.expr import Expr, indicator
from mc.queries import Query, Values
from mc_delays.stategraph._jumps import Jumps
from mc_delays.stategraph._probabilised import ProbabilisedGraph
from mc_numerics.answers import merged
from mc_numerics.enclosure import INPUT_UNITS, UNIT

#: The relative allowance for the few operations that are done here on the solvers' intervals.
ROUNDING = 2 * INPUT_UNITS * UNIT
_MOST_EXACT_ARCS = 100_000  # a limit on a graph that is solved in fractions


class Question:
    def __init__(self, task: Task) -> None:
        graph = task.analysis.space
        assert isinstance(graph, ProbabilisedGraph)
        self.graph, self.query, self.mask = graph, task.query, task.analysis.mask
        self.analysis = task.analysis
        self.solver: str | None = task.options["using"]
        if task.analysis.nested(solver=self.solver).avoids_space(type(task.query)):
            raise InputError(f"option using takes a solver of Markov chains, and {self.solver} works on models")
        self.exact = task.query.precision.exact or self.solver == "exact"
        self.wanted = np.arange(graph.size) == 0 if task.query.where is None else task.query.where
        if self.exact and len(graph.outcomes) > _MOST_EXACT_ARCS:
            raise NotApplicable("the graph is too large for exact arithmetic")
        self.probabilities = _fractions([o.probability for o in graph.outcomes]) if self.exact else graph.probabilities

    @cached_property
    def firing_times(self) -> NDArray[Any]:
        return _fractions([o.firing_time for o in self.graph.outcomes]) if self.exact else self.graph.firing_times

    @cached_property
    def jumps(self) -> Jumps:
        graph = self.graph
        return Jumps(graph.size, graph.sources, graph.targets, self.probabilities) if self.exact else graph.jumps

    def ask(self, query: Query) -> Answer:
        return self.analysis.nested(space=self.jumps, solver=self.solver).solve(query)

    def mean(self, by_arc: NDArray[Any]) -> NDArray[Any]:
        """Return each node's expectation of a number on its arcs."""
        sums = np.zeros(self.graph.size, self.probabilities.dtype)
        np.add.at(sums, self.graph.sources, self.probabilities * by_arc)
        return sums

    @cached_property
    def sojourns(self) -> NDArray[Any]:
        """A dead node is taken to loop, once in each unit of time."""
        return self.mean(self.firing_times) + self.graph.deadlocks.astype(int)

    def _values(self, expr: Expr, nodes: NDArray[Any]) -> NDArray[Any]:
        expr, graph = indicator(expr) if expr.type is bool else expr, self.graph
        if self.exact:
            return _fractions([graph.nodes[node][0].value(expr) for node in nodes])
        return graph.values_at(expr, nodes)

    def rates(self, values: Values) -> NDArray[Any]:
        """Return what each node accumulates per unit of time; 0 where no time passes."""
        graph = self.graph
        lasting = np.union1d(graph.sources[graph.firing_times > 0], np.flatnonzero(graph.deadlocks))
        rates = np.zeros(graph.size, self.probabilities.dtype)
        if isinstance(values, Expr | Reward):
            rates[lasting] = self._values(values if isinstance(values, Expr) else values.state, lasting)
        else:
            floats = values[lasting].astype(float)
            rates[lasting] = [Fraction(value) for value in floats] if self.exact else floats
        return rates

    def amounts(self, values: Values) -> NDArray[Any]:
        """Return what each arc accumulates as it fires."""
        graph = self.graph
        amounts, names = np.zeros(len(graph.fired), self.probabilities.dtype), [t.name for t in graph.net.transitions]
        for name, amount in values.actions if isinstance(values, Reward) else ():
            arcs = np.flatnonzero(graph.fired == names.index(name))
            amounts[arcs] += self._values(amount, graph.sources[arcs])
        return amounts

    def per_visit(self, values: Values) -> NDArray[Any]:
        return self.rates(values) * self.sojourns + self.mean(self.amounts(values))

    def answer(self, lower: NDArray[Any], upper: NDArray[Any], parts: Sequence[Answer]) -> Answer:
        """Return the answer that has these ends in the wanted nodes, and rests on `parts`."""
        tight = np.array_equal(lower[self.wanted], upper[self.wanted])
        low, high = (lower.item(0), upper.item(0)) if self.query.where is None else (lower, upper)
        found = merged(parts, low, high, Guarantee.EXACT if tight else Guarantee.BOUND)
        return replace(found, details={}, solver="+".join(dict.fromkeys(part.solver for part in parts)) or "graph")


def _fractions(numbers: Sequence[Any]) -> NDArray[Any]:
    if any(isinstance(number, float) for number in numbers):
        raise NotApplicable("some probabilities, times or rewards of this graph are irrational")
    return np.array([Fraction(number) for number in numbers], object)
