"""The state classes of a time Petri net, and their sub-classes (Gallon 1997, I.3 and III.4)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations, pairwise
from typing import Any

from mc import InputError, NotApplicable, Reward
from mc.errors import flag
from mc.expr import show
from mc.progress import warn
from mc.space import Vector
from mc_delays._game import Marking
from mc_delays.stategraph import _zones
from mc_delays.stategraph._firing_times import ticks_per_unit
from mc_delays.stategraph._game import NetGame
from mc_delays.stategraph._graph import NetGraph, Node
from mc_delays.stategraph._zones import STEP, Fresh, Zone, closed
from mc_guarded.clocked import Density, Law, StateDelay
from mc_petri.delays import Delay, Exponential, Interval
from mc_petri.net import Net
from mc_petri.rdpts.model import STAND_IN

_BRANCHING = (
    "approximate: a class merges states with different futures, so a nested E or A may be wrong; "
    "ask from the initial state alone, with one quantifier"
)


def _interval_of(delay: Delay) -> Interval:
    if isinstance(delay, Interval):
        return delay
    if isinstance(delay, Density):
        times = [time for time, _ in delay.atoms]
        return Interval(min([delay.low, *times]), delay.high and max([delay.high, *times]))
    if isinstance(delay, StateDelay):
        raise InputError("a class graph cannot follow a delay that reads the marking")
    if isinstance(delay, Law):
        return Interval(delay.low, delay.high) if delay.high else Interval(delay.corners[0], delay.corners[-1])
    return Interval(Fraction(0), None if isinstance(delay, Exponential) else Fraction(0))


class Intervals:
    """The static intervals of a net's transitions, as entries of zones."""

    def __init__(self, net: Net) -> None:
        for t in net.transitions:
            if t.priority is not None or (t.memory != "enabling" and not isinstance(t.delay, Exponential)):
                option = "priority" if t.priority is not None else f"memory={t.memory}"
                raise InputError(f"transition {t.name}: a class graph cannot follow {option}", t.place)
        intervals = [_interval_of(t.delay) for t in net.transitions]
        self._scale = STEP * ticks_per_unit(end for each in intervals for end in (each.low, each.high) if end)
        self.strict = any(any(each.open_ends) for each in intervals)
        self.bounds: list[Fresh] = [
            (
                math.inf if each.high is None else int(each.high * self._scale) - each.open_ends[1],
                -int(each.low * self._scale) - each.open_ends[0],
            )
            for each in intervals
        ]
        if any(abs(entry) > 1e300 for bounds in self.bounds for entry in bounds if entry != math.inf):
            raise InputError("the ends of the intervals span too many orders of magnitude")

    def plan(self, game: NetGame, marking: Marking, fired: int) -> tuple[Marking, list[int | Fresh]]:
        """Return the next marking, and what `_zones.fire` needs to know of it."""
        target, persistent = game.fire(marking, fired)
        return target, [marking.enabled.index(t) + 1 if t in persistent else self.bounds[t] for t in target.enabled]

    def time(self, entry: Any) -> Fraction | float:
        return entry if entry == math.inf else Fraction(closed(entry), self._scale)

    def write(self, high: Any, low: Any) -> str:
        """Write an interval, from the entries for its end and for minus its start."""
        opening, closing = (entry == math.inf or entry % STEP for entry in (low, high))
        return f"{'(' if opening else '['}{show(-self.time(low))}, {show(self.time(high))}{')' if closing else ']'}"


class ClassGraph(NetGraph):
    """A node's timing is a zone over the transitions that its marking enables."""

    timing = "firing domains"
    remedy = f"raise {flag('--max-states')}, or make the ends of the intervals coarser"

    def __init__(self, net: Net, max_states: int | None, *, split: bool = False) -> None:
        super().__init__(net, max_states)
        self.kind, self._split = "sub-class graph" if split else "class graph", split
        self.intervals = Intervals(net)
        self._search(_zones.start([self.intervals.bounds[t] for t in self.game.start.enabled]))
        if split:
            self._warn_of_depth()

    def _successors(self, marking: Marking, timing: Zone) -> Iterator[tuple[int, Node]]:
        enabled, strict = marking.enabled, self.intervals.strict or self._split
        for number, fired in enumerate(enabled, 1):
            if _zones.can_fire(timing, number, len(enabled)):
                target, plan = self.intervals.plan(self.game, marking, fired)
                for zone in _slices(timing, number, plan) if self._split else (timing,):
                    yield fired, (target, _zones.fire(zone, number, len(enabled), plan, strict=strict))

    def arrivals(self) -> Iterator[tuple[int, int, list[int], list[int]]]:
        """Yield each arc's source and target, with the persistent and the newly enabled transitions."""
        for source, fired, target in zip(
            self.sources.tolist(), self.fired.tolist(), self.targets.tolist(), strict=True
        ):
            marking, persistent = self.game.fire(self.nodes[source][0], fired)
            yield source, target, persistent, [t for t in marking.enabled if t not in persistent]

    def _warn_of_depth(self) -> None:
        older = {(target, t) for _, target, persistent, _ in self.arrivals() for t in persistent}
        deep = (t for source, _, kept, fresh in self.arrivals() if fresh for t in kept if (source, t) in older)
        if (found := next(deep, None)) is not None:
            t = self.net.transitions[found]
            warn(f"{t.name} stays enabled through several firings, so a sub-class may still be heterogeneous", t.place)

    def caveat(self, nested: bool) -> tuple[str | None, Mapping[str, Any]]:
        if nested:
            warn("a class graph keeps the net's firing sequences, but not its branching: nested E and A are inexact")
        inexact = nested or self.net.constants.get(STAND_IN)
        return _BRANCHING if nested else None, {"fidelity": "approximate" if inexact else "exact"}

    def reward_rates(self, reward: Reward) -> Vector:
        raise NotApplicable("a class graph has no density, and so no rewards")

    def describe_timing(self, node: int) -> str:
        """Write each delay's interval, and the bounds on differences that do not follow from those."""
        marking, zone = self.nodes[node]
        names, size = [self.net.transitions[t].name for t in marking.enabled], _zones.side(zone)
        write = self.intervals.write
        terms = [f"{name} in {write(zone[i * size], zone[i])}" for i, name in enumerate(names, 1)]
        for (i, first), (j, second) in combinations(enumerate(names, 1), 2):
            if any(zone[a * size + b] < zone[a * size] + zone[b] for a, b in ((i, j), (j, i))):
                terms.append(f"{first}-{second} in {write(zone[i * size + j], zone[j * size + i])}")
        return ", ".join(terms)


def _slices(zone: Zone, fired: int, plan: Sequence[int | Fresh]) -> Iterator[Zone]:
    """Split a firing at the times where the order of a persistent and a new transition becomes sure."""
    size = _zones.side(zone)
    cuts = set()  # each as the entry that bounds the times before it
    for old in (each for each in plan if isinstance(each, int)):
        for high, low in (each for each in plan if not isinstance(each, int)):
            cuts |= {-closed(zone[old]) - closed(high) - 1, closed(zone[old * size]) + closed(low)}
    for after, before in pairwise(sorted(cuts | {-math.inf, math.inf})):
        piece = _zones.restricted(zone, fired, 0, before)
        piece = piece and _zones.restricted(piece, 0, fired, -after - 1)
        if piece and _zones.can_fire(piece, fired, size - 1):
            yield piece
