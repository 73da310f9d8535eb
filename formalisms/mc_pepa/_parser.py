"""From the text of a PEPA model, in any dialect, to its syntax tree, by pepa.lark."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any

from mc.errors import InputError
from mc.source import Place, Source
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.grammar import Grammar, ParseError
from mc.syntax.tokens import END, Token
from mc_pepa._fitted import phases_of
from mc_pepa.terms import (
    PASSIVE_WORDS,
    TAU,
    Constant,
    Cooperate,
    Name,
    Prefix,
    Process,
    Relabel,
    Replicate,
    Script,
    Sum,
    Term,
    names_in,
)

_GRAMMAR = Grammar(
    Path(__file__).with_name("pepa.lark"),
    starts=("start", "expression"),
    terms={
        "_declaration": "a definition",
        "postfixed": "a process",
        "unary": "an expression",
        "actions": "an action",
        END: "the end of the file after the system equation",
    },
    optional="[ { \\ :=",
    defines={"definition": "process", "constant": "constant", "listed": "constant", "activity": "action"},
)
_PRIMES = str.maketrans("’′", "''")
_COMMENTED_RATE = re.compile(r"%[ \t]*([a-z][\w']*)[ \t]*=([^;%\n]*);")
_DEFINES = ("=", ":=")


def parse(source: Source) -> Script:
    comments: list[Token] = []
    tokens = _GRAMMAR.scan(source, ignored=comments)
    if comments and comments[-1].type == "UNCLOSED_COMMENT":
        raise InputError("syntax error: this comment is never closed", comments[-1].place)
    _offer_readings(tokens)
    try:
        tree = _GRAMMAR.parse(tokens)
    except ParseError as error:
        raise _explained(error, tokens) from None
    builder = _Builder(tokens)
    system = builder.build(tree)[-1]
    if system is None:
        hint = "end the file with the term to analyse, such as: Client[4] <serve> Server"
        raise InputError("the system equation is missing at the end of the file", tokens[-1].place, hint)
    return builder.script(system, _commented_rates(comments))


def _offer_readings(tokens: Sequence[Token]) -> None:
    words = [token.text for token in tokens] + [""] * 3
    for index, (token, word) in enumerate(zip(tokens, words, strict=False)):
        before, after = words[index - 1], words[index + 1]
        if word == "[":
            if before == "]" and (after == "]" or (words[index + 2] in (",", "]") and tokens[index + 1].is_word)):
                token.readings = ("_SHARING", *token.readings)
        elif token.is_word:
            if not word.isascii():
                token.text = word.translate(_PRIMES)
            if after in _DEFINES and before in (";", ""):
                token.readings = ("RATE",) if word[0].islower() or word[0] == "_" else ("NAME", "RATE")
            elif after == "<" and words[index + 2] == "-":
                token.readings = ("RENAMED", *token.readings)
            elif before == "," and word in PASSIVE_WORDS and _starts_operand(tokens[index + 1]):
                token.readings = ("PASSIVE", *token.readings)


def _starts_operand(token: Token) -> bool:
    return token.is_word or token.readings == ("NUMBER",) or token.text == "("


def _explained(error: ParseError, tokens: Sequence[Token]) -> InputError:
    """Name the extension of PEPA, or the slip, that stopped the parser."""
    at = error.index
    near = {step: tokens[at + step].text if 0 <= at + step < len(tokens) else "" for step in range(-4, 4)}
    found, before = tokens[at], tokens[at - 1]
    statement = max((index for index in range(at) if tokens[index].text == ";"), default=-1) + 1

    def unsupported(what: str, token: Token, hint: str | None = None) -> InputError:
        return InputError(f"{what} are not part of PEPA, and are not supported", token.place, hint)

    if near[-1] in ("kineticLawOf", "location") and found.is_word:
        return unsupported("Bio-PEPA models", before)
    if {near[-1] + near[0], near[0] + near[1]} & {"<<", ">>"}:
        return unsupported("Bio-PEPA models", found)
    if "a definition" in error.expected:
        return found.unexpected("a definition or the system equation")
    if near[0] == "[" and near[-1] in _DEFINES:
        return unsupported("virtual components", found)
    if near[0] == "," and near[-1] == "]" and near[-3] == "[":
        return unsupported("priorities", tokens[max(at - 5, 0)])
    if near[0] == ":" and near[-1] == "immediate":
        return unsupported("immediate actions", before)
    if near[0] == "," and near[-2] == "(" and near[-3] in _DEFINES and tokens[at - 4].type == "RATE":
        hint = f"start its name with a capital, or write #{near[-4]}"
        return InputError(f"{near[-4]} is named like a rate, but defined like a process", tokens[at - 4].place, hint)
    if near[0] == "." and before.is_word and near[-2] in ("", ";", ".", "+", "(", *_DEFINES):
        return unsupported("immediate actions", before, f"give it a rate: ({near[-1]}, r).")
    if near[0] == "{" and before.is_word:
        return unsupported("the component groups of GPEPA", before)
    if near[0] == "." and near[-1] == ")" and tokens[statement].type == "RATE":  # P (a, r).Q was read as a call
        calls = [after for token, after in pairwise(tokens[statement:at]) if token.is_word and after.text == "("]
        return calls[0].unexpected("'+' or ';'") if calls else error
    guards = [token for token in tokens[statement:at] if token.text == "if"]
    if guards and (before is guards[-1] or (tokens[statement].type == "RATE" and near[0] == ",")):
        return unsupported("guards (if ... then)", guards[-1], "use a rate: (a, if c then r else 0)")
    return error


def _commented_rates(comments: Sequence[Token]) -> dict[str, Constant]:
    found: dict[str, Constant] = {}
    for comment in comments:
        for match in _COMMENTED_RATE.finditer(comment.text):
            tokens = _GRAMMAR.scan(comment.source, (comment.offset + match.start(2), comment.offset + match.end(2)))
            with suppress(InputError):
                found.setdefault(match[1], _constant(tokens, Place(comment.source, comment.offset + match.start(1))))
    return found


def _constant(tokens: Sequence[Token], place: Place) -> Constant:
    value = _Builder(tokens).build(_GRAMMAR.parse(tokens, "expression"))
    return Constant(value, place, (tokens[0].offset, tokens[-2].end))


class _Builder(ExpressionBuilder):
    def __init__(self, tokens: Sequence[Token]) -> None:
        self._tokens = tokens
        self._constants: dict[str, Constant] = {}
        self._processes: dict[str, Process] = {}
        self._ambiguous: dict[str, Constant] = {}  # `N = M;` is an alias or a constant, as M is
        self._actions: dict[str, int] = {}
        self._phases: dict[str, str] = {}

    def script(self, system: Term, commented: Mapping[str, Constant]) -> Script:
        while numbers := list(self._numbers(commented)):
            for name in numbers:
                self._constants[name] = self._ambiguous.pop(name)
                del self._processes[name]
        actions = tuple(sorted(self._actions, key=self._actions.__getitem__))
        return Script(self._constants, commented, self._processes, system, actions, self._phases)

    def _numbers(self, commented: Mapping[str, Constant]) -> Iterator[str]:
        """Yield the ambiguous definitions that name only constants."""
        for name, constant in self._ambiguous.items():
            assert constant.value
            used = names_in(constant.value)
            if all(n in self._constants or (n in commented and n not in self._processes) for n in used):
                yield name

    def _index(self, token: Token) -> int:
        return bisect_left(self._tokens, token.offset, key=attrgetter("offset"))

    def _between(self, opening: Token, closing: Token) -> Sequence[Token]:
        return self._tokens[self._index(opening) + 1 : self._index(closing)]

    def _new_name(self, token: Token) -> str:
        if earlier := self._constants.get(token.text) or self._processes.get(token.text):
            raise InputError(f"{token.text} is defined twice: first on line {earlier.place.line}", token.place)
        return token.text

    def definition(self, mark: Token | None, name: Token, defines: Token, body: Term, end: Token) -> None:
        bodies = phases_of(self._new_name(name), body)
        self._processes |= {each: Process(term, name.place) for each, term in bodies.items()}
        self._phases |= dict.fromkeys(list(bodies)[1:], name.text)
        if not mark and not isinstance(body, Prefix):
            written = self._between(defines, end)
            if all(token.text != "." for token in written):
                with suppress(InputError):
                    closed = [*written, Token((END,), "", end.source, end.offset, end.offset)]
                    self._ambiguous[name.text] = _constant(closed, name.place)

    def constant(self, name: Token, defines: Token, value: Node, end: Token, unknown: bool = False) -> None:
        written = self._between(defines, end)
        self._constants[self._new_name(name)] = Constant(
            value, name.place, (written[0].offset, written[-1].end), unknown
        )

    def constants(self, keyword: Token, *parts: Any) -> None:
        unknown = keyword.text == "var"
        for (name, *given), end in zip(parts[:-1:2], parts[1::2], strict=True):
            if given:
                self.constant(name, given[0], given[1], end, unknown)
            else:
                self._constants[self._new_name(name)] = Constant(None, name.place, (name.end, name.end), unknown)

    def _action(self, token: Token) -> str:
        self._actions[token.text] = min(token.offset, self._actions.get(token.text, token.offset))
        return token.text

    def _shared(self, actions: list[Token]) -> frozenset[str]:
        shared = frozenset(map(self._action, actions))
        if TAU in shared:
            raise InputError("tau is the silent action, and cannot be shared in a cooperation", actions[0].place)
        return shared

    def process(self, first: Term, *rest: Any) -> Term:
        links = tuple((shared, term, place) for (shared, place), term in zip(rest[::2], rest[1::2], strict=True))
        return Cooperate(first, links, links[0][2])

    def cooperation(self, opening: Token, inside: Any = (), _closing: Token | None = None) -> tuple[Any, Place]:
        return None if isinstance(inside, Token) else self._shared(inside), opening.place

    def choice(self, first: Term, *rest: Term) -> Term:
        head = first.parts if isinstance(first, Sum) else (first,)  # (A + B) + C is A + B + C
        return Sum((*head, *rest), first.place)

    def prefixes(self, *parts: Any) -> Term:
        term: Term = parts[-1]
        for opening, action, comma, rate, closing, _dot in reversed(parts[:-1]):
            written = comma.source.text[comma.end : closing.offset]
            if any(mark in written for mark in "%/{"):  # comments may stand around it
                inside = self._between(comma, closing)
                written = comma.source.text[inside[0].offset : inside[-1].end]
            term = Prefix(self._action(action), rate, " ".join(written.split()), term, opening.place)
        return term

    def process_name(self, name: Token) -> Term:
        return Name(name.text, name.place)

    def hiding(self, term: Term, slash: Token, _opening: Token, actions: list[Token], _closing: Token) -> Term:
        hidden = sorted(set(map(self._action, actions)) - {TAU})
        return Relabel(term, tuple((action, TAU) for action in hidden), slash.place)

    def relabelling(self, term: Term, opening: Token, *parts: Any) -> Term:
        changes: dict[str, str] = {}
        for old, new in parts[::2]:
            if old.text == TAU or old.text in changes:
                raise InputError(f"{old.text} cannot be renamed" + " twice" * (old.text != TAU), old.place)
            changes[self._action(old)] = self._action(new)
        return Relabel(term, tuple(sorted(changes.items())), opening.place)

    def array(self, term: Term, opening: Token, size: Node, *rest: Any) -> Term:
        if size.op == "name" and size.value == "_":
            raise InputError("the cells of PEPA nets are not part of PEPA, and are not supported", size.place)
        actions = next((part for part in rest if isinstance(part, list)), [])
        return Replicate(term, size, self._shared(actions), opening.place)

    def expression(self, *parts: Any) -> Node:
        return self.chain(*parts)

    def weighted(self, passive: Token, weight: Node) -> Node:
        return Node("*", (self.name(passive), weight), place=passive.place)

    def conditional(self, word: Token, *parts: Any) -> Node:
        return Node("?", parts[::2], place=word.place)

    def call(self, function: Token, *args: Node) -> Node:
        if function.text == "fit":
            if args[2:] or args[0].op != "name" or args[0].value[0] != '"':
                raise InputError('a fitted law is written fit("law.json") or fit("law.json", scale)', function.place)
            return Node("fit", args[1:], args[0].value[1:-1], function.place)
        node = super().call(function, *args)
        if node.op == "^":  # so that pow(10, -3) has a value
            return Node("^", (Node("real", node.args[:1], place=node.place), *node.args[1:]), place=node.place)
        return node
