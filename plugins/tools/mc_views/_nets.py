"""A Petri net: immediate transitions are bars, and general ones are filled."""

from __future__ import annotations

from collections.abc import Iterator

from mc.expr import ONE, TRUE
from mc_guarded.clocked import GeneralDelay
from mc_petri import delays
from mc_petri.delays import Immediate, write_amount
from mc_petri.net import Net, Transition
from mc_views.drawing import Drawing, Edge, Measure, Node, short


def net(net: Net) -> Drawing:
    def reward(name: str) -> str:
        return f"#{name}" if name in net.rewards else name

    nodes, edges = list[Node](), list[Edge]()
    for name, place in sorted(net.places.items(), key=lambda each: not each[1].tokens):
        lines = [name] if place.capacity is None else [name, f"capacity {place.capacity}"]
        nodes.append(
            Node(name, lines, "place", tokens=net.tokens(name), measures=[Measure("mean", reward(name), "mean")])
        )
    for t in net.transitions:
        shape = (
            "immediate"
            if isinstance(t.delay, Immediate)
            else "general"
            if isinstance(t.delay, GeneralDelay)
            else "timed"
        )
        measure = Measure("throughput", reward(t.name), "throughput")
        nodes.append(Node(t, [t.name, *_notes(t)], shape, action=t.name, measures=[measure]))
        for arcs in (t.inputs, t.outputs, t.inhibitors):
            for name, count in arcs.items():
                tail, head = (t, name) if arcs is t.outputs else (name, t)
                edges.append(
                    Edge(
                        tail,
                        head,
                        "" if count is ONE else write_amount(count),
                        "odot" if arcs is t.inhibitors else "normal",
                    )
                )
    return Drawing(nodes, edges)


def _notes(t: Transition) -> Iterator[str]:
    if not isinstance(t.delay, Immediate):
        yield delays.write(t.delay, short)
    stated = {
        "servers": (t.servers != 1, t.servers or "inf"),
        "memory": (t.memory != "enabling", t.memory),
        "weight": (t.weight is not ONE, write_amount(t.weight, short)),
        "priority": (t.priority not in (None, 1), t.priority),
        "guard": (t.guard is not TRUE, write_amount(t.guard)),
    }
    yield from (f"{option}={value}" for option, (unusual, value) in stated.items() if unusual)
