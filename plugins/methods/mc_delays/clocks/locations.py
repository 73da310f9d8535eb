"""The values of a timed automaton's other variables, and what can happen there. They are found on demand."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from mc import InputError
from mc.expr import Expr, Value, Variable, evaluate, parts, show
from mc.guarded import Choice, Fail, Joint, Move, Pick, Step
from mc.source import Place
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout
from mc_delays.clocks.constraints import Bound, Clocks, Condition, expressions_of, moves_in
from mc_guarded.interpreter import bindings
from mc_guarded.timed import TimedModel
from mc_numerics.paths import PathStep, changes

TIME_LOCK = "time lock: in state {}, time cannot go on and no command is enabled"
BROKEN_INVARIANT = "the invariant is false in state {}"
_LARGEST = 2**40  # of a constant, so that sums of bounds fit 64 bits
_STEPS_SHOWN = 30  # so that an error stays readable

Valuation: TypeAlias = tuple[int, ...]
#: Clock i less clock j is below c: (i, j, 2c). It is at most c: (i, j, 2c + 1).
Clause: TypeAlias = tuple[tuple[int, int, int], ...]


class Branch(NamedTuple):
    weight: Value
    #: The new values, by the variables' positions. Those of clocks are among them.
    assigned: tuple[tuple[int, int], ...]
    fault: tuple[str, Place | None] | None = None


class Option(NamedTuple):
    """A choice that is enabled wherever the clocks meet its guard."""

    guard: Clause
    branches: tuple[Branch, ...]


def start_of(model: TimedModel) -> Valuation:
    layout = Layout(model.commands.variables)
    if len(states := initial_states(model.commands, layout)[0]) > 1:
        raise InputError("a timed automaton must have one initial state, and not several")
    return layout.unpack(states[0])


def way_text(steps: Sequence[PathStep]) -> str:
    """Write a path for an error message."""
    lines = [f"  {steps[0].state}"]
    for before, step in pairwise(steps):
        lines.append(f"  [{step.action}] {', '.join(changes(before.state, step.state)) or 'no change'}")
    shown = lines if len(lines) <= _STEPS_SHOWN else [lines[0], "  ...", *lines[-_STEPS_SHOWN:]]
    return "\n".join(["the way there:", *shown])


class Locations:
    """A location is a valuation in which all clocks are 0."""

    def __init__(self, clocks: Clocks) -> None:
        self.clocks, self._variables = clocks, clocks.model.commands.variables
        self._places = {variable: place for place, variable in enumerate(self._variables)}
        #: The number of each clock, by its position among the variables.
        self.numbers = {self._places[expr.value]: number for expr, number in clocks.numbers.items()}
        self._keys: dict[int, Callable[[Valuation], Any]] = {}
        self._found: dict[tuple[int, Any], list[Option]] = {}
        self._latest: tuple[Valuation, dict[Expr, Value]] = ((), {})

    def _known(self, location: Valuation) -> dict[Expr, Value]:
        if self._latest[0] is not location or not location:
            self._latest = location, bindings(self._variables, location)
        return self._latest[1]

    def describe(self, location: Valuation, clocks: str = "") -> str:
        """`clocks` says what is known of them."""
        whole = self.clocks.model.commands.describe(location)[1:-1].split(", ")
        hidden = {f"{clock.name}=0" for clock in self.clocks.model.clocks}
        return f"({', '.join([*(each for each in whole if each not in hidden), *filter(None, [clocks])])})"

    def after(self, location: Valuation, branch: Branch) -> tuple[Valuation, dict[int, int]]:
        """Return the next location, and the values that clocks are set to."""
        if branch.fault:
            raise InputError(f"{branch.fault[0]}, in state {self.describe(location)}", branch.fault[1])
        values, resets = list(location), {}
        for place, value in branch.assigned:
            if place in self.numbers:
                resets[self.numbers[place]] = value
            else:
                values[place] = value
        return tuple(values), resets

    def clauses(self, condition: Condition, location: Valuation) -> list[Clause]:
        """Return where a condition holds in a location, in disjunctive normal form."""
        try:
            return self._clauses(condition, self._known(location))
        except ArithmeticError as error:
            raise InputError(f"{error}, in state {self.describe(location)}") from None

    def _clauses(self, condition: Condition, known: dict[Expr, Value]) -> list[Clause]:
        if isinstance(condition, Expr):
            return [()] if evaluate(condition, known) else []
        if isinstance(condition, Bound):
            return [
                (
                    (
                        condition.plus,
                        condition.minus,
                        2 * _whole(evaluate(condition.limit, known)) + 1 - condition.strict,
                    ),
                )
            ]
        found: list[Clause] = [()] if condition.conjunction else []
        for part in condition.parts:
            own = self._clauses(part, known)
            found = [a + b for a in found for b in own] if condition.conjunction else found + own
            if not found if condition.conjunction else () in own:
                return [()] * (not condition.conjunction)
        return found

    def options(self, location: Valuation) -> list[tuple[str, Option]]:
        actions = self.clocks.model.commands.actions
        return [(each.name, option) for each in actions for option in self._options(each.move, location, None)]

    def _options(self, move: Move, location: Valuation, place: Place | None) -> list[Option]:
        """A move reads few variables, so what it does is kept by their values."""
        if not (key := self._keys.get(id(move))):
            read = parts(expr for part, _ in moves_in(move) for expr in expressions_of(part))
            places = [self._places[each.value] for each in read if each.op == "variable"]
            key = self._keys[id(move)] = itemgetter(*places) if places else len
        if (found := self._found.get(slot := (id(move), key(location)))) is None:
            place = move.place or place
            try:
                found = self._listed(move, location, place)
            except ArithmeticError as error:
                found = [Option((), (Branch(1, (), (str(error), place)),))]
            self._found[slot] = found
        return found

    def _listed(self, move: Move, location: Valuation, place: Place | None) -> list[Option]:
        known = self._known(location)
        if not (guards := self._clauses(self.clocks.condition(move.guard), known)):
            return []
        if not (weight := evaluate(move.weight, known)):
            return []
        try:
            if not 0 < weight < math.inf:
                raise ArithmeticError(f"a probability is negative or not finite: {show(weight)}")
            inner = self._inner(move, location, place)
        except ArithmeticError as error:
            inner = [Option((), (Branch(1, (), (str(error), place)),))]
        weighted = [(own, tuple(b._replace(weight=b.weight * weight) for b in branches)) for own, branches in inner]
        return [Option(guard + own, branches) for guard in guards for own, branches in weighted]

    def _inner(self, move: Move, location: Valuation, place: Place | None) -> list[Option]:
        known = self._known(location)
        if isinstance(move, Step):
            values = ((self._places[v], self._value(v, x, known)) for v, x in move.assignments if x is not v.expr)
            return [Option((), (Branch(1, tuple(values)),))]
        if isinstance(move, Fail):
            raise ArithmeticError(move.message + (f": {show(evaluate(move.shown, known))}" if move.shown else ""))
        assert isinstance(move, Choice | Joint)
        lists = []
        for part in move.parts:
            lists.append(self._options(part, location, place))
            if isinstance(move, Joint) and not lists[-1]:
                return []
        if isinstance(move, Pick):
            return [option for each in lists for option in each]
        found = []
        for chosen in product(*filter(None, lists)) if any(lists) else ():
            own = [each.branches for each in chosen]
            branches = map(_together, product(*own)) if isinstance(move, Joint) else (b for each in own for b in each)
            found.append(Option(tuple(bound for each in chosen for bound in each.guard), tuple(branches)))
        return found

    def _value(self, variable: Variable, expr: Expr, known: dict[Expr, Value]) -> int:
        value, is_clock = int(evaluate(expr, known)), variable.expr in self.clocks.numbers
        if not (0 if is_clock else variable.low) <= value <= variable.high:
            span = "which no clock can be" if is_clock else f"out of its range {variable.low}..{variable.high}"
            raise ArithmeticError(f"{variable.name} is set to {value}, {span}")
        return value


def _together(branches: Sequence[Branch]) -> Branch:
    weight: Any = math.prod(each.weight for each in branches)
    return Branch(
        weight, tuple(x for each in branches for x in each.assigned), next((b.fault for b in branches if b.fault), None)
    )


def _whole(value: Value) -> int:
    if not -_LARGEST < value < _LARGEST or value != int(value):
        raise ArithmeticError(
            f"a clock may be compared only with a whole number below 2^40, and not with {show(value)}"
        )
    return int(value)
