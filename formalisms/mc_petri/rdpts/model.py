"""A timed net as a model, and the true process that its graph stands for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from mc import InputError, Source
from mc.errors import flag
from mc.expr import Value, apply
from mc_guarded.clocked import Clock, ClockedModel, Law
from mc_petri.delays import Exponential, Immediate, Interval, PhaseType
from mc_petri.lowering import Markings
from mc_petri.naming import publish_names
from mc_petri.net import Net, Transition
from mc_petri.reading import read_net
from mc_petri.types import TimedNetModel

#: The constant by which an equivalent net, and any net composed of one, says that it is a stand-in.
STAND_IN = "MEAN_TIMES_ONLY"
AT_ONCE = Law(((Fraction(0), Fraction(1)),))


class TimedNet(TimedNetModel):
    def __init__(self, net: Net, graph: str | None, rule: str | None, grid: float) -> None:
        if not math.isfinite(grid):
            raise InputError("option grid must be finite")
        for transition in net.transitions:
            _check(transition)
        self.net, self.rule, self.grid = net, rule or "mean", Fraction(repr(grid))
        self.graph = graph or ("classes" if any(isinstance(t.delay, Interval) for t in net.transitions) else "prob")
        self.about_graph = bool(graph or rule or grid or self.graph != "prob" or any(t.rule for t in net.transitions))
        publish_names(self, net)
        if self.graph == "prob":
            self.require_densities()
        else:
            self.measures = {}
        if net.constants.get(STAND_IN):
            self.approximation = (
                "approximate: an equivalent net stands in for a layer, and keeps only its mean times; "
                "compose the layer's own net for the true value"
            )
        if not self.about_graph:
            self.details = {"fidelity": "approximate" if self.approximation else "exact"}

    def require_densities(self) -> None:
        for t in self.net.transitions:
            if isinstance(t.delay, Interval):
                hint = f"give it a law, such as uniform(a, b), or use {flag('--option graph=classes')} with E and A"
                raise InputError(f"the delay of {t.name} is an interval with no density", t.place, hint)

    def true_process(self) -> ClockedModel:
        """Immediates are clocks, as they have no priority over a timer that has run out."""
        self.require_densities()
        transitions = [
            replace(t, delay=AT_ONCE, guard=t.guard & apply("!=", t.weight, 0)) if isinstance(t.delay, Immediate) else t
            for t in self.net.transitions
        ]
        net = replace(self.net, transitions=transitions)
        markings, by_name = Markings(net), {t.name: t for t in transitions}
        return ClockedModel(markings, [_interrupted(clock, by_name[clock.name], net) for clock in markings.clocks])

    def facts(self) -> Mapping[str, str]:
        events = dict.fromkeys(t.event for t in self.net.transitions if t.event)
        size = f"{len(self.net.places)} places, {len(self.net.transitions)} transitions"
        return {"net": size, "events": ", ".join(events) or "none"}


def read(source: Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> TimedNet:
    return TimedNet(read_net(source, constants, options["net"]), options["graph"], options["rule"], options["grid"])


def _check(t: Transition) -> None:
    if isinstance(t.delay, PhaseType):
        hint = f"write its stages as exp transitions, or read the net with {flag('--formalism petri')}"
        raise InputError(f"transition {t.name}: an RdPTS has no erlang or ph delays", t.place, hint)
    if t.servers != 1 and not isinstance(t.delay, Exponential):
        raise InputError(f"transition {t.name}: only an exponential delay may have several servers", t.place)


def _interrupted(clock: Clock, own: Transition, net: Net) -> Clock:
    is_spared = clock.memory in ("age", "resample") or clock.law == AT_ONCE
    return clock if is_spared else replace(clock, interruptions=net.interruptions(own))
