"""Queries that name a model's actions. A solver that follows paths answers them with no state space."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from mc.expr import TRUE, Expr, Variable
from mc.queries import Query


class Moments(NamedTuple):
    """The moments of the long run just after one of `actions`; or if there are none, those when `condition` holds."""

    actions: tuple[str, ...] = ()
    condition: Expr = TRUE
    #: A variable that a path from such a moment starts with at 0, whatever it is in the long run.
    cleared: Variable | None = None


@dataclass(frozen=True, eq=False)
class Typical(Query):
    """The mean of another query's value, over some moments as the start. Timers that run then run on."""

    of: Query
    start: Moments


@dataclass(frozen=True, eq=False)
class PassageTime(Query):
    """The law of the time until `goal` or one of the actions `until`. It is infinite if `hold` fails before that.

    The answer has arrays: the quantile of each of `shares`, the distribution function at each of `times`, and last,
    if it is asked for, the mean. The precision is that of the quantiles, or of the mean if there are none.
    """

    hold: Expr
    goal: Expr
    until: tuple[str, ...] = ()
    #: None for the initial distribution.
    start: Moments | None = None
    shares: tuple[float, ...] = ()
    times: tuple[float, ...] = ()
    mean: bool = False
