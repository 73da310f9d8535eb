"""`mc sensitivity`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import mc
from mc.cli import arguments
from mc_guarded.output import json_text
from mc_guarded.records import provenance


@arguments.with_model
def sensitivity(
    model: arguments.ModelArguments,
    property: Annotated[str, typer.Argument(metavar="PROPERTY", help="A number, such as 'S=? [ n=K ]'.")],
    wrt: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this constant. [default: all]")] = None,
    json: arguments.Json = False,
    plot: arguments.Plot = None,
) -> None:
    """Rank the real constants by how much a number depends on them.

    An elasticity of 2 means that 1% more of the constant gives 2% more of the number.
    """
    from mc_sensitivity._ranking import ranked
    from mc_studies.figures import check_figure_path

    if plot:
        check_figure_path(plot)
    loaded = model.read(arguments.single_constants(model.const))
    result, records = ranked(loaded, property, arguments.read_names(wrt))
    if json:
        derivatives = {each["constant"]: {k: v for k, v in each.items() if k != "constant"} for each in records}
        print(json_text({**result.to_json(), "derivatives": derivatives, **provenance(loaded)}))
    else:
        _print(result, records)
    if plot:
        _tornado(result, records, plot)


def _print(result: mc.Result, records: Sequence[dict[str, Any]]) -> None:
    from mc.cli.printing import interval_text, print_rows, printable

    print(printable(f"{result.property} = {result.value:.{7 if result.error_known else 3}g} ({result.guarantee})"))
    rows = [["constant", "at", "elasticity", "derivative", "interval", "guarantee"]]
    for each in records:
        numbers = [
            "none" if each[key] is None else f"{each[key]:.{n}g}" for key, n in (("elasticity", 4), ("value", 6))
        ]
        interval = "" if each["value"] is None else "error unknown"
        if interval and math.isfinite(each["upper"] - each["lower"]):
            interval = interval_text(each["lower"], each["upper"], 7)
        rows.append([each["constant"], f"{each['at']:.10g}", *numbers, interval, each["guarantee"]])
    print_rows(rows)
    for reason in dict.fromkeys(filter(None, (each["reason"] for each in records))):
        print(printable(f"\n{', '.join(each['constant'] for each in records if each['reason'] == reason)}: {reason}"))


def _tornado(result: mc.Result, records: Sequence[dict[str, Any]], path: Path) -> None:
    from mc_studies.figures import draw_bars

    bars = {f"{each['constant']} = {each['at']:g}": x for each in records if (x := each["elasticity"]) is not None}
    if not bars:
        raise mc.InputError(f"no constant has an elasticity, so {path} is not written")
    axis = "elasticity: % change of the number for 1% more of the constant"
    draw_bars(bars, f"{result.property} = {result.value:.4g}", path, xlabel=axis, ylabel="constant")
