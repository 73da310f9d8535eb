"""A PEPA model as a graph whose rates depend on its unknowns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mc import InputError, Source
from mc.errors import did_you_mean
from mc.expr import Expr, Value, parts
from mc_fit._distribution import moments
from mc_fit._evidence import Integers
from mc_fit._expectation import Graph, Process, possible_legs
from mc_fit._family import Family
from mc_fit._formulas import FormulaFamily, Formulas, monomial
from mc_fit._runs import Runs
from mc_guarded.fold import fold
from mc_pepa.symbolic import SymbolicChain
from mc_pepa.terms import TAU

MAX_STATES = 20_000  # the default limit, as the states are derived in Python


class RateModel:
    """If `absorbing`, every action is hidden and the deadlocks are merged into absorption."""

    def __init__(
        self, file: str | os.PathLike[str] | Source, constants: Mapping[str, Value], max_states: int, *, absorbing: bool
    ) -> None:
        self._source = file if isinstance(file, Source) else Source.read(file)
        given = {name: value.item() if isinstance(value, np.generic) else value for name, value in constants.items()}
        self.chain = chain = SymbolicChain(self._source, given, max_states)
        self.names, self._absorbing = list(chain.unknowns), absorbing
        if not chain.transitions:
            raise InputError(f"{self._source.name} can do nothing: its initial state is a deadlock")
        self.actions = [TAU] if absorbing else [TAU, *sorted({each.action for each in chain.transitions} - {TAU})]
        self._codes = {action: code for code, action in enumerate(self.actions)}
        transitions = sorted(chain.transitions, key=lambda each: self._codes.get(each.action, 0))
        sources, targets = np.array([each[:2] for each in transitions]).T
        live = np.unique(sources) if absorbing else np.arange(chain.size)
        if absorbing and len(live) == chain.size:
            hint = "a model that goes on for ever is observed by runs: init -0.3>a -1.2>b -0.2>stop"
            raise InputError(f"{self._source.name} has no absorbing state, so it has no absorption times", hint=hint)
        number = np.full(chain.size, len(live))
        number[live] = np.arange(len(live))
        codes = [self._codes.get(each.action, 0) for each in transitions]
        self.graph = Graph(len(live), number[sources], number[targets], codes)
        distinct: dict[Expr, int] = {}
        self._which = np.array([distinct.setdefault(each.rate, len(distinct)) for each in transitions])
        self._rates = list(distinct)
        self._formulas = Formulas(self._rates, list(chain.unknowns.values()))

    def refuse_nothing_to_fit(self) -> None:
        if not self.names:
            raise InputError(f"{self._source.name} has no unknown to fit", hint="declare some: var a, b = 2;")

    @cached_property
    def _linear(self) -> tuple[Integers, Any] | None:
        """The unknown and the factor of each transition, if every rate is c or c · v."""
        index = {leaf: number for number, leaf in enumerate(self.chain.unknowns.values())}
        known: dict[Expr, Any] = {}
        terms = []
        for rate in self._rates:
            found = fold(rate, monomial, known)
            if not found or list(found[1].values()) not in ([], [1]):
                return None
            terms.append((next((index[leaf] for leaf in found[1]), -1), found[0]))
        uses, factors = zip(*terms, strict=True)
        return np.array(uses)[self._which], np.array(factors)[self._which]

    @cached_property
    def only_rates(self) -> bool:
        """Say whether every unknown is surely a rate: doubling them all doubles whatever depends on them."""
        theta = np.linspace(-1.1, -0.7, len(self.names))
        once, twice = self._formulas(theta)[0], self._formulas(theta + math.log(2))[0]
        fixed = [all(part.op != "variable" for part in parts([rate])) for rate in self._rates]
        return bool(np.all(np.isclose(2 * once, twice, atol=0) | fixed))

    def family(self, least: float, greatest: float) -> Family:
        """`least` and `greatest` bound the rates that the data could show."""
        if not self.only_rates:  # it may be a share, or a mean time
            least, greatest = min(least, 1e-10, 1 / greatest), max(greatest, 1e6, 1e-6 / least)
        ends = [np.full(len(self.names), math.log(end)) for end in (least, greatest)]
        if self._linear:
            uses, factors = self._linear
            for end, pick in zip(ends, (np.max, np.min), strict=True):
                end -= [math.log(pick(factors[uses == n])) if n in uses else 0 for n in range(len(end))]
            return Family(self.graph, uses, factors, np.array([0]), ends[0], ends[1])
        nothing = np.zeros(0)
        return FormulaFamily(self.graph, nothing, nothing, np.array([0]), ends[0], ends[1], self._formulas, self._which)

    def typical_rate(self, time: float) -> float:
        """Return a size for the unknowns, given the mean time until absorption or until the next event."""
        steps = moments(self._process(np.ones(len(self._which))), 1)[0] if self._absorbing else 1.0
        return (steps if 1 < steps < 1e3 else 1.0) / time

    def _process(self, rates: Any) -> Process:
        return Process(self.graph, 1.0 * (np.arange(self.graph.states) == 0), rates)

    def stated_process(self) -> Process:
        """Return the process at the values that the file gives."""
        stated = self.chain.stated_values()
        for name in self.names:
            if not stated.get(name, 0) > 0:
                hint = f"give it one with --const {name}=..."
                raise InputError(f"{name} has no positive value", self.chain.places[name], hint)
        rates = self._formulas(np.log([stated[name] for name in self.names]))[0][self._which]
        if not ((rates >= 0) & (rates < math.inf)).all():
            raise InputError(f"at the values in {self._source.name}, a rate is negative or not finite")
        return self._process(rates)

    def events_of(self, runs: Runs) -> Integers:
        """Return the code of each event. Refuse a run that no choice of rates can produce."""
        codes: dict[str | None, int] = {None: 0}
        for name in self.actions[1:]:
            codes |= {name.strip("\"'"): self._codes[name]}
        codes |= {name: self._codes[name] for name in self.actions[1:]}
        actions = runs._actions()
        events = np.array([codes.get(action, -1) for action in actions])
        if (events < 0).any():
            name = str(actions[index := int(events.argmin())])
            if name in (TAU, *self.chain.actions):
                raise runs._error(index, f"the model cannot produce this run: {name} is hidden, or never happens")
            hint = (
                "stop ends a run; start the next with init" if name == "stop" else did_you_mean(name, self.actions[1:])
            )
            raise runs._error(index, f"the model cannot produce this run: it has no action {name}", hint)
        # Only whether time passes matters. With every state left at rate 1, no possible run underflows.
        evidence = runs._evidence(events)
        outline = replace(evidence, durations=np.sign(evidence.durations) * (1 + self.graph.depth / 4), _plans={})
        rates = 1 / self.graph.totals(np.ones(len(self._which)))[self.graph.sources]
        if not (possible := possible_legs(self._process(rates), outline)).all():
            index = int(possible.argmin())
            hint = None if evidence.durations[index] else "no hidden step fits in a delay of 0; was it rounded?"
            raise runs._error(index, f"the model cannot produce this run: {actions[index]} cannot happen here", hint)
        return events
