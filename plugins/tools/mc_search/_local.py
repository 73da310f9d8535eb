"""Ordinary checks of designs, and a local search among them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

import mc
from mc.expr import Value
from mc.progress import quietly, track
from mc_uncertain.box import Box, Point, exactly

_STEP = 3e-5  # of a range, for central differences: their bias is then about 1e-9 of it
_SCANNED = 12  # points for each constant, before the search goes downhill
_MOST_STEPS, _BISECTIONS = 40, 24  # limits on time; 24 halvings leave 6e-8 of a range


def is_proven(result: mc.Result) -> bool:
    return result.guarantee.rank <= mc.Guarantee.BOUND.rank


class Design(NamedTuple):
    constants: dict[str, Value]
    #: The number, with the sign that makes more better.
    score: float
    result: mc.Result
    constraints: Sequence[mc.Result]

    @property
    def is_feasible(self) -> bool:
        return all(each.value is True for each in self.constraints)

    @property
    def margins(self) -> list[float]:
        """How far each constraint's number is on the right side of its threshold, as a share of that."""

        def margin(result: mc.Result) -> float:
            side, limit = {True: 1, False: -1}.get(result.value, 0), result.details.get("threshold")  # type: ignore[arg-type]
            if limit is None or result.lower is None or result.upper is None:
                return side
            return side * min(
                abs((result.lower + result.upper) / 2 - limit) / (min(abs(limit), abs(1 - limit)) or 1), 1e6
            )

        return list(map(margin, self.constraints))


class Designs:
    """The points of one box, for one choice of the other constants."""

    def __init__(
        self, model: mc.LoadedModel, box: Box, number: str, sign: int, constraints: Sequence[str], solver: str | None
    ) -> None:
        self._model, self._box, self._texts, self._sign, self._solver = model, box, [number, *constraints], sign, solver
        self._known: dict[Point, Design] = {}
        self._low, self._high = np.array(box.low, float), np.array(box.high, float)
        #: A rate or a time of several orders of magnitude acts by its ratio.
        self._is_wide = (self._low > 0) & (self._high > 20 * self._low)
        self._settled: Design | None = None

    @property
    def count(self) -> int:
        return len(self._known)

    def at(self, point: Point) -> Design:
        if point not in self._known:
            with quietly() if self._known else nullcontext():
                self._model = model = self._model.with_constants(constants := self._box.named(point))
                result, *verdicts = (model.check(text, solver=self._solver) for text in self._texts)
            if isinstance(result.value, bool) or result.lower is None or result.range:
                raise mc.InputError(f"{self._texts[0]} is not one number, so it has no optimum", hint="ask with =?")
            for text, each in zip(self._texts[1:], verdicts, strict=True):
                if not isinstance(each.value, bool | str):
                    raise mc.InputError(f"{text} is a number, and a constraint is a verdict", hint="as in P>=0.9")
            score = self._sign * result.value if isinstance(result.value, int | float) else math.nan
            self._known[point] = Design(constants, score, result, verdicts)
        return self._known[point]

    @property
    def ceiling(self) -> float:
        """The most that the score can be, at the points so far that are not proven infeasible."""
        known = self._known.values()
        possible = [d.result for d in known if not any(c.value is False and is_proven(c) for c in d.constraints)]
        ends = [None if not is_proven(each) else each.upper if self._sign > 0 else each.lower for each in possible]
        return max((math.inf if end is None else self._sign * end for end in ends), default=-math.inf)

    def best(self, choice: Mapping[str, Value]) -> list[Design]:
        """Return the best feasible one, if there is any. Where the search has settled, rounding does not outvote it."""
        feasible = [each for each in self._known.values() if each.is_feasible and not math.isnan(each.score)]
        if not feasible:
            return []
        best, settled = max(feasible, key=lambda each: each.score), self._settled
        if settled and settled.is_feasible and settled.score >= best.score - 1e-9 * abs(best.score):
            best = settled
        return [best._replace(constants={**best.constants, **choice})]

    def _in_unit(self, shares: Any) -> Design:
        shares, low, high = np.clip(shares, 0, 1), self._low, self._high
        with np.errstate(all="ignore"):
            values = np.where(self._is_wide, low * (high / low) ** shares, low + (high - low) * shares)
        near = (exactly(float(f"{value:.10g}")) for value in values)
        return self.at(tuple(min(max(x, a), b) for x, a, b in zip(near, self._box.low, self._box.high, strict=True)))

    def _shares(self, point: Any) -> Any:
        values, low, high = np.array(point, float), self._low, self._high
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                np.where(self._is_wide, np.log(values / low) / np.log(high / low), (values - low) / (high - low))
            )

    def improve(self, start: Point | None) -> None:
        """Go uphill by sequential quadratic programming: from `start`, or else from the best of an even scan."""
        from scipy.optimize import minimize
        from scipy.stats import qmc

        count = len(self._low)
        with track("designs") as report, warnings.catch_warnings(action="ignore"):

            def design(shares: Any) -> Design:
                report(self.count)
                return self._in_unit(shares)

            def slopes(function: Any, shares: Any) -> Any:
                ends = [[np.clip(shares + side * _STEP * unit, 0, 1) for side in (-1, 1)] for unit in np.eye(count)]
                return np.transpose([np.subtract(function(b), function(a)) / (b - a).sum() for a, b in ends])

            if start:
                self.at(start)
            for shares in (
                () if start else [np.ones(count), *qmc.Halton(count, scramble=False).random(_SCANNED * count)]
            ):
                design(shares)
            first = max(
                self._known.values(), key=lambda d: (min([0, *d.margins]), np.nan_to_num(d.score, nan=-math.inf))
            )
            if not math.isfinite(first.score):
                return
            scale, origin = abs(first.score) or 1, self._shares(list(first.constants.values()))
            loss, margins = (
                (lambda x: np.nan_to_num(-design(x).score / scale, nan=1e9, posinf=1e9)),
                lambda x: design(x).margins,
            )
            rules = [{"type": "ineq", "fun": margins, "jac": lambda x: slopes(margins, x)}] * bool(first.constraints)
            options = {"maxiter": _MOST_STEPS, "ftol": 1e-16}
            outside = minimize(
                loss, origin, method="SLSQP", jac=lambda x: slopes(loss, x), bounds=[(0, 1)] * count, constraints=rules,
                options=options,
            ).x  # fmt: skip
            self._settled = design(outside := np.nan_to_num(outside))
            if not self._settled.is_feasible and (best := self.best({})):  # it ended on the border, or just past it
                inside = self._shares(list(best[0].constants.values()))
                for _ in range(_BISECTIONS):
                    middle = (inside + outside) / 2
                    inside, outside = (middle, outside) if design(middle).is_feasible else (inside, middle)
