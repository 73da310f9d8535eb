"""The chain of a tiny part, by the interpreter. A tree may have thousands, and compiling one takes longer than this."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from mc import LimitError, Reward
from mc.expr import Expr, Value, evaluate, to_float
from mc.guarded import GuardedModel
from mc.space import Csr, Vector
from mc_guarded.interpreter import bindings, firings
from mc_guarded.landings import Landings
from mc_numerics.discovery import Discovery
from mc_numerics.sparse import SparseChain

#: Of valuations. The interpreter takes about 0.1 ms for each, and the compiler 15 ms for all.
MOST = 100
_Valuation = tuple[int, ...]


class InterpretedChain(SparseChain):
    """The model's immediate actions must come to an end, as a tree's do. Its self-loops are left out."""

    def __init__(self, model: GuardedModel) -> None:
        assert not isinstance(model.initial, Expr)
        self._model = model
        landings = Landings(model)

        def merged(steps: Iterator[tuple[_Valuation, Value]]) -> Iterator[tuple[_Valuation, Value]]:
            totals: defaultdict[_Valuation, Value] = defaultdict(int)
            for target, weight in steps:
                for end, share in landings.of(target).items():
                    totals[end] += weight * share
            yield from totals.items()

        start = dict(merged(iter(model.initial.items())))
        search, rows = Discovery(start, "listing a part", MOST, lambda: LimitError("a part is too large")), []
        for _, state in search:
            steps = merged((each.target, each.weight) for each in firings(model, state))
            rows.append({search.number(target): to_float(rate) for target, rate in steps if target != state})
        self._states = search.nodes
        rates = np.array([rate for row in rows for rate in row.values()])
        matrix = Csr(np.cumsum([0, *map(len, rows)]), np.array([n for row in rows for n in row], np.int32), rates)
        exits, weights = (
            np.array([sum(row.values(), 0.0) for row in rows]),
            np.array(list(map(to_float, start.values()))),
        )
        super().__init__(matrix, exits, np.zeros(len(rows)), range(len(start)), weights, continuous=True)
        self._dense = np.zeros((self.size, self.size))
        self._dense[np.repeat(np.arange(self.size), np.diff(matrix.indptr)), matrix.indices] = rates
        self.allow_for(2 * len(model.actions))  # where a rate is irrational, and so a float
        self.underflow = bool(min(rates.min(initial=1), weights.min()) < 1e-300)

    def left(self, weights: Vector) -> Vector:
        """At this size a dense product takes a tenth of the time of calling a kernel."""
        return weights @ self._dense

    def evaluate(self, expr: Expr) -> Any:
        values = [evaluate(expr, bindings(self._model.variables, state)) for state in self._states]
        return np.array(values if expr.type is bool else list(map(to_float, values)))

    def reward_rates(self, reward: Reward) -> Vector:
        return self.evaluate(reward.state).astype(float)

    def describe(self, state: int) -> str:
        return self._model.describe(self._states[state])
