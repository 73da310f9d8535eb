"""A chain as decision diagrams, and the chain of its blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from mc import MarkovChain, NotApplicable, Reward
from mc.expr import to_float
from mc.focus import Footprint
from mc.space import Csr, Edges, Vector
from mc_guarded.interpreter import firings
from mc_numerics.choices.amounts import Firings, by_action
from mc_numerics.sparse import SparseChain, multiply
from mc_numerics.state_elimination import StateElimination
from mc_symbolic._blocks import Blocks, OfBlocks
from mc_symbolic._branches import Branch
from mc_symbolic._encoding import Cases
from mc_symbolic._space import DiagramSpace


class ChainDiagramSpace(DiagramSpace):
    @cached_property
    def _weighted(self) -> list[Branch]:
        return self.dynamics.weighted(self.dynamics.branches, self.reached)

    def _quotient(self, footprint: Footprint, is_timeless: bool) -> MarkovChain:
        blocks = Blocks(self, self._weighted, footprint, is_timeless, has_choices=False)
        return QuotientChain(self, blocks, footprint.sees_jumps)


class QuotientChain(OfBlocks, SparseChain):
    def __init__(self, space: DiagramSpace, blocks: Blocks, sees_amounts: bool) -> None:
        model, points, passed = space.model, [], np.zeros(len(blocks.picks), bool)
        rows, listed = list[dict[int, Any]](), defaultdict[tuple[int, int, str], Fraction](Fraction)
        for number, (valuation, point, is_over) in enumerate(blocks.listed()):
            moves = [] if is_over else list(blocks.outcomes(firings(model, valuation)))
            passed[number] = space.passing & point == point
            whole = 1 if model.continuous and not passed[number] else sum(weight for _, weight, _ in moves)
            row: defaultdict[int, Any] = defaultdict(int, {number: 1} if is_over else {})
            for block, weight, action in moves:
                row[block] += weight / whole
                listed[number, block, action] += weight / whole
            rows.append(row)
            points.append(point)
        self._firings = listed if sees_amounts and not passed.any() else None
        start = blocks.start()
        initial = np.array(list(start), np.int32)
        loops = np.array([to_float(row.pop(number, 0)) for number, row in enumerate(rows)])
        matrix, roundings = _matrix([*rows, start]), 0
        kept = np.flatnonzero(~passed).astype(np.int32)
        if passed.any():
            if space.initial_weights is None and passed[initial].any():
                raise NotApplicable("an initial state is vanishing, so the initial states need a distribution")
            elimination = StateElimination(matrix, np.append(passed, False))
            own = np.append(kept, np.int32(len(rows)))
            (matrix, returns), roundings = elimination.reroute(matrix, own, own), elimination.roundings
            numbers = np.cumsum(~passed, dtype=np.int32) - np.int32(1)
            matrix, loops = Csr(matrix.indptr, numbers[matrix.indices], matrix.data), loops[kept] + returns[:-1]
        end = matrix.indptr[-2]
        initial, weights = matrix.indices[end:], None if space.initial_weights is None else matrix.data[end:]
        matrix = Csr(matrix.indptr[:-1], matrix.indices[:end], matrix.data[:end])
        exits = multiply(matrix, np.ones(len(kept)))
        super().__init__(matrix, exits, loops, initial, weights, continuous=model.continuous)
        self.allow_for(roundings)
        self.underflow = bool(matrix.data.min(initial=1) < 1e-300)
        self._know(space, [blocks.picks[number] for number in kept.tolist()])

        def rate(cases: Cases, number: int) -> float:
            return next((to_float(x.value) for x, on in cases.items() if on & points[number] != space.nothing), 0.0)

        self._rewards = {r: np.array([rate(cases, n) for n in kept.tolist()]) for r, cases in blocks.rewards.items()}

    def reward_rates(self, reward: Reward) -> Vector:
        if reward in self._rewards:
            return self._rewards[reward]
        # Only to size the allowance for rounding: the whole was added up exactly, so its parts need none.
        return (
            np.sum([np.abs(each) for each in self._rewards.values()], axis=0)
            if reward.actions
            else self.evaluate(reward.state)
        )

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        if self._firings is None:
            raise NotApplicable("this quotient keeps only the mean rewards")
        sources, targets, actions = ([key[part] for key in self._firings] for part in range(3))
        weights, (names, kinds) = list(map(to_float, self._firings.values())), np.unique(actions, return_inverse=True)
        edges = Edges(np.array(sources, np.int32), np.array(targets, np.int32), np.array(weights))
        return Firings(edges, kinds, by_action(names.tolist(), rewards))


def _matrix(rows: Sequence[dict[int, Any]]) -> Csr:
    indptr = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    indices = np.array([block for row in rows for block in row], np.int32)
    return Csr(indptr, indices, np.array([to_float(weight) for row in rows for weight in row.values()], float))
