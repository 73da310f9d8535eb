"""Passage times: their distribution, density and quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mc

if TYPE_CHECKING:
    import typer


@mc.hookimpl
def mc_operators() -> list[mc.Operator]:
    summary = "passage(percentile(99), follow(Queue), until(reply)): a measure of a passage time"
    return [mc.Operator(name="passage", summary=summary, heads=("passage",), bind="mc_studies.passage._operator:bind")]


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    from mc_studies.passage._command import passage

    app.command()(passage)
