"""A fault tree as its readers give it. This module is imported at every start, and so imports nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from mc.errors import InputError, Place, did_you_mean
from mc.expr import Expr, Value
from mc.model import Model
from mc.syntax.inspection import tolerate


class Stages(NamedTuple):
    """It is failed from the start with probability `initially`, and otherwise after `phases` stages of `rate` each."""

    rate: Value = 0
    phases: int = 1
    initially: Value = 0


class Aging(NamedTuple):
    """weibull(shape, scale) or lognormal(mu, sigma)."""

    family: str
    parameters: tuple[Value, Value]


class Curve(NamedTuple):
    """A probability that is only known at each time, and belongs to no process. `what` names it in a refusal."""

    at: Callable[[Fraction], Expr]
    is_rising: bool
    what: str


@dataclass(frozen=True)
class Event:
    law: Stages | Aging | Curve
    place: Place | None = field(compare=False)
    #: The factor of its rate while it is dormant; None if the file does not say.
    dormancy: Value | None = None
    repair: Value = 0
    #: The stage from which an inspection renews it.
    interval: int | None = None
    #: The probability that its failures count at all, as with one of several common causes.
    share: Value = 1


class Kind(StrEnum):
    AND = "and"
    OR = "or"
    NOT = "not"
    XOR = "xor"
    #: It fails when from `least` to `most` of its children have.
    VOTE = "vote"
    PAND = "pand"
    POR = "por"
    SPARE = "spare"
    COLD_SPARE = "csp"
    # These have no output.
    DEPENDENCY = "fdep"
    SEQUENCE = "seq"
    MUTEX = "mutex"
    INSPECTION = "inspection"


SPARES, PRIORITIES = (Kind.SPARE, Kind.COLD_SPARE), (Kind.PAND, Kind.POR)
RESTRICTIONS = (Kind.SEQUENCE, Kind.MUTEX)
SILENT = (Kind.DEPENDENCY, *RESTRICTIONS, Kind.INSPECTION)
STATIC = (Kind.AND, Kind.OR, Kind.NOT, Kind.XOR, Kind.VOTE)


@dataclass(frozen=True)
class Gate:
    kind: Kind
    children: tuple[str, ...]
    place: Place | None = field(default=None, compare=False)
    least: int = 0
    most: int | None = None
    #: A dependency's probability, as `initially`; an inspection's period.
    law: Stages | None = None


@dataclass
class Tree:
    events: dict[str, Event]
    gates: dict[str, Gate]
    #: The top event; or if it is unclear, the candidates.
    tops: Sequence[str]
    constants: Mapping[str, Value] = field(default_factory=dict)
    #: The names that a reader has made up, for gates with no name.
    hidden: frozenset[str] = frozenset()
    #: Whether an event stands only for its probability at each time, as in Open-PSA.
    is_snapshot: bool = False
    #: The constants that are random, each with the name and the arguments of its distribution. Their values are means.
    deviates: Mapping[str, tuple[str, list[float]]] = field(default_factory=dict)

    def of_kind(self, *kinds: Kind) -> dict[str, Gate]:
        return {name: gate for name, gate in self.gates.items() if gate.kind in kinds}

    @property
    def is_timeless(self) -> bool:
        """Whether no probability changes with time."""
        return all(isinstance(e.law, Stages) and not (e.law.rate or e.repair) for e in self.events.values())

    @cached_property
    def parents(self) -> dict[str, list[str]]:
        """The gates with an output that each element is a child of."""
        parents: dict[str, list[str]] = {name: [] for name in (*self.events, *self.gates)}
        for name, gate in self.gates.items():
            for child in dict.fromkeys(gate.children) if gate.kind not in SILENT else ():
                parents[child].append(name)
        return parents

    @cached_property
    def upward(self) -> list[str]:
        """The events, and the gates with an output, each after its children. Raises InputError if there is a cycle."""
        from graphlib import CycleError, TopologicalSorter

        for name, gate in self.gates.items():
            for child in gate.children:
                if child not in self.events and child not in self.gates:
                    hint = did_you_mean(child, [*self.events, *self.gates])
                    tolerate(InputError(f"{name} has the child {child}, which is not defined", gate.place, hint))
                if child in self.gates and self.gates[child].kind in SILENT:
                    raise InputError(f"{child} has no output, so it cannot be a child of {name}", gate.place)
        below = {name: gate.children for name, gate in self.gates.items() if gate.kind not in SILENT}
        try:
            return list(TopologicalSorter(dict.fromkeys(self.events, ()) | below).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"a gate lies below itself: the cycle {' -> '.join(cycle)}", self.gates[cycle[0]].place
            ) from None

    def below(self, names: Sequence[str]) -> Iterator[str]:
        """Yield these elements and all below them."""
        return closure(names, lambda name: self.gates[name].children if name in self.gates else ())

    def above(self, names: Sequence[str]) -> Iterator[str]:
        return closure(names, self.parents.__getitem__)


def closure(start: Sequence[str], step: Callable[[str], Sequence[str]]) -> Iterator[str]:
    found = list(seen := dict.fromkeys(start))
    for name in found:
        yield name
        for each in step(name):
            if each not in seen:
                seen[each] = None
                found.append(each)


class TreeModel(Model):
    """A fault tree's model. Each element's name is a label, and "failed" is the top's."""

    form = "fault tree"
    tree: Tree

    def of_tree(self, tree: Tree) -> TreeModel:
        """Return the model of another tree, such as a part of this one."""
        raise NotImplementedError

    def causes(self, name: str) -> Mapping[str, Expr]:
        """Return the independent events that an element's failure is a function of, or raise NotApplicable."""
        raise NotImplementedError
