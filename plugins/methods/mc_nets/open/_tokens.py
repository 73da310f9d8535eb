"""How fast the tokens of an open net can grow in number, and so what a reward can come to beyond a cut."""

from __future__ import annotations

import math
from fractions import Fraction

from mc import Reward
from mc.expr import Expr
from mc_guarded.clocked import Law
from mc_nets.open._asymptotics import growth
from mc_numerics.enclosure import AMPLY
from mc_petri.delays import Exponential, Immediate, PhaseType
from mc_petri.net import Net, Transition


def _pace(net: Net, t: Transition) -> tuple[float, int]:
    """Return C and d such that a transition's rate is at most C (1 + n)^d. C is infinite for other delays."""
    factor, degree = growth(net.degree(t) * t.intensity)
    if isinstance(t.delay, PhaseType):
        return factor * float(max(t.delay.exits.values())), degree
    return (factor, degree) if isinstance(t.delay, Exponential) else (math.inf, 0)


def _weights(net: Net, places: list[str], falling: dict[Transition, int]) -> dict[str, Fraction] | None:
    """Return weights ≥ 0, and ≥ 1 on `places`, whose sum over the tokens each transition lowers by so much at least."""
    found = {name: Fraction(name in places) for name in net.places}

    def holds() -> bool:
        fits = (sum(found[p] * c.value for p, c in t.changes.items()) <= -fall for t, fall in falling.items())
        return all(fits) and all(found[name] >= (name in places) for name in found)

    if not holds():
        from scipy import optimize

        rows = [[t.changes[p].value if p in t.changes else 0 for p in net.places] for t in falling]
        bounds = [(int(name in places), None) for name in net.places]
        solved = optimize.linprog([1] * len(bounds), rows, [-fall for fall in falling.values()], bounds=bounds)
        if solved.success:
            found = {p: Fraction(x).limit_denominator(1000) for p, x in zip(net.places, solved.x, strict=True)}
    return found if holds() else None


def beyond_cut(net: Net, cuts: dict[str, int], values: Expr | Reward, time: float, *, instant: bool) -> float:
    """Return a bound on the size of the mean reward at `time`, or until then, from any marking just past the cuts.

    A weighted sum N of the tokens rises only at the events of a Poisson process, or at timers that take some time. For
    a Poisson variable X of mean m, E (a + b X)^d ≤ (a + b (m + d))^d.
    """
    reward = Reward.of(values)
    factor, degree = growth(reward.state)
    if not degree and (instant or not reward.actions):
        return factor * (1 if instant else time)
    if not all(change.is_constant for t in net.transitions for change in t.changes.values()):
        return math.inf
    by_name, paces = {t.name: t for t in net.transitions}, {t: _pace(net, t) for t in net.transitions}
    impulses = [] if instant else [(by_name[name], *growth(amount)) for name, amount in reward.actions]
    counts = {  # of the timers that cannot fire often
        t: t.servers * (time / float(t.delay.corners[0]) + 1)
        for t in net.transitions
        if isinstance(t.delay, Law) and t.delay.corners[0] and t.servers
    }
    steady = {t for t, (rate, power) in paces.items() if rate < math.inf and not power}
    counted = {t for t, *_ in impulses if paces[t][0] == math.inf and t not in counts}
    falling = {t: int(t in counted) for t in net.transitions if t not in steady and t not in counts}
    if (weights := _weights(net, list(cuts), falling)) is None:
        return math.inf
    rises = {t: max(float(sum(weights[p] * c.value for p, c in t.changes.items())), 0.0) for t in net.transitions}
    changing = {p for t in net.transitions for p in t.changes}
    highest = {p: cuts.get(p, each.variable.high if p in changing else each.tokens) for p, each in net.places.items()}
    largest = max((abs(c.value) for t in net.transitions for c in t.changes.values()), default=0)
    start = 1 + float(sum(weights[p] * (highest[p] + largest) for p in net.places))
    start += sum(rises[t] * count for t, count in counts.items())
    events = sum(paces[t][0] for t in steady if rises[t]) * time

    def moment(power: int) -> float:
        return (start + max(rises.values()) * (events + power)) ** power

    total = factor * moment(degree) * (1 if instant else time)
    for t, size, power in impulses:
        if t in counts or t in counted:  # a transition that lowers N fires at most as often as N has risen
            total += size * (counts[t] * moment(power) if t in counts else moment(power + 1))
        else:
            assert not isinstance(t.delay, Immediate)
            total += size * paces[t][0] * time * moment(power + paces[t][1])
    return total * AMPLY
