"""A net as a model: the names that properties use, its default measures, and what `mc info` says of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from mc.model import Model
from mc_guarded.clocked import ClockedModel, GeneralDelay
from mc_guarded.following import Followable, Followed, Route
from mc_petri._following import followed
from mc_petri._invariants import Structure, Weights
from mc_petri.delays import Exponential, Immediate, PhaseType
from mc_petri.lowering import Markings, normalised
from mc_petri.naming import publish_names
from mc_petri.net import Net
from mc_petri.types import NetModel

_KINDS = {Exponential: "exponential", Immediate: "immediate", PhaseType: "phase-type"}
_LISTED = 30  # a limit on the invariants that `mc info` prints


def structural_bounds(net: Net) -> Mapping[str, int | None]:
    return Structure(net).bounds


class _Described(NetModel):
    def same_process(self, other: Model) -> bool:
        return isinstance(other, NetModel) and _dynamics(other) == _dynamics(self)

    def facts(self) -> Mapping[str, str]:
        structure = self.structure
        kinds = Counter(_KINDS.get(type(t.delay), "general") for t in self.net.transitions)
        (invariants, all_invariants), (cycles, all_cycles) = structure.invariants, structure.cycles
        bounds = [f"{name} <= {bound}" for name, bound in structure.bounds.items() if bound is not None]
        facts = {
            "net": ", ".join([f"{len(self.net.places)} places", *(f"{n} {kind}" for kind, n in kinds.items())])
            + " transitions",
            "place invariants": _listed([f"{_sum(y)} = {structure.initial(y)}" for y in invariants], all_invariants),
            "transition invariants": _listed([_sum(x) for x in cycles], all_cycles),
            "bounds": ", ".join(bounds) or "none",
        }
        if unknown := [name for name, bound in structure.bounds.items() if bound is None]:
            facts["no structural bound"] = ", ".join(unknown)
        return facts


class MarkovNet(_Described, Markings, Followable):
    def followed(self, route: Route, again: bool) -> Followed:
        return followed(self.net, self.structure, self.actions, route, again)


class ClockedNet(_Described, ClockedModel):
    pass


def model_of(net: Net, stages: int = 0) -> NetModel:
    """With `stages`, general delays give way to Erlang stand-ins."""
    general = [t.name for t in normalised(net).transitions if isinstance(t.delay, GeneralDelay)]
    structure = Structure(net)
    net = normalised(net.within(structure.bounds), stages)
    model: NetModel
    if general and not stages:
        markings = Markings(net)
        model = ClockedNet(markings, markings.clocks)
        model.net = net
    else:
        model = MarkovNet(net)
        model.declared_actions = [t.name for t in net.transitions]
        if general:
            stand_ins = f"Erlang delays of {stages} stages stand in for {', '.join(general)}"
            model.approximation = f"{stand_ins}; the error is unknown, and at a tie or a jump it never vanishes"
    model.structure = structure
    publish_names(model, model.net)
    return model


def _dynamics(model: NetModel) -> tuple[object, ...]:
    markings, clocks = (model.markov, model.clocks) if isinstance(model, ClockedModel) else (model, ())
    assert isinstance(markings, Markings)
    return markings.variables, markings.actions, markings.initial, clocks, model.approximation


def _sum(weights: Weights) -> str:
    return " + ".join(name if weight == 1 else f"{weight}*{name}" for name, weight in weights.items())


def _listed(lines: list[str], complete: bool) -> str:
    more = [f"and {len(lines) - _LISTED} more"] if len(lines) > _LISTED else []
    return "\n".join([*lines[:_LISTED], *more] + ["(too many to find them all)"] * (not complete)) or "none"
