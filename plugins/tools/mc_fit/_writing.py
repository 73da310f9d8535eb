"""Distributions as models, and observations as files."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from decimal import Decimal, localcontext
from fractions import Fraction
from pathlib import Path

from mc import InputError
from mc.space import Vector
from mc_fit._runs import Runs
from mc_guarded.fitted import Phases, from_one_state
from mc_guarded.output import check_output, write_text

_TITLE = "// A phase-type delay, written by mc fit."


def write_distribution(alpha: Vector, rows: Vector, path: Path, name: str) -> None:
    """`rows` is the generator, with the exit rates as one more column."""
    writer = writer_for(path, name)
    write_text(path, "\n".join([*[_TITLE] * (writer is not _json), *writer(alpha, rows, name), ""]))


def writer_for(path: Path, name: str) -> Callable[[Vector, Vector, str], list[str]]:
    writers = {".pepa": _pepa, ".prism": _prism, ".sm": _prism, ".spn": _net, ".gspn": _net, ".dspn": _net}
    writers[".json"] = _json
    check_output(path, writers)
    if not re.fullmatch(r"[A-Z][A-Za-z0-9_]+", name) or name in ("Done", "Stop"):
        raise InputError(f"the delay cannot be named '{name}'", hint="use a word with a capital, such as Service")
    return writers[path.suffix.lower()]


def _from_one_state(alpha: Vector, rows: Vector) -> dict[int, dict[int, float]]:
    law = Phases(list(map(Fraction, alpha.tolist())), [list(map(Fraction, row)) for row in rows.tolist()])
    return {state: {to: float(rate) for to, rate in rates.items()} for state, rates in from_one_state(law).items()}


def _json(alpha: Vector, rows: Vector, name: str) -> list[str]:
    return [json.dumps({"law": "ph", "alpha": alpha.tolist(), "generator": rows[:, :-1].tolist()}, indent=1)]


def _pepa(alpha: Vector, rows: Vector, name: str) -> list[str]:
    def activity(to: int, rate: float) -> str:
        return f"(done, {rate:.13g}).Done" if to < 0 else f"(tau, {rate:.13g}).{name}{to or ''}"

    lines = [
        f"{name}{state or ''} = " + ("\n    + ".join(activity(*each) for each in rates.items()) or "Stop") + ";"
        for state, rates in _from_one_state(alpha, rows).items()
    ]
    return [*lines, "Done = Stop;", "", name]


def _prism(alpha: Vector, rows: Vector, name: str) -> list[str]:
    states, phase = _from_one_state(alpha, rows), f"{name.lower()}_phase"
    end = max(states) + 1
    lines = ["ctmc", "", f"module {name}", f"    {phase} : [0..{end}];"]
    for state, rates in states.items():
        if moves := [f"{rate:.13g} : ({phase}'={to})" for to, rate in rates.items() if to >= 0]:
            lines.append(f"    [] {phase}={state} -> {' + '.join(moves)};")
        if -1 in rates:
            lines.append(f"    [done] {phase}={state} -> {rates[-1]:.13g} : ({phase}'={end});")
    return [*lines, "endmodule", "", f"formula Done = {phase}={end};", 'label "Done" = Done;']


def _net(alpha: Vector, rows: Vector, name: str) -> list[str]:
    """The sums are made in decimal, so that they hold exactly as written."""
    with localcontext(prec=400):
        shares = [Decimal(f"{share:.15f}") for share in alpha]
        shares[int(alpha.argmax())] += 1 - sum(shares)
        rates = [[Decimal(f"{max(rate, 0):.13g}") for rate in row] for row in rows]
        for phase, row in enumerate(rates):
            row[phase] = -sum(row, Decimal(0))
            del row[-1]
        start, *matrix = ("[" + ", ".join(f"{x.normalize():f}" for x in row) + "]" for row in (shares, *rates))
    law = f"ph({start}, [\n    " + ",\n    ".join(matrix) + "])"
    return ["place Waiting = 1;", "place Done;", "", f"transition {name} : Waiting -> Done {law};"]


def runs_text(runs: Runs) -> str:
    return "".join(" ".join(["init", *(f"-{delay:.10g}>{action}" for delay, action in run)]) + "\n" for run in runs)
