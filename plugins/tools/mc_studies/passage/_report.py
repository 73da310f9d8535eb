"""What is reported of a passage, and its forms: a table, JSON, CSV and a plot."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from mc import InputError
from mc.cli.printing import aligned, interval_text, printable
from mc.expr import Value, show
from mc_guarded import output
from mc_guarded.records import plain_constants
from mc_studies.figures import add_legend, draw_band, new_figure, save_figure
from mc_studies.passage._passage import Passage
from mc_studies.passage._sampled import SampledPassage

Timed: TypeAlias = Passage | SampledPassage

_POINTS = 100  # of a curve


class Run(NamedTuple):
    constants: Mapping[str, Value]
    document: dict[str, Any]

    @property
    def title(self) -> str:
        return ", ".join(f"{name}={show(value)}" for name, value in self.constants.items())


def summary(timed: Timed, constants: Mapping[str, Value], shares: Sequence[float], times: Sequence[float]) -> Run:
    at_times = _at(timed, times)
    document: dict[str, Any] = {
        "probability": timed.cdf(math.inf).to_json(),
        "mean": timed.mean().to_json(),
        "quantiles": [{"share": share, **timed.quantile(share).to_json()} for share in shares],
        **at_times,
        "guarantee": timed.guarantee,
        **({"confidence": timed.confidence} if timed.confidence else {}),
    }
    run = Run(constants, document | ({"reason": "; ".join(timed.reasons)} if timed.reasons else {}))
    if not timed.error_known:
        run.document["error_known"] = False
        for _, _, entry in _entries(run):
            entry.update(lower=-math.inf, upper=math.inf)
    return run


def curves(timed: Timed, run: Run, continuous: bool) -> Run:
    """Return the distribution at times that cover nearly all of it."""
    ever = run.document["probability"]["value"]
    end = float(timed.quantile(0.995 * ever).best) if ever else math.inf
    if end == math.inf:
        raise InputError("the passage does not end, so there is nothing to draw", hint="give --times")
    times = [(end or 1) * step / _POINTS for step in range(_POINTS + 1)]
    return Run(run.constants, _at(timed, times if continuous else sorted({*map(math.ceil, times)})))


def _at(timed: Timed, times: Sequence[float]) -> dict[str, Any]:
    """The longest time comes first: the solver that suits it then has all the others at hand."""
    order = sorted(set(times), reverse=True)
    cdf, pdf = ({time: function(time) for time in order} for function in (timed.cdf, timed.pdf))
    return {
        key: [{"time": time, **each.to_json()} for time in times if (each := found[time])]
        for key, found in (("cdf", cdf), ("pdf", pdf))
    }


def _entries(run: Run) -> Iterator[tuple[str, float | None, dict[str, Any]]]:
    yield "probability", None, run.document["probability"]
    yield "mean", None, run.document["mean"]
    yield from (("quantile", each["share"], each) for each in run.document["quantiles"])
    yield from ((key, each["time"], each) for key in ("cdf", "pdf") for each in run.document[key])


def print_json(runs: Sequence[Run]) -> None:
    print(output.json_text({"runs": [run.document for run in runs]} if runs[0].constants else runs[0].document))


def print_csv(run: Run, *, is_first: bool) -> None:
    keys, lead = ("value", "lower", "upper"), plain_constants(run.constants).values()
    found = [[*lead, name, at, *map(entry.get, keys), run.document["guarantee"]] for name, at, entry in _entries(run)]
    output.print_csv([[*run.constants, "measure", "at", *keys, "guarantee"]] * is_first + found)


def rows(run: Run) -> list[list[str]]:
    titles = {"probability": "probability of ending", "cdf": "CDF at", "pdf": "PDF at"}
    found, is_known = [[run.title, "value", "interval", "guarantee"]], run.document.get("error_known", True)
    digits = 3 if not is_known else 4 if "confidence" in run.document else 7
    for name, at, entry in _entries(run):
        title = titles.get(name, name) + ("" if at is None else f" {at:.12g}")
        interval = interval_text(entry["lower"], entry["upper"], digits + 1) if is_known else "error unknown"
        value = "not seen" if entry["value"] is None else f"{entry['value']:.{digits}g}"
        found.append([title, value, interval, run.document["guarantee"]])
    return found


def _way(document: Mapping[str, Any]) -> Iterator[str]:
    if "follow" not in document:
        return
    yield f"a passage starts at {' or '.join(document['after'])}, and may go through {', '.join(document['through'])}"
    if document["order"] == "random":
        yield "each completion takes any that waits"
        return
    others = [name for name in document["through"] if name not in document["queues"]]
    said = [f"the order of arrival holds in {', '.join(document['queues'])}"] * bool(document["queues"])
    yield "; ".join(said + [f"all in {', '.join(others)} are served at once"] * bool(others))


def notes(runs: Sequence[Run]) -> list[str]:
    """Return what holds of the runs, each caveat once."""
    said = (each for run in runs for each in (*_way(run.document), run.document.get("reason")))
    return [printable(each) for each in dict.fromkeys(said) if each]


def print_table(run: Run, *, is_first: bool) -> None:
    print(*[""] * (not is_first), *aligned(rows(run)), sep="\n", flush=True)


def draw(runs: Sequence[Run], title: str, path: Path | None, log: str | None = None) -> Any:
    """On a logarithmic axis the probability of going on says more than that of having ended."""
    is_tail = "y" in (log or "")
    panels = {"cdf": "probability of taking longer" if is_tail else "probability of having ended", "pdf": "density"}
    shown = [key for key in panels if all(run.document[key] for run in runs)]
    figure = new_figure(len(shown), title)
    for axes, key in zip(figure.axes, shown, strict=True):
        for number, run in enumerate(runs):
            points = [(each["time"], each["value"] or 0, each["lower"], each["upper"]) for each in run.document[key]]
            if is_tail and key == "cdf":
                points = [(time, 1 - value, 1 - upper, 1 - lower) for time, value, lower, upper in points]
            draw_band(axes, sorted(points), number, len(runs))
        axes.set(xlabel="time", ylabel=panels[key], **{f"{axis}scale": "log" for axis in "xy" if axis in (log or "")})
    if runs[0].constants:
        add_legend(figure.axes[-1], [run.title for run in runs])
    if path:
        save_figure(figure, path)
    return figure
