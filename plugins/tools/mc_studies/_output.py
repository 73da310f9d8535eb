"""Standard output: results as a table, as JSON and as CSV."""

from __future__ import annotations

import csv
import json
import math
import sys
import threading
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress

from mc.cli.printing import interval_text, print_rows, printable
from mc.expr import show
from mc.quoting import csv_cell
from mc.result import Result
from mc_studies.study import Run

_PATIENCE = 5.0
_ENDS_SHOWN = 6  # steps at each end of a long path; the JSON has more
_CSV_COLUMNS = ("property", "name", "value", "lower", "upper", "guarantee", "solver", "iterations", "seconds", "reason")


def print_json(runs: Sequence[Run]) -> None:
    print(json.dumps({"runs": [run.to_json() for run in runs]}, indent=1))


class CsvPrinter:
    """Prints each run as it finishes, so that a killed sweep keeps its rows.

    Rows are in the order of `runs`, unless one has waited some seconds for an earlier one.
    """

    def __init__(self, runs: Sequence[Run]) -> None:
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

    def _print(self, run: Run) -> None:
        writer, document = csv.writer(sys.stdout, lineterminator="\n"), run.to_json()
        if not self._started:
            writer.writerow([*map(csv_cell, run.constants), "states", "transitions", *_CSV_COLUMNS])
            self._started = True
        for row in [*document["results"], *({"reason": error.message} for error in run.errors)] or [{}]:
            cells = [*document["constants"].values(), run.states, run.transitions, *map(row.get, _CSV_COLUMNS)]
            writer.writerow(map(csv_cell, cells))
        sys.stdout.flush()
        del self._unprinted[id(run)]
        self._ready.pop(id(run), None)


def print_table(runs: Sequence[Run]) -> None:
    swept = [name for name in runs[0].constants if len({run.constants[name] for run in runs}) > 1]
    sized = len({run.states for run in runs}) > 1
    if not sized and runs[0].states is not None:
        print(describe_size(runs[0].kind, runs[0].states, runs[0].transitions))
    rows, notes = [], []
    for run in runs:
        lead = [*(show(run.constants[name]) for name in swept), *([f"{run.states or 0:,}"] if sized else [])]
        for result in run.results:
            title = result.name or result.property
            rows.append([*lead, title, *result_cells(result)])
            notes += [f"{title}: {result.reason}"] if result.reason else []
            notes += [f"{title}: reduced: {'; '.join(done)}"] if (done := result.details.get("reductions")) else []
            notes += [f"{each['state']}: {_plain(each['value'])}" for each in result.to_json().get("values", ())]
        if swept and (run.errors or not run.results):
            rows.append([*lead, "", "failed" if run.errors else "", "", "", "", ""])
    if rows:
        print_rows([[*swept, *(["states"] if sized else []), "property", *RESULT_HEADINGS], *rows])
    if notes:
        print(printable("\n".join(["", *dict.fromkeys(notes)])))
    if any(result.curve for run in runs for result in run.results):
        from mc_studies._curves import print_curves

        print_curves(runs)
    explained = [(run, result) for run in runs for result in run.results if "explanation" in result.details]
    firsts = {result.property: n for n, (_, result) in reversed(list(enumerate(explained)))}  # of a sweep, one will do
    for run, result in [pair for n, pair in enumerate(explained) if firsts[pair[1].property] == n]:
        _print_explanation(result, "".join(f", {name}={show(run.constants[name])}" for name in swept))


def _print_explanation(result: Result, setting: str) -> None:
    from mc_explore.printing import path_rows

    print(printable(f"\nwhy {result.name or result.property} is false{setting}:"))
    for entry in result.details["explanation"]:
        print(printable(f"  {entry['text']}"))
        if "path" in entry:
            rows = path_rows(
                [
                    {**step, "state": ""} if n else {**step, "changed": step["state"], "state": ""}
                    for n, step in enumerate(entry["path"])
                ]
            )
            shown = (
                rows
                if len(rows) <= 2 * _ENDS_SHOWN + 2
                else [*rows[: _ENDS_SHOWN + 1], ["..."] * len(rows[0]), *rows[-_ENDS_SHOWN:]]
            )
            print_rows([["  ", *row] for row in shown])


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
