"""When probabilities count as summing to 1.

Three times 0.333333 is a rounded distribution, and is rescaled. 0.99999 + 0.000001 is a slip, and rescaling would
change what the small entry means. So a row may miss 1 only by what is tiny beside its least entry.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from mc.expr import FALSE, Expr, apply, if_else, total

_MOST = Fraction(1, 10**5)  # PRISM's tolerance, which its users' models rely on
_OF_THE_LEAST = Fraction(1, 1000)
_ROUNDING = Fraction(1, 10**15)  # of numbers that were floats when they were written


def misses_one(weights: Sequence[Expr]) -> Expr:
    """Return the condition that these probabilities are no distribution."""
    if all(each.is_constant and not isinstance(each.value, float) for each in weights) and total(weights).value == 1:
        return FALSE
    least = apply("min", _MOST / _OF_THE_LEAST, *(if_else(each > 0, each, 1) for each in weights))
    return apply("abs", total(weights) - 1) > apply("max", _ROUNDING, least * _OF_THE_LEAST)


def rows_missing_one(rows: Any, weights: Any, count: int) -> Any:
    """Return for each of `count` rows whether it has `weights` above 0, and they are no distribution."""
    import numpy as np

    least, positive = np.full(count, float(_MOST / _OF_THE_LEAST)), weights > 0
    np.minimum.at(least, rows[positive], weights[positive])
    sums, terms = np.bincount(rows, weights, count), np.bincount(rows, minlength=count)
    allowed = np.maximum(float(_ROUNDING) + terms * 2.0**-53, least * float(_OF_THE_LEAST))
    return (sums > 0) & ~(np.abs(sums - 1) <= allowed)


def is_distribution(weights: Sequence[float]) -> bool:
    """`misses_one`, negated, for plain numbers."""
    miss, least = abs(sum(weights) - 1), min((each for each in weights if each > 0), default=0)
    return miss <= max(_ROUNDING + len(weights) * 2.0**-53, min(_MOST, least * _OF_THE_LEAST))
