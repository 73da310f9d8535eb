"""From a net to guarded commands and clocks, with the semantics of generalised stochastic Petri nets."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from mc.errors import InputError, flag
from mc.expr import FALSE, INT_MAX, TRUE, Expr, all_of, any_of, apply, substitute
from mc.guarded import Action, Caution, Choice, Fail, GuardedModel, Move, Step
from mc_guarded.clocked import Clock, Density, GeneralDelay, Law
from mc_petri._phases import Assignments, timers_of
from mc_petri.delays import Exponential, Immediate, Interval, PhaseType, erlang, stand_in
from mc_petri.net import Net, Transition

_FIRST_PHASES = 1  # the lowest priority that is immediate
_SAMPLED = 4  # confusion is sought from this many of the first and last bindings: all pairs would be too many


def normalised(net: Net, stages: int = 0) -> Net:
    """Return the net with det(0) made immediate, every immediate's priority stated, and any Erlang stand-ins."""
    transitions = []
    for t in net.transitions:
        if isinstance(t.delay, Interval):
            raise InputError(
                f"the delay of {t.name} is an interval with no density, so nothing has a probability", t.place
            )
        if isinstance(t.delay, Law) and t.delay.mean == 0:
            t = replace(t, delay=Immediate(), priority=t.priority or 0, servers=1)
        elif isinstance(t.delay, Density) and t.delay.family == "gamma" and t.delay.pieces and t.memory != "repeat":
            t = replace(t, delay=erlang(*t.delay.parameters))
        elif isinstance(t.delay, GeneralDelay) and stages:
            if not isinstance(t.delay, Law) or (t.memory == "repeat" and len(t.delay.corners) > 1):
                hint = f"leave out {flag('--option erlang')}, and the true process is solved"
                raise InputError(f"no Erlang delay stands in for the delay or the memory of {t.name}", t.place, hint)
            t = replace(t, delay=stand_in(t.delay, stages), memory="enabling" if t.memory == "repeat" else t.memory)
        elif isinstance(t.delay, Immediate) and t.priority is None:
            t = replace(t, priority=1)
        transitions.append(t)
    return replace(net, transitions=transitions)


class Markings(GuardedModel):
    """The exponential, phase-type and immediate transitions of a normalised net; the others are its `clocks`.

    Nothing happens in a marking where a place has more tokens than its entry in `cuts`.
    """

    def __init__(self, net: Net, cuts: Mapping[str, int] | None = None) -> None:
        self.net = net
        self._timers = {t: timers_of(net, t, t.delay) for t in net.transitions if isinstance(t.delay, PhaseType)}
        self.auxiliary = [variable for timers in self._timers.values() for variable in timers.variables]
        self.inside = inside = all_of(net.tokens(name) <= cut for name, cut in (cuts or {}).items())
        actions = [replace(a, move=replace(a.move, guard=inside & a.move.guard)) for a in self._actions()]
        variables = [*(place.variable for place in net.places.values()), *self.auxiliary]
        initial = (*(place.tokens for place in net.places.values()), *(0 for _ in self.auxiliary))
        super().__init__(variables, actions, {initial: 1})
        self.clocks = [
            Clock(
                t.name,
                apply("?", inside, net.busy(t), 0),
                self._firing(t),
                t.delay,
                t.memory,
                Fraction(t.weight.value) if t.weight.is_constant else t.weight,
                t.priority or 0,
            )
            for t in net.transitions
            if isinstance(t.delay, GeneralDelay)
        ]
        self.cautions = [*net.cautions, *_confusions(net)]

    def describe(self, valuation: Sequence[int]) -> str:
        held = [f"{v.name}={value}" for v, value in zip(self.variables, valuation, strict=False) if value]
        return f"({', '.join(held) or 'no tokens'})"

    def _actions(self) -> Iterator[Action]:
        net = self.net
        levels = sorted({t.priority or 0 for t in net.transitions if isinstance(t.delay, Immediate)})
        for t in net.transitions:
            priority = levels.index(t.priority or 0) + _FIRST_PHASES + 1 if isinstance(t.delay, Immediate) else 0
            for fault in faults(net, t):
                yield Action(t.name, fault, priority)
            if isinstance(t.delay, Immediate | Exponential):
                if (guard := net.concession(t)) is not FALSE:
                    yield Action(t.name, self._firing(t, guard, net.degree(t) * t.intensity), priority)
            elif timers := self._timers.get(t):
                yield Action(t.name, Choice(tuple(self._firing(t, *each) for each in timers.completions())))
                yield Action("", Choice(tuple(timers.advances())))
                if moves := tuple(timers.first_phases()):
                    yield Action("", Choice(moves), _FIRST_PHASES)

    def _firing(self, t: Transition, guard: Expr = TRUE, weight: Expr | None = None, own: Assignments = ()) -> Move:
        tokens = [(old.value, new) for old, new in self.net.after(t).items()]
        others = [each for other, timers in self._timers.items() if other is not t for each in timers.disturbed_by(t)]
        step = Step((*tokens, *own, *others), guard=guard, place=t.place)
        return step if weight is None else replace(step, weight=weight)


def faults(net: Net, t: Transition) -> Iterator[Fail]:
    """Yield the errors that depend on the marking, so that each names its transition."""
    kind, rate = "weight" if isinstance(t.delay, Immediate) else "rate", t.intensity
    checks: list[tuple[Expr, str, Expr | None]] = [
        (rate < 0, f"the {kind} of {t.name} is negative", rate),
        (~(rate <= sys.float_info.max), f"the {kind} of {t.name} is not finite", rate),
    ]
    for amount in t.amounts:
        whole = TRUE if amount.type is int else apply("floor", amount).equals(amount)
        checks.append(
            ((amount < 0) | ~whole, f"an arc of {t.name} has a multiplicity that is not a natural number", amount)
        )
    if t.servers is None and not any(needed.is_constant for needed in t.inputs.values()):
        checks.append(
            (net.degree(t) >= INT_MAX, f"{t.name} takes no token, so its infinitely many servers are all busy", None)
        )
    for wrong, message, shown in checks:
        if wrong is not FALSE:
            yield Fail(message, shown, guard=net.concession(t) & wrong, place=t.place)


def _confusions(net: Net) -> Iterator[Caution]:
    """Find immediates of one priority with no input in common, where one changes what the other competes with."""
    immediates = [t for t in net.transitions if isinstance(t.delay, Immediate)]
    concession = {t: net.concession(t) for t in immediates}
    readers: dict[str, list[Transition]] = {name: [] for name in net.places}
    for t in immediates:
        for name in {*t.inputs, *t.inhibitors}:
            readers[name].append(t)

    def rivals(t: Transition) -> list[Transition]:
        return [other for name in t.inputs for other in readers[name] if name in other.inputs]

    groups = net.transition_groups
    titles = {member: name for name, members in groups.items() for member in members}
    skipped = {member for members in groups.values() for member in members[_SAMPLED:-_SAMPLED]}
    found: dict[tuple[str, str], tuple[Transition, list[Expr]]] = {}
    for first in (t for t in immediates if t.name not in skipped):
        level, after, near = first.priority or 0, net.after(first), {first, *rivals(first)}
        affected = [t for name in first.changes for t in readers[name] if (t.priority or 0) >= level and t is not first]
        outranked = any_of(concession[t] for t in immediates if (t.priority or 0) > level)
        changed: dict[Transition, list[Expr]] = {}
        for touched in dict.fromkeys(affected):
            for second in dict.fromkeys([touched, *rivals(touched)]):
                if second not in near and second.priority == first.priority:
                    differs = apply("!=", concession[touched], substitute(concession[touched], after))
                    changed.setdefault(second, []).append(differs)
        for second, cases in changed.items():
            pair = titles.get(first.name, first.name), titles.get(second.name, second.name)
            condition = all_of([concession[first], concession[second], ~outranked, any_of(cases)])
            found.setdefault(pair, (first, []))[1].append(condition)
    for (one, other), (first, conditions) in found.items():
        names = f"two bindings of {one}" if one == other else f"{one} and {other}"
        message = f"confusion: {names} are not in conflict, yet their order matters, and so do their weights"
        yield Caution(any_of(conditions), message, first.place)
