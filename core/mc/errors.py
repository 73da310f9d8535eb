"""The errors that reach a user. Each knows its exit code and, where there is one, its place in a file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Protocol

#: Whether advice is read by a user of the command line, or else by one of Python.
on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)
_EXCERPT_WIDTH = 120


class Text(Protocol):
    """What a place lies in: a `mc.Source`."""

    @property
    def name(self) -> str: ...

    @property
    def text(self) -> str: ...


@dataclass(frozen=True, slots=True)
class Place:
    """A position in the text of a source, and where what stands there ends, if that is known."""

    source: Text
    offset: int
    end: int | None = None

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.offset) + 1

    @property
    def column(self) -> int:
        return self.offset - self.source.text.rfind("\n", 0, self.offset)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """Return the line, with a caret under this place."""
        before = min(self.column - 1, _EXCERPT_WIDTH * 2 // 3)
        start = self.offset - before
        line = self.source.text[start : start + _EXCERPT_WIDTH].partition("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in line)
        return f"    {shown}\n    {' ' * before}^"


class McError(Exception):
    """Something that mc can explain: what is wrong, where, and how to mend it."""

    exit_code = 2
    #: Further errors that the same reading has found.
    others: Sequence[McError] = ()

    def __init__(self, message: str, place: Place | None = None, hint: str | None = None) -> None:
        super().__init__(message, place, hint)
        self.message = message
        self.place = place
        self.hint = hint

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.message}", self.place.excerpt()] if self.place else [self.message]
        return "\n".join([*lines, *filter(None, [self.hint]), *(f"error: {each}" for each in self.others)])


class InputError(McError):
    """A model, property, constant or option is wrong."""


class NotApplicable(McError):
    """A solver cannot take this query. The message is the reason."""


class OtherModel(NotApplicable):
    """The solver is for another kind of model. Users hear of it only if they named it."""


class LimitError(McError):
    """The input is sound, but needs more states, memory, steps or time than allowed."""

    exit_code = 3


class Unproven(LimitError):
    """No proof was found in reasonable time. Unless the user named this solver, a simulation answers instead."""


class ModelWarning(UserWarning):
    """Something legal that is often a mistake."""


def did_you_mean(name: str, known: Iterable[str]) -> str | None:
    """Return a hint that names the closest of `known`, or lists them if they are few."""
    from difflib import get_close_matches

    names = list(known)
    close = [other for other in names if other.lower() == name.lower()] or get_close_matches(name, names, n=1)
    if close:
        return f"did you mean {close[0]}?"
    return f"known: {', '.join(names)}" if 0 < len(names) <= 12 else None


def flag(words: str) -> str:
    """Spell a setting such as `--option grid=2` for a hint: as it is, or as the keyword that Python takes."""
    if on_command_line.get():
        return words
    name, _, value = words.removeprefix("--").partition(" ")
    if name not in ("const", "option"):
        return f"{name.replace('-', '_')}={value and repr(value)}"
    key, _, value = value.partition("=")
    shown = "..." if value in ("", "...") else repr(value)
    return f"{'constants' if name == 'const' else 'options'}=" + (f"{{{key!r}: {shown}}}" if key else "")
