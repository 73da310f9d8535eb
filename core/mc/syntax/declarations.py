"""The `const` and `label` declarations that PRISM models and property files share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mc.errors import InputError
from mc.expr import Expr, Value
from mc.source import Place
from mc.syntax.expressions import ExpressionParser, Node
from mc.syntax.scope import Scope, constant_value, typed_constant

_TYPES = {"int": int, "double": float, "bool": bool, "rate": float, "prob": float}


class MissingConstant(InputError):
    """A constant has no value. That is harmless until something needs it."""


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
            hint = f"give it one with --const {self.name}=..."
            raise MissingConstant(f"constant {self.name} is undefined: it has no value", self.place, hint)
        value = constant_value(scope.bind(self.definition), f"constant {self.name}", self.place)
        return typed_constant(self.name, self.type, value, self.place)


def read_constant(parser: ExpressionParser) -> Constant:
    """Read `const [type] name [= value];`, or its old spellings `rate r` and `prob p`."""
    kind = _TYPES.get(parser.advance().text, int)
    if parser.at(*_TYPES) and parser.peek(1).kind == "name":
        kind = _TYPES[parser.advance().text]
    place = parser.place
    name = parser.expect_kind("name", "the constant's name").text
    definition = parser.expression() if parser.accept("=") else None
    parser.expect(";")
    return Constant(name, place, kind, definition)


def read_label(parser: ExpressionParser, labels: dict[str, Node]) -> None:
    """Read `label "name" = condition;` into `labels`."""
    parser.expect("label")
    place = parser.place
    name = parser.expect_kind("string", "the label's name in quotes").text[1:-1]
    if name in labels or name in ("init", "deadlock"):
        raise InputError(f'label "{name}" is already defined', place)
    parser.expect("=")
    labels[name] = parser.expression()
    parser.expect(";")
