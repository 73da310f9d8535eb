"""A text as an editor shows it. All that is known of its language comes from its formalism's reader and grammar."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import mc
from mc.errors import Place
from mc.expr import INT_MAX, Value, show
from mc.progress import Listener, listening
from mc.syntax.tokens import NUMBER, Token
from mc_guarded.declarations import MissingConstant
from mc_workbench.language._errors import Onlooker, with_extent
from mc_workbench.language._repair import parse_past_errors

if TYPE_CHECKING:
    from lark import Tree


#: The colour of each kind of thing that a grammar `defines`, by the names of the language server protocol.
COLOURS = {
    "constant": "parameter", "formula": "macro", "variable": "variable", "place": "variable", "state": "variable",
    "process": "class", "colour": "class", "module": "class", "automaton": "class", "action": "event",
    "transition": "event", "event": "event", "label": "string", "reward": "string",
}  # fmt: skip
_QUOTES = '"“”„'
_MOST_SHOWN = 8  # lines of a definition


class Diagnostic(NamedTuple):
    start: int
    end: int
    #: "unset" is a constant that needs a value, which is no fault of the text.
    severity: Literal["error", "warning", "unset"]
    message: str


class Span(NamedTuple):
    start: int
    end: int
    #: One of `COLOURS`, or comment, keyword, number, string, operator or function.
    colour: str


class Definition(NamedTuple):
    name: str
    kind: str
    start: int
    end: int


class Completion(NamedTuple):
    text: str
    kind: str


class _Warnings(Listener):
    def __init__(self) -> None:
        self.found: list[tuple[str, Place | None]] = []

    def warn_at(self, message: str, place: Place | None) -> None:
        self.found.append((message, place))


class Document:
    """Offsets count the characters of `source.text`. With `about`, the text holds properties of that model."""

    def __init__(
        self,
        source: mc.Source,
        constants: Mapping[str, Value] | None = None,
        *,
        about: mc.LoadedModel | None = None,
        **keywords: Any,
    ) -> None:
        """`keywords` are those of `mc.load`."""
        self.source, self._onlooker, warnings = source, Onlooker(source), _Warnings()
        #: The model, unless it has an error.
        self.loaded = about
        #: Of a text of properties: those that it holds, unless it has an error.
        self.properties: Sequence[mc.Property] = ()
        self.error: mc.McError | None = None
        try:
            with listening(warnings), self._onlooker.watching():
                if about:
                    self.properties = about.read_all(source)
                else:
                    self.loaded = mc.load(source, constants, **keywords)
        except mc.McError as error:
            self.error = error
        found = [self._diagnostic(message, place, "warning") for message, place in warnings.found]
        for each in (self.error, *self.error.others) if self.error else ():
            is_unset = isinstance(each, MissingConstant)
            message = "\n".join(filter(None, [each.message, None if is_unset else each.hint]))
            found.append(self._diagnostic(message, each.place, "unset" if is_unset else "error"))
        self.diagnostics = sorted(set(found))

    def _diagnostic(self, message: str, place: Place | None, severity: Any) -> Diagnostic:
        """What has no place in this text goes on its first word; and what lies past its end, on the last character."""
        text = self.source.text
        if not place or place.source is not self.source:
            message, place = f"{place}: {message}" if place else message, Place(self.source, 0)
        place = with_extent(place)
        start, end = min(place.offset, len(text)), min(place.end or 0, len(text))
        return Diagnostic(start if start < end else max(end - 1, 0), end, severity, message)

    @cached_property
    def _tokens(self) -> Sequence[Token]:
        return self._onlooker.scan[1][:-1] if self._onlooker.scan else ()

    @cached_property
    def definitions(self) -> dict[str, Definition]:
        """By name, with no quotes. The first one counts; a label of a variable's name keeps its quotes."""
        if not self._onlooker.scan:
            return {}
        grammar, tokens = self._onlooker.scan
        tree, found = parse_past_errors(grammar, tokens)[0], dict[str, Definition]()
        named = [
            (token, kind)
            for rule in (tree.iter_subtrees() if tree else ())
            if (kind := grammar.defines.get(rule.data)) and (token := next(self._names(rule), None))
        ]
        for token, kind in sorted(named, key=lambda each: each[0].offset):
            key = token.text if COLOURS.get(kind) == "string" else token.text.strip(_QUOTES)
            found.setdefault(key, Definition(token.text, kind, token.offset, token.end))
        return found

    def _names(self, rule: Tree[Any]) -> Iterator[Token]:
        """A name that a rule lacks, as `rewards` may, is None; what follows it is no definition."""
        for child in rule.children:
            if isinstance(child, Token):
                yield from [child] if self._is_name(child) else ()
            elif child is not None and len(child.children) < 3:
                yield from self._names(child)

    def _is_name(self, token: Token) -> bool:
        assert self._onlooker.scan
        is_literal = self._onlooker.scan[0].literals.get(token.text) == token.type
        return not is_literal and bool(re.match(rf"[^\W\d]|[{_QUOTES}']", token.text))

    def _definition_of(self, token: Token) -> Definition | None:
        known = self.definitions
        return (known.get(token.text) or known.get(token.text.strip(_QUOTES))) if self._is_name(token) else None

    def spans(self) -> list[Span]:
        """Return what is coloured, in order."""
        if not self._onlooker.scan:
            return []
        self._onlooker.scan[0].scan(self.source, ignored=(comments := list[Token]()))
        found = [Span(each.offset, each.end, "comment") for each in comments]
        for token, after in zip(self._tokens, self._onlooker.scan[1][1:], strict=True):
            if colour := self._colour(token, after):
                found.append(Span(token.offset, token.end, colour))
        return sorted(found)

    def _colour(self, token: Token, after: Token) -> str | None:
        if definition := self._definition_of(token):
            return COLOURS.get(definition.kind, "variable")
        if re.fullmatch(NUMBER, token.text):
            return "number"
        if not self._is_name(token):
            return "keyword" if token.text[0].isalpha() else None if token.text in "()[]{},;." else "operator"
        if token.text in ("true", "false"):
            return "keyword"
        return "string" if token.text[0] in _QUOTES else "function" if after.text == "(" else None

    def definition_at(self, offset: int) -> Definition | None:
        """Return the definition of the name that holds `offset`, or ends there."""
        index = bisect_right(self._tokens, offset, key=lambda token: token.offset)
        near = [token for token in self._tokens[max(index - 2, 0) : index] if offset <= token.end]
        return next(filter(None, map(self._definition_of, reversed(near))), None)

    def hover(self, offset: int) -> str | None:
        """Return plain text on the name at `offset`: its kind, its value, and the lines that define it."""
        if not (definition := self.definition_at(offset)):
            return None
        text = self.source.text
        start, close = text.rfind("\n", 0, definition.start) + 1, text.find(";", definition.end)
        is_heading = definition.kind in ("module", "automaton", "state", "action", "reward")
        end = text.find("\n", definition.end if is_heading else max(close, definition.end))
        lines = text[start : None if end < 0 else end].strip().splitlines()
        return "\n".join([f"{definition.kind} {definition.name}{self._value(definition)}", *lines[:_MOST_SHOWN]])

    def _value(self, definition: Definition) -> str:
        with suppress(mc.McError):
            if self.loaded and (expr := self.loaded.model.names.get(definition.name)):
                if expr.is_constant:
                    return f" = {show(expr.value)}"
                if expr.op == "variable" and expr.type is int and expr.value.high < INT_MAX:
                    return f", from {expr.value.low} to {expr.value.high}"
        return ""

    def completions(self) -> list[Completion]:
        """Return the names that the text or its model defines, and the grammar's keywords."""
        found = {each.name: each.kind for each in self.definitions.values()}
        if self.loaded and not found:
            model = self.loaded.model
            found = {name: "constant" if name in model.constants else "variable" for name in model.names}
            found |= {
                f'"{name}"': kind for kind, own in (("reward", model.rewards), ("label", model.labels)) for name in own
            }
        keywords = self._onlooker.scan[0].literals if self._onlooker.scan else ()
        found = {word: "keyword" for word in keywords if word.isalpha()} | found
        return [Completion(*each) for each in sorted(found.items())]
