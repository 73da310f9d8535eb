"""Breadth-first search over packed states. It writes the matrix as it goes, once, with no sorting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mc._interpret import firings
from mc.errors import InputError, LimitError
from mc.guarded import GuardedModel
from mc.progress import track
from mc.space import Csr
from mc_explore.limits import MAX_STATES, MAX_STATES_IF_UNBOUNDED, MAX_SUCCESSORS, too_many_states
from mc_explore.native import call_native, prefetch
from mc_explore.packing import Layout, Packed
from mc_explore.successors import TARGET, WEIGHT, Successors
from mc_numerics.jit import kernel
from mc_numerics.memory import available_bytes, require_memory

_PAUSED, _FULL, _CRAMPED, _FAULT = range(4)
_DONE, _FOUND, _ROOM_NEEDED = range(3)  # the counters
_BATCH = 256  # successors whose table slots are fetched together
_SHORT_ROW = 24
_ENTRIES_PER_CALL = 2_000_000
_SMALLEST_RATE = 2.3e-308  # a product that underflows keeps its edge in the graph
_MIX = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


class Search:
    """After `run`: the `states` in the order found, and the `matrix`, `exits` and `loops` of their chain."""

    def __init__(
        self, model: GuardedModel, layout: Layout, successors: Successors, initial: Packed, max_states: int | None
    ) -> None:
        self._model, self._layout, self._successors = model, layout, successors
        bounded = all(variable.bounded for variable in model.variables)
        self._limit = min(max_states or (MAX_STATES if bounded else MAX_STATES_IF_UNBOUNDED), MAX_STATES)
        self._counters = np.array([0, len(initial), 0])
        self.states = initial
        self.exits, self.loops = np.empty(0), np.empty(0)
        self._indptr, self._indices, self._data = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0)
        self._table, self._last_seen = np.zeros(0, np.uint64), np.zeros(0, np.int64)
        #: How many successors of one state the buffers must hold.
        self.capacity = 4 * _BATCH

    @property
    def matrix(self) -> Csr:
        """The rows that are done."""
        done = self._counters[_DONE]
        return Csr(self._indptr[: done + 1], self._indices[: self._indptr[done]], self._data[: self._indptr[done]])

    def run(self) -> None:
        size = max(self.advance())
        self.states, self.exits, self.loops = self.states[:size], self.exits[:size], self.loops[:size]

    def advance(self) -> Iterator[int]:
        """Search, and yield now and then how many states are done."""
        counters = self._counters
        buffers = self._buffers()
        self._grow()
        with track("exploring states") as report:
            while counters[_DONE] < counters[_FOUND]:
                status = _search(
                    self._successors.address, *buffers, self.states, self._table, self._last_seen, self._indptr,
                    self._indices, self._data, self.exits, self.loops, self._model.continuous, counters,
                )  # fmt: skip
                if status == _FAULT:
                    explain_fault(self._model, self._layout.unpack(self.states[counters[_DONE]]))
                yield int(counters[_DONE])
                if counters[_FOUND] > self._limit:
                    raise too_many_states(self._limit, self._growing())
                if status == _CRAMPED:
                    self.capacity *= 4
                    buffers = self._buffers()
                elif status == _FULL:
                    self._grow()
                report(counters[_FOUND])

    def _buffers(self) -> tuple[Any, Any, Any, Any, Any]:
        if self.capacity > MAX_SUCCESSORS:
            state = self._model.describe(self._layout.unpack(self.states[self._counters[_DONE]]))
            raise LimitError(f"state {state} has more successors than the limit of {MAX_SUCCESSORS:,}")
        entries, scratch = self._successors.buffers(self.capacity)
        return (
            entries,
            entries.view(np.float64),
            scratch,
            np.empty(self.capacity, np.uint64),
            np.empty(_BATCH, np.int64),
        )

    def _grow(self) -> None:
        """Make room. Pages cost nothing until they are written, so arrays grow in leaps and are seldom copied."""
        done, found, needed = map(int, self._counters)
        entries = int(self._indptr[done])
        try:
            if found + needed > len(self.exits):
                room = _room_for(found + needed, 2**16)
                self.states = _enlarged(self.states, found, room)
                self.exits, self.loops = _enlarged(self.exits, done, room), _enlarged(self.loops, done, room)
                self._indptr = _enlarged(self._indptr, done + 1, room + 1)
                self._last_seen = np.zeros(room, np.int64)
            if entries + needed >= len(self._data):
                room = _room_for(entries + needed, 2**19)
                self._data = _enlarged(self._data, entries, room)
                self._indices = _enlarged(self._indices, entries, room)
            if 2 * (found + needed) > len(self._table):
                slots = 1 << max(14, ((7 if found < 2**19 else 3) * (found + needed)).bit_length())
                require_memory(8 * slots + 12 * entries + 8 * found * (self._layout.words + 3), "searching on")
                old, self._table = self._table, np.zeros(min(slots, 2**32), np.uint64)
                if not len(old):
                    _list_slots(self.states, old := np.empty(found, np.uint64))
                _refill(old, self._table)
        except LimitError as error:
            raise LimitError(f"after {found:,} states, {error.message}", hint=too_many_states(found).hint) from None

    def _growing(self) -> str | None:
        states = self.states[: self._counters[_FOUND]]
        peaks = {v.name: np.abs(self._layout.column(states, v)).max() for v in self._model.variables if not v.bounded}
        name = max(peaks, key=peaks.__getitem__, default=None)
        return name and f"{name} is unbounded and has reached {peaks[name]}"


def explain_fault(model: GuardedModel, valuation: tuple[int, ...]) -> NoReturn:
    """Raise the error that compiled code has met in a state."""
    firings(model, valuation)
    raise InputError(f"a rate is negative or too large in floating point, in state {model.describe(valuation)}")


def _room_for(count: int, usual: int) -> int:
    return usual if count < usual // 2 else max(min(512 * usual, available_bytes() // 64), 3 * count)


def _enlarged(array: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    require_memory(2 * array[:used].nbytes, "searching on")
    larger = np.empty((room, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


@kernel
def _hash(rows: Any, row: int, first: Any) -> Any:
    """Return 32 bits for the words of a row from `first` on."""
    mixed = np.uint64(0)
    for word in range(first, rows.shape[1]):
        mixed = (mixed ^ rows[row, word]) * _MIX
        mixed ^= mixed >> _HALF
    return mixed * _MIX >> _HALF


@kernel
def _list_slots(states: Any, slots: Any) -> None:
    """A slot holds a state's hash in its upper half and the state's number plus 1 in its lower half; 0 is empty."""
    for state in range(len(slots)):
        slots[state] = _hash(states, state, np.int64(0)) << _HALF | np.uint64(state + 1)


@kernel
def _refill(old: Any, table: Any) -> None:
    """Going through the old table in order writes the new one in a few streams, and reads no state."""
    mask = np.uint64(len(table) - 1)
    for held in old:
        if held:
            slot = held >> _HALF & mask
            while table[slot]:
                slot = slot + np.uint64(1) & mask
            table[slot] = held


@kernel
def _search(
    expand: int, entries: Any, weights: Any, scratch: Any, tags: Any, ends: Any, states: Any, table: Any,
    last_seen: Any, indptr: Any, indices: Any, data: Any, exits: Any, loops: Any, continuous: bool, counters: Any,
) -> int:  # fmt: skip
    done, found = counters[_DONE], counters[_FOUND]
    words, stride, capacity = states.shape[1], entries.shape[1], len(tags)
    mask = np.uint64(len(table) - 1)
    status, work = _PAUSED, 0
    while done < found and work < _ENTRIES_PER_CALL:
        rows = listed = 0
        while done + rows < found and rows < _BATCH and listed < _BATCH:
            source, into = states.ctypes.data + 8 * words * (done + rows), entries.ctypes.data + 8 * stride * listed
            count = call_native(expand, source, into, scratch.ctypes.data, capacity - listed)
            if count > capacity - listed:
                break
            listed += count
            ends[rows] = listed
            rows += 1
        end = indptr[done]
        if rows == 0:
            status = _CRAMPED
            break
        if found + listed > len(exits) or 2 * (found + listed) > len(table) or end + listed > len(data):
            counters[_ROOM_NEEDED] = listed
            status = _FULL
            break
        for entry in range(listed):
            tags[entry] = _hash(entries, entry, np.int64(TARGET))
            prefetch(table.ctypes.data + 8 * (tags[entry] & mask))
        first = 0
        for row in range(rows):
            start, last = end, ends[row]
            leaving = staying = 0.0
            for entry in range(first, last):
                weight = weights[entry, WEIGHT]
                if weight < _SMALLEST_RATE:
                    weight = _SMALLEST_RATE
                tag = tags[entry]
                slot = tag & mask
                while True:
                    held = table[slot]
                    if held == 0:
                        target = np.uint64(found)
                        found += 1
                        table[slot] = tag << _HALF | np.uint64(found)
                        for word in range(words):
                            states[target, word] = entries[entry, TARGET + word]
                        break
                    if held >> _HALF == tag:
                        target = np.uint64(np.uint32(held)) - np.uint64(1)
                        difference = np.uint64(0)
                        for word in range(words):
                            difference |= states[target, word] ^ entries[entry, TARGET + word]
                        if difference == 0:
                            break
                    slot = slot + np.uint64(1) & mask
                column = np.int32(target)
                if column == done:
                    staying += weight
                    continue
                leaving += weight
                position = end
                if last - first <= _SHORT_ROW:
                    for earlier in range(np.uint64(start), np.uint64(end)):
                        if indices[earlier] == column:
                            position = np.int64(earlier)
                elif last_seen[target] > start:
                    position = last_seen[target] - 1
                else:
                    last_seen[target] = end + 1
                if position == end:
                    indices[end] = column
                    data[end] = weight
                    end += 1
                else:
                    data[position] += weight
            total = leaving + staying
            if not total < np.inf:
                counters[_DONE] = done
                return _FAULT
            if not continuous and total > 0 and total != 1:
                for position in range(start, end):
                    data[position] /= total
                leaving /= total
                staying /= total
            exits[done], loops[done] = leaving, staying
            done += 1
            indptr[done] = end
            first = last
        work += listed + rows
    counters[_DONE], counters[_FOUND] = done, found
    return status
