"""Tokens, and a cursor over them for recursive descent.

Words are never reserved here. The languages that mc reads all use their keywords as names too (`P`, `T`, `rate`), so
each parser decides from the context.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import NamedTuple, TypeVar

from mc._operators import Value, widen
from mc.errors import InputError, LimitError
from mc.source import Place, Source

T = TypeVar("T")

#: `1..3` is not `1.` and `.3`.
NUMBER = r"(?:[0-9]+\.(?!\.)[0-9]*|\.[0-9]+|[0-9]+)(?:[eE][-+]?[0-9]+)?"
MAX_NESTING = 500

_TYPOGRAPHIC = {
    "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "−": "-", "–": "-", "×": "*",
    "∧": "&", "∨": "|", "¬": "!", "⇒": "=>", "⇔": "<=>", "→": "->", "′": "'", "’": "'",
}  # fmt: skip


class Token(NamedTuple):
    kind: str
    text: str
    offset: int
    end: int


class Lexicon:
    """The tokens of a language: a pattern for each kind, tried in order.

    Matches of the kind "skip" are dropped, like blanks. Any other single character is a "symbol", and one that a
    typesetter has improved (≤, −) reads as its plain spelling.
    """

    def __init__(self, patterns: Mapping[str, str]) -> None:
        kinds = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in patterns.items())
        self._pattern = rf"(?P<blank>[\s\u200b\ufeff\x1a]+)|{kinds}|(?P<other>.)"

    def split(self, source: Source) -> list[Token]:
        tokens = []
        for match in re.finditer(self._pattern, source.text):
            kind, text = match.lastgroup or "other", match.group()
            if kind == "other":
                kind, text = "symbol", _TYPOGRAPHIC.get(text, text)
            if kind not in ("blank", "skip"):
                tokens.append(Token(kind, text, *match.span()))
        end = tokens[-1].end if tokens else 0
        return [*tokens, Token("end", "", end, end)]


class Cursor:
    """A position in the tokens of a source."""

    def __init__(self, source: Source, lexicon: Lexicon) -> None:
        self.source = source
        self.tokens = lexicon.split(source)
        self.position = 0
        self._depth = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    @property
    def place(self) -> Place:
        """Where the next token starts."""
        return Place(self.source, self.tokens[self.position].offset)

    @property
    def finished(self) -> bool:
        return self.tokens[self.position].kind == "end"

    def at(self, *texts: str) -> bool:
        return self.tokens[self.position].text in texts

    def advance(self) -> Token:
        token = self.tokens[self.position]
        self.position += token.kind != "end"
        return token

    def accept(self, *texts: str) -> Token | None:
        return self.advance() if self.at(*texts) else None

    def expect(self, *texts: str) -> Token:
        if not self.at(*texts):
            raise self.unexpected(" or ".join(f"'{text}'" for text in texts))
        return self.advance()

    def expect_kind(self, kind: str, wanted: str) -> Token:
        if self.peek().kind != kind:
            raise self.unexpected(wanted)
        return self.advance()

    def unexpected(self, wanted: str, hint: str | None = None) -> InputError:
        text = self.peek().text[:40]
        found = "the end" if self.finished else f"'{text}'" if text.isprintable() else ascii(text)
        return InputError(f"syntax error: expected {wanted}, found {found}", self.place, hint)

    def separated(self, item: Callable[[], T], separator: str = ",") -> list[T]:
        """Read one or more items."""
        items = [item()]
        while self.accept(separator):
            items.append(item())
        return items

    def attempt(self, read: Callable[[], T]) -> T | None:
        """Return what `read` reads; on a syntax error, go back and return None."""
        start = self.position
        try:
            return read()
        except InputError:
            self.position = start
            return None

    def text_since(self, position: int) -> str:
        """Return the source text from the token at `position` to the last one read."""
        return self.source.text[self.tokens[position].offset : self.tokens[self.position - 1].end]

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Wrap each recursion of a grammar in this, so that absurd nesting is refused."""
        if self._depth >= MAX_NESTING:
            raise LimitError(f"nesting is deeper than the limit of {MAX_NESTING}", self.place)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1


def number(text: str, place: Place | None = None) -> Value:
    """Return the value of a numeral: an int, or else an exact real."""
    exponent = text.lower().partition("e")[2]
    if len(text) > 1000 or abs(int(exponent or 0)) > 400:
        raise InputError(f"the number {text[:40]} is out of range", place)
    exact = Fraction(text)
    value = int(exact) if text.lstrip("+-").isdigit() and abs(exact) < 2**63 else widen(exact, float)
    if exact and value in (0, math.inf, -math.inf):
        raise InputError(f"the number {text[:40]} is out of range", place)
    return value
