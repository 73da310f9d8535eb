"""Firing domains: closed matrices of bounds on differences of remaining delays (Gallon 1997, I.3).

A zone over n delays is a flat tuple of (n + 1)² entries; that in row i and column j bounds x_i − x_j, where x_0 = 0.
An entry is infinity or an integer: `STEP` times the bound in ticks, less 1 if the bound is strict. So entries add and
compare as plain numbers, and `_tidy` turns a sum of several strict bounds back into one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

STEP = 8  # more than the strict bounds that one sum can hold
Zone: TypeAlias = tuple[Any, ...]
#: A new delay's bounds on x − 0 and on 0 − x.
Fresh: TypeAlias = tuple[Any, Any]
NOTHING: Zone = (0,)


def side(zone: Zone) -> int:
    return math.isqrt(len(zone))


def closed(entry: Any) -> Any:
    """Return the entry with its bound included."""
    return entry if entry == math.inf else -(-entry // STEP) * STEP


def _tidy(entries: Sequence[Any]) -> Zone:
    return tuple([entry if entry == math.inf or entry % STEP == 0 else closed(entry) - 1 for entry in entries])


def can_fire(zone: Zone, fired: int, racing: int) -> bool:
    """Say whether delay number `fired` can be the least of the first `racing` ones."""
    size = side(zone)
    return bool(min(zone[size + fired : (racing + 1) * size : size]) >= 0)


def fire(zone: Zone, fired: int, racing: int, plan: Sequence[int | Fresh], *, strict: bool) -> Zone:
    """Return the zone after a firing. `plan` has, for each delay that then runs, its old number or its new bounds.

    All the constraints x_fired ≤ x_j start at one variable, so a shortest path takes at most one, and the closure needs
    no cubic step. `strict` says whether any bound may be.
    """
    size = side(zone)
    stop = (racing + 1) * size
    kept = [each if isinstance(each, int) else 0 for each in plan]
    lows = [min(zone[size + each : stop : size]) if isinstance(each, int) else each[1] for each in plan]
    entries = [0, *lows]
    for position, each in enumerate(plan):
        if isinstance(each, int):
            old = zone[each * size : (each + 1) * size]
            high = old[fired]
            row = [old[j] if j and old[j] < high + low else high + low for j, low in zip(kept, lows, strict=True)]
        else:
            high = each[0]
            row = [high + low for low in lows]
        row[position] = 0
        entries.append(high)
        entries += row
    return _tidy(entries) if strict else tuple(entries)


def start(plan: Sequence[Fresh]) -> Zone:
    return fire(NOTHING, 0, 0, plan, strict=True)


def restricted(zone: Zone, row: int, column: int, entry: Any) -> Zone | None:
    """Add a bound on x_row − x_column. Return None if nothing is left."""
    size = side(zone)
    if entry + zone[column * size + row] < 0:
        return None
    onward = zone[column * size : (column + 1) * size]
    return _tidy(
        [min(zone[i * size + j], zone[i * size + row] + entry + onward[j]) for i in range(size) for j in range(size)]
    )
