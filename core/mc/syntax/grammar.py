"""Parsing by a lark grammar, with keywords that stay usable as names, and errors that say what was expected."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mc.errors import InputError, LimitError, did_you_mean
from mc.source import Source
from mc.syntax._lookahead import Automaton, Stack, width
from mc.syntax.inspection import inspector
from mc.syntax.tokens import END, SKIP, Token

if TYPE_CHECKING:
    from lark import Lark, Tree

__all__ = ["Grammar", "ParseError", "TreeBuilder"]

MAX_NESTING = 500  # a limit, as trees are walked by recursion

_TYPOGRAPHIC = {
    "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "−": "-", "–": "-", "×": "*",
    "∧": "&", "∨": "|", "¬": "!", "⇒": "=>", "⇔": "<=>", "→": "->", "′": "'", "’": "'",
}  # fmt: skip
_NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_OPERATORS = "? => <=> | || & && = == != < <= > >= + - * / ^ ("
_TERMS = {
    "unary": "an expression",
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a name in quotes",
    END: "the end",
}
_UNKNOWN = ("$UNKNOWN",)


class ParseError(InputError):
    """The token at `index` cannot come where it does. `expected` has the words for what could."""

    index: int
    expected: list[str]


class TreeBuilder:
    """Turns a parse tree into values, from the leaves up.

    The method that is named like a rule or an alias gets the children's values, with None for a missing `[part]`. A
    rule with no method gives the list of them.
    """

    def build(self, tree: Tree[Any]) -> Any:
        methods: dict[str, Any] = {}
        pending: list[tuple[str, Any, list[Any]]] = [(tree.data, iter(tree.children), [])]
        while True:  # no recursion, as a long table of cases is a deep tree
            rule, children, values = pending[-1]
            for child in children:
                if child is None or isinstance(child, Token):
                    values.append(child)
                else:
                    pending.append((child.data, iter(child.children), []))
                    break
            else:
                if rule not in methods:
                    methods[rule] = getattr(self, _unqualified(rule), None)
                value = methods[rule](*values) if methods[rule] else values
                pending.pop()
                if not pending:
                    return value
                pending[-1][2].append(value)


class Grammar:
    """A language, given by an LALR grammar in a `.lark` file, which may `%import expressions (...)`.

    Blanks are ignored, and a symbol that a typesetter has improved (≤, −) reads as its plain spelling. A keyword is
    also a NAME, wherever only that lets the text parse, unless it is `reserved`.

    `terms` has the words by which a syntax error calls a rule or terminal that it expected. `optional` lists the
    symbols, beside the usual operators, that it does not mention as they only prolong what is complete. For editors,
    `defines` says what kind of thing the first name of a rule is: {"formula": "formula", "module": "component"}.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        starts: Iterable[str] = ("start",),
        terms: Mapping[str, str] | None = None,
        optional: str = "",
        reserved: Iterable[str] = (),
        defines: Mapping[str, str] | None = None,
    ) -> None:
        self._path, self._starts, self.defines = Path(path), tuple(starts), dict(defines or {})
        self._terms = dict(terms or {})
        self._terms |= {symbol: words for symbol, words in _TERMS.items() if symbol not in self._terms}
        self._optional = {*_OPERATORS.split(), *optional.split()}
        self._reserved = frozenset(reserved)

    def read(self, source: Source, builder: TreeBuilder, start: str = "start") -> Any:
        """Return what `builder` makes of the whole source, or raise InputError."""
        return builder.build(self.parse(self.scan(source), start))

    @cached_property
    def _parser(self) -> Lark:
        from mc.syntax._tables import load_parser  # lark takes 30 ms to import

        return load_parser(self._path, self._starts)

    @cached_property
    def literals(self) -> dict[str, str]:
        """The terminal of each keyword and symbol."""
        return {each.pattern.value: str(each.name) for each in self._parser.terminals if each.pattern.type == "str"}

    @cached_property
    def _scanner(self) -> re.Pattern[str]:
        ignored = self._parser.lexer_conf.ignore
        patterns = [each for each in self._parser.terminals if each.pattern.type == "re"]
        patterns.sort(key=lambda each: (each.name not in ignored, -each.priority))
        groups = [f"(?P<{each.name}>{each.pattern.to_regexp()})" for each in patterns]
        symbols = sorted((text for text in self.literals if len(text) > 1), key=len, reverse=True)
        groups.append(f"(?P<symbol>{'|'.join([*map(re.escape, symbols), '.'])})")
        return re.compile(rf"[\s\u200b\ufeff\x1a]*+(?:{'|'.join(groups)}|\Z)")

    def scan(
        self, source: Source, span: tuple[int, int] | None = None, ignored: list[Token] | None = None
    ) -> list[Token]:
        """Return the tokens of a source, or of a span of it, and then an END. `ignored` gains the comments."""
        literals, comments = self.literals, self._parser.lexer_conf.ignore
        known: dict[str, tuple[str, tuple[str, ...], int]] = {}
        tokens, depth = [], 0
        start, stop = span or (0, len(source.text))
        for match in self._scanner.finditer(source.text, start, stop):
            if (kind := match.lastgroup) is None:
                continue
            written, (first, last) = match[kind], match.span(kind)
            if kind in comments:
                if ignored is not None:
                    ignored.append(Token((kind,), written, source, first, last))
                continue
            if written not in known:
                text = _TYPOGRAPHIC.get(written, written) if kind == "symbol" else written
                readings: tuple[str, ...] = (literals[text],) if text in literals else ()
                if kind != "symbol" and text not in self._reserved:
                    readings += (kind,)
                known[written] = text, readings or _UNKNOWN, _NESTING.get(text, 0)
            text, readings, step = known[written]
            tokens.append(Token(readings, text, source, first, last))
            depth += step
            if depth > MAX_NESTING:
                raise LimitError(f"nesting is deeper than the limit of {MAX_NESTING}", tokens[-1].place)
        end = tokens[-1].end if tokens else start
        tokens.append(Token((END,), "", source, end, end))
        if onlooker := inspector.get():
            onlooker.scanned(self, tokens)
        return tokens

    def parse(self, tokens: Sequence[Token], start: str = "start") -> Tree[Any]:
        """Return the parse tree of what `scan` gave, or raise ParseError. A language may first add readings."""
        table = self._parser.parse_interactive("", start).parser_state.parse_conf
        automaton, stack, values, resume = Automaton(table), [table.start_state], list[Any](), 0
        for index, token in enumerate(tokens):
            token.type = SKIP if index < resume else token.readings[0]
            if index >= resume and token.readings[1:]:
                token.type = automaton.choose(stack, tokens, index)
                resume = index + width(token, token.type)
            if token.type != SKIP:
                if not automaton.feed(stack, token.type, values):
                    raise self._error(automaton, (table.start_state,), tokens, index)
                values.append(token)
        return values[0]

    def _error(self, automaton: Automaton, stack: Stack, tokens: Sequence[Token], index: int) -> ParseError:
        for token in tokens[:index]:  # again, as it has reduced on sight of the wrong token
            stack = automaton.after(stack, token.type) or stack
        spelling = {terminal: text for text, terminal in self.literals.items()}
        needed, optional, keywords = set[str](), set[str](), []
        for terminal in filter(str.isupper, automaton.states[stack[-1]]):
            if grown := automaton.after(stack, terminal):
                text, term = spelling.get(terminal, ""), self._term(terminal, automaton.states[grown[-2]])
                if term or text:
                    (optional if text in self._optional and not term else needed).add(term or f"'{text}'")
                if text.isidentifier() and len(text) > 2:
                    keywords.append(text)
        if "'>'" in optional and "'<'" not in optional:  # then it closes something
            needed.add("'>'")
        found, expected = tokens[index], sorted(needed or optional, key=lambda words: (words[0] == "'", words))
        hint = did_you_mean(found.text, sorted(keywords)) if found.is_word else None
        if found.text in self._reserved and expected == ["a name"]:
            hint = "that word is reserved"
        elif hint and not hint.startswith("did you mean"):
            hint = None
        listed = " or ".join(filter(None, [", ".join(expected[:-1]), *expected[-1:]]))
        error = ParseError(found.unexpected(listed or "something else").message, found.place, hint)
        error.index, error.expected = index, expected
        return error

    def _term(self, terminal: str, row: Mapping[str, Any]) -> str | None:
        """Return the words for the first of the `terms` that `terminal` can start, in the state with this row."""
        symbols = {_unqualified(symbol): symbol for symbol in (*row, terminal)}
        for name, words in self._terms.items():
            pending = [symbols[name]] if name in symbols else []
            for symbol in pending:
                rules = [rule for rule in self._parser.rules if rule.origin.name == symbol and rule.expansion]
                pending += {rule.expansion[0].name for rule in rules}.difference(pending)
            if terminal in pending:
                return words
        return None


def _unqualified(symbol: str) -> str:
    """Drop the prefix that lark gives to what an import brings along."""
    return symbol.rpartition("__")[2]
