"""The probability of an event that depends on no other, in closed form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mc import NotApplicable
from mc.expr import Value, constant, to_float
from mc.space import Vector
from mc_guarded.clocked import as_written
from mc_guarded.modular import Process
from mc_numerics.enclosure import UNIT
from mc_trees.tree import Aging, Curve, Stages

_ROUNDINGS = 32 * UNIT  # of a formula's parameters, its time, and its few operations
_LOST = 1e-300  # all that underflow can lose


def process_of(law: Stages | Aging | Curve, repair: Value) -> Process | None:
    if isinstance(law, Curve):
        return _Tabulated(law)
    if isinstance(law, Aging):
        return None if repair else (_Weibull if law.family == "weibull" else _LogNormal)(*map(to_float, law.parameters))
    start = to_float(law.initially), to_float((1 - constant(law.initially)).value)
    return _TwoStates(*start, to_float(law.rate), to_float(repair)) if law.phases == 1 else None


def _bounds(working: Any, failed: Any, conditions: Any, is_positive: Any) -> tuple[Any, Any]:
    """`conditions` says how many times the formula magnifies a rounding."""
    values, error = np.array([working, failed]), _ROUNDINGS * (1 + np.minimum(conditions, 1e6))
    return np.where(values < _LOST, 0, values * (1 - error)), values * (1 + error) + _LOST * np.array(is_positive)


@dataclass(frozen=True)
class _TwoStates(Process):
    failed: float
    working: float
    rate: float
    repair: float

    @property
    def moves(self) -> list[tuple[int, int]]:  # type: ignore[override]
        return [(0, 1)] * bool(self.rate) + [(1, 0)] * bool(self.repair)

    def at(self, times: Vector) -> tuple[Any, Any]:
        both = self.rate + self.repair
        spans = both * times if both else np.zeros(len(times))
        kept, mixed = np.exp(-spans), -np.expm1(-spans) / (both or 1)
        working, failed = self.working * kept + self.repair * mixed, self.failed * kept + self.rate * mixed
        is_early, is_late = spans < math.inf, spans > 0
        possible = [
            (start > 0) & is_early | (rate > 0) & is_late
            for start, rate in ((self.working, self.repair), (self.failed, self.rate))
        ]
        return _bounds(working, failed, [np.minimum(spans, 800), np.minimum(spans, 800) * bool(self.repair)], possible)

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        return np.minimum(-np.log(np.cos(angle)), (self.rate + self.repair) * excess)

    def settling(self) -> tuple[Sequence[bool], float]:
        if self.repair:
            return [], math.inf
        return [
            bool(self.working and not self.rate),
            bool(self.failed or self.rate),
        ], 2 / self.rate**2 if self.rate else 0


@dataclass(frozen=True)
class _Weibull(Process):
    shape: float
    scale: float
    moves = ((0, 1),)

    def at(self, times: Vector) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            spans = (times / self.scale) ** self.shape
            conditions = self.shape + np.minimum(np.abs(np.log(spans)), 800)
        factors = [conditions * (1 + np.minimum(spans, 800)), conditions]
        return _bounds(np.exp(-spans), -np.expm1(-spans), factors, [times < math.inf, times > 0])

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        """It is an exponential law of (z / scale)^shape."""
        return np.where(self.shape * angle < 1.5, -np.log(np.cos(np.minimum(self.shape * angle, 1.5))), math.inf)

    def settling(self) -> tuple[Sequence[bool], float]:
        return [False, True], _exp(2 * math.log(self.scale) + math.lgamma(1 + 2 / self.shape))


@dataclass(frozen=True)
class _LogNormal(Process):
    mu: float
    sigma: float
    moves = ((0, 1),)

    def at(self, times: Vector) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            logs = np.log(times)
        scores = (logs - self.mu) / self.sigma
        working, failed = (
            np.array([math.erfc(sign * x / math.sqrt(2)) / 2 for x in scores.tolist()]) for sign in (1, -1)
        )
        conditions = (
            (1 + np.minimum(np.abs(scores), 40)) * (1 + np.minimum(np.abs(logs), 800) + abs(self.mu)) / self.sigma
        )
        return _bounds(working, failed, conditions, [times < math.inf, times > 0])

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        """An imaginary part y moves the normal law by at most |y| exp(y² / 2) / √(2π)."""
        return np.log1p(angle / self.sigma) + (angle / self.sigma) ** 2 / 2

    def settling(self) -> tuple[Sequence[bool], float]:
        return [False, True], _exp(2 * self.mu + 2 * self.sigma**2)


def _exp(power: float) -> float:
    return 1.001 * math.exp(power) if power < 700 else math.inf


@dataclass(frozen=True)
class _Tabulated(Process):
    """Its formula is evaluated precisely, at each time."""

    curve: Curve

    @property
    def moves(self) -> list[tuple[int, int]]:  # type: ignore[override]
        return [(0, 1)] + [(1, 0)] * (not self.curve.is_rising)

    def at(self, times: Vector) -> tuple[Any, Any]:
        if not np.isfinite(times).all():
            raise NotApplicable(f"{self.curve.what} has no known limit, so ask about a time")
        failed = [self.curve.at(as_written(time)) for time in times.tolist()]
        values = np.array([[to_float(each.value) for each in side] for side in ([1 - each for each in failed], failed)])
        return _bounds(values[0], values[1], 0, values > 0)
