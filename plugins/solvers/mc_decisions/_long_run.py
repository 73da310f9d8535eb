"""The long run: the best gain of each end component, and then the best way to end in one (Ashok et al. 2017).

For any h, a component's gain lies between the least and the greatest of  exit(s) · (opt(reward + P h) − h(s))  over its
states that take time (Odoni 1969; Butkova, Wimmer and Hermanns 2017). Relative value iteration finds a good h.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from mc import Precision
from mc.decisions import DecisionProcess, EndComponents
from mc.progress import track
from mc.space import Indices, Mask, Vector
from mc_decisions._sweeps import DEPTH, Equations, extrapolate, workspace
from mc_decisions._system import System
from mc_decisions._unbounded import Solution, shortfall, solve_problem
from mc_decisions._uniformised import Stepping, require, step, stepping
from mc_native.jit import kernel
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.choices.problems import Problem, either, positive
from mc_numerics.ellpack import TINY
from mc_numerics.enclosure import UNIT

_HEADROOM = 1.2  # every state keeps a self-loop, so that no policy is periodic
_STRIDE = 4  # steps between the iterates that are extrapolated: a rule of thumb
_ROUNDS_AFTER_POLICIES = _STALLED = 8  # rounds without gain that end the iteration: a rule of thumb
_MARGIN = 100  # times the rounding of a row: far above its noise, and far below any precision that is asked
_PATIENCE = 20  # times the rounds so far, that may follow the last policy: a rule of thumb
_MANY_ROUNDS = 10  # a rule of thumb
_SHARE_OF_ROUNDS = 0.5  # of a policy's work, before the next: chosen on queues
_WORK_PER_CALL = 20_000  # what Python spends on a step, counted in entries


def gaining(graph: ChoiceGraph, ends: EndComponents, maximum: bool, rewarded: Mask) -> tuple[Mask, Indices]:
    """Return the states whose optimal gain is above 0; and for a minimum, choices that keep the others' at 0."""
    anywhere = np.ones(graph.size, bool)
    if maximum:
        return positive(graph, True, anywhere, graph.having(ends.inner & rewarded)), np.full(graph.size, -1, np.int32)
    resting, idle = graph.lasting(anywhere, ~rewarded)
    sure = graph.prob_1e(resting, anywhere)
    return ~sure.states, either(graph.first_of(idle), sure.via)


def long_run(
    space: DecisionProcess, graph: ChoiceGraph, maximum: bool, rewards: Vector, wanted: Indices, precision: Precision,
    threshold: float | None, rounding: float, by_policies: bool,
) -> Solution:  # fmt: skip
    numbers, inner = ends = graph.end_components(np.ones(graph.size, bool))
    unknown, settled = gaining(graph, ends, maximum, rewards > 0)
    ends = EndComponents(np.where(unknown, numbers, -1), graph.of(unknown, inner))
    earners = np.isin(numbers, numbers[graph.having(ends.inner & (rewards > 0))])
    nothing, stays = np.zeros(graph.size), (np.zeros(graph.size), np.zeros(graph.size))
    policy, iterations = graph.first_of(ends.inner), 0
    if earners.any():
        within = Problem(maximum, earners, nothing, lambda: settled, rewards, ends.inner)
        system = System(graph, within, np.flatnonzero(earners).astype(np.int32), space.exits > 0)
        gains = _Gains(system, space, graph.owners, numbers)
        iterations = gains.narrow(precision.scaled(0.4), rounding, by_policies)
        states = gains.system.states
        stays[0][states], stays[1][states] = gains.lower[gains.numbers], gains.upper[gains.numbers]
        policy[states] = gains.system.origins[gains.rows]
    problem = Problem(maximum, unknown, nothing, lambda: settled, ends=ends, cap=float(stays[1].max()))
    found = solve_problem(graph, problem, wanted, precision, threshold, rounding, by_policies, stays)
    assert found.scheduler is not None
    return Solution(found.lower, found.upper, iterations + found.iterations, either(found.scheduler, policy))


class _Gains:
    """Bounds on the gain of each component of a system, and rows that attain the worse of the two."""

    def __init__(self, system: System, space: DecisionProcess, owners: Indices, numbers: Indices) -> None:
        self.system, self._exits = system, space.exits[system.states[: system.timed]]
        self.numbers = np.unique(numbers[system.states], return_inverse=True)[1]
        self._of_timed = self.numbers[: system.timed]
        self._order = np.argsort(self._of_timed, kind="stable")
        self._cuts = np.flatnonzero(np.diff(self._of_timed[self._order], prepend=-1))
        self.lower, self.upper = np.zeros(len(self._cuts)), np.full(len(self._cuts), math.inf)
        self.rows = system.starts[:-1].astype(np.int64)
        self._x, self._form = np.zeros(system.size), Stepping(system.equations)
        # A guess at the work of a sparse LU, in entries: its import, and a grid as wide as a level of the search.
        width = float((space.choices.indices[space.choices.indptr[1:] - 1] - owners).max())
        self._factorising = 1e8 + min(3000.0 * system.size + 2 * width**3, 0.5 * system.size**2)

    def _each(self, extreme: np.ufunc, values: Vector) -> Vector:
        return extreme.reduceat(values[self._order], self._cuts)

    def _step(self, h: Vector, jumps: Vector, rounding: float) -> Vector:
        y = np.empty(len(h))
        self._x[: len(h)] = h
        require(step(self._form, rounding, 1.0, self._x, jumps, y))
        return y

    def _levelled(self, h: Vector) -> Vector:
        return h - self._each(np.minimum, h)[self._of_timed]

    def _residuals(self, h: Vector, rounding: float) -> Vector:
        """Bound opt(reward + P h) − h, on the side of the sign of `rounding`."""
        system, residuals = self.system, np.empty(len(h))
        if system.cyclic.any():
            return self._step(h, np.ones(len(h)), rounding) - h
        self._x[: len(h)] = h
        _residuals(system.equations, rounding, self._x, residuals)
        return residuals

    def _certify(self, h: Vector, rounding: float) -> float:
        """Narrow the bounds by h, and return the sum of the widths that h alone gives."""
        ends = []
        for sign, extreme, known in ((-1, np.minimum, self.lower), (1, np.maximum, self.upper)):
            residuals = self._residuals(h, sign * rounding) * self._exits
            ends.append(gain := self._each(extreme, residuals + sign * rounding * np.abs(residuals)))
            is_better = gain > known if sign < 0 else gain < known
            known[is_better] = gain[is_better]
            if (sign < 0) == self.system.maximum and is_better.any():
                self.rows = np.where(is_better[self.numbers], self.system.best_rows(self._x)[0], self.rows)
        return float((ends[1] - ends[0]).sum())

    def narrow(self, precision: Precision, rounding: float, by_policies: bool) -> int:
        system = self.system
        jumps = self._exits / (_HEADROOM * self._each(np.maximum, self._exits)[self._of_timed])
        history, gram, h = np.empty((DEPTH + 1, system.timed)), workspace(), np.zeros(system.timed)
        work = DEPTH * _STRIDE * (len(system.data) + _WORK_PER_CALL)
        due = 0 if by_policies else int(self._factorising / work)  # from then on, rounds and policies take turns
        widths, policies, last = list[float](), self._policies(precision), math.inf
        with track("optimising the long run") as report:
            for turn in count():
                if turn == due:
                    self._residuals(h, rounding)  # it fills in the nodes that take no time
                    if spent := next(policies, 0):
                        h, due = self._levelled(self._x[: len(h)]), turn + 1 + int(_SHARE_OF_ROUNDS * spent / work)
                        self._certify(h, rounding)
                    else:
                        last = _ROUNDS_AFTER_POLICIES + (turn if by_policies else _PATIENCE * turn)
                if turn == 1:  # it is not over at once, so it may take many rounds
                    self._form = stepping(system, _MANY_ROUNDS * DEPTH * _STRIDE)
                base = h
                for row in history[:DEPTH]:
                    for _ in range(_STRIDE):
                        h = self._step(h, jumps, 0.0)
                    row[:] = (h := self._levelled(h)) - base
                width = self._certify(h, rounding)
                if extrapolate(history, system.timed, gram) > 0:
                    leap = self._levelled(h + history[DEPTH])
                    h = leap if self._certify(leap, rounding) < 4 * width else h
                noise = 8 * (rounding if system.cyclic.any() else 2 * UNIT) * self._each(np.maximum, h * self._exits)
                is_open = self.upper - self.lower > noise
                widths.append(float((self.upper - self.lower).sum()))
                if turn >= _STALLED and widths[-1] == widths[-_STALLED] and widths[-1] < 100 * noise.sum():
                    break
                is_narrow = shortfall(self.lower[is_open], self.upper[is_open], precision, None) <= 1
                if is_narrow or turn > last:
                    break
                report(turn)
            turn += self._resolve(h, jumps, precision, rounding, max(turn, _STALLED), report)
        return (turn + 1) * DEPTH * _STRIDE

    def _resolve(
        self, h: Vector, jumps: Vector, precision: Precision, rounding: float, patience: int, tell: Callable[..., None]
    ) -> int:
        """Narrow a gain that is so small that it drowns in the rounding of states where h is large. Return the rounds.

        Each bound gets an h of its own, from steps that are scaled by 1 ± δ. That leaves every residual a margin of
        δ h(s), and changes the gain by only δ times the mean of h, to which such rare states add little.
        """
        margin, sides, turn, best, since = _MARGIN * rounding, {-1: h, 1: h}, 0, math.inf, 0
        while shortfall(self.lower, self.upper, precision, None) > 1 and turn - since <= patience:
            for sign, own in sides.items():
                for _ in range(DEPTH * _STRIDE):
                    own = self._step(own, jumps, sign * margin)
                sides[sign] = self._levelled(own)
                self._certify(sides[sign], rounding)
            if (width := float((self.upper - self.lower).sum())) < best / 2:
                best, since = width, turn
            tell(turn := turn + 1)
        return 2 * turn

    def _policies(self, precision: Precision) -> Iterator[float]:
        from mc_decisions._policies import improving_biases

        times = np.concatenate([1 / self._exits, np.zeros(self.system.size - self.system.timed)])
        yield from improving_biases(self.system, self._x, times, self.numbers, precision)


@kernel
def _residuals(equations: Equations, rounding: float, x: Vector, out: Vector) -> None:
    """Solve the nodes that take no time, which have no cycle, and then write the residuals of the others.

    A row sums to 1, so it is taken on differences: the errors of its probabilities then do not scale with x itself.
    """
    starts, indptr, indices, data, constants, _, _, maximum, _ = equations
    timed, sign = len(out), 1.0 if rounding > 0 else -1.0
    for turn in range(timed, timed + len(x)):
        node, best = turn % len(x), 0.0
        for row in range(starts[node], starts[node + 1]):
            origin = x[node] if node < timed else x[indices[indptr[row]]]
            value = size = constants[row]
            for k in range(indptr[row], indptr[row + 1]):
                term = data[k] * (x[indices[k]] - origin)
                value, size = value + term, size + abs(term)
            value += rounding * size + sign * TINY
            if node >= timed:
                value += origin
                value += sign * 4 * UNIT * abs(value)
            best = value if row == starts[node] else max(best, value) if maximum else min(best, value)
        if node < timed:
            out[node] = best
        else:
            x[node] = best
