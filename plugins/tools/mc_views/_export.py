"""`mc export` of drawings."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mc
from mc.progress import inform
from mc_guarded.output import write_text
from mc_views.graphviz import Scene, to_dot, to_svg
from mc_views.models import STATES, drawing_of, drawings_of
from mc_views.stepping import Walk

_MOST_NODES = 600  # Graphviz lays out so many in seconds


def is_structure(model: mc.Model, options: Mapping[str, Any]) -> bool:
    """Unless another drawing is named, a `.dot` file has all the states of what is neither a net nor a tree."""
    if options["draw"]:
        return bool(options["draw"] != STATES)
    return not {"net", "tree"}.isdisjoint(drawings_of(model))


def dot(analysis: mc.Analysis, path: Path, options: Mapping[str, Any]) -> None:
    drawing = drawing_of(walk := Walk(analysis), options["draw"])
    if options["around"]:
        drawing = drawing.part(_MOST_NODES, options["around"])
    write_text(path, to_dot(drawing, Scene(walk.value)))


def svg(analysis: mc.Analysis, path: Path, options: Mapping[str, Any]) -> None:
    drawing = drawing_of(walk := Walk(analysis), options["draw"]).part(_MOST_NODES, options["around"])
    if drawing.note:
        inform(drawing.note)
    write_text(path, to_svg(drawing, Scene(walk.value)))
