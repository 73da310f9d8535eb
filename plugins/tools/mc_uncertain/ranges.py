"""A property's result for all the constants of a box."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mc import Guarantee, Precision, Result
from mc.engine.limits import within_limits
from mc_temporal.formulas import Formula
from mc_uncertain.box import Point
from mc_uncertain.branching import Climb, decide
from mc_uncertain.family import Family, Question, refuse_constants_in
from mc_uncertain.verdicts import Comparison

#: How close each end is to the true extreme, unless the user says.
PRECISION = Precision(0.0, 1e-3)


def over_box(family: Family, question: Question, precision: Precision = PRECISION) -> Result:
    start, named = time.perf_counter(), question(family.centre)
    with within_limits(), np.errstate(all="ignore"):
        refuse_constants_in(formula := family.read(question), named.text)
        result = (_verdict if formula.type is bool else _number)(family, question, formula, precision)
    return replace(result, property=named.text, name=named.name, solver="box", seconds=time.perf_counter() - start)


def number_at(family: Family, question: Question, point: Point) -> float:
    value = family.check(question, point).value
    return value if isinstance(value, float | int) else math.nan


def _floats(family: Family, point: Point) -> dict[str, float]:
    return dict(zip(family.box.names, map(float, point), strict=True))


def _number(family: Family, question: Question, formula: Formula, precision: Precision) -> Result:
    number, checked = family.quantity(formula), partial(number_at, family, question)
    most, least = (Climb(number, sign, precision, family.meter, checked).run(family.box) for sign in (1, -1))
    lower, upper = 0.0 - least.ceiling, most.ceiling
    details: dict[str, Any] = {
        key: {"value": sign * found.attained + 0.0, "constants": _floats(family, found.point)}
        for key, sign, found in (("least", -1, least), ("greatest", 1, most))
        if found.point
    }
    return Result(
        value=lower if lower == upper else lower / 2 + upper / 2 if math.isfinite(upper - lower) else None,
        lower=lower,
        upper=upper,
        range=None if lower == upper or math.isfinite(upper - lower) else (lower, upper),
        guarantee=Guarantee.BOUND,
        iterations=most.boxes + least.boxes,
        reason=None if most.is_close and least.is_close else "the interval is proven, but wider than was asked",
        details=details,
    )


def _verdict(family: Family, question: Question, formula: Formula, precision: Precision) -> Result:
    verdict, box = family.verdict(formula), family.box
    found = decide(verdict, box, family.meter, lambda point: family.check(question, point).value)
    words = {True: "holds", False: "fails"}
    details: dict[str, Any] = {f"{words[kind]}_at": _floats(family, point) for kind, point in found.witnesses.items()}
    fields: dict[str, Any] = {"value": "unknown" if found.truth is None else found.truth}
    if found.truth is None:
        met = [f"{words[kind]} at {box.words(found.witnesses[kind])}" for kind in words if kind in found.witnesses]
        fields["reason"] = ", ".join(met if met[1:] else [*met, "and the rest of the box is undecided"]).removeprefix(
            "and "
        )
    if isinstance(verdict, Comparison):
        ends = (verdict.number.ceiling(box, sign, None, lambda _: math.inf).value for sign in (-1, 1))
        fields |= {"lower": max(0.0 - next(ends), found.span[0]), "upper": min(next(ends), found.span[1])}
        details["threshold"] = float(verdict.threshold.best)
    return Result(**fields, guarantee=Guarantee.BOUND, iterations=found.boxes, details=details)
