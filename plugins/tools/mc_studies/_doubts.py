"""A run in which some constants have a range, or a distribution."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from mc import InputError, LoadedModel, McError, Property, Result
from mc.engine.settings import Settings
from mc.expr import Value, show
from mc_guarded.records import file_record
from mc_uncertain.box import Range
from mc_uncertain.family import Question

if TYPE_CHECKING:
    from mc_uncertain.laws import Sampling

#: Gives, for each of some values of the constants, every property's result or the error that it met.
Checks = Callable[[Sequence[Mapping[str, Value]]], Iterator[tuple[Sequence[Result], Sequence[McError]]]]


def questions(read: Callable[[LoadedModel], Sequence[Property]], loaded: LoadedModel) -> list[Question]:
    every = lru_cache(4)(read)
    return [partial(lambda number, session: every(session)[number], number) for number in range(len(every(loaded)))]


def over_ranges(
    loaded: LoadedModel, asked: Sequence[Question], ranges: Mapping[str, Range], settings: Settings
) -> tuple[list[Result | McError], Any]:
    """Return each property's result, and the size of the chain."""
    from mc_uncertain.family import Family
    from mc_uncertain.ranges import over_box

    if settings.solver:
        raise InputError("a range of constants has a method of its own, so no solver can be named")
    family, found = Family(loaded, ranges), list[Result | McError]()
    for question in asked:
        try:
            found.append(over_box(family, question, settings.precision))
        except McError as error:
            found.append(error)
    return found, family.size


def over_samples(
    loaded: LoadedModel,
    asked: Sequence[Question],
    columns: Mapping[str, Sequence[Value]],
    checks: Checks,
    is_plain: bool,
) -> list[Result]:
    """Unless the settings are plain, every sample gets an ordinary check."""
    from mc_uncertain.samples import asks_probability, quickly, summary

    start, count = time.perf_counter(), len(next(iter(columns.values())))
    found: list[list[Any]] = quickly(loaded, asked, columns) if is_plain else [[None] * count for _ in asked]
    missing = [index for index in range(count) if any(each[index] is None for each in found)]
    samples = [{name: column[index] for name, column in columns.items()} for index in missing]
    for index, sample, (results, errors) in zip(missing, samples, checks(samples), strict=True):
        for error in errors:
            error.message += f", at the sample {', '.join(f'{name}={show(value)}' for name, value in sample.items())}"
            raise error
        for each, result in zip(found, results, strict=True):
            each[index] = result
    seconds = (time.perf_counter() - start) / len(asked)
    return [
        replace(summary(results, asks_probability(each)), property=each.text, name=each.name, seconds=seconds)
        for results, each in zip(found, (question(loaded) for question in asked), strict=True)
    ]


def described(sampling: Sampling) -> dict[str, Any]:
    """Return what says, in a record, how the samples were drawn."""
    from scipy.stats.distributions import rv_frozen

    def words(law: Any) -> str:
        if isinstance(law, rv_frozen):
            return f"scipy.stats.{law.dist.name}{law.args} {law.kwds}"
        return law if isinstance(law, str) else type(law).__name__

    laws = {name: words(law) for name, law in sampling.laws.items()}
    draws = sampling.draws and file_record(sampling.draws)
    return {"distributions": laws, "draws": draws, "samples": sampling.count, "seed": sampling.seed}
