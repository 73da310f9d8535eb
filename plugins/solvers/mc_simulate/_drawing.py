"""Drawing the numbered paths of a question, on all cores or on the user's workers."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from mc import McError, Reward, Task
from mc.expr import Expr
from mc.guarded import GuardedModel
from mc.progress import track
from mc.queries import LongRun
from mc.space import Vector
from mc_guarded.clocked import ClockedModel
from mc_native.threads import cores, in_parallel
from mc_simulate import _paths
from mc_simulate._compilation import Compiled
from mc_simulate._program import Question, program_of
from mc_simulate.walker import Walker, draw_elsewhere

_PARCELS = 32  # pieces of one round of paths, for workers to share
_WARM_UP = 0.25  # of a batch's length
_MOST_SHARED = 100  # measures in one run, each of which slows every event


class Drawer(Protocol):
    question: Question

    def draw(self, first: int, stop: int, report: Callable[[], None]) -> tuple[Vector, int]:
        """Return the samples of these paths, and how many events they took."""


def shares_of(first: int, stop: int, pieces: int) -> list[tuple[int, int]]:
    return list(pairwise(np.unique(np.linspace(first, stop, pieces + 1).round().astype(int)).tolist()))


class Paths:
    def __init__(self, task: Task, question: Question) -> None:
        self.question, self.compiled = question, Compiled(program_of(task.analysis, question)[0])
        self.seed, self.max_length = task.options["seed"], task.options["max_length"]
        self.workers = task.analysis.workers

    def draw(self, first: int, stop: int, report: Callable[[], None]) -> tuple[Vector, int]:
        rows, events = self.rows(first, stop, report)
        return rows[:, 0], events

    def rows(self, first: int, stop: int, report: Callable[[], None]) -> tuple[Vector, int]:
        """Like `draw`, with the question's other rewards beside each sample."""

        def here(first: int, stop: int) -> tuple[Vector, int]:
            return Walker(self.compiled, self.question, self.seed, self.max_length, first, stop - first).finish(report)

        if self.workers:
            bare = replace(self.question, hold=None, goal=None, reward=None, others=())
            draw = partial(draw_elsewhere, pickle.dumps((self.compiled.program, bare)), self.seed, self.max_length)
            ranges = shares_of(first, stop, _PARCELS)
            drawn = list(self.workers.map(draw, *zip(*((a, b - a) for a, b in ranges), strict=True)))
        else:
            drawn = in_parallel(here, shares_of(first, stop, cores()))
        return np.concatenate([rows for rows, _ in drawn]), sum(events for _, events in drawn)


class Batches(Paths):
    """Averages over time. Each batch starts anew, after a warm-up: one path would see only one closed class."""

    def __init__(self, task: Task, question: Question) -> None:
        super().__init__(task, question)
        pilot = Walker(self.compiled, question, self.seed, task.options["batch"], -1, 1)
        with track("timing a batch") as report:
            while (status := pilot.advance()) == _paths.PAUSED:
                report(0)
        length = float(pilot.reals[_paths.NOW]) * (1 if status == _paths.TOO_LONG else task.options["batch"]) or 1.0
        start = _WARM_UP * length
        if not self.compiled.program.continuous:
            start, length = math.ceil(start), math.ceil(length)
        self.question, self.length = replace(question, start=start, end=start + length), length

    def rows(self, first: int, stop: int, report: Callable[[], None]) -> tuple[Vector, int]:
        rows, events = super().rows(first, stop, report)
        return rows / self.length, events


class _SharedRun:
    """The batches so far, of all a model's named measures at once."""

    def __init__(self, batches: Batches) -> None:
        self.batches, self.rows, self.events = batches, np.zeros((0, 1 + len(batches.question.others))), 0


class _SharedMeasure:
    """One measure of a shared run. Its samples are those that a run of its own would give."""

    def __init__(self, task: Task, question: Question, run: _SharedRun) -> None:
        self._task, self._run, self._alone, shared = task, run, question, run.batches.question
        self.question = replace(question, start=shared.start, end=shared.end)
        self._column = 1 + shared.others.index(Reward.of(question.reward))
        run.batches.workers = task.analysis.workers

    def draw(self, first: int, stop: int, report: Callable[[], None]) -> tuple[Vector, int]:
        run = self._run
        if len(run.rows) < stop:
            rows, events = run.batches.rows(len(run.rows), stop, report)
            run.rows, run.events = np.concatenate([run.rows, rows]), run.events + events
        samples = run.rows[first:stop, self._column]
        if not np.isfinite(samples).all():  # a run of its own says in which state it has no value
            return Batches(self._task, self._alone).draw(first, stop, report)
        return samples, run.events * (stop - first) // len(run.rows)


def batches_of(task: Task, question: Question) -> Drawer:
    """Once several long-run measures are asked of a model, its labels and rewards all share one run."""
    analysis = task.analysis
    has_company = analysis.expected(LongRun) > 1 or ("simulate", "long run") in analysis.cache
    kept = analysis.cache.setdefault(("simulate", "long run"), {})
    measures = _named_measures(task) if has_company and isinstance(question.reward, Expr | Reward) else ()
    if not measures or Reward.of(question.reward) not in measures:
        return Batches(task, question)
    if (key := (measures, *task.options.values())) not in kept:
        kept.clear()
        kept[key] = _SharedRun(Batches(task, Question(question.mode, reward=question.reward, others=measures)))
    return _SharedMeasure(task, question, kept[key])


def _named_measures(task: Task) -> tuple[Reward, ...]:
    model, found = task.analysis.model, dict[Reward, None]()
    is_compiled = isinstance(model.true_process(), GuardedModel | ClockedModel)
    if is_compiled and len(model.rewards) + len(model.labels) <= _MOST_SHARED:
        for table in (model.rewards, model.labels):
            for name in table:
                with suppress(McError):  # a fault in an unused one stays harmless
                    found[Reward.of(table[name])] = None
    return tuple(found)
