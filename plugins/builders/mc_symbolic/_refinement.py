"""The coarsest bisimulation that refines a partition, by splitters (Derisavi, Hermanns and Sanders 2003).

Weights are exact numbers, so two states share a block only if they truly move alike.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import chain

from mc import LimitError
from mc.errors import flag
from mc.expr import ZERO, Expr
from mc_symbolic._branches import Branch
from mc_symbolic._encoding import Cases, Encoding, Set
from mc_symbolic.work import spend, working

_MOST_ORDERED = 300  # steps; each pair of them takes a test


class Partition:
    """`blocks` are kept in groups with their unions, so that finding those that meet a set tests few of them."""

    def __init__(self, code: Encoding, states: Set, most: int) -> None:
        self._code, self._most = code, most
        self.blocks = [states]
        self._groups: list[tuple[Set, list[int]]] = [(states, [0])]

    @cached_property
    def _unions(self) -> list[list[Set]]:
        """The final blocks, their unions in pairs, and so on up."""
        levels = [self.blocks]
        while (below := levels[-1])[2:]:
            levels.append([self._code.union(below[first : first + 2]) for first in range(0, len(below), 2)])
        return levels

    def block_of(self, valuation: Sequence[int]) -> int:
        """Find the block of a state, once no more are split."""
        state, number = self._code.state(valuation), 0
        for level in reversed(self._unions):
            number = 2 * number + (level[2 * number] & state != state)
        assert self.blocks[number] & state == state
        return number

    def split(self, cases: Sequence[Set]) -> Iterator[list[int]]:
        """Split by disjoint sets, and by being in none. Yield the numbers of the pieces of each block that splits."""
        none, touched = self._code.none, self._code.union(cases)
        for union, members in self._groups:
            rest = union & touched
            spend(1 if rest == none else len(members))
            for number in list(members):
                if rest == none:
                    break
                if (inside := self.blocks[number] & rest) == none:
                    continue
                pieces, rest = [self.blocks[number] & ~inside], rest & ~inside
                for case in cases:
                    if (piece := inside & case) != none:
                        pieces.append(piece)
                        if (inside := inside & ~case) == none:
                            break
                self.blocks[number], *others = (piece for piece in pieces if piece != none)
                if others:
                    fresh = range(len(self.blocks), len(self.blocks) + len(others))
                    self.blocks += others
                    members += fresh
                    yield [number, *fresh]
        if len(self.blocks) > self._most:
            hint = f"raise {flag('--option blocks')}, or use {flag('--solver simulate')}, which needs no state space"
            raise LimitError(f"bisimulation leaves more blocks than the limit of {self._most:,}", hint=hint)
        self._regroup()

    def _regroup(self) -> None:
        size, groups = max(math.isqrt(len(self.blocks)), 4), []
        for union, members in self._groups:
            if len(members) <= 2 * size:
                groups.append((union, members))
                continue
            parts = [members[start : start + size] for start in range(0, len(members), size)]
            groups += [(self._code.union(self.blocks[n] for n in part), part) for part in parts]
        self._groups = groups


class _Backward:
    """A branch from some sources. Testing first where it can arrive spares most of the costly renamings."""

    def __init__(self, code: Encoding, branch: Branch, sources: Set) -> None:
        self._code, self.branch, self.sources = code, branch, sources & branch.domain
        self.arrivals = code.image(code.all, branch.relation, branch.changed)

    def __call__(self, targets: Set) -> Set:
        spend(4)
        if (met := targets & self.arrivals) == self._code.none:
            return met
        return self._code.preimage(met, self.branch.relation, self.branch.changed) & self.sources


def refine(
    partition: Partition, code: Encoding, kinds: Sequence[Sequence[Branch]], moving: Set, silent: Set,
    choices: Partition | None,
) -> None:  # fmt: skip
    """States outside `moving` count as absorbing. Of a block that has been a splitter, one piece need not be again.

    The weights of each of the `kinds` of branches must agree. A `silent` state counts as its only successor. If there
    are `choices`, the weights split those, and each of their blocks splits the states into those that have one in it
    and the rest (Baier, Engelen and Majster-Cederbaum 2000).
    """

    def split(cases: list[Set]) -> Iterator[list[int]]:
        if not choices:
            return partition.split(cases)
        return by_choices(choices.blocks[number] for pieces in choices.split(cases) for number in pieces)

    def by_choices(blocks: Iterable[Set]) -> Iterator[list[int]]:
        return (pieces for block in blocks for pieces in partition.split([code.for_some_picks(block)]))

    def leaving(states: Set, branches: Iterable[Branch]) -> list[_Backward]:
        return [_Backward(code, each, states) for each in branches if each.domain & states != code.none]

    list(by_choices(choices.blocks if choices else ()))
    pending, waiting = deque(range(len(partition.blocks))), set(range(len(partition.blocks)))
    skipped, has_cycle = _last_first(leaving(silent, chain(*kinds)), code)
    groups = [leaving(moving, branches) for branches in kinds]
    with working(code.manager, "refining blocks") as report:
        while pending:
            waiting.remove(splitter := pending.popleft())
            targets, before = partition.blocks[splitter], code.none
            while targets != before:
                before = targets
                for step in skipped:
                    targets |= step(targets)
                before = before if has_cycle else targets
                report(len(partition.blocks), len(pending))
            for steps in groups:
                for pieces in split(list(_weights_into(targets, code, steps).values())):
                    if pieces[0] not in waiting:
                        pieces.remove(max(pieces, key=lambda number: code.count(partition.blocks[number])))
                    pending += [number for number in pieces if number not in waiting]
                    waiting.update(pieces)


def _last_first(steps: list[_Backward], code: Encoding) -> tuple[list[_Backward], bool]:
    """Put each step after those that may follow it, so that one pass goes all the way back; or say that none does."""
    if len(steps) <= _MOST_ORDERED:
        later = {a: [b for b in steps if a.arrivals & b.branch.domain != code.none] for a in steps}
        with suppress(CycleError):
            return list(TopologicalSorter(later).static_order()), False
    return steps, True


def _weights_into(targets: Set, code: Encoding, steps: Sequence[_Backward]) -> Cases:
    by_weight = defaultdict[Expr, list[Set]](list)
    for step in steps:
        if (sources := step(targets)) != code.none:
            for weight, states in step.branch.weights.items():
                by_weight[weight].append(states & sources)
    terms = [code.merged((weight * k, on) for k, on in _counted(sets, code)) for weight, sets in by_weight.items()]
    if len(terms) == 1:
        return terms[0]
    touched = code.union(states for term in terms for states in term.values())
    return {weight: states for weight, states in code.added(terms, touched).items() if weight is not ZERO}


def _counted(sets: list[Set], code: Encoding) -> list[tuple[int, Set]]:
    """Return the states by how many of the sets hold them. Adding binary digits takes a few operations for each set."""
    digits = list[Set]()
    for carry in sets:
        for place in range(len(digits)):
            if carry != code.none:
                digits[place], carry = digits[place] ^ carry, digits[place] & carry
        digits += [carry] * (carry != code.none)
    found = [(0, code.union(digits))]
    for place, digit in enumerate(digits):
        halves = (half for k, on in found for half in ((k + 2**place, on & digit), (k, on & ~digit)))
        found = [(k, on) for k, on in halves if on != code.none]
    return found
