"""Finished runs, kept in a folder under the hash of all that went into them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mc import Guarantee, InputError, McError, Result, Source
from mc.engine.registry import installed
from mc.progress import quietly
from mc_guarded.output import write_text
from mc_guarded.records import file_record, mc_version, plugin_records
from mc_studies._sweep import Workers, sweep
from mc_studies.study import Plan, Run, Study

_SPECIAL = ("inf", "-inf", "nan")


class Kept:
    """One file holds what one source of properties gave in one run, so a new property leaves the others kept."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        #: How many runs needed no work.
        self.reused = 0
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep runs in {folder}: {error.strerror}") from None

    def _path(self, study: Study, run: Run, part: Source | None) -> Path:
        assert study.reading.source
        constants = {name: [type(value) is bool, str(value)] for name, value in run.constants.items()}
        program = mc_version(), plugin_records(installed(frozenset(study.reading.keywords.get("disable", ()))))
        content = program, file_record(study.reading.source), part and part.text, constants, study.fingerprint
        return (
            self._folder
            / f"{hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()}.json"
        )

    def sweep(self, plan: Plan, workers: Workers | None) -> Iterator[Run]:
        """Fill in the runs, and yield each when it is whole. Only what is missing is done."""
        missing: dict[tuple[int, tuple[int, ...]], tuple[Study, list[Run]]] = {}
        wholes: dict[int, tuple[Study, Run, list[Run | None]]] = {}
        for study, runs in plan:
            parts: Sequence[Source | None] = study.properties or [None]
            for run in runs:  # the files that a model draws in belong to its hash, and a failed reading may miss some
                with suppress(McError), quietly():
                    study.load(run.constants)
                    break
            for run in runs:
                found = [_read(self._path(study, run, part)) for part in parts]
                if lacking := tuple(number for number, each in enumerate(found) if not each):
                    rest = replace(study, properties=[study.properties[n] for n in lacking if study.properties])
                    rest.readers = study.properties
                    missing.setdefault((id(study), lacking), (rest, []))[1].append(
                        own := Run(run.constants, run.labels)
                    )
                    wholes[id(own)] = study, run, found
                else:
                    self.reused += 1
                    yield _joined(run, found)
        for done in sweep(list(missing.values()), workers):
            study, run, found = wholes[id(done)]
            lacking = tuple(number for number, each in enumerate(found) if not each)
            for origin, number in enumerate(lacking):
                results = [each for each, own in zip(done.results, done.origins, strict=True) if own == origin]
                found[number] = part_run = replace(done, results=results, errors=[])
                if results and (origin not in done.failed):
                    path = self._path(study, run, study.properties[number] if study.properties else None)
                    write_text(path, json.dumps({**part_run.to_json(), "kind": done.kind}))
            run.errors = done.errors
            yield _joined(run, found)


def _joined(run: Run, parts: Sequence[Run | None]) -> Run:
    for part in filter(None, parts):
        run.results += part.results
        if run.states is None:
            run.states, run.transitions, run.kind = part.states, part.transitions, part.kind
    return run


def _read(path: Path) -> Run | None:
    """A file that is damaged counts as missing."""
    try:
        document = json.loads(path.read_bytes())
        results = [_result(each) for each in document["results"]]
        return Run({}, {}, document["states"], document["transitions"], document["kind"], results)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _numbers(value: Any) -> Any:
    """Strict JSON holds infinity as a text."""
    if isinstance(value, dict):
        return {key: each if key in ("property", "name") else _numbers(each) for key, each in value.items()}
    return list(map(_numbers, value)) if isinstance(value, list) else float(value) if value in _SPECIAL else value


def _result(document: dict[str, Any]) -> Result:
    document, names = _numbers(document), {each.name for each in fields(Result)}
    own: Any = {key: value for key, value in document.items() if key in names} | {
        "guarantee": Guarantee(document["guarantee"])
    }
    own["range"] = tuple(own["range"]) if own.get("range") else None
    return Result(**own, details={key: value for key, value in document.items() if key not in names})
