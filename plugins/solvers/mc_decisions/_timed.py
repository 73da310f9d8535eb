"""Bounds on real time in a Markov automaton, by uniformisation.

Over a stretch of time, a scheduler that counts the uniformised jumps is a real one, and one that is told their total
beforehand beats every real one (Unif+: Butkova, Hatefi, Hermanns and Krčál 2015). The two differ only where the best
choice changes with the time left, so stretches are halved there (Buchholz and Schulz 2011).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mc.progress import track
from mc.space import Csr, Indices, Mask, Vector
from mc_decisions._system import System, spread
from mc_decisions._uniformised import Stepping, close, require, step, stepping
from mc_native.jit import WORK_PER_CALL, kernel
from mc_native.threads import cores, in_parallel
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.choices.problems import Problem, positive
from mc_numerics.ellpack import TINY
from mc_numerics.enclosure import UNIT
from mc_numerics.poisson import poisson_window

#: The rate of uniformisation over the greatest exit rate. It limits the cancellation in 1 − exit / rate to 21-fold.
_HEADROOM = 1.05
_FEWEST_JUMPS = 8.0  # the least mean number in a stretch: a rule of thumb
_SHORTEST_SHARE = 2.0**-40  # of the time; the sum of such shares is still exact in a float
_TAIL_SHARE = 0.01  # of the width that is asked, for the counts of jumps that are left out
_LEAST_STEPS = 50  # about as many as the window of the shortest stretch has
_WORTH_A_THREAD = 1_000_000  # entries times steps: nominally a millisecond


@dataclass
class Effort:
    """A stretch may add `tolerance` to the gap between the bounds, relative to a value plus `floor`."""

    tolerance: float = math.inf
    floor: float = 0.0
    #: The relative width that is enough in the end.
    asked: float = 0.0
    steps: int = 0
    #: How many times narrower than with a single stretch the bounds should come out, in the states that are wanted.
    gain: float = 1.0
    #: While there is no `floor`, the share of the greatest value that may be left out. Few answers can see this much.
    tail: float = 1e-18


class Phase:
    """For a time, the states `inside` move and accumulate; the first other pays `known`, or else the last `final`."""

    def __init__(
        self, graph: ChoiceGraph, exits: Vector, maximum: bool, inside: Mask, known: Vector, paying: Mask,
        length: float, rewards: Vector | None = None, cap: float = math.inf,
    ) -> None:  # fmt: skip
        """`paying` is where the final value is above 0."""
        timed = exits > 0
        self._known, self._length, self._exits = np.where(inside, 0.0, known), length, exits
        sources = (self._known > 0) | (inside & timed & paying)
        moving = inside if length else inside & ~timed
        #: The states whose value is above 0.
        self.positive = positive(graph, maximum, moving, sources, None if rewards is None else rewards > 0)
        self._graph = graph
        self._form: Stepping | None = None
        self._problem = Problem(
            maximum, self.positive & inside, self._known, lambda: np.empty(0, np.int32), rewards, cap=cap
        )

    @cached_property
    def _ends(self) -> Indices:
        """Each state itself; but for one whose only action surely leads on and earns nothing, where such steps end."""
        first, rows, rewards = self._graph.starts[:-1], self._graph.choices, self._problem.rewards
        is_passed = self._problem.unknown & (self._exits == 0) & (np.diff(rows.indptr[self._graph.starts]) == 1)
        is_passed &= True if rewards is None else rewards[first] == 0
        ends = np.arange(len(first), dtype=np.int32)
        ends[is_passed] = rows.indices[rows.indptr[first[is_passed]]]
        while is_passed[ends].any():  # time passes, so they make no cycle
            ends = ends[ends]
        return ends

    @cached_property
    def _system(self) -> System:
        rows, kept = self._graph.choices, self._problem.unknown & (self._ends == np.arange(self._graph.size))
        graph = ChoiceGraph(self._graph.starts, Csr(rows.indptr, self._ends[rows.indices], rows.data))
        self._graph.forget()
        roots = np.flatnonzero(kept).astype(np.int32)
        return System(graph, replace(self._problem, unknown=kept), roots, self._exits > 0)

    def bounds(self, final: tuple[Vector, Vector], rounding: float, effort: Effort) -> tuple[Vector, Vector]:
        system = self._system
        timed = system.states[: system.timed]
        ends = [each[timed].astype(float) for each in final]
        if self._length and system.timed:
            if not (self._form and len(self._form.layout.code)):
                steps = self._length * float(self._exits.max()) + _LEAST_STEPS * math.sqrt(effort.gain)
                self._form = stepping(system, 2 * steps)
            ends = _March(system, self._form, self._exits[timed], self._length, 8 * rounding, effort).run(ends)
        found = []
        for sign, values in zip((-1, 1), ends, strict=True):
            x = np.concatenate([values, np.zeros(system.size - system.timed)])
            require(close(system.equations, sign * rounding, 1.0, x))
            found.append(spread(system.nodes, np.minimum(x, system.cap), self._known)[self._ends])
        return found[0], found[1]


class _March:
    def __init__(
        self, system: System, form: Stepping, exits: Vector, length: float, rounding: float, effort: Effort
    ) -> None:
        self._system, self._form, self._rounding, self._effort = system, form, rounding, effort
        rate = _HEADROOM * float(exits.max())
        self._jumps, self._mean = exits / rate, rate * length
        once = np.empty(system.timed)
        # No jump accumulates more than the best scheduler could in one; for a minimum that may be more than this one's.
        best = Stepping(system.equations._replace(maximum=True))
        require(step(best, rounding, 1.0, np.zeros(system.size), self._jumps, once))
        self._most_per_jump = float(once.max())

    def run(self, ends: list[Vector]) -> list[Vector]:
        done, gap, effort = 0.0, self._gap(ends), self._effort
        # Where many states switch at many times, some state always asks for a shorter stretch. But the gap in the
        # wanted ones falls with the variance of the time that a count of jumps tells: a stretch squared, over them.
        shortest = _whole(math.sqrt(_FEWEST_JUMPS / max(self._mean, _FEWEST_JUMPS) / effort.gain))
        # Most choices switch when little time is left. After a failure, the next longer stretch waits twice as long.
        share, patience, waiting = shortest if effort.gain > 1 else 1.0, 0, 0
        with track("uniformising", 1.0) as report:
            while done < 1:
                before = effort.steps
                trial = self._stretch(ends, share, lambda part: report(done + share * part))  # noqa: B023
                allowed = effort.tolerance + 4 * (effort.steps - before) * self._rounding * (
                    1 + len(self._system.cyclic)
                )
                if (wider := self._gap(trial)) > gap + allowed and share > shortest:
                    share, waiting, patience = max(_whole(share / 2), shortest), patience, 2 * patience + 1
                    continue
                ends, done, is_easy, gap = trial, done + share, wider < gap + allowed / 4, wider
                patience, waiting = patience // (2 if waiting < 0 and is_easy else 1), waiting - 1
                share = min(2 * share if is_easy and waiting < 0 else share, 1 - done)
        return ends

    def _gap(self, ends: list[Vector]) -> float:
        return float(((ends[1] - ends[0]) / (ends[1] + self._effort.floor + 1e10 * TINY)).max())

    def _stretch(self, ends: list[Vector], share: float, report: Any) -> list[Vector]:
        system, effort, mean = self._system, self._effort, self._mean * share
        # With few jumps, each says much about the future, and being told their number pays even far from a switch.
        jumps, mean = self._jumps * min(mean / _FEWEST_JUMPS, 1.0), max(mean, _FEWEST_JUMPS)
        left, weights = poisson_window(mean)
        worth = np.minimum(ends[1].max() + self._most_per_jump * (left + np.arange(len(weights))), system.cap)
        tails = np.append(np.cumsum((weights * worth)[::-1])[::-1][1:], 0.0) * 1.001 + 1e-280 * worth[-1]
        negligible = _TAIL_SHARE * effort.asked * effort.floor * share if effort.floor else effort.tail * worth[0]
        count = min(int(np.count_nonzero(tails > negligible)) + 1, len(weights))
        weights, error = weights[:count], (8 * len(weights) + 2 * count + 16) * UNIT
        later, steps = np.append(np.cumsum(weights[::-1])[::-1], 0.0), left + count
        effort.steps += steps
        found = [np.zeros(system.timed), np.zeros(system.timed)]
        chunk = max(WORK_PER_CALL // (len(system.data) + system.size), 1)

        def run(first: int, last: int) -> None:
            for side in range(first, last):
                is_told, x, y = bool(side) == system.maximum, np.zeros(system.size), np.empty(system.timed)
                x[: system.timed] = ends[side] * is_told
                turn = 0
                while turn < steps:
                    stop = min(turn + chunk, steps)
                    more = x, jumps, y, ends[side], left, weights, later, is_told, turn, stop, found[side]
                    turn = _series(self._form, (2 * side - 1) * self._rounding, *more)
                    require(turn >= 0)
                    report(turn / steps) if first == 0 else None
                if not is_told:
                    found[side] = x[: system.timed]

        is_large = cores() > 1 and steps * len(system.data) > _WORTH_A_THREAD
        in_parallel(run, [(0, 1), (1, 2)] if is_large else [(0, 2)])
        return [found[0] * (1 - error), np.minimum(found[1] * (1 + error) + tails[count - 1], system.cap)]


def _whole(share: float) -> float:
    return max(share // _SHORTEST_SHARE, 1) * _SHORTEST_SHARE


@kernel
def _series(
    form: Stepping, rounding: float, x: Vector, jumps: Vector, y: Vector, final: Vector, left: int,
    weights: Vector, later: Vector, is_told: bool, turn: int, last: int, out: Vector,
) -> int:  # fmt: skip
    """If the scheduler `is_told` the number of jumps, mix the optima for each; else induct backward over the count.

    The counts below `left` have no weight, so their steps are all alike, and are skipped once one changes nothing.
    Return the next turn, or −1 if a cycle of actions has not settled.
    """
    while turn < last:
        place = turn - left if is_told else len(weights) - 1 - turn
        scale, weight = 1.0 if is_told else later[max(place + 1, 0)], weights[place] if place >= 0 else 0.0
        if not step(form, rounding, scale, x, jumps, y):
            return -1
        is_still = place < 0
        for node in range(np.uint64(len(y) * is_told)):
            out[node] += weight * x[node]
        added = 0.0 if is_told else weight
        for node in range(np.uint64(len(y))):
            is_still &= x[node] == y[node]
            x[node] = y[node] + added * final[node]
        turn = turn + 1 if not is_still else left if is_told else left + len(weights)
    return turn
