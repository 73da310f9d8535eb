"""Bounds from both sides on the best value under partial observation (Bork, Junges, Katoen and Quatmann 2020).

What cannot be beaten: the value is convex in the belief, or concave for a minimum. So a belief of the frontier may be
split into expanded ones and a rest, and the rest be told its state. What can be achieved: at the frontier, a scheduler
goes on with no memory; or it takes the belief for the nearest expanded one.

Merged beliefs may differ by their rounding, which a cycle could multiply without end. So a scheduler counts only once
it is evaluated on the model's own states; and an MDP of beliefs is solved for a bound only if its merges are exact.
Any other is swept, since one step multiplies the difference just once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, LimitError, Precision
from mc.space import Csr, Vector
from mc_beliefs._exploration import BAD, GOOD, ROOT, Exploration
from mc_beliefs._frontier import Split, remainders, split, whole
from mc_beliefs._merges import merges_are_exact
from mc_beliefs._problem import Plain, Problem, with_supports
from mc_beliefs._sweeps import improve, visits_of
from mc_numerics.choices.memory import Controller, Unfolded
from mc_numerics.derived import entries_of
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.graph import components

_FIRST_ROUND, _GROWTH = 200, 3  # beliefs, and their factor from round to round: rules of thumb
_MOST_HABITS, _WORK_FOR_HABITS = 8, 1_000_000  # that keep to one action, and their transitions in all: limits on time
_LEAK = 1e-4  # of a split belief that is told its state, if the MDP is to be solved: less would make it too stiff
_FEW_ENTRIES = 5_000  # up to here an MDP is solved, however slow its cycles: a limit on time
_SHARE_OF_GAP = 1e-3  # sweeps need be no more precise than this share of what is still open: a rule of thumb
_HESITATION = 1e-12  # the relative gain that a choice must bring, so that no scheduler goes round in circles
_PAIRS_PER_BELIEF = 20  # of the budget, in a scheduler that is evaluated: a limit on time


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
        #: The last round's cautious policy, after what it promises. It is evaluated once that would end the search.
        self._untried: tuple[float, _Policy] | None = None
        #: The hopeful values of the last round, by belief.
        self._hopes = np.array([1.0, 0.0] if problem.rewards is None else [0.0, np.inf])
        self._frontier, self._urgencies, self.is_over = np.array([ROOT]), np.ones(1), self.hoped == self.achieved

    @property
    def ends(self) -> tuple[float, float]:
        return (self.achieved, self.hoped) if self._sign > 0 else (self.hoped, self.achieved)

    @property
    def beliefs(self) -> int:
        return self._found.expanded if self._found else 0

    @property
    def _tolerance(self) -> float:
        """A sweep that moves no value by this share is the last."""
        lower, upper = self.ends
        return max(self._precision.relative, (1 - lower / upper if upper else 0.0) * _SHARE_OF_GAP) / 100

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
        tried, counts = {each.tobytes(): each for each in (allowed, greedy)}, np.diff(graph.starts)
        for rank in range(min(int(counts.max()), _WORK_FOR_HABITS // len(matrix.data), _MOST_HABITS)):
            same = np.bincount(problem.menu[graph.starts[:-1] + rank % counts], minlength=graph.count) > 0
            tried[same.tobytes()] = same
        self._habits = []
        for taken in tried.values():
            shares = taken / graph.spread(np.add.reduceat(taken.astype(float), graph.starts[:-1]))
            values = self._sides(
                problem.plain(shares).solve(self._analysis, problem.good, problem.maximum, self._precision)
            )[1]
            self._habits.append(_Habit(shares, values))
            self._top = max(self._top, 4 * values[np.isfinite(values)].max(initial=0))

    def refine(self, is_enough: Callable[[float, float], bool]) -> None:
        """Explore in rounds of growing size, until the bounds are good enough or the budget is spent."""
        while not (self.is_over or is_enough(*self.ends)):
            if self._found is None:
                habit = self._habits[-1 - self._policy.standing[ROOT]]
                gaps = np.abs(np.minimum(self._seeing, self._top) - np.minimum(habit.values, self._top))
                self._found = Exploration(self._problem, gaps, self._merits)
            most = min(max(_GROWTH * self.beliefs, _FIRST_ROUND), self._budget)
            most = self._budget if 2 * most > self._budget else most
            self.is_over = not self._found.advance(most, self._budget, self._frontier, self._urgencies)
            if not self.is_over:
                self._round(self._found, is_enough)
            if self._untried and (self.is_over or is_enough(*sorted([self._untried[0], self.hoped]))):
                (promised, policy), self._untried = self._untried, None
                if self._sign * promised > self._sign * self.achieved:
                    self._offer(policy)

    def _round(self, found: Exploration, is_enough: Callable[[float, float], bool]) -> None:
        self._frontier = frontier = found.frontier
        beliefs, inner = found.beliefs, ROOT + found.expanded
        widest = int(np.diff(beliefs.ends[: found.count + 1]).max())
        self._roundings = (
            8 * int(beliefs.units[ROOT : found.count].max()) + 4 * widest + self._problem.roundings + INPUT_UNITS
        )
        error = 2 * self._roundings * UNIT * self._sign
        #: The state of each belief in the MDPs: the ends, the expanded ones, and then the frontier.
        self._numbers = np.concatenate([[GOOD, BAD], beliefs.places[ROOT : found.count] + ROOT]).astype(np.int32)
        self._numbers[frontier] = inner + np.arange(len(frontier))
        options = np.array([remainders(found, frontier, None, each.values, -error) for each in self._habits])
        standing, habits = beliefs.places[: found.count].astype(np.int64), (self._sign * options).argmax(axis=0)
        standing[frontier] = -1 - habits
        rests = options[habits, np.arange(len(frontier))]
        cautious = self._solve(plain := self._process(found, None, rests))
        hoped, sure = self._sides(cautious)
        self._untried = sure[ROOT], self._policy_of(cautious.scheduler, standing)
        told = remainders(found, frontier, None, self._seeing, error)
        is_met = components(plain.matrix, plain.initial, np.ones(plain.size, bool)).position[inner:] >= 0
        if np.allclose(told[is_met], rests[is_met], rtol=self._precision.relative, atol=0):  # there is no more to find
            self._finish(found, self._process(found, None, told), error, hoped[ROOT])
            return
        is_small = len(plain.choices.data) <= _FEW_ENTRIES and merges_are_exact(self._problem, found)
        parts = split(found, frontier, 1 - max(4 * abs(error), _LEAK * is_small))
        process = self._process(found, parts, remainders(found, frontier, parts, self._seeing, error))
        hoped = self._sides(self._solve(process))[0] if is_small else self._swept(found, process, error)
        self._hopes = hoped[self._numbers]
        self._hope(hoped[ROOT])
        if parts.nearest.any() and not is_enough(*sorted([sure[ROOT], self.hoped])):
            self._try_nearest(found, parts.nearest, standing.copy(), rests, sure.copy(), cautious.scheduler.copy())
        hoped, sure = (self._sign * np.minimum(each, self._top) for each in (hoped, sure))
        beliefs.weights[frontier] = visits_of(process, self._sign, hoped, sure)[inner:] * parts.doubts
        self._urgencies = beliefs.weights[frontier] * (gaps := np.maximum(hoped - sure, 0)[inner:])
        if (last := found.corners.max()) <= found.expanded:  # all else leans on the corners, so they go first if few
            is_due = (frontier <= last) & (gaps > 0)
            self._urgencies[is_due], beliefs.weights[frontier[is_due]] = (
                np.inf,
                beliefs.weights[frontier[is_due]] + 1e-300,
            )

    def _swept(self, found: Exploration, process: Plain, error: float) -> Vector:
        """Return hopeful values, by sweeps from those of the last round, and those if all is seen."""
        hoped, chosen = np.empty(process.size), np.zeros(process.size, np.int32)
        fresh = remainders(found, np.arange(len(self._hopes), found.count), None, self._seeing, error)
        hoped[self._numbers], is_end = np.append(self._hopes, fresh), np.arange(process.size) < ROOT
        improve(process, self._sign > 0, hoped, self._sign * _rounding(process), self._tolerance, is_end, chosen)
        return hoped

    def _finish(self, found: Exploration, process: Plain, error: float, expected: float) -> None:
        """Bring the hope to about the `expected` value, which is that of the last MDP."""
        self.is_over = True
        if len(process.choices.data) > _FEW_ENTRIES:  # sweeps take far less time than comparing so many beliefs
            self._hope(self._swept(found, process, error)[ROOT])
            if math.isclose(self.hoped, expected, rel_tol=self._precision.relative):
                return
        is_exact = merges_are_exact(self._problem, found)
        self._hope((self._sides(self._solve(process))[0] if is_exact else self._swept(found, process, error))[ROOT])

    def _hope(self, value: float) -> None:
        self.hoped = self._sign * min(self._sign * self.hoped, self._sign * float(value))

    def _offer(self, policy: _Policy, most: int | None = None) -> None:
        """Keep a policy if it is the best so far. If its pairs are limited to `most`, so is the work on them."""
        layer, shares = self._unfolded(policy, most)
        problem = self._problem.through(layer)
        chain = problem.plain(shares)
        if most is None or self._sign < 0 or len(chain.choices.data) <= _FEW_ENTRIES:
            answer = chain.solve(self._analysis, problem.good, self._sign > 0, self._precision, where=None)
            value = self._sides(answer)[1]
        else:
            x, ends = (problem.good & (chain.rewards is None)).astype(np.float64), problem.good | problem.bad
            improve(chain, True, x, -_rounding(chain), self._tolerance, ends, np.zeros(chain.size, np.int32))
            value = x[problem.root]
        if self._sign * value > self._sign * self.achieved:
            self.achieved, self._policy = float(value), policy

    def _policy_of(self, chosen: NDArray[Any], standing: NDArray[Any]) -> _Policy:
        return _Policy(chosen[ROOT : ROOT + self.beliefs] - ROOT, standing)

    def _solve(self, process: Plain) -> Any:
        good = np.arange(process.size) == GOOD
        return process.solve(self._analysis, good, self._sign > 0, self._precision, scheduler=True)

    def _process(self, found: Exploration, parts: Split | None, rests: Vector) -> Plain:
        """Return the MDP in which each belief of the frontier goes on to its parts, and the rest is worth so much."""
        rows, count, lines = found.rows, len(rests), int(found.rows.starts[found.expanded])
        entries, width = int(rows.indptr[lines]), ROOT + (parts.shares.shape[1] if parts else 0)
        targets: Any = np.zeros((count, width), np.int32)
        data: Any = np.zeros((count, width))
        if parts:
            targets[:, ROOT:], data[:, ROOT:] = self._numbers[parts.others], parts.shares
        owners, spots = np.zeros((2, 0), np.int64)
        if parts and len(parts.corners):
            spots, lengths = entries_of(np.asarray(found.beliefs.ends, np.int64), self._frontier)
            owners, spots = (each[parts.corners[spots] > 0] for each in (np.repeat(np.arange(count), lengths), spots))
        shares, corners = parts.corners[spots] if parts else np.zeros(0), found.corners[found.beliefs.states[spots]]
        left, is_reward = 1 - data.sum(axis=1) - np.bincount(owners, shares, count), self._problem.rewards is not None
        data[:, GOOD] = left * np.isfinite(rests) if is_reward else rests
        targets[:, BAD], data[:, BAD] = BAD, np.maximum(left - data[:, GOOD], 0)
        ends = np.cumsum((kept := data > 0).sum(axis=1))
        targets, data = (
            np.insert(targets[kept], ends[owners], self._numbers[corners]),
            np.insert(data[kept], ends[owners], shares),
        )
        ends += np.cumsum(np.bincount(owners, minlength=count))
        indptr = np.concatenate([[0, 1], ROOT + rows.indptr[: lines + 1], ROOT + entries + ends])
        indices = np.concatenate([[GOOD, BAD], self._numbers[rows.targets[:entries]], targets], dtype=np.int32)
        matrix = Csr(indptr, indices, np.concatenate([[1.0, 1.0], rows.data[:entries], data]))
        starts = np.concatenate([[0, 1], ROOT + rows.starts[: found.expanded], ROOT + lines + np.arange(count + 1)])
        rewards = np.concatenate([[0, 0], rows.rewards[:lines], np.nan_to_num(rests, posinf=0)]) if is_reward else None
        return Plain(starts, matrix, rewards, ROOT, self._roundings)

    def _try_nearest(
        self, found: Exploration, nearest: NDArray[Any], standing: NDArray[Any], rests: Vector, values: Vector,
        chosen: NDArray[Any],
    ) -> None:  # fmt: skip
        """Improve the cautious scheduler, which has `chosen` for these `values`, as if each belief were its nearest."""
        is_near, tolerance = nearest > 0, self._tolerance
        parts = whole(nearest[:, None], is_near[:, None].astype(float))
        process, inner = self._process(found, parts, np.where(is_near, 0.0, rests)), ROOT + found.expanded
        kept = values[inner:].copy()
        improve(
            process, self._sign > 0, values, -self._sign * _HESITATION, tolerance, np.arange(len(values)) < ROOT, chosen
        )
        is_near &= values[inner:] != kept  # elsewhere its habit is better
        standing[self._frontier[is_near]] = found.beliefs.places[nearest[is_near]]
        most = self._problem.process.size * 2 + _PAIRS_PER_BELIEF * max(self._budget, 10_000)
        with suppress(LimitError):
            self._offer(self._policy_of(chosen, standing), most)

    def _unfolded(self, policy: _Policy, most: int | None) -> tuple[Unfolded, Vector]:
        """Return the process under a policy, and the shares of its choices.

        The memory is 0 at the start; then the last expanded belief, by its place, past one memory for each habit.
        """
        problem, habits, found = self._problem, len(self._habits), self._found
        kinds, starts, menu = int(problem.observations.max()) + 1, problem.process.starts, problem.menu
        keys, nodes, ranks = problem.observations[[problem.root]], policy.standing[[ROOT]], np.zeros(1, np.int64)
        if found and len(policy.rows):
            entries, lengths = entries_of(np.asarray(found.rows.indptr, np.int64), policy.rows)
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


def _rounding(process: Plain) -> float:
    """Return the relative error of one row."""
    return 2 * (INPUT_UNITS + process.extra_roundings + int(np.diff(process.choices.indptr).max())) * UNIT
