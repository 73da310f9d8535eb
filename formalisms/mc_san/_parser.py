"""From the text of a network to its syntax tree, by san.lark."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path
from typing import Any

from mc.errors import InputError
from mc.progress import warn
from mc.source import Place, Source
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.grammar import Grammar
from mc.syntax.tokens import Token
from mc_san import _syntax as syntax

#: Spelling → (operator, the precedence that it would have in C).
_BINARY = {
    "*": ("*", 7), "/": ("/", 7), "div": ("div", 7), "mod": ("rem", 7), "+": ("+", 6), "-": ("-", 6),
    "<": ("<", 5), "<=": ("<=", 5), "=<": ("<=", 5), ">": (">", 5), ">=": (">=", 5), "=>": (">=", 5),
    "==": ("=", 4), "!=": ("!=", 4), "^": ("xor", 3), "&&": ("&", 2), "||": ("|", 1),
    "->": ("=>", 0), "<->": ("<=>", 0),
}  # fmt: skip
_RESERVED = {
    "identifiers", "events", "loc", "syn", "partial", "reachability", "network", "aut", "stt", "from", "to", "results",
    "div", "mod", "min", "max", "at", "sts", "std", "st", "rw", "nb", "sum_rw", "prod_rw",
}  # fmt: skip
_MAX_SUBSCRIPTS = 3  # as the language has it
_GRAMMAR = Grammar(
    Path(__file__).with_name("san.lark"),
    starts=("start", "expression"),
    terms={"event": "an event", "result": "a result", "term": "an expression", "rates": "an expression"},
    optional=" ".join([*_BINARY, "[ ... priority partial phantom"]),
    reserved=_RESERVED,
    defines={
        "domain": "constant",
        "function": "constant",
        "event": "event",
        "automaton": "automaton",
        "states": "state",
        "result": "formula",
    },
)


def parse(source: Source) -> syntax.Document:
    tokens = _GRAMMAR.scan(source)
    for before, token in pairwise(tokens):
        if before.text == "network" and token.text in _RESERVED:  # nothing refers to the network's name
            token.readings = ("NAME",)
    return _Builder().build(_GRAMMAR.parse(tokens))


def parse_expression(source: Source) -> Node:
    return _GRAMMAR.read(source, _Builder(), "expression")


def _whole_number(token: Token) -> int:
    if not token.text.isdecimal() or len(token.text) > 9:
        raise token.unexpected("a whole number")
    return int(token.text)


class _Builder(ExpressionBuilder):
    def __init__(self) -> None:
        self._domains: dict[str, syntax.Subscript] = {}
        self._functions: dict[str, syntax.Function] = {}
        self._results: dict[str, Node] = {}

    def start(self, _names: Any, events: Any, reachability: list[Any], network: list[Any], _results: Any) -> Any:
        partial, condition = bool(reachability[0]), reachability[-2]
        _name, time, *automata = network
        parts = self._domains, self._functions, events, automata, self._results
        return syntax.Document(condition, partial, time.text == "continuous", *parts)

    def _new_name(self, head: syntax.Reference) -> str:
        if head.name in self._domains or head.name in self._functions:
            raise InputError(f"{head.name} is declared twice", head.place)
        return head.name

    def domain(self, head: syntax.Reference, values: syntax.Subscript) -> None:
        if head.subscripts:
            raise InputError(f"syntax error: the domain {head.name} cannot have a subscript", head.place)
        self._domains[self._new_name(head)] = values

    def function(self, head: syntax.Reference, body: Node) -> None:
        self._functions[self._new_name(head)] = syntax.Function(head, body)

    def result(self, name: Token, body: Node) -> None:
        if name.text in self._results:
            raise InputError(f"result {name.text} is declared twice", name.place)
        self._results[name.text] = body

    def event(
        self, scope: Token, head: syntax.Reference, rates: list[Node], _automata: Any, priority: Node | None
    ) -> syntax.EventDeclaration:
        return syntax.EventDeclaration(head, scope.text == "loc", rates, priority)

    def automaton(self, head: syntax.Reference, *clauses: syntax.StateClause) -> syntax.AutomatonDeclaration:
        return syntax.AutomatonDeclaration(head, list(clauses))

    def states(self, head: syntax.Reference, reward: Node | None, *arcs: syntax.Transition) -> syntax.StateClause:
        return syntax.StateClause(head, True, reward, list(arcs))

    def more_arcs(self, head: syntax.Reference, *arcs: syntax.Transition) -> syntax.StateClause:
        return syntax.StateClause(head, False, None, list(arcs))

    def transition(self, target: tuple[Any, Place], condition: Node | None, *uses: syntax.Use) -> syntax.Transition:
        return syntax.Transition(target[0], condition, list(uses), target[1])

    def target(self, first: Token | syntax.Reference, size: Token | None = None) -> tuple[Any, Place]:
        if isinstance(first, syntax.Reference):
            return first, first.place
        if size is None:
            return 0 if first.text == "==" else None, first.place
        shift = 1 if size.text == first.text else _whole_number(size)
        return shift if first.text == "+" else -shift, first.place

    def use(self, event: syntax.Reference, probability: Node | None, condition: Node | None) -> syntax.Use:
        return syntax.Use(event, probability, condition)

    def reference(self, name: Token, *subscripts: syntax.Subscript) -> syntax.Reference:
        if len(subscripts) > _MAX_SUBSCRIPTS:
            raise InputError(f"syntax error: a name has at most {_MAX_SUBSCRIPTS} subscripts", name.place)
        return syntax.Reference(name.text, subscripts, name.place)

    def subscript(self, *spans: list[Node]) -> syntax.Subscript:
        return tuple(map(tuple, spans))

    def expression(self, node: Node, *rest: Any) -> Node:
        loosest, warned = 9, False
        for token, right in zip(rest[::2], rest[1::2], strict=True):
            op, precedence = _BINARY[token.text]
            if precedence > loosest and not warned:
                warned = True
                message = f"operators apply from left to right, so '{token.text}' takes all that precedes it"
                warn(f"{message}; add brackets", token.place)
            loosest = min(loosest, precedence)
            chained = node.args if node.op == op and op in ("+", "&", "|") else (node,)
            node = Node(op, (*chained, right), place=token.place)
        return node

    def named(self, reference: syntax.Reference) -> Node:
        return Node("name", value=reference, place=reference.place)

    def extremum(self, word: Token, *parts: Any) -> Node:
        return Node(word.text, parts[1::2], place=word.place)

    def index(self, word: Token) -> Node:
        return Node("index", value=word.text, place=word.place)

    def of_automaton(self, word: Token, automaton: syntax.Reference) -> Node:
        return Node("st" if word.text in ("st", "@") else "rw", value=automaton, place=word.place)

    def census(self, word: Token, among: list[syntax.Reference] | None, state: Token | syntax.Reference | None) -> Node:
        ends = (among[0], among[1]) if among else None
        census = syntax.Census(ends, _whole_number(state) if isinstance(state, Token) else state)
        return Node(word.text, value=census, place=word.place)
