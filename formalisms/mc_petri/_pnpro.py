"""Projects of the GreatSPN editor: `.PNPRO`."""

from __future__ import annotations

import re

from mc.errors import InputError
from mc.syntax.expressions import Node
from mc_guarded.xml import Element
from mc_petri._colours import Listed, Numbered, Sort, listed
from mc_petri._draft import Arc, ArcKind, Draft, DraftTransition
from mc_petri._foreign import INFINITE, Importer, unsupported
from mc_petri._xml import choose_net, refuse_unread

_TYPES = {"INTEGER": int, "REAL": float}
_ARCS: dict[str, ArcKind] = {"INPUT": "input", "OUTPUT": "output", "INHIBITOR": "inhibitor"}
_IGNORED_PAGES = ("dta", "measures", "resource-list")
_KNOWN = {
    "gspn": "name nodes edges",
    "nodes": "place transition constant template color-class color-var",
    "color-class": "name definition",
    "color-var": "name domain",
    "edges": "arc",
    "place": "name marking type domain",
    "transition": "name type delay nservers weight priority guard",
    "constant": "name consttype type value domain",
    "template": "name type last-binding",
    "arc": "head tail kind type mult multiplicity",
}
_ORDERS = r"^(circular|enum|ordered|unordered)\b"
_LIST = (
    r"(\{(?P<names>\s*\w+\s*(,\s*\w+\s*)*)\}|(?P<prefix>\w+)\s*\{(?P<first>[^.{}]+)\.\.(?P<last>[^{}]+)\})"
    r"(\s*is\s+(?P<subclass>\w+))?"
)
#: Tags and partitions only steer how the editor composes nets and stores their states.
_LAYOUT = r"(.*-)?[xyk]|(.*-)?magnets?|rotation|point|broken|text-box|zoom|(show|shown|view)-.*|.*-(tags|partition)"


def read(root: Element, wanted: str | None) -> Draft:
    pages = [page for page in root.children if page.tag not in _IGNORED_PAGES]
    nets = [page for page in pages if page.tag == "gspn"]
    for page in pages:
        if page.tag != "gspn" and (page.get("name") == wanted or not nets):
            raise unsupported(f"pages that compose or unfold nets (<{page.tag}>) are", page.place)
    return _Reader().net(choose_net([(page.get("name"), page) for page in nets], wanted, root))


class _Reader(Importer):
    def net(self, page: Element) -> Draft:
        elements = list(page.below("nodes", "edges"))
        for element in elements:
            if any("@" in element.get(key) for key in ("mult", "guard", "marking", "value")):
                raise unsupported("filters of colours (@) are", element.place)
            if element.get("type") in ("CONTINUOUS", "CONT"):
                raise unsupported("fluid places and transitions are", element.place)
        refuse_unread(page, _KNOWN, _LAYOUT)
        constants = [e for e in elements if e.tag in ("constant", "template") and _type_of(e) and not e.get("domain")]
        for element in constants:
            self.declare_constant(element.need("name"), element.place, integer=_type_of(element) is int)
        nodes = [element for element in elements if element.tag in ("place", "transition")]
        named = list(zip(self.name_nodes([(node.need("name"), "") for node in nodes]), nodes, strict=True))
        transitions: dict[str, str] = {}
        for name, node in named:
            table = self.places if node.tag == "place" else transitions
            if table.setdefault(node.get("name"), name) != name:
                raise InputError(f"two {node.tag}s are named {node.get('name')}, so arcs are ambiguous", node.place)
        for element in constants:
            kind, text = _type_of(element), element.get("value" if element.tag == "constant" else "last-binding")
            value = self.expression(text, element.place, integer=kind is int) if text else None
            self.draft.constants[self.constants[element.get("name")]] = kind, value, element.place
        self._declare_colours(elements)
        for name, node in named:
            if node.tag == "place":
                if node.get("domain"):
                    self.draft.colours.domains[name] = self._sort(node, "domain")
                self.draft.places[name] = self._tokens(node.get("marking", "0"), name, node), None
        for name, node in named:
            if node.tag == "transition":
                self.draft.transitions[name] = self._transition(name, node)
        for element in elements:
            if element.tag == "arc":
                self._arc(element, transitions)
        return self.draft

    def _declare_colours(self, elements: list[Element]) -> None:
        colours = self.draft.colours
        for element in elements:
            if element.tag in ("color-class", "color-var"):
                if element.need("name") in colours.sorts or element.get("name") in colours.variables:
                    raise InputError(f"{element.get('name')} is defined twice", element.place)
                table, key = (colours.variables, "domain") if "var" in element.tag else (colours.sorts, "definition")
                table[element.get("name")] = self._sort(element, key)
        for element in elements:
            if element.tag == "constant" and element.get("domain"):
                term = self.expression(element.need("value"), element.place, integer=True, start="multiset")
                colours.multisets[element.need("name")] = self._sort(element, "domain"), term

    def _sort(self, element: Element, key: str) -> Sort:
        text, where = element.need(key), element.place
        if "{" not in text:
            return Sort(where, factors=tuple(name.strip() for name in text.split("*")))
        lists: list[Listed | Numbered] = []
        for part in re.split(r"\+(?![^{}]*\})", re.sub(_ORDERS, "", text)):
            match = re.fullmatch(_LIST, part.strip())
            if match is None:
                raise InputError(f"cannot read the colours '{part.strip()[:80]}'", where, "write {a, b} or p{1..N}")
            if match["names"]:
                names = [name.strip() for name in match["names"].split(",")]
                lists.append(listed(names, match["subclass"], where))
            else:
                first, last = (self.expression(match[end].strip(), where, integer=True) for end in ("first", "last"))
                lists.append(Numbered(match["prefix"], first, last, match["subclass"]))
        return Sort(where, tuple(lists))

    def _tokens(self, text: str, place: str, element: Element) -> Node:
        start = "multiset" if place in self.draft.colours.domains else "start"
        return self.expression(text, element.place, integer=True, start=start)

    def _transition(self, name: str, node: Element) -> DraftTransition:
        kind, where = node.need("type"), node.place
        if kind == "IMM":
            transition = DraftTransition(where, "immediate")
            transition.options["weight"] = self.expression(node.get("weight", "1"), where)
            transition.options["priority"] = self.expression(node.get("priority", "1"), where, integer=True)
        elif kind == "GEN":
            transition = self.density(node.get("delay", "1.0"), where)
            if node.get("nservers", "1") not in ("1", "Single", "Infinite"):
                raise unsupported(f"several servers for {name}, which has a general delay, are", where)
        elif kind == "EXP":
            rate, servers = self.expression(node.get("delay", "1"), where), node.get("nservers", "Infinite")
            transition = DraftTransition(where, "exp", (rate,))
            if not self.mentions_place(rate) and servers != "Single":  # a rate that reads the marking is the whole rate
                infinite = servers == "Infinite"
                transition.options["servers"] = INFINITE if infinite else self.expression(servers, where, integer=True)
                if rate.args:
                    transition.caveat = (
                        f"GreatSPN's solvers give {name} one server, as its rate is compound; here it has more"
                    )
        else:
            raise unsupported(f"transitions of type {kind} are", where)
        transition.options["guard"] = self.expression(node.get("guard", "True"), where)
        return transition

    def _arc(self, arc: Element, transitions: dict[str, str]) -> None:
        written = arc.get("kind") or arc.get("type") or arc.need("kind")
        if written not in _ARCS:
            raise unsupported(f"arcs of kind {written} are", arc.place)
        ends = [arc.need("tail"), arc.need("head")]
        place, transition = reversed(ends) if written == "OUTPUT" else ends
        if place not in self.places or transition not in transitions:
            raise InputError(f"this arc needs a place {place} and a transition {transition}", arc.place)
        count = self._tokens(arc.get("mult") or arc.get("multiplicity", "1"), self.places[place], arc)
        self.draft.transitions[transitions[transition]].arcs.append(
            Arc(_ARCS[written], self.places[place], count, arc.place)
        )


def _type_of(element: Element) -> type | None:
    return _TYPES.get(element.get("consttype") or element.get("type"))
