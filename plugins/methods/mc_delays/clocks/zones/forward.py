"""The zones that a timed automaton can reach. They show its time locks, and confine the backward search."""

from __future__ import annotations

from collections import deque
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mc import InputError, LimitError, NotApplicable
from mc.errors import flag
from mc.expr import Value
from mc.progress import track, warn
from mc.space import Mask
from mc_delays.clocks.constraints import Condition
from mc_delays.clocks.locations import BROKEN_INVARIANT, TIME_LOCK, Clause, Locations, Option, Valuation, way_text
from mc_delays.clocks.zones import matrices as dbm
from mc_delays.clocks.zones.matrices import (
    AT_MOST_0,
    FREE,
    Zones,
    absorb,
    close,
    copy_to,
    intersect,
    set_clocks,
    within,
)
from mc_native.jit import Integers, kernel
from mc_numerics.paths import PathStep

MOST_ZONES = 2_000_000  # a limit on time and memory, unless the user sets another


def too_many_zones(limit: int) -> LimitError:
    return LimitError(f"state limit: there are more than {limit:,} zones", hint=f"raise {flag('--max-states')}")


class Outcome(NamedTuple):
    probability: Value
    target: Place
    resets: Integers


class Command(NamedTuple):
    action: str
    guard: Zones
    outcomes: list[Outcome]


class Place:
    """A location, with the zones in which it is reached. The last clock is a spare one, which they leave free."""

    def __init__(self, location: Valuation, invariant: Zones) -> None:
        self.location, self.invariant, self.zones = location, invariant, invariant[:0]
        #: What may be enabled, each with its guard; and the commands that are, by their index in that.
        self.options: list[tuple[str, Option]] = []
        self.guards: Zones | None = None
        self.commands: dict[int, Command] = {}
        #: The values from which neither a command nor endless waiting is possible.
        self.locked = invariant[:0]

    @property
    def may_wait(self) -> bool:
        """Whether time can pass for ever."""
        return bool(len(self.invariant) and (self.invariant[0, 1:, 0] == FREE).all())

    @property
    def hull(self) -> Zones:
        return self.zones.max(axis=0, keepdims=True)


class _Visit(NamedTuple):
    place: Place
    zone: Zones
    action: str
    parent: Any


class ZoneGraph:
    """With a `goal`, the search ends at the first zone that meets it, and `witness` is the way there."""

    def __init__(
        self, locations: Locations, start: Valuation, max_states: int | None, goal: Condition | None = None
    ) -> None:
        self._locations, self._model, self._goal = locations, locations.clocks.model, goal
        self.side, self.limit, self.witness = len(self._model.clocks) + 2, max_states or MOST_ZONES, list[PathStep]()
        #: The greatest constant that each clock is compared with, so far. Beyond it, its values are all alike.
        self.tops = np.zeros(self.side, np.int64)
        #: The greatest value that each clock is set to, and the bounds on two clocks, so far.
        self._settings, self._differences = np.zeros(self.side, np.int64), set[tuple[int, int, int]]()
        self._places: dict[Valuation, Place] = {}
        self._zones: dict[tuple[Clause, ...], Zones] = {}
        self._resets: dict[tuple[tuple[int, int], ...], Integers] = {}
        self._lock: str | None = None
        #: The initial values, with the spare clock at 0.
        self.start = dbm.everything(self.side)
        set_clocks(
            self.start[0], self._array({self.side - 1: 0} | {n: start[place] for place, n in locations.numbers.items()})
        )
        self.first = self._place(tuple(0 if place in locations.numbers else x for place, x in enumerate(start)))
        with track("finding zones") as report:
            while not self._search(report):
                for place in self._places.values():
                    place.zones, place.commands = place.zones[:0], {}
        self.places = [place for place in self._places.values() if len(place.zones)]
        if self._lock:
            warn(f"{self._lock}; it counts as a deadlock")

    def where(self, condition: Condition, place: Place) -> Zones:
        return self._of(tuple(self._locations.clauses(condition, place.location)))

    def _of(self, clauses: tuple[Clause, ...]) -> Zones:
        if clauses not in self._zones:
            self._zones[clauses] = dbm.union([dbm.of_clauses(clauses, self.side)])
            for plus, minus, entry in (bound for clause in clauses for bound in clause):
                self.tops[[plus, minus]] = np.maximum(self.tops[[plus, minus]], abs(entry >> 1))
                self._differences |= {(plus, minus, abs(entry >> 1))} if plus and minus else set()
            self.tops[0] = 0
            self._allow_for_settings()
        return self._zones[clauses]

    def _array(self, resets: dict[int, int]) -> Integers:
        if (key := tuple(sorted(resets.items()))) not in self._resets:
            self._resets[key] = np.array([resets.get(clock, -1) for clock in range(self.side)], np.int64)
            np.maximum(self._settings, self._resets[key], out=self._settings)
            self._allow_for_settings()
        return self._resets[key]

    def _allow_for_settings(self) -> None:
        """Once y is set to 3, a bound of 1 on x − y is one of 4 on x."""
        for plus, minus, size in self._differences:
            self.tops[[plus, minus]] = np.maximum(self.tops[[plus, minus]], size + self._settings[[minus, plus]])

    def _place(self, location: Valuation) -> Place:
        if location not in self._places:
            invariant = self._of(tuple(self._locations.clauses(self._locations.clocks.invariant, location)))
            if len(invariant) > 1:
                if not dbm.covers(invariant, hull := invariant.max(axis=0, keepdims=True)):
                    raise NotApplicable(f"the invariant is not convex in state {self._locations.describe(location)}")
                invariant = hull
            self._places[location] = Place(location, invariant)
        return self._places[location]

    def _open(self, place: Place) -> Zones:
        listed = [(each, self._of((each[1].guard,))) for each in self._locations.options(place.location)]
        place.options = [option for option, guard in listed if len(guard)]
        place.guards = guards = np.concatenate([place.invariant[:0], *(guard for _, guard in listed)])
        if not (place.may_wait and self._model.strict):
            ways = [dbm.earlier(guards, place.invariant, guards[:0]), place.invariant[: place.may_wait]]
            place.locked = dbm.minus(
                place.invariant if self._model.strict else dbm.everything(self.side), np.concatenate(ways)
            )
        return guards

    def _command(self, place: Place, number: int, guard: Zones) -> Command:
        action, option = place.options[number]
        weights: dict[tuple[Valuation, tuple[tuple[int, int], ...]], Any] = {}
        for branch in option.branches:
            location, resets = self._locations.after(place.location, branch)
            key = location, tuple(sorted(resets.items()))
            weights[key] = weights.get(key, 0) + branch.weight
        whole = sum(weights.values(), Fraction(0))
        outcomes = [
            Outcome(w / whole, self._place(to), self._array(dict(resets))) for (to, resets), w in weights.items()
        ]
        return Command(action, guard, outcomes)

    def _search(self, report: Any) -> bool:
        """Say whether it has ended with no greater constant found on the way, which would call for a new start."""
        tops, pending, count = self.tops.copy(), deque[_Visit](), 0
        self._enter(self.first, self.start[0], self._array({}), "", None, pending)
        while pending:
            visit = pending.popleft()
            place, zone = visit.place, visit.zone
            if not _is_among(zone, place.zones):  # a larger one has come since
                continue
            guards = self._open(place) if place.guards is None else place.guards
            met = None if self._goal is None else self.where(self._goal, place)
            if (tops != self.tops).any():
                return False
            if met is not None and len(met := dbm.meet(met, zone[None])):
                self.witness = self._way(visit._replace(zone=met[0]))
                return True
            if len(place.locked) and met is None and len(locked := dbm.meet(place.locked, zone[None])):
                self._report(TIME_LOCK, visit._replace(zone=locked[0]))
            enabled, is_enabled = np.empty_like(guards), np.empty(len(guards), bool)
            _enable(zone, guards, enabled, is_enabled)
            for number in np.flatnonzero(is_enabled).tolist():
                if number not in place.commands:
                    place.commands[number] = self._command(place, number, guards[number : number + 1])
                    if (tops != self.tops).any():  # the zone may have lost what a target's invariant reads
                        return False
                action, _, outcomes = place.commands[number]
                for _, target, resets in outcomes:
                    self._enter(target, enabled[number], resets, action, visit, pending)
            if (count := count + 1) > self.limit:
                raise too_many_zones(self.limit)
            if not count % 256:
                report(count)
        return bool((tops == self.tops).all())

    def _enter(
        self, place: Place, zone: Zones, resets: Integers, action: str, parent: Any, pending: deque[_Visit]
    ) -> None:
        fresh, room = (
            np.empty((2, self.side, self.side), np.int64),
            np.empty((len(place.zones) + 2, self.side, self.side), np.int64),
        )
        room[: len(place.zones)] = place.zones
        is_new = np.zeros(3, bool)
        count = _arrive(zone, resets, place.invariant, self.tops, room, fresh, is_new)
        if is_new[2] and self._model.strict:
            outside = dbm.minus(fresh[:1], place.invariant)
            self._report(BROKEN_INVARIANT, _Visit(place, outside[0] if len(outside) else fresh[0], action, parent))
        if is_new[0] or is_new[1]:
            place.zones = room[:count]
            pending.extend(_Visit(place, fresh[n], action, parent) for n in (0, 1) if is_new[n])

    def _way(self, visit: _Visit | None) -> list[PathStep]:
        steps = []
        while visit:
            steps.append(PathStep(visit.action, self.describe(visit.place, visit.zone)))
            visit = visit.parent
        return steps[::-1]

    def describe(self, place: Place, zone: Zones) -> str:
        return self._locations.describe(place.location, dbm.text(zone, [clock.name for clock in self._model.clocks]))

    def _report(self, message: str, visit: _Visit) -> None:
        if self._model.strict:
            raise InputError(message.format(self.describe(visit.place, visit.zone)), hint=way_text(self._way(visit)))
        self._lock = self._lock or message.format(self.describe(visit.place, visit.zone))


@kernel
def _is_among(zone: Zones, zones: Zones) -> bool:
    for number in range(len(zones)):  # noqa: SIM110
        if within(zone, zones[number]) and within(zones[number], zone):
            return True
    return False


@kernel
def _enable(zone: Zones, guards: Zones, enabled: Zones, is_enabled: Mask) -> None:
    for number in range(len(guards)):
        is_enabled[number] = intersect(zone, guards[number], enabled[number])


@kernel
def _widen(zone: Zones, tops: Integers) -> None:
    """Drop what no constraint can tell (Daws and Tripakis 1998), and all that is known of the spare clock."""
    for i in range(len(zone) - 1):
        for j in range(len(zone) - 1):
            if i != j and i > 0 and zone[i, j] > 2 * tops[i] + 1:
                zone[i, j] = FREE
            elif i != j and zone[i, j] < -2 * tops[j]:
                zone[i, j] = -2 * tops[j]
    for j in range(len(zone) - 1):
        zone[len(zone) - 1, j], zone[j, len(zone) - 1] = FREE, FREE if j else AT_MOST_0
    close(zone)


@kernel
def _arrive(
    zone: Zones, resets: Integers, invariant: Zones, tops: Integers, zones: Zones, fresh: Zones, is_new: Mask
) -> int:
    """Set clocks, and add to `zones`, whose last two are room, what follows. Return how many zones there are then.

    `fresh[1]` is what delays within the invariant give. `fresh[0]` is the values on arrival, and counts only if some of
    those are outside the invariant, as `is_new[2]` says.
    """
    count = len(zones) - 2
    copy_to(zone, fresh[0])
    set_clocks(fresh[0], resets)
    is_new[2] = not (len(invariant) > 0 and within(fresh[0], invariant[0]))
    is_new[0] = is_new[2]
    if len(invariant) > 0 and intersect(fresh[0], invariant[0], fresh[1]):
        for clock in range(1, len(zone)):
            fresh[1, clock, 0] = FREE
        is_new[1] = intersect(fresh[1], invariant[0], fresh[1])
    for number in range(2):
        if is_new[number]:
            _widen(fresh[number], tops)
            after = absorb(zones, count, fresh[number])
            is_new[number], count = after >= 0, count if after < 0 else after
    return count
