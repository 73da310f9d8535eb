"""Printing that the commands of plugins share with the core's."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

__all__ = ["PathStep", "print_path", "print_rows", "printable"]


class PathStep(NamedTuple):
    """A state, with the action that led to it and when."""

    action: str
    state: str
    time: float | None = None


def printable(text: str) -> str:
    """Keep a model's text from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so that a number can always be copied whole."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_path(steps: Iterable[PathStep], as_json: bool) -> None:
    path = list(steps)
    if as_json:
        print(json.dumps({"path": [step._asdict() for step in path]}, indent=1))
        return
    timed = int(path[0].time is not None)
    rows = [[str(n), *[f"{step.time or 0:.6g}"] * timed, step.action, step.state] for n, step in enumerate(path)]
    print_rows([["step", *["time"] * timed, "action", "state"], *rows])
