"""What can happen in one state, for each kind of model. Only a model of no known kind has its states built."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import Any, Literal, NamedTuple

from mc import Analysis, InputError, MarkovChain, Model, NotApplicable, PythonModel, StateSpace
from mc.decisions import DecisionProcess, GuardedDecisions, PythonDecisions
from mc.expr import FALSE, Expr, Value, Variable, constant, evaluate, substitute, to_float
from mc.guarded import Action, GuardedModel, Step
from mc_guarded.clocked import ClockedModel, Law
from mc_guarded.interpreter import Firing, bindings, choices, firings
from mc_guarded.intervals import IntervalModel
from mc_guarded.ranges import values_to_try
from mc_guarded.timed import PartialModel, TimedModel
from mc_petri import delays
from mc_petri.lowering import Markings
from mc_petri.types import TimedNetModel
from mc_views.drawing import short

_MOST_STARTS = 50  # that are offered
_WAITS = (1, 10, 100)  # the delays that a timed automaton is offered


class Move(NamedTuple):
    action: str
    target: Hashable
    kind: Literal["rate", "probability", "timer"]
    weight: float
    #: The weight, the law of a timer or the interval of a probability, as text.
    amount: str
    #: Moves with the same number are the outcomes of one choice of a scheduler.
    choice: int | None = None


class Stepper(ABC):
    #: What a user should know of these steps.
    caveat = ""
    #: Whether a random step depends on more than the state.
    has_timers = False

    @abstractmethod
    def starts(self) -> Sequence[Hashable]: ...

    @abstractmethod
    def moves(self, state: Any) -> Sequence[Move]: ...

    @abstractmethod
    def describe(self, state: Any) -> str: ...

    @abstractmethod
    def value(self, expr: Expr, state: Any) -> Value: ...


def stepper_of(analysis: Analysis, model: Model | None = None) -> Stepper:
    model = model or analysis.model
    if isinstance(model, PartialModel):
        return stepper_of(analysis, model.whole)
    if isinstance(model, IntervalModel):
        return _Intervals(model)
    if isinstance(model, TimedModel):
        return _Timed(model)
    if isinstance(model, GuardedDecisions):
        return _Guarded(model.commands, model.together)
    if isinstance(model, PythonModel | PythonDecisions):
        return _Python(model)
    if isinstance(model, GuardedModel):
        return _Guarded(model)
    if isinstance(model, TimedNetModel) and any(isinstance(t.delay, delays.Interval) for t in model.net.transitions):
        untimed = Markings(replace(model.net, transitions=[replace(t, delay=Law()) for t in model.net.transitions]))
        return _Clocked(ClockedModel(untimed, untimed.clocks), [t.delay for t in model.net.transitions])
    process = model.true_process()
    return _Clocked(process) if isinstance(process, ClockedModel) else _Listed(analysis.space)


def _merged(outcomes: Iterable[tuple[str, Any, Hashable]], *, are_rates: bool, choice: int | None = None) -> list[Move]:
    """Add the weights of equal outcomes. Probabilities are divided by their sum."""
    weights = defaultdict[tuple[str, Hashable], float](float)
    for action, weight, target in outcomes:
        weights[action, target] += to_float(weight)
    whole = 1.0 if are_rates else sum(weights.values())
    return [
        Move(*key, "rate" if are_rates else "probability", weight / whole, short(weight / whole), choice)
        for key, weight in weights.items()
        if weight
    ]


class _Guarded(Stepper):
    def __init__(self, model: GuardedModel, together: Sequence[Sequence[int]] | None = None) -> None:
        """With `together`, a scheduler chooses, as in `GuardedDecisions`."""
        self._model, self._chooses = model, together is not None
        self._leaders = {index: each[0] for each in together or () for index in each}

    def starts(self) -> Sequence[Hashable]:
        initial = self._model.initial
        found = list(
            islice(_solutions(self._model.variables, initial) if isinstance(initial, Expr) else initial, _MOST_STARTS)
        )
        if not found:
            raise InputError("the model has no initial state")
        return found

    def moves(self, state: Any) -> Sequence[Move]:
        found = choices(self._model, state)
        are_rates = self._model.continuous and not any(self._model.actions[index].priority for index, _ in found)
        if are_rates or not self._chooses:
            return _merged((firing for _, own in found for firing in own), are_rates=are_rates)
        groups = defaultdict[Hashable, list[Firing]](list)
        for number, (index, own) in enumerate(found):
            groups[("with", self._leaders[index]) if index in self._leaders else number] += own
        return [move for n, own in enumerate(groups.values()) for move in _merged(own, are_rates=False, choice=n)]

    def describe(self, state: Any) -> str:
        return self._model.describe(state)

    def value(self, expr: Expr, state: Any) -> Value:
        if self._known[0] is not state:
            self._known = state, bindings(self._model.variables, state)
        return evaluate(expr, self._known[1])

    #: The latest state that was read, with its values. A drawing reads one state many times.
    _known: tuple[Any, dict[Expr, Value]] = None, {}


def _solutions(variables: Sequence[Variable], condition: Expr) -> Iterator[tuple[int, ...]]:
    if not variables:
        yield from [()] if evaluate(condition, {}) else []
        return
    first = variables[0]
    for value in values_to_try(first, condition):
        if (
            rest := substitute(condition, {first.expr: constant(bool(value) if first.boolean else value)})
        ) is not FALSE:
            yield from ((value, *others) for others in _solutions(variables[1:], rest))


class _Clocked(_Guarded):
    caveat = "Timers are not kept here, so you may pick an order that their delays rule out."
    has_timers = True

    def __init__(self, model: ClockedModel, laws: Sequence[delays.Delay] = ()) -> None:
        super().__init__(model.markov)
        self._laws, self._timers = laws or [clock.law for clock in model.clocks], copy(model.markov)
        self._timers.actions = tuple(
            Action(c.name, replace(c.move, guard=(c.running > 0) & c.move.guard)) for c in model.clocks
        )

    def moves(self, state: Any) -> Sequence[Move]:
        found = list(super().moves(state))
        if not found or found[0].kind == "rate":
            for index, own in choices(self._timers, state):
                law = delays.write(self._laws[index], short)
                found += [each._replace(kind="timer", amount=law) for each in _merged(own, are_rates=False)]
        return found


class _Timed(_Guarded):
    caveat = "Time passes in whole units here."

    def __init__(self, model: TimedModel) -> None:
        def holds(delay: Value) -> Expr:
            return substitute(model.invariant, {clock.expr: clock.expr + delay for clock in model.clocks})

        commands = copy(model.commands)
        for delay in _WAITS:
            later = tuple((clock, clock.expr + delay) for clock in model.clocks)
            commands.actions += (Action(f"wait {delay}", Step(later, guard=holds(Fraction(delay, 2)) & holds(delay))),)
        super().__init__(commands, ())


class _Intervals(_Guarded):
    caveat = "A random step follows one distribution within the intervals."

    def __init__(self, model: IntervalModel) -> None:
        super().__init__(model.nominal.commands, model.nominal.together)
        self._bounds = model.bounds

    def moves(self, state: Any) -> Sequence[Move]:
        """The ends are shown where action and target tell the outcome from all others."""
        moves = super().moves(state)
        ends = [
            {(m.action, m.target): m.amount for m in _merged(firings(each, state), are_rates=True)}
            for each in self._bounds
        ]
        keys = [(move.action, move.target) for move in moves]
        return [
            move._replace(
                amount=f"[{ends[0].get(key, 0)}, {ends[1][key]}]" if keys.count(key) == 1 else f"about {move.amount}"
            )
            for move, key in zip(moves, keys, strict=True)
        ]


class _Python(Stepper):
    def __init__(self, model: PythonModel | PythonDecisions) -> None:
        self._model = model

    def starts(self) -> Sequence[Hashable]:
        return list(islice(self._model.initial(), _MOST_STARTS))

    def moves(self, state: Any) -> Sequence[Move]:
        model, found = self._model, list[Move]()
        for number, (action, own) in enumerate(model.choices(state) if isinstance(model, PythonDecisions) else ()):
            found += _merged(
                ((action, weight, target) for target, weight in own.items()), are_rates=False, choice=number
            )
        racing = () if found else model.delays(state) if isinstance(model, PythonDecisions) else model.successors(state)
        outcomes = (("".join(each[2:]), each[1], each[0]) for each in racing)
        return found or _merged(outcomes, are_rates=model.continuous)

    def describe(self, state: Any) -> str:
        return self._model.describe(state)

    def value(self, expr: Expr, state: Any) -> Value:
        return evaluate(expr, {}, state)


class _Listed(Stepper):
    def __init__(self, space: StateSpace) -> None:
        if not isinstance(space, MarkovChain | DecisionProcess) or space.matrix is None:
            raise NotApplicable(f"a {space.kind} has no steps to pick from")
        self._space = space

    def starts(self) -> Sequence[Hashable]:
        return list(map(int, self._space.initial[:_MOST_STARTS]))

    def moves(self, state: Any) -> Sequence[Move]:
        space = self._space
        if space.deadlocks[state]:
            return []
        if isinstance(space, MarkovChain):
            row = [*_row(space.matrix, state), (state, space.loops[state])]
            return _merged(((space.jump(state, to)[0], x, to) for to, x in row if x), are_rates=space.continuous)
        rate, found = float(space.exits[state]) if space.continuous else 0, list[Move]()
        for choice in range(space.starts[state], space.starts[state + 1]):
            outcomes = ((space.action(choice), x * (rate or 1), to) for to, x in _row(space.choices, choice))
            found += _merged(outcomes, are_rates=bool(rate), choice=None if rate else choice)
        return found

    def describe(self, state: Any) -> str:
        return self._space.describe(state)

    def value(self, expr: Expr, state: Any) -> Value:
        return expr.type(self._space.evaluate(expr)[state])


def _row(matrix: Any, row: int) -> list[tuple[int, float]]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return list(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
