"""`mc trace`."""

from __future__ import annotations

from typing import Annotated

import typer

from mc.cli import arguments


@arguments.with_model
def trace(
    model: arguments.ModelArguments,
    condition: Annotated[
        str, typer.Argument(metavar="[CONDITION]", help="The states to reach: any state formula.")
    ] = '"deadlock"',
    json: arguments.Json = False,
) -> None:
    """Print a shortest path to a deadlock, or to a condition.

    Exits with 1 if there is none.
    """
    from mc_explore.printing import print_path
    from mc_explore.witness import witness

    path = witness(loaded := model.load(), condition)
    print_path(loaded, path, json, condition=condition)
    raise typer.Exit(0 if path else 1)
