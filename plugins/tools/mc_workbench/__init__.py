"""The workbench: editing, seeing, stepping through and questioning a model, in a browser."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

import mc
from mc.cli import arguments


def open_workbench(
    model: Annotated[Path | None, typer.Argument(metavar="[MODEL]", help="The model's file, which may be new.")] = None,
    const: arguments.Constants = None,
    option: arguments.Options = None,
    formalism: Annotated[str | None, typer.Option(metavar="NAME", help="The model's language.")] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The port; 0 takes a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Start a browser, besides printing the address.")] = True,
) -> None:
    """Edit, see, step through and question a model in the browser. With no file, choose an example."""
    if not all(map(find_spec, ("nicegui", "pygraphviz", "tomli_w"))):
        raise mc.InputError("the workbench is not installed", hint="pip install 'markovcheck[workbench]'")
    from mc_workbench._server import serve

    if not model and (const or option or formalism):
        raise mc.InputError("--const, --option and --formalism need a model")
    serve(arguments.ModelArguments(model, const, option, formalism) if model else None, port, browser)


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    app.command("open")(open_workbench)
