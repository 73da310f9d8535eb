"""The coarsest partition in which the states of a block have equal rates into every other block.

Each round splits blocks by a signature. Rates enter it as residues modulo a prime, in which sums are exact, so no order
of addition matters. Two signatures could still collide, so the quotient's rows are checked against every state's at the
end.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from mc.errors import NotApplicable
from mc.progress import track
from mc.space import Csr, Indices, Vector
from mc_native.jit import MIX, Integers, Word, Words, kernel, u64
from mc_native.threads import in_parallel, split
from mc_numerics.enclosure import UNIT
from mc_numerics.sparse import unsigned

_PRIME = np.uint64(2**61 - 1)  # a Mersenne prime, so that residues need no division


def coarsest_partition(matrix: Csr, observed: Iterable[Vector], most_rounds: float, most_blocks: float) -> Indices:
    """Return each state's block, numbered in the order of their first states; or raise NotApplicable past a limit."""
    size = len(matrix.indptr) - 1
    block, table = np.zeros(size, np.int32), np.empty(2 << size.bit_length(), np.int32)
    count, rounds, keys = 1, 0, np.empty(size, np.uint64)
    for values in observed:
        count = _split(block, (values + 0.0).view(np.uint64), table, block := np.empty_like(block))
    with track("lumping") as report:
        while count <= most_blocks and rounds < most_rounds:
            arrays: Any = *unsigned(matrix)[:2], matrix.data.view(np.uint64), block, keys
            in_parallel(partial(_sign, *arrays), split(matrix.indptr))
            before, count = count, _split(block, keys, table, block := np.empty_like(block))
            if count == before:
                return block
            report(rounds := rounds + 1)
    raise NotApplicable(f"it does not pay: there are {count:,} blocks after {rounds} rounds")


def quotient_matrix(matrix: Csr, block: Indices, firsts: Indices) -> tuple[Csr, Vector]:
    """Return the rates between blocks, and each block's rate within itself, from their first states."""
    room = int((matrix.indptr[firsts + 1] - matrix.indptr[firsts]).sum())
    out, within = (
        Csr(np.zeros(len(firsts) + 1, np.int64), np.empty(room, np.int32), np.empty(room)),
        np.zeros(len(firsts)),
    )
    scratch = np.zeros(len(firsts)), np.zeros(len(firsts)), np.empty(len(firsts), np.int32)
    if not _merge(
        matrix.indptr, matrix.indices, matrix.data, block, out.indptr, out.indices, out.data, within, *scratch
    ):
        raise NotApplicable("two signatures collided")
    return Csr(out.indptr, out.indices[: out.indptr[-1]], out.data[: out.indptr[-1]]), within


@kernel
def _shifted(value: Word, places: Word) -> Word:
    """Multiply by 2^places modulo the prime, which is a rotation of 61 bits."""
    return (value << places & _PRIME) | value >> (np.uint64(61) - places)


@kernel
def _reduced(value: Word) -> Word:
    value = (value & _PRIME) + (value >> np.uint64(61))
    return value - _PRIME if value >= _PRIME else value


@kernel
def _sign(
    indptr: Integers, indices: Integers, bits: Words, block: Integers, keys: Words, first: int, last: int
) -> None:
    """Add up rate × a random weight of the target's block. A rate is its mantissa times a power of 2."""
    half, low = np.uint64(31), np.uint64(2**31 - 1)
    for state in range(u64(first), u64(last)):
        total = np.uint64(0)
        for k in range(indptr[state], indptr[state + u64(1)]):
            if block[indices[k]] != block[state]:
                mixed = np.uint64(block[indices[k]] + 1) * MIX
                weight = (mixed ^ mixed >> np.uint64(29)) * MIX >> np.uint64(32) | np.uint64(1)
                mantissa = bits[k] & np.uint64(2**52 - 1) | np.uint64(2**52)
                term = _reduced((mantissa & low) * weight + _shifted(_reduced((mantissa >> half) * weight), half))
                total = _reduced(total + _shifted(term, (bits[k] >> np.uint64(52)) % np.uint64(61)))
        keys[state] = total


@kernel
def _split(block: Integers, keys: Words, table: Integers, finer: Integers) -> int:
    """Number the distinct pairs of block and key, and return how many there are."""
    count, mask = 0, len(table) - 1
    for slot in range(len(table)):
        table[slot] = -1
    for state in range(len(block)):
        mixed = (keys[state] ^ keys[state] >> np.uint64(32)) * MIX + np.uint64(block[state])
        slot = int(np.int64((mixed ^ mixed >> np.uint64(32)) * MIX >> np.uint64(31))) & mask
        while table[slot] >= 0 and (keys[table[slot]] != keys[state] or block[table[slot]] != block[state]):
            slot = slot + 1 & mask
        if table[slot] < 0:
            table[slot], finer[state] = state, count
            count += 1
        finer[state] = finer[table[slot]]
    return count


@kernel
def _merge(
    indptr: Integers, indices: Integers, data: Vector, block: Integers, out_indptr: Integers, out_indices: Integers,
    out_data: Vector, within: Vector, sums: Vector, lost: Vector, touched: Integers,
) -> bool:  # fmt: skip
    """Sum each row by blocks, with Kahan's compensation. The first of a block writes it, and the others must agree."""
    written = 0
    for state in range(len(block)):
        own, count = block[state], 0
        for k in range(indptr[state], indptr[state + 1]):
            target = block[indices[k]]
            if sums[target] == 0 and target != own:
                touched[count] = target
                count += 1
            term = data[k] - lost[target]
            total = sums[target] + term
            sums[target], lost[target] = total, (total - sums[target]) - term
        start = out_indptr[own]
        if own == written:
            written += 1
            out_indptr[written], within[own] = start + count, sums[own]
            for k in range(count):
                out_indices[start + k], out_data[start + k] = touched[k], sums[touched[k]]
        if out_indptr[own + 1] != start + count:
            return False
        for k in range(start, start + count):
            if abs(sums[out_indices[k]] - out_data[k]) > 4 * UNIT * out_data[k]:
                return False
            sums[out_indices[k]] = lost[out_indices[k]] = 0.0
        sums[own] = lost[own] = 0.0
    return True
