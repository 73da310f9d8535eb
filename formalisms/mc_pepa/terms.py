"""The syntax tree of a PEPA file. Terms compare by identity; `Derivation` decides when two are one state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from mc.source import Place
from mc.syntax.expressions import Node

TAU = "tau"
PASSIVE_WORDS = ("infty", "T", "top", "_", "⊤")
IDLE_PROCESSES = ("nil", "Stop")


@dataclass(frozen=True, eq=False)
class Name:
    name: str
    place: Place


@dataclass(frozen=True, eq=False)
class Prefix:
    action: str
    rate: Node
    rate_text: str
    then: Term
    place: Place


@dataclass(frozen=True, eq=False)
class Sum:
    parts: tuple[Term, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Relabel:
    """Hiding, which renames to tau, or renaming. `changes` pairs old names with new."""

    part: Term
    changes: tuple[tuple[str, str], ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Cooperate:
    """An unbracketed chain, grouped from the left. Each link has its shared actions, or None for `<*>`."""

    first: Term
    links: tuple[tuple[frozenset[str] | None, Term, Place], ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Replicate:
    part: Term
    size: Node
    shared: frozenset[str]
    place: Place


Term: TypeAlias = Name | Prefix | Sum | Relabel | Cooperate | Replicate


@dataclass(frozen=True)
class Constant:
    """`place` is that of the name, and `span` the offsets of the value: empty, after the name, if there is none."""

    value: Node | None
    place: Place
    span: tuple[int, int]
    #: Declared by `var`: an unknown, for fitting.
    unknown: bool = False


@dataclass(frozen=True)
class Process:
    body: Term
    place: Place


@dataclass(frozen=True)
class Script:
    constants: Mapping[str, Constant]
    #: The `%name = value;` in comments, which stand in for rates that nothing else defines.
    commented: Mapping[str, Constant]
    processes: Mapping[str, Process]
    system: Term
    #: Every action that the file mentions.
    actions: tuple[str, ...]
    #: The later phases of fitted delays, each with the derivative that it counts as.
    phases: Mapping[str, str]


def names_in(node: Node) -> Iterator[str]:
    if node.op == "name":
        yield node.value
    for arg in node.args:
        yield from names_in(arg)


def write_changes(changes: tuple[tuple[str, str], ...]) -> str:
    hidden = ", ".join(old for old, new in changes if new == TAU)
    renamed = ", ".join(f"{old} <- {new}" for old, new in changes if new != TAU)
    return (f"/{{{hidden}}}" if hidden else "") + (f"[{renamed}]" if renamed else "")


def write(term: Term, *, bracketed: bool = False) -> str:
    """Write a sequential term."""
    if isinstance(term, Name):
        return term.name
    if isinstance(term, Relabel):
        return write(term.part, bracketed=True) + write_changes(term.changes)
    if isinstance(term, Sum):
        text = " + ".join(write(part, bracketed=isinstance(part, Sum)) for part in term.parts)
    else:
        assert isinstance(term, Prefix)
        text = f"({term.action}, {term.rate_text}).{write(term.then, bracketed=isinstance(term.then, Sum))}"
    return f"({text})" if bracketed else text
