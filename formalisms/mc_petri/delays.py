"""The delays of transitions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from mc.errors import InputError, LimitError
from mc.expr import TRUE, Expr, Value, constant, show
from mc.expr.rows import misses_one
from mc_guarded.clocked import Density, GeneralDelay, Law, StateDelay
from mc_guarded.closure import closure
from mc_petri import densities

MAX_PHASES = 100_000  # a limit on one delay
_CANCELLED = Fraction(1, 10**15)  # a row sum this small beside its diagonal is rounding


@dataclass(frozen=True)
class Immediate:
    pass


@dataclass(frozen=True)
class Exponential:
    #: For each busy server.
    rate: Expr


@dataclass(frozen=True, eq=False)
class PhaseType:
    """The time to absorption in a small chain. Its mappings hold no zeros."""

    size: int
    start: Mapping[int, Fraction]
    moves: Mapping[tuple[int, int], Fraction]
    exits: Mapping[int, Fraction]

    def slowed(self, factor: Expr) -> PhaseType:
        """Its rates become expressions if the factor reads an uncertain constant."""

        def divided(rates: Mapping[Any, Fraction]) -> dict[Any, Any]:
            return {
                key: rate / Fraction(factor.value) if factor.is_constant else rate / factor
                for key, rate in rates.items()
            }

        return PhaseType(self.size, self.start, divided(self.moves), divided(self.exits))


@dataclass(frozen=True)
class Interval:
    """A firing interval with no density. `high` is None if it has no end."""

    low: Fraction
    high: Fraction | None
    #: Whether each end is left out.
    open_ends: tuple[bool, bool] = (False, False)


Delay: TypeAlias = Immediate | Exponential | PhaseType | GeneralDelay | Interval


def erlang(stages: Fraction, rate: Fraction | Expr) -> PhaseType:
    """The rate is an expression if it reads an uncertain constant."""
    if stages < 1 or stages.denominator != 1 or (not isinstance(rate, Expr) and rate <= 0):
        raise InputError("erlang(k, r) needs a whole number k >= 1 of stages and a rate r > 0")
    return _countdown({int(stages): Fraction(1)}, rate)


def _countdown(stages: Mapping[int, Fraction], rate: Any) -> PhaseType:
    """Return a mixture of Erlang laws of one rate, given the probability of each number of stages."""
    size = max(stages)
    if size > MAX_PHASES:
        raise LimitError(f"a delay has more phases than the limit of {MAX_PHASES:,}")
    moves = {(phase, phase + 1): rate for phase in range(size - 1)}
    return PhaseType(size, {size - count: mass for count, mass in stages.items() if mass}, moves, {size - 1: rate})


def stand_in(law: Law, stages: int) -> PhaseType:
    """Return a phase-type law that tends to `law` as `stages` grows. For det(d) it is erlang(stages, stages / d)."""
    rate = min(stages, MAX_PHASES + 1) / law.corners[-1]
    slices = range(stages if law.spread and stages <= MAX_PHASES else 0)
    width = (law.high - law.low) / stages
    points = [*law.atoms, *[(law.low + (index + Fraction(1, 2)) * width, law.spread / stages) for index in slices]]
    counts: dict[int, Fraction] = defaultdict(Fraction)
    for time, mass in points:
        exact = max(time * rate, Fraction(1))
        counts[math.floor(exact)] += mass * (1 - exact % 1)  # split so as to keep the mean
        counts[math.ceil(exact)] += mass * (exact % 1)
    return _countdown(counts, rate)


def phase_type(start: Sequence[Fraction], rows: Sequence[Sequence[Fraction]]) -> PhaseType:
    size = len(start)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"ph(alpha, T) needs a square matrix T with as many rows as alpha has entries, {size}")
    moves = {(i, j): rate for i, row in enumerate(rows) for j, rate in enumerate(row) if i != j and rate}
    exits = {
        i: -sum(row, Fraction(0)) for i, row in enumerate(rows) if abs(sum(row, Fraction(0))) > abs(row[i]) * _CANCELLED
    }
    if any(rate < 0 for rate in [*moves.values(), *exits.values()]):
        raise InputError("in ph(alpha, T), T must have no negative entry off its diagonal and no positive row sum")
    ending = closure(exits, lambda phase: [i for i in range(size) if (i, phase) in moves])
    if len(ending) < size:
        raise InputError(f"in ph(alpha, T), T is singular: phase {min(set(range(size)) - ending) + 1} never ends")
    return PhaseType(size, {i: mass for i, mass in enumerate(_distribution(start)) if mass}, moves, exits)


def _distribution(masses: Sequence[Fraction]) -> list[Fraction]:
    whole = sum(masses, Fraction(0))
    if min(masses) < 0 or misses_one(list(map(constant, masses))) is TRUE:
        raise InputError(f"the probabilities must be at least 0 and sum to 1, but sum to {show(whole)}")
    return [mass / whole for mass in masses]


def discrete(times: Sequence[Fraction], masses: Sequence[Fraction]) -> Law:
    return Law(_atoms(times, _distribution(masses)))


def mixed(low: Fraction, high: Fraction, times: Sequence[Fraction], masses: Sequence[Fraction]) -> Law:
    if not 0 <= low < high:
        raise InputError(f"the ends of a uniform delay must satisfy 0 <= a < b, but are {show(low)} and {show(high)}")
    if sum(masses) > 1 or any(mass < 0 for mass in masses) or not all(low <= time <= high for time in times):
        raise InputError("the atoms of mixed(a, b, ...) must lie between a and b, with a total probability up to 1")
    return Law(_atoms(times, masses), low, high)


def _atoms(times: Sequence[Fraction], masses: Sequence[Fraction]) -> tuple[tuple[Fraction, Fraction], ...]:
    merged: dict[Fraction, Fraction] = defaultdict(Fraction)
    for time, mass in zip(times, masses, strict=True):
        if time < 0:
            raise InputError(f"a delay cannot be negative: {show(time)}")
        merged[time] += mass
    return tuple(sorted((time, mass) for time, mass in merged.items() if mass))


def write(delay: Delay, show: Callable[[Value], str] = show) -> str:
    """Write a delay, with `show` for its numbers."""
    if isinstance(delay, Exponential):
        return f"exp({write_amount(delay.rate, show)})"
    if isinstance(delay, PhaseType):
        return f"ph({delay.size} phases)"
    if isinstance(delay, Interval):
        return f"interval({show(delay.low)}, {'inf' if delay.high is None else show(delay.high)})"
    if isinstance(delay, Immediate):
        return "immediate"
    if isinstance(delay, StateDelay):
        return f"det({write_amount(delay.length, show)})"
    if isinstance(delay, Density):
        return densities.write(delay, show)
    atoms = [f"{show(time)}:{show(mass)}" for time, mass in delay.atoms]
    if delay.spread:
        return f"{'mixed' if atoms else 'uniform'}({', '.join([show(delay.low), show(delay.high), *atoms])})"
    return f"det({show(delay.atoms[0][0])})" if len(atoms) == 1 else f"discrete({', '.join(atoms)})"


def write_amount(expr: Expr, show: Callable[[Value], str] = show, *, bracketed: bool = False) -> str:
    if not expr.args:
        text = show(expr.value) if expr.is_constant else str(expr.value.name)
        return f"({text})" if bracketed and text.startswith("-") else text
    if expr.op == "real":
        return write_amount(expr.args[0], show, bracketed=bracketed)
    if expr.op.isalpha():
        return f"{expr.op}({', '.join(write_amount(arg, show) for arg in expr.args)})"
    args = [write_amount(arg, show, bracketed=True) for arg in expr.args]
    text = "{} ? {} : {}".format(*args) if expr.op == "?" else f"!{args[0]}" if expr.op == "!" else expr.op.join(args)
    return f"({text})" if bracketed else text
