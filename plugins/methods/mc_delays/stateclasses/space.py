"""The markings of a process in which any number of timers run, and CTL on its true paths."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import LimitError, NotApplicable, Reward, StateSpace
from mc.errors import flag
from mc.expr import Expr
from mc.progress import warn
from mc.space import Csr, Mask, Vector
from mc_delays._game import Game, Marking
from mc_delays.mrgp.space import Obstacle, RegenerativeSpace
from mc_delays.stateclasses._classes import Cause
from mc_delays.stateclasses._graph import Graph, graph_within
from mc_delays.stateclasses._remainder import most_steps, regenerates
from mc_guarded.clocked import ClockedModel, Density, Law, StateDelay
from mc_guarded.closure import closure, reverse
from mc_guarded.markings import ManyTimers, Paths
from mc_numerics.allowances import Rounded

_GLANCE, _SEARCH = 1.0, 2.0  # nominal seconds of work, for a first look at the graph and for each later one


def space_of(model: ClockedModel, max_states: int | None, options: object = None, *, quiet: bool = False) -> StateSpace:
    """Return the space of the cheapest method that takes the model."""
    try:
        return RegenerativeSpace(model, max_states, quiet=quiet)
    except Obstacle as error:
        return ClassSpace(model, max_states, error.message, quiet=quiet)


class ClassSpace(Rounded, ManyTimers):
    """If the markings are too many to list at little cost, there are no states; solvers find them as they go."""

    kind = "generalised semi-Markov process"
    #: Whether the process can go on for ever in no time.
    stops_time = False

    def __init__(
        self,
        model: ClockedModel,
        max_states: int | None,
        obstacle: str,
        *,
        quiet: bool = False,
        growth: LimitError | None = None,
    ) -> None:
        self.obstacle, self._max_states = obstacle, max_states
        #: The sign that the markings are endless, if there is one.
        self.growth = growth
        self._game = game = Game(model)
        self._roots = [marking for _, marking in game.initial]
        #: The graph has the process's own paths if it is `timed`, and otherwise perhaps more.
        self._graph = graph = None if growth else self._search()
        self._markings = [each for each in graph.markings if not each.vanishing] if graph else []
        self._numbers = {marking: number for number, marking in enumerate(self._markings)}
        self.size, self.transitions = len(self._markings), None
        self.deadlocks = np.array([each.dead for each in self._markings], bool)
        self.initial, self.initial_weights = np.zeros(1, np.int32), np.ones(1)
        if graph is None:
            return
        if graph.timed and (trapped := graph.timeless()) is not None and graph.nodes[trapped].marking.vanishing:
            graph.refuse_timeless()
        self.stops_time = graph.timed and trapped is not None
        self._find_initial()
        if graph.timed and not quiet:
            for caution in model.markov.cautions:
                if any(each.value(caution.condition) for each in graph.markings):
                    warn(caution.message, caution.place)
            self.warn_of_deadlocks()

    def _search(self) -> Graph | None:
        game, limit = self._game, self._max_states
        timed = graph_within(game, self._roots, _never, _GLANCE, timed=True)
        graph = timed or graph_within(game, self._roots, _never, _SEARCH, timed=False)
        graph = graph or graph_within(game, self._roots, _never, _SEARCH, timed=True)
        if limit and sum(not each.vanishing for each in (graph.markings if graph else game.markings.values())) > limit:
            raise LimitError(
                f"state limit: there are more than {limit:,} markings", hint=f"raise {flag('--max-states')}"
            )
        return graph

    def _find_initial(self) -> None:
        weights = {marking: float(weight) for weight, marking in self._game.initial}
        if any(marking.vanishing for marking in weights):
            passed = closure(self._roots, lambda m: [self._game[v.target] for v in m.moves] if m.vanishing else ())
            order = {marking: index for index, marking in enumerate(sorted(passed, key=lambda m: m.valuation))}
            matrix, start = np.eye(len(order)), np.array([weights.get(marking, 0.0) for marking in order])
            for marking, index in order.items():
                for move in marking.moves if marking.vanishing else ():
                    matrix[order[self._game[move.target]], index] -= float(move.weight)
            with suppress(np.linalg.LinAlgError):
                start[:] = np.linalg.solve(matrix, start)
            weights = {marking: float(start[index]) for marking, index in order.items() if not marking.vanishing}
        self.initial = np.array([self._numbers[each] for each in weights], np.int32)
        self.initial_weights = np.array(list(weights.values()))

    @property
    def count(self) -> int | None:
        return len(set(self._shown)) if self._graph and self._graph.timed else None

    def marking_numbers(self) -> NDArray[Any] | None:
        return (
            None if self.count in (None, self.size) else np.unique(self._shown, axis=0, return_inverse=True)[1].ravel()
        )

    @cached_property
    def _shown(self) -> list[tuple[int, ...]]:
        markov = self._game.markov
        shown = [index for index, variable in enumerate(markov.variables) if variable not in markov.auxiliary]
        return [tuple(each.valuation[index] for index in shown) for each in self._markings]

    def _listed(self) -> Graph:
        if self._graph is None or not self._graph.timed:
            raise NotApplicable("the reachable markings could not be listed, as nested operators and filters need")
        return self._graph

    def valuations(self) -> list[tuple[int, ...]]:
        return [each.valuation for each in self._markings]

    def aged(self) -> Mask:
        graph, aged = self._listed(), np.zeros(self.size, bool)
        telling = [  # even at age 0, such a timer may tell of the past
            isinstance(c.law, StateDelay) or (isinstance(c.law, Law | Density) and 0 < dict(c.law.atoms).get(0, 0) < 1)  # type: ignore[call-overload]
            for c in self._game.clocks
        ]
        for source, successors in enumerate(graph.successors):
            for marking, timers, *_ in (graph.nodes[each] for each in successors):
                if not marking.vanishing:
                    carried = zip(telling, graph.nodes[source].timers, timers, strict=True)
                    aged[self._numbers[marking]] |= any(not timer.fresh for held in timers for timer in held) or any(
                        tells and before and after for tells, before, after in carried
                    )
        return aged

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        self._listed()
        return np.array([each.value(expr) for each in self._markings], bool if expr.type is bool else float)

    def reward_rates(self, reward: Reward) -> Vector:
        return self.evaluate(reward.state)

    def describe(self, state: int) -> str:
        return str(self._markings[state])

    def facts(self) -> Mapping[str, str]:
        if self._graph and self._graph.timed:
            return {"state classes": f"{len(self._graph.nodes):,}"}
        known = f"at most {self.size:,}" if self._graph else "too many to list, or endless"
        return {"markings": known, "initial states": "not counted", "deadlocks": "not counted"}

    def caveat(self, nested: bool) -> tuple[str | None, Mapping[str, Any]]:
        if self.growth:
            raise self.growth
        return None, {}

    def paths(self) -> Paths:
        """Return the graph of the tangible classes. It is fair if the timers are sure to start together again."""
        graph = self._listed()
        nodes = [index for index, node in enumerate(graph.nodes) if not node.marking.vanishing]
        numbers = {node: number for number, node in enumerate(nodes)}
        landing = _Paths(graph, set(range(len(graph.nodes))) - numbers.keys()).landing
        rows = [[numbers[each] for each in landing(graph.successors[node] or {node})] for node in nodes]
        indices = np.array([each for row in rows for each in row], np.int32)
        return Paths(
            Csr(np.cumsum([0, *map(len, rows)]), indices, np.ones(len(indices))),
            np.zeros(len(nodes)),
            np.array([self._numbers[graph.nodes[node].marking] for node in nodes], np.int32),
            np.array([numbers[n] for n in landing([n for each in graph.roots.values() for n in each])], np.int32),
            lambda: most_steps(graph, lambda _, node: regenerates(graph, graph.nodes[node]), _SEARCH) is not None,
        )

    def quantify(self, exists: bool, next: bool, hold: Mask, goal: Mask, nested: bool) -> tuple[Mask, Mask]:
        """A path of the graph is one of the process from *some* ages of its first class."""
        graph = self._listed()
        states = [-1 if node.marking.vanishing else self._numbers[node.marking] for node in graph.nodes]
        goals = {node for node, state in enumerate(states) if state >= 0 and goal[state]}
        holds = {node for node, state in enumerate(states) if state < 0 or hold[state]}
        paths = _Paths(graph, {node for node, state in enumerate(states) if state < 0})
        if next:
            found = paths.next(goals if exists else {n for n, s in enumerate(states) if s >= 0} - goals)
        else:
            found = paths.reaching(goals, holds) if exists else paths.avoiding(goals, holds)
        forced = paths.forcing(goals, holds) if exists and not next else set()
        nodes = range(len(states)) if nested else paths.landing([n for each in graph.roots.values() for n in each])
        some, unforced = np.zeros((2, self.size), bool)
        for node in nodes:
            if states[node] >= 0:
                some[states[node]] |= node in found
                unforced[states[node]] |= node not in forced
        aged = self.aged() if nested else np.zeros(self.size, bool)
        if not (exists or next):
            unforced &= hold | goal
        always = np.where(aged, some & ~unforced, some)
        return (always, some) if exists else (~some, ~always)


class _Paths:
    def __init__(self, graph: Graph, vanishing: set[int]) -> None:
        self._graph, self._vanishing = graph, vanishing
        self._following = {node: each or {node} for node, each in enumerate(graph.successors)}
        self._preceding = reverse(self._following)

    def landing(self, nodes: Any) -> set[int]:
        return closure(nodes, lambda n: self._following[n] if n in self._vanishing else ()) - self._vanishing

    def reaching(self, goals: set[int], holds: set[int]) -> set[int]:
        return closure(goals, lambda node: [each for each in self._preceding[node] if each in holds])

    def next(self, goals: set[int]) -> set[int]:
        return {each for node in self.reaching(goals, self._vanishing) for each in self._preceding[node]}

    def avoiding(self, goals: set[int], holds: set[int]) -> set[int]:
        """Return the nodes with a path that does not meet `holds U goals`. A loop of vanishing nodes is left."""
        inside = holds - goals - self._vanishing
        following = {node: self.landing(self._following[node]) for node in inside}
        preceding, left = defaultdict(list), {node: len(each) for node, each in following.items()}
        for node, successors in following.items():
            for each in successors:
                preceding[each].append(node)
        sure = list(goals)
        for node in sure:
            for each in preceding[node]:
                left[each] -= 1
                if not left[each]:
                    sure.append(each)
        return self._following.keys() - set(sure)

    def forcing(self, goals: set[int], holds: set[int]) -> set[int]:
        """Return nodes that can reach a goal from all their ages: by a Markov move, or whichever timer fires."""
        sure = set(goals)

        def decided(node: int) -> bool:
            events: dict[object, bool] = defaultdict(bool)
            for branch in self._graph.branches[node]:
                leads = all(any(target in sure for _, target in outcome) for outcome in branch.outcomes)
                events[branch.event if branch.cause is Cause.TIMER else None] |= leads
            return events.pop(None, False) or (bool(events) and all(events.values()))

        pending = list(goals)
        for node in pending:
            for each in self._preceding[node]:
                if each not in sure and each in holds and decided(each):
                    sure.add(each)
                    pending.append(each)
        return sure


def _never(marking: Marking) -> bool:
    return False
