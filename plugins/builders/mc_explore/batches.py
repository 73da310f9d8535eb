"""The kernel of the search, which any number of threads run together.

A thread claims a batch of states, lists their successors and looks them up. Only two short steps go in the order of the
batches: numbering the new states, and reserving room for the rows. So the result is the same for any number of threads.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mc.space import Mask, Vector
from mc_compiler.successors import ACTION, TARGET, WEIGHT
from mc_explore.expanding import Expander, expand
from mc_explore.table import HALF, hash_of
from mc_native.atomics import add, idle, load, prefetch, replace, store
from mc_native.jit import Integers, Words, i64, kernel, u64

RUNNING, PAUSED, FULL, TOO_MANY_SUCCESSORS, FAULT = range(5)
# The board that the threads share. Those of its words that change together share a cache line.
CLAIMED, STATUS = 0, 8
NUMBERED, FOUND, PROMISED, ROOM_NEEDED = range(16, 20)
DONE, LINE, END, WIDEST = range(24, 28)
UNDERFLOWS, BOARD = 32, 33

#: About how many successors a batch has.
BATCH = 1024
_SHORT_ROW = 24  # entries, up to which looking along a row finds a twin sooner than hashing; a rule of thumb
SMALLEST_RATE = 2.3e-308  # a product that underflows keeps its edge in the graph
_LARGEST_SUM = 1.79e308  # just below the greatest float
_LEAST_SHARED = 32  # states; a narrower frontier is left to the leading thread
_MOST_IDLE = 100_000  # the turns that another thread waits for a wider one, before it leaves
_SPREAD = np.uint32(0x9E3779B1)  # a prime near 2³² over the golden ratio, for Fibonacci hashing


class Rules(NamedTuple):
    """The arrays are by action. `Search` explains the rest."""

    immediate: Mask
    groups: Integers
    continuous: bool
    horizon: int


class Found(NamedTuple):
    """The arrays of `Search`, which all threads write."""

    states: Words
    table: Words
    exits: Vector
    loops: Vector
    vanishing: Mask
    indptr: Integers
    indices: Integers
    data: Vector
    starts: Integers
    actions: Integers


class Workspace(NamedTuple):
    """One thread's batch: by successor its hash and number, by state its end, and then the rows that they make."""

    tags: Words
    targets: Integers
    ends: Integers
    rates: Vector
    columns: Integers
    line_ends: Integers
    line_actions: Integers
    #: The hash table of one long row.
    seen: Integers

    @classmethod
    def of(cls, capacity: int) -> Workspace:
        room = capacity + BATCH
        targets, ends, *rows = (np.empty(size, np.int32) for size in (capacity, BATCH, room, room, room, 4 * capacity))
        return cls(np.empty(capacity, np.uint64), targets, ends, np.empty(room), *rows)


@kernel
def end_of_choice(entries: Words, groups: Integers, first: int, last: int) -> int:
    """Return where the choice that starts at the entry `first` ends."""
    word, stop = entries[first, ACTION], first + 1
    while stop < last:
        other = entries[stop, ACTION]
        if other != word and (other >> HALF != word >> HALF or groups[np.uint32(other)] != groups[np.uint32(word)]):
            break
        stop += 1
    return stop


@kernel
def look_up(table: Words, slot: int, tag: int, states: Words, entries: Words, entry: int) -> int:
    """Return the number of an entry's target; or, if it has none, −1 − the free slot at which to go on."""
    while True:
        held = load(table, slot)
        if held == 0:
            return -1 - i64(slot)
        if held >> HALF == tag:
            target, difference = u64(np.uint32(held)) - u64(1), u64(0)
            for word in range(states.shape[1]):
                difference |= states[target, word] ^ entries[entry, TARGET + word]
            if difference == 0:
                return i64(target)
        slot = slot + u64(1) & u64(len(table) - 1)


@kernel
def _merge_twins(columns: Integers, rates: Vector, start: int, end: int, seen: Integers) -> int:
    """Add up the entries of a long row that have the same column, and return its new end."""
    bits = u64(6)
    while u64(1) << bits < u64(2) * (end - start):
        bits += u64(1)
    mask, kept = (u64(1) << bits) - u64(1), start
    for slot in range(mask + u64(1)):
        seen[slot] = -1
    for entry in range(start, end):
        column = columns[entry]
        slot = u64(np.uint32(np.uint32(column) * _SPREAD)) >> HALF - bits
        while seen[slot] >= 0 and columns[np.uint32(seen[slot])] != column:
            slot = slot + u64(1) & mask
        if seen[slot] < 0:
            seen[slot], columns[kept], rates[kept] = kept, column, rates[entry]
            kept += u64(1)
        else:
            rates[np.uint32(seen[slot])] += rates[entry]
    return kept


@kernel
def search(
    leads: bool, expander: Expander, workspace: Workspace, rules: Rules, shared: Found, pause: int,
    room_for_entries: int, board: Integers,
) -> None:  # fmt: skip
    """Go on until no state is left, or the board's STATUS says why not. It pauses after about `pause` successors."""
    (_, entries, weights, _), (immediate, groups, continuous, horizon) = expander, rules
    tags, targets, ends, rates, columns, line_ends, line_actions, seen = workspace
    states, table, exits, loops, vanishing, indptr, indices, data, starts, actions = shared
    words, capacity = states.shape[1], len(tags)
    mask, choosing, one = u64(len(table) - 1), len(starts) > 0, u64(1)
    done = stop = turns = i64(0)
    share, may_vanish = 1, False
    for is_immediate in immediate:
        may_vanish |= is_immediate and not choosing
    while True:
        if done == stop:
            done = stop = load(board, CLAIMED)
            waiting = load(board, FOUND) - done
            if load(board, STATUS) != RUNNING or (load(board, NUMBERED) == done and load(board, FOUND) == done):
                return
            if waiting < (1 if leads else _LEAST_SHARED):
                if turns > _MOST_IDLE and not leads:
                    return
                turns = idle(turns)
                continue
            if not replace(board, CLAIMED, done, done + min(share, waiting)):
                continue
            stop, turns = done + min(share, waiting), i64(0)

        rows, listed, status = 0, 0, RUNNING
        while done + rows < stop:
            count = expand(expander, states, done + rows, listed) if may_vanish or done + rows < horizon else 0
            if count > capacity - listed:
                status = TOO_MANY_SUCCESSORS
                break
            vanishing[done + rows] = passing = count > 0 and immediate[np.uint32(entries[listed, ACTION])]
            if (passing and may_vanish) or done + rows < horizon:
                total = 0.0
                for entry in range(u64(listed), u64(listed + count)):
                    total += weights[entry, WEIGHT]
                    tags[entry] = tag = hash_of(entries, entry, i64(TARGET))
                    prefetch(table.ctypes.data + 8 * (tag & mask))
                if not total < _LARGEST_SUM:
                    status = FAULT
                    break
                listed += count
            ends[rows] = listed
            rows += 1
        share = max(1, min(BATCH * rows // (listed + rows + 1), 2 * share))

        missing = u64(0)  # `columns` lists them for now, and `targets` has their slots
        for entry in range(u64(listed)):
            target = look_up(table, tags[entry] & mask, tags[entry], states, entries, entry)
            targets[entry], columns[missing] = target, entry
            missing += u64(target < 0)

        while load(board, NUMBERED) != done:
            if load(board, STATUS) != RUNNING:
                return
            turns = idle(turns)
        found, room, turns = board[FOUND], listed + rows * choosing, i64(0)
        if rows:
            is_full = found + room > len(exits) or 2 * (found + room) > len(table)
            is_full |= board[PROMISED] + room > room_for_entries
            status = FULL if is_full else PAUSED if board[PROMISED] > pause else RUNNING
        if status != RUNNING:
            board[ROOM_NEEDED] = room
            store(board, STATUS, status)
            return
        for place in range(missing):
            entry = u64(columns[place])
            target = look_up(table, u64(np.uint32(-1 - targets[entry])), tags[entry], states, entries, entry)
            if target < 0:
                for word in range(words):
                    states[u64(found), word] = entries[entry, TARGET + word]
                store(table, -1 - target, tags[entry] << HALF | u64(found + 1))
                target = found
                found += 1
            targets[entry] = target
        board[PROMISED] += room + rows
        store(board, FOUND, found)
        store(board, NUMBERED, done + rows)

        first, end, lines, row, underflows, widest = u64(0), u64(0), 0, 0, 0, 0
        while row < rows:
            state, start, last = u64(done + row), end, u64(ends[row])
            if choosing and first < last:
                last = u64(end_of_choice(entries, groups, i64(first), i64(last)))
            leaving = staying = 0.0
            is_short, met = last - first <= _SHORT_ROW, u64(0)
            for entry in range(first, last):
                weight, column = weights[entry, WEIGHT], targets[entry]
                if weight < SMALLEST_RATE:
                    weight = SMALLEST_RATE
                    underflows += 1
                if column == i64(state) and not choosing:
                    staying += weight
                    continue
                leaving += weight
                bit, position = one << u64(column & 63), end
                if met & bit and is_short:
                    for earlier in range(start, end):
                        if columns[earlier] == column:
                            position = earlier
                met |= bit
                if position == end:
                    columns[end], rates[end] = column, weight
                    end += one
                else:
                    rates[position] += weight
            if not is_short:
                end = _merge_twins(columns, rates, start, end, seen)
            total = leaving + staying
            if (choosing or not continuous) and total > 0 and total != 1:
                for position in range(start, end):
                    rates[position] /= total
                    if rates[position] < SMALLEST_RATE and choosing:
                        rates[position] = SMALLEST_RATE
                        underflows += 1
                if not continuous:
                    leaving /= total
                    staying /= total
            if choosing:
                line_actions[lines] = np.int32(entries[first, ACTION]) if first < last else -1
                widest = max(widest, i64(last - first))
                if first == last:
                    columns[end], rates[end] = state, 1.0
                    end += one
                if continuous:
                    exits[state] = leaving
            else:
                exits[state], loops[state] = leaving, staying
                widest = max(widest, i64(last - first) - i64(end - start) - i64(staying > 0))
            line_ends[lines] = end
            lines += 1
            if i64(last) == ends[row]:
                ends[row] = lines
                row += 1
            first = last
        if underflows:
            add(board, UNDERFLOWS, underflows)

        while load(board, DONE) != done:
            turns = idle(turns)
        line, begin, turns = u64(board[LINE]), u64(board[END]), i64(0)
        board[LINE], board[END], board[WIDEST] = board[LINE] + lines, begin + end, max(board[WIDEST], widest)
        store(board, DONE, done + rows)
        for position in range(end):
            indices[begin + position], data[begin + position] = columns[position], rates[position]
        for position in range(u64(lines)):
            indptr[line + position + one] = i64(begin) + line_ends[position]
        if choosing:
            for position in range(u64(lines)):
                actions[line + position] = line_actions[position]
            for row in range(rows):
                starts[done + row + 1] = i64(line) + ends[row]
        done += rows
