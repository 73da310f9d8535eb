"""Expressions as they are written, in PRISM's syntax unless a subclass spells them otherwise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from mc.source import Place
from mc.syntax.tokens import NUMBER, Cursor, number

#: Patterns for a Lexicon. Quotes may be curly, as in a property pasted from a paper.
PRISM_TOKENS = {
    "skip": r"//[^\n]*",
    "number": NUMBER,
    "name": r"[^\W\d]\w*",
    "string": r"""["“”„][^"“”\n]*["“”]""",
    "symbol": r"<=>|=>|->|<=|>=|!=|\.\.",
}


@dataclass(frozen=True, slots=True)
class Node:
    """An expression whose names are not yet resolved. Nodes are equal if they are written alike.

    `op` is "literal", "name" or "label", each with a `value`; an operator of `mc.expr.apply`; "=>" or "<=>"; or
    something that one language adds.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None
    place: Place | None = field(default=None, compare=False)


class ExpressionParser(Cursor):
    """Precedence climbing. Subclasses change the tables, or extend `primary`."""

    #: Spelling → (precedence, operator). The higher binds tighter.
    infix: ClassVar[Mapping[str, tuple[int, str]]] = {
        "?": (1, "?"), "=>": (2, "=>"), "<=>": (3, "<=>"), "|": (4, "|"), "&": (5, "&"),
        "=": (7, "="), "!=": (7, "!="), "<": (8, "<"), "<=": (8, "<="), ">": (8, ">"), ">=": (8, ">="),
        "+": (9, "+"), "-": (9, "-"), "*": (10, "*"), "/": (10, "/"), "^": (11, "^"),
    }  # fmt: skip
    prefix: ClassVar[Mapping[str, tuple[int, str]]] = {"!": (6, "!"), "-": (12, "-")}
    functions: ClassVar[Mapping[str, str]] = {
        "pow": "^",
        **{f: f for f in ("min", "max", "floor", "ceil", "round", "mod", "log", "abs", "exp", "ln", "sqrt")},
    }
    literals: ClassVar[Mapping[str, Any]] = {"true": True, "false": False}

    def expression(self, precedence: int = 0) -> Node:
        """Read an expression whose operators bind at least as tightly as `precedence`."""
        with self.nested():
            left = self._operand()
            while (entry := self.next_infix()) and entry[0] >= precedence:
                left = self._operation(left, *entry)
            return left

    def next_infix(self) -> tuple[int, str] | None:
        """Return the operator that the next token spells, if it continues the expression."""
        return self.infix.get(self.peek().text)

    def _operation(self, left: Node, precedence: int, op: str) -> Node:
        place = self.place
        self.advance()
        if op == "?":
            then = self.expression()
            self.expect(":")
            depth, self._depth = self._depth, self._depth - 1  # a long table of cases is not nesting
            try:
                return Node(op, (left, then, self.expression(precedence)), place=place)
            finally:
                self._depth = depth
        args = [left, self.expression(precedence if op in ("=>", "^") else precedence + 1)]
        while op in ("+", "*", "&", "|") and self.next_infix() == (precedence, op):
            self.advance()
            args.append(self.expression(precedence + 1))
        return Node(op, tuple(args), place=place)

    def _operand(self) -> Node:
        if self.peek().text not in self.prefix:
            return self.primary()
        place = self.place
        precedence, op = self.prefix[self.advance().text]
        operand = self.expression(precedence)
        return Node(op, (Node("literal", value=0, place=place), operand) if op == "-" else (operand,), place=place)

    def primary(self) -> Node:
        token, place = self.peek(), self.place
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if token.kind not in ("number", "name", "string"):
            raise self.unexpected("an expression")
        self.advance()
        if token.kind == "number":
            return Node("literal", value=number(token.text, place), place=place)
        if token.kind == "string":
            return Node("label", value=token.text[1:-1], place=place)
        if token.text in self.literals:
            return Node("literal", value=self.literals[token.text], place=place)
        if token.text in self.functions and self.accept("("):
            return self._call(token.text, place)
        if token.text == "func" and self.at("(") and self.peek(1).text in self.functions:
            self.advance()
            name = self.advance().text
            self.expect(",")
            return self._call(name, place)
        return Node("name", value=token.text, place=place)

    def _call(self, name: str, place: Place) -> Node:
        args = self.separated(self.expression)
        self.expect(")")
        op = "ln" if name == "log" and len(args) == 1 else self.functions[name]
        return Node(op, tuple(args), place=place)
