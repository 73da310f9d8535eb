"""The chain of the blocks of a bisimulation. Each block is known by one of its states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import MarkovChain, NotApplicable, Reward
from mc.expr import Expr, Value, to_float, total
from mc.focus import Footprint
from mc.queries import Reach, ReachReward
from mc.space import Csr, Edges, Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout
from mc_guarded.interpreter import firings
from mc_numerics.choices.amounts import Firings, by_action
from mc_numerics.sparse import SparseChain, multiply
from mc_numerics.state_elimination import StateElimination
from mc_symbolic._branches import Branch
from mc_symbolic._encoding import Cases, Set
from mc_symbolic._refinement import Partition, refine
from mc_symbolic._space import DiagramSpace
from mc_symbolic.managers import within_memory
from mc_symbolic.work import working


class ChainDiagramSpace(DiagramSpace):
    _latest: tuple[Footprint, MarkovChain] | None = None

    def quotient(self, footprint: Footprint) -> MarkovChain:
        if not self._latest or self._latest[0] != footprint or _is_timeless(self._latest[0]) > _is_timeless(footprint):
            with within_memory():
                self._latest = footprint, quotient(self, footprint)
        return self._latest[1]


def _is_timeless(footprint: Footprint) -> bool:
    return isinstance(footprint.query, Reach | ReachReward) and not footprint.sees_jumps


def _silent(space: DiagramSpace, among: Set) -> Set:
    """Return the states that have one successor, and do not stay among such states for ever."""
    code, once, twice = space.code, space.code.none, space.code.none
    for branch in space.dynamics.branches:
        once, twice = once | branch.domain, twice | (once & branch.domain)
    single = among & once & ~twice & ~space.entries
    return space.closure(space.reached & ~single, code.preimage, code.all, single) & single


def _by_amounts(
    space: DiagramSpace, rewards: Collection[Reward], among: Set, first: list[Sequence[Set]]
) -> list[list[Branch]]:
    """Group the branches by what they earn, and add to `first` how much that is. A budget sees more than the mean."""
    branches, kinds = space.dynamics.branches, defaultdict(list)
    for branch, amounts in zip(branches, by_action((each.action for each in branches), list(rewards)), strict=True):
        kinds[amounts].append(branch)
    for amounts, members in kinds.items():
        enabled = among & space.code.union(each.domain for each in members)
        first += [list(space.cases(amount, enabled).values()) for amount in amounts]
    first += [list(space.cases(reward.state, among).values()) for reward in rewards]
    return list(kinds.values())


def quotient(space: DiagramSpace, footprint: Footprint) -> QuotientChain:
    if footprint.sees_jumps:
        space.require_visible_jumps()
    code, stopped, first = space.code, space.where(footprint.settled), list[Sequence[Set]]()
    passing, rewards = space.reached & space.dynamics.vanishing, {}
    if footprint.until:  # states of probability 0, and of probability 1, are each one block
        hold, goal = map(space.where, footprint.until)
        hopeless = space.complement(space.reaching(goal, hold))
        certain = space.complement(space.reaching(hopeless, space.complement(goal)))
        first, stopped = [[hopeless, certain]], hopeless | certain
    states = space.closure(space.entries, code.image, ~stopped, code.all)
    moving = states & ~stopped
    tangible = (moving if footprint.until else states) & ~passing
    first += [[stopped], [passing], [moving & space.deadlocked]]
    first += [list(space.cases(expr, tangible).values()) for expr in footprint.reads]
    for reward in footprint.rewards:
        rewards[reward] = _rates(space, reward, moving & ~passing)
        first.append(list(rewards[reward].values()))
    kinds, silent = [space.dynamics.branches], code.none
    if footprint.sees_jumps:
        kinds = _by_amounts(space, footprint.rewards, moving & ~passing, first)
    elif _is_timeless(footprint):  # a step that is certain and earns nothing need not be a state
        earning = code.union(on for cases in rewards.values() for rate, on in cases.items() if rate.value != 0)
        silent = _silent(space, moving & ~earning)
    partition = Partition(code, states & ~silent, space.most_blocks)
    for cases in first:
        list(partition.split(cases))
    refine(partition, code, kinds, moving & ~silent, silent)
    picks = [code.pick(goal if footprint.until and each & certain != code.none else each) for each in partition.blocks]
    return QuotientChain(space, partition, picks, stopped, silent, rewards, footprint.sees_jumps)


def _rates(space: DiagramSpace, reward: Reward, among: Set) -> Cases:
    """Return the reward of each state per unit of time, or per step."""
    code, terms, names = space.code, [space.cases(reward.state, among)], dict(reward.actions)
    if any(action.priority and action.name in names for action in space.model.actions):
        raise NotApplicable("the symbolic builder takes no reward on an immediate action")
    for branch in (each for each in space.dynamics.branches if each.action in names):
        amount = total(each for name, each in reward.actions if name == branch.action)
        terms.append(code.combined(lambda a, b: a * b, branch.weights, space.cases(amount, among & branch.domain)))
    return code.added(terms, among)


class QuotientChain(SparseChain):
    """It can evaluate only what the partition respects."""

    def __init__(
        self,
        space: DiagramSpace,
        partition: Partition,
        picks: Sequence[tuple[int, ...]],
        stopped: Set,
        silent: Set,
        rewards: dict[Reward, Cases],
        sees_amounts: bool,
    ) -> None:
        code, model = space.code, space.model
        self._model, self._layout, points = model, Layout(model.variables), list(map(code.state, picks))
        passed = np.array([space.dynamics.vanishing & point == point for point in points])
        rows, listed = list[dict[int, Any]](), defaultdict[tuple[int, int, str], Fraction](Fraction)
        with working(code.manager, "listing the quotient", len(picks)) as report:
            for number, (valuation, point) in enumerate(zip(picks, points, strict=True)):
                is_over = stopped & point == point
                moves = [] if is_over else _moves(space, partition, silent, valuation, passed[number])
                row: defaultdict[int, Any] = defaultdict(int, {number: 1} if is_over else {})
                for action, block, weight in moves:
                    row[block] += weight
                    listed[number, block, action] += weight
                rows.append(row)
                report(number)
        self._firings = listed if sees_amounts and not passed.any() else None
        start = _start(space, partition)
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
        self._states = self._layout.pack([picks[number] for number in kept.tolist()])
        self._rewards = {
            reward: np.array(
                [next((to_float(x.value) for x, s in cases.items() if s & points[n] != code.none), 0.0) for n in kept]
            )
            for reward, cases in rewards.items()
        }

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return Evaluator(self._layout, expr, self._model.describe)(self._states)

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

    def describe(self, state: int) -> str:
        return self._model.describe(self._layout.unpack(self._states[state]))


def _moves(
    space: DiagramSpace, partition: Partition, silent: Set, valuation: tuple[int, ...], is_vanishing: bool
) -> list[tuple[str, int, Fraction]]:
    """Return each firing's action, block and weight."""
    code, found = space.code, firings(space.model, valuation)
    whole = 1 if space.model.continuous and not is_vanishing else sum(Fraction(each.weight) for each in found)

    def block_of(target: tuple[int, ...]) -> int:
        while silent != code.none and silent & code.state(target) != code.none:
            target = firings(space.model, target)[0].target
        return partition.block_of(target)

    return [(each.action, block_of(each.target), Fraction(each.weight) / whole) for each in found]


def _start(space: DiagramSpace, partition: Partition) -> dict[int, Value]:
    """Return the initial probability of each block that has one."""
    code, model = space.code, space.model
    shares: defaultdict[int, Fraction] = defaultdict(Fraction)
    if isinstance(model.initial, Expr):
        cases = space.cases(model.initial_weight or total([1]), space.entries)
        for number, block in enumerate(partition.blocks):
            if block & space.entries != code.none:
                shares[number] = sum(Fraction(x.value) * code.count(block & s) for x, s in cases.items()) or Fraction(0)
    else:
        for valuation, weight in model.initial.items():
            if weight > 0:
                shares[partition.block_of(valuation)] += Fraction(weight)
    whole = sum(shares.values())
    return {number: share / whole for number, share in shares.items() if share}


def _matrix(rows: Sequence[dict[int, Any]]) -> Csr:
    indptr = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    indices = np.array([block for row in rows for block in row], np.int32)
    return Csr(indptr, indices, np.array([to_float(weight) for row in rows for weight in row.values()], float))
