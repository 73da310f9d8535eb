"""From a file, a text or a matrix to a model that is ready for questions."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from mc.engine.limits import within_limits
from mc.engine.loaded import LoadedModel
from mc.engine.session import as_values
from mc.engine.settings import Settings
from mc.errors import InputError, flag
from mc.expr import Value
from mc.model import Model
from mc.plugin import Formalism
from mc.source import Source


def load(
    model: str | os.PathLike[str] | Source | Model,
    /,
    constants: Mapping[str, Value] | None = None,
    *,
    formalism: str | None = None,
    options: Mapping[str, object] | None = None,
    max_states: int | None = None,
    builder: str | None = None,
    disable: Iterable[str] = (),
    **more_constants: Value,
) -> LoadedModel:
    """Read a model from a file, or take one made in Python.

    Constants are given by keyword, or in `constants` if their names clash with this function's. They replace the file's
    values, and properties may use them too. `options` are those of the formalism and the builder.
    `builder` names the one to use, and `disable` the plugins or components to leave out.
    """
    given = as_values({**(constants or {}), **more_constants})
    left_out = [disable] if isinstance(disable, str) else disable
    settings = Settings(
        options=dict(options or {}), max_states=max_states, builder=builder, disabled=frozenset(left_out)
    )
    registry = settings.registry
    if settings.builder:
        registry.builder(settings.builder)
    if isinstance(model, Model):
        return LoadedModel(model, given, settings, None)
    source = model if isinstance(model, Source) else Source.read(model)
    reader = registry.formalism(formalism) if formalism else _formalism_of(source, registry.formalisms)
    read = within_limits()(partial(reader.read, source, given, settings.options_of(reader)))
    try:
        return LoadedModel(read(), given, settings, reader, source)
    except InputError as error:
        error.others = error.others or registry.hook.mc_further_errors(error=error, source=source, read=read) or ()
        raise


def loads(text: str, /, formalism: str | None = None, **keywords: Any) -> LoadedModel:
    """Read a model from a string. The other arguments are those of `load`."""
    return load(Source.of(text, "model"), formalism=formalism, **keywords)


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


def _formalism_of(source: Source, formalisms: Sequence[Formalism]) -> Formalism:
    by_extension = [each for each in formalisms if source.name.lower().endswith(tuple(each.extensions))]
    if len(by_extension) == 1:
        return by_extension[0]
    for formalism in by_extension or formalisms:
        if formalism.recognises(source):
            return formalism
    if by_extension:
        return by_extension[0]
    names = ", ".join(formalism.name for formalism in formalisms)
    raise InputError(
        f"cannot tell the formalism of {source.name}", hint=f"name it with {flag('--formalism')}: one of {names}"
    )
