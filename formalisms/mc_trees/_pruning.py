"""Fewer states for a dynamic tree (Volk, Junges and Katoen 2018).

An event that can no longer influence what is observed is set to failed, so states that differ only in it are one.
Subtrees that may change places are sorted.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from mc import Model
from mc.decisions import GuardedDecisions
from mc.expr import FALSE, TRUE, Expr, all_of, any_of, constant, if_else, parts
from mc.focus import Footprint
from mc.guarded import Action, GuardedModel, Step
from mc.plugin import Need, Reduced
from mc.progress import quietly
from mc_guarded.modular import Modular
from mc_trees._lowering import Lowering
from mc_trees._symmetry import Symmetry
from mc_trees.tree import PRIORITIES, Gate, Kind


def reduced(need: Need, model: Modular, footprint: Footprint) -> Reduced | None:
    analysis, key = need.analysis, ("trees", footprint)
    for query in footprint.queries or ():
        model.admit(query)
    if key not in analysis.cache:
        amounts = [each for reward in footprint.rewards for each in (reward.state, *(e for _, e in reward.actions))]
        pruned = model if footprint.sees_jumps else model.pruned(model, [*footprint.reads, *amounts])
        if pruned is model:
            return None
        with quietly():  # it comes to rest too
            inner = analysis.nested(pruned).reduced_to(footprint)
        done = ["merged the states that differ only in what cannot matter, or in the order of like subtrees"]
        analysis.cache[key] = Reduced(inner, done, inner.space.count, inner.space.transitions)
    return analysis.cache[key]


class Pruning:
    """`part` has some of the tree's variables, and all that they depend on."""

    def __init__(self, lowering: Lowering, part: Model, observed: Collection[Expr]) -> None:
        self._lowering, self._structure, self._part = lowering, lowering.structure, part
        self._failed, self._tree = ChainMap[str, Expr]({}, lowering.failed), lowering.tree
        #: An observed `&` or `|` that is no element is a gate too.
        self._extra: dict[str, Gate] = {}
        self._made: dict[Expr, str] = {}
        self._observed = {name for expr in observed for name in self._names(expr)}

    def _names(self, expr: Expr) -> list[str]:
        """Return elements whose outputs decide an expression."""
        if expr in self._lowering.named or expr in self._made:
            return [self._made.get(expr) or self._lowering.named[expr]]
        if expr.op == "variable":
            return list(filter(None, [self._lowering.owner.get(expr.value)]))
        below = [name for arg in expr.args for name in self._names(arg)]
        if expr.op not in ("&", "|") or [self._failed[name] for name in below] != list(expr.args):
            return below
        self._made[expr] = name = f"\n{len(self._extra)}"  # no element has a line break in its name
        self._failed[name] = expr
        self._extra[name] = Gate(Kind.AND if expr.op == "&" else Kind.OR, tuple(below))
        return [name]

    def model(self) -> Model:
        part = self._part
        commands = part.commands if isinstance(part, GuardedDecisions) else part
        if not isinstance(commands, GuardedModel) or self._tree.is_snapshot:  # whose gates need not be monotone
            return part
        own = set(commands.variables)
        events = [name for each in commands.variables if (name := self._lowering.owner.get(each)) in self._tree.events]
        cares = self._cares(events)
        spent = {self._lowering.variables[name]: ~cares[name] for name in events if cares[name] is not TRUE}
        spent = {
            v: test for v, test in spent.items() if all(x.value in own for x in parts([test]) if x.op == "variable")
        }
        actions = list(commands.actions)
        if spent:
            steps = tuple((v, if_else(test, v.high, v.expr)) for v, test in spent.items())
            guard = any_of(test & (v.expr < v.high) for v, test in spent.items())
            actions.append(Action("(no longer matters)", Step(steps, guard=guard), priority=1))
        gates = {name: gate for name in self._tree.above(events) if (gate := self._tree.gates.get(name))} | self._extra
        live = {name for name, care in cares.items() if care is not FALSE}
        sorts = tuple(Symmetry(self._lowering, gates, live, self._observed, own).copies())
        if not (spent or sorts):
            return part
        actions = [replace(each, sorts=sorts) for each in actions]
        pruned = GuardedModel(commands.variables, actions, commands.initial)
        return GuardedDecisions(pruned) if isinstance(part, GuardedDecisions) else pruned

    @cached_property
    def _parents(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, gate in self._extra.items():
            for child in gate.children:
                found.setdefault(child, []).append(name)
        return found

    def _cares(self, events: list[str]) -> dict[str, Expr]:
        """Return for each element at or above these events a condition without which its output changes nothing."""
        structure, tree = self._structure, self._tree
        reach = set(tree.above(events))
        cares = {name: constant(name in self._observed) for name in self._extra}
        for name in (*reversed(self._extra), *sorted(reach, key=structure.ranks.__getitem__, reverse=True)):
            if name in self._observed or name in self._always:
                cares[name] = TRUE
                continue
            parents = [*tree.parents.get(name, ()), *self._parents.get(name, ())]
            cares[name] = any_of([*(cares[each] & self._is_open(each) for each in parents), *self._uses.get(name, ())])
        return cares

    def _is_open(self, gate: str) -> Expr:
        """Whether a gate's children can still change its output."""
        if gate in self._structure.repaired or (gate in self._extra and self._structure.repaired):
            return TRUE
        kind = (self._extra.get(gate) or self._tree.gates[gate]).kind
        return ~self._failed[gate] & (~self._lowering.variables[gate].expr if kind in PRIORITIES else TRUE)

    @cached_property
    def _always(self) -> set[str]:
        """What acts other than through its output, in a way that is not worth following."""
        structure, tree = self._structure, self._tree
        found = {*structure.repaired, *structure.sharing}
        for gate in structure.restrictions.values():
            if gate.kind is Kind.MUTEX or any(child in tree.gates for child in gate.children):
                found.update(tree.below(gate.children))
        # A spare gate wakes its children, which matters if one of them acts elsewhere.
        acting = {
            *self._observed,
            *self._parents,
            *self._uses,
            *found,
            *(name for name, each in tree.parents.items() if each[1:]),
        }
        return found | (
            set(tree.above([p for name in acting if name in tree.parents for p in tree.parents[name]]))
            & structure.spares.keys()
        )

    @cached_property
    def _uses(self) -> dict[str, list[Expr]]:
        """The conditions under which a trigger, or an event of a sequence, still acts on others."""
        found: dict[str, list[Expr]] = {}
        failed = self._failed
        for gate in self._structure.dependencies.values():
            found.setdefault(gate.children[0], []).append(~all_of(failed[each] for each in gate.children[1:]))
        for gate in self._tree.of_kind(Kind.SEQUENCE).values():
            for place, child in enumerate(gate.children[:-1], 1):
                found.setdefault(child, []).append(~all_of(failed[each] for each in gate.children[place:]))
        return found
