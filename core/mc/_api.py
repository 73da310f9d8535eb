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

from mc._registry import installed
from mc.analysis import Analysis, Settings, Workspace
from mc.errors import InputError, LimitError, did_you_mean
from mc.expr import Value
from mc.model import Model
from mc.plugin import Component, Formalism, Property
from mc.queries import Precision
from mc.result import Result
from mc.source import Source
from mc.space import StateSpace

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
            return Analysis(self.model, self._settings, self._workspace).space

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
        properties = self._read(Source.of(property, "property"))
        if len(properties) != 1:
            raise InputError(f"expected one property, found {len(properties)}")
        self._refuse_unused_constants(properties, strict=False)
        return self._check(properties[0], self._settings_for(solver, options, epsilon, rel_epsilon))

    def _read(self, source: Source) -> Sequence[Property]:
        for logic in sorted(installed().logics, key=lambda logic: -logic.priority):
            if logic.accepts(source, self.model):
                with within_limits():
                    return logic.read(source, self.model, self._constants)
        raise InputError(f"no installed logic reads {source.name} for this model")

    def _check(self, property: Property, settings: Settings) -> Result:
        analysis = Analysis(self.model, settings, self._workspace)
        with within_limits():
            if not settings.solver or installed().solver(settings.solver).needs_space:
                analysis.space  # noqa: B018 - built before the clock starts
            start = time.perf_counter()
            result = property.check(analysis)
        return replace(result, property=property.text, name=property.name, seconds=time.perf_counter() - start)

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
        registry = installed()
        merged = {**self._settings.options, **(options or {})}
        settings = replace(self._settings, solver=solver, options=merged, precision=_precision(epsilon, relative))
        solvers = [registry.solver(solver)] if solver else [each for each in registry.solvers if each.automatic]
        readers: list[Component] = [*filter(None, [self._formalism]), *registry.builders, *solvers]
        known = {name for component in readers for name in settings.options_of(component)}
        for name in merged.keys() - known:
            owners = [each.name for each in registry.solvers if any(option.name == name for option in each.options)]
            hint = f"it belongs to --solver {' or '.join(owners)}" if owners else did_you_mean(name, sorted(known))
            raise InputError(f"unknown option {name}" + (f" for solver {solver}" if solver else ""), hint=hint)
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


def _precision(epsilon: float | None, relative: float | None) -> Precision:
    if epsilon is not None and relative is not None:
        raise InputError("give an absolute or a relative epsilon, not both")
    if epsilon is not None:
        if not 0 < epsilon < math.inf:
            raise InputError(f"epsilon must be positive, not {epsilon}")
        return Precision(epsilon, 0.0)
    if relative is not None and not 0 < relative < 1:
        raise InputError(f"the relative epsilon must lie between 0 and 1, not {relative}")
    return Precision() if relative is None else Precision(0.0, relative)
