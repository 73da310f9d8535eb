"""What the graphs of supports tell of a question, and so of the paths that the trees leave unexplored."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from mc import InputError
from mc.expr import Expr
from mc.queries import Cumulative, Instant, LongRun, Next, TotalReward, Until
from mc_delays._game import Game, Marking
from mc_delays.stateclasses._chain import Interval, Remainder
from mc_delays.stateclasses._classes import Cause
from mc_delays.stateclasses._delays import Densities
from mc_delays.stateclasses._graph import Branch, Graph, Node, graph_within
from mc_delays.stateclasses._remainder import most_steps, regenerates
from mc_delays.stateclasses.question import End, Question
from mc_guarded.closure import closure, reverse
from mc_guarded.expolynomials import ONE, ZERO, Number, exact
from mc_numerics.enclosure import AMPLY

# Shares of the budget, chosen by trial: for a first look at a graph, and for one that a proof needs.
_GLANCE, _SEARCH = 0.03, 0.1


class Outlook:
    """It marks the question's hopeless markings. Each graph gets a share of `seconds`, in counted work."""

    def __init__(self, game: Game, question: Question, starts: list[Marking], seconds: float, *, nested: bool) -> None:
        self._game, self._question, self._query = game, question, question.query
        self._starts, self._seconds, self._nested = starts, seconds, nested
        # From the initial state, every marking is met at every age that it can have.
        self._roots = list(dict.fromkeys([*(marking for _, marking in game.initial), *starts]))
        self.graph = self._prune()

    def _stops(self, marking: Marking) -> bool:
        return not self._nested and self._question.stops(marking)

    def _search(self, share: float, *, timed: bool, parts: int = 1) -> Graph | None:
        return graph_within(self._game, self._roots, self._stops, share * self._seconds, timed=timed, parts=parts)

    def _prune(self) -> Graph | None:
        """Find the markings after which nothing matters. Return a graph with at least the paths of the process."""
        query, question = self._query, self._question
        if isinstance(query, Next):
            return None
        graph = self._search(_GLANCE, timed=True) or self._search(_SEARCH, timed=False)
        if graph and graph.timed and isinstance(query, LongRun | Until | Instant | Cumulative):
            graph.refuse_timeless()
        if graph and not isinstance(query, LongRun):
            try:
                if isinstance(query, TotalReward | Instant | Cumulative):
                    useful = [node.marking for i, node in enumerate(graph.nodes) if any(self._rewards(graph, i))]
                else:
                    useful = [each for each in graph.markings if not each.vanishing and question.goal(each)]
                preceding = reverse(graph.markings)
                hopeful = closure(useful, lambda m: [p for p in preceding[m] if p.vanishing or question.hold(p)])
            except InputError:  # perhaps where the process never comes
                return None
            question.hopeless = graph.markings.keys() - hopeful
        return graph

    def _rewards(self, graph: Graph, node: int) -> list[Number]:
        """Return a node's rate of reward, and then its impulses."""
        marking, question = graph.nodes[node].marking, self._question
        rate = ZERO if marking.vanishing else question.rate(marking)
        return [rate, *(question.impulse(marking, branch.action) for branch in graph.branches[node])]

    @cached_property
    def ranges(self) -> tuple[Interval, Interval] | None:
        """The least and the greatest rate of reward, and likewise of the impulses."""
        graph, values = self.graph, self._query.operands().get("values")
        if graph is None:
            return ((ZERO, ONE), (ZERO, ZERO)) if isinstance(values, Expr) and values.type is bool else None
        try:
            rewards = [self._rewards(graph, node) for node in range(len(graph.nodes))]
        except InputError:
            return None
        rates = [each[0] for each, node in zip(rewards, graph.nodes, strict=True) if not node.marking.vanishing]
        impulses = [ZERO, *(impulse for each in rewards for impulse in each[1:])]
        return (min(rates, default=ZERO), max(rates, default=ZERO)), (min(impulses), max(impulses))

    def _abstractions(self) -> Iterator[Graph]:
        """Yield ever finer graphs. Cutting the supports takes power from the adversary."""
        for timed, parts in ((False, 1), (False, 2), (True, 1), (True, 2), (True, 4)):
            if not timed and self.graph and self.graph.timed and parts == 1:
                yield self.graph
            graph = self._search(_SEARCH, timed=timed, parts=parts)
            if graph:
                yield graph
            elif timed:
                return

    def remainder(self, delays: Densities) -> tuple[Remainder, list[Node]] | None:
        """Return what a lost path may do until it regenerates, and the regenerations that it may come to."""
        if self.ranges is None:
            return None
        (least, most), impulses = self.ranges
        for graph in self._abstractions():
            stopped = [not node.marking.vanishing and self._stops(node.marking) for node in graph.nodes]
            ending = [stop or regenerates(graph, node) for stop, node in zip(stopped, graph.nodes, strict=True)]
            steps = most_steps(graph, lambda _, node, ending=ending: ending[node], _SEARCH * self._seconds)  # type: ignore[misc]
            if steps is None or not math.isfinite(span := self._longest_step(graph, delays) * (steps + 1)):
                continue
            nodes = [n for n, end, stop in zip(graph.nodes, ending, stopped, strict=True) if end > stop]
            first, tangible = self._question.first, [each for each in graph.markings if not each.vanishing]
            nodes = [n for n in nodes if not self._question.entered(n.marking, first)]
            duration, count = exact(span), exact(steps)
            gain, loss = (max(r, ZERO) * duration + i * count for r, i in ((most, impulses[1]), (-least, -impulses[0])))
            may_miss = any(self._question.entered(each, first) is End.MISS for each in tangible)
            return Remainder((gain, loss, duration), graph.markings, may_miss), nodes
        return None

    def _longest_step(self, graph: Graph, delays: Densities) -> float:
        """Time passes only while some timer runs or none does; and a step starts at most one of each."""
        longest = [0.0] * len(self._game.clocks)
        for node in graph.nodes:
            for clock, held in enumerate(node.timers):
                if any(t.delay.high is None for t in held) and self._game.clocks[clock].memory == "repeat":
                    return math.inf
                lengths = [float(t.delay.high) if t.delay.fixed else delays.longest(clock) for t in held]
                longest[clock] = max(longest[clock], sum(lengths))
        idle = [1 / float(each.rate) for each in graph.markings if each.rate and not any(each.running)]
        return (sum(longest) + max(idle, default=0.0)) * AMPLY

    @cached_property
    def _most_firings(self) -> Number:
        """A bound on the mean number of firings within the time bound, from any state; or None."""
        assert isinstance(self._query, Cumulative)
        horizon = self._query.time

        def counted(branch: Branch, _: int = 0) -> bool:
            return branch.cause is Cause.EXPONENTIAL or (branch.delay is not None and branch.delay.low > 0)

        for graph in self._abstractions():
            if (steps := most_steps(graph, counted, _SEARCH * self._seconds)) is not None:
                lows = [float(b.delay.low) for each in graph.branches for b in each if b.delay and counted(b)]
                timers = max(sum(map(len, node.timers)) for node in graph.nodes)
                rate = max(float(each.rate) for each in graph.markings) + timers / min(lows, default=math.inf)
                return exact(steps * (rate * horizon + timers + 1) * AMPLY)
        return None

    @cached_property
    def out_of_time(self) -> bool:
        """Whether no goal can be reached within the bound on time."""
        question, horizon = self._question, self._question.deadlines[1]
        graph = horizon and graph_within(
            self._game, self._starts, question.stops, _GLANCE * self._seconds, timed=True, horizon=horizon
        )
        return graph is not None and not any(not each.vanishing and question.goal(each) for each in graph.markings)

    def extra(self) -> Interval | None:
        """Return what a lost path may add to a reward with a bound on time."""
        if self.ranges is None:
            return None
        (least, most), impulses = self.ranges
        if isinstance(self._query, Instant):
            return min(least, ZERO), max(most, ZERO)
        if (count := self._most_firings if any(impulses) else ZERO) is None:
            return None
        closing = self._question.deadlines[1]
        assert closing
        low, high = min(least, ZERO) * closing.time, max(most, ZERO) * closing.time
        return low + count * impulses[0], high + count * impulses[1]
