"""A graph or a view of one as plain data, and its three forms: text, JSON and DOT."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mc import Analysis
from mc.cli.printing import print_rows, printable
from mc_delays.stategraph._choice import graph_of
from mc_delays.stategraph._graph import NetGraph
from mc_delays.stategraph._probabilised import ProbabilisedGraph
from mc_guarded.output import json_text, write_text
from mc_guarded.quoting import dot_string
from mc_petri.rdpts.model import TimedNet

SILENT = "tau"


class Arc(NamedTuple):
    source: int
    target: int
    label: str
    probability: float | None = None
    #: The mean, given that the arc is taken.
    time: float | None = None


@dataclass
class View:
    """The first node is the initial one. Each node has an "id", and may have a "block"."""

    kind: str
    nodes: list[dict[str, Any]]
    arcs: list[Arc]
    #: What holds of the whole. A list of records is shown as a table.
    facts: dict[str, Any] = field(default_factory=dict)

    def _arc_records(self) -> list[dict[str, Any]]:
        return [{key: value for key, value in arc._asdict().items() if value is not None} for arc in self.arcs]

    def json(self) -> str:
        return json_text({"kind": self.kind, **self.facts, "nodes": self.nodes, "arcs": self._arc_records()})

    def print(self) -> None:
        print(f"{self.kind} with {_counted(self.nodes, 'node')} and {_counted(self.arcs, 'arc')}")
        print_report({**self.facts, "": self.nodes, " ": self._arc_records()})

    def write(self, path: Path) -> None:
        text = self.json() if path.suffix.lower() == ".json" else "\n".join(self._dot())
        write_text(path, f"{text}\n")

    def _dot(self) -> Iterator[str]:
        yield "digraph view {"
        yield f"  label={dot_string(self.kind, *filter(None, [self.facts.get('reason')]))};"
        yield "  node [shape=box, style=rounded];"
        blocks: dict[int | None, list[str]] = {}
        for node in self.nodes:
            lines = [
                _cell(node["id"]),
                *(_line(key, value) for key, value in node.items() if key not in ("id", "block")),
            ]
            ring = ", peripheries=2" if node is self.nodes[0] else ""
            blocks.setdefault(node.get("block"), []).append(
                f"  {node['id']} [label={dot_string(*filter(None, lines))}{ring}];"
            )
        for block, statements in blocks.items():
            if block is not None:
                statements = [f'  subgraph cluster_{block} {{ label="block {block}";', *statements, "  }"]
            yield from statements
        for arc in self.arcs:
            numbers = [] if arc.probability is None else [f"p={_cell(arc.probability)}, t={_cell(arc.time)}"]
            yield f"  {arc.source} -> {arc.target} [label={dot_string(*filter(None, [arc.label]), *numbers)}];"
        yield "}"


def _counted(items: list[Any], noun: str) -> str:
    return f"{len(items):,} {noun}{'s' * (len(items) != 1)}"


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, dict):
        return " ".join(map(_cell, value.values()))
    return f"{value:.7g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)


def _line(key: str, value: Any) -> str:
    return _cell(value) if isinstance(value, str) or value == [] else f"{key} {_cell(value)}"


def print_report(report: dict[str, Any]) -> None:
    for heading, fact in report.items():
        if isinstance(fact, list) and fact and isinstance(fact[0], dict):
            print(f"\n{heading}".rstrip(" ") if heading.strip() else "")
            print_rows([list(fact[0]), *([_cell(value) for value in record.values()] for record in fact)])
        elif heading.strip() and not (heading == "fidelity" and report.get("reason")):
            print(printable(fact if heading == "reason" else f"{heading}: {_cell(fact) or 'none'}"))


def fidelity_of(graph: NetGraph) -> dict[str, Any]:
    reason, facts = graph.caveat(False)
    stand_in = graph.model.approximation if isinstance(graph, ProbabilisedGraph) else None
    reason = "; ".join(filter(None, [stand_in, reason]))
    return {**facts, **({"reason": reason} if reason else {})}


def arcs_of(graph: NetGraph, labels: list[str] | None = None) -> list[Arc]:
    """`labels` has one for each transition; the default is its name."""
    labels = labels or [t.name for t in graph.net.transitions]
    columns: list[Any] = [graph.sources.tolist(), graph.targets.tolist(), [labels[t] for t in graph.fired.tolist()]]
    if isinstance(graph, ProbabilisedGraph):
        columns += [graph.probabilities.tolist(), graph.firing_times.tolist()]
    return [Arc(*fields) for fields in zip(*columns, strict=True)]


def nodes_of(graph: NetGraph, nodes: Iterable[int]) -> list[dict[str, Any]]:
    timing = "ages" if isinstance(graph, ProbabilisedGraph) else "domain"
    return [{"id": node, "marking": str(graph.nodes[node][0]), timing: graph.describe_timing(node)} for node in nodes]


def graph_view(graph: NetGraph) -> View:
    return View(graph.kind, nodes_of(graph, range(graph.size)), arcs_of(graph), fidelity_of(graph))


def export(analysis: Analysis, path: Path, options: Mapping[str, Any]) -> None:
    assert isinstance(analysis.model, TimedNet)
    graph_view(graph_of(analysis.model, analysis.max_states)).write(path)
