"""Long runs of x ← opt(constants + P x) on rows of any pattern, by vector instructions.

Plain rows are short and uneven, so the processor mostly waits for branches that it has mispredicted. Here nodes of like
shape are taken 16 at a time, and padded to the same shape: sliced ELLPACK (Kreutzer, Hager, Wellein, Fehske and Bishop
2014), with one more level for a node's several rows. The 16 weights of a slot come from a table of distinct patterns.

A slice is a run of words: its number of rows; for each row its number of slots, the pattern of its constants, and each
slot as a pattern and 16 columns; and last the 16 nodes.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mc.space import Csr, Vector
from mc_native.jit import MIX, Integers, Words, i64, intrinsic, kernel, u64
from mc_native.memory import available_bytes
from mc_numerics.enclosure import UNIT

LANES = 16  # two cache lines of floats, and a multiple of every width of vector
#: Smaller values are raised to this or set to 0: subnormal numbers are a hundred times slower.
TINY = 1e-290
ALMOST_ONE = 1 - UNIT
#: The entries, times the passes over them, from which the layout pays: it costs as much as about 30 plain passes.
LEAST_WORK, LEAST_PASSES = 3e7, 50
_WINDOW = 2048  # nodes that are sorted by shape together; their values fill half of a first-level cache
_MOST_PADDING = 3  # times the entries, past which plain rows are as fast
_GREATEST = 1e200  # of a constant, so that no sum overflows: padding multiplies values by 0
_MOST_SORTED = 32  # rows of one node, which are sorted by insertion


class Patterns(NamedTuple):
    """Distinct vectors of 16 floats. The row `kept[0]` of `values` is where the next is drafted."""

    values: Vector
    bits: Words
    table: Integers
    kept: Integers

    @classmethod
    def with_room(cls, room: int) -> Patterns:
        values = aligned(room * LANES).reshape(-1, LANES)
        return cls(values, values.view(np.uint64), np.zeros(2 << room.bit_length(), np.uint32), np.zeros(1, np.int64))


class Ellpack(NamedTuple):
    """Slice i starts at `code[starts[i]]`."""

    starts: Integers
    code: Integers
    patterns: Vector


class Rule(NamedTuple):
    """A node becomes `factor` times its best row, plus `offset`. Constants count `scale` times.

    If rows `are_means`, each is kept within the range of its terms. So 0 and 1 stay exact, and nothing else becomes so.
    """

    maximum: bool
    are_means: bool
    scale: float
    factor: float
    offset: float


NO_SLICES = Ellpack(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty((0, LANES)))


def aligned(count: int) -> Vector:
    """Return zeros that start on a cache line."""
    room = np.zeros(count + LANES)
    return room[-room.ctypes.data % 64 // 8 :][:count]


def pays(entries: int, passes: float) -> bool:
    return passes >= LEAST_PASSES and entries * passes >= LEAST_WORK


def pack(starts: Integers, rows: Csr, constants: Vector | None, stages: Integers) -> tuple[Ellpack, Integers] | None:
    """Lay out the nodes stage by stage, and return where each stage starts; or None, if that would not pay.

    Node n has the rows from `starts[n]` to `starts[n + 1]`, and at least one. It is left out if its stage is negative.
    """
    if stages.max() < 0 or (constants is not None and not np.abs(constants).max() < _GREATEST):
        return None
    nodes = np.flatnonzero(stages >= 0)
    nodes = nodes[np.argsort(stages[nodes], kind="stable")]
    firsts = np.searchsorted(stages[nodes], np.arange(stages.max() + 2))
    cuts = _cuts(firsts, _WINDOW)
    given = np.asarray(starts, np.int64), np.asarray(rows.indptr, np.int64)
    _shapes(*given, nodes, shapes := np.empty(len(nodes), np.uint16))
    for first, last in pairwise(cuts.tolist()):
        if last - first > LANES:
            nodes[first:last] = nodes[first:last][np.argsort(shapes[first:last], kind="stable")]
    cuts = _cuts(cuts, LANES)
    own = np.empty(0) if constants is None else constants
    more = *given, np.asarray(rows.indices, np.int32), rows.data, own, nodes, cuts
    places, ranked = np.zeros(len(cuts), np.int64), np.empty((LANES, _MOST_SORTED), np.int64)
    needed = _lay_out(*more, ranked, places, NO_SLICES.code, Patterns.with_room(0))
    if places[-1] > _MOST_PADDING * (len(rows.data) + 2 * len(nodes) + _WINDOW) or 200 * needed > available_bytes():
        return None
    code, patterns = np.empty(places[-1], np.uint32), Patterns.with_room(needed + 1)
    _lay_out(*more, ranked, places, code, patterns)
    return Ellpack(places, code, patterns.values), np.searchsorted(cuts, firsts)


def _cuts(ends: Integers, most: int) -> Integers:
    """Cut each range between two ends into pieces of at most so many."""
    pieces = -(-np.diff(ends) // most)
    within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return np.append(np.repeat(ends[:-1], pieces) + most * within, ends[-1])


@kernel
def number_of_draft(patterns: Patterns) -> int:
    """Return the number of the pattern that has been drafted, which is kept if it is new."""
    _, bits, table, count = patterns
    draft, mixed = count[0], u64(0)
    for lane in range(LANES):
        mixed = (mixed ^ mixed >> u64(32) ^ bits[draft, lane]) * MIX
    slot = i64(mixed >> u64(33)) & len(table) - 1
    while table[slot]:
        difference = u64(0)
        for lane in range(LANES):
            difference |= bits[table[slot] - 1, lane] ^ bits[draft, lane]
        if difference == 0:
            return i64(table[slot]) - 1
        slot = slot + 1 & len(table) - 1
    table[slot] = count[0] = draft + 1
    return draft


@kernel
def _shapes(starts: Integers, indptr: Integers, nodes: Integers, shapes: Integers) -> None:
    for place in range(len(nodes)):
        first, last, longest = starts[nodes[place]], starts[nodes[place] + 1], 0
        for row in range(first, last):
            longest = max(longest, indptr[row + 1] - indptr[row])
        rest = indptr[last] - indptr[first] - longest
        shapes[place] = min(last - first, 31) << 11 | min(longest, 63) << 5 | min(rest, 31)


@kernel
def _lay_out(
    starts: Integers, indptr: Integers, indices: Integers, data: Vector, constants: Vector, nodes: Integers,
    cuts: Integers, ranked: Integers, places: Integers, code: Integers, patterns: Patterns,
) -> int:  # fmt: skip
    """Write `places`, and `code` if there is room. Return how many patterns there may be.

    A node's longest rows come first. Padding repeats its last row, and a row's last column with the weight 0.
    """
    end = needed = i64(0)
    values, count = patterns.values, patterns.kept
    for number in range(len(cuts) - 1):
        first, last, most = cuts[number], cuts[number + 1] - 1, 0
        for lane in range(LANES):
            node = nodes[min(first + lane, last)]
            most = max(most, starts[node + 1] - starts[node])
            for rank in range(min(starts[node + 1] - starts[node], _MOST_SORTED - 1)):
                row, gap = starts[node] + rank, rank
                while (
                    gap
                    and indptr[ranked[lane, gap - 1] + 1] - indptr[ranked[lane, gap - 1]]
                    < indptr[row + 1] - indptr[row]
                ):
                    ranked[lane, gap] = ranked[lane, gap - 1]
                    gap -= 1
                ranked[lane, gap] = row
        if len(code):
            code[end] = most
        end += 1
        for rank in range(most):
            slots = 0
            for lane in range(LANES):  # the last column of `ranked` has the row in hand
                node = nodes[min(first + lane, last)]
                own = min(rank, starts[node + 1] - starts[node] - 1)
                ranked[lane, -1] = row = ranked[lane, own] if own < _MOST_SORTED - 1 else starts[node] + own
                slots = max(slots, indptr[row + 1] - indptr[row])
            for slot in range(-1, slots if len(code) else -1):
                at = end + 2 + (LANES + 1) * slot
                for lane in range(LANES):
                    row = ranked[lane, -1]
                    k, stop = indptr[row] + slot, indptr[row + 1]
                    if slot < 0:
                        values[count[0], lane] = constants[row] if len(constants) else 0.0
                    else:
                        values[count[0], lane] = data[k] if k < stop else 0.0
                        code[at + 1 + lane] = indices[min(k, stop - 1)] if stop > indptr[row] else 0
                code[end], code[max(at, end + 1)] = slots, number_of_draft(patterns)
            end, needed = end + 2 + (LANES + 1) * slots, needed + 1 + slots
        for lane in range(LANES if len(code) else 0):
            code[end + lane] = nodes[min(first + lane, last)]
        places[number + 1] = end = end + LANES
    return needed


@kernel
def apply(layout: Ellpack, first: int, last: int, rule: Rule, x: Vector, out: Vector) -> None:
    """Write the nodes of some slices to `out`, which may be `x` itself. All of `x` must be finite."""
    for number in range(u64(first), u64(last)):
        code = layout.code.ctypes.data + 4 * layout.starts[number]
        _slice(code, layout.patterns.ctypes.data, x.ctypes.data, out.ctypes.data, rule)


def flushed(builder: Any, values: Any) -> Any:
    """In an intrinsic: set to 0 the lanes whose magnitude is below TINY."""
    from llvmlite import ir

    zero, above, below = (ir.Constant(values.type, [each] * LANES) for each in (0.0, -TINY, TINY))
    is_tiny = builder.and_(builder.fcmp_ordered(">", values, above), builder.fcmp_ordered("<", values, below))
    return builder.select(is_tiny, zero, values)


@intrinsic
def _slice(typing: Any, code: Any, patterns: Any, x: Any, out: Any, rule: Any) -> Any:
    """All but the rule are addresses."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, half, real = ir.IntType(64), ir.IntType(32), ir.DoubleType()
        lanes, fused = ir.VectorType(real, LANES), ["contract"]
        maximum, are_means, *numbers = cgutils.unpack_tuple(builder, args[4])
        cursor = cgutils.alloca_once_value(builder, args[0])

        def next_word() -> Any:
            here = builder.load(cursor)
            builder.store(builder.add(here, word(4)), cursor)
            return builder.zext(builder.load(builder.inttoptr(here, half.as_pointer())), word)

        def next_in(base: Any, size: int, kind: Any) -> Any:
            return builder.inttoptr(builder.add(base, builder.mul(next_word(), word(size))), kind.as_pointer())

        def vector(value: Any) -> Any:
            found = every(0.0)
            for lane in range(LANES):
                found = builder.insert_element(found, value() if callable(value) else value, half(lane))
            return found

        def every(value: float) -> Any:
            return ir.Constant(lanes, [value] * LANES)

        def best(order: str, a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(order, a, b), a, b)

        def where(first: Any, second: Any, then: Any, otherwise: Any) -> Any:
            return builder.select(
                builder.and_(builder.fcmp_ordered(*first), builder.fcmp_ordered(*second)), then, otherwise
            )

        def plus_product(start: Any, a: Any, b: Any) -> Any:
            return builder.fadd(start, builder.fmul(a, b, flags=fused), flags=fused)

        scale, factor, offset = map(vector, numbers)
        node = cgutils.alloca_once_value(builder, builder.select(maximum, every(-np.inf), every(np.inf)))
        with cgutils.for_range(builder, next_word()):
            slots, constants = next_word(), builder.load(next_in(args[1], 8 * LANES, lanes), align=8)
            sums = [cgutils.alloca_once_value(builder, every(start)) for start in (0.0, np.inf, -np.inf)]
            with cgutils.for_range(builder, slots):
                weights = builder.load(next_in(args[1], 8 * LANES, lanes), align=8)
                terms = vector(lambda: builder.load(next_in(args[2], 8, real)))
                total, least, most = map(builder.load, sums)
                builder.store(plus_product(total, weights, terms), sums[0])
                builder.store(best("<", terms, least), sums[1])
                builder.store(best(">", terms, most), sums[2])
            total, least, most = map(builder.load, sums)
            mean = best("<", best(">", total, least), most)
            mean = where((">=", least, every(0.0)), (">", most, every(0.0)), best(">", mean, every(TINY)), mean)
            mean = where(("==", mean, every(1.0)), ("<", least, every(1.0)), every(ALMOST_ONE), mean)
            row, before = plus_product(builder.select(are_means, mean, total), scale, constants), builder.load(node)
            builder.store(builder.select(maximum, best(">", row, before), best("<", row, before)), node)
        found = plus_product(offset, builder.load(node), factor)
        found = builder.select(are_means, found, flushed(builder, found))
        for lane in range(LANES):
            builder.store(builder.extract_element(found, half(lane)), next_in(args[3], 8, real))
        return context.get_dummy_value()

    return types.void(*[types.int64] * 4, rule), emit


@kernel
def number_stages(starts: Integers, indptr: Integers, indices: Integers, order: Integers, stages: Integers) -> None:
    """Give each node of `order` the stage after all that it reads. Any other must have the stage −1 meanwhile."""
    for node in order:
        latest = -1
        for k in range(indptr[starts[node]], indptr[starts[node + 1]]):
            latest = max(latest, stages[indices[k]] if indices[k] < len(stages) else -1)
        stages[node] = latest + 1
