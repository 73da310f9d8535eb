"""Symmetry reduction: one state for each orbit, with its interchangeable blocks sorted.

Permuting the blocks is a bisimulation that keeps all that the property sees (Kwiatkowska, Norman and Parker 2006).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mc import Model, StateSpace
from mc.decisions import GuardedDecisions
from mc.expr import TRUE, Expr, Value, all_of, indicator
from mc.focus import Footprint
from mc.guarded import Copies, GuardedModel, Pick, PickEach
from mc_compiler.packing import Layout, Packed
from mc_explore.packed import PackedStates
from mc_guarded.moves import commands_of, nodes, with_commands
from mc_reduction._symmetry import symmetries

_STATES_AT_ONCE = 2**15


def folded(model: Model, footprint: Footprint) -> tuple[Model, list[str]] | None:
    whole = commands_of(model)
    if whole is None or whole.initial_weight:
        return None
    choices = model.together if isinstance(model, GuardedDecisions) else []
    grouped = (node for each in choices for index in each for node in nodes(whole.actions[index].move))
    if any(isinstance(node, Pick | PickEach) for node in grouped):  # their order would decide what is one choice
        return None
    if not (groups := tuple(symmetries(whole, choices, footprint))):
        return None
    commands = copy(whole)
    commands.actions = tuple(replace(action, sorts=groups) for action in whole.actions)
    commands.initial = _sorted_starts(whole, groups)
    return with_commands(model, commands), [_phrase(copies) for copies in groups]


def _phrase(copies: Copies) -> str:
    names = [each.name for each in copies.blocks[0]]
    shown = ", ".join(names[:4] + ["..."] * (len(names) > 4))
    how = "turning their ring" if copies.is_ring else "keeping them sorted"
    return f"folded {len(copies.blocks)} copies of ({shown}) by {how}"


def _sorted_starts(model: GuardedModel, groups: Sequence[Copies]) -> Expr | dict[tuple[int, ...], Value]:
    if isinstance(model.initial, Expr):
        return all_of([model.initial, *(_in_order(*pair) for each in groups for pair in _ordered_pairs(each))])
    starts: defaultdict[tuple[int, ...], Value] = defaultdict(int)
    for valuation, weight in model.initial.items():
        values = dict(zip(model.variables, valuation, strict=True))
        for copies in groups:
            copies.sort(values)
        starts[tuple(values.values())] += weight
    return dict(starts)


def _ordered_pairs(copies: Copies) -> Iterable[tuple[list[Expr], list[Expr]]]:
    """Each block comes before the next; or a ring as a whole before each of its rotations."""
    keys = _keys(copies)
    if not copies.is_ring:
        return pairwise(keys)
    whole, size = [each for key in keys for each in key], len(keys[0])
    return ((whole, whole[k:] + whole[:k]) for k in range(size, len(whole), size))


def orders(copies: Copies) -> int:
    """Return in how many orders the blocks may stand."""
    return len(copies.blocks) if copies.is_ring else math.factorial(len(copies.blocks))


def _keys(copies: Copies) -> list[list[Expr]]:
    return [
        [indicator(each.expr) if each.boolean else each.expr for each in block]
        + [indicator(pointer.expr.equals(values[number])) for pointer, values in copies.pointers]
        for number, block in enumerate(copies.blocks)
    ]


def _in_order(first: list[Expr], second: list[Expr]) -> Expr:
    result = TRUE
    for a, b in zip(first[::-1], second[::-1], strict=True):
        result = (a < b) | (a.equals(b) & result)
    return result


def unfolded_count(space: StateSpace) -> int | None:
    """Add up the sizes of the orbits: the number of orders, over that of those which change nothing."""
    if not isinstance(space, PackedStates):
        return None
    groups, layout, count = space.model.actions[0].sorts, space.layout, 0
    order = math.prod(map(orders, groups))
    for first in range(0, len(space.states), _STATES_AT_ONCE):
        states = space.states[first : first + _STATES_AT_ONCE]
        sizes: Any = np.full(len(states), order, np.int64 if order * _STATES_AT_ONCE < 2**63 else object)
        for copies in groups:
            keys, run = np.array(list(_packed_keys(copies, layout, states))), np.ones(len(states), np.int64)
            if copies.is_ring:  # the rotations that keep a state are the multiples of the least
                for turn in (k for k in range(len(keys) // 2, 0, -1) if len(keys) % k == 0):
                    run[(keys[turn:] == keys[:-turn]).all(0)] = len(keys) // turn
                sizes //= run.astype(sizes.dtype)
            for equal in () if copies.is_ring else keys[1:] == keys[:-1]:
                run = run * equal + 1
                sizes[equal] //= run[equal].astype(sizes.dtype)
        count += int(sizes.sum())
    return count


def _packed_keys(copies: Copies, layout: Layout, states: Packed) -> Iterator[Any]:
    """Yield for each block a number in each state, which is equal for blocks that are alike."""
    words = np.ascontiguousarray(states.T)
    pointing = [(layout.column(states, pointer), values) for pointer, values in copies.pointers]
    for number, block in enumerate(copies.blocks):
        key: Any = np.zeros(len(states), np.uint64)
        for word, shift, bits in map(layout.fields.__getitem__, block):
            key = key << bits | words[word] >> shift & (1 << bits) - 1
        for at, values in pointing:
            key = key << 1 | (at == values[number])
        yield key
