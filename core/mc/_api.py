"""The Python API. The command line is a thin layer over it."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mc._registry import installed
from mc.analysis import Analysis, Settings, Workspace
from mc.errors import InputError, LimitError, NotApplicable, did_you_mean
from mc.expr import Value
from mc.model import Model
from mc.plugin import Component, Formalism, Property
from mc.progress import warn
from mc.queries import Stationary
from mc.result import Result, StateValues
from mc.source import Source
from mc.space import StateSpace

if TYPE_CHECKING:
    from numpy.typing import NDArray

_RECURSION_LIMIT = 12_000


def load(
    model: str | os.PathLike[str] | Source | Model,
    /,
    constants: Mapping[str, Value] | None = None,
    *,
    formalism: str | None = None,
    options: Mapping[str, object] | None = None,
    max_states: int | None = None,
    **more_constants: Value,
) -> LoadedModel:
    """Read a model from a file, or take one made in Python.

    Constants are given by keyword, or in `constants` if their names clash with this function's. They replace the file's
    values, and properties may use them too. `options` are those of the formalism and the builder.
    """
    given = {name: _as_value(name, value) for name, value in {**(constants or {}), **more_constants}.items()}
    settings = Settings(options=dict(options or {}), max_states=max_states)
    if isinstance(model, Model):
        return LoadedModel(model, given, settings, None)
    source = model if isinstance(model, Source) else Source.read(model)
    reader = installed().formalism(formalism) if formalism else _formalism_of(source)
    with within_limits():
        return LoadedModel(reader.read(source, given, settings.options_of(reader)), given, settings, reader)


def from_matrix(
    matrix: Any,
    /,
    *,
    continuous: bool,
    initial: Any = 0,
    labels: Mapping[str, Any] | None = None,
    rewards: Mapping[str, Any] | None = None,
) -> LoadedModel:
    """Make a chain of a numpy or scipy matrix: of probabilities, or if `continuous` of rates or a generator.

    `initial` is a state's number or a distribution. A label is a mask or a list of states, and a reward has a number
    for each state. In properties, `s` is the state's number.
    """
    from mc.tabular import model_of_matrix

    return load(model_of_matrix(matrix, continuous, initial, labels or {}, rewards or {}))


class LoadedModel:
    """A model that is ready for questions. Its state space is built once, when a question first needs it."""

    def __init__(
        self, model: Model, constants: Mapping[str, Value], settings: Settings, formalism: Formalism | None
    ) -> None:
        self.model = model
        self._constants = constants
        self._settings = settings
        self._formalism = formalism
        self._workspace = Workspace()

    @property
    def space(self) -> StateSpace:
        with within_limits():
            return self.analysis().space

    def analysis(self) -> Analysis:
        """Return what logics and solvers work with, for putting queries directly."""
        return Analysis(self.model, self._settings, self._workspace)

    def check(
        self,
        property: str,
        /,
        *,
        solver: str | None = None,
        options: Mapping[str, object] | None = None,
        epsilon: float | None = None,
        rel_epsilon: float | None = None,
    ) -> Result:
        """Answer one property. `epsilon` asks for an absolute error; the default is a `rel_epsilon` of 1e-6."""
        return self._check(self._one(property), self._settings_for(solver, options, epsilon, rel_epsilon))

    def values(
        self,
        property: str,
        /,
        *,
        solver: str | None = None,
        options: Mapping[str, object] | None = None,
        epsilon: float | None = None,
        rel_epsilon: float | None = None,
    ) -> StateValues:
        """Answer one property, or evaluate one expression, in every state."""
        settings = self._settings_for(solver, options, epsilon, rel_epsilon)
        with within_limits():
            return self._one(property).values(Analysis(self.model, settings, self._workspace))

    def states(self, condition: str = "true", /, **valuation: int) -> NDArray[Any]:
        """Return the numbers of the states where a condition holds, and the named variables have the given values."""
        tests = [f"({condition})", *(f"{name}={str(value).lower()}" for name, value in valuation.items())]
        return self.values(" & ".join(["true", *tests])).value.nonzero()[0]

    def steady_state(self, *, epsilon: float | None = None, rel_epsilon: float | None = None) -> StateValues:
        """Return the long-run probability of each state."""
        import numpy as np

        analysis = Analysis(self.model, self._settings.with_precision(epsilon, rel_epsilon), self._workspace)
        if analysis.space.initial_weights is None:
            raise NotApplicable("the model has several initial states, and no distribution over them")
        answer = analysis.solve(Stationary(where=np.ones(analysis.space.size, bool), precision=analysis.precision))
        if not analysis.precision.met(answer.lower, answer.upper):
            warn("some intervals of the steady state are wider than was asked")
        middle = (answer.lower + answer.upper) / 2
        return StateValues(middle, answer.lower, answer.upper, answer.guarantee, analysis.space.describe)

    def matrix(self) -> Any:
        """Return the rates or probabilities as a scipy sparse array, with self-loops on its diagonal."""
        from scipy import sparse

        chain = self.analysis().chain
        if chain.matrix is None:
            raise NotApplicable(
                f"a {chain.kind} has no stored matrix", hint="load it with options={'space': 'explicit'}"
            )
        arrays = chain.matrix.data, chain.matrix.indices, chain.matrix.indptr
        return sparse.csr_array(arrays, (chain.size, chain.size), copy=True) + sparse.diags_array(chain.loops)

    def export(self, path: str | os.PathLike[str], /, *, options: Mapping[str, object] | None = None) -> None:
        """Write the model or its state space, in the format that the extension names."""
        exporters = sorted(installed().exporters, key=lambda exporter: -exporter.priority)
        fitting = [each for each in exporters if str(path).lower().endswith(tuple(each.extensions))]
        settings = self._settings_with(options, fitting)
        for exporter in fitting:
            if exporter.accepts(self.model, settings.options_of(exporter)):
                with within_limits():
                    exporter.write(
                        Analysis(self.model, settings, self._workspace), Path(path), settings.options_of(exporter)
                    )
                return
        known = ", ".join(sorted({extension for each in exporters for extension in each.extensions}))
        raise InputError(
            f"no installed plugin writes this model as {Path(path).name}", hint=f"known extensions: {known}"
        )

    def _one(self, property: str) -> Property:
        properties = self._read(Source.of(property, "property"))
        if len(properties) != 1:
            raise InputError(f"expected one property, found {len(properties)}")
        self._refuse_unused_constants(properties, strict=False)
        return properties[0]

    def _read(self, source: Source) -> Sequence[Property]:
        for logic in sorted(installed().logics, key=lambda logic: -logic.priority):
            if logic.accepts(source, self.model):
                with within_limits():
                    return logic.read(source, self.model, self._constants)
        raise InputError(f"no installed logic reads {source.name} for this model")

    def _check(self, property: Property, settings: Settings) -> Result:
        analysis = Analysis(self.model, settings, self._workspace)
        with within_limits():
            if self._needs_space(settings):
                analysis.space  # noqa: B018 - built before the clock starts
            start = time.perf_counter()
            result = property.check(analysis)
        return replace(result, property=property.text, name=property.name, seconds=time.perf_counter() - start)

    def _needs_space(self, settings: Settings) -> bool:
        return not settings.solver or installed().solver(settings.solver).needs_space

    def _refuse_unused_constants(self, properties: Sequence[Property], *, strict: bool) -> None:
        """A misspelt constant would leave the file's value in force. Unless `strict`, later properties may use it."""
        for name in self._constants:
            if name not in self.model.constants and not any(name in each.constants for each in properties):
                hint = did_you_mean(name, self.model.constants)
                if strict or (hint or "").startswith("did you mean"):
                    raise InputError(f"neither the model nor a property has a constant {name}", hint=hint)

    def _settings_for(
        self, solver: str | None, options: Mapping[str, object] | None, epsilon: float | None, relative: float | None
    ) -> Settings:
        solvers = [installed().solver(solver)] if solver else [each for each in installed().solvers if each.automatic]
        return replace(self._settings_with(options, solvers), solver=solver).with_precision(epsilon, relative)

    def _settings_with(self, options: Mapping[str, object] | None, users: Sequence[Component]) -> Settings:
        """Add `options`, each of which must belong to one of `users`, the formalism or a builder."""
        settings = replace(self._settings, options={**self._settings.options, **(options or {})})
        readers: list[Component] = [*filter(None, [self._formalism]), *installed().builders, *users]
        known = {name for component in readers for name in settings.options_of(component)}
        for name in settings.options.keys() - known:
            owners = [each.name for each in installed().solvers if any(option.name == name for option in each.options)]
            hint = f"it belongs to --solver {' or '.join(owners)}" if owners else did_you_mean(name, sorted(known))
            raise InputError(f"unknown option {name}", hint=hint)
        return settings


@contextmanager
def within_limits() -> Iterator[None]:
    """Allow the deep recursion that generated models need, and turn exhaustion into a LimitError."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _RECURSION_LIMIT))
    try:
        yield
    except RecursionError:
        raise LimitError("the model or the property is nested too deeply") from None
    except MemoryError:
        raise LimitError("out of memory") from None
    finally:
        sys.setrecursionlimit(before)


def _formalism_of(source: Source) -> Formalism:
    formalisms = installed().formalisms
    by_extension = [each for each in formalisms if source.name.lower().endswith(tuple(each.extensions))]
    if len(by_extension) == 1:
        return by_extension[0]
    for formalism in by_extension or formalisms:
        if formalism.recognises(source):
            return formalism
    if by_extension:
        return by_extension[0]
    names = ", ".join(formalism.name for formalism in formalisms)
    raise InputError(f"cannot tell the formalism of {source.name}", hint=f"name it with --formalism: one of {names}")


def _as_value(name: str, value: object) -> Value:
    if isinstance(value, bool | Fraction):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return Fraction(repr(float(value)))  # 0.1 means what it would in the file
    raise InputError(f"constant {name} must be a finite number or a Boolean, not {value!r}")
