"""Bounds from both sides on the best value under partial observation (Bork, Junges, Katoen and Quatmann 2020).

What cannot be beaten: the value is convex in the belief, or concave for a minimum. So a belief of the frontier may be
split into expanded ones and a rest, and the rest be told its state. What can be achieved: at the frontier, a scheduler
goes on with no memory; or it takes the belief for the nearest expanded one, and is then evaluated as a chain.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, LimitError, Precision
from mc.space import Csr, Vector
from mc_beliefs._exploration import BAD, GOOD, ROOT, Exploration
from mc_beliefs._frontier import Split, remainders, split
from mc_beliefs._problem import Plain, Problem, with_supports
from mc_native.jit import Integers, kernel
from mc_numerics.choices.memory import Controller, Unfolded
from mc_numerics.derived import entries_of
from mc_numerics.enclosure import INPUT_UNITS, UNIT

_FIRST_ROUND, _GROWTH = 200, 4  # beliefs, and their factor from round to round: rules of thumb
_SECOND_BEST = 0.05  # the weight of an action that is not the most hopeful, but may yet be the best: a rule of thumb
_PAIRS_PER_BELIEF = 20  # of the budget, in a scheduler that is evaluated: a limit on time
_TIE = 1e-9


class _Habit(NamedTuple):
    """A scheduler with no memory: the share of each choice, and a bound on its value in each state."""

    shares: Vector
    values: Vector


class _Policy(NamedTuple):
    """The row of each expanded belief. Each belief stands for an expanded one, by its place; or for habit −1 − that."""

    rows: NDArray[Any]
    standing: NDArray[Any]


class Bounds:
    """`hoped` is on the scheduler's side of the value, and `achieved` on the other."""

    def __init__(self, problem: Problem, analysis: Analysis, precision: Precision, budget: int) -> None:
        self._analysis, self._precision, self._budget, self._sign = analysis, precision, budget, 2 * problem.maximum - 1
        self._take(problem)
        if (
            problem.rewards is not None
            and not problem.maximum
            and (np.isinf(self._habits[0].values) & ~self._problem.bad).any()
        ):
            self._take(with_supports(self._problem))
        root = self._problem.root
        self.hoped, best = (
            float(self._seeing[root]),
            int(np.argmax([self._sign * each.values[root] for each in self._habits])),
        )
        self.achieved = float(self._habits[best].values[root])
        self._policy = _Policy(np.empty(0, np.int64), np.full(ROOT + 1, -1 - best))
        self._found: Exploration | None = None
        self._frontier, self._urgencies, self.is_over = np.array([ROOT]), np.ones(1), self.hoped == self.achieved

    @property
    def ends(self) -> tuple[float, float]:
        return (self.achieved, self.hoped) if self._sign > 0 else (self.hoped, self.achieved)

    @property
    def beliefs(self) -> int:
        return self._found.expanded if self._found else 0

    def _sides(self, answer: Any) -> tuple[Any, Any]:
        """Return the scheduler's side of an answer, and the other."""
        return (answer.upper, answer.lower) if self._sign > 0 else (answer.lower, answer.upper)

    def _take(self, problem: Problem) -> None:
        """Find the values if all is seen, and those of some habits."""
        graph, matrix = problem.process.graph, problem.process.choices
        seeing = self._sides(problem.plain().solve(self._analysis, problem.good, problem.maximum, self._precision))[0]
        if problem.rewards is not None and not problem.maximum:
            problem = replace(problem, bad=np.isinf(seeing))
        self._problem, self._seeing = problem, seeing
        self._top = 4 * seeing[np.isfinite(seeing)].max(initial=0) + 1  # stands for infinity in rules of thumb
        ahead = np.add.reduceat(matrix.data * np.minimum(seeing, self._top)[matrix.indices], matrix.indptr[:-1])
        self._merits = self._sign * (ahead if problem.rewards is None else ahead + problem.rewards)
        allowed = (
            problem.safe_choices()[0]
            if problem.rewards is not None and not problem.maximum
            else np.ones(graph.count, bool)
        )
        allowed |= graph.of(~graph.having(allowed))
        means = np.bincount(problem.classes, self._merits * graph.of(~problem.good & ~problem.bad))[problem.classes]
        means = np.where(allowed, means, -np.inf)
        greedy = allowed & (means == graph.spread(np.maximum.reduceat(means, graph.starts[:-1])))
        self._habits = []
        for taken in [allowed, greedy][: 1 + (allowed != greedy).any()]:
            shares = taken / graph.spread(np.add.reduceat(taken.astype(float), graph.starts[:-1]))
            values = self._sides(
                problem.plain(shares).solve(self._analysis, problem.good, problem.maximum, self._precision)
            )[1]
            self._habits.append(_Habit(shares, values))

    def refine(self, is_enough: Callable[[], bool]) -> None:
        """Explore in rounds of growing size, until the bounds are good enough or the budget is spent."""
        while not (self.is_over or is_enough()):
            if self._found is None:
                best = self._sign * np.max(
                    [self._sign * np.minimum(each.values, self._top) for each in self._habits], axis=0
                )
                gaps = np.abs(np.minimum(self._seeing, self._top) - best)
                self._found = Exploration(self._problem, gaps, self._merits)
            most = min(max(_GROWTH * self.beliefs, _FIRST_ROUND), self._budget)
            most = self._budget if 2 * most > self._budget else most
            self.is_over = not self._found.advance(most, self._budget, self._frontier, self._urgencies)
            if not self.is_over:
                self._round(self._found, is_enough)

    def _round(self, found: Exploration, is_enough: Callable[[], bool]) -> None:
        self._frontier = frontier = found.frontier
        beliefs, inner = found.beliefs, ROOT + found.expanded
        widest = int(np.diff(beliefs.ends[: found.count + 1]).max())
        self._roundings = (
            2 * int(beliefs.units[ROOT : found.count].max()) + 4 * widest + self._problem.roundings + INPUT_UNITS
        )
        error = 2 * self._roundings * UNIT * self._sign
        #: The state of each belief in the MDPs: the ends, the expanded ones, and then the frontier.
        self._numbers = np.concatenate([[GOOD, BAD], beliefs.places[ROOT : found.count] + ROOT]).astype(np.int32)
        self._numbers[frontier] = inner + np.arange(len(frontier))
        options = np.array([remainders(found, frontier, None, each.values, -error) for each in self._habits])
        standing, habits = beliefs.places[: found.count].astype(np.int64), (self._sign * options).argmax(axis=0)
        standing[frontier] = -1 - habits
        cautious = self._solve(found, None, options[habits, np.arange(len(frontier))])
        self._offer(self._sides(cautious)[1][ROOT], self._policy_of(cautious, standing))
        hopeful, parts = cautious, split(found, frontier, abs(error))
        if len(frontier):
            hopeful = self._solve(found, parts, remainders(found, frontier, parts, self._seeing, error))
        hoped, sure = self._sides(hopeful)[0], self._sides(cautious)[1]
        self.hoped = self._sign * min(self._sign * self.hoped, self._sign * float(hoped[ROOT]))
        if parts.nearest.any() and not is_enough():
            self._try_nearest(found, parts.nearest, standing.copy(), options[habits, np.arange(len(frontier))])
        hoped, sure = (self._sign * np.minimum(each, self._top) for each in (hoped, sure))
        weights, rows = np.zeros(len(hoped)), found.rows
        weights[ROOT] = 1
        _weigh(
            rows.starts[: found.expanded + 1],
            rows.indptr,
            self._targets,
            rows.data,
            self._sign * rows.rewards[: rows.starts[found.expanded]],
            hoped,
            sure,
            weights,
        )
        beliefs.weights[frontier] = weights[inner:]
        self._urgencies = weights[inner:] * np.maximum(hoped - sure, 0)[inner:]

    def _offer(self, value: float, policy: _Policy) -> None:
        if self._sign * value > self._sign * self.achieved:
            self.achieved, self._policy = float(value), policy

    def _policy_of(self, answer: Any, standing: NDArray[Any]) -> _Policy:
        return _Policy(answer.scheduler[ROOT : ROOT + self.beliefs] - ROOT, standing)

    def _solve(self, found: Exploration, parts: Split | None, rests: Vector) -> Any:
        """Solve the MDP in which each belief of the frontier goes on to its parts, and the rest is worth so much."""
        rows, count, lines = found.rows, len(rests), int(found.rows.starts[found.expanded])
        targets, data, entries = np.zeros((count, 4), np.int32), np.zeros((count, 4)), int(rows.indptr[lines])
        if parts:
            targets[:, 2:], data[:, 2:] = self._numbers[parts.others], parts.shares
        left, is_reward = 1 - data[:, 2] - data[:, 3], self._problem.rewards is not None
        data[:, GOOD] = left * np.isfinite(rests) if is_reward else rests
        targets[:, BAD], data[:, BAD] = BAD, np.maximum(left - data[:, GOOD], 0)
        self._targets, kept = self._numbers[rows.targets[:entries]], data > 0
        indptr = np.concatenate([[0, 1], ROOT + rows.indptr[: lines + 1], ROOT + entries + np.cumsum(kept.sum(axis=1))])
        indices = np.concatenate([[GOOD, BAD], self._targets, targets[kept]], dtype=np.int32)
        matrix = Csr(indptr, indices, np.concatenate([[1.0, 1.0], rows.data[:entries], data[kept]]))
        starts = np.concatenate([[0, 1], ROOT + rows.starts[: found.expanded], ROOT + lines + np.arange(count + 1)])
        rewards = np.concatenate([[0, 0], rows.rewards[:lines], np.nan_to_num(rests, posinf=0)]) if is_reward else None
        process = Plain(starts, matrix, rewards, ROOT, self._roundings)
        return process.solve(
            self._analysis, np.arange(process.size) == GOOD, self._sign > 0, self._precision, scheduler=True
        )

    def _try_nearest(self, found: Exploration, nearest: NDArray[Any], standing: NDArray[Any], rests: Vector) -> None:
        is_near = nearest > 0
        parts = Split(
            np.column_stack([nearest, nearest]), np.column_stack([is_near, 0 * is_near]).astype(float), nearest
        )
        standing[self._frontier[is_near]] = found.beliefs.places[nearest[is_near]]
        policy = self._policy_of(self._solve(found, parts, np.where(is_near, 0.0, rests)), standing)
        with suppress(LimitError):
            layer, shares = self._unfolded(
                policy, self._problem.process.size * 2 + _PAIRS_PER_BELIEF * max(self._budget, 10_000)
            )
            chain = self._problem.through(layer)
            answer = chain.plain(shares).solve(self._analysis, chain.good, self._sign > 0, self._precision, where=None)
            self._offer(self._sides(answer)[1], policy)

    def _unfolded(self, policy: _Policy, most: int | None) -> tuple[Unfolded, Vector]:
        """Return the process under a policy, and the shares of its choices.

        The memory is 0 at the start; then the last expanded belief, by its place, past one memory for each habit.
        """
        problem, habits, found = self._problem, len(self._habits), self._found
        kinds, starts, menu = int(problem.observations.max()) + 1, problem.process.starts, problem.menu
        keys, nodes, ranks = problem.observations[[problem.root]], policy.standing[[ROOT]], np.zeros(1, np.int64)
        if found and len(policy.rows):
            entries, lengths = entries_of(found.rows.indptr, policy.rows)
            targets, sources = found.rows.targets[entries], np.repeat(np.arange(len(lengths)), lengths)
            targets, sources = targets[targets >= ROOT], sources[targets >= ROOT]
            seen = problem.observations[found.beliefs.states[found.beliefs.ends[targets]]]
            keys, nodes = (
                np.append(keys, (1 + habits + sources) * kinds + seen),
                np.append(nodes, policy.standing[targets]),
            )
            ranks = policy.rows - found.rows.starts[: len(policy.rows)]
        table, shares = np.array([each.shares for each in self._habits]), []

        def moves(memory: NDArray[Any], states: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
            places = np.minimum(
                np.searchsorted(keys, wanted := memory * kinds + problem.observations[states]), len(keys) - 1
            )
            node = np.where(
                keys[places] == wanted, nodes[places], np.where(memory <= habits, -np.maximum(memory, 1), -1)
            )
            choices, counts = entries_of(starts, states)
            chosen, node = (
                np.repeat(menu[starts[states] + ranks[np.maximum(node, 0)] * (node >= 0)], counts),
                np.repeat(node, counts),
            )
            share = np.where(node >= 0, choices == chosen, table[np.maximum(-1 - node, 0), choices])
            shares.append(share[kept := share > 0])
            counts = np.add.reduceat(kept.astype(np.int64), np.cumsum(counts) - counts)
            return counts, choices[kept], np.where(node >= 0, 1 + habits + node, -node)[kept]

        return Unfolded(problem.process, moves, most), np.concatenate(shares)

    def controller(self) -> Controller:
        """Return the scheduler that attains `achieved`."""
        layer, shares = self._unfolded(self._policy, self._analysis.max_states)
        owners = layer.graph.owners
        return self._problem.lifted(
            Controller(layer.memory[owners], layer.origins[owners], layer.taken, shares, layer.following)
        )


@kernel
def _weigh(
    starts: Integers, indptr: Integers, targets: Integers, data: Vector, rewards: Vector, hoped: Vector, sure: Vector,
    weights: Vector,
) -> None:  # fmt: skip
    """Give each belief the weight of its likeliest path. An action that cannot beat what is sure passes none on."""
    for _ in range(2):
        for place in range(len(starts) - 1):
            own = ROOT + place
            for row in range(starts[place], starts[place + 1] if weights[own] else 0):
                value = rewards[row]
                for k in range(indptr[row], indptr[row + 1]):
                    value += data[k] * hoped[targets[k]]
                is_best, is_open = value >= hoped[own] - _TIE * abs(value), value > sure[own]
                for k in range(indptr[row], indptr[row + 1] if is_open else 0):
                    weight = weights[own] * data[k] * (1.0 if is_best else _SECOND_BEST)
                    weights[targets[k]] = max(weights[targets[k]], weight)
