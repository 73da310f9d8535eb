"""Finding the states, and sharing them out.

During the search a hash names each state's owner, which balances the work. But under a hash nearly every transition
joins two ranks. So the states are then sorted, and each rank gets one range: most transitions stay within it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from mc import NotApplicable, Reward
from mc.errors import LimitError
from mc.guarded import GuardedModel
from mc.progress import track
from mc.space import Vector
from mc_compiler.limits import MAX_STATES, state_limit, too_many_states
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_distributed import _ranks as ranks
from mc_explore.jump import Jump
from mc_explore.search import Search
from mc_explore.table import HALF, hash_of, refill
from mc_native.jit import Words, kernel
from mc_native.memory import require_memory

MAX_INDEX = int(np.iinfo(PETSc.IntType).max)
_BATCH = 2**15  # states expanded between exchanges: a rule of thumb, for long messages in little memory
_DEEPEST = 20_000  # an endless queue gains a few states a round, and would take an hour to reach the limit on states
_SAMPLES = 256  # from each rank's sorted states: a share is then within about 1/256 of even
_SCRAMBLE = np.uint64(0xD6E8FEB86659FD93)  # an odd multiplier that differs from the table's


class LocalJump(Jump):
    """It calls on no other rank."""

    def _run(self, search: Search) -> None:
        has_immediates, limit = any(action.priority for action in self._model.actions), state_limit(self._model, None)
        for done in search.advance():
            if has_immediates and done > limit and search.vanishing[:done].sum() > limit:  # they may never end
                search.refuse_more_than(limit)
        search.trim()

    def _immediate_rates(self, states: Packed, reward: Reward) -> Vector:
        if ((rates := super()._immediate_rates(states, reward)) < 0).any():
            raise NotApplicable("builder distributed does not take negative rewards, as of an immediate action")
        return rates


def sortable_layout(model: GuardedModel) -> Layout:
    """The variables of widest range get the highest bits: a cut across them severs the fewest transitions."""
    layout = Layout(sorted(model.variables, key=lambda variable: variable.high - variable.low))
    layout.variables = model.variables
    layout.fields = {variable: layout.fields[variable] for variable in model.variables}
    return layout


def keys(states: Packed) -> NDArray[Any]:
    """Return values that sort as the states do, last word first."""
    if states.shape[1] == 1:
        return states[:, 0]
    return np.ascontiguousarray(states[:, ::-1], ">u8").view(f"S{8 * states.shape[1]}")[:, 0]


def explore(model: GuardedModel, successors: Successors, start: Packed, limit: int, may_be_endless: bool) -> Packed:
    """Return the reachable states that hash to this rank."""
    found, done = _Found(start.shape[1]), 0
    arrived = start[_owners(start) == ranks.RANK]
    with track("exploring states") as report:
        for _ in range(_DEEPEST if may_be_endless else limit + 1):
            with ranks.agreed():
                found.add(arrived)
                batch = found.states[done : min(done + _BATCH, found.count)]
                targets = LocalJump(model, successors, batch, len(batch)).landings
                done += len(batch)
            count, expanded = ranks.gathered([found.count, len(batch)]).sum(axis=0)
            if count > min(limit, MAX_INDEX):
                error = too_many_states(min(limit, MAX_INDEX))
                if limit >= MAX_INDEX:
                    error.hint = "this PETSc numbers states with 32 bits: use one that is built --with-64-bit-indices"
                raise error
            if not expanded:
                return found.states[: found.count]
            arrived = _to_owners(targets)
            report(int(count))
    raise LimitError(
        f"the search is over {_DEEPEST:,} steps deep, and a variable is unbounded, so the state space may be infinite",
        hint="bound the model, or give --max-states",
    )


def share_out(states: Packed) -> tuple[Packed, NDArray[Any]]:
    """Sort by regular sampling. Return this rank's range, and the keys at which those of ranks 1, 2, ... begin."""
    states = _sorted(states)
    stride = max(ranks.total(len(states)) // (ranks.RANKS * _SAMPLES), 1)
    samples = np.sort(np.concatenate(ranks.WORLD.allgather(keys(states[::stride]))))
    cuts = samples[np.arange(1, ranks.RANKS) * len(samples) // ranks.RANKS]
    return _sorted(ranks.exchange(states, _counts(states, cuts))[0]), cuts


def numbers_of(wanted: Packed, own: Packed, first: int, cuts: NDArray[Any]) -> NDArray[np.int64]:
    """Ask the owners of some states for their numbers. `own` are numbered from `first` on."""
    order = np.argsort(keys(wanted))
    asked, counts = ranks.exchange(wanted[order], _counts(wanted[order], cuts))
    places = np.searchsorted(keys(own), keys(asked))
    with ranks.agreed():
        if (places == len(own)).any() or (own[places] != asked).any():
            raise LimitError("the ranks disagree about the model's states", hint="give all of them the same mc")
    numbers = np.empty(len(wanted), np.int64)
    numbers[order] = ranks.exchange(places.astype(np.int64) + first, counts)[0]
    return numbers


def count_markings(model: GuardedModel, layout: Layout, states: Packed) -> int:
    """Count the states of all ranks, but those that differ only in hidden phases as one."""
    own = np.unique(layout.keys(states, without=model.auxiliary)).view(np.uint64).reshape(-1, layout.words)
    return ranks.total(len(np.unique(keys(_to_owners(own)))))


def _to_owners(states: Packed) -> Packed:
    owners = _owners(states)
    return ranks.exchange(states[np.argsort(owners, kind="stable")], np.bincount(owners, minlength=ranks.RANKS))[0]


def _sorted(states: Packed) -> Packed:
    return np.sort(states, axis=0) if states.shape[1] == 1 else states[np.argsort(keys(states))]


def _counts(ordered: Packed, cuts: NDArray[Any]) -> NDArray[Any]:
    return np.diff(np.searchsorted(keys(ordered), cuts), prepend=0, append=len(ordered))


def _owners(states: Packed) -> NDArray[Any]:
    """This hash is not the table's, or each rank would use only some of its slots."""
    mixed = np.zeros(len(states), np.uint64)
    for word in states.T:
        mixed = (mixed ^ word) * _SCRAMBLE
        mixed ^= mixed >> HALF
    owners = (mixed * _SCRAMBLE >> HALF) * np.uint64(ranks.RANKS) >> HALF
    return owners.astype(np.int16 if ranks.RANKS < 2**15 else np.int32)  # numpy sorts short integers by radix


class _Found:
    """A set of states, in the order of their arrival."""

    def __init__(self, words: int) -> None:
        self.states, self.count = np.empty((0, words), np.uint64), 0
        self._table = np.zeros(0, np.uint64)

    def add(self, states: Packed) -> None:
        if (needed := self.count + len(states)) > len(self.states):
            if needed > MAX_STATES:
                raise LimitError(f"one rank has more states than the limit of {MAX_STATES:,}", hint="use more ranks")
            room, words = 1 << needed.bit_length(), states.shape[1]
            require_memory(8 * room * (words + 2), f"searching on, on rank {ranks.RANK},")
            larger, table = np.empty((room, words), np.uint64), np.zeros(2 * room, np.uint64)
            larger[: self.count] = self.states[: self.count]
            refill(self._table, table)
            self.states, self._table = larger, table
        self.count = _insert(states, self.states, self._table, self.count)


@kernel
def _insert(arrived: Words, states: Words, table: Words, count: int) -> int:
    mask = np.uint64(len(table) - 1)
    for row in range(len(arrived)):
        tag = hash_of(arrived, row, np.int64(0))
        slot = tag & mask
        while True:
            held = table[slot]
            if held == 0:
                for word in range(states.shape[1]):
                    states[count, word] = arrived[row, word]
                count += 1
                table[slot] = tag << HALF | np.uint64(count)
                break
            if held >> HALF == tag:
                difference = np.uint64(0)
                for word in range(states.shape[1]):
                    difference |= states[np.int64(np.uint32(held)) - 1, word] ^ arrived[row, word]
                if difference == 0:
                    break
            slot = slot + np.uint64(1) & mask
    return count
