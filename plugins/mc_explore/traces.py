"""Shortest paths from an initial state. States are numbered breadth first, so the lowest number is the nearest."""

from __future__ import annotations

from typing import Any

import numpy as np

from mc.space import Csr
from mc_numerics.jit import kernel


def path_to(matrix: Csr, initial_states: int, state: int) -> list[int]:
    """Return the states of a shortest path that ends in `state`."""
    parents = np.full(state + 1, -1, np.int32)
    _find_parents(matrix.indptr, matrix.indices, parents)
    path = [state]
    while path[-1] >= initial_states and 0 <= parents[path[-1]] < path[-1]:  # a further root has no parent
        path.append(int(parents[path[-1]]))
    return path[::-1]


@kernel
def _find_parents(indptr: Any, indices: Any, parents: Any) -> None:
    for row in range(len(parents) - 1, -1, -1):
        for k in range(indptr[row], indptr[row + 1]):
            if indices[k] < len(parents):
                parents[indices[k]] = row
