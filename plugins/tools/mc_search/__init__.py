"""Choosing constants: the least or the greatest for which a verdict holds, and those that make a number best."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import mc

if TYPE_CHECKING:
    import typer

    from mc.expr import Value
    from mc_search._optimum import Optimum
    from mc_search._search import Found

__all__ = ["greatest", "least", "maximise", "minimise"]


def least(model: mc.LoadedModel, verdict: str, constant: str, low: Value, high: Value, /, **settings: Any) -> Found:
    """Search from `low` to `high`, in whole numbers if both are of type int. `settings` are the keywords of `check`."""
    from mc_search._search import search

    return search(model, verdict, constant, low, high, True, settings)


def greatest(model: mc.LoadedModel, verdict: str, constant: str, low: Value, high: Value, /, **settings: Any) -> Found:
    """As `least`."""
    from mc_search._search import search

    return search(model, verdict, constant, low, high, False, settings)


def minimise(
    model: mc.LoadedModel, number: str, over: Mapping[str, Any], /, *, subject_to: str | Sequence[str] = (),
    solver: str | None = None, rel_epsilon: float | None = None,
) -> Optimum:  # fmt: skip
    """Find the design of the least value. `over` has a list, or a text such as "10..100", for each constant."""
    return _best(model, number, -1, over, subject_to, solver, rel_epsilon)


def maximise(
    model: mc.LoadedModel, number: str, over: Mapping[str, Any], /, *, subject_to: str | Sequence[str] = (),
    solver: str | None = None, rel_epsilon: float | None = None,
) -> Optimum:  # fmt: skip
    """As `minimise`."""
    return _best(model, number, 1, over, subject_to, solver, rel_epsilon)


def _best(
    model: mc.LoadedModel, number: str, sign: int, over: Mapping[str, Any], verdicts: str | Sequence[str], *more: Any
) -> Optimum:
    from mc_search._optimum import optimum
    from mc_studies.constants import Constants

    if (choices := Constants.of(over)).laws:
        raise mc.InputError("a constant that is to be chosen has no distribution")
    verdicts = [verdicts] if isinstance(verdicts, str) else verdicts
    return optimum(model, number, sign, {**choices.ranges, **choices.values}, verdicts, *more)


@mc.hookimpl
def mc_commands(app: typer.Typer) -> None:
    from mc_search._command import optimise, search

    app.command()(search)
    app.command()(optimise)
