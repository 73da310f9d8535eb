"""Nets whose long run is a product, π(m) = Π x_p^m(p) / G (Henderson and Taylor 1991; Coleman et al. 1996)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from mc import Answer, Guarantee, NotApplicable, Task
from mc.expr import Expr, apply, if_else, indicator, parts
from mc.progress import track
from mc.space import Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout
from mc_explore.packed import PackedChain
from mc_guarded.closure import closure, reverse
from mc_native.memory import require_memory
from mc_nets.structure._exact import solve_exactly
from mc_nets.structure._linear_form import Form, reward_of
from mc_numerics.enclosure import UNIT, Enclosure
from mc_petri.delays import Exponential
from mc_petri.model import MarkovNet
from mc_petri.net import Net
from mc_petri.types import NetModel

_Bag: TypeAlias = frozenset[tuple[str, Expr]]
_ONE = Fraction(1)


def solve(task: Task) -> Answer:
    model, reward = reward_of(task)
    net = model.net
    for t in net.transitions:
        if not (
            isinstance(t.delay, Exponential) and t.servers == 1 and net.depends_on_inputs_alone(t) and t.intensity.value
        ):
            raise NotApplicable(f"{t.name} needs one server, a constant exp rate, and input arcs as its only condition")
    assert isinstance(model, MarkovNet)
    if unbounded := [name for name, bound in model.structure.bounds.items() if bound is None]:
        raise NotApplicable(f"it needs a bounded net, and no invariant bounds {', '.join(unbounded)}")
    logs, log_error = task.analysis.kept("product-form", lambda: _log_factors(net))
    state = indicator(reward.state) if reward.state.type is bool else reward.state
    by_name = {t.name: t for t in net.transitions}
    terms = [
        *_summands(state),
        *(if_else(net.concession(by_name[n]), by_name[n].intensity * a, 0) for n, a in reward.actions),
    ]
    complete = all(
        [arc.value for arc in arcs.values()] == [1] for t in net.transitions for arcs in (t.inputs, t.outputs)
    )
    convolved = complete or task.options["convolution"]
    if convolved:
        convolution = _Convolution(model, logs)
        samples = [convolution.marginal(term) for term in terms]
        steps = convolution.steps
    else:
        chain = task.analysis.space
        assert isinstance(chain, PackedChain)
        weights: Any = sum(logs[name] * chain.layout.column(chain.states, p.variable) for name, p in net.places.items())
        samples, steps = [(chain.evaluate(term), weights) for term in terms], len(net.places)
    value, size = np.sum([_means(*sample) for sample in samples], axis=0).tolist()
    tokens = sum(place.variable.high for place in net.places.values())
    largest = 1 + sum(abs(logs[name]) * p.variable.high + math.log1p(p.variable.high) for name, p in net.places.items())
    error = math.expm1(2 * tokens * log_error + 8 * UNIT * (steps + 16) * largest) * size + 1e-300
    details = {"normalised by": "convolution" if convolved else "enumeration"}
    if convolved and not complete:
        reason = "every solution of the place invariants is assumed to be reachable"
        return Answer(*Enclosure.around(value, error)[:2], Guarantee.ESTIMATE, reason=reason, details=details)
    return Answer(*Enclosure.around(value, error)[:2], Guarantee.BOUND, details=details)


def _summands(expr: Expr) -> list[Expr]:
    if expr.op == "+":
        return [term for arg in expr.args for term in _summands(arg)]
    return [*_summands(expr.args[0]), -expr.args[1]] if expr.op == "-" else [expr]


def _means(values: Vector, logs: Any) -> tuple[float, float]:
    """Return the mean of the values and of their sizes, given the logarithms of their weights."""
    weights = np.exp(logs - np.max(logs))
    if not np.isfinite(values).all():
        raise NotApplicable("the reward is not finite in some marking")
    return float((values * weights).sum() / weights.sum()), float((np.abs(values) * weights).sum() / weights.sum())


def _log_factors(net: Net) -> tuple[dict[str, float], float]:
    """Return log x_p for each place, and a bound on the error of each."""
    number: dict[_Bag, str] = {}
    edges = [
        [number.setdefault(frozenset(arcs.items()), str(len(number))) for arcs in (t.inputs, t.outputs)]
        for t in net.transitions
    ]
    balance: dict[str, Form] = {bag: defaultdict(Fraction) for bag in number.values()}
    for t, (source, target) in zip(net.transitions, edges, strict=True):
        balance[source][source] -= Fraction(t.intensity.value)
        balance[target][source] += Fraction(t.intensity.value)
    following = {bag: [target for source, target in edges if source == bag] for bag in balance}
    roots, seen, preceding = [], set[str](), reverse(following)
    for bag in balance:
        if bag not in seen:
            forward, backward = (closure([bag], each.__getitem__) for each in (following, preceding))
            if forward != backward:
                stray = next(
                    t for t, (a, b) in zip(net.transitions, edges, strict=True) if len({a, b} & forward & backward) == 1
                )
                raise NotApplicable(
                    f"no product form: no chain of transitions turns the outputs of {stray.name} into its inputs"
                )
            roots.append(bag)
            seen |= forward
    solved, _ = solve_exactly(
        [({bag: _ONE}, {"": _ONE}) if bag in roots else (row, {}) for bag, row in balance.items()]
    )
    shares = {bag: form[""] for bag, form in solved.items()}
    moving = [(t, edge) for t, edge in zip(net.transitions, edges, strict=True) if t.changes]
    solution, conditions = solve_exactly(
        [
            ({p: Fraction(c.value) for p, c in t.changes.items()}, {target: _ONE, source: -_ONE})
            for t, (source, target) in moving
        ]
    )
    for condition in conditions:
        scale = math.lcm(*(power.denominator for power in condition.values()))
        if math.prod(shares[bag] ** int(power * scale) for bag, power in condition.items()) != 1:
            raise NotApplicable("no product form: the net's deficiency is not 0, and its rates do not make up for that")
    terms = {
        name: [
            float(power) * side * math.log(part)
            for bag, power in solution.get(name, {}).items()
            for side, part in ((1, shares[bag].numerator), (-1, shares[bag].denominator))
        ]
        for name in net.places
    }
    return {name: math.fsum(each) for name, each in terms.items()}, 8 * UNIT * max(
        sum(map(abs, each)) for each in terms.values()
    )


class _Convolution:
    """Buzen's recurrence G_p(c) = G_(p−1)(c) + x_p G_p(c − Y_p), in logarithms, over the totals c of the invariants."""

    def __init__(self, model: MarkovNet, logs: Mapping[str, float]) -> None:
        self._logs = logs
        invariants = _independent(model)
        self._totals = np.array([model.structure.initial(weights) for weights in invariants])
        self._loads = {name: np.array([weights.get(name, 0) for weights in invariants]) for name in model.net.places}
        #: The longest chain of additions behind one entry.
        self.steps = (int(self._totals.max()).bit_length() + 1) * len(self._loads)
        require_memory(24 * math.prod((self._totals + 1).tolist()), "the convolution")

    def marginal(self, expr: Expr) -> tuple[Vector, Vector]:
        """Return the values of `expr` over the markings of the places that it reads, and their log weights."""
        read = [part.value for part in parts([expr]) if part.op == "variable"]
        require_memory(8 * math.prod(v.high + 1 for v in read) * (len(read) + len(self._totals) + 4), "this marginal")
        rest = self._table([name for name in self._loads if name not in {v.name for v in read}])
        tokens = np.indices([v.high + 1 for v in read] or [1]).reshape(max(len(read), 1), -1).T[:, : len(read)]
        left = self._totals - tokens @ np.array([self._loads[v.name] for v in read], int).reshape(-1, len(self._totals))
        tokens, left = (each[(left >= 0).all(axis=1)] for each in (tokens, left))
        weights = tokens @ np.array([self._logs[v.name] for v in read]) + rest[tuple(left.T)]
        possible, layout = weights > -np.inf, Layout(read)
        evaluate = Evaluator(
            layout, apply("real", expr), lambda row: str({v.name: n for v, n in zip(read, row, strict=True)})
        )
        return evaluate(layout.pack(tokens[possible])), weights[possible]

    def _table(self, places: Sequence[str]) -> Vector:
        table = np.full(self._totals + 1, -np.inf)
        table.flat[0] = 0.0
        with track("convolving", len(places)) as report:
            for done, name in enumerate(places):
                load, log = self._loads[name], self._logs[name]
                # 1 / (1 − z) = (1 + z)(1 + z²)(1 + z⁴)..., which takes whole arrays at a time.
                while (load <= self._totals).all():
                    high = tuple(slice(step, None) for step in load)
                    low = tuple(slice(None, size - step) for size, step in zip(table.shape, load, strict=True))
                    table[high] = np.logaddexp(table[high], table[low] + log)
                    load, log = 2 * load, 2 * log
                report(done)
        return table


def _independent(model: NetModel) -> list[dict[str, int]]:
    invariants, complete = model.structure.invariants
    chosen: list[dict[str, int]] = []
    for weights in invariants:
        if np.linalg.matrix_rank([[y.get(name, 0) for name in model.net.places] for y in [*chosen, weights]]) > len(
            chosen
        ):
            chosen.append(weights)
    if not complete or any(all(name not in weights for weights in chosen) for name in model.net.places):
        raise NotApplicable("the convolution needs all the place invariants, and one over every place")
    return chosen
