"""The states around the current one."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress

from mc import McError
from mc.expr import TRUE
from mc_views.drawing import Drawing, Edge, Measure, Node
from mc_views.stepping import Walk

_MOST_STATES = 16  # as many as can be read at once
_MOST_ARCS = 48  # three for each state


def neighbourhood(walk: Walk) -> Drawing:
    """The state that the walk came from is kept. A dashed state has more steps than are drawn."""
    stepper, states = walk.stepper, list(dict.fromkeys([walk.state, *walk.states[-2:-1]]))
    edges, points, cut = list[Edge](), dict[Hashable, Node](), set[Hashable]()
    for state in states:
        cut.add(state)
        with suppress(McError):  # it is shown when the walk gets there
            moves, drawn = stepper.moves(state), 0
            for move in moves:
                if len(edges) >= _MOST_ARCS or (move.target not in states and len(states) == _MOST_STATES):
                    continue
                states += [move.target] * (move.target not in states)
                drawn += 1
                if move.choice is None or [each.choice for each in moves].count(move.choice) == 1:
                    is_sure = move.choice is not None
                    edges.append(
                        Edge(state, move.target, move.action if is_sure else f"{move.action} {move.amount}".strip())
                    )
                    continue
                if (point := ("choice", state, move.choice)) not in points:
                    points[point] = Node(point, [], "point")
                    edges.append(Edge(state, point, move.action, "none"))
                edges.append(Edge(point, move.target, move.amount))
            cut -= {state} if drawn == len(moves) else set()
    nodes, names = [], list(map(stepper.describe, states))
    for state, name in zip(states, names, strict=True):
        text = name[1:-1] if name[:1] + name[-1:] == "()" else name
        marked, measures = (
            TRUE if state == walk.state else None,
            [Measure("state", name, "P")] * (names.count(name) == 1),
        )
        nodes.append(Node(state, [text], marked=marked, measures=measures, dashed=state in cut))
    steps = {move.target: number for number, move in reversed([*enumerate(walk.moves)])}
    note = "dashed states have more steps than are drawn" if cut else ""
    return Drawing([*nodes, *points.values()], edges, note=note, steps=steps)
