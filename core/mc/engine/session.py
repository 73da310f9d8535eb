"""A model with its constants and settings. The Python API and the commands both ask their questions through it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from numbers import Integral, Real
from typing import NamedTuple, Self

from mc.engine import registry
from mc.engine.analysis import ModelAnalysis, Workspace
from mc.engine.limits import within_limits
from mc.engine.settings import Settings
from mc.errors import InputError, did_you_mean
from mc.expr import Value
from mc.focus import Footprint
from mc.model import Model
from mc.plugin import Component, Formalism, Property, Solver
from mc.progress import setting
from mc.queries import Guarantee
from mc.result import Result, of_stand_in, without_verdict
from mc.source import Source
from mc.space import StateSpace


class Size(NamedTuple):
    """How large a state space is, as far as that is known."""

    states: int | None = None
    transitions: int | None = None
    kind: str | None = None


class Session:
    """Its state space is built once, when a question first needs it."""

    def __init__(
        self,
        model: Model,
        constants: Mapping[str, Value],
        settings: Settings,
        formalism: Formalism | None,
        source: Source | None = None,
    ) -> None:
        self.model = model
        self._constants = constants
        self.settings = settings
        self.formalism = formalism
        self.source = source
        self.workspace = Workspace()
        #: That of the state space on which the latest property was answered.
        self.size = Size()
        self._variants: dict[str, Self] = {}

    @property
    def constants(self) -> Mapping[str, Value]:
        """The constants that were given, for the model or for properties."""
        return dict(self._constants)

    def with_constants(self, constants: Mapping[str, Value] | None = None, /, **more: Value) -> Self:
        """Return the same model with other constants. The two share their state space, if they can."""
        given = {**self._constants, **as_values({**(constants or {}), **more})}
        changed = [name for name in self.model.constants if not _same(given.get(name), self._constants.get(name))]
        if changed and not self.source:
            raise InputError(f"a model that is made in Python cannot be read again with another {changed[0]}")
        if changed:
            loaded = self._reread(given, self.settings)
        else:
            loaded = type(self)(self.model, given, self.settings, self.formalism, self.source)
        if not changed or loaded.model.same_process(self.model):
            loaded.workspace = self.workspace
        else:
            loaded.workspace.follow(self.workspace)
        return loaded

    def given(self, constants: Mapping[str, Value] | None, *properties: str) -> Self:
        """Return the model with constants, each of which it or one of `properties` must read."""
        if not constants:
            return self
        loaded = self.with_constants(constants)
        loaded.refuse_unused_constants([loaded.read_one(text) for text in properties], strict=True, among=constants)
        return loaded

    def under(self, options: Mapping[str, object] | None, solver: str | Solver | None = None) -> Self:
        """Return this model as the options of its formalism and of the builders would have it: read or built anew."""
        implied = self.settings.registry.solver(solver).implies if solver else {}
        options = {
            **{name: implied[name] for name in implied.keys() - self.settings.options.keys()},
            **(options or {}),
        }
        if not options:
            return self
        readers: list[Component] = [*filter(None, [self.formalism]), *self.settings.registry.builders]
        shaping = {
            name: options[name] for each in readers for option in each.options if (name := option.name) in options
        }
        settings = replace(self.settings, options={**self.settings.options, **shaping})
        wanted = [settings.options_of(each) for each in readers]
        if wanted == [self.settings.options_of(each) for each in readers]:
            return self
        if repr(wanted) not in self._variants:
            self._variants = {repr(wanted): self._reread(self._constants, settings)}
        return self._variants[repr(wanted)]

    def _reread(self, constants: Mapping[str, Value], settings: Settings) -> Self:
        model = self.model
        if self.formalism and self.source:
            with within_limits():
                model = self.formalism.read(self.source, constants, settings.options_of(self.formalism))
        return type(self)(model, constants, settings, self.formalism, self.source)

    def read_one(self, property: str) -> Property:
        properties = self.read_all(Source.of(property, "property")) if isinstance(property, str) else []
        if len(properties) != 1:
            raise InputError(f"expected one property, found {len(properties) or property}", hint="check_all takes more")
        self.refuse_unused_constants(properties, strict=False)
        return properties[0]

    def read_all(self, source: Source, wanted: Callable[[str | None], bool] = lambda title: True) -> list[Property]:
        """Return the properties that are `wanted`, which is asked once for each, in order, with its title."""
        for logic in self.settings.registry.logics:
            if logic.accepts(source, self.model):
                with within_limits(), setting(registry.reading, self.settings.registry):
                    chosen = [each for each in logic.read(source, self.model, self._constants) if wanted(each.name)]
                    for each in chosen:
                        each.prepare()
                return chosen
        raise InputError(f"no installed logic reads {source.name} for this model")

    def answer(self, property: Property, settings: Settings, footprint: Footprint | None = None) -> Result:
        """Check a property that `read_all` gave. A `footprint` stands in for its own."""
        analysis, reduced = self.analysis(settings), None
        with within_limits():
            if self.needs_space(settings):  # it is built before the clock starts
                if reduced := analysis.build(footprint or property.footprint):
                    analysis = analysis.resumed(reduced.analysis)
                space = analysis.space
                counts = (reduced.states, reduced.transitions) if reduced else (space.count, space.transitions)
                self.size = Size(*counts, space.kind)
            start = time.perf_counter()
            result = property.check(analysis)
        if reduced and reduced.otherwise and result.value == "unknown":
            return self.answer(property, settings, reduced.otherwise)
        if not (result.error_known and analysis.error_known):
            result = of_stand_in(result)
        elif result.guarantee is Guarantee.ESTIMATE and not analysis.estimates_decide:
            result = without_verdict(result)
        if reduced and reduced.done:
            reductions = [*reduced.done, *result.details.get("reductions", ())]
            result = replace(result, details={**result.details, "reductions": reductions})
        return replace(result, property=property.text, name=property.name, seconds=time.perf_counter() - start)

    def needs_space(self, settings: Settings) -> bool:
        return not settings.solver or self.settings.registry.solver(settings.solver).needs_space

    def refuse_unused_constants(
        self, properties: Sequence[Property], *, strict: bool, among: Iterable[str] | None = None
    ) -> None:
        """A misspelt constant would leave the file's value in force. Unless `strict`, later properties may use it."""
        for name in among or self._constants:
            if name not in self.model.constants and not any(name in each.constants for each in properties):
                hint = did_you_mean(name, self.model.constants)
                if strict or (hint or "").startswith("did you mean"):
                    raise InputError(f"neither the model nor a property has a constant {name}", hint=hint)

    def settings_for(
        self,
        solver: str | Solver | None,
        options: Mapping[str, object] | None,
        epsilon: float | None,
        relative: float | None,
    ) -> Settings:
        solvers = (
            [self.settings.registry.solver(solver)]
            if solver
            else [each for each in self.settings.registry.solvers if each.automatic]
        )
        return replace(self.settings_with(options, solvers), solver=solver).with_precision(epsilon, relative)

    def settings_with(self, options: Mapping[str, object] | None, users: Sequence[Component]) -> Settings:
        """Add `options`, each of which must belong to one of `users`, the formalism or a builder."""
        settings = replace(self.settings, options={**self.settings.options, **(options or {})})
        readers: list[Component] = [*filter(None, [self.formalism]), *self.settings.registry.builders, *users]
        known = {name for component in readers for name in settings.options_of(component)}
        for name in settings.options.keys() - known:
            owners = [
                each.name
                for each in self.settings.registry.solvers
                if any(option.name == name for option in each.options)
            ]
            hint = f"it belongs to solver {' or '.join(owners)}" if owners else did_you_mean(name, sorted(known))
            raise InputError(f"unknown option {name}", hint=hint)
        return settings

    def analysis(self, settings: Settings | None = None) -> ModelAnalysis:
        """Return what logics and solvers work with, for putting queries directly."""
        return ModelAnalysis(self.model, settings or self.settings, self.workspace)

    def on(self, model: Model, space: StateSpace) -> Self:
        """Return a session with the same constants and settings, on a model that comes with its state space."""
        other = copy(self)
        other.model, other.workspace, other.source, other._variants = model, Workspace(space), None, {}
        return other


def _same(a: Value | None, b: Value | None) -> bool:
    return a == b and isinstance(a, bool) == isinstance(b, bool)


def as_values(constants: Mapping[str, object]) -> dict[str, Value]:
    return {name: _as_value(name, value) for name, value in constants.items()}


def _as_value(name: str, value: object) -> Value:
    if isinstance(value, bool | Fraction):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return Fraction(repr(float(value)))  # 0.1 means what it would in the file
    raise InputError(f"constant {name} must be a finite number or a Boolean, not {value!r}")
