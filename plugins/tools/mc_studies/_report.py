"""The report: one page with no outside reference. Jinja escapes every text, and a plot is only an image."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from typing import Any, Protocol

import jinja2

from mc import InputError, Source
from mc.cli.printing import printable
from mc_guarded.records import file_record, mc_version
from mc_studies import _output
from mc_studies._plot import Plot
from mc_studies.study import Run

_LONGEST_FILE = 500_000  # characters of a model that the page shows


class _Results(Protocol):
    runs: Sequence[Run]
    title: str
    sources: Sequence[Source]
    plots: Sequence[Plot]


@cache
def _template(name: str) -> jinja2.Template:
    loader, undefined = jinja2.PackageLoader("mc_studies"), jinja2.StrictUndefined
    return jinja2.Environment(loader=loader, autoescape=True, undefined=undefined, trim_blocks=True).get_template(name)


def fragment(table: _output.Table) -> str:
    """Return a table for a notebook."""
    return _template("table.html").render(table=table)


def page(results: _Results) -> str:
    runs = results.runs
    records = [result.details for run in runs for result in run.results]
    sources = [*results.sources, *(each for source in results.sources for each in source.neighbours.values() if each)]
    return _template("report.html").render(
        title=results.title,
        version=mc_version(),
        date=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        table=_output.table_of(runs),
        verdicts=[result.value for run in runs for result in run.results if isinstance(result.value, bool | str)],
        guarantees={str(result.guarantee) for run in runs for result in run.results},
        errors=list(dict.fromkeys(str(error) for run in runs for error in run.errors)),
        plots=_plots(results),
        curves=_output.curves(runs),
        explanations=_output.explanations(runs),
        properties={each.name: each.property for run in runs for each in run.results if each.name},
        constants=_values([each["constants"] for each in records]),
        settings=_values([each["settings"] for each in records]),
        files=[file_record(each) | {"text": _text(each)} for each in sources],
    )


def _values(records: Sequence[dict[str, Any]]) -> dict[str, str]:
    """Return the distinct values of each key."""
    found: dict[str, dict[str, None]] = {}
    for record in records:
        for key, value in record.items():
            for name, each in value.items() if isinstance(value, dict) else [("", value)]:
                if each is not None and each != []:
                    found.setdefault(f"{key} {name}".strip(), {})[_output.shown(each)] = None
    return {key: ", ".join(values) for key, values in found.items()}


def _text(source: Source) -> str:
    if b"\0\0\0\0" in source.data[:4096] or source.data[:2] == b"\x1f\x8b":
        return "(a binary file)"
    rest = f"\n... and {len(source.text) - _LONGEST_FILE:,} more characters" * (len(source.text) > _LONGEST_FILE)
    return printable(source.text[:_LONGEST_FILE].expandtabs(4)) + rest


def _plots(results: _Results) -> list[dict[str, str]]:
    """With none asked for, draw the usual one, if there is something to draw and matplotlib is there."""
    has_shape = any(
        each.curve or {"histogram", "convergence"} & {*each.details} for r in results.runs for each in r.results
    )
    found = []
    for plot in results.plots or [Plot()] * bool(results.runs[1:] or has_shape):
        with suppress(InputError):
            (plot := replace(plot, file=None)).prepare(results.runs)
            plot.draw(results.runs).savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
            found.append(
                {"title": plot.title or "plot of the results", "data": base64.b64encode(image.getvalue()).decode()}
            )
    return found
