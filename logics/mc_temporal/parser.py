"""From the text of properties to nodes, by properties.lark.

Beside those of expressions, the nodes are:

=============  =======================================  ====================================================
op             args                                     value
=============  =======================================  ====================================================
"temporal"     the one or two operands                  `Path`
"P"            a path formula, and its condition if any `Operator`
"S", "E", "A"  the operand                              `Operator`
"R"            as for "P", if it is until something     `Accrual`
"threshold"    a "P", "S" or "R" node, and the bound    the comparison
"filter"       all that follows the operator            the operator's name, known or not
"call"         the arguments, which are any formulas    the function's name, if it is not one of arithmetic
"optimised"    the name, in an argument `min t`         "min" or "max"
=============  =======================================  ====================================================

`P`, `S`, `R`, `F` and the like are also the commonest names in PEPA models, so each may be read as either.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path as FilePath
from typing import Any, NamedTuple

from mc.errors import InputError
from mc.model import Model
from mc.progress import warn
from mc.source import Place, Source
from mc.syntax.conditions import ConditionBuilder, Phrase, mark_phrases, parse_with_phrases
from mc.syntax.expressions import Node
from mc.syntax.grammar import Grammar, ParseError
from mc.syntax.tokens import END, SKIP, Token
from mc_guarded.declarations import Constant, DeclarationBuilder

_QUESTION = "'=?' or a comparison such as '>=0.9'"
_PROPERTY_END = "an operator or the end of the property"
_GRAMMAR = Grammar(
    FilePath(__file__).with_name("properties.lark"),
    terms={
        "question": _QUESTION,
        "filter_operator": "a filter operator",
        "property": "a property",
        "unary": "an expression",
        "bounds": "a bound",
        "_end": _PROPERTY_END,
        END: _PROPERTY_END,
    },
    optional="U W { min max minmin minmax maxmin maxmax discount Cdiscount",
)
_FILTER_SYMBOLS = {"+": "sum", "&": "forall", "|": "exists"}
_UNARY = ("F", "G", "X")
_TEMPORAL = (*_UNARY, "U", "W", "RELEASE")
_DECLARING = ("const", "int", "double", "bool", "rate", "prob")
_CONNECTIVES = ("&", "|", "=>", "<=>")


class Window(NamedTuple):
    """A bound, as written. Its relation is a comparison, "=" or "[]"."""

    relation: str
    limits: tuple[Node, ...]
    place: Place
    #: What it bounds: "time" (which counts steps in discrete time), "steps", or "reward" with its `structure`.
    of: str = "time"
    structure: Node | None = None


class Path(NamedTuple):
    """`op` is X, F, G, U, W or R. All of its bounds must hold."""

    op: str
    bounds: tuple[Window, ...] = ()


class Operator(NamedTuple):
    #: "min" or "max" over schedulers, if the operator says so; then perhaps nature's, as in "maxmin".
    optimum: str | None = None


class Accrual(NamedTuple):
    """`op` is "I", "C", "S", or "path" for the reward until a path formula holds. `structure` None is the first."""

    op: str
    structure: Node | None
    time: Node | None = None
    optimum: str | None = None
    #: For "C": the factor by which each unit of time lessens what is earned after it.
    discount: Node | None = None


class Statement(NamedTuple):
    name: str | None
    text: str
    node: Node


@dataclass
class File:
    constants: dict[str, Constant] = field(default_factory=dict)
    labels: dict[str, Node] = field(default_factory=dict)
    statements: list[Statement] = field(default_factory=list)


def parse(source: Source, model: Model, constants: Iterable[str]) -> File:
    tokens = _GRAMMAR.scan(source)
    _offer_readings(tokens, {*model.names, *model.labels, *constants})
    mark_phrases(tokens, model)
    tokens = list(_with_line_ends(tokens))
    try:
        tree = parse_with_phrases(_GRAMMAR, tokens)
    except ParseError as error:
        before = [token.text for token in tokens[max(error.index - 2, 0) : error.index + 1]]
        if before[1:] == ["?", "["] and before[0] in ("P", "S", "R", "T"):
            raise tokens[error.index - 1].unexpected(_QUESTION) from None
        if "a property" in error.expected:
            raise tokens[error.index].unexpected("a property", error.hint) from None
        for word, after in reversed(list(pairwise(tokens[: error.index]))[-3:]):
            if word.type in _UNARY and after.text in ("<", "<=", ">", ">=", "=") and not error.hint:
                near = [name for name in model.names if name.strip("_").upper() == word.text]
                meant = f"; did you mean {near[0]}?" if near else ""
                error.hint = f"{word.text} is read as an operator with a bound, as the model has no such name{meant}"
                break
        raise
    if _settle_paths(tokens):
        tree = parse_with_phrases(_GRAMMAR, tokens)
    return _Builder(tokens).build(tree)


def is_path_formula(node: Node) -> bool:
    """Say whether a temporal operator stands in `node`, outside any operator that would make a state formula of it."""
    return node.op == "temporal" or (node.value is None and any(map(is_path_formula, node.args)))


def _offer_readings(tokens: Sequence[Token], names: set[str]) -> None:
    for before, token, after in zip([tokens[-1], *tokens], tokens, tokens[1:], strict=False):
        text = token.text
        if before.text in _DECLARING and after.text in ("=", ";"):
            names.add(text)
        if text in _UNARY:
            token.readings = ("NAME", text) if text in names else (text,)
        elif text == "R":
            token.readings = ("R", "RELEASE", "NAME")
        elif text == "-" and before.end < token.offset:
            token.readings += ("SIGN",)
        elif token.is_word and after.text == "(" and text not in ("filter", "U", "W"):
            if text in _Builder.functions or text == "func":
                token.readings = ("FUNCTION", *token.readings)
            elif "\n" not in token.source.text[token.end : after.offset]:
                token.readings += ("FUNCTION",)


def _with_line_ends(tokens: Sequence[Token]) -> Iterator[Token]:
    depth, resume = 0, 0
    for index, token in enumerate(tokens):
        before = tokens[index - 1]
        breaks = index and before.text != ";" and "\n" in token.source.text[before.end : token.offset]
        if breaks and not depth and index >= resume:
            yield Token((SKIP, "_LINE_END"), "", token.source, before.end, before.end)
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        resume = max(resume, index + (token.length if isinstance(token, Phrase) else 1))  # a phrase stays whole
        yield token


@dataclass
class _Bracket:
    """What stands in one `[ ... ]`, outside any other."""

    holds_path: bool
    first: Token | None = None
    temporal: bool = False
    #: The last `||` that follows a temporal operator, outside all round brackets.
    bar: Token | None = None
    conditional: bool = False
    depth: int = 0


def _settle_paths(tokens: Sequence[Token]) -> bool:
    """Correct the readings that depend on where the temporal operators turned out to be; say if any has changed."""
    changed, brackets, operators = False, [_Bracket(False)], [""]
    for before, token in zip([tokens[-1], *tokens], tokens, strict=False):
        inner = brackets[-1]
        if token.type in (SKIP, "PHRASE"):
            continue
        if token.text == "[":
            brackets.append(_Bracket(before.type not in _TEMPORAL and operators[-1][:1] in ("P", "R", "T", "E", "A")))
            operators.append("")
        elif token.text == "]":
            brackets.pop()
            operators.pop()
            if inner.holds_path and not inner.temporal and inner.first and inner.first.text in _UNARY:
                inner.first.readings, changed = (inner.first.text, "NAME"), True  # F -x<0, where F is also a name
        elif token.text in ("(", ")"):
            inner.depth += 1 if token.text == "(" else -1
        else:
            inner.first = inner.first or token
            if token.type in _TEMPORAL:
                inner.temporal = True
                if inner.holds_path and inner.bar and not inner.conditional:
                    inner.bar.readings, inner.conditional, changed = ("_GIVEN", *inner.bar.readings), True, True
            elif token.text == "||" and inner.temporal and not inner.depth:
                inner.bar = token
            elif token.type == token.text.upper() != "NAME" and token.text[:1].isupper():
                operators[-1] = token.text
    return changed


def _optimum(word: str) -> str | None:
    return word.lstrip("PSRTLA") if word.endswith(("min", "max")) else None


class _Builder(DeclarationBuilder, ConditionBuilder):
    def __init__(self, tokens: Sequence[Token]) -> None:
        self._file = File()
        super().__init__(self._file.constants, self._file.labels)
        self._tokens = tokens
        self._unbracketed = {
            token.offset for before, token in pairwise(tokens) if token.type in _UNARY and before.text != "("
        }

    def start(self, *items: tuple[Token | None, Node] | None) -> File:
        tokens = (token for token in self._tokens if token.text or token.type != SKIP)
        runs = groupby(tokens, lambda token: token.type in ("SEMICOLON", "_LINE_END", END))
        for item, written in zip(items, [list(run) for ends, run in runs if not ends], strict=True):
            if item:
                quoted, node = item
                name = quoted.text[1:-1] if quoted else None
                if quoted and any(name == earlier.name for earlier in self._file.statements):
                    raise InputError(f'property "{name}" is defined twice', quoted.place)
                text = written[0].source.text[written[2 if quoted else 0].offset : written[-1].end]
                self._file.statements.append(Statement(name, " ".join(text.split()), node))
        return self._file

    def property(self, name: Token | None, node: Node) -> tuple[Token | None, Node]:
        return name, node

    def formula(self, left: Node, op: Token, bounds: list[Window] | None, right: Node) -> Node:
        return Node("temporal", (left, right), Path(op.text, tuple(bounds or ())), op.place)

    path_formula = formula

    def temporal(self, op: Token, bounds: list[Window] | None, operand: Node) -> Node:
        last = operand.args[-1] if operand.op in _CONNECTIVES else operand
        bare = last is not operand and last.place and last.place.offset in self._unbracketed
        after = self._tokens[0].source.text[op.end : last.place.offset] if bare and last.place else "("
        if after.count("(") == after.count(")"):
            warn(f"{op.text} takes all that follows it, the next temporal operator too; add brackets", op.place)
        return Node("temporal", (operand,), Path(op.text, tuple(bounds or ())), op.place)

    def window(self, opening: Token, *rest: Any) -> Window:
        return Window("[]" if opening.text == "[" else opening.text, rest[::2], opening.place)

    def bound(self, structure: Node | None, window: Window) -> Window:
        return window._replace(of="reward", structure=structure) if structure else window

    def named_bound(self, word: Token, *rest: Any) -> Window:
        return self.bound(rest[1], rest[-1]) if word.text == "rew" else rest[-1]._replace(of=word.text)

    def probability(self, words: list[Token], question: list[Any], path: list[Any], states: list[Any] | None) -> Node:
        node = Node("P", tuple(filter(None, path)), Operator(_optimum(words[-1].text)), words[0].place)
        return _asked(node, question, states)

    def long_run(self, word: Token, question: list[Any], operand: Node, states: list[Any] | None) -> Node:
        return _asked(Node("S", (operand,), Operator(_optimum(word.text)), word.place), question, states)

    def discounted(self, *parts: Any) -> Accrual:
        return Accrual("C", None, parts[2] if parts[4:] else None, None, parts[-1])

    def discounted_in_braces(self, *parts: Any) -> Accrual:
        return Accrual("C", None, parts[7] if parts[6:] else None, None, parts[4])

    def reward(self, operator: list[Any], question: list[Any], body: Any, states: list[Any] | None) -> Node:
        word = operator[0]
        structure = Node("time", place=word.place) if word.text[0] == "T" else operator[2] if operator[2:] else None
        optimum = _optimum(operator[-1].text) or _optimum(word.text)
        if isinstance(body, Accrual):
            return _asked(
                Node("R", (), body._replace(structure=structure, optimum=optimum), word.place), question, states
            )
        if isinstance(body[0], Token):
            accrual = Accrual(body[0].text.replace("LRA", "S"), structure, body[2] if body[1:] else None, optimum)
            return _asked(Node("R", (), accrual, word.place), question, states)
        node = Node("R", tuple(filter(None, body)), Accrual("path", structure, None, optimum), word.place)
        return _asked(node, question, states)

    def quantified(self, word: Token, path: Node) -> Node:
        return Node(word.text, (path,), Operator(), word.place)

    def filter(self, word: Token, _opening: Token, op: Token, *rest: Any) -> Node:
        return Node("filter", rest[1::2], _FILTER_SYMBOLS.get(op.text, op.text), word.place)

    def unknown_call(self, name: str, args: tuple[Node, ...], place: Place) -> Node:
        return Node("call", args, name, place)

    def optimised(self, optimum: Token, name: Token) -> Node:
        return Node("optimised", (self.name(name),), optimum.text, optimum.place)


def _asked(node: Node, question: list[Any], states: list[Any] | None) -> Node:
    """Add the threshold and the old-style filter, where there are any."""
    relation, threshold = question
    if relation.text != "=":
        node = Node("threshold", (node, threshold), relation.text, node.place)
    if not states:
        return node
    extremes = sorted({token.text for token in states[4::3]})
    op = "range" if extremes[1:] else extremes[0] if extremes else "forall" if node.op == "threshold" else "state"
    return Node("filter", (node, states[1]), op, states[0].place)
