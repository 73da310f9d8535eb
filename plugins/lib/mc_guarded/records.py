"""What an auditor needs to repeat a result: the version, the model's hash, the constants in force and the settings."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import Distribution, version
from pathlib import Path, PurePath
from typing import Any

from mc import InputError, LoadedModel, Source
from mc.engine.registry import Registry
from mc.engine.settings import Settings
from mc.expr import Value, to_float
from mc.progress import quietly


@cache
def mc_version() -> str:
    return version("markovcheck")


def plugin_records(registry: Registry) -> list[dict[str, str]]:
    """Return the plugins in force that are not mc's own. One that is being edited keeps its version, hence the hash."""
    entries = {entry.name: entry for entry in registry.origins.values() if not _is_own(entry.dist)}
    return [
        {"name": name, "version": entry.dist.version if entry.dist else "", "sha256": _code_digest(entry.module)}
        for name, entry in sorted(entries.items())
    ]


@cache
def _is_own(distribution: Distribution | None) -> bool:
    return bool(distribution and distribution.name == "markovcheck")


@cache
def _code_digest(module: str) -> str:
    """Hash the Python files of the package that a module is in."""
    spec = sys.modules[module.partition(".")[0]].__spec__
    folders = spec and spec.submodule_search_locations
    files = sorted(path for each in folders or () for path in Path(each).rglob("*.py"))
    files = files or [Path(spec.origin)] if spec and spec.origin else files
    return _digest(b"\0".join(path.read_bytes() for path in files if path.is_file()))


def plain_constants(constants: Mapping[str, Any]) -> dict[str, Any]:
    return {name: each if isinstance(each, int | str) else to_float(each) for name, each in constants.items()}


@lru_cache(4)
def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def file_record(source: Source) -> dict[str, Any]:
    """The hash is that of the file's bytes, as `sha256sum` gives it. Files that it has drawn in are listed too."""
    others = [file_record(each) for each in source.neighbours.values() if each]
    data = source.data if source.path else source.text.encode()
    return {"name": PurePath(source.name).name, "sha256": _digest(data)} | ({"includes": others} if others else {})


def in_force(loaded: LoadedModel) -> dict[str, Value]:
    found = {}
    for name in loaded.model.constants:
        with suppress(InputError):  # it has no value, and nothing reads it
            found[name] = loaded.model.constants[name]
    return found | dict(loaded.constants)


def provenance(loaded: LoadedModel, settings: Settings | None = None, without: Collection[str] = ()) -> dict[str, Any]:
    """Return the keys that every JSON result has. `without` names constants that have no one value."""
    settings = settings or loaded.settings
    constants = in_force(loaded)
    if without:  # those that follow from them have none either
        varied = {name: constants[name] + 1 if constants[name] == 0 else constants[name] / 2 for name in without}
        with suppress(InputError), quietly():
            other = in_force(loaded.with_constants(varied))
            constants = {name: value for name, value in constants.items() if other.get(name) == value}
    return {
        "version": mc_version(),
        "model": loaded.source and file_record(loaded.source),
        "constants": plain_constants({name: each for name, each in constants.items() if name not in without}),
        "settings": {
            "formalism": loaded.formalism and loaded.formalism.name,
            "solver": settings.solver and settings.registry.solver(settings.solver).name,
            "builder": settings.builder,
            "epsilon": settings.precision.absolute or None,
            "rel_epsilon": settings.precision.relative or None,
            "max_states": settings.max_states,
            "options": {name: str(value) for name, value in settings.options.items()},
            "disabled": sorted(settings.disabled),
            "plugins": plugin_records(settings.registry),
        },
    }
