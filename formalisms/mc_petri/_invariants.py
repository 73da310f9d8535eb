"""Semiflows and structural bounds, by Farkas' algorithm in exact integers (Martínez and Silva 1982)."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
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
    groups, rests = _contracted(rows)
    found, complete = _farkas(rests)
    flows = [{row: k * weight for group, k in flow.items() for row, weight in groups[group].items()} for flow in found]
    divisors = [math.gcd(*flow.values()) for flow in flows]
    return [
        {row: k // divisor for row, k in flow.items()} for flow, divisor in zip(flows, divisors, strict=True)
    ], complete


def _contracted(rows: Sequence[Mapping[str, int]]) -> tuple[list[dict[int, int]], list[dict[str, int]]]:
    """Take the steps that leave no choice, in near-linear time: a long line of places becomes one row.

    A column of one sign rules out its rows, and a column with two entries ties their weights together.
    """
    groups = {index: {index: 1} for index in range(len(rows))}
    rests = {index: {column: k for column, k in row.items() if k} for index, row in enumerate(rows)}
    holders: defaultdict[str, set[int]] = defaultdict(set)
    for index, rest in rests.items():
        for column in rest:
            holders[column].add(index)
    pending = list(holders)

    def remove(index: int) -> tuple[dict[int, int], dict[str, int]]:
        for column in rests[index]:
            holders[column].discard(index)
            if len(holders[column]) <= 2:
                pending.append(column)
        return groups.pop(index), rests.pop(index)

    for column in pending:
        members = sorted(holders[column], key=lambda index: (len(groups[index]) + len(rests[index]), index))
        if len({rests[index][column] > 0 for index in members}) == 1:
            for index in members:
                remove(index)
        elif len(members) == 2:
            (group, rest), kept = remove(members[0]), members[1]
            ratio = -Fraction(rests[kept][column], rest[column])
            if ratio.denominator != 1:
                groups[kept] = {row: k * ratio.denominator for row, k in groups[kept].items()}
                rests[kept] = {other: k * ratio.denominator for other, k in rests[kept].items()}
            groups[kept] |= {row: k * ratio.numerator for row, k in group.items()}
            for other, k in rest.items():
                rests[kept][other] = rests[kept].get(other, 0) + k * ratio.numerator
                holders[other].add(kept)
                if not rests[kept][other]:
                    del rests[kept][other]
                    holders[other].discard(kept)
    order = sorted(groups, key=lambda index: min(groups[index]))
    return [groups[index] for index in order], [rests[index] for index in order]


def _farkas(rows: Sequence[Mapping[str, int]]) -> tuple[list[dict[int, int]], bool]:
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
        self._inhibitors = {transition.name: transition.inhibitors for transition in net.transitions}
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
        if not self.invariants[1]:  # most semiflows of an unfolding follow one colour
            for places in self._net.places_by_colour:
                names = [name for name in places if name in self.incidence]
                apply(_named(names, [self.incidence[name] for name in names])[0])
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
        for transition, gain in self._at_most[name].items():
            if gain > 0:
                threshold = self._inhibitors[transition].get(name)
                if threshold is None or not threshold.is_constant:
                    return limits
                peak = max(peak, threshold.value - 1 + gain)
        return [*limits, peak]


def _named(names: list[str], rows: Sequence[Mapping[str, int]]) -> tuple[list[Weights], bool]:
    found, complete = semiflows(rows)
    return [{names[i]: weights[i] for i in sorted(weights) if i < len(names)} for weights in found], complete
