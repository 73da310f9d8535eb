"""The questions. Each does through the Python interface what its command line would."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

import mc
import mc_sensitivity
from mc.cli.printing import interval_text
from mc.progress import quietly
from mc.source import write_atomically
from mc_studies import api
from mc_studies.results import Results
from mc_studies.study import Run
from mc_views.drawing import Measure
from mc_workbench._snapshot import Snapshot
from mc_workbench._worker import emit
from mc_workbench.jobs import viewing
from mc_workbench.jobs.outcomes import Chart, Outcome, outcome_of

_SMOOTH = 100  # runs of a sweep that are each shown as they end; of more, every 2% is
_MOST_STATES = 200_000  # whose probabilities are written on the state graph


class Settings(NamedTuple):
    solver: str | None = None
    #: The relative error, as it was typed.
    precision: str = ""

    @property
    def flags(self) -> list[tuple[str, str | None]]:
        return [("solver", self.solver), ("rel-epsilon", self.precision)]

    @property
    def rel_epsilon(self) -> float | None:
        try:
            return float(self.precision) if self.precision else None
        except ValueError:
            raise mc.InputError(f"the relative error is a number such as 1e-6, not {self.precision}") from None


class Answered(NamedTuple):
    """What is known so far of the property with this number."""

    number: int
    outcome: Outcome


@dataclass
class Overlay:
    """Results for a drawing."""

    numbers: dict[Measure, str]
    meaning: str
    command: str


_kept: list[tuple[Snapshot, mc.LoadedModel]] = []


def _model(snapshot: Snapshot) -> mc.LoadedModel:
    """Keep the state space from one question to the next, as far as text, constants and included files allow."""
    first = snapshot.first()
    with quietly():  # the editor shows the reader's warnings
        for earlier, loaded in _kept:
            others = [*loaded.source.neighbours.values()] if loaded.source else []
            is_same = (
                replace(earlier, constants=snapshot.constants) == snapshot and loaded.constants.keys() <= first.keys()
            )
            if is_same and all(each and each.path and mc.Source.read(each.path) == each for each in others):
                _kept[:] = [(snapshot, loaded.with_constants(first))]
                break
        else:
            _kept[:] = [(snapshot, mc.load(snapshot.source(), first, **snapshot.keywords()))]
    return _kept[0][1]


def _needed(snapshot: Snapshot, *properties: str) -> Snapshot:
    """Drop the constants that only other properties read."""
    loaded = _model(snapshot)
    read = [each.constants for text in properties for each in loaded.read_all(mc.Source.of(text, "property"))]
    return snapshot.only({*loaded.model.constants}.union(*read))


def _check_all(snapshot: Snapshot, settings: Settings, texts: Sequence[str], **keywords: Any) -> Results:
    """A text is never taken for the name of a file."""
    sources, constants = [mc.Source.of(text, "property") for text in texts], dict(snapshot.constants)
    loaded = _kept[0][1]
    return api.check_all(
        loaded, sources, constants, solver=settings.solver, rel_epsilon=settings.rel_epsilon, errors="keep", **keywords
    )


def check(snapshot: Snapshot, settings: Settings, texts: Sequence[str]) -> None:
    """Emit `Answered`. Properties go one by one; but through a sweep together, so that each run is built once."""
    groups = defaultdict[tuple[Snapshot, int], list[int]](list)
    for number, text in enumerate(texts):
        try:
            own = _needed(snapshot, text)
            groups[own, number if own == own.at_first() else -1].append(number)
        except mc.McError as error:
            emit(Answered(number, Outcome("", errors=[str(error)])))
    for (own, _), numbers in groups.items():
        _check_together(own, settings, {number: texts[number] for number in numbers})


def _check_together(snapshot: Snapshot, settings: Settings, texts: Mapping[int, str]) -> None:
    runs: list[Run] = []

    def show() -> None:
        for origin, (number, text) in enumerate(texts.items()):
            command = snapshot.command("check", text, flags=settings.flags)
            emit(Answered(number, outcome_of(command, [_share(run, origin) for run in runs])))

    def finished(run: Run) -> None:
        runs.append(run)
        if len(runs) <= _SMOOTH or not len(runs) % (len(runs) // 50):
            show()

    _check_all(snapshot, settings, list(texts.values()), on_run=finished)
    show() if len(runs) > _SMOOTH else None


def _share(run: Run, origin: int) -> Run:
    results = [each for each, own in zip(run.results, run.origins, strict=True) if own == origin]
    return replace(run, results=results, errors=run.errors if origin in run.failed else [])


def compare(snapshot: Snapshot, settings: Settings, text: str) -> Outcome:
    own = _needed(snapshot, text).at_first()
    found = api.compare(_kept[0][1], text, rel_epsilon=settings.rel_epsilon)
    outcome = outcome_of(
        own.command("compare", text, flags=settings.flags[1:]), [Run({}, results=[*found.results.values()])]
    )
    reasons = defaultdict(list)
    for solver, reason in found.refusals.items():
        reasons[reason].append(solver)
    outcome.notes += [f"{', '.join(solvers)}: {reason}" for reason, solvers in reasons.items()]
    outcome.errors += [f"{a} and {b} claim proofs of disjoint answers, so one is wrong" for a, b in found.conflicts]
    return outcome


def _cells(entry: Mapping[str, Any]) -> list[str]:
    if entry["value"] is None:
        return ["none", ""]
    is_known = entry["lower"] == entry["upper"] or math.isfinite(entry["upper"] - entry["lower"])
    return [f"{entry['value']:.6g}", interval_text(entry["lower"], entry["upper"], 7) if is_known else "error unknown"]


def sensitivity(snapshot: Snapshot, settings: Settings, text: str) -> Outcome:
    own = _needed(snapshot, text).at_first()
    records = mc_sensitivity.sensitivities(_kept[0][1], text)
    bars = [(each["elasticity"], each["constant"]) for each in records if each["elasticity"] is not None]
    rows = [
        [
            each["constant"],
            "none" if each["elasticity"] is None else f"{each['elasticity']:.4g}",
            *_cells(each),
            each["guarantee"],
        ]
        for each in records
    ]
    return Outcome(
        own.command("sensitivity", text),
        ["constant", "elasticity", "derivative", "interval", "guarantee"],
        rows,
        notes=list(dict.fromkeys(filter(None, (each["reason"] for each in records)))),
        charts=[Chart("% change for 1% more of the constant", "", {"": bars[:12]}, has_bars=True)] * bool(bars),
    )


def passage(snapshot: Snapshot, settings: Settings, goal: str, way: Mapping[str, str]) -> Outcome:
    own, given = _needed(snapshot).at_first(), {key: text for key, text in way.items() if text}
    found = api.passage_time(
        _kept[0][1], goal or None, solver=settings.solver, rel_epsilon=settings.rel_epsilon, **given
    )
    document = found.run.document
    entries = {"probability that it ends": document["probability"], "mean": found.mean}
    entries |= {f"{100 * share:g}th percentile": each for share, each in found.quantiles.items()}
    outcome = Outcome(
        own.command("passage", *filter(None, [goal]), flags=[*given.items(), *settings.flags]),
        ["measure", "value", "interval", "guarantee"],
        [[name, *_cells(entry), str(document["guarantee"])] for name, entry in entries.items()],
        notes=[found.title, *filter(None, [document.get("reason")])],
    )
    emit(outcome)
    if document["probability"]["value"]:
        curves = found.curves().document
        for key, title in (("cdf", "distribution"), ("pdf", "density")):
            line = [(each["time"], each["value"]) for each in curves[key] if each["value"] is not None]
            outcome.charts += [Chart("time", title, {"": line})] * bool(line)
    return outcome


def trace(snapshot: Snapshot, condition: str) -> list[dict[str, Any]]:
    if not (path := api.trace(_model(snapshot), condition)):
        raise mc.McError(f"no reachable state has {condition}")
    return path


def overlay(snapshot: Snapshot, settings: Settings, view: viewing.View, time: str | None) -> Overlay:
    """A number that is not proven to all its digits has a ≈."""
    loaded, own = _model(snapshot), _needed(snapshot).at_first()
    drawing = viewing.part(viewing.drawn(snapshot, view)[1], view)
    measures = list(dict.fromkeys(each for node in drawing.nodes for each in node.measures))
    meaning = " and ".join(dict.fromkeys(each.meaning(loaded.model, time) for each in measures))
    if any(each.kind == "state" for each in measures):
        return Overlay(_state_probabilities(loaded), meaning, "")
    texts = [each.property(loaded.model, time) for each in measures]
    (run,) = _check_all(own, settings, texts).runs
    if run.errors and not run.results:
        raise run.errors[0]
    numbers = {
        measures[origin]: _rounded(each.value, each.lower, each.upper, each.guarantee)
        for each, origin in zip(run.results, run.origins, strict=True)
        if isinstance(each.value, float | int)
    }
    return Overlay(numbers, meaning, own.command("check", *texts, flags=settings.flags))


def _rounded(value: float, lower: float | None, upper: float | None, guarantee: mc.Guarantee) -> str:
    is_tight = lower == upper or (lower is not None and upper is not None and upper - lower <= 1e-4 * abs(value))
    return "≈" * (not is_tight or guarantee.rank > mc.Guarantee.BOUND.rank) + f"{value:.4g}"


def _state_probabilities(loaded: mc.LoadedModel) -> dict[Measure, str]:
    if loaded.model.nondeterministic:
        raise mc.NotApplicable("the probability of a state depends on the scheduler")
    if (space := loaded.space).size > _MOST_STATES:
        raise mc.LimitError(f"probabilities are written on the states of a model with at most {_MOST_STATES:,}")
    values, names = loaded.steady_state(), list(map(space.describe, range(space.size)))
    rows = zip(names, values.value.tolist(), values.lower.tolist(), values.upper.tolist(), strict=True)
    counts = Counter(names)  # a name that several states have tells none of them
    return {
        Measure("state", name, "P"): _rounded(value, lower, upper, values.guarantee)
        for name, value, lower, upper in rows
        if counts[name] == 1
    }


def write_report(snapshot: Snapshot, settings: Settings, texts: Sequence[str], path: Path) -> None:
    _check_all(_needed(snapshot, *texts), settings, texts).write(path)


def write_study(snapshot: Snapshot, settings: Settings, texts: Sequence[str], path: Path) -> None:
    own = _needed(snapshot, *texts)
    study = {"models": [own.path.name], "properties": list(texts), "solvers": settings.solver and [settings.solver]}
    tables = {"rel_epsilon": settings.rel_epsilon, **own.keywords(), "constants": dict(own.constants)}
    with write_atomically(path) as file:
        tomli_w.dump({key: value for key, value in (study | tables).items() if value}, file)
