"""A state space that is known by sets of states: what the logics and the builder on decision diagrams share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, NoReturn

from mc import MarkovChain, NotApplicable
from mc.expr import Expr
from mc.focus import Footprint
from mc.space import Unlisted


class SymbolicSpace(Unlisted):
    """States as a decision diagram. A set of them has the operators `&`, `|` and `==`; it has no arrays."""

    everything: Any
    nothing: Any
    starts: Any
    deadlocked: Any

    @abstractmethod
    def where(self, condition: Expr) -> Any: ...

    @abstractmethod
    def complement(self, states: Any) -> Any: ...

    @abstractmethod
    def in_any_phase(self, states: Any) -> Any: ...

    @abstractmethod
    def before(self, states: Any) -> Any:
        """Return the states with a jump into `states`. A deadlock counts as a self-loop."""

    @abstractmethod
    def reaching(self, goal: Any, through: Any) -> Any:
        """Return `goal` and the states with a path to it that stays in `through` until it arrives."""

    def extremes(self, hold: Any, goal: Any, maximum: bool) -> tuple[Any, Any]:
        """Return where `hold U goal` has a probability above 0, and where 1: with choices, the most or the least."""
        possible = self.reaching(goal, hold)
        return possible, self.complement(self.reaching(self.complement(possible), self.complement(goal)))

    @abstractmethod
    def quotient(self, footprint: Footprint) -> MarkovChain:
        """Return a stored chain on which a property with this footprint has the same value."""

    def refuse(self) -> NoReturn:
        raise NotApplicable(f"this needs a value in each state, and {self.count:,} states are too many to list")
