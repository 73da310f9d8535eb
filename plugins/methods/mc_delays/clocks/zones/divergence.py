"""Where a scheduler can let time pass for ever and avoid a goal, and where it cannot let time pass at all."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable

import numpy as np

from mc.progress import track
from mc_delays.clocks.zones import matrices as dbm
from mc_delays.clocks.zones.forward import Command, Outcome, Place, ZoneGraph, too_many_zones
from mc_delays.clocks.zones.matrices import Zones

Sets = dict[Place, Zones]


class Divergence:
    """It works on the places in `avoided`, which has the values in each that meet the goal."""

    def __init__(self, graph: ZoneGraph, avoided: Sets) -> None:
        self._graph, self._avoided, self._nothing, self._work = graph, avoided, graph.start[:0], 0
        self._hulls = {place: place.hull for place in avoided}
        self._incoming = defaultdict[Place, list[tuple[Place, Command, Outcome]]](list)
        for place in avoided:
            for command in place.commands.values():
                for outcome in command.outcomes:
                    self._incoming[outcome.target].append((place, command, outcome))
        #: The values that need no command, as they can wait for ever or count as a deadlock.
        self._resting = {
            place: dbm.minus(
                dbm.meet(np.concatenate([place.invariant[: place.may_wait], place.locked]), hull),
                dbm.past(avoided[place]),
            )
            for place, hull in self._hulls.items()
        }

    def locked(self, place: Place) -> Zones:
        """Return the values that end in a deadlock before the goal."""
        return dbm.minus(dbm.meet(place.locked, self._hulls[place]), dbm.past(self._avoided[place]))

    def _earlier(self, place: Place, zones: Zones) -> Zones:
        if (work := self._work + 1) > 10 * self._graph.limit:
            raise too_many_zones(self._graph.limit)
        self._work, hull = work, self._hulls[place]
        return dbm.meet(dbm.earlier(dbm.meet(zones, hull), place.invariant, self._avoided[place]), hull)

    def _keeping(self, command: Command, sets: Sets) -> Zones:
        """Return where a command is enabled, and surely leads into the sets."""
        found = command.guard
        for _, target, resets in command.outcomes:
            found = dbm.union([dbm.meet(found, dbm.before(sets.get(target, self._nothing), resets))])
        return found

    def _reaching(self, seeds: Sets, guard_of: Callable[[Command], Zones]) -> Sets:
        """Return the values that may come to the seeds."""
        found, pending = defaultdict[Place, Zones](lambda: self._nothing), deque(seeds.items())
        with track("finding where time passes") as report:
            while pending:
                place, zones = pending.popleft()
                if place in self._avoided and len(zones):
                    zones = self._earlier(place, zones)
                if dbm.covers(found[place], zones):
                    continue
                found[place] = dbm.union([found[place], zones])
                for source, command, outcome in self._incoming[place]:
                    pending.append((source, dbm.meet(dbm.before(zones, outcome.resets), guard_of(command))))
                report(self._work)
        return found

    def _after(self, time: int, sets: Sets) -> Sets:
        """Return the parts of the sets in which the spare clock has come to a time."""
        late = dbm.of_clauses([[(0, self._graph.side - 1, 1 - 2 * time)]], self._graph.side)
        return {place: dbm.meet(zones, late) for place, zones in sets.items()}

    def _from_zero(self, zones: Zones) -> Zones:
        return dbm.before(zones, np.array([-1] * (self._graph.side - 1) + [0], np.int64))

    def trap(self, settled: Sets) -> tuple[Place, Zones] | None:
        """Return values that are reached, and from which no path takes a unit of time or comes to `settled` ones."""
        seeds = {p: np.concatenate([late, p.locked]) for p, late in self._after(1, self._hulls).items()}
        seeds |= {p: np.concatenate([zones, seeds.get(p, self._nothing)]) for p, zones in settled.items()}
        unbarred, self._avoided = self._avoided, dict.fromkeys(self._avoided, self._nothing)
        able, self._avoided = self._reaching(seeds, lambda command: command.guard), unbarred
        for place in self._avoided:
            if len(left := dbm.minus(place.zones, self._from_zero(able[place]))):
                return place, left[0]
        return None

    def lasting(self) -> Sets:
        """Return the values from which some scheduler almost surely avoids the goal while time passes without end.

        They are the greatest set within which a scheduler can stay, and may always see so much more time pass.
        """
        sets = {place: dbm.minus(hull, self._avoided[place]) for place, hull in self._hulls.items()}
        while True:
            self._keep_safe(sets)
            if all(dbm.covers(self._resting[place], zones) for place, zones in sets.items()):
                return sets
            guards = {id(each): self._keeping(each, sets) for place in sets for each in place.commands.values()}
            late = self._after(max(int(self._graph.tops.max()), 1), sets)
            seeds = {place: np.concatenate([late[place], self._resting[place]]) for place in sets}
            able = self._reaching(seeds, lambda command: guards[id(command)])  # noqa: B023
            kept = {place: dbm.union([dbm.meet(zones, self._from_zero(able[place]))]) for place, zones in sets.items()}
            if all(dbm.covers(kept[place], zones) for place, zones in sets.items()):
                return sets
            sets = kept

    def _keep_safe(self, sets: Sets) -> None:
        pending = dict.fromkeys(sets)
        with track("finding where the goal can be avoided") as report:
            while pending:
                place = pending.popitem()[0]
                ways = np.concatenate([self._nothing, *(self._keeping(each, sets) for each in place.commands.values())])
                kept = np.concatenate([self._resting[place], self._earlier(place, ways)])
                if not dbm.covers(kept, sets[place]):
                    sets[place] = dbm.union([dbm.meet(sets[place], kept)])
                    pending |= dict.fromkeys(source for source, _, _ in self._incoming[place] if len(sets[source]))
                report(self._work)
