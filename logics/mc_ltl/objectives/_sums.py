"""One weighted sum of the objectives, as one ordinary MDP (Forejt, Kwiatkowska and Parker 2012).

Staying for ever becomes a last choice, which leads to an end and pays for the formulas and the long run. Every
objective is then a total. The solvers want costs, so one that is wanted large counts its regret: with u the most that
it can earn from each state, a choice costs u(state) − reward − Σ P u. A path's costs add up to u(start) less its
earnings, whatever u is.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, NotApplicable, Precision
from mc.queries import LongRun, ReachReward, TotalReward
from mc.space import Mask
from mc_ltl.objectives._objective import Objective
from mc_ltl.objectives._product import Paired
from mc_numerics.allowances import reward_roundings
from mc_numerics.choices.derived import PAID, Derived, part_of, rows_of
from mc_numerics.choices.problems import process_of, rewards_of
from mc_numerics.choices.process import graph_of
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.graph import components

_ROUGHLY = Precision(0.0, 1e-3)  # any u gives a proof
_FINEST_GAIN = 1e-11  # relative: the long run's iteration stalls on rounding below this


class Point(NamedTuple):
    """What a scheduler surely achieves, with those that are wanted small negated; and its choices."""

    values: list[Fraction]
    policy: NDArray[Any]
    #: For each way to stay, if the long run matters.
    staying: list[NDArray[Any]]


class _Total(NamedTuple):
    """An objective's value is `offset` less the mean of its `costs`; give or take `slack`."""

    costs: NDArray[Any]
    offset: Fraction = Fraction(0)
    slack: Fraction = Fraction(0)
    #: If the costs are regrets: the earnings, from which a small value is known better.
    earnings: NDArray[Any] | None = None


class Sums:
    """`process` has the states of `paired` and the end. It is None if no scheduler meets the obligations."""

    def __init__(
        self, analysis: Analysis, objectives: Sequence[Objective], masks: dict[int, Mask], paired: Paired
    ) -> None:
        self._analysis, self.objectives, self._masks, self.paired = analysis, objectives, masks, paired
        pairs, graph = paired.process, paired.process.graph
        rewards = [each.reward for each in objectives if each.reward]
        self._roundings = max((reward_roundings(r) + len(r.actions) for r in rewards), default=0) + 2 * len(objectives)
        self._rewards = {
            n: self._reward(n, exact=False) for n, each in enumerate(objectives) if each.reward or each.states
        }
        allowed, free = np.ones((2, graph.count), bool)
        for number, objective in enumerate(objectives):
            if objective.is_total and not objective.greater:  # one that is wanted large is no reason to leave
                free &= (is_nothing := self._rewards[number][0] == 0)
                allowed &= is_nothing | (not objective.is_qualitative)
        self.stays = list(paired.stays(free))
        #: One state of each component of each way to stay.
        self._anchors = [_firsts(stay.ends.number) for stay in self.stays]
        anchors = np.concatenate([np.empty(0, np.int64), *self._anchors])
        safe = graph.prob_1e(np.bincount(anchors, minlength=graph.size) > 0, np.ones(graph.size, bool), allowed).states
        self.process, self.iterations = None, 0
        self._totals: dict[bool, dict[int, _Total]] = {}
        if not safe[0]:
            return
        allowed = graph.staying(safe, allowed)
        reached = components(graph.restricted(allowed), np.zeros(1, np.int32), safe).position >= 0
        taken, idle = np.flatnonzero(graph.of(reached, allowed)), np.flatnonzero(np.append(~reached, True))
        owners = np.concatenate([graph.owners[taken], anchors, idle])
        order = np.argsort(owners, kind="stable")
        places = np.empty(len(order), np.int64)
        places[order] = np.arange(len(order))
        #: The last choices of each way to stay.
        self.lasts = np.split(places[len(taken) :], np.cumsum(list(map(len, self._anchors))))[:-1]
        taken = np.concatenate([taken, np.full(len(anchors) + len(idle), -1)])[order]
        starts, origins = (
            np.searchsorted(owners[order], np.arange(graph.size + 2)),
            np.arange(graph.size + 1) % graph.size,
        )
        self.process = Derived(pairs, origins, taken, starts, rows_of(pairs.choices, taken, graph.size), [0])
        self._end = np.arange(graph.size + 1) == graph.size
        self.parts = [
            part_of(pairs, np.flatnonzero(stay.ends.number >= 0), np.flatnonzero(stay.ends.inner))
            for stay in self.stays
            if any(each.long_run for each in objectives)
        ]

    def _reward(self, number: int, *, exact: bool) -> tuple[NDArray[Any], float]:
        """Return what each choice of the pairs earns, and how much may cancel in that."""
        objective, space, sizes = self.objectives[number], process_of(self._analysis), None
        if not objective.reward:
            own = graph_of(space).of(self._masks[number]).astype(np.int64).astype(object if exact else float)
        elif exact:
            terms = (space.exact_rewards(objective.reward, state) for state in range(space.size))
            own = np.array([rate + amount for rate, amounts in terms for amount in amounts], object)
        else:
            own, sizes = rewards_of(objective.reward, self._analysis, graph_of(space), signed=objective.long_run)
        found = self.paired.process.carried(own, 0)
        size = 0.0 if sizes is None else float(sizes.max())
        return found if objective.long_run else np.where(self.paired.counting(number), found, 0), size

    def _total(self, number: int, exact: bool) -> _Total:
        """The costs of the long run are for the choices of the pairs, and all others for those of `process`."""
        objective, process = self.objectives[number], self.process
        assert process
        rounding = 0.0 if exact else self._rounding(process)
        if number in self._rewards:
            rewards, size = self._reward(number, exact=True) if exact else self._rewards[number]
        if objective.long_run:
            signed = rewards if objective.greater else -rewards
            top = max(signed.max(), 0)
            slack = rounding * (top + size) if objective.reward else 0
            return _Total(top - signed, Fraction(top), Fraction(slack))
        if objective.reward:
            amounts = process.carried(rewards, 0)
        else:
            amounts, satisfied = np.zeros(len(process.taken), object if exact else float), self.paired.satisfied(number)
            for stay, anchors, lasts in zip(self.stays, self._anchors, self.lasts, strict=True):
                amounts[lasts] = ((satisfied[anchors] | (number in stay.met)) == objective.greater).astype(int)
        return self._regrets(objective, amounts, rounding) if objective.greater else _Total(amounts)

    def _rounding(self, process: Derived) -> float:
        return (
            4
            * (INPUT_UNITS + process.extra_roundings + self._roundings + int(np.diff(process.choices.indptr).max()))
            * UNIT
        )

    def _most(self, amounts: NDArray[Any], precision: Precision, where: Mask | None) -> Any:
        assert self.process
        paying = self.process.paying(amounts, self._roundings)
        return paying.optimum(self._analysis, TotalReward(PAID), True, where=where, precision=precision).upper

    def _regrets(self, objective: Objective, amounts: NDArray[Any], rounding: float) -> _Total:
        process = self.process
        assert process
        most = self._most(amounts, _ROUGHLY if rounding else Precision(0.0, 0.0), np.ones(process.size, bool))
        if (most == np.inf).any():
            state = process.describe(int((most == np.inf).argmax()))
            raise NotApplicable(f"the reward of {objective.title} can be earned for ever, from state {state}")
        if not rounding:
            rows = ((s, row) for s in range(process.size) for row in process.exact_choices(s))
            drops = np.array([most[s] - sum(p * most[t] for t, p in row.items()) for s, row in rows], object)
            return _Total(drops - amounts, most[0], earnings=amounts)
        matrix = process.choices
        terms = matrix.data * (np.repeat(most, np.diff(process.matrix.indptr)) - most[matrix.indices])
        drops, sizes = (np.add.reduceat(each, matrix.indptr[:-1]) for each in (terms, np.abs(terms)))
        regrets = drops - amounts - rounding * (sizes + amounts)
        slack = self._most(np.maximum(-regrets, 0), _ROUGHLY, None) if regrets.min() < 0 else 0.0
        return _Total(np.maximum(regrets, 0), Fraction(most[0]), Fraction(slack), amounts)

    def weigh(self, weights: Sequence[Fraction], precision: Precision) -> tuple[Fraction, Point]:
        """Return a bound from above on the weighted sum under every scheduler, and a point that is about as good."""
        process = self.process
        assert process
        if (exact := precision.exact) not in self._totals:
            counted = (n for n, each in enumerate(self.objectives) if not each.is_qualitative)
            self._totals[exact] = {number: self._total(number, exact) for number in counted}
        totals, kind = self._totals[exact], object if exact else float
        scale = max(weights) or 1
        factors = {n: weights[n] / scale if exact else float(weights[n] / scale) for n in totals}
        lasting = [n for n in totals if self.objectives[n].long_run]
        costs = sum(
            (factors[n] * totals[n].costs for n in totals if n not in lasting), np.zeros(len(process.taken), kind)
        )
        staying, ends = [], {n: np.zeros(len(costs), kind) for n in lasting}
        for part, anchors, lasts in zip(self.parts, self._anchors, self.lasts, strict=False):
            places = np.searchsorted(part.origins, anchors)
            asked: Any = {
                "where": np.bincount(places, minlength=part.size) > 0,
                "precision": precision if exact else Precision(0.0, max(precision.relative / 4, _FINEST_GAIN)),
            }
            mixed: Any = sum(factors[n] * totals[n].costs[part.taken] for n in lasting)
            best = part.paying(mixed, self._roundings).optimum(
                self._analysis, LongRun(PAID), False, scheduler=True, **asked
            )
            costs[lasts] += best.lower[places]
            staying.append(part.taken[best.scheduler])
            chain = part_of(part, np.arange(part.size), best.scheduler)
            for n in lasting:
                paying = chain.paying(totals[n].costs[staying[-1]], self._roundings)
                ends[n][lasts] = paying.optimum(self._analysis, LongRun(PAID), True, **asked).upper[places]
        paying = process.paying(costs, self._roundings)
        best = paying.optimum(self._analysis, ReachReward(PAID, self._end), False, precision=precision, scheduler=True)
        self.iterations += 1
        values = self._evaluate(
            best.scheduler, {n: each._replace(costs=ends.get(n, each.costs)) for n, each in totals.items()}, precision
        )
        offset = sum((weights[n] * (each.offset + each.slack) for n, each in totals.items()), Fraction(0))
        return offset - scale * Fraction(best.lower), Point(values, best.scheduler, staying)

    def _evaluate(self, policy: NDArray[Any], totals: dict[int, _Total], precision: Precision) -> list[Fraction]:
        process = self.process
        assert process
        anywhere = np.ones(process.size, bool)
        states = np.sort(components(rows_of(process.choices, policy), np.zeros(1, np.int32), anywhere).order)
        chain, values = part_of(process, states, policy[states]), [Fraction(0)] * len(self.objectives)
        for number, (costs, offset, slack, earnings) in totals.items():
            paying = chain.paying((costs if earnings is None else earnings)[chain.taken], self._roundings)
            found = paying.optimum(self._analysis, ReachReward(PAID, self._end[states]), True, precision=precision)
            if found.upper == np.inf:
                raise NotApplicable("the solvers find no scheduler that is good enough for these objectives")
            values[number] = offset - slack - Fraction(found.upper) if earnings is None else Fraction(found.lower)
        return values


def _firsts(numbers: NDArray[Any]) -> NDArray[Any]:
    distinct, firsts = np.unique(numbers, return_index=True)
    return firsts[distinct >= 0]
