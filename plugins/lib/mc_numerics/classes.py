"""The communicating classes of a graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mc.space import Csr, Indices, Mask
from mc_numerics.graph import components


class Classes(NamedTuple):
    #: Each state's class, or −1 if it is not reached. A class comes after all those that it leads to.
    number: Indices
    #: The states of the classes that cannot be left.
    recurrent: Mask


def classes(matrix: Csr, roots: Indices | None = None) -> Classes:
    """Return those that `roots` reach; by default, all."""
    size = len(matrix.indptr) - 1
    parts = components(matrix, np.arange(size, dtype=np.int32) if roots is None else roots, np.ones(size, bool))
    number, is_closed = np.full(size, -1, np.int32), np.append(np.ones(len(parts), bool), False)
    number[parts.order] = np.repeat(np.arange(len(parts), dtype=np.int32), np.diff(parts.starts))
    if len(parts) > 1:
        sources = np.repeat(number, np.diff(matrix.indptr))
        is_closed[sources[sources != number[matrix.indices]]] = False
    return Classes(number, is_closed[number])
