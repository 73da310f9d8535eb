"""A fault tree as an indented outline."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from mc.expr import show
from mc_trees.tree import SILENT, Aging, Curve, Event, Gate, Kind, Tree

_MOST_LINES = 60  # of an outline: about a screen


def caption(element: Event | Gate) -> str:
    if isinstance(element, Gate):
        if element.kind is Kind.VOTE:
            return f"{element.least}{'' if element.most is None else f' to {element.most}'} of {len(element.children)}"
        if element.law:
            return (
                f"pdep {show(element.law.initially)}"
                if element.kind is Kind.DEPENDENCY
                else f"{element.law.phases}insp{show(element.law.rate)}"
            )
        return element.kind.value if element.children else show(element.kind is Kind.AND)
    law, numbers = (
        element.law,
        {"dorm": element.dormancy, "repair": element.repair or None, "interval": element.interval},
    )
    if isinstance(law, Curve):
        words = [law.what]
    elif isinstance(law, Aging):
        words = [f"{law.family}({', '.join(map(show, law.parameters))})"]
    else:
        own = {"prob": law.initially or None, "lambda": law.rate if law.rate or not law.initially else None}
        words, numbers = [], own | {"phases": law.phases if law.phases > 1 else None} | numbers
    numbers["share"] = None if element.share == 1 else element.share
    return " ".join([*words, *(f"{key}={show(value)}" for key, value in numbers.items() if value is not None)])


def outline(tree: Tree) -> list[str]:
    def lines() -> Iterator[str]:
        pending, shown = [(name, 0) for name in reversed([*tree.tops, *tree.of_kind(*SILENT)])], set()
        while pending:
            name, depth = pending.pop()
            element = tree.gates.get(name) or tree.events[name]
            yield f"{'  ' * depth}{name}: {'as above' if name in shown else caption(element)}"
            if isinstance(element, Gate) and name not in shown:
                pending += [(child, depth + 1) for child in reversed(element.children)]
            shown.add(name)

    found = list(islice(lines(), _MOST_LINES + 1))
    return [*found[:_MOST_LINES], *["... (mc export draws all of it)"] * (len(found) > _MOST_LINES)]
