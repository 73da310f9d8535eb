"""The states of a POMDP. Digital clocks make one of a model with clocks (Norman, Parker and Zou 2017)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import NotApplicable, Reward, StateSpace
from mc.expr import TRUE, Expr, constant
from mc_delays.clocks.digital import Digital
from mc_delays.clocks.space import TimedSpace
from mc_explore.decisions import GuardedProcess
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
        self._timed, self.digital = timed, Digital(timed.clocks, TRUE, forgets=False)
        process = self.digital.explore(max_states)
        observed = {name: self.digital.condition(expr) for name, expr in model.observed.items()}
        super().__init__(process, _seen(process, observed), _actions(process), model.form)

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        if self._timed.clocks.read_by(expr):
            raise NotApplicable("under partial observation, a property cannot read a clock")
        return self.process.evaluate(expr)

    def path_to(self, goal: Expr) -> list[PathStep]:
        return self._timed.path_to(goal)

    def random_path(self, goal: Expr, steps: int, seed: int) -> list[PathStep]:
        return self._timed.random_path(goal, steps, seed)
