"""The offers of one sequential component, and of an array's counted copies."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from mc.errors import LimitError
from mc.expr import FALSE, ONE, ZERO, Expr, Variable, all_of, any_of, apply, constant, if_else, total
from mc.guarded import Each, Move, Step
from mc.source import Place
from mc_guarded.conditions import among
from mc_pepa._offers import Offer, choice, compete, first_place, joint
from mc_pepa.derivation import Activity, Derivative

#: Past this, binomial coefficients overflow a float.
MAX_BRANCHING_COPIES = 1_000
_SCANNED = 8  # more derivatives than this are found by bisection


@dataclass(frozen=True)
class Menu:
    """The activities of one action in one derivative."""

    #: The total rate or weight to each target.
    branches: Mapping[int, Expr]
    active: Expr
    passive: Expr
    place: Place | None

    @classmethod
    def of(cls, activities: Sequence[Activity]) -> Menu:
        rates: dict[int, list[Expr]] = {}
        for activity in activities:
            rates.setdefault(activity.target, []).append(activity.rate)
        return cls(
            {target: total(each) for target, each in rates.items()},
            any_of(activity.rate > 0 for activity in activities if not activity.passive),
            any_of(activity.rate > 0 for activity in activities if activity.passive),
            next((activity.place for activity in activities if activity.passive), None),
        )

    @property
    def rate(self) -> Expr:
        return total(self.branches.values())

    @property
    def enabled(self) -> Expr:
        return self.active | self.passive

    def move(self, steps: Mapping[int, Move]) -> Move:
        return choice([choice([steps[target]], weight=rate) for target, rate in self.branches.items()])

    def shares(self, steps: Mapping[int, Move]) -> Move:
        if len(self.branches) == 1:
            return choice(list(steps.values()), self.enabled)
        whole = self.rate
        return choice([choice([steps[to]], weight=rate / whole) for to, rate in self.branches.items()], self.enabled)


#: Gives a move that goes with the step of a copy, from a derivative with its menu to another.
_Also: TypeAlias = Callable[[int, Menu, int], Move]


def menus(derivatives: Sequence[Derivative]) -> dict[str, dict[int, Menu]]:
    """Return, for each action, the menus of the derivatives that offer it."""
    found: dict[str, dict[int, list[Activity]]] = {}
    for index, derivative in enumerate(derivatives):
        for activity in derivative.activities:
            if (activity.rate > 0) is not FALSE:
                found.setdefault(activity.action, {}).setdefault(index, []).append(activity)
    return {action: {index: Menu.of(each) for index, each in offered.items()} for action, offered in found.items()}


def single(state: Variable, offered: Mapping[int, Menu]) -> Offer:
    """Return the offer of a component whose derivative is `state`."""

    def grouped(values: Iterable[Expr]) -> list[tuple[Expr, Expr]]:
        groups: dict[Expr, list[int]] = {}
        for index, value in zip(offered, values, strict=True):
            groups.setdefault(value, []).append(index)
        return [(among(state, indices), value) for value, indices in groups.items()]

    moves, shares = [], []
    for index, menu in offered.items():
        steps = {to: Step(() if to == index else ((state, constant(to)),)) for to in menu.branches}
        moves.append((index, menu.move(steps)))
        shares.append((index, menu.shares(steps)))
    return Offer(
        _select(state, moves),
        _select(state, shares),
        total(if_else(here, rate, ZERO) for here, rate in grouped(menu.rate for menu in offered.values())),
        any_of(here & active for here, active in grouped(menu.active for menu in offered.values())),
        any_of(here & passive for here, passive in grouped(menu.passive for menu in offered.values())),
        next((menu.place for menu in offered.values() if menu.place), None),
    )


def _select(state: Variable, cases: Sequence[tuple[int, Move]]) -> Move:
    if len(cases) <= _SCANNED:
        return choice([choice([move], among(state, [index])) for index, move in cases])
    half = len(cases) // 2
    below = state.expr < cases[half][0]
    return choice([choice([_select(state, cases[:half])], below), choice([_select(state, cases[half:])], ~below)])


def independent(counts: Sequence[Variable], offered: Mapping[int, Menu], also: _Also | None = None) -> Offer:
    """Return the offer of copies that act one at a time, `counts[d]` of them being in derivative d."""
    return compete([_occupants(counts, index, menu, also) for index, menu in offered.items()])


def _occupants(counts: Sequence[Variable], index: int, menu: Menu, also: _Also | None = None) -> Offer:
    count = counts[index].expr
    occupied = count > 0
    steps: dict[int, Move] = {to: _transfer(counts, index, to, ONE) for to in menu.branches}
    steps = {to: joint([step, also(index, menu, to)]) for to, step in steps.items()} if also else steps
    rate = count * menu.rate if menu.rate.is_constant else if_else(occupied, count * menu.rate, ZERO)
    move, shares = choice([menu.move(steps)], occupied, count), choice([menu.shares(steps)], occupied)
    return Offer(move, shares, rate, occupied & menu.active, occupied & menu.passive, menu.place)


def _transfer(counts: Sequence[Variable], source: int, target: int, copies: Expr) -> Step:
    if source == target:
        return Step()
    return Step(((counts[source], counts[source].expr - copies), (counts[target], counts[target].expr + copies)))


def synchronised(counts: Sequence[Variable], offered: Mapping[int, Menu], place: Place) -> Offer:
    """Return the offer of copies that all act at once: at the least of their rates, each picking its own branch."""
    enabled = all_of(
        count.expr.equals(0) | (offered[index].enabled if index in offered else FALSE)
        for index, count in enumerate(counts)
    )
    occupants = [_occupants(counts, index, menu) for index, menu in offered.items()]
    rates = [menu.rate for menu in offered.values()]
    ceiling = total(if_else(each.enabled, rate, ZERO) for each, rate in zip(occupants, rates, strict=True))

    def least(conditions: Iterable[Expr]) -> Expr:
        return apply("min", *[if_else(holds, rate, ceiling) for holds, rate in zip(conditions, rates, strict=True)])

    active = any_of(each.active for each in occupants)
    passive = ~active & any_of(each.passive for each in occupants)
    rate = least(each.active for each in occupants)
    if len(set(rates)) == 1:
        rate = rates[0]
    elif passive is not FALSE:
        rate = if_else(active, rate, least(each.passive for each in occupants))
    shares = joint([_multinomial(counts, index, menu, place) for index, menu in offered.items()], enabled)
    return Offer(
        choice([shares], weight=rate),
        shares,
        if_else(enabled, rate, ZERO),
        enabled & active,
        enabled & passive,
        first_place(occupants),
    )


def _multinomial(counts: Sequence[Variable], source: int, menu: Menu, place: Place) -> Move:
    """Spread all the copies in `source` over its branches: a binomial sample for each, from those that are left."""
    size, branches = counts[source].high, list(menu.branches.items())
    if len(branches) > 1:
        _check_range(size, place)

    def spread(first: int, left: Expr, steps: list[Move]) -> Move:
        target, rate = branches[first]
        if first == len(branches) - 1:
            return joint([*steps, _transfer(counts, source, target, left)])
        counter = Variable(f"{counts[source].name}>{target}", 0, size)
        taken, rest = counter.expr, total(later for _, later in branches[first + 1 :])
        probability = if_else(rate > 0, rate / (rate + rest), ZERO)
        against = if_else(rate > 0, rest / (rate + rest), ONE)
        factors = [*_power(probability, taken, size), *_power(against, left - taken, size)]
        body = spread(first + 1, left - taken, [*steps, _transfer(counts, source, target, taken)])
        return Each(counter, ZERO, left, choice([body], weight=apply("*", apply("binomial", left, taken), *factors)))

    count = counts[source].expr
    if all(rate.is_constant for _, rate in branches):
        return spread(0, count, [])
    return choice([Step(guard=count.equals(0)), choice([spread(0, count, [])], count > 0)])  # no rate is read if empty


def _power(base: Expr, exponent: Expr, most: int) -> list[Expr]:
    """Return factors of a power. Two halves keep it from underflowing before a huge coefficient makes up for it."""
    if most <= 50:
        return [apply("^", base, exponent)]
    half = apply("floor", exponent / 2)
    return [apply("^", base, half), apply("^", base, exponent - half)]


def _check_range(size: int, place: Place) -> None:
    if size > MAX_BRANCHING_COPIES:
        message = f"copies that branch on a shared action are limited to {MAX_BRANCHING_COPIES:,}, not {size:,}"
        raise LimitError(message, place)
