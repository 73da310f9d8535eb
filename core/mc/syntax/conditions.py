"""Expressions about a model, in which its formalism may read phrases of its own."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mc.errors import McError
from mc.model import Model
from mc.syntax._lookahead import Phrase
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.grammar import Grammar, ParseError
from mc.syntax.tokens import END, Token

if TYPE_CHECKING:
    from lark import Tree

__all__ = ["CONDITIONS", "ConditionBuilder", "Phrase", "mark_phrases", "parse_with_phrases"]

CONDITIONS = Grammar(Path(__file__).with_name("conditions.lark"), terms={END: "the end of the condition"})

_LONGEST_PHRASE = 32  # a limit, in tokens


class ConditionBuilder(ExpressionBuilder):
    def phrase(self, token: Phrase) -> Node:
        if isinstance(token.meaning, McError):
            raise token.meaning
        return Node("literal", value=token.meaning, place=token.place)


def mark_phrases(tokens: list[Token], model: Model) -> None:
    """Give the reading PHRASE to each token that starts one. It is taken only where an operand may stand."""
    words = [token.text for token in tokens] + [""] * _LONGEST_PHRASE
    for index, token in enumerate(tokens[:-1]):
        found: tuple[int, Any] | None
        try:
            found = model.phrase(words[index : index + _LONGEST_PHRASE])
        except McError as error:
            error.place = error.place or token.place
            found = 1, error
        if found:
            rank = token.readings.index("NAME") if token.is_word else int(token.text in ("-", "!"))
            readings = (*token.readings[:rank], "PHRASE", *token.readings[rank:])
            tokens[index] = phrase = Phrase(readings, token.text, token.source, token.offset, token.end)
            phrase.length, phrase.meaning = min(found[0], len(tokens) - 1 - index), found[1]


def parse_with_phrases(grammar: Grammar, tokens: Sequence[Token]) -> Tree[Any]:
    """Parse. What the formalism says of a faulty phrase goes before the syntax error that follows from it."""
    try:
        return grammar.parse(tokens)
    except ParseError as error:
        for token in tokens[: error.index]:
            if isinstance(token, Phrase) and token.type == "PHRASE" and isinstance(token.meaning, McError):
                raise token.meaning from None
        raise
