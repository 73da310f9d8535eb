"""What commands share in printing and writing their results."""

from __future__ import annotations

import csv
import json
import os
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, TextIO

from mc import InputError
from mc.result import plain_json
from mc.source import write_atomically
from mc_guarded.quoting import csv_cell


def json_text(document: Any) -> str:
    return json.dumps(plain_json(document), indent=1)


def print_csv(rows: Iterable[Iterable[object]], file: TextIO | None = None) -> None:
    csv.writer(file := file or sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    file.flush()


def chosen_format(**flags: bool) -> str:
    """Return the one of these flags that is given, or "text"."""
    first, *more = [name for name, is_on in flags.items() if is_on] or ["text"]
    if more:
        raise InputError(f"choose --{first} or --{more[0]}, not both")
    return first


def check_output(path: Path | None, extensions: Collection[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Refuse now, rather than after the work."""
    if path and extensions and path.suffix.lower() not in extensions:
        raise InputError(f"cannot write {path.name}", hint=f"known extensions: {', '.join(extensions)}")
    if path and not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path and path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input, and would be lost")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with write_atomically(path) as file:
        file.write(text.encode(errors="replace"))
