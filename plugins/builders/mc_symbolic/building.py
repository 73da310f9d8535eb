"""The state space of a chain or a decision process, as diagrams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mc import LimitError
from mc_symbolic._chains import ChainDiagramSpace
from mc_symbolic._decisions import DecisionDiagramSpace
from mc_symbolic._space import DiagramSpace

__all__ = ["DiagramSpace", "build_diagrams", "diagrams_of"]


def diagrams_of(model: Any, options: Mapping[str, Any]) -> DiagramSpace:
    """A trial may drop them, so they do not yet warn."""
    return (DecisionDiagramSpace if model.nondeterministic else ChainDiagramSpace)(model, options["blocks"])


def build_diagrams(model: Any, max_states: int | None, options: Mapping[str, Any]) -> DiagramSpace:
    (space := diagrams_of(model, options)).warn_of_deadlocks()
    if max_states and space.count > max_states:
        raise LimitError(f"the state space has {space.count:,} states, above the limit of {max_states:,}")
    return space
