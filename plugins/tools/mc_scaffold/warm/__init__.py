"""`mc warm`: compile the kernels ahead of their first use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mc

if TYPE_CHECKING:
    import typer


def warm() -> None:
    """Compile now what most checks need, so that no later one waits for that."""
    from mc_scaffold.warm._rehearsal import rehearse

    rehearse()


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    app.command()(warm)
