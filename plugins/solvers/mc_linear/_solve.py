"""What the three solvers share: the choice of a method for each component, and the way from a plan to an answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from mc import Answer, Guarantee, NotApplicable, Precision, Task
from mc.progress import track
from mc.queries import LongRun, Query, Reach, Stationary
from mc.space import Mask, Vector
from mc_linear._elimination import eliminate
from mc_linear._iterative import FINEST, iterate
from mc_linear._ordering import reorder
from mc_linear._plan import Plan, plans_for
from mc_numerics.answers import answer_from
from mc_numerics.enclosure import UNDERFLOW, UNIT, Enclosure
from mc_numerics.iteration import Krylov, Method, Relaxation

_SECONDS_PER_STEP = 2e-9  # nominal: one multiplication of an elimination
#: Elimination that takes more multiplications than this is worth a better order.
_REORDER_ABOVE = 1e8
#: The most multiplications that elimination may take: when the user names it, and when it is a last resort.
_MOST_WORK, _MOST_WORK_UNASKED = 1e12, 1e11
#: A named iterative solver iterates on this many of the largest components even if elimination is cheaper.
_ALWAYS_ITERATED = 100
#: Plain sweeps are taken to need so many times as long as BiCGStab. It is a guess: they have no typical speed.
_SWEEPS_PER_KRYLOV = 20
#: The key in an analysis's cache under which it counts the long-run measures that were solved one by one.
MEASURES_SOLVED = "linear", "measures"
#: The key of the long-run distribution, from which further measures follow at once.
DISTRIBUTION = "stationary", "distribution"
#: Each closed class of a distribution takes a solve of its own.
_MOST_ENDS, _SECONDS_PER_END = 10_000, 1e-4
_MOST_GUESSES, _LARGEST_GUESS = 4, 10_000_000  # solutions kept for a sweep, and their states: at most 320 MB

_plans: WeakKeyDictionary[Query, list[Plan]] = WeakKeyDictionary()
_predicted: WeakKeyDictionary[Query, tuple[float, float]] = WeakKeyDictionary()


def cost(solver: str, task: Task) -> float:
    if isinstance(task.query, Stationary):
        (plan,) = _plans_of(task)
        ends = int(plan.closed.sum() + np.count_nonzero(plan.exits[plan.parts.order] == 0))
        return float(_elimination_seconds(plan).sum() + _SECONDS_PER_END * (ends - 1)) * ends
    cache, is_measure = task.analysis.cache, isinstance(task.query, LongRun) and task.query.where is None
    # Planning for each measure would take longer than reading it off the distribution.
    krylov, direct = (is_measure and DISTRIBUTION in cache and cache.get(("linear", "predicted"))) or _predictions(task)
    if is_measure:
        cache["linear", "predicted"] = krylov, direct
    if solver == "gauss-seidel":
        return math.inf if _is_finest(task) else _SWEEPS_PER_KRYLOV * krylov
    return krylov if solver == "krylov" else direct


def _is_finest(task: Task) -> bool:
    """Say whether only rounding could meet the precision, so that a second iteration would do no better."""
    return task.query.precision.absolute == 0 and task.query.precision.relative < FINEST


def solve(solver: str, task: Task) -> Answer:
    if isinstance(task.query, Stationary):
        return _distribution(task, _plans_of(task)[0])
    cache = task.analysis.cache
    cache[MEASURES_SOLVED] = cache.get(MEASURES_SOLVED, 0) + isinstance(task.query, LongRun)
    answer, is_enough = _attempt(solver, task)
    # Until a component is reordered, elimination may be predicted far too slow to get a turn of its own.
    if solver == "krylov" and not (is_enough or _is_finest(task)) and _predictions(task)[1] > task.budget:
        with suppress(NotApplicable):
            return _attempt("direct", task)[0]
    return answer


def _attempt(solver: str, task: Task) -> tuple[Answer, bool]:
    """Return an answer, and whether it will do."""
    query, plans = task.query, _plans_of(task)
    precision = enough = query.precision
    if query.where is not None and query.threshold:  # values far below the threshold need not be resolved
        absolute = max(enough.absolute, 0.5 * enough.relative * abs(query.threshold))
        precision = enough = Precision(absolute, enough.relative)
    with track("solving") as report:
        run = _Run(task, solver, report)
        for thorough in (False, True):
            for plan in plans:
                run.solve(plan, precision, thorough)
            lower, upper, _ = plans[0].problem.net(plans[0].wanted, *(Enclosure(p.lower, p.upper) for p in plans))
            details = {"components": sum(len(p.pending) + p.substituted for p in plans), "iterated": run.iterated}
            answer = answer_from(
                query, task.analysis.space, lower, upper, iterations=run.method.sweeps, details=details
            )
            where = query.where
            low, high = (answer.lower, answer.upper) if where is None else (answer.lower[where], answer.upper[where])
            alone = sum(len(plan.pending) for plan in plans) == 1  # then a second pass would repeat the first
            if alone or not run.iterated or enough.met(low, high):
                break
            precision = precision.scaled(1e-4)
    is_decided = query.threshold is not None and bool(np.all((low > query.threshold) | (high < query.threshold)))
    return answer, is_decided or enough.met(low, high)


def _distribution(task: Task, plan: Plan) -> Answer:
    """Each closed class's own distribution, times the probability of ending in it. It may underflow in any state."""
    chain, parts = task.analysis.chain, plan.parts
    lower, upper = np.zeros(chain.size), np.zeros(chain.size)
    classes = [parts.states(each) for each in plan.pending[plan.closed]]
    classes += list(parts.order[plan.exits[parts.order] == 0, None])
    if len(classes) > _MOST_ENDS:
        raise NotApplicable(f"the chain has more than {_MOST_ENDS:,} closed classes")
    with track("solving") as report:
        for index in np.flatnonzero(plan.closed).tolist():
            if plan.work[index] > _REORDER_ABOVE:
                reorder(plan, index, _MOST_WORK if task.named else _MOST_WORK_UNASKED, lambda _: report(0))
            eliminate(plan, index, index + 1, lambda _: report(0), shares=True)
    for states in classes:
        low = high = 1.0
        if classes[1:]:
            goal = np.bincount(states, minlength=chain.size) > 0
            reach = Reach(np.ones(chain.size, bool), goal, precision=task.query.precision.scaled(0.5))
            found = _attempt("direct", replace(task, query=reach))[0]
            low, high = found.lower * (1 - 4 * UNIT), found.upper * (1 + 4 * UNIT)
        least, most = (plan.lower[states], plan.upper[states]) if states[1:].size else np.ones((2, 1))
        lower[states] = np.where(least * low > UNDERFLOW, least * low, 0.0)
        upper[states] = np.clip(most * high, UNDERFLOW, 1.0)
    return Answer(lower, upper, Guarantee.BOUND)


def _plans_of(task: Task) -> list[Plan]:
    if task.query not in _plans:
        _plans[task.query] = plans_for(task.query, task.analysis)
    return _plans[task.query]


def _predictions(task: Task) -> tuple[float, float]:
    """Return the seconds with the better method for each component, and with elimination alone."""
    if task.query not in _predicted:
        seconds = [(_elimination_seconds(plan), _iteration_seconds(plan)) for plan in _plans_of(task)]
        best = sum(float(np.minimum(*pair).sum()) for pair in seconds)
        _predicted[task.query] = 0.05 + best, sum(float(pair[0].sum()) for pair in seconds)
    return _predicted[task.query]


def _elimination_seconds(plan: Plan) -> Vector:
    """A large component is taken to dissect like a grid whose separators are as wide as its mean front."""
    work = plan.work + plan.edges
    large = np.flatnonzero(work > _REORDER_ABOVE)
    front = np.sqrt(work[large] / plan.sizes[large])
    work[large] = np.minimum(work[large], 20 * plan.sizes[large] * front + front**3 + 300 * plan.edges[large])
    return work * _SECONDS_PER_STEP


def _iteration_seconds(plan: Plan) -> Vector:
    return 0.01 + 3e-7 * (plan.edges + 4.0 * plan.sizes)


class _Run:
    """One solver's attempt."""

    def __init__(self, task: Task, solver: str, report: Callable[[float], None]) -> None:
        self._solver, self._report, self._named = solver, report, task.named
        # Iteration yields only to an elimination that is really expected to be that quick.
        self._budget = task.budget if solver != "direct" and _predictions(task)[1] <= task.budget else math.inf
        self._seconds = 0.0
        # The n-th solve of one run of a sweep starts from the n-th of the run before.
        cache = task.analysis.cache
        cache["linear", "solves"] = turn = cache.get(("linear", "solves"), 0) + 1
        is_kept = turn <= _MOST_GUESSES and task.analysis.space.size <= _LARGEST_GUESS
        self._guesses = cache.setdefault("guesses", {}).setdefault(("linear", turn), {}) if is_kept else None
        self.method: Method = (Relaxation if solver == "gauss-seidel" else Krylov)(self._spend)
        self.iterated = 0

    def solve(self, plan: Plan, precision: Precision, thorough: bool) -> None:
        iterated = self._to_iterate(plan)
        self.iterated += 0 if thorough else int(iterated.sum())
        for index in np.flatnonzero(~iterated & (plan.work > _REORDER_ABOVE)).tolist():
            reorder(plan, index, _MOST_WORK if self._named else _MOST_WORK_UNASKED, self._spend)
        # Errors add up along a path through components, which meets one closed class at most.
        depth = int((iterated & ~plan.closed).sum()) + int((iterated & plan.closed).any())
        done = 0
        for index in np.flatnonzero(iterated).tolist():
            eliminate(plan, done, index, self._spend)
            iterate(plan, index, self.method, precision.scaled(0.9 / depth), thorough, self._guesses)
            done = index + 1
        eliminate(plan, done, len(plan.pending), self._spend)

    def _to_iterate(self, plan: Plan) -> Mask:
        if self._solver == "direct":
            return np.zeros(len(plan.pending), bool)
        chosen = _elimination_seconds(plan) > _iteration_seconds(plan)
        if self._named:
            cyclic = np.flatnonzero(plan.sizes > 1)
            chosen[cyclic[np.argsort(plan.sizes[cyclic])[-_ALWAYS_ITERATED:]]] = True
        return chosen

    def _spend(self, seconds: float) -> None:
        self._seconds += seconds
        self._report(self.method.sweeps)
        if self._seconds > self._budget:
            raise NotApplicable("the iteration converges too slowly")
