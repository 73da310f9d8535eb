"""The hooks. A plugin is a module, named by an entry point in the group `mc`, that implements some of them.

Mark each implementation with `@mc.hookimpl`. Hooks run at every start, `mc --help` included, so they must be quick and
import nothing heavy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pluggy

from mc.errors import InputError
from mc.plugin import Builder, Exporter, Formalism, Logic, Need, Operator, Reduced, Reducer, Solver
from mc.source import Source
from mc.space import StateSpace

if TYPE_CHECKING:
    import typer

hookspec = pluggy.HookspecMarker("mc")
hookimpl = pluggy.HookimplMarker("mc")


@hookspec
def mc_formalisms() -> Iterable[Formalism]:
    """Return the modelling languages that this plugin reads."""
    return ()


@hookspec
def mc_builders() -> Iterable[Builder]:
    """Return its ways of making a state space."""
    return ()


@hookspec
def mc_reducers() -> Iterable[Reducer]:
    """Return its ways of making a large model smaller for one property."""
    return ()


@hookspec
def mc_logics() -> Iterable[Logic]:
    """Return its property languages."""
    return ()


@hookspec
def mc_operators() -> Iterable[Operator]:
    """Return the operators that it adds to the built-in logics."""
    return ()


@hookspec
def mc_solvers() -> Iterable[Solver]:
    """Return its solvers."""
    return ()


@hookspec
def mc_exporters() -> Iterable[Exporter]:
    """Return the file formats that it writes."""
    return ()


@hookspec
def mc_commands(app: typer.Typer) -> None:
    """Add subcommands to the command line. They report failure by raising a McError."""


@hookspec
def mc_methods() -> Mapping[str, Callable[..., Any]]:
    """Return functions by name, which a `LoadedModel` then has as methods. It is asked only when one is needed."""
    return {}


@hookspec(firstresult=True)
def mc_state_space(need: Need) -> StateSpace | Reduced | None:
    """Return the whole state space, or a reduced one; or None, and the builder that is due builds it."""


@hookspec(firstresult=True)
def mc_further_errors(error: InputError, source: Source, read: Callable[[], object]) -> Sequence[InputError] | None:
    """Return the errors of a model's file besides `error`, which `read` has raised."""


@hookspec(firstresult=True)
def mc_run(words: Sequence[str], run: Callable[[], int]) -> int | None:
    """Run a whole command line, by calling `run`, and return its exit code; or return None, to leave that to mc."""


@hookspec(firstresult=True)
def mc_scheduler(loaded: Any, choices: Any) -> Any:
    """Return a scheduler of a `LoadedModel`: from a choice for each state, from a file's path, or for "uniform"."""
