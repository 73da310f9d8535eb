"""Driving the kernel of an ensemble: its start, and its room."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mc_simulate import _paths
from mc_simulate._compilation import Compiled
from mc_simulate._timers import undrawn
from mc_simulate.rare._branching import NOTES, Aim, Population, Scratch
from mc_simulate.rare._generations import GROUP_COLUMNS, PATHS, ROW, WORK, Generation, Guide, evolve
from mc_simulate.walker import Room, fault_in

T = TypeVar("T")

_WORK_PER_CALL = 1_000_000  # paths and children, between looks at Ctrl-C
_FIRST_ROWS = 2**13  # the least room that an ensemble starts with
#: The most bins of a pilot, and so the most groups.
MOST_BINS = 2**15


class _Outgrown(Exception):
    """The room has been made larger, and what was in it is lost."""


class Ensemble:
    """One thread's. `run` gives it work, which calls `advance` until that returns False."""

    def __init__(self, compiled: Compiled, aim: Aim, guide: Guide) -> None:
        self._program, self.aim, self._guide, self._room = compiled.program, aim, guide, Room(compiled)
        spans = aim.hazards.spans
        self._tables = compiled.tables._replace(clocks=undrawn(compiled.tables.clocks, spans[:, 1] > spans[:, 0]))
        self._scratch = Scratch(
            np.zeros(aim.feature_count, np.uint64), np.zeros(len(spans)), np.zeros_like(spans[:, 0])
        )
        self._allocate(max(_FIRST_ROWS, 2 * guide.size + len(compiled.program.initial)))

    def _allocate(self, rows: int) -> None:
        def population() -> Population:
            keys, bins, parents = np.zeros(rows, np.uint64), np.zeros(rows, np.int64), np.zeros(rows, np.int64)
            return Population(self._room.snapshots(rows), np.zeros(rows), np.zeros(rows), keys, bins, parents)

        self.generation = Generation(
            population(), np.zeros((rows, NOTES)), population(), np.zeros(rows, np.int64), np.zeros(rows),
            np.zeros(rows), np.zeros((MOST_BINS, GROUP_COLUMNS)),
        )  # fmt: skip

    def run(self, seeds: Sequence[int], work: Callable[[Ensemble], T]) -> T:
        """The work begins anew whenever the room proves too small. So no result depends on the room."""
        while True:
            self._start(seeds)
            try:
                return work(self)
            except _Outgrown:
                continue

    def _start(self, seeds: Sequence[int]) -> None:
        program, paths = self._program, self.generation.paths
        copies = -(-self._guide.size // len(program.initial))
        count = copies * len(program.initial)
        paths.snapshots.states[:count] = np.repeat(program.initial, copies, axis=0)
        paths.weights[:count] = np.repeat(program.weights / copies, copies)
        paths.snapshots.held[:count], paths.times[:count] = 0, 0.0
        self.counters, self.score = np.zeros(16, np.int64), np.zeros(16)
        self.counters[PATHS] = count
        self._room.buffers.stream[:1] = np.random.SeedSequence(seeds).generate_state(1, np.uint64)

    @property
    def work(self) -> int:
        return int(self.counters[WORK])

    def advance(self) -> bool:
        """Go on for a while, and say whether any path is left."""
        status = evolve(
            self._tables, self.aim, self._guide, self._room.buffers, self._scratch, self.generation, self.counters,
            self.score, self.work + _WORK_PER_CALL,
        )  # fmt: skip
        if status == _paths.FAULT:
            raise fault_in(self._program, self.generation.paths.snapshots.states[self.counters[ROW]])
        if status in (_paths.PAUSED, _paths.FINISHED):
            return status == _paths.PAUSED
        self._room.grow(status)
        self._allocate(len(self.generation.values) * (4 if status == _paths.MANY_SNAPSHOTS else 1))
        raise _Outgrown
