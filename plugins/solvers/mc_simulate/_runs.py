"""Long runs that note where they are at typical moments, and the paths that go on from there."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from mc import LimitError, NotApplicable, Reward, Task
from mc.errors import flag
from mc.expr import ONE, ZERO
from mc.space import Vector
from mc_compiler.packing import Layout
from mc_explore.transitions import require_actions
from mc_guarded.queries import Moments
from mc_native.threads import cores, in_parallel
from mc_simulate import _paths
from mc_simulate._drawing import Batches, Paths, shares_of
from mc_simulate._program import Commands, Mode, Question
from mc_simulate._snapshots import Snapshots, selected
from mc_simulate.walker import Walker

T = TypeVar("T")

RUNS = 32  # independent of one another: enough for Student's interval, for the cores, and to see closed classes
_EVENTS_PER_START = 50  # of a run; about what a short passage takes, so that runs and paths share the work
_PATHS_PER_LEG = 1024  # from the initial distribution


def for_each(function: Callable[[int], T], count: int) -> list[T]:
    parts = in_parallel(lambda first, stop: [*map(function, range(first, stop))], shares_of(0, count, cores()))
    return [each for part in parts for each in part]


def require_named(paths: Paths, actions: Collection[str]) -> None:
    if actions and not isinstance(paths.compiled.program.dynamics, Commands):
        raise NotApplicable("it follows actions only in a model that has guarded commands")
    require_actions(actions, paths.compiled.program.names)


class Leg(NamedTuple):
    """A stretch of all the runs: the samples of each, and the events and the bytes that they took."""

    samples: list[Vector]
    events: int
    size: int


class _Stretch(NamedTuple):
    """Of one run."""

    starts: Snapshots
    end: Snapshots
    earned: float
    events: int


class Runs:
    """Each run earns 1 at each of the actions, or for each unit of time in the condition; and notes starts by that."""

    def __init__(self, task: Task, moments: Moments, report: Callable[[], None]) -> None:
        marks = Reward(ZERO, tuple((name, ONE) for name in moments.actions)) if moments.actions else moments.condition
        self._batches = batches = Batches(task, Question(Mode.ACCRUE, reward=marks))
        require_named(batches, moments.actions)
        dynamics, self._cleared = batches.compiled.program.dynamics, None
        if moments.cleared and isinstance(dynamics, Commands):
            self._cleared = Layout(dynamics.model.variables).fields[moments.cleared]
        warm_up = replace(batches.question, spacing=math.inf)
        self._stretches = [for_each(lambda run: self._run(warm_up, run, None, report), RUNS)]
        earned = sum(each.earned for each in self._stretches[0])
        if not earned:
            what = f"{', '.join(moments.actions)} did not happen" if moments.actions else "the condition did not hold"
            message = f"{what} in {RUNS} long runs, so they have no typical case"
            raise LimitError(message, hint=f"if it is rare, raise {flag('--option batch')}")
        spacing = earned / RUNS / max(task.options["batch"] / _EVENTS_PER_START, 1)
        self._question = replace(batches.question, start=0.0, end=batches.length, spacing=spacing)

    def stretches(self, leg: int, report: Callable[[], None]) -> list[_Stretch]:
        """Legs count from 1, after the warm-up. Each goes on where the last one ended."""
        while len(self._stretches) <= leg:
            self._stretches.append(self._extended(report))
        return self._stretches[leg]

    def _extended(self, report: Callable[[], None]) -> list[_Stretch]:
        first, last = RUNS * len(self._stretches), self._stretches[-1]
        return for_each(lambda run: self._run(self._question, first + run, last[run].end, report), RUNS)

    def _run(self, question: Question, number: int, start: Snapshots | None, report: Callable[[], None]) -> _Stretch:
        batches = self._batches
        walker = Walker(batches.compiled, question, batches.seed, batches.max_length, number, 1, start)
        rows, events = walker.finish(report)
        snapshots, starts = walker.findings.snapshots, slice(1, 1 + walker.counters[_paths.TAKEN])
        taken = selected(snapshots, starts)
        if field := self._cleared:
            taken.states[:, field.word] &= ~np.uint64((1 << field.bits) - 1 << field.shift)
        return _Stretch(taken, selected(snapshots, slice(1)), float(rows[0, 0]), events)


class Legs:
    """The samples of a question, from the initial distribution or from the starts that some runs have noted."""

    def __init__(self, task: Task, question: Question, runs: Runs | None, report: Callable[[], None]) -> None:
        self._paths, self._runs, self._legs = Paths(task, question), runs, list[Leg]()
        require_named(self._paths, question.until)
        #: The share of the starts that are followed, which is small if paths are long.
        self._share = 1.0
        if runs:
            trials = [selected(each.starts, slice(1)) for each in runs.stretches(1, report)]
            events = sum(events for _, events in for_each(lambda run: self._follow(trials[run], run, report), RUNS))
            self._share = min(1.0, 2 * _EVENTS_PER_START * RUNS / max(events, 1))

    def first(self, count: int, task: Task, report: Callable[[], None]) -> list[Leg]:
        self._paths.workers = task.analysis.workers
        while len(self._legs) < count:
            self._legs.append(self._leg(len(self._legs) + 1, report))
        return self._legs[:count]

    def _leg(self, leg: int, report: Callable[[], None]) -> Leg:
        report()
        if not self._runs:
            samples, events = self._paths.draw((leg - 1) * _PATHS_PER_LEG, leg * _PATHS_PER_LEG, report)
            return Leg(list(samples.reshape(RUNS, -1)), events, samples.nbytes)
        stretches = self._runs.stretches(leg, report)

        def follow(run: int) -> tuple[Vector, int]:
            starts, number = stretches[run].starts, RUNS * leg + run
            chosen = np.random.default_rng([self._paths.seed, number]).random(len(starts.states)) < self._share
            return self._follow(selected(starts, chosen), number, report)

        drawn = for_each(follow, RUNS)
        events = sum(each.events for each in stretches) + sum(events for _, events in drawn)
        size = sum(array.nbytes for each in stretches for array in each.starts) + sum(each.nbytes for each, _ in drawn)
        return Leg([samples for samples, _ in drawn], events, size)

    def _follow(self, starts: Snapshots, number: int, report: Callable[[], None]) -> tuple[Vector, int]:
        paths, first = self._paths, (number + 1) << 32  # no run has the number, and so the stream, of such a path
        walker = Walker(paths.compiled, paths.question, paths.seed, paths.max_length, first, len(starts.states), starts)
        rows, events = walker.finish(report)
        return rows[:, 0], events
