"""Running kernels on several cores. Kernels release the GIL, so Python's own threads serve."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

_WORK_PER_THREAD = 200_000  # below this, waking a thread costs more than it saves


def cores() -> int:
    """Return how many threads to use: MC_THREADS, or else the cores that this process may run on, up to 16."""
    asked = os.environ.get("MC_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return min(16, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def split(cumulative_work: NDArray[Any]) -> list[tuple[int, int]]:
    """Cut rows into one range for each thread worth starting, given the work before each row (a CSR `indptr`)."""
    work, rows = int(cumulative_work[-1]), len(cumulative_work) - 1
    pieces = max(1, min(cores(), work // _WORK_PER_THREAD))
    cuts = np.searchsorted(cumulative_work, [work * piece // pieces for piece in range(1, pieces)])
    return list(pairwise([0, *map(int, cuts), rows]))


def in_parallel(function: Callable[[int, int], T], ranges: Sequence[tuple[int, int]]) -> list[T]:
    """Call `function(first, last)` for all ranges at once."""
    others = [_pool(os.getpid()).submit(function, *bounds) for bounds in ranges[1:]]
    return [function(*ranges[0]), *(future.result() for future in others)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, as threads do not survive a fork."""
    return ThreadPoolExecutor(64, thread_name_prefix="mc")
