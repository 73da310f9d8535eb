"""What a formula sees of a model, so that a large one may be reduced for it."""

from __future__ import annotations

from mc.expr import FALSE, Expr, to_float
from mc.focus import Footprint
from mc.model import Reward
from mc.queries import Next, Optimum, Query, Reach, ReachReward, Until
from mc_temporal.formulas import Builtin, Compound, Filter, Formula, Measure, Quantified, Term
from mc_temporal.schedulers import EitherOrder

_BLIND_TO_COUNTS = ("min", "max", "forall", "exists", "range")


def footprint_of(formula: Formula) -> Footprint | None:
    """Return None if it may count states, tell them apart, or ask about those that are not initial."""
    whole = formula
    if isinstance(formula, Filter) and formula.op in _BLIND_TO_COUNTS and formula.states == Builtin("init"):
        formula = formula.operand
    parts, queries = [formula], _at_the_start(whole)
    reads, rewards, sees_jumps = set[Expr](), set[Reward](), False
    for part in parts:
        if isinstance(part, Expr):
            reads.add(part)
        elif isinstance(part, Measure | Quantified):
            parts += part.operands
            sees_jumps |= isinstance(part, Quantified) or isinstance(_query(part), Next)
            if isinstance(part, Measure):
                rewards |= {each for each in _query(part).operands().values() if isinstance(each, Reward)}
        elif isinstance(part, Compound | EitherOrder):
            parts += part.args if isinstance(part, Compound) else part.operands
        elif isinstance(part, Term) and (own := part.footprint()):
            parts += part.operands
            reads, rewards, sees_jumps = reads | own.reads, rewards | own.rewards, sees_jumps or own.sees_jumps
        elif part == Builtin("deadlock"):
            sees_jumps = True
        else:
            return None
    while isinstance(formula, Compound) and all(isinstance(a, Expr) and a.is_constant for a in formula.args[1:]):
        formula = formula.args[0]
    query = None
    if isinstance(formula, Measure) and all(isinstance(each, Expr) for each in formula.operands):
        query = formula.ask(*formula.operands)
    return Footprint(frozenset(reads), frozenset(rewards), _settled(formula), sees_jumps, query, queries)


def _at_the_start(formula: Formula, threshold: float | None = None) -> tuple[Query, ...] | None:
    """Return the queries of a formula that is only arithmetic on operators over plain conditions."""
    if isinstance(formula, Measure) and all(isinstance(each, Expr) for each in formula.operands):
        return (formula.ask(*formula.operands, threshold=threshold),)
    if isinstance(formula, Compound) and formula.op in ("<", "<=", ">", ">=") and isinstance(formula.args[0], Measure):
        limit = formula.args[1]
        if isinstance(limit, Expr) and limit.is_constant:
            return _at_the_start(formula.args[0], to_float(limit.value))
    if isinstance(formula, Compound | EitherOrder):
        found = list(map(_at_the_start, formula.args if isinstance(formula, Compound) else formula.operands))
        return None if None in found else tuple(query for each in found for query in each or ())
    return () if isinstance(formula, Expr) and formula.is_constant else None


def _query(measure: Measure) -> Query:
    """Return what a measure asks, under whichever scheduler."""
    query = measure.ask(*measure.operands)
    return query.of if isinstance(query, Optimum) else query


def _settled(formula: Formula) -> Expr:
    if isinstance(formula, Term) and (own := formula.footprint()):
        return own.settled
    if not isinstance(formula, Measure | Quantified) or (isinstance(formula, Quantified) and formula.next):
        return FALSE
    operands = [each for each in formula.operands if isinstance(each, Expr)]
    if len(operands) < len(formula.operands):
        return FALSE
    query = _query(formula) if isinstance(formula, Measure) else None
    if isinstance(query, ReachReward):
        return operands[0]
    if query is None or isinstance(query, Reach | Until):
        return ~operands[0] if isinstance(query, Until) and query.start else operands[1] | ~operands[0]
    return FALSE
