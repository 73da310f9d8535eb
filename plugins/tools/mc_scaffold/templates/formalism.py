"""A formalism for mc: a CTMC as lines `SOURCE TARGET RATE`. It starts in the first state named."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import mc
from mc.expr import Expr, Value, constant, observed
from mc.syntax.expressions import ExpressionBuilder, Node
from mc.syntax.grammar import Grammar
from mc.syntax.scope import Scope
from mc.syntax.tokens import Token

#: Loaded when it is first used. `terms` are the words for its rules in a syntax error.
#: `defines` tells editors what the first name of a rule is.
GRAMMAR = Grammar(Path(__file__).with_name("formalism.lark"), terms={"edge": "an edge"}, defines={"edge": "state"})


class Edges(ExpressionBuilder):
    """A method gets what the parts of its rule stand for. Those for expressions are inherited, and give nodes."""

    def edge(self, source: Token, target: Token, rate: Node) -> tuple[str, str, Node]:
        return source.text, target.text, rate


class Constants(Scope):
    """Says what a name in an expression means: here, a value given by --const."""

    def __init__(self, given: Mapping[str, Value]) -> None:
        self.given = given
        self.used: dict[str, Value] = {}

    def leaf(self, node: Node) -> Expr:
        if node.value not in self.given:
            raise mc.InputError(f"{node.value} has no value", node.place, f"give it one with --const {node.value}=...")
        self.used[node.value] = self.given[node.value]
        return constant(self.given[node.value])


class Graph(mc.PythonModel):
    def __init__(self, edges: list[tuple[str, str, Value]], constants: Mapping[str, Value]) -> None:
        self.edges, self.constants = edges, constants
        names = {name for source, target, _ in edges for name in (source, target)}
        self.labels = {name: observed(name.__eq__, bool) for name in sorted(names)}

    def initial(self) -> Mapping[str, float]:
        return {self.edges[0][0]: 1.0}

    def successors(self, state: str) -> Iterable[tuple[str, float]]:
        return [(target, float(rate)) for source, target, rate in self.edges if source == state]


class Reader(mc.Formalism):
    name = "my_plugin"
    summary = "a CTMC as a list of edges"
    extensions = (".my_plugin",)

    def read(self, source: mc.Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> mc.Model:
        scope = Constants(constants)
        edges = [(start, end, scope.value(rate, "a rate")) for start, end, rate in GRAMMAR.read(source, Edges())]
        return Graph(edges, scope.used)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [Reader()]
