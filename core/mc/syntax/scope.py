"""Giving written expressions their meaning: resolving names and checking types, with errors that have a place."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mc.errors import InputError, McError, did_you_mean, flag
from mc.expr import ONE, TRUE, Expr, apply, constant, evaluate, indicator, parts, show
from mc.expr.operators import TYPE_NAMES, Value
from mc.model import Model
from mc.source import Place, Source
from mc.syntax.conditions import CONDITIONS, ConditionBuilder, mark_phrases, parse_with_phrases
from mc.syntax.expressions import Node
from mc.syntax.inspection import tolerate

__all__ = ["ModelScope", "Scope", "constant_value", "located", "read_condition"]


@contextmanager
def located(place: Place | None) -> Iterator[None]:
    """Give `place` to an error that has none."""
    try:
        yield
    except McError as error:
        error.place = error.place or place
        raise


class Scope(ABC):
    """Binds nodes to expressions. A subclass says what names mean."""

    #: True for languages in the manner of C, where true is 1 and any other number than 0 is true.
    mixes_types = False

    @abstractmethod
    def leaf(self, node: Node) -> Expr:
        """Return the meaning of a name, a label or a node that the language adds; or raise InputError."""

    def bind(self, node: Node) -> Expr:
        op, args = node.op, node.args
        if op == "literal":
            return constant(node.value)  # which may be a whole expression already
        try:
            if op in ("&", "|", "!"):
                return apply(op, *[self.condition(arg) for arg in args])
            if op == "=>":
                return ~self.condition(args[0]) | self.condition(args[1])
            if op == "<=>":
                return self.condition(args[0]).equals(self.condition(args[1]))
            if not args or node.value is not None:
                return self.leaf(node)
            operand = self.number if self.mixes_types else self.bind
            if op == "?":
                return apply(op, self.condition(args[0]), operand(args[1]), operand(args[2]))
            return apply(op, *[operand(arg) for arg in args])
        except McError as error:
            error.place = error.place or node.place
            raise

    def _bind_or(self, node: Node, stand_in: Expr) -> Expr:
        try:
            return self.bind(node)
        except InputError as error:
            tolerate(error, node.place)
            return stand_in

    def condition(self, node: Node) -> Expr:
        expr = self._bind_or(node, TRUE)
        if expr.type is bool:
            return expr
        if self.mixes_types:
            return apply("!=", expr, 0)
        tolerate(InputError(f"type error: expected a Boolean, found {TYPE_NAMES[expr.type]}", node.place), node.place)
        return TRUE

    def number(self, node: Node) -> Expr:
        expr = self._bind_or(node, ONE)
        if expr.type is not bool:
            return expr
        if self.mixes_types:
            return indicator(expr)
        tolerate(InputError("type error: expected a number, found a Boolean", node.place), node.place)
        return ONE

    def value(self, node: Node, what: str) -> Value:
        """Return the value of a numeric expression that must not depend on the state; `what` names it in an error."""
        return constant_value(self.number(node), what, node.place)

    def integer(self, node: Node, what: str) -> int:
        value = self.value(node, what)
        if not (-(2**63) < value < 2**63 and value == int(value)):
            raise InputError(f"{what} must be an integer, not {show(value)}", node.place)
        return int(value)


def constant_value(expr: Expr, what: str, place: Place | None, *, symbolic: bool = False) -> Any:
    """Return the value of what must not depend on the state. If `symbolic`, one of uncertain constants stays as is."""
    if leaves := {part.op for part in parts([expr])} & {"variable", "observed"}:
        if symbolic and "variable" not in leaves:
            return expr
        cause = "depends on the state" if "variable" in leaves else "varies"
        raise InputError(f"{what} must be constant, but {cause}", place)
    try:
        return evaluate(expr, {})
    except ArithmeticError as error:
        raise InputError(f"{what} has no value: {error}", place) from None


class ModelScope(Scope):
    """The names and labels that a model offers to properties."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def leaf(self, node: Node) -> Expr:
        name, names, labels = node.value, self.model.names, self.model.labels
        if node.op == "label":
            if name in labels:
                return labels[name]
            hint = f"{name} is not a label: drop the quotes" if name in names else did_you_mean(name, labels)
            raise InputError(f'unknown label "{name}"', node.place, hint)
        if name in names:
            return names[name]
        if name in labels:  # a shell often eats the quotes
            return labels[name]
        hint = did_you_mean(name, [*names, *labels]) or "`mc info` lists the names"
        if not hint.startswith("did you mean"):
            hint += f"; if {name} is a constant, give it with {flag(f'--const {name}=...')}"
        raise InputError(f"unknown name {name}", node.place, hint)

    def condition(self, node: Node) -> Expr:
        if self.model.counts_are_conditions and node.op == "name":
            expr = self.bind(node)
            if expr.type is int and node.value not in self.model.constants:
                return expr > 0
        return super().condition(node)


def read_condition(text: str, model: Model) -> Expr:
    """Read a condition on the states of `model`."""
    tokens = CONDITIONS.scan(Source.of(text, "condition"))
    mark_phrases(tokens, model)
    return ModelScope(model).condition(ConditionBuilder().build(parse_with_phrases(CONDITIONS, tokens)))
