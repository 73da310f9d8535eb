"""The probability of an until within budgets."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mc import InputError, Precision, Reward
from mc.expr import FALSE, ONE, ZERO, Expr, Value, is_float, show
from mc.focus import Footprint
from mc.queries import Budget, Budgeted
from mc.space import Mask
from mc.syntax.expressions import Node
from mc_numerics.enclosure import Enclosure
from mc_temporal.binding import Binder, as_until
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Formula, Measure, Term
from mc_temporal.parser import Window, is_path_formula
from mc_temporal.schedulers import Direction, NeedsMemory, direction, scheduler_of, sure_query

_ROUGHLY = Precision(1.0, 0.0)  # asks only to tell 0 and 1 from the rest


def bind(node: Node, binder: Binder) -> Formula | None:
    path = node.args[0]
    if node.args[1:] or path.op != "temporal" or any(map(is_path_formula, path.args)):
        return None
    kinds = [window.of for window in path.value.bounds]
    if kinds in ([], ["time"]) or (kinds == ["steps"] and not binder.model.continuous):
        return None
    if path.value.op == "X":
        raise InputError("X takes no bound on rewards or on steps", path.value.bounds[0].place)
    budgets: dict[Reward | None, Budget] = {}
    for budget in (_budget(window, binder) for window in path.value.bounds):
        budgets[budget.reward] = _within_both(budget, budgets.get(budget.reward, budget))
    if not (binding := tuple(each for each in budgets.values() if each.low or each.strict[0] or each.high is not None)):
        return binder.formula(replace(node, args=(replace(path, value=path.value._replace(bounds=())),)))
    hold, goal, complement = as_until(path.value.op, [binder.truth(arg) for arg in path.args])
    sought = direction(node, binder.model)
    ask = partial(Budgeted, budgets=binding, complement=complement, maximum=sought and sought.maximum)
    in_levels = not binder.model.continuous or all(not each.reward or each.reward.state is ZERO for each in binding)
    return _WithinBudgets(Measure(Budgeted, ask, (hold, goal), complement, probability=True), in_levels)


def _budget(window: Window, binder: Binder) -> Budget:
    if window.of == "steps" or (window.of == "time" and not binder.model.continuous):
        first, last = binder.steps(window)
        return Budget(None, Fraction(first), None if last == math.inf else Fraction(last))
    limits = [binder.value(limit, "a bound on a reward") for limit in window.limits]
    if wrong := [each for each in limits if not each >= 0]:
        message = f"a bound on a reward cannot be negative or undefined, and this is {show(wrong[0])}"
        raise InputError(message, window.place)
    low, high = 0 if "<" in window.relation else limits[0], math.inf if ">" in window.relation else limits[-1]
    if low > high or low == math.inf:
        raise InputError(f"the interval of this bound is empty: from {show(low)} to {show(high)}", window.place)
    reward = binder.reward(window.structure) if window.structure else Reward(ONE)
    strict = window.relation == ">", window.relation == "<"
    return Budget(reward, _end(low), None if high == math.inf else _end(high), strict)


def _end(value: Value) -> Fraction | float:
    return Fraction(value) if is_float(value) or not isinstance(value, float) else float(value)


def _within_both(first: Budget, second: Budget) -> Budget:
    low, above = max((each.low, each.strict[0]) for each in (first, second))
    highs = [(each.high, not each.strict[1]) for each in (first, second) if each.high is not None]
    high, included = min(highs) if highs else (None, True)
    return Budget(first.reward, low, high, (above, not included))


class _WithinBudgets(Term, NeedsMemory):
    type = float
    kinds = (Budgeted,)

    def __init__(self, measure: Measure, in_levels: bool) -> None:
        self._measure, self.operands, self._in_levels = measure, measure.operands, in_levels

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        return evaluation.measure(self._measure, where, precision)

    def against(self, threshold: Any, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        return evaluation.measure(self._measure, where, precision, threshold)

    def footprint(self) -> Footprint:
        """A budget sees each jump with what it earns, and not only the mean."""
        query, (hold, goal) = self._measure.ask(*self.operands), self.operands
        assert isinstance(query, Budgeted)
        rewards, settled = frozenset(each.reward for each in query.budgets if each.reward), FALSE
        if isinstance(hold, Expr) and isinstance(goal, Expr):
            settled = ~hold if any(each.low or each.strict[0] for each in query.budgets) else goal | ~hold
        return Footprint(frozenset(each.uneven for each in rewards), rewards, settled, sees_jumps=True)

    def controller(self, evaluation: Evaluation) -> Any:
        query = sure_query(self._measure, evaluation)
        assert isinstance(query, Budgeted)
        return scheduler_of(Direction(bool(query.maximum)).of(query), evaluation.analysis)

    def extremes(self, evaluation: Evaluation, where: Mask | None) -> Enclosure | None:
        """Level by level, an upper end is 0 and a lower end is 1 exactly where the probability is."""
        analysis = evaluation.analysis
        if not self._in_levels or analysis.avoids_space(Budgeted) or analysis.model.approximation:
            return None
        queries = evaluation.queries(self._measure, where=where, precision=_ROUGHLY)
        answers = [analysis.solve(query) for query in queries]
        if analysis.space.underflow:
            return None
        ends = [np.where(each.lower == 1, 1.0, np.where(each.upper > 0, 0.5, 0.0)) for each in answers]
        return Enclosure(ends[0], ends[-1])
