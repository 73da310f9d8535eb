"""A PRISM program as it is written."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from mc.source import Place
from mc.syntax.expressions import Node
from mc_guarded.declarations import Constant

#: Stands for the action of a Markov automaton's timed commands.
DELAY = "<>"


class VariableDeclaration(NamedTuple):
    name: str
    place: Place
    boolean: bool
    bounds: tuple[Node, Node] | None
    initial: Node | None
    is_clock: bool = False


class Assignment(NamedTuple):
    name: str
    place: Place
    value: Node


class Branch(NamedTuple):
    weight: Node | None
    assignments: list[Assignment]
    #: If the probability is an interval: its upper end, and `weight` is the lower.
    upper: Node | None = None


class Command(NamedTuple):
    action: str
    place: Place
    guard: Node
    branches: list[Branch]


@dataclass(frozen=True)
class Module:
    """A module with a body of its own, or a renamed copy of `base`."""

    name: str
    place: Place
    variables: list[VariableDeclaration] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    invariants: list[Node] = field(default_factory=list)
    base: str | None = None
    renaming: dict[str, str] = field(default_factory=dict)


class RewardItem(NamedTuple):
    #: None for a state reward.
    action: str | None
    place: Place | None
    guard: Node
    value: Node


@dataclass
class Program:
    #: With no type, a model is an MDP.
    continuous: bool = False
    nondeterministic: bool = True
    #: Whether it has clocks, and whether a scheduler sees only `observables` and what is `observed`.
    timed: bool = False
    partial: bool = False
    observables: list[Node] = field(default_factory=list)
    observed: dict[str, Node] = field(default_factory=dict)
    constants: dict[str, Constant] = field(default_factory=dict)
    formulas: dict[str, Node] = field(default_factory=dict)
    labels: dict[str, Node] = field(default_factory=dict)
    globals: list[VariableDeclaration] = field(default_factory=list)
    modules: dict[str, Module] = field(default_factory=dict)
    rewards: dict[str, list[RewardItem]] = field(default_factory=dict)
    initial: Node | None = None
    #: Where the first interval stands, if there is one.
    interval: Place | None = None
    #: By name. The model is the one whose name is empty, or else the first.
    #: A "module" or "system" node has a name; a "renamed" one a renaming, which hides by the empty name; and a
    #: "parallel" one the shared actions, or None for those that both sides know.
    systems: dict[str, Node] = field(default_factory=dict)
