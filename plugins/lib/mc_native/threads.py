"""Running kernels on several cores. Kernels release the GIL, so Python's own threads serve."""

from __future__ import annotations

import ctypes
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mc.errors import LimitError
from mc_native._cgroups import core_quotas
from mc_native.atomics import add, idle, load
from mc_native.jit import Integers, i64, kernel

T = TypeVar("T")

_WORK_PER_THREAD = 200_000  # below this, waking a thread costs more than it saves
_MOST_THREADS = 16  # kernels are bound by the memory's speed, which more threads only share
# A crew lacks cores if it got under this share of their time, beyond a time slice of the system; it then takes so many
# runs on one thread. These are rules of thumb, and change no result.
_FAIR_SHARE, _TIME_SLICE, _RUNS_ALONE = 0.6, 0.01, 8
_GATE = 16  # words: two cache lines, which a barrier's counter has to itself


def cores() -> int:
    """Return how many threads to use: MC_THREADS, or else the cores that this process may use."""
    asked = os.environ.get("MC_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return min(_quota(), len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1)


@cache
def _quota() -> int:
    """Threads wait for each other, so one that its container suspends would hold up all."""
    return max(1, math.floor(min([_MOST_THREADS, *core_quotas()])))


def split(cumulative_work: NDArray[Any], least: int = _WORK_PER_THREAD) -> list[tuple[int, int]]:
    """Cut rows into one range for each thread worth starting, given the work before each row (a CSR `indptr`)."""
    work, rows = int(cumulative_work[-1]), len(cumulative_work) - 1
    if work < 2 * least or (pieces := min(cores(), work // least)) == 1:
        return [(0, rows)]
    cuts = np.searchsorted(cumulative_work, [work * piece // pieces for piece in range(1, pieces)])
    return list(pairwise([0, *map(int, cuts), rows]))


def evenly(size: int, least: int = _WORK_PER_THREAD) -> list[tuple[int, int]]:
    """Cut a vector into one range for each thread worth starting."""
    pieces = max(1, min(cores(), size // least))
    return list(pairwise(size * piece // pieces for piece in range(pieces + 1)))


def split_rows(indptr: NDArray[Any], count: int) -> list[tuple[int, int]]:
    """Cut a list of `count` rows of a matrix, which are taken to be of its mean length."""
    return evenly(count, 1 + _WORK_PER_THREAD * len(indptr) // (int(indptr[-1]) + len(indptr)))


class _Pool(ThreadPoolExecutor):
    """No job waits for a thread, as jobs may wait for each other."""

    def __init__(self) -> None:
        self._ids: list[int] = []
        self._placed = -1, 0
        super().__init__(sys.maxsize, "mc", lambda: self._ids.append(threading.get_native_id()))
        self._core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None

    def start(self, function: Callable[[int, int], T], ranges: Sequence[tuple[int, int]]) -> list[Future[T]]:
        """Linux likes to wake a thread on its waker's core, where the two would take turns throughout a short job."""
        is_outermost = threading.get_native_id() not in self._ids
        if self._core and is_outermost and self._placed != (placed := (self._core(), len(self._ids))):
            self._placed, allowed = placed, os.sched_getaffinity(0)
            with suppress(OSError):
                for thread in self._ids:
                    os.sched_setaffinity(thread, allowed - {placed[0]} or allowed)
        try:
            return [self.submit(function, *bounds) for bounds in ranges]
        except RuntimeError:
            raise LimitError("the system allows no further thread", hint="set MC_THREADS=1") from None


@cache
def _pool(process: int) -> _Pool:
    """Threads do not survive a fork, so each process has its own."""
    return _Pool()


def in_parallel(function: Callable[[int, int], T], ranges: Sequence[tuple[int, int]]) -> list[T]:
    """Call `function(first, last)` for all ranges at once."""
    others = _pool(os.getpid()).start(function, ranges[1:]) if ranges[1:] else []
    return [function(*ranges[0]), *(other.result() for other in others)]


def in_threads(function: Callable[[int], T], count: int) -> list[T]:
    """Call `function(number)` in each of so many threads at once."""
    return in_parallel(lambda number, _: function(number), list(pairwise(range(count + 1))))


class Crew:
    """Threads that wait for each other inside a kernel, which only pays while each has a core.

    When they get less than that, the next runs take one thread.
    """

    def __init__(self) -> None:
        self._runs_alone = 0

    def _threads(self, most: int) -> int:
        return 1 if self._runs_alone else max(1, min(cores(), most))

    def run(self, function: Callable[[int], object], most: int) -> None:
        """Call `function(number)` in each of at most `most` threads."""
        threads, start, used = self._threads(most), time.perf_counter(), time.process_time()
        in_threads(function, threads)
        seconds, used = time.perf_counter() - start, time.process_time() - used
        is_starved = threads > 1 and used < _FAIR_SHARE * threads * (seconds - _TIME_SLICE)
        self._runs_alone = _RUNS_ALONE if is_starved else max(self._runs_alone - 1, 0)

    def share(self, function: Callable[[int, int, Integers], object], ranges: Sequence[tuple[int, int]]) -> None:
        """Call `function(first, last, gate)` for the ranges, or for their union. They may wait at a `barrier`."""
        ranges = ranges if self._threads(len(ranges)) == len(ranges) else [(0, ranges[-1][1])]
        gate = np.zeros(_GATE, np.int64)
        gate[1] = len(ranges)
        try:
            self.run(lambda number: function(*ranges[number], gate), len(ranges))
        finally:
            gate[1] = 0  # as after Ctrl-C, the others must not wait for ever


@kernel
def barrier(gate: Integers, number: int) -> None:
    """Wait until every thread has come to the barrier with this number, counted from 1.

    `gate` has the count of arrivals, and then the number of threads.
    """
    if gate[1] > 1:
        add(gate, 0, 1)
        turns = i64(0)
        while load(gate, 0) < number * load(gate, 1):
            turns = idle(turns)
