"""Studies from Python: lists of properties, sweeps, uncertain constants, study files, reports and plots.

A loaded model has each of these functions, but for `run_study`, as a method.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

import mc

if TYPE_CHECKING:
    import typer

    from mc_studies._compare import Comparison
    from mc_studies.api import check_all, compare, formula, info, passage_time, run_study, sweep, table, trace
    from mc_studies.results import Results
    from mc_studies.study import Run
    from mc_uncertain.box import Range

__all__ = [
    "Comparison", "Range", "Results", "Run",
    "check_all", "compare", "formula", "info", "passage_time", "run_study", "sweep", "table", "trace",
]  # fmt: skip
_METHODS = ("check_all", "compare", "formula", "info", "passage_time", "sweep", "table", "trace")


def __getattr__(name: str) -> Any:
    """Import the API on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__} has no attribute {name}")
    return vars(import_module("mc_studies.constants" if name == "Range" else "mc_studies.api"))[name]


@mc.hookimpl
def mc_methods() -> dict[str, Callable[..., Any]]:
    return {name: __getattr__(name) for name in _METHODS}


@mc.hookimpl(tryfirst=True)
def mc_commands(app: typer.Typer) -> None:
    from mc_studies._check import check, formula
    from mc_studies._compare import compare
    from mc_studies._info import export, info
    from mc_studies._run import run

    for command in (check, compare, info, export, formula, run):
        app.command()(command)
