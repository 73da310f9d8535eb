"""The way of one copy of an array. Its counts go on counting it, and a tag says in which derivative it is."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from mc.errors import InputError, NotApplicable, did_you_mean, flag
from mc.expr import ONE, Variable
from mc.guarded import Move
from mc_guarded.following import ENDED, Leaving, Route, Tag
from mc_pepa._local import Menu
from mc_pepa.components import Array, Sequential
from mc_pepa.derivation import HIDDEN, Activity, Derivative


class Follower:
    """The lowering shows it each array. It finds the one that has the route's derivative."""

    def __init__(self, route: Route, again: bool, components: Sequence[Sequential]) -> None:
        self._route, self._again, self._components = route, again, components
        self.tag: Tag | None = None
        self.entries, self.places = tuple[str, ...](), list[str]()

    def is_in(self, array: Array, derivatives: Sequence[Derivative], counts: Sequence[Variable]) -> bool:
        route, names = self._route, [each.text() for each in derivatives]
        if not any(route.place in each.population for each in derivatives):
            return False
        if self.tag or array.shared or not isinstance(array.part, Sequential) or route.place not in names:
            cause = "is in several arrays" if self.tag else "is in an array whose copies cooperate, or have parts"
            raise NotApplicable(f"{route.place} {cause}, so no one copy can be followed", array.place)
        self._counts, self._first = counts, names.index(route.place)
        feeding = [a.action for each in derivatives for a in each.activities if a.target == self._first]
        self._order = [self._first]
        for name in (name for name in route.after or feeding or ["nothing"] if name not in feeding):
            raise InputError(f"{name} takes no copy to {route.place}", hint=did_you_mean(name, dict.fromkeys(feeding)))
        for index in self._order:
            targets = (each.target for each in derivatives[index].activities if each.action not in route.until)
            self._order += [target for target in dict.fromkeys(targets) if target not in self._order]
        self.places = [names[index] for index in self._order]
        own = dict.fromkeys(each.action for index in self._order for each in derivatives[index].activities)
        for name in (name for name in route.until if name not in own or name.startswith(HIDDEN)):
            raise InputError(f"a copy in {', '.join(self.places)} never does {name}", hint=did_you_mean(name, own))
        # A copy that comes round again is still on its passage, so that starts none unless nothing else does.
        fresh = [
            a.action
            for index, each in enumerate(derivatives)
            for a in each.activities
            if a.target == self._first and (index not in self._order or a.action in route.until)
        ]
        self.entries = route.after or tuple(dict.fromkeys(fresh or feeding))
        partners = [_Partner(each, self._components) for each in self._components if each is not array.part]
        self._queued = {
            (index, each.action)
            for index in self._order
            for each in derivatives[index].activities
            if route.in_order and _is_queued(derivatives, index, each, partners)
        }
        queues = {index for index, _ in self._queued}
        self.tag = Tag([counts[index].expr for index in self._order], [index in queues for index in self._order])
        return True

    def move(self, action: str, source: int, menu: Menu, target: int) -> Move:
        """An action that copies queue for goes to the one that has waited longest. Another is each copy's own."""
        assert self.tag
        found, leavings = self._counts[target].expr - int(source == target), []
        if source in self._order:
            servers = ONE if (source, action) in self._queued else self._counts[source].expr
            place = ENDED if action in self._route.until else self._order.index(target)
            leavings = [Leaving(self._order.index(source), servers, place, found)]
        return self.tag.move(leavings, found if action in self.entries and target == self._first else None, self._again)

    def found(self, known: Sequence[str]) -> Tag:
        if not self.tag:
            place = self._route.place
            alone = f"for a single component, leave out {flag('--follow')}"
            raise InputError(
                f"no array has a derivative {place}", hint=alone if place in known else did_you_mean(place, known)
            )
        return self.tag


class _Partner:
    """Another sequential component, which the copies may have to wait for."""

    def __init__(self, component: Sequential, everyone: Iterable[Sequential]) -> None:
        self._derivatives, self.alphabet = component.derivatives, component.alphabet
        shared = {action for each in everyone if each is not component for action in each.alphabet}
        idle = [0]
        for index in idle:
            targets = (each.target for each in self._derivatives[index].activities if each.action not in shared)
            idle += [target for target in dict.fromkeys(targets) if target not in idle]
        #: What it offers before anyone has taken it.
        self.idle = {each.action for index in idle for each in self._derivatives[index].activities}

    def steps(self, action: str) -> list[Activity]:
        return [a for each in self._derivatives for a in each.activities if a.action == action]

    def _ends(self, action: str) -> list[bool]:
        """Say of each step by the action whether it can then do no other such."""
        return [
            all(action != then.action for then in self._derivatives[a.target].activities) for a in self.steps(action)
        ]

    def is_taken_by(self, action: str) -> bool:
        return all(self._ends(action))

    def runs_out_of(self, action: str) -> bool:
        return any(self._ends(action))

    def is_held(self, derivatives: Sequence[Derivative], index: int) -> bool:
        """Say whether the last action that a copy did with it has taken it, however the copy came to a derivative."""
        behind = [index]
        for target in behind:
            entries = [
                (n, a.action) for n, each in enumerate(derivatives) for a in each.activities if a.target == target != n
            ]
            if not target or not all(self.is_taken_by(action) for _, action in entries):
                return False
            behind += {n for n, action in entries if action not in self.alphabet and n not in behind}
        return True


def _is_queued(derivatives: Sequence[Derivative], index: int, own: Activity, partners: Sequence[_Partner]) -> bool:
    """Copies that each hold a partner of their own are in service. Those that compete for one are in a queue."""
    action = own.action
    if action.startswith(HIDDEN):
        return False
    sharing = [each for each in partners if action in each.alphabet]
    active = [each for each in sharing if not all(a.passive for a in each.steps(action))]
    sought = [each for each in active if action in each.idle or not each.is_held(derivatives, index)]
    if own.passive:
        return bool(sought) or not active
    if any(action in each.idle and each.runs_out_of(action) for each in sharing if each not in active):  # a lock
        return True
    if sought:
        message = f"{action} has a rate in {derivatives[index].text()} and in another component"
        hint = "make the copies passive; for several servers, let one action take a server and another give it back"
        raise NotApplicable(f"{message}, so mc cannot tell how many are served at once", own.place, hint)
    return False
