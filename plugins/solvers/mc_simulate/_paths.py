"""The kernel that samples paths. It can stop between any two events and go on later.

Each path has a random stream of its own, made from the seed and its number. So no answer depends
on how paths are shared out among threads or machines.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mc.space import Mask, Vector
from mc_compiler.native import call_native
from mc_compiler.successors import ACTION, TARGET, WEIGHT
from mc_native.jit import Integers, Words, kernel
from mc_simulate._compilation import Tables
from mc_simulate._program import Mode
from mc_simulate._random import next_bits, uniform
from mc_simulate._snapshots import Snapshots, copy_timers, store
from mc_simulate._timers import FAULTY, TIE, preempt_timers, run_timers, start_timers

FINISHED, PAUSED, MANY_SUCCESSORS, FAULT, TOO_LONG, MANY_TIMERS, TIED, MANY_SNAPSHOTS = range(8)
# The counters of a walk, and its real numbers.
PATH, UNDER_WAY, LENGTH, JUMPS, LAST_ACTION, EVENTS, AT_ONCE, WATCHING, TAKEN = range(9)
NOW, EARNED, DUE = range(3)

_UNTIL, _NEXT, _INSTANT, _ACCRUE = map(int, Mode)
HOLD, GOAL, RATE = range(3)  # the first observed values


class Asked(NamedTuple):
    """A `Question` for the kernel."""

    mode: int
    start: float
    end: float
    unreached: float
    monitor: Integers
    watch_from: int
    least: float
    most: float
    doubt: float
    until: Mask
    spacing: float


class Buffers(NamedTuple):
    """`weights` are `entries`, read as floats. `held` counts the timers of each clock."""

    entries: Words
    weights: Vector
    scratch: Words
    values: Vector
    timers: Vector
    held: Integers
    stream: Words


class Findings(NamedTuple):
    """For each path its sample, and a row of its other rewards. A path's first snapshot is of its end."""

    samples: Vector
    others: Vector
    snapshots: Snapshots


@kernel
def _take_snapshot(
    snapshots: Snapshots, state: Words, room: Buffers, spacing: float, counters: Integers, reals: Vector
) -> bool:
    """Take the one that is due, if there is room for it."""
    if counters[TAKEN] + 1 == len(snapshots.states):
        return False
    counters[TAKEN] += 1
    store(snapshots, counters[TAKEN], state, room.timers, room.held)
    reals[DUE] -= math.log(uniform(room.stream)) * spacing
    return True


@kernel
def _age_snapshot(snapshots: Snapshots, row: int, rules: Integers, room: Buffers, delay: float) -> None:
    run_timers(room.values, rules, snapshots.timers[row], snapshots.held[row], room.stream, delay, False)


@kernel
def walk(
    tables: Tables, asked: Asked, room: Buffers, seed: int, first_path: int, max_length: int, budget: int, state: Words,
    counters: Integers, reals: Vector, findings: Findings,
) -> int:  # fmt: skip
    """Fill `samples` from `counters[PATH]` on, for `budget` events. If there is no room, begin the path anew."""
    expand, fire, observe, initial, cumulative, immediate, amounts, named, clocks, interruptions = tables[:10]
    continuous, others, (samples, tallies, snapshots) = tables.continuous, tables.others, findings
    mode, start, end, unreached, monitor, watch_from, least, most, doubt, until, spacing = asked
    entries, weights, scratch, values, timers, held, stream = room
    capacity, words = len(entries) - 1, len(state)
    buffers = entries.ctypes.data, scratch.ctypes.data
    slack = TIE if len(held) else 0.0
    opening, horizon = start * (1 - slack), end * (1 + slack)
    while counters[PATH] < len(samples):
        if not counters[UNDER_WAY]:
            stream[0] = np.uint64(seed)
            stream[0] = next_bits(stream) ^ np.uint64(first_path + counters[PATH])
            stream[0] = next_bits(stream)
            level, low, high = uniform(stream), 0, len(cumulative) - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if cumulative[middle] < level else (low, middle)
            low = low if len(cumulative) else counters[PATH]
            for word in range(words):
                state[word] = initial.states[low, word]
            if len(held):
                copy_timers(initial.timers[low], initial.held[low], timers, held)
            for other in range(len(others)):
                tallies[counters[PATH], other] = 0.0
            counters[UNDER_WAY], counters[LENGTH], counters[JUMPS], counters[AT_ONCE] = 1, 0, 0, 0
            reals[NOW] = reals[EARNED] = 0.0
            counters[WATCHING], counters[TAKEN] = watch_from, 0
            reals[DUE] = -math.log(uniform(stream)) * spacing if spacing else math.inf
        while reals[EARNED] > reals[DUE]:  # by the last action
            if not _take_snapshot(snapshots, state, room, spacing, counters, reals):
                return MANY_SNAPSHOTS
        if budget == 0:
            return PAUSED
        budget -= 1
        if counters[AT_ONCE] >= max_length or (counters[LENGTH] >= max_length and end == math.inf):
            return TOO_LONG
        count = call_native(expand, state.ctypes.data, buffers[0], buffers[1], capacity)
        if count > capacity:
            return MANY_SUCCESSORS
        call_native(observe, state.ctypes.data, values.ctypes.data, 0, 0)
        total = 0.0
        for entry in range(count):
            total += weights[entry, WEIGHT]
        if not total < math.inf:
            return FAULT
        expiry = start_timers(values, clocks, timers, held, stream) if len(held) else math.inf
        if expiry < 0:
            return FAULT if expiry == FAULTY else MANY_TIMERS
        now, delay, expires, watching = reals[NOW], 0.0, False, counters[WATCHING]

        is_tangible = count == 0 or not immediate[entries[0, ACTION]]
        if is_tangible:
            delay = math.inf if total == 0 else -math.log(uniform(stream)) / total if continuous else 1.0
            expires, delay = expiry < delay, min(expiry, delay)
            hold, goal, rate = values[HOLD], values[GOAL], values[RATE]
            if not abs(hold + goal + rate) < math.inf:
                return FAULT
            resting = expiry == math.inf and end == math.inf and mode != _NEXT
            for entry in range(count if resting else 0):  # self-loops that earn nothing change nothing
                for word in range(words):
                    resting &= entries[entry, TARGET + word] == state[word]
                amount = amounts[entries[entry, ACTION]]
                resting = resting and (amount < 0 or values[amount] == 0) and not until[entries[entry, ACTION]]
                if not resting:
                    break
            then = math.inf if resting else now + delay
            if len(monitor):
                watching, for_ever = monitor[watching, np.int64(goal), 0], monitor[watching, np.int64(goal), 1]
                if mode == _ACCRUE and watching > 1 and for_ever and then == math.inf:  # its last steps earn too
                    then = now + (delay if delay < math.inf else 1.0)
                    reals[EARNED] += rate * (then - now)
                    reals[NOW], counters[WATCHING] = then, watching
                    continue
                hold, goal = 1.0 * (watching != 0), 1.0 * (watching == 1 or (then == math.inf and for_ever != 0))
            over, sample = then > horizon or then == math.inf, 0.0
            if least >= 0:  # an until within a budget
                if rate < 0 or reals[EARNED] < 0:
                    reals[EARNED] = -math.inf
                    return FAULT
                earned, more = reals[EARNED], rate * (then - now) if rate else 0.0
                if goal and min(abs(earned - least), abs(earned - most)) < doubt * earned:
                    return TIED
                if hold and earned < least < earned + more and (continuous or then == math.inf):
                    earned = least if continuous else earned + rate * math.ceil((least - earned) / rate)
                sample = 1.0 if goal and least <= earned <= most else 0.0
                reals[EARNED] += more
                over = over or sample > 0 or not hold or reals[EARNED] > most * (1 + doubt)
            elif mode == _UNTIL:
                sample = 1.0 if goal and (now >= opening or (hold and then * (1 - slack) > start)) else 0.0
                over = over or sample > 0 or not hold
            elif mode == _NEXT:
                landed = counters[JUMPS] > 0
                sample = goal if (now >= opening if landed else start == 0 and end == math.inf) else 0.0
                over = over or landed
            elif mode == _INSTANT:
                sample = rate
            else:
                stay = min(then, end) - max(now, start)
                if not goal and rate != 0 and stay > 0:
                    reals[EARNED] += rate * stay
                for other in range(len(others) if stay > 0 else 0):
                    tallies[counters[PATH], other] += values[others[other, 0]] * stay
                while reals[EARNED] > reals[DUE]:
                    moment = min(then, end) - (reals[EARNED] - reals[DUE]) / rate
                    if not _take_snapshot(snapshots, state, room, spacing, counters, reals):
                        return MANY_SNAPSHOTS
                    _age_snapshot(snapshots, counters[TAKEN], clocks.rules, room, moment - now)
                if over and spacing:
                    store(snapshots, 0, state, timers, held)
                    _age_snapshot(snapshots, 0, clocks.rules, room, end - now)
                sample = unreached if over and not goal and unreached == unreached else reals[EARNED]
                sample = unreached if not hold else sample
                over = over or goal > 0 or not hold
            if over:
                samples[counters[PATH]] = sample
                counters[PATH] += 1
                counters[UNDER_WAY] = 0
                continue
            if expires:
                count = call_native(fire, state.ctypes.data, buffers[0], buffers[1], capacity)
                if count > capacity:
                    return MANY_SUCCESSORS

        clock = run_timers(values, clocks.rules, timers, held, stream, delay, expires) if len(held) else -1
        if expires:
            total = 0.0
            for entry in range(count):
                weights[entry, WEIGHT] = weights[entry, WEIGHT] if entries[entry, ACTION] == clock else 0.0
                total += weights[entry, WEIGHT]
            if not 0 < total < math.inf:
                return FAULT
        level, chosen = uniform(stream) * total, 0
        for entry in range(count - 1):  # no branch to mispredict
            level -= weights[entry, WEIGHT]
            chosen += level >= 0
        while weights[chosen, WEIGHT] == 0 and chosen > 0:
            chosen -= 1
        action = np.int64(entries[chosen, ACTION]) + (len(immediate) if expires else 0)
        reals[NOW] = now + delay
        if named[action] or not tables.hides_phases:
            counters[WATCHING] = watching
            counters[JUMPS] += is_tangible
        if amounts[action] >= 0 and (start == 0 or reals[NOW] > start):
            if not abs(values[amounts[action]]) < math.inf:
                return FAULT
            reals[EARNED] += -math.inf if least >= 0 > values[amounts[action]] else values[amounts[action]]
        for other in range(len(others) if reals[NOW] > start else 0):
            if others[other, 1 + action] >= 0:
                tallies[counters[PATH], other] += values[others[other, 1 + action]]
        if len(held):
            preempt_timers(values, clocks.rules, interruptions, timers, held, action, named[action])
        for word in range(words):
            state[word] = entries[chosen, TARGET + word]
        counters[AT_ONCE] = 0 if delay > 0 else counters[AT_ONCE] + 1
        counters[LAST_ACTION] = action
        counters[LENGTH] += 1
        counters[EVENTS] += 1
        if until[action]:
            samples[counters[PATH]] = reals[EARNED]
            counters[PATH] += 1
            counters[UNDER_WAY] = 0
    return FINISHED
