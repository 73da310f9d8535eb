"""The results of a study, as records, tables, plots and a report."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, overload

from mc import InputError, Result, Source
from mc_guarded.output import check_output, write_text
from mc_guarded.records import plain_constants
from mc_studies import _output
from mc_studies._plot import Plot
from mc_studies.study import Run

FORMATS = {".txt": "text", ".csv": "csv", ".json": "json", ".md": "markdown", ".tex": "latex"}
OUTPUTS = (*FORMATS, *_output.REPORTS)


@dataclass(repr=False)
class Results(Sequence[Result]):
    """The results of some runs, in order. One can also be looked up by its property or its title."""

    runs: Sequence[Run]
    title: str = ""
    #: The files of the models and the study, for the report.
    sources: Sequence[Source] = ()
    #: The plots that the study asks for.
    plots: Sequence[Plot] = field(default_factory=list)

    def __iter__(self) -> Iterator[Result]:
        return (result for run in self.runs for result in run.results)

    def __len__(self) -> int:
        return sum(len(run.results) for run in self.runs)

    @overload
    def __getitem__(self, key: int | str) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> list[Result]: ...
    def __getitem__(self, key: int | str | slice) -> Result | list[Result]:
        if not isinstance(key, str):
            return [*self][key]
        if len(found := [each for each in self if key in (each.name, each.property)]) != 1:
            raise KeyError(f"{len(found)} results are called {key}")
        return found[0]

    def to_records(self) -> list[dict[str, Any]]:
        """Return a record for each result, as pandas takes them."""
        return [
            {
                **plain_constants(run.coordinates),
                "states": run.states,
                **result.to_record(),
                **_output.statistics(result),
            }
            for run in self.runs
            for result in run.results
        ]

    def to_json(self) -> Mapping[str, Any]:
        """Return the document that `--json` prints."""
        return _output.document(self.runs)

    def table(self, format: str = "text") -> str:
        """Return one table of all the runs: as text, csv, json, markdown or latex."""
        if format not in FORMATS.values():
            raise InputError(f"unknown format {format}", hint=f"known: {', '.join(FORMATS.values())}")
        return _output.written(self.runs, format)

    def cells(self) -> _output.Table:
        """Return that table's `size`, `headings`, `rows` and `notes`, as texts."""
        return _output.table_of(self.runs)

    def plot(self, file: str | os.PathLike[str] | None = None, **keywords: Any) -> Any:
        """Return a matplotlib figure, and write it if a file is named. The keywords are those of a study's plot."""
        plot = Plot(None if file is None else Path(file), **{"title": self.title, **keywords})
        plot.prepare(self.runs)
        return plot.draw(self.runs)

    def write(self, file: str | os.PathLike[str]) -> None:
        """Write the table in the format that the extension names; or for .html, the report."""
        from mc_studies._report import page

        check_output(path := Path(file), OUTPUTS)
        text = page(self) if path.suffix.lower() in _output.REPORTS else self.table(FORMATS[path.suffix.lower()])
        write_text(path, text)

    def __repr__(self) -> str:
        return self.table().rstrip()

    def _repr_html_(self) -> str:
        from mc_studies._report import fragment

        return fragment(self.cells())
