"""The best value of a number over some constants: proven where their boxes can be bounded, and otherwise local."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import mc
from mc.engine.limits import within_limits
from mc.expr import Value, to_float
from mc.progress import quietly, track
from mc_search._local import Design, Designs, is_proven
from mc_studies.constants import combinations
from mc_uncertain.box import Box, Range
from mc_uncertain.branching import Climb
from mc_uncertain.family import Family, asking
from mc_uncertain.ranges import number_at
from mc_uncertain.verdicts import Connective

_GAP = 1e-4  # relative: how close the proof comes to the best value, unless the user says


@dataclass(frozen=True)
class Optimum:
    """The best design that was found. `constants` and `value` are None if none met the constraints.

    If it is `proven`, the true optimum lies from `lower` to `upper`. Otherwise those bound only this design's value.
    """

    constants: dict[str, float] | None
    value: float | None
    lower: float | None
    upper: float | None
    guarantee: mc.Guarantee
    proven: bool
    reason: str | None
    #: The result of each constraint at the design.
    constraints: Sequence[mc.Result]
    checks: int
    boxes: int

    def to_json(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return {**vars(self), "constraints": [each.to_json() for each in self.constraints]}


def optimum(
    model: mc.LoadedModel, number: str, sign: int, over: Mapping[str, Range | Iterable[Value]],
    constraints: Sequence[str], solver: str | None, gap: float | None,
) -> Optimum:  # fmt: skip
    """`sign` is 1 for the greatest value, and −1 for the least."""
    reals = {name: each for name, each in over.items() if isinstance(each, Range)}
    wholes = {name: list(each) for name, each in over.items() if not isinstance(each, Range)}
    if not over or not all(wholes.values()):
        raise mc.InputError("there is nothing to choose", hint="give --over age=10..100, or --over crews=1:4")
    box, precision = Box.of(reals), model.settings.with_precision(None, gap or _GAP).precision
    choices = list(combinations(wholes))
    model = model.given({**choices[0], **box.named(box.centre)}, number, *constraints)
    best, ceiling, checks, boxes, obstacle = list[Design](), -math.inf, 0, 0, None
    with track("designs", len(choices)) as report:
        for done, choice in enumerate(choices):
            designs, start = (
                Designs(model := model.with_constants(choice), box, number, sign, constraints, solver),
                None,
            )
            designs.at(box.centre)
            if reals and not obstacle:
                try:
                    if solver:
                        raise mc.NotApplicable("a solver is named")
                    family = Family(model, reals)
                    with within_limits(), quietly(), np.errstate(all="ignore"):
                        found = _climb(family, number, sign, constraints, precision, best).run(box)
                    ceiling, boxes, start = max(ceiling, found.ceiling), boxes + found.boxes, found.point
                except mc.McError as error:
                    obstacle = error.message
            if reals and (start or obstacle):
                designs.improve(start)
            ceiling = max(ceiling, designs.ceiling) if not reals else ceiling
            best = [max(found_ones, key=lambda each: each.score)] if (found_ones := best + designs.best(choice)) else []
            checks += designs.count
            report(done)
    return _reported(best[0] if best else None, sign, ceiling, precision, obstacle, checks, boxes)


def _climb(
    family: Family, number: str, sign: int, constraints: Sequence[str], precision: mc.Precision, best: Sequence[Design]
) -> Climb:
    verdicts = [family.verdict(family.read(asking(each))) for each in constraints]
    return Climb(
        family.quantity(family.read(question := asking(number))),
        sign,
        precision,
        family.meter,
        lambda point: number_at(family, question, point),
        Connective("&", verdicts) if verdicts else None,
        best[0].score if best else -math.inf,
    )


def _reported(
    best: Design | None,
    sign: int,
    ceiling: float,
    precision: mc.Precision,
    obstacle: str | None,
    checks: int,
    boxes: int,
) -> Optimum:
    local = obstacle and f"the search is local, and may miss a better design; there is no proof, as {obstacle}"
    if best is None:
        proven = not obstacle and ceiling == -math.inf
        reason = None if proven else local or "some designs could not be ruled out"
        guarantee = mc.Guarantee.BOUND if proven else mc.Guarantee.ESTIMATE
        return Optimum(None, None, None, None, guarantee, proven, reason, (), checks, boxes)
    result = best.result
    assert result.lower is not None and result.upper is not None
    lower, upper, reason = result.lower, result.upper, local or result.reason
    if proven := not obstacle and all(map(is_proven, [result, *best.constraints])):
        lower, upper = (lower, max(upper, ceiling)) if sign > 0 else (min(lower, -ceiling), upper)
        reason = None if precision.met(lower, upper) else "the interval is proven, but wider than was asked"
    constants = {name: value if isinstance(value, int) else to_float(value) for name, value in best.constants.items()}
    guarantee = mc.Guarantee.BOUND if proven else mc.Guarantee.ESTIMATE
    return Optimum(constants, float(result), lower, upper, guarantee, proven, reason, best.constraints, checks, boxes)
