"""Path formulas that see only the states in which a model is at rest, as they would in its chain.

An open order keeps the vanishing states in the state space. They must not count: at the start an event may be yet to be
drawn, and after a trigger its dependents are yet to fail.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mc.errors import InputError
from mc.expr import Expr, Value
from mc.syntax.expressions import Node
from mc_guarded.modular import OpenOrder
from mc_temporal.formulas import Formula
from mc_temporal.parser import Path, is_path_formula

#: The operator of a node whose value is an expression already.
BOUND = "bound"
#: For each operand: whether it must hold in some state at rest, or else in all.
_IS_SOUGHT = {"F": [True], "G": [False], "U": [False, True], "W": [False, True], "R": [True, False]}


class Resting:
    def __init__(self, model: OpenOrder, truth: Callable[[Node], Formula], time: Callable[[Node], Value]) -> None:
        self._model, self._truth, self._time = model, truth, time

    def state(self, node: Node) -> Node:
        is_operator = node.op in ("P", "R", "E", "A")
        return replace(node, args=tuple(self._path(a, False) if is_operator else self.state(a) for a in node.args))

    def _path(self, node: Node, starts_at_rest: bool) -> Node:
        if not is_path_formula(node):
            operands = self._guarded(Node("literal", value=False, place=node.place), False), self._guarded(node, True)
            return node if starts_at_rest else Node("temporal", operands, Path("U"), node.place)
        if node.op != "temporal":
            return replace(node, args=tuple(self._path(each, starts_at_rest) for each in node.args))
        if node.value.op == "X" or self._is_blind(node):
            return node
        pairs = zip(node.args, _IS_SOUGHT[node.value.op], strict=True)
        return replace(node, args=tuple(self._guarded(self._path(each, True), sought) for each, sought in pairs))

    def _guarded(self, node: Node, is_sought: bool) -> Node:
        test = Node(BOUND, value=self._model.at_rest if is_sought else ~self._model.at_rest, place=node.place)
        return Node("&" if is_sought else "|", (node, test), place=node.place)

    def _is_blind(self, node: Node) -> bool:
        """Whether it cannot tell anyway. It then stays as it is, so that independent parts can answer it."""
        op, bounds = node.value.op, node.value.bounds
        if op not in ("F", "G") or is_path_formula(node.args[0]):
            return False
        with suppress(InputError):  # the bound may be what a quantile seeks
            if bounds and bounds[0].relation == "=" and bounds[0].of == "time" and self._time(bounds[0].limits[0]):
                return True
        operand = self._truth(node.args[0])
        return isinstance(operand, Expr) and self._model.lasts_until_rest(operand if op == "F" else ~operand)
