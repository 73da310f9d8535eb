"""The probabilised state graph (Gallon 1997, I.6 and II): exact races, and one time for each winner.

A node's timing is the age of every transition. While building, the graph notes the first witness of each way in which
it departs from the true process.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mc import InputError, Reward
from mc.errors import flag
from mc.expr import Value, show
from mc.space import Mask, Vector
from mc_delays._game import Marking
from mc_delays.mrgp.race import SMALLEST_PROBABILITY, Runner, Win, aged, race
from mc_delays.stategraph._firing_times import Ticks, rounded, ticks_per_unit, time_by_rule, whole
from mc_delays.stategraph._game import TooLarge
from mc_delays.stategraph._graph import NetGraph, Node
from mc_delays.stategraph._jumps import Jumps
from mc_guarded.clocked import Density, Law, StateDelay
from mc_guarded.markings import MarkingSpace
from mc_petri.delays import Exponential
from mc_petri.net import Net
from mc_petri.rdpts.model import AT_ONCE, TimedNet

#: Unless the user sets a limit, the graph is given up after this many different races between ages that are so fine.
_MOST_FINE_RACES, _FINE = 2_500, 10**9


class Outcome(NamedTuple):
    """What the arcs of one winner of one race share."""

    transition: int
    #: A float if it is irrational.
    probability: Fraction | float
    ticks: Ticks
    #: The time in the model's unit of time: a float if `ticks` is rounded.
    firing_time: Fraction | float
    deterministic: bool
    #: The rivals that may, but need not, end at that very time. Their loss tells something that an age does not keep.
    tied: frozenset[int]


class Inexact(Exception):
    """The graph departs from the true process."""


def obstacle_to_graph(net: Net) -> InputError | None:
    for t in net.transitions:
        if isinstance(t.delay, Density | StateDelay) or t.memory == "repeat":
            what = "repeat-identical memory" if t.memory == "repeat" else "this delay"
            hint = "mc check follows the true process, unless rule=, grid=, graph= or solver probabilised is named"
            return InputError(f"transition {t.name}: the probabilised graph cannot follow {what}", t.place, hint)
    return None


class ProbabilisedGraph(NetGraph, MarkingSpace):
    kind = "probabilised graph"
    timing = "ages"
    remedy = f"round the times with {flag('--option grid=H')}, or go on with {flag('--max-states')} N"

    def __init__(self, model: TimedNet, max_states: int | None, *, only_if_exact: bool = False) -> None:
        if error := obstacle_to_graph(model.net):
            raise error
        super().__init__(model.net, max_states)
        self._only_if_exact = only_if_exact
        self.model, transitions = model, model.net.transitions
        self._laws = {
            index: t.delay if isinstance(t.delay, Law) else AT_ONCE
            for index, t in enumerate(transitions)
            if not isinstance(t.delay, Exponential)
        }
        self.scale = ticks_per_unit([model.grid, *(time for law in self._laws.values() for time in law.corners)])
        self._earliest = {index: whole(law.corners[0] * self.scale) for index, law in self._laws.items()}
        self._latest = {index: whole(law.corners[-1] * self.scale) for index, law in self._laws.items()}
        self._memories = [t.memory for t in transitions]
        #: Each transition's rate, or its weight in a tie.
        self._intensities = [
            self.net.degree(t) * t.intensity if isinstance(t.delay, Exponential) else t.weight for t in transitions
        ]
        self._races: dict[Any, list[Outcome]] = {}
        self._fine_races = 0
        self._sorted = cache(self._sort)
        #: By cause: "scenario", "lossy", "grid", and "random" for a time that stands for many.
        self._witnesses: dict[str, str] = {}
        #: Whether time passes beside a delay that is not exponential.
        self._delayed = False
        #: For each arc.
        self.outcomes: list[Outcome] = []
        self._search((0,) * len(transitions))
        self._races.clear()

    def _sort(self, enabled: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
        """Return those with an age, the exponential ones, and those whose intensity depends on the marking."""
        timed = tuple(t for t in enabled if t in self._laws)
        varying = tuple(t for t in enabled if not self._intensities[t].is_constant)
        return timed, tuple(t for t in enabled if t not in self._laws), varying

    def _successors(self, marking: Marking, timing: tuple[Ticks, ...]) -> Iterator[tuple[int, Node]]:
        ages, memories, game = timing, self._memories, self.game
        timed, exponential, varying = self._sorted(marking.enabled)
        deadline = min([self._latest[t] - ages[t] for t in timed], default=0)
        contenders = tuple([(t, ages[t]) for t in timed if self._earliest[t] - ages[t] <= deadline])
        values = tuple([(t, marking.value(self._intensities[t])) for t in varying])
        outcomes = self._races.get(key := (contenders, exponential, values))
        if outcomes is None:
            outcomes = self._races[key] = list(self._race(contenders, exponential, dict(values), marking))
        self.outcomes += outcomes
        for fired, _, ticks, _, deterministic, tied in outcomes:
            target, persistent = game.fire(marking, fired)
            later = list(ages)
            for t in timed:
                if t != fired and (t in persistent if memories[t] == "enabling" else memories[t] == "age"):
                    later[t] = whole(ages[t] + ticks)
                    if (not deterministic or t in tied) and "lossy" not in self._witnesses:
                        self._note_loss(fired, t, deterministic)
                else:
                    later[t] = 0
            yield fired, (target, tuple(later))

    def _note_loss(self, fired: int, carried: int, deterministic: bool) -> None:
        if self._only_if_exact:
            raise Inexact
        winner, loser = (self.net.transitions[t].name for t in (fired, carried))
        self._witnesses["lossy"] = (
            f"{loser} keeps running after it may have tied with {winner}"
            if deterministic
            else f"{winner} fires at its mean time while {loser} keeps running"
        )

    def _race(
        self,
        contenders: Sequence[tuple[int, Ticks]],
        exponential: Sequence[int],
        values: dict[int, Value],
        marking: Marking,
    ) -> Iterator[Outcome]:
        self._count_race(contenders)
        transitions, runners = self.net.transitions, {}
        for t, age in contenders:
            weight = values.get(t, self._intensities[t].value)
            if not 0 <= weight < np.inf:
                message = f"the weight of {transitions[t].name} is {show(weight)}, in marking {marking}"
                raise InputError(message, transitions[t].place)
            law = aged(self._laws[t], Fraction(age, self.scale))
            runners[t] = Runner(law, Fraction(weight), transitions[t].priority or 0)
        rates = {t: values.get(t, self._intensities[t].value) for t in exponential}
        total = sum((Fraction(rate) for rate in rates.values()), Fraction(0))
        *wins, shared = race(tuple(runners.values()), total)
        found = {t: win for t, win in zip(runners, wins, strict=True) if win}
        self._delayed |= bool(runners) and any(win and win.last != 0 for win in [*wins, shared])
        for t, rate in rates.items() if shared else ():
            assert shared
            found[t] = shared._replace(probability=shared.probability * (Fraction(rate) / total))
        for t, win in sorted(found.items()):
            firing_time, is_exact = self._firing_time(t, win, marking)
            atoms = ((rival, atom) for rival, runner in runners.items() for atom in runner.law.atoms)
            tied = frozenset(rival for rival, (time, mass) in atoms if time == firing_time and mass < 1)
            ticks = whole((firing_time if is_exact else rounded(firing_time, win)) * self.scale)
            probability = win.probability if win.probability > SMALLEST_PROBABILITY else SMALLEST_PROBABILITY
            if any(isinstance(rate, float) for rate in rates.values()):
                probability = float(probability)
            yield Outcome(
                t, probability, ticks, firing_time if is_exact else float(firing_time), win.first == win.last, tied
            )

    def _count_race(self, contenders: Sequence[tuple[int, Ticks]]) -> None:
        fine = [self.net.transitions[t].name for t, age in contenders if age.denominator > _FINE]
        self._fine_races += bool(fine)
        if self._fine_races > _MOST_FINE_RACES and self._max_states is None:
            raise TooLarge(
                f"state limit: after {len(self.nodes):,} nodes the ages keep growing in number, on "
                f"{len(self.game.markings):,} of the net's markings: {fine[0]} is found at ever new ages",
                hint=self.remedy,
            )

    def _firing_time(self, fired: int, win: Win, marking: Marking) -> tuple[Fraction, bool]:
        t = self.net.transitions[fired]
        if win.first == win.last:
            return win.first, True
        rule = t.rule or self.model.rule
        if rule == "max" and win.last is None:
            cause = f"{t.name} has no latest time in {marking}, where all delays are exponential"
            hint = "use the rule high, or give this transition a rule= of its own"
            raise InputError(f"unbounded firing date: {cause}", t.place, hint)
        self._witnesses.setdefault("random", f"{t.name} fires at its mean time, and not at a random one")
        if rule != "mean":
            self._witnesses.setdefault("scenario", f"{t.name} fires at the time of rule {rule}, which bounds nothing")
        firing_time, is_exact = time_by_rule(win, rule)
        if self.model.grid and (moved := rounded(firing_time, win, self.model.grid)) != firing_time:
            self._witnesses.setdefault(
                "grid", f"the grid moves a time of {t.name} from {show(firing_time)} to {show(moved)}"
            )
            return moved, True
        return firing_time, is_exact

    @property
    def is_markov(self) -> bool:
        """Whether time passes only where all delays are exponential, so that the graph stands for a CTMC."""
        return not self._delayed and self._witnesses.keys() == {"random"}

    def fidelity(self, *, timed: bool = False) -> tuple[str, str | None]:
        """Return "exact", "approximate" or "scenario" for questions with or without a time bound, and the reason."""
        causes = ["scenario", "lossy", "grid", *["random"] * (timed and not self.is_markov)]
        cause = next((each for each in causes if each in self._witnesses), None)
        if cause is None:
            return "approximate" if self.model.approximation else "exact", None
        word = "scenario" if cause == "scenario" else "approximate"
        way = "name no rule, grid, graph or solver" if self.model.about_graph else "mc check follows it"
        return word, f"{word}: {self._witnesses[cause]}, so the error is unknown. For the true process, {way}"

    def caveat(self, nested: bool) -> tuple[str | None, Mapping[str, Any]]:
        word, reason = self.fidelity()
        return reason, {"fidelity": word}

    @cached_property
    def probabilities(self) -> Vector:
        return np.array([outcome.probability for outcome in self.outcomes], float)

    @cached_property
    def firing_times(self) -> Vector:
        return np.array([outcome.firing_time for outcome in self.outcomes], float)

    @cached_property
    def jumps(self) -> Jumps:
        return Jumps(self.size, self.sources, self.targets, self.probabilities)

    def reward_rates(self, reward: Reward) -> Vector:
        """Return the reward of each marking. Firings, which may take no time, have no rate."""
        return self.evaluate(reward.state)

    def valuations(self) -> list[tuple[int, ...]]:
        return [marking.valuation for marking, _ in self.nodes]

    def aged(self) -> Mask:
        return np.array([any(ages) for _, ages in self.nodes])

    def describe_timing(self, node: int) -> str:
        ages = zip(self.net.transitions, self.nodes[node][1], strict=True)
        return ", ".join(f"{t.name} aged {show(Fraction(age, self.scale))}" for t, age in ages if age)

    def facts(self) -> Mapping[str, str]:
        answers = {"with no time bound": self.fidelity(), "with a time bound": self.fidelity(timed=True)}
        return {**super().facts(), **{heading: reason or word for heading, (word, reason) in answers.items()}}
