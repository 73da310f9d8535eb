"""Reading properties, and turning their values into results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mc import Analysis, Guarantee, InputError, LimitError, Model, NotApplicable, Property, Result, Source, StateValues
from mc.expr import Expr, Value, to_float
from mc.queries import LongRun
from mc.space import Mask
from mc.syntax.expressions import Node
from mc_guarded.symbolic import SymbolicSpace
from mc_numerics.enclosure import Enclosure
from mc_temporal._explanation import conjunct_texts, explain
from mc_temporal._footprint import footprint_of
from mc_temporal._on_sets import extreme_at_the_start, holds_at_the_start
from mc_temporal.binding import Binder
from mc_temporal.diagnosis import explain_long_run
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Compound, Filter, Formula, Measure, Standalone, Term, combine, queries_of
from mc_temporal.parser import Statement, parse
from mc_temporal.real_time import RealTime
from mc_temporal.schedulers import optimal_choices
from mc_temporal.steps import Steps
from mc_temporal.time_domain import TimeDomain


def read_properties(source: Source, model: Model, given: Mapping[str, Value]) -> list[Property]:
    file, domain = parse(source, model, given), RealTime() if model.continuous else Steps()
    binder = Binder(file, model, given, domain)
    return [TemporalProperty(statement, binder, domain) for statement in file.statements]


def _conjuncts(statement: Statement, binder: Binder) -> list[tuple[str, Formula]]:
    def parts(node: Node) -> list[Node]:
        return [*parts(node.args[0]), *node.args[1:]] if node.op == "&" else [node]

    nodes, texts = parts(statement.node), conjunct_texts(statement.text)
    if len(nodes) == 1 or len(nodes) != len(texts):
        return [(statement.text, binder.formula(statement.node))]
    return [(text, binder.truth(node)) for text, node in zip(texts, nodes, strict=True)]


class TemporalProperty(Property):
    def __init__(self, statement: Statement, binder: Binder, domain: TimeDomain) -> None:
        self.text, self.name, self.domain = statement.text, statement.name, domain
        self._statement, self._binder = statement, binder

    def prepare(self) -> None:
        self._conjuncts = conjuncts = _conjuncts(self._statement, self._binder)
        self.constants = frozenset(self._binder.used)
        self.formula = combine("&", *(each for _, each in conjuncts)) if conjuncts[1:] else conjuncts[0][1]
        self.queries = frozenset(queries_of(self.formula))
        self.footprint = footprint_of(self.formula)

    def check(self, analysis: Analysis) -> Result:
        if not any(map(analysis.avoids_space, self.queries or ())) and isinstance(analysis.space, SymbolicSpace):
            return self._check_symbolically(analysis, analysis.space)
        analysis.expect(LongRun, _long_run_measures(self.formula))
        evaluation = Evaluation(analysis, self.domain)
        with np.errstate(all="ignore"):  # intervals hold infinities, and rubbish outside the states wanted
            if isinstance(self.formula, Standalone):
                fields = self.formula.fields(evaluation)
            else:
                fields = (self._verdict if self.formula.type is bool else self._number)(evaluation, analysis)
        answers = evaluation.answers
        if LongRun in (self.queries or ()) and not analysis.avoids_space(LongRun):
            explain_long_run(analysis, fields.get("upper") == fields.get("lower") == 0)
        reasons = [*(answer.reason for answer in answers), fields.pop("reason", None)]
        details = {key: value for answer in answers for key, value in answer.details.items()}
        details |= fields.pop("details", {})
        risks = [1 - each.details["confidence"] for each in answers if "confidence" in each.details]
        if len(risks) > 1:  # all the intervals must hold at once, so their risks add up
            details["confidence"] = max(0.0, round(1 - sum(risks), 12))
        return Result(
            **fields,
            guarantee=evaluation.guarantee,
            solver="+".join(dict.fromkeys(answer.solver for answer in answers if answer.solver)) or "graph",
            iterations=sum(int(answer.iterations) for answer in answers),
            reason="; ".join(dict.fromkeys(filter(None, reasons))) or None,
            error_known=all(answer.error_known for answer in answers),
            details=details | ({"values": evaluation.printed} if evaluation.printed else {}),
        )

    def _check_symbolically(self, analysis: Analysis, space: SymbolicSpace) -> Result:
        if self.formula.type is bool and (verdict := holds_at_the_start(self.formula, space)) is not None:
            return Result(
                value=verdict, guarantee=Guarantee.EXACT, solver="graph", error_known=not analysis.model.approximation
            )
        if analysis.model.nondeterministic and (value := extreme_at_the_start(self.formula, space)) is not None:
            return Result(value=value, lower=value, upper=value, guarantee=Guarantee.EXACT, solver="graph")
        if self.footprint is None:
            space.refuse()
        quotient = space.quotient(self.footprint)
        result = self.check(analysis.resumed(analysis.nested(analysis.model, quotient)))
        details = {key: value for key, value in result.details.items() if key != "explanation"}
        return replace(result, details=details | {"reductions": [f"bisimulation leaves {quotient.size:,} blocks"]})

    def values(self, analysis: Analysis) -> StateValues:
        evaluation, space = Evaluation(analysis, self.domain), analysis.space
        with np.errstate(all="ignore"):
            found = evaluation.everywhere(self.formula).at(np.arange(space.size))
            value = found.lower if self.formula.type is bool else evaluation.shown(found)
        return StateValues(value, found.lower, found.upper, evaluation.guarantee, space.describe)

    def scheduler(self, analysis: Analysis) -> Any:
        with np.errstate(all="ignore"):
            return optimal_choices(self.formula, Evaluation(analysis, self.domain))

    def _start(self, evaluation: Evaluation, analysis: Analysis) -> Mask | None:
        """Return the initial states if there is no distribution over them."""
        if any(map(analysis.avoids_space, self.queries or ())) or analysis.space.initial_weights is not None:
            return None
        return evaluation.initial_mask()

    def _verdict(self, evaluation: Evaluation, analysis: Analysis) -> dict[str, Any]:
        where = self._start(evaluation, analysis)
        truth = _part(evaluation.value(self.formula, where, analysis.precision), where)
        fields: dict[str, Any] = {"value": True if truth.lower.all() else "unknown" if truth.upper.all() else False}
        if self.formula in evaluation.compared:
            number = _part(evaluation.compared[self.formula], where)
            fields |= {"lower": float(number.lower.min()), "upper": float(number.upper.max())}
            if (
                isinstance(self.formula, Compound)
                and isinstance(limit := self.formula.args[1], Expr)
                and limit.is_constant
            ):
                fields["details"] = {"threshold": to_float(limit.value)}
        if fields["value"] is False and all(answer.error_known for answer in evaluation.answers):
            with suppress(NotApplicable, LimitError):
                if explanation := explain(evaluation, self._conjuncts, where):
                    fields.setdefault("details", {})["explanation"] = explanation
        if fields["value"] == "unknown":
            fields["reason"] = "a threshold lies inside the interval of the number that it is compared with"
        return fields

    def _number(self, evaluation: Evaluation, analysis: Analysis) -> dict[str, Any]:
        formula, asked = self.formula, analysis.precision
        is_range = isinstance(formula, Filter) and formula.op == "range"
        where = self._start(evaluation, analysis)
        if isinstance(formula, Filter) and is_range:
            where = np.broadcast_to(evaluation.everywhere(formula.states).upper, analysis.space.size).copy()
            if not where.any():
                raise InputError("filter range needs at least one state, but 0 states match", formula.place)
            formula = formula.operand
        is_compound = not isinstance(formula, Measure | Term)
        first = asked.scaled(0.25) if is_compound or where is not None else asked
        number = _part(evaluation.value(formula, where, first), where)
        for precision in (
            evaluation.finer(first) if is_compound else ()
        ):  # errors add up, and subtraction magnifies them
            if asked.met(number.lower, number.upper):
                break
            number = _part(evaluation.value(formula, where, precision), where)

        lower, upper, best = float(number.lower.min()), float(number.upper.max()), evaluation.shown(number)
        if math.isnan(lower) or math.isnan(upper):
            raise InputError(f"{self.text} has no value: it is 0/0, ∞−∞ or the like")
        fields: dict[str, Any] = {"value": float(best[0]), "lower": lower, "upper": upper}
        if is_unknown := bool((best != best).any()):
            fields["value"] = "unknown"
        elif fields["value"] == 0 and any("confidence" in answer.details for answer in evaluation.answers):
            fields |= {"value": None, "reason": "no simulated path added to it, so it may be rare and not 0"}
        elif formula.type is int and lower == upper and math.isfinite(lower):
            fields["value"] = int(lower)
        if not is_unknown and (is_range or (number.lower.max() > number.upper.min() and not asked.met(lower, upper))):
            fields |= {"value": None, "range": (float(best.min()), float(best.max()))}
        if evaluation.proven and not asked.met(number.lower, number.upper):
            fields["reason"] = "the interval is proven, but wider than was asked"
        return fields


def _part(values: Enclosure, where: Mask | None) -> Enclosure:
    return values.at(np.zeros(1, int) if where is None else np.flatnonzero(where))


def _long_run_measures(formula: Formula) -> int:
    if isinstance(formula, Compound):
        return sum(map(_long_run_measures, formula.args))
    return isinstance(formula, Measure) and formula.kind is LongRun
