"""A study: one model file and some properties, checked for each combination of constants."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import mc
from mc.cli.arguments import ModelArguments, read_names
from mc.engine.limits import within_limits
from mc.engine.loaded import LoadedModel
from mc.engine.settings import Settings
from mc.errors import InputError, McError, did_you_mean
from mc.expr import Value
from mc.focus import Footprint
from mc.plugin import Property, Solver
from mc.progress import Listener, listening, quietly, track
from mc.result import Result, plain_json
from mc.source import Source
from mc_guarded.records import plain_constants, provenance
from mc_studies.constants import Constants, combinations
from mc_uncertain.box import Box, Range

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mc_uncertain.laws import Sampling

_MOST_REDUCED = 3  # properties; a reduced model costs about a third of the whole one
_BATCHES = 32  # of samples, each of which a worker does on one state space


@dataclass
class Run:
    """What one combination of constants gave. After an error it keeps the results that came before."""

    constants: Mapping[str, Value]
    #: What else tells it from the others of its study: the model, the solver, and options.
    labels: Mapping[str, Any] = field(default_factory=dict)
    states: int | None = None
    transitions: int | None = None
    kind: str | None = None
    results: list[Result] = field(default_factory=list)
    errors: list[McError] = field(default_factory=list)
    #: Which of the study's sources of properties each result comes from, and those of which a property has failed.
    origins: list[int] = field(default_factory=list, repr=False)
    failed: set[int] = field(default_factory=set, repr=False)

    @property
    def coordinates(self) -> dict[str, Any]:
        """Its labels and its constants."""
        return {**{name + " used" * (name in self.constants): x for name, x in self.labels.items()}, **self.constants}

    def to_json(self) -> dict[str, Any]:
        fields = {"constants": plain_constants(self.constants), "states": self.states, "transitions": self.transitions}
        more = {key: each for key, each in (("labels", self.labels), ("errors", list(map(str, self.errors)))) if each}
        return plain_json({**fields, "results": [result.to_json() for result in self.results], **more})


class Reading(NamedTuple):
    """A model's text, so that a worker needs no disk; and the keywords of `mc.load`."""

    source: Source | None
    keywords: Mapping[str, Any]

    @classmethod
    def named(cls, given: ModelArguments, path: Path | None = None) -> Reading:
        keywords = {key: vars(given)[key] for key in ("formalism", "max_states", "builder")}
        return cls(
            Source.read(path or given.model),
            {**keywords, "options": given.options, "disable": read_names(given.disable)},
        )

    @classmethod
    def of(cls, model: LoadedModel | Source | str | os.PathLike[str], options: Mapping[str, object]) -> Reading:
        if not isinstance(model, LoadedModel):
            return cls(model if isinstance(model, Source) else Source.read(model), {"options": options})
        own = model.settings
        keywords = {
            "formalism": model.formalism and model.formalism.name,
            "max_states": own.max_states,
            "builder": own.builder,
        }
        return cls(model.source, {**keywords, "options": {**own.options, **options}, "disable": sorted(own.disabled)})


@dataclass
class Study:
    reading: Reading
    properties: Sequence[Source] = ()
    solver: str | Solver | None = None
    epsilon: float | None = None
    rel_epsilon: float | None = None
    workers: Executor | None = None
    #: The numbers and titles of the properties to check; all, if it is empty.
    chosen: Sequence[str] = ()
    #: The file of the scheduler that makes the model's choices, or "uniform".
    under: str | None = None
    #: Where to write an optimal scheduler.
    scheduler: Path | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    ranges: Mapping[str, Range] = field(default_factory=dict)
    sampling: Sampling | None = None
    #: Constants that all runs have, unless they set them.
    base: Mapping[str, Value] = field(default_factory=dict)
    #: Constants that this model need not read, as another of the study does.
    spare: frozenset[str] = frozenset()
    #: More properties, which are not checked now, but may be what reads a constant.
    readers: Sequence[Source] = ()
    _latest: LoadedModel | None = field(default=None, init=False, repr=False)

    def start_from(self, loaded: LoadedModel) -> None:
        """Use a model that is loaded, with its constants and whatever it has built."""
        self._latest, self.base = loaded.under(self.options, self.solver), loaded.constants
        self.spare = frozenset(loaded.constants)

    @property
    def options(self) -> Mapping[str, object]:
        return self.reading.keywords["options"]

    @property
    def fingerprint(self) -> list[Any]:
        """All else that a result depends on, besides the model, the property and the run's constants."""
        from mc_studies._doubts import described

        doubts = (
            {name: list(map(str, ends)) for name, ends in self.ranges.items()},
            self.sampling and described(self.sampling),
        )
        return [self.reading.keywords, self.solver, self.epsilon, self.rel_epsilon, *doubts]

    def load(self, constants: Mapping[str, Value]) -> LoadedModel:
        """Read the model, or reuse the latest one and its state space as far as the constants allow."""
        if self._latest:
            self._latest = self._latest.with_constants(constants)
        else:
            assert self.reading.source
            self._latest = mc.load(self.reading.source, {**self.base, **constants}, **self.reading.keywords).under(
                None, self.solver
            )
        return self._latest

    def read_properties(self, loaded: LoadedModel) -> list[Property]:
        """Return the study's properties, or if it has none the model's own measures."""
        properties: list[Property] = []
        titles: list[str | None] = []

        def wanted(title: str | None) -> bool:
            titles.append(title)
            return not self.chosen or title in self.chosen or str(len(titles)) in self.chosen

        self._origins: list[int] = []
        for number, source in enumerate(self.properties):
            before = len(titles)
            properties += loaded.read_all(source, wanted)
            self._origins += [number] * (len(properties) - len(self._origins))
            if len(titles) == before:
                raise InputError(f"{source.name} is empty: it holds no property")
        for title, text in () if self.properties else loaded.model.measures.items():
            if wanted(title):
                (measure,) = loaded.read_all(Source.of(text, title))
                measure.name = title
                properties.append(measure)
        known = [*map(str, range(1, len(titles) + 1)), *filter(None, titles)]
        for choice in (choice for choice in self.chosen if choice not in known):
            hint = None if choice.isdecimal() else did_you_mean(choice, filter(None, titles))
            raise InputError(
                f"there is no property {choice}: they count from 1, and there are {len(titles)}", hint=hint
            )
        if names := [name for name in loaded.constants if name not in self.spare]:
            others = [
                each for source in self.readers if source not in self.properties for each in loaded.read_all(source)
            ]
            loaded.refuse_unused_constants([*properties, *others], strict=not self.chosen, among=names)
        return properties

    def run(self, run: Run) -> Run:
        """Fill in `run`. A property that fails does not stop the others, unless the state space is at fault."""
        try:
            box = Box.of(self.ranges)
            with nullcontext() if box.typical == box.named(box.centre) else quietly():  # a face has warnings of its own
                loaded = self.load(run.constants)
            if self.under:
                loaded = loaded.read_scheduler(self.under).induced()
            settings = loaded.settings_for(self.solver, self.options, self.epsilon, self.rel_epsilon)
            properties = self.read_properties(loaded)
            origins = self._origins or [0] * len(properties)
            if self.scheduler and len(properties) != 1:
                raise InputError(f"--scheduler needs one property, and there are {len(properties)}", hint="use --prop")
            answers = self._uncertain if self.ranges or self.sampling else self._answers
            for origin, found in zip(origins, answers(run, loaded, properties, settings), strict=True):
                if isinstance(found, McError):
                    run.errors.append(found)
                    run.failed.add(origin)
                else:
                    run.results.append(found)
                    run.origins.append(origin)
        except McError as error:
            run.errors.append(error)
            run.failed.update(range(len(self.properties) + 1))
        return run

    def _answers(
        self, run: Run, loaded: LoadedModel, properties: Sequence[Property], settings: Settings
    ) -> Iterator[Result | McError]:
        if not properties or loaded.needs_space(settings):
            _build(loaded, () if self.scheduler else properties, settings)
        record = provenance(self._latest or loaded, settings)
        record["settings"] |= {"under": self.under} if self.under else {}
        for each in properties:
            try:
                result = loaded.answer(each, replace(settings, workers=self.workers))
            except McError as error:
                yield error
                continue
            yield replace(result, details={**result.details, **record})
            if self.scheduler:
                loaded.scheduler_for(each, settings).write(self.scheduler)
        if space := loaded.workspace.space:
            run.states, run.transitions, run.kind = space.count, space.transitions, space.kind
        else:
            run.states, run.transitions, run.kind = loaded.size

    def _uncertain(
        self, run: Run, loaded: LoadedModel, properties: Sequence[Property], settings: Settings
    ) -> list[Result | McError]:
        from mc_studies import _doubts
        from mc_uncertain.ranges import PRECISION

        asked, is_precise = _doubts.questions(self.read_properties, loaded), bool(self.epsilon or self.rel_epsilon)
        found: Sequence[Result | McError]
        if self.sampling:
            columns = self.sampling.samples(loaded.model, {**self.base, **run.constants})
            is_plain = not (self.solver or is_precise or self.under)
            found = (
                _doubts.over_samples(loaded, asked, columns, partial(self._at_samples, run), is_plain) if asked else []
            )
            record = provenance(self._latest or loaded, settings, columns)
            record["settings"] |= _doubts.described(self.sampling) | {"samples": len(next(iter(columns.values())))}
            record["constants"] |= {
                name: f"~{record['settings']['distributions'].get(name, 'sampled')}" for name in columns
            }
        else:
            settings = settings if is_precise else replace(settings, precision=PRECISION)
            found, (run.states, run.transitions, run.kind) = _doubts.over_ranges(loaded, asked, self.ranges, settings)
            record = provenance(loaded, settings, self.ranges)
            record["constants"] |= {name: str(ends) for name, ends in self.ranges.items()}
        return [
            replace(each, details={**each.details, **record}) if isinstance(each, Result) else each for each in found
        ]

    def _at_samples(self, run: Run, samples: Sequence[Mapping[str, Value]]) -> Iterator[tuple[Any, Any]]:
        plain, runs = replace(self, sampling=None, workers=None), [Run({**run.constants, **each}) for each in samples]
        done: Iterator[Run] = map(plain.run, runs)
        sizes = set[tuple[Any, ...]]()
        if self.workers and runs:
            batch = -(-len(runs) // _BATCHES)
            futures = [self.workers.submit(run_group, plain, runs[n : n + batch]) for n in range(0, len(runs), batch)]
            done = (each for future in futures for each in future.result()[0])
        else:
            plain._latest = self._latest
        with track("samples", len(runs)) as report:
            for number in range(len(runs)):
                with quietly() if number else nullcontext():
                    each = next(done)
                sizes.add(size := (each.states, each.transitions, each.kind))
                run.states, run.transitions, run.kind = size if len(sizes) == 1 else (None, None, None)
                yield each.results, each.errors
                report(number)


#: Studies, each with the runs to do.
Plan: TypeAlias = Sequence[tuple[Study, Sequence[Run]]]


def planned(studies: Sequence[Study], constants: Constants, sampling: Sampling | None) -> Plan:
    """Give each study the runs of the constants. Of several models, each need read only its own."""
    if constants.ranges and sampling:
        raise InputError("constants take ranges or distributions, and not both at once")
    box, plan = Box.of(constants.ranges), []
    typical = sampling.typical() if sampling else box.typical
    for name in typical.keys() & constants.values.keys():
        raise InputError(f"{name} has values, and is in the file of draws too")
    for study in studies:
        if (study.under and constants.ranges) or (study.scheduler and (typical or sampling)):
            raise InputError("a scheduler is for constants that have one value each")
        study.ranges, study.sampling, study.base = constants.ranges, sampling, {**study.base, **typical}
        study.spare -= {*typical, *constants.values}
        if study._latest:
            study.load(typical)
        plan.append((study, [Run(each, study.labels) for each in combinations(constants.values)]))
    if len({id(study.reading.source) for study in studies}) > 1:
        declared = set[str]()
        for study, runs in plan:
            with suppress(McError), quietly():
                declared.update(replace(study).load(runs[0].constants).model.constants)
        for study in studies:
            study.spare |= declared
    return plan


def sampling_of(constants: Constants, draws: Source | None, count: int | None, seed: int | None) -> Sampling | None:
    if not (constants.laws or draws or count is not None):
        if seed is not None:
            raise InputError("a seed is for samples of the constants", hint="a simulation takes --option seed=N")
        return None
    from mc_uncertain.laws import Sampling

    if (seed or 0) < 0 or (count is not None and count < 2):
        raise InputError("there must be at least 2 samples, and a seed cannot be negative")
    return Sampling(constants.laws, draws, count, seed or 0)


def property_source(argument: str, folder: Path = Path()) -> Source:
    """PRISM's users name a property file with no flag."""
    if argument.lower().endswith((".props", ".pctl", ".csl", ".prctl")):
        return Source.read(folder / argument)
    return Source.of(argument, "property")


class _Collector(Listener):
    def __init__(self) -> None:
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)


def run_group(study: Study, group: Sequence[Run]) -> tuple[list[Run], list[str]]:
    """What a worker runs. The study holds the text of its files, so the worker needs no disk."""
    with listening(collector := _Collector()):
        return [study.run(run) for run in group], collector.warnings


def _build(loaded: LoadedModel, properties: Sequence[Property], settings: Settings) -> None:
    """A large model is reduced for each of a few properties; for more, one build for all is likely to be quicker."""
    footprints = [each.footprint for each in properties]
    footprint = footprints[0] if 0 < len(footprints) <= _MOST_REDUCED else Footprint.of_all(footprints)
    with within_limits():
        reduced = loaded.analysis(settings).build(footprint)
    if not reduced or len(footprints) > _MOST_REDUCED:
        for kind, count in Counter(kind for each in properties for kind in each.queries or ()).items():
            (reduced.analysis if reduced else loaded.analysis()).expect(kind, count)
