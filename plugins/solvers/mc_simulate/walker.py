"""Driving the kernel: its buffers, its pauses, and the words for its faults."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from mc import Analysis, InputError, LimitError, NotApplicable
from mc.errors import flag
from mc.space import Vector
from mc.syntax.scope import read_condition
from mc_compiler.limits import MAX_SUCCESSORS
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import TARGET
from mc_guarded.interpreter import firings
from mc_numerics.paths import PathStep
from mc_simulate import _paths
from mc_simulate._compilation import Compiled
from mc_simulate._program import Commands, Mode, Program, Question, program_of
from mc_simulate._snapshots import Snapshots, blank

_EVENTS_PER_CALL = 1_000_000  # between looks at Ctrl-C
_MAX_TIMERS = 2**16  # for one clock: a limit on memory, and on the time of an event
_FIRST_SNAPSHOTS, _MAX_SNAPSHOT_BYTES = 4096, 2**29  # the room to start with, and a limit on memory
_NO_MONITOR = np.zeros((0, 1, 2), np.int32)


class Room:
    """The buffers of one thread's kernel."""

    def __init__(self, compiled: Compiled, slots: int = 0) -> None:
        self._compiled, self._capacity, self.slots = compiled, 256, max(slots, 4)
        self._allocate()

    def grow(self, status: int) -> None:
        """Make the room that the kernel has said it lacks."""
        self._capacity *= 8 if status == _paths.MANY_SUCCESSORS else 1
        self.slots *= 8 if status == _paths.MANY_TIMERS else 1
        self._allocate()

    def _allocate(self) -> None:
        compiled, clocks = self._compiled, len(self._compiled.program.running)
        if self._capacity > MAX_SUCCESSORS or self.slots > _MAX_TIMERS:
            raise LimitError(f"a state has over {MAX_SUCCESSORS:,} successors, or over {_MAX_TIMERS:,} delays running")
        entries = np.zeros((self._capacity + 1, TARGET + compiled.program.initial.shape[1]), np.uint64)
        self.buffers = _paths.Buffers(
            entries, entries.view(np.float64), np.zeros(entries.size * compiled.levels, np.uint64),
            np.zeros(compiled.observed + 8), np.zeros((2 * clocks, self.slots)), np.zeros(clocks, np.int64),
            np.zeros(16, np.uint64),  # the random stream, with a cache line to itself
        )  # fmt: skip

    def snapshots(self, count: int) -> Snapshots:
        """Return blank ones, which fit these buffers."""
        words, timers = self._compiled.program.initial.shape[1], self.buffers.timers
        if 8 * count * (words + timers.size) > _MAX_SNAPSHOT_BYTES:
            raise LimitError(f"the {count:,} states that a simulation has to keep take too much memory")
        return blank(count, words, len(self.buffers.held), self.slots)


def fault_in(program: Program, state: Packed) -> InputError:
    assert isinstance(program.dynamics, Commands)
    model = program.dynamics.model
    valuation = Layout(model.variables).unpack(state)
    firings(model, valuation)
    return InputError(
        f"a rate, a delay, an update, a reward or a condition has no value, in state {model.describe(valuation)}"
    )


class Walker:
    """Draws the paths numbered from `first` on: from the initial distribution, or one from each of `starts`."""

    def __init__(
        self, compiled: Compiled, question: Question, seed: int, max_length: int, first: int, count: int,
        starts: Snapshots | None = None,
    ) -> None:  # fmt: skip
        self._compiled, self._max_length, program = compiled, max_length, compiled.program
        self._tables = compiled.tables._replace(initial=starts, cumulative=np.zeros(0)) if starts else compiled.tables
        monitor = _NO_MONITOR if question.monitor is None else question.monitor
        window = int(question.mode), float(question.start), float(question.end)
        until = np.array([name in question.until for name in program.names], bool)
        self._asked = _paths.Asked(
            *window, question.unreached, monitor, question.initial, *question.budget, until, question.spacing
        )
        self._stream = seed % 2**63, first
        self.state: Packed = np.zeros(program.initial.shape[1], np.uint64)
        self.counters, self.reals = np.zeros(16, np.int64), np.zeros(16)
        self._room = Room(compiled, self._tables.initial.timers.shape[2])
        snapshots = self._room.snapshots(_FIRST_SNAPSHOTS if question.spacing else 0)
        self.findings = _paths.Findings(np.empty(count), np.empty((count, len(program.others))), snapshots)

    def advance(self, budget: int = _EVENTS_PER_CALL) -> int:
        """Return FINISHED, PAUSED or TOO_LONG."""
        progress: tuple[Any, Any, Any, Any] = self.state, self.counters, self.reals, self.findings
        status = _paths.walk(
            self._tables, self._asked, self._room.buffers, *self._stream, self._max_length, budget, *progress
        )
        if status == _paths.TIED:
            raise NotApplicable(
                "rounding would decide whether a path meets the bound on its reward",
                hint="round the rewards, or move the bound a little",
            )
        if status == _paths.FAULT and self.reals[_paths.EARNED] == -math.inf:
            raise InputError("a budget needs rewards that are not negative")
        if status == _paths.FAULT:
            raise fault_in(self._compiled.program, self.state)
        if status not in (_paths.MANY_SUCCESSORS, _paths.MANY_TIMERS, _paths.MANY_SNAPSHOTS):
            return status
        self._room.grow(status)
        rows = len(self.findings.snapshots.states) * (8 if status == _paths.MANY_SNAPSHOTS else 1)
        self.findings = self.findings._replace(snapshots=self._room.snapshots(rows))
        self.counters[_paths.UNDER_WAY] = 0
        self.counters[_paths.EVENTS] -= self.counters[_paths.LENGTH]  # the count must not depend on the buffers
        return _paths.PAUSED

    def finish(self, report: Callable[[], None] = lambda: None) -> tuple[Vector, int]:
        """Return a row for each path, of its sample and its other rewards; and how many events they took."""
        while (status := self.advance()) == _paths.PAUSED:
            report()
        if status == _paths.TOO_LONG:
            timeless = self.counters[_paths.AT_ONCE] >= self._max_length
            cause = "in no time (a timeless trap?)" if timeless else "and is still undecided, so it cannot be counted"
            hint = f"give the property a time bound, or raise {flag('--option max_length')}"
            raise LimitError(f"a path has taken {self._max_length:,} events {cause}", hint=hint)
        return np.column_stack(self.findings[:2]), int(self.counters[_paths.EVENTS])


@lru_cache(maxsize=4)
def _unpacked(parcel: bytes) -> tuple[Compiled, Question]:
    program, question = pickle.loads(parcel)  # made by `estimate`, never read from a file
    return Compiled(program), question


def draw_elsewhere(parcel: bytes, seed: int, max_length: int, first: int, count: int) -> tuple[Vector, int]:
    """What a worker process runs."""
    return Walker(*_unpacked(parcel), seed, max_length, first, count).finish()


def random_path(analysis: Analysis, until: str, steps: int, seed: int) -> Iterator[PathStep]:
    question = Question(Mode.ACCRUE, end=1e300, goal=read_condition(until, analysis.model))
    program, describe = program_of(analysis, question)
    walker, shown = Walker(Compiled(program), question, seed, 2**62, 0, 1), -1
    while shown < steps and walker.advance(int(shown >= 0)) == _paths.PAUSED:
        if walker.counters[_paths.UNDER_WAY] and walker.counters[_paths.LENGTH] > shown:
            shown += 1
            action = program.names[walker.counters[_paths.LAST_ACTION]] if shown else ""
            yield PathStep(action, describe(walker.state), float(walker.reals[_paths.NOW]))
