"""Doing the runs of a study: here, or in a pool of workers."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from mc.errors import InputError, LimitError, McError
from mc.progress import warn
from mc_studies.study import Plan, Run, Study, run_group

if TYPE_CHECKING:
    from concurrent.futures import Executor

#: Opens a pool of workers.
Workers: TypeAlias = "Callable[[], AbstractContextManager[Executor]]"


def workers_for(jobs: int, cluster: str | None) -> Workers | None:
    if cluster and jobs > 1:
        raise InputError("choose --jobs or --cluster, not both")
    if cluster:
        from mc_studies import _cluster

        return partial(_cluster.cluster, cluster)
    return partial(processes, jobs) if jobs > 1 else None


def sweep(plan: Plan, workers: Workers | None) -> Iterator[Run]:
    """Fill in the runs, and yield each when it is done. Those that share a state space go together."""
    groups = [(study, group) for study, runs in plan if runs for group in _groups(study, runs)]
    if workers and any(not study.reading.source for study, _ in plan):
        raise InputError("a model that is made in Python cannot be sent to other processes")
    if workers and len(groups) > 1:
        yield from _spread(groups, workers)
        return
    with workers() if workers and groups else nullcontext() as pool:
        for study, group in groups:
            study.workers = pool
            yield from map(study.run, group)


def _groups(study: Study, runs: Sequence[Run]) -> list[list[Run]]:
    """A constant is taken to shape the process if its second value does. A wrong guess costs only a build."""
    first, shaping = runs[0].constants, []
    for name in first:
        if other := next((run.constants for run in runs if run.constants[name] != first[name]), None):
            shaping.append(name)
            with suppress(McError):
                one, two = study.load(first), study.load({**first, name: other[name]})
                shaping = shaping[:-1] if one.workspace is two.workspace else shaping
    groups: dict[tuple[object, ...], list[Run]] = {}
    for run in runs:
        groups.setdefault(tuple(run.constants[name] for name in shaping), []).append(run)
    return list(groups.values())


def _spread(groups: Plan, workers: Workers) -> Iterator[Run]:
    """A process that dies takes its whole pool along. The groups that it leaves are then tried one at a time."""
    from concurrent.futures import BrokenExecutor, CancelledError, as_completed

    orphans, lost = [], []
    with workers() as pool:
        futures = {pool.submit(run_group, replace(study), group): (study, group) for study, group in groups}
        for future in as_completed(futures):
            group = futures[future][1]
            try:
                done, warnings = future.result()
            except CancelledError:  # the pool as a whole is lost
                raise
            except Exception as error:
                if isinstance(error, BrokenExecutor) and len(groups) > 1:
                    orphans.append(futures[future])
                    continue
                failure = LimitError(f"the worker of this run was lost or failed: {type(error).__name__}: {error}")
                lost += [(run, failure) for run in group]  # told last, as the loss of the whole pool may follow
                continue
            for message in warnings:
                warn(message)
            for run, result in zip(group, done, strict=True):
                vars(run).update(vars(result))
                yield run
    for run, failure in lost:
        run.errors.append(failure)
        yield run
    for orphan in orphans:
        yield from _spread([orphan], workers)


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(count, get_context("spawn"), _start_process) as pool:
        yield pool


def _start_process() -> None:
    from multiprocessing import parent_process
    from threading import Thread

    def follow_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    os.environ.setdefault("MC_THREADS", "1")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C
    Thread(target=follow_parent, daemon=True).start()
