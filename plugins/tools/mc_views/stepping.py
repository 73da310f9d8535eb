"""A path that a user picks step by step."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from random import Random
from typing import Any

from mc import Analysis, McError
from mc.expr import Expr, Value
from mc_views.steppers import Move, Stepper, stepper_of

_MOST_SKIPPED = 2_000  # vanishing states that are searched for the next state of a given path


class Walk:
    """`picks` has the number of the initial state, and then that of each step among its state's `moves`."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self.model = analysis, analysis.model
        self.picks, self.taken = [0], list[Move]()

    @cached_property
    def stepper(self) -> Stepper:
        return stepper_of(self._analysis)

    @cached_property
    def starts(self) -> Sequence[Hashable]:
        return self.stepper.starts()

    @property
    def states(self) -> list[Hashable]:
        return [self.starts[self.picks[0]], *(move.target for move in self.taken)]

    @property
    def state(self) -> Hashable:
        return self.taken[-1].target if self.taken else self.starts[self.picks[0]]

    @property
    def moves(self) -> Sequence[Move]:
        """What can happen in the current state. Raises InputError if the model has a fault there."""
        return self.stepper.moves(self.state)

    def value(self, expr: Expr) -> Value | None:
        """Return the value of an expression in the current state, if it has one."""
        try:
            return expr.value if expr.is_constant else self.stepper.value(expr, self.state)
        except (ArithmeticError, KeyError, McError):
            return None

    def step(self, number: int) -> None:
        self.taken.append(self.moves[number])
        self.picks.append(number)

    def go(self, picks: Sequence[int]) -> None:
        """Follow `picks`, as far as the model has them."""
        same = next((n for n, pair in enumerate(zip(picks, self.picks, strict=False)) if pair[0] != pair[1]), None)
        kept = min(len(picks), len(self.picks)) if same is None else same
        self.picks = self.picks[:kept] or [picks[0] if picks and picks[0] < len(self.starts) else 0]
        del self.taken[len(self.picks) - 1 :]
        for number in picks[len(self.picks) :]:
            if number >= len(self.moves):
                break
            self.step(number)

    def run(self, steps: int, random: Random) -> None:
        """Take random steps. Each choice of a scheduler is as likely as any other.

        A model with timers is simulated from its start, as the steps so far do not say how long they have run.
        """
        if self.stepper.has_timers:
            from mc_simulate.walker import random_path

            path = random_path(self._analysis, "false", len(self.taken) + steps, random.getrandbits(31))
            self.follow(step._asdict() for step in path)
            return
        for _ in range(steps):
            if not (moves := self.moves):
                return
            choice = random.choice(list(dict.fromkeys(move.choice for move in moves)))
            self.step(random.choices(range(len(moves)), [move.weight * (move.choice == choice) for move in moves])[0])

    def follow(self, path: Iterable[Mapping[str, Any]]) -> bool:
        """Walk along a trace, through the vanishing states that it omits. Say whether its end was reached."""
        steps = iter(path)
        first, names = next(steps, {}).get("state"), list(map(self.stepper.describe, self.starts))
        self.go([names.index(first) if first in names else 0])
        return (first in names or self._reach(first, None)) and all(self._reach(s["state"], s["action"]) for s in steps)

    def _reach(self, wanted: str | None, action: str | None) -> bool:
        pending, seen = [(self.state, list[int]())], {self.state}
        for state, picks in pending:
            moves = self.stepper.moves(state)
            if picks and any(move.kind != "probability" for move in moves):
                continue
            for number, move in sorted(enumerate(moves), key=lambda each: each[1].action != action):
                if self.stepper.describe(move.target) == wanted:
                    self.go([*self.picks, *picks, number])
                    return True
                if move.target not in seen and len(seen) < _MOST_SKIPPED:
                    seen.add(move.target)
                    pending.append((move.target, [*picks, number]))
        return False
