"""The state space of a timed automaton. It lists only the initial state: the others are uncountable."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, Answer, NotApplicable, Reward, StateSpace
from mc.errors import OtherModel
from mc.expr import Expr, evaluate
from mc.queries import Query
from mc.space import Vector
from mc_delays.clocks.constraints import Clocks
from mc_delays.clocks.locations import Clause, Locations, start_of
from mc_delays.clocks.zones.forward import ZoneGraph
from mc_guarded.interpreter import bindings
from mc_guarded.timed import TimedModel
from mc_numerics.choices.overlay import Opaque, Walkable
from mc_numerics.paths import PathStep

TIME_STOPS = "from state {}, time can neither go on nor can the goal be reached, so this optimum has no meaning"


def build(model: TimedModel, max_states: int | None, options: Mapping[str, Any]) -> StateSpace:
    return TimedSpace(model, max_states)


def space_of(analysis: Analysis) -> TimedSpace:
    if not isinstance(analysis.space, TimedSpace):
        raise OtherModel(f"it needs a timed automaton, and this is a {analysis.space.kind}")
    return analysis.space


def at_the_start(query: Query, answer: Answer, done: str) -> Answer:
    """Shape the answer for the one initial state as the query wants it, and say what was `done`."""
    answer = replace(answer, details={**answer.details, "reductions": [done]})
    if query.where is None:
        return answer
    return replace(answer, lower=np.array([answer.lower]), upper=np.array([answer.upper]), value=None)


class TimedSpace(Opaque, Walkable):
    def __init__(self, model: TimedModel, max_states: int | None) -> None:
        self.clocks, self._start, self._max_states = Clocks(model), start_of(model), max_states
        self.kind, self.size, self.transitions = model.form, 1, None
        self.initial, self.initial_weights, self.deadlocks = np.zeros(1, np.int32), np.ones(1), np.zeros(1, bool)
        self.locations = Locations(self.clocks)

    @property
    def count(self) -> None:
        return None

    @cached_property
    def zones(self) -> ZoneGraph:
        return ZoneGraph(self.locations, self._start, self._max_states)

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        value = evaluate(expr, bindings(self.clocks.model.commands.variables, self._start))
        return np.array([value], bool if expr.type is bool else float)

    def reward_rates(self, reward: Reward) -> Vector:
        raise NotApplicable("the states of a timed automaton are not listed")

    def describe(self, state: int) -> str:
        return self.clocks.model.commands.describe(self._start)

    def facts(self) -> Mapping[str, str]:
        return {
            "locations": f"{len(self.zones.places):,}",
            "zones": f"{sum(len(p.zones) for p in self.zones.places):,}",
        }

    def path_to(self, goal: Expr) -> list[PathStep]:
        return ZoneGraph(self.locations, self._start, self._max_states, self.clocks.condition(goal)).witness

    def random_path(self, goal: Expr, steps: int, seed: int) -> list[PathStep]:
        """Each command that can come to be enabled is as likely as any other, and so is each time for it."""
        locations, draw, condition = self.locations, random.Random(seed), self.clocks.condition(goal)
        location = tuple(0 if place in locations.numbers else x for place, x in enumerate(self._start))
        values = [
            Fraction(0),
            *(Fraction(self._start[place]) for place in sorted(locations.numbers, key=locations.numbers.__getitem__)),
        ]
        path, time, action = list[PathStep](), Fraction(0), ""
        while True:
            shown = ", ".join(
                f"{c.name}={float(x):.6g}" for c, x in zip(self.clocks.model.clocks, values[1:], strict=True)
            )
            path.append(PathStep(action, locations.describe(location, shown), float(time)))
            invariants = [each for each in locations.clauses(self.clocks.invariant, location) if _holds(each, values)]
            options = [
                (name, option, window)
                for name, option in locations.options(location)
                if (window := _window(option.guard + (invariants[0] if invariants else ()), values, bool(invariants)))
            ]
            if (
                len(path) > steps
                or not options
                or any(_holds(each, values) for each in locations.clauses(condition, location))
            ):
                return path
            action, option, (earliest, latest) = draw.choice(options)
            share = Fraction(draw.randrange(1, 2**20), 2**20)
            delay = earliest + (Fraction(-math.log(share)) if latest == math.inf else share * (latest - earliest))
            (branch,) = draw.choices(option.branches, [float(each.weight) for each in option.branches])
            location, resets = locations.after(location, branch)
            values, time = [Fraction(resets.get(n, x + delay)) if n else x for n, x in enumerate(values)], time + delay


def _holds(clause: Clause, values: list[Fraction]) -> bool:
    return _window(clause, values, False) is not None


def _window(clause: Clause, values: list[Fraction], may_wait: bool) -> tuple[Fraction, Any] | None:
    """Return the least and the greatest delay after which a clause holds, if there is any."""
    earliest, latest = (Fraction(0), False), (math.inf if may_wait else Fraction(0), True)
    for plus, minus, entry in clause:
        room, is_closed = (entry >> 1) - values[plus] + values[minus], bool(entry & 1)
        if plus and minus:
            if room < 0 or (room == 0 and not is_closed):
                return None
        elif plus:
            latest = min(latest, (room, is_closed))
        else:
            earliest = max(earliest, (-room, not is_closed))
    is_open = earliest[0] < latest[0] or (earliest[0] == latest[0] and latest[1] and not earliest[1])
    return (earliest[0], latest[0]) if is_open else None
