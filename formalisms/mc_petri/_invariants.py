"""Semiflows and structural bounds, by Farkas' algorithm in exact integers (Martínez and Silva 1982)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from mc_petri.net import Net

#: There can be exponentially many semiflows. Past these limits some are dropped, which only loosens the bounds.
_MAX_FRESH_ROWS = 200
_MAX_WORK = 3_000_000

Weights: TypeAlias = dict[str, int]


class _Row(NamedTuple):
    support: int
    weights: dict[int, int]
    rest: dict[str, int]


def semiflows(rows: Sequence[Mapping[str, int]]) -> tuple[list[dict[int, int]], bool]:
    """Return the minimal combinations of sparse rows, with weights ≥ 0, that add up to 0; and whether that is all."""
    table = [_Row(1 << index, {index: 1}, dict(row)) for index, row in enumerate(rows)]
    complete, work = True, 0
    while work < _MAX_WORK:
        signs = Counter((column, value > 0) for row in table for column, value in row.rest.items())
        if not signs:
            break
        column = min((c for c, _ in signs), key=lambda c: (signs[c, True] - 1) * (signs[c, False] - 1))
        above, below = ([row for row in table if sign * row.rest.get(column, 0) > 0] for sign in (1, -1))
        table = [row for row in table if column not in row.rest]
        pairs = sorted(((a, b) for a in above for b in below), key=lambda p: (p[0].support | p[1].support).bit_count())
        full = len(table) + _MAX_FRESH_ROWS
        work += len(pairs) + 2 * len(signs)
        for a, b in pairs:
            support = a.support | b.support
            work += len(table) // 2
            if len(table) == full or work >= _MAX_WORK:
                complete = False
                break
            if not any(row.support | support == support for row in table):
                table.append(_cancel(a, b, column))
    return [row.weights for row in table if not row.rest], complete and work < _MAX_WORK


def _cancel(a: _Row, b: _Row, column: str) -> _Row:
    x, y = -b.rest[column], a.rest[column]
    weights = {key: x * a.weights.get(key, 0) + y * b.weights.get(key, 0) for key in a.weights | b.weights}
    rest = {key: x * a.rest.get(key, 0) + y * b.rest.get(key, 0) for key in a.rest | b.rest}
    divisor = math.gcd(*weights.values())
    weights = {key: value // divisor for key, value in weights.items()}
    return _Row(a.support | b.support, weights, {key: value // divisor for key, value in rest.items() if value})


class Structure:
    """What the arcs alone prove. Inhibitors, guards and priorities only remove behaviour, so it holds with them too."""

    def __init__(self, net: Net) -> None:
        self._net = net
        #: The incidence matrix, by places and then transitions, for the places whose arcs are all constant.
        self.incidence: dict[str, dict[str, int]] = {name: {} for name in net.places}
        self._at_most: dict[str, dict[str, int]] = {name: {} for name in net.places}
        for transition in net.transitions:
            for name, change in transition.changes.items():
                most = change if change.is_constant else transition.outputs.get(name)
                for matrix, entry in ((self.incidence, change), (self._at_most, most)):
                    if entry is not None and not entry.is_constant:
                        matrix.pop(name, None)
                    elif entry is not None and name in matrix:
                        matrix[name][transition.name] = entry.value

    def initial(self, weights: Weights) -> int:
        return sum(weight * self._net.places[name].tokens for name, weight in weights.items())

    @cached_property
    def invariants(self) -> tuple[list[Weights], bool]:
        """The P-semiflows, weighted sums of tokens that no firing changes; and whether none is missing."""
        return _named(list(self.incidence), list(self.incidence.values()))

    @cached_property
    def cycles(self) -> tuple[list[Weights], bool]:
        """The T-semiflows, firing counts that restore a marking, of the transitions whose effect is constant."""
        fixed = [t for t in self._net.transitions if all(change.is_constant for change in t.changes.values())]
        return _named([t.name for t in fixed], [{p: change.value for p, change in t.changes.items()} for t in fixed])

    @cached_property
    def decreasing(self) -> list[Weights]:
        """Weighted sums of tokens that no firing raises. With the invariants, they are dual to the state equation."""
        slacks = [{transition.name: 1} for transition in self._net.transitions]
        return _named(list(self._at_most), [*self._at_most.values(), *slacks])[0]

    @cached_property
    def bounds(self) -> dict[str, int | None]:
        """The most tokens that each place can hold, or None where the structure does not tell."""
        limits = {name: self._local_limits(name) for name in self._net.places}

        def apply(sums: list[Weights]) -> None:
            for weights in sums:
                whole = self.initial(weights)
                for name, weight in weights.items():
                    limits[name].append(whole // weight)

        apply(self.invariants[0])
        if not all(limits.values()):
            apply(self.decreasing)
        return {name: min(each, default=None) for name, each in limits.items()}

    def _local_limits(self, name: str) -> list[int]:
        """Return the bounds from a capacity, and from inhibitors on all of a place's producers."""
        place = self._net.places[name]
        limits = [] if place.capacity is None else [place.capacity]
        if name not in self._at_most:
            return limits
        peak = place.tokens
        for transition in self._net.transitions:
            if (gain := self._at_most[name].get(transition.name, 0)) > 0:
                threshold = transition.inhibitors.get(name)
                if threshold is None or not threshold.is_constant:
                    return limits
                peak = max(peak, threshold.value - 1 + gain)
        return [*limits, peak]


def _named(names: list[str], rows: Sequence[Mapping[str, int]]) -> tuple[list[Weights], bool]:
    found, complete = semiflows(rows)
    return [{names[i]: weights[i] for i in sorted(weights) if i < len(names)} for weights in found], complete
