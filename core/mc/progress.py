"""How long work reports its progress and its warnings, without knowing who listens."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mc.errors import LimitError, ModelWarning, Place, on_command_line

__all__ = ["inform", "track", "warn"]

T = TypeVar("T")


class Listener:
    """The default audience: warnings go to Python's `warnings`, and progress goes nowhere."""

    def warn(self, message: str) -> None:
        warnings.warn(message, ModelWarning, stacklevel=5)

    def warn_at(self, message: str, place: Place | None) -> None:
        self.warn(f"{place}: {message}" if place else message)

    def inform(self, message: str) -> None:
        pass

    @contextmanager
    def track(self, title: str) -> Iterator[Callable[[float, float | None], None]]:
        yield lambda done, total: None


_DEFAULT_LISTENER = Listener()
_listener: ContextVar[Listener] = ContextVar("listener", default=_DEFAULT_LISTENER)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))


def warn(message: str, place: Place | None = None) -> None:
    """Tell the user of something legal that is often a mistake."""
    if not _quiet.get():
        _listener.get().warn_at(message, place)


def inform(message: str) -> None:
    """Tell a user who is watching why nothing seems to happen, or what mc has chosen."""
    _listener.get().inform(message)


@contextmanager
def track(title: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield `report(done, total=...)`, which a long loop calls about ten times a second.

    The call raises LimitError once a time limit has passed.
    """
    deadline = _deadline.get()
    with _listener.get().track(title) as show:

        def report(done: float, total: float | None = total) -> None:
            if time.monotonic() > deadline:
                raise LimitError("the time limit was reached")
            show(done, total)

        yield report


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send all to the listener of a command, or of a worker of one."""
    with setting(_listener, listener), setting(on_command_line, True):
        yield


def quietly() -> AbstractContextManager[None]:
    """Drop warnings, as of a model that is read again."""
    return setting(_quiet, True)


def time_limit(seconds: float) -> AbstractContextManager[None]:
    """Only for a limit that the user has set. mc's own budgets count work, so that load changes no answer."""
    return setting(_deadline, min(time.monotonic() + seconds, _deadline.get()))
