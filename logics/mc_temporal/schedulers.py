"""`min` and `max` over the schedulers of a model that has choices. On any other model they change nothing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mc.analysis import Analysis
from mc.errors import InputError, NotApplicable
from mc.model import Model
from mc.queries import Optimum, Precision, Query
from mc.space import Mask
from mc.syntax.expressions import Node
from mc_guarded.intervals import Robust, Uncertain
from mc_guarded.modular import OpenOrder
from mc_guarded.scheduled import ScheduledModel
from mc_numerics.enclosure import Enclosure
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Compound, Formula, Measure, Term

_CHOICES = "choices, so the value depends on the scheduler"


class NeedsMemory:
    """Marks an operator whose optimum no memoryless scheduler need attain."""

    def controller(self, evaluation: Evaluation) -> Any:
        """Return a `mc_numerics.choices.memory.Controller` that attains it."""
        raise NotImplementedError


class Direction(NamedTuple):
    """Whether the scheduler seeks the greatest value; and on an interval model, whether nature does."""

    maximum: bool
    nature: bool | None = None

    def of(self, query: Query) -> Optimum:
        asked: Any = {"where": query.where, "precision": query.precision, "threshold": query.threshold}
        if self.nature is None:
            return Optimum(query, self.maximum, **asked)
        return Robust(query, self.maximum, nature=self.nature, **asked)


def under_threshold(operator: Node, relation: str, model: Model) -> Node:
    """A bound must hold under every scheduler: one from below is on the minimum, one from above on the maximum."""
    optimum, worst = operator.value.optimum or "", "min" if relation in (">", ">=") else "max"
    optimum += worst * (_optimisers(model) - len(optimum) // 3)
    return Node(operator.op, operator.args, operator.value._replace(optimum=optimum), operator.place)


def _optimisers(model: Model) -> int:
    return 2 if isinstance(model, Uncertain) and model.chooses else 1


def _named_optima(operator: Node, model: Model) -> list[bool]:
    """Return whether each optimum that a P, S or R operator names is a maximum, or raise InputError if any lacks."""
    optimum, wanted = operator.value.optimum or "", _optimisers(model)
    if len(optimum) // 3 == wanted or (len(optimum) > 3 and not isinstance(model, Uncertain)):
        return [optimum[:3] == "max", optimum[-3:] == "max"]  # where there is no interval, nature has no say
    word = "T" if operator.op == "R" and (name := operator.value.structure) and name.op == "time" else operator.op
    if wanted == 2:
        forms = f"{word}minmin=?, {word}minmax=?, {word}maxmin=? or {word}maxmax=?"
        raise InputError(f"on an interval MDP the scheduler chooses, and then nature: write {forms}", operator.place)
    cause = "intervals, so the value depends on nature" if isinstance(model, Uncertain) else _CHOICES
    raise InputError(f"this model has {cause}: write {word}min=? or {word}max=?", operator.place)


def direction(operator: Node, model: Model) -> Direction | None:
    """Say which optimum an operator asks for, or return None if the model has no choices."""
    if not model.nondeterministic:
        return None
    if isinstance(model, ScheduledModel):
        return Direction(True)
    maximum, nature = _named_optima(operator, model)
    return Direction(maximum, nature if isinstance(model, Uncertain) else None)


class EitherOrder(Term):
    """An operator with neither min nor max, where the choices may not matter. It has a value if the two agree."""

    type = float

    def __init__(self, measure: Measure, operator: Node, model: Model) -> None:
        self._operator, self._model = operator, model
        self.operands = tuple(optimised(measure, under_threshold(operator, each, model), model) for each in "><")

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        least, most = (evaluation.value(each, where, precision.scaled(0.4)) for each in self.operands)
        if np.any((least.upper < most.lower) & (True if where is None else where)):
            _named_optima(self._operator, self._model)
        return Enclosure(least.lower, most.upper)


def optimised(measure: Measure, operator: Node, model: Model) -> Formula:
    """Return what a P, S or R operator stands for in this model."""
    if isinstance(model, OpenOrder) and not operator.value.optimum:
        return EitherOrder(measure, operator, model)
    if (sought := direction(operator, model)) is None:
        return measure
    return replace(measure, kind=Optimum, ask=lambda *operands, **fields: sought.of(measure.ask(*operands, **fields)))


def optimal_choices(formula: Formula, evaluation: Evaluation) -> Any:
    """Return the scheduler behind a minimum or a maximum, or behind its comparison with a threshold."""
    measure = formula.args[0] if isinstance(formula, Compound) and formula.op in ("<", "<=", ">", ">=") else formula
    if isinstance(measure, NeedsMemory):
        return measure.controller(evaluation)
    if not (isinstance(measure, Measure) and measure.kind is Optimum):
        raise NotApplicable("a scheduler belongs to one P, S, R or T operator that is the whole property")
    return scheduler_of(sure_query(measure, evaluation), evaluation.analysis)


def sure_query(measure: Measure, evaluation: Evaluation) -> Query:
    """Return the query of a measure, for the initial states."""
    precision = evaluation.analysis.precision
    query, *others = evaluation.queries(measure, where=evaluation.initial_mask(), precision=precision)
    if others:
        raise NotApplicable("it is unknown in some state whether an operand holds, so no scheduler is surely optimal")
    return query


def scheduler_of(query: Query, analysis: Analysis) -> Any:
    assert isinstance(query, Optimum)
    if (chosen := analysis.solve(replace(query, scheduler=True)).scheduler) is None:
        raise NotApplicable("the solver gives no scheduler")
    return chosen
