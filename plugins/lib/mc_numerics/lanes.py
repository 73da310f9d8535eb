"""Steps by vector instructions, for long runs on a stored chain.

In the order of their valuations, neighbouring states of a composed model mostly do the same things, so the matrix lies
along diagonals. Rows are taken 16 at a time, and each diagonal that meets them becomes one *strip*: a first column, and
16 weights from a table of the distinct patterns. A strip costs 8 bytes and one multiplication, with no gathering.
A matrix with no such order takes the layout of `mc_numerics.ellpack`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mc.space import Csr, Indices, Vector
from mc_native.atomics import prefetch
from mc_native.jit import Integers, Words, i64, intrinsic, kernel, u64
from mc_native.threads import Crew, barrier, split
from mc_numerics.derived import entries_of
from mc_numerics.ellpack import (
    LANES,
    NO_SLICES,
    Ellpack,
    Patterns,
    Rule,
    aligned,
    apply,
    flushed,
    number_of_draft,
    pack,
)
from mc_numerics.sparse import SparseChain
from mc_numerics.stepping import Probe, Stepper, probe_dot

_MAGNITUDE = np.uint64(2**63 - 1)  # all of a float but its sign
_LEAST_FILL = 2.4  # entries in a strip, below which gathering is as fast
_GOOD_FILL = 10.0  # entries in a strip, from which no other order is tried: a rule of thumb
_SLICES_SAMPLED = 500  # enough to rank the orders
_WORK_PER_THREAD = 25_000  # about 10 µs of a step, which repays the wait at its barrier
_AHEAD = 12  # rows between a prefetch and its use: a rule of thumb, for the latency of memory


class _Matrix(NamedTuple):
    """The one-step matrix: in strips, where slice i has those from `starts[i]` on; or else `gathered`."""

    starts: Integers
    strips: Integers
    patterns: Vector
    gathered: Ellpack


def lane_stepper(plain: Stepper) -> LaneStepper | None:
    """Return a stepper that goes on from where `plain` is, if the matrix suits."""
    step = plain.step
    assert isinstance(step.chain, SparseChain)
    matrix = step.chain.transposed if step.forward else step.chain.matrix
    fill, order, place = 0.0, np.empty(0, np.int32), np.empty(0, np.int32)
    for each in step.chain.regular_orders():
        each = each[step.alive[each]].astype(np.int32)
        places = np.full(step.chain.size, -1, np.int32)
        places[each] = np.arange(len(each), dtype=np.int32)
        seen = np.full(len(each) + 2 * LANES, -1, np.int32)
        if (estimate := _fill(matrix.indptr, matrix.indices, each, places, seen)) > fill:
            fill, order, place = estimate, each, places
        if fill >= _GOOD_FILL:
            break
    base, slope, own = step.diagonal
    given = matrix, 1 / step.rate, base + slope * own[order], order, place
    laid_out = (fill >= _LEAST_FILL and _in_strips(*given, int(plain.work / _LEAST_FILL) + LANES)) or _gathered(*given)
    return LaneStepper(plain, order, place, laid_out) if laid_out else None


def _in_strips(
    matrix: Csr, scale: float, diagonal: Vector, order: Indices, place: Indices, room: int
) -> _Matrix | None:
    slices, longest = -(-len(order) // LANES), int(np.diff(matrix.indptr).max()) + 1
    starts, strips = np.zeros(slices + 1, np.int64), np.empty((room, 2), np.uint32)
    patterns = Patterns.with_room(room // 4 + 64)
    scratch = np.full(len(order) + 2 * LANES, -1, np.int32), np.empty((LANES * longest, LANES))
    given = matrix.indptr, matrix.indices, matrix.data, scale, diagonal, order, place
    return (
        _Matrix(starts, strips, patterns.values, NO_SLICES)
        if _cut(*given, starts, strips, patterns, *scratch)
        else None
    )


def _gathered(matrix: Csr, scale: float, diagonal: Vector, order: Indices, place: Indices) -> _Matrix | None:
    """A dead state becomes the last of the margin, which stays 0."""
    entries, lengths = entries_of(matrix.indptr, order)
    firsts, nodes = np.cumsum(lengths) - lengths, np.arange(LANES + len(order) + 1)
    columns = np.insert(place[matrix.indices[entries]] + LANES, firsts, nodes[LANES:-1])
    indptr = np.concatenate([np.zeros(LANES + 1, np.int64), np.cumsum(lengths + 1)])
    rows = Csr(indptr, columns, np.insert(matrix.data[entries] * scale, firsts, diagonal))
    found = pack(nodes, rows, None, (nodes[:-1] >= LANES).astype(np.int8) - 1)
    return found and _Matrix(found[0].starts, np.empty((0, 2), np.uint32), found[0].patterns, found[0])


class LaneStepper(Stepper):
    """Its own vectors hold the live states in `order`, between two margins that strips may read."""

    def __init__(self, plain: Stepper, order: Indices, place: Indices, matrix: _Matrix) -> None:
        self._order, self._matrix, self._size = order, matrix, len(place)
        states = plain.probe.indices if len(plain.probe.indices) else np.flatnonzero(plain.probe.values)
        values = plain.probe.values if len(plain.probe.indices) else plain.probe.values[states]
        live = place[states] >= 0
        super().__init__(plain.step, self.own(plain.vectors[0]), Probe(place[states[live]] + LANES, values[live]))
        self._other = self.own(plain.vectors[1])
        work = matrix.starts // 2 if len(matrix.gathered.code) else 3 * matrix.starts
        self._crew, self._ranges = Crew(), split(work, _WORK_PER_THREAD)
        self.work = float(work[-1]) + len(order) / 2

    def own(self, vector: Vector) -> Vector:
        """Return a vector in its own layout."""
        own = aligned(len(self._order) + 3 * LANES)
        own[LANES : LANES + len(self._order)] = vector[self._order]
        return own

    def _scattered(self, own: Vector) -> Vector:
        vector = np.zeros(self._size)
        vector[self._order] = own[LANES : LANES + len(self._order)]
        return vector

    @property
    def unordered(self) -> tuple[Vector, Vector, Probe]:
        own, probe = slice(LANES, LANES + len(self._order)), self.probe
        return self._current[own], self._other[own], probe._replace(indices=probe.indices - LANES)

    @property
    def vectors(self) -> tuple[Vector, Vector]:
        return self._scattered(self._current), self._scattered(self._other)

    def advance(self, weights: Vector, total: Vector | None) -> Vector:
        notes, sums = np.zeros(len(weights)), np.empty(0) if total is None or not weights.any() else self.own(total)
        given = self._matrix, self._current, self._other, weights, sums, self.probe, notes
        self._crew.share(lambda first, last, gate: _steps(first, last, gate, *given), self._ranges)
        if len(weights) % 2:
            self._current, self._other = self._other, self._current
        if total is not None and len(sums):
            total[self._order] = sums[LANES : LANES + len(self._order)]
        return notes

    def recur(self, terms: Vector, first: int, weights: Vector, total: Vector) -> tuple[Vector, Vector]:
        """Take Chebyshev's steps y(k + 1) = 2 M y(k) − y(k − 1), from k = `first` on; but y(1) = M y(0).

        Row k mod 2 of `terms` holds y(k), and y(−1) is 0. Each new term, times its weight, is added to `total`. Return
        probe · y and the greatest |y| of each. All vectors are in its own layout.
        """
        notes, sizes = np.zeros(len(weights)), np.zeros((len(self._ranges), len(weights)), np.uint64)
        given = self._matrix, terms, terms.view(np.uint64), self._other, first, weights, total, self.probe, notes
        rows = {start: row for (start, _), row in zip(self._ranges, sizes, strict=True)}
        self._crew.share(lambda first, last, gate: _recur(first, last, gate, *given, rows[first]), self._ranges)
        return notes, sizes.max(axis=0).view(np.float64)


@kernel
def _fill(indptr: Integers, indices: Integers, order: Integers, place: Integers, seen: Integers) -> float:
    """Estimate the entries in a strip, from some of the slices."""
    entries, strips = 0, 1
    for first in range(0, len(order), LANES * (len(order) // (LANES * _SLICES_SAMPLED) | 1)):
        strips += 1
        for lane in range(min(LANES, len(order) - first)):
            entries += 1
            for k in range(indptr[order[first + lane]], indptr[order[first + lane] + 1]):
                if place[indices[k]] >= 0:
                    source = place[indices[k]] - lane + LANES
                    entries, strips, seen[source] = entries + 1, strips + (seen[source] != first), first
    return entries / strips


@kernel
def _cut(
    indptr: Integers, indices: Integers, data: Vector, scale: float, diagonal: Vector, order: Integers, place: Integers,
    starts: Integers, strips: Integers, patterns: Patterns, strip_of: Integers, weights: Vector,
) -> bool:  # fmt: skip
    """Cut the matrix into strips. Give up as soon as they, or their patterns, are too many to pay."""
    size, end = len(order), 0
    for number in range(len(starts) - 1):
        first, start = number * LANES, end
        for lane in range(min(LANES, size - first)):
            state = order[first + lane]
            if first + lane + 2 * _AHEAD < size:  # the rows lie anywhere
                prefetch(indptr.ctypes.data + 8 * order[first + lane + 2 * _AHEAD])
                later = indptr[order[first + lane + _AHEAD]]
                prefetch(indices.ctypes.data + 4 * later)
                prefetch(data.ctypes.data + 8 * later)
                prefetch(data.ctypes.data + 8 * later + 64)
            for k in range(indptr[state] - 1, indptr[state + 1]):
                own = k < indptr[state]
                column = first + lane if own else place[indices[k]]
                value = diagonal[first + lane] if own else data[k] * scale
                if column < 0 or value == 0:
                    continue
                source = column - lane + LANES
                if strip_of[source] < start:
                    if end == len(strips):
                        return False
                    strip_of[source], strips[end, 0] = end, source
                    for other in range(LANES):
                        weights[end - start, other] = 0.0
                    end += 1
                weights[strip_of[source] - start, lane] = value
        for strip in range(start, end):
            if patterns.kept[0] == len(patterns.values):
                return False
            for lane in range(LANES):
                patterns.values[patterns.kept[0], lane] = weights[strip - start, lane]
            strips[strip, 1] = number_of_draft(patterns)
        starts[number + 1] = end
    return True


@intrinsic
def _multiply_slice(typing: Any, strips: Any, count: Any, patterns: Any, vector: Any, out: Any) -> Any:
    """Add up `count` strips into one number for each lane. All else is an address."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, half, lanes = ir.IntType(64), ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)

        def at(base: Any, index: Any, size: int, kind: Any) -> Any:
            return builder.inttoptr(builder.add(base, builder.mul(index, word(size))), kind.as_pointer())

        zeros, fused = ir.Constant(lanes, [0.0] * LANES), ["contract"]
        total = cgutils.alloca_once(builder, lanes)
        builder.store(zeros, total)
        with cgutils.for_range(builder, args[1]) as loop:
            source, pattern = (
                builder.zext(builder.load(at(builder.add(args[0], word(offset)), loop.index, 8, half)), word)
                for offset in (0, 4)
            )
            weights = builder.load(at(args[2], pattern, 8 * LANES, lanes), align=8)
            values = builder.load(at(args[3], source, 8, lanes), align=8)
            builder.store(
                builder.fadd(builder.load(total), builder.fmul(weights, values, flags=fused), flags=fused), total
            )
        builder.store(flushed(builder, builder.load(total)), at(args[4], word(0), 0, lanes), align=8)
        return context.get_dummy_value()

    return types.void(*[types.int64] * 5), emit


@kernel
def _multiply(matrix: _Matrix, first: int, last: int, vector: Vector, out: Vector) -> None:
    starts, strips, patterns, gathered = matrix
    if len(gathered.code):
        apply(gathered, first, last, Rule(True, False, 0.0, 1.0, 0.0), vector, out)
        return
    for number in range(u64(first), u64(last)):
        start, stop, into = starts[number], starts[number + u64(1)], out.ctypes.data + 8 * LANES * (i64(number) + 1)
        _multiply_slice(strips.ctypes.data + 8 * start, stop - start, patterns.ctypes.data, vector.ctypes.data, into)


@kernel
def _share(matrix: _Matrix, number: int, vector: Vector) -> Any:
    """Return where the rows begin that go with the slices from this one on."""
    is_last = number == len(matrix.starts) - 1
    return u64(len(vector) if is_last else min(LANES * (number + 1), len(vector)) * (number > 0))


@kernel
def _steps(
    first: int, last: int, gate: Integers, matrix: _Matrix, vector: Vector, other: Vector, weights: Vector,
    total: Vector, probe: Probe, notes: Vector,
) -> None:  # fmt: skip
    for step in range(len(weights)):
        if first == 0:
            notes[step] = probe_dot(probe, vector)
        _multiply(matrix, first, last, vector, other)
        if weights[step]:
            for row in range(_share(matrix, first, total), _share(matrix, last, total)):
                total[row] += weights[step] * vector[row]
        vector, other = other, vector
        barrier(gate, step + 1)


@kernel
def _recur(
    first: int, last: int, gate: Integers, matrix: _Matrix, terms: Vector, bits: Words, product: Vector, start: int,
    weights: Vector, total: Vector, probe: Probe, notes: Vector, sizes: Words,
) -> None:  # fmt: skip
    """Magnitudes are compared by their bits, which vectorises."""
    for step in range(len(weights)):
        _multiply(matrix, first, last, terms[(start + step) % 2], product)
        barrier(gate, 2 * step + 1)
        term, own, factor = terms[(start + step + 1) % 2], bits[(start + step + 1) % 2], 1.0 + (start + step > 0)
        weight, size = weights[step], u64(0)
        for row in range(_share(matrix, first, total), _share(matrix, last, total)):
            term[row] = value = factor * product[row] - term[row]
            total[row] += weight * value
        for row in range(_share(matrix, first, total), _share(matrix, last, total)):
            size = max(size, own[row] & _MAGNITUDE)
        sizes[step] = size
        barrier(gate, 2 * step + 2)
        if first == 0:
            notes[step] = probe_dot(probe, term)
