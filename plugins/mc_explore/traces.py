"""Shortest paths from an initial state. States are numbered breadth first, so the lowest number is the nearest."""

from __future__ import annotations

from typing import Any

import numpy as np

from mc_numerics.jit import kernel
from mc_numerics.sparse import SparseChain


def path_to(chain: SparseChain, state: int) -> list[int]:
    """Return the states of a shortest path that ends in `state`."""
    parents = np.full(state + 1, -1, np.int32)
    _find_parents(chain.matrix.indptr, chain.matrix.indices, parents)
    path = [state]
    while path[-1] >= len(chain.initial) and 0 <= parents[path[-1]] < path[-1]:  # a further root has no parent
        path.append(int(parents[path[-1]]))
    return path[::-1]


@kernel
def _find_parents(indptr: Any, indices: Any, parents: Any) -> None:
    for row in range(len(parents) - 1, -1, -1):
        for k in range(indptr[row], indptr[row + 1]):
            if indices[k] < len(parents):
                parents[indices[k]] = row
