"""Guarded commands with clocks: actions whose delays are not exponential. Formalisms lower to this form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, TypeAlias

from mc.expr import Expr
from mc.guarded import GuardedModel, Move
from mc.model import Model

#: What becomes of a running draw at each named action: `enabling` keeps it while the clock stays enabled, `age` also
#: freezes it while the clock is disabled, and `resample` always discards it.
Memory: TypeAlias = Literal["enabling", "age", "resample"]


def as_written(time: float) -> Fraction:
    """Return the number that a bound such as 16.99 or 1/3 was before it became a float.

    A bound of 0.3 must meet three delays of 0.1.
    """
    simple = Fraction(time).limit_denominator(10**6)
    return simple if float(simple) == time else Fraction(repr(float(time)))


@dataclass(frozen=True)
class Law:
    """A delay with `atoms`, as (time, probability), and the rest of its mass uniform between `low` and `high`."""

    atoms: tuple[tuple[Fraction, Fraction], ...] = ()
    low: Fraction = Fraction(0)
    high: Fraction = Fraction(0)

    @property
    def spread(self) -> Fraction:
        """The mass of the uniform part."""
        return Fraction(1) - sum(mass for _, mass in self.atoms)

    @property
    def corners(self) -> list[Fraction]:
        """The times at which the distribution function jumps or bends."""
        return sorted({time for time, _ in self.atoms} | ({self.low, self.high} if self.spread else set()))

    @property
    def mean(self) -> Fraction:
        return self.spread * (self.low + self.high) / 2 + sum(time * mass for time, mass in self.atoms)

    def survival(self, time: Fraction) -> Fraction:
        """Return the probability of a delay above `time`."""
        share = min(max((self.high - time) / (self.high - self.low), Fraction(0)), Fraction(1)) if self.spread else 0
        return self.spread * share + sum(mass for when, mass in self.atoms if when > time)


@dataclass(frozen=True)
class Clock:
    """The action `name` makes `move`, whose weights sum to 1, when a draw of `law` runs out.

    `running` is the number of draws that run in a state; 0 disables the clock.
    """

    name: str
    running: Expr
    move: Move
    law: Law
    memory: Memory = "enabling"
    #: Among clocks that run out together, those of the highest priority are chosen from, by weight.
    weight: Fraction = Fraction(1)
    priority: int = 0
    #: By an action's or a clock's name: the condition, in the state that it leaves, on which it discards these draws.
    interruptions: Mapping[str, Expr] = field(default_factory=dict, hash=False)


class ClockedModel(Model):
    """`markov` has the variables, the initial state, and the exponential and immediate actions."""

    def __init__(self, markov: GuardedModel, clocks: Sequence[Clock]) -> None:
        self.markov = markov
        self.clocks = tuple(clocks)
