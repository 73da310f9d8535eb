"""Counting the work on diagrams, so that a trial of them ends at the same point on any machine.

The unit is the work of listing one state in the explicit search.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from mc import LimitError
from mc.progress import track

# Rules of thumb, where listing a state takes 0.3 µs. They decide only when a trial ends.
_PER_NODE, _PER_OPERATION, _PER_STEP = 2, 10, 50
_LATER_SHARE = 0.5  # of the mean work so far, that a later step takes: the sets get smaller


@dataclass
class _Account:
    left: float
    nodes: int | None = None

    def require(self, work: float) -> None:
        if self.left < work:
            raise LimitError("decision diagrams take more work than they would save")


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def limited_to(work: float) -> Iterator[None]:
    token = _account.set(_Account(work))
    try:
        yield
    finally:
        _account.reset(token)


def spend(operations: int) -> None:
    """Pay for small operations, which may make no node."""
    if account := _account.get():
        account.left -= _PER_OPERATION * operations
        account.require(0)


@contextmanager
def working(manager: Any, title: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Like `track`, but each report is a step, and pays for itself and for the nodes made since the last.

    A report may say how many steps are sure to follow. If those could not be paid for, the trial ends at once.
    """
    account, steps = _account.get(), 0
    given = account.left if account else 0.0
    with track(title, total) as show:

        def report(done: float, ahead: int = 0) -> None:
            nonlocal steps
            if account:
                nodes, steps = manager.approx_num_inner_nodes(), steps + 1
                account.left -= _PER_STEP + _PER_NODE * max(nodes - (account.nodes or nodes), 0)
                account.nodes = nodes
                account.require(_LATER_SHARE * ahead * (given - account.left) / steps)
            show(done)

        yield report
