"""Bounds on mean markings and throughputs by linear programming (Chiola, Anglano, Campos, Colom and Silva 1993).

HiGHS solves in floating point. Its multipliers are checked in exact fractions, so its tolerances cannot spoil a bound.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import optimize, sparse

from mc import Answer, Guarantee, NotApplicable, Task
from mc_guarded.clocked import Law
from mc_nets.structure._exact import solve_exactly
from mc_nets.structure._linear_form import Form, linear_form, reward_of
from mc_numerics.enclosure import Enclosure
from mc_petri.delays import Exponential, Immediate, PhaseType
from mc_petri.net import Net, Transition
from mc_petri.types import NetModel

_ONE = Fraction(1)


def solve(task: Task) -> Answer:
    model, reward = reward_of(task)
    wanted = linear_form(reward)
    for t in model.net.transitions:
        if not (t.has_constant_arcs and t.intensity.is_constant):
            raise NotApplicable(
                f"it needs constant arcs, rates and weights, and those of {t.name} depend on the marking"
            )
    if unbounded := [name for name, bound in model.structure.bounds.items() if bound is None]:
        raise NotApplicable(f"the flows need not balance, as the structure does not bound {', '.join(unbounded)}")
    programme = task.analysis.kept("lp-bounds", lambda: _Programme(model))
    lower = Enclosure.of(-programme.greatest({name: -value for name, value in wanted.items()})).lower
    upper = Enclosure.of(programme.greatest(wanted)).upper
    return Answer(
        lower, upper, Guarantee.BOUND, reason="the structure and the mean delays tell no more than this interval"
    )


class _Programme:
    """Each row is a form that is ≤ 0. Every unknown is ≥ 0, and below its ceiling if it has one."""

    def __init__(self, model: NetModel) -> None:
        net, structure = model.net, model.structure
        self._names = [*net.places, *(t.name for t in net.transitions)]
        bounds = {name: bound or 0 for name, bound in structure.bounds.items()}
        self._ceilings: dict[str, Fraction] = {name: Fraction(bound) for name, bound in bounds.items()}
        self._rows: list[Form] = []
        for flows in structure.incidence.values():
            self._rows += _equal({name: Fraction(change) for name, change in flows.items()})
        for weights in structure.invariants[0]:
            self._rows += _equal({"": -_ONE * structure.initial(weights), **{p: _ONE * y for p, y in weights.items()}})
        for weights in structure.decreasing:
            self._rows.append({"": -_ONE * structure.initial(weights), **{p: _ONE * y for p, y in weights.items()}})
        self._rows += _ratios(net)
        scales = dict.fromkeys(net.places, 1.0)
        for t in net.transitions:
            if not t.intensity.value or any(needed.value > bounds[name] for name, needed in t.inputs.items()):
                self._ceilings[t.name] = Fraction(0)
            elif isinstance(t.delay, Immediate):
                if len(t.inputs) == 1 and net.depends_on_inputs_alone(t):
                    self._rows += [{name: _ONE, "": _ONE - needed.value} for name, needed in t.inputs.items()]
            elif (mean := _mean_work(net, t)) is not None:
                most = min(
                    [*(bounds[name] // needed.value for name, needed in t.inputs.items()), t.servers or math.inf]
                )
                self._ceilings[t.name], scales[t.name] = Fraction(most) / mean, float(1 / mean)
                self._rows += _service(net, t, mean, bounds)
        typical = min((scale for name, scale in scales.items() if name not in net.places), default=1.0)
        self._scales = np.array([scales.get(name, typical) for name in self._names])
        self._rows = [row for row in self._rows if any(value for name, value in row.items() if name)]
        column = {name: index for index, name in enumerate(self._names)}
        matrix = sparse.lil_array((len(self._rows), len(self._names)))
        for index, row in enumerate(self._rows):
            for name in row.keys() - {""}:
                matrix[index, column[name]] = float(row[name]) * self._scales[column[name]]
        self._norms = abs(matrix.tocsr()).max(axis=1).toarray().ravel() if self._rows else np.zeros(0)
        self._matrix = sparse.diags_array(1 / self._norms) @ matrix.tocsr()
        self._bound_the_rest()

    def _bound_the_rest(self) -> None:
        """If the sum S of the unknowns with no ceiling is at most b + e S, with e < 1, that gives them one."""
        free = [name for name in self._names if name not in self._ceilings]
        if free and (found := self._dual(dict.fromkeys(free, _ONE))) and found[1] < 1:
            self._ceilings |= dict.fromkeys(free, found[0] / (1 - found[1]))

    def greatest(self, form: Form) -> Fraction | float:
        found = self._dual(form)
        return found[0] if found and not found[1] else math.inf

    def _dual(self, form: Form) -> tuple[Fraction, Fraction] | None:
        """Return b and e with form ≤ b + e · (the sum of the unknowns with no ceiling), or None if it is unbounded."""
        costs = np.array([float(form.get(name, 0)) for name in self._names]) * self._scales
        size = float(np.abs(costs).max()) or 1.0
        limits = np.array([-float(row.get("", 0)) for row in self._rows]) / self._norms
        ranges = [
            (0, float(self._ceilings.get(n, math.inf)) / s) for n, s in zip(self._names, self._scales, strict=True)
        ]
        result = optimize.linprog(-costs / size, self._matrix, limits, bounds=ranges, method="highs")
        if result.status == 2:
            raise NotApplicable("the constraints contradict one another: the net has no long run (a timeless trap?)")
        if result.status:
            return None
        rest = defaultdict(Fraction, form)
        for row, multiplier in zip(self._rows, -result.ineqlin.marginals * size / self._norms, strict=True):
            for name, value in row.items() if multiplier > 0 else ():
                rest[name] -= Fraction(multiplier) * value
        constant = rest.pop("", Fraction(0))
        excess = {name: value for name, value in rest.items() if value > 0}
        bound = constant + sum(value * self._ceilings.get(name, 0) for name, value in excess.items())
        return bound, max((value for name, value in excess.items() if name not in self._ceilings), default=Fraction(0))


def _equal(form: Form) -> list[Form]:
    return [form, {name: -value for name, value in form.items()}]


def _ratios(net: Net) -> Iterator[Form]:
    """Transitions that are always enabled together fire in proportion to their weights or rates."""
    first: dict[object, Transition] = {}
    for t in net.transitions:
        if isinstance(t.delay, Immediate | Exponential) and t.intensity.value:
            level = t.priority if isinstance(t.delay, Immediate) else None
            other = first.setdefault((level, frozenset(t.inputs.items()), net.busy(t)), t)
            if other is not t:
                yield from _equal({t.name: Fraction(other.intensity.value), other.name: -Fraction(t.intensity.value)})


def _mean_work(net: Net, t: Transition) -> Fraction | None:
    """Return the mean time for which a server is busy per firing; None if work can be thrown away."""
    if isinstance(t.delay, Exponential):
        return 1 / Fraction(t.delay.rate.value)
    if t.memory == "resample" or (t.memory == "enabling" and net.can_preempt(t)):
        return None
    if isinstance(t.delay, Law):
        return t.delay.mean
    if not isinstance(t.delay, PhaseType):
        raise NotApplicable(f"the mean delay of {t.name} is not known as a fraction")
    rows: list[Form] = [defaultdict(Fraction, {str(i): t.delay.exits.get(i, Fraction(0))}) for i in range(t.delay.size)]
    for (i, j), rate in t.delay.moves.items():
        rows[i][str(i)] += rate
        rows[i][str(j)] -= rate
    times, _ = solve_exactly([(row, {"": _ONE}) for row in reversed(rows)])
    return sum((mass * times[str(phase)][""] for phase, mass in t.delay.start.items()), Fraction(0))


def _service(net: Net, t: Transition, mean: Fraction, bounds: dict[str, int]) -> Iterator[Form]:
    """Throughput times `mean` is the mean number of busy servers, which the inputs bound from both sides."""
    needs = {name: needed.value for name, needed in t.inputs.items()}
    for name, needed in needs.items():
        yield {t.name: needed * mean, name: -_ONE}
    if not net.depends_on_inputs_alone(t):
        return
    shortfalls = {name: _ONE / (bounds[name] - needed + 1) for name, needed in needs.items()}
    yield {t.name: -mean, "": _ONE - sum(bounds[name] * share for name, share in shortfalls.items()), **shortfalls}
    if list(needs.values()) == [1]:
        (name,) = needs
        servers = min(t.servers or bounds[name], bounds[name])
        yield {t.name: -mean, name: Fraction(servers, bounds[name])}  # the chord under min(tokens, servers)
