"""Taking states out of a stored chain, so that each move into them leads straight to where they let it out.

Components are reduced by state elimination with no subtraction (Grassmann, Taksar and Heyman 1985), so a loop that is
left once in 1e12 turns loses no digit. The matrix of expected visits is never formed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.progress import track
from mc.space import Csr, Indices, Mask, Vector
from mc_native.jit import WORK_PER_CALL, Integers, Words, kernel
from mc_native.memory import require_memory
from mc_numerics.enclosure import INPUT_UNITS
from mc_numerics.graph import components

_UNPLACED = -2
_SMALLEST = 2.3e-308  # a product that underflows keeps its edge in the graph


class Trapped(Exception):
    """These states lead only to one another, so they cannot be eliminated."""

    def __init__(self, states: Indices) -> None:
        super().__init__(states)
        self.states = states


class _Arrays(NamedTuple):
    """A `Csr` for the kernels. Its columns may be negative."""

    indptr: Integers
    indices: Integers
    data: Vector


class _Rows:
    """Sparse rows that a kernel appends until it pauses or runs out of room."""

    def __init__(self, count: int, room: int) -> None:
        self.indptr, self.indices, self.data = np.zeros(count + 1, np.int64), np.empty(room, np.int32), np.empty(room)

    def fill(self, width: int, append: Callable[[int], int]) -> None:
        """`append(first)` returns the first row that it has not written. No row is longer than `width`."""
        row, count = 0, len(self.indptr) - 1
        with track("eliminating states", count) as report:
            while row < count:
                if (used := int(self.indptr[row])) + width > len(self.data):
                    require_memory(24 * used, "eliminating states")
                    indices, data = np.empty(2 * (used + width), np.int32), np.empty(2 * (used + width))
                    indices[:used], data[:used] = self.indices[:used], self.data[:used]
                    self.indices, self.data = indices, data
                report(row := append(row))

    @property
    def arrays(self) -> _Arrays:
        return _Arrays(self.indptr, self.indices, self.data)


class StateElimination:
    """`matrix` holds rates or weights, with no diagonal and no zero. States keep their numbers throughout.

    With `names`, a row of words for each state, the order of elimination does not depend on those numbers, and so
    neither do the `roundings`.
    """

    def __init__(self, matrix: Csr, passed: Mask, names: NDArray[np.uint64] | None = None) -> None:
        self._size = size = len(passed)
        parts = components(matrix, np.flatnonzero(passed).astype(np.int32), passed)
        if names is not None:
            _order_by_name(matrix.indptr, matrix.indices, names, parts.starts, parts.order, parts.position)
        self._order, self._position = parts.order, parts.position
        self._starts, count = parts.starts, len(parts.order)
        self._firsts = np.repeat(parts.starts[:-1], np.diff(parts.starts))
        self._scratch = np.zeros(size), np.empty(size, np.int32)
        self._pivots = np.empty(count)
        self._factors = factors = _Rows(count, 4 * count)
        given = _Arrays(matrix.indptr, matrix.indices, matrix.data), self._order, self._position, self._firsts
        factors.fill(size, lambda row: _factor(*given, factors.arrays, self._pivots, *self._scratch, row))
        if not self._pivots.all():
            raise Trapped(parts.states(int(np.searchsorted(parts.starts, self._pivots.argmin(), "right")) - 1))

        depths = np.zeros(size, np.int64)
        _count_roundings(factors.indptr, factors.indices, self._order, self._starts, depths)
        #: At most how many roundings an entry of `reroute` or `accumulated` takes on.
        self.roundings = int(depths.max() + np.diff(matrix.indptr).max()) + 1 if count else 0

        # Back substitution goes through the components in order, and through each of them backwards.
        lasts = np.repeat(parts.starts[1:], np.diff(parts.starts)) - 1
        self._mirror = (self._firsts + lasts - np.arange(count, dtype=np.int32)).astype(np.int32)
        self._slot: Indices = np.full(size, -1, np.int32)
        self._slot[self._order] = self._mirror
        self._exits = _Rows(count, 4 * count)
        self._fold(factors.arrays, self._mirror, self._exits, np.full(count, -1, np.int32))

    def reroute(self, matrix: Csr, rows: Indices, own: Indices) -> tuple[Csr, Vector]:
        """Return some rows of `matrix` with the passed states eliminated; and, apart, each entry in column `own`."""
        out = _Rows(len(rows), len(matrix.data))
        diagonal = self._fold(_Arrays(matrix.indptr, matrix.indices, matrix.data), rows, out, own)
        return Csr(out.indptr, out.indices[: out.indptr[-1]], out.data[: out.indptr[-1]]), diagonal

    def landing(self, states: Indices, weights: Vector) -> tuple[Indices, Vector]:
        """Return the distribution over the first states that are not passed, from a start in some states."""
        start = Csr(np.array([0, len(states)]), states, weights)
        found, _ = self.reroute(start, np.zeros(1, np.int32), np.full(1, -1, np.int32))
        return found.indices, found.data

    def _fold(self, matrix: _Arrays, rows: Indices, out: _Rows, own: Indices) -> Vector:
        diagonal = np.zeros(len(rows))
        given = matrix, rows.astype(np.int32), own.astype(np.int32), self._slot
        out.fill(self._size, lambda row: _fold(*given, self._exits.arrays, out.arrays, diagonal, *self._scratch, row))
        return diagonal

    def accumulated(self, rates: Vector) -> Vector:
        """Return what is accumulated from each passed state until they are left; `rates` are on the matrix's scale."""
        values = np.zeros(self._size)
        _substitute(self._factors.arrays, self._pivots, self._order, self._starts, rates, values)
        return values


@kernel
def _order_by_name(
    indptr: Integers, indices: Integers, names: Words, starts: Integers, order: Integers, position: Integers
) -> None:
    """Fill each component from its end, breadth first from the state of least name."""
    for component in range(len(starts) - 1):
        first, last = starts[component], starts[component + 1] - 1
        least = order[last]
        for state in order[first : last + 1]:
            position[state] = _UNPLACED
            word = 0
            while word < names.shape[1] - 1 and names[state, word] == names[least, word]:
                word += 1
            if names[state, word] < names[least, word]:
                least = state
        order[last], position[least], free = least, last, last - 1
        for row in range(last, first, -1):
            for target in indices[indptr[order[row]] : indptr[order[row] + 1]]:
                if position[target] == _UNPLACED:
                    order[free], position[target] = target, free
                    free -= 1


@kernel
def _factor(
    matrix: _Arrays, order: Integers, position: Integers, firsts: Integers, out: _Arrays, pivots: Vector, sums: Vector,
    touched: Integers, row: int,
) -> int:  # fmt: skip
    """Write each row's probabilities of moving on to a later state of its component, or out of it.

    Before them come the multipliers of the earlier states, with each column c stored as −1 − c.
    """
    indptr, indices, data = matrix
    work = 0
    while row < len(order) and work < WORK_PER_CALL and out.indptr[row] + len(sums) <= len(out.data):
        state, first, end = order[row], firsts[row], out.indptr[row]
        count, earliest = 0, row
        for k in range(indptr[state], indptr[state + 1]):
            sums[indices[k]] = data[k]
            touched[count] = indices[k]
            count += 1
            if first <= position[indices[k]] < earliest:
                earliest = position[indices[k]]
        for earlier in range(earliest, row):
            weight = sums[order[earlier]]
            if weight > 0:
                out.indices[end], out.data[end] = -1 - order[earlier], weight
                end += 1
                for k in range(out.indptr[earlier], out.indptr[earlier + 1]):
                    target = out.indices[k]
                    if target >= 0:
                        if sums[target] == 0:
                            touched[count] = target
                            count += 1
                        sums[target] += max(weight * out.data[k], _SMALLEST)
                work += out.indptr[earlier + 1] - out.indptr[earlier]
        start, pivot = end, 0.0
        for k in range(count):
            target = touched[k]
            if not first <= position[target] <= row:
                out.indices[end], out.data[end] = target, sums[target]
                pivot += sums[target]
                end += 1
            sums[target] = 0.0
        for k in range(start, end):
            out.data[k] /= pivot
        pivots[row] = pivot
        work += count + row - earliest + 1
        row += 1
        out.indptr[row] = end
    return row


@kernel
def _count_roundings(indptr: Integers, indices: Integers, order: Integers, starts: Integers, depths: Integers) -> None:
    """Add up the roundings along the worst path through the components.

    A relative change of δ in one row changes no exit probability by more than 2δ (O'Cinneide 1993). A row changes by
    its input's roundings, by 5 for each update, and by 2 for each term of its pivot and its back substitution.
    """
    for component in range(len(starts) - 1):
        own = later = 0
        for row in range(starts[component], starts[component + 1]):
            own += 2 * (INPUT_UNITS + 4)
            for k in range(indptr[row], indptr[row + 1]):
                own += 10 if indices[k] < 0 else 4
                if indices[k] >= 0:
                    later = max(later, depths[indices[k]])
        for row in range(starts[component], starts[component + 1]):
            depths[order[row]] = own + later


@kernel
def _fold(
    matrix: _Arrays, rows: Integers, own: Integers, slot: Integers, exits: _Arrays, out: _Arrays, diagonal: Vector,
    sums: Vector, touched: Integers, row: int,
) -> int:  # fmt: skip
    """Replace each entry in the column of a passed state by that state's row of exits."""
    indptr, indices, data = matrix
    work = 0
    while row < len(rows) and work < WORK_PER_CALL and out.indptr[row] + len(sums) <= len(out.data):
        count, end = 0, out.indptr[row]
        for k in range(indptr[rows[row]], indptr[rows[row] + 1]):
            column = indices[k]
            if column < 0:
                continue
            through = slot[column]
            start, stop = (exits.indptr[through], exits.indptr[through + 1]) if through >= 0 else (0, 1)
            for j in range(start, stop):
                target = exits.indices[j] if through >= 0 else column
                if sums[target] == 0:
                    touched[count] = target
                    count += 1
                sums[target] += max(data[k] * exits.data[j] if through >= 0 else data[k], _SMALLEST)
            work += stop - start
        for k in range(count):
            target = touched[k]
            if target == own[row]:
                diagonal[row] = sums[target]
            else:
                out.indices[end], out.data[end] = target, sums[target]
                end += 1
            sums[target] = 0.0
        work += 1
        row += 1
        out.indptr[row] = end
    return row


@kernel
def _substitute(
    matrix: _Arrays, pivots: Vector, order: Integers, starts: Integers, rates: Vector, values: Vector
) -> None:
    indptr, indices, data = matrix
    for component in range(len(starts) - 1):
        for row in range(starts[component], starts[component + 1]):
            total = rates[order[row]]
            for k in range(indptr[row], indptr[row + 1]):
                if indices[k] < 0:
                    total += data[k] * values[-1 - indices[k]]
            values[order[row]] = total / pivots[row]
        for row in range(starts[component + 1] - 1, starts[component] - 1, -1):
            for k in range(indptr[row], indptr[row + 1]):
                if indices[k] >= 0:
                    values[order[row]] += data[k] * values[indices[k]]
