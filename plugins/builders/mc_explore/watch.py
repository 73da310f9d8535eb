"""Following a search from outside, so that it can be ended once the model proves large."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from mc.progress import setting, track

_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)


def watching(watcher: Callable[[float], None] | None) -> AbstractContextManager[None]:
    """Tell `watcher` how many states each search has found. It may raise, to end the search."""
    return setting(_watcher, watcher)


@contextmanager
def searching() -> Iterator[Callable[[float], None]]:
    """Yield what a search calls with the number of states that it has found."""
    watcher = _watcher.get()
    with track("exploring states") as show:

        def report(found: float) -> None:
            if watcher:
                with watching(None):  # it may search too
                    watcher(found)
            show(found)

        yield report
