"""The Galileo format, as Storm and DFTCalc read it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mc import InputError, Model, Source
from mc.errors import did_you_mean
from mc.expr import Expr, Value, constant, show
from mc.syntax.conditions import CONDITIONS, ConditionBuilder
from mc.syntax.grammar import Grammar, TreeBuilder
from mc.syntax.inspection import tolerate
from mc.syntax.scope import ModelScope, constant_value
from mc.syntax.tokens import NUMBER, Token, number
from mc_guarded.declarations import MissingConstant
from mc_trees._model import model_of
from mc_trees.tree import SILENT, Aging, Event, Gate, Kind, Stages, Tree

_GRAMMAR = Grammar(
    Path(__file__).with_name("galileo.lark"),
    terms={"item": "a name"},
    optional="= toplevel param",
    defines={"statement": "event", "parameter": "constant"},
)
_GATES = {
    **{kind.value: kind for kind in (Kind.AND, Kind.OR, Kind.SPARE, Kind.COLD_SPARE, Kind.SEQUENCE, Kind.MUTEX)},
    **{kind + suffix: kind for kind in (Kind.PAND, Kind.POR) for suffix in ("", "<=", "-incl")},
    "wsp": Kind.SPARE, "hsp": Kind.SPARE, "fdep": Kind.DEPENDENCY, "pdep": Kind.DEPENDENCY,
}  # fmt: skip
#: The attributes of each law, of which the first ones are needed.
_LAWS = {("lambda",): ("phases",), ("prob",): (), ("shape", "rate"): (), ("mean", "stddev"): ()}
_COMMON = ("dorm", "repair", "interval")
_CONTINUOUS = ("lambda", "prob", "dorm", "repair", "pdep")
_NEUTRAL = {"res": 0, "repl": 1}
_MOST_PHASES = 10**6


class _Item(NamedTuple):
    word: Token
    value: Token | None

    @property
    def name(self) -> str:
        return self.word.text[1:-1] if self.word.type == "STRING" else self.word.text

    @property
    def key(self) -> str:
        return self.word.text.lower()


class _Statements(TreeBuilder):
    def item(self, word: Token, value: Token | None = None) -> _Item:
        return _Item(word, value)

    def toplevel(self, keyword: Token, *rest: Any) -> list[_Item]:
        return [_Item(keyword, None), *rest[:-1]]

    parameter = toplevel


def read(source: Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> Model:
    statements = [each for each in _GRAMMAR.read(source, _Statements()) if each]
    reader = _Reader(constants)
    for first, *rest in sorted(statements, key=lambda each: each[0].key != "param"):
        try:
            reader.add(first, rest)
        except InputError as error:
            tolerate(error)
            reader.events.setdefault(first.name, Event(Stages(1), first.word.place))
            if first.key == "param" and rest:
                reader.parameters[rest[0].name] = 1
    if not reader.top:
        raise InputError(f"{source.name} has no toplevel", hint='name the top event: toplevel "NAME";')
    if reader.top.name not in reader.events and reader.top.name not in reader.gates:
        hint = did_you_mean(reader.top.name, [*reader.gates, *reader.events])
        raise InputError(f"the toplevel {reader.top.name} is not defined", reader.top.word.place, hint)
    silent = {name for name, gate in reader.gates.items() if gate.kind in SILENT}
    for name, gate in reader.gates.items():  # older files hang them under an `or`, by an output that never fails
        if gate.kind is Kind.OR and silent.intersection(gate.children) and not silent.issuperset(gate.children):
            reader.gates[name] = replace(gate, children=tuple(each for each in gate.children if each not in silent))
    return model_of(Tree(reader.events, reader.gates, [reader.top.name], reader.parameters))


class _Reader:
    def __init__(self, given: Mapping[str, Value]) -> None:
        self._given, self.parameters = given, dict[str, Value]()
        self.events, self.gates = dict[str, Event](), dict[str, Gate]()
        self.top: _Item | None = None

    def add(self, first: _Item, rest: Sequence[_Item]) -> None:
        name, place = first.name, first.word.place
        if first.key in ("toplevel", "param") and not first.value:
            if len(rest) != 1 or (first.key == "toplevel" and (self.top or rest[0].value)):
                raise InputError(f"{first.key} takes one name, and a tree has one toplevel", place, "is a ; missing?")
            if first.key == "param":
                self._parameter(rest[0])
            else:
                self.top = rest[0]
        elif first.value or not rest:
            raise InputError(f"{name} needs a gate's type or an event's attributes", place)
        elif name in self.events or name in self.gates:
            raise InputError(f"{name} is defined twice", place)
        elif rest[0].value and rest[0].key != "pdep":
            self.events[name] = self._event(first, rest)
        else:
            self.gates[name] = self._gate(first, rest[0], rest[1:])

    def _parameter(self, item: _Item) -> None:
        if item.name in self.parameters:
            raise InputError(f"parameter {item.name} is defined twice", item.word.place)
        if item.name not in self._given and not item.value:
            raise MissingConstant.of(item.name, item.word.place)
        self.parameters[item.name] = (
            self._given[item.name] if item.name in self._given else self._number(item, item.name)
        )

    def _number(self, item: _Item, owner: str) -> Any:
        """A value is a number, or an expression of parameters with no blanks in it. An uncertain rate stays one."""
        assert item.value
        text, what = _Item(item.value, None).name, f"{item.key} of {owner}"
        if re.fullmatch(f"[-+]?{NUMBER}", text):
            return number(text, item.value.place)
        names = Model()
        names.names = {name: constant(value) for name, value in self.parameters.items()}
        try:
            expr = ModelScope(names).number(CONDITIONS.read(Source.of(text, what), ConditionBuilder()))
            return constant_value(expr, what, None, symbolic=item.key in _CONTINUOUS or owner == item.name)
        except InputError as error:
            hint = "write a decimal point" if "," in text else "a parameter is declared as: param NAME = VALUE;"
            raise InputError(f"{what} is no number: {error.message}", item.value.place, hint) from None

    def _gate(self, first: _Item, kind: _Item, rest: Sequence[_Item]) -> Gate:
        name, place, word = first.name, first.word.place, kind.key
        for each in (each for each in rest if each.value):
            raise InputError(f"gate {name} has no attribute {each.name}", each.word.place, "is a ; missing?")
        children = tuple(each.name for each in rest)
        if len(children) < 1 + (word in ("fdep", "pdep")):
            raise InputError(f"gate {name} has too few children", place)
        if vote := re.fullmatch(r"(\d{1,9})of(\d{1,9})|vot(\d{1,9})", word):
            least = int(vote[1] or vote[3])
            if not 1 <= least <= len(children) == int(vote[2] or len(children)):
                raise InputError(f"gate {name} is {word}, but has {len(children)} children", kind.word.place)
            return Gate(Kind.VOTE, children, place, least)
        if period := re.fullmatch(rf"([1-9]\d{{0,5}})insp({NUMBER})", word):
            return Gate(Kind.INSPECTION, children, place, law=Stages(number(period[2], place), int(period[1])))
        if word not in _GATES or (word == "pdep") != bool(kind.value):
            hint = "write pdep=PROBABILITY" if word == "pdep" else did_you_mean(word, _GATES)
            raise InputError(f"gate {name} has the type {kind.name}, which is not supported", kind.word.place, hint)
        share = self._number(kind, name) if kind.value else 1
        if not isinstance(share, Expr) and not 0 <= share <= 1:
            raise InputError(f"the probability of {name} must be from 0 to 1, not {show(share)}", kind.word.place)
        return Gate(_GATES[word], children, place, law=Stages(initially=share) if kind.value else None)

    def _event(self, first: _Item, rest: Sequence[_Item]) -> Event:
        name, place, values = first.name, first.word.place, dict[str, Value]()
        known = [*(key for needed, more in _LAWS.items() for key in (*needed, *more)), *_COMMON, *_NEUTRAL]
        for item in rest:
            if not item.value or item.key not in known or item.key in values:
                fault = "twice" if item.key in values else "which is not supported" if item.value else "with no value"
                hint = did_you_mean(item.key, known) if item.value else "is a ; missing before it?"
                raise InputError(f"event {name} has the attribute {item.name}, {fault}", item.word.place, hint)
            values[item.key] = value = self._number(item, name)
            if not isinstance(value, Expr) and (cause := _fault(item.key, value)):
                raise InputError(f"{item.key} of {name} {cause}, and is {show(value)}", item.word.place)
        own = values.keys() - {*_COMMON, *_NEUTRAL}
        needed = next((needed for needed, more in _LAWS.items() if {*needed} <= own <= {*needed, *more}), None)
        if needed is None:
            message = f"event {name} needs one law, and has {' and '.join(sorted(own)) or 'none'}"
            raise InputError(message, place, "give lambda, or prob, or shape and rate, or mean and stddev")
        law: Stages | Aging = Stages(values.get("lambda", 0), int(values.get("phases", 1)), values.get("prob", 0))
        if needed[1:]:
            law = Aging("weibull" if "shape" in own else "lognormal", (values[needed[0]], values[needed[1]]))
        interval = int(values["interval"]) if "interval" in values else None
        return Event(law, place, values.get("dorm"), values.get("repair", 0), interval)


def _fault(key: str, value: Value) -> str | None:
    if key in _NEUTRAL:
        return f"is supported only if it is {_NEUTRAL[key]}" if value != _NEUTRAL[key] else None
    if key in ("phases", "interval"):
        least = int(key == "phases")
        return (
            None
            if least <= value <= _MOST_PHASES and value == int(value)
            else f"must be a whole number from {least} to {_MOST_PHASES:,}"
        )
    if key in ("shape", "rate", "stddev"):
        return None if value > 0 else "must be positive"
    if key == "prob" and value > 1:
        return "is a probability"
    return "cannot be negative" if value < 0 and key != "mean" else None
