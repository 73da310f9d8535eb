"""Expressions as quotients of polynomials, in which common factors cancel.

Whatever is no sum, product, quotient or whole power, such as min(r, s), counts as one more variable.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import flint

from mc.expr import ONE, Expr, apply, constant, parts
from mc.expr.reals import Real
from mc_guarded.expolynomials import exact, fraction
from mc_guarded.fold import fold

_MOST_TERMS = 300  # of one rate's polynomials: a longer expansion is never the simpler form
_HIGHEST_POWER = 64  # a limit on what is multiplied out
_REMEMBERED = 2**16  # canonical forms: a limit on memory


class Quotient(NamedTuple):
    """Two of flint's polynomials, with no common factor."""

    top: Any
    bottom: Any

    @classmethod
    def of(cls, top: Any, bottom: Any) -> Quotient:
        if bottom.is_zero():
            raise ZeroDivisionError
        common = top.gcd(bottom)
        common *= (bottom / common).leading_coefficient()
        return cls(top / common, bottom / common)

    def plus(self, other: Quotient) -> Quotient:
        if self.bottom == other.bottom:
            return Quotient.of(self.top + other.top, self.bottom)
        return Quotient.of(self.top * other.bottom + other.top * self.bottom, self.bottom * other.bottom)

    def minus(self, other: Quotient) -> Quotient:
        return self.plus(Quotient(-other.top, other.bottom))

    def times(self, other: Quotient) -> Quotient:
        return Quotient.of(self.top * other.top, self.bottom * other.bottom)

    def over(self, other: Quotient) -> Quotient:
        return self.times(Quotient(other.bottom, other.top))

    @property
    def terms(self) -> int:
        return len(self.top) + len(self.bottom)


_ARITHMETIC = {"+": Quotient.plus, "-": Quotient.minus, "*": Quotient.times, "/": Quotient.over}


def is_fraction(expr: Expr) -> bool:
    return expr.is_constant and expr.type is not bool and type(expr.value) is not Real and abs(expr.value) < math.inf


def _operands(expr: Expr) -> tuple[Expr, ...]:
    """Return the arguments of a rational operation, and none of another."""
    if expr.op == "^" and is_fraction(power := expr.args[1]):
        return expr.args[:1] if power.value % 1 == 0 and abs(power.value) <= _HIGHEST_POWER else ()
    return expr.args if expr.op in _ARITHMETIC or expr.op == "real" else ()


class Field:
    """The quotients in all that some expressions are rational in."""

    def __init__(self, exprs: Iterable[Expr], most_terms: int = _MOST_TERMS) -> None:
        self._most, self._atoms = most_terms, dict[Expr, Expr]()

        def note(expr: Expr, args: list[None]) -> None:
            if not args and not is_fraction(expr):
                self._atoms[expr] = apply(expr.op, *map(canonical, expr.args)) if _is_plain(expr) else expr

        seen: dict[Expr, None] = {}
        for expr in exprs:
            fold(expr, note, seen, _operands)
        self._variables = sorted({each for each in self._atoms.values() if not is_fraction(each)}, key=repr)
        self._ring = flint.fmpq_mpoly_ctx.get(("x", max(len(self._variables), 1)), "deglex")
        self._known: dict[Expr, Quotient] = {}

    def number(self, value: Fraction | int) -> Quotient:
        return Quotient(self._ring.constant(exact(value)), self._ring.constant(1))

    def quotient(self, expr: Expr) -> Quotient:
        """Raise ArithmeticError if it is too long, or divides by 0."""
        return fold(expr, self._rule, self._known, _operands)

    def _rule(self, expr: Expr, args: list[Quotient]) -> Quotient:
        if not args:
            atom = self._atoms.get(expr, expr)
            if is_fraction(atom):
                return self.number(Fraction(atom.value))
            return Quotient(self._ring.gen(self._variables.index(atom)), self._ring.constant(1))
        found = args[0]
        if expr.op == "^":
            power = int(expr.args[1].value)
            if math.comb(found.terms - 2 + abs(power), abs(power)) > self._most:
                raise OverflowError
            found = Quotient.of(*(part ** abs(power) for part in found[:: 1 if power >= 0 else -1]))
        for arg in args[1:]:
            if (found := _ARITHMETIC[expr.op](found, arg)).terms > self._most:
                raise OverflowError
        return found

    def factors(self, polynomial: Any) -> tuple[Fraction, list[tuple[Expr, int]]]:
        """Return a number, and the irreducible factors with their powers."""
        content, found = polynomial.factor()
        factors = [(self._expanded(factor), int(power)) for factor, power in found]
        return fraction(content), sorted(factors, key=lambda each: (bool(each[0].args), repr(each)))

    def _expanded(self, polynomial: Any) -> Expr:
        terms = [
            _product([(self._variables[i], int(power)) for i, power in enumerate(powers) if power], fraction(factor))
            for powers, factor in polynomial.terms()
        ]
        return apply("+", *terms)

    def expr(self, quotient: Quotient) -> Expr:
        (above, top), (below, bottom) = map(self.factors, quotient)
        rest = _product(top) / _product(bottom) if bottom else _product(top)
        return constant(above / below) * rest


def _is_plain(expr: Expr) -> bool:
    return bool(expr.args) and expr.value is None


def _product(factors: list[tuple[Expr, int]], number: Fraction = Fraction(1)) -> Expr:
    return apply("*", number, *(base if power == 1 else apply("^", base, power) for base, power in factors))


@lru_cache(_REMEMBERED)
def canonical(expr: Expr) -> Expr:
    """Return a number times a quotient of irreducible factors; or the expression itself, if that is too long."""
    if not _operands(expr):
        return apply(expr.op, *map(canonical, expr.args)) if _is_plain(expr) else expr
    try:
        field = Field([expr])
        return field.expr(field.quotient(expr))
    except ArithmeticError:
        return expr


def simplified(expr: Expr) -> Expr:
    """Return the shorter of an expression and its canonical form. Interval arithmetic is the tighter on it."""
    return expr if expr.is_constant else min(canonical(expr), expr, key=_occurrences)


def _occurrences(expr: Expr) -> int:
    return fold(expr, lambda each, args: sum(args) + (each.op == "observed"), dict[Expr, int]())


def factors_of(expr: Expr) -> list[Expr]:
    """Return the parts of a canonical form of which one must be 0 for it to be."""
    if expr.op in ("*", "/", "^", "real"):
        return [each for arg in (expr.args if expr.op == "*" else expr.args[:1]) for each in factors_of(arg)]
    return [] if expr.is_constant else [expr]


def peeled(expr: Expr) -> tuple[Expr, Expr]:
    """Return a constant and the rest, of which it is the product. Many rates then share one rest."""
    if expr.is_constant:
        return expr, ONE
    if expr.op not in ("*", "/", "real"):
        return ONE, expr
    numbers, rests = zip(*map(peeled, expr.args), strict=True)
    if expr.op == "/" and rests[1] is ONE:
        return numbers[0] / numbers[1], rests[0]
    return apply(expr.op, *numbers), reduce(lambda a, b: apply(expr.op, a, b), rests)


def unknowns(*exprs: Expr) -> list[Expr]:
    return [part for part in parts(exprs) if part.op == "observed"]
