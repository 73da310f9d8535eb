"""`mc info` and `mc export`: the commands that ask no property."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from mc.cli import arguments
from mc.cli.printing import printable
from mc.engine.loaded import LoadedModel
from mc.errors import InputError, McError
from mc.expr import show
from mc.model import Model
from mc.result import html_table
from mc_guarded.output import check_output, json_text
from mc_guarded.records import provenance

_WIDTH = 110  # characters in a line


@arguments.with_model
def info(
    model: arguments.ModelArguments,
    json: arguments.Json = False,
) -> None:
    """Show a model's size, structure and names."""
    facts, failure = facts_of(loaded := model.load())
    if json:
        record = provenance(loaded)
        print(json_text({**record, "constants in force": record["constants"], **facts}))
    else:
        print(repr(facts))
    if failure:
        raise failure


class Facts(dict[str, Any]):
    """What is known of a model, by heading."""

    def _rows(self) -> Iterator[tuple[str, str]]:
        margin = max(map(len, self)) + 2
        for heading, fact in self.items():
            if isinstance(fact, list):
                lines = textwrap.wrap(", ".join(fact), _WIDTH - margin, break_long_words=False, break_on_hyphens=False)
            else:
                lines = [] if fact is None else [f"{fact:,}"] if isinstance(fact, int) else str(fact).splitlines()
            yield from (((heading if number == 0 else "").ljust(margin), line) for number, line in enumerate(lines))

    def __repr__(self) -> str:
        return printable("\n".join(map("".join, self._rows())))

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def facts_of(loaded: LoadedModel) -> tuple[Facts, McError | None]:
    """If the states cannot be built, the error comes with the other facts, which may well explain it."""
    from mc_temporal.diagnosis import Diagnosis, explain_long_run

    facts, failure = Facts(formalism=loaded.formalism and loaded.formalism.name), None
    try:
        space = loaded.space
        facts |= {"kind": space.kind, "states": space.count, "transitions": space.transitions}
        facts |= {"initial states": len(space.initial), "deadlocks": space.deadlock_count, **space.facts()}
        if diagnosis := Diagnosis.of(loaded.analysis()):
            facts |= diagnosis.facts()
            explain_long_run(loaded.analysis(), True)
    except McError as error:
        failure = error
    facts |= {**loaded.model.facts(), **_vocabulary(loaded.model)}
    return facts, failure


def _vocabulary(model: Model) -> dict[str, list[str]]:
    constants = dict.fromkeys(model.constants, "?")
    for name in constants:
        with suppress(InputError):
            constants[name] = show(model.constants[name])
    return {
        "constants": [f"{name}={value}" for name, value in constants.items()],
        "names": [name for name in model.names if name not in constants],
        "labels": [f'"{name}"' for name in dict.fromkeys([*model.labels, "init", "deadlock"])],
        "rewards": [f'"{name}"' for name in dict.fromkeys([*model.rewards, "time"])],
    }


@arguments.with_model
def export(
    model: arguments.ModelArguments,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write; its extension names the format.")],
) -> None:
    """Write a model or its state space for another tool."""
    check_output(out, inputs=[model.model])
    model.load().export(out)
