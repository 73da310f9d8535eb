"""Finding every error of a file, where its reader stops at the first."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

from mc import InputError, Source
from mc.errors import Place
from mc.progress import quietly, setting
from mc.syntax.grammar import Grammar
from mc.syntax.inspection import inspector
from mc.syntax.tokens import Token
from mc_guarded.declarations import MissingConstant
from mc_workbench.language._repair import MOST_ERRORS, parse_past_errors

_LONGEST = 500_000  # bytes of a file that is read a second time: about two seconds
_EXTENT = re.compile(r'"[^"\n]*"|<?[\w.]+|\S')


class Onlooker:
    """Keeps the grammar and the tokens of one source. If it is `lenient`, it lets the reader go on after errors."""

    def __init__(self, source: Source, *, lenient: bool = False) -> None:
        self._source, self._lenient = source, lenient
        self.scan: tuple[Grammar, Sequence[Token]] | None = None
        self.faults: list[tuple[InputError, Place | None]] = []

    def scanned(self, grammar: Grammar, tokens: Sequence[Token]) -> None:
        if tokens[-1].source is self._source:
            self.scan = self.scan or (grammar, tokens)

    def tolerates(self, error: InputError, stand_in: Place | None) -> bool:
        """Other kinds of error are a reader's signals to itself."""
        if is_tolerated := self._lenient and type(error) in (InputError, MissingConstant):
            self.faults.append((error, stand_in))
        return is_tolerated

    def watching(self) -> AbstractContextManager[None]:
        return setting(inspector, self)


def with_extent(place: Place) -> Place:
    """A place that has no end takes the word that stands there."""
    if place.end is not None and place.end > place.offset:
        return place
    word = _EXTENT.match(place.source.text, place.offset)
    return Place(place.source, place.offset, word.end() if word else place.offset)


def further_errors(error: InputError, source: Source, read: Callable[[], object]) -> list[InputError]:
    """A constant with no value is left out, as nothing may need it."""
    if len(source.data) > _LONGEST or not error.place:
        return []
    onlooker = Onlooker(source, lenient=True)
    with onlooker.watching(), quietly():
        try:
            read()
        except InputError as last:
            onlooker.faults.append((last, None))
        except Exception:  # a reader need not cope with made-up values to its end
            pass
    syntax_errors = parse_past_errors(*onlooker.scan)[1] if onlooker.scan else []
    found: dict[int, InputError] = {}
    for each in syntax_errors[1:] if syntax_errors else _independent(onlooker.faults, source):
        if each.place and each.place.offset != error.place.offset and not isinstance(each, MissingConstant):
            each.place = with_extent(each.place)
            found.setdefault(each.place.offset, each)
    return [found[offset] for offset in sorted(found)][: MOST_ERRORS - 1]


def _independent(faults: Sequence[tuple[InputError, Place | None]], source: Source) -> Iterator[InputError]:
    """Leave out what may follow from a made-up value, or from an earlier error, in the same statement."""

    def statement(place: Place) -> int:
        return source.text.rfind(";", 0, place.offset)

    tainted = {statement(stand_in) for _, stand_in in faults if stand_in}
    for error, stand_in in faults:
        if error.place and error.place.source is source:
            if stand_in or statement(error.place) not in tainted:
                yield error
            tainted.add(statement(error.place))
