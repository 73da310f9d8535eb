"""Fault trees, static and dynamic: Galileo and the Open-PSA Model Exchange Format."""

from __future__ import annotations

import re
from collections.abc import Generator
from contextlib import nullcontext
from typing import Any

import mc
from mc.plugin import Need, Reduced
from mc.progress import quietly
from mc_guarded.modular import Modular

_GALILEO = mc.Formalism(
    name="galileo",
    summary="dynamic fault trees: spares, priorities, dependencies, repair and inspections",
    extensions=(".dft",),
    recognises=lambda source: bool(re.search(r"(?m)^\s*toplevel\s", source.text)),
    read="mc_trees._galileo:read",
)
_OPEN_PSA = mc.Formalism(
    name="open-psa",
    summary="static fault trees in the Open-PSA format: common causes and periodic tests",
    extensions=(".xml", ".opsa"),
    recognises=lambda source: bool(re.search(r"<(\w+:)?opsa-mef[\s>/]", source.text)),
    read="mc_trees._open_psa:read",
)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_GALILEO, _OPEN_PSA]


@mc.hookimpl
def mc_state_space(need: Need) -> Reduced | None:
    """A tree whose parts do not answer a property is listed, but without the states that cannot matter to it."""
    model, footprint = need.analysis.model, need.footprint
    if not isinstance(model, Modular) or footprint is None or need.builder_is_named:
        return None
    from mc_trees._pruning import reduced

    return reduced(need, model, footprint)


@mc.hookimpl(wrapper=True, specname="mc_state_space")
def mc_state_space_quietly(need: Need) -> Generator[None, Any, Any]:
    """A tree with no repair always comes to rest, so its deadlocks deserve no warning."""
    with quietly() if isinstance(need.analysis.model, Modular) else nullcontext():
        return (yield)
