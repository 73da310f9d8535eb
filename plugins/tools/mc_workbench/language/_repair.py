"""Parsing past syntax errors, by the repair after which the text parses furthest (Burke and Fisher 1987)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from mc.syntax.grammar import Grammar, ParseError
from mc.syntax.tokens import Token

if TYPE_CHECKING:
    from lark import Tree

MOST_ERRORS = 20  # a limit on time, and as many as a reader takes in
_MOST_TOKENS = 400_000  # parsed in all trials together: about a second
_CONVINCING = 3  # tokens that must parse after a repair, or the next error is likely to be the repair's


def parse_past_errors(grammar: Grammar, tokens: Sequence[Token]) -> tuple[Tree[Any] | None, list[ParseError]]:
    """Return the tree of what is left, if the repairs reach the end; and the errors."""
    outcome, errors, work = _attempt(grammar, tokens), list[ParseError](), 0
    while isinstance(outcome, ParseError):
        errors.append(outcome)
        best: tuple[float, Sequence[Token], Any] | None = None
        for start, stop, inserted in _repairs(grammar, tokens, outcome) if len(errors) < MOST_ERRORS else ():
            if (work := work + len(tokens)) > _MOST_TOKENS:
                break
            trial = _attempt(grammar, repaired := [*tokens[:start], *inserted, *tokens[stop:]])
            if not isinstance(trial, ParseError):
                return trial, errors
            reached = repaired[trial.index].offset
            if trial.index >= start + len(inserted) + _CONVINCING and (best is None or reached > best[0]):
                best = reached, repaired, trial
        if best is None:
            return None, errors
        _, tokens, outcome = best
    return outcome, errors


def _attempt(grammar: Grammar, tokens: Sequence[Token]) -> Tree[Any] | ParseError:
    try:
        return grammar.parse(tokens)
    except ParseError as error:
        return error


def _repairs(grammar: Grammar, tokens: Sequence[Token], error: ParseError) -> Iterator[tuple[int, int, list[Token]]]:
    """Yield ranges of tokens, with what takes their place: a missing symbol first, and a whole statement last."""
    at, last = error.index, len(tokens) - 1
    found, text = tokens[at], tokens[at].source.text

    def starts_line(index: int) -> bool:
        return index in (0, last) or "\n" in text[tokens[index - 1].end : tokens[index].offset]

    def starts_statement(index: int) -> bool:
        return index in (0, last) or tokens[index - 1].text == ";"

    for word in (each[1:-1] for each in error.expected if each[0] == "'"):
        yield at, at, [Token((grammar.literals[word],), word, found.source, found.offset, found.offset)]
    tests = starts_line, starts_statement
    starts = {next(index for index in range(at, -1, -1) if test(index)) for test in tests}
    stops = {next((index for index in range(at + 1, last) if test(index)), last) for test in tests}
    spans = {(start, stop) for start in starts for stop in stops} | {(max(at - 1, 0), at), (at, min(at + 1, last))}
    yield from ((*span, []) for span in sorted(spans, key=lambda span: (span[1] - span[0], span)) if span[0] < span[1])
