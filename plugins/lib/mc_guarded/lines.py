"""Line formats, read by pyparsing. It takes 50 ms to import, so import this module only when one is read."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import pyparsing as pp

from mc.errors import InputError, Text
from mc.source import Place


def located(element: pp.ParserElement, make: Callable[[str, int], Any]) -> pp.ParserElement:
    """Have `element` give `make(text, offset)` for the text that it matches."""
    return element.add_parse_action(lambda _, offset, parsed: [make(parsed[0], offset)])


def parse_text(grammar: pp.ParserElement, source: Text, span: tuple[int, int] | None = None) -> pp.ParseResults:
    """Parse from the start of a source, or of a span of it. An error calls what it expected by its `set_name`."""
    start, stop = span or (0, len(source.text))
    text = source.text[start:stop]
    try:
        return grammar.parse_with_tabs().parse_string(text)
    except pp.ParseBaseException as error:
        word = re.compile(r"[\w.']{1,40}|\S").search(text, error.loc)
        shown = word and (f"'{word[0]}'" if word[0].isprintable() else ascii(word[0]))
        found = shown or ("the end of the line" if span else "the end")
        offset = len(text[: word.start() if word else None].rstrip())
        if word and isinstance(error, pp.ParseSyntaxException) and "\n" in text[offset : word.start()]:
            found = "that the line ends too early"  # the fault is more likely there than on the next
        elif word:
            offset = word.start()
        place = Place(source, start + offset)
        raise InputError(
            f"syntax error: expected {error.msg.removeprefix('Expected ')}, found {found}", place
        ) from None
