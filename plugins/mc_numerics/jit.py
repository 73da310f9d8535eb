"""The one way in which kernels are compiled: by numba, once per installation, and free of the GIL."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from mc.progress import inform

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on its first call and keep the machine code on disk. Division by zero follows IEEE 754."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # nowhere to write: compile at every run
        return numba.njit(nogil=True, error_model="numpy")(function)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait of a first run."""

    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            inform("compiling kernels; later runs will reuse them")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
