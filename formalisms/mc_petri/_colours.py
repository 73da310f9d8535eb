"""The colours of a net as they are written, before the constants have values.

A multiset is a `Node`: a "name" of a variable, a colour, a subclass, a sort or a multiset; "all"; "numbered", a colour
of a range of integers; "tuple"; "next" and "prev"; sums, differences, multiples and choices of these; or the number 0.
Expressions gain "in", "index", and "count", which holds a place's name and a tuple.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from mc.errors import InputError
from mc.source import Place
from mc.syntax.expressions import Node


class Listed(NamedTuple):
    #: What terms call each colour, and what the user does.
    names: dict[str, str]
    subclass: str | None = None


def listed(names: list[str], subclass: str | None, where: Place) -> Listed:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the colour {repeated[0]} is defined twice", where)
    return Listed({name: name for name in names}, subclass)


class Numbered(NamedTuple):
    prefix: str
    first: Node
    last: Node
    subclass: str | None = None


class Sort(NamedTuple):
    """A class of colours if it has `lists`, and otherwise the product of the sorts named in `factors`."""

    where: Place
    lists: tuple[Listed | Numbered, ...] = ()
    factors: tuple[str, ...] = ()


@dataclass
class Colours:
    sorts: dict[str, Sort] = field(default_factory=dict)
    variables: dict[str, Sort] = field(default_factory=dict)
    #: Of the places that are not plain.
    domains: dict[str, Sort] = field(default_factory=dict)
    multisets: dict[str, tuple[Sort, Node]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.sorts or self.variables or self.domains or self.multisets)
