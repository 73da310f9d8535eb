"""Exploring further until the interval is narrow enough."""

from __future__ import annotations

import math
from dataclasses import fields

from mc import Analysis, Answer, Guarantee, LimitError, NotApplicable, Precision, Task
from mc.errors import OtherModel, Unproven, flag
from mc.queries import LongRun, Optimum, Query
from mc_compiler.limits import MAX_STATES_IF_UNBOUNDED
from mc_reduction.likely import is_endless
from mc_reduction.likely._bounds import Bounds, Found
from mc_reduction.likely.space import Unfinished

# All chosen by trial.
_FIRST = 2000  # states that are met before the first solve
_LEAST_STEP, _GREATEST_STEP = 1.25, 4.0  # factors by which the explored states grow
_EXPLOSIVE = 2.5  # frontier states for each explored one, which show that listing would go on far longer
_PROGRESS, _NEGLIGIBLE, _NEAR_ROUNDING = 0.8, 1e-100, 1e-6
_OVERRUN = 8  # times the states of a trial, if its progress so far foretells success
_STALLED_ROUNDS, _STALLED_STATES = 3, 100_000


def solve(task: Task) -> Answer:
    try:
        exploration = exploration_for(task.analysis, task.query)
        exploration.run(task.query)
        return exploration.answer(task.query)
    except OtherModel:
        raise
    except NotApplicable as error:
        if task.named or not isinstance(space := task.analysis.space, Unfinished):
            raise
        # A simulation cannot tell whether an infinite model has a long run at all.
        may_diverge = is_endless(task.analysis.model) and task.query.horizon == math.inf
        raise (LimitError if may_diverge else Unproven)(f"{space.cause}, and {error.message}") from None


def exploration_for(analysis: Analysis, query: Query) -> Exploration:
    """Queries that differ only in their precision and threshold share one."""
    if (key := ("likely", *_identity(query))) not in analysis.cache:
        analysis.cache[key] = Exploration(analysis, query)
    return analysis.cache[key]


def _identity(query: Query) -> list[object]:
    values = [vars(query)[each.name] for each in fields(query) if each.name not in ("precision", "threshold", "of")]
    hashable = [each if each.__hash__ else object() for each in values]
    return [type(query), query.precision.exact, *hashable, *(_identity(query.of) if isinstance(query, Optimum) else ())]


class Exploration:
    def __init__(self, analysis: Analysis, query: Query) -> None:
        self._bounds, self._most = Bounds(analysis, query), analysis.max_states or MAX_STATES_IF_UNBOUNDED
        self._region, self._lower, self._upper = self._bounds.region, -math.inf, math.inf
        #: The explored states of each round, and what it found.
        self._rounds: list[tuple[int, Found]] = []
        self._asked: object = None
        self._why = ""

    @property
    def explored(self) -> int:
        return self._region.explored

    @property
    def has_exploded(self) -> bool:
        """Whether the states multiply so fast that no search would end, and yet each round narrows the interval."""
        earlier, found = [self._rounds[0][1], *(found for _, found in self._rounds)][-2:]
        is_narrowing = found.size > 0 and (found.gap < _PROGRESS * earlier.gap or found.gap < found.size)
        return is_narrowing and self._region.whole.size > (1 + _EXPLOSIVE) * self.explored

    def meets(self, precision: Precision) -> bool:
        return precision.met(self._lower, self._upper)

    def settles(self, query: Query) -> bool:
        is_decided = query.threshold is not None and not self._lower <= query.threshold <= self._upper
        return is_decided or self.meets(query.precision)

    def run(self, query: Query, trial: int | None = None) -> bool:
        """Say whether it settles the query. A `trial` meets only so many states, unless their number explodes."""
        region, horizon = self._region, self._bounds.horizon
        while region.whole.size < min(_FIRST, self._most / 8) and region.grow(_GREATEST_STEP, self._most, horizon):
            pass
        if trial is None and isinstance(query, LongRun) and region.frontier.any():
            _ = self._bounds.drift  # without one, no number of states would help
        while not self.settles(query):
            if self._asked != (self.explored, query.precision):
                self._find(query)
                continue
            limit = self._most if trial is None or self.has_exploded else min(trial, self._most)
            if trial and self._growth(query) * region.whole.size < _OVERRUN * trial:  # the end is in sight
                limit = max(limit, min(_OVERRUN * trial, self._most))
            try:
                if not self._is_worth_growing(limit):
                    break
                step = min(self._growth(query), _GREATEST_STEP, limit / region.whole.size)
                if not region.grow(step, limit, horizon, self._rounds[-1][1].guide):
                    break
            except LimitError as error:
                self._why = error.message
                break
        if trial is None and not self.settles(query) and self._upper == math.inf:
            self._find(query, at_any_width=True)
        return self.settles(query)

    def _allowed(self, query: Query, size: float) -> float:
        apart = 0.0 if query.threshold is None else abs(size - abs(query.threshold)) / 2
        return max(query.precision.absolute, query.precision.relative * size, apart)

    def _find(self, query: Query, at_any_width: bool = False) -> None:
        found = self._bounds.find(query.precision, lambda x: math.inf if at_any_width else self._allowed(query, x))
        self._lower, self._upper = max(self._lower, found.lower), min(self._upper, found.upper)
        self._rounds.append((self.explored, found))
        self._asked = self.explored, query.precision

    def _is_worth_growing(self, limit: int) -> bool:
        if self._region.outflow < _NEGLIGIBLE and self.meets(Precision(0.0, _NEAR_ROUNDING)):
            self._why = "rounding limits it"
            return False
        gaps = [found.gap for count, found in self._rounds if count > _STALLED_STATES and found.size]
        if (
            len(gaps) > _STALLED_ROUNDS
            and 0.99 * gaps[-1 - _STALLED_ROUNDS] < gaps[-1] <= gaps[-1 - _STALLED_ROUNDS] < math.inf
        ):
            self._why = "more states do not narrow it"
            return False
        self._why = f"it stopped at the limit of {limit:,} states, which {flag('--max-states')} sets"
        return self._region.whole.size * _LEAST_STEP <= limit and bool(self._region.frontier.any())

    def _growth(self, query: Query) -> float:
        """Return how many times the states it takes, by the last two rounds on logarithmic scales."""
        (before, earlier), (count, found) = [self._rounds[0], *self._rounds][-2:]
        allowed = self._allowed(query, found.size)
        if not (0 < allowed < found.gap < earlier.gap < math.inf and count > before):
            return math.inf
        wanted = math.log(2 * found.gap / allowed) * math.log(count / before) / math.log(earlier.gap / found.gap)
        return max(_LEAST_STEP, math.exp(min(wanted, 100)))

    def answer(self, query: Query) -> Answer:
        if self._lower < self._upper and not math.isfinite(self._upper - self._lower) and not self.settles(query):
            raise NotApplicable(f"the {self.explored:,} likeliest do not bound the value: {self._why}")
        self._region.warn()
        is_open = self._region.frontier.any() and not self.settles(query)
        reason = f"the {self.explored:,} likeliest states leave it this wide: {self._why}" if is_open else None
        details = {"likely states": self.explored}
        return Answer(
            self._lower, self._upper, Guarantee.BOUND, iterations=len(self._rounds), reason=reason, details=details
        )
