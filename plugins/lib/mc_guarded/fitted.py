"""Laws that `mc fit` has written as JSON, for the models that include one."""

from __future__ import annotations

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mc.errors import InputError, Place
from mc.source import Source
from mc_guarded.closure import closure

#: The parameters of each family, in the order in which a net's delay takes them.
PARAMETERS = {"exp": ("rate",), "weibull": ("shape", "scale"), "lognormal": ("mu", "sigma"), "gamma": ("shape", "rate")}
_CANCELLED = Fraction(1, 10**12)  # a row's sum that is this small beside its diagonal is rounding


class Phases(NamedTuple):
    start: Sequence[Fraction]
    #: The generator, with the exit rates as one more column.
    rows: Sequence[Sequence[Fraction]]


class Named(NamedTuple):
    family: str
    parameters: Sequence[Fraction]


def read_fitted(name: str, place: Place | None) -> Phases | Named:
    """`place` is where a model names the file, which lies in its folder."""
    if "/" in name or "\\" in name or not name.lower().endswith(".json"):
        hint = "write it with: mc fit ph DATA --phases 4 --output law.json"
        raise InputError(f"a fitted law is a .json file in the model's folder, and not {name}", place, hint)
    if not (place and isinstance(place.source, Source) and (source := place.source.beside(name))):
        raise InputError(f"there is no file {name} beside the model", place)
    try:
        document = json.loads(source.text, parse_float=Fraction, parse_int=Fraction)
        if "alpha" not in document:
            family = document["law"]
            return Named(family, [Fraction(document["parameters"][key]) for key in PARAMETERS[family]])
        return _phases(
            list(map(Fraction, document["alpha"])), [list(map(Fraction, row)) for row in document["generator"]]
        )
    except (ValueError, KeyError, TypeError, IndexError, ArithmeticError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{name} holds no law that mc fit has written: {cause}", place) from None


def _phases(start: list[Fraction], rows: list[list[Fraction]]) -> Phases:
    for phase, row in enumerate(rows):
        row.append(-sum(row, Fraction(0)) if abs(sum(row, Fraction(0))) > -row[phase] * _CANCELLED else Fraction(0))
        row[phase] -= sum(row)
        if len(row) != len(start) + 1 or min(row[:phase] + row[phase + 1 :]) < 0 or not row[phase]:
            raise ValueError(f"row {phase + 1} is not that of a generator of {len(start)} phases")
    if len(rows) != len(start) or min(start) < 0 or abs(sum(start, Fraction(-1))) > 1e-9:
        raise ValueError("alpha is no distribution over the generator's phases")
    return Phases([share / sum(start) for share in start], rows)


def from_one_state(law: Phases) -> dict[int, dict[int, Fraction]]:
    """Return the rates among the states that can be reached from state 0. The target −1 is the end.

    PEPA and PRISM start in one state. State 0 stands for the mixture α, and is left at a rate λ so great that
    α T + λ α, its rates to the phases, has no negative entry. Then the law is exactly that of (α, T).
    """
    used = [phase for phase, share in enumerate(law.start) if share]
    numbers = [
        phase + 1 if used[1:] else 0 if phase == used[0] else phase + (phase < used[0])
        for phase in range(len(law.start))
    ]
    states = dict(zip(numbers, law.rows, strict=True))
    if used[1:]:
        leaving = max(-law.rows[phase][phase] for phase in used)
        states[0] = [
            sum((law.start[phase] * (law.rows[phase][to] + leaving * (phase == to)) for phase in used), Fraction(0))
            for to in range(len(law.start) + 1)
        ]
    moves = {
        state: {to: r for to, r in zip([*numbers, -1], row, strict=True) if r > 0} for state, row in states.items()
    }
    return {state: moves[state] for state in sorted(closure([0], lambda state: moves[state].keys() - {-1}))}
