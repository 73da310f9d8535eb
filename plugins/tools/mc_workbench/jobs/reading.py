"""Reading the text and the properties, as they are typed."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import mc
from mc.expr import show
from mc_guarded.intervals import Uncertain
from mc_workbench._snapshot import Snapshot
from mc_workbench.language.document import Completion, Definition, Diagnostic, Document, Span

_MOST_NAMES = 2_000  # that the page offers
_MOST_SPANS = 20_000  # a limit on what the page colours at once
_FIRST_MEASURES, _FIRST_PROPERTIES = 3, 20  # limits on the properties that the page starts with


class Problem(NamedTuple):
    diagnostic: Diagnostic
    line: int
    #: The text that it is about.
    word: str
    #: Whether the fault goes away if that word is a constant.
    is_constant: bool = False


@dataclass
class Vocabulary:
    """What a property may say of a model."""

    formalism: str
    #: What follows P or R, such as "max", with its meaning. A chain has none.
    optima: dict[str, str]
    conditions: list[str]
    rewards: list[str]
    measures: dict[str, str]
    solvers: list[str]


@dataclass
class Reading:
    problems: list[Problem] = field(default_factory=list)
    #: Of the lines that were asked for: the coloured spans, each with what is said when the mouse rests on it.
    spans: list[tuple[Span, str | None]] = field(default_factory=list)
    completions: list[Completion] = field(default_factory=list)
    #: The model's constants, with their values as far as those are known.
    constants: dict[str, str] = field(default_factory=dict)
    #: None if the model has an error.
    vocabulary: Vocabulary | None = None
    #: By a property's text, its first error.
    faults: dict[str, Problem] = field(default_factory=dict)
    #: Properties to start with, if they were asked for.
    suggested: list[str] = field(default_factory=list)


@lru_cache(1)
def document(snapshot: Snapshot) -> Document:
    return Document(snapshot.source(), snapshot.first(), **snapshot.keywords())


def loaded(snapshot: Snapshot) -> mc.LoadedModel:
    found = document(snapshot)
    if found.error:
        raise found.error
    assert found.loaded
    return found.loaded


def read(snapshot: Snapshot, lines: range, properties: Sequence[str] | None) -> Reading:
    """With None for `properties`, some are suggested."""
    try:
        text = document(snapshot)
    except mc.McError as error:  # a constant or an option is half typed
        plain = read(replace(snapshot, constants=(), options=""), lines, ())
        return replace(plain, problems=[Problem(Diagnostic(0, 0, "error", str(error)), 0, "")], vocabulary=None)
    start, end = (text.source.line(number).offset for number in (lines.start, lines.stop))
    spans = [span for span in text.spans() if span.end > start and span.start < end][:_MOST_SPANS]
    reading = Reading(
        _problems(text), [(span, text.hover(span.start + 1) if _is_name(span) else None) for span in spans]
    )
    reading.completions = text.completions()[:_MOST_NAMES]
    declared = [each.name for each in text.definitions.values() if each.kind == "constant"]
    reading.constants = dict.fromkeys(text.loaded.model.constants if text.loaded else declared, "")
    if text.loaded:
        for name in reading.constants:
            with suppress(mc.McError):
                reading.constants[name] = show(text.loaded.model.constants[name])
        reading.vocabulary = _vocabulary(text.loaded)
        reading.suggested = _suggested(text.loaded) if properties is None else []
        faults = {each: _fault(snapshot, each) for each in properties or reading.suggested if each.strip()}
        reading.faults = {each: fault for each, fault in faults.items() if fault}
    return reading


def _is_name(span: Span) -> bool:
    return span.colour not in ("comment", "keyword", "number", "operator")


def definition(snapshot: Snapshot, offset: int) -> Definition | None:
    return document(snapshot).definition_at(offset)


def _problems(text: Document) -> list[Problem]:
    whole = text.source.text
    return [
        Problem(each, whole.count("\n", 0, each.start) + 1, whole[each.start : each.end]) for each in text.diagnostics
    ]


@lru_cache(256)
def _fault(snapshot: Snapshot, property: str) -> Problem | None:
    def first(model: mc.LoadedModel) -> Problem | None:
        text = Document(mc.Source.of(property, "property"), about=model)
        return next((each for each in _problems(text) if each.diagnostic.severity != "warning"), None)

    fault = first(model := loaded(snapshot))
    if fault and fault.word.isidentifier() and fault.word not in model.model.names:
        later = first(model.with_constants({fault.word: 1}))
        return fault._replace(is_constant=not later or later.diagnostic.start > fault.diagnostic.start)
    return fault


def _optima(model: mc.Model) -> dict[str, str]:
    words = {"max": "the greatest", "min": "the least"}
    if isinstance(model, Uncertain) and model.chooses:
        return {a + b: f"{words[a]}, if nature makes it {words[b]}" for a in words for b in reversed(words)}
    return words if model.nondeterministic else {}


def _vocabulary(loaded: mc.LoadedModel) -> Vocabulary:
    model = loaded.model
    names = [name for name in model.names if name not in model.constants and name.isidentifier()]
    conditions = [f'"{name}"' for name in sorted(model.labels, key=lambda name: (name != "failed", name == "deadlock"))]
    for name in names[:_MOST_NAMES]:
        with suppress(mc.McError):
            conditions.append(name if model.names[name].type is bool else f"{name}>0")
    return Vocabulary(
        loaded.formalism.name if loaded.formalism else "",
        _optima(model),
        conditions[:_MOST_NAMES],
        list(model.rewards)[:_MOST_NAMES],
        dict(list(model.measures.items())[:_MOST_NAMES]),
        sorted(each.name for each in loaded.settings.registry.solvers),
    )


def _suggested(loaded: mc.LoadedModel) -> list[str]:
    """Take those of the property file of the model's name, or else the model's own first measures."""
    assert loaded.source and loaded.source.path
    for extension in (".props", ".pctl", ".csl"):
        with suppress(mc.McError):
            if source := loaded.source.beside(loaded.source.path.stem + extension):
                found = loaded.read_all(source)[:_FIRST_PROPERTIES]
                return [f'"{each.name}": ' * bool(each.name) + " ".join(each.text.split()) for each in found]
    return list(loaded.model.measures.values())[:_FIRST_MEASURES]
