"""Open networks of M/M/c and M/M/∞ stations: in the long run the stations are independent (Jackson 1957)."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from mc import Answer, Guarantee, InputError, LimitError, NotApplicable, Reward, Task
from mc.errors import OtherModel
from mc.expr import ONE, Expr, parts
from mc.progress import track
from mc.queries import LongRun
from mc.space import Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout
from mc_guarded.expolynomials import exact, fraction
from mc_nets.open._asymptotics import growth
from mc_nets.open._drift import without_counters
from mc_numerics.enclosure import INPUT_UNITS, UNIT, Enclosure
from mc_petri.delays import Exponential, Immediate
from mc_petri.net import Net, Transition
from mc_petri.types import NetModel

_TAILS = (1e-11, 1e-18, 1e-40, 1e-280)  # the mass left out of each station's sum, in turn, until the answer is precise
_MOST_MARKINGS, _AT_ONCE = 40_000_000, 1_000_000  # a limit on one sum, and the terms that are held together


class _Station(NamedTuple):
    #: The mean number of busy servers.
    load: Fraction
    servers: int | None


def _consumers(net: Net) -> dict[str | None, list[Transition]]:
    """Return the transitions by their input place, or refuse a net that is no Jackson network."""
    consumers: dict[str | None, list[Transition]] = defaultdict(list)
    for t in net.transitions:
        single = all(len(arcs) <= 1 and all(count is ONE for count in arcs.values()) for arcs in (t.inputs, t.outputs))
        if not (single and isinstance(t.delay, Exponential | Immediate) and net.depends_on_inputs_alone(t)):
            raise OtherModel(f"{t.name} does not just move one token, at a constant rate or weight")
        if t.intensity.value:
            consumers[next(iter(t.inputs), None)].append(t)
    for place in (None, *net.places):
        kinds = {(True, t.priority) if isinstance(t.delay, Immediate) else (False, t.servers) for t in consumers[place]}
        if len(kinds) != 1 or (place is None and kinds != {(False, 1)}):
            raise OtherModel(
                f"the transitions that {f'serve {place}' if place else 'bring tokens'} are not of one kind"
            )
    return consumers


def _stations(net: Net) -> tuple[dict[str, _Station], dict[str, Fraction]]:
    """Solve the traffic equations. Return the places in which time passes, and each transition's throughput."""
    consumers, index = _consumers(net), {name: number for number, name in enumerate(net.places)}
    totals = {place: sum(Fraction(t.intensity.value) for t in each) for place, each in consumers.items()}
    shares = {t: Fraction(t.intensity.value) / (totals[p] if p else 1) for p, each in consumers.items() for t in each}
    matrix, arrivals = fmpq_mat(len(index), len(index)), fmpq_mat(len(index), 1)
    for number in index.values():
        matrix[number, number] = 1
    for t, share in shares.items():
        for target in t.outputs:
            if t.inputs:
                matrix[index[target], index[next(iter(t.inputs))]] -= exact(share)
            else:
                arrivals[index[target], 0] += exact(share)
    if not matrix.det():
        raise NotApplicable("some tokens can never leave the network")
    flows = dict(zip(index, map(fraction, matrix.solve(arrivals).entries()), strict=True))
    stations = {}
    for place, flow in flows.items():
        first = consumers[place][0]
        if isinstance(first.delay, Exponential):
            stations[place] = _Station(flow / totals[place], first.servers)
            if first.servers is not None and flow >= (most := first.servers * totals[place]):
                drifts = f"{place} rises at a mean rate of {float(flow):.6g} and falls at {float(most):.6g}"
                raise InputError(f"the net is unstable, and has no long run: when it is high, the level of {drifts}")
    return stations, {t.name: share * (flows[next(iter(t.inputs))] if t.inputs else 1) for t, share in shares.items()}


def _marginal(station: _Station, degree: int, tail: float) -> tuple[Vector, float]:
    """Return the probabilities of 0, 1, ... tokens, given no more; and a bound on the rest of E (1 + n)^degree."""
    load, servers, size = float(station.load), station.servers or math.inf, 8
    if not load:
        return np.ones(1), 0.0
    while (size := size * 5 // 4) < _MOST_MARKINGS:
        ratio = load / min(size + 1, servers) * (1 + 1 / (size + 1)) ** degree * (1 + 1e-14)
        if ratio < 1:
            ratios, mode = load / np.minimum(np.arange(1, size + 1), servers), int(load)
            with np.errstate(under="ignore"):
                weights = np.concatenate([np.cumprod(1 / ratios[:mode][::-1])[::-1], [1], np.cumprod(ratios[mode:])])
            weights /= weights.sum()
            if (rest := 1.01 * weights[-1] * (1 + size) ** degree * ratio / (1 - ratio) + 1e-290) < tail:
                return weights, rest
    raise LimitError(f"the product form would be summed over more than {_MOST_MARKINGS:,} markings")


def _mean(net: Net, stations: dict[str, _Station], term: Expr, tail: float) -> tuple[float, float]:
    """Return the mean of an expression and its error."""
    factor, degree = growth(term)
    if not math.isfinite(factor):
        raise NotApplicable("the reward is not known to grow as a polynomial at most")
    variables = [part.value for part in parts([term]) if part.op == "variable"]
    laws = [_marginal(stations.get(each.name, _Station(Fraction(0), 1)), degree, tail) for each in variables]
    shape = [len(weights) for weights, _ in laws] or [1]
    if (count := math.prod(shape)) > _MOST_MARKINGS:
        raise LimitError(f"the product form would be summed over more than {_MOST_MARKINGS:,} markings")
    layout = Layout(variables)
    evaluate = Evaluator(layout, term, lambda tokens: str(dict(zip((v.name for v in variables), tokens, strict=True))))
    total = gross = 0.0
    with track("summing the product form", count) as report:
        for first in range(0, count, _AT_ONCE):
            columns = np.unravel_index(np.arange(first, min(first + _AT_ONCE, count)), shape)
            weights = math.prod((law[column] for (law, _), column in zip(laws, columns, strict=False)), start=1.0)
            terms = weights * evaluate(layout.pack(np.column_stack(columns)[:, : len(variables)]))
            total, gross = total + float(terms.sum()), gross + float(np.abs(terms).sum())
            report(first)
    moments = [float(weights @ np.arange(1, len(weights) + 1.0) ** degree) + rest for weights, rest in laws]
    missing = sum(rest for _, rest in laws)
    rounding = UNIT * (2 * INPUT_UNITS * sum(shape) + 200) * gross
    return total, rounding + missing * (gross + 1.01 * factor * math.prod(moments))


def solve(task: Task) -> Answer:
    query, model = task.query, task.analysis.model
    assert isinstance(query, LongRun) and isinstance(model, NetModel)
    if not isinstance(query.values, Expr | Reward) or query.where is not None:
        raise NotApplicable("the markings are endless, so operators cannot be nested")
    net, counters = without_counters(model.net, query)
    net = replace(net, places={name: place for name, place in net.places.items() if name not in counters})
    reward = Reward.of(query.values)
    stations, throughputs = _stations(net)
    terms, fixed = list(reward.state.args if reward.state.op == "+" else [reward.state]), Fraction(0)
    for name, amount in reward.actions:
        (t,) = (each for each in net.transitions if each.name == name)
        if amount.is_constant and math.isfinite(amount.value):
            fixed += throughputs.get(name, 0) * Fraction(amount.value)
        elif isinstance(t.delay, Exponential):
            terms.append(net.busy(t) * t.intensity * amount)
        else:
            raise NotApplicable(f"the reward of the immediate transition {name} reads the marking")
    answer = None
    for tail in _TAILS:
        try:
            means = [(float(t.value), 0.0) if t.is_constant else _mean(net, stations, t, tail) for t in terms]
        except LimitError:
            if answer is None:
                raise
            break
        values = [float(fixed), *(mean for mean, _ in means)]
        error = sum(error for _, error in means) + INPUT_UNITS * UNIT * sum(map(abs, values))
        value = math.fsum(values)
        answer = Answer(*Enclosure.around(value, error)[:2], Guarantee.BOUND, value)
        if query.precision.scaled(0.01).met(answer.lower, answer.upper):
            break
    assert answer
    return answer
