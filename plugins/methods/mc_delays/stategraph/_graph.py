"""What the graphs of a timed net share: a node is a marking with some timing, and an arc is a firing."""

from __future__ import annotations

from abc import abstractmethod
from array import array
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mc import LimitError
from mc.errors import flag
from mc.expr import Expr
from mc.space import Mask
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout
from mc_delays._game import Marking
from mc_delays.stategraph._game import MarkingsGrow, NetGame, TooLarge
from mc_delays.stategraph._growth import GrowthWatch
from mc_delays.stategraph._jumps import Jumps
from mc_guarded.markings import GraphSpace
from mc_native.memory import require_memory
from mc_numerics.allowances import Rounded
from mc_numerics.discovery import Discovery
from mc_petri.net import Net

Node: TypeAlias = tuple[Marking, Any]
_DEFAULT_LIMIT = 1_000_000  # on the nodes, unless the user sets one
_FIRST_CHECKPOINT = 512  # the nodes before the first look for growth and at the memory


class NetGraph(Rounded, GraphSpace):
    """The arcs of node i are those from `starts[i]` to `starts[i + 1]`. Node 0 is the initial one."""

    #: What nodes of one marking differ in, and what to do if that keeps the graph from closing.
    timing: str
    remedy: str

    def __init__(self, net: Net, max_states: int | None) -> None:
        self.net, self.game, self._max_states = net, NetGame(net), max_states
        self.nodes: list[Node] = []

    @abstractmethod
    def _successors(self, marking: Marking, timing: Any) -> Iterable[tuple[int, Node]]:
        """Yield each arc's transition and target."""

    @abstractmethod
    def describe_timing(self, node: int) -> str: ...

    @abstractmethod
    def caveat(self, nested: bool) -> tuple[str | None, Mapping[str, Any]]:
        """Return why a CTL verdict on this graph may not hold of the net, and more keys for the JSON result."""

    def _search(self, timing: Hashable) -> None:
        limit = self._limit = self._max_states or _DEFAULT_LIMIT
        found = Discovery[Node]([(self.game.start, timing)], f"building the {self.kind}", limit, self._over_the_limit)
        nodes = self.nodes = found.nodes
        starts, fired, targets = array("q", [0]), array("i"), array("i")
        checkpoint, watch = _FIRST_CHECKPOINT, GrowthWatch(self.net, self.game, may_guess=self._max_states is None)
        for number, node in found:
            for transition, successor in self._successors(*node):
                fired.append(transition)
                targets.append(found.number(successor))
            starts.append(len(targets))
            if number % _FIRST_CHECKPOINT == 0 and checkpoint <= len(nodes) <= limit:
                checkpoint = 2 * len(nodes)
                watch.look([nodes[each] for each in found.path_to(len(nodes) - 1)], len(nodes))
                require_memory(len(nodes) * 8 * (50 + len(node[1]) + len(self.net.places)), f"the {self.kind}")
        #: The nodes of a shortest path from the initial one.
        self.path_to = found.path_to
        self.starts, self.fired, self.targets = np.array(starts), np.array(fired), np.array(targets)
        self.size, self.transitions = len(nodes), len(targets)
        self.sources = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))
        self.marking_of = np.array([marking.index for marking, _ in nodes], np.int32)
        self.deadlocks = np.diff(self.starts) == 0
        self.initial, self.initial_weights = np.zeros(1, np.int32), np.ones(1)
        self._shape = Jumps(self.size, self.sources, self.targets, 1 / np.diff(self.starts)[self.sources])  # for CTL
        self.matrix, self.loops = self._shape.matrix, self._shape.loops

    def _over_the_limit(self) -> LimitError:
        """Blame the markings if the second half of the nodes still brought many."""
        markings, start = list(self.game.markings), f"state limit: the {self.kind} has more than {self._limit:,} nodes"
        early = max(marking.index for marking, _ in self.nodes[: len(self.nodes) // 2 + 1]) + 1
        if len(markings) < 1.25 * early:
            cause = f"the {self.timing} keep growing in number, on only {len(markings):,} markings"
            return TooLarge(f"{start}; {cause}", hint=self.remedy)
        before, now = (np.max(part, axis=0) for part in (markings[:early], markings))
        rising = [
            f"{name} has reached {new}"
            for name, old, new in zip(self.net.places, before, now, strict=True)
            if new > old
        ]
        cause = f"the markings keep growing: {', '.join(rising[:3]) or f'there are {len(markings):,}'}"
        return MarkingsGrow(f"{start}; {cause}", hint=f"bound the net, or raise {flag('--max-states')}")

    def arcs_of(self, node: int) -> range:
        return range(self.starts[node], self.starts[node + 1])

    def name_of(self, arc: int) -> str:
        return self.net.transitions[self.fired[arc]].name

    @cached_property
    def _packed(self) -> tuple[Layout, Any]:
        layout = Layout([place.variable for place in self.net.places.values()])
        return layout, layout.pack(list(self.game.markings))

    def values_at(self, expr: Expr, nodes: Any) -> NDArray[Any]:
        layout, markings = self._packed
        return Evaluator(layout, expr, self.game.markov.describe)(markings[self.marking_of[nodes]])

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return self.values_at(expr, slice(None))

    def describe(self, state: int) -> str:
        return f"{self.nodes[state][0]} {self.describe_timing(state)}".rstrip()

    def facts(self) -> Mapping[str, str]:
        return {"markings": f"{len(np.unique(self.marking_of)):,}"}

    def predecessors(self, states: Mask) -> Mask:
        return self._shape.predecessors(states)

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        return self._shape.reaching(goal, through)
