"""The derivative of a property: the chain rule over its formula, down to the adjoints of its queries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mc import NotApplicable, Precision, Reward
from mc.expr import Expr, to_float
from mc.queries import Cumulative, Instant, LongRun, Query, Reach, ReachReward, TotalReward, Until
from mc_numerics.enclosure import SUMMING_UNITS, UNIT, Enclosure, choose, compute, derivative
from mc_sensitivity._adjoints import OF_TIMES, OF_VALUES, Absorption, Adjoint, Average, Origin
from mc_sensitivity._change import Change
from mc_sensitivity._symbolic import require_continuous
from mc_sensitivity._transient import Transient
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Builtin, Compound, Formula, Measure, Quantified
from mc_temporal.longrun.mean import LongRunMean
from mc_temporal.longrun.start import Start, transitions

_ROUGHLY = 10.0  # a loose tolerance, for a term that is multiplied by an error
#: Operators whose value does not jump while no comparison is a tie.
_CONTINUOUS = ("&", "|", "!", "?", "<", "<=", ">", ">=", "=", "!=", "+", "-", "*", "min", "max", "abs", "exp", "real")
_OUT_OF_REACH = "the adjoint method does not reach into this operator"
_IN_THE_PROPERTY = "a bound or a condition of the property reads it"


class Derivatives:
    """The solves are done once, for the first constant, and serve all the others."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._analysis = evaluation, evaluation.analysis
        self._known: dict[tuple[str, Formula], Any] = {}

    def of(self, formula: Formula, readings: Sequence[Any], change: Change) -> Enclosure:
        """`readings` are the formula as it is read with the constant a little off."""
        chain = self._analysis.chain
        if chain.initial_weights is None or any(type(each) is not type(formula) for each in readings):
            raise NotApplicable("the adjoint method needs one initial distribution, and one form of the property")
        if isinstance(formula, Expr) and formula.is_constant:
            require_continuous(formula, readings[0])
            slope = to_float(change.differentiator.expr(*readings).value)
            return Enclosure.around(slope, 2 * UNIT * abs(slope))
        if isinstance(formula, Measure):
            return self._of_measure(formula, readings, change, Origin(chain.initial, chain.initial_weights, 32 * UNIT))
        if isinstance(formula, LongRunMean):
            return self._of_mean(formula, readings, change)
        if not isinstance(formula, Compound) or formula.type is not float:
            raise NotApplicable(_OUT_OF_REACH)
        total, values = Enclosure.point(0.0), [self._value(arg) for arg in formula.args]
        for index, arg in enumerate(formula.args):
            factor = derivative(formula.op, index, values)
            inner = self.of(arg, [each.args[index] for each in readings], change)
            total = total.plus(factor.times(inner)) if inner.magnitude else total
        return total

    def _once(self, key: tuple[str, Formula], compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            try:
                self._known[key] = compute()
            except NotApplicable as refusal:
                self._known[key] = refusal
        if isinstance(self._known[key], NotApplicable):
            raise self._known[key]
        return self._known[key]

    def _value(self, formula: Formula) -> Enclosure:
        return self._once(("value", formula), lambda: self._evaluation.value(formula, None, Precision(0.0, 1e-7)))

    def _of_measure(self, measure: Measure, readings: Sequence[Any], change: Change, origin: Origin) -> Enclosure:
        query, *others = self._evaluation.queries(measure)
        if others:
            raise NotApplicable("a nested verdict is unknown in some state")
        sets = [each for name, each in query.operands().items() if name != "values" or measure.kind is LongRun]
        nearby: list[Query] = [each.ask(*sets[: len(measure.operands)]) for each in readings]
        for each in nearby:
            if each.horizon != query.horizon or vars(each).get("start") != vars(query).get("start"):
                raise NotApplicable(_IN_THE_PROPERTY)
        self._require_stable(measure, readings)
        values = query.operands().get("values")
        if isinstance(values, Reward) and query.accumulates and self._analysis.space.initial_reward(values):
            raise NotApplicable("the measure counts an immediate action")
        slope = change.of_values(values, [each.operands().get("values") for each in nearby])
        adjoint: Adjoint = self._once(("adjoint", measure), lambda: self._adjoint(measure, query, origin))
        return adjoint.by_rates(change.of_generator).plus(adjoint.by_reward.dot(slope))

    def _require_stable(self, formula: Formula, readings: Sequence[Any]) -> None:
        """A nested verdict must stay as it is when the constant moves a little: no number may be at its threshold."""
        if any(type(each) is not type(formula) for each in readings):
            raise NotApplicable(_IN_THE_PROPERTY)
        if isinstance(formula, Expr | Builtin):
            if formula.type is not float and any(each != formula for each in readings):
                raise NotApplicable(_IN_THE_PROPERTY)
            require_continuous(formula, readings[0])
        elif isinstance(formula, Measure | Quantified):
            for index, operand in enumerate(formula.operands):
                self._require_stable(operand, [each.operands[index] for each in readings])
        elif isinstance(formula, Compound) and formula.op in _CONTINUOUS:
            for index, arg in enumerate(formula.args):
                self._require_stable(arg, [each.args[index] for each in readings])
            if formula.type is bool and formula.args[0].type is not bool:
                self._require_apart(formula, readings)
        else:
            raise NotApplicable(_OUT_OF_REACH)

    def _require_apart(self, comparison: Compound, readings: Sequence[Any]) -> None:
        left, right = comparison.args
        if self._evaluation.is_qualitative(left, right) and all(each.args[1] is right for each in readings):
            return  # the graph decides it, and does not change
        sides = self._once(("sides", comparison), lambda: [self._evaluation.everywhere(x) for x in (left, right)])
        if np.any(compute("=", sides).upper):
            raise NotApplicable("a nested number is at its threshold")

    def _adjoint(self, measure: Measure, query: Query, origin: Origin) -> Adjoint:
        analysis = self._analysis
        if isinstance(query, LongRun):
            return Average(analysis, Enclosure.point(analysis.vector(query.values)))
        if isinstance(query, Reach | ReachReward | TotalReward):
            return Absorption(analysis, query, origin)
        if not isinstance(query, Until | Instant | Cumulative):
            raise NotApplicable(_OUT_OF_REACH)
        size = float(self._value(measure).best) if origin.states is analysis.chain.initial else 1e-6
        return Transient(analysis, query, origin, size)

    def _of_mean(self, mean: LongRunMean, readings: Sequence[Any], change: Change) -> Enclosure:
        """With f = π·Aφ / π·A1 and ψ = φ − f, the derivative is (dπ·Aψ + π·dA ψ + π·A dφ) / π·A1."""
        if mean.condition is not None:
            self._require_stable(mean.condition, [each.condition for each in readings])
        start: Start = self._once(("start", mean), lambda: mean.start(self._evaluation, OF_TIMES))
        operands = [each.operand for each in readings]
        if isinstance(mean.operand, Measure):
            inner = self._of_measure(
                mean.operand, operands, change, Origin(start.states, start.weights, start.relative_error)
            )
        elif isinstance(mean.operand, Expr):
            slope = change.of_values(mean.operand, operands)
            inner = Enclosure(start.least, start.most).dot(slope.at(start.states))
        else:
            raise NotApplicable(_OUT_OF_REACH)
        average, events, centred, shift = self._once(("adjoint", mean), lambda: self._centred(mean, start))
        outer = average.by_rates(change.of_generator)
        growth = events.by_rates(change.of_generator)
        if mean.actions:
            slopes = change.of_actions(mean.actions)
            flows = average.by_reward.at(slopes.sources).times(slopes.enclosure)
            outer = outer.plus(flows.dot(centred.at(slopes.targets)))
            growth = growth.plus(flows.dot(Enclosure.point(1.0)))
        per_event = Enclosure(1 / start.upper.sum(), 1 / start.lower.sum()).widened((SUMMING_UNITS + 1) * UNIT)
        # The number taken for f is up to `shift` off, which adds that much times d(π·A1).
        return inner.plus(per_event.dot(outer.plus(Enclosure(-shift, shift).dot(growth))))

    def _centred(self, mean: LongRunMean, start: Start) -> tuple[Average, Average, Enclosure, float]:
        size = self._analysis.space.size
        found = self._evaluation.value(mean.operand, start.support, Precision(0.0, OF_VALUES)).at(np.arange(size))
        middle = start.mean(found)
        if not np.isfinite(shift := float(middle.upper - middle.lower)):
            raise NotApplicable("its value is infinite")
        centred = choose(start.support, found.minus(Enclosure.point(middle.best)), Enclosure.point(0.0))
        if not mean.actions:
            events = Average(self._analysis, Enclosure.point(1.0 * start.support), _ROUGHLY)
            return Average(self._analysis, centred), events, centred, shift
        sources, targets, rates = transitions(self._analysis, mean.actions)
        met, rounding = centred.at(targets), (self._analysis.chain.product_terms + 20) * UNIT
        parts = met.best, met.radius + rounding * met.magnitude
        rewards = Enclosure.around(*(np.bincount(sources, rates * each, size) for each in parts))
        counts = np.bincount(sources, rates, size)
        return (
            Average(self._analysis, rewards),
            Average(self._analysis, Enclosure.around(counts, rounding * counts), _ROUGHLY),
            centred,
            shift,
        )
