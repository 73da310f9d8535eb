"""What the terms of a coloured net mean under a binding of its variables."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from mc.errors import InputError, LimitError, did_you_mean
from mc.expr import INT_MAX, Expr, apply, constant, if_else, show
from mc.source import Place
from mc.syntax.expressions import Node
from mc.syntax.scope import Scope
from mc_guarded.declarations import Definitions
from mc_petri._colours import Colours, Listed, Sort

#: The most colours in one class or multiset, and the most places or transitions in an unfolding.
MOST = 500_000

_COMPARISONS = {
    "=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
SHIFTS = {"next": 1, "prev": -1}


@dataclass(eq=False)
class Class:
    name: str
    #: What the user calls each colour.
    shown: list[str]
    positions: dict[str, int]
    subclasses: dict[str, range]


Domain: TypeAlias = tuple[Class, ...]
#: A position in each class of a domain.
Colour: TypeAlias = tuple[int, ...]
#: No count is 0. One that depends on the marking is an expression.
Multiset: TypeAlias = dict[Colour, int | Expr]


def size(domain: Domain) -> int:
    return math.prod(len(each.shown) for each in domain)


def everything(domain: Domain, where: Place | None) -> list[Colour]:
    if size(domain) > MOST:
        raise LimitError(f"{_title(domain)} has more colours than the limit of {MOST:,}", where)
    return list(itertools.product(*(range(len(each.shown)) for each in domain)))


def _title(domain: Domain) -> str:
    return " * ".join(each.name for each in domain) or "a plain token"


class Terms(Scope):
    """`plain` knows the constants and places, whose names are `numbers`.

    `tokens` counts some colours of a place, or with None all of them.
    """

    def __init__(
        self, colours: Colours, plain: Scope, numbers: Container[str], tokens: Callable[[str, Multiset | None], Expr]
    ) -> None:
        self._colours, self._plain, self._numbers, self._tokens = colours, plain, numbers, tokens
        self._definitions = Definitions()
        self._owners: dict[str, Class] = {}
        self._sorts = {name: self._named_sort(name, sort.where) for name, sort in colours.sorts.items()}
        self.variables = {name: self._domain(name, sort) for name, sort in colours.variables.items()}
        self.domains = {name: self._domain(name, sort) for name, sort in colours.domains.items()}
        self.binding: Mapping[str, Colour] = {}

    def _named_sort(self, name: str, where: Place) -> Domain:
        if name not in self._colours.sorts:
            raise InputError(f"unknown colour class {name}", where, did_you_mean(name, self._colours.sorts))
        return self._definitions.resolve(name, where, lambda: self._domain(name, self._colours.sorts[name]))

    def _domain(self, name: str, sort: Sort) -> Domain:
        if not sort.lists:
            return tuple(each for factor in sort.factors for each in self._named_sort(factor, sort.where))
        made = Class(name, [], {}, {})
        for part in sort.lists:
            if isinstance(part, Listed):
                names = part.names
            else:
                first, last = (self._plain.integer(end, "the end of a list of colours") for end in part[1:3])
                if last - first >= MOST:
                    raise LimitError(f"{name} has more colours than the limit of {MOST:,}", sort.where)
                names = {f"{part.prefix}{k}": f"{part.prefix}{k}" for k in range(first, last + 1)}
            start = len(made.shown)
            for key in [*names, *filter(None, [part.subclass])]:
                if key in made.positions or key in made.subclasses:
                    raise InputError(f"{key} is defined twice in {name}", sort.where)
                self._owners.setdefault(key, made)
            made.positions |= {key: start + k for k, key in enumerate(names)}
            made.shown += names.values()
            if part.subclass:
                made.subclasses[part.subclass] = range(start, len(made.shown))
        if not made.shown:
            raise InputError(f"{name} has no colour", sort.where)
        return (made,)

    def read_by(self, node: Node) -> set[str]:
        """Return the variables in a term or an expression."""
        own = {node.value} if node.op == "name" and node.value in self.variables else set()
        return own.union(*map(self.read_by, node.args))

    def leaf(self, node: Node) -> Expr:
        name = node.value
        if node.op == "name" and name in self.domains:
            return self._tokens(name, None)
        if node.op == "name" and name in self.variables:
            raise InputError(f"type error: {name} is a colour, not a number", node.place)
        return self._plain.leaf(node)

    def bind(self, node: Node) -> Expr:
        op, args = node.op, node.args
        if op == "count":
            if node.value not in self.domains:
                hint = did_you_mean(node.value, self.domains)
                raise InputError(f"{node.value} is no coloured place", node.place, hint)
            return self._tokens(node.value, self.multiset(args[0], self.domains[node.value]))
        if op in ("in", "index") or (op in _COMPARISONS and self._are_colours(*args)):
            domain = next(filter(None, map(self._domain_of, sorted(args, key=self._is_constant))), ())
            if len(domain) != 1 and op not in ("in", "=", "!="):
                raise InputError("type error: only a colour of one class has a position", node.place)
            colour = self.colour(args[0], domain)
            if op == "index":
                return constant(colour[0] + 1)
            if op == "in":
                return constant(colour in self.multiset(args[1], domain))
            return constant(_COMPARISONS[op](colour, self.colour(args[1], domain)))
        if op in (*SHIFTS, "tuple", "all"):
            raise InputError("type error: expected a number, found a colour", node.place)
        return super().bind(node)

    def is_coloured(self, node: Node) -> bool:
        """Say whether a plain net would not know what this name or operator means."""
        if node.op == "name":
            return node.value in self.domains or node.value in self.variables
        return node.op in (*SHIFTS, "tuple", "all") or (node.op in _COMPARISONS and self._are_colours(*node.args))

    def _is_constant(self, node: Node) -> bool:
        return node.op == "numbered" or (node.op == "name" and node.value not in self.variables)

    def _are_colours(self, *sides: Node) -> bool:
        if all(side.op == "name" and side.value in self._owners for side in sides):
            return not all(side.value in self._numbers for side in sides)  # a colour p1 does not hide a place p1
        return any(
            side.op in (*SHIFTS, "tuple", "numbered") or (side.op == "name" and side.value in self.variables)
            for side in sides
        )

    def _domain_of(self, node: Node) -> Domain | None:
        """Return the domain that a term shows by itself, if it does."""
        name = node.value
        if node.op == "name":
            if name in self._colours.multisets:
                return self._domain(name, self._colours.multisets[name][0])
            for table in (self.variables, self._sorts):
                if name in table:
                    return table[name]
            return (self._owners[name],) if name in self._owners else None
        if node.op == "numbered":
            return self._sorts[name[0]]
        if node.op == "tuple":
            members = [self._domain_of(arg) for arg in node.args]
            return None if None in members else tuple(each for member in members for each in member or ())
        return self._domain_of(node.args[-1]) if node.args else None

    def members(self, node: Node, domain: Domain) -> list[tuple[Node, slice]]:
        """Return each member of a tuple, with the part of the domain that it stands for."""
        if len(node.args) == 1:
            return [(node.args[0], slice(0, len(domain)))]
        widths = [1 if (own := self._domain_of(arg)) is None else len(own) for arg in node.args]
        if sum(widths) != len(domain):
            raise InputError(f"type error: this tuple of {sum(widths)} is no colour of {_title(domain)}", node.place)
        return list(zip(node.args, map(slice, *_spans(widths)), strict=True))

    def colour(self, node: Node, domain: Domain) -> Colour:
        found = self.multiset(node, domain)
        if list(found.values()) != [1]:
            raise InputError("type error: expected one colour", node.place)
        return next(iter(found))

    def multiset(self, node: Node, domain: Domain) -> Multiset:
        op, args = node.op, node.args
        if op == "name":
            return self._named(node, domain)
        if op == "tuple":
            if len(args) == 1:
                return self.multiset(args[0], domain)
            result: Multiset = {(): 1}
            for member, span in self.members(node, domain):
                own = self.multiset(member, domain[span])
                if len(result) * len(own) > MOST:
                    raise LimitError(f"this tuple has more colours than the limit of {MOST:,}", node.place)
                result = {a + b: m * n for a, m in result.items() for b, n in own.items()}
            return result
        if op in SHIFTS and len(domain) == 1:
            count = len(domain[0].shown)
            return {((k + SHIFTS[op]) % count,): n for (k,), n in self.multiset(args[0], domain).items()}
        if op in ("+", "-"):
            result = dict(self.multiset(args[0], domain))
            for colour, n in (pair for arg in args[1:] for pair in self.multiset(arg, domain).items()):
                old = result.get(colour, 0)
                result[colour] = old + n if op == "+" else self._count(apply("max", old - n, 0), node)
            return {colour: n for colour, n in result.items() if n != 0}
        if op == "*":
            factor = self._count(apply("*", 1, *map(self.number, args[:-1])), node)
            return {colour: factor * n for colour, n in self.multiset(args[-1], domain).items() if factor != 0}
        if op == "?":
            test, (a, b) = self.condition(args[0]), (self.multiset(arg, domain) for arg in args[1:])
            counts = {c: self._count(if_else(test, a.get(c, 0), b.get(c, 0)), node) for c in a | b}
            return {colour: n for colour, n in counts.items() if n != 0}
        if op == "all":
            return dict.fromkeys(everything(domain, node.place), 1)
        if op == "numbered" and len(domain) == 1 and str(node.value[1]) in domain[0].positions:
            return {(domain[0].positions[str(node.value[1])],): 1}
        if op == "literal" and node.value == 0:
            return {}
        raise InputError(f"type error: expected colours of {_title(domain)}", node.place)

    def _count(self, count: Expr, node: Node) -> int | Expr:
        if not count.is_constant:
            return count
        if not (0 <= count.value < INT_MAX and count.value == int(count.value)):
            raise InputError(f"a multiplicity must be a natural number, not {show(count.value)}", node.place)
        return int(count.value)

    def _named(self, node: Node, domain: Domain) -> Multiset:
        name = node.value
        if self.variables.get(name) == domain:
            if name not in self.binding:
                raise InputError(f"only a transition can read the variable {name}", node.place)
            return {self.binding[name]: 1}
        if len(domain) == 1 and name not in self.variables:
            if name in domain[0].positions:
                return {(domain[0].positions[name],): 1}
            if name in domain[0].subclasses:
                return {(k,): 1 for k in domain[0].subclasses[name]}
        own = self._domain_of(node)
        if own is None:
            hint = did_you_mean(name, [*self.variables, *self._sorts, *self._owners])
            raise InputError(f"unknown colour or variable {name}", node.place, hint)
        if own != domain:
            raise InputError(f"type error: {name} is of {_title(own)}, not of {_title(domain)}", node.place)
        if name in self._sorts:
            return dict.fromkeys(everything(domain, node.place), 1)
        term = self._colours.multisets[name][1]
        if self.read_by(term):
            raise InputError(f"the constant {name} reads a variable", term.place)
        return self._definitions.resolve(f"<{name}>", node.place, lambda: self.multiset(term, domain))


def _spans(widths: list[int]) -> tuple[list[int], list[int]]:
    ends = list(itertools.accumulate(widths, initial=0))
    return ends[:-1], ends[1:]
