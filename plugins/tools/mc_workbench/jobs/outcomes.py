"""Results in the one form that the page shows: a table, notes, charts and paths."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mc import Result
from mc.expr import show, to_float
from mc_studies.results import Results
from mc_studies.study import Run

_MOST_RUNS = 200  # in a table
_MOST_LINES = 24  # in a chart
_VISIBLE = 0.002  # the share of a chart's height from which an interval is drawn


class Chart(NamedTuple):
    """Lines of (x, y) by name; or bars of (length, name)."""

    x: str
    y: str
    series: Mapping[str, Sequence[tuple[float, Any]]]
    #: The names of the lines that are ends of intervals, each with the line that it belongs to.
    ends: Mapping[str, str] = {}
    has_bars: bool = False


@dataclass
class Outcome:
    command: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    #: Of the state space.
    size: str = ""
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    #: What explains a false verdict: texts, each with a path that may be empty.
    paths: list[tuple[str, Sequence[Mapping[str, Any]]]] = field(default_factory=list)


def outcome_of(command: str, runs: Sequence[Run]) -> Outcome:
    found = Outcome(command, errors=list(dict.fromkeys(str(error) for run in runs for error in run.errors))[:3])
    if not (results := [result for run in runs for result in run.results]):
        return found
    table = Results(runs[:_MOST_RUNS]).cells()
    is_one = len({row[table.headings.index("property")] for row in table.rows} - {""}) == 1
    kept = [number for number, heading in enumerate(table.headings) if heading != "property" or not is_one]
    found.headings, *found.rows = ([row[number] for number in kept] for row in (table.headings, *table.rows))
    title = f"{results[0].name or results[0].property}: "
    found.size, found.notes = table.size, [note.removeprefix(title) for note in table.notes]
    found.notes += [f"The table has the first {_MOST_RUNS} of {len(runs):,} runs."] * (len(runs) > _MOST_RUNS)
    found.charts = [*_sweep(runs), *_curve(results[0])]
    reasons = next((each.details["explanation"] for each in results if "explanation" in each.details), ())
    found.paths = [(each["text"], each.get("path", ())) for each in reasons]
    return found


def _sweep(runs: Sequence[Run]) -> Iterator[Chart]:
    """The constant with the most values is on the x axis. A verdict is drawn as the number that it compares."""
    counts = {name: len({run.constants[name] for run in runs}) for name in reversed([*runs[0].constants])}
    if not (swept := [name for name, count in counts.items() if count > 1]):
        return
    x, lines = max(swept, key=counts.__getitem__), defaultdict[str, list[tuple[float, ...]]](list)
    for run in runs:
        name = ", ".join(f"{each}={show(run.constants[each])}" for each in swept if each != x)
        for result in run.results[:1]:
            if numbers := _numbers(result):
                lines[name].append((to_float(run.constants[x]), *numbers))
    values = [point[1] for line in lines.values() for point in line]
    series, ends = dict[str, list[tuple[float, float]]](), dict[str, str]()
    for name, line in list(lines.items())[:_MOST_LINES]:
        series[name] = [(point[0], point[1]) for point in sorted(line)]
        if any(_VISIBLE * (max(values) - min(values)) < upper - lower < math.inf for _, _, lower, upper in line):
            for column, word in ((2, "lower"), (3, "upper")):
                ends[key := f"{name} {word}".strip()] = name
                series[key] = [(point[0], point[column]) for point in sorted(line) if math.isfinite(point[column])]
    yield from [Chart(x, "", series, ends)] * bool(series)


def _numbers(result: Result) -> tuple[float, float, float] | None:
    lower, upper = result.lower, result.upper
    if lower is None or upper is None:
        return (float(result.value),) * 3 if isinstance(result.value, bool) else None
    value = result.value if isinstance(result.value, float) else (lower + upper) / 2
    return (value, lower, upper) if math.isfinite(value) else None


def _curve(result: Result) -> Iterator[Chart]:
    if result.curve and len(result.curve[0]) == 2:
        x, y = result.curve[0]
        yield Chart(x, y, {"": sorted((point[x], point[y]) for point in result.curve)})
