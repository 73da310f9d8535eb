"""A condition on independent parts as a binary decision diagram (OxiDD), and its probability.

A part with m classes has m − 1 independent variables. Each says whether it is in one class, given that it is in no
earlier one. A module, which is a piece of the condition that shares no part with the rest, has a diagram of its own and
is one variable to the rest (Dutuit and Rauzy 1996).
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from oxidd.bdd import BDDFunction, BDDManager

from mc import NotApplicable
from mc.expr import FALSE, TRUE, Expr, Value, apply, constant
from mc.progress import track
from mc_guarded.fold import fold
from mc_native.jit import kernel
from mc_native.memory import require_memory
from mc_numerics.enclosure import UNIT
from mc_reduction.parts._arranging import in_order
from mc_reduction.parts.conditions import Atoms
from mc_symbolic.managers import new_manager, within_memory

_MOST_PAIRS = 2**16  # of values that one operator combines
_CELLS = 2**22  # nodes times columns in one pass, so 64 MB
_TINY = 1e-300  # a product below this may have underflowed
#: The states, by the constant that an expression is in them.
_Cases = dict[Expr, BDDFunction]


class Nodes(NamedTuple):
    """Diagrams as arrays, from the bottom up. Node 0 is false, or the empty family, and node 1 is the other end."""

    variable: NDArray[np.int32]
    high: NDArray[np.int32]
    low: NDArray[np.int32]
    roots: list[int]


def nodes_of(manager: Any, functions: Sequence[Any]) -> Nodes:
    """OxiDD's export is a hundred times quicker than a walk from Python."""
    with tempfile.TemporaryDirectory() as folder:
        manager.export_dddmp(path := Path(folder, "nodes"), functions, ascii=True)
        head, _, body = path.read_text().partition(".nodes\n")
    header = {key: rest for key, *rest in map(str.split, head.splitlines())}
    for end, number in (("F", -2), ("E", -2), ("T", -1), ("B", -1)):
        body = body.replace(end, str(number))
    ids, support, high, low = np.fromstring(body.rpartition(".end")[0], np.int64, sep=" ").reshape(-1, 4).T
    inner = np.flatnonzero(support >= 0)
    inner = inner[np.argsort(-support[inner], kind="stable")]
    numbers = np.zeros(len(ids) + 1, np.int32)
    numbers[ids[support == -1]], numbers[ids[inner]] = 1, 2 + np.arange(len(inner))
    columns = np.array(header[".ids"], np.int32)[support[inner]], numbers[high[inner]], numbers[low[inner]]
    variable, then, otherwise = (np.concatenate([np.zeros(2, np.int32), each]) for each in columns)
    return Nodes(variable, then, otherwise, [int(numbers[int(root)]) for root in header[".rootids"]])


class Encoder:
    """Turns expressions into diagrams. `classes` gives for each part the value of each of its atoms in each class."""

    def __init__(
        self, condition: Expr, atoms: Atoms[Any], classes: Mapping[Any, Sequence[Mapping[Expr, Value]]], modular: bool
    ) -> None:
        self._atoms, self._classes = atoms, classes
        order, modules = in_order(condition, atoms)
        #: The first variable of each part, and the one of each module.
        self.first: dict[Hashable, int] = {}
        count = 0
        for each in order:
            if each in classes or (modular and each in modules and each is not condition and self._is_gate(each)):
                self.first[each], count = count, count + (len(classes[each]) - 1 if each in classes else 1)
        self.manager: BDDManager = new_manager(BDDManager, len(order))
        self.manager.add_vars(count)
        self.count, self._true, self._false = count, self.manager.true(), self.manager.false()
        #: The diagram of each module, by its variable.
        self.modules: dict[int, BDDFunction] = {}
        with within_memory(), track("building the decision diagram", len(order)) as self._report:
            self._known: dict[Expr, Any] = {}
            self.root: BDDFunction = fold(condition, self._rule, self._known, self._operands)

    def _is_gate(self, node: Hashable) -> bool:
        return isinstance(node, Expr) and node.type is bool and len(self._atoms.parts(node)) > 1

    def _operands(self, expr: Expr) -> Sequence[Expr]:
        return expr.args[0].args if self._is_vote(expr) else self._atoms.operands(expr)

    def _is_vote(self, expr: Expr) -> bool:
        if not (expr.op in (">=", ">", "<", "<=") and expr.args[0].op == "+" and expr.args[1].is_constant):
            return False
        return expr.args[0].type is int and not self._atoms.owner(expr)

    def _rule(self, expr: Expr, args: list[Any]) -> Any:
        """Return a diagram for a condition, and cases for a number."""
        self._report(len(self._known))
        if part := self._atoms.owner(expr):
            return self._plain(expr, self._merged((constant(each[expr]), at) for each, at in self._places(part)))
        if expr.op in ("&", "|"):
            found = _balanced(BDDFunction.__and__ if expr.op == "&" else BDDFunction.__or__, args)
        elif expr.op == "!":
            found = ~args[0]
        elif self._is_vote(expr):
            found = self._vote(expr.op, args, expr.args[1])
        else:
            found = self._plain(expr, self._combined(expr, [self._cases(each) for each in args]))
        if expr in self.first:
            self.modules[self.first[expr]], found = found, self.manager.var(self.first[expr])
        return found

    def _places(self, part: Hashable) -> Iterator[tuple[Mapping[Expr, Value], BDDFunction]]:
        """Yield each class with its diagram, the last class first: a failure is then its variable itself."""
        rest, (last, *others) = self._true, self._classes[part]
        for number, each in enumerate(reversed(others), self.first[part]):
            yield each, rest & self.manager.var(number)
            rest &= self.manager.not_var(number)
        yield last, rest

    def _plain(self, expr: Expr, cases: _Cases) -> Any:
        return cases.get(TRUE, self._false) if expr.type is bool else cases

    def _cases(self, found: Any) -> _Cases:
        return found if isinstance(found, dict) else {TRUE: found, FALSE: ~found}

    def _merged(self, pairs: Iterator[tuple[Expr, BDDFunction]]) -> _Cases:
        cases: _Cases = {}
        for value, states in pairs:
            if states != self._false:
                if not value.is_constant:
                    raise NotApplicable("the condition has no value in some states")
                cases[value] = cases[value] | states if value in cases else states
        return cases

    def _combined(self, expr: Expr, args: Sequence[_Cases]) -> _Cases:
        if expr.is_constant:
            return {expr: self._true}
        if len(args) > 2 and expr.op != "?":
            return reduce(lambda a, b: self._combined(expr, [b, a]), args[::-1])
        if np.prod([len(each) for each in args], dtype=float) > _MOST_PAIRS:
            raise NotApplicable("the condition combines too many values for a decision diagram")
        chosen = (tuple(zip(*each, strict=True)) for each in product(*(cases.items() for cases in args)))
        return self._merged((apply(expr.op, *values), reduce(BDDFunction.__and__, sets)) for values, sets in chosen)

    def _vote(self, op: str, terms: Sequence[_Cases], limit: Expr) -> BDDFunction:
        """Count from the last term up, and keep only the sums so far that leave the matter open."""
        ranges = [(min(v.value for v in each), max(v.value for v in each)) for each in terms]
        reachable = [{0}]
        least, most = (sum(each) for each in zip(*ranges, strict=True))
        decided: list[dict[int, BDDFunction]] = []
        for cases, (low, high) in zip(terms, ranges, strict=True):
            least, most, sums = least - low, most - high, {s + v.value for s in reachable[-1] for v in cases}
            ends = {s: [apply(op, s + end, limit) for end in (least, most)] for s in sums}
            decided.append({s: self._true if a is TRUE else self._false for s, (a, b) in ends.items() if a is b})
            reachable.append(sums - decided[-1].keys())
            if len(sums) > _MOST_PAIRS:
                raise NotApplicable("the condition combines too many values for a decision diagram")
        later: dict[int, BDDFunction] = {}
        for cases, sums, settled in zip(terms[::-1], reachable[-2::-1], decided[::-1], strict=True):
            later |= settled
            (first, _), *others = cases.items()
            later = {
                s: reduce(lambda rest, x: x[1].ite(later[s + x[0].value], rest), others, later[s + first.value])
                for s in sums
            }
        return later[0]


def _balanced(join: Callable[[Any, Any], Any], functions: list[Any]) -> Any:
    """In pairs, so that a wide gate takes no quadratic time."""
    while functions[1:]:
        functions = [reduce(join, functions[place : place + 2]) for place in range(0, len(functions), 2)]
    return functions[0]


class Diagram:
    """The probability that a condition holds, and that it does not, by sums and products alone."""

    def __init__(
        self, condition: Expr, atoms: Atoms[Any], classes: Mapping[Any, Sequence[Mapping[Expr, Value]]]
    ) -> None:
        code = Encoder(condition, atoms, classes, modular=True)
        self._first, self._count = code.first, code.count
        self.nodes = nodes_of(code.manager, [code.root, *code.modules.values()])
        #: For the variable of a module, its root; else −1.
        self._sources = np.full(code.count, -1, np.int32)
        self._sources[list(code.modules)] = self.nodes.roots[1:]

    @property
    def width(self) -> int:
        """How many columns one pass should have."""
        return max(_CELLS // (len(self.nodes.high) + self._count), 1)

    def weights(self, bounds: Mapping[Any, tuple[Any, Any]], columns: int) -> NDArray[np.float64]:
        """From the bounds on each part's classes, return those on each variable's being true and false."""
        weights = np.zeros((2, self._count, 2, columns))
        for part, (lower, upper) in bounds.items():
            if len(lower) == 2:
                weights[:, self._first[part]] = lower[::-1], upper[::-1]
            elif len(lower) > 2:
                weights[:, self._first[part] : self._first[part] + len(lower) - 1] = _given_no_earlier(lower, upper)
        return weights

    def variable(self, part: Hashable) -> int:
        return self._first[part]

    def evaluate(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the lower and the upper bounds; each of the condition and of its negation; each in every column."""
        nodes, found = self.nodes, []
        require_memory(16.0 * len(nodes.high) * weights.shape[-1], "evaluating the decision diagram")
        values = np.zeros((len(nodes.high), 2, weights.shape[-1]))
        values[0, 1] = values[1, 0] = 1
        for side, floor in enumerate((0.0, _TINY)):
            _evaluate(nodes.variable, nodes.high, nodes.low, self._sources, weights[side], floor, values)
            found.append(values[nodes.roots[0]] * (1 + (2 * side - 1) * 4 * UNIT * self._count))
        return np.minimum(found, 1)


def _given_no_earlier(lower: Any, upper: Any) -> Any:
    """The classes count from the last. With a for a class and b for those after it, a / (a + b) rises with a."""
    own, rest = np.array([lower, upper])[:, :0:-1], np.cumsum([lower, upper], axis=1)[:, -2::-1]
    with np.errstate(invalid="ignore"):
        shares = np.stack([own / (own + rest[::-1]), rest / (rest + own[::-1])], axis=2)
    error = (2 * len(lower) + 4) * UNIT
    return np.nan_to_num(shares[0], nan=0.0) * (1 - error), np.where(
        np.stack([own[1], rest[1]], axis=1) > 0, shares[1], 0
    ) * (1 + error)


@kernel
def _evaluate(
    variable: NDArray[np.int32],
    high: NDArray[np.int32],
    low: NDArray[np.int32],
    sources: NDArray[np.int32],
    weights: NDArray[np.float64],
    floor: float,
    values: NDArray[np.float64],
) -> None:
    """A positive value below _TINY becomes `floor`, so an upper bound is 0 only if the probability is."""
    for node in range(2, len(high)):
        own, above, below = variable[node], high[node], low[node]
        source = sources[own]
        for side in range(2):
            for column in range(values.shape[2]):
                yes = values[source, 0, column] if source >= 0 else weights[own, 0, column]
                no = values[source, 1, column] if source >= 0 else weights[own, 1, column]
                a, b = values[above, side, column], values[below, side, column]
                value = yes * a + no * b
                if value < _TINY:
                    value = floor if (yes > 0 and a > 0) or (no > 0 and b > 0) else 0.0
                values[node, side, column] = value
