"""Printing that commands share."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

__all__ = ["aligned", "interval_text", "print_rows", "printable"]


def printable(text: str) -> str:
    """Keep a model's text from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of aligned columns. Nothing is wrapped or cut, so that a number can always be copied whole."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    print(*aligned(rows), sep="\n")


def interval_text(lower: float, upper: float, digits: int) -> str:
    """Round outward, so that the printed interval is proven too."""
    ends = (Context(digits, way).plus(Decimal(end)) for end, way in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING)))
    return "" if lower == upper else "[{:.{n}g}, {:.{n}g}]".format(*map(float, ends), n=digits)
