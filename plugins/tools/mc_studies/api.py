"""What the commands do, for Python. Each function is also a method of a loaded model."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import mc
from mc.progress import track
from mc_studies import _sweep
from mc_studies._compare import Comparison, compared
from mc_studies._info import Facts, facts_of
from mc_studies.constants import Constants
from mc_studies.results import Results
from mc_studies.study import Reading, Run, Study, planned, property_source, sampling_of

File: TypeAlias = str | os.PathLike[str]
Subject: TypeAlias = mc.LoadedModel | mc.Source | File


def check_all(
    model: Subject | Sequence[Subject],
    properties: str | mc.Source | Iterable[str | mc.Source] = (),
    constants: Mapping[str, Any] | None = None,
    /,
    *,
    solver: str | mc.Solver | None = None,
    options: Mapping[str, object] | None = None,
    epsilon: float | None = None,
    rel_epsilon: float | None = None,
    samples: int | None = None,
    draws: File | None = None,
    seed: int | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    errors: str = "raise",
    on_run: Callable[[Run], None] | None = None,
) -> Results:
    """Do what `mc check` does: properties, files of them, or with none the model's own measures, in every run.

    `model` is loaded, or is a file, or is a list of these. A constant is a number, a list, a `Range`, one of scipy's
    distributions, or a text as on the command line: "0:0.5:10", "1..3", "~lognormal(-14.5,0.67)". With
    `errors="keep"`, an error stays in its run. `on_run` is called as each run ends.
    """
    given = Constants.of(constants or {})
    listed = [properties] if isinstance(properties, str | mc.Source) else properties
    sources = [each if isinstance(each, mc.Source) else property_source(os.fspath(each)) for each in listed]
    studies = []
    models = list(model) if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    for number, each in enumerate(models):
        reading = Reading.of(each, options or {})
        name = reading.source.name if reading.source else "model"
        labels = {"model": f"{number + 1}: {name}"} if models[1:] else {}
        studies.append(study := Study(reading, sources, solver, epsilon, rel_epsilon, labels=labels))
        study.start_from(each) if isinstance(each, mc.LoadedModel) else None
    plan = planned(studies, given, sampling_of(given, None if draws is None else mc.Source.read(draws), samples, seed))
    files = [study.reading.source for study in studies if study.reading.source]
    results = Results([run for _, runs in plan for run in runs], ", ".join(Path(f.name).name for f in files), files)
    return _finished(results, _sweep.sweep(plan, _sweep.workers_for(jobs, cluster)), errors, on_run)


def _finished(results: Results, runs: Iterator[Run], errors: str, on_run: Callable[[Run], None] | None) -> Results:
    if errors not in ("raise", "keep"):
        raise mc.InputError(f'errors is "raise" or "keep", not {errors!r}')
    with track("runs", len(results.runs)) as report:
        for done, run in enumerate(runs, 1):
            if run.errors and errors == "raise":
                raise run.errors[0]
            if on_run:
                on_run(run)
            report(done)
    return results


def sweep(
    model: Subject, properties: str | Sequence[str], constants: Mapping[str, Any], /, **settings: Any
) -> list[dict[str, Any]]:
    """Check properties for every combination of constants, and return a record of each, as pandas takes them.

    `settings` are the keywords of `check_all`.
    """
    return check_all(model, properties, constants, **settings).to_records()


def run_study(
    study: File | mc.Source,
    /,
    *,
    jobs: int = 1,
    cluster: str | None = None,
    keep: File | bool = True,
    on_run: Callable[[Run], None] | None = None,
) -> Results:
    """Do what `mc run` does, and write the study's outputs and plots. An error stays in its run.

    Finished runs are kept beside the file; or in the folder `keep`; or if that is False, nowhere.
    """
    from mc_studies._run import Running

    running = Running(study if isinstance(study, mc.Source) else mc.Source.read(study), keep)
    _finished(running.results, running.runs(_sweep.workers_for(jobs, cluster)), "keep", on_run)
    running.write()
    return running.results


def info(model: mc.LoadedModel, /) -> Facts:
    """Return what `mc info` shows, by heading."""
    facts, failure = facts_of(model)
    if failure:
        raise failure
    return facts


def table(model: mc.LoadedModel, /, *properties: str) -> list[dict[str, Any]]:
    """Return a record of each state, as pandas takes them: its description, its names' values, and `properties`."""
    analysis = model.analysis()
    names = {name: expr for name, expr in model.model.names.items() if not expr.is_constant}
    columns: dict[str, Any] = {name: analysis.vector(expr).astype(expr.type) for name, expr in names.items()}
    columns |= {text: model.values(text).value for text in properties}
    rows = zip(
        map(model.space.describe, range(model.space.size)), *(each.tolist() for each in columns.values()), strict=True
    )
    return [dict(zip(["state", *columns], row, strict=True)) for row in rows]


def trace(model: mc.LoadedModel, condition: str = '"deadlock"', /) -> list[dict[str, Any]]:
    """Return a record of each step of a shortest path to a state formula; or none, if there is no such path."""
    from mc_explore.witness import witness
    from mc_numerics.paths import path_to_json

    return path_to_json(witness(model, condition))


def compare(
    model: mc.LoadedModel,
    property: str,
    /,
    *,
    solvers: Iterable[str | mc.Solver] = (),
    seconds: float = 60,
    epsilon: float | None = None,
    rel_epsilon: float | None = None,
) -> Comparison:
    """Answer one property with every solver that applies, or with `solvers`, in at most `seconds` each."""
    every = model.settings.registry
    chosen = [every.solver(each) for each in solvers] or every.solvers
    settings = model.settings_with(None, chosen).with_precision(epsilon, rel_epsilon)
    return compared(model, model.read_one(property), settings, chosen, seconds)


def passage_time(model: mc.LoadedModel, goal: str | None = None, /, **keywords: Any) -> Any:
    """Return the distribution of a passage time, which has `mean`, `quantiles`, `to_json` and `plot`.

    The keywords are `after`, `until`, `follow`, `order`, `through`, `quantiles`, `times`, `solver` and `rel_epsilon`,
    as in `mc passage`.
    """
    from mc_studies.passage.asking import passage_times

    return passage_times(model, goal, **keywords)


def formula(model: mc.LoadedModel, number: str, ranges: Mapping[str, Any], /) -> str:
    """Return a number as a formula in some constants, which holds inside their ranges, such as {"lam": "0..1"}."""
    from mc_uncertain.family import Family, asking
    from mc_uncertain.formulas import formula_of, text_of

    given = Constants.of(ranges)
    if given.values or given.laws or not given.ranges:
        raise mc.InputError("a formula needs a range for each of its constants", hint="such as lam=0..1")
    return text_of(formula_of(Family(model.given(given.first(), number), given.ranges), asking(number)))
