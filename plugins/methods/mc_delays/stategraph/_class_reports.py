"""What is asked of state classes: inclusion, heterogeneity, positioning and durations (Gallon 1997, I.3.5 and III)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mc import InputError
from mc.errors import did_you_mean
from mc_delays.stategraph import _zones
from mc_delays.stategraph._classes import ClassGraph, Intervals
from mc_delays.stategraph._game import NetGame
from mc_delays.stategraph._probabilised import ProbabilisedGraph
from mc_delays.stategraph._zones import closed
from mc_guarded.closure import closure
from mc_petri.net import Net


def inclusions(graph: ClassGraph) -> list[list[int]]:
    """Return, for each class, the others that include it."""
    alike = defaultdict(list)
    for number, (marking, _) in enumerate(graph.nodes):
        alike[marking].append(number)
    found: list[list[int]] = [[] for _ in graph.nodes]
    for numbers in alike.values():
        zones = [graph.nodes[number][1] for number in numbers]
        rank = {entry: place for place, entry in enumerate(sorted({entry for zone in zones for entry in zone}))}
        ranks = np.array([[rank[entry] for entry in zone] for zone in zones], np.int32)
        for number, row in zip(numbers, ranks, strict=True):
            found[number] = [numbers[i] for i in np.flatnonzero((row <= ranks).all(axis=1)) if numbers[i] != number]
    return found


def heterogeneity(graph: ClassGraph) -> list[list[str]]:
    """Return, for each class, the pairs of an older and a new transition whose order may depend on the past (III.4.6).

    It is a hint: the older one's age is read off its bounds, which lose it once they reach 0 or have no end.
    """
    found: list[dict[str, None]] = [{} for _ in graph.nodes]
    static = [(-closed(low), closed(high)) for high, low in graph.intervals.bounds]
    transitions = graph.net.transitions
    for _, target, persistent, fresh in graph.arrivals():
        marking, zone = graph.nodes[target]
        for older in persistent:
            number, (first, last) = marking.enabled.index(older) + 1, static[older]
            youngest = 0 if last == math.inf else last - zone[number * _zones.side(zone)]
            oldest = first + zone[number]
            for new in fresh:
                # Below the one age the new transition surely comes first, and above the other, the older one.
                early, late = first - static[new][1], last - static[new][0]
                may_pass = late < oldest or (late == oldest and zone[number] == 0)
                if youngest < early <= oldest or (youngest <= late and may_pass):
                    found[target][f"{transitions[older].name}/{transitions[new].name}"] = None
    return [list(pairs) for pairs in found]


def positions(graph: ProbabilisedGraph, classes: ClassGraph) -> list[list[int]]:
    """Return the nodes that each class holds: those that the same firing sequence leads to."""

    def following(pair: tuple[int, int]) -> list[tuple[int, int]]:
        nodes = {graph.fired[arc]: int(graph.targets[arc]) for arc in graph.arcs_of(pair[0])}
        holders = {classes.fired[arc]: int(classes.targets[arc]) for arc in classes.arcs_of(pair[1])}
        return [(nodes[fired], holders[fired]) for fired in nodes.keys() & holders.keys()]

    held: list[list[int]] = [[] for _ in classes.nodes]
    for node, holder in sorted(closure([(0, 0)], following)):
        held[holder].append(node)
    return held


def duration(net: Net, sequence: Sequence[str]) -> dict[str, Any]:
    """Say whether the sequence can be fired from the start, and between which times it then ends.

    One more delay starts at 0, never races and is always kept: it is minus the elapsed time.
    """
    game, intervals = NetGame(net), Intervals(net)
    index = {t.name: number for number, t in enumerate(net.transitions)}
    for name in sequence:
        if name not in index:
            raise InputError(f"there is no transition {name}", hint=did_you_mean(name, index))
    marking, zone = game.start, _zones.start([*(intervals.bounds[t] for t in game.start.enabled), (0, 0)])
    report: dict[str, Any] = {"sequence": list(sequence), "firable": False}
    for step, name in enumerate(sequence, 1):
        enabled, fired = marking.enabled, index[name]
        where = f"step {step}: in {marking}, {name}"
        if fired not in enabled:
            return report | {"reason": f"{where} is not enabled"}
        if not _zones.can_fire(zone, enabled.index(fired) + 1, len(enabled)):
            return report | {"reason": f"{where} is enabled, but another transition must fire first"}
        marking, plan = intervals.plan(game, marking, fired)
        zone = _zones.fire(zone, enabled.index(fired) + 1, len(enabled), [*plan, len(enabled) + 1], strict=True)
    size = _zones.side(zone)
    high, low = zone[size - 1], zone[(size - 1) * size]
    ends: dict[str, Fraction | float] = {"least": -intervals.time(low), "greatest": intervals.time(high)}
    return report | {"firable": True, **{k: float(v) for k, v in ends.items()}, "duration": intervals.write(high, low)}
