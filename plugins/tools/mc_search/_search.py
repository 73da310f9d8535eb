"""The search: across the range from its low end, as large constants tend to make large models, then in a bracket."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise, takewhile
from typing import Any

import mc
from mc.expr import Value
from mc.progress import setting, track
from mc_search._proof import Proof
from mc_search._scan import beside_a_peak, expected_states, grid
from mc_temporal.boundary import Bracket, Probe, explaining

_WIDTH = 1e-6  # relative, of the last bracket: the default precision
_MOST_NEAR_PEAKS = 60  # checks; one peak takes about fifteen
_MOST_REFUTATIONS = 20  # each finds an earlier window in which the verdict holds
_ALL_RIVALS, _PER_CHECK = 3_000_000, 10_000  # in states: what checking every whole number may cost, and one check
_AFFORDABLE = 100_000  # states, about a second's work: past a change of the verdict, larger models are not built


@dataclass(frozen=True)
class Found:
    """The verdict holds at `value`, which is None if it held at no value that was checked.

    Unless the search is `exhaustive`, the true value lies from `lower` to `upper` only if the verdict does not change
    between neighbouring checks that agree. `decided` is False if that is doubtful, or an unknown verdict is in the way.
    """

    constant: str
    value: float | None
    lower: float | None
    upper: float | None
    guarantee: mc.Guarantee
    #: Whether the checks, across the whole range, move one way. None if they do but did not reach its end.
    monotone: bool | None
    decided: bool
    #: Whether every value that could have beaten this one was checked, or ruled out by a proof.
    exhaustive: bool
    reason: str | None
    #: A record of each check, in order of the constant.
    checks: list[dict[str, Any]] = field(repr=False)

    def to_record(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "checks"}


def search(
    model: mc.LoadedModel, verdict: str, name: str, low: Value, high: Value, least: bool, settings: Mapping[str, Any]
) -> Found:
    if isinstance(low, bool) or isinstance(high, bool) or not -math.inf < low < high < math.inf:
        raise mc.InputError(f"the range of {name} must go from a number to a greater one")
    whole, results = isinstance(low, int) and isinstance(high, int), dict[float, mc.Result]()
    start, stop = (int(low), int(high)) if whole else (float(low), float(high))
    latest, ends, sizes = model.with_constants({name: low}), {start: low, stop: high}, dict[float, int]()
    if name not in latest.model.constants:
        latest.read(verdict)

    def probe(point: float) -> Probe:
        nonlocal latest
        if point not in results:
            latest = latest.with_constants({name: int(point) if whole else ends.get(point, Fraction(repr(point)))})
            results[point] = latest.check(verdict, **{"rel_epsilon": None if whole else _WIDTH / 100, **settings})
            sizes[point] = latest.size.states or 1
            report(len(results))
        result = results[point]
        if not isinstance(result.value, bool | str):
            raise mc.InputError(f"{verdict} is a number, and a search needs a verdict", hint="compare it, as in P>=0.9")
        gaps = _gaps(result)
        return Probe(None if result.value == "unknown" else result.value == least, gaps and sum(gaps) / 2)

    with track(f"searching for {name}") as report, setting(explaining, False):
        for point in grid(start, stop, whole):
            is_bracketed = _holding(results) and (least or _before(results, least))
            if is_bracketed and expected_states(sizes, point) > _AFFORDABLE:
                break
            try:
                probe(point)
            except (mc.LimitError, mc.InputError):
                if not is_bracketed:
                    raise
                break
        for _ in range(_MOST_NEAR_PEAKS):
            before = sorted(_before(results, least).items())
            misses = {point: sorted(map(abs, gaps)) for point, each in before if (gaps := _gaps(each))}
            if (near := beside_a_peak(misses, whole)) is None:
                break
            probe(near)
        proof, is_proven = Proof(model, verdict, name, low, high), False
        for _ in range(_MOST_REFUTATIONS):
            failing = [point for point, each in _before(results, least).items() if each.value is False]
            if holding := _holding(results):
                best = min(holding) if least else max(holding)
                left, right = sorted([best, failing[-1] if failing else best])
                Bracket(probe, left, right, whole=whole).narrow(_WIDTH, 0 if start > 0 else 1e-12 * (stop - start))
                failing = [point for point, each in _before(results, least).items() if each.value is False]
            if not failing or settings.get("solver") or not (holding or stop in results):
                break
            first, last = sorted([failing[-1], start if least else stop])
            if whole:
                rivals = range(int(first), int(last) + 1)
                is_affordable = last in sizes and len(rivals) * (_PER_CHECK + sizes[last]) <= _ALL_RIVALS
                if not is_affordable or all(probe(each).passed is not least for each in rivals[:: 1 if least else -1]):
                    break
            elif isinstance(found := proof.fails(ends.get(first, first), ends.get(last, last)), bool):
                is_proven = found
                break
            else:
                probe(found)
    found_all = _found(name, dict(sorted(results.items())), least, whole, (start, stop), is_proven)
    if found_all.exhaustive or not proof.obstacle:
        return found_all
    return replace(found_all, reason=f"{found_all.reason}; there is no proof, as {proof.obstacle}")


def _holding(results: Mapping[float, mc.Result]) -> list[float]:
    return [point for point, each in results.items() if each.value is True]


def _before(results: Mapping[float, mc.Result], least: bool) -> dict[float, mc.Result]:
    """Return the checks from the end that the search aims at, up to the first at which the verdict holds."""
    return dict(takewhile(lambda check: check[1].value is not True, sorted(results.items(), reverse=not least)))


def _gaps(result: mc.Result) -> tuple[float, float] | None:
    """Return the interval of the number that was compared, less its threshold."""
    if result.lower is None or result.upper is None or "threshold" not in result.details:
        return None
    return result.lower - result.details["threshold"], result.upper - result.details["threshold"]


def _is_monotone(results: Mapping[float, mc.Result]) -> bool:
    ranges = [(r.lower, r.upper) for r in results.values() if r.lower is not None and r.upper is not None]
    steps = {(after[0] > before[1]) - (after[1] < before[0]) for before, after in pairwise(ranges)}
    verdicts = [each.value for each in results.values() if isinstance(each.value, bool)]
    return not {1, -1} <= steps and verdicts in (sorted(verdicts), sorted(verdicts, reverse=True))


def _found(
    name: str, results: Mapping[float, mc.Result], least: bool, whole: bool, span: tuple[float, float], is_proven: bool
) -> Found:
    start, stop = span
    before, end = _before(results, least), start if least else stop
    failing = [point for point, each in before.items() if each.value is False]
    value = (min if least else max)(_holding(results), default=None)
    lower = upper = None
    is_clear = len(failing) == len(results)
    if value is not None:
        lower, upper = sorted([value, failing[-1] + (whole if least else -whole) if failing else end])
        is_clear = upper - lower <= (0 if whole else 100 * _WIDTH * max(abs(lower), abs(upper), 1e-6))
    rivals = stop - start + 1 if value is None else abs(value - end)
    exhaustive = (is_proven and (is_clear or value is not None)) or value == end or (whole and len(failing) == rivals)
    monotone = _is_monotone(results) and (stop in results or None)
    reasons = [each.reason for each in results.values() if each.guarantee is mc.Guarantee.ESTIMATE]
    if monotone is False:
        reasons.append(f"the number rises and falls as {name} grows")
    if stop not in results:
        reasons.append(f"no {name} above {max(results):.8g} was checked, as the model is too large or invalid there")
    if not exhaustive:
        reasons.append("this assumes that the verdict does not change between neighbouring checks that agree")
    if not is_clear:
        reasons.append("the verdict is unknown at some values")
    decided = is_clear and (exhaustive or _is_monotone(before))
    guarantee = max((each.guarantee for each in results.values()), key=lambda each: each.rank)
    checks = [{name: point, **result.to_record()} for point, result in results.items()]
    reason = "; ".join(dict.fromkeys(filter(None, reasons))) or None
    return Found(name, value, lower, upper, guarantee, monotone, decided, exhaustive, reason, checks)
