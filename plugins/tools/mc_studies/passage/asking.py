"""A question about a passage, as the command, Python and a property all put it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mc
from mc.cli.arguments import read_names
from mc.cli.printing import aligned
from mc.engine.analysis import ModelAnalysis
from mc.engine.limits import within_limits
from mc.errors import flag
from mc.expr import FALSE, TRUE, Expr
from mc.progress import inform
from mc.queries import ReachReward, Until
from mc.result import html_table, plain_json
from mc.syntax.scope import read_condition
from mc_guarded.following import Route
from mc_guarded.queries import Moments, PassageTime
from mc_guarded.records import provenance
from mc_studies.figures import check_figure_path
from mc_studies.passage import _following, _report
from mc_studies.passage._passage import Passage
from mc_studies.passage._sampled import SampledPassage

_MOST_TAGGED = 3_000_000  # states of a followed token that are solved unasked, in some ten seconds
_ORDERS = ("random", "arrival")


@dataclass(frozen=True)
class Way:
    """Where a passage starts and ends."""

    goal: Expr | None = None
    after: tuple[str, ...] = ()
    until: tuple[str, ...] = ()
    follow: str | None = None
    order: str | None = None
    through: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.goal is None and not self.until:
            raise mc.InputError("nothing ends the passage", hint=f"give a condition, or {flag('--until ACTION')}")
        if self.order not in (None, *_ORDERS):
            raise mc.InputError(f"the order is random or arrival, not '{self.order}'")
        if (self.order or self.through) and not self.follow:
            raise mc.InputError(
                "an order of service is that of a followed customer", hint=f"give {flag('--follow PLACE')}"
            )

    @property
    def _route(self) -> Route:
        return Route(self.follow or "", self.after, self.until, self.order == "arrival", self.through)

    def described(self, model: mc.Model) -> dict[str, Any]:
        return _following.described(model, self._route) if self.follow else {}

    def timed(self, analysis: mc.Analysis, shares: Sequence[float]) -> _report.Timed:
        """A followed token whose states are too many is simulated, unless the user has named a solver."""
        is_sampled = analysis.avoids_space(PassageTime)
        if not self.follow:
            if not is_sampled:
                return Passage(analysis, self.goal, self.after, self.until)
            start = Moments(self.after) if self.after else None
            return SampledPassage(analysis, PassageTime(TRUE, self.goal or FALSE, self.until, start, tuple(shares)))
        route = self._route
        if not is_sampled:
            assert isinstance(analysis, ModelAnalysis)
            try:
                if (size := _following.tagged_states(analysis, route)) > (analysis.max_states or _MOST_TAGGED):
                    raise mc.LimitError(
                        f"following takes {f'about {size:,.0f}' if size < math.inf else 'too many'} states",
                        hint=f"raise {flag('--max-states')}",
                    )
                return _following.FollowedPassage(analysis, self.goal, route)
            except mc.LimitError as error:
                if analysis.named_solver:
                    raise
                inform(f"{error.message}, so it is simulated; for a proof, raise {flag('--max-states')}")
                analysis = analysis.nested(analysis.model, solver="simulate")
        return _following.sampled(analysis, self.goal, route, shares)


@dataclass(repr=False)
class PassageTimes:
    """The distribution of a passage time. Each number is a dictionary of its `value`, `lower` and `upper`."""

    run: _report.Run
    title: str
    _timed: _report.Timed
    _continuous: bool

    @property
    def mean(self) -> dict[str, float]:
        return self.run.document["mean"]

    @property
    def quantiles(self) -> dict[float, dict[str, float]]:
        return {each["share"]: each for each in self.run.document["quantiles"]}

    def to_json(self) -> dict[str, Any]:
        return plain_json(self.run.document)

    def curves(self) -> _report.Run:
        return self.run if self.run.document["cdf"][1:] else _report.curves(self._timed, self.run, self._continuous)

    def plot(self, file: str | os.PathLike[str] | None = None, *, log: str | None = None) -> Any:
        """Return the figure of the distribution and the density. With `log="y"`, it shows the tail."""
        check_figure_path(path := None if file is None else Path(file))
        return _report.draw([self.curves()], self.title, path, log)

    def __repr__(self) -> str:
        return "\n".join([*aligned(_report.rows(self.run)), *_report.notes([self.run])])

    def _repr_html_(self) -> str:
        return html_table(_report.rows(self.run))


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return tuple(read_names([given] if isinstance(given, str) else list(given)))


def passage_times(
    loaded: mc.LoadedModel, goal: str | None, *, after: str | Iterable[str] = (), until: str | Iterable[str] = (),
    follow: str | None = None, order: str | None = None, through: str | Iterable[str] = (),
    quantiles: Iterable[float] = (0.5, 0.9, 0.99), times: Iterable[float] = (), solver: str | mc.Solver | None = None,
    rel_epsilon: float | None = None,
) -> PassageTimes:  # fmt: skip
    shares, points = list(map(float, quantiles)), list(map(float, times))
    if not all(0 < share < 1 for share in shares) or not all(time >= 0 for time in points):
        raise mc.InputError("a quantile must lie strictly between 0 and 1, and a time cannot be negative")
    solved = loaded.under(None, solver)
    settings = solved.settings_for(solver, None, None, rel_epsilon)
    if solver and {Until, ReachReward}.isdisjoint((named := settings.registry.solver(solver)).queries):
        raise mc.NotApplicable(f"solver {named.name} is not applicable: it gives no passage times")
    condition = None if goal is None else read_condition(goal, solved.model)
    way = Way(condition, _names(after), _names(until), follow, order, _names(through))
    with within_limits():
        run = _report.summary(timed := way.timed(solved.analysis(settings), shares), {}, shares, points)
    run.document.update(way.described(solved.model) | provenance(solved, settings))
    start = " or ".join(way.after) or ("entry" if follow else "the start")
    title = f"from {start} to {' or '.join([*filter(None, [goal]), *way.until])}" + f", following {follow}" * bool(
        follow
    )
    return PassageTimes(run, title, timed, loaded.model.continuous)
