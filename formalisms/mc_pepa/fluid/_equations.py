"""The fluid approximation: populations as real numbers that follow dx/dt = Σ (change) · (rate) over the activities."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from mc import Answer, Guarantee, InputError, LimitError, NotApplicable, Reward, Task
from mc.expr import Expr, Value, evaluate, to_float
from mc.progress import track, warn
from mc.queries import Cumulative, Instant, LongRun
from mc.space import Vector
from mc_pepa.components import Array, Component, Cooperation, Relabelling
from mc_pepa.derivation import HIDDEN, Activity, relabelled
from mc_pepa.lowering import local_derivatives
from mc_pepa.model import PepaModel
from mc_pepa.terms import TAU

_REASON = "the fluid approximation is a limit for large populations, not the mean"
_FADING = "a passive rate jumps where its population reaches 0; the fluid approximation fades it out below 1"
_TOLERANCE = 1e-10  # relative, for the integrator
_SETTLED = 1e-8  # a relative change that counts as rest: a hundred times that tolerance
_MAX_EVALUATIONS = 300_000  # in search of a resting point


class _Offer(NamedTuple):
    """What a component can do of one action."""

    #: The apparent rate, or the total passive weight.
    rate: float
    passive: bool
    #: How many components are ready for it.
    ready: float
    #: Adds to dx/dt what follows if the action happens at the given rate.
    perform: Callable[[float, Vector], None]


_Offers = dict[str, _Offer]
_Source = Callable[[Vector, dict[Expr, Value]], _Offers]


class _Field:
    """A component outside any array counts as an array of one."""

    def __init__(self, model: PepaModel) -> None:
        self._model = model
        self.initial: list[float] = []
        self._members: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
        self.constant_rates: list[float] = []
        self.has_passive = False
        self._offers = self._source(model.system)

    def population(self, name: str, x: Vector) -> float:
        return float(sum(each * x[index] for index, each in self._members[name]))

    def __call__(self, x: Vector) -> tuple[Vector, dict[str, float]]:
        """Return dx/dt, and the throughput of each action."""
        x = np.maximum(x, 0)
        known: dict[Expr, Value] = {leaf: self.population(name, x) for name, leaf in self._model.stand_ins.items()}
        slope, throughputs = np.zeros(len(x)), defaultdict[str, float](float)
        for action, offer in self._offers(x, known).items():
            if offer.passive:
                raise InputError(f"the passive action {action.lstrip(HIDDEN)} has no active partner to give it a rate")
            offer.perform(offer.rate, slope)
            throughputs[TAU if action.startswith(HIDDEN) else action] += offer.rate
        return slope, throughputs

    def _source(self, component: Component) -> _Source:
        if isinstance(component, Cooperation):
            parts, shared = [self._source(part) for part in component.parts], component.shared
            return lambda x, known: _combined(
                [each for part in parts for each in part(x, known).items()], shared, len(parts)
            )
        if isinstance(component, Relabelling):
            inner, changes = self._source(component.part), component.changes
            return lambda x, known: _combined([(relabelled(a, changes), o) for a, o in inner(x, known).items()])
        if isinstance(component, Array) and component.shared & component.alphabet:
            raise NotApplicable("copies that all move together have no fluid limit", component.place)
        derivatives = local_derivatives(component) if isinstance(component, Array) else component.derivatives
        first, activities = len(self.initial), []
        self.initial += [component.size if isinstance(component, Array) else 1] + [0] * (len(derivatives) - 1)
        for index, derivative in enumerate(derivatives, first):
            for name, each in derivative.population.items():
                self._members[name].append((index, each))
            activities += [(index, each._replace(target=first + each.target)) for each in derivative.activities]
        rates = (each.rate for _, each in activities if not each.passive)
        self.constant_rates += [to_float(rate.value) for rate in rates if rate.is_constant and rate.value > 0]
        self.has_passive |= any(each.passive for _, each in activities)
        return lambda x, known: _local(activities, x, known)


def _local(activities: list[tuple[int, Activity]], x: Vector, known: dict[Expr, Value]) -> _Offers:
    grouped: defaultdict[tuple[str, bool], list[tuple[int, int, float]]] = defaultdict(list)
    for source, activity in activities:
        if x[source] > 0:
            try:
                rate = to_float(evaluate(activity.rate, known))
            except ArithmeticError as error:
                raise NotApplicable(f"{error}, at real populations", activity.place) from None
            if rate == math.inf or rate < -1e-6:
                raise NotApplicable("this rate is negative or infinite at real populations", activity.place)
            if rate > 0:  # 0/0 counts as 0
                grouped[activity.action, activity.passive].append((source, activity.target, rate * x[source]))

    def offer(passive: bool, flows: list[tuple[int, int, float]]) -> _Offer:
        total = sum(flow for _, _, flow in flows)

        def perform(rate: float, slope: Vector) -> None:
            for source, target, flow in flows if total else ():
                slope[source] -= flow / total * rate
                slope[target] += flow / total * rate

        return _Offer(total, passive, sum(x[source] for source in {flow[0] for flow in flows}), perform)

    return _combined([(action, offer(passive, flows)) for (action, passive), flows in grouped.items()])


def _combined(offers: list[tuple[str, _Offer]], shared: frozenset[str] = frozenset(), parts: int = 0) -> _Offers:
    grouped = defaultdict(list)
    for action, offer in offers:
        if offer.rate > 0:
            grouped[action].append(offer)
    return {
        action: _cooperate(each) if action in shared else _compete(action, each)
        for action, each in grouped.items()
        if action not in shared or len(each) == parts
    }


def _compete(action: str, offers: list[_Offer]) -> _Offer:
    if len(offers) == 1:
        return offers[0]
    if len({offer.passive for offer in offers}) > 1:
        raise NotApplicable(f"{action.lstrip(HIDDEN)} is offered both actively and passively at real populations")
    total = sum(offer.rate for offer in offers)

    def perform(rate: float, slope: Vector) -> None:
        for offer in offers:
            offer.perform(offer.rate / total * rate, slope)

    return _Offer(total, offers[0].passive, sum(offer.ready for offer in offers), perform)


def _cooperate(offers: list[_Offer]) -> _Offer:
    """A passive side with less than one component ready lets that share through, so the rate has no jump at 0."""

    def perform(rate: float, slope: Vector) -> None:
        for offer in offers:
            offer.perform(rate, slope)

    active = [offer.rate for offer in offers if not offer.passive]
    share = min([1.0, *(offer.ready for offer in offers if offer.passive)])
    rate = min(active) * share if active else min(offer.rate for offer in offers)
    return _Offer(rate, not active, min(offer.ready for offer in offers), perform)


def solve(task: Task) -> Answer:
    model, query = task.analysis.model, task.query
    assert isinstance(query, Instant | Cumulative | LongRun)
    if not isinstance(model, PepaModel):
        raise NotApplicable("it needs a PEPA model")
    if query.where is not None:
        raise NotApplicable("it answers for the initial state only, not inside a filter or an operator")
    if query.threshold is not None:
        raise NotApplicable("its distance from the mean is unknown, so it gives no verdict", hint="ask with =?")
    reward = query.values
    names = {population: name for name, population in model.populations.items()}
    if not (isinstance(reward, Reward) and (reward.state.is_constant or reward.state in names)):
        raise NotApplicable('it gives populations and throughputs, as in R{"Busy"}=? [ S ], and no probabilities')
    field, evaluations = _Field(model), 0
    if field.has_passive:
        task.analysis.kept("fluid warned", lambda: warn(_FADING))

    def accumulated(x: Vector, throughputs: dict[str, float]) -> float:
        own = to_float(reward.state.value) if reward.state.is_constant else field.population(names[reward.state], x)
        return own + sum(to_float(amount.value) * throughputs[action] for action, amount in reward.actions)

    def slope(time: float, state: Vector) -> Vector:
        nonlocal evaluations
        report(evaluations := evaluations + 1)
        if isinstance(query, LongRun) and evaluations > _MAX_EVALUATIONS:
            raise LimitError("the fluid populations do not come to rest", hint="they may oscillate; try C<=t or I=t")
        change, throughputs = field(state[:-1])
        return np.append(change, accumulated(state[:-1], throughputs) if isinstance(query, Cumulative) else 0)

    def advance(state: Vector, time: float) -> Vector:
        path = solve_ivp(slope, (0, time), state, "LSODA", [time], rtol=_TOLERANCE, atol=_TOLERANCE / 100)
        if not path.success:
            raise LimitError(f"the fluid equations could not be integrated: {path.message}")
        return path.y[:, -1]

    # The populations at rest, or at a time, serve all measures. Only a sum over time is its own.
    key = "fluid", query.horizon, reward if isinstance(query, Cumulative) else None
    if key not in task.analysis.cache:
        state = np.array([*field.initial, 0.0])
        with track("integrating") as report:
            if isinstance(query, LongRun):
                state = _at_rest(state, field, advance)
            elif query.time > 0:
                state = advance(state, query.time)
        task.analysis.cache[key] = state
    state = task.analysis.cache[key]
    x = np.maximum(state[:-1], 0)
    value = float(state[-1] if isinstance(query, Cumulative) else accumulated(x, field(x)[1]))
    return Answer(value, value, Guarantee.ESTIMATE, value, evaluations, _REASON, error_known=False)


def _at_rest(state: Vector, field: _Field, advance: Callable[[Vector, float], Vector]) -> Vector:
    """Go on for ever longer stretches, until one that outlasts the slowest activity changes nothing."""
    rates = field.constant_rates or [1.0]
    time = 1 / max(rates)
    while True:
        before, state = state, advance(state, time)
        if time > 100 / min(rates) and (np.abs(state - before) <= _SETTLED * (np.abs(state) + 1e-2)).all():
            return state
        time *= 3.7
