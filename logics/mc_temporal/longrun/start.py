"""A distribution over states that is known within bounds, as that of the long run is; and means under it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from mc import Analysis, Answer, NotApplicable, Precision
from mc.queries import Stationary
from mc.space import Edges, MarkovChain, Mask, Vector
from mc_numerics.enclosure import INPUT_UNITS, SUMMING_UNITS, UNIT, Enclosure


class Start:
    """The true weights, which need not sum to 1, lie between `lower` and `upper`."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper, self.support = lower, upper, upper > 0
        self._started: Analysis | None = None
        self.states = np.flatnonzero(self.support).astype(np.int32)
        lower, upper, slack = lower[self.states], upper[self.states], 2 * SUMMING_UNITS * UNIT
        self.weights = (lower + upper) / (lower + upper).sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            #: Bounds on the probability of each of `states`.
            self.least, self.most = lower / upper.sum() * (1 - slack), np.fmin(upper / lower.sum() * (1 + slack), 1.0)
        self._errors = np.maximum(self.most - self.weights, self.weights - self.least) + slack * self.weights

    def started(self, outer: Analysis) -> Analysis:
        """Return the chain, started in `weights`. Its solvers keep their work, so one pass serves all time bounds."""
        self._started = self._started or outer.nested(space=outer.chain.started_in(self.states, self.weights))
        return outer.resumed(self._started)

    @property
    def relative_error(self) -> float:
        """No true probability is further from its weight than this share of it."""
        return self._splits[0][0]

    @cached_property
    def _splits(self) -> list[tuple[float, float]]:
        """Pairs (ρ, α): each probability is within a factor 1 ± ρ of its weight, but for a total mass α."""
        shares = self._errors / self.weights
        levels = [float(shares.max()), *(share for share in 10.0 ** np.arange(-12, -3) if share < shares.max())]
        return [(level, float(np.maximum(self._errors - level * self.weights, 0).sum())) for level in levels]

    def corrected(self, found: Enclosure, greatest: float = 1.0) -> Enclosure:
        """Turn a mean under `weights`, of values from 0 to `greatest`, into the mean under the true distribution.

        Both distributions sum to 1, so their difference counts as little for a value near the top as near 0.
        """
        nearness = min(float(found.upper), greatest - float(found.lower))
        slack = min(relative * nearness + mass * greatest for relative, mass in self._splits) * (1 + 16 * UNIT)
        slack += 4 * UNIT * float(found.upper) * (slack > 0)
        return Enclosure(np.fmax(found.lower - slack, 0.0), np.fmin(found.upper + slack, greatest), found.best)

    def mean(self, values: Enclosure) -> Enclosure:
        """Return the mean of values that are known in each of `states`."""
        values = values.at(self.states)
        ends = []
        for side, sign in ((values.lower, -1), (values.upper, 1)):
            side = sign * side.astype(float)
            if np.isinf(side).any():  # sure only if a state with that value surely counts
                is_sure = bool((self.least[np.isinf(side)] > 0).any()) and not (side == math.inf).any()
                ends.append(sign * (-math.inf if is_sure else math.inf))
                continue
            terms = np.where(side > 0, self.most, self.least) * side
            ends.append(sign * min(terms.sum() + 2 * SUMMING_UNITS * UNIT * np.abs(terms).sum(), side.max()))
        return Enclosure(
            np.float64(ends[0] + 0.0), np.float64(ends[1]), np.clip(self.weights @ values.best, ends[0], ends[1])
        )


def transitions(analysis: Analysis, actions: Collection[str]) -> Edges:
    key = ("longrun", "transitions", frozenset(actions))
    return analysis.kept(key, lambda: chain_of(analysis).transitions_of(actions))


def chain_of(analysis: Analysis) -> MarkovChain:
    if not isinstance(analysis.space, MarkovChain):
        raise NotApplicable(f"a long-run start needs a finite Markov chain, and this model is a {analysis.space.kind}")
    if analysis.space.initial_weights is None:
        raise NotApplicable("the model has several initial states, and no distribution over them")
    return analysis.space


def distribution(analysis: Analysis, relative: float) -> Answer:
    """Return the long-run probability of each state. It is solved for once, unless a finer one is wanted."""
    known: tuple[float, Answer] | None = analysis.cache.get(("longrun", "distribution"))
    if known and known[0] <= relative:
        return replace(known[1], iterations=0)
    answer = analysis.solve(
        Stationary(where=np.ones(chain_of(analysis).size, bool), precision=Precision(0.0, relative))
    )
    analysis.cache["longrun", "distribution"] = relative, answer
    return answer


def long_run_start(analysis: Analysis, actions: Collection[str], states: Mask | None, steady: Answer) -> Start:
    """Weigh each of `states` by its long-run probability; or with `actions`, by the long-run rate of entering it so."""
    chain = chain_of(analysis)
    lower, upper = np.maximum(steady.lower, 0.0), steady.upper
    if actions:
        sources, targets, rates = transitions(analysis, actions)
        slack = 2 * (int(np.bincount(targets).max(initial=0)) + 2 * chain.product_terms + INPUT_UNITS) * UNIT
        lower, upper = (
            np.bincount(targets, end[sources] * rates, chain.size) * (1 + sign * slack)
            for end, sign in ((lower, -1), (upper, 1))
        )
    if states is not None:
        lower, upper = lower * states, upper * states
    if not upper.any():
        raise never(actions)
    return Start(lower, upper)


def never(actions: Collection[str]) -> NotApplicable:
    what = f"{', '.join(actions)} does not happen" if actions else "the condition does not hold"
    return NotApplicable(f"{what} in the long run, so there is no typical case")
