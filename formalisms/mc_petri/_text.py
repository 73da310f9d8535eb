"""The text format: `.spn`, `.gspn`, `.dspn` and `.rdpts`, by net.lark."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from mc.errors import InputError, did_you_mean
from mc.source import Source
from mc.syntax.expressions import Node
from mc.syntax.grammar import Grammar, ParseError
from mc.syntax.tokens import END, Token
from mc_guarded.declarations import DeclarationBuilder
from mc_petri._colours import Listed, Numbered, Sort, listed
from mc_petri._draft import Arc, Draft, DraftTransition, literal

#: For each law, how it is written, and a pattern for its arguments: n is a number, p a pair and [...] a list.
_LAWS = {
    "immediate": ("immediate", ""),
    "exp": ("exp(rate)", "n"),
    "det": ("det(time)", "n"),
    "uniform": ("uniform(low, high)", "nn"),
    "erlang": ("erlang(stages, rate)", "nn"),
    "interval": ("interval(low, high)", "nn"),
    "ph": ("ph([1, 0], [[-2, 2], [0, -3]])", r"\[n+\]\[(\[n+\])+\]"),
    "discrete": ("discrete(time: probability, ...)", "p+"),
    "weibull": ("weibull(shape, scale)", "nn"),
    "lognormal": ("lognormal(mu, sigma)", "nn"),
    "gamma": ("gamma(shape, rate)", "nn"),
    "pareto": ("pareto(scale, shape)", "nn"),
    "triangular": ("triangular(low, mode, high)", "nnn"),
    "piecewise": ("piecewise(time: density in x, ...)", "p+"),
    "fit": ('fit("law.json") or fit("law.json", scale)', "nn?"),
    "mixed": ("mixed(low, high, time: probability, ...)", "nnp*"),
}
#: A law that is added later must not be added here: models may already use its name.
RESERVED = (
    "immediate", "exp", "det", "uniform", "erlang", "interval", "ph", "discrete", "mixed", "inf", "true", "false",
)  # fmt: skip
_OF_COLOURS = ("next", "prev", "index")
_TYPES = {"int": int, "double": float, "bool": bool}
_WORDS = {
    "memory": ("enabling", "age", "resample", "repeat"),
    "rule": ("min", "low", "mean", "high", "max"),
    "event": (),
}
_OPTIONS = ("servers", "weight", "priority", "guard", *_WORDS)
_A_DELAY = "a delay, such as exp(rate)"
_A_STATEMENT = "const, place, transition, label or reward"
_GRAMMAR = Grammar(
    Path(__file__).with_name("net.lark"),
    terms={
        "delay": _A_DELAY,
        "attribute": "an option",
        "arc": "a place",
        "start": _A_STATEMENT,
        "_statement": _A_STATEMENT,
        "label_declaration": _A_STATEMENT,
        END: _A_STATEMENT,
    },
    optional="! capacity on int double bool [ : in is",
    defines={"label_declaration": "label", "variables": "variable"}
    | {each: each for each in ("constant", "colour", "place", "transition", "reward")},
)


def read(source: Source) -> Draft:
    tokens = _GRAMMAR.scan(source)
    try:
        return _Builder().build(_GRAMMAR.parse(tokens))
    except ParseError as error:
        before = tokens[error.index - 1]
        if error.expected == ["'('"] and before.text not in _LAWS:
            raise before.unexpected(_A_DELAY, did_you_mean(before.text, _LAWS)) from None
        if _A_DELAY in error.expected:
            error.hint = error.hint or f"known: {', '.join(_LAWS)}"
        is_stray = before.is_word and before.text not in (*_OPTIONS, "capacity")
        if error.expected == ["'='"] and is_stray and tokens[error.index - 2].text != "on":
            raise before.unexpected("';' or an option") from None
        raise


def _shape(node: Node) -> str:
    if node.op == "vector":
        return f"[{''.join(map(_shape, node.args))}]"
    return "p" if node.op == "pair" else "n"


class _Builder(DeclarationBuilder):
    functions: ClassVar[Mapping[str, str]] = {**DeclarationBuilder.functions, **{name: name for name in _OF_COLOURS}}

    def __init__(self) -> None:
        self._draft = Draft()
        self._colour_names: list[Token] = []
        super().__init__({}, self._draft.labels)

    def start(self, *_statements: None) -> Draft:
        draft = self._draft
        for token in self._colour_names:
            self._new_name(token)
        for arc in (arc for transition in draft.transitions.values() for arc in transition.arcs):
            node = arc.multiplicity
            has_colours = node.op == "*" and node.args[-1].op == "tuple"
            if arc.place in draft.places and has_colours != (arc.place in draft.colours.domains):
                cause = "is plain, and holds no colours" if has_colours else f"is coloured: write {arc.place}[colour]"
                raise InputError(f"{arc.place} {cause}", arc.where)
        return draft

    def call(self, function: Token, *args: Node) -> Node:
        if function.text in _OF_COLOURS and len(args) != 1:
            raise InputError(f"{function.text} takes one colour", function.place)
        return super().call(function, *args)

    def colour(self, name: Token, sort: Sort) -> None:
        self._draft.colours.sorts[self._new_name(name)] = sort._replace(where=name.place)

    def variables(self, *parts: Any) -> None:
        for name in parts[:-1]:
            self._draft.colours.variables[self._new_name(name)] = parts[-1]

    def domain(self, *names: Token) -> Sort:
        return Sort(names[0].place, factors=tuple(name.text for name in names))

    def lists(self, *parts: tuple[Token, Listed | Numbered]) -> Sort:
        return Sort(parts[0][0].place, tuple(part for _, part in parts))

    def listed(self, *tokens: Any) -> tuple[Token, Listed]:
        *names, subclass = tokens
        self._colour_names += filter(None, tokens)
        return names[0], listed([name.text for name in names], subclass and subclass.text, names[0].place)

    def numbered(self, prefix: Token, first: Node, last: Node, subclass: Token | None) -> tuple[Token, Numbered]:
        self._colour_names += filter(None, [subclass])
        return prefix, Numbered(prefix.text, first, last, subclass.text if subclass else None)

    def members(self, *members: Node) -> Node:
        return Node("tuple", members, place=members[0].place)

    def count(self, place: Token, members: Node) -> Node:
        return Node("count", (members,), place.text, place.place)

    def inside(self, colour: Node, colours: Node) -> Node:
        return Node("in", (colour, colours), place=colour.place)

    def _new_name(self, token: Token) -> str:
        if token.text in RESERVED:
            raise InputError(f"{token.text} is a reserved word, and cannot be a name", token.place)
        if token.text in self._draft:
            raise InputError(f"{token.text} is defined twice", token.place)
        return token.text

    def constant(self, kind: Token | None, name: Token, value: Node | None) -> None:
        self._draft.constants[self._new_name(name)] = _TYPES[kind.text] if kind else None, value, name.place

    def place(self, name: Token, domain: Sort | None, tokens: Node | None, capacity: Node | None) -> None:
        self._draft.places[self._new_name(name)] = tokens, capacity
        if domain:
            self._draft.colours.domains[name.text] = domain

    def reward(self, name: Token, on: Token | None, amount: Node) -> None:
        transition = Node("name", value=on.text, place=on.place) if on else None
        self._draft.rewards.append((name.text[1:-1], transition, amount))

    def arc(self, multiplicity: Node | None, place: Token, members: Node | None) -> Arc:
        count = multiplicity or literal(1)
        node = Node("*", (count, members), place=place.place) if members else count
        return Arc("input", place.text, node, place.place)

    def inhibitor(self, arc: Arc) -> Arc:
        return arc._replace(kind="inhibitor")

    def outputs(self, *arcs: Arc) -> list[Arc]:
        return [arc._replace(kind="output") for arc in arcs]

    def pair(self, *args: Node) -> Node:
        return Node("pair", args)

    def vector(self, *args: Node) -> Node:
        return Node("vector", args)

    def delay(self, word: Token, *written: Node) -> tuple[str, tuple[Node, ...]]:
        """Return the law, and its arguments as a draft holds them: pairs and the rows of a matrix are spread out."""
        law = word.text
        if law not in _LAWS:
            raise word.unexpected(_A_DELAY, did_you_mean(law, _LAWS))
        usage, pattern = _LAWS[law]
        if not re.fullmatch(pattern, "".join(map(_shape, written))):
            raise InputError(f"syntax error: these are not the arguments of {law}", word.place, f"write {usage}")
        spread = [node.args if _shape(node).startswith(("p", "[[")) else (node,) for node in written]
        return law, tuple(node for nodes in spread for node in nodes)

    def transition(
        self,
        name: Token,
        inputs: list[Arc] | None,
        outputs: list[Arc] | None,
        delay: tuple[str, tuple[Node, ...]],
        *attributes: tuple[Token, Node],
    ) -> None:
        transition = DraftTransition(name.place, *delay, [*(inputs or ()), *(outputs or ())])
        self._draft.transitions[self._new_name(name)] = transition
        for token, value in attributes:
            key = token.text
            if key not in _OPTIONS:
                raise token.unexpected("';' or an option", did_you_mean(key, _OPTIONS))
            if key in transition.options or key in transition.words:
                raise InputError(f"the option {key} is given twice", token.place)
            if key in _WORDS:
                transition.words[key] = _word(value, _WORDS[key])
            else:
                transition.options[key] = value


def _word(node: Node, choices: tuple[str, ...]) -> str:
    word = str(node.value).lower() if isinstance(node.value, bool) else node.value if node.op == "name" else None
    if word is None or (choices and word not in choices):
        wanted = " or ".join(f"'{choice}'" for choice in choices) or "the event's name"
        raise InputError(f"syntax error: expected {wanted}" + (f", found '{word}'" if word else ""), node.place)
    return word
