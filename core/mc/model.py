"""Models: what a formalism makes of a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Generic, TypeVar

from mc.expr import FALSE, ZERO, Expr, Value, indicator

T = TypeVar("T")
_NOTHING: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class Reward:
    """What a model accumulates: `state` per unit of time (or per step), and an amount at each firing of an action.

    `actions` pairs an action's name with its amount, read in the state that the action leaves.
    """

    state: Expr = ZERO
    actions: tuple[tuple[str, Expr], ...] = ()
    #: The states in which an amount is only the mean over a firing's outcomes. A budget cannot count those.
    uneven: Expr = FALSE

    @classmethod
    def of(cls, values: Expr | Reward) -> Reward:
        return values if isinstance(values, Reward) else cls(indicator(values) if values.type is bool else values)


class Model:
    """A parsed and checked model, with the names that a property may use.

    A builder turns it into a state space. The built-in one takes a `mc.guarded.GuardedModel` or a `PythonModel`.
    """

    #: What messages call it: "Petri net". A method that serves one class of model tests its type.
    form: str = ""
    #: Whether time is real (rates) or counts steps (probabilities).
    continuous: bool = True
    #: For a chain that may count either: why no time can be asked of it. All else is the same in both readings.
    untyped: str | None = None
    #: Whether it leaves choices to a scheduler. Its state space is then a `mc.decisions.DecisionProcess`.
    nondeterministic: bool = False
    #: The constants that the model declares, and so `--const` may set, with their values.
    constants: Mapping[str, Value] = _NOTHING
    #: What a bare name means in a property: variables, formulas and constants.
    names: Mapping[str, Expr] = _NOTHING
    #: What a quoted name means.
    labels: Mapping[str, Expr] = _NOTHING
    #: What `R{"name"}` means. `R{2}` and a bare `R` go by their order.
    rewards: Mapping[str, Reward] = _NOTHING
    #: The properties, by title, that are checked when the user gives none.
    measures: Mapping[str, str] = _NOTHING
    #: Whether an integer name may stand where a condition is expected, meaning "at least one".
    counts_are_conditions: bool = False
    #: How this model departs from what the user wrote, if it does. Every answer is then an estimate, for this reason.
    approximation: str | None = None
    #: Keys for the JSON result of every query, unless the solver gives them.
    details: Mapping[str, Any] = _NOTHING

    def true_process(self) -> Model:
        """Return what a simulation follows: this model, unless its state space only approximates what it stands for."""
        return self

    def phrase(self, words: Sequence[str]) -> tuple[int, Expr] | None:
        """Read an operand of a property in this formalism's own syntax, from the next words (empty at the end).

        Return how many of them it takes and what it means; or None if they do not start one.
        """
        return None

    def facts(self) -> Mapping[str, str]:
        """Return what `mc info` should say of this model's structure, by heading."""
        return {}

    def same_process(self, other: Model) -> bool:
        """Say whether `other` surely has this model's state space, so that a sweep need not build it again."""
        return False


class PythonModel(Model, ABC):
    """A Markov chain given by plain Python. States are any hashable values.

    Build its `names`, `labels` and `rewards` from `mc.expr.observed`.
    """

    @abstractmethod
    def initial(self) -> Mapping[Any, float]:
        """Return the initial states with their probabilities."""

    @abstractmethod
    def successors(self, state: Any) -> Iterable[tuple[Hashable, float] | tuple[Hashable, float, str]]:
        """Yield (next state, rate or probability), with the action's name third if rewards refer to it."""

    def describe(self, state: Any) -> str:
        return repr(state)


class LazyMapping(Mapping[str, T], Generic[T]):
    """A mapping that computes a value when it is asked for, so that a fault in an unused one stays harmless."""

    def __init__(self, keys: Iterable[str], compute: Callable[[str], T]) -> None:
        self._keys = dict.fromkeys(keys)
        self._compute = compute

    def __getitem__(self, key: str) -> T:
        if key not in self._keys:
            raise KeyError(key)
        return self._compute(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
