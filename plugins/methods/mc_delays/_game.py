"""The discrete part of a model with clocks: its markings, found on demand, and the rules for memory and ties."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import compress, count
from operator import itemgetter
from typing import Any, NamedTuple

from mc import InputError, LimitError
from mc.expr import Expr, Value, evaluate, parts, show
from mc.guarded import Action, GuardedModel
from mc_delays._work import spend
from mc_guarded.clocked import ClockedModel
from mc_guarded.expolynomials import ONE, ZERO, Number, exact
from mc_guarded.interpreter import firings

Valuation = tuple[int, ...]
_MOST_TIMERS = 64  # a limit on the timers that run in one marking
_ACTION_WORK = 22_000  # nanoseconds for trying one action in a marking


class Move(NamedTuple):
    #: A rate or a probability.
    weight: Number
    action: str
    target: Valuation


class Marking:
    """Equal markings are one object."""

    __slots__ = ("_expiries", "_game", "dead", "enabled", "index", "moves", "rate", "running", "valuation", "vanishing")

    def __init__(self, game: Game, valuation: Valuation) -> None:
        self._game, self.valuation, self.index = game, valuation, len(game.markings)
        #: How many timers of each clock run.
        self.running = game.running(valuation)
        self.enabled = tuple(compress(count(), self.running))
        if sum(self.running) > game.most_timers:
            raise LimitError(f"over {game.most_timers:,} timers run at once in {self}")
        immediate = self._listed(game.immediate) if game.immediate.actions else []
        self.vanishing = bool(immediate)
        #: The immediate moves if there are any, and otherwise the exponential ones.
        self.moves, self.rate = immediate and _normalised(immediate), ZERO
        if game.exponential.actions and not immediate:
            self.moves = self._listed(game.exponential)
            self.rate = sum((move.weight for move in self.moves), ZERO)
        self.dead = not self.moves and not self.enabled
        self._expiries: dict[int, list[Move]] = {}

    def __str__(self) -> str:
        return self._game.markov.describe(self.valuation)

    def value(self, expr: Expr) -> Value:
        return self._game.reader(expr)(self.valuation)

    def number(self, expr: Expr, what: str, *, signed: bool = False) -> Number:
        value = self.value(expr)
        if not (-math.inf < value < math.inf and (signed or value >= 0)):
            raise InputError(f"{what} is {show(value)}, in state {self}")
        return self._game.exact(value)

    def _listed(self, model: GuardedModel) -> list[Move]:
        spend(_ACTION_WORK * len(model.actions))
        return [Move(self._game.exact(f.weight), f.action, f.target) for f in firings(model, self.valuation)]

    def expiry(self, clock: int) -> list[Move]:
        if clock not in self._expiries:
            self._expiries[clock] = _normalised(self._listed(self._game.expiries[clock]))
        return self._expiries[clock]

    def shares(self, tied: Sequence[int]) -> list[Number]:
        """Return the probability that each of these clocks' timers fires first, when they run out together."""
        if len(tied) == 1:
            return [ONE]
        clocks = [self._game.clocks[index] for index in tied]
        top = max(clock.priority for clock in clocks)
        weights = [
            (self.number(c.weight, f"the weight of {c.name}") if isinstance(c.weight, Expr) else exact(c.weight))
            * (c.priority == top)
            for c in clocks
        ]
        weights = weights if any(weights) else [ONE * (clock.priority == top) for clock in clocks]
        return [weight / sum(weights) for weight in weights]

    def fate(self, clock: int, held: int, action: str, target: Marking) -> tuple[int, int]:
        """Return how many of a clock's timers go on as they are after a move, and how many are held at all.

        Those in between start again with the same sample.
        """
        rules = self._game.clocks[clock]
        condition = rules.interruptions.get(action)
        stopped = (rules.memory == "resample" and action) or (condition is not None and self.value(condition))
        going = 0 if stopped else held if rules.memory == "age" else min(held, target.running[clock])
        return going, held if rules.memory == "repeat" else going


def _normalised(moves: list[Move]) -> list[Move]:
    total = sum((move.weight for move in moves), ZERO)
    return [move._replace(weight=move.weight / total) for move in moves]


class Game:
    def __init__(self, model: ClockedModel, most_timers: float = _MOST_TIMERS) -> None:
        self.most_timers = most_timers
        markov = self.markov = model.markov
        self.clocks = model.clocks
        self.immediate = self._part([action for action in markov.actions if action.priority])
        self.exponential = self._part([action for action in markov.actions if not action.priority])
        self.places = {variable.expr: place for place, variable in enumerate(markov.variables)}
        self.reader = cache(self._reader)
        self._running = [self.reader(clock.running) for clock in model.clocks]
        self.expiries = [self._part([Action(clock.name, clock.move)]) for clock in model.clocks]
        #: Whether some number of the model is irrational, and so known only as a float.
        self.irrational = False
        #: Those that have been met.
        self.markings: dict[Valuation, Marking] = {}
        assert isinstance(markov.initial, Mapping)
        self.initial = [(self.exact(weight), self[valuation]) for valuation, weight in markov.initial.items()]

    def _part(self, actions: Sequence[Action]) -> GuardedModel:
        part = GuardedModel(self.markov.variables, actions, {})
        part.describe = self.markov.describe  # type: ignore[method-assign]
        return part

    def exact(self, value: Value) -> Number:
        self.irrational |= isinstance(value, float) and not value.is_integer()
        return exact(value)

    def _reader(self, expr: Expr) -> Callable[[Valuation], Any]:
        """An expression reads few places, so it is evaluated once for each of their contents."""
        places = {part: self.places[part] for part in parts([expr]) if part.op == "variable"}
        key, known = itemgetter(*places.values()) if places else len, dict[Any, Value]()

        def read(valuation: Valuation) -> Value:
            if (found := known.get(key(valuation))) is None:
                try:
                    found = evaluate(expr, {part: part.type(valuation[place]) for part, place in places.items()})
                except ArithmeticError as error:
                    raise InputError(f"{error}, in state {self.markov.describe(valuation)}") from None
                known[key(valuation)] = found
            return found

        return read

    def running(self, valuation: Valuation) -> list[int]:
        return [read(valuation) for read in self._running]

    def __getitem__(self, valuation: Valuation) -> Marking:
        if (marking := self.markings.get(valuation)) is None:
            marking = self.markings[valuation] = Marking(self, valuation)
        return marking
