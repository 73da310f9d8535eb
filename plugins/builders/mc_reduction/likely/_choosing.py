"""Which states to explore next. This is a heuristic: a poor choice costs time, and changes no bound."""

from __future__ import annotations

import numpy as np

from mc.guarded import GuardedModel
from mc.progress import track
from mc.space import Mask, Vector
from mc_compiler.packing import Packed
from mc_compiler.successors import ACTION, TARGET, WEIGHT, Successors
from mc_explore.batches import look_up
from mc_explore.expanding import Expander, expand
from mc_explore.table import HALF, hash_of, list_slots, refill
from mc_native.jit import Integers, Words, i64, kernel, u64
from mc_native.memory import require_memory

_FOUND, _WAITING, _CHOSEN, _LISTED = range(4)
_ENTRIES_PER_CALL = 5_000_000  # about a tenth of a second
_SHARE = 0.25  # of the greatest weight: a pass takes all the states that have as much
#: The weight of a choice that the optimistic scheduler does not take: a rule of thumb.
OTHER_CHOICES = 1e-3
_LEAST, _TINY = 1e-300, 1e-150


def likeliest(
    model: GuardedModel, successors: Successors, capacity: int, known: Packed, inflow: Vector, frontier: Mask,
    count: int, room: int, discount: float, has_choices: bool,
) -> Packed:  # fmt: skip
    """Return up to `count` states, best first from the `frontier` of the `known` ones, while meeting at most `room`."""
    room += capacity
    slots = 1 << (3 * room // 2).bit_length()
    require_memory(8 * slots + room * (20 + 8 * known.shape[1]), "choosing the likely states")
    states, weights = np.empty((room, known.shape[1]), np.uint64), np.empty(room)
    waiting, chosen, first = np.empty(room, np.int32), np.empty(count, np.int32), np.flatnonzero(frontier)
    states[: len(known)], weights[: len(known)], waiting[: len(first)] = known, np.maximum(inflow, _LEAST), first
    list_slots(states, listed := np.empty(len(known), np.uint64))
    refill(listed, table := np.zeros(slots, np.uint64))
    immediate = np.array([action.priority > 0 for action in model.actions], bool)
    board, expander = np.array([len(known), len(first), 0, 0]), Expander.of(successors, capacity)
    with track("choosing the likely states", count) as report:
        while _choose(expander, immediate, has_choices, discount, states, table, weights, waiting, chosen, board):
            successors.used(int(board[_LISTED]))
            expander = expander._replace(address=successors.address)
            report(board[_CHOSEN])
    return states[chosen[: board[_CHOSEN]]]


@kernel
def _choose(
    expander: Expander, immediate: Mask, has_choices: bool, discount: float, states: Words, table: Words,
    weights: Vector, waiting: Integers, chosen: Integers, board: Integers,
) -> bool:  # fmt: skip
    """Expand the heaviest states, and hand their weights on. Say whether it has only paused.

    The order of urgent actions seldom matters. So the first gets the whole weight, and is followed at once.
    """
    entries, rates, capacity = expander.entries, expander.weights, len(expander.entries) - 1
    found, length, taken, listed = board[_FOUND], board[_WAITING], board[_CHOSEN], board[_LISTED]
    pause = listed + _ENTRIES_PER_CALL
    while length and taken < len(chosen) and found + capacity <= len(states) and listed < pause:
        greatest = 0.0
        for place in range(length):
            greatest = max(greatest, weights[waiting[place]])
        if greatest < _TINY:
            for place in range(length):
                weights[waiting[place]] /= greatest
            greatest = 1.0
        place = kept = i64(0)
        followed = i64(-1)
        while place < length:
            state = i64(waiting[place])
            place += 1
            is_over = taken == len(chosen) or found + capacity > len(states) or listed >= pause
            if is_over or (weights[state] < _SHARE * greatest and state != followed):
                waiting[kept] = state
                kept += 1
                continue
            count = expand(expander, states, state, i64(0))
            is_urgent = count > 0 and immediate[np.uint32(entries[0, ACTION])]
            if has_choices or not is_urgent:
                chosen[taken] = state
                taken += 1
            listed += count + 1
            total = 0.0 if is_urgent else discount
            for entry in range(min(count, capacity)):
                if has_choices and is_urgent and entries[entry, ACTION] != entries[0, ACTION]:
                    rates[entry, WEIGHT] *= OTHER_CHOICES
                total += rates[entry, WEIGHT]
            if count > capacity or not 0 < total < np.inf:  # the search will see to that
                continue
            for entry in range(u64(count)):
                tag = hash_of(entries, entry, i64(TARGET))
                target = look_up(table, tag & u64(len(table) - 1), tag, states, entries, entry)
                if target < 0:
                    for word in range(states.shape[1]):
                        states[found, word] = entries[entry, TARGET + word]
                    table[-1 - target] = tag << HALF | u64(found + 1)
                    target, weights[found], waiting[length] = found, _LEAST, found
                    if has_choices and is_urgent and entry == 0:
                        waiting[length], waiting[place], followed = waiting[place], found, found
                    found, length = found + 1, length + 1
                weights[target] += min(weights[state], greatest) * rates[entry, WEIGHT] / total
        length = kept
    board[_FOUND], board[_WAITING], board[_CHOSEN], board[_LISTED] = found, length, taken, listed
    return listed >= pause
