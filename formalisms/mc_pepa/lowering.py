"""From the tree of components to variables and offers."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import NamedTuple

from mc.errors import LimitError, flag
from mc.expr import FALSE, ONE, ZERO, Expr, Variable, any_of, apply, constant, if_else, indicator, substitute, total
from mc.guarded import Choice, Each, Fail, Move, Step
from mc_guarded.conditions import among
from mc_guarded.moves import rewritten
from mc_numerics.discovery import Discovery
from mc_pepa import _local
from mc_pepa._following import Follower
from mc_pepa._offers import Offer, compete, cooperate, mixed_rates
from mc_pepa.components import Array, Component, Cooperation, Relabelling, Sequential
from mc_pepa.derivation import Activity, Derivative, relabelled

MAX_COUNTED_STATES = 2_000  # a limit, as each state of a copy becomes a counter

_Offers = dict[str, Offer]


@dataclass
class Lowering:
    """Gathers the variables of the components that `offers` is given, and what their values mean."""

    variables: list[Variable] = field(default_factory=list)
    initial: list[int] = field(default_factory=list)
    faults: list[Fail] = field(default_factory=list)
    #: For each name, the terms of its population and the alternatives of its label.
    populations: dict[str, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    labels: dict[str, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    #: What follows one copy of an array, if one is followed.
    follower: Follower | None = None
    _writers: list[Callable[[Sequence[int]], str]] = field(default_factory=list)

    def describe(self, valuation: Sequence[int]) -> str:
        return "(" + ", ".join(write(valuation) for write in self._writers) + ")"

    def offers(self, component: Component) -> _Offers:
        if isinstance(component, Sequential):
            return self._sequential(component.derivatives)
        if isinstance(component, Cooperation):
            return self._cooperation(component)
        if isinstance(component, Array):
            return self._array(component)
        assert isinstance(component, Relabelling)
        merged = defaultdict(list)
        for action, offer in self.offers(component.part).items():
            merged[relabelled(action, component.changes)].append(offer)
        return {action: compete(each) for action, each in merged.items()}

    def _variable(self, high: int, initial: int) -> Variable:
        self.variables.append(Variable(f"x{len(self.variables)}", 0, high))
        self.initial.append(initial)
        return self.variables[-1]

    def _sequential(self, derivatives: Sequence[Derivative]) -> _Offers:
        position = len(self.variables)
        state = self._variable(len(derivatives) - 1, 0)
        self._writers.append(lambda valuation: derivatives[valuation[position]].text())
        named, labelled = defaultdict(list), defaultdict(list)
        for index, derivative in enumerate(derivatives):
            for name in derivative.population:
                named[name].append(index)
            for name in sorted(derivative.labels):
                labelled[name].append(index)
            self._note_faults(derivative, among(state, [index]))
        for name, indices in named.items():
            self.populations[name].append(indicator(among(state, indices)))
        for name, indices in labelled.items():
            self.labels[name].append(among(state, indices))
        return {action: _local.single(state, offered) for action, offered in _local.menus(derivatives).items()}

    def _array(self, array: Array) -> _Offers:
        derivatives = local_derivatives(array)
        position = len(self.variables)
        counts = [self._variable(array.size, 0 if index else array.size) for index in range(len(derivatives))]
        self._writers.append(lambda valuation: _write_counts(derivatives, valuation[position:]))
        for count, derivative in zip(counts, derivatives, strict=True):
            for name, each in derivative.population.items():
                self.populations[name].append(each * count.expr)
            for name in sorted(derivative.labels):
                self.labels[name].append(count.expr > 0)
            self._note_faults(derivative, count.expr > 0)
        offers, follower = (
            {},
            self.follower if self.follower and self.follower.is_in(array, derivatives, counts) else None,
        )
        for action, offered in _local.menus(derivatives).items():
            if action in array.shared:
                offers[action] = offer = _local.synchronised(counts, offered, array.place)
                mixed = any_of((counts[d].expr > 0) & menu.active & menu.passive for d, menu in offered.items())
                self._fail(mixed_rates(action, mixed & offer.enabled, array.place))
            else:
                offers[action] = _local.independent(
                    counts, offered, partial(follower.move, action) if follower else None
                )
        return offers

    def _cooperation(self, cooperation: Cooperation) -> _Offers:
        offered = defaultdict(list)
        for part in cooperation.parts:
            for action, offer in self.offers(part).items():
                offered[action].append(offer)
        offers = {}
        for action, each in offered.items():
            if action not in cooperation.shared:
                offers[action] = compete(each)
            elif len(each) == len(cooperation.parts):
                left, mixed = each[0], each[0].active & each[0].passive
                for right in each[1:]:
                    mixed |= right.active & right.passive
                    left = cooperate(left, right)
                    self._fail(mixed_rates(action, mixed & left.enabled, cooperation.place))
                    mixed = FALSE
                offers[action] = left
        return offers

    def _note_faults(self, derivative: Derivative, occupied: Expr) -> None:
        for fault in derivative.faults:
            self._fail(replace(fault, guard=occupied & fault.guard))
        for action, _, rate, _, place in derivative.activities:
            sound = (rate >= 0) & (rate <= sys.float_info.max)
            message = f"the rate of {action.lstrip('/')} is negative or not finite"
            self._fail(Fail(message, rate, guard=occupied & ~sound, place=place))

    def _fail(self, fault: Fail) -> None:
        if fault.guard is not FALSE:
            self.faults.append(fault)


def _write_counts(derivatives: Sequence[Derivative], counts: Sequence[int]) -> str:
    texts = [(derivative.text(), count) for derivative, count in zip(derivatives, counts, strict=False) if count]
    return " || ".join(
        f"({text})[{count}]" if ")." in text or " + " in text else f"{text}[{count}]" for text, count in texts
    )


def local_derivatives(array: Array) -> list[Derivative]:
    """Return the states of one copy, as if every partner outside it were always willing.

    Its own variables are given their values, and the populations that functional rates read stay symbolic.
    """
    if isinstance(array.part, Sequential):
        return list(array.part.derivatives)
    inner = Lowering()
    offers = inner.offers(array.part)
    message = f"one copy in this array has more states than the limit of {MAX_COUNTED_STATES:,} for aggregation"
    too_many = LimitError(message, array.place, f"tell the copies apart with {flag('--option aggregate=false')}")
    found, derivatives = Discovery([tuple(inner.initial)], "deriving a copy", MAX_COUNTED_STATES, lambda: too_many), []
    for _, state in found:
        values = dict(zip(inner.variables, state, strict=True))
        known = {variable.expr: constant(value) for variable, value in values.items()}
        population = {name: substitute(total(terms), known).value for name, terms in inner.populations.items()}
        labels = {name for name, cases in inner.labels.items() if substitute(any_of(cases), known).value}
        derivative = Derivative(partial(inner.describe, state), {n: k for n, k in population.items() if k}, labels)
        for fault in inner.faults:
            if (guard := substitute(fault.guard, known)) is not FALSE:
                derivative.faults.append(replace(fault, guard=guard))
        for action, offer in offers.items():
            kinds = substitute(offer.active, known), substitute(offer.passive, known)
            for outcome in outcomes(offer.move, known, substitute):
                number = found.number(outcome.after(values))
                # Where both kinds are enabled, any use of the action is an error, so their weights do not matter.
                for passive, holds in enumerate(kinds):
                    if holds is not FALSE:
                        rate = if_else(holds, outcome.rate, ZERO)
                        derivative.activities.append(Activity(action, bool(passive), rate, number, offer.place))
        derivatives.append(derivative)
    return derivatives


class Outcome(NamedTuple):
    rate: Expr
    changes: tuple[tuple[Variable, int], ...] = ()
    fault: Fail | None = None

    def after(self, state: dict[Variable, int]) -> tuple[int, ...]:
        target = state.copy()
        for variable, change in self.changes:
            target[variable] += change
        return tuple(target.values())


def outcomes(move: Move, known: dict[Expr, Expr], read: Callable[[Expr, dict[Expr, Expr]], Expr]) -> list[Outcome]:
    """Return what a move can do, where its assignments, but not all its weights, follow from `known` by `read`."""
    if (guard := read(move.guard, known)) is FALSE:
        return []
    if (guard := guard & read((weight := read(move.weight, known)) > 0, known)) is FALSE:
        return []
    found: list[Outcome] = []
    if isinstance(move, Fail):
        found = [Outcome(ONE, fault=move)]
    elif isinstance(move, Step):
        found = [Outcome(ONE, tuple((v, read(new - v.expr, known).value) for v, new in move.assignments))]
    elif isinstance(move, Choice):
        found = [outcome for part in move.parts for outcome in outcomes(part, known, read)]
    elif isinstance(move, Each):
        leaves = {expr: value for expr, value in known.items() if expr.op == "variable"}
        for count in range(read(move.first, known).value, read(move.last, known).value + 1):
            found += outcomes(move.body, {**leaves, move.counter.expr: constant(count)}, read)
    else:
        for chosen in product(*[outcomes(part, known, read) for part in move.parts]):
            rates, changes, faults = zip(Outcome(ONE), *chosen, strict=True)
            found.append(Outcome(apply("*", *rates), sum(changes, ()), next(filter(None, faults), None)))
    return [outcome._replace(rate=if_else(guard, weight * outcome.rate, ZERO)) for outcome in found]


def with_populations(move: Move, known: dict[Expr, Expr]) -> Move:
    """Return `move` with the stand-ins in its functional rates replaced."""

    def counted(node: Move) -> Move:
        node = replace(node, guard=substitute(node.guard, known), weight=substitute(node.weight, known))
        return replace(node, shown=substitute(node.shown, known)) if isinstance(node, Fail) and node.shown else node

    return rewritten(move, counted)
