"""`mc compare`: one property by every solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Annotated, Any

import typer

from mc.cli import arguments
from mc.cli.printing import aligned, printable
from mc.engine.loaded import LoadedModel
from mc.engine.settings import Settings
from mc.errors import InputError, LimitError, NotApplicable
from mc.plugin import Property, Solver
from mc.progress import time_limit
from mc.queries import Guarantee
from mc.result import Result
from mc.source import Source
from mc_guarded.output import json_text
from mc_guarded.records import provenance
from mc_studies._output import RESULT_HEADINGS, Table, describe_size, document, result_cells
from mc_studies.study import Reading, Run, Study

_OTHER_KINDS = "for other kinds of property"


@arguments.with_model
def compare(
    model: arguments.ModelArguments,
    context: typer.Context,
    property: Annotated[str, typer.Argument(metavar="PROPERTY")],
    epsilon: arguments.Epsilon = None,
    rel_epsilon: arguments.RelEpsilon = None,
    seconds: Annotated[float, typer.Option("--time-limit", metavar="S", min=0, help="Seconds for each solver.")] = 60,
    json: arguments.Json = False,
) -> None:
    """Answer one property with every solver that applies.

    Exits with 1 if two proven answers contradict each other.
    """
    study = Study(Reading.named(model), [Source.of(property, "property")])
    loaded = study.load(arguments.single_constants(model.const))
    properties = study.read_properties(loaded)
    if len(properties) != 1:
        raise InputError(f"expected one property, found {len(properties)}")
    solvers = loaded.settings.registry.solvers
    settings = loaded.settings_with(None, solvers).with_precision(epsilon, rel_epsilon)
    found = compared(loaded, properties[0], settings, solvers, seconds)
    print(json_text(found.to_json()) if json else repr(found))
    for first, second in found.conflicts:
        context.obj.error(f"CONFLICT: {first} and {second} claim proofs of disjoint answers; one of them is WRONG")
    raise typer.Exit(1 if found.conflicts else 0 if found.results else 3)


@dataclass(frozen=True, repr=False)
class Comparison:
    """By solver: the `results`, and the `refusals` of those that gave none. `conflicts` pairs disjoint proofs."""

    results: dict[str, Result]
    refusals: dict[str, str]
    conflicts: list[tuple[str, str]]
    _run: Run

    def to_json(self) -> dict[str, Any]:
        """Return the document that `--json` prints."""
        return {**document([self._run]), "refusals": self.refusals, "conflicts": self.conflicts}

    @property
    def _table(self) -> Table:
        run, refusals = self._run, self.refusals
        rows = [[*result_cells(each), f"{each.iterations:,}"] for each in self.results.values()]
        notes = [
            f"{', '.join(n for n in refusals if refusals[n] == why)}: {why}" for why in dict.fromkeys(refusals.values())
        ]
        return Table(describe_size(run.kind, run.states, run.transitions), [*RESULT_HEADINGS, "steps"], rows, notes)

    def __repr__(self) -> str:
        size, headings, rows, notes = self._table
        return printable("\n\n".join(["\n".join([size, *aligned([headings, *rows])]), *notes]))

    def _repr_html_(self) -> str:
        from mc_studies._report import fragment

        return fragment(self._table)


def compared(
    loaded: LoadedModel, property: Property, settings: Settings, solvers: Sequence[Solver], seconds: float
) -> Comparison:
    space, results, refusals = loaded.space, {}, {}
    for solver in solvers:
        if property.queries is not None and property.queries.isdisjoint(solver.queries):
            refusals[solver.name] = _OTHER_KINDS
            continue
        loaded.workspace.cache.clear()  # no solver gains by another's work
        try:
            with time_limit(seconds):
                result = loaded.answer(property, own := replace(settings, solver=solver))
            results[solver.name] = replace(result, details={**result.details, **provenance(loaded, own)})
        except (NotApplicable, LimitError) as error:
            refusals[solver.name] = error.message
    conflicts = [(a, b) for a, b in combinations(results, 2) if _contradict(results[a], results[b])]
    run = Run(loaded.constants, {}, space.count, space.transitions, space.kind, list(results.values()))
    return Comparison(results, refusals, conflicts, run)


def _contradict(a: Result, b: Result) -> bool:
    if max(a.guarantee.rank, b.guarantee.rank) > Guarantee.BOUND.rank:
        return False
    if a.lower is None or a.upper is None or b.lower is None or b.upper is None:
        return {a.value, b.value} == {True, False}
    return a.upper < b.lower or b.upper < a.lower
