"""Runs of lark's LALR automaton: to parse, to choose among a token's readings, and to say what may come next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mc.syntax.tokens import END, SKIP, Token

Stack = tuple[int, ...]

_MOST_RIVALS = 64  # a limit on the readings that are followed at once


class Phrase(Token):
    """A token that may also be read as the terminal PHRASE, together with the next `length - 1`."""

    __slots__ = ("length", "meaning")
    length: int
    meaning: Any


class Automaton:
    def __init__(self, table: Any) -> None:
        #: For each state and symbol, lark's action, and the next state or the rule to reduce by.
        self.states, self._table, self._rules = table.states, table, dict[int, tuple[int, str, Any]]()

    def _rule(self, rule: Any) -> tuple[int, str, Any]:
        """Most reductions only pass a value up the levels of operators. They need no call, and no hash of the rule."""
        (first, *rest), options = rule.expansion or [None], rule.options
        is_inner = options.expand1 and not (rest or rule.alias or options.empty_indices)
        build = None if is_inner and first and first.name[0].islower() else self._table.callbacks[rule]
        return self._rules.setdefault(id(rule), (len(rule.expansion), str(rule.origin.name), build))

    def feed(self, stack: list[int], terminal: str, values: list[Any] | None = None) -> bool:
        """Read a terminal, if it can come here. Reductions make their trees in `values`."""
        states, rules = self.states, self._rules
        while entry := states[stack[-1]].get(terminal):
            if type(target := entry[1]) is int:
                stack.append(target)
                return True
            size, name, build = rules.get(id(target)) or self._rule(target)
            if build and values is not None:
                values[len(values) - size :] = [build(values[len(values) - size :])]
            stack[len(stack) - size :] = [states[stack[-1 - size]][name][1]]
            if terminal == END and stack[-1] == self._table.end_state:
                return True
        return False

    def after(self, stack: Stack, terminal: str) -> Stack | None:
        """Return the stack once `terminal` is read, or None if it cannot come here."""
        return stack if terminal == SKIP else tuple(grown) if self.feed(grown := list(stack), terminal) else None

    def choose(self, stack: Sequence[int], tokens: Sequence[Token], index: int) -> str:
        """Return the first reading of a token with which the text parses, or else that with which it parses furthest.

        The rival parses advance together, until all that are left agree on this token. That is seldom far.
        """
        row = self.states[stack[-1]]
        readings = [reading for reading in tokens[index].readings if reading in row or reading == SKIP]
        if len(readings) < 2:
            return (readings or tokens[index].readings)[0]
        #: By stack and next position, in order of preference: the reading that each began with.
        rivals: dict[tuple[Stack, int], str | None] = {(tuple(stack), index): None}
        best = readings[0]
        for position in range(index, len(tokens)):
            token, before, rivals = tokens[position], rivals, {}
            for (states, resume), first in list(before.items())[:_MOST_RIVALS]:
                if resume > position:
                    rivals.setdefault((states, resume), first)
                    continue
                for reading in token.readings:
                    if grown := self.after(states, reading):
                        rivals.setdefault((grown, position + width(token, reading)), first or reading)
            best = next(iter(rivals.values()), None) or best
            if len(set(rivals.values())) < 2:
                break
        return best


def width(token: Token, reading: str) -> int:
    """Return how many tokens a reading takes."""
    return token.length if reading == "PHRASE" and isinstance(token, Phrase) else 1
