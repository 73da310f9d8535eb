"""A net as it is written, which every reader fills in, and the checks that make a `Net` of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from mc.errors import InputError, McError, did_you_mean, flag
from mc.expr import INT_MAX, ZERO, Expr, Value, apply, constant, parts, show
from mc.guarded import Caution
from mc.model import Reward
from mc.source import Place as Where
from mc.syntax.expressions import Node
from mc.syntax.inspection import tolerate
from mc.syntax.scope import Scope, constant_value
from mc_guarded.clocked import StateDelay
from mc_guarded.declarations import Definitions, MissingConstant, typed_constant
from mc_guarded.fitted import Phases, read_fitted
from mc_petri import delays, densities
from mc_petri._colours import Colours
from mc_petri.delays import Delay, Exponential, Immediate, Interval
from mc_petri.net import Net, Place, Transition

ArcKind: TypeAlias = Literal["input", "output", "inhibitor"]


class Arc(NamedTuple):
    kind: ArcKind
    place: str
    multiplicity: Node
    where: Where


@dataclass
class DraftTransition:
    where: Where
    #: A keyword of the text format. The arguments of `discrete` and `mixed` end in pairs; those of `ph` are vectors.
    law: str
    arguments: tuple[Node, ...] = ()
    arcs: list[Arc] = field(default_factory=list)
    #: servers, weight, priority and guard.
    options: dict[str, Node] = field(default_factory=dict)
    #: memory, rule and event.
    words: dict[str, Any] = field(default_factory=dict)
    #: A warning, to give if it ever has several busy servers.
    caveat: str | None = None
    #: Of an interval.
    open_ends: tuple[bool, bool] = (False, False)


@dataclass
class Draft:
    constants: dict[str, tuple[type | None, Node | None, Where]] = field(default_factory=dict)
    #: The initial tokens and the capacity.
    places: dict[str, tuple[Node | None, Node | None]] = field(default_factory=dict)
    transitions: dict[str, DraftTransition] = field(default_factory=dict)
    labels: dict[str, Node] = field(default_factory=dict)
    #: The name, the transition whose firing it rewards if any, and the amount.
    rewards: list[tuple[str, Node | None, Node]] = field(default_factory=list)
    #: A draft that has any is unfolded before it is bound.
    colours: Colours = field(default_factory=Colours)

    def __contains__(self, name: str) -> bool:
        tables = self.constants, self.places, self.transitions, self.colours.sorts, self.colours.variables
        return any(name in table for table in tables)

    def bind(self, given: Mapping[str, Value]) -> Net:
        return Binder(self, given).net()


def literal(value: Value | Expr, where: Where | None = None) -> Node:
    return Node("literal", value=value, place=where)


class Binder(Scope):
    def __init__(self, draft: Draft, given: Mapping[str, Value]) -> None:
        self._draft, self._given = draft, given
        self._definitions = Definitions()

    def leaf(self, node: Node) -> Expr:
        name, draft = node.value, self._draft
        if node.op == "label":
            if name not in draft.labels:
                raise InputError(f'unknown label "{name}"', node.place, did_you_mean(name, draft.labels))
            return self._definitions.resolve(f'"{name}"', node.place, lambda: self.condition(draft.labels[name]))
        if name in draft.places:
            return Place.named(name).variable.expr
        if name in draft.constants:
            return self._definitions.resolve(name, node.place, lambda: self._constant(name))
        if name == "inf":
            return constant(math.inf)
        if name in draft.transitions:
            raise InputError(f"{name} is a transition, and has no value", node.place)
        raise InputError(f"unknown name {name}", node.place, did_you_mean(name, [*draft.places, *draft.constants]))

    def _constant(self, name: str) -> Expr:
        kind, node, where = self._draft.constants[name]
        if name in self._given:
            value = self._given[name]
        elif node is None:
            raise MissingConstant(
                f"constant {name} has no value", where, f"give it one with {flag(f'--const {name}=...')}"
            )
        else:
            value = constant_value(self.bind(node), f"constant {name}", where, symbolic=True)
        return typed_constant(name, kind, value, where) if kind else constant(value)

    def net(self) -> Net:
        draft = self._draft
        places = {name: self._place(name, *nodes) for name, nodes in draft.places.items()}
        transitions = []
        for name, written in draft.transitions.items():
            try:
                transitions.append(self._transition(name, written))
            except McError as error:
                error.message, error.place = f"transition {name}: {error.message}", error.place or written.where
                if not isinstance(error, InputError):
                    raise
                tolerate(error)
        constants = {}
        for name in draft.constants:
            try:
                constants[name] = constant_value(self.leaf(Node("name", value=name)), name, None, symbolic=True)
            except MissingConstant:
                continue
        labels = {name: self.leaf(Node("label", value=name)) for name in draft.labels}
        net = Net(places, transitions, constants, labels, self._rewards())
        caveats = [(t, caveat) for t in transitions if (caveat := draft.transitions[t.name].caveat)]
        return replace(net, cautions=[Caution(net.busy(t) > 1, caveat, t.place) for t, caveat in caveats])

    def _place(self, name: str, tokens: Node | None, capacity: Node | None) -> Place:
        start = self._count(tokens, f"the initial marking of {name}") if tokens else 0
        limit = self._count(capacity, f"the capacity of {name}") if capacity else None
        if capacity and limit is not None and start > limit:
            tolerate(
                InputError(f"{name} starts with {start} tokens, more than its capacity of {limit}", capacity.place)
            )
        return Place.named(name, start, limit)

    def _count(self, node: Node, what: str, least: int = 0) -> int:
        count = self.integer(node, what)
        if not least <= count < INT_MAX:
            raise InputError(f"{what} must lie between {least} and {INT_MAX - 1}, not {count}", node.place)
        return count

    def _rewards(self) -> dict[str, Reward]:
        rewards: dict[str, Reward] = {}
        for name, on, node in self._draft.rewards:
            so_far, amount = rewards.get(name, Reward()), self.number(node)
            if on is None:
                rewards[name] = replace(so_far, state=so_far.state + amount)
            elif on.value in self._draft.transitions:
                rewards[name] = replace(so_far, actions=(*so_far.actions, (on.value, amount)))
            else:
                hint = did_you_mean(on.value, self._draft.transitions)
                raise InputError(f"unknown transition {on.value}", on.place, hint)
        return rewards

    def _transition(self, name: str, written: DraftTransition) -> Transition:
        arcs: dict[str, dict[str, Expr]] = {"input": {}, "output": {}, "inhibitor": {}}
        amounts = []
        for kind, place, node, where in written.arcs:
            if place not in self._draft.places:
                raise InputError(f"unknown place {place}", where, did_you_mean(place, self._draft.places))
            count = self.number(node)
            if _is_fixed(count):
                count = constant(self._count(node, "the multiplicity of an arc"))
            else:
                amounts.append(count)
                count = count if count.type is int else apply("floor", count)
            if kind == "inhibitor":
                arcs[kind][place] = apply("min", arcs[kind].get(place, count), count)
            elif count is not ZERO:
                arcs[kind][place] = arcs[kind].get(place, ZERO) + count
        delay, options = self._delay(written), written.options
        settings = dict(written.words)
        if "guard" in options:
            settings["guard"] = self.condition(options["guard"])
        if "weight" in options:
            settings["weight"] = self._intensity(options["weight"], "weight")
        if "priority" in options:
            settings["priority"] = self.integer(options["priority"], "a priority")
        if (servers := options.get("servers")) and not isinstance(delay, Immediate):
            infinite = self.value(servers, "the number of servers") == math.inf
            if infinite and not arcs["input"]:
                raise InputError("with no input arc, infinitely many servers would all be busy", servers.place)
            settings["servers"] = None if infinite else self._count(servers, "the number of servers", 1)
        inputs, outputs, inhibitors = arcs.values()
        return Transition(name, inputs, outputs, delay, inhibitors, amounts=amounts, place=written.where, **settings)

    def _intensity(self, node: Node, what: str) -> Expr:
        expr = self.number(node)
        if _is_fixed(expr) and not 0 <= (value := self.value(node, f"the {what}")) < math.inf:
            raise InputError(f"the {what} is {'negative' if value < 0 else 'not finite'}: {show(value)}", node.place)
        return expr

    def _exact(self, node: Node) -> Fraction:
        value = self.value(node, "an argument of this delay")
        if not math.isfinite(value):
            raise InputError(f"an argument of this delay must be finite, not {show(value)}", node.place)
        return Fraction(repr(value)) if isinstance(value, float) else Fraction(value)

    def _symbolic(self, node: Node) -> Value | Expr:
        return constant_value(self.number(node), "an argument of this delay", node.place, symbolic=True)

    def _fitted(self, file: Node, factor: Node | None = None, *, is_repeated: bool) -> Delay:
        """Its times are multiplied by the factor."""
        if file.op != "label":
            raise InputError('a fitted law is named in quotes: fit("law.json")', file.place)
        law, scale = read_fitted(file.value, file.place), constant(self._symbolic(factor) if factor else 1)
        if scale.is_constant and not 0 < scale.value < math.inf:
            raise InputError(f"the scale of a fitted law must be positive, not {show(scale.value)}", file.place)
        if isinstance(law, Phases):
            if is_repeated:
                raise InputError("memory=repeat keeps a sample, which phases cannot", file.place)
            return delays.phase_type(law.start, [row[:-1] for row in law.rows]).slowed(scale)
        if law.family == "exp" and not is_repeated:
            return Exponential(law.parameters[0] / scale)
        first, second = map(constant, [Fraction(1), *law.parameters][-2:])
        scaled = {"weibull": (first, second * scale), "lognormal": (first + apply("ln", scale), second)}
        values = scaled.get(law.family, (first, second / scale))
        return densities.family(
            law.family.replace("exp", "gamma"), [self._exact(Node("literal", value=x)) for x in values]
        )

    def _delay(self, written: DraftTransition) -> Delay:
        law, nodes = written.law, written.arguments
        if law == "immediate":
            return Immediate()
        if law == "fit":
            return self._fitted(*nodes, is_repeated=written.words.get("memory") == "repeat")
        if law in ("exp", "erlang", "ph") and written.words.get("memory") == "repeat":
            if law == "ph":
                raise InputError("memory=repeat keeps a sample, which phases cannot: write the law as piecewise(...)")
            return densities.family("gamma", [Fraction(1), *map(self._exact, nodes)][-2:])
        if law in ("piecewise", "formula"):
            return densities.piecewise(self, nodes) if law == "piecewise" else densities.formula(self, nodes[0])
        if law == "det" and not _is_fixed(length := self.number(nodes[0])):
            return StateDelay(length)
        if law == "exp":
            return Exponential(self._intensity(nodes[0], "rate"))
        if law == "ph":
            start, *rows = ([self._exact(entry) for entry in vector.args] for vector in nodes)
            return delays.phase_type(start, rows)
        if law == "interval":
            low = self._exact(nodes[0])
            high = None if self.value(nodes[1], "the end of an interval") == math.inf else self._exact(nodes[1])
            if low < 0 or (high is not None and high < low):
                raise InputError("interval(a, b) needs 0 <= a <= b")
            return Interval(low, high, written.open_ends)
        if law == "erlang" and isinstance(rate := self._symbolic(nodes[1]), Expr):
            return delays.erlang(self._exact(nodes[0]), rate)
        values = [self._exact(node) for node in nodes]
        if law in densities.FAMILIES:
            return densities.family(law, values)
        if law == "erlang":
            return delays.erlang(*values)
        if law == "det":
            return delays.discrete(values, [Fraction(1)])
        if law == "discrete":
            return delays.discrete(values[::2], values[1::2])
        return delays.mixed(values[0], values[1], values[2::2], values[3::2])


def _is_fixed(expr: Expr) -> bool:
    return not any(part.op in ("variable", "observed") for part in parts([expr]))
