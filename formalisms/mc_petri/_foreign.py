"""What the readers of other tools' files share: names for their nodes, and their expressions."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from mc.errors import InputError, McError, did_you_mean
from mc.source import Place
from mc.syntax.expressions import Node
from mc.syntax.tokens import NUMBER, Token, number
from mc_petri._arithmetic import Arithmetic, Division, ForeignBuilder
from mc_petri._draft import Draft, DraftTransition, literal
from mc_petri.densities import SHAPES, is_formula

INFINITE = literal(math.inf)

_DENSITIES = {
    "i": "det",
    "diracdelta": "det",
    "det": "det",
    "uniform": "uniform",
    "erlang": "erlang",
    "pareto": "pareto",
    "deterministic": "det",
}


def unsupported(what: str, place: Place | None, hint: str | None = None) -> InputError:
    return InputError(f"{what} not supported", place, hint)


def _clean(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name.strip())
    return "_" + name if name[:1].isdigit() or name in ("true", "false") else name


class Importer:
    """Fills a draft from a file whose nodes have names of any spelling, and perhaps ids."""

    division = Division.IN_COUNTS_AND_COMPARISONS

    def __init__(self) -> None:
        self.draft = Draft()
        #: Our names for the constants and the places, by how expressions refer to them.
        self.constants: dict[str, str] = {}
        self.places: dict[str, str] = {}
        self._taken: set[str] = set()
        self._reals: set[str] = set()

    def fresh(self, wanted: str) -> str:
        name = base = _clean(wanted) or "_"
        suffix = 1
        while name in self._taken:
            suffix += 1
            name = f"{base}_{suffix}"
        self._taken.add(name)
        return name

    def name_nodes(self, nodes: Sequence[tuple[str, str]]) -> list[str]:
        """Return a name for each (name, id). One that is missing or shared gives way to the id."""
        uses = Counter([*self._taken, *(_clean(name) for name, _ in nodes)])
        own = [self.fresh(name) if _clean(name) and uses[_clean(name)] == 1 else None for name, _ in nodes]
        return [given or self.fresh(key or name) for given, (name, key) in zip(own, nodes, strict=True)]

    def declare_constant(self, name: str, place: Place, *, integer: bool = False) -> None:
        if name in self.constants:
            raise InputError(f"constant {name} is defined twice", place)
        self.constants[name] = self.fresh(name)
        if not integer:
            self._reals.add(self.constants[name])

    def expression(self, text: str, place: Place, *, integer: bool = False, start: str = "start") -> Node:
        """Read an expression. Where an `integer` is expected, it is computed as the tool computes one."""
        try:
            if re.fullmatch(NUMBER, text):  # most are, and need no parser
                return literal(number(text), place)
            return Arithmetic(self.division, self._reals, place).rewrite(
                ForeignBuilder(self._named).read(text, start), integer
            )
        except McError as error:
            error.message, error.place = f"{error.message}, in '{text[:80]}'", place
            raise

    def arguments(self, text: str, place: Place) -> list[Node] | None:
        """Read real expressions with commas between them; return None if `text` is not that."""
        try:
            nodes = ForeignBuilder(self._named).read_list(text)
        except InputError:
            return None
        return [Arithmetic(self.division, self._reals, place).rewrite(node, False) for node in nodes]

    def _named(self, token: Token) -> Node:
        text = token.text
        if token.is_word:
            if text == "All" and self.draft.colours:
                return Node("all")
            return Node("name", value=self.constants.get(text) or self.places.get(text) or text)
        key = text.removeprefix("cap").strip("#() \t\n").split(",")[0].strip()
        if key not in self.places:
            raise InputError(f"unknown place {key}", hint=did_you_mean(key, self.places))
        if text.startswith("cap"):
            return self.draft.places.get(self.places[key], (None, None))[1] or literal(0)
        return Node("name", value=self.places[key])

    def is_density(self, text: str) -> bool:
        """Tell a law from the length of a fixed delay."""
        has_x = re.search(r"(?<![#\w])x\b", text) and "x" not in self.constants
        return bool(has_x or re.search(rf"(?i)\b({'|'.join([*SHAPES, *_DENSITIES])})\s*[\[(]|^\w+\s*:", text))

    def density(self, text: str, place: Place) -> DraftTransition:
        """Read the law of a general transition."""
        match = re.fullmatch(r"\s*(\w+)\s*[\[(](.*)[\])]\s*;?\s*", text, re.DOTALL)
        law = _DENSITIES.get(match[1].lower()) if match else None
        if match and law:
            arguments = self.arguments(match[2], place)
            if arguments and len(arguments) == (1 if law == "det" else 2):
                return DraftTransition(place, law, tuple(reversed(arguments) if law == "erlang" else arguments))
        hint = "write Pareto[k, a], or a formula of x, I[d], R[a, b], Uniform, Triangular, Erlang and TruncatedExp"
        if re.fullmatch(NUMBER, text.strip()):
            hint = f"a number is not a density: for a fixed delay, write I[{text.strip()}]"
        else:
            with suppress(InputError):
                node = ForeignBuilder(self._named, SHAPES).read(text)
                if is_formula(node):
                    real = Arithmetic(Division.NEVER, self._reals, place).rewrite(node, False)
                    return DraftTransition(place, "formula", (real,))
        raise unsupported(f"the density '{text[:80]}' is", place, hint)

    def mentions_place(self, node: Node) -> bool:
        return (node.op == "name" and node.value in self.draft.places) or any(map(self.mentions_place, node.args))


def add_test_arc(transition: DraftTransition, place: str, count: Node, where: Place) -> None:
    """Need tokens without taking them, which unlike a self-loop disturbs no other timer."""
    test = Node(">=", (Node("name", value=place, place=where), count), place=where)
    guard = transition.options.get("guard")
    transition.options["guard"] = Node("&", (guard, test), place=where) if guard else test
