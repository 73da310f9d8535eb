"""What the panes share."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from nicegui import ui

import mc
from mc_workbench._worker import Stopped


def box(classes: str) -> ui.element:
    return ui.element("div").classes(classes)


def icon_button(icon: str, tip: str, on_click: Callable[..., Any] | None = None) -> ui.button:
    button = ui.button(icon=icon, color=None, on_click=on_click).props("flat dense round size=sm").classes("quiet")
    button.props["aria-label"] = tip
    return button.tooltip(tip)


def text_button(
    text: str, on_click: Callable[..., Any] | None = None, icon: str | None = None, *, main: bool = False
) -> ui.button:
    button = ui.button(text, icon=icon, color="primary" if main else None, on_click=on_click)
    return button.props(f"{'unelevated' if main else 'flat'} dense no-caps no-wrap").classes("action")


def field(name: str, value: str = "", placeholder: str | None = None, **keywords: Any) -> ui.input:
    found = ui.input(value=value, placeholder=placeholder, **keywords)
    found.props["aria-label"] = name
    return found.props("dense outlined hide-bottom-space spellcheck=false autocomplete=off").classes("field")


def choice(name: str, options: Any, value: Any = None, **keywords: Any) -> ui.select:
    found = ui.select(options, value=value, **keywords)
    found.props["aria-label"] = name
    return found.props("dense outlined options-dense hide-bottom-space").classes("field")


def table(headings: Sequence[str], rows: Sequence[Sequence[object]] = ()) -> ui.table:
    columns = [{"name": f"c{n}", "field": f"c{n}", "label": each, "align": "left"} for n, each in enumerate(headings)]
    return ui.table(columns=columns, rows=cells(rows), row_key="n").props("dense flat hide-bottom").classes("cells")


def cells(rows: Sequence[Sequence[object]]) -> list[dict[str, object]]:
    return [{"n": number, **{f"c{n}": cell for n, cell in enumerate(row)}} for number, row in enumerate(rows)]


def command_line(command: str) -> None:
    with box("command"):
        ui.label(command)
        icon_button("content_copy", "Copy the command", lambda: ui.clipboard.write(command))


async def reporting(work: Awaitable[object]) -> bool:
    """Do what a button asks for, and say why if it fails. Return whether it was done."""
    client = ui.context.client  # the button may be gone by the end
    try:
        await work
    except Stopped:
        return False
    except mc.McError as error:
        with client:
            ui.notify(str(error), type="negative", multi_line=True, timeout=8000, position="top", classes="failure")
        return False
    return True


async def confirm(question: str, *answers: str) -> str | None:
    with ui.context.client, ui.dialog() as dialog, ui.card().classes("dialog"):
        ui.label(question)
        with box("bar end"):
            text_button("Cancel", dialog.close)
            for answer in answers:
                text_button(answer, lambda answer=answer: dialog.submit(answer), main=answer == answers[-1])
    chosen = await dialog
    dialog.delete()
    return chosen


def header(on_home: Callable[..., Any] | None = None) -> ui.element:
    with box("header bar") as bar:
        ui.label("mc").classes("logo").on("click", on_home)
    return bar


def theme_button() -> None:
    """The page follows the system's theme until this is pressed."""
    icon_button("contrast", "Light or dark").on("click", js_handler="() => Quasar.Dark.toggle()")
