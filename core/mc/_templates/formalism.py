"""A formalism for mc: a CTMC as lines `SOURCE TARGET RATE`. It starts in the first state named."""

from collections.abc import Iterable, Mapping
from typing import Any

import mc
from mc.expr import Value, observed


class Graph(mc.PythonModel):
    def __init__(self, edges: list[tuple[str, str, float]]) -> None:
        self.edges = edges
        names = {name for source, target, _ in edges for name in (source, target)}
        self.labels = {name: observed(name.__eq__, bool) for name in sorted(names)}

    def initial(self) -> Mapping[str, float]:
        return {self.edges[0][0]: 1.0}

    def successors(self, state: str) -> Iterable[tuple[str, float]]:
        return [(target, rate) for source, target, rate in self.edges if source == state]


class Reader(mc.Formalism):
    name = "my_plugin"
    summary = "a CTMC as a list of edges"
    extensions = (".my_plugin",)

    def read(self, source: mc.Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> mc.Model:
        edges = []
        for number, line in enumerate(source.text.split("\n"), 1):
            if line.strip():
                try:
                    start, end, rate = line.split()
                    edges.append((start, end, float(rate)))
                except ValueError:
                    raise mc.InputError("expected a source, a target and a rate", source.line(number)) from None
        if not edges:
            raise mc.InputError(f"{source.name} has no edge")
        return Graph(edges)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [Reader()]
