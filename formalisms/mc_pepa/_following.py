"""The way of one copy of an array. Its counts go on counting it, and a tag says in which derivative it is."""

from __future__ import annotations

from collections.abc import Sequence

from mc.errors import InputError, NotApplicable, did_you_mean, flag
from mc.expr import FALSE, ONE, Variable
from mc.guarded import Move
from mc_guarded.following import ENDED, Leaving, Route, Tag
from mc_pepa._local import Menu
from mc_pepa.components import Array, Sequential
from mc_pepa.derivation import HIDDEN, Derivative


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
        self.entries, self._order = route.after or tuple(dict.fromkeys(feeding)), [self._first]
        for name in (name for name in self.entries or ["nothing"] if name not in feeding):
            raise InputError(f"{name} takes no copy to {route.place}", hint=did_you_mean(name, dict.fromkeys(feeding)))
        for index in self._order:
            targets = (each.target for each in derivatives[index].activities if each.action not in route.until)
            self._order += [target for target in dict.fromkeys(targets) if target not in self._order]
        self.places = [names[index] for index in self._order]
        own = dict.fromkeys(each.action for index in self._order for each in derivatives[index].activities)
        for name in (name for name in route.until if name not in own or name.startswith(HIDDEN)):
            raise InputError(f"a copy in {', '.join(self.places)} never does {name}", hint=did_you_mean(name, own))
        queues = [route.in_order and self._is_queue(derivatives, index) for index in self._order]
        self.tag = Tag([counts[index].expr for index in self._order], queues)
        return True

    def _is_queue(self, derivatives: Sequence[Derivative], index: int) -> bool:
        """Copies that partners have taken, and are busy with until they answer, are in service and in no queue."""
        awaited = {each.action for each in derivatives[index].activities if each.passive}
        entries = [each for derivative in derivatives for each in derivative.activities if each.target == index]

        def takes(partner: Sequential, action: str) -> bool:
            steps = [a for each in partner.derivatives for a in each.activities if a.action == action and not a.passive]
            is_busy = all(action != then.action for a in steps for then in partner.derivatives[a.target].activities)
            return bool(steps) and is_busy and awaited <= partner.alphabet

        is_served = all(each.passive and any(takes(p, each.action) for p in self._components) for each in entries)
        return bool(awaited) and not is_served

    def move(self, action: str, source: int, menu: Menu, target: int) -> Move:
        """A passive activity goes to the copy that has waited longest. An active one is each copy's own."""
        assert self.tag
        found, leavings = self._counts[target].expr - int(source == target), []
        if source in self._order:
            servers = self._counts[source].expr if menu.passive is FALSE else ONE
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
