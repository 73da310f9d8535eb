"""The page that offers the folder's models and the examples."""

from __future__ import annotations

from functools import partial
from urllib.parse import urlencode

from nicegui import ui

from mc_workbench._folder import Example, Folder, examples, language_of
from mc_workbench.pages.parts import box, header, theme_button

_MOST_FILES = 200  # a limit on what the page lists


def show(folder: Folder, failure: str = "") -> None:
    def go(name: str) -> None:
        ui.navigate.to(f"/?{urlencode({'model': name})}")

    def copy(example: Example) -> None:
        go(folder.open_example(example))

    with header():
        ui.label("Choose a model").classes("title")
        ui.space()
        theme_button()
    with box("start"):
        if failure:
            ui.label(failure).classes("error")
        if names := folder.models()[:_MOST_FILES]:
            ui.label(f"In {folder.path}").classes("heading")
            with box("cards"):
                for name in names:
                    _card(name, language_of(name) or "", "").on("click", partial(go, name))
        ui.label("Examples").classes("heading")
        ui.label("An example opens as a copy, which goes into this folder if you save it.").classes("note")
        with box("cards"):
            for example in sorted(examples(), key=lambda each: each.language):
                _card(example.name, example.language, example.summary).on("click", partial(copy, example))


def _card(name: str, language: str, summary: str) -> ui.element:
    with ui.element("button").classes("card") as card:
        with box("bar"):
            ui.label(name).classes("title")
            ui.space()
            ui.label(language).classes("chip")
        if summary:
            ui.label(summary).classes("note")
    return card
