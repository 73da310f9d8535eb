"""The elimination of vanishing states in fractions, by the interpreter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from mc.errors import NotApplicable
from mc.guarded import GuardedModel
from mc_guarded.interpreter import firings

_MOST_VANISHING = 300  # states that follow one firing; eliminating them takes up to the cube of that
Valuation = tuple[int, ...]


class Landings:
    """Where the immediate actions lead from each state. They must come to an end."""

    def __init__(self, model: GuardedModel, number: Callable[[Any], Fraction] = Fraction) -> None:
        self._number = number
        self._immediate = GuardedModel(model.variables, [each for each in model.actions if each.priority], {})
        self._known: dict[Valuation, dict[Valuation, Fraction]] = {}

    def of(self, start: Valuation) -> Mapping[Valuation, Fraction]:
        rows, pending = dict[Valuation, dict[Valuation, Fraction]](), [start]
        while pending:
            if (state := pending.pop()) in self._known or state in rows:
                continue
            if not (found := firings(self._immediate, state) if self._immediate.actions else []):
                self._known[state] = {state: Fraction(1)}
                continue
            rows[state] = defaultdict(Fraction)
            for firing in found:
                for end, share in self._known.get(firing.target, {firing.target: Fraction(1)}).items():
                    rows[state][end] += self._number(firing.weight) * share
            pending += rows[state]
            if len(rows) > _MOST_VANISHING:
                raise NotApplicable("too many immediate actions follow each other for exact arithmetic")
        for state, row in reversed(rows.items()):  # Gauss-Jordan
            row.pop(state, None)
            total = sum(row.values())
            row.update({end: weight / total for end, weight in row.items()})
            for other in rows.values():
                for end, share in row.items() if (weight := other.pop(state, 0)) else ():
                    other[end] += weight * share
        self._known |= rows
        return self._known[start]
