"""A derivative for each constant: by the adjoint method where that applies, and otherwise by differences."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

import mc
from mc.errors import did_you_mean
from mc.expr import Value, to_float
from mc.progress import quietly, track
from mc_guarded.records import in_force
from mc_numerics.enclosure import Enclosure
from mc_sensitivity._change import Change
from mc_sensitivity._formulas import Derivatives
from mc_sensitivity._symbolic import nearby
from mc_temporal.evaluation import Evaluation
from mc_temporal.properties import TemporalProperty

_DIFFERENCE = Fraction(1, 10**4)  # relative: values good to 1e-9 then give slopes good to about 1e-5
_CURVED = 1e-3  # of a slope: what its two sides may differ by unasked, ten times the step
_WIDEST = 1e-2  # in elasticity: a proof that is wider says too little
_PRECISION, _NEARLY = 1e-9, 20  # of those values; a narrower interval is not worth another solver within this factor
_Record = dict[str, Any]
_Centre = tuple[mc.Result, float]


def ranked(model: mc.LoadedModel, text: str, wrt: Sequence[str]) -> tuple[mc.Result, list[_Record]]:
    property, given = model.read(text), {**model.constants, **in_force(model)}
    known = {name: value for name, value in given.items() if not isinstance(value, bool) and math.isfinite(value)}
    for name in (name for name in wrt if name not in known):
        raise mc.InputError(f"there is no numeric constant {name}", hint=did_you_mean(name, known))
    result = model.check(text)
    if result.value is None or isinstance(result.value, bool | str) or not math.isfinite(result.value):
        raise mc.InputError(f"{text} is {str(result.value).lower()}, and a derivative needs one finite number")
    analysis, records, derivatives = model.analysis(), [], None
    if isinstance(property, TemporalProperty) and result.guarantee.rank <= mc.Guarantee.BOUND.rank:
        derivatives = Derivatives(Evaluation(analysis, property.domain))

    @cache
    def centre() -> tuple[mc.Result, float]:
        """Return the value for differences, and their precision. One that is nearly met unasked is a method's floor."""
        if result.upper is not None and result.lower is not None and result.guarantee.rank <= mc.Guarantee.BOUND.rank:
            width = (result.upper - result.lower) / (abs(float(result)) or math.nan)
            if width <= _NEARLY * _PRECISION:
                return result, max(_PRECISION, 2 * width)
        return model.check(text, rel_epsilon=_PRECISION), _PRECISION

    def by_adjoints(name: str) -> _Record:
        if not (derivatives and known[name] and isinstance(property, TemporalProperty)):
            raise mc.NotApplicable("it is 0" if derivatives else "the value itself is not proven")
        readings = [model.with_constants({name: value}) for value in nearby(known[name])]
        formulas: list[Any] = [each.read(text) for each in readings]
        change = Change(analysis, known[name], [each.model for each in readings])
        slope = derivatives.of(property.formula, [each.formula for each in formulas], change)
        change.require_smooth()
        return _proven(slope, float(result), to_float(known[name]))

    with track("constants", len(wrt or known)) as report, np.errstate(all="ignore"), quietly():
        for name in dict.fromkeys(wrt or known):
            try:
                record = by_adjoints(name)
            except (mc.NotApplicable, mc.InputError) as refusal:
                if not _is_real(model, text, name, known[name]):
                    if wrt:
                        raise mc.InputError(
                            f"{name} is a whole number, and has no derivative", hint="sweep it"
                        ) from None
                    continue
                record = _by_differences(model, text, name, known[name], refusal.message, centre())
            scale = to_float(known[name]) / float(result) if result.value else None
            elasticity = None if scale is None or record["value"] is None else record["value"] * scale + 0.0
            records.append({"constant": name, "at": to_float(known[name]), **record, "elasticity": elasticity})
            report(len(records))
    if not records:
        raise mc.InputError("the model has no real constant")
    return result, sorted(records, key=lambda each: -abs(each["elasticity"] or each["value"] or 0))


def _is_real(model: mc.LoadedModel, text: str, name: str, value: Value) -> bool:
    """PEPA writes the rate 2 as it writes a count, so only reading the model tells."""
    for offset in (1, -1):
        with suppress(mc.InputError):
            return bool(model.with_constants({name: Fraction(value) + offset * _DIFFERENCE**3}).read(text))
    return value != int(value)


def _proven(slope: Enclosure, value: float, at: float) -> _Record:
    centre, radius = float(slope.best), float(slope.radius)
    if not radius <= _WIDEST * max(abs(centre), abs(value / at)):
        raise mc.NotApplicable("the residuals prove too little")
    radius += (4e-16 * abs(centre) + 1e-40 * abs(value / at)) * bool(centre or radius)
    guarantee = "bound" if radius else "exact"
    return {"value": centre, "lower": centre - radius, "upper": centre + radius, "guarantee": guarantee, "reason": None}


def _by_differences(model: mc.LoadedModel, text: str, name: str, at: Value, cause: str, centre: _Centre) -> _Record:
    """The interval holds the slopes on both sides, and the errors of the values that they come from."""
    step = abs(Fraction(at)) * _DIFFERENCE or _DIFFERENCE**2
    record: _Record = {"value": None, "lower": None, "upper": None, "guarantee": "estimate"}
    if not (slopes := _one_sided(model, text, name, at, step, centre)):
        return record | {"reason": "it changes the structure: which states or transitions exist"}
    if (gap := _gap(slopes)) > _CURVED * max(abs(each.best) for each in slopes):
        closer = _one_sided(model, text, name, at, step / 16, centre)  # a gap from curvature shrinks with the step
        if _gap(closer) > gap / 4:
            fault = (
                "jumps" if _gap(closer) > 4 * gap else f"has slopes of {closer[0].best:.4g} and {closer[1].best:.4g}"
            )
            return record | {"reason": f"there is no derivative: at this value the number {fault}"}
    record["value"] = sum(float(each.best) for each in slopes) / len(slopes)
    record["lower"], record["upper"] = min(each.lower for each in slopes), max(each.upper for each in slopes)
    return record | {"reason": f"by differences, as {cause}"}


def _one_sided(
    model: mc.LoadedModel, text: str, name: str, at: Value, step: Fraction, centre: _Centre
) -> list[Enclosure]:
    """Return the slope over a step on each side that has one; or none, if the step changes the structure."""
    sides, shapes = list[Any](), set()
    for offset in (-step, 0, step):
        with suppress(mc.InputError):  # a probability of 1 has one side only
            near = model.with_constants({name: Fraction(at) + offset}) if offset else model
            sides.append(near.check(text, rel_epsilon=centre[1]) if offset else centre[0])
            shapes.add((near.space.count, near.space.transitions))
    width = float(step)
    slopes = [
        Enclosure((b.lower - a.upper) / width, (b.upper - a.lower) / width, ((b.value or 0) - (a.value or 0)) / width)
        for a, b in pairwise(sides)
    ]
    return slopes if len(shapes - {(None, None)}) <= 1 else []  # states that were not counted tell nothing


def _gap(slopes: Sequence[Enclosure]) -> float:
    return max((each.lower for each in slopes), default=0) - min((each.upper for each in slopes), default=0)
