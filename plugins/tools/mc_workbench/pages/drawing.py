"""The drawing, with the current state and the results on it."""

from __future__ import annotations

import re
from typing import Any

from nicegui import ui

from mc_views.models import STATES
from mc_workbench._bench import Bench, Question, Topic
from mc_workbench.pages.parts import box, choice, command_line, field, icon_button, reporting, text_button

_ZOOM = 1.4  # for one click
_CLICKED = "event => emit(event.target.closest('g.node')?.id ?? '')"
_REVEAL = "setTimeout(() => document.getElementById('%s')?.scrollIntoView({block: 'nearest', inline: 'center'}), 50)"


class DrawingPane:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._zoom = bench, 1.0
        with box("pane"):
            with box("bar tabs"):
                self._tabs = ui.tabs(on_change=self._choose).props("dense no-caps indicator-color=primary")
                ui.space()
                self._around = choice(
                    "Around", [], with_input=True, on_change=lambda event: bench.draw(around=event.value)
                )
                self._around.props("prefix=around").style("width: 24ch")
                self._time = field("Time", placeholder="long run").props("prefix=time").style("width: 17ch")
                self._measuring = text_button("Show results", self._measure, "insights")
                self._time.on("keydown.enter", self._measure)
                icon_button("zoom_out", "Zoom out", lambda: self._scale(max(self._zoom / _ZOOM, 0.1)))
                icon_button("zoom_in", "Zoom in", lambda: self._scale(self._zoom * _ZOOM))
            with box("canvas"):
                self._picture = ui.html(sanitize=False).classes("picture")  # Graphviz has escaped every label
                self._picture.on("click", self._click, js_handler=_CLICKED)
            self._caption = box("caption bar")
        self._names: list[str] = []
        self._framed: object = None

    def _choose(self, event: Any) -> None:
        if (picture := self._bench.picture) and event.value != picture.name:
            self._bench.overlay = None
            self._bench.draw(name=event.value, around=None)
            self._scale(1)

    def _scale(self, zoom: float) -> None:
        self._zoom = zoom
        self._picture.style(f"--zoom: {zoom}")

    def _click(self, event: Any) -> None:
        bench = self._bench
        if bench.picture and (step := bench.picture.steps.get(event.args)) is not None:
            bench.walk([*bench.view.picks, step])

    async def _measure(self) -> None:
        await reporting(self._bench.measure(self._time.value.strip() or None))

    def update(self, topic: Topic | Question) -> None:
        bench, picture = self._bench, self._bench.picture
        if topic is Topic.READING:
            self._picture.classes(**{"remove" if bench.reading.vocabulary else "add": "outdated"})
        if topic is not Topic.PICTURE:
            return
        self._around.set_visibility(bool(picture and picture.centres))
        for each in (self._time, self._measuring):
            each.set_visibility(bool(picture and picture.has_measures))
        if not picture:
            return
        if picture.names != self._names:
            self._names, self._time.value = picture.names, picture.time or ""
            with self._tabs.clear():
                for name in picture.names:
                    ui.tab(name, name.capitalize())
        self._tabs.value, self._picture.content = picture.name, picture.svg
        for side, points in re.findall(r'(width|height)="(\d+)pt"', picture.svg[:100]):
            self._picture.style(f"--{side}: {points}pt")
        if picture.centres != self._around.options:
            self._around.set_options(picture.centres)
        if self._framed != (framed := (picture.name, bench.view.around, picture.name == STATES and bench.view.picks)):
            self._framed = framed
            self._picture.client.run_javascript(_REVEAL % picture.focus)
        with self._caption.clear():
            said = [picture.note, f"Numbers: {bench.overlay.meaning}" if bench.overlay else ""]
            for text in filter(None, said):
                ui.label(text[0].upper() + text[1:] + ".").classes("note")
            if bench.overlay and bench.overlay.command:
                command_line(bench.overlay.command)
