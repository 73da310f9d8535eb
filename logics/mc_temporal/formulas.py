"""Properties with their names resolved. Whatever holds no operator of the logic is a plain `Expr`."""

from __future__ import annotations

import builtins
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from mc.expr import Expr, apply
from mc.expr.operators import result_type
from mc.focus import Footprint
from mc.queries import Precision, Query
from mc.source import Place
from mc.space import Mask
from mc_numerics.enclosure import Enclosure


@dataclass(frozen=True)
class Builtin:
    """The label "init" or "deadlock"."""

    name: str
    type: type = bool


@dataclass(frozen=True, eq=False)
class Measure:
    """A P, S or R operator as a number. `ask` makes its query from the states where each operand holds."""

    kind: type[Query]
    ask: Callable[..., Query]
    operands: tuple[Formula, ...] = ()
    #: Whether the value falls as the operands' sets grow.
    falling: bool = False
    probability: bool = False
    type: type = float


@dataclass(frozen=True, eq=False)
class Quantified:
    """On some path or on all: `hold U goal`, or with `next`, `X goal`."""

    exists: bool
    next: bool
    operands: tuple[Formula, Formula]
    #: Whether the formula is the negation of that.
    negated: bool
    type: type = bool


@dataclass(frozen=True, eq=False)
class Filter:
    op: str
    operand: Formula
    states: Formula
    type: type
    place: Place | None


@dataclass(frozen=True, eq=False)
class Compound:
    """An operator of `mc.expr.apply`, over at least one operand that is no plain expression."""

    op: str
    args: tuple[Formula, ...]
    type: type


class Term(ABC):
    """A formula that a plugin's operator adds. It evaluates itself, by the queries and formulas that it reduces to.

    Its methods are handed the `mc_temporal.evaluation.Evaluation` that is under way.
    """

    #: bool, int or float.
    type: type
    #: The formulas that it evaluates, and the kinds of query that it asks itself.
    operands: tuple[Formula, ...] = ()
    kinds: tuple[builtins.type[Query], ...] = ()

    @abstractmethod
    def value(self, evaluation: Any, where: Mask | None, precision: Precision) -> Enclosure:
        """Return its value in the states of `where`; or if that is None, for the initial distribution."""

    def against(self, threshold: Any, evaluation: Any, where: Mask | None, precision: Precision) -> Enclosure:
        """Return its value, which need be no narrower than to exclude `threshold`."""
        return self.value(evaluation, where, precision)

    def footprint(self) -> Footprint | None:
        """Return what it sees of a model beside its operands, if a large model may be reduced for it."""
        return None

    def extremes(self, evaluation: Any, where: Mask | None) -> Enclosure | None:
        """For a probability that the graph can compare with 0 and 1: return those, and 0.5 for all in between."""
        return None


class Standalone(Term):
    """A term that as a whole property may give more than its type says, such as a curve."""

    @abstractmethod
    def fields(self, evaluation: Any) -> dict[str, Any]:
        """Return the `value` of its `Result`, and other fields."""


Formula: TypeAlias = Expr | Builtin | Measure | Quantified | Filter | Compound | Term


def queries_of(formula: Formula) -> set[type[Query]]:
    """Return the kinds of query that evaluating a formula may ask."""
    if isinstance(formula, Expr | Builtin):
        return set()
    if isinstance(formula, Filter):
        return queries_of(formula.operand) | queries_of(formula.states)
    own = {formula.kind} if isinstance(formula, Measure) else set(formula.kinds if isinstance(formula, Term) else ())
    return own.union(*map(queries_of, formula.args if isinstance(formula, Compound) else formula.operands))


def combine(op: str, *args: Formula) -> Formula:
    plain = [arg for arg in args if isinstance(arg, Expr)]
    if len(plain) == len(args):
        return apply(op, *plain)
    return Compound(op, args, result_type(op, [arg.type for arg in args]))
