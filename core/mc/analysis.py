"""One model under study: its state space, built at most once, and the way to the solvers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from mc.errors import OtherModel
from mc.expr import Expr
from mc.focus import Footprint
from mc.model import Model, Reward, T
from mc.queries import Answer, Precision, Query, States, Values
from mc.space import MarkovChain, Mask, StateSpace, Vector

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Analysis(ABC):
    """What a logic or a solver works with. The arrays that it returns are shared: never write to them."""

    model: Model
    #: The precision that the user asked for.
    precision: Precision
    #: The limit on states that the user set, if any.
    max_states: int | None
    #: Other processes that a solver may hand independent work to, if the user has given any.
    workers: Executor | None
    #: For solvers to keep work in, across the properties of one model. Start each key with your name.
    cache: dict[Hashable, Any]

    @property
    @abstractmethod
    def space(self) -> StateSpace:
        """The state space. The first use builds it."""

    @property
    def chain(self) -> MarkovChain:
        """The state space, for a solver that needs a Markov chain. Raises NotApplicable if it is none."""
        if not isinstance(self.space, MarkovChain):
            raise OtherModel(f"it needs a Markov chain, and this model is a {self.space.kind}")
        return self.space

    @abstractmethod
    def solve(self, query: Query) -> Answer:
        """Answer with the solver that the user named, if it exists for this kind of query, or else with the best."""

    @abstractmethod
    def nested(
        self, model: Model | None = None, space: StateSpace | None = None, solver: str | None = None
    ) -> Analysis:
        """Return the analysis of a model or a state space that this one reduces to, with the user's settings.

        The user's choice of a solver and a builder does not carry over: `solver` names one, or the best is chosen.
        """

    @abstractmethod
    def resumed(self, nested: Analysis) -> Analysis:
        """Return a nested analysis that was kept, with the present settings and the solver that the user named."""

    @abstractmethod
    def reduced_to(self, footprint: Footprint | None) -> Analysis:
        """Return this analysis with its states built; or for a large model, a smaller one that has this footprint."""

    @abstractmethod
    def avoids_space(self, kind: type[Query]) -> bool:
        """Say whether the user named a solver that answers this kind of query with no state space."""

    @abstractmethod
    def array(self, key: Expr | Reward) -> Any:
        """Return the values of an expression, or the rates of a reward, in all states."""

    def mask(self, states: States) -> Mask:
        """Return a query's set of states as an array."""
        return self.array(states) if isinstance(states, Expr) else states

    def vector(self, values: Values) -> Vector:
        """Return a query's values as an array."""
        return (self.array(values) if isinstance(values, Expr | Reward) else values).astype(float, copy=False)

    def condition(self, text: str) -> Mask:
        """Return the states in which a condition holds that the user wrote, say in an option."""
        from mc.syntax.scope import read_condition

        return self.mask(read_condition(text, self.model))

    def kept(self, name: Hashable, make: Callable[[], T], key: object = None) -> T:
        """Return what `make` gave, from the `cache`. It is made anew if `key` is not that of the latest call."""
        if name not in self.cache or self.cache[name][0] != key:
            self.cache[name] = key, make()
        return self.cache[name][1]

    def expect(self, kind: type[Query], count: int) -> None:
        """Say that at least so many queries of a kind will be asked, so that a solver may share its work among them."""
        self.cache["expected", kind.__name__] = max(count, self.expected(kind))

    def expected(self, kind: type[Query]) -> int:
        return self.cache.get(("expected", kind.__name__), 0)
