"""What a guess of the values leaves over in a chain's equations, for all the constants of a box.

A row of the equations is a sum of terms, each a rate times the difference of two entries of x. Three entries follow
those of the states: 0, 1 and minus the gain. So a reward, too, is a term.

The guess is x[:, 0], plus (θ − a)·x[:, 1 + k] for the k-th of the `moving` constants. With slope arithmetic, a row is
then a number plus Σ (θ − a)·G, where G is an interval for each constant (docs/methods/uncertain.md).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.expr import to_float
from mc.space import Vector
from mc_native.jit import kernel, u64
from mc_numerics.enclosure import INPUT_UNITS, UNIT, Enclosure
from mc_uncertain._algebra import peeled, unknowns
from mc_uncertain._chain import Arcs, Chain
from mc_uncertain._slopes import Program, View
from mc_uncertain._table import Codes

ZERO_AT, ONE_AT, GAIN_AT = -3, -2, -1
#: Added to each row's allowance. It covers underflow, makes certificates strict, and keeps products of it normal.
FLOOR = 1e-280
_SLACK = 1 + 1e-9  # for the rounding of a sum of radii


class Entries(NamedTuple):
    """Terms in any order. A negative index counts from the end of x."""

    rows: NDArray[Any]
    plus: NDArray[Any]
    minus: NDArray[Any]
    codes: Codes

    @classmethod
    def of_arcs(cls, arcs: Arcs) -> Entries:
        return cls(arcs.sources, arcs.targets, arcs.sources, arcs.weights)

    @classmethod
    def of_amounts(cls, rows: NDArray[Any], codes: Codes, entry: int = ONE_AT) -> Entries:
        return cls(rows, np.full(len(rows), entry), np.full(len(rows), ZERO_AT), codes)

    def at(self, chosen: NDArray[Any]) -> Entries:
        return Entries(*(part[chosen] for part in self))

    def __add__(self, other: Any) -> Entries:
        return Entries(*map(np.concatenate, zip(self, other, strict=True)))


class Terms(NamedTuple):
    """By rows. A term's rate is its factor times one of a few expressions, its basis."""

    indptr: NDArray[np.uint64]
    plus: NDArray[np.uint32]
    minus: NDArray[np.uint32]
    basis: NDArray[np.uint32]
    factors: Vector


class Rates(NamedTuple):
    """For each basis: its value at the point, as a middle and a radius; its ends on the box; and its slopes."""

    middle: Vector
    radius: Vector
    low: Vector
    high: Vector
    indptr: NDArray[np.uint64]
    axes: NDArray[np.uint32]
    slope: Vector
    slope_radius: Vector


class Around(NamedTuple):
    """The box, from the point. `column` is that of each moving constant in x, and 0 for the others."""

    below: Vector
    above: Vector
    reach: Vector
    moving: NDArray[np.uint32]
    column: NDArray[np.uint32]

    @classmethod
    def of(cls, view: View, moving: Sequence[int]) -> Around:
        column = np.zeros(len(view.point), np.uint32)
        column[list(moving)] = 1 + np.arange(len(moving))
        return cls(view.below, view.above, view.reach, np.array(moving, np.uint32), column)


class Equations:
    def __init__(self, chain: Chain, entries: Entries) -> None:
        self.entries = entries = entries.at(np.argsort(entries.rows, kind="stable"))
        self.size, self.rows = chain.size, entries.rows
        exprs, inverse = chain.table.cases(entries.codes)
        pairs = [peeled(each) for each in exprs]
        bases = {each: number for number, each in enumerate(dict.fromkeys(rest for _, rest in pairs))}
        indptr = np.searchsorted(entries.rows, np.arange(chain.size + 1))
        self.terms = Terms(
            indptr.astype(np.uint64),
            (entries.plus % (chain.size + 3)).astype(np.uint32),
            (entries.minus % (chain.size + 3)).astype(np.uint32),
            np.array([bases[rest] for _, rest in pairs], np.uint32)[inverse],
            np.array([to_float(number.value) for number, _ in pairs], float)[inverse],
        )
        self._program = Program(list(bases), leaves := chain.box.leaves)
        reads = [[leaf in found for leaf in leaves] for found in map(unknowns, bases)]
        self.reads = np.array(reads, bool).reshape(len(bases), len(leaves))
        self._latest: tuple[View, Rates] | None = None
        self.rounding = (2 * int(np.diff(indptr).max()) + 2 * INPUT_UNITS + len(leaves)) * UNIT

    def rates(self, view: View) -> Rates:
        """The radii allow for the rounding of the sums that they enter."""
        if not (self._latest and (self._latest[0] is view or not self.reads.any())):
            self._latest = view, self._rates(view)
        return self._latest[1]

    def _rates(self, view: View) -> Rates:
        rows = self._program(view)
        middle = rows.best
        radius = rows.radius + self.rounding * rows.magnitude
        ends = Enclosure(rows.lower[:, 1], rows.upper[:, 1]).widened(INPUT_UNITS * UNIT)
        indptr = np.concatenate([[0], np.cumsum(self.reads.sum(axis=1))]).astype(np.uint64)
        axes = np.nonzero(self.reads)[1].astype(np.uint32)
        slopes = middle[:, 2:][self.reads], radius[:, 2:][self.reads]
        return Rates(middle[:, 0].copy(), radius[:, 0].copy(), ends.lower, ends.upper, indptr, axes, *slopes)

    def ends(self, rates: Rates) -> tuple[Vector, Vector]:
        """Return the least and the greatest rate of each term."""
        one, other = (self.terms.factors * end[self.terms.basis] for end in (rates.low, rates.high))
        return np.minimum(one, other), np.maximum(one, other)


@kernel
def row_of(terms: Terms, rates: Rates, around: Around, x: Vector, row: int, sums: Vector) -> None:
    """Write middles in sums[0] and radii in sums[1]: of each constant's G, and last of the row at the point."""
    last = len(around.reach)
    for axis in range(last):
        sums[0, axis] = sums[1, axis] = 0.0
    value = error = 0.0
    for k in range(terms.indptr[row], terms.indptr[row + 1]):
        plus, minus, basis, factor = terms.plus[k], terms.minus[k], terms.basis[k], terms.factors[k]
        rate, radius = factor * rates.middle[basis], abs(factor) * rates.radius[basis]
        difference, spread = x[plus, 0] - x[minus, 0], 0.0
        value += rate * difference
        error += radius * abs(difference)
        for column in range(len(around.moving)):
            moved, change = around.moving[column], x[plus, column + 1] - x[minus, column + 1]
            sums[0, moved] += rate * change
            sums[1, moved] += radius * abs(change)
            spread += around.reach[moved] * abs(change)
        for i in range(rates.indptr[basis], rates.indptr[basis + u64(1)]):
            slope, slack = factor * rates.slope[i], abs(factor) * rates.slope_radius[i]
            sums[0, rates.axes[i]] += slope * difference
            sums[1, rates.axes[i]] += slack * abs(difference) + (abs(slope) + slack) * spread
    sums[0, last], sums[1, last] = value, error * _SLACK + FLOOR


@kernel
def gain_of(around: Around, axis: int, middle: float, radius: float) -> float:
    """Return the most that (θ − a)·G can be."""
    radius *= _SLACK
    return max(around.below[axis] * (middle - radius), around.above[axis] * (middle + radius), 0.0) * _SLACK


@kernel
def all_rows(
    terms: Terms, rates: Rates, around: Around, x: Vector, sums: Vector, middles: Vector, gains: Vector
) -> None:
    """Write each row's middles, and the most that each constant adds to it. The last of these is the error."""
    last = len(around.reach)
    for row in range(len(middles)):
        row_of(terms, rates, around, x, row, sums)
        for axis in range(last):
            middles[row, axis], gains[row, axis] = sums[0, axis], gain_of(around, axis, sums[0, axis], sums[1, axis])
        middles[row, last], gains[row, last] = sums[0, last], sums[1, last]
