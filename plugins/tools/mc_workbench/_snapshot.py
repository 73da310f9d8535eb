"""A model as it stands in the page at one moment, in a form that can be sent to a worker."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mc
from mc.cli.arguments import ModelArguments
from mc.expr import Value
from mc_studies.constants import Constants
from mc_studies.study import sampling_of


def inside(folder: Path, name: str) -> Path:
    """Return the file `name` of `folder`, and refuse a path or a link that leads elsewhere."""
    path = folder / name
    if not name.isprintable() or path.name != name or path.resolve().parent != folder.resolve():
        raise mc.InputError(f"{name} is not a file in the model's folder")
    return path


class _Confined(mc.Source):
    def beside(self, name: str) -> mc.Source | None:
        assert self.path
        inside(self.path.parent, name)
        return super().beside(name)


@dataclass(frozen=True)
class Snapshot:
    path: Path
    data: bytes
    #: Each as on the command line: a value, a sweep, a range or a distribution.
    constants: tuple[tuple[str, str], ...] = ()
    options: str = ""
    formalism: str | None = None

    def source(self) -> mc.Source:
        return _Confined(self.path.name, self.data, self.path)

    def keywords(self) -> dict[str, Any]:
        """Return those of `mc.load`."""
        return {"formalism": self.formalism, "options": ModelArguments(self.path, option=self.options.split()).options}

    def first(self) -> dict[str, Value]:
        """Return the one value of each constant with which the model is drawn and stepped through."""
        given = Constants.of(dict(self.constants))
        sampling = sampling_of(given, None, None, None)
        return given.first() | (sampling.typical() if sampling else {})

    def only(self, names: Collection[str]) -> Snapshot:
        return replace(self, constants=tuple(each for each in self.constants if each[0] in names))

    def at_first(self) -> Snapshot:
        plain = {name: str(value).lower() for name, value in self.first().items()}
        is_one = {name: text for name, text in self.constants if not any(mark in text for mark in (*",:~", ".."))}
        return replace(self, constants=tuple((plain | is_one).items()))

    def command(self, name: str, *words: str, flags: Iterable[tuple[str, str | None]] = ()) -> str:
        """Return the command line, for the model's folder. A flag with no value is left out."""
        pairs = [("const", f"{key}{'=' * (text[0] != '~')}{text}") for key, text in self.constants]
        pairs += [("option", each) for each in self.options.split()]
        given = [
            word for key, text in (*flags, *pairs, ("formalism", self.formalism)) if text for word in (f"--{key}", text)
        ]
        guarded = [" " * word.startswith("-") + word for word in words]
        return shlex.join(["mc", name, "./" * self.path.name.startswith("-") + self.path.name, *guarded, *given])
