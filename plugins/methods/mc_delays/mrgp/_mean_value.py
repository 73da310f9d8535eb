"""The mean-value approximation: a graph of states with the ages of their timers, where each winner has one time.

The probabilities of each race are exact. The error comes from ageing the losers by the winner's mean time, not its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from mc import Answer, Guarantee, LimitError, NotApplicable, Reward, Task
from mc.errors import OtherModel, flag
from mc.expr import Expr, indicator
from mc.queries import LongRun
from mc_delays._game import Game, Marking
from mc_delays.mrgp.race import SMALLEST_PROBABILITY, Runner, aged, race
from mc_delays.mrgp.semi_markov import long_run
from mc_guarded.clocked import ClockedModel, Law
from mc_guarded.expolynomials import fraction
from mc_numerics.discovery import Discovery

#: For each clock, the ages of its timers, oldest first. Those past the number that run are frozen.
_Ages: TypeAlias = tuple[tuple[Fraction, ...], ...]
_MAX_TIMERS = 1_000  # a limit on those that run in one marking


class _Arc(NamedTuple):
    probability: float
    firing_time: float
    action: str
    target: tuple[Marking, _Ages]


class _Graph:
    def __init__(self, model: ClockedModel, options: Mapping[str, Any]) -> None:
        self._game, self._options = Game(model, _MAX_TIMERS), options
        self._runners = [
            Runner(clock.law, clock.weight if isinstance(clock.weight, Fraction) else Fraction(1), clock.priority)
            for clock in model.clocks
            if isinstance(clock.law, Law) and (clock.memory != "repeat" or len(clock.law.corners) == 1)
        ]
        if len(self._runners) < len(model.clocks):
            raise NotApplicable("it takes deterministic, uniform and discrete delays, with no repeat-identical memory")
        self._tick = min(runner.law.mean for runner in self._runners) / options["ticks"]
        start = [(marking, _started(marking, [()] * len(model.clocks))) for _, marking in self._game.initial]
        self.start = [float(probability) for probability, _ in self._game.initial]
        #: Whether some timer is aged by a time that is only a mean.
        self.lossy = False
        self.arcs: list[tuple[int, int, _Arc]] = []
        hint = f"lower {flag('--option ticks')}, or raise {flag('--option prune')} or {flag('--option nodes')}"
        too_many = LimitError(f"the graph exceeds the limit of {options['nodes']:,} nodes", hint=hint)
        found = Discovery(start, "building the graph of mean firing times", options["nodes"], lambda: too_many)
        for number, node in found:
            self.arcs += [(number, found.number(arc.target), arc) for arc in self._likely(list(self._arcs(*node)))]
        self.nodes = found.nodes

    def _likely(self, arcs: list[_Arc]) -> list[_Arc]:
        least = min(self._options["prune"], max((arc.probability for arc in arcs), default=0))
        kept = [arc for arc in arcs if arc.probability >= least]
        self.lossy |= len(kept) < len(arcs)
        whole = sum(arc.probability for arc in kept)
        return [arc._replace(probability=arc.probability / whole) for arc in kept]

    def _arcs(self, marking: Marking, ages: _Ages) -> Iterator[_Arc]:
        running, rate = marking.running, Fraction(1) if marking.vanishing else fraction(marking.rate)
        timers = [] if marking.vanishing else [(g, slot) for g, count in enumerate(running) for slot in range(count)]
        runners = [self._runners[g]._replace(law=aged(self._runners[g].law, ages[g][slot])) for g, slot in timers]
        for winner, win in zip([*timers, None], race(tuple(runners), rate), strict=True):
            if win is None or win.probability <= SMALLEST_PROBABILITY:
                continue
            mean = Fraction(0) if marking.vanishing else win.mean
            firing_time = mean if win.first == win.last else round(mean / self._tick) * self._tick
            later = [
                tuple(age + firing_time * (slot < running[g]) for slot, age in enumerate(held) if (g, slot) != winner)
                for g, held in enumerate(ages)
            ]
            for weight, action, valuation in marking.expiry(winner[0]) if winner else marking.moves:
                target = self._game[valuation]
                kept = [held[: marking.fate(g, len(held), action, target)[0]] for g, held in enumerate(later)]
                node = target, _started(target, kept)
                self.lossy |= len(timers) > bool(winner) and (any(map(any, node[1])) or not firing_time)
                share = float(weight) / (1 if winner else float(rate))
                yield _Arc(float(win.probability) * share, float(mean), action, node)


def _started(marking: Marking, ages: list[tuple[Fraction, ...]]) -> _Ages:
    """Start the timers that are missing. One that is frozen at age 0 is as good as none."""
    return tuple(
        (*held[:running], *filter(None, held[running:]), *(Fraction(0),) * (running - len(held)))
        for held, running in zip(ages, marking.running, strict=True)
    )


def solve(task: Task) -> Answer:
    query, model = task.query, task.analysis.model
    assert isinstance(query, LongRun)
    if not isinstance(model, ClockedModel):
        raise OtherModel("it is for models with deterministic, uniform or discrete delays")
    if query.where is not None or not isinstance(query.values, Expr | Reward):
        raise NotApplicable("it answers for the initial state alone, and takes no nested operator")
    graph = task.analysis.kept(("mean-value", *task.options.values()), lambda: _Graph(model, task.options))
    reward, size = Reward.of(query.values), len(graph.nodes)
    sources, targets = (np.array([arc[end] for arc in graph.arcs], int) for end in (0, 1))
    probabilities, firing_times = (np.array([arc[field] for *_, arc in graph.arcs], float) for field in (0, 1))
    dead = np.bincount(sources, minlength=size) == 0
    sojourns = np.bincount(sources, probabilities * firing_times, size) + dead
    markings = [marking for marking, _ in graph.nodes]
    amount = cache(lambda node, expr: float(node.number(expr, "a reward", signed=True)))
    state = indicator(reward.state) if reward.state.type is bool else reward.state
    accruals = np.array([time and time * amount(each, state) for each, time in zip(markings, sojourns, strict=True)])
    for action, impulse in reward.actions:
        for source, _, arc in graph.arcs:
            if arc.action == action:
                accruals[source] += arc.probability * amount(markings[source], impulse)
    jumps = sparse.csr_array((probabilities, (sources, targets)), shape=(size, size))
    answer = long_run(
        task.analysis, jumps, sojourns, accruals, np.pad(graph.start, (0, size - len(graph.start))), query.precision
    )
    reason = "no timer outlives a race, so the process is semi-Markov and only rounding is left out of the interval"
    if graph.lossy:
        reason = "each action is taken to happen at its mean time; the error has no bound, and is not in the interval"
    return Answer(
        answer.lower,
        answer.upper,
        Guarantee.ESTIMATE,
        reason=reason,
        details={"nodes": size},
        error_known=not graph.lossy,
    )
