"""Figures, for the commands that draw one. matplotlib is an extra."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mc.cli.printing import printable
from mc.errors import InputError
from mc.source import write_atomically

_FORMATS = (".png", ".svg", ".pdf")


def check_figure_path(path: Path) -> None:
    """Refuse now, rather than after the work."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot draw {path.name}", hint=f"known extensions: {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib", hint="pip install 'markovcheck[plot]'")


def new_figure(panels: int) -> Any:
    from matplotlib.figure import Figure

    columns = 1 if panels == 1 else 2 if panels <= 8 else 4
    rows = -(-panels // columns)
    figure = Figure(figsize=(6.4 * columns, min(4 * rows, 400)), layout="constrained")
    for panel in range(panels):
        figure.add_subplot(rows, columns, panel + 1).grid(alpha=0.3)
    return figure


def plain(text: str) -> str:
    """Keep a model's names from being read as TeX."""
    return printable(text).replace("$", r"\$")


def save_figure(figure: Any, path: Path) -> None:
    with write_atomically(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)
