"""Interval slope arithmetic, on many expressions at once.

A function f on a box, seen from a point a of it, is a row of intervals. The first holds f(a), the second holds every
f(x), and the rest are slopes s with f(x) ∈ f(a) + Σ s·(x − a). Where f may jump, the first is as wide as the second.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mc.expr import ONE, Expr
from mc.space import Vector
from mc_guarded.fold import fold
from mc_numerics.enclosure import Enclosure, choose, compute, derivative
from mc_uncertain._algebra import is_fraction
from mc_uncertain.box import Box, Point

AT, OVER, SLOPES = np.s_[:, :1], np.s_[:, 1:2], np.s_[:, 2:]
_VALUES = np.s_[:, :2]
_SMOOTH = ("^", "exp", "ln", "log", "sqrt")


class View(NamedTuple):
    """A box, seen from a point."""

    box: Box
    point: Point
    #: The rows of the constants themselves.
    rows: Enclosure
    #: The least and the greatest x − a.
    below: Vector
    above: Vector

    @classmethod
    def of(cls, box: Box, point: Point) -> View:
        def ends(values: Any) -> Any:
            return np.array([Enclosure.of(each)[:2] for each in values]).T

        at, low, high, unit = ends(point), ends(box.low)[0], ends(box.high)[1], np.eye(len(point))
        rows = Enclosure(np.column_stack([at[0], low, unit]), np.column_stack([at[1], high, unit]))
        below, above = ([end - a for end, a in zip(side, point, strict=True)] for side in (box.low, box.high))
        return cls(box, point, rows, ends(below)[0].copy(), ends(above)[1].copy())

    @property
    def reach(self) -> Vector:
        return np.maximum(-self.below, self.above)

    def linear(self, rows: Enclosure) -> Enclosure:
        """Return f(a) + Σ s·(x − a), as a column."""
        terms = part(rows, SLOPES).times(Enclosure(self.below, self.above))
        columns = (part(terms, np.s_[:, axis : axis + 1]) for axis in range(len(self.below)))
        return reduce(Enclosure.plus, columns, part(rows, AT))


def part(rows: Enclosure, index: Any) -> Enclosure:
    return Enclosure(rows.lower[index], rows.upper[index])


def beside(*columns: Enclosure) -> Enclosure:
    return Enclosure(*(np.hstack([each[end] for each in columns]) for end in (0, 1)))


class Program:
    """Evaluates expressions of `leaves`. Operations of one kind and depth are done together."""

    def __init__(self, exprs: Sequence[Expr], leaves: Sequence[Expr]) -> None:
        self._depths, self._leaves = [0] * len(leaves), len(leaves)
        self._constants: dict[int, Enclosure] = {}
        self._steps: defaultdict[tuple[int, str, bool], list[tuple[int, ...]]] = defaultdict(list)
        known = {leaf: number for number, leaf in enumerate(leaves)}
        self._results = np.array([fold(expr, self._compile, known) for expr in exprs], int)

    def _compile(self, expr: Expr, args: list[int]) -> int:
        def step(*operands: int) -> int:
            self._depths.append(depth := 1 + max(self._depths[each] for each in operands))
            self._steps[depth, op, expr.type is bool].append((len(self._depths) - 1, *operands))
            return len(self._depths) - 1

        op = expr.op
        if not args or expr.value is not None:
            unknown = Enclosure(-np.inf, np.inf)
            self._constants[len(self._depths)] = Enclosure.of(expr.value) if expr.is_constant else unknown
            self._depths.append(0)
            return len(self._depths) - 1
        if op == "^" and is_fraction(power := expr.args[1]) and power.value >= 1 and power.value % 1 == 0:
            op, found = "*", args[0]  # by squaring, which takes a base of either sign
            for digit in f"{int(power.value):b}"[1:]:
                found = step(step(found, found), args[0]) if digit == "1" else step(found, found)
            return found
        if op == "abs":
            op, zero = "-", self._compile(ONE - ONE, [])
            op, args = "max", [args[0], step(zero, args[0])]
        return reduce(step, args) if op in ("+", "*", "min", "max", "&", "|", "real") else step(*args)

    def __call__(self, view: View, leaves: Enclosure | None = None) -> Enclosure:
        """Return a row for each expression. Unless they are given, the leaves are the box's constants."""
        lower, upper = (np.zeros((len(self._depths), view.rows.lower.shape[1])) for _ in range(2))
        lower[: self._leaves], upper[: self._leaves], _ = leaves or view.rows
        for number, value in self._constants.items():
            lower[number, :2], upper[number, :2] = value.lower, value.upper
        for (_, op, is_truth), steps in sorted(self._steps.items()):
            results, *operands = np.array(steps).T
            args = [Enclosure(lower[each], upper[each]) for each in operands]
            lower[results], upper[results], _ = _mended(_apply(op, args, is_truth))
        rows = Enclosure(lower[self._results], upper[self._results])
        linear = view.linear(rows)
        rows.lower[OVER], rows.upper[OVER] = (
            np.fmax(rows.lower[OVER], linear.lower),
            np.fmin(rows.upper[OVER], linear.upper),
        )
        return rows


def _apply(op: str, args: list[Enclosure], is_truth: bool) -> Enclosure:
    x, y = args[0], args[-1]
    if op in ("+", "-"):
        return x.plus(y) if op == "+" else x.minus(y)
    if op == "*":
        slopes = part(x, SLOPES).times(part(y, OVER)).plus(part(x, AT).times(part(y, SLOPES)))
        return beside(part(x, _VALUES).times(part(y, _VALUES)), slopes)
    values = [part(arg, _VALUES) for arg in args]
    if op in ("&", "|", "!", "?"):
        values[: 1 if op == "?" else None] = [
            Enclosure(v.lower > 0, v.upper > 0) for v in values[: 1 if op == "?" else None]
        ]
    found = compute(op, values)
    if op == "/":
        change = part(x, SLOPES).minus(part(found, AT).times(part(y, SLOPES)))
        return beside(found, compute("/", [change, part(y, OVER)]))
    spans = [part(arg, AT).hull(part(arg, OVER)) for arg in args]
    if op in ("min", "max"):
        below, above = spans[0].upper <= spans[1].lower, spans[1].upper <= spans[0].lower
        first, second = (below, above) if op == "min" else (above, below)
        return beside(found, part(choose(first, x, choose(second, y, x.hull(y))), SLOPES))
    if op in _SMOOTH:
        return beside(found, reduce(Enclosure.plus, (_through(op, n, spans, arg) for n, arg in enumerate(args))))
    over = part(found, OVER)
    jumping = beside(over, over, Enclosure.point(np.zeros_like(x.lower[SLOPES])))
    return choose(x.lower[OVER] > 0, args[1], choose(x.upper[OVER] > 0, jumping, y)) if op == "?" else jumping


def _through(op: str, index: int, spans: list[Enclosure], arg: Enclosure) -> Enclosure:
    """Return the slopes that one argument gives, by the mean value theorem."""
    slopes = part(arg, SLOPES)
    if not slopes.magnitude.any():
        return slopes
    return choose(slopes.magnitude == 0, slopes, slopes.times(derivative(op, index, spans)))


def _mended(rows: Enclosure) -> Enclosure:
    """Where a slope has no bound, as that of a root at 0, only the range is kept."""
    if np.isfinite(rows.upper - rows.lower).all():
        return rows
    over = part(rows, AT).hull(part(rows, OVER))
    over = choose(np.isnan(over.lower) | np.isnan(over.upper), Enclosure(-np.inf, np.inf), over)
    jumping = beside(over, over, Enclosure.point(np.zeros_like(rows.lower[SLOPES])))
    return choose(np.isfinite(rows.upper - rows.lower).all(axis=1, keepdims=True), rows, jumping)
