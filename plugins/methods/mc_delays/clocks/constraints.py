"""Conditions on clocks, in negation normal form."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from mc.errors import InputError
from mc.expr import ZERO, Expr, Variable, parts
from mc.guarded import Choice, Each, Fail, Joint, Move, Step
from mc.source import Place
from mc_guarded.fold import fold
from mc_guarded.timed import TimedModel

_NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}


class Bound(NamedTuple):
    """Clock `plus` less clock `minus` is at most `limit`, or is below it. Clock 0 is always 0."""

    plus: int
    minus: int
    limit: Expr
    strict: bool


class Junction(NamedTuple):
    conjunction: bool
    parts: tuple[Condition, ...]


#: An `Expr` here reads no clock.
Condition: TypeAlias = Expr | Bound | Junction


class Clocks:
    """The clocks of a model, counted from 1; and its conditions on them. Any other use of a clock is refused."""

    def __init__(self, model: TimedModel) -> None:
        self.model, self.numbers = model, {clock.expr: n for n, clock in enumerate(model.clocks, 1)}
        self._reads: dict[Expr, bool] = {}
        self._normal: dict[tuple[Expr, bool], Condition] = {}
        self.invariant = self.condition(model.invariant)
        #: All the model's conditions, and the values that clocks are set to.
        self.conditions, self.settings = [self.invariant], list[tuple[Variable, Expr]]()
        for action in model.commands.actions:
            for move, place in moves_in(action.move):
                self._check(move, place)

    def _check(self, move: Move, place: Place | None) -> None:
        if isinstance(move, Each):
            raise InputError("a range of moves is not supported in a timed automaton", place)
        self.conditions.append(self.condition(move.guard, place))
        assignments = (
            [(v, value) for v, value in move.assignments if value is not v.expr] if isinstance(move, Step) else []
        )
        self.settings += [(variable, value) for variable, value in assignments if variable.expr in self.numbers]
        if any(map(self.read_by, [move.weight, *(value for _, value in assignments)])):
            raise InputError("a clock may be read only in a guard or an invariant", place)

    def read_by(self, expr: Expr) -> bool:
        return fold(expr, lambda part, args: part in self.numbers or any(args), self._reads)

    def condition(self, expr: Expr, place: Place | None = None, *, holds: bool = True) -> Condition:
        if not self.read_by(expr):
            return expr if holds else ~expr
        if (expr, holds) not in self._normal:
            self._normal[expr, holds] = self._normalised(expr, place, holds)
        return self._normal[expr, holds]

    def _normalised(self, expr: Expr, place: Place | None, holds: bool) -> Condition:
        op, args = expr.op, expr.args
        if op == "!":
            return self.condition(args[0], place, holds=not holds)
        if op in ("&", "|"):
            return Junction((op == "&") == holds, tuple(self.condition(arg, place, holds=holds) for arg in args))
        if op == "?" or (op in ("=", "!=") and args[0].type is bool):
            test, then, otherwise = args if op == "?" else (args[0], args[1], ~args[1])
            holds = holds != (op == "!=")
            return self.condition(
                (test & (then if holds else ~then)) | (~test & (otherwise if holds else ~otherwise)), place
            )
        signs: dict[int, int] = {}
        limit = -self._rest(args[0] - args[1], 1, signs) if op in _NEGATED else None
        if limit is None or sorted(filter(None, signs.values())) not in ([1], [-1], [-1, 1]) or self.read_by(limit):
            clock = next(each.value.name for each in parts([expr]) if each in self.numbers)
            raise InputError(
                f"the clock {clock} may only be compared with a whole number, or with another clock", place
            )
        plus, minus = (next((n for n, sign in signs.items() if sign == wanted), 0) for wanted in (1, -1))
        op = op if holds else _NEGATED[op]
        strict = op in ("<", ">", "!=")
        below, above = Bound(plus, minus, limit, strict), Bound(minus, plus, -limit, strict)
        return below if "<" in op else above if ">" in op else Junction(op == "=", (below, above))

    def _rest(self, expr: Expr, sign: int, signs: dict[int, int]) -> Expr:
        """Count the clocks in a sum, and return its other terms."""
        if expr in self.numbers:
            signs[self.numbers[expr]] = signs.get(self.numbers[expr], 0) + sign
            return ZERO
        if not self.read_by(expr) or expr.op not in ("+", "-", "real"):
            return expr if sign > 0 else -expr
        terms = (self._rest(arg, -sign if n and expr.op == "-" else sign, signs) for n, arg in enumerate(expr.args))
        return sum(terms, ZERO)


def bounds_in(conditions: Sequence[Condition]) -> Iterator[Bound]:
    for each in conditions:
        if isinstance(each, Bound):
            yield each
        elif isinstance(each, Junction):
            yield from bounds_in(each.parts)


def moves_in(move: Move, place: Place | None = None) -> Iterator[tuple[Move, Place | None]]:
    """Yield a move and all its parts, each with the place of its command."""
    yield move, (place := move.place or place)
    for part in move.parts if isinstance(move, Choice | Joint) else ():
        yield from moves_in(part, place)


def expressions_of(move: Move) -> list[Expr]:
    """Return what a move itself reads."""
    own = [value for _, value in move.assignments] if isinstance(move, Step) else []
    return [move.guard, move.weight, *own, *([move.shown] if isinstance(move, Fail) and move.shown else [])]
