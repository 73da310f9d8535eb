"""A PEPA model: the derivation graph of each sequential component, and the tree of their cooperation."""

from __future__ import annotations

from itertools import count

from mc_pepa.components import Array, Component, Cooperation, Sequential
from mc_pepa.derivation import HIDDEN, Activity
from mc_pepa.model import PepaModel, leaves
from mc_pepa.terms import TAU, write_changes
from mc_petri.delays import write_amount
from mc_views.drawing import Drawing, Edge, Measure, Node, short


def _measures(model: PepaModel, kind: str, name: str, title: str) -> list[Measure]:
    """The model's own measures know under which name a population or a throughput is a reward."""
    if not (text := model.measures.get(f"{kind} of {name}")):
        return []
    return [Measure("mean" if kind == "population" else "throughput", text.split('"')[1], title)]


def components(model: PepaModel) -> Drawing:
    """Components with the same derivatives are drawn once, and a derivative counts them all."""
    nodes, edges, drawn = list[Node](), list[Edge](), set[str]()
    for leaf in dict.fromkeys(leaves(model.system)):
        names = [derivative.text() for derivative in leaf.derivatives]
        for name, derivative in zip(names, leaf.derivatives, strict=True):
            if name not in drawn:
                drawn.add(name)
                measures = _measures(model, "population", name, "mean")
                nodes.append(Node(name, [name], group=names[0], tokens=model.populations.get(name), measures=measures))
                edges += [Edge(name, names[each.target], _activity(each)) for each in derivative.activities]
    return Drawing(nodes, edges)


def _activity(activity: Activity) -> str:
    rate = write_amount(activity.rate, short).replace("#", "")
    rate = ("⊤" if rate == "1" else f"{rate} ⊤") if activity.passive else rate
    return f"({TAU if activity.action.startswith(HIDDEN) else activity.action}, {rate})"


def cooperation(model: PepaModel) -> Drawing:
    nodes, edges, keys = list[Node](), list[Edge](), count()

    def add(component: Component) -> int:
        key = next(keys)
        if isinstance(component, Sequential):
            actions = ", ".join(sorted(each for each in component.alphabet if not each.startswith(HIDDEN)))
            nodes.append(Node(key, [component.derivatives[0].text(), f"{{{actions}}}"]))
            return key
        if isinstance(component, Cooperation | Array):
            shared = sorted(component.shared)
            lines = [f"{component.size:,} copies"] if isinstance(component, Array) else []
            lines += [f"<{', '.join(shared)}>"] if shared else [] if lines else ["||"]
            measures = [each for name in shared for each in _measures(model, "throughput", name, name)]
            nodes.append(Node(key, lines, "box3d" if isinstance(component, Array) else "ellipse", measures=measures))
        else:
            nodes.append(Node(key, [write_changes(tuple(component.changes.items()))], "box", dashed=True))
        for part in component.parts if isinstance(component, Cooperation) else [component.part]:
            edges.append(Edge(key, add(part), arrow="none"))
        return key

    add(model.system)
    return Drawing(nodes, edges, downward=True)
