"""Conditions on uncertain constants, decided for a whole box. Fractions keep 1 − p at exactly 0 on the face p = 1."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from mc.expr import FALSE, TRUE, ZERO, Expr, apply, constant, parts, substitute
from mc.expr.operators import OPERATORS
from mc_guarded.fold import fold
from mc_numerics.enclosure import Enclosure, compute
from mc_uncertain._algebra import canonical, factors_of, is_fraction, simplified, unknowns
from mc_uncertain.box import Box, Point

_MOST_BOXES = 400  # for one condition
_MOST_FACES = 6  # conditions in one rate, all of whose subsets are tried
_EVERYTHING = Enclosure(-math.inf, math.inf)


def extent(expr: Expr, box: Box) -> Enclosure:
    """Return ends between which an expression stays, as fractions where its operators allow."""
    known = {leaf: Enclosure(low, high) for leaf, low, high in zip(box.leaves, box.low, box.high, strict=True)}
    with np.errstate(all="ignore"):
        return fold(expr, _extent, known)


def _extent(expr: Expr, args: list[Enclosure]) -> Enclosure:
    op = expr.op
    if expr.is_constant:
        return Enclosure.point(Fraction(expr.value)) if is_fraction(expr) else Enclosure.of(expr.value)
    if not args or expr.value is not None:
        return Enclosure(False, True) if expr.type is bool else _EVERYTHING
    if op == "?":
        test, *sides = args
        sides = sides[:1] if test.lower else sides if test.upper else sides[1:]
        return Enclosure(min(each.lower for each in sides), max(each.upper for each in sides))
    if all(isinstance(end, Fraction) for arg in args for end in arg[:2]):
        x, y = args[0], args[-1]
        if op in ("+", "-", "*", "min", "max", "real") or (op == "/" and y.lower * y.upper > 0):
            return reduce(lambda a, b: _at_corners(op, a, b), args)
        if op == "abs":
            return Enclosure(max(x.lower, -x.upper, Fraction(0)), max(-x.lower, x.upper))
        if op == "^" and y.lower == y.upper and y.lower in range(1, 200):
            ends = [end ** int(y.lower) for end in (x.lower, x.upper, min(max(x.lower, Fraction(0)), x.upper))]
            return Enclosure(min(ends), max(ends))
        if expr.type is bool:
            return compute(op, args)
    found = compute(op, [in_floats(arg) for arg in args])
    if expr.type is bool:
        return found
    return Enclosure(*map(Fraction, map(float, found[:2]))) if np.isfinite(found[:2]).all() else _EVERYTHING


def _at_corners(op: str, a: Enclosure, b: Enclosure) -> Enclosure:
    ends = [OPERATORS[op].compute(x, y) for x in a[:2] for y in b[:2]]
    return Enclosure(min(ends), max(ends))


def in_floats(ends: Enclosure) -> Enclosure:
    lower, upper = (Enclosure.of(end if isinstance(end, Fraction) else np.asarray(end).item()) for end in ends[:2])
    return Enclosure(lower.lower, upper.upper)


def value_at(expr: Expr, box: Box, point: Point) -> Any:
    """Return None where it has no value."""
    found = substitute(expr, {leaf: constant(value) for leaf, value in zip(box.leaves, point, strict=True)})
    return found.value if found.is_constant else None


class Signs:
    def __init__(self, box: Box) -> None:
        self.box = box
        self._surveyed: dict[Expr, dict[bool | None, Point]] = {}

    def survey(self, condition: Expr) -> dict[bool | None, Point]:
        """Return a point for each truth value that the condition takes; and under None, one where that is open."""
        if condition not in self._surveyed:
            self._surveyed[condition] = self._survey(condition)
        return self._surveyed[condition]

    def _survey(self, condition: Expr) -> dict[bool | None, Point]:
        found: dict[bool | None, Point] = {}
        read, pending = unknowns(condition), deque([self.box])
        axes = [axis for axis, leaf in enumerate(self.box.leaves) if leaf in read]
        for count in range(_MOST_BOXES):
            if not pending or len(found) == 2:
                return found
            truth = extent(condition, box := pending.popleft())
            if truth.lower == truth.upper:
                found.setdefault(bool(truth.lower), box.centre)
                continue
            for point in [box.centre, *(() if count else box.corners())]:
                if (value := value_at(condition, box, point)) is not None:
                    found.setdefault(value, point)
            if not axes:
                break
            pending += box.halves(max(axes, key=box.spans.__getitem__))
        return {**found, None: (pending[0] if pending else self.box).centre}

    def always(self, condition: Expr) -> bool:
        return self.survey(condition).keys() == {True}

    def settled(self, comparison: Expr) -> Expr:
        """Return a constant for a comparison that has one value on the whole box."""
        if comparison.is_constant or not unknowns(comparison):
            return comparison
        if (truth := extent(comparison, self.box)).lower == truth.upper:
            return constant(bool(truth.lower))
        left, right = comparison.args
        if left.type is not bool:
            comparison = apply(comparison.op, simplified(simplified(left) - simplified(right)), ZERO)
        seen = list(self.survey(comparison))
        return constant(seen[0]) if not seen[1:] and seen[0] is not None else comparison

    def faces(self, expr: Expr) -> list[Expr]:
        """Return its tests that a number is not 0, where that number is never negative. Readers write many of them."""
        tests = [part for part in parts([expr]) if part.op in (">", "!=") and part.args[1] is ZERO]
        return [test for test in tests if unknowns(test) and self.always(test.args[0] >= 0)]

    def interior(self, expr: Expr) -> Expr | None:
        """Return a rate with its `faces` taken to hold; or None, unless that is shown to be right where they fail."""
        if not (tests := self.faces(expr)):
            return expr
        inner = substitute(expr, dict.fromkeys(tests, TRUE))
        for failing in (each for size in range(len(tests)) for each in combinations(tests, size + 1)):
            outer = substitute(expr, {test: FALSE if test in failing else TRUE for test in tests})
            if tests[_MOST_FACES:] or not self._agree(canonical(inner), canonical(outer), failing, {}):
                return None
        return inner

    def _agree(self, a: Expr, b: Expr, failing: Sequence[Expr], zeros: dict[Expr, Expr]) -> bool:
        if not failing:
            return canonical(self._with_zeros(a, dict(zeros)) - self._with_zeros(b, dict(zeros))).value == 0
        factors = [each for each in factors_of(canonical(failing[0].args[0])) if not self.always(~each.equals(0))]
        return all(self._agree(a, b, failing[1:], {**zeros, each: ZERO}) for each in factors)

    def _with_zeros(self, expr: Expr, zeros: dict[Expr, Expr]) -> Expr:
        def rule(each: Expr, args: list[Expr]) -> Expr:
            found = apply(each.op, *args) if args and each.value is None else each
            ends = extent(found, self.box)
            return ZERO if found.type is not bool and ends.lower == ends.upper == 0 else found

        return fold(expr, rule, zeros)
