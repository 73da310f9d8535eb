"""Results as a table: for a terminal, or as JSON, CSV, Markdown or LaTeX."""

from __future__ import annotations

import io
import json
import math
import re
import sys
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple, TextIO

from mc.cli.printing import aligned, interval_text, printable
from mc.errors import McError
from mc.expr import show
from mc.result import Result, plain_json
from mc_guarded.output import json_text, print_csv
from mc_guarded.records import mc_version, plain_constants
from mc_studies.study import Run

REPORTS = (".html", ".htm")
_PATIENCE = 5.0  # seconds for which a row waits for earlier ones
_ENDS_SHOWN = 6  # steps at each end of a long path; the JSON has more
_CSV_COLUMNS = ("property", "name", "value", "lower", "upper", "guarantee", "solver", "iterations", "seconds", "reason")


_STATISTICS = ("mean", "p5", "p50", "p95")
_IN_LATEX = {
    **{c: f"\\{c}" for c in "&%$#_{}"}, "[": "{[}", "]": "{]}", "*": "{*}", "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}", ">": r"\textgreater{}",
    "|": r"\textbar{}", '"': r"\texttt{\char34}", "\n": " ",
}  # fmt: skip


def document(runs: Sequence[Run]) -> dict[str, Any]:
    models = [result.details["model"] for run in runs for result in run.results[:1]]
    model = {"model": models[0]} if models and models.count(models[0]) == len(models) else {}
    return {"version": mc_version(), **model, "runs": [run.to_json() for run in runs]}


def written(runs: Sequence[Run], format: str, *, on_terminal: bool = False) -> str:
    if format == "json":
        return json_text(document(runs)) + "\n"
    if format == "csv":
        CsvPrinter(runs, text := io.StringIO()).finish(runs)
        return text.getvalue()
    table = table_of(runs, on_terminal=on_terminal and format == "text")
    lines = _markdown(table) if format == "markdown" else _latex(table) if format == "latex" else _text(table, runs)
    return "".join(f"{printable(line)}\n" for line in lines)


def title_of(result: Result) -> str:
    return result.name or result.property


def shown(value: object) -> str:
    return show(value) if isinstance(value, int | float | Fraction) else str(value)


def varying(runs: Sequence[Run]) -> list[str]:
    """Return the constants and labels that tell the runs apart."""
    every = [run.coordinates for run in runs]
    return [name for name, first in every[0].items() if any(each[name] != first for each in every)]


def of_run(run: Run, error: McError) -> str:
    """An error with no place does not say which of several models it is about."""
    return f"{run.labels['model']}: {error}" if "model" in run.labels and not error.place else str(error)


def is_mixed(result: Result) -> bool:
    return {"holds_at", "fails_at"} <= result.details.keys()


def statistics(result: Result) -> dict[str, float]:
    """Return the mean and the percentiles of a number that was sampled."""
    if "percentiles" not in result.details:
        return {}
    entries = result.details["mean"], *result.details["percentiles"].values()
    return {key: each["value"] for key, each in zip(_STATISTICS, entries, strict=True)}


class CsvPrinter:
    """Prints each run as it finishes, so that a killed sweep keeps its rows.

    Rows are in the order of `runs`, unless one has waited some seconds for an earlier one.
    """

    def __init__(self, runs: Sequence[Run], file: TextIO | None = None) -> None:
        self._file, self._extra = file or sys.stdout, tuple[str, ...]()
        self._unprinted = OrderedDict((id(run), run) for run in runs)
        self._ready: dict[int, Run] = {}
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None
        self._started = self._has_results = False

    def add(self, run: Run) -> None:
        with self._lock:
            self._ready[id(run)] = run
            self._has_results |= bool(run.results or not run.errors)  # a study that only fails prints no table
            while self._has_results and (first := next(iter(self._unprinted), 0)) in self._ready:
                self._print(self._ready[first])
            if self._ready and self._has_results and not self._timer:
                self._timer = threading.Timer(_PATIENCE, self._print_ready)
                self._timer.daemon = True
                self._timer.start()

    def finish(self, runs: Sequence[Run]) -> None:
        """Print those of `runs` that are not printed yet, and then no more."""
        with self._lock:
            for run in runs:
                if id(run) in self._unprinted:
                    self._print(run)
            self._unprinted.clear()
            self._ready.clear()

    def _print_ready(self) -> None:
        with self._lock, suppress(OSError):  # the next row meets it again
            self._timer = None
            for run in list(self._ready.values()):
                if id(run) in self._unprinted:
                    self._print(run)

    def _rows(self, result: Result) -> Iterator[dict[str, Any]]:
        """A curve has a row for each corner. One whose columns were not known in time is all in `value`."""
        for corner in result.curve or [{}]:
            late = {} if corner.keys() <= set(self._extra) else {"value": json.dumps(plain_json(corner))}
            yield {**corner, **result.to_record(), **statistics(result), **late}

    def _print(self, run: Run) -> None:
        if not self._started:
            known = [each for own in self._unprinted.values() for each in own.results]
            axes = (name for each in known for corner in each.curve or () for name in corner)
            self._extra = (*_STATISTICS * any(map(statistics, known)), *dict.fromkeys(axes))
            names = [name + " named" * (name == "solver") for name in run.coordinates]
            print_csv([[*names, "states", "transitions", *_CSV_COLUMNS, *self._extra]], self._file)
            self._started = True
        rows = plain_json([row for each in run.results for row in self._rows(each)])
        lead = [*plain_json(plain_constants(run.coordinates)).values(), run.states, run.transitions]
        for row in [*rows, *({"reason": error.message} for error in run.errors)] or [{}]:
            print_csv([[*lead, *map(row.get, (*_CSV_COLUMNS, *self._extra))]], self._file)
        del self._unprinted[id(run)]
        self._ready.pop(id(run), None)


class Table(NamedTuple):
    #: The size of the state space, if all runs have one.
    size: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def table_of(runs: Sequence[Run], *, on_terminal: bool = False) -> Table:
    """On a terminal, the points where a verdict holds and fails have been told already."""
    swept, sized = varying(runs), len({run.states for run in runs if run.results or not run.errors}) > 1
    first = next((run for run in runs if run.states is not None), None)
    rows, notes, caveats = [], [], dict[str, dict[str, None]]()
    for run in runs:
        lead = [*(shown(run.coordinates[name]) for name in swept), *([f"{run.states or 0:,}"] if sized else [])]
        for result in run.results:
            title = title_of(result)
            rows += [[*lead, *row] for row in _rows(result)]
            said = [] if not result.reason or (on_terminal and is_mixed(result)) else result.reason.split("; ")
            said += [f"reduced: {'; '.join(done)}"] if (done := result.details.get("reductions")) else []
            for caveat in said:
                caveats.setdefault(caveat, {})[title] = None
            notes += [f"{title}{_setting(run, swept)}: {each}" for each in _extremes(result)]
            notes += [
                f"{each['state']}: {_plain(each['value'])}" for each in plain_json(result.details.get("values", ()))
            ]
        if swept and (run.errors or not run.results):
            rows.append([*lead, "", "failed" if run.errors else "", "", "", "", ""])
    together: dict[str, list[str]] = {}
    every = {title_of(result) for run in runs for result in run.results}
    for caveat, titles in caveats.items():
        together.setdefault("every property" if len(titles) == len(every) > 1 else ", ".join(titles), []).append(caveat)
    notes = [*(f"{titles}: {'; '.join(said)}" for titles, said in together.items()), *dict.fromkeys(notes)]
    names = [name + " named" * (name == "solver") for name in swept]
    size = describe_size(first.kind, first.states, first.transitions) if first and not sized else ""
    return Table(size, [*names, *(["states"] if sized else []), "property", *RESULT_HEADINGS], rows, notes)


def _setting(run: Run, swept: Sequence[str]) -> str:
    return "".join(f", {name}={shown(run.coordinates[name])}" for name in swept)


def _rows(result: Result) -> Iterator[list[str]]:
    """A sampled number has a row for its mean and for each percentile."""
    if "samples" not in result.details or not {"holds", "mean"} & result.details.keys():
        yield [title_of(result), *result_cells(result)]
        return
    entries = {"probability that it holds": result.details.get("holds"), "mean": result.details.get("mean")}
    entries |= {f"{key}th percentile": each for key, each in result.details.get("percentiles", {}).items()}
    for number, (name, entry) in enumerate((key, each) for key, each in entries.items() if each):
        cells = result_cells(replace(result, **entry))
        yield [f"  {name}", *cells[:3], "", ""] if number else [f"{title_of(result)}: {name}", *cells]


def _extremes(result: Result) -> list[str]:
    ends = [(key, result.details[key]) for key in ("least", "greatest") if key in result.details]
    places = [", ".join(f"{name}={value:.6g}" for name, value in end["constants"].items()) for _, end in ends]
    found = "; ".join(f"{key} {end['value']:.6g} at {place}" for (key, end), place in zip(ends, places, strict=True))
    return [found] if found else []


def explanations(runs: Sequence[Run]) -> list[tuple[str, list[tuple[str, list[list[str]]]]]]:
    """Return a heading for each false verdict, with texts and their paths. Of a sweep, the first run will do."""
    found: dict[str, Any] = {}
    for run in runs:
        for result in (each for each in run.results if "explanation" in each.details and each.property not in found):
            entries = [(entry["text"], _path(entry.get("path", ()))) for entry in result.details["explanation"]]
            found[result.property] = f"why {title_of(result)} is false{_setting(run, varying(runs))}", entries
    return list(found.values())


def curves(runs: Sequence[Run]) -> list[tuple[str, list[list[str]]]]:
    """Return a heading and the corners of each result that is a curve, such as a trade-off."""
    found, swept = [], varying(runs)
    for run in runs:
        for result in (each for each in run.results if each.curve):
            points, gap = result.curve or (), result.details.get("gap")
            rows = [["", *points[0]], *(["", *(f"{x:.7g}" for x in point.values())] for point in points)]
            rows += [["gap", *(f"{x:.2g}" for x in gap.values())]] if gap else []
            found.append((title_of(result) + _setting(run, swept), rows))
    return found


def _path(steps: Sequence[Any]) -> list[list[str]]:
    from mc_explore.printing import path_rows

    if not steps:
        return []
    rows = path_rows(
        [{**step, "state": ""} | ({} if n else {"changed": step["state"]}) for n, step in enumerate(steps)]
    )
    is_short = len(rows) <= 2 * _ENDS_SHOWN + 2
    return rows if is_short else [*rows[: _ENDS_SHOWN + 1], ["..."] * len(rows[0]), *rows[-_ENDS_SHOWN:]]


def _text(table: Table, runs: Sequence[Run]) -> Iterator[str]:
    yield from filter(None, [table.size])
    yield from aligned([table.headings, *table.rows]) if table.rows else ()
    yield from ["", *table.notes] if table.notes else ()
    for heading, corners in curves(runs):
        yield from ("", f"{heading}:", *aligned(corners))
    for heading, entries in explanations(runs):
        yield from ("", f"{heading}:")
        for text, rows in entries:
            yield from (f"  {text}", *aligned([["  ", *row] for row in rows]))


def _markdown(table: Table) -> Iterator[str]:
    def plain(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", text).replace("\n", " ")

    for row in (table.headings, ["---"] * len(table.headings), *table.rows):
        yield f"| {' | '.join(map(plain, row))} |"
    yield from (line for note in table.notes for line in ("", plain(note)))


def _latex(table: Table) -> Iterator[str]:
    def row(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_IN_LATEX)) for cell in cells) + r" \\"

    yield from (rf"\begin{{tabular}}{{{'l' * len(table.headings)}}}", r"\hline", row(table.headings), r"\hline")
    yield from (*map(row, table.rows), r"\hline", r"\end{tabular}")
    yield from (rf"\par {note.translate(str.maketrans(_IN_LATEX))}" for note in table.notes)


def describe_size(kind: str | None, states: int | None, transitions: int | None) -> str:
    if states is None:
        return f"{kind}, whose states are not counted"
    counted = "" if transitions is None else f" and {transitions:,} transition{'s' * (transitions != 1)}"
    return f"{kind} with {states:,} state{'s' * (states != 1)}{counted}"


RESULT_HEADINGS = ("value", "interval", "guarantee", "solver", "seconds")


def result_cells(result: Result) -> list[str]:
    digits, interval = 10, ""
    if not result.error_known:
        digits, interval = 3, "error unknown"
    elif result.lower is not None and result.upper is not None and result.lower != result.upper:
        size, width = max(abs(result.lower), abs(result.upper)), result.upper - result.lower
        if math.isfinite(width) and not result.range:
            digits = min(max(math.ceil(math.log10(size / width)) + 1, 3), 12)
        interval = interval_text(result.lower, result.upper, digits)
    value = (
        " to ".join(f"{end:.{min(digits, 7)}g}" for end in result.range)
        if result.range
        else f"{len(result.curve)} corner{'s' * (len(result.curve) > 1)}"
        if result.curve
        else "not seen"
        if result.value is None
        else _plain(result.value, digits)
    )
    level = (
        f"{100 * result.details['confidence']:g}% "
        if result.guarantee == "confidence" and "confidence" in result.details
        else ""
    )
    return [value, interval, level + result.guarantee, result.solver, f"{result.seconds:.2f}"]


def _plain(value: object, digits: int = 7) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value).lower()
