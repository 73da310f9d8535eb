"""A property's results at samples of the constants, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from mc import Guarantee, InputError, LoadedModel, McError, Result
from mc.engine.limits import within_limits
from mc.expr import Value
from mc.progress import quietly, track
from mc_uncertain.family import Family, Question
from mc_uncertain.quantities import Solved
from mc_uncertain.verdicts import Comparison

_LEVEL, _PERCENTILES, _BINS = 0.95, (5, 50, 95), 30
_QUICK_STATES, _QUICK_WORK = 3000, 5e6  # past these, in states and in work for one sample, ordinary checks are quicker
_WIDTH = 1e-6


def quickly(
    loaded: LoadedModel, questions: Sequence[Question], columns: Mapping[str, Sequence[Value]]
) -> list[list[Result | None]]:
    """Answer on one chain whose rates are expressions, with no model read again. None is left to an ordinary check."""
    points = list(zip(*columns.values(), strict=True))
    found: list[list[Result | None]] = [[None] * len(points) for _ in questions]
    try:
        with quietly(), within_limits(), np.errstate(all="ignore"), track("samples", len(points)) as report:
            family = Family(loaded, {name: (min(each), max(each)) for name, each in columns.items()}, _QUICK_STATES)
            for results, question in zip(found, questions, strict=True):
                formula = family.read(question)
                verdict = family.verdict(formula) if formula.type is bool else None
                number = verdict.number if isinstance(verdict, Comparison) else verdict or family.quantity(formula)
                for index, point in enumerate(points if isinstance(number, Solved) else ()):
                    before = family.meter.work
                    results[index] = _at(family, number, verdict, point)
                    report(index)
                    if family.meter.work - before > _QUICK_WORK or not (index or results[0] is not None):
                        break
    except McError:  # ordinary checks take every model, and word its faults
        pass
    return found


def _at(family: Family, number: Any, verdict: Any, point: Any) -> Result | None:
    lower, upper = number.at(point)
    value = verdict.truth(lower, upper) if verdict else (lower + upper) / 2
    if value is None or not upper - lower <= _WIDTH * abs(lower) < math.inf:
        return None
    details = {"threshold": float(verdict.threshold.best)} if verdict else {}
    return Result(value=value, lower=lower, upper=upper, guarantee=Guarantee.BOUND, solver="box", details=details)


def summary(results: Sequence[Result]) -> Result:
    """The value is the mean of a number, or the probability that a verdict holds.

    The intervals are those of independent samples. Quasi-random ones err less, so they are on the safe side.
    """
    count, is_verdict = len(results), any(isinstance(each.value, bool) for each in results)
    details: dict[str, Any] = {"samples": count, "confidence": _LEVEL}
    is_known = all(each.error_known for each in results)
    if all(each.lower is not None and each.upper is not None for each in results):
        lower, upper = (np.array([vars(each)[end] for each in results], float) for end in ("lower", "upper"))
        middle = np.array(
            [
                r.value if type(r.value) is float else a / 2 + b / 2
                for r, a, b in zip(results, lower, upper, strict=True)
            ]
        )
        with np.errstate(invalid="ignore"):
            details |= _of_numbers(middle, lower, upper)
    if is_verdict or "mean" not in details:
        sure, possible = (sum(each.value in kinds for each in results) for kinds in ([True], [True, "unknown"]))
        ends = (stats.binomtest(hits, count).proportion_ci(_LEVEL)[side] for side, hits in enumerate((sure, possible)))
        details["holds"] = _entry((sure + possible) / 2 / count, *ends)
    elif any(each.range for each in results):
        raise InputError("a number that differs between the initial states has no distribution")
    if len(thresholds := {each.details.get("threshold") for each in results}) == 1 and None not in thresholds:
        details["threshold"] = thresholds.pop()
    return Result(
        **details["holds" if "holds" in details else "mean"],
        guarantee=max(Guarantee.CONFIDENCE, *(each.guarantee for each in results), key=lambda each: each.rank),
        solver="+".join(dict.fromkeys(each.solver for each in results)),
        iterations=count,
        reason=next((each.reason for each in results if each.guarantee is Guarantee.ESTIMATE), None),
        error_known=is_known,
        details=details,
    )


def _entry(value: float, lower: float, upper: float) -> dict[str, float]:
    return {"value": float(value), "lower": float(lower), "upper": float(upper)}


def _of_numbers(values: Any, lower: Any, upper: Any) -> dict[str, Any]:
    count, tail = len(values), (1 - _LEVEL) / 2
    margin = np.nan_to_num(stats.t.isf(tail, count - 1) * stats.sem(values), nan=0.0)
    lowers, uppers = np.append(-math.inf, np.sort(lower)), np.concatenate([[-math.inf], np.sort(upper), [math.inf]])
    percentiles = {}
    for percent in _PERCENTILES:  # by order statistics, which needs no assumption on the distribution
        first, last = stats.binom.ppf([tail, 1 - tail], count, percent / 100).astype(int)
        value = np.quantile(values, percent / 100, method="hazen" if np.isfinite(values).all() else "inverted_cdf")
        percentiles[str(percent)] = _entry(value, lowers[first], uppers[last + 1])
    found = {"mean": _entry(values.mean(), lower.mean() - margin, upper.mean() + margin), "percentiles": percentiles}
    if not len(finite := values[np.isfinite(values)]) or np.ptp(finite) <= 1e-9 * np.abs(finite).max():
        return found
    is_wide = finite.max() > 20 * finite.min() > 0
    counts, edges = np.histogram(
        finite, (np.geomspace if is_wide else np.linspace)(finite.min(), finite.max(), _BINS + 1)
    )
    return found | {"histogram": {"edges": edges.tolist(), "counts": counts.tolist()}}
