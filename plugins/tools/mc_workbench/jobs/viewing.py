"""Stepping and drawing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice, pairwise
from random import Random
from typing import Any, NamedTuple

import mc
from mc_numerics.paths import changes
from mc_views.drawing import Drawing, Measure
from mc_views.graphviz import Scene, to_svg
from mc_views.models import STATES, drawing_of, drawings_of
from mc_views.steppers import Move
from mc_views.stepping import Walk
from mc_workbench._snapshot import Snapshot
from mc_workbench.jobs.reading import loaded

_MOST_NODES = 80  # as many as a pane shows legibly
_MOST_ROWS = 100  # a limit on each of the page's tables
_MOST_LABELS = 200  # that are evaluated at each step


class Row(NamedTuple):
    #: Of a step that can be taken, its number; of one that was, how many picks lead to it.
    number: int
    action: str
    amount: str
    changed: str


@dataclass
class Position:
    picks: list[int] = field(default_factory=lambda: [0])
    state: str = ""
    labels: list[str] = field(default_factory=list)
    starts: list[str] = field(default_factory=list)
    moves: list[Row] = field(default_factory=list)
    history: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""


class View(NamedTuple):
    """What is to be drawn. With no name, it is the model's first drawing."""

    name: str | None = None
    around: str | None = None
    picks: tuple[int, ...] = (0,)


@dataclass
class Picture:
    names: list[str]
    name: str
    svg: str = ""
    note: str = ""
    #: If it is a part: the names around which another one can be drawn.
    centres: list[str] = field(default_factory=list)
    #: The id of the node to keep in view.
    focus: str = "n0"
    time: str | None = None
    has_measures: bool = False
    #: By a node's id: the step that a click on it takes.
    steps: dict[str, int] = field(default_factory=dict)


@lru_cache(1)
def _walk(snapshot: Snapshot) -> Walk:
    return Walk(loaded(snapshot).analysis())


def position(
    snapshot: Snapshot, picks: Sequence[int], random_steps: int = 0, path: Sequence[Mapping[str, Any]] = ()
) -> Position:
    """Follow `picks` and then take random steps; or follow `path`."""
    walk, found = _walk(snapshot), Position()
    describe = walk.stepper.describe
    try:
        walk.go(picks)
        if random_steps:
            walk.run(random_steps, Random())
        if path and not walk.follow(path):
            found.notes.append("The rest of the path is one of a reduced model, and cannot be followed here.")
    except mc.McError as error:
        found.error = str(error)
    found.picks, found.state, moves = list(walk.picks), describe(walk.state), list[Move]()
    try:
        moves += walk.moves
    except mc.McError as error:
        found.error = str(error)
    found.moves = [_row(n, move, found.state, describe(move.target)) for n, move in enumerate(moves[:_MOST_ROWS])]
    first = max(len(walk.taken) - _MOST_ROWS, 0)
    pairs = zip(walk.taken[first:], pairwise(map(describe, walk.states[first:])), strict=True)
    found.history = [_row(n, move._replace(choice=None), *ends) for n, (move, ends) in enumerate(pairs, first + 2)]
    found.starts = list(map(describe, walk.starts))
    found.labels = [name for name in islice(walk.model.labels, _MOST_LABELS) if _holds(walk, name)]
    if not moves and not found.error:
        found.notes.append("Nothing can happen in this state.")
    if moves[_MOST_ROWS:]:
        found.notes.append(f"{_MOST_ROWS} of {len(moves):,} steps are listed.")
    found.notes += filter(None, [walk.stepper.caveat])
    return found


def _holds(walk: Walk, label: str) -> bool:
    try:
        return bool(walk.value(walk.model.labels[label]))
    except mc.McError:
        return False


def _row(number: int, move: Move, before: str, after: str) -> Row:
    action = move.action if move.choice is None else f"{move.choice + 1}. {move.action or 'choice'}"
    amount = move.amount if move.kind == "timer" else f"{move.kind} {move.amount}"
    return Row(number, action, amount, ", ".join(changes(before, after)) or (after if after != before else "no change"))


def drawn(snapshot: Snapshot, view: View) -> tuple[Walk, Drawing]:
    walk = _walk(snapshot)
    if view.picks != tuple(walk.picks):
        walk.go(view.picks)
    return walk, drawing_of(walk, view.name if view.name in _names(walk) else None)


def part(drawing: Drawing, view: View) -> Drawing:
    is_known = any(view.around in node.lines[:1] for node in drawing.nodes)
    return drawing.part(_MOST_NODES, view.around if is_known else None)


def _names(walk: Walk) -> list[str]:
    return [*drawings_of(walk.model), STATES]


def picture(snapshot: Snapshot, view: View, numbers: Mapping[Measure, str]) -> Picture:
    names = _names(_walk(snapshot))
    found = Picture(names, view.name if view.name and view.name in names else names[0])
    try:
        walk, whole = drawn(snapshot, view)
    except mc.McError as error:
        found.note = error.message
        return found
    try:
        actions = {move.action: number for number, move in reversed([*enumerate(walk.moves)])}
    except mc.McError:
        actions = {}
    drawing = part(whole, view)
    found.svg, found.note = to_svg(replace(drawing, note=""), Scene(walk.value, actions, numbers)), drawing.note
    found.centres = [] if drawing is whole else sorted({line for node in whole.nodes for line in node.lines[:1]})[:5000]
    found.time, found.has_measures = drawing.time, any(node.measures for node in drawing.nodes)
    for number, node in enumerate(drawing.nodes):
        if view.around in node.lines[:1]:
            found.focus = f"n{number}"
        if (step := drawing.steps.get(node.key) if node.action is None else actions.get(node.action)) is not None:
            found.steps[f"n{number}"] = step
    return found
