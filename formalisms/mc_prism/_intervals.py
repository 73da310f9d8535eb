"""Commands whose probabilities are intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mc.expr import FALSE, Expr, if_else, total
from mc.guarded import Fail, Move, Step

_NO_DISTRIBUTION = "no distribution lies within the bounds of this command, as the {} ones sum to"


def within_bounds(steps: Sequence[Step], uppers: Sequence[Expr | None], end: int | None) -> list[Move]:
    """The steps have the lower bounds. Give them those of one `end`; or with None, a distribution between the two."""
    lows = [step.weight for step in steps]
    highs = [high or low for low, high in zip(lows, uppers, strict=True)]
    if end is not None:
        return [replace(step, weight=weight) for step, weight in zip(steps, (lows, highs)[end], strict=True)]
    least, most = total(lows), total(highs)
    faults = [
        Fail(_NO_DISTRIBUTION.format("lower"), least, guard=least > 1),
        Fail(_NO_DISTRIBUTION.format("upper"), most, guard=most < 1),
    ]
    for low, high in zip(lows, highs, strict=True):
        faults += [
            Fail("an interval is empty, with a lower bound of", low, guard=low > high),
            Fail(
                "a lower bound must be above 0, so that the graph is known, and is",
                low,
                guard=(low <= 0) & (low < high),
            ),
        ]
    share = if_else(most > least, (1 - least) / (most - least), 0)
    weights = (low if low is high else (1 - share) * low + share * high for low, high in zip(lows, highs, strict=True))
    between = [replace(step, weight=weight) for step, weight in zip(steps, weights, strict=True)]
    return [*(each for each in faults if each.guard is not FALSE), *between]
