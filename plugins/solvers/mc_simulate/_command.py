"""`mc simulate`."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from mc.cli import arguments


@arguments.with_model
def simulate(
    model: arguments.ModelArguments,
    steps: Annotated[int, typer.Option(metavar="N", min=0, help="Stop after this many events.")] = 20,
    until: Annotated[str, typer.Option(metavar="CONDITION", help="Stop where this holds.")] = "false",
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Another seed gives another path.")] = 0,
    scheduler: Annotated[
        str, typer.Option(metavar="FILE", help="Who makes a model's choices: a file of mc check --scheduler.")
    ] = "uniform",
    json: arguments.Json = False,
) -> None:
    """Print a random path."""
    from mc_explore.printing import print_path
    from mc_simulate.walker import random_path

    loaded, settings = model.load(), {"steps": steps, "until": until, "seed": seed}
    if not loaded.model.nondeterministic and scheduler == "uniform":
        print_path(loaded, random_path(loaded.analysis(), until, steps, seed), json, **settings)
        return
    from mc_simulate._choices import path_under

    path = path_under(loaded, scheduler, until, steps, seed)
    said = "the uniform scheduler: each is as likely as any other" if scheduler == "uniform" else scheduler
    print(f"note: choices are made by {said}", file=sys.stderr)
    print_path(loaded, path, json, **settings, scheduler=scheduler)
