"""The text, its problems, and the constants."""

from __future__ import annotations

import json
from functools import partial
from typing import Any

from nicegui import ui

from mc_workbench._bench import Bench, Question, Topic
from mc_workbench.pages.parts import box, field

_MOST_FIELDS, _MOST_PROBLEMS = 40, 50  # limits on what the page lists
_ICONS = {"error": "error", "warning": "warning", "unset": "help"}
#: For the formats that have no grammar of mc's, by their first character.
_MARKUP: dict[str, Any] = {"<": "XML", "{": "JSON"}


class EditorPane:
    """Marks go to the editor by script. An update of its element would also send a text that is keystrokes behind."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._fields = bench, dict[str, ui.input]()
        with box("pane"):
            self._editor = ui.codemirror(
                bench.file.text,
                on_change=lambda event: bench.edit(event.value),
                on_viewport_change=lambda view: bench.scroll(view.from_line, view.to_line),
                language=_MARKUP.get(bench.file.text.lstrip()[:1]),
                theme="githubLight",
                indent="  ",
                line_wrapping=True,
            ).classes("editor")
            self._editor.set_enabled(bench.file.is_editable)
            self._problems = box("problems")
            self._constants = box("constants")
        ui.on("mc_definition", lambda event: self._go_to_definition(int(event.args)))
        ui.context.client.on_connect(lambda: self._call("attach", []))
        self._completions: object = None

    def _call(self, function: str, argument: object) -> None:
        self._editor.client.run_javascript(f"mcEditor.{function}({self._editor.id}, {json.dumps(argument)})")

    async def _go_to_definition(self, offset: int) -> None:
        if definition := await self._bench.definition(offset):
            self._call("select", [definition.start, definition.end])

    def update(self, topic: Topic | Question) -> None:
        bench = self._bench
        if topic is Topic.FILE:
            self._editor.value = bench.file.text
            self._show_constants()
        if topic is Topic.READING and bench.read_text == self._editor.value:
            self._colour()
            self._show_problems()
            self._show_constants()
            if self._completions != bench.reading.completions:
                self._completions = bench.reading.completions
                self._call("offer", bench.reading.completions)

    def _colour(self) -> None:
        reading, text = self._bench.reading, self._editor.value
        faulty = [each.diagnostic for each in reading.problems]
        marks: list[tuple[int, int, str, str | None]] = [(*each[:2], each.severity, each.message) for each in faulty]
        for span, said in reading.spans:
            is_covered = any(each.start <= span.start < each.end for each in faulty)
            marks.append((*span, None if is_covered else said))
        self._call("mark", [len(text), [each for each in marks if each[0] < each[1] <= len(text)]])

    def _show_problems(self) -> None:
        with self._problems.clear():
            for diagnostic, line, *_ in self._bench.reading.problems[:_MOST_PROBLEMS]:
                with box(f"problem {diagnostic.severity}").on("click", partial(self._call, "select", diagnostic[:2])):
                    ui.icon(_ICONS[diagnostic.severity])
                    ui.label(f"line {line}" if line else "").classes("line")
                    ui.label(
                        diagnostic.message.replace("\n", ": ")
                        + ": give it one below" * (diagnostic.severity == "unset")
                    )

    def _show_constants(self) -> None:
        """Fields are kept while their names are, so that the one being typed in keeps its focus."""
        bench, declared = self._bench, self._bench.reading.constants
        names = list(dict.fromkeys([*list(declared)[:_MOST_FIELDS], *bench.constants]))
        if names != list(self._fields) or not self._constants.default_slot.children:
            with self._constants.clear():
                ui.label("Constants").classes("heading").tooltip(
                    "A value, a sweep such as 1,2,4 or 0:0.5:10, a range 1..3, or a law ~uniform(1,2)"
                )
                self._fields = {name: self._field(name) for name in names}
                more = field("Add a constant", placeholder="+ name").classes("more")
                more.on("keydown.enter", lambda: self._add(more.value.strip()))
        for name, each in self._fields.items():
            each.value = bench.constants.get(name, "")
            if each.props.get("placeholder") != (own := declared.get(name) or "value") and not each.value:
                each.props["placeholder"] = own

    def _field(self, name: str) -> ui.input:
        found = field(
            f"Constant {name}",
            self._bench.constants.get(name, ""),
            on_change=lambda event: self._set(name, event.value),
        )
        found.props["prefix"] = name
        return found

    def _set(self, name: str, text: str) -> None:
        if text != self._bench.constants.get(name, ""):
            self._bench.constants[name] = text
            self._bench.changed()

    def _add(self, name: str) -> None:
        if name:
            self._bench.constants.setdefault(name, "")
            self._bench.changed()
