"""Picking steps."""

from __future__ import annotations

from typing import Any

from nicegui import ui

from mc_workbench._bench import Bench, Question, Topic
from mc_workbench.pages.parts import box, cells, choice, field, icon_button, reporting, table, text_button

_RUN = 20  # random steps
_MOST_LABELS = 12  # a limit on what the page lists
_ROW = "(event, row) => emit(row.n)"


class StepperPane:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        with box("bar tools"):
            icon_button("first_page", "Back to the start", lambda: bench.walk(bench.position.picks[:1]))
            icon_button("undo", "One step back", lambda: bench.walk(bench.position.picks[:-1] or bench.position.picks))
            text_button("Random step", lambda: bench.walk(bench.position.picks, 1), "casino")
            text_button(f"Run {_RUN}", lambda: bench.walk(bench.position.picks, _RUN), "fast_forward")
            self._start = choice("Initial state", {0: ""}, 0, on_change=self._restart).style("width: 22ch")
            ui.space()
            goal = field("Condition to reach", placeholder='"deadlock"').props('prefix="path to"').style("width: 30ch")
            goal.on("keydown.enter", find := lambda: reporting(bench.find(goal.value.strip() or '"deadlock"')))
            icon_button("search", "Find a shortest path", find)
        with box("state bar"):
            self._state = ui.label().classes("code")
            self._labels = box("bar")
        self._error, self._notes = ui.label().classes("error"), ui.label().classes("note padded")
        with box("steps"):
            self._moves = table(["Next", "", "changes"]).classes("moves").on("rowClick", self._pick, js_handler=_ROW)
            self._history = (
                table(["", "Taken", "changed"]).classes("history").on("rowClick", self._return, js_handler=_ROW)
            )

    def _restart(self, event: Any) -> None:
        if event.value is not None and event.value != self._bench.position.picks[0]:
            self._bench.walk([event.value])

    def _pick(self, event: Any) -> None:
        self._bench.walk([*self._bench.position.picks, int(event.args)])

    def _return(self, event: Any) -> None:
        picks = self._bench.position.picks
        self._bench.walk(picks[: len(picks) - int(event.args)])

    def update(self, topic: Topic | Question) -> None:
        """The latest step is on top."""
        if topic is not Topic.POSITION:
            return
        position = self._bench.position
        self._state.text, self._error.text, self._notes.text = position.state, position.error, " ".join(position.notes)
        self._moves.rows = cells([row[1:] for row in position.moves])
        self._history.rows = cells([(row.number - 1, row.action, row.changed) for row in reversed(position.history)])
        self._start.set_visibility(len(position.starts) > 1)
        if position.starts[1:]:
            self._start.set_options(dict(enumerate(position.starts)), value=position.picks[0])
        with self._labels.clear():
            for name in position.labels[:_MOST_LABELS]:
                ui.label(name).classes("chip")
