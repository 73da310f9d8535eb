"""The states of a POMDP. Digital clocks make one of a model with clocks (Norman, Parker and Zou 2017)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import NotApplicable, Reward, StateSpace
from mc.expr import TRUE, Expr, constant
from mc_delays.clocks.digital import Digital, ticks_of
from mc_delays.clocks.space import TimedSpace
from mc_explore.decisions import GuardedProcess
from mc_guarded.moves import variables_in
from mc_guarded.timed import PartialModel, TimedModel
from mc_numerics.choices.observed import ObservedProcess
from mc_numerics.choices.overlay import Walkable
from mc_numerics.paths import PathStep


def build(model: PartialModel, max_states: int | None, options: Mapping[str, Any]) -> StateSpace:
    if isinstance(model.whole, TimedModel):
        return TimedObserved(model, TimedSpace(model.whole, max_states), max_states)
    process = GuardedProcess(model.whole, max_states)
    process.warn_of_deadlocks()
    return ObservedProcess(process, _seen(process, model.observed), _actions(process), model.form)


def _seen(process: GuardedProcess, observed: Mapping[str, Expr]) -> dict[str, NDArray[Any]]:
    return {name: process.evaluate(expr).astype(expr.type) for name, expr in observed.items()}


def _actions(process: GuardedProcess) -> NDArray[Any]:
    names = sorted({action.name for action in process.model.actions} - {""})
    return process.action_rewards(Reward(actions=tuple((name, constant(n)) for n, name in enumerate(names, 1)))).astype(
        np.int64
    )


class TimedObserved(ObservedProcess, Walkable):
    process: GuardedProcess

    def __init__(self, model: PartialModel, timed: TimedSpace, max_states: int | None) -> None:
        self._timed, self.digital = timed, Digital(timed.clocks, TRUE, observed=True)
        process = self.digital.explore(max_states)
        observed = {name: self.digital.condition(expr) for name, expr in model.observed.items()}
        super().__init__(process, _seen(process, observed), _actions(process), model.form)
        self._observed = model.observed

    def require_whole_units_to_show_all(self) -> None:
        """Refuse a model in which a scheduler could learn more by waiting for a part of a unit."""
        clocks, process, observed = self._timed.clocks, self.process, self._observed
        shown = set(observed.values())
        for name, expr in observed.items():
            if clocks.read_by(expr) and any(each.expr not in shown for each in variables_in([expr])):
                raise NotApplicable(f"the observable {name} reads both a clock and a hidden variable")
        untimed = [np.zeros(self.size), *(self.seen[name] for name, x in observed.items() if not clocks.read_by(x))]
        looks = np.unique(np.column_stack(untimed), axis=0, return_inverse=True)[1].ravel()
        choices = np.repeat(np.arange(process.graph.count), np.diff(process.choices.indptr))
        is_command = ~ticks_of(process)[choices]
        choices, targets = choices[is_command], process.choices.indices[is_command]
        sources, kinds = process.graph.owners[choices], int(looks.max()) + 1
        steps = np.unique(looks[sources] * kinds + looks[targets], return_inverse=True)[1]
        steps = np.unique(steps * (int(self.actions.max()) + 1) + self.actions[choices], return_inverse=True)[1]
        for clock, counter in self.digital.counters.items():
            values = process.evaluate(counter.expr).astype(np.int64)
            before, after = (steps * (counter.high + 1) + values[each] for each in (sources, targets))
            kept = before[before == after]
            # Between these two values, the clock alone would show which of the steps that look alike was taken.
            if (telling := (np.abs(before - after) == 1) & np.isin(before, kept) & np.isin(after, kept)).any():
                first = int(telling.argmax())
                raise NotApplicable(
                    f"[{process.action(choices[first])}] sets {clock.name} in state {self.describe(sources[first])}, "
                    "and a step that looks the same does not. Digital clocks cannot show that if the clock is near "
                    "the value that it is set to",
                    hint="let an observable variable tell the two steps apart, or set the clock in both",
                )

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        if self._timed.clocks.read_by(expr):
            raise NotApplicable("under partial observation, a property cannot read a clock")
        return self.process.evaluate(expr)

    def path_to(self, goal: Expr) -> list[PathStep]:
        return self._timed.path_to(goal)

    def random_path(self, goal: Expr, steps: int, seed: int) -> list[PathStep]:
        return self._timed.random_path(goal, steps, seed)
