"""Generated models have thousands of commands that differ only in their numbers and names. One of each shape is parsed.

The others are one token each, and become copies of it in which equal parts are one object. So those parts have the
place of the first, and a model with an error is read again in the plain way.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from mc.errors import InputError
from mc.source import Place, Source
from mc.syntax.expressions import Node
from mc.syntax.grammar import Grammar
from mc.syntax.tokens import NUMBER, Token, number
from mc_prism._syntax import Assignment, Branch, Command

FEWEST_COMMANDS = 100  # fewer are parsed in a few hundredths of a second
_COMMAND = re.compile(r"^[ \t]*((?:\[|<>)[^;]*;)", re.MULTILINE)
#: A number or a name, but no function's. Where one may stand in an expression, so may any other.
_WORD = re.compile(rf"(?<![\w.])({NUMBER}|(?!true\b|false\b)[^\W\d]\w*\b(?!\s*\())")
_NUMERAL = ".0123456789"
_Maker = Callable[[tuple[str, ...]], Any]


class Repeat(Token):
    """A whole command: one of this `shape`, with other `words`."""

    __slots__ = ("shape", "words")
    shape: Shape
    words: tuple[str, ...]


def scan(grammar: Grammar, source: Source) -> list[Token]:
    """Return the tokens of a source, with a `Repeat` for each command that has the shape of an earlier one."""
    text, shapes, tokens, done = source.text, dict[tuple[str, ...], Shape](), list[Token](), 0
    for match in _COMMAND.finditer(text):
        if "->" not in (command := match[1]) or "//" in command or '"' in command:
            continue
        pieces, (start, end) = _WORD.split(command), match.span(1)
        if not (shape := shapes.get(key := tuple(pieces[::2]))):
            shapes[key] = Shape(text, start, end)
            continue
        if not text[done:start].isspace():
            tokens += grammar.scan(source, (done, start))[:-1]
        tokens.append(repeat := Repeat(("REPEAT",), command[0], source, start, start + 1))
        repeat.shape, repeat.words, done = shape, tuple(pieces[1::2]), end
    return tokens + grammar.scan(source, (done, len(text)))


class Shape:
    """The command that stands between two offsets."""

    def __init__(self, text: str, start: int, end: int) -> None:
        self.start, self._text, self._end = start, text, end
        self._makers: list[_Maker] = []

    def copy(self, first: Command, words: tuple[str, ...], place: Place) -> Command:
        if not self._makers:
            found = _WORD.finditer(self._text, self.start, self._end)
            self._holes, self._used = {match.start(): index for index, match in enumerate(found)}, list[int]()
            self._makers = [self._maker(first.guard), *map(self._maker, first.branches)]
            self._is_named = min(self._holes, default=self._end) < self._text.find("]", self.start, self._end)
            self._is_named &= self._text[self.start] == "["
            if len(self._used) + self._is_named < len(self._holes):
                raise InputError("a word is no operand, as in func(min, a, b)")
        guard, *branches = [make(words) for make in self._makers]
        return Command(_name(words[0]) if self._is_named else first.action, place, guard, branches)

    def _maker(self, part: Node | Branch | Assignment | None) -> _Maker:
        """Return what makes the like of a part from a command's words: once, for the words that it holds."""
        before = len(self._used)
        make, made = self._plain_maker(part), dict[tuple[str, ...], Any]()
        if not (own := self._used[before:]):
            return lambda words: part
        span = slice(min(own), max(own) + 1)
        return lambda words: made.get(key := words[span]) or made.setdefault(key, make(words))

    def _plain_maker(self, part: Node | Branch | Assignment | None) -> _Maker:
        if isinstance(part, Branch):
            weight, upper, *inner = map(self._maker, (part.weight, part.upper, *part.assignments))
            return lambda words: Branch(weight(words), [make(words) for make in inner], upper(words))
        if isinstance(part, Node) and part.args:
            op, value, place, args = part.op, part.value, part.place, list(map(self._maker, part.args))
            return lambda words: Node(op, tuple([make(words) for make in args]), value, place, part.spelling)
        if not (part and part.place and part.place.offset in self._holes):
            return lambda words: part
        self._used.append(index := self._holes[part.place.offset])
        if isinstance(part, Assignment):
            assigned = self._maker(part.value)
            return lambda words: Assignment(_name(words[index]), part.place, assigned(words))
        return lambda words: _atom(words[index], part)


def _atom(word: str, like: Node) -> Node:
    return Node("literal", (), number(word), like.place) if word[0] in _NUMERAL else Node("name", (), word, like.place)


def _name(word: str) -> str:
    if word[0] in _NUMERAL:
        raise InputError(f"{word} is no name")
    return word
