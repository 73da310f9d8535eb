"""Products, Gauss-Seidel sweeps and searches on a matrix of shared tiles, as `tiling` lays them out.

Each block of a result is gathered by one thread, in a fixed order. So no result depends on the number of threads.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.progress import track
from mc.space import Mask, Vector
from mc_native.jit import Integer, Integers, kernel
from mc_native.threads import in_parallel, in_threads, split
from mc_numerics.tiling import COLUMN, MAX_BLOCK, OTHER, PATTERN, PLACE, RATE, RATES, ROW, Cut, Pool

_ONE, _TWO = np.uint64(1), np.uint64(2)
_WORK_PER_TILE = 16  # a rule of thumb: starting on a tile, counted in entries


class _Arrays(NamedTuple):
    """What the kernels read of `Tiles`."""

    starts: NDArray[np.int64]
    firsts: NDArray[np.int64]
    table: NDArray[np.uint32]
    patterns: NDArray[np.uint32]
    rates: Vector
    flipped: bool


class Tiles:
    """Block b has the states from `starts[b]` on, and the tiles from `firsts[b]` on.

    If it is `flipped`, rows and columns change places in each pattern. So a transpose needs only a table of its own.
    """

    def __init__(
        self, starts: NDArray[np.int64], firsts: NDArray[np.int64], table: NDArray[np.uint32],
        patterns: NDArray[np.uint32], rates: Vector, flipped: bool = False,
    ) -> None:  # fmt: skip
        self._arrays = _Arrays(starts, firsts, table, patterns, rates, flipped)
        self._starts, self._firsts, self._table, self.size = starts, firsts, table, int(starts[-1])
        self.blocks, self.tiles = len(starts) - 1, len(table)
        self.nbytes = sum(array.nbytes for array in (starts, firsts, table, patterns, rates))
        self._work = np.zeros(len(starts), np.int64)
        _count_work(starts, firsts, table, patterns, self._work)
        #: About how many multiplications a product takes, at the speed of a sparse row's.
        self.work = int(self._work[-1])

    @classmethod
    def of(cls, starts: NDArray[np.int64], cuts: Iterable[Cut]) -> Tiles:
        patterns, rates, counts, tables = Pool(np.uint32), Pool(np.uint64), [np.zeros(1, np.int64)], []
        for cut in cuts:
            places = patterns.add(cut.patterns, cut.table[:, PATTERN]), rates.add(cut.rates, cut.table[:, RATES])
            tables.append(np.column_stack([cut.table[:-1, OTHER], *places]).astype(np.uint32))
            counts.append(cut.counts)
        firsts = np.cumsum(np.concatenate(counts))
        return cls(starts, firsts, np.concatenate(tables), patterns.words, rates.words.view(np.float64))

    @cached_property
    def transposed(self) -> Tiles:
        starts, firsts, table, patterns, rates, flipped = self._arrays
        order = np.argsort(table[:, OTHER], kind="stable")
        turned = table[order]
        ends = np.searchsorted(turned[:, OTHER], np.arange(len(starts), dtype=np.uint32))
        turned[:, OTHER] = np.repeat(np.arange(self.blocks, dtype=np.uint32), np.diff(firsts))[order]
        return Tiles(starts, ends, turned, patterns, rates, not flipped)

    def right(self, x: Vector) -> Vector:
        out = np.empty(self.size)
        in_parallel(lambda first, last: _multiply(self._arrays, first, last, x, out), split(self._work))
        return out

    def left(self, x: Vector) -> Vector:
        return self.transposed.right(x)

    @cached_property
    def longest_row(self) -> int:
        def longest(first: int, last: int) -> int:
            return _longest_row(self._arrays, first, last, np.empty(MAX_BLOCK, np.int64))

        return max(in_parallel(longest, split(self._work)))

    @property
    def longest_column(self) -> int:
        return self.transposed.longest_row

    @cached_property
    def _stages(self) -> list[list[NDArray[np.int64]]]:
        """Return stages of blocks, each in shares for the threads, that have the effect of the blocks in order.

        A block's level is above that of each earlier block next to it (Anderson and Saad 1989). The blocks of one
        level never read each other.
        """
        levels = np.zeros(self.blocks, np.int64)
        _number_levels(self._firsts, self._table, levels)
        order, ends = np.argsort(levels, kind="stable"), np.cumsum(np.bincount(levels))
        work, stages, done = np.concatenate([[0], np.cumsum(np.diff(self._work)[order])]), [], 0
        for first, last in pairwise([0, *ends]):
            if len(ranges := split(work[first : last + 1] - work[first])) > 1:
                stages += [[np.sort(order[done:first])], [order[first + a : first + b] for a, b in ranges]]
                done = last
        return [shares for shares in [*stages, [np.sort(order[done:])]] if any(map(len, shares))]

    def _in_order(self, visit: Callable[[NDArray[np.int64]], Any], backward: bool) -> bool:
        """Hand all blocks to `visit`, and say whether it ever answered yes."""

        stages = self._stages[:: -1 if backward else 1]
        return sum(any(in_threads(lambda n: visit(shares[n]), len(shares))) for shares in stages) > 0  # noqa: B023

    def sweep(self, inside: Mask, exits: Vector, x: Vector, rhs: Vector | None) -> None:
        """As `sparse.sweep`."""
        vectors = inside, exits, x, x if rhs is None else rhs, rhs is not None

        def one_pass(backward: bool) -> None:
            self._in_order(
                lambda blocks: _sweep(self._arrays, blocks, backward, *vectors, np.empty((2, MAX_BLOCK))), backward
            )

        one_pass(False)
        one_pass(True)

    def substitute(self, backward: bool, inside: Mask, exits: Vector, y: Vector, x: Vector, out: Vector) -> None:
        """Solve with one triangle, as `_substitute` says. D is `exits`, and L + U this matrix, on `inside`."""
        vectors = inside, exits, y, x, out
        self._in_order(
            lambda blocks: _substitute(self._arrays, blocks, backward, *vectors, np.empty((2, MAX_BLOCK))), backward
        )

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        found, turn = goal.copy(), 1
        changed = np.logical_or.reduceat(goal, self._starts[:-1]).astype(np.int64) * 2 - 1

        def visit(blocks: NDArray[np.int64]) -> bool:
            masks = through.view(np.uint8), found.view(np.uint8)
            return _close(self._arrays, blocks, turn, changed, *masks, np.empty(MAX_BLOCK, np.uint8))

        with track("searching the matrix") as report:
            while self._in_order(visit, turn % 2 == 0):
                report(turn := turn + 1)
        return found

    def reached(self, start: Mask) -> Mask:
        return self.transposed.reaching(start, np.ones(self.size, bool))


@kernel
def _count_work(starts: Integers, firsts: Integers, table: Integers, patterns: Integers, work: Integers) -> None:
    for block in range(len(starts) - 1):
        total = starts[block + 1] - starts[block]
        for tile in range(firsts[block], firsts[block + 1]):
            at = np.int64(table[tile, PATTERN])
            total += _WORK_PER_TILE + patterns[at + 1]
            for run in range(patterns[at]):
                total += 4 + patterns[at + 3 + 2 * run] // 3
        work[block + 1] = work[block] + total


@kernel
def _number_levels(firsts: Integers, table: Integers, levels: Integers) -> None:
    for block in range(len(levels)):
        for tile in range(firsts[block], firsts[block + 1]):
            if table[tile, OTHER] < block:
                levels[block] = max(levels[block], levels[table[tile, OTHER]] + 1)
        for tile in range(firsts[block], firsts[block + 1]):
            if table[tile, OTHER] > block:
                levels[table[tile, OTHER]] = max(levels[table[tile, OTHER]], levels[block] + 1)


@kernel
def _ends(word: Integer, flipped: bool) -> Any:
    """Return an entry's row and column."""
    row, column = np.uint64(word) >> ROW, np.uint64(word) >> COLUMN & PLACE
    return (column, row) if flipped else (row, column)


@kernel
def _add_tile(patterns: Integers, at: Integer, rates: Vector, flipped: bool, x: Vector, out: Vector) -> None:
    singles = at + _TWO + _TWO * patterns[at]
    for run in range(np.uint64(patterns[at])):
        word = patterns[at + _TWO + _TWO * run]
        (row, column), rate = _ends(word, flipped), rates[word & RATE]
        for k in range(np.uint64(patterns[at + _TWO + _TWO * run + _ONE])):
            out[row + k] += rate * x[column + k]
    for k in range(singles, singles + patterns[at + _ONE]):
        row, column = _ends(patterns[k], flipped)
        out[row] += rates[patterns[k] & RATE] * x[column]


@kernel
def _multiply(tiles: _Arrays, first: int, last: int, x: Vector, out: Vector) -> None:
    starts, firsts, table, patterns, rates, flipped = tiles
    for block in range(first, last):
        own = out[starts[block] : starts[block + 1]]
        for k in range(np.uint64(len(own))):
            own[k] = 0.0
        for tile in range(firsts[block], firsts[block + 1]):
            source = x[starts[table[tile, OTHER]] :]
            _add_tile(patterns, np.uint64(table[tile, PATTERN]), rates[table[tile, RATES] :], flipped, source, own)


@kernel
def _longest_row(tiles: _Arrays, first: int, last: int, counts: Integers) -> int:
    starts, firsts, table, patterns, _, flipped = tiles
    longest = 0
    for block in range(first, last):
        for k in range(np.uint64(starts[block + 1] - starts[block])):
            counts[k] = 0
        for tile in range(firsts[block], firsts[block + 1]):
            at = np.uint64(table[tile, PATTERN])
            singles = at + _TWO + _TWO * patterns[at]
            for run in range(np.uint64(patterns[at])):
                row = _ends(patterns[at + _TWO + _TWO * run], flipped)[0]
                for k in range(np.uint64(patterns[at + _TWO + _TWO * run + _ONE])):
                    counts[row + k] += 1
            for k in range(singles, singles + patterns[at + _ONE]):
                counts[_ends(patterns[k], flipped)[0]] += 1
        for k in range(np.uint64(starts[block + 1] - starts[block])):
            longest = max(longest, counts[k])
    return longest


@kernel
def _is_lower(patterns: Integers, at: Integer, flipped: bool) -> bool:
    row, column = _ends(patterns[at + _TWO], flipped)  # type: ignore[arg-type]
    return row > column


@kernel
def _sweep(
    tiles: _Arrays, blocks: Integers, backward: bool, inside: Mask, exits: Vector, x: Vector, rhs: Vector,
    with_rhs: bool, scratch: Vector,
) -> None:  # fmt: skip
    """Add up all that a block reads as it stands, and then solve its own triangle by substitution."""
    starts, firsts, table, patterns, rates, flipped = tiles
    totals, scales = scratch[0], scratch[1]
    for turn in range(len(blocks)):
        block = blocks[len(blocks) - 1 - turn if backward else turn]
        top, size = np.uint64(starts[block]), np.uint64(starts[block + 1] - starts[block])
        for k in range(size):
            totals[k] = rhs[top + k] if with_rhs else 0.0
        for tile in range(firsts[block], firsts[block + 1]):
            other, at = table[tile, OTHER], np.uint64(table[tile, PATTERN])
            if other != block or _is_lower(patterns, at, flipped) == backward:
                _add_tile(patterns, at, rates[table[tile, RATES] :], flipped, x[starts[other] :], totals)
        _solve_triangle(tiles, block, backward, inside, exits, totals, scales)
        for k in range(size):
            x[top + k] = totals[k] * scales[k]


@kernel
def _substitute(
    tiles: _Arrays, blocks: Integers, backward: bool, inside: Mask, exits: Vector, y: Vector, x: Vector, out: Vector,
    scratch: Vector,
) -> None:  # fmt: skip
    """Backward, x becomes (D − U)⁻¹ D y. Forward, it becomes (D − L)⁻¹ D (y − x), and `out` what that has lost."""
    starts, firsts, table, patterns, rates, flipped = tiles
    totals, scales = scratch[0], scratch[1]
    for turn in range(len(blocks)):
        block = blocks[len(blocks) - 1 - turn if backward else turn]
        top, size = np.uint64(starts[block]), np.uint64(starts[block + 1] - starts[block])
        for k in range(size):
            totals[k] = (y[top + k] if backward else y[top + k] - x[top + k]) * exits[top + k]
        for tile in range(firsts[block], firsts[block + 1]):
            other, at = table[tile, OTHER], np.uint64(table[tile, PATTERN])
            if other > block if backward else other < block:
                _add_tile(patterns, at, rates[table[tile, RATES] :], flipped, x[starts[other] :], totals)
        _solve_triangle(tiles, block, backward, inside, exits, totals, scales)
        for k in range(np.uint64(0) if backward else size):
            out[top + k] = y[top + k] - x[top + k] - totals[k] * scales[k]
        for k in range(size):
            x[top + k] = totals[k] * scales[k]


@kernel
def _solve_triangle(
    tiles: _Arrays, block: int, backward: bool, inside: Mask, exits: Vector, totals: Vector, scales: Vector
) -> None:
    """The block's solution is left as `totals` times `scales`.

    Sorted by row or by column, each entry comes after all those of the row that it reads.
    """
    starts, firsts, table, patterns, rates, flipped = tiles
    top = np.uint64(starts[block])
    for k in range(np.uint64(starts[block + 1] - starts[block])):
        scale = 1 / exits[top + k]
        scales[k] = scale if inside[top + k] else 0.0
    for step in range(firsts[block + 1] - firsts[block]):
        tile = firsts[block + 1] - 1 - step if backward else firsts[block] + step
        at = np.uint64(table[tile, PATTERN])
        if table[tile, OTHER] == block and _is_lower(patterns, at, flipped) != backward:
            own, count = rates[table[tile, RATES] :], np.uint64(patterns[at + _ONE])
            for k in range(count):
                word = patterns[at + _ONE + count - k if backward else at + _TWO + k]
                row, column = _ends(word, flipped)
                totals[row] += own[word & RATE] * scales[column] * totals[column]


@kernel
def _close(
    tiles: _Arrays, blocks: Integers, turn: int, changed: Integers, through: NDArray[Any], found: NDArray[Any],
    hits: Integers,
) -> bool:  # fmt: skip
    """Add to `found` from the blocks that have `changed` in this turn or the last; say whether anything was added."""
    starts, firsts, table, patterns, _, flipped = tiles
    has_grown = False
    for step in range(len(blocks)):
        block = blocks[len(blocks) - 1 - step if turn % 2 == 0 else step]
        top, size = np.uint64(starts[block]), np.uint64(starts[block + 1] - starts[block])
        stale, missing = False, 0
        for tile in range(firsts[block], firsts[block + 1]):
            stale |= changed[table[tile, OTHER]] >= turn - 1
        for k in range(size if stale else np.uint64(0)):
            hits[k] = found[top + k]
            missing += through[top + k] > found[top + k]
        rounds, allowed = 0, through[top:]
        while missing:
            for tile in range(firsts[block], firsts[block + 1]):
                other, at = table[tile, OTHER], np.uint64(table[tile, PATTERN])
                if other != block and rounds == 0 and changed[other] >= turn - 1:
                    _mark(patterns, at, flipped, False, found[starts[other] :], allowed, hits)
            for tile in range(firsts[block], firsts[block + 1]):
                at = np.uint64(table[tile, PATTERN])
                if table[tile, OTHER] == block:
                    _mark(patterns, at, flipped, not _is_lower(patterns, at, flipped), hits, allowed, hits)
            added = 0
            for k in range(size):
                added += hits[k] > found[top + k]
                found[top + k] = hits[k]
            if added:
                changed[block], has_grown = turn, True
            missing, rounds = missing - added if added else 0, rounds + 1
    return has_grown


@kernel
def _mark(
    patterns: Integers, at: Integer, flipped: bool, backward: bool, found: Integers, allowed: Integers, hits: Integers
) -> None:
    singles, count = at + _TWO + _TWO * patterns[at], np.uint64(patterns[at + _ONE])
    for run in range(np.uint64(patterns[at])):
        row, column = _ends(patterns[at + _TWO + _TWO * run], flipped)
        for k in range(np.uint64(patterns[at + _TWO + _TWO * run + _ONE])):
            hits[row + k] |= found[column + k] & allowed[row + k]
    for k in range(count):
        row, column = _ends(patterns[singles + count - _ONE - k if backward else singles + k], flipped)
        hits[row] |= found[column] & allowed[row]
