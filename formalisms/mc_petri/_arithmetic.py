"""Other tools' expressions, by foreign.lark, and the arithmetic that each tool does on them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from enum import Enum
from pathlib import Path
from typing import ClassVar

from mc.errors import InputError
from mc.source import Place, Source
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.grammar import Grammar
from mc.syntax.tokens import END, Token

_GRAMMAR = Grammar(
    Path(__file__).with_name("foreign.lark"),
    starts=("start", "arguments", "multiset"),
    terms={END: "the end of the expression"},
    optional="OR or AND and /= <> -> <-> [ ; in !",
)
_COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
_ARITIES = {"?": (3,), "fract": (1, 2), "factorial": (1,), "mod": (2,), "index": (1,)}
_ROUNDINGS = ("floor", "ceil", "round")
_OF_REALS = ("exp", "ln", "sqrt")
_OF_INTEGERS = ("binomial", "factorial")


class Division(Enum):
    """Where `/` drops the remainder, rounding towards 0."""

    #: PIPE.
    NEVER = 0
    #: TimeNET: where an integer is expected.
    IN_COUNTS = 1
    #: GreatSPN: also in a comparison of two integer expressions.
    IN_COUNTS_AND_COMPARISONS = 2


class ForeignBuilder(ExpressionBuilder):
    """`resolve` gives the node of a name, or of a reference such as `#P`. A density may call `shapes`."""

    operators: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(["||", "OR", "or"], "|"),
        **dict.fromkeys(["&&", "AND", "and"], "&"),
        **dict.fromkeys(["~", "NOT", "not"], "!"),
        **{"/=": "!=", "<>": "!=", "==": "=", "->": "=>", "<->": "<=>"},
    }
    functions: ClassVar[Mapping[str, str]] = {
        **ExpressionBuilder.functions,
        **{name: name for name in ("binomial", "fract", "factorial")},
        **{"log": "ln", "if": "?", "cn": "index"},
    }
    literals: ClassVar[Mapping[str, bool]] = {"True": True, "False": False, "true": True, "false": False}

    def __init__(self, resolve: Callable[[Token], Node], shapes: Mapping[str, int] | None = None) -> None:
        self._resolve, self._shapes = resolve, shapes or {}

    def read(self, text: str, start: str = "start") -> Node:
        return _GRAMMAR.read(Source.of(text, ""), self, start)

    def read_list(self, text: str) -> list[Node]:
        return _GRAMMAR.read(Source.of(text, ""), self, "arguments")

    arrow = multiset = member = ExpressionBuilder.chain

    def name(self, token: Token) -> Node:
        return super().name(token) if token.text in self.literals else self._resolve(token)

    reference = name

    def shifted(self, name: Token, sign: Token) -> Node:
        return Node("next" if sign.text == "++" else "prev", (self.name(name),))

    def inside(self, colour: Node, colours: Node) -> Node:
        return Node("in", (colour, colours))

    def outside(self, colour: Node, colours: Node) -> Node:
        return Node("!", (self.inside(colour, colours),))

    def bracket(self, *args: Node) -> Node:
        return Node("bracket", args)

    def colours(self, *members: Node) -> Node:
        return Node("tuple", members)

    def term(self, *factors: Node) -> Node:
        """A bracket holds the arguments of the function before it, or else a guard."""
        numbers: list[Node] = []
        guards: list[Node] = []
        for factor in factors[:-1]:
            if factor.op != "bracket":
                numbers.append(factor)
            elif numbers and numbers[-1].op == "name" and (op := self.functions.get(numbers[-1].value.lower())):
                numbers[-1] = self._applied(op, numbers[-1].value, factor.args)
            else:
                guards += factor.args
        node = Node("*", (*numbers, factors[-1])) if numbers else factors[-1]
        return Node("?", (Node("&", tuple(guards)), node, Node("literal", value=0))) if guards else node

    def cases(self, *parts: Node) -> Node:
        node = parts[-1]
        for condition, value in zip(parts[-3::-2], parts[-2::-2], strict=True):
            node = Node("?", (condition, value, node))
        return node

    def call(self, function: Token, *args: Node) -> Node:
        op = self.functions.get(function.text.lower())
        if op is None and self._shapes.get(function.text.lower()) == len(args):
            return Node(f"shape {function.text.lower()}", args)
        if op is None:
            return super().call(function, *args)
        return self._applied(op, function.text, args)

    def _applied(self, op: str, spelling: str, args: tuple[Node, ...]) -> Node:
        if len(args) not in _ARITIES.get(op, (len(args),)):
            raise InputError(f"{spelling} has the wrong number of arguments, {len(args)}")
        return Node("/" if op == "fract" and len(args) == 2 else op, args)


class Arithmetic:
    """Rewrites a parsed expression into mc's operators. `reals` are the constants that are no integers."""

    def __init__(self, division: Division, reals: Collection[str], where: Place) -> None:
        self._division, self._reals, self._where = division, reals, where

    def rewrite(self, node: Node, integer: bool) -> Node:
        if self._division is Division.NEVER:  # only the result is cut to an integer
            real = self._rewrite(node, False)
            return self._truncated(real) if integer and node.args and not self._is_integer(node, exactly=True) else real
        return self._rewrite(node, integer)

    def _node(self, op: str, *args: Node | int) -> Node:
        nodes = [arg if isinstance(arg, Node) else Node("literal", value=arg, place=self._where) for arg in args]
        return Node(op, tuple(nodes), place=self._where)

    def _is_integer(self, node: Node, exactly: bool = False) -> bool:
        """With `exactly`, a quotient does not count as an integer."""
        if not node.args:
            return node.value not in self._reals if node.op == "name" else isinstance(node.value, int)
        if node.op in _OF_REALS or (exactly and node.op in ("/", "^", *_OF_INTEGERS)):
            return False
        return node.op in _ROUNDINGS or all(self._is_integer(arg, exactly) for arg in node.args[node.op == "?" :])

    def _truncated(self, real: Node) -> Node:
        return self._node("?", self._node("<", real, 0), self._node("ceil", real), self._node("floor", real))

    def _rewrite(self, node: Node, integer: bool) -> Node:
        op, make = node.op, self._node
        if not node.args:
            return Node(op, value=node.value, place=self._where)
        if op in _COMPARISONS and self._division is Division.IN_COUNTS_AND_COMPARISONS:
            integer = all(map(self._is_integer, node.args))
        elif op in (*_ROUNDINGS, *_OF_REALS, "fract"):
            integer = False
        elif op in _OF_INTEGERS:
            integer = self._division is not Division.NEVER
        args = [self._rewrite(arg, integer) for arg in node.args]
        if op == "/" and integer:
            return self._truncated(make("/", *args))
        if op == "mod":  # the remainder has the sign of the dividend, as in C and Java
            if not all(self._is_integer(arg, exactly=not integer) for arg in node.args):
                return make("-", args[0], make("*", args[1], self._truncated(make("/", *args))))
            size = make("mod", make("abs", args[0]), make("abs", args[1]))
            return make("?", make("<", args[0], 0), make("-", 0, size), size)
        if op == "fract":
            return make("-", args[0], make("floor", args[0]))
        if op == "factorial":  # 171! is the first that overflows
            return make("*", make("real", 1), *(make("?", make(">=", args[0], k), k, 1) for k in range(2, 172)))
        if op == "^" and not integer:
            args[0] = make("real", args[0])
        return make(op, *args)
