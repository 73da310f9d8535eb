"""Looking on while a formalism reads: for an editor, or to find the errors that come after the first."""

from __future__ import annotations

from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, Protocol

from mc.errors import InputError, Place
from mc.syntax.tokens import Token

__all__ = ["tolerate"]


class Inspector(Protocol):
    def scanned(self, grammar: Any, tokens: Sequence[Token]) -> None: ...

    def tolerates(self, error: InputError, stand_in: Place | None) -> bool: ...


inspector: ContextVar[Inspector | None] = ContextVar("inspector", default=None)


def tolerate(error: InputError, stand_in: Place | None = None) -> None:
    """Raise `error`, unless this reading only looks for errors: the reader then skips the fault and goes on.

    `stand_in` is where it will use a made-up value. Other faults of that statement are then not reported.
    """
    if not ((onlooker := inspector.get()) and onlooker.tolerates(error, stand_in)):
        raise error
