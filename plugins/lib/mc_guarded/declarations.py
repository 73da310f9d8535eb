"""The `const` and `label` declarations that PRISM models and property files share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from mc.errors import InputError, flag
from mc.expr import Expr, Value, apply, constant, show
from mc.expr.operators import TYPE_NAMES
from mc.source import Place
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.scope import Scope, constant_value
from mc.syntax.tokens import Token

T = TypeVar("T")

_TYPES = {"int": int, "double": float, "bool": bool, "rate": float, "prob": float}


class MissingConstant(InputError):
    """A constant has no value. That is harmless until something needs it."""

    @classmethod
    def of(cls, name: str, place: Place | None) -> MissingConstant:
        hint = f"give it one with {flag(f'--const {name}=...')}"
        return cls(f"constant {name} is undefined: it has no value", place, hint)


def typed_constant(name: str, kind: type, value: Value | Expr, place: Place | None) -> Expr:
    """Return `value` as the constant `name`, declared bool, int or float; or raise InputError."""
    if kind is int and not isinstance(value, bool | Expr) and -(2**63) < value < 2**63 and value == int(value):
        value = int(value)
    expr = constant(value)
    if expr.type is int and kind is float:
        return apply("real", expr)
    if expr.type is not kind:
        shown = show(expr.value) if expr.is_constant else "a range of real numbers"
        raise InputError(f"type error: constant {name} must be {TYPE_NAMES[kind]}, not {shown}", place)
    return expr


class Definitions:
    """Resolves definitions that may refer forward to one another, each once, and refuses cycles."""

    def __init__(self) -> None:
        self._done: dict[str, object] = {}
        self._open: list[str] = []

    def resolve(self, name: str, place: Place | None, compute: Callable[[], T]) -> T:
        if name not in self._done:
            if name in self._open:
                cycle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"cyclic definition: {cycle}", place)
            self._open.append(name)
            try:
                self._done[name] = compute()
            finally:
                self._open.pop()
        return self._done[name]  # type: ignore[return-value]


@dataclass(frozen=True)
class Constant:
    name: str
    place: Place
    type: type
    definition: Node | None

    def bind(self, scope: Scope, given: Mapping[str, Value]) -> Expr:
        """Return the value given by the user, or else the declared one."""
        if self.name in given:
            return typed_constant(self.name, self.type, given[self.name], self.place)
        if self.definition is None:
            raise MissingConstant.of(self.name, self.place)
        value = constant_value(scope.bind(self.definition), f"constant {self.name}", self.place, symbolic=True)
        return typed_constant(self.name, self.type, value, self.place)


class DeclarationBuilder(ExpressionBuilder):
    """Also collects what the rules `constant_declaration` and `label_declaration` declare."""

    def __init__(self, constants: dict[str, Constant], labels: dict[str, Node]) -> None:
        self._constants, self._labels = constants, labels

    def constant_declaration(
        self, keyword: Token, kind: Token | None, name: Token, _equals: Token | None, value: Node | None, _end: Token
    ) -> None:
        if name.text in self._constants:
            raise InputError(f"{name.text} is defined twice", name.place)
        self._constants[name.text] = Constant(name.text, name.place, _TYPES.get((kind or keyword).text, int), value)

    def label_declaration(self, quoted: Token, condition: Node) -> None:
        name = quoted.text[1:-1]
        if name in self._labels or name in ("init", "deadlock"):
            raise InputError(f'label "{name}" is already defined', quoted.place)
        self._labels[name] = condition
