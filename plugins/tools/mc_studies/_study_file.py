"""Study files: models by constants by solvers by options by properties, in TOML."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from mc import InputError, Source
from mc.engine.registry import installed
from mc.engine.settings import Settings
from mc.errors import Place, did_you_mean
from mc.syntax.scope import located
from mc_guarded.output import check_output
from mc_studies._plot import Plot
from mc_studies.constants import Constants
from mc_studies.results import OUTPUTS
from mc_studies.study import Plan, Reading, Study, planned, property_source, sampling_of

_TEXTS = (str, list)
_KEYS: dict[str, tuple[type, ...]] = {
    "title": (str,), "models": _TEXTS, "properties": (*_TEXTS, dict), "solvers": _TEXTS, "constants": (dict,),
    "options": (dict,), "epsilon": (float, int), "rel_epsilon": (float, int), "max_states": (int,), "builder": (str,),
    "formalism": (str,), "disable": _TEXTS, "samples": (int,), "seed": (int,), "draws": (str,), "output": _TEXTS,
    "plot": (list, dict),
}  # fmt: skip
_PLOT_KEYS = dict.fromkeys(("file", "x", "y", "title", "log", "xlabel", "ylabel"), (str,)) | {"properties": _TEXTS}
_KINDS = {str: "a text in quotes", list: "a list", dict: "a table", int: "a whole number", float: "a number"}
_AUTOMATIC = "auto"


@dataclass
class StudyFile:
    source: Source
    title: str
    plan: Plan
    plots: Sequence[Plot]
    outputs: Sequence[Path]


def read_study(source: Source) -> StudyFile:
    """Paths are relative to the file."""
    try:
        document = tomllib.loads(source.text)
    except tomllib.TOMLDecodeError as error:
        cause, line, column = (re.findall(r"(.*) \(at line (\d+), column (\d+)\)", str(error)) or [(error, 0, 0)])[0]
        place = source.line(int(line), int(column)) if line else Place(source, len(source.text.rstrip()))
        raise InputError(f"this is not TOML: {cause}", place) from None
    return _Reader(source, document).read()


class _Reader:
    def __init__(self, source: Source, document: dict[str, Any]) -> None:
        self._source, self._document = source, document
        self._folder = source.path.parent if source.path else Path()

    def _place(self, key: str, table: str = "", number: int = 0) -> Place:
        """tomllib keeps no positions, so the key is looked for in the text, from its table's heading on."""
        text = re.sub(r"(?m)^\s*#.*", lambda comment: re.sub(".", " ", comment[0]), self._source.text)
        headings = [each.end() for each in re.finditer(rf"(?m)^\s*(\[+\s*{table}\s*\]|{table}\s*[=.])", text)]
        start = headings[min(number, len(headings) - 1)] if table and headings else 0
        found = re.compile(rf"""(?<![\w-])["']?{re.escape(key)}["']?(?=\s*[=.\]])""").search(text, start)
        return Place(self._source, found.start(), found.end()) if found else Place(self._source, start)

    def _check(self, table: Mapping[str, Any], known: Mapping[str, tuple[type, ...]], *where: Any) -> None:
        for key, value in table.items():
            if key not in known:
                is_late = where and key in _KEYS
                hint = "move it above the first [table]" if is_late else did_you_mean(key, known)
                raise InputError(f"unknown key {key}", self._place(key, *where), hint or f"known: {', '.join(known)}")
            items = [] if key == "plot" or key in ("constants", "options") else _listed(value)
            if type(value) not in known[key] or (str in known[key] and not all(type(each) is str for each in items)):
                wanted = "a text in quotes, or a list of them" if list in known[key][1:] else _KINDS[known[key][0]]
                raise InputError(f"{key} takes {wanted}", self._place(key, *where))

    def read(self) -> StudyFile:
        document = self._document
        self._check(document, _KEYS)
        if not document.get("models"):
            raise InputError("the study names no model", self._source.line(1), 'write: models = ["cluster.prism"]')
        constants = Constants()
        for name, value in document.get("constants", {}).items():
            with located(self._place(name, "constants")):
                if name in _KEYS and isinstance(value, str | list) and name not in ("title", "seed", "samples"):
                    raise InputError(f"{name} is no constant", hint="move it above the first [table]")
                own = Constants.of({name: value})
                if own.values.get(name) == []:
                    raise InputError(f"{name} has no value")
                if alone := sampling_of(own, None, None, None):
                    alone.typical()
                for kind, found in vars(own).items():
                    vars(constants)[kind] |= found
        with located(self._place("draws")):
            draws = Source.read(self._folder / document["draws"]) if "draws" in document else None
        with located(self._place("seed" if "seed" in document else "samples")):
            sampling = sampling_of(constants, draws, document.get("samples"), document.get("seed"))
        plan = planned(self._studies(), constants, sampling)
        with located(self._place("output")):
            outputs = [self._folder / each for each in _listed(document.get("output", []))]
            for each in outputs:
                check_output(each, OUTPUTS)
        title = document.get("title", Path(self._source.name).stem)
        tables = [plots] if isinstance(plots := document.get("plot", []), dict) else plots
        return StudyFile(
            self._source, title, plan, [self._plot(n, each, plan) for n, each in enumerate(tables)], outputs
        )

    def _plot(self, number: int, table: Any, plan: Plan) -> Plot:
        if not isinstance(table, dict):
            raise InputError("a plot is a table: [[plot]]", self._place("plot"))
        self._check(table, _PLOT_KEYS, "plot", number)
        file = self._folder / table["file"] if "file" in table else None
        plot = Plot(**{**table, "file": file, "properties": _listed(table.get("properties", []))})
        with located(
            self._place(next((key for key in ("log", "y", "x", "file") if key in table), "plot"), "plot", number)
        ):
            plot.prepare([run for _, runs in plan for run in runs])
        return plot

    def _properties(self) -> list[Source]:
        if isinstance(given := self._document.get("properties", []), dict):
            for title in (title for title in given if title in _KEYS or '"' in title):
                hint = "a key of the study goes above the first [table]"
                raise InputError(f"a property cannot be called {title}", self._place(title, "properties"), hint)
            return [Source.of(f'"{title}": {text}', f"property {title}") for title, text in given.items()]
        with located(self._place("properties")):
            return [property_source(each, self._folder) for each in _listed(given)]

    def _check_settings(self, settings: Settings) -> None:
        document = self._document
        with located(self._place("rel_epsilon" if "rel_epsilon" in document else "epsilon")):
            settings.with_precision(document.get("epsilon"), document.get("rel_epsilon"))
        for key, find in (("formalism", settings.registry.formalism), ("builder", settings.registry.builder)):
            if key in document:
                with located(self._place(key)):
                    find(document[key])
        if document.get("max_states", 1) < 1:
            raise InputError("max_states must be at least 1", self._place("max_states"))

    def _studies(self) -> list[Study]:
        """An option goes only with the solvers that have it, so the others are not run again for each of its values."""
        document, properties = self._document, self._properties()
        with located(self._place("models")):
            sources = [Source.read(self._folder / each) for each in _listed(document["models"])]
        with located(self._place("disable")):
            registry = installed(frozenset(disabled := _listed(document.get("disable", []))))
        self._check_settings(Settings(disabled=frozenset(disabled)))
        with located(self._place("solvers")):
            names = _listed(document.get("solvers") or _AUTOMATIC)
            automatic = [each for each in registry.solvers if each.automatic]
            solvers = {name: automatic if name == _AUTOMATIC else [registry.solver(name)] for name in names}
        options = {
            key: value if isinstance(value, list) else [value] for key, value in document.get("options", {}).items()
        }
        readers = [*registry.formalisms, *registry.builders]
        owned = {n: {o.name: o for each in (*readers, *own) for o in each.options} for n, own in solvers.items()}
        for key, values in options.items():
            with located(self._place(key, "options")):
                if not (takers := [each[key] for each in owned.values() if key in each]) or not values:
                    known = sorted({name for each in owned.values() for name in each})
                    raise InputError(f"no solver of the study takes an option {key}", hint=did_you_mean(key, known))
                for value in values:
                    takers[0].convert(value)
        studies = []
        keywords = {key: document.get(key) for key in ("formalism", "max_states", "builder")} | {"disable": disabled}
        for (file, source), name in product(zip(_listed(document["models"]), sources, strict=True), names):
            own = {key: values for key, values in options.items() if key in owned[name]}
            for setting in product(*own.values()):
                chosen = dict(zip(own, setting, strict=True))
                labels = {"model": file} if sources[1:] else {}
                labels |= ({"solver": name} if names[1:] else {}) | {
                    k: chosen.get(k, "") for k in options if options[k][1:]
                }
                reading = Reading(source, {**keywords, "options": chosen})
                precision = document.get("epsilon"), document.get("rel_epsilon")
                studies.append(
                    Study(reading, properties, None if name == _AUTOMATIC else name, *precision, labels=labels)
                )
        return studies


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else list(value.values()) if isinstance(value, dict) else [value]
