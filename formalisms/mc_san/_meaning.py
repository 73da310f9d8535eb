"""What names and expressions mean, once automata and states are replicated."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple, TypeVar

from mc.errors import InputError, LimitError, did_you_mean
from mc.expr import ONE, Expr, Value, Variable, apply, constant, if_else, indicator, parts, total
from mc.source import Place
from mc.syntax.expressions import Node
from mc.syntax.scope import Scope, constant_value
from mc_guarded.declarations import Definitions
from mc_san._syntax import Census, Document, Reference, Subscript

T = TypeVar("T")

MAX_REPLICAS = 1_000_000  # a limit on the members of one family
_INDEX_NAMES = ("at", "sts", "std")


class Member(NamedTuple):
    """An automaton, state, event or function: the name of its family, and its indices in it."""

    family: str
    indices: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.family + "".join(f"[{index}]" for index in self.indices)

    def number(self, position: int) -> int:
        """Return what `at`, `sts` or `std` stands for: the replica's index, or else the position."""
        return self.indices[0] if self.indices else position


class UnboundIndex(InputError):
    """`at`, `sts` or `std` is used where nothing gives it a value."""


@dataclass
class Automaton:
    member: Member
    variable: Variable
    positions: dict[Member, int]
    rewards: list[Value] = field(default_factory=list)

    @property
    def reward(self) -> Expr:
        """The reward of the current state."""
        rewards, position = self.rewards, self.variable.expr
        steps = {after - before for before, after in pairwise(rewards)}
        if len(steps) <= 1:
            return position * next(iter(steps), 0) + rewards[0]

        def look_up(first: int, stop: int) -> Expr:
            middle = (first + stop) // 2
            if middle == first:
                return constant(rewards[first])
            return if_else(position < middle, look_up(first, middle), look_up(middle, stop))

        return look_up(0, len(rewards))


class Meaning(Scope):
    """A scope, with the values of `at`, `sts` and `std` at one place of use."""

    mixes_types = True

    def __init__(self, document: Document, given: Mapping[str, Value]) -> None:
        self._document, self._given = document, given
        self._definitions = Definitions()
        self._indices: tuple[int, ...] = ()
        self._owner: Automaton | None = None
        #: Filled in by the expansion, in order of position.
        self.automata: dict[Member, Automaton] = {}
        self.states_known = False

    def at(self, *indices: int, owner: Automaton | None = None) -> Meaning:
        inner = copy(self)
        inner._indices, inner._owner = indices, owner
        return inner

    def members(self, reference: Reference) -> list[Member]:
        """Return all that a reference stands for, the last index changing fastest."""
        ranges = [self._values(subscript) for subscript in reference.subscripts]
        if math.prod(map(len, ranges)) > MAX_REPLICAS:
            raise LimitError(f"{reference.name} has more replicas than the limit of {MAX_REPLICAS:,}", reference.place)
        return [Member(reference.name, indices) for indices in product(*ranges)]

    def member(self, reference: Reference) -> Member:
        members = self.members(reference)
        if len(members) != 1:
            raise InputError(f"{reference.name} needs one index here, not a domain", reference.place)
        return members[0]

    def _values(self, subscript: Subscript) -> Sequence[int]:
        values: list[int] = []
        for item in subscript:
            name = item[0].value.name if item[0].op == "name" and len(item) == 1 else ""
            if name in self._document.domains:
                values += self._resolve(name, item[0].place, partial(self._values, self._document.domains[name]))
                continue
            first, last = (self.integer(end, "an index") for end in (item[0], item[-1]))
            if len(values) + last - first >= MAX_REPLICAS:
                raise LimitError(f"a domain has more members than the limit of {MAX_REPLICAS:,}", item[0].place)
            values += range(first, last + 1)
        if any(before >= after for before, after in pairwise(values)):
            raise InputError("the members of a domain must increase", subscript[0][0].place)
        return values

    def _resolve(self, name: str, place: Place | None, compute: Callable[[], T]) -> T:
        owner = f" in {self._owner.member}" if self._owner else ""
        where = f" (at {', '.join(map(str, self._indices))}{owner})" if self._indices else ""
        return self._definitions.resolve(name + where, place, compute)

    def value(self, node: Node, what: str) -> Value:
        bound = self.number(node)
        try:
            return constant_value(bound, what, node.place)
        except InputError as error:
            if any(part.op == "variable" for part in parts([bound])):
                error.hint = "st, rw, nb, sum_rw and prod_rw read the current state"
            raise

    def bind(self, node: Node) -> Expr:
        if node.op == "xor":
            return apply("!=", *map(self.condition, node.args))
        if node.op in ("div", "rem"):
            return _truncated(node.op, *map(self.number, node.args))
        if len(node.args) == 2:
            for own, fellow in (node.args, node.args[::-1]):
                if (position := self._beside(own, fellow)) is not None:
                    args = tuple(Node("literal", value=position) if arg is own else arg for arg in node.args)
                    return super().bind(Node(node.op, args, place=node.place))
        return super().bind(node)

    def _beside(self, own: Node, fellow: Node) -> int | None:
        """Return the number of a state that is named beside `st A`, `sts` or `std`."""
        functions = self._document.functions
        if own.op != "name" or own.value.name in functions:
            return None
        for _ in functions:  # look through aliases, such as i = sts
            if (
                fellow.op != "name"
                or fellow.value.subscripts
                or fellow.value.name not in functions.keys() - self._given
            ):
                break
            fellow = functions[fellow.value.name].body
        if fellow.op == "st":
            automaton = self._automaton(fellow.value)
            return position_of(self.member(own.value), automaton, own.place)
        if fellow.op == "index" and fellow.value != "at" and self._owner:
            state = self.member(own.value)
            return state.number(0 if state.indices else position_of(state, self._owner, own.place))
        return None

    def leaf(self, node: Node) -> Expr:
        if node.op == "index":
            if (level := _INDEX_NAMES.index(node.value)) >= len(self._indices):
                raise UnboundIndex(f"{node.value} has no value here: nothing around it is replicated", node.place)
            return constant(self._indices[level])
        if node.op == "name":
            return self.named(self.member(node.value), node.place)
        if not self.states_known:
            raise InputError(f"{node.op} reads the current state, and a constant is needed here", node.place)
        if node.op in ("st", "rw"):
            automaton = self._automaton(node.value)
            return automaton.variable.expr if node.op == "st" else self._reward(automaton, node)
        return self._census(node)

    def named(self, member: Member, place: Place | None) -> Expr:
        function = self._document.functions.get(member.family)
        if function is None:
            return constant(self._position_anywhere(member, place))
        if member.family in self._given:
            return constant(self._given[member.family])
        family = self.at()._resolve(f"{member.family}[]", place, lambda: set(self.at().members(function.head)))
        if member not in family:
            raise InputError(f"{member} is not declared: the index is missing or out of range", place)
        scope = self.at(*member.indices) if member.indices else self  # a plain function is a macro
        return scope._resolve(str(member), place, lambda: scope.bind(function.body))

    def _position_anywhere(self, state: Member, place: Place | None) -> int:
        found = {each.positions[state] for each in self.automata.values() if state in each.positions}
        if len(found) > 1:
            hint = f"compare it directly with one of them: st A == {state}"
            raise InputError(f"state {state} is ambiguous: its position differs between automata", place, hint)
        if state.family in self._document.domains:
            raise InputError(f"{state} is a domain, and a number is needed here", place)
        if not found:
            known = [*self._document.functions, *{s.family for each in self.automata.values() for s in each.positions}]
            raise InputError(f"undeclared function or state {state}", place, did_you_mean(state.family, known))
        return found.pop()

    def _automaton(self, reference: Reference) -> Automaton:
        member = self.member(reference)
        if member not in self.automata:
            raise InputError(
                f"undeclared automaton {member}", reference.place, did_you_mean(str(member), map(str, self.automata))
            )
        return self.automata[member]

    def _reward(self, automaton: Automaton, node: Node) -> Expr:
        if len(automaton.rewards) < len(automaton.positions):
            raise InputError(f"{node.op} reads the current state, and a constant is needed here", node.place)
        return automaton.reward

    def _census(self, node: Node) -> Expr:
        census: Census = node.value
        state = self._counted_state(census.state, node.place)
        terms = []
        for automaton in self._range(census.ends):
            position = automaton.positions.get(state) if isinstance(state, Member) else state
            if state is not None and position is None:
                continue
            term = ONE if node.op == "nb" else self._reward(automaton, node)
            inside = position is None or automaton.variable.expr.equals(position)
            terms.append(indicator(inside) if node.op == "nb" else if_else(inside, term, int(node.op == "prod_rw")))
        return apply("*", Fraction(1), *terms) if node.op == "prod_rw" else total(terms)

    def _counted_state(self, state: Reference | int | None, place: Place | None) -> Member | int | None:
        if not isinstance(state, Reference):
            return state
        member = self.member(state)
        if member.family in self._document.functions:
            return self.integer(Node("name", value=state, place=place), "a position")
        if not any(member in automaton.positions for automaton in self.automata.values()):
            raise InputError(f"undeclared state {member}", state.place)
        return member

    def _range(self, ends: tuple[Reference, Reference] | None) -> list[Automaton]:
        automata = list(self.automata.values())
        if ends is None:
            return automata
        first, last = map(self.member, ends)
        family = [each for each in automata if each.member.family == first.family]
        if first.family == last.family and first.indices and last.indices and family:
            return [each for each in family if first.indices <= each.member.indices <= last.indices]
        start, end = (automata.index(self._automaton(reference)) for reference in ends)
        return automata[start : end + 1]


def position_of(state: Member, automaton: Automaton, place: Place | None) -> int:
    if state not in automaton.positions:
        hint = did_you_mean(str(state), map(str, automaton.positions))
        raise InputError(f"undeclared state {state}: automaton {automaton.member} does not have it", place, hint)
    return automaton.positions[state]


def _truncated(op: str, a: Expr, b: Expr) -> Expr:
    """`div` and `mod` as in C. With no quotient they give NaN, which is an error only where it matters."""
    quotient = a / b
    whole = if_else(quotient < 0, apply("ceil", quotient), apply("floor", quotient))
    whole = if_else(apply("abs", quotient) < 2**53, whole, math.nan)
    return whole if op == "div" else a - whole * b
