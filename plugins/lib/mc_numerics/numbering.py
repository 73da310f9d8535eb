"""Numbers for whole-number keys, in the order in which they are first seen."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from mc.space import Indices
from mc_native.jit import MIX, Integers, kernel
from mc_native.memory import require_memory


class Numbering:
    def __init__(self) -> None:
        self._keys, self._table, self.count = np.empty(64, np.int64), np.zeros(128, np.int32), 0

    @property
    def keys(self) -> NDArray[np.int64]:
        return self._keys[: self.count]

    def __call__(self, keys: NDArray[np.int64]) -> Indices:
        if self.count + len(keys) > len(self._keys):
            known, room = self.keys, 1 << (self.count + len(keys)).bit_length()
            require_memory(16 * room, "numbering states")
            self._keys, self._table = np.empty(room, np.int64), np.zeros(2 * room, np.int32)
            number_keys(self._table, self._keys, 0, known, np.empty(len(known), np.int32))
        numbers = np.empty(len(keys), np.int32)
        self.count = number_keys(self._table, self._keys, self.count, np.ascontiguousarray(keys, np.int64), numbers)
        return numbers


@kernel
def number_keys(table: Integers, known: Integers, count: int, keys: Integers, numbers: Integers) -> int:
    """Add new keys to the `count` that are `known`, and return how many those then are; or −1, if there is no room."""
    mask = len(table) - 1
    for place in range(len(keys)):
        key = np.uint64(keys[place])  # a float's bits may differ in the upper half alone
        slot = np.int64((key ^ key >> np.uint64(32)) * MIX >> np.uint64(32)) & mask
        while table[slot] and known[table[slot] - 1] != keys[place]:
            slot = (slot + 1) & mask
        if not table[slot]:
            if count == len(known):
                return -1
            known[count], table[slot] = keys[place], count + 1
            count += 1
        numbers[place] = table[slot] - 1
    return count
