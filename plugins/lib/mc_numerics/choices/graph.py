"""Graph algorithms on a decision process (de Alfaro 1997; Baier and Katoen 2008, section 10.6)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.decisions import EndComponents
from mc.progress import track
from mc.space import Csr, Indices, Mask
from mc_native.atomics import prefetch
from mc_native.jit import Integers, kernel
from mc_native.memory import require_memory
from mc_native.threads import evenly, in_parallel, split
from mc_numerics.derived import entries_of
from mc_numerics.graph import components

_ROUNDS_BEFORE_MERGING = 4  # a rule of thumb: finding end components costs a few rounds
_AHEAD = 8  # turns between a prefetch and its use: a rule of thumb, for the latency of memory
_SAMPLE = 4096  # states: enough for a guess at the width
_NO_RING = np.empty(0, np.int32)


class Attractor(NamedTuple):
    states: Mask
    #: For each state that has joined, a choice that may lead to an earlier one; otherwise −1.
    via: Indices
    #: From `prob_1e`: a set that holds all the end components of the states that may reach the goal, outside it.
    lingering: Mask | None = None


class ChoiceGraph:
    """Sets of states and sets of choices are masks. Where a set of choices is None, it is all of them.

    `prob_1e` is the algorithm Prob1E; `prob_above_0e` and `prob_above_0a` give the complements of Prob0A and Prob0E.
    """

    def __init__(self, starts: NDArray[np.int64], choices: Csr) -> None:
        self.starts, self.choices = starts, choices
        self.size, self.count = len(starts) - 1, len(choices.indptr) - 1

    def _across(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """Run a kernel on a range of states for each thread."""
        return in_parallel(lambda first, last: function(self.starts, first, last, *args), split(self.starts))

    @cached_property
    def owners(self) -> Indices:
        """The state of each choice."""
        return self.spread(np.arange(self.size, dtype=np.int32))

    @cached_property
    def width(self) -> float:
        """How far ahead successors lie, by a sample. In the order of a search, that is the width of its levels."""
        states = np.arange(0, self.size, 1 + self.size // _SAMPLE)
        ends = self.choices.indptr[self.starts[np.add.outer(states, [0, 1]).ravel()]]
        entries, lengths = entries_of(ends, 2 * np.arange(len(states)))
        return float((self.choices.indices[entries] - np.repeat(states, lengths)).max(initial=0))

    @cached_property
    def _incoming(self) -> tuple[NDArray[np.int64], Indices]:
        require_memory(self.choices.indices.nbytes + self.starts.nbytes, "the reversed graph")
        ends, sources = np.zeros(self.size + 1, np.int64), np.empty(len(self.choices.indices), np.int32)
        indptr, indices = self.choices.indptr, self.choices.indices.view(np.uint32)
        in_parallel(lambda first, last: _count_incoming(indices, first, last, ends), evenly(self.size))
        np.cumsum(ends, out=ends)
        in_parallel(lambda first, last: _reverse(indptr, indices, first, last, ends, sources), split(ends))
        return ends, sources

    def forget(self) -> None:
        """Free what the graph algorithms have kept, before the equations take their memory."""
        for name in ("owners", "_incoming"):
            vars(self).pop(name, None)

    def of(self, states: Mask, among: Mask | None = None) -> Mask:
        """Return the choices of some states."""
        chosen = self.spread(states)
        return chosen if among is None else np.logical_and(chosen, among, out=chosen)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return for each choice the value of its state."""
        out = np.empty(self.count, values.dtype)
        self._across(_spread, np.ascontiguousarray(values), out)
        return out

    def having(self, choices: Mask) -> Mask:
        """Return the states that have one of these choices."""
        return self._counts(choices) > 0

    def first_of(self, choices: Mask) -> Indices:
        """Return each state's first among these choices, or −1."""
        first, listed = np.full(self.size, -1, np.int32), np.flatnonzero(choices)[::-1]
        first[self.owners[listed]] = listed
        return first

    def staying(self, states: Mask, among: Mask | None = None) -> Mask:
        """Return the choices of `states` that cannot leave them."""
        choices = self.of(states, among)
        self._keep_inner(states.astype(np.int32), choices)
        return choices

    def _keep_inner(self, numbers: Indices, choices: Mask) -> int:
        return sum(
            self._across(_keep_inner, self.choices.indptr, self.choices.indices.view(np.uint32), numbers, choices)
        )

    def _counts(self, choices: Mask) -> Indices:
        counts = np.empty(self.size, np.int32)
        self._across(_count, choices, counts)
        return counts

    def _attract(self, start: Mask, choices: Mask, needed: Indices, merged: Indices | None = None) -> Attractor:
        """Strike out of `choices` those that may lead into the set. A state joins once `needed` of its own are."""
        found, via, queue = start.copy(), np.full(self.size, -1, np.int32), np.empty(self.size, np.int32)
        if not (start.any() and choices.any()):
            return Attractor(found, via)
        owners, ring = self.owners, _NO_RING
        if merged is not None:
            owners, ring = merged[owners], np.full(self.size, -1, np.int32)
            _link(merged, ring)
        _attract(*self._incoming, owners, ring, choices, needed, found, via, queue)
        return Attractor(found, via)

    def prob_above_0e(self, goal: Mask, through: Mask, among: Mask | None = None) -> Attractor:
        """Return the states from which some scheduler reaches `goal` with a positive probability."""
        return self._attract(goal, self.of(through & ~goal, among), np.ones(self.size, np.int32))

    def prob_above_0a(self, goal: Mask, through: Mask, among: Mask | None = None) -> Mask:
        """Return the states from which every scheduler reaches `goal` with a positive probability."""
        choices = self.of(through & ~goal, among)
        return self._attract(goal, choices, self._counts(choices)).states

    def lasting(self, states: Mask, among: Mask | None = None) -> tuple[Mask, Mask]:
        """Return the states from which some scheduler never leaves `states`, and the choices that keep it so."""
        choices = self.staying(states, among)
        return self._prune(states, choices), choices

    def _prune(self, states: Mask, choices: Mask) -> Mask:
        """Drop states with no choice, and from `choices` all that lead to them."""
        counts = self._counts(choices)
        return states & ~self._attract(states & (counts == 0), choices, counts).states

    def prob_1e(
        self, goal: Mask, through: Mask, among: Mask | None = None, hopeful: Attractor | None = None
    ) -> Attractor:
        """Return the states from which some scheduler reaches `goal` almost surely, with such a scheduler.

        `hopeful` is what `prob_above_0e` gives, if that is at hand.
        """
        hopeful, lingering = hopeful or self.prob_above_0e(goal, through, among), None
        for turn in range(_ROUNDS_BEFORE_MERGING + 1):
            open_states = hopeful.states & ~goal
            choices, merged = self.of(open_states, among), None
            counts = self._counts(choices)
            if turn == _ROUNDS_BEFORE_MERGING:  # with each end component as one state, a single round is enough
                numbers, inner = self.end_components(open_states, among)
                choices, merged = choices & ~inner, representatives(numbers)
                counts = np.bincount(merged[self.owners[choices]], minlength=self.size).astype(np.int32)
            safe = ~self._attract(~hopeful.states, choices, counts, merged).states
            lingering = safe if lingering is None else lingering
            if (safe | ~hopeful.states).all() and not (self.of(open_states, among) & ~choices).any():
                break
            hopeful = self.prob_above_0e(goal, safe, choices if merged is None else self.staying(safe, among))
            if (hopeful.states == safe).all():
                break
        return hopeful._replace(lingering=lingering)

    def end_components(self, states: Mask, among: Mask | None = None) -> EndComponents:
        states, inner = self.lasting(states, among)
        numbers = np.full(self.size, -1, np.int32)
        with track("finding end components") as report:
            while states.any():
                found = components(self.restricted(inner), np.flatnonzero(states).astype(np.int32), states)
                numbers[found.order] = np.repeat(np.arange(len(found), dtype=np.int32), np.diff(found.starts))
                if not self._keep_inner(numbers, inner):
                    break
                states = self._prune(states, inner)
                numbers[:] = -1
                report(self.size - np.count_nonzero(states), self.size)
        return EndComponents(numbers, inner)

    def restricted(self, choices: Mask) -> Csr:
        """Return the graph between states that some choices make. It has no values."""
        indptr, indices = np.zeros(self.size + 1, np.int64), np.empty(len(self.choices.indices), np.int32)
        _restrict(self.starts, self.choices.indptr, self.choices.indices, choices, indptr, indices)
        return Csr(indptr, indices[: indptr[-1]], np.empty(0))


def representatives(numbers: Indices) -> Indices:
    """Return for each state the first of its component; or itself, if it is in none."""
    own = np.arange(len(numbers), dtype=np.int32)
    members = np.flatnonzero(numbers >= 0)[::-1]
    first = np.zeros(numbers.max(initial=0) + 1, np.int32)
    first[numbers[members]] = members
    own[members] = first[numbers[members]]
    return own


@kernel
def _spread(starts: Integers, first: int, last: int, values: NDArray[Any], out: NDArray[Any]) -> None:
    done = np.uint64(starts[first])
    for state in range(np.uint64(first), np.uint64(last)):  # a run of equal values is filled at once
        value, after = values[state], state + np.uint64(1)
        if after == np.uint64(last) or values[after] != value:
            for choice in range(done, np.uint64(starts[after])):
                out[choice] = value
            done = np.uint64(starts[after])


@kernel
def _count(starts: Integers, first: int, last: int, choices: Mask, counts: Integers) -> None:
    for state in range(np.uint64(first), np.uint64(last)):
        count, choice, end = 0, np.uint64(starts[state]), np.uint64(starts[state + np.uint64(1)])
        while choice < end:
            count += choices[choice]
            choice += np.uint64(1)
        counts[state] = count


@kernel
def _count_incoming(indices: Integers, first: int, last: int, ends: Integers) -> None:
    for target in indices:
        if first <= target < last:
            ends[target] += 1


@kernel
def _reverse(indptr: Integers, indices: Integers, first: int, last: int, ends: Integers, sources: Integers) -> None:
    """List the choices that lead into a range of states. Each thread reads them all, and writes only its own."""
    choice = np.uint64(len(indptr) - 1)
    for turn in range(np.uint64(len(indices))):
        k = np.uint64(len(indices) - 1) - turn
        choice -= np.uint64(k < np.uint64(indptr[choice]))  # the usual step, with no branch
        while k < np.uint64(indptr[choice]):
            choice -= np.uint64(1)
        if first <= indices[k] < last:
            ends[indices[k]] -= 1
            sources[np.uint64(ends[indices[k]])] = choice


@kernel
def _keep_inner(
    starts: Integers, first: int, last: int, indptr: Integers, indices: Integers, numbers: Integers, choices: Mask
) -> int:
    dropped = 0
    for state in range(first, last):
        for choice in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            if choices[choice]:
                for k in range(np.uint64(indptr[choice]), np.uint64(indptr[choice + np.uint64(1)])):
                    if numbers[indices[k]] != numbers[state]:
                        choices[choice] = False
                        dropped += 1
                        break
    return dropped


@kernel
def _link(merged: Integers, ring: Integers) -> None:
    """Chain the members of each class behind their representative."""
    for state in range(len(merged)):
        if merged[state] != state:
            ring[state], ring[merged[state]] = ring[merged[state]], state


@kernel
def _attract(
    ends: Integers, sources: Integers, owners: Integers, ring: Integers, choices: Mask, needed: Integers, found: Mask,
    via: Integers, queue: Integers,
) -> None:  # fmt: skip
    """The queue tells what will be read, so each link of that chain of reads is fetched some turns ahead."""
    done = length = 0
    for state in range(len(found)):
        if found[np.uint64(state)]:
            queue[np.uint64(length)] = state
            length += 1
    while done < length:
        if done + 3 * _AHEAD < length:
            prefetch(ends.ctypes.data + 8 * queue[np.uint64(done + 3 * _AHEAD)])
            prefetch(sources.ctypes.data + 4 * ends[np.uint32(queue[np.uint64(done + 2 * _AHEAD)])])
            soon = np.uint64(queue[np.uint64(done + _AHEAD)])
            for k in range(np.uint64(ends[soon]), np.uint64(ends[soon + np.uint64(1)])):
                prefetch(choices.ctypes.data + sources[k])
                prefetch(owners.ctypes.data + 4 * sources[k])
        target = np.uint64(queue[np.uint64(done)])
        done += 1
        for k in range(np.uint64(ends[target]), np.uint64(ends[target + np.uint64(1)])):
            choice = np.uint32(sources[k])
            if choices[choice]:
                choices[choice] = False
                owner = np.uint32(owners[choice])
                needed[owner] -= 1
                if needed[owner] == 0:
                    via[owner], state = choice, owners[choice]
                    while state >= 0 and not found[np.uint32(state)]:
                        found[np.uint32(state)], queue[np.uint64(length)] = True, state
                        length += 1
                        state = ring[state] if len(ring) else -1


@kernel
def _restrict(
    starts: Integers, indptr: Integers, indices: Integers, choices: Mask, out_indptr: Integers, out_indices: Integers
) -> None:
    end = 0
    for state in range(len(starts) - 1):
        for choice in range(starts[state], starts[state + 1]):
            if choices[choice]:
                for k in range(indptr[choice], indptr[choice + 1]):
                    out_indices[end] = indices[k]
                    end += 1
        out_indptr[state + 1] = end
