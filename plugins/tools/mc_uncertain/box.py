"""Boxes: a closed range for each of some constants."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice, product
from typing import NamedTuple, TypeAlias

from mc.errors import InputError
from mc.expr import Expr, Value, observed, show

#: A value for each constant of a box, in its order.
Point: TypeAlias = tuple[Fraction, ...]
_MOST_CORNERS = 64  # all those of six constants


class Range(NamedTuple):
    """All real numbers from `low` to `high`."""

    low: Value
    high: Value

    def __str__(self) -> str:
        return f"{show(self.low)}..{show(self.high)}"


@dataclass(frozen=True)
class _Unknown:
    name: str

    def __call__(self, state: object) -> Value:
        raise ArithmeticError(f"{self.name} has no one value")

    def __str__(self) -> str:
        return self.name


def leaf(name: str) -> Expr:
    """Return what stands for an uncertain number in a model's expressions."""
    return observed(_Unknown(name), float)


def exactly(value: Value) -> Fraction:
    """0.1 means what it would in a file."""
    return Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)


@dataclass(frozen=True)
class Box:
    names: tuple[str, ...]
    low: Point
    high: Point

    @classmethod
    def of(cls, ranges: Mapping[str, tuple[Value, Value]]) -> Box:
        for name, (low, high) in ranges.items():
            if isinstance(low, bool) or isinstance(high, bool) or not -1e300 < low <= high < 1e300:
                raise InputError(f"the range of {name} must go from a number up to another: {Range(low, high)}")
        low_ends, high_ends = (tuple(exactly(ends[side]) for ends in ranges.values()) for side in (0, 1))
        return cls(tuple(ranges), low_ends, high_ends)

    @property
    def leaves(self) -> list[Expr]:
        return list(map(leaf, self.names))

    @property
    def centre(self) -> Point:
        return tuple((low + high) / 2 for low, high in zip(self.low, self.high, strict=True))

    @property
    def typical(self) -> dict[str, Value]:
        """Values at which to read the model first. They are whole where the ends are, as a constant may have to be."""
        ends = zip(self.low, self.high, self.centre, strict=True)
        return self.named(tuple(x if low % 1 or high % 1 else Fraction(math.ceil(x)) for low, high, x in ends))

    @property
    def spans(self) -> list[float]:
        """Each width, as a share of the larger end."""
        return [float((b - a) / (max(abs(a), abs(b)) or 1)) for a, b in zip(self.low, self.high, strict=True)]

    def corners(self) -> Iterator[Point]:
        """Yield them all; or if they are too many, some in which each constant is at each end."""
        yield self.high
        yield from islice(product(*({a: 0, b: 0} for a, b in zip(self.low, self.high, strict=True))), _MOST_CORNERS)

    def at(self, point: Point) -> Box:
        return replace(self, low=point, high=point)

    def halves(self, axis: int) -> tuple[Box, Box]:
        """A range of several orders of magnitude is cut near its geometric mean, as a rate acts by its ratio."""
        low, high = self.low[axis], self.high[axis]
        middle = exactly(float(f"{(float(low) * float(high)) ** 0.5:.2g}")) if 0 < 4 * low < high else (low + high) / 2
        middle = middle if low < middle < high else (low + high) / 2
        return self.narrowed(axis, low, middle), self.narrowed(axis, middle, high)

    def narrowed(self, axis: int, low: Fraction, high: Fraction) -> Box:
        before, after = slice(axis), slice(axis + 1, None)
        return Box(
            self.names, (*self.low[before], low, *self.low[after]), (*self.high[before], high, *self.high[after])
        )

    def named(self, point: Point) -> dict[str, Value]:
        return dict(zip(self.names, point, strict=True))

    def words(self, point: Point) -> str:
        return ", ".join(f"{name}={float(value):.7g}" for name, value in zip(self.names, point, strict=True))
