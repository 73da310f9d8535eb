"""`mc new-plugin`, which writes a small plugin that works."""

from __future__ import annotations

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mc.engine.registry import KINDS, installed
from mc.errors import InputError
from mc_guarded.output import write_text

_PLACEHOLDER = "my_plugin"
_PROJECT = """\
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "mc-my_plugin"
version = "0.1.0"
requires-python = ">=3.11"
dependencies = ["markovcheck"]

[project.entry-points.mc]
my_plugin = "mc_my_plugin"

[tool.hatch.build.targets.wheel]
packages = ["src/mc_my_plugin"]
"""
_TESTS = {
    "formalism": """\
from mc.testing import check_formalism


def test_conformance():
    check_formalism("my_plugin", lambda fail, repair: f"up down {fail}\\ndown up {repair}\\n", '"down"')
""",
    "solver": """\
from mc.testing import check_solver


def test_conformance():
    check_solver("my_plugin")
""",
    "logic": """\
import math

import mc


def test_one_exponential_delay():
    result = mc.from_matrix([[0, 0.5], [1, 0]], continuous=True).check("my_plugin s=1 within 2")
    assert result.lower <= 1 - math.exp(-1) <= result.upper
""",
}


class Kind(StrEnum):
    FORMALISM = "formalism"
    SOLVER = "solver"
    LOGIC = "logic"


def new_plugin(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Lower-case letters, digits and underscores.")],
    kind: Annotated[Kind, typer.Option(help="What it adds.")] = Kind.SOLVER,
) -> None:
    """Start a plugin, in the new folder mc-NAME."""
    from importlib.resources import files
    from importlib.util import find_spec

    if not re.fullmatch(r"[a-z]([a-z0-9_]*[a-z0-9])?", name):
        raise InputError(f"a plugin's name is made of lower-case letters, digits and underscores, not '{name}'")
    registry, folder = installed(), Path(f"mc-{name}")
    taken = {
        *(name.split()[0] for name, _ in registry.manager.list_name_plugin()),
        *(component.name for each in KINDS for component in registry.of_kind(each)),
    }
    if name in taken or find_spec(f"mc_{name}"):
        raise InputError(f"an installed plugin has the name {name} already")
    texts = {
        folder / "pyproject.toml": _PROJECT,
        folder / "src" / f"mc_{name}" / "__init__.py": (files("mc_scaffold.templates") / f"{kind}.py").read_text(
            "utf-8"
        ),
        folder / "tests" / f"test_{name}.py": _TESTS[kind],
    }
    if (grammar := files("mc_scaffold.templates") / f"{kind}.lark").is_file():
        texts[folder / "src" / f"mc_{name}" / grammar.name] = grammar.read_text("utf-8")
    try:
        folder.mkdir()
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_text(path, text.replace(_PLACEHOLDER, name))
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
    print(f"wrote {folder}; next: pip install -e ./{folder} pytest && pytest {folder}")
