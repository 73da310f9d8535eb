"""From the text of a PRISM model to its syntax tree, by prism.lark."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from mc.errors import InputError
from mc.source import Place, Source
from mc.syntax.expressions import Node
from mc.syntax.grammar import Grammar, ParseError
from mc.syntax.tokens import END, Token
from mc_guarded.declarations import DeclarationBuilder
from mc_prism import _repeats
from mc_prism import _syntax as syntax

T = TypeVar("T")

_CONTINUOUS = {"ctmc": True, "stochastic": True, "dtmc": False, "probabilistic": False, "idtmc": False}
_NONDETERMINISTIC = {"mdp": False, "nondeterministic": False, "imdp": False, "ma": True}
_NONDETERMINISTIC |= dict.fromkeys(["pta", "pomdp", "popta"], False)
_OTHER_TYPES = {
    **dict.fromkeys(["smg", "csg"], "are games of several players"),
    "lts": "have no probabilities",
    "ctmdp": "choose among rates",
}
_GRAMMAR = Grammar(
    Path(__file__).with_name("prism.lark"),
    terms={
        "_declaration": "a declaration",
        END: "a declaration",
        "constant_type": "a type",
        "variable": "a variable",
        "command": "a command",
        "reward_item": "a reward",
        "unary": "an expression",
        "update": "an update such as (x'=1)",
        "relabelled": "a module",
    },
    optional="init { '",
    defines={
        "constant_declaration": "constant",
        "formula": "formula",
        "variable": "variable",
        "action": "action",
        "module": "module",
        "renamed_module": "module",
        "label_declaration": "label",
        "rewards": "reward",
    },
)


def parse(source: Source, by_shapes: bool = False) -> syntax.Program:
    tokens = _repeats.scan(_GRAMMAR, source) if by_shapes else _GRAMMAR.scan(source)
    try:
        tree = _GRAMMAR.parse(tokens)
    except ParseError as error:
        raise _explained(error, tokens) from None
    builder = _Builder()
    builder.build(tree)
    if not builder.program.modules:
        raise InputError("the model has no module", tokens[-1].place)
    return builder.program


def _explained(error: ParseError, tokens: Sequence[Token]) -> InputError:
    """Name the part of PRISM that mc lacks, if that is what stopped the parser."""
    for token in tokens[: error.index]:
        if token.text in _OTHER_TYPES and token.type != "NAME":
            return _other_type(token)
    found, before = tokens[error.index], tokens[error.index - 1]
    if found.text == "'" and tokens[error.index - 2].text == "(" and tokens[error.index - 3].is_word:
        return tokens[error.index - 2].unexpected("':'")  # rate (x'=1) has been read as a call
    if error.expected == ["a declaration"]:
        error.hint = (
            error.hint or "known: const, global, formula, label, module, rewards, init, system, dtmc, ctmc, mdp"
        )
    if error.expected == ["':'"] and before.is_word and tokens[error.index - 2].text == ";":
        return before.unexpected("a variable, a command or 'endmodule'") if _in_module(tokens[: error.index]) else error
    return error


def _in_module(tokens: Sequence[Token]) -> bool:
    return [token.type for token in tokens if token.type in ("MODULE", "ENDMODULE")][-1:] == ["MODULE"]


def _other_type(word: Token) -> InputError:
    message = f"{word.text} models {_OTHER_TYPES[word.text]}, and are not supported"
    return InputError(message, word.place, "the model type must be dtmc, ctmc, mdp, ma, pta, pomdp or popta")


class _Builder(DeclarationBuilder):
    def __init__(self) -> None:
        self.program, self.typed = syntax.Program(), False
        self._commands: dict[int, syntax.Command] = {}
        super().__init__(self.program.constants, self.program.labels)

    def model_type(self, word: Token) -> None:
        if word.text in _OTHER_TYPES:
            raise _other_type(word)
        if self.typed:
            raise InputError("the model type is given twice", word.place)
        self.program.continuous, self.typed = (_CONTINUOUS | _NONDETERMINISTIC)[word.text], True
        self.program.nondeterministic = word.text in _NONDETERMINISTIC
        self.program.timed, self.program.partial = word.text.endswith("pta"), word.text.startswith("po")

    def observables(self, *names: Token) -> None:
        self.program.observables += [Node("name", value=name.text, place=name.place) for name in names]

    def observable(self, quoted: Token, value: Node) -> None:
        _define(self.program.observed, quoted.text[1:-1], value, quoted.place)

    def invariant(self, condition: Node) -> Node:
        return condition

    def formula(self, name: Token, body: Node) -> None:
        _define(self.program.formulas, name.text, body, name.place)

    def global_variable(self, variable: syntax.VariableDeclaration) -> None:
        self.program.globals.append(variable)

    def initial_states(self, word: Token, condition: Node, _end: Token) -> None:
        if self.program.initial:
            raise InputError("init...endinit is given twice", word.place)
        self.program.initial = condition

    def module(self, name: Token, *parts: syntax.VariableDeclaration | Node | syntax.Command) -> None:
        variables = [part for part in parts if isinstance(part, syntax.VariableDeclaration)]
        commands = [part for part in parts if isinstance(part, syntax.Command)]
        module = syntax.Module(name.text, name.place, variables, commands, [p for p in parts if isinstance(p, Node)])
        _define(self.program.modules, name.text, module, name.place)

    def variable(self, name: Token, kind: Token | list[Node], initial: Node | None) -> syntax.VariableDeclaration:
        if isinstance(kind, Token):
            return syntax.VariableDeclaration(
                name.text, name.place, kind.text == "bool", None, initial, kind.text == "clock"
            )
        return syntax.VariableDeclaration(name.text, name.place, False, (kind[0], kind[1]), initial)

    def action(self, opening: Token, name: Token | None, _closing: Token) -> tuple[str, Place]:
        return name.text if name else "", opening.place

    def delay(self, opening: Token, _closing: Token) -> tuple[str, Place]:
        return syntax.DELAY, opening.place

    def command(self, action: tuple[str, Place], guard: Node, *branches: syntax.Branch) -> syntax.Command:
        return self._commands.setdefault(action[1].offset, syntax.Command(*action, guard, list(branches)))

    def repeat(self, token: _repeats.Repeat) -> syntax.Command:
        if token.shape.start not in self._commands:
            raise InputError("this repeats what is no command", token.place)
        return token.shape.copy(self._commands[token.shape.start], token.words, token.place)

    def branch(self, weight: Node | list[Node] | None, assignments: list[syntax.Assignment]) -> syntax.Branch:
        if isinstance(weight, list):
            self.program.interval = self.program.interval or weight[0].place
            return syntax.Branch(weight[0], assignments, weight[1])
        return syntax.Branch(weight, assignments)

    def assignment(self, name: Token, value: Node) -> syntax.Assignment:
        return syntax.Assignment(name.text, name.place, value)

    def renamed_module(self, name: Token, base: Token, *pairs: list[Token]) -> None:
        module = syntax.Module(name.text, name.place, base=base.text, renaming=_renaming(pairs))
        _define(self.program.modules, name.text, module, name.place)

    def rewards(self, word: Token, quoted: Token | None, *items: Any) -> None:
        name = quoted.text[1:-1] if quoted else f"#{len(self.program.rewards) + 1}"
        _define(self.program.rewards, name, list(items[:-1]), word.place)

    def reward_item(self, action: tuple[str, Place] | None, guard: Node, value: Node) -> syntax.RewardItem:
        name, place = action or (None, guard.place)
        return syntax.RewardItem(name, place, guard, value)

    def system(self, word: Token, quoted: Token | None, body: Node, _end: Token) -> None:
        name = quoted.text[1:-1] if quoted else ""
        if name in self.program.systems:
            raise InputError(f"system{' ' + quoted.text if quoted else '...endsystem'} is given twice", word.place)
        self.program.systems[name] = body

    def synchronised(self, *parts: Node) -> Node:
        return reduce(lambda left, right: Node("parallel", (left, right)), parts)

    def interleaved(self, left: Node, right: Node) -> Node:
        return Node("parallel", (left, right), frozenset())

    def restricted(self, left: Node, shared: list[Token], right: Node) -> Node:
        return Node("parallel", (left, right), frozenset(name.text for name in shared))

    def module_name(self, name: Token) -> Node:
        return Node("module", value=name.text, place=name.place)

    def system_name(self, quoted: Token) -> Node:
        return Node("system", value=quoted.text[1:-1], place=quoted.place)

    def hidden(self, inner: Node, actions: list[Token]) -> Node:
        return Node("renamed", (inner,), {name.text: "" for name in actions})

    def renamed(self, inner: Node, *pairs: list[Token]) -> Node:
        return Node("renamed", (inner,), _renaming(pairs))


def _renaming(pairs: Iterable[list[Token]]) -> dict[str, str]:
    renaming: dict[str, str] = {}
    for old, new in pairs:
        if old.text in renaming:
            raise InputError(f"{old.text} is renamed twice", old.place)
        renaming[old.text] = new.text
    return renaming


def _define(table: dict[str, T], name: str, item: T, place: Place) -> None:
    if name in table:
        raise InputError(f"{name} is defined twice", place)
    table[name] = item
