"""The long run: the best gain of each end component, and then the best way to end in one (Ashok et al. 2017)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mc import Precision
from mc.decisions import DecisionProcess, EndComponents
from mc.space import Indices, Mask, Vector
from mc_decisions._gains import ROUND, Gains
from mc_decisions._sweeps import IMPORTING, Equations, factorising
from mc_decisions._system import System
from mc_decisions._unbounded import Solution, solve_problem
from mc_decisions._uniformised import Stepping, require, step, stepping
from mc_native.jit import kernel
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.choices.problems import Problem, either, positive
from mc_numerics.ellpack import TINY
from mc_numerics.enclosure import UNIT

_HEADROOM = 1.2  # every state keeps a self-loop, so that no policy is periodic
_MANY_ROUNDS = 10  # that are expected, if the first is not enough: a rule of thumb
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
        gains, slow = _Gains(system, space, numbers, rounding), IMPORTING + factorising(system.size, graph.width, 1)
        iterations = gains.narrow(precision.scaled(0.4), 0 if by_policies else slow)
        states = gains.system.states
        stays[0][states], stays[1][states] = gains.lower[gains.numbers], gains.upper[gains.numbers]
        policy[states] = gains.system.origins[gains.rows]
    problem = Problem(maximum, unknown, nothing, lambda: settled, ends=ends, cap=float(stays[1].max()))
    found = solve_problem(graph, problem, wanted, precision, threshold, rounding, by_policies, stays)
    assert found.scheduler is not None
    return Solution(found.lower, found.upper, iterations + found.iterations, either(found.scheduler, policy))


class _Gains(Gains):
    def __init__(self, system: System, space: DecisionProcess, numbers: Indices, rounding: float) -> None:
        self.system, self._exits = system, space.exits[system.states[: system.timed]]
        self.numbers = np.unique(numbers[system.states], return_inverse=True)[1]
        timed = self.numbers[: system.timed]
        super().__init__(timed, system.maximum, rounding, len(system.data) + _WORK_PER_CALL)
        self._jumps = self._exits / (_HEADROOM * self.each(np.maximum, self._exits)[timed])
        self.rows = system.starts[:-1].astype(np.int64)
        self.x, self._form, self._steps = np.zeros(system.size), Stepping(system.equations), 0

    def _applied(self, h: Vector, jumps: Vector, shift: float) -> Vector:
        y = np.empty(len(h))
        self.x[: len(h)] = h
        require(step(self._form, shift, 1.0, self.x, jumps, y))
        return y

    def step(self, h: Vector, shift: float) -> Vector:
        if self._steps == ROUND:
            self._form = stepping(self.system, _MANY_ROUNDS * ROUND)
        self._steps += 1
        return self._applied(h, self._jumps, shift)

    def residuals(self, h: Vector, sign: int) -> Vector:
        rounding = sign * self.rounding
        if self.system.cyclic.any():
            found = self._applied(h, np.ones(len(h)), rounding) - h
        else:
            self.x[: len(h)] = h
            _residuals(self.system.equations, rounding, self.x, found := np.empty(len(h)))
        found *= self._exits
        return found + rounding * np.abs(found)

    def noise(self, h: Vector) -> Vector:
        return (self.rounding if self.system.cyclic.any() else 2 * UNIT) * h * self._exits

    def keep_rows(self, chosen: Mask) -> None:
        self.rows = np.where(chosen[self.numbers], self.system.best_rows(self.x)[0], self.rows)

    def policies(self, precision: Precision) -> Iterator[float]:
        from mc_decisions._policies import improving_biases

        times = np.concatenate([1 / self._exits, np.zeros(self.system.size - self.system.timed)])
        yield from improving_biases(self.system, self.x, times, self.numbers, precision)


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
