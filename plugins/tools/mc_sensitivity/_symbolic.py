"""Derivatives of a model's expressions and moves with respect to one constant.

A formalism folds its constants as it reads. So the model is read with the constant a little off, and each folded number
is differenced in exact arithmetic, over a step of 1e-30. Two readings further below must confirm that slope.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction
from typing import Any

from mc import NotApplicable, Reward
from mc.expr import ZERO, Expr, Value, Variable, any_of, apply, if_else, to_float, total
from mc.guarded import Choice, Each, Fail, Joint, Move, Step
from mc_guarded.derivatives import partial_derivative
from mc_guarded.fold import fold
from mc_guarded.moves import parts_of
from mc_guarded.ranges import value_range

_STEP, _FAR = Fraction(1, 10**30), Fraction(1, 10**8)  # relative: for the slope, and for its check
_TIE = Fraction(1, 10**20)  # far above what curvature makes of a step


def nearby(value: Value) -> list[Fraction]:
    """Return the values at which the model is read: just below, just above, a little lower, and further below."""
    return [Fraction(value) + abs(Fraction(value)) * step for step in (-_STEP, _STEP, -3 * _STEP, -_FAR)]


def require_continuous(own: object, nearby: object) -> None:
    """Refuse where a part of the model differs, at the constant's very value, from its reading just beside it."""
    known: dict[Expr, object] = {}

    def rounded(part: Any) -> object:
        if isinstance(part, Expr):
            return fold(part, rounded_expr, known)
        if is_dataclass(part) and not isinstance(part, Variable):
            return [rounded(vars(part)[each.name]) for each in fields(part) if each.compare]
        return [rounded(each) for each in part if not isinstance(each, Fail)] if type(part) is tuple else part

    def rounded_expr(expr: Expr, args: list[object]) -> object:
        if not expr.args:
            return to_float(expr.value) if expr.is_constant else expr
        if expr.op in ("+", "*", "real"):  # reading drops a factor of exactly 1, and a term of exactly 0
            kept = [x for x in args if not (type(x) is float and (x == 1 if expr.op == "*" else abs(x) < _TIE))]
            return kept[0] if len(kept) == 1 else (expr.op, *kept)
        return expr.op, *args

    if own != nearby and rounded(own) != rounded(nearby):
        raise NotApplicable("the model is a special case at this very value")


class Differentiator:
    """Each method takes the readings of one thing, and raises NotApplicable unless they differ smoothly."""

    def __init__(self, value: Value) -> None:
        self._size = abs(Fraction(value))
        self._known: dict[tuple[Expr, ...], Expr] = {}
        self._ties: list[Expr] = []

    @property
    def kink(self) -> Expr:
        """The states in which some minimum, maximum or root has two slopes."""
        return any_of(self._ties)

    def expr(self, *readings: Expr) -> Expr:
        below = readings[0]
        if all(each is below for each in readings):
            return ZERO
        _require_alike([(each.op, len(each.args)) for each in readings])
        if below.type is not float or below.op == "observed":
            raise NotApplicable("a condition or a whole number reads it")
        if readings not in self._known:
            self._known[readings] = self._constant(*readings) if below.is_constant else self._compound(readings)
        return self._known[readings]

    def _constant(self, below: Expr, above: Expr, lower: Expr, far: Expr) -> Expr:
        slope, check = (above - below) / (2 * _STEP * self._size), (below - far) / ((_FAR - _STEP) * self._size)
        near = 1e-7 * abs(to_float(above.value) / self._size)
        bend = apply("abs", (above - below) - (below - lower)) / (apply("abs", below) + apply("abs", above - below))
        is_bent = to_float(bend.value) > _TIE * _STEP
        if is_bent or not math.isclose(to_float(slope.value), to_float(check.value), rel_tol=1e-4, abs_tol=near):
            raise NotApplicable("a rate is no smooth function of it")
        return slope if slope.value else ZERO

    def _compound(self, readings: Sequence[Expr]) -> Expr:
        expr, slopes = readings[0], [self.expr(*each) for each in zip(*(r.args for r in readings), strict=True)]
        op, args = expr.op, expr.args
        if op in ("+", "-", "real"):
            return apply(op, *slopes)
        if op == "?":
            return if_else(args[0], slopes[1], slopes[2])
        if op in ("min", "max", "abs"):
            if op == "abs":
                op, args, slopes = "max", (args[0], -args[0]), [slopes[0], -slopes[0]]
            best, slope = args[0], slopes[0]
            for rival, other in zip(args[1:], slopes[1:], strict=True):
                # The two cross within a step if their distance is no more than their slopes make up in that.
                reach = apply("abs", slope - other) * (_TIE * self._size)
                self._ties.append((apply("abs", best - rival) <= reach) & ~_is_near(slope, other))
                slope = if_else(rival < best if op == "min" else rival > best, other, slope)
                best = apply(op, best, rival)
            return slope
        terms = [(index, slope) for index, slope in enumerate(slopes) if slope is not ZERO]
        if op in ("sqrt", "^") and terms and terms[0][0] == 0:  # a root of 0, as in sqrt(x * x)
            crossing = apply("abs", args[0]) <= apply("abs", slopes[0]) * (_TIE * self._size)
            self._ties.append(crossing & ~slopes[0].equals(0) & (args[-1] < 1 if op == "^" else True))
        return total(slope * partial_derivative(op, index, args, expr, apply) for index, slope in terms)

    def reward(self, *readings: Reward) -> Reward:
        _require_alike([[name for name, _ in each.actions] for each in readings])
        alike = zip(*(each.actions for each in readings), strict=True)
        amounts = [(same[0][0], self.expr(*(amount for _, amount in same))) for same in alike]
        return Reward(self.expr(*(r.state for r in readings)), tuple(pair for pair in amounts if pair[1] is not ZERO))

    def move(self, *readings: Any) -> list[tuple[int, Move]]:
        """Return moves, each with a sign, whose weights add up to the derivative of this one's: the product rule."""
        move = readings[0]
        if isinstance(move, Fail) or all(each == move for each in readings):
            return []
        readings = tuple(map(_without_checks, readings))
        move = readings[0]
        _require_alike([(type(each), each.guard, len(parts_of(each)), _effect(each)) for each in readings])
        slope = self.expr(*(each.weight for each in readings))
        low, high = value_range(slope)
        signs = [sign for sign, end in ((1, high), (-1, low)) if sign * end > 0]
        terms: list[tuple[int, Move]] = [(sign, replace(move, weight=apply("max", sign * slope, 0))) for sign in signs]
        inner = [self.move(*same) for same in zip(*map(parts_of, readings), strict=True)]
        for sign in (1, -1):
            changed = [(index, part) for index, found in enumerate(inner) for side, part in found if side == sign]
            if isinstance(move, Joint):
                terms += [
                    (sign, replace(move, parts=(*move.parts[:i], new, *move.parts[i + 1 :]))) for i, new in changed
                ]
            elif parts := tuple(part for _, part in changed):
                fields: Any = {"body": Choice(parts)} if isinstance(move, Each) else {"parts": parts}
                terms.append((sign, replace(move, **fields)))
        return terms


def _is_near(a: Expr, b: Expr) -> Expr:
    return apply("abs", a - b) <= _TIE * apply("abs", a)


def _without_checks(move: Move) -> Move:
    """The chain is built, so no `Fail` is ever met."""
    if isinstance(move, Choice):
        return replace(move, parts=tuple(part for part in move.parts if not isinstance(part, Fail)))
    return move


def _effect(move: Move) -> object:
    return move.assignments if isinstance(move, Step) else (move.first, move.last) if isinstance(move, Each) else None


def _require_alike(shapes: Sequence[object]) -> None:
    if any(shape != shapes[0] for shape in shapes):
        raise NotApplicable("a condition or a whole number reads it")
