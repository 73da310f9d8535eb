"""Verdicts that the graph alone decides, on a state space whose sets of states are decision diagrams."""

from __future__ import annotations

from functools import reduce
from typing import Any

from mc.errors import NotApplicable
from mc.expr import Expr, apply
from mc.queries import Optimum, Reach
from mc_guarded.symbolic import SymbolicSpace
from mc_temporal.formulas import Builtin, Compound, Filter, Formula, Measure, Quantified


def holds_at_the_start(formula: Formula, space: SymbolicSpace) -> bool | None:
    """Return None if the formula needs numbers."""
    try:
        return _at_the_start(formula, space)
    except NotApplicable:
        return None


def _at_the_start(formula: Formula, space: SymbolicSpace) -> bool:
    """Each operator speaks of an initial distribution as a whole."""
    starts, is_drawn = space.starts, space.initial_weights is not None
    if is_drawn and isinstance(formula, Compound) and formula.op in ("!", "&", "|"):
        return apply(formula.op, *(_at_the_start(each, space) for each in formula.args)).value
    if is_drawn and isinstance(formula, Compound):
        possible, certain = _extremes(formula, space)
        return _compares(formula, 1 if starts & certain == starts else 0 if starts & possible == space.nothing else 0.5)
    holding = starts & _states(formula, space)
    needs_one = is_drawn and isinstance(formula, Quantified) and formula.exists != formula.negated
    return holding != space.nothing if needs_one else holding == starts


def extreme_at_the_start(formula: Formula, space: SymbolicSpace) -> float | None:
    """Return a probability, if it is 0 in all the initial states or 1 in all."""
    if isinstance(formula, Filter) and formula.op in ("min", "max") and formula.states == Builtin("init"):
        formula = formula.operand
    try:
        possible, certain = _of_measure(formula, space)
    except NotApplicable:
        return None
    return 1.0 if space.starts & certain == space.starts else 0.0 if space.starts & possible == space.nothing else None


def _states(formula: Formula, space: SymbolicSpace) -> Any:
    if isinstance(formula, Expr) and formula.type is bool:
        return space.where(formula)
    if isinstance(formula, Builtin):
        return space.in_any_phase(space.starts) if formula.name == "init" else space.deadlocked
    if isinstance(formula, Quantified):
        found = _quantified(formula, *(_states(each, space) for each in formula.operands), space=space)
        return space.complement(found) if formula.negated else found
    if isinstance(formula, Filter) and formula.op in ("forall", "exists"):
        among = space.starts if formula.states == Builtin("init") else _states(formula.states, space)
        holding = _states(formula.operand, space)
        holds = among & holding == among if formula.op == "forall" else among & holding != space.nothing
        return space.everything if holds else space.nothing
    if isinstance(formula, Compound) and formula.op in ("!", "&", "|"):
        sets = [_states(each, space) for each in formula.args]
        combined = reduce(lambda a, b: a & b if formula.op == "&" else a | b, sets)
        return space.complement(combined) if formula.op == "!" else combined
    if not isinstance(formula, Compound):
        raise NotApplicable("it needs numbers")
    possible, certain = _extremes(formula, space)
    cases = (0, space.complement(possible)), (0.5, possible & space.complement(certain)), (1, certain)
    return reduce(lambda a, b: a | b, [states for value, states in cases if _compares(formula, value)], space.nothing)


def _compares(comparison: Compound, value: float) -> bool:
    threshold = comparison.args[1]
    assert isinstance(threshold, Expr)
    return apply(comparison.op, value, threshold).value


def _extremes(comparison: Compound, space: SymbolicSpace) -> tuple[Any, Any]:
    """Return where the probability that is compared with 0 or 1 is above 0, and where it is 1."""
    measure, threshold = comparison.args[0], comparison.args[-1]
    is_qualitative = isinstance(threshold, Expr) and threshold.is_constant and threshold.value in (0, 1)
    if not (comparison.type is bool and is_qualitative):
        raise NotApplicable("it needs numbers")
    return _of_measure(measure, space)


def _of_measure(measure: Formula, space: SymbolicSpace) -> tuple[Any, Any]:
    query = measure.ask(*measure.operands) if isinstance(measure, Measure) else None
    if not (isinstance(measure, Measure) and isinstance(query.of if isinstance(query, Optimum) else query, Reach)):
        raise NotApplicable("it needs numbers")
    hold, goal = (_states(each, space) for each in measure.operands)
    possible, certain = space.extremes(hold, goal, isinstance(query, Optimum) and query.maximum != measure.falling)
    return (space.complement(certain), space.complement(possible)) if measure.falling else (possible, certain)


def _quantified(formula: Quantified, *operands: Any, space: SymbolicSpace) -> Any:
    hold, goal = operands
    if formula.next:
        return space.before(goal) if formula.exists else space.complement(space.before(space.complement(goal)))
    possible = space.reaching(goal, hold)
    if formula.exists:
        return possible
    lasting = possible & space.complement(goal)
    while (fewer := lasting & space.before(lasting)) != lasting:
        lasting = fewer
    return space.complement(space.reaching(space.complement(possible) | lasting, space.complement(goal)))
