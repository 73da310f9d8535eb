"""Breadth-first search over packed states. It writes the matrix as it goes, once, with no sorting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mc.errors import InputError, LimitError, flag
from mc.guarded import GuardedModel
from mc.space import Csr, Indices, Vector
from mc_compiler.limits import MAX_STATES, MAX_SUCCESSORS, state_limit, too_many_states
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore import batches
from mc_explore.expanding import Expander
from mc_explore.table import list_slots, refill, renumber
from mc_explore.watch import searching
from mc_guarded.interpreter import firings
from mc_native.memory import available_bytes, require_memory
from mc_native.threads import Crew
from mc_numerics.sparse import multiply

_ENTRIES_PER_CALL = 2_000_000  # some hundredths of a second, between two reports of progress
_ENTRIES_ALONE = 50_000  # a search that ends sooner starts no thread
_STATES_PER_THREAD = 64  # the waiting states for which one more thread joins; a rule of thumb
# The first room for states, choices and entries: a few MB each, in which a small model never grows.
_USUAL_STATES, _USUAL_CHOICES, _USUAL_ENTRIES = 2**16, 2**18, 2**19
_LEAP = 512  # times that room, for a search that outgrows it and may go on for long
_SPARSE_TABLE = 2**17  # states; below this the table grows in greater leaps, as it is still small


class Search:
    """After `run`: the `states` in the order found, and the `matrix`, `exits` and `loops` of their chain.

    A state is `vanishing` if an immediate action leaves it. From the `horizon` on, only those of a chain get a row.

    With `groups`, a scheduler chooses. The matrix then has a row of probabilities for each choice, self-loops included.
    A state's rows begin at `starts`, and `actions` has the first action of each, or −1 in a deadlock. Neighbouring
    actions with the same number in `groups` make one choice.
    """

    def __init__(
        self,
        model: GuardedModel,
        layout: Layout,
        successors: Successors,
        initial: Packed,
        max_states: int | None,
        horizon: int = MAX_STATES,
        groups: Indices | None = None,
    ) -> None:
        self._model, self._layout, self._successors, self.horizon = model, layout, successors, horizon
        self._immediate = np.array([action.priority > 0 for action in model.actions], bool)
        self._limit = state_limit(model, max_states)
        self._done, self.found, self._room_needed, self._underflows = 0, len(initial), 0, 0
        #: The most weights that were added up for one choice; in a chain, that joined an earlier one of their row.
        self.widest = 0
        self._choosing, self._groups = groups is not None, np.empty(0, np.int32) if groups is None else groups
        self.starts, self.actions = np.zeros(int(self._choosing), np.int64), np.empty(0, np.int32)
        self.states = initial
        self.exits, self.loops = np.empty(0), np.empty(0)
        self.vanishing = np.empty(0, bool)
        self._indptr, self._indices, self._data = np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0)
        self._table, self._crew, self._work = np.zeros(0, np.uint64), Crew(), 0
        self._leap = _LEAP
        #: How many successors of one state the buffers must hold.
        self.capacity = 4 * batches.BATCH

    @property
    def matrix(self) -> Csr:
        """The rows that are done."""
        done = self._rows
        return Csr(self._indptr[: done + 1], self._indices[: self._indptr[done]], self._data[: self._indptr[done]])

    @property
    def _rows(self) -> int:
        return int(self.starts[self._done]) if self._choosing else self._done

    @property
    def underflowed(self) -> bool:
        """Whether some rate was too small for a float."""
        return bool(self._underflows) or self._successors.underflowed

    def run(self, is_partial: bool = False) -> None:
        """If it `is_partial`, the horizon lies just past the states that it starts from."""
        if is_partial:
            self.horizon, self._leap = self.found, 1
        with searching() as report:
            for _ in self.advance():
                report(self.found)
        self.trim()

    def trim(self) -> None:
        """Cut the arrays to the states found."""
        size = self.found
        self.states, self.exits, self.loops = self.states[:size], self.exits[:size], self.loops[:size]
        self.vanishing = self.vanishing[:size]
        self.starts, self.actions = self.starts[: size + 1], self.actions[: self._rows]

    def advance(self) -> Iterator[int]:
        """Search, and yield now and then how many states are done."""
        workspaces: dict[int, tuple[Expander, batches.Workspace]] = {}
        self._grow()
        while self._done < self.found:
            status = self._search(workspaces)
            if status == batches.FAULT:
                explain_fault(self._model, self._layout.unpack(self.states[self._done]))
            yield self._done
            self.refuse_more_than(self._limit)
            if status == batches.TOO_MANY_SUCCESSORS:
                self._widen()
                workspaces.clear()
            elif status == batches.FULL:
                self._grow()

    def _search(self, workspaces: dict[int, tuple[Expander, batches.Workspace]]) -> int:
        """Run the kernel for a while, on as many threads as have work, and return why it stopped."""
        board, line = np.zeros(batches.BOARD, np.int64), self._rows
        board[[batches.CLAIMED, batches.NUMBERED, batches.DONE]] = self._done
        board[[batches.FOUND, batches.LINE, batches.END]] = self.found, line, self._indptr[line]
        room = min(len(self._data) - self._indptr[line], len(self.actions) - line if self._choosing else 2**62)
        pause = min(max(self._work, _ENTRIES_ALONE), _ENTRIES_PER_CALL)

        rules = batches.Rules(self._immediate, self._groups, self._model.continuous, self.horizon)
        by_state = self.states, self._table, self.exits, self.loops, self.vanishing
        shared = batches.Found(*by_state, self._indptr, self._indices, self._data, self.starts, self.actions)

        def work(thread: int) -> None:
            if thread not in workspaces:
                workspaces[thread] = Expander.of(self._successors, self.capacity), batches.Workspace.of(self.capacity)
            expander = workspaces[thread][0]._replace(address=self._successors.address)  # it may have been optimised
            batches.search(thread == 0, expander, workspaces[thread][1], rules, shared, pause, int(room), board)

        self._crew.run(work, (self.found - self._done) // _STATES_PER_THREAD if self._work >= _ENTRIES_ALONE else 1)
        self._work += int(board[batches.PROMISED])
        self._successors.used(self._work)
        self._done, self.found, self._room_needed = board[[batches.DONE, batches.FOUND, batches.ROOM_NEEDED]].tolist()
        self._underflows += int(board[batches.UNDERFLOWS])
        self.widest = max(self.widest, int(board[batches.WIDEST]))
        return int(board[batches.STATUS])

    def take_rows(self, first: int) -> Csr:
        """Return the rows from `first` on that are done, and free their room. They are valid until the next step."""
        done = self._done
        indptr, end = self._indptr[first : done + 1].copy(), self._indptr[done]
        self._indptr[done] = 0
        return Csr(indptr, self._indices[:end], self._data[:end])

    def refuse_more_than(self, limit: int, shown: int | None = None) -> None:
        if self.found > limit:
            raise too_many_states(shown or limit, self._growing())

    def replace(self, first: int, numbers: Indices, rows: Csr, loops: Vector) -> None:
        """Give the states from `first` on new `numbers`, in the same order, and forget those whose number is −1.

        The earliest of them get new `rows` and `loops`. The others are left to be expanded again.
        """
        kept, done = np.flatnonzero(numbers >= 0) + first, first + len(loops)
        self.states[first : first + len(kept)] = self.states[kept]
        renumber(self._table, first, numbers)
        self.found, self._room_needed = first + len(kept), 0
        start = int(self._indptr[first])
        self._reserve_entries(start, len(rows.data))
        self._indptr[first : done + 1] = rows.indptr + start
        self._indices[start : self._indptr[done]], self._data[start : self._indptr[done]] = rows.indices, rows.data
        self.exits[first:done], self.loops[first:done] = multiply(rows, np.ones(self.found)), loops
        self.vanishing[first:done] = False
        self._done = done

    def _widen(self) -> None:
        self.capacity *= 4
        if self.capacity > MAX_SUCCESSORS:
            state = self._model.describe(self._layout.unpack(self.states[self._done]))
            raise LimitError(f"state {state} has more successors than the limit of {MAX_SUCCESSORS:,}")

    def _grow(self) -> None:
        """Make room. Pages cost nothing until they are written, so arrays grow in leaps and are seldom copied."""
        done, found, needed = self._done, self.found, self._room_needed
        entries = int(self._indptr[rows := self._rows])
        try:
            if found + needed > len(self.exits):
                room = self._room_for(found + needed, _USUAL_STATES, 32 + 8 * self._layout.words)
                self.states = _enlarged(self.states, found, room)
                self.exits, self.loops = _enlarged(self.exits, done, room), _enlarged(self.loops, done, room)
                self.vanishing = _enlarged(self.vanishing, done, room)
                if self._choosing:
                    self.starts = _enlarged(self.starts, done + 1, room + 1)
                else:
                    self._indptr = _enlarged(self._indptr, done + 1, room + 1)
            if self._choosing and rows + needed >= len(self.actions):
                room = self._room_for(rows + needed, _USUAL_CHOICES, 12)
                self._indptr = _enlarged(self._indptr, rows + 1, room + 1)
                self.actions = _enlarged(self.actions, rows, room)
            self._reserve_entries(entries, needed)
            if 2 * (found + needed) > len(self._table):
                slots = 1 << max(14, ((7 if found < _SPARSE_TABLE else 3) * (found + needed)).bit_length())
                require_memory(8 * slots + 12 * entries + 8 * found * (self._layout.words + 3), "searching on")
                old, self._table = self._table, np.zeros(min(slots, 2**32), np.uint64)
                if not len(old):
                    list_slots(self.states, old := np.empty(found, np.uint64))
                refill(old, self._table)
        except (LimitError, MemoryError) as error:
            cause = error.message if isinstance(error, LimitError) else "the search is out of memory"
            hint = f"make the model smaller, give mc more memory, or use {flag('--solver simulate')}"
            raise LimitError(f"after {found:,} states and {entries:,} transitions, {cause}", hint=hint) from None

    def _reserve_entries(self, used: int, needed: int) -> None:
        if used + needed >= len(self._data):
            room = self._room_for(used + needed, _USUAL_ENTRIES, 12)
            self._data, self._indices = _enlarged(self._data, used, room), _enlarged(self._indices, used, room)

    def _room_for(self, count: int, usual: int, bytes_each: int) -> int:
        """Reserved pages count against `ulimit -v`, so a leap takes only a small share of what is free."""
        if count < usual // 2:
            return usual
        affordable = available_bytes() // bytes_each
        return max(min(self._leap * usual, affordable // 8), min(3 * count, affordable // 2), count + count // 4)

    def _growing(self) -> str | None:
        states = self.states[: self.found]
        peaks = {v.name: np.abs(self._layout.column(states, v)).max() for v in self._model.variables if not v.bounded}
        name = max(peaks, key=peaks.__getitem__, default=None)
        return name and f"{name} is unbounded and has reached {peaks[name]}"


def explain_fault(model: GuardedModel, valuation: tuple[int, ...]) -> NoReturn:
    """Raise the error that compiled code has met in a state."""
    firings(model, valuation)
    raise InputError(f"a rate is negative or too large in floating point, in state {model.describe(valuation)}")


def _enlarged(array: NDArray[Any], used: int, room: int) -> NDArray[Any]:
    require_memory(2 * array[:used].nbytes, "searching on")
    larger = np.empty((room, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger
