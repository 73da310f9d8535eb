"""Guarded commands over bounded integer variables: the form that most formalisms lower to.

The behaviour of an action is a tree of moves. In a state, a move stands for a list of (weight, change) pairs:

- every move is empty unless its `guard` holds and its `weight` is not 0, and multiplies its list by that weight;
- `Step` is one pair, `Choice` joins its parts' lists, `Each` joins its body's lists over a range of integers;
- `Joint` takes one pair from each part in every way, multiplying the weights and adding the changes.

Every expression reads the old state. A `Fail`, a negative or non-finite weight, or a value out of range is an error
only if its pair ends up in an action's list, so not when a partner in a `Joint` is disabled.

In continuous time the weights are rates. In discrete time each state's weights are divided by their sum.

An action with a `priority` above 0 is immediate. In each state only the highest priority that has a
pair counts. If that is above 0, the state is vanishing: it is left at once, at random in proportion to the weights.
Properties see only the other, tangible, states; but immediate actions accumulate their rewards.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from mc.expr import ONE, TRUE, Expr, Value, Variable, show
from mc.model import Model
from mc.source import Place

__all__ = [
    "Action",
    "Caution",
    "Choice",
    "Copies",
    "Each",
    "Fail",
    "GuardedModel",
    "Joint",
    "Move",
    "Pick",
    "PickEach",
    "Step",
]


@dataclass(frozen=True, kw_only=True)
class _Move:
    guard: Expr = TRUE
    weight: Expr = ONE
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Step(_Move):
    """Simultaneous assignments, at most one to each variable."""

    assignments: tuple[tuple[Variable, Expr], ...] = ()


@dataclass(frozen=True)
class Choice(_Move):
    """Any one of its parts."""

    parts: tuple[Move, ...]


@dataclass(frozen=True)
class Joint(_Move):
    """If several parts assign one variable, their changes (new − old) add up; the sum must stay in range."""

    parts: tuple[Move, ...]


@dataclass(frozen=True)
class Each(_Move):
    """`body` once for each value of `counter` from `first` to `last`. The counter is not a variable of the model."""

    counter: Variable
    first: Expr
    last: Expr
    body: Move


class Pick(Choice):
    """In `mc.decisions.GuardedDecisions`, a scheduler picks one of its parts. No plain `Choice` or `Each` holds it."""


class PickEach(Each):
    """A `Pick` among the values of its counter."""


@dataclass(frozen=True)
class Fail(_Move):
    """An error in the model. The message gains the value of `shown`, if given, and the state."""

    message: str
    shown: Expr | None = None


Move: TypeAlias = Step | Choice | Joint | Each | Fail


@dataclass(frozen=True)
class Copies:
    """Blocks of variables that may change places. A block, with a bit for each pointer, takes at most 64 bits."""

    blocks: tuple[tuple[Variable, ...], ...]
    #: Variables that may name a block, each with the value that it has for each block.
    pointers: tuple[tuple[Variable, tuple[int, ...]], ...] = ()
    #: Whether they may only rotate.
    is_ring: bool = False

    def sort(self, values: dict[Variable, int]) -> None:
        """Put the blocks in their least order. Pointers follow their blocks, and break ties."""
        keys = [
            ([values[each] for each in block], [values[pointer] == names[number] for pointer, names in self.pointers])
            for number, block in enumerate(self.blocks)
        ]
        least = min(keys[k:] + keys[:k] for k in range(len(keys))) if self.is_ring else sorted(keys)
        for number, (own, named) in enumerate(least):
            values.update(zip(self.blocks[number], own, strict=True))
            values.update((p, names[number]) for (p, names), on in zip(self.pointers, named, strict=True) if on)


@dataclass(frozen=True)
class Action:
    """A move with the name by which rewards and traces know it. Names may repeat, and may be empty."""

    name: str
    move: Move
    priority: int = 0
    #: What is sorted in each state that it leads to, for all actions of a model alike. No property can tell.
    sorts: tuple[Copies, ...] = ()


def by_priority(actions: Sequence[Action]) -> list[list[tuple[int, Action]]]:
    """Group actions, each with its index, from the highest priority to the lowest."""
    levels = sorted({action.priority for action in actions}, reverse=True)
    return [[(index, action) for index, action in enumerate(actions) if action.priority == level] for level in levels]


@dataclass(frozen=True)
class Caution:
    """A warning that is given if `condition` holds in some reachable state."""

    condition: Expr
    message: str
    place: Place | None = None


class GuardedModel(Model):
    """A Markov chain given by guarded commands. A valuation lists integers in the order of `variables`.

    `initial` is a distribution over valuations, or a condition: every valuation that meets it is then an initial state,
    with no distribution over them.
    """

    #: With a condition for `initial`: makes a distribution of it, in proportion to this.
    initial_weight: Expr | None = None
    #: With such a distribution: the valuations that meet this are states too, even if nothing reaches them.
    roots: Expr | None = None
    cautions: Sequence[Caution] = ()
    #: The actions that its text names, even those that the lowering has found never to happen.
    declared_actions: Sequence[str] = ()
    #: Variables that serve the lowering. States that differ only in them count as one for the user.
    auxiliary: Sequence[Variable] = ()

    def __init__(
        self,
        variables: Sequence[Variable],
        actions: Sequence[Action],
        initial: Mapping[tuple[int, ...], Value] | Expr,
        *,
        continuous: bool = True,
    ) -> None:
        self.variables = tuple(variables)
        self.actions = tuple(actions)
        self.initial = initial
        self.continuous = continuous

    def same_process(self, other: Model) -> bool:
        def dynamics(model: Model) -> dict[str, object]:
            for_properties = ("constants", "names", "labels", "rewards", "measures")
            return {key: value for key, value in vars(model).items() if key not in for_properties}

        return type(other) is type(self) and dynamics(other) == dynamics(self)

    def describe(self, valuation: Sequence[int]) -> str:
        """Write a state in the model's own words."""
        pairs = zip(self.variables, valuation, strict=True)
        return "(" + ", ".join(f"{v.name}={show(bool(value) if v.boolean else value)}" for v, value in pairs) + ")"
