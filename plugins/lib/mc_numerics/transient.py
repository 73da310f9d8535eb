"""Every time-bounded query, reduced to one problem. A transient solver need only solve that.

The problem: a chain is killed when it leaves the states `alive`. Find the expectation of non-negative `values` at a
time, or their integral up to it. A bounded until is such an integral, of the rate into the goal. No step of the
reduction subtracts, so tiny probabilities and tiny complements keep their relative accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mc.errors import NotApplicable
from mc.expr import Expr
from mc.model import Reward
from mc.plugin import Task
from mc.queries import Answer, Cumulative, Instant, Precision, Query, Reach, Until
from mc.space import MarkovChain, Mask, Vector
from mc_numerics.answers import merged
from mc_numerics.enclosure import UNIT
from mc_numerics.overall import ONE_PROCESS, Overall, Reader

_UNDERFLOW = 1e-307  # above any value that is too small for a float
_REMEMBERED_BYTES = 2**28  # a limit on memory: 256 MB


@dataclass(frozen=True, eq=False)
class Transient:
    """`values` is 0 outside `alive`, and from every state of `alive` a positive value can be reached inside it.

    `time` is positive. `where`, `precision` and `threshold` are as in a query.
    """

    chain: MarkovChain
    alive: Mask
    values: Vector
    time: float
    cumulative: bool
    where: Mask | None
    precision: Precision
    threshold: float | None = None
    #: Equal for problems with the same `alive` and `values`; None if that is not known.
    key: Hashable = None
    #: `values` as an expression, if it is one.
    function: Expr | None = None
    overall: Overall = ONE_PROCESS


Propagate = Callable[[Transient], Answer]


def solve_transient(task: Task, propagate: Propagate) -> Answer:
    """Answer an Until, Instant or Cumulative query with a solver of the one problem."""
    return Reduction(task.analysis, propagate).answer(task.query)


def horizon(task: Task) -> float:
    """Return how much time a query's problems span in all."""
    query = task.query
    if isinstance(query, Until):
        return query.start if query.end == math.inf else query.end
    assert isinstance(query, Instant | Cumulative)
    return query.time


def stored_ctmc(task: Task) -> MarkovChain:
    chain = task.analysis.chain
    if not chain.continuous or chain.matrix is None:
        raise NotApplicable("it needs a CTMC whose matrix is stored")
    return chain


def at_start(chain: MarkovChain, values: Vector, where: Mask | None) -> Any:
    """Return a vector in the shape of an answer: whole, or averaged over the initial distribution."""
    if where is not None:
        return values
    assert chain.initial_weights is not None
    return float(chain.initial_weights @ values[chain.initial])


def remembered(cache: dict[Hashable, Any], key: Hashable, size: int, compute: Callable[[], Any]) -> Any:
    """Keep the latest results of about `size` bytes each, within a budget. A key of None keeps nothing."""
    if key is None:
        return compute()
    kept: dict[Hashable, tuple[int, Any]] = cache.setdefault("transient", {})
    entry = kept.pop(key, None) or (size, compute())
    while len(kept) > 1 and sum(other for other, _ in kept.values()) + size > _REMEMBERED_BYTES:
        del kept[next(iter(kept))]
    kept[key] = entry
    return entry[1]


def _key(*operands: object) -> Hashable:
    return operands if all(isinstance(operand, Expr | Reward | str | bool) for operand in operands) else None


@dataclass(frozen=True, eq=False)
class _Term:
    alive: Mask
    values: Vector
    cumulative: bool
    key: Hashable = None
    function: Expr | None = None


class Reduction:
    def __init__(self, analysis: Reader, propagate: Propagate, overall: Overall = ONE_PROCESS) -> None:
        self._analysis, self._chain, self._propagate, self._overall = analysis, analysis.chain, propagate, overall
        self._starts = overall.total(len(self._chain.initial))
        self._rounding = 2 * (self._chain.product_terms + self._starts + 4) * UNIT

    def answer(self, query: Query) -> Answer:
        assert isinstance(query, Until | Instant | Cumulative)
        return self._until(query) if isinstance(query, Until) else self._expectation(query)

    def _term(self, values: Vector, through: Mask, cumulative: bool, key: Hashable = None) -> _Term:
        def compute() -> _Term:
            kept = values if through.all() else np.where(through, values, 0.0)
            return _Term(self._chain.reaching(kept > 0, through), kept, cumulative, key)

        return remembered(self._analysis.cache, key and ("term", cumulative, key), 9 * len(values), compute)

    def _expectation(self, query: Instant | Cumulative) -> Answer:
        values, anywhere = self._analysis.vector(query.values), np.ones(self._chain.size, bool)
        cumulative, ask = isinstance(query, Cumulative), (query.where, query.precision, query.threshold)
        if self._overall.least(values) >= 0:
            term = self._term(values, anywhere, cumulative, _key(query.values))
            if isinstance(query.values, Reward) and not query.values.actions:
                term = replace(term, function=query.values.state)
            return self._sum(None, [term], query.time, *ask)
        gains = self._term(np.maximum(values, 0), anywhere, cumulative, _key(query.values))
        losses = self._term(np.maximum(-values, 0), anywhere, cumulative, _key(query.values, "losses"))
        for factor in (0.25, 1e-4):  # the second, if the two nearly cancel
            plus, minus = (
                self._sum(None, [term], query.time, query.where, query.precision.scaled(factor))
                for term in (gains, losses)
            )
            answer = merged([plus, minus], plus.lower - minus.upper, plus.upper - minus.lower)
            if query.precision.met(answer.lower, answer.upper):
                break
        return answer

    def _until(self, query: Until) -> Answer:
        hold, goal, chain = self._analysis.mask(query.hold), self._analysis.mask(query.goal), self._chain
        if query.start == 0:
            return self._within(query, query.end, query.where, query.precision, query.threshold)
        half, everywhere = query.precision.scaled(0.45), np.ones(chain.size, bool)
        if query.end == math.inf:
            later = self._analysis.solve(Reach(hold, goal, query.complement, where=everywhere, precision=half))
        else:
            later = self._within(query, query.length, everywhere, half)
        lower, gap, time = later.lower, later.upper - later.lower, query.start
        relative = np.divide(gap, lower, out=np.full(chain.size, math.inf), where=lower > 0)
        is_relative = relative <= half.relative + 8 * self._rounding
        growth, margin = self._overall.greatest(relative, 0, is_relative), self._overall.greatest(gap, 0, ~is_relative)
        if not chain.continuous:  # `hold` is not needed at the step `start` itself
            lower, time = chain.right(lower) + chain.loops * lower, time - 1
        failed = ~hold & query.complement
        terms = [self._term(lower, hold, False), self._term(chain.right(failed.astype(float)), hold, True)]
        first = self._sum(failed, terms, time, query.where, half)
        upper = first.upper * (1 + growth + self._rounding) + margin
        return merged([later, first], first.lower * (1 - self._rounding), upper)

    def _within(
        self, query: Until, time: float, where: Mask | None, precision: Precision, threshold: float | None = None
    ) -> Answer:
        chain, key = self._chain, _key(query.hold, query.goal, query.complement)

        def compute() -> tuple[Mask, list[_Term]]:
            goal = self._analysis.mask(query.goal)
            possible = chain.reaching(goal, self._analysis.mask(query.hold))
            maybe, decided = possible & ~goal, ~possible if query.complement else goal
            rates = np.where(maybe, chain.right(decided.astype(float)), 0.0)
            if not query.complement:
                return decided, [_Term(maybe, rates, True, key)]
            return decided, [
                _Term(maybe, maybe.astype(float), False, key and (key, "waiting")),
                self._term(rates, maybe, True, key),
            ]

        decided, terms = remembered(self._analysis.cache, key and ("until", key), 20 * chain.size, compute)
        return self._sum(decided, terms, time, where, precision, threshold)

    def _sum(
        self,
        certain: Mask | None,
        terms: Sequence[_Term],
        time: float,
        where: Mask | None,
        precision: Precision,
        threshold: float | None = None,
    ) -> Answer:
        """Add 1 on the states `certain` and the solutions of `terms`."""
        chain = self._chain
        wanted = chain.initial if where is None else where
        known = np.zeros(chain.size) if certain is None else certain.astype(float)
        if time == 0:
            known, terms = known + sum(term.values for term in terms if not term.cumulative), []
        terms = [term for term in terms if self._overall.some(term.alive[wanted])]
        base = self._overall.total(at_start(chain, known, where)) if where is None else known
        if len(terms) > 1 or (where is None and base):
            threshold = None
        share = Precision(precision.absolute * 0.9999 / max(len(terms), 1), precision.relative * 0.99)
        problem = partial(Transient, chain, time=time, where=where, precision=share, threshold=threshold)
        answers = [self._propagate(problem(**vars(term), overall=self._overall)) for term in terms]
        lower, upper = sum(answer.lower for answer in answers), sum(answer.upper for answer in answers)
        sure = 0.0 if where is not None or self._starts == 1 else self._rounding
        lower = base * (1 - sure) + lower * (1 - self._rounding)
        upper = base * (1 + sure) + upper * (1 + self._rounding)
        for term in terms if chain.continuous else ():  # positive, even if too small for a float
            upper = upper + _UNDERFLOW * (True if where is None else term.alive)
        return merged(answers, lower, upper)
