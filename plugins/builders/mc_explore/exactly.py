"""The rates of a listed chain as fractions, by the interpreter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from mc.errors import NotApplicable
from mc.expr import Value, evaluate
from mc.model import Reward
from mc_explore.packed import PackedChain
from mc_guarded.interpreter import Firing, bindings, firings


class KnownExactly(PackedChain):
    def _exact_firings(self, state: int) -> list[Firing]:
        found = firings(self.model, self.valuation(state))
        scale = 1 if self.continuous else sum(as_fraction(firing.weight) for firing in found)
        return [firing._replace(weight=as_fraction(firing.weight) / scale) for firing in found]

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        row: defaultdict[int, Fraction] = defaultdict(Fraction)
        for firing in self._exact_firings(state):
            row[self._numbers.get(firing.target, -1)] += as_fraction(firing.weight)
        if row.keys() - {state} != set(self.matrix.indices[slice(*self.matrix.indptr[state : state + 2])].tolist()):
            raise NotApplicable(f"rounding decides which transitions leave state {self.describe(state)}")
        return row if row or self.continuous else {state: Fraction(1)}

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        known = bindings(self.model.variables, self.valuation(state))
        accumulated = as_fraction(evaluate(reward.state, known))
        for firing in self._exact_firings(state) if reward.actions else ():
            amounts = [evaluate(amount, known) for name, amount in reward.actions if name == firing.action]
            accumulated += as_fraction(firing.weight) * sum(map(as_fraction, amounts))
        return accumulated


def as_fraction(value: Value) -> Fraction:
    if isinstance(value, float):
        raise NotApplicable("a rate or a reward is not a known fraction")
    return Fraction(value)
