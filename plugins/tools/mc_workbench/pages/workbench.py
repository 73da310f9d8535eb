"""The page of one model."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from nicegui import ui

import mc
from mc_guarded.output import write_text
from mc_workbench._bench import Bench, Question, Topic
from mc_workbench._snapshot import inside
from mc_workbench.jobs import asking
from mc_workbench.pages import parts
from mc_workbench.pages.drawing import DrawingPane
from mc_workbench.pages.editor import EditorPane
from mc_workbench.pages.parts import box, confirm, reporting, text_button
from mc_workbench.pages.questions import PassagePane, QuestionsPane
from mc_workbench.pages.stepper import StepperPane


class _Pane(Protocol):
    def update(self, topic: Topic | Question) -> None: ...


def show(bench: Bench) -> None:
    ui.page_title(f"{bench.file.path.name} · mc")
    panes: list[_Pane] = [head := _Header(bench)]
    with ui.splitter(value=40, limits=(15, 85)).classes("panes") as columns:
        with columns.before:
            panes.append(EditorPane(bench))
        with columns.after, ui.splitter(horizontal=True, value=50, limits=(10, 90)).classes("panes") as rows:
            with rows.before:
                panes.append(DrawingPane(bench))
            with rows.after, box("pane"):
                panes += _tabs(bench)
    ui.on("mc_save", lambda: reporting(head.save()))

    def update(topic: Topic | Question) -> None:
        for pane in panes:
            pane.update(topic)

    def leave() -> None:
        bench.listeners.remove(update)
        bench.rest()

    for topic in Topic:
        update(topic)
    bench.listeners.append(update)
    ui.context.client.on_delete(leave)
    bench.read()


def _tabs(bench: Bench) -> list[_Pane]:
    with box("bar tabs"):
        with ui.tabs().props("dense no-caps indicator-color=primary") as tabs:
            for name in ("Ask", "Step", "Passage"):
                ui.tab(name)
        panes: list[_Pane] = [_ProgressBar(bench)]
    with ui.tab_panels(tabs, value="Ask", animated=False).classes("panels"):
        with ui.tab_panel("Ask"):
            panes.append(QuestionsPane(bench, lambda: tabs.set_value("Step")))
        with ui.tab_panel("Step"):
            panes.append(StepperPane(bench))
        with ui.tab_panel("Passage"):
            panes.append(PassagePane(bench))
    return panes


class _ProgressBar:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        with box("bar progress") as self._box:
            self._text = ui.label().classes("note")
            self._bar = ui.linear_progress(show_value=False, size="6px").props("rounded instant-feedback")
            text_button("Stop", bench.stop, "stop")

    def update(self, topic: Topic | Question) -> None:
        if topic is Topic.PROGRESS:
            self._box.set_visibility(bool(progress := self._bench.progress))
            if progress:
                counted = f" {progress.done:,.0f}" + (f" of {progress.total:,.0f}" if progress.total else "")
                self._text.text = progress.title + counted * (progress.done >= 1)
                self._bar.value = progress.done / progress.total if progress.total else 0
                self._bar.props["indeterminate"] = not progress.total


class _Header:
    """The file's name and state, and all that writes to its folder."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._file = bench, bench.file
        with parts.header(lambda: ui.navigate.to("/models")):
            ui.label(bench.file.path.name).classes("title")
            self._language = ui.label().classes("chip")
            self._state = ui.label().classes("note file-state")
            ui.space()
            text_button("Models", lambda: ui.navigate.to("/models"), "folder_open")
            with text_button("Export", icon="ios_share"), ui.menu():
                ui.menu_item("Study, for mc run", lambda: reporting(self._export(".toml", asking.write_study)))
                ui.menu_item("Report, as one page", lambda: reporting(self._export(".html", asking.write_report)))
                ui.menu_item("Drawing, as SVG", lambda: reporting(self._export_drawing()))
            self._reverting = text_button("Revert", lambda: reporting(self._revert()), "undo")
            text_button("Save", lambda: reporting(self.save()), "save", main=True)
            parts.theme_button()
        ui.timer(1, lambda: reporting(self._watch()))

    def update(self, topic: Topic | Question) -> None:
        file = self._file
        if topic is Topic.FILE:
            self._state.text = (
                "too large to edit here" if not file.is_editable else "saved" if file.is_saved else "not saved"
            )
            self._reverting.set_visibility(file.is_changed)
        if topic is Topic.READING:
            if vocabulary := self._bench.reading.vocabulary:
                self._language.text = vocabulary.formalism
            self._language.set_visibility(bool(self._language.text))

    async def _watch(self) -> None:
        """Follow another editor's changes, while there are none here."""
        if self._file.was_touched() and self._file.is_changed_elsewhere():
            if self._file.is_changed:
                ui.notify(f"{self._file.path.name} has changed on disk. Your text is kept.", type="warning")
            else:
                self._file.revert()
                self._bench.changed()

    async def save(self) -> bool:
        if not self._file.save():
            question = f"{self._file.path.name} has changed on disk since you opened it."
            if not (answer := await confirm(question, "Drop my changes", "Overwrite it")):
                return False
            self._file.save(overwrite=True) if answer == "Overwrite it" else self._file.revert()
        self._bench.changed()
        return True

    async def _revert(self) -> None:
        if await confirm("Drop the changes that are not saved?", "Drop my changes"):
            self._file.revert()
            self._bench.changed()

    async def _target(self, extension: str) -> Path | None:
        with ui.context.client, ui.dialog() as dialog, ui.card().classes("dialog"):
            ui.label("Save in the model's folder as")
            name = parts.field("File name", self._file.path.stem + extension).props("autofocus")
            name.on("keydown.enter", lambda: dialog.submit(name.value))
            with box("bar end"):
                text_button("Cancel", dialog.close)
                text_button("Write", lambda: dialog.submit(name.value), main=True)
        chosen = await dialog
        dialog.delete()
        if not chosen:
            return None
        path = inside(self._file.path.parent, chosen.strip().removesuffix(extension) + extension)
        if path.resolve() == self._file.path.resolve():
            raise mc.InputError(f"{path.name} is the model itself")
        return path if not path.exists() or await confirm(f"{path.name} exists already.", "Overwrite it") else None

    async def _export(self, extension: str, write: Callable[..., None]) -> None:
        """A study names the model's file, and a report its hash, so the model is saved first."""
        bench, client = self._bench, ui.context.client
        if not (texts := [each.text for each in bench.questions if each.text.strip()]):
            raise mc.InputError("there is no property yet")
        if not self._file.is_saved and not (
            await confirm("The model must be saved first.", "Save it") and await self.save()
        ):
            return
        if path := await self._target(extension):
            await bench.work(f"writing {path.name}", write, bench.snapshot, bench.settings, texts, path)
            with client:
                ui.notify(f"{path.name} is written.")

    async def _export_drawing(self) -> None:
        if not (picture := self._bench.picture) or not picture.svg:
            raise mc.InputError("there is no drawing")
        if path := await self._target(".svg"):
            write_text(path, picture.svg)
            ui.notify(f"{path.name} is written.")
