"""A process that does the workbench's work, so that the page stays alive and any work can be stopped at once."""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, TypeVar

import mc
from mc.engine.limits import within_limits
from mc.progress import Listener, listening

T = TypeVar("T")

_PATIENCE = 2.0  # seconds that outdated work may go on, which is less than starting again costs for a small model
_TICK = 0.1  # seconds between reports of progress
_STACK_BYTES = 255 * 2**20  # as on the command line


class Stopped(Exception):
    """The work was stopped, or newer work has taken its place."""


class Progress(NamedTuple):
    title: str
    done: float
    total: float | None


class Note(NamedTuple):
    text: str


class _End(NamedTuple):
    value: Any
    failure: str | None = None


class Worker:
    def __init__(self, module: str) -> None:
        """The process imports `module` while it waits."""
        self._module, self._lock, self._turn = module, asyncio.Lock(), 0
        self._waiter = ThreadPoolExecutor(1)
        self._running: tuple[Any, Connection] | None = None

    def start(self) -> Connection:
        if not self._running:
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, self._module))
            process.start()
            theirs.close()
            self._running = process, ours
        return self._running[1]

    def stop(self) -> None:
        if running := self._running:
            self._running = None
            running[0].kill()

    async def latest(self, job: Callable[..., T], *arguments: Any, on_event: Callable[[Any], None] | None = None) -> T:
        """Return what `job` does in the process. Raise McError if it fails, and Stopped if a later call comes first."""
        self._turn = turn = self._turn + 1
        impatience = asyncio.get_running_loop().call_later(
            _PATIENCE, lambda: self.stop() if turn == self._turn else None
        )
        async with self._lock:
            impatience.cancel()
            if turn != self._turn:
                raise Stopped
            end = await self._call((job, arguments), on_event)
        if turn != self._turn:
            raise Stopped
        if end.failure:
            raise mc.McError(end.failure)
        return end.value

    async def _call(self, request: object, on_event: Callable[[Any], None] | None) -> _End:
        pipe, running, wait = self.start(), self._running, asyncio.get_running_loop().run_in_executor
        try:
            await wait(self._waiter, pipe.send, request)
            while not isinstance(event := await wait(self._waiter, pipe.recv), _End):
                on_event(event) if on_event else None
        except (EOFError, OSError):
            if self._running is not running:
                raise Stopped from None
            self.stop()
            return _End(None, "the process that did this work has died, perhaps for lack of memory")
        return event


class _Channel(Listener):
    pipe: Connection

    def __init__(self) -> None:
        self._lock, self._due = threading.Lock(), 0.0

    def emit(self, event: object) -> None:
        with self._lock:
            self.pipe.send(event)

    def warn(self, message: str) -> None:
        self.emit(Note(message))

    inform = warn

    @contextmanager
    def track(self, title: str) -> Iterator[Callable[[float, float | None], None]]:
        def show(done: float, total: float | None) -> None:
            if time.monotonic() > self._due:
                self._due = time.monotonic() + _TICK
                self.emit(Progress(title, float(done), total and float(total)))

        yield show


_channel = _Channel()
#: For a job: hand a part of its result to the caller's `on_event`.
emit = _channel.emit


def _serve(pipe: Connection, module: str) -> None:
    """The main thread only waits for the server to end, so that no work outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.stack_size(_STACK_BYTES)
    threading.Thread(target=_work, args=(pipe, module), daemon=True).start()
    threading.stack_size(0)
    if server := multiprocessing.parent_process():
        server.join()
    os._exit(0)


def _work(pipe: Connection, module: str) -> None:
    _channel.pipe = pipe
    try:
        import_module(module)
        while True:
            job, arguments = pipe.recv()
            try:
                with listening(_channel), within_limits():
                    emit(_End(job(*arguments)))
            except mc.McError as error:
                emit(_End(None, str(error)))
            except Exception as error:
                traceback.print_exc()
                emit(_End(None, f"a defect in mc or in a plugin: {error!r}"))
    finally:
        os._exit(0)
