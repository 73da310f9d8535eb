"""The graph of a small chain, for Graphviz."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from mc import Analysis, LimitError
from mc_guarded.quoting import dot_string
from mc_matrices._listing import Listing, listing_of
from mc_matrices._text import writing

_MAX_STATES = 20_000  # a limit on what is drawn


def write(analysis: Analysis, path: Path, options: object) -> None:
    listing = listing_of(analysis)
    if listing.size > _MAX_STATES:
        raise LimitError(f"{listing.size:,} states are too many to draw: the limit is {_MAX_STATES:,}")
    with writing() as write_lines:
        write_lines(path, _lines(listing))


def _lines(listing: Listing) -> Iterator[str]:
    yield "digraph chain {\n  node [shape=box, style=rounded];"
    for state in range(listing.size):
        outline = ", peripheries=2" if listing.labels["init"][state] else ""
        yield f"  {state} [label={dot_string(listing.describe(state))}{outline}];"
    owners, choices = listing.owners, listing.choices
    tails = [str(state) for state in owners]
    for row, name in enumerate(choices.names if choices else ()):
        if not listing.labels["deadlock"][owners[row]] and not (
            choices and choices.timed is not None and choices.timed[row]
        ):
            tails[row] = f"c{row}"
            yield f"  c{row} [shape=point];\n  {owners[row]} -> c{row} [label={dot_string(name)}, arrowhead=none];"
    for row, target, value in zip(*listing.edges, strict=True):
        if not listing.labels["deadlock"][owners[row]]:
            yield f'  {tails[row]} -> {target} [label="{value:.6g}"];'
    yield "}"
