"""The commands about the installation: `mc plugins` lists its plugins, and `mc new-plugin` starts one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mc

if TYPE_CHECKING:
    import typer


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    from mc_scaffold._listing import plugins
    from mc_scaffold._new import new_plugin

    app.command()(plugins)
    app.command()(new_plugin)
