"""A discounted reward is the plain one of a process that survives each unit of time with the discount's probability."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import Analysis, InputError, MarkovChain, NotApplicable, Precision, Reward
from mc.decisions import DecisionProcess
from mc.expr import Expr, show, to_float
from mc.queries import Cumulative, Optimum, Query, TotalReward
from mc.space import Csr, Edges, Mask, StateSpace, Vector
from mc.syntax.expressions import Node
from mc_numerics.choices.derived import PAID, Derived
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.choices.memory import Controller
from mc_numerics.choices.problems import rewards_of
from mc_numerics.choices.process import graph_of
from mc_numerics.derived import DerivedChain, edges_of
from mc_numerics.enclosure import INPUT_UNITS, Enclosure, compute
from mc_temporal.binding import Binder
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Formula, Measure, Term
from mc_temporal.schedulers import Direction, NeedsMemory, direction, scheduler_of


def bind(node: Node, binder: Binder) -> Formula:
    accrual = node.value
    factor = binder.value(accrual.discount, "a discount factor")
    if not 0 <= factor <= 1 or (factor == 0 and binder.model.continuous):
        least = "above 0" if binder.model.continuous else "at least 0"
        raise InputError(f"a discount factor must be {least} and at most 1, not {show(factor)}", accrual.discount.place)
    if factor == 1:
        return binder.formula(replace(node, value=accrual._replace(discount=None)))
    if binder.model.untyped:
        raise InputError(binder.model.untyped, node.place)
    time = binder.time(accrual.time) if accrual.time else math.inf
    if factor == 0:  # only the first step counts, and no factor reaches that
        factor, time = Fraction(1, 2), min(time, 1)
    return _Discounted(binder.reward(accrual.structure), Fraction(factor), time, direction(node, binder.model))


class _Discounted(Term, NeedsMemory):
    type = float

    def __init__(self, reward: Reward, factor: Fraction, time: float, sought: Direction | None) -> None:
        self._reward, self._factor, self._time, self._sought = reward, factor, time, sought
        self.kinds = (Optimum if sought else TotalReward if time == math.inf else Cumulative,)

    def _query(self, reward: Reward, **fields: Any) -> Query:
        query = TotalReward(reward, **fields) if self._time == math.inf else Cumulative(reward, self._time, **fields)
        return self._sought.of(query) if self._sought else query

    def _mortal(self, analysis: Analysis) -> tuple[Analysis, Reward, float]:
        """Return the process that ends and its reward; and what was added to each step's, so that none is negative."""
        space, reward, shift = analysis.space, self._reward, 0.0
        mortal: StateSpace
        if isinstance(space, IntervalProcess):
            nominal, reward, shift = self._mortal(analysis.nested(space=space.process))
            assert isinstance(nominal.space, _MortalProcess)
            return analysis.resumed(analysis.nested(space=nominal.space.within(space))), reward, shift
        if isinstance(space, DecisionProcess) and not space.continuous:
            mortal = process = _MortalProcess(space, self._factor)
            amounts, sizes = rewards_of(reward, analysis, graph_of(space), signed=True)
            if sizes is not None and self._time == math.inf:
                shift = 2 * float(sizes.max())
                mortal, reward = process.paying(process.carried(amounts + shift, 0.0), 4 * INPUT_UNITS), PAID
        elif isinstance(space, MarkovChain) and space.matrix is not None and space.count == space.size:
            mortal = _MortalChain(space, space.matrix, self._factor)
        else:
            raise NotApplicable(f"a discount needs a stored Markov chain or an MDP, and this is a {space.kind}")
        return analysis.resumed(analysis.nested(space=mortal)), reward, shift

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        analysis, reward, shift = self._mortal(evaluation.analysis)
        measure = Measure(self.kinds[0], lambda **fields: self._query(reward, **fields))
        wanted, finer = None if where is None else np.append(where, False), precision.scaled(1e-4 if shift else 1)
        found = evaluation.measure(measure, wanted, finer, analysis=analysis)
        found = found if where is None else found.at(np.arange(len(where)))
        return compute("-", [found, Enclosure.of(Fraction(shift) / (1 - self._factor))]) if shift else found

    def controller(self, evaluation: Evaluation) -> Any:
        analysis, reward, _ = self._mortal(evaluation.analysis)
        where = np.append(evaluation.initial_mask(), False)
        chosen = scheduler_of(self._query(reward, where=where, precision=analysis.precision), analysis)
        return chosen.at(chosen.states < len(where) - 1) if isinstance(chosen, Controller) else chosen[:-1]


class _MortalChain(DerivedChain):
    def __init__(self, whole: MarkovChain, matrix: Csr, factor: Fraction) -> None:
        self._whole, self._factor, (sources, targets, values) = whole, factor, edges_of(matrix)
        survives, dies = (1.0, _rate(factor)) if whole.continuous else (to_float(factor), to_float(1 - factor))
        places, states = matrix.indptr[1:], np.arange(whole.size)
        edges = Edges(
            np.insert(sources, places, states),
            np.insert(targets, places, whole.size),
            np.insert(values * survives, places, dies),
        )
        loops = None if whole.continuous else np.append(whole.loops * survives, 1.0)
        super().__init__(whole, edges, loops, whole.initial, whole.initial_weights)  # type: ignore[arg-type]
        self.allow_for(8)

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return np.pad(self._whole.evaluate(expr), (0, 1))

    def reward_rates(self, reward: Reward) -> Vector:
        return np.append(self._whole.reward_rates(reward), 0.0)

    def initial_reward(self, reward: Reward) -> float:
        return self._whole.initial_reward(reward)

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        if self.continuous:
            raise NotApplicable("a discount in real time makes the value irrational")
        row = self._whole.exact_row(state) or {state: Fraction(1)} if state < self._whole.size else {}
        return _ending(row, self._factor, self._whole.size)

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        return self._whole.exact_reward(reward, state) if state < self._whole.size else Fraction(0)


def _rate(factor: Fraction) -> float:
    return -math.log1p(to_float(factor - 1)) if factor > 0.5 else -math.log(to_float(factor))


def _ending(row: Mapping[int, Fraction], factor: Fraction, end: int) -> Mapping[int, Fraction]:
    return {**{target: factor * value for target, value in row.items()}, end: 1 - factor * sum(row.values())}


class _MortalProcess(Derived):
    """Each choice has one more entry than the one that it stands for."""

    def __init__(self, whole: DecisionProcess, factor: Fraction) -> None:
        self._factor, matrix, count = factor, whole.choices, int(whole.starts[-1])
        self._places = places = np.append(matrix.indptr[1:], matrix.indptr[-1])
        indptr = np.concatenate([[0], places + np.arange(1, count + 2)])
        rows = Csr(indptr, np.insert(matrix.indices, places, whole.size), self._surviving(matrix.data))
        origins, taken = np.append(np.arange(whole.size), 0), np.append(np.arange(count), -1)
        super().__init__(
            whole, origins, taken, np.append(whole.starts, count + 1), rows, whole.initial, whole.initial_weights
        )
        self.extra_roundings += 2

    def _surviving(self, probabilities: Vector) -> Vector:
        dying = np.append(np.full(len(self._places) - 1, to_float(1 - self._factor)), 1.0)
        return np.insert(probabilities * to_float(self._factor), self._places, dying)

    def within(self, bounds: IntervalProcess) -> IntervalProcess:
        """Return this process with the intervals of the one that it stands for. Nature has no say in the ending."""

        def exact(state: int, end: int) -> Sequence[Mapping[int, Fraction]]:
            if self._paid is not None:
                raise NotApplicable("its rewards are not known as fractions")
            if state == (last := self.whole.size):
                return [{last: Fraction(1)}]
            return [
                {**_ending(row, self._factor, last), last: 1 - self._factor} for row in bounds.exact_bounds(state, end)
            ]

        return IntervalProcess(self, self._surviving(bounds.lower), self._surviving(bounds.upper), exact, bounds.kind)

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return np.pad(self.whole.evaluate(expr), (0, 1))

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        if self._paid is not None:
            raise NotApplicable("its rewards are not known as fractions")
        rows = self.whole.exact_choices(state) if state < self.whole.size else [{}]
        return [_ending(row, self._factor, self.whole.size) for row in rows]

    def exact_rewards(self, reward: Reward, state: int) -> tuple[Fraction, Sequence[Fraction]]:
        return self.whole.exact_rewards(reward, state) if state < self.whole.size else (Fraction(0), [Fraction(0)])
