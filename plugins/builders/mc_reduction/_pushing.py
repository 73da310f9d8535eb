"""The kernels that push probability mass from one layer to the next.

A row of a layer has a state's mass, the number of terms that were added to its first, and its words.
"""

from __future__ import annotations

import numpy as np

from mc.space import Vector
from mc_compiler.native import call_native
from mc_compiler.successors import ACTION, TARGET, WEIGHT
from mc_explore.table import HALF, hash_of
from mc_native.atomics import prefetch
from mc_native.jit import Integer, Integers, Words, i64, kernel, u64

MASS, TERMS, STATE = 0, 1, 2
PAUSED, FULL, TOO_MANY_SUCCESSORS, FAULT = range(4)
#: The observers that come first among the actions.
GOAL, OUTSIDE, RATE, AMOUNTS = range(4)
#: Of the present layer: its number, its states, and those done. Of the next: its states, and its table's slots.
DEPTH, WIDTH, DONE, FOUND, SLOTS = range(5)
#: So far: states visited, the widest layer, the longest row, roundings of sums, and masses raised to LEAST_MASS.
VISITS, WIDEST, LONGEST, ROUNDINGS, RAISED, _MOST_TERMS, COUNTERS = range(5, 12)
_HIT, _MISSED, _EARNED = range(3)
BATCH, REGISTERS = 256, 1024
LEAST_MASS = 1e-290
_LEAST_WEIGHT, _GREATEST_WEIGHT = 1e-90, 1e90  # between these, no reward overflows or underflows
_ENTRIES_PER_CALL = 100_000


@kernel
def advance(
    expand: int, entries: Words, weights: Vector, scratch: Words, tags: Words, layers: Words, masses: Vector,
    table: Words, amount_of: Integers, observed: Vector, witnesses: Words, first_caution: int, start: int, end: int,
    stepping: bool, continuous: bool, beam: int, least_hashes: Integers, sums: Vector, largest: Vector,
    counters: Integers,
) -> int:  # fmt: skip
    """Go on for a while. The goal counts from step `start` to step `end`; if `stepping`, so does a self-loop.

    Only the first `beam` states of each layer are followed.
    """
    words, stride, capacity, observers = layers.shape[2] - STATE, entries.shape[1], len(tags), len(observed)
    work, is_observed = np.int64(0), True
    while counters[WIDTH] and work < _ENTRIES_PER_CALL:
        depth, width, done = counters[DEPTH], counters[WIDTH], counters[DONE]
        side, listed = u64(depth & 1), np.int64(0)
        if counters[FOUND] + capacity > layers.shape[1]:
            return FULL
        while done < width and listed < BATCH:
            source = layers.ctypes.data + 8 * ((i64(side) * layers.shape[1] + done) * layers.shape[2] + STATE)
            into = entries.ctypes.data + 8 * stride * listed
            first, last = listed, listed + call_native(expand, source, into, scratch.ctypes.data, capacity - listed)
            if last > capacity:
                if done == counters[DONE]:
                    return TOO_MANY_SUCCESSORS
                break
            work += last - first + 1
            mass, row = masses[side, u64(done), MASS], u64(done)
            done += 1
            for earlier in range(first_caution if is_observed else 0):  # most states fire no observer
                observed[earlier] = 0.0
            is_observed = False
            while first < last and np.int64(entries[u64(first), ACTION]) < observers:
                observer, is_observed = np.int64(entries[first, ACTION]), True
                observed[observer] = weights[first, WEIGHT]
                if observer >= first_caution:
                    _witness(witnesses, observer, layers, side, row)
                first += 1
            if not observed[GOAL] + observed[OUTSIDE] >= 0:
                return FAULT
            if observed[GOAL] and depth >= start:
                _add(sums, _HIT, mass)
                continue
            if observed[OUTSIDE] or depth == end:
                _add(sums, _MISSED, mass)
                continue
            leaving = staying = earned = 0.0
            for entry in range(u64(first), u64(last)):
                weight, difference = weights[entry, WEIGHT], np.uint64(0)
                amount = observed[u64(amount_of[entries[entry, ACTION]])]
                if not _LEAST_WEIGHT < weight < _GREATEST_WEIGHT or (
                    amount and not _LEAST_WEIGHT < amount < _GREATEST_WEIGHT
                ):
                    return FAULT
                earned += weight * amount
                for word in range(words):
                    difference |= entries[entry, TARGET + word] ^ layers[side, row, STATE + word]
                if difference:
                    leaving += weight
                else:
                    staying += weight
                    weights[entry, WEIGHT] = weight if stepping else 0.0
            if not leaving:
                if first == last:
                    _witness(witnesses, observers, layers, side, row)
                _add(sums, _HIT if observed[GOAL] else _MISSED, mass)
                continue
            rate = observed[RATE]
            if rate:
                if not _LEAST_WEIGHT < rate < _GREATEST_WEIGHT:
                    return FAULT
                earned += rate if continuous else rate * (leaving + staying)
            if earned:
                largest[0] = max(largest[0], earned / leaving)
                _add(sums, _EARNED, _at_least(mass * (earned / leaving), counters))
            counters[LONGEST] = max(counters[LONGEST], last - first)
            whole = leaving + staying if stepping else leaving
            for entry in range(u64(first), u64(last)):
                if weights[entry, WEIGHT]:
                    weights[u64(listed), WEIGHT] = _at_least(mass * (weights[entry, WEIGHT] / whole), counters)
                    for word in range(words if u64(listed) != entry else 0):
                        entries[u64(listed), TARGET + word] = entries[entry, TARGET + word]
                    listed += 1
        counters[DONE] = done
        _merge(
            entries, weights, listed, tags, layers[side ^ u64(1)], masses[side ^ u64(1)], table, least_hashes, counters
        )
        if done == width:
            counters[ROUNDINGS] += counters[_MOST_TERMS] + counters[LONGEST]
            counters[DEPTH], counters[WIDTH] = depth + 1, min(counters[FOUND], beam)
            counters[VISITS] += counters[FOUND]
            counters[WIDEST] = max(counters[WIDEST], counters[FOUND])
            counters[DONE] = counters[FOUND] = counters[SLOTS] = counters[_MOST_TERMS] = 0
    return PAUSED


@kernel
def _at_least(mass: float, counters: Integers) -> float:
    if mass < LEAST_MASS:
        counters[RAISED] += 1
        return LEAST_MASS
    return mass


@kernel
def _add(sums: Vector, which: Integer, term: float) -> None:
    """Knuth's two-sum: the second column gathers what the first rounds off."""
    before = sums[which, 0]
    sums[which, 0] = after = before + term
    taken = after - before
    sums[which, 1] += (before - (after - taken)) + (term - taken)


@kernel
def _witness(witnesses: Words, observer: Integer, layers: Words, side: Integer, row: Integer) -> None:
    if not witnesses[observer, 0]:
        for word in range(1, witnesses.shape[1]):
            witnesses[observer, word] = layers[side, row, STATE + word - 1]
    witnesses[observer, 0] += np.uint64(1)


@kernel
def _merge(
    entries: Words, weights: Vector, listed: Integer, tags: Words, layer: Words, masses: Vector, table: Words,
    least_hashes: Integers, counters: Integers,
) -> None:  # fmt: skip
    """Add the masses that are listed to the next layer. `least_hashes` tell how many distinct states all layers had."""
    found, words = u64(counters[FOUND]), layer.shape[1] - STATE
    if 2 * (i64(found) + listed) > counters[SLOTS]:
        _spread(layer, table, max(i64(found) + listed, counters[WIDTH]), counters)
    mask = np.uint64(counters[SLOTS] - 1)
    for entry in range(u64(listed)):
        tags[entry] = hash_of(entries, entry, np.int64(TARGET))
        prefetch(table.ctypes.data + 8 * (tags[entry] & mask))
    for entry in range(u64(listed)):
        tag = tags[entry]
        slot = tag & mask
        while True:
            held = table[slot]
            if held == 0:
                masses[found, MASS] = weights[entry, WEIGHT]
                layer[found, TERMS] = 0
                for word in range(words):
                    layer[found, STATE + word] = entries[entry, TARGET + word]
                found += u64(1)
                table[slot] = tag << HALF | np.uint64(found)
                register = tag & np.uint64(REGISTERS - 1)
                least_hashes[register] = min(least_hashes[register], np.int64(tag))
                break
            if held >> HALF == tag:
                row, difference = np.uint64(np.uint32(held)) - np.uint64(1), np.uint64(0)
                for word in range(words):
                    difference |= layer[row, STATE + word] ^ entries[entry, TARGET + word]
                if difference == 0:
                    masses[row, MASS] += weights[entry, WEIGHT]
                    layer[row, TERMS] += np.uint64(1)
                    counters[_MOST_TERMS] = max(counters[_MOST_TERMS], np.int64(layer[row, TERMS]))
                    break
            slot = slot + np.uint64(1) & mask
    counters[FOUND] = found


@kernel
def _spread(layer: Words, table: Words, expected: Integer, counters: Integers) -> None:
    """Use as much of the table as suits this layer, so that clearing it costs a narrow one little."""
    slots = 16
    while slots < 3 * expected:
        slots *= 2
    counters[SLOTS], mask = slots, np.uint64(slots - 1)
    for empty in range(slots):
        table[empty] = 0
    for row in range(counters[FOUND]):
        tag = hash_of(layer, row, np.int64(STATE))
        slot = tag & mask
        while table[slot]:
            slot = slot + np.uint64(1) & mask
        table[slot] = tag << HALF | np.uint64(row + 1)
