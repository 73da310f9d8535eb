"""Turning the exhaustion of the stack or of memory into an error that mc can explain."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mc.errors import LimitError

_RECURSION_LIMIT = 12_000  # some twenty calls for each level of nesting that a file may have
_YOUNG_OBJECTS = 300_000  # between two collections: parsers make many objects, and little garbage


@contextmanager
def within_limits() -> Iterator[None]:
    """Allow the deep recursion that generated models need, and turn exhaustion into a LimitError."""
    before, young = sys.getrecursionlimit(), gc.get_threshold()[0]
    gc.set_threshold(young and max(young, _YOUNG_OBJECTS))
    sys.setrecursionlimit(max(before, _RECURSION_LIMIT))
    try:
        yield
    except RecursionError:
        raise LimitError("the model or the property is nested too deeply") from None
    except MemoryError:
        raise LimitError("out of memory", hint="make the model smaller, or give mc more memory") from None
    finally:
        sys.setrecursionlimit(before)
        gc.set_threshold(young)
