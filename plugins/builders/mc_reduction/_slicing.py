"""A model cut down to what one property can see."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from mc import McError, Model
from mc.expr import FALSE, Expr, Variable
from mc.focus import Footprint
from mc.guarded import Action, GuardedModel, Joint, Step
from mc_explore.chain import explore
from mc_guarded.moves import assignments, commands_of, nodes, tests, variables_in, with_commands, with_steps
from mc_reduction._faults import possible_faults
from mc_reduction._liveness import with_dead_variables_reset

_IDLE = "(idle)"
_MOST_CLEARED = 500_000  # states; fewer than the search that has shown the model to be large


class _Reduced(GuardedModel):
    """A variable that is dropped keeps its initial value."""

    def __init__(self, whole: GuardedModel, actions: Sequence[Action], dropped: set[Variable]) -> None:
        super().__init__(whole.variables, actions, whole.initial, continuous=whole.continuous)
        self.initial_weight, self.approximation = whole.initial_weight, whole.approximation
        self.cautions = [each for each in whole.cautions if not variables_in([each.condition]) & dropped]
        self._whole, self._dropped = whole, dropped

    def describe(self, valuation: Sequence[int]) -> str:
        if not self._dropped:
            return self._whole.describe(valuation)
        kept = [index for index, variable in enumerate(self.variables) if variable not in self._dropped]
        return GuardedModel([self.variables[index] for index in kept], [], {}).describe([valuation[i] for i in kept])


def reduced(whole: Model, footprint: Footprint) -> tuple[Model, list[str]] | None:
    if (model := commands_of(whole)) is None:
        return None
    amounts = [each for reward in footprint.rewards for each in (reward.state, *(e for _, e in reward.actions))]
    seen, done = [*footprint.reads, *amounts], []
    rewarded = {name for reward in footprint.rewards for name, _ in reward.actions}
    # In continuous time, a timed action that changes nothing relevant is a self-loop, which most properties miss.
    all_count = whole.nondeterministic or footprint.sees_jumps or not model.continuous
    always = {i for i, each in enumerate(model.actions) if all_count or each.priority or each.name in rewarded}
    cones = _Cones(model, always)
    actions, dropped = cones.sliced(cones.with_faults(cones.around(variables_in(seen), set())))
    if dropped:
        done.append(f"dropped {_names(model, dropped)}, which the property cannot depend on")
    actions, reset = with_dead_variables_reset(model, actions, seen)
    if reset:
        done.append(f"reset {_names(model, reset)} where the value is never read")
    if footprint.settled is not FALSE:
        unsettled = ~footprint.settled
        actions = [  # a chain's vanishing states settle nothing, as no property sees them
            a if a.priority and not whole.nondeterministic else replace(a, move=Joint((a.move,), guard=unsettled))
            for a in actions
        ]
        done.append("stopped where the property is settled")
    # Where that leaves a state with no action, it is no deadlock of the model's.
    if (is_thinned := len(actions) < len(model.actions)) or footprint.settled is not FALSE:
        sorts = model.actions[0].sorts if model.actions else ()
        actions.append(Action(_IDLE, Step() if is_thinned else Step(guard=footprint.settled), sorts=sorts))
    return (with_commands(whole, _Reduced(model, actions, dropped)), done) if done else None


class _Cone(NamedTuple):
    """Variables, and the indices of actions, whose behaviour depends on no others."""

    variables: frozenset[Variable]
    actions: frozenset[int]


class _Cones:
    """The cones of influence of one model. Each holds the actions that `always` count."""

    def __init__(self, model: GuardedModel, always: set[int]) -> None:
        self._model, self._always = model, always
        self._writers: dict[Variable, list[tuple[int, Expr]]] = {}
        for index, action in enumerate(model.actions):
            for variable, value in assignments(action.move):
                self._writers.setdefault(variable, []).append((index, value))

    def around(self, variables: Set[Variable], actions: Set[int]) -> _Cone:
        kept = {*self._always, *actions}
        relevant = set(variables).union(*map(self._deciding, kept))
        pending = list(relevant)
        for variable in pending:
            for index, value in self._writers.get(variable, ()):
                fresh = (variables_in([value]) | (set() if index in kept else self._deciding(index))) - relevant
                kept.add(index)
                relevant |= fresh
                pending += fresh
        return _Cone(frozenset(relevant), frozenset(kept))

    def _deciding(self, index: int) -> set[Variable]:
        return variables_in(each for node in nodes(self._model.actions[index].move) for each in tests(node))

    def with_faults(self, cone: _Cone) -> _Cone:
        """Add what lies outside and may be an error, unless a search of its own cone shows that it is none."""
        cleared = [cone]
        for index, action in enumerate(self._model.actions):
            if index in cone.actions and all(variable in cone.variables for variable, _ in assignments(action.move)):
                continue
            for fault in dict.fromkeys(possible_faults(action.move)):
                variables = set() if fault is None else {fault}
                if not any(index in each.actions and variables <= each.variables for each in cleared):
                    cleared.append(own := self.around(variables, {index}))
                    if not self._is_clear(own):
                        cleared.append(cone := self.around(cone.variables | variables, cone.actions | {index}))
        return cone

    def _is_clear(self, cone: _Cone) -> bool:
        """An error that this search meets is left to the property's own, which words it and may stop before."""
        try:
            explore(_Reduced(self._model, *self.sliced(cone)), _MOST_CLEARED, quiet=True)
        except McError:
            return False
        return True

    def sliced(self, cone: _Cone) -> tuple[list[Action], set[Variable]]:
        """Return the actions that are left, and the variables that they no longer change."""
        actions = self._model.actions
        if not (dropped := self._writers.keys() - cone.variables):
            return list(actions), set()

        def without_dropped(step: Step) -> Step:
            return replace(step, assignments=tuple(pair for pair in step.assignments if pair[0] in cone.variables))

        kept = [actions[index] for index in sorted(cone.actions)]
        return [replace(each, move=with_steps(each.move, without_dropped)) for each in kept], dropped


def _names(model: GuardedModel, variables: set[Variable]) -> str:
    names = [each.name for each in model.variables if each in variables]
    return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
