"""A fault tree: gates are square, and events rounded. Children keep their order. What has no output is dashed."""

from __future__ import annotations

import math

from mc.expr import Expr
from mc_trees.outline import caption
from mc_trees.tree import SILENT, Aging, Stages, Tree, TreeModel
from mc_views.drawing import Drawing, Edge, Measure, Node

_YEAR = "8760"  # in hours


def tree(model: TreeModel) -> Drawing:
    tree, nodes, edges = model.tree, list[Node](), list[Edge]()
    for name in dict.fromkeys([*tree.tops, *tree.gates, *tree.events]):
        gate, failed = tree.gates.get(name), model.labels.get(name)
        lines = [name] * (name not in tree.hidden)
        lines += [caption(gate).upper()] if gate else [caption(tree.events[name])]
        shape, is_silent = "box" if gate else "state", bool(gate and gate.kind in SILENT)
        measures = [Measure("probability", f'"{name}"', "P")] if failed and not is_silent else []
        nodes.append(
            Node(name, lines, shape, marked=failed, action=None if gate else name, measures=measures, dashed=is_silent)
        )
        edges += [Edge(name, child, arrow="none", dashed=is_silent) for child in (gate.children if gate else ())]
    return Drawing(nodes, edges, downward=True, time=_mission(tree))


def _mission(tree: Tree) -> str:
    """Return a round time at which some events have failed, and most have not."""
    laws = [event.law for event in tree.events.values()]
    rates = [law.rate for law in laws if isinstance(law, Stages) and not isinstance(law.rate, Expr)]
    rate = sum(rates) + sum(
        isinstance(law, Aging) and law.family == "weibull" and 1 / law.parameters[1] for law in laws
    )
    return _YEAR if tree.is_snapshot or not rate else f"{10.0 ** round(-math.log10(rate)):g}"
