"""The `const` and `label` declarations that PRISM models and property files share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from mc.errors import InputError, flag
from mc.expr import Expr, Value
from mc.source import Place
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.scope import Scope, constant_value, typed_constant
from mc.syntax.tokens import Token

__all__ = ["Constant", "DeclarationBuilder", "MissingConstant"]

_TYPES = {"int": int, "double": float, "bool": bool, "rate": float, "prob": float}


class MissingConstant(InputError):
    """A constant has no value. That is harmless until something needs it."""

    @classmethod
    def of(cls, name: str, place: Place | None) -> MissingConstant:
        hint = f"give it one with {flag(f'--const {name}=...')}"
        return cls(f"constant {name} is undefined: it has no value", place, hint)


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
