"""The reachable states of a guarded model as a decision diagram, and the searches of its graph."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from mc import InputError, NotApplicable, StateSpace
from mc.expr import Expr, Variable, evaluate
from mc.focus import Footprint
from mc.guarded import Action, GuardedModel
from mc.progress import warn
from mc.queries import Optimum, Query, Reach, ReachReward
from mc_explore.search import explain_fault
from mc_guarded.interpreter import bindings
from mc_guarded.symbolic import SymbolicSpace
from mc_symbolic._branches import Dynamics, Relations, joined
from mc_symbolic._encoding import Cases, Encoding, Set
from mc_symbolic._order import ranked
from mc_symbolic.managers import within_memory
from mc_symbolic.work import working


class DiagramSpace(SymbolicSpace):
    """`reached` has the vanishing states too; `everything` is the tangible ones, which properties see."""

    def __init__(
        self,
        model: GuardedModel,
        most_blocks: int,
        choices: Sequence[Action] | None = None,
        picks: Mapping[Variable, Variable | None] = MappingProxyType({}),
    ) -> None:
        """`choices` stand for the actions of a decision process: then no state vanishes."""
        self.model = model = copy(model)
        model.actions = tuple(replace(action, sorts=()) for action in model.actions)  # a set holds all orders as easily
        self.most_blocks, self.code = most_blocks, Encoding(model.variables, picks, ranked(model))
        self._extremes: dict[tuple[Set, Set, bool], tuple[Set, Set]] = {}
        self._latest: tuple[object, bool, StateSpace] | None = None
        self.kind = f"symbolic {'CTMC' if model.continuous else 'DTMC'}"
        self.size, self.transitions, self.deadlocks = 0, None, np.zeros(0, bool)
        self.initial = np.zeros(0, np.int32)
        self.initial_weights = None if isinstance(model.initial, Expr) and not model.initial_weight else np.zeros(0)
        with within_memory(), working(self.code.manager, "encoding the model") as report:
            self.code.tick = report
            self._explore(model, self.code, choices)
        self.code.tick = lambda done: None

    def warn_of_deadlocks(self, way: str = "") -> None:
        if self.deadlocked != self.nothing:
            count, first = self.code.count(self.deadlocked), self.model.describe(self.code.pick(self.deadlocked))
            warn(f"{count:,} deadlock state{'s' * (count > 1)}; one is {first}")

    def _explore(self, model: GuardedModel, code: Encoding, choices: Sequence[Action] | None) -> None:
        self.dynamics, self.nothing = Dynamics(choices or model.actions, code, model.continuous), code.none
        valid = code.all
        for variable in reversed(model.variables):
            valid &= code.union(code.cases(variable.expr).values())
        if isinstance(model.initial, Expr):
            self.entries = code.holds(model.initial) & valid
        else:
            self.entries = code.union(code.state(each) for each, weight in model.initial.items() if weight > 0)
        if self.entries == code.none:
            raise InputError("no state satisfies the initial condition")
        self.relations = [
            (code.for_some_picks(each), changed) for each, changed in joined(self.dynamics.branches, code)
        ]
        roots = code.holds(model.roots) & valid if model.roots else code.none
        self.reached = self.closure(self.entries | roots, code.image, code.all, code.all)
        if (faulty := self.reached & self.dynamics.faulty) != code.none:
            explain_fault(model, code.pick(faulty))
        self.passing = self.reached & self.dynamics.vanishing if choices is None else code.none
        self.everything = self.reached & ~self.passing
        if (
            trapped := self.reached & ~self.closure(self.everything, code.preimage, code.all, self.passing)
        ) != code.none:
            raise InputError(f"timeless trap: from state {model.describe(code.pick(trapped))}, no time passes")
        self.starts = self.closure(self.entries, code.image, self.passing, code.all) & self.everything
        self.deadlocked = self.everything & ~self.dynamics.enabled

    def closure(
        self,
        start: Set,
        step: Callable[[Set, Set, Any], Set],
        leaving: Set,
        entering: Set,
        relations: Relations | None = None,
    ) -> Set:
        """Return `start` and all that `step` leads to, from states of `leaving` into states of `entering`.

        Relations are grouped by the first variable that they change, and a group has its turn only when all later ones
        add nothing. As in saturation, that keeps the sets on the way about as regular as the last. Each relation goes
        on from what the one before it has found.
        """
        groups: dict[int, Relations] = {}
        for relation, changed in self.relations if relations is None else relations:
            first = min((bit for variable in changed for bit in self.code.bits[variable]), default=0)
            groups.setdefault(first, []).append((relation, changed))
        levels, level, found, rounds = sorted(groups, reverse=True), 0, start, 0
        with working(self.code.manager, "searching decision diagrams") as report:
            while level < len(levels):
                before = found
                for relation, changed in groups[levels[level]]:
                    found |= step(found & leaving, relation, changed) & entering
                    report(rounds)
                level, rounds = (level + 1, rounds) if found == before else (0, rounds + 1)
        return found

    @property
    def count(self) -> int:
        hidden = self.model.auxiliary
        seen = self.everything.exists(self.code.frame(frozenset(hidden))[1])
        return self.code.count(seen) >> sum(len(self.code.bits[each]) for each in hidden)

    def in_any_phase(self, states: Set) -> Set:
        return states.exists(self.code.frame(frozenset(self.model.auxiliary))[1]) & self.everything

    def require_visible_jumps(self) -> None:
        if self.count != self.code.count(self.everything):
            raise NotApplicable("decision diagrams do not tell a firing from a change of phase, as X, E and A need")

    def cases(self, expr: Expr, among: Set) -> Cases:
        """Return an expression's values in some states, or raise InputError if it has none in one of them."""
        code = self.code
        cases = code.merged((value, states & among) for value, states in code.cases(expr).items())
        if (undefined := among & ~code.union(cases.values())) != code.none:
            valuation = code.pick(undefined)
            try:
                evaluate(expr, bindings(self.model.variables, valuation))
            except ArithmeticError as error:
                raise InputError(f"{error}, in state {self.model.describe(valuation)}") from None
        return cases

    def where(self, condition: Expr) -> Set:
        self.cases(condition, self.everything)
        return self.code.holds(condition) & self.everything

    def complement(self, states: Set) -> Set:
        return self.everything & ~states

    def before(self, states: Set) -> Set:
        self.require_visible_jumps()
        with within_memory():
            landing = self.closure(states, self.code.preimage, self.code.all, self.passing)
            sources = self.code.union(self.code.preimage(landing, *each) for each in self.relations)
            return (sources & self.everything) | (states & self.deadlocked)

    def reaching(self, goal: Set, through: Set) -> Set:
        with within_memory():
            return self.closure(goal, self.code.preimage, self.code.all, through | self.passing) & self.everything

    def extremes(self, hold: Set, goal: Set, maximum: bool) -> tuple[Set, Set]:
        if (key := (hold, goal, maximum)) not in self._extremes:
            self._extremes[key] = self._find_extremes(*key)
        return self._extremes[key]

    def _find_extremes(self, hold: Set, goal: Set, maximum: bool) -> tuple[Set, Set]:
        return super().extremes(hold, goal, maximum)

    def until_of(self, query: Query | None) -> tuple[Set, Set, bool] | None:
        """Return the arguments of `extremes`, for the probability of an until with no bound."""
        inner = query.of if isinstance(query, Optimum) else query
        if not isinstance(inner, Reach):
            return None
        hold, goal = map(self.where, inner.operands().values())
        return hold, goal, isinstance(query, Optimum) and query.maximum != inner.complement

    def prepare(self, footprint: Footprint) -> None:
        """Do what a property will ask of the diagrams. The graph alone compares a probability with 0 or 1."""
        if footprint.sees_jumps and footprint.rewards and self.passing != self.nothing:
            raise NotApplicable("a quotient with vanishing states keeps only the mean rewards, which no budget can use")
        untils = [self.until_of(each) if each.threshold in (0, 1) else None for each in footprint.queries or ()]
        if not (untils and all(untils)):
            self.quotient(footprint)
        for until in filter(None, untils):
            self.extremes(*until)

    def quotient(self, footprint: Footprint) -> Any:
        query, until = footprint.query, self.until_of(footprint.query)
        is_timeless = isinstance(query.of if isinstance(query, Optimum) else query, Reach | ReachReward)
        is_timeless &= not footprint.sees_jumps
        if not self._latest or self._latest[0] != (footprint, until) or self._latest[1] > is_timeless:
            with within_memory():
                self._latest = (footprint, until), is_timeless, self._quotient(footprint, is_timeless)
        return self._latest[2]

    @abstractmethod
    def _quotient(self, footprint: Footprint, is_timeless: bool) -> StateSpace:
        """If the property `is_timeless`, a step that is certain and earns nothing need not be a state."""

    def facts(self) -> Mapping[str, str]:
        counts = {"initial states": self.starts, "deadlocks": self.deadlocked}
        return {
            **{title: f"{self.code.count(states):,}" for title, states in counts.items()},
            "decision diagram": f"{self.reached.node_count():,} nodes, over {self.code.width} bits",
        }
