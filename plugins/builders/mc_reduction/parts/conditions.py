"""A condition on several parts, as a function of atoms: the greatest pieces of it that read only one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Generic, TypeVar

from mc.expr import Expr, Variable, apply
from mc_guarded.fold import fold
from mc_guarded.ranges import value_range

P = TypeVar("P", bound=Hashable)
RISING, FALLING = 1, 2
#: Flips RISING and FALLING, in a set of the two.
_OPPOSITE = (0, FALLING, RISING, RISING | FALLING)
_ORDER_KEEPING = ("&", "|", "+", "min", "max", "real", "floor", "ceil", "round", "exp", "ln", "sqrt")


class Atoms(Generic[P]):
    def __init__(self, owners: Mapping[Variable, P]) -> None:
        self._owners = owners
        #: The parts that each expression reads; but no more than two of them.
        self._parts: dict[Expr, tuple[P, ...]] = {}
        self._grouped: dict[Expr, Expr] = {}

    def parts(self, expr: Expr) -> tuple[P, ...]:
        return fold(expr, self._read, self._parts)

    def _read(self, expr: Expr, found: list[tuple[P, ...]]) -> tuple[P, ...]:
        if expr.op == "variable":
            return (self._owners[expr.value],)
        return tuple(dict.fromkeys(part for each in found for part in each))[:2]

    def owner(self, expr: Expr) -> P | None:
        """Return the part, if this is an atom. Real numbers are none, as they would be rounded."""
        parts = self._parts.get(expr) or self.parts(expr)
        return parts[0] if len(parts) == 1 and expr.type is not float else None

    def operands(self, expr: Expr) -> tuple[Expr, ...]:
        return () if self.owner(expr) else expr.args

    def grouped(self, expr: Expr) -> Expr:
        """Put together the operands that read one part, so that its atoms are few."""

        def rule(expr: Expr, args: list[Expr]) -> Expr:
            if args and expr.op in ("&", "|", "+"):
                groups: dict[object, list[Expr]] = {}
                for place, arg in enumerate(args):
                    groups.setdefault(self.owner(arg) or place, []).append(arg)
                args = [apply(expr.op, *each) if each[1:] else each[0] for each in groups.values()]
            return apply(expr.op, *args) if args and tuple(args) != expr.args else expr

        return fold(expr, rule, self._grouped, self.operands)

    def senses(self, condition: Expr) -> dict[Expr, int]:
        """Return the atoms, each with how the condition may move as it rises: RISING, FALLING or both."""
        found: dict[Expr, int] = {}
        pending = [(condition, RISING)]
        while pending:
            expr, sense = pending.pop()
            if sense & ~found.get(expr, 0):
                found[expr] = found.get(expr, 0) | sense
                if args := self.operands(expr):
                    pending += [(arg, _times(sense, each)) for arg, each in zip(args, _senses(expr), strict=True)][::-1]
        return {expr: sense for expr, sense in found.items() if self.owner(expr)}


def _times(outer: int, inner: int) -> int:
    return (inner if outer & RISING else 0) | (_OPPOSITE[inner] if outer & FALLING else 0)


def _senses(expr: Expr) -> Iterable[int]:
    """Return how an operator moves with each operand."""
    op, args, either = expr.op, expr.args, RISING | FALLING
    if op in _ORDER_KEEPING or (op == "*" and all(value_range(arg)[0] >= 0 for arg in args)):
        return [RISING] * len(args)
    if op == "?":
        then, otherwise = map(value_range, args[1:])
        return RISING if then[0] >= otherwise[1] else FALLING if then[1] <= otherwise[0] else either, RISING, RISING
    if op in ("=", "!=") and args[1].is_constant and args[1].value in (ends := value_range(args[0])):
        return RISING if (op == "=") == (args[1].value == ends[1]) else FALLING, either
    known = {"!": [FALLING], "-": [RISING, FALLING], ">": [RISING, FALLING], "<": [FALLING, RISING]}
    return known.get(op.removesuffix("=") or op, [either] * len(args)) if op != "!=" else [either, either]


def disjuncts(expr: Expr) -> list[Expr]:
    """Return conditions of which each implies this one, and one of which must hold for it."""
    found, pending = [], [expr]
    for each in pending:
        if each.op == "|":
            pending += each.args
        elif each.op == "!" and each.args[0].op == "&":
            pending += [~arg for arg in each.args[0].args]
        else:
            found.append(each)
    return found
