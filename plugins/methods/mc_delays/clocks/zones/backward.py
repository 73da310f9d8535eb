"""The zones from which some targets can be reached, as an MDP (Kwiatkowska, Norman, Sproston and Wang 2007).

The search goes backward from the targets. Where several outcomes of one command each lead to a zone that has been
found, the values that serve them together are a zone too: so the time is chosen before the coin is tossed.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from mc.expr import Value, to_float
from mc.progress import track
from mc.space import Csr, Mask
from mc_delays.clocks.zones import matrices as dbm
from mc_delays.clocks.zones.divergence import Sets
from mc_delays.clocks.zones.forward import Command, Place, ZoneGraph, too_many_zones
from mc_delays.clocks.zones.matrices import FREE, Zones, copy_to, go_back, intersect, set_clocks, unset_clocks, within
from mc_explore.exactly import as_fraction
from mc_native.jit import Integers, kernel
from mc_numerics.choices.process import BareDecisions

WON, LOST = 0, 1


class _Store:
    """Distinct zones, each with a tag that is the least that it was added with."""

    def __init__(self, side: int) -> None:
        self._zones, self._tags = np.empty((2, side, side), np.int64), np.empty(2, np.int64)
        self._numbers: dict[bytes, int] = {}

    @property
    def zones(self) -> Zones:
        return self._zones[: len(self._numbers)]

    @property
    def tags(self) -> Integers:
        return self._tags[: len(self._numbers)]

    def add(self, zone: Zones, tag: int = 0) -> tuple[int, int | None]:
        """Return its number, and the tag that it had, if any."""
        count = len(self._numbers)
        if (number := self._numbers.setdefault(zone.tobytes(), count)) < count:
            old = int(self._tags[number])
            self._tags[number] = min(old, tag)
            return number, old
        if count == len(self._tags):
            self._zones, self._tags = np.concatenate([self._zones] * 2), np.concatenate([self._tags] * 2)
        self._zones[count], self._tags[count] = zone, tag
        return number, None


class _Uses:
    """Where a command serves: `single` zones for each outcome, and `joint` ones for the outcomes up to their tag."""

    def __init__(self, place: Place, command: Command, hull: Zones) -> None:
        self.place, self.outcomes, self.guard = place, command.outcomes, dbm.meet(command.guard, hull)
        self.joint, self.single = _Store(hull.shape[1]), [_Store(hull.shape[1]) for _ in command.outcomes[1:]]
        #: For each joint zone, the zones of the place that wait for it.
        self.sources: list[list[int]] = []


class Backward:
    """It works on the places in `avoided`, which has the values that no path may pass. Commands must be `timely`."""

    def __init__(self, graph: ZoneGraph, targets: Sets, avoided: Sets, timely: Zones) -> None:
        self._graph, self._avoided, self._targets = graph, avoided, {p: z for p, z in targets.items() if len(z)}
        self._hulls = {place: dbm.meet(place.hull, timely) for place in avoided}
        self._stores = defaultdict[Place, _Store](lambda: _Store(graph.side))
        #: The state of the MDP for each zone of a place.
        self._states, self.size = defaultdict[Place, list[int]](list), 2
        self._pending, self._uses = deque[tuple[Place, int]](), list[_Uses]()
        self._winning: set[int] = set()
        incoming = defaultdict[Place, list[tuple[_Uses, int]]](list)
        for place in avoided:
            for command in place.commands.values():
                if len((uses := _Uses(place, command, self._hulls[place])).guard):
                    self._uses.append(uses)
                    for number, outcome in enumerate(command.outcomes):
                        incoming[outcome.target].append((uses, number))
        for place, zones in self._targets.items():
            if place in avoided:
                zones = self._targets[place] = dbm.meet(dbm.earlier(zones, place.invariant, avoided[place]), place.hull)
            self._winning |= {self._state(place, zone) for zone in zones}
        arrays = {
            place: (np.concatenate([u.guard for u, _ in each]), np.array([u.outcomes[n].resets for u, n in each]))
            for place, each in incoming.items()
        }
        with track("finding zones backward") as report:
            while self._pending:
                place, number = self._pending.popleft()
                if place in arrays:
                    guards, resets = arrays[place]
                    found, is_found = np.empty_like(guards), np.empty(len(guards), bool)
                    _predecessors(self._stores[place].zones[number], guards, resets, found, is_found)
                    for index in np.flatnonzero(is_found).tolist():
                        self._serve(*incoming[place][index], found[index])
                report(self.size)

    def _state(self, place: Place, zone: Zones) -> int:
        number, old = self._stores[place].add(zone)
        if old is None:
            self._states[place].append(self.size)
            self._pending.append((place, number))
            if (size := self.size + 1) > self._graph.limit:
                raise too_many_zones(self._graph.limit)
            self.size = size
        return self._states[place][number]

    def _serve(self, uses: _Uses, outcome: int, zone: Zones) -> None:
        """In this zone, an outcome leads to one that has been found."""
        if uses.place in self._targets and _is_within_one(zone, self._targets[uses.place]):
            return
        if outcome and uses.single[outcome - 1].add(zone)[1] is not None:
            return
        pending = [(zone, outcome), *((each, outcome) for each in _overlaps(zone, uses.joint, outcome))]
        while pending:
            zone, tag = pending.pop()
            if (old := uses.joint.add(zone, tag)[1]) is None:
                uses.sources.append([self._state(uses.place, each) for each in self._waiting(uses.place, zone)])
            for later in range(tag + 1, len(uses.outcomes) if old is None else old + 1):
                pending += [(each, later) for each in _overlaps(zone, uses.single[later - 1], 1)]

    def _waiting(self, place: Place, zone: Zones) -> Zones:
        hull = self._hulls[place]
        if not len(self._avoided[place]) and len(place.invariant):
            found = np.empty_like(hull)
            if _wait_for(zone, place.invariant[0], hull[0], found[0]):
                return found
        return dbm.meet(dbm.earlier(zone[None], place.invariant, self._avoided[place]), hull)

    def process(self) -> ZoneProcess:
        """An outcome leads to the smallest zones that hold all its values, and each zone to the next larger ones."""
        rows, picks = defaultdict[int, list[list[tuple[int, Value]]]](list), dict[tuple[int, ...], int]()
        orders = {
            place: np.argsort(np.minimum(s.zones, FREE >> 12).sum(axis=(1, 2))) for place, s in self._stores.items()
        }

        def holding(place: Place, zones: Zones, resets: Integers, *, larger: bool = False) -> list[list[int]]:
            if place not in orders:
                return [[] for _ in zones]
            states, store, counts, room = (
                self._states[place],
                self._stores[place],
                np.zeros(len(zones) + 1, np.int64),
                4 * len(zones),
            )
            while not _least(
                zones,
                resets,
                store.zones,
                orders[place],
                larger,
                zones[0].copy(),
                counts,
                found := np.empty(room, np.int64),
            ):
                room *= 4
            listed, cuts = [states[each] for each in found[: counts[-1]].tolist()], counts.tolist()
            return [listed[first:stop] for first, stop in pairwise(cuts)]

        def any_of(states: list[int]) -> int:
            if len(states) < 2 or self._winning.intersection(states):
                return LOST if not states else WON if self._winning.intersection(states) else states[0]
            if (key := tuple(states)) not in picks:
                picks[key] = self.size + len(picks)
                rows[picks[key]] = [[(each, 1)] for each in states]
            return picks[key]

        kept = np.full(self._graph.side, -1, np.int64)
        with track("joining zones", len(self._uses)) as report:
            for done, uses in enumerate(each for each in self._uses if each.sources):
                columns = [
                    map(any_of, holding(target, uses.joint.zones, resets)) for _, target, resets in uses.outcomes
                ]
                for sources, *targets in zip(uses.sources, *columns, strict=True):
                    for source in sources:
                        rows[source].append(
                            [(t, each.probability) for t, each in zip(targets, uses.outcomes, strict=True)]
                        )
                report(done)
        for place in orders:
            for state, larger in zip(
                self._states[place], holding(place, self._stores[place].zones, kept, larger=True), strict=True
            ):
                rows[state] = [[(WON, 1)]] if state in self._winning else rows[state] + [[(each, 1)] for each in larger]
        start = any_of(holding(self._graph.first, self._graph.start, kept)[0])
        return ZoneProcess([[[(WON, 1)]], [[(LOST, 1)]], *(rows[n] for n in range(2, self.size + len(picks)))], start)


class ZoneProcess(BareDecisions):
    def __init__(self, rows: list[list[list[tuple[int, Value]]]], start: int) -> None:
        self._rows, listed = rows, [row for each in rows for row in each]
        floats = {id(p): p for row in listed for _, p in row}
        rounded = {key: to_float(p) for key, p in floats.items()}
        targets, data = [t for row in listed for t, _ in row], [rounded[id(p)] for row in listed for _, p in row]
        matrix = Csr(np.cumsum([0, *map(len, listed)]), np.array(targets, np.int32), np.array(data))
        super().__init__(np.cumsum([0, *map(len, rows)]), matrix, None, np.zeros(len(rows), bool), [start], None)
        self.underflow, self.extra_roundings = (
            min(data) < 2.3e-308,
            max(map(len, listed)) * any(isinstance(p, float) for p in floats.values()),
        )

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        found = []
        for row in self._rows[state]:
            found.append(summed := defaultdict[int, Fraction](Fraction))
            for target, probability in row:
                summed[target] += as_fraction(probability)
        return found


def _overlaps(zone: Zones, store: _Store, below: int) -> Zones:
    """Return its intersections with the zones whose tags are below a number, if those differ from both."""
    if not (below and len(store.tags)):
        return store.zones[:0]
    out = np.empty_like(store.zones)
    return out[: _overlap(zone, store.zones, store.tags, below, out)].copy()


@kernel
def _overlap(zone: Zones, zones: Zones, tags: Integers, below: int, out: Zones) -> int:
    count = 0
    for number in range(len(zones)):
        if tags[number] < below and not (within(zone, zones[number]) or within(zones[number], zone)):
            count += intersect(zone, zones[number], out[count])
    return count


@kernel
def _is_within_one(zone: Zones, zones: Zones) -> bool:
    for number in range(len(zones)):  # noqa: SIM110
        if within(zone, zones[number]):
            return True
    return False


@kernel
def _predecessors(zone: Zones, guards: Zones, resets: Integers, found: Zones, is_found: Mask) -> None:
    for number in range(len(guards)):
        copy_to(zone, found[number])
        is_found[number] = unset_clocks(found[number], resets[number]) and intersect(
            found[number], guards[number], found[number]
        )


@kernel
def _wait_for(zone: Zones, invariant: Zones, hull: Zones, found: Zones) -> bool:
    """Write the values that can wait for a zone, if that lies within the invariant."""
    if not within(zone, invariant):
        return False
    copy_to(zone, found)
    go_back(found)
    return intersect(found, invariant, found) and intersect(found, hull, found)


@kernel
def _least(
    zones: Zones, resets: Integers, others: Zones, order: Integers, larger: bool, image: Zones, ends: Integers,
    found: Integers,
) -> bool:  # fmt: skip
    """List for each zone, once its clocks are set, the least of `others` that hold it. Say whether there was room.

    `order` has no zone after one that holds it. With `larger`, the zones are the others, and none counts for itself.
    """
    count = 0
    for number in range(len(zones)):
        copy_to(zones[number], image)
        set_clocks(image, resets)
        for other in order:
            is_least = within(image, others[other]) and not (larger and other == number)
            for kept in range(ends[number], count if is_least else ends[number]):
                is_least = is_least and not within(others[found[kept]], others[other])
            if is_least:
                if count == len(found):
                    return False
                found[count] = other
                count += 1
        ends[number + 1] = count
    return True
