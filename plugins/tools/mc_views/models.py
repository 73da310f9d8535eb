"""Which drawings a model has."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial, singledispatch
from typing import TypeAlias

from mc import InputError, Model
from mc.decisions import GuardedDecisions
from mc.errors import did_you_mean
from mc.guarded import GuardedModel
from mc_guarded.automata.network import NetworkModel
from mc_guarded.intervals import IntervalModel
from mc_guarded.timed import PartialModel, TimedModel
from mc_pepa.model import PepaModel
from mc_petri.types import NetModel, TimedNetModel
from mc_trees.tree import TreeModel
from mc_views import _automata, _nets, _pepa, _states, _trees
from mc_views.drawing import Drawing
from mc_views.stepping import Walk

__all__ = ["STATES", "drawing_of", "drawings_of"]

STATES = "states"
Drawings: TypeAlias = Mapping[str, Callable[[Walk], Drawing]]


@singledispatch
def drawings_of(model: Model) -> Drawings:
    """Return the drawings of a model's structure, by name. A formalism may `register` its own class of model."""
    return {}


@drawings_of.register
def _of_net(model: NetModel | TimedNetModel) -> Drawings:
    return {"net": lambda walk: _nets.net(model.net)}


@drawings_of.register
def _of_tree(model: TreeModel) -> Drawings:
    return {"tree": lambda walk: _trees.tree(model)}


@drawings_of.register
def _of_pepa(model: PepaModel) -> Drawings:
    return {"components": lambda walk: _pepa.components(model), "cooperation": lambda walk: _pepa.cooperation(model)}


@drawings_of.register
def _of_network(model: NetworkModel) -> Drawings:
    return {"automata": lambda walk: _automata.network(model.network)}


@drawings_of.register
def _of_commands(model: GuardedModel) -> Drawings:
    return {"automata": partial(_automata.variables, model, ())}


@drawings_of.register
def _of_timed(model: TimedModel) -> Drawings:
    return {"automata": partial(_automata.variables, model.commands, model.clocks)}


drawings_of.register(GuardedDecisions, lambda model: drawings_of(model.commands))
drawings_of.register(IntervalModel, lambda model: drawings_of(model.nominal))
drawings_of.register(PartialModel, lambda model: drawings_of(model.whole))


def drawing_of(walk: Walk, name: str | None = None) -> Drawing:
    """Return the drawing so named, or the first. Every model has its `STATES`, around the one that `walk` is in."""
    known = {**drawings_of(walk.model), STATES: _states.neighbourhood}
    if name and name not in known:
        raise InputError(f"this model has no drawing called {name}", hint=did_you_mean(name, known))
    return known[name or next(iter(known))](walk)
