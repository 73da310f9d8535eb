"""The scopes of Open-PSA: a private name may be used again in another container.

A name is looked up in the container of its user first. Failing that, it is public, or is a path from the root.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from mc_guarded.xml import Element
from mc_trees._expressions import content, refusal

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_DEFINITIONS = ("define-gate", "define-basic-event", "define-CCF-group", "define-house-event", "define-parameter")
_REFERENCES = ("gate", "basic-event", "house-event", "event", "parameter")


class _Scoped(NamedTuple):
    element: Element
    #: The names of its containers, each with a dot after it.
    path: str
    is_private: bool


def definitions(root: Element) -> list[Element]:
    """Return them all. A private one whose name is not unique gets its path as its name, also where it is used."""
    found = list(_within(root, "", False))
    named = [each._replace(element=own) for each in found for own in defined_by(each.element)]
    counts = Counter(_key(each.element) for each in named)
    names = {
        _key(element, path): path * (is_private and counts[_key(element)] > 1) + element.get("name")
        for element, path, is_private in named
    }
    for element, path, _ in found:
        for each in _references(element):
            _rename(each, names.get(_key(each, path)) or names.get(_key(each)))
    for element, path, _ in named:
        _rename(element, names[_key(element, path)])
    return [each.element for each in found]


def defined_by(definition: Element) -> list[Element]:
    """A group of common causes defines its members."""
    if definition.tag != "define-CCF-group":
        return [definition]
    return [member for each in definition.all("members") for member in content(each)]


def _within(container: Element, path: str, is_private: bool) -> Iterator[_Scoped]:
    for child in content(container):
        is_hidden = child.get("role", "private" if is_private else "public") == "private"
        if child.tag in _CONTAINERS:
            yield from _within(child, path if child.tag == "model-data" else f"{path}{child.get('name')}.", is_hidden)
        elif child.tag in _DEFINITIONS:
            yield _Scoped(child, path, is_hidden)
        else:
            raise refusal(child)


def _key(element: Element, path: str = "") -> tuple[bool, str]:
    """Parameters have names of their own."""
    return element.tag.endswith("parameter"), path + element.need("name")


def _references(element: Element) -> Iterator[Element]:
    for child in content(element):
        if child.tag in _REFERENCES:
            yield child
        elif child.tag != "members":
            yield from _references(child)


def _rename(element: Element, name: str | None) -> None:
    if name and name != element.get("name"):
        element.attributes = {**element.attributes, "name": name}
