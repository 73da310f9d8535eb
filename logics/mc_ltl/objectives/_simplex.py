"""The best mixture of some points, by the simplex method in fractions. The programmes have a few rows."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq

from mc_guarded.expolynomials import exact, fraction


class Mixture(NamedTuple):
    reach: Fraction
    shares: list[Fraction]
    #: The dual solution: a weight for each row, under which no point is better than the mixture.
    weights: list[Fraction]


def farthest(margins: Sequence[Sequence[Fraction]], direction: Sequence[Fraction]) -> Mixture:
    """Maximise t, such that some mixture of the points has `margins[point][row]` ≥ t · `direction[row]` in each row.

    The direction is not negative, nor all 0; and some mixture meets the rows in which it is 0.
    """
    count, rows = len(margins), len(direction)
    # The columns are the shares, t in two parts, the slacks, one artificial variable for Σ shares = 1, and the right.
    width = count + rows + 3
    table = [[*(-exact(each[row]) for each in margins), exact(d), -exact(d)] for row, d in enumerate(direction)]
    table.append([*[fmpq(1)] * count, fmpq(0), fmpq(0)])
    table = [[*line, *(fmpq(n == row) for n in range(rows + 1)), fmpq(row == rows)] for row, line in enumerate(table)]
    table.append([fmpq((n == count + 1) - (n == count)) for n in range(width + 1)])  # the reduced costs of t
    table.append([-entry if n != width - 1 else fmpq(0) for n, entry in enumerate(table[rows])])  # and of phase one
    basis = list(range(count + 2, width))
    for _ in range(2):
        while (column := next((n for n in range(width - 1) if table[-1][n] < 0), None)) is not None:  # Bland's rule
            able = (row for row in range(rows + 1) if table[row][column] > 0)
            row = min(able, key=lambda row: (table[row][-1] / table[row][column], basis[row] != width - 1, basis[row]))
            table[row] = pivot = [entry / table[row][column] for entry in table[row]]
            for other, line in enumerate(table):
                if other != row and (factor := line[column]):
                    table[other] = [entry - factor * own for entry, own in zip(line, pivot, strict=True)]
            basis[row] = column
        costs = table.pop()
    shares = {column: fraction(line[-1]) for column, line in zip(basis, table, strict=True)}
    weights = list(map(fraction, costs[count + 2 : width - 1]))
    return Mixture(fraction(costs[-1]), [shares.get(n, Fraction(0)) for n in range(count)], weights)
