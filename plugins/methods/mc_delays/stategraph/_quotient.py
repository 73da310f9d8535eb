"""Views by observational equivalence: the quotient, detailed or quantified, and divergence (Gallon 1997, IV)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mc import InputError
from mc.errors import did_you_mean
from mc.progress import track
from mc_delays.stategraph import _beizer
from mc_delays.stategraph._graph import NetGraph
from mc_delays.stategraph._jumps import Jumps
from mc_delays.stategraph._view import SILENT, Arc, View, arcs_of, fidelity_of, nodes_of

_CIRCUITS_PER_BLOCK = 20  # a limit on what is listed


class Quotient:
    """`observed` holds events or transitions' names; if it is empty, all events are observed."""

    def __init__(self, graph: NetGraph, observed: Sequence[str] = ()) -> None:
        self.graph, self.arcs = graph, arcs_of(graph, _labels(graph, observed))
        silent = np.array([arc.label == SILENT for arc in self.arcs], bool)
        shape = Jumps(graph.size, graph.sources[silent], graph.targets[silent], np.ones(silent.sum()))
        #: Each node's component under the silent arcs. A component comes after all that it leads to.
        self._component: list[int] = shape.classes.number.tolist()
        numbers: dict[int, int] = {}
        blocks = _weak_bisimulation(self.arcs, self._component)
        self.block = [numbers.setdefault(blocks[component], len(numbers)) for component in self._component]
        self._facts = {"blocks": len(numbers), **fidelity_of(graph)}

    def _is_internal(self, arc: Arc) -> bool:
        return arc.label == SILENT and self.block[arc.source] == self.block[arc.target]

    def automaton(self) -> View:
        members = defaultdict(list)
        for node, block in enumerate(self.block):
            members[block].append(node)
        arcs = {Arc(self.block[a.source], self.block[a.target], a.label) for a in self.arcs if not self._is_internal(a)}
        nodes = [{"id": block, "members": each} for block, each in members.items()]
        return View("quotient", nodes, sorted(arcs), fidelity_of(self.graph))

    def _nodes(self, nodes: Sequence[int]) -> list[dict[str, Any]]:
        crossing = [arc for arc in self.arcs if not self._is_internal(arc)]
        ends = {"entry": {0, *(arc.target for arc in crossing)}, "exit": {arc.source for arc in crossing}}
        roles = [" and ".join(role for role, those in ends.items() if node in those) or "internal" for node in nodes]
        return [
            {"id": node, "block": self.block[node], "role": role} | record
            for node, role, record in zip(nodes, roles, nodes_of(self.graph, nodes), strict=True)
        ]

    def detailed(self, *, numbers: bool) -> View:
        arcs = self.arcs if numbers else [Arc(*arc[:3]) for arc in self.arcs]
        return View("detailed quotient", self._nodes(range(self.graph.size)), arcs, self._facts)

    def quantified(self) -> View:
        crossing = [arc for arc in self.arcs if not self._is_internal(arc)]
        border = {0, *(end for arc in crossing for end in arc[:2])}
        nodes, arcs = _beizer.reduce([*filter(self._is_internal, self.arcs)], border, SILENT, fixed=crossing)
        return View("quantified quotient", self._nodes(nodes), arcs, self._facts)

    def divergence(self) -> dict[str, Any]:
        """List, for each block, shortest silent circuits that together take each of its arcs on a silent cycle."""
        cyclic, onward = defaultdict(list), defaultdict(list)
        for number, arc in enumerate(self.arcs):
            if arc.label == SILENT and self._component[arc.source] == self._component[arc.target]:
                cyclic[self.block[arc.source]].append(number)
                onward[arc.source].append(number)
        circuits, crowded = [], []
        for block, numbers in sorted(cyclic.items()):
            left = dict.fromkeys(numbers)
            for _ in range(_CIRCUITS_PER_BLOCK):
                if left:
                    circuit = self._shortest_circuit(next(iter(left)), onward)
                    circuits.append(self._measured(block, circuit))
                    for number in circuit:
                        left.pop(number, None)
            crowded += [block] * bool(left)
        report = {**self._facts, "divergent blocks": sorted(cyclic)}
        return report | ({"blocks with more circuits": crowded} if crowded else {}) | {"circuits": circuits}

    def _shortest_circuit(self, first: int, onward: dict[int, list[int]]) -> list[int]:
        home, queue = self.arcs[first].source, [self.arcs[first].target]
        came_by = {queue[0]: first}
        for node in queue:
            if home in came_by:
                break
            for number in onward[node]:
                if came_by.setdefault(self.arcs[number].target, number) == number:
                    queue.append(self.arcs[number].target)
        circuit = [came_by[home]]
        while circuit[-1] != first:
            circuit.append(came_by[self.arcs[circuit[-1]].source])
        return circuit[::-1]

    def _measured(self, block: int, circuit: list[int]) -> dict[str, Any]:
        """An exit's probability is Gallon's P_c: that of leaving by it, from its node, after any number of turns."""
        arcs, name_of = [self.arcs[number] for number in circuit], self.graph.name_of
        record = {"block": block, "nodes": [arc.source for arc in arcs], "transitions": [*map(name_of, circuit)]}
        if arcs[0].probability is None:
            return record
        exits, turning, leaving = list(self._exits(circuit)), 1.0, 0.0
        for arc in arcs:  # 1 − P_d, with no subtraction
            leaving += turning * sum(probability for node, _, probability in exits if node == arc.source)
            turning *= arc.probability or 0.0
        return record | {
            "probability": turning,
            "time": math.fsum(arc.time or 0.0 for arc in arcs),
            "exits": [{"node": node, "transition": name, "probability": p / leaving} for node, name, p in exits],
        }

    def _exits(self, circuit: list[int]) -> Iterator[tuple[int, str, float]]:
        for taken in circuit:
            for number in self.graph.arcs_of(node := self.arcs[taken].source):
                if number != taken:
                    yield node, self.graph.name_of(number), self.arcs[number].probability or 0.0


def _labels(graph: NetGraph, observed: Sequence[str]) -> list[str]:
    transitions = graph.net.transitions
    events = [t.event for t in transitions if t.event]
    known = list(dict.fromkeys([*events, *(t.name for t in transitions)]))
    for name in observed:
        if name not in known:
            raise InputError(f"there is no event or transition {name}", hint=did_you_mean(name, known))
    if not observed and not events:
        raise InputError("nothing is observed", hint="name transitions with --observe, or give some an event=")
    wanted = set(observed or events)
    return [t.event if t.event in wanted else t.name if t.name in observed else SILENT for t in transitions]


def _weak_bisimulation(arcs: Sequence[Arc], component: Sequence[int]) -> list[int]:
    """Return each component's block. Blocks are split by what they reach silently, and by each event."""
    count = max(component) + 1
    silent: list[set[int]] = [set() for _ in range(count)]
    visible: list[set[tuple[str, int]]] = [set() for _ in range(count)]
    for arc in arcs:
        source, target = component[arc.source], component[arc.target]
        if arc.label != SILENT:
            visible[source].add((arc.label, target))
        elif source != target:
            silent[source].add(target)
    blocks, before = [0] * count, 0
    with track("splitting blocks") as report:
        while (number := max(blocks) + 1) > before:
            quiet = _gathered(silent, [[block] for block in blocks])
            loud = _gathered(
                silent, [[(e, block) for e, target in each for block in quiet[target]] for each in visible]
            )
            signatures: dict[Any, int] = {}
            blocks = [signatures.setdefault(each, len(signatures)) for each in zip(blocks, quiet, loud, strict=True)]
            report(before := number)
    return blocks


def _gathered(silent: Sequence[set[int]], own: Sequence[Sequence[Any]]) -> list[frozenset[Any]]:
    """Return, for each component, the union of `own` over all that it reaches silently. Equal sets are stored once."""
    found: list[frozenset[Any]] = []
    shared: dict[frozenset[Any], frozenset[Any]] = {}
    for successors, items in zip(silent, own, strict=True):
        union = frozenset(items).union(*(found[successor] for successor in successors))
        found.append(shared.setdefault(union, union))
    return found
