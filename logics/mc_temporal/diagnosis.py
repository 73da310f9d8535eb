"""Why a long-run number is 0: a chain's closed classes, and the actions that die out or never happen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from mc import Analysis, MarkovChain, Model, Reward
from mc.expr import ONE
from mc.guarded import Fail, GuardedModel
from mc.progress import warn
from mc.space import Csr, Mask
from mc_numerics.classes import classes
from mc_numerics.paths import shortest_path, steps_along

#: Up to these, in transitions, a chain is examined for every long-run question; and where one is 0, or it is asked for.
_ALWAYS, _EVER = 200_000, 30_000_000
_MOST_PASSES = 2e8  # actions times states
_CLASSES_SHOWN, _TRAPS_SHOWN, _NAMES_SHOWN, _STEPS_SHOWN = 3, 2, 12, 20  # so that a warning stays readable


class Diagnosis:
    def __init__(self, analysis: Analysis, chain: MarkovChain, matrix: Csr) -> None:
        self._analysis, self._chain, self._everywhere = analysis, chain, np.ones(chain.size, bool)
        self._class, self.recurrent = classes(matrix, chain.initial)
        self._reached = self._class >= 0
        self.transient = self._reached & ~self.recurrent

    @classmethod
    def of(cls, analysis: Analysis, most: int = _EVER) -> Diagnosis | None:
        """Return None unless the state space is a stored chain of at most so many transitions."""
        if (
            not isinstance(chain := analysis.space, MarkovChain)
            or chain.matrix is None
            or len(chain.matrix.data) > most
        ):
            return None
        return analysis.kept("diagnosis", partial(cls, analysis, chain, chain.matrix))

    def facts(self) -> dict[str, int | str]:
        closed, firsts, sizes = np.unique(self._class[self.recurrent], return_index=True, return_counts=True)
        found: dict[str, int | str] = {"closed classes": len(closed), "transient states": int(self.transient.sum())}
        if len(closed) > 1 or self.transient.any():
            states, shown = np.flatnonzero(self.recurrent)[firsts], np.argsort(-sizes, kind="stable")[:_CLASSES_SHOWN]
            lines = [
                f"{sizes[n]:,} state{'s' * int(sizes[n] > 1)}, with {self._chain.describe(states[n])}" for n in shown
            ]
            more = [f"and {len(closed) - _CLASSES_SHOWN:,} more"] * (len(closed) > _CLASSES_SHOWN)
            found["ends in"] = "\n".join([*lines, *more])
        return found

    @cached_property
    def _fired(self) -> dict[str, Mask]:
        """The states from which each action happens."""
        names, model = _actions(self._analysis.model), self._analysis.model
        if len(names) * self._chain.size > _MOST_PASSES or not isinstance(model, GuardedModel):
            return {}
        able = {each.name for each in model.actions}
        return {
            name: (name in able and self._chain.reward_rates(Reward(actions=((name, ONE),))) > 0) & self._reached
            for name in names
        }

    def warn_of_idle_actions(self) -> None:
        at_once = self._chain.initial_reward
        if idle := [n for n, at in self._fired.items() if not at.any() and not at_once(Reward(actions=((n, ONE),)))]:
            warn(f"{_listed(idle)} never happen{'s' * (len(idle) == 1)}")

    def warn_of_traps(self) -> None:
        """A chain that only ends in deadlocks has had its warning."""
        living, chain = self.recurrent & ~self._chain.deadlocks, self._chain
        if not (self.transient.any() and living.any()):
            return
        closed = np.unique(self._class[living])
        dead = [
            name
            for name, at in self._fired.items()
            if (at & self.transient).any() and len(np.unique(self._class[at & living])) < len(closed)
        ]
        for is_sure in (True, False):
            if names := [name for name in dead if is_sure != (self._fired[name] & self.recurrent).any()]:
                verb = "may die out" if not is_sure else "die out" if names[1:] else "dies out"
                traps = {name: ~chain.reaching(self._fired[name], self._everywhere) for name in names}
                warn("\n".join([f"{_listed(names)} {verb}", *self._ways_into(traps, living)]))

    def _ways_into(self, traps: dict[str, Mask], living: Mask) -> Iterator[str]:
        """Yield the shortest path to where some action is over, and then that for the other actions."""
        chain, lasting = self._chain, self._chain.reaching(living, self._everywhere)
        for _ in range(_TRAPS_SHOWN):
            path = shortest_path(chain, np.logical_or.reduce([*traps.values()]) & lasting, self._everywhere)
            over, steps = (
                [name for name in traps if traps[name][path[-1]]],
                steps_along(chain, path[-_STEPS_SHOWN - 1 :]),
            )
            way = ", ".join(["..."] * (len(path) > len(steps)) + [each.action or "?" for each in steps[1:]])
            after = f"after {len(path) - 1:,} step{'s' * (len(path) != 2)}"
            yield f"  no more {', '.join(over)} in {steps[-1].state}, {after}: {way}"
            if not (traps := {name: trap for name, trap in traps.items() if name not in over}):
                return


def _actions(model: Model) -> list[str]:
    if not isinstance(model, GuardedModel):
        return []
    own = (each.name for each in model.actions if not isinstance(each.move, Fail))
    return [name for name in dict.fromkeys([*model.declared_actions, *own]) if name]


def _listed(names: list[str]) -> str:
    *others, last = (
        names if len(names) <= _NAMES_SHOWN else [*names[:_NAMES_SHOWN], f"{len(names) - _NAMES_SHOWN:,} more"]
    )
    return f"the actions {', '.join(others)} and {last}" if others else f"the action {last}"


def explain_long_run(analysis: Analysis, is_zero: bool) -> None:
    """Warn once of each state space."""
    said, model = analysis.cache.setdefault(("diagnosis", "said"), set()), analysis.model
    if is_zero in said or True in said or not _actions(model):
        return
    if found := Diagnosis.of(analysis, _EVER if is_zero else _ALWAYS):
        if not said:
            found.warn_of_traps()
        if is_zero:
            found.warn_of_idle_actions()
        said.add(is_zero)
