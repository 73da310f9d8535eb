"""A path, as `mc trace`, `mc simulate` and an explanation print it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mc import LoadedModel
from mc.cli.printing import print_rows
from mc_guarded.records import provenance
from mc_numerics.paths import PathStep, path_to_json


def print_path(loaded: LoadedModel, steps: Iterable[PathStep], as_json: bool, /, **settings: object) -> None:
    """`settings` are the command's own, for the record."""
    path = path_to_json(list(steps))
    if as_json:
        record = provenance(loaded)
        print(json.dumps({"path": path or None, **record, "settings": record["settings"] | settings}, indent=1))
    else:
        print_rows(path_rows(path)) if path else print("no such state is reachable")


def path_rows(path: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Lay out a path that is in its JSON form, with only the columns that it fills."""
    keys = [key for key in ("time", "action", "rate", "changed", "state") if any(step[key] for step in path)]
    cells = [[f"{step[k]:.6g}" if isinstance(step[k], int | float) else step[k] or "" for k in keys] for step in path]
    return [["step", *keys], *([str(number), *row] for number, row in enumerate(cells))]
