"""A stochastic Petri net with its constants bound, and its token game as expressions over the marking."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from mc import source
from mc.expr import INT_MAX, ONE, TRUE, ZERO, Expr, Value, Variable, all_of, apply, constant, if_else, parts, substitute
from mc.guarded import Caution
from mc.model import Reward
from mc_guarded.clocked import Memory, StateDelay
from mc_petri.delays import Delay, Exponential, Immediate


@dataclass(frozen=True)
class Place:
    #: Its name and its number of tokens.
    variable: Variable
    tokens: int = 0
    capacity: int | None = None

    @classmethod
    def named(cls, name: str, tokens: int = 0, capacity: int | None = None) -> Place:
        return cls(Variable(name, 0, INT_MAX), tokens, capacity)


@dataclass(frozen=True, eq=False)
class Transition:
    """Arcs map a place's name to an integer multiplicity, read in the marking before the firing."""

    name: str
    inputs: Mapping[str, Expr]
    outputs: Mapping[str, Expr]
    delay: Delay
    inhibitors: Mapping[str, Expr] = field(default_factory=dict)
    guard: Expr = TRUE
    #: None for infinitely many.
    servers: int | None = 1
    weight: Expr = ONE
    #: None where the file states none: the default depends on the semantics.
    priority: int | None = None
    memory: Memory = "enabling"
    rule: str | None = None
    event: str | None = None
    #: The multiplicities that depend on the marking, as written: each must be a whole number, at least 0.
    amounts: Sequence[Expr] = ()
    place: source.Place | None = None

    @cached_property
    def changes(self) -> dict[str, Expr]:
        """What a firing adds to each place that it changes."""
        pairs = {p: (self.outputs.get(p, ZERO), self.inputs.get(p, ZERO)) for p in [*self.inputs, *self.outputs]}
        return {name: given - taken for name, (given, taken) in pairs.items() if given is not taken}

    @property
    def has_constant_arcs(self) -> bool:
        return all(arc.is_constant for arcs in (self.inputs, self.outputs, self.inhibitors) for arc in arcs.values())

    @property
    def intensity(self) -> Expr:
        """The rate or the weight, which disables the transition where it is 0."""
        if isinstance(self.delay, Exponential):
            return self.delay.rate
        return self.weight if isinstance(self.delay, Immediate) else ONE


@dataclass(frozen=True, eq=False)
class Net:
    places: Mapping[str, Place]
    transitions: Sequence[Transition]
    constants: Mapping[str, Value] = field(default_factory=dict)
    labels: Mapping[str, Expr] = field(default_factory=dict)
    rewards: Mapping[str, Reward] = field(default_factory=dict)
    cautions: Sequence[Caution] = ()
    #: Of an unfolding: what each coloured place or transition has become. A place that was left out has no members.
    place_groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    transition_groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    #: Of an unfolding: for each colour, the places whose tokens show it.
    places_by_colour: Sequence[Sequence[str]] = ()

    def tokens(self, place: str) -> Expr:
        return self.places[place].variable.expr

    def after(self, transition: Transition, *, midway: bool = False) -> dict[Expr, Expr]:
        """Return the substitution that reads an expression after a firing, or `midway`: with the inputs gone."""
        changes = {name: -taken for name, taken in transition.inputs.items()} if midway else transition.changes
        return {self.tokens(name): self.tokens(name) + change for name, change in changes.items()}

    def interruptions(self, own: Transition) -> dict[str, Expr]:
        """Return, by name, where the intermediate marking of another firing disables `own` (Gallon 1997, I.3)."""
        enabled = self.concession(own)
        read = {part.value.name for part in parts([enabled]) if part.op == "variable"}
        rivals = [t for t in self.transitions if t is not own and not read.isdisjoint(t.inputs)]
        return {t.name: ~substitute(enabled, self.after(t, midway=True)) for t in rivals}

    def capped_outputs(self, transition: Transition) -> dict[str, int]:
        """Return the capacities that a firing could exceed."""
        growing = [name for name, change in transition.changes.items() if not change.is_constant or change.value > 0]
        return {name: capacity for name in growing if (capacity := self.places[name].capacity) is not None}

    def depends_on_inputs_alone(self, transition: Transition) -> bool:
        plain = transition.guard is TRUE and not transition.inhibitors and not self.capped_outputs(transition)
        return plain and transition.has_constant_arcs and transition.intensity.is_constant

    def concession(self, transition: Transition) -> Expr:
        """Return where a transition is enabled, priorities aside."""
        capacities = self.capped_outputs(transition)
        return all_of(
            [
                *[self.tokens(name) >= needed for name, needed in transition.inputs.items()],
                *[self.tokens(name) < limit for name, limit in transition.inhibitors.items()],
                transition.guard,
                *[self.tokens(name) + transition.changes[name] <= limit for name, limit in capacities.items()],
                apply("!=", transition.intensity, 0),
            ]
        )

    def degree(self, transition: Transition) -> Expr:
        """Return the number of busy servers where the transition has concession; INT_MAX stands for infinity."""
        if transition.servers == 1:
            return ONE
        limits = [] if transition.servers is None else [constant(transition.servers)]
        for name, needed in transition.inputs.items():
            tokens = self.tokens(name)
            limits.append(tokens if needed is ONE else if_else(needed > 0, apply("floor", tokens / needed), INT_MAX))
        return apply("min", *limits) if limits else constant(INT_MAX)

    def busy(self, transition: Transition) -> Expr:
        return if_else(self.concession(transition), self.degree(transition), 0)

    def can_preempt(self, transition: Transition) -> bool:
        """Say whether, for all that the structure shows, another firing might take a busy server's work away."""
        return not self.depends_on_inputs_alone(transition) or any(
            not change.is_constant or change.value < 0
            for other in self.transitions
            for name, change in other.changes.items()
            if other is not transition and name in transition.inputs
        )

    def within(self, bounds: Mapping[str, int | None]) -> Net:
        """Return the same net, over variables with these upper bounds."""
        places = dict(self.places)
        for name, bound in bounds.items():
            places[name] = replace(
                places[name], variable=Variable(name, 0, INT_MAX if bound is None else min(bound, INT_MAX))
            )
        known = {self.tokens(name): place.variable.expr for name, place in places.items()}

        def moved(exprs: Mapping[str, Expr]) -> dict[str, Expr]:
            return {name: substitute(expr, known) for name, expr in exprs.items()}

        def moved_delay(delay: Delay) -> Delay:
            if isinstance(delay, StateDelay):
                return StateDelay(substitute(delay.length, known))
            return Exponential(substitute(delay.rate, known)) if isinstance(delay, Exponential) else delay

        transitions = [
            replace(
                t,
                inputs=moved(t.inputs),
                outputs=moved(t.outputs),
                inhibitors=moved(t.inhibitors),
                guard=substitute(t.guard, known),
                weight=substitute(t.weight, known),
                delay=moved_delay(t.delay),
                amounts=[substitute(amount, known) for amount in t.amounts],
            )
            for t in self.transitions
        ]
        rewards = {
            name: Reward(substitute(r.state, known), tuple((t, substitute(amount, known)) for t, amount in r.actions))
            for name, r in self.rewards.items()
        }
        cautions = [replace(caution, condition=substitute(caution.condition, known)) for caution in self.cautions]
        labels = moved(self.labels)
        return replace(self, places=places, transitions=transitions, labels=labels, rewards=rewards, cautions=cautions)
