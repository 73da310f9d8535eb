"""The sorts and terms of PNML's symmetric nets (ISO/IEC 15909-2)."""

from __future__ import annotations

import re

from mc.errors import InputError
from mc.syntax.expressions import Node
from mc_guarded.xml import Element
from mc_petri._colours import Colours, Listed, Numbered, Sort
from mc_petri._draft import literal
from mc_petri._foreign import unsupported

#: Tag → the operator, and its number of operands if that is fixed.
_OPERATORS = {
    "add": ("+", None), "subtract": ("-", None), "tuple": ("tuple", None), "and": ("&", None), "or": ("|", None),
    "not": ("!", 1), "imply": ("=>", 2), "successor": ("next", 1), "predecessor": ("prev", 1),
    "equality": ("=", 2), "inequality": ("!=", 2), "lessthan": ("<", 2), "lessthanorequal": ("<=", 2),
    "greaterthan": (">", 2), "greaterthanorequal": (">=", 2),
}  # fmt: skip
_OPERATORS |= {f"finiteintrange{tag}": entry for tag, entry in _OPERATORS.items() if "than" in tag}


class Structures:
    """Reads what an annotation's <structure> holds. Its <text> is only a comment."""

    def __init__(self, colours: Colours, annotations: list[Element]) -> None:
        self._colours = colours
        declared = [each for a in annotations if a.all("structure") for each in _held(a).children]
        for each in declared:
            if each.tag not in ("namedsort", "variabledecl"):
                raise unsupported(f"the declaration <{each.tag}> is", each.place)
            key, table = each.need("id"), colours.sorts if each.tag == "namedsort" else colours.variables
            if key in colours.sorts or key in colours.variables:
                raise InputError(f"the id {key} is used twice", each.place)
            table[key] = self._sort(_only(each), is_named=each.tag == "namedsort")

    def sort(self, annotation: Element) -> Sort:
        return self._sort(_held(annotation))

    def term(self, annotation: Element) -> Node:
        return self._term(_held(annotation))

    def _sort(self, element: Element, *, is_named: bool = False) -> Sort:
        if is_named and element.tag in ("cyclicenumeration", "finiteenumeration") and element.children:
            names = {each.need("id"): each.get("name", each.get("id")) for each in element.all("feconstant")}
            if len(names) != len(element.children):
                raise InputError("an enumeration holds only <feconstant>s, each with its own id", element.place)
            return Sort(element.place, (Listed(names),))
        return Sort(element.place, factors=self._factors(element))

    def _factors(self, element: Element) -> tuple[str, ...]:
        if element.tag == "usersort":
            return (element.need("declaration"),)
        if element.tag in ("productsort", "dot"):
            return tuple(name for child in element.children for name in self._factors(child))
        if element.tag != "finiteintrange":
            raise unsupported(f"the sort <{element.tag}> is", element.place)
        first, last = _integer(element, "start"), _integer(element, "end")
        name = f"{first}..{last}"  # ranges with the same ends are one sort
        self._colours.sorts[name] = Sort(element.place, (Numbered("", literal(first), literal(last)),))
        return (name,)

    def _term(self, element: Element) -> Node:
        tag, where = element.tag, element.place
        if tag in ("variable", "useroperator") and not element.children:
            key = element.need("refvariable" if tag == "variable" else "declaration")
            return Node("name", value=key, place=where)
        if tag == "dotconstant":
            return Node("tuple", place=where)
        if tag == "numberconstant":
            return literal(_integer(element, "value"), where)
        if tag == "booleanconstant" and element.get("value") in ("true", "false"):
            return literal(element.get("value") == "true", where)
        if tag == "empty":
            return literal(0, where)
        if tag == "finiteintrangeconstant":
            (name,) = self._factors(_only(element))
            return Node("numbered", value=(name, _integer(element, "value")), place=where)
        if tag == "all":
            members = [Node("name", value=name, place=where) for name in self._factors(_only(element))]
            return Node("tuple", tuple(members), place=where)
        if tag not in (*_OPERATORS, "numberof", "scalarproduct"):
            raise unsupported(f"the term <{tag}> is", where)
        args = tuple(self._term(_only(each) if each.tag == "subterm" else each) for each in element.children)
        op, count = _OPERATORS.get(tag, ("*", None))
        if not args or len(args) != (count or len(args)):
            raise InputError(f"<{tag}> has the wrong number of subterms, {len(args)}", where)
        if op != "*":
            return Node(op, args, place=where)
        if args[0].op != "literal":
            return Node("+", args, place=where)
        if not args[1:]:
            raise InputError(f"<{tag}> needs a term after its number", where)
        return Node("*", (args[0], Node("+", args[1:], place=where)), place=where)


def _held(annotation: Element) -> Element:
    if len(annotation.all("structure")) != 1:
        raise InputError(f"<{annotation.tag}> needs a <structure>: its text is only a comment", annotation.place)
    return _only(annotation.all("structure")[0])


def _only(element: Element) -> Element:
    if len(element.children) != 1:
        raise InputError(f"<{element.tag}> must hold one element, not {len(element.children)}", element.place)
    return element.children[0]


def _integer(element: Element, key: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", element.need(key)):
        raise InputError(f"the {key} of <{element.tag}> must be an integer", element.place)
    return int(element.get(key))
