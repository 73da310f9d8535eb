"""Seeing a model: drawings of its structure and of its states, and stepping through them."""

from __future__ import annotations

import mc

_DRAW = "net, tree, components, cooperation, automata or states; by default the first that the model has"
_OPTIONS = (
    mc.Option("draw", str, None, f"what to draw: {_DRAW}"),
    mc.Option("around", str, None, "of a large model, draw the part around this name"),
)
_EXPORTERS = [
    mc.Exporter(
        name="svg",
        summary="a drawing of the model",
        extensions=(".svg",),
        options=_OPTIONS,
        write="mc_views._export:svg",
    ),
    mc.Exporter(
        name="drawing",
        summary="a drawing of the model's structure, for Graphviz",
        extensions=(".dot", ".gv"),
        priority=1,
        options=_OPTIONS,
        accepts="mc_views._export:is_structure",
        write="mc_views._export:dot",
    ),
]


@mc.hookimpl
def mc_exporters() -> list[mc.Exporter]:
    return _EXPORTERS
