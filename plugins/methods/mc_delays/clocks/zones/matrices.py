"""Difference-bound matrices (Dill 1989; Bengtsson and Yi 2004), many at a time.

Entry (i, j) bounds clock i less clock j: 2c says below c, and 2c + 1 at most c. Clock 0 is always 0. A matrix is kept
closed, so equal zones have equal entries. `Zones` is an array of such matrices, and stands for their union.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mc_native.jit import Integers, kernel

Zones: TypeAlias = NDArray[np.int64]
FREE, AT_MOST_0 = 2**61, 1


def everything(side: int) -> Zones:
    zones = np.full((1, side, side), FREE)
    zones[0, 0], zones[0, range(side), range(side)] = AT_MOST_0, AT_MOST_0
    return zones


def of_clauses(clauses: Sequence[Iterable[tuple[int, int, int]]], side: int) -> Zones:
    zones = everything(side).repeat(len(clauses), axis=0)
    for zone, clause in zip(zones, clauses, strict=True):
        for plus, minus, entry in clause:
            zone[plus, minus] = min(zone[plus, minus], entry)
    return meet(zones, everything(side))


def meet(first: Zones, second: Zones) -> Zones:
    out = np.empty((len(first) * len(second), *first.shape[1:]), np.int64)
    return out[: _meet(first, second, out)] if len(out) else out


def past(zones: Zones) -> Zones:
    """Return the values from which a delay leads into the zones."""
    _past(out := zones.copy())
    return out


def before(zones: Zones, resets: Integers) -> Zones:
    """Return the values that lead into the zones when clocks are set. `resets` is −1 for a clock that is kept."""
    out = zones.copy()
    return out[: _before_all(out, resets)]


def minus(first: Zones, second: Zones) -> Zones:
    for number in range(len(second)):
        if not len(first):
            break
        out = np.empty((len(first) * first.shape[1] ** 2 + 1, *first.shape[1:]), np.int64)
        first = out[: _minus(first, second[number], out)].copy()
    return first


def union(parts: Sequence[Zones]) -> Zones:
    """Join them, less the zones that lie within another."""
    out = np.concatenate(parts)
    return out[: _reduce(out)] if len(out) > 1 else out


def covers(first: Zones, second: Zones) -> bool:
    return not len(minus(second, first))


def earlier(zones: Zones, invariant: Zones, avoided: Zones) -> Zones:
    """Return the values from which a delay leads into the zones, within the invariant and past nothing `avoided`."""
    found = meet(past(meet(zones, invariant)), invariant)
    for number in range(len(avoided)):
        block = avoided[number : number + 1]
        ahead = past(block)
        found = meet(found, union([minus(past(zones), ahead), past(minus(meet(zones, ahead), block))]))
    return union([found, minus(zones, avoided)])


def text(zone: Zones, names: Sequence[str]) -> str:
    """Write the range of each clock."""
    parts = []
    for number, name in enumerate(names, 1):
        low, high = int(zone[0, number]), int(zone[number, 0])
        if -(low >> 1) == high >> 1:
            parts.append(f"{name}={high >> 1}")
        else:
            parts.append(
                f"{-(low >> 1)}{'<' + '=' * (low & 1)}{name}" + f"{'<' + '=' * (high & 1)}{high >> 1}" * (high < FREE)
            )
    return ", ".join(parts)


@kernel
def add(a: int, b: int) -> int:
    return FREE if a >= FREE or b >= FREE else a + b - ((a | b) & 1)


@kernel
def close(zone: Zones) -> bool:
    """Tighten all entries, and say whether any value is left."""
    for k in range(len(zone)):
        for i in range(len(zone)):
            if zone[i, k] < FREE:
                for j in range(len(zone)):
                    zone[i, j] = min(zone[i, j], add(zone[i, k], zone[k, j]))
                if zone[i, i] < AT_MOST_0:
                    return False
    return True


@kernel
def copy_to(source: Zones, target: Zones) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@kernel
def within(inner: Zones, outer: Zones) -> bool:
    for i in range(len(inner)):
        for j in range(len(inner)):
            if inner[i, j] > outer[i, j]:
                return False
    return True


@kernel
def intersect(first: Zones, second: Zones, out: Zones) -> bool:
    for i in range(len(first)):
        for j in range(len(first)):
            if add(first[i, j], second[j, i]) < AT_MOST_0:
                return False
    for i in range(len(first)):
        for j in range(len(first)):
            out[i, j] = min(first[i, j], second[i, j])
    return close(out)


@kernel
def set_clocks(zone: Zones, resets: Integers) -> None:
    for clock in range(1, len(zone)):
        if resets[clock] >= 0:
            for j in range(len(zone)):
                zone[clock, j] = add(2 * resets[clock] + 1, zone[0, j])
                zone[j, clock] = add(zone[j, 0], 1 - 2 * resets[clock])
            zone[clock, clock] = AT_MOST_0


@kernel
def free(zone: Zones, clock: int) -> None:
    for j in range(len(zone)):
        zone[clock, j], zone[j, clock] = FREE, zone[j, 0]
    zone[clock, clock] = AT_MOST_0


@kernel
def unset_clocks(zone: Zones, resets: Integers) -> bool:
    """Make a zone its preimage, and say whether there is any."""
    is_changed = False
    for clock in range(1, len(zone)):
        if resets[clock] >= 0:
            zone[clock, 0] = min(zone[clock, 0], 2 * resets[clock] + 1)
            zone[0, clock], is_changed = min(zone[0, clock], 1 - 2 * resets[clock]), True
    if is_changed and not close(zone):
        return False
    for clock in range(1, len(zone)):
        if resets[clock] >= 0:
            free(zone, clock)
    return True


@kernel
def go_back(zone: Zones) -> None:
    for clock in range(1, len(zone)):
        zone[0, clock] = AT_MOST_0
        for other in range(1, len(zone)):
            zone[0, clock] = min(zone[0, clock], zone[other, clock])


@kernel
def _meet(first: Zones, second: Zones, out: Zones) -> int:
    count = 0
    for a in range(len(first)):
        for b in range(len(second)):
            count += intersect(first[a], second[b], out[count])
    return count


@kernel
def _past(zones: Zones) -> None:
    for number in range(len(zones)):
        go_back(zones[number])


@kernel
def _before_all(zones: Zones, resets: Integers) -> int:
    count = 0
    for number in range(len(zones)):
        copy_to(zones[number], zones[count])
        count += unset_clocks(zones[count], resets)
    return count


@kernel
def _minus(zones: Zones, taken: Zones, out: Zones) -> int:
    """Each piece breaks one bound of `taken`, and keeps those before it. The last matrix of `out` is for the rest."""
    count, rest = 0, out[len(out) - 1]
    for number in range(len(zones)):
        if not intersect(zones[number], taken, rest):
            copy_to(zones[number], out[count])
            count += 1
            continue
        copy_to(zones[number], rest)
        for i in range(len(taken)):
            for j in range(len(taken)):
                if taken[i, j] < rest[i, j]:
                    copy_to(rest, out[count])
                    out[count, j, i], rest[i, j] = min(rest[j, i], 1 - taken[i, j]), taken[i, j]
                    count += close(out[count])
                    close(rest)
    return count


@kernel
def absorb(zones: Zones, count: int, fresh: Zones) -> int:
    """Add a zone to the first so many, less those within it. Return how many there are then, or −1 if one holds it."""
    for number in range(count):
        if within(fresh, zones[number]):
            return -1
    kept = 0
    for number in range(count):
        if not within(zones[number], fresh):
            copy_to(zones[number], zones[kept])
            kept += 1
    copy_to(fresh, zones[kept])
    return kept + 1


@kernel
def _reduce(zones: Zones) -> int:
    count = 0
    for number in range(len(zones)):
        after = absorb(zones, count, zones[number])
        count = count if after < 0 else after
    return count
