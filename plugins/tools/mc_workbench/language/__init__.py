"""What an editor needs to know of a model's text: all its errors, its colours and its definitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import mc

if TYPE_CHECKING:
    import typer


@mc.hookimpl
def mc_further_errors(error: mc.InputError, source: mc.Source, read: Callable[[], object]) -> Sequence[mc.InputError]:
    from mc_workbench.language._errors import further_errors

    return further_errors(error, source, read)


def lsp() -> None:
    """Serve errors, colours, definitions and completion to an editor, on standard input and output."""
    from importlib.util import find_spec

    if not find_spec("pygls"):
        raise mc.InputError("the language server needs pygls", hint="pip install 'markovcheck[workbench]'")
    from mc_workbench.language._server import serve

    serve()


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    app.command(context_settings={"ignore_unknown_options": True, "allow_extra_args": True})(lsp)  # editors add --stdio
