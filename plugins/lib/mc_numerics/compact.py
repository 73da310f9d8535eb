"""Chains whose matrix is stored in little memory: as shared tiles, or as rows of about five bytes an entry.

Solvers see such a chain as matrix-free, with Gauss-Seidel sweeps beside its products.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mc.space import Csr, Mask, Vector
from mc_native.jit import Integers, kernel
from mc_native.threads import in_parallel, split
from mc_numerics.numbering import number_keys
from mc_numerics.sparse import StoredChain, sweep_in_ranges

if TYPE_CHECKING:
    from mc_numerics.tiles import Tiles

_MOST_VALUES = 2**16  # a rate's number has at most 16 bits


class Rows(NamedTuple):
    """Some rows of a matrix, from the row `first` on. Entry k holds `values[codes[k]]`."""

    first: int
    indptr: Integers
    indices: Integers
    codes: Integers
    values: Vector

    @classmethod
    def of(cls, first: int, rows: Csr) -> Rows:
        codes, values = np.empty(len(rows.data), np.uint16), np.empty(_MOST_VALUES, np.int64)
        count = number_keys(np.zeros(4 * _MOST_VALUES, np.int32), values, 0, rows.data.view(np.int64), codes)
        pattern = first, rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32)
        if count < 0:
            return cls(*pattern, np.arange(len(rows.data), dtype=np.uint32), rows.data.copy())
        return cls(*pattern, codes.astype(np.uint8) if count <= 256 else codes, values[:count].view(np.float64).copy())


class CompactChain(StoredChain):
    """Subclasses say what its states mean."""

    def __init__(
        self, stored: ListedRows | Tiles, entries: int, exits: Vector, loops: Vector, initial: Any,
        weights: Vector | None, *, continuous: bool,
    ) -> None:  # fmt: skip
        StoredChain.__init__(self, entries, exits, loops, initial, weights, continuous=continuous)
        self.stored = stored
        self.loops = loops if loops.any() else np.zeros(len(loops))  # pages of zeros take no memory
        self.product_work, self.product_terms = stored.work, stored.longest_row + 1

    def right(self, values: Vector) -> Vector:
        return self.stored.right(np.ascontiguousarray(values, np.float64))

    def left(self, weights: Vector) -> Vector:
        return self.stored.left(np.ascontiguousarray(weights, np.float64))

    @property
    def left_product_terms(self) -> int:
        return max(self.product_terms, self.stored.longest_column + 1 + self.extra_roundings)

    def sweep(self, inside: Mask, x: Vector, rhs: Vector | None) -> None:
        """As `sparse.sweep`."""
        self.stored.sweep(inside, self.exits, x, rhs)

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        return self.stored.reaching(goal, np.ascontiguousarray(through))

    def reached(self, start: Mask) -> Mask:
        return self.stored.reached(start)


class ListedRows:
    """A matrix in about five bytes an entry: a column, and the number of its rate among a few."""

    def __init__(self, parts: Sequence[Rows], size: int) -> None:
        self._parts, self.size = parts, size
        self._work = np.cumsum([0, *(len(part.codes) for part in parts)])
        self.work = int(self._work[-1]) + size
        self.longest_row = max(int(np.diff(part.indptr).max(initial=0)) for part in parts)

    def _each(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        def run(first: int, last: int) -> list[Any]:
            return [function(part, *args) for part in self._parts[first:last]]

        return [result for results in in_parallel(run, split(self._work)) for result in results]

    def right(self, values: Vector) -> Vector:
        out = np.empty(self.size)
        self._each(_multiply, values, out)
        return out

    def left(self, weights: Vector) -> Vector:
        out = np.zeros(self.size)
        for part in self._parts:
            _scatter(part, weights, out)
        return out

    @cached_property
    def longest_column(self) -> int:
        entering = np.zeros(self.size, np.int32)
        for part in self._parts:
            np.add.at(entering, part.indices, np.int32(1))
        return int(entering.max())

    def sweep(self, inside: Mask, exits: Vector, x: Vector, rhs: Vector | None) -> None:
        firsts = [*(part.first for part in self._parts), self.size]
        shares = {firsts[first]: self._parts[first:last] for first, last in split(self._work) if first < last}

        def one_pass(own: Vector, backward: bool, first: int, last: int) -> None:
            for part in shares[first][:: -1 if backward else 1]:
                _sweep(part, inside, exits, own, own if rhs is None else rhs, rhs is not None, backward)

        sweep_in_ranges(one_pass, x, list(zip(shares, [*list(shares)[1:], self.size], strict=True)))

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        return self._swept(goal, _mark_sources, through)

    def reached(self, start: Mask) -> Mask:
        return self._swept(start, _mark_targets, np.zeros(self.size, bool))

    def _swept(self, states: Mask, mark: Callable[..., bool], other: Mask) -> Mask:
        """Sweep to and fro until nothing is added: most chains take a few sweeps."""
        found, way = states.copy(), 1
        while found.any() and not found.all() and sum(mark(rows, other, found, way < 0) for rows in self._parts[::way]):
            way = -way
        return found


@kernel
def _multiply(rows: Rows, x: Vector, out: Vector) -> None:
    first, indptr, indices, codes, values = rows
    for row in range(len(indptr) - 1):
        total = 0.0
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            total += values[codes[k]] * x[indices[k]]
        out[first + row] = total


@kernel
def _scatter(rows: Rows, x: Vector, out: Vector) -> None:
    first, indptr, indices, codes, values = rows
    for row in range(len(indptr) - 1):
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            out[indices[k]] += values[codes[k]] * x[first + row]


@kernel
def _sweep(rows: Rows, inside: Mask, exits: Vector, x: Vector, rhs: Vector, with_rhs: bool, backward: bool) -> None:
    first, indptr, indices, codes, values = rows
    size = len(indptr) - 1
    for turn in range(size):
        row = size - 1 - turn if backward else turn
        state = np.uint64(first + row)
        if inside[state]:
            total = rhs[state] if with_rhs else 0.0
            for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                total += values[codes[k]] * x[indices[k]]
            x[state] = total * (1 / exits[state])


@kernel
def _mark_sources(rows: Rows, through: Mask, found: Mask, backward: bool) -> bool:
    first, indptr, indices, _, _ = rows
    size, changed = len(indptr) - 1, False
    for turn in range(size):
        row = size - 1 - turn if backward else turn
        if through[first + row] and not found[first + row]:
            for k in range(indptr[row], indptr[row + 1]):
                if found[indices[k]]:
                    found[first + row] = changed = True
                    break
    return changed


@kernel
def _mark_targets(rows: Rows, expanded: Mask, found: Mask, backward: bool) -> bool:
    first, indptr, indices, _, _ = rows
    size, changed = len(indptr) - 1, False
    for turn in range(size):
        row = size - 1 - turn if backward else turn
        if found[first + row] and not expanded[first + row]:
            expanded[first + row] = changed = True
            for k in range(indptr[row], indptr[row + 1]):
                found[indices[k]] = True
    return changed
