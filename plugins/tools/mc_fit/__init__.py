"""Fitting models to measurements: named laws, phase-type distributions, and PEPA's rates (Geisweiller 2006)."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

import mc

if TYPE_CHECKING:
    import typer

    from mc_fit._distribution import PhaseType
    from mc_fit._laws import LawFit, fit_laws
    from mc_fit._parametric import ParametricFit, fit_parametric
    from mc_fit._pepa import PepaFit, fit_pepa, generate_runs, generate_times
    from mc_fit._phase_type import PhaseTypeFit, fit_phase_type
    from mc_fit._reading import read_observations
    from mc_fit._runs import Runs
    from mc_fit._times import Times

__all__ = [
    "LawFit", "ParametricFit", "PepaFit", "PhaseType", "PhaseTypeFit", "Runs", "Times",
    "fit_laws", "fit_parametric", "fit_pepa", "fit_phase_type", "generate_runs", "generate_times", "read_observations",
]  # fmt: skip

_HOMES = ("_times", "_runs", "_reading", "_distribution", "_phase_type", "_parametric", "_pepa", "_laws")


def __getattr__(name: str) -> Any:
    """Import the API on first use, as it needs numpy and scipy."""
    for home in _HOMES if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__} has no attribute {name}")


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    from mc_fit._command import fit_commands

    app.add_typer(fit_commands(), name="fit")
