"""The fault trees of the Open-PSA Model Exchange Format 2.0."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from mc import InputError, LimitError, Model, Source
from mc.errors import did_you_mean
from mc.expr import ONE, Expr, Value, apply, constant, show
from mc_guarded.xml import Element, parse
from mc_trees._expressions import Expressions, content, held, is_probability, refusal
from mc_trees._model import model_of
from mc_trees._scopes import defined_by, definitions
from mc_trees.tree import Event, Gate, Kind, Tree

_REFERENCES = {
    "gate": ("define-gate",),
    "basic-event": ("define-basic-event", "define-CCF-group"),
    "house-event": ("define-house-event",),
    "event": ("define-gate", "define-basic-event", "define-CCF-group", "define-house-event"),
}
#: The kind of each connective, whether it is negated, and its number of operands if that is fixed.
_CONNECTIVES = {
    "and": (Kind.AND, False, 0), "or": (Kind.OR, False, 0), "xor": (Kind.XOR, False, 0), "not": (Kind.AND, True, 1),
    "nand": (Kind.AND, True, 0), "nor": (Kind.OR, True, 0), "iff": (Kind.XOR, True, 2), "imply": (Kind.OR, False, 2),
    "atleast": (Kind.VOTE, False, 0), "cardinality": (Kind.VOTE, False, 0),
}  # fmt: skip
_MOST_CAUSES = 2**14  # events of one group of common causes


def read(source: Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> Model:
    root = parse(source)
    if root.tag != "opsa-mef":
        raise InputError(f"the root of an Open-PSA file is <opsa-mef>, not <{root.tag}>", root.place)
    return model_of(_Reader(definitions(root), constants).tree())


class _Reader:
    def __init__(self, found: Sequence[Element], given: Mapping[str, Value]) -> None:
        self._definitions = [each for each in found if each.tag != "define-parameter"]
        self._expressions = Expressions([each for each in found if each.tag == "define-parameter"], given)
        self._events, self._gates, self._hidden = dict[str, Event](), dict[str, Gate](), set[str]()
        self._tags: dict[str, str] = {}
        for definition in self._definitions:
            for each in defined_by(definition):
                if each.need("name") in self._tags:
                    raise InputError(f"{each.get('name')} is defined twice", each.place)
                self._tags[each.get("name")] = definition.tag

    def tree(self) -> Tree:
        for each in self._definitions:
            name = each.need("name")
            if each.tag == "define-CCF-group":
                self._common_causes(each)
            elif each.tag == "define-basic-event":
                self._events[name] = self._expressions.event(_only(each), name)
            elif each.tag == "define-house-event" and not content(each):
                self._gates[name] = Gate(Kind.OR, (), each.place)  # false, as the format has it
            else:
                self._gates[name] = self._formula(_only(each), name)
        used = {child for gate in self._gates.values() for child in gate.children}
        tops = [name for name, tag in self._tags.items() if tag == "define-gate" and name not in used]
        if not self._gates:
            raise InputError("the file defines no gate")
        constants, deviates = self._expressions.constants, self._expressions.deviates
        return Tree(self._events, self._gates, tops, constants, frozenset(self._hidden), True, deviates)

    def _formula(self, element: Element, owner: str) -> Gate:
        tag, place = element.tag, element.place
        if tag == "constant":
            if element.need("value") not in ("true", "false"):
                raise InputError(f"a constant in {owner} is true or false, not {element.get('value')}", place)
            return Gate(Kind.AND if element.get("value") == "true" else Kind.OR, (), place)
        if tag in _REFERENCES:
            return Gate(Kind.AND, (self._operand(element, owner),), place)
        if tag not in _CONNECTIVES:
            raise refusal(element, owner)
        (kind, is_negated, arity), children = (
            _CONNECTIVES[tag],
            [self._operand(each, owner) for each in content(element)],
        )
        if not children or len(children) != (arity or len(children)):
            raise InputError(f"<{tag}> in {owner} takes {arity or 'some'} operands, and has {len(children)}", place)
        if tag == "imply":
            children[0] = self._unnamed(Gate(Kind.NOT, (children[0],), place), owner)
        least, most = (
            _count(element, key) if has else None
            for key, has in (("min", kind is Kind.VOTE), ("max", tag == "cardinality"))
        )
        if (least or 0) > min(len(children), len(children) if most is None else most):
            raise InputError(
                f"<{tag}> in {owner} needs {least} of its {len(children)} operands, which cannot be", place
            )
        gate = Gate(kind, tuple(children), place, least or 0, most)
        return (
            Gate(Kind.NOT, gate.children if tag == "not" else (self._unnamed(gate, owner),), place)
            if is_negated
            else gate
        )

    def _operand(self, element: Element, owner: str) -> str:
        if element.tag not in _REFERENCES:
            return self._unnamed(self._formula(element, owner), owner)
        name, tag = element.need("name"), element.get("type", element.tag)
        if self._tags.get(name) not in _REFERENCES.get(tag, ()):
            fault = f"is no {tag}" if name in self._tags else "is not defined"
            raise InputError(
                f"{owner} uses {name}, which {fault}", element.place, did_you_mean(name, self._tags.keys() - {name})
            )
        return name

    def _unnamed(self, gate: Gate, owner: str) -> str:
        self._hidden.add(name := f"{owner} ({len(self._hidden) + 1})")
        self._gates[name] = gate
        return name

    def _common_causes(self, group: Element) -> None:
        """Each subset of the members has an event of its own, and a member fails with any that holds it."""
        name, members = group.need("name"), [each.need("name") for each in defined_by(group)]
        for each in (
            each for each in content(group) if each.tag not in ("members", "distribution", "factor", "factors")
        ):
            raise refusal(each, name)
        if len(members) < 2 or len(group.all("distribution")) != 1:
            raise InputError(f"group {name} needs at least two members, and one distribution", group.place)
        shares = {size: share for size, share in enumerate(self._shares(group, len(members)), 1) if held(share)}
        if sum(math.comb(len(members), size) for size in shares) > _MOST_CAUSES:
            raise LimitError(f"group {name} has more common causes than the limit of {_MOST_CAUSES:,}", group.place)
        whole, causes = (
            self._expressions.event(_only(group.all("distribution")[0]), name),
            {each: list[str]() for each in members},
        )
        for size, share in shares.items():
            for subset in combinations(members, size):
                self._events[cause := f"[{' '.join(subset)}]"] = self._expressions.share_of(whole, share)
                for member in subset:
                    causes[member].append(cause)
        self._gates |= {member: Gate(Kind.OR, tuple(each), group.place) for member, each in causes.items()}

    def _shares(self, group: Element, count: int) -> list[Expr]:
        """Return Q_k / Q for each k from 1 to `count`."""
        name, model = group.get("name"), group.need("model")
        first = {"beta-factor": count, "MGL": 2, "alpha-factor": 1}.get(model)
        if first is None:
            raise InputError(f"group {name} has the model {model}, which is not supported", group.place)
        factors: dict[int, Expr] = {}
        for each in (each for each in group.below("factors") if each.tag == "factor"):
            level = _count(each, "level") if each.get("level") and model != "beta-factor" else first + len(factors)
            factors[level] = factor = self._expressions.number(_only(each), name)
            if not is_probability(factor):
                raise InputError(f"a factor of group {name} is {show(factor.value)}, and no probability", each.place)
        if sorted(factors) != list(range(first, first + len(factors))) or not 0 < len(factors) <= count - first + 1:
            raise InputError(
                f"group {name} needs one factor for each level, from {first} to at most {count}", group.place
            )
        zero, sizes = constant(0), range(1, count + 1)
        if model == "beta-factor":
            return [1 - factors[count], *[zero] * (count - 2), factors[count]]
        if model == "MGL":
            parts = [
                apply("*", ONE, *(factors.get(i, zero) for i in range(2, k + 1))) * (1 - factors.get(k + 1, zero))
                for k in sizes
            ]
        elif held(weighted := apply("+", *(level * each for level, each in factors.items()))):
            parts = [k * factors.get(k, zero) / weighted for k in sizes]
        else:
            raise InputError(f"the factors of group {name} are all 0", group.place)
        return [part / math.comb(count - 1, k - 1) for k, part in zip(sizes, parts, strict=True)]


def _only(element: Element) -> Element:
    if len(found := content(element)) != 1:
        owner = element.get("name", f"<{element.tag}>")
        raise InputError(f"{owner} needs one formula or expression, and has {len(found)}", element.place)
    return found[0]


def _count(element: Element, key: str) -> int:
    if not (element.need(key).isdecimal() and len(element.get(key)) < 10):
        raise InputError(f"{key} of <{element.tag}> must be a whole number, not {element.get(key)}", element.place)
    return int(element.get(key))
