"""The one folder that the workbench reads and writes, and the examples that it offers."""

from __future__ import annotations

import re
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import NamedTuple

import mc
from mc.cli.arguments import ModelArguments, constant_texts
from mc.engine.registry import installed
from mc_studies.constants import Constants
from mc_workbench._bench import Bench
from mc_workbench._file import ModelFile
from mc_workbench._snapshot import inside


class Example(NamedTuple):
    name: str
    language: str
    #: The first comment of the file.
    summary: str
    text: str


def language_of(name: str, text: str = "") -> str | None:
    found = [each for each in installed().formalisms if name.lower().endswith(tuple(each.extensions))]
    sure = [each for each in found if text and each.recognises(mc.Source.of(text, name))]
    return " or ".join(each.name for each in sure or found) or None


def examples() -> list[Example]:
    found = []
    for file in sorted(files("mc_examples").iterdir(), key=lambda each: each.name):
        if language_of(file.name):
            text = file.read_text("utf-8")
            comment = re.search(r"(?:(?://|#|%)[^\n]*\n)+|<!--.*?-->", text[:600], re.DOTALL)
            words = re.sub(r"(?m)^(//|#|%|<!--)|-->", "", comment[0] if comment else "").split()
            found.append(
                Example(file.name, language_of(file.name, text) or "", re.split(r"(?<=\.) ", " ".join(words))[0], text)
            )
    return found


class Folder:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise mc.InputError(f"there is no folder {path}")
        self.path, self._benches = path, dict[str, Bench]()

    def models(self) -> list[str]:
        """Those that are open come too, saved or not."""
        names = [each.name for each in self.path.iterdir() if each.is_file() and not each.is_symlink()]
        return sorted({*self._benches, *filter(language_of, names)})

    def open_given(self, given: ModelArguments) -> Bench:
        """The command line may name any file, even by a link."""
        if not given.model.exists() and not (given.formalism or language_of(given.model.name)):
            raise mc.InputError(f"there is no file {given.model}, and its extension is that of no formalism")
        if given.formalism:
            installed().formalism(given.formalism)
        bench = self._benches[given.model.name] = Bench(ModelFile(given.model.absolute()), given.formalism)
        laws = Constants.read(given.const).laws
        plain = [re.sub(r"[^,]*~[^,()]*(\([^()]*\))?,?", "", each) for each in given.const or ()]
        bench.constants |= {name: ",".join(texts) for name, texts in constant_texts([*filter(None, plain)]).items()}
        bench.constants |= {name: f"~{law}" for name, law in laws.items()}
        bench.options = " ".join(f"{key}={value}" for key, value in given.options.items())
        return bench

    def open(self, name: str) -> Bench:
        if name not in self._benches:
            if name not in self.models():
                raise mc.InputError(f"this folder has no model {name}")
            self._benches[name] = Bench(ModelFile(inside(self.path, name)))
        return self._benches[name]

    def open_example(self, example: Example) -> str:
        """Return the name of a copy, which is written only when the user saves it."""
        stem, _, extension = example.name.partition(".")
        names = (f"{stem}{f'-{number}' * (number > 1)}.{extension}" for number in count(1))
        name = next(each for each in names if not (self.path / each).exists())
        if name not in self._benches:
            self._benches[name] = Bench(ModelFile(inside(self.path, name), example.text))
        return name

    def close(self) -> None:
        for bench in self._benches.values():
            bench.close()
