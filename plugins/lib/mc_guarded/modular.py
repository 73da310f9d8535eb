"""What a model may know of its own independent parts, and what a logic may ask of their product."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from mc.decisions import GuardedDecisions
from mc.expr import Expr, Variable, any_of
from mc.model import Model
from mc.queries import Query
from mc.space import Unlisted, Vector


class Process(ABC):
    """A part, as a condition sees it: at each time it is in one of a few classes of states."""

    #: The pairs of classes between which it can move.
    moves: Collection[tuple[int, int]]

    @abstractmethod
    def at(self, times: Vector) -> tuple[Any, Any]:
        """Return lower and upper bounds on the probability of each class (row) at each time (column).

        A time may be infinite. The bounds allow for a few roundings of the times.
        """

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        """Bound ln Σ |P(z)| over the classes, where |arg z| ≤ `angle`, |z| − Re z ≤ `excess` and Re z ≥ `earliest`."""
        return angle + math.inf

    def settling(self) -> tuple[Sequence[bool], float]:
        """Return which classes it may stay in for ever, and a bound on the mean square of the time until it does."""
        return [], math.inf


class Modular(Model, ABC):
    """A model that is made of parts by design, as a fault tree is."""

    @abstractmethod
    def closed_form(self, variable: Variable) -> Process | None:
        """For a part that is just this variable: its process between the values 0 and `variable.high`, if known."""

    @abstractmethod
    def pruned(self, part: Model, observed: Collection[Expr]) -> Model:
        """Return a part, or the whole, with fewer states but the same process of the `observed` expressions."""

    def admit(self, query: Query) -> None:
        """Raise NotApplicable if the model gives a query no meaning."""
        return


class OpenOrder(GuardedDecisions):
    """Its choices are orders that the author left open, and that often do not matter. So `P=?` may have one value."""

    @cached_property
    def at_rest(self) -> Expr:
        """Holds where no immediate action is due. Each of them has its whole guard on top."""
        return ~any_of(each.move.guard for each in self.commands.actions if each.priority)

    def lasts_until_rest(self, condition: Expr) -> bool:
        """Say whether a condition that holds in a vanishing state is sure to hold once the model is at rest."""
        return False


class ProductSpace(Unlisted):
    """The states of independent parts, in all their combinations."""

    @abstractmethod
    def cut_sets(self, goal: Expr, time: float, count: int) -> list[tuple[float, list[str]]]:
        """Return the likeliest least sets of events that make `goal` hold, each with its probability at `time`."""
