"""Subtrees that may change places: like children of a gate that does not tell its children apart.

A subtree's private elements are those that only it uses. Two subtrees are alike if their private elements have one
shape, and all else that they touch is the same.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import count

from mc.expr import Variable
from mc.guarded import Copies
from mc_trees._lowering import Lowering
from mc_trees.tree import Gate, Kind

_SYMMETRIC = (Kind.AND, Kind.OR, Kind.VOTE)
_BLOCK_BITS = 64  # what the search can sort


class Symmetry:
    """`gates` includes those that a property has added. Only the variables `own` may be sorted."""

    def __init__(
        self,
        lowering: Lowering,
        gates: Mapping[str, Gate],
        live: Collection[str],
        observed: Collection[str],
        own: Collection[Variable],
    ) -> None:
        self._lowering, self._gates, self._live, self._own = lowering, gates, live, own
        self._tree, self._structure = lowering.tree, lowering.structure
        self._parents: dict[str, set[str]] = defaultdict(set)
        for name, gate in gates.items():
            for child in gate.children if name in live else ():
                self._parents[child].add(name)
        self._watchers: dict[str, list[str]] = defaultdict(list)
        for name, gate in self._structure.inspections.items():
            for child in gate.children:
                self._watchers[child].append(name)
        self._fixed = {
            *observed,
            *(gate.children[0] for gate in self._structure.dependencies.values()),
            *(child for gate in self._structure.restrictions.values() for child in gate.children),
        }
        self._numbers: dict[Hashable, int] = defaultdict(count().__next__)

    def copies(self) -> Iterator[Copies]:
        """Yield the groups of like subtrees, the inner ones first."""
        ranks = self._structure.ranks
        for name in sorted(self._gates, key=lambda each: ranks.get(each, len(ranks))):
            gate, alike = self._gates[name], defaultdict[Hashable, list[tuple[Variable, ...]]](list)
            for child, times in Counter(
                gate.children if name in self._live and gate.kind in _SYMMETRIC else ()
            ).items():
                if times == 1 and (private := self._private(child)):
                    shape, block = self._described(child, private)
                    alike[shape, self._lowering.active.get(child, child)].append(block)
            yield from (Copies(tuple(group)) for group in alike.values() if group[1:] and group[0])

    def _may_move(self, name: str) -> bool:
        variable = self._lowering.variables.get(name)
        is_known = name in self._gates or name in self._tree.events
        return is_known and name not in self._fixed and (not variable or variable in self._own)

    def _private(self, root: str) -> set[str]:
        """Return none if they cannot be sorted, or if a spare gate among them has a rival outside."""
        if not (self._may_move(root) and len(self._parents[root]) == 1 >= len(self._tree.parents.get(root, ()))):
            return set()
        found, pending, bits = {root}, [root], 0
        for name in pending:
            variable = self._lowering.variables.get(name)
            if (bits := bits + (variable.high - variable.low).bit_length() if variable else bits) > _BLOCK_BITS:
                return set()
            for child in self._gates[name].children if name in self._gates else ():
                parents, others = self._parents[child], self._tree.parents.get(child, ())
                is_inside = parents <= found and (found.issuperset(others) or len(parents) == 1 == len(others))
                if parents and is_inside and child not in found and self._may_move(child):
                    found.add(child)
                    pending.append(child)
        spares = (self._gates[name] for name in found if name in self._structure.spares)
        rivals = (self._structure.users[child] for gate in spares for child in gate.children)
        return found if all(map(found.issuperset, rivals)) else set()

    def _described(self, root: str, private: set[str]) -> tuple[Hashable, tuple[Variable, ...]]:
        """Number the private elements in a walk. Any other is known by its name."""
        places: dict[str, int] = {}
        entries: list[Hashable] = []

        def children(name: str) -> list[str]:
            if not (gate := self._gates.get(name)):
                return []
            return sorted(gate.children, key=shape) if gate.kind in _SYMMETRIC else list(gate.children)

        @cache
        def shape(name: str) -> int:
            return self._numbers[(self._label(name), *map(shape, children(name))) if name in private else name]

        def visit(name: str) -> Hashable:
            if name in private and name not in places:
                places[name] = len(places)
                entries.append((self._label(name), *map(visit, children(name))))
            return places.get(name, name)

        visit(root)
        claims = [places[name] for name in self._structure.sharing if name in private]  # their order breaks ties
        return (*entries, *claims), tuple(filter(None, map(self._lowering.variables.get, places)))

    def _label(self, name: str) -> Hashable:
        if name in self._gates:
            return replace(self._gates[name], children=())
        structure = self._structure
        causes = ((each, structure.dependencies[each]) for each in structure.triggers.get(name, ()))
        triggers = frozenset(each if gate.law else gate.children[0] for each, gate in causes)  # a pdep has its coin
        return self._tree.events[name], structure.dormancy(name), triggers, *self._watchers[name]
