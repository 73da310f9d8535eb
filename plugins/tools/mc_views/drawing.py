"""A drawing, before it is laid out: nodes and edges, with what a state and the results add to them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from mc import InputError, Model
from mc.errors import did_you_mean
from mc.expr import Expr, Value, show, to_float
from mc_guarded.intervals import Uncertain

__all__ = ["Drawing", "Edge", "Measure", "Node"]

_FAN = 8  # neighbours that a part follows first
_EDGES_PER_NODE = 3  # in a part; the time of a layout grows faster with them than with the nodes


def short(value: Value) -> str:
    """Write a number with as many digits as a drawing has room for."""
    return show(value) if isinstance(value, int) else f"{to_float(value):.4g}"


class Measure(NamedTuple):
    """A result to write on a node: of a condition, of a reward of states or of actions, or of one state by its name."""

    kind: Literal["probability", "mean", "throughput", "state"]
    subject: str
    #: What stands before the number.
    title: str = ""

    def property(self, model: Model, time: str | None) -> str:
        """Return the property that asks it, in the long run or at a time. A model with choices has the greatest."""
        best = "max" * (model.nondeterministic + (isinstance(model, Uncertain) and model.chooses))
        if self.kind != "probability":
            when = "S" if time is None else f"I={time}" if self.kind == "mean" else f"C<={time}"
            return f'R{{"{self.subject}"}}{best}=? [ {when} ]'
        if best:
            return f"P{best}=? [ F{'' if time is None else f'<={time}'} ({self.subject}) ]"
        return f"S=? [ {self.subject} ]" if time is None else f"P=? [ F={time} ({self.subject}) ]"

    def meaning(self, model: Model, time: str | None) -> str:
        best = "greatest " * model.nondeterministic
        if self.kind == "probability" and best:
            return f"greatest probability to be reached{'' if time is None else f' by {time}'}"
        word = "probability" if self.kind == "state" else self.kind
        if time is None or self.kind == "state":
            return f"{best}long-run {word}"
        return f"{best}mean firings by {time}" if word == "throughput" else f"{best}{word} at {time}"


@dataclass(frozen=True)
class Node:
    key: Hashable
    #: Its text, of which the first line is its name.
    lines: Sequence[str]
    #: One of Graphviz's shapes, or "state", "place", "timed", "immediate" or "general".
    shape: str = "state"
    #: The title of the box that it lies in.
    group: str | None = None
    #: In the current state: a number to write in it, and the condition on which it stands out.
    tokens: Expr | None = None
    marked: Expr | None = None
    #: The action that it stands for.
    action: str | None = None
    measures: Sequence[Measure] = ()
    dashed: bool = False


class Edge(NamedTuple):
    tail: Hashable
    head: Hashable
    label: str = ""
    #: Graphviz's name of its arrowhead.
    arrow: str = "normal"
    dashed: bool = False


@dataclass(frozen=True)
class Drawing:
    """The first node is where a part starts."""

    nodes: Sequence[Node]
    edges: Sequence[Edge]
    #: Whether it runs from top to bottom, with children in their order, or else from left to right.
    downward: bool = False
    #: The time at which results are of interest, if the long run is of none.
    time: str | None = None
    #: What is left out.
    note: str = ""
    #: By key: the step that leads from the current state to that node.
    steps: Mapping[Hashable, int] = field(default_factory=dict)

    def ranks(self, most: int, roots: Sequence[Hashable] = (), *, forward: bool = False) -> dict[Hashable, int]:
        """Number `most` nodes breadth first. If they are not all, a node's many neighbours leave room for others."""
        neighbours, fan = defaultdict(list), _FAN if len(self.nodes) > most else None
        for edge in self.edges:
            neighbours[edge.tail].append(edge.head)
            neighbours[edge.head] += [] if forward else [edge.tail]
        ranks: dict[Hashable, int] = {}
        for root in (*roots, *(node.key for node in self.nodes)):
            for key in (pending := [root]):
                if key not in ranks and len(ranks) < most:
                    ranks[key] = len(ranks)
                    pending += neighbours[key][:fan]
        return ranks

    def part(self, most: int, around: str | None = None) -> Drawing:
        """Return at most `most` nodes: those that are nearest to the one called `around`, or to the first."""
        named = [node.key for node in self.nodes if around in (*node.lines[:1], node.group)] if around else []
        if around and not named:
            hint = did_you_mean(around, [line for node in self.nodes for line in node.lines[:1]])
            raise InputError(f"the drawing has nothing called {around}", hint=hint)
        ranks = self.ranks(most, named)
        edges = [edge for edge in self.edges if edge.tail in ranks and edge.head in ranks]
        if len(edges) > (limit := most * _EDGES_PER_NODE):
            edges = sorted(edges, key=lambda edge: max(ranks[edge.tail], ranks[edge.head]))[:limit]
        if (len(ranks), len(edges)) == (len(self.nodes), len(self.edges)):
            return self
        sizes = f"{len(ranks):,} of {len(self.nodes):,} nodes and {len(edges):,} of {len(self.edges):,} arcs"
        nodes = [node for node in self.nodes if node.key in ranks]
        return replace(self, nodes=nodes, edges=edges, note=f"{sizes} are drawn")
