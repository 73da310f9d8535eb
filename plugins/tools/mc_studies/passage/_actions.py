"""Passages that end with an action. The model gains a flag, which says whether its last step made that action."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import mc
from mc.expr import TRUE, ZERO, Variable, all_of, apply, constant
from mc.guarded import Action, GuardedModel, Joint, Step
from mc_explore.transitions import require_actions

ENDED = Variable.flag("passage ended")
MOST_AT_ONCE = 16  # passages that start while no time passes: each count multiplies the states
#: Of the passages that the last step has started: how many go on, and how many an immediate action has ended.
OPEN, OVER = Variable("passages open", 0, MOST_AT_ONCE), Variable("passages over", 0, MOST_AT_ONCE)


class Watched(GuardedModel):
    def __init__(self, model: mc.Model, first: Sequence[str], last: Sequence[str]) -> None:
        if not isinstance(model, GuardedModel):
            raise mc.NotApplicable("a passage until an action needs a Markov model with named actions")
        require_actions(last, {action.name for action in model.actions})
        self.counts = bool(first) and any(action.priority and action.name in last for action in model.actions)
        more = (ENDED, OPEN, OVER) if self.counts else (ENDED,)

        def watched(action: Action) -> Action:
            starts, ends = constant(int(action.name in first)), action.name in last
            if not action.priority:
                new = {ENDED: constant(ends), OPEN: starts, OVER: ZERO}
            elif ends:
                new = {ENDED: TRUE, OPEN: starts, OVER: apply("min", OVER.expr + OPEN.expr, MOST_AT_ONCE)}
            else:
                new = {OPEN: apply("min", OPEN.expr + 1, MOST_AT_ONCE)} if action.name in first else {}
            noted = tuple(pair for pair in new.items() if pair[0] in more)
            return replace(action, move=Joint((action.move, Step(noted)))) if noted else action

        start, zeros = model.initial, (0,) * len(more)
        if isinstance(start, Mapping):
            start = {(*valuation, *zeros): share for valuation, share in start.items()}
        else:
            start = all_of([start, ~ENDED.expr, *(each.expr.equals(0) for each in more[1:])])
        super().__init__((*model.variables, *more), [*map(watched, model.actions)], start, continuous=model.continuous)
        self._model, self.initial_weight, self.cautions = model, model.initial_weight, model.cautions
        self.approximation = model.approximation

    def describe(self, valuation: Sequence[int]) -> str:
        return self._model.describe(valuation[: len(self._model.variables)])
