"""A passage time in a property: `passage(percentile(99), follow(Queue), until(reply), order(arrival))`."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from mc import Answer, InputError, NotApplicable, Precision
from mc.engine.analysis import ModelAnalysis
from mc.errors import did_you_mean
from mc.expr import Expr, to_float
from mc.queries import ReachReward, Until
from mc.space import Mask
from mc.syntax.expressions import Node
from mc_guarded.queries import PassageTime
from mc_numerics.enclosure import Enclosure
from mc_studies.passage._passage import Passage
from mc_studies.passage.asking import Way
from mc_temporal.binding import Binder
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Term

_USAGE = "as in passage(percentile(99), follow(Queue), after(browse), until(reply), order(arrival))"
_LISTS, _WORDS = ("after", "until", "through"), ("follow", "order")


def bind(node: Node, binder: Binder) -> PassageMeasure:
    measure, *clauses = node.args
    fields: dict[str, Any] = {}
    for clause in clauses:
        if clause.op != "call" or clause.value not in (*_LISTS, *_WORDS, "goal") or clause.value in fields:
            hint = clause.op == "call" and did_you_mean(clause.value, {*_LISTS, *_WORDS, "goal"} - fields.keys())
            raise InputError(
                "a passage takes follow, after, until, goal, order and through, each once", clause.place, hint or _USAGE
            )
        if clause.value == "goal":
            if clause.args[1:] or not isinstance(goal := binder.truth(clause.args[0]), Expr):
                raise InputError("the goal of a passage is one condition, with no operator in it", clause.place)
            fields["goal"] = goal
        elif any(each.op not in ("name", "label") for each in clause.args) or (
            clause.args[1:] and clause.value in _WORDS
        ):
            raise InputError(
                f"{clause.value} takes {'a name' if clause.value in _WORDS else 'names'}", clause.place, _USAGE
            )
        else:
            names = tuple(each.value for each in clause.args)
            fields[clause.value] = names if clause.value in _LISTS else names[0]
    if (measure.op, measure.value) == ("name", "mean"):
        return PassageMeasure(Way(**fields), "mean", 0.0)
    if measure.op != "call" or measure.value not in ("percentile", "within") or measure.args[1:]:
        raise InputError(
            "a passage gives its mean, a percentile(P), or the probability of ending within(T)", measure.place, _USAGE
        )
    if measure.value == "within":
        return PassageMeasure(Way(**fields), "within", binder.time(measure.args[0]))
    if not 0 < (percent := binder.value(measure.args[0], "a percentile")) < 100:
        raise InputError("a percentile lies between 0 and 100", measure.place)
    return PassageMeasure(Way(**fields), "percentile", to_float(percent / Fraction(100)))


class PassageMeasure(Term):
    type = float
    kinds = (PassageTime, Until, ReachReward)

    def __init__(self, way: Way, measure: str, at: float) -> None:
        self._way, self._measure, self._at = way, measure, at

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        if where is not None or precision.exact:
            raise NotApplicable("a passage time is one number, so it cannot be nested, nor computed in fractions")
        analysis, shares = evaluation.analysis, (self._at,) * (self._measure == "percentile")
        assert isinstance(analysis, ModelAnalysis)
        key, kept = (self._way, analysis.named_solver), analysis.cache.get(("passage", "latest"))
        if not (kept and kept[0] == key and isinstance(kept[1], Passage)):  # one pass serves all its measures
            analysis.cache["passage", "latest"] = kept = key, self._way.timed(analysis, shares)
        timed = kept[1]
        found = timed.mean() if self._measure == "mean" else timed.quantile(self._at) if shares else timed.cdf(self._at)
        details = self._way.described(analysis.model) | ({"confidence": timed.confidence} if timed.confidence else {})
        reason = "; ".join(timed.reasons) or None
        solver = "+".join(timed.solvers)
        evaluation.record(
            Answer(0, 0, timed.guarantee, reason=reason, details=details, solver=solver, error_known=timed.error_known)
        )
        return found
