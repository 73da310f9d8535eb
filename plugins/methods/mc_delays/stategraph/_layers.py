"""Bottom-up modelling: the equivalent net of a layer, and the composition of nets (Gallon 1997, IV.7 and V.3.1)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

from mc import InputError, Reward
from mc.errors import did_you_mean
from mc.expr import ONE, Expr, all_of, apply, constant
from mc_delays.stategraph._view import SILENT, View
from mc_guarded.clocked import Law
from mc_petri.delays import Delay, Immediate, Interval
from mc_petri.net import Net, Place, Transition
from mc_petri.rdpts.model import AT_ONCE, STAND_IN


def equivalent_net(quotient: View, prefix: str) -> Net:
    """Return a state machine with a place for each node. A node with several arcs first chooses one, in no time."""
    places = {f"{prefix}{node['id']}": int(node is quotient.nodes[0]) for node in quotient.nodes}
    choices, transitions = Counter(arc.source for arc in quotient.arcs), []
    for number, arc in enumerate(quotient.arcs):
        assert arc.probability is not None and arc.time is not None
        if not math.isfinite(arc.time):
            raise InputError(f"the mean time from node {arc.source} is too long to be written")
        source, name = f"{prefix}{arc.source}", f"{prefix}_{arc.label}_{number}"
        if choices[arc.source] > 1:
            chosen, weight = f"{source}_{number}", constant(_tidied(arc.probability))
            places[chosen] = 0
            transitions.append(Transition(f"{name}_chosen", {source: ONE}, {chosen: ONE}, Immediate(), weight=weight))
            source = chosen
        delay = Law(((_tidied(arc.time), Fraction(1)),)) if arc.time else Immediate()
        event = None if arc.label == SILENT else arc.label
        transitions.append(Transition(name, {source: ONE}, {f"{prefix}{arc.target}": ONE}, delay, event=event))
    return Net({name: Place.named(name, tokens) for name, tokens in places.items()}, transitions, {STAND_IN: True})


def _tidied(value: float) -> Fraction:
    """Undo the rounding of the reduction where the number was a simple one, so that ties stay ties."""
    simple = Fraction(value).limit_denominator(10**4)
    return simple if abs(simple - Fraction(value)) <= 1e-14 * value else Fraction(f"{value:.15g}")


def compose(nets: Sequence[Net], fused: Sequence[str]) -> Net:
    """Merge places of one name, and fuse transitions that have one of the `fused` events or names.

    Such an event then happens in all the nets that have it at once, by one transition of each.
    """
    places: dict[str, Place] = {}
    for place in (place for net in nets for place in net.places.values()):
        places[place.variable.name] = _merged(places.get(place.variable.name, place), place)
    groups: list[tuple[tuple[int, Transition], ...]]
    groups = [((i, t),) for i, net in enumerate(nets) for t in net.transitions if not {t.event, t.name} & {*fused}]
    for name in dict.fromkeys(fused):
        sides = [[(i, t) for t in net.transitions if name in (t.event, t.name)] for i, net in enumerate(nets)]
        if sum(map(bool, sides)) < 2:
            known = dict.fromkeys(t.event or t.name for net in nets for t in net.transitions)
            hint = None if any(sides) else did_you_mean(name, known)
            raise InputError(f"to be fused, {name} must be an event or a transition of two nets or more", hint=hint)
        groups += product(*filter(None, sides))
    transitions, taken = [], {*places, STAND_IN}
    heirs: dict[tuple[int, str], list[str]] = {(i, t.name): [] for i, net in enumerate(nets) for t in net.transitions}
    for group in dict.fromkeys(groups):
        transition = _fusion([t for _, t in group])
        name, copies = transition.name, 1
        while name in taken:
            name = f"{transition.name}_{(copies := copies + 1)}"
        taken.add(name)
        transitions.append(replace(transition, name=name))
        for i, t in group:
            heirs[i, t.name].append(name)
    labels: dict[str, Expr] = {}
    rewards: dict[str, Reward] = {}
    for i, net in enumerate(nets):
        for name, condition in net.labels.items():
            if labels.setdefault(name, condition) is not condition:
                raise InputError(f'two nets define the label "{name}" differently')
        for name, reward in net.rewards.items():
            before = rewards.get(name, Reward())
            actions = [(heir, amount) for action, amount in reward.actions for heir in heirs[i, action]]
            rewards[name] = Reward(before.state + reward.state, (*before.actions, *actions))
    constants = {STAND_IN: True} if any(net.constants.get(STAND_IN) for net in nets) else {}
    return Net(places, transitions, constants, labels, rewards)


def _merged(first: Place, second: Place) -> Place:
    name, tokens = first.variable.name, max(first.tokens, second.tokens)
    if first.tokens and second.tokens and first.tokens != second.tokens:
        raise InputError(f"the shared place {name} starts with {first.tokens} tokens, and also with {second.tokens}")
    capacity = min((each.capacity for each in (first, second) if each.capacity is not None), default=None)
    if capacity is not None and tokens > capacity:
        raise InputError(f"the shared place {name} starts with {tokens} tokens, more than its capacity of {capacity}")
    return Place.named(name, tokens, capacity)


def _is_timed(delay: Delay) -> bool:
    return delay not in (Immediate(), AT_ONCE, Interval(Fraction(0), Fraction(0)))


def _fusion(parts: Sequence[Transition]) -> Transition:
    timed = [t for t in parts if _is_timed(t.delay)]
    if len(timed) > 1:
        hint = "make one of them immediate, or join the nets by a shared place"
        raise InputError(f"{timed[0].name} and {timed[1].name} cannot be fused: both are timed", timed[1].place, hint)
    return replace(
        (timed or parts)[0],
        name=parts[0].name,
        inputs=_united([t.inputs for t in parts], "max"),
        outputs=_united([t.outputs for t in parts], "max"),
        inhibitors=_united([t.inhibitors for t in parts], "min"),
        guard=all_of(t.guard for t in parts),
        weight=apply("*", *(t.weight for t in parts)) if any(t.weight is not ONE for t in parts) else ONE,
        priority=max((t.priority for t in parts if t.priority is not None), default=None),
        event=next((t.event for t in parts if t.event), None),
    )


def _united(arcs: Sequence[Mapping[str, Expr]], stronger: str) -> dict[str, Expr]:
    return {name: apply(stronger, *(each[name] for each in arcs if name in each)) for some in arcs for name in some}
