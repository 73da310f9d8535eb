"""The passage of one token or copy. It starts in what a typical entry finds, which the model's own long run gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import mc
from mc.expr import FALSE, Expr, Variable, constant
from mc.guarded import Action, Fail, GuardedModel, Joint, Step
from mc.progress import quietly
from mc_explore.chain import explore
from mc_explore.packed import PackedChain, PackedStates
from mc_guarded.following import ENDED, LOST, MOST_ENTRIES, NOWHERE, Followable, Followed, Route
from mc_guarded.queries import Moments, PassageTime
from mc_numerics.derived import entries_of
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_studies.passage._passage import OF_START, Passage, Provenance
from mc_studies.passage._sampled import SampledPassage
from mc_temporal.longrun.start import Start, distribution, never

#: Marks a state of the long run, from which the next step may start a passage.
_BEFORE = Variable.flag("before the passage")


class _Tagged(GuardedModel):
    def __init__(self, model: GuardedModel, more: Sequence[Variable], actions: Sequence[Action], initial: Any) -> None:
        super().__init__((*model.variables, *more), actions, initial)
        self._model, self.approximation = model, model.approximation

    def describe(self, valuation: Sequence[int]) -> str:
        return self._model.describe(valuation[: len(self._model.variables)])


def _followed(model: mc.Model, route: Route, *, again: bool) -> tuple[GuardedModel, Followed]:
    if not (isinstance(model, Followable) and isinstance(model, GuardedModel)):
        hint = "in another model, give the customer a component of its own"
        raise mc.NotApplicable(
            "mc follows a token of a net with no general delay, or a copy in a PEPA array", hint=hint
        )
    return model, model.followed(route, again)


def described(model: mc.Model, route: Route) -> dict[str, Any]:
    """Return what mc has taken the question to mean."""
    with quietly():
        found = _followed(model, route, again=False)[1]
    queues = [name for name, is_queue in zip(found.places, found.tag.queues, strict=True) if is_queue]
    return {
        "follow": route.place,
        "order": "arrival" if route.in_order else "random",
        "after": list(found.entries),
        "through": list(found.places),
        "queues": queues,
    }


def tagged_states(analysis: mc.Analysis, route: Route) -> float:
    """Return about how many states following takes."""
    tag, space = _followed(analysis.model, route, again=False)[1].tag, analysis.space
    return float(analysis.vector(tag.positions).sum()) if isinstance(space, PackedStates) else np.inf


class FollowedPassage(Passage):
    def __init__(self, analysis: mc.Analysis, goal: Expr | None, route: Route) -> None:
        Provenance.__init__(self, analysis.model)
        model, followed = _followed(analysis.model, route, again=False)
        if not isinstance(space := analysis.space, PackedStates):
            raise mc.NotApplicable("following needs the listed states of the model")
        if reason := model.approximation:
            self._noted(mc.Answer(0, 1, mc.Guarantee.ESTIMATE, reason=reason, error_known=False))
        steady, tag = self._noted(distribution(analysis, OF_START)), followed.tag
        states = np.flatnonzero(steady.upper > 0)
        valuations = np.column_stack(
            [space.layout.column(space.states[states], each) for each in model.variables]
        ).tolist()
        moving = Step(((_BEFORE, constant(False)),), guard=_BEFORE.expr | (tag.where.expr >= 0))
        actions = [
            each if each.priority or isinstance(each.move, Fail) else replace(each, move=Joint((moving, each.move)))
            for each in followed.actions
        ]
        # Immediate actions may bring several in at one instant. Each of them is followed in its turn.
        entries = 2 if any(each.priority and each.name in followed.entries for each in actions) else 1
        while True:
            initial = {(*each, NOWHERE, 0, turn + 1, 1): 1 for turn in range(entries) for each in valuations}
            tagged = _Tagged(model, (*tag.variables, _BEFORE), actions, initial)
            chain = explore(tagged, analysis.max_states, quiet=True)
            sources, targets, rates = _first_steps(chain, tag.where.expr)
            if entries == 1 or not (chain.layout.column(chain.states[sources], tag.armed) == entries).any():
                break
            if (entries := 2 * entries) > MOST_ENTRIES:
                raise mc.NotApplicable(f"over {MOST_ENTRIES} tokens can enter {route.place} while no time passes")
        known = np.pad(space.states, ((0, 0), (0, chain.layout.words - space.layout.words)))
        keys, wanted = (
            chain.layout.keys(each, without=tagged.variables[-4:]) for each in (known, chain.states[sources])
        )
        origins = (order := np.argsort(keys))[np.searchsorted(keys[order], wanted)]
        slack = 2 * (int(np.bincount(targets).max(initial=0)) + 2 * chain.product_terms + INPUT_UNITS) * UNIT
        lower, upper = (
            np.bincount(targets, np.maximum(end[origins], 0) * rates, chain.size).astype(float) * (1 + sign * slack)
            for end, sign in ((steady.lower, -1), (steady.upper, 1))
        )
        if not upper.any():
            raise never(followed.entries)
        self._whole, self._start = analysis.resumed(analysis.nested(tagged, chain)), Start(lower, upper)
        self._ends_by_action, self._condition = False, _ended(followed, goal)
        self._analysis, self._goal = self._start.started(self._whole), self._condition


def _ended(followed: Followed, goal: Expr | None) -> Expr:
    where = followed.tag.where.expr
    return where.equals(ENDED) | (FALSE if goal is None else goal & (where >= 0))


def _first_steps(chain: PackedChain, where: Expr) -> tuple[Any, Any, Any]:
    """Return the transitions by which a passage starts."""
    before = np.flatnonzero(chain.evaluate(_BEFORE.expr))
    entries, lengths = entries_of(chain.matrix.indptr, before)
    starts = chain.evaluate_in(~where.equals(NOWHERE), chain.matrix.indices[entries])
    return np.repeat(before, lengths)[starts], chain.matrix.indices[entries[starts]], chain.matrix.data[entries[starts]]


def sampled(analysis: mc.Analysis, goal: Expr | None, route: Route, shares: Sequence[float]) -> SampledPassage:
    """In the long runs each entry takes the tag over. A path that branches off after one keeps it where it is."""
    model, followed = _followed(analysis.model, route, again=True)
    if any(each.priority and each.name in followed.entries for each in followed.actions):
        raise mc.NotApplicable(
            "a simulation follows a token from a timed transition only", hint="start one place earlier"
        )
    assert not isinstance(model.initial, Expr)
    tag, start = followed.tag, {(*each, NOWHERE, 0, 1): share for each, share in model.initial.items()}
    with quietly():
        inner = analysis.resumed(analysis.nested(_Tagged(model, tag.variables, followed.actions, start)))
    moments = Moments(followed.entries, cleared=tag.armed)
    return SampledPassage(
        inner, PassageTime(~tag.where.expr.equals(LOST), _ended(followed, goal), (), moments, tuple(shares))
    )
