"""The token game, on markings that are numbered as they are met. Transitions go by their index."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from mc import InputError, LimitError
from mc.expr import INT_MAX, TRUE, Expr, Value, evaluate, parts, show
from mc_petri.delays import Exponential
from mc_petri.lowering import faults
from mc_petri.net import Net, Transition

Marking: TypeAlias = tuple[int, ...]


class TooLarge(LimitError):
    """The graph does not close within its limit."""


class MarkingsGrow(TooLarge):
    """The markings are to blame, and not the ages or firing domains."""


class _Plain(NamedTuple):
    """A transition that needs no expression evaluated, by the indices of places."""

    #: The least and the most tokens with which it is enabled.
    ranges: list[tuple[int, int, float]]
    taken: list[tuple[int, int]]
    changes: list[tuple[int, int]]


class TokenGame:
    def __init__(self, net: Net) -> None:
        self.net = net
        self.markings: list[Marking] = []
        #: For each marking.
        self.enabled: list[tuple[int, ...]] = []
        self._numbers: dict[Marking, int] = {}
        self._shared: dict[tuple[int, ...], tuple[int, ...]] = {}
        self._index = {name: index for index, name in enumerate(net.places)}
        self._variables = [net.tokens(name) for name in net.places]
        self._plain = [self._plain_form(t) for t in net.transitions]
        self._concessions = [net.concession(t) for t in net.transitions]
        self._faults = [list(faults(net, t)) for t in net.transitions]
        self.fire = lru_cache(maxsize=2**13)(self._fire)
        self._number(tuple(place.tokens for place in net.places.values()))

    def _plain_form(self, t: Transition) -> _Plain | None:
        if not (t.has_constant_arcs and t.guard is TRUE and t.intensity.is_constant and t.intensity.value):
            return None
        taken = [(self._index[name], count.value) for name, count in t.inputs.items()]
        most = [(name, count.value - 1) for name, count in t.inhibitors.items()]
        most += [(name, limit - t.changes[name].value) for name, limit in self.net.capped_outputs(t).items()]
        ranges = [(place, count, math.inf) for place, count in taken] + [(self._index[p], 0, top) for p, top in most]
        return _Plain(ranges, taken, [(self._index[name], change.value) for name, change in t.changes.items()])

    def value(self, expr: Expr, marking: Marking) -> Value:
        try:
            return evaluate(expr, dict(zip(self._variables, marking, strict=True)))
        except ArithmeticError as error:
            raise InputError(f"{error}, in marking {self.describe(marking)}") from None

    def describe(self, marking: Marking) -> str:
        held = zip(self.net.places, marking, strict=False)
        return "(" + (", ".join(f"{name}={count}" for name, count in held if count) or "no tokens") + ")"

    def _enables(self, marking: Marking, transition: int) -> bool:
        plain = self._plain[transition]
        if plain is None:
            return bool(self.value(self._concessions[transition], marking))
        for place, least, most in plain.ranges:  # noqa: SIM110 - twice as fast as all()
            if not least <= marking[place] <= most:
                return False
        return True

    def enabled_in(self, marking: Marking) -> tuple[int, ...]:
        return tuple([t for t in range(len(self._plain)) if self._enables(marking, t)])

    def _number(self, marking: Marking) -> int:
        number = self._numbers.setdefault(marking, len(self.markings))
        if number == len(self.markings):
            if max(marking, default=0) >= INT_MAX:
                raise MarkingsGrow(f"state limit: the markings grow past {INT_MAX:,} tokens: {self.describe(marking)}")
            enabled = self.enabled_in(marking)
            for transition in enabled:
                for fault in self._faults[transition]:
                    if self.value(fault.guard, marking):
                        shown = f": {show(self.value(fault.shown, marking))}" if fault.shown else ""
                        raise InputError(f"{fault.message}{shown}, in marking {self.describe(marking)}", fault.place)
            self.markings.append(marking)
            self.enabled.append(self._shared.setdefault(enabled, enabled))
        return number

    def _fire(self, source: int, fired: int) -> tuple[int, tuple[int, ...]]:
        """Return the next marking, and the persistent transitions: those enabled before, midway and after."""
        marking, plain = self.markings[source], self._plain[fired]
        if plain:
            taken, changes = plain.taken, plain.changes
        else:
            t = self.net.transitions[fired]
            taken, changes = (
                [(self._index[name], int(self.value(count, marking))) for name, count in arcs.items()]
                for arcs in (t.inputs, t.changes)
            )
        between, after = list(marking), list(marking)
        for place, count in taken:
            between[place] -= count
        for place, count in changes:
            after[place] += count
        target, midway = self._number(tuple(after)), tuple(between)
        later = self.enabled[target]
        return target, tuple(
            [t for t in self.enabled[source] if t != fired and t in later and self._enables(midway, t)]
        )

    def saturation(self) -> list[float]:
        """Return for each place the count from which more tokens change nothing for its constant arcs."""
        levels = [0.0 if place.capacity is None else math.inf for place in self.net.places.values()]
        for t in self.net.transitions:
            for name, count in [*t.inputs.items(), *t.inhibitors.items()]:
                if count.is_constant:  # twice, as the intermediate marking is tested too
                    levels[self._index[name]] = max(levels[self._index[name]], 2 * count.value)
        return levels

    def read_by_expressions(self) -> set[int]:
        """Return the places on which a guard, a rate, a weight or a multiplicity depends."""
        read = []
        for t in self.net.transitions:
            read += [t.guard, t.weight, t.intensity, *t.amounts]
            read += [self.net.tokens(name) for name, count in t.inputs.items() if not count.is_constant]
            read += [self.net.tokens(name) for name, count in t.inhibitors.items() if not count.is_constant]
            read += [self.net.degree(t)] * isinstance(t.delay, Exponential)
        return {self._index[part.value.name] for part in parts(read) if part.op == "variable"}
