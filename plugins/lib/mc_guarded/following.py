"""Following one token of a net, or one copy in an array: variables that say where it is, and how firings move it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from mc.expr import FALSE, ONE, ZERO, Expr, Variable, any_of, apply, constant, indicator, total
from mc.guarded import Action, Choice, Move, Step

#: Beside its places, which count from 0: it has not yet come, an action has ended its passage, or it has left unended.
NOWHERE, ENDED, LOST = -1, -2, -3
_LONGEST_QUEUE = 2**20  # a limit on the tokens ahead of the followed one
MOST_ENTRIES = 64  # into the place, while no time passes


class Route(NamedTuple):
    """From when one of `after` puts it in `place`, or any action if there are none, until one of `until` takes it."""

    place: str
    after: tuple[str, ...]
    until: tuple[str, ...]
    #: Whether queues serve in order of arrival. Otherwise each completion takes any that is there.
    in_order: bool
    #: The places that it passes, where the model leaves that open.
    through: tuple[str, ...] = ()


class Leaving(NamedTuple):
    """A firing takes one of those in a place. `servers` of them are served, and `ahead` are then in `target`."""

    source: int
    servers: Expr
    target: int
    ahead: Expr = ZERO


class Tag:
    """`counts` says how many are in each place, and `queues` in which places their order matters."""

    def __init__(self, counts: Sequence[Expr], queues: Sequence[bool]) -> None:
        self.counts, self.queues = counts, queues
        self.where = Variable("followed to", LOST, len(counts) - 1)
        self.ahead = Variable("ahead of it", 0, _LONGEST_QUEUE if any(queues) else 0)
        #: Which of the next entries is the one to follow: 1 for the first, and 0 for none.
        self.armed = Variable("entries to wait for", 0, MOST_ENTRIES)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.where, self.ahead, self.armed

    @property
    def positions(self) -> Expr:
        """In how many ways it can be somewhere, in a state of the model."""
        return total(
            count if queue else indicator(count > 0) for count, queue in zip(self.counts, self.queues, strict=True)
        )

    def _to(self, place: int, ahead: Expr) -> tuple[tuple[Variable, Expr], ...]:
        return (self.where, constant(place)), (self.ahead, ahead if place >= 0 and self.queues[place] else ZERO)

    def move(self, leavings: Sequence[Leaving], entering: Expr | None, again: bool) -> Move:
        """Return what joins a firing. Its weights add up to 1.

        `entering` is the number in place 0 that one who comes by this firing finds, if that starts a passage. With
        `again`, each entry takes the tag over, for as long as it is armed.
        """
        ahead, armed = self.ahead.expr, self.armed.expr
        entry = FALSE if entering is None else armed > 0
        cases: list[Move] = []
        if entering is not None:
            cases += [Step((*self._to(0, entering), (self.armed, constant(int(again)))), guard=armed.equals(1))]
            cases += [Step(((self.armed, armed - 1),), guard=armed > 1)]
        for source, servers, target, found in leavings:
            servers = servers if self.queues[source] else self.counts[source]
            own, before = indicator(ahead < servers), apply("min", ahead, servers)
            ways = (
                Step(self._to(target, found), weight=own),
                Step(((self.ahead, ahead - 1),), weight=before if self.queues[source] else ZERO),
                Step(weight=servers - before - own),
            )
            cases.append(
                Choice(ways, guard=self.where.expr.equals(source) & ~entry & (servers > 0), weight=ONE / servers)
            )
        return Choice((*cases, Step(guard=~entry & ~any_of(each.guard for each in cases))))


class Followed(NamedTuple):
    tag: Tag
    actions: Sequence[Action]
    #: The actions that may start a passage, and the names of the places.
    entries: tuple[str, ...]
    places: Sequence[str]


class Followable(ABC):
    """A model whose states count tokens or copies, of which one can be followed."""

    @abstractmethod
    def followed(self, route: Route, again: bool) -> Followed:
        """Return its actions, joined by `Tag.move`; or raise InputError."""
