"""A network as it is written."""

from __future__ import annotations

from dataclasses import dataclass, field

from mc.source import Place
from mc.syntax.expressions import Node

#: Single values and (first, last) ranges.
Subscript = tuple[tuple[Node, ...], ...]


@dataclass(frozen=True)
class Reference:
    name: str
    subscripts: tuple[Subscript, ...]
    place: Place


@dataclass(frozen=True)
class Census:
    """The value of a "nb", "sum_rw" or "prod_rw" node: which automata, and in which state."""

    ends: tuple[Reference, Reference] | None
    state: Reference | int | None


@dataclass(frozen=True)
class Function:
    head: Reference
    body: Node


@dataclass(frozen=True)
class EventDeclaration:
    head: Reference
    local: bool
    rates: list[Node]
    priority: Node | None


@dataclass(frozen=True)
class Use:
    event: Reference
    probability: Node | None
    condition: Node | None


@dataclass(frozen=True)
class Transition:
    #: A state, a shift by positions, or None for the phantom state.
    target: Reference | int | None
    condition: Node | None
    uses: list[Use]
    place: Place


@dataclass(frozen=True)
class StateClause:
    """`stt` declares states; `from` only adds arcs."""

    head: Reference
    declares: bool
    reward: Node | None
    transitions: list[Transition]


@dataclass(frozen=True)
class AutomatonDeclaration:
    head: Reference
    clauses: list[StateClause]


@dataclass
class Document:
    reachability: Node
    partial: bool
    continuous: bool
    domains: dict[str, Subscript] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    events: list[EventDeclaration] = field(default_factory=list)
    automata: list[AutomatonDeclaration] = field(default_factory=list)
    results: dict[str, Node] = field(default_factory=dict)
