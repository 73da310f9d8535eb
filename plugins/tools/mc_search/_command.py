"""`mc search` and `mc optimise`."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Annotated

import typer

import mc
from mc.cli import arguments
from mc.cli.printing import interval_text, print_rows, printable
from mc_guarded.output import json_text
from mc_guarded.records import provenance

if TYPE_CHECKING:
    from mc.expr import Value
    from mc_search._optimum import Optimum
    from mc_search._search import Found


@arguments.with_model
def search(
    model: arguments.ModelArguments,
    verdict: Annotated[str, typer.Argument(metavar="VERDICT", help="Such as 'S<=0.01 [ n=K ]'.")],
    least: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="In whole numbers, if both ends are.")] = "",
    greatest: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="As --least.")] = "",
    solver: arguments.Solver = None,
    json: arguments.Json = False,
) -> None:
    """Find the least or greatest value of a constant for which a verdict holds.

    It checks values across the range, bisects, and proves that no other value does better. Exits with 1 if the verdict
    holds nowhere, and with 3 if it is unknown where that matters, or may hold between two checks.
    """
    from mc_search._search import search

    if bool(least) == bool(greatest):
        raise mc.InputError("give --least or --greatest", hint="such as --least K=2:200, or --greatest mu=0.5:20.0")
    name, low, high = _range(least or greatest)
    if name in (constants := arguments.single_constants(model.const)):
        raise mc.InputError(f"{name} is searched for, so --const cannot set it")
    loaded = model.read({**constants, name: low})
    loaded.read(verdict)
    found = search(loaded, verdict, name, low, high, bool(least), {"solver": solver})
    if json:
        record = provenance(loaded, loaded.settings_for(solver, None, None, None), without=[name])
        print(json_text({**found.to_record(), "checks": found.checks, **record}))
    else:
        _print(found, "least" if least else "greatest")
    raise typer.Exit(3 if not found.decided else 1 if found.value is None else 0)


def _range(text: str) -> tuple[str, Value, Value]:
    name, _, ends = text.partition("=")
    if ".." in ends:
        from mc_studies.constants import read_box

        low, high = read_box(name.strip(), ends)
        return name.strip(), Fraction(low), Fraction(high)
    if ends.count(":") != 1 or "," in ends:
        raise mc.InputError(f"a range is NAME=LOW:HIGH, not '{text}'")
    low, high = (arguments.read_value(name.strip(), end) for end in ends.split(":"))
    return name.strip(), low, high


def _print(found: Found, kind: str) -> None:
    name, checks = found.constant, found.checks
    whole = "whole " * isinstance(checks[0][name], int)
    if found.value is None or found.lower is None or found.upper is None:
        which = f"{whole}{name} of the range" if found.exhaustive else f"{name} that was checked"
        print(printable(f"the verdict holds at no {which}"))
        shown = [checks[0], *checks[1:][-1:]]
    else:
        ends = interval_text(found.lower, found.upper, 8)
        print(printable(f"the {kind} {name} is {found.value:.8g}{ends and f', within {ends}'}"))
        index = next(number for number, check in enumerate(checks) if check[name] == found.value)
        beyond = checks[:index][::-1] if kind == "least" else checks[index + 1 :]
        shown = sorted([checks[index], *[each for each in beyond if each["value"] is False][:1]], key=lambda c: c[name])
    rows = [[name, "verdict", "interval", "guarantee", "solver"]]
    for check in shown:
        interval = "" if check["lower"] is None else interval_text(check["lower"], check["upper"], 10)
        rows.append([f"{check[name]:.8g}", str(check["value"]).lower(), interval, check["guarantee"], check["solver"]])
    print_rows(rows)
    proven = f"every other {whole}value is ruled out" * (found.exhaustive and found.value is not None)
    print(printable("; ".join(filter(None, [f"\n{len(checks)} checks", proven, found.reason]))))


@arguments.with_model
def optimise(
    model: arguments.ModelArguments,
    number: Annotated[str, typer.Argument(metavar="NUMBER", help="Such as 'R{\"cost\"}=? [ S ]'.")],
    least: Annotated[bool, typer.Option("--min", help="Find its least value.")] = False,
    greatest: Annotated[bool, typer.Option("--max", help="Find its greatest value.")] = False,
    over: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUES", help="Real numbers, age=10..100; or some, crews=1:4.")
    ] = None,
    subject_to: Annotated[list[str] | None, typer.Option(metavar="VERDICT", help="What a design must meet.")] = None,
    solver: arguments.Solver = None,
    rel_epsilon: Annotated[
        float | None, typer.Option(metavar="E", help="The relative gap of the proof. [default: 1e-4]")
    ] = None,
    json: arguments.Json = False,
) -> None:
    """Find the constants that make a number least or greatest.

    Exits with 1 if it is proven that no design meets the constraints, and with 3 if none was found that does.
    """
    from mc_search._optimum import optimum
    from mc_studies.constants import Constants

    if least == greatest:
        raise mc.InputError("give --min or --max")
    choices, constants = Constants.read(over), arguments.single_constants(model.const)
    for name in (*choices.laws, *constants.keys() & choices.first().keys()):
        raise mc.InputError(f"{name} is to be chosen, so it takes a range or a list, and no --const")
    loaded = model.read({**constants, **choices.first()})
    loaded.given(constants, number, *subject_to or ())
    sign, ranges = 1 if greatest else -1, {**choices.ranges, **choices.values}
    found = optimum(loaded, number, sign, ranges, subject_to or (), solver, rel_epsilon)
    if json:
        chosen = loaded.with_constants(found.constants)
        record = provenance(chosen, chosen.settings_for(solver, None, None, rel_epsilon or 1e-4))
        record["constants"] = found.constants and record["constants"]
        print(json_text({**found.to_json(), **record, "over": list(ranges)}))
    else:
        _print_optimum(found, number, "greatest" if greatest else "least")
    raise typer.Exit(0 if found.constants else 1 if found.proven else 3)


def _print_optimum(found: Optimum, number: str, kind: str) -> None:
    if found.constants is None or found.lower is None or found.upper is None:
        print("no design meets the constraints" if found.proven else "no design was found that meets the constraints")
    else:
        design = ", ".join(f"{name}={value:.7g}" for name, value in found.constants.items())
        print(printable(f"the {kind} value is {'' if found.proven else 'locally '}at {design}"))
        rows = [[number, f"{found.value:.7g}", interval_text(found.lower, found.upper, 8), found.guarantee]]
        for each in found.constraints:
            ends = "" if each.lower is None or each.upper is None else interval_text(each.lower, each.upper, 8)
            rows.append([each.property, "true", ends, each.guarantee])
        print_rows([["property", "value", "interval", "guarantee"], *rows])
    boxes = f" and {found.boxes:,} box{'es' * (found.boxes > 1)}" * bool(found.boxes)
    proven = "the interval holds the true optimum" * bool(found.proven and found.constants)
    checks = f"{found.checks:,} check{'s' * (found.checks != 1)}"
    print(printable("; ".join(filter(None, [f"\n{checks}{boxes}", proven, found.reason]))))
