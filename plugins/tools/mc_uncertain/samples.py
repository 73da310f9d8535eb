"""A property's results at samples of the constants, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from mc import Guarantee, InputError, LoadedModel, McError, Property, Result
from mc.engine.limits import within_limits
from mc.expr import Expr, Value
from mc.progress import quietly, track
from mc_temporal.formulas import Compound, Formula, Measure
from mc_temporal.properties import TemporalProperty
from mc_uncertain._horizons import Bounded
from mc_uncertain.family import Family, Question
from mc_uncertain.quantities import Combined, Solved
from mc_uncertain.verdicts import Comparison

_LEVEL, _PERCENTILES, _BINS = 0.95, (5, 50, 95), 30  # the customary level and percentiles, and a plot's bars
#: Past these, in states and in work for one number at one sample, ordinary checks were quicker on the examples.
_QUICK_STATES, _QUICK_WORK, _QUICK_STEPPING = 3000, 2.5e7, 5e6
_WIDTH = 1e-6  # relative: the default precision, which an ordinary check would meet
#: The standard errors that are added to a tail's slope, and the most that a tail adds, in ranges of the sample. Both
#: are the least round numbers that gave 95% coverage of lognormal means up to sigma 4.2, from 64 samples on.
_STEEPER, _LONGEST = 1.5, 100
_GUESSED_TAIL = "the interval of the mean guesses at what lies beyond all the samples"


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
                if not isinstance(number, Solved | Combined) or (verdict and not _has_threshold(formula)):
                    continue
                most = sum(map(_most_work, number.parts if isinstance(number, Combined) else [number]))
                for index, point in enumerate(points):
                    before = family.meter.work
                    results[index] = _at(family, number, verdict, point)
                    report(index)
                    if family.meter.work - before > most or not (index or results[0] is not None):
                        break
    except McError:  # ordinary checks take every model, and word its faults
        pass
    return found


def _has_threshold(verdict: Formula) -> bool:
    return isinstance(verdict, Compound) and isinstance(right := verdict.args[-1], Expr) and right.is_constant


def _most_work(number: Solved) -> float:
    return _QUICK_STEPPING if any(isinstance(each, Bounded) for each in number.problem.stages) else _QUICK_WORK


def asks_probability(asked: Property) -> bool:
    """Say whether its number, or that which it compares with a threshold, is a probability."""
    formula = asked.formula if isinstance(asked, TemporalProperty) else None
    formula = formula.args[0] if isinstance(formula, Compound) and formula.type is bool else formula
    return isinstance(formula, Measure) and formula.probability


def _at(family: Family, number: Any, verdict: Any, point: Any) -> Result | None:
    lower, upper = number.at(point)
    value = verdict.truth(lower, upper) if verdict else (lower + upper) / 2
    if value is None or not upper - lower <= _WIDTH * abs(lower) < math.inf:
        return None
    details = {"threshold": float(verdict.threshold.best)} if verdict else {}
    return Result(value=value, lower=lower, upper=upper, guarantee=Guarantee.BOUND, solver="box", details=details)


def summary(results: Sequence[Result], is_probability: bool = False) -> Result:
    """The value is the mean of a number, or the probability that a verdict holds.

    The intervals are those of independent samples. Those of a percentile and of a verdict keep their level under any
    distribution. No narrow one can for a mean, so that is an estimate.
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
        with np.errstate(invalid="ignore", over="ignore"):
            details |= _of_numbers(middle, lower, upper, 1.0 if is_probability else math.inf)
    if is_verdict or "mean" not in details:
        sure, possible = (sum(each.value in kinds for each in results) for kinds in ([True], [True, "unknown"]))
        ends = (stats.binomtest(hits, count).proportion_ci(_LEVEL)[side] for side, hits in enumerate((sure, possible)))
        details["holds"] = _entry((sure + possible) / 2 / count, *ends)
    elif any(each.range for each in results):
        raise InputError("a number that differs between the initial states has no distribution")
    if len(thresholds := {each.details.get("threshold") for each in results}) == 1 and None not in thresholds:
        details["threshold"] = thresholds.pop()
    weakest = max(Guarantee.CONFIDENCE, *(each.guarantee for each in results), key=lambda each: each.rank)
    for entry in filter(None, [details.get("holds"), *details.get("percentiles", {}).values()]):
        entry["guarantee"] = weakest
    reasons = [next((each.reason for each in results if each.guarantee is Guarantee.ESTIMATE), None)]
    if "mean" in details:
        details["mean"]["guarantee"] = Guarantee.ESTIMATE
        reasons += [] if "holds" in details else [_GUESSED_TAIL]
    return Result(
        **details["holds" if "holds" in details else "mean"],
        solver="+".join(dict.fromkeys(each.solver for each in results)),
        iterations=count,
        reason="; ".join(filter(None, reasons)) or None,
        error_known=is_known,
        details=details,
    )


def _entry(value: float, lower: float, upper: float) -> dict[str, Any]:
    return {"value": float(value), "lower": float(lower), "upper": float(upper)}


def _unseen(values: Any) -> float:
    """Return what the upper tail may add to the mean, if it goes on as a lognormal one through the greatest values.

    Three servers that must all fail cube a rate's error factor, and then most of the mean lies beyond every sample.
    """
    count = len(values)
    size = min(count // 2, int(3 * math.sqrt(count)))
    if size < 2 or not np.isfinite(values).all() or (top := np.sort(values)[-size:] - values.min())[0] <= 0:
        return 0.0
    scores = special.ndtri((np.arange(count - size, count) + 0.5) / count)
    slope = np.polyfit(scores, np.log(top), 1)[0] * (1 + _STEEPER / math.sqrt(size))
    logarithm = slope * (slope / 2 - scores[0]) + special.log_ndtr(slope + special.ndtri(size / count))
    return float(np.clip(top[0] * math.exp(min(logarithm, 700)) - top.sum() / count, 0, _LONGEST * top[-1]))


def _of_numbers(values: Any, lower: Any, upper: Any, most: float) -> dict[str, Any]:
    count, tail = len(values), (1 - _LEVEL) / 2
    margin = np.nan_to_num(stats.t.isf(tail, count - 1) * stats.sem(values), nan=0.0)
    floor = 0.0 if most == 1 else -math.inf
    lowers, uppers = np.append(floor, np.sort(lower)), np.concatenate([[floor], np.sort(upper), [most]])
    percentiles = {}
    for percent in _PERCENTILES:  # by order statistics, which needs no assumption on the distribution
        first, last = stats.binom.ppf([tail, 1 - tail], count, percent / 100).astype(int)
        value = np.quantile(values, percent / 100, method="hazen" if np.isfinite(values).all() else "inverted_cdf")
        percentiles[str(percent)] = _entry(value, lowers[first], uppers[last + 1])
    least = max(lower.mean() - margin - _unseen(-values), 0.0 if lower.min() >= 0 else -math.inf)
    mean = _entry(values.mean(), least, min(upper.mean() + margin + _unseen(values), max(most, upper.max())))
    found = {"mean": mean, "percentiles": percentiles}
    if not len(finite := values[np.isfinite(values)]) or np.ptp(finite) <= 1e-9 * np.abs(finite).max():
        return found
    is_wide = finite.max() > 20 * finite.min() > 0
    counts, edges = np.histogram(
        finite, (np.geomspace if is_wide else np.linspace)(finite.min(), finite.max(), _BINS + 1)
    )
    return found | {"histogram": {"edges": edges.tolist(), "counts": counts.tolist()}}
