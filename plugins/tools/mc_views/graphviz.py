"""Laying out a drawing with Graphviz. A model's names enter only as quoted labels."""

from __future__ import annotations

import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec

from mc import InputError
from mc.cli.printing import printable
from mc.expr import Expr, Value
from mc_guarded.quoting import dot_string
from mc_views.drawing import Drawing, Measure, Node

_INK, _FAINT, _MARK = "#334155", "#94a3b8", "#dbeafe"
_FONT = f'fontname=Helvetica, fontcolor="{_INK}"'
_BAR = "shape=box, fixedsize=true, height=0.42"
_LOOKS = {
    "state": "shape=box, height=0.36",
    "place": "shape=circle, fixedsize=true, width=0.42",
    "timed": f"{_BAR}, width=0.18",
    "immediate": f"{_BAR}, width=0.06",
    "general": f"{_BAR}, width=0.18",
}
_WIDEST, _MOST_LINES = 34, 4  # characters in a line of a label, and the lines that a longer one may take


@dataclass(frozen=True)
class Scene:
    """What a state and some results add to a drawing."""

    value: Callable[[Expr], Value | None] = lambda expr: None
    enabled: Collection[str] = ()
    numbers: Mapping[Measure, str] = field(default_factory=dict)


def _label(*lines: str) -> str:
    pieces = (
        piece
        for line in lines
        for piece in textwrap.wrap(printable(line), _WIDEST, max_lines=_MOST_LINES, placeholder=" …")
    )
    return dot_string(*pieces)


def to_dot(drawing: Drawing, scene: Scene) -> str:
    """Node i has the id `n{i}`, and classes by which a page may colour it."""
    numbers = {node.key: number for number, node in enumerate(drawing.nodes)}
    is_net = any(map(_is_labelled_outside, drawing.nodes))
    way = "rankdir=TB, ordering=out" if drawing.downward else "rankdir=LR"
    if is_packed := not (drawing.downward or is_net):
        way += ", pack=12, packmode=array_tl"  # automata in rows and columns, and not all below one another
    spacing = f"nodesep=0.22, ranksep={0.08 if is_packed else 0.36}, pad=0.15"
    lines = [
        f"graph [{way}, {spacing}, fontsize=11, {_FONT}, label={dot_string(drawing.note)}];",
        f'node [fontsize=11, margin="0.1,0.04", color="{_INK}", {_FONT}];',
        # In a packed graph, Graphviz drops the label of an edge that passes no rank.
        f'edge [fontsize=10, arrowsize=0.7, minlen={1 + is_packed}, color="{_FAINT}", {_FONT}];',
    ]
    ranks = drawing.ranks(len(drawing.nodes), forward=True) if is_net else {}
    groups = defaultdict(list)
    for number, node in enumerate(drawing.nodes):
        groups[node.group].append(_node(number, node, scene, node.key in drawing.steps))
    for tail, head, label, arrow, dashed in drawing.edges:
        first, second = (drawing.nodes[numbers[end]].group for end in (tail, head))
        looks = f"label={_label(*label.splitlines())}, " * bool(label) + "style=dashed, " * dashed
        is_back = is_net and ranks[tail] > ranks[head]  # or Graphviz would cut the cycles anywhere
        ends = f"n{numbers[head]} -> n{numbers[tail]}" if is_back else f"n{numbers[tail]} -> n{numbers[head]}"
        tip = f"dir=back, arrowtail={arrow}" if is_back else f"arrowhead={arrow}"
        groups[first if first == second else None].append(f"{ends} [{looks}{tip}];")
    for number, (title, own) in enumerate(groups.items()):
        box = f'subgraph cluster_{number} {{ label={_label(title or "")}; labeljust=l; style=rounded; color="{_FAINT}";'
        lines += own if title is None else [box, *own, "}"]
    return "\n  ".join(["digraph model {", *lines]) + "\n}\n"


def _is_labelled_outside(node: Node) -> bool:
    return node.shape in _LOOKS and node.shape != "state"


def _node(number: int, node: Node, scene: Scene, is_next: bool) -> str:
    results = [f"{each.title} {scene.numbers[each]}".strip() for each in node.measures if each in scene.numbers]
    tokens = node.tokens and scene.value(node.tokens)
    is_marked = bool(tokens or (node.marked and scene.value(node.marked)))
    is_solid = node.shape in ("immediate", "general")
    classes = ["marked"] * is_marked + ["solid"] * is_solid + ["enabled"] * (is_next or node.action in scene.enabled)
    style = ",".join(["filled", *["rounded"] * (node.shape == "state"), *["dashed"] * node.dashed])
    fill = _INK if is_solid else _MARK if is_marked else "white"
    looks = f'id=n{number}, class="{" ".join(classes)}", style="{style}", fillcolor="{fill}"'
    looks += ", " + _LOOKS.get(node.shape, f"shape={dot_string(node.shape)}")
    if not _is_labelled_outside(node):
        counted = [f"{node.lines[0]} × {tokens}", *node.lines[1:]] if (tokens or 0) > 1 else node.lines
        return f"n{number} [{looks}, label={_label(*counted, *results)}];"
    inside = "" if not tokens else "●" * int(tokens) if tokens < 4 else str(tokens)
    # An outside label would be put anywhere, even on an arc. A cluster keeps room for it.
    frame = (
        f"subgraph cluster_n{number} {{ class=caption; peripheries=0; margin=2; labelloc=b; labeljust=c; fontsize=10;"
    )
    return f"{frame} label={_label(*node.lines, *results)}; n{number} [{looks}, label={dot_string(inside)}]; }}"


def to_svg(drawing: Drawing, scene: Scene) -> str:
    if not find_spec("pygraphviz"):
        raise InputError("a drawing needs pygraphviz", hint="pip install 'markovcheck[workbench]'")
    from pygraphviz import AGraph

    picture = AGraph(string=to_dot(drawing, scene)).draw(format="svg", prog="dot").decode()
    return re.sub(r"<title>.*?</title>|<!--.*?-->", "", picture[picture.index("<svg") :], flags=re.DOTALL)
