"""A decision process as decision diagrams: where the best scheduler gives probability 0 or 1, and its quotient."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mc.decisions import DecisionProcess, GuardedDecisions
from mc.expr import Variable, to_float
from mc.focus import Footprint
from mc_explore.decisions import grouped, groups_of
from mc_explore.listed import NamedProcess, Row
from mc_symbolic._blocks import Blocks, OfBlocks
from mc_symbolic._branches import Branch, Relations, joined
from mc_symbolic._encoding import Set
from mc_symbolic._picks import with_picks_as_variables
from mc_symbolic._space import DiagramSpace
from mc_symbolic.managers import within_memory
from mc_symbolic.work import working


class DecisionDiagramSpace(DiagramSpace):
    """A Markov automaton keeps the states that offer choices. Its race is one more choice."""

    def __init__(self, decisions: GuardedDecisions, most_blocks: int) -> None:
        model, self._groups = decisions.commands, groups_of(decisions)
        self._is_shared = (np.bincount(self._groups, minlength=1)[self._groups] > 1).tolist()
        actions, picks = with_picks_as_variables(model, self._is_shared)
        self._action = Variable("the action", 0, len(actions))
        super().__init__(model, most_blocks, actions, {self._action: None} | picks)
        self.kind = f"symbolic {'Markov automaton' if model.continuous else 'MDP'}"
        choices: dict[int, list[Branch]] = {}
        for branch in self.dynamics.branches:
            choices.setdefault(self._groups[branch.number], []).append(branch)
        self._choices = list(choices.values())

    def _find_extremes(self, hold: Set, goal: Set, maximum: bool) -> tuple[Set, Set]:
        with within_memory(), working(self.code.manager, "searching decision diagrams") as report:
            going = hold & ~goal
            if maximum:
                possible = certain = self.reaching(goal, hold)
                if self.reaching(self.complement(possible), going) == self.complement(possible):
                    return possible, possible  # choosing at random will do
                while (fewer := self._surely_reaching(goal, going & certain, report)) != certain:
                    certain = fewer
                return possible, certain
            avoiding, before = self.complement(goal), None
            while avoiding != before:
                free = self.code.union(self.code.for_some_picks(each) for each, _ in self._staying(avoiding, report))
                avoiding, before = avoiding & (~going | self.deadlocked | free), avoiding
            return self.complement(avoiding), self.complement(self.reaching(avoiding, going))

    @cached_property
    def _relations(self) -> list[tuple[Set, Relations]]:
        """For each choice: the states and picks with which it is enabled, and what it does."""
        return [(self.code.union(each.domain for each in own), joined(own, self.code)) for own in self._choices]

    def _staying(self, within: Set, report: Callable[[float], None]) -> Iterator[tuple[Set, Relations]]:
        """Yield for each choice the states and picks with which it surely leads into `within`, and what it does."""
        outside = self.complement(within)
        for staying, relations in self._relations:
            for relation in relations:
                staying &= ~self.code.preimage(outside, *relation)
                report(0)
            yield staying, relations

    def _surely_reaching(self, goal: Set, through: Set, report: Callable[[float], None]) -> Set:
        """Return the states with a path to `goal` by choices that never leave it and `through`."""
        relations = [
            (self.code.for_some_picks(relation & staying), changed)
            for staying, own in self._staying(goal | through, report)
            for relation, changed in own
        ]
        return self.closure(goal, self.code.preimage, self.code.all, through, relations)

    @cached_property
    def _weighted(self) -> list[Branch]:
        """The weights hold only where the branch's own action is picked."""
        return [
            each._replace(weights={w: on & self.code.equal(self._action, number) for w, on in each.weights.items()})
            for number, choice in enumerate(self._choices)
            for each in self.dynamics.weighted(choice, self.reached)
        ]

    def _quotient(self, footprint: Footprint, is_timeless: bool) -> DecisionProcess:
        blocks, rows = Blocks(self, self._weighted, footprint, is_timeless, has_choices=True), list[list[Row]]()
        for valuation, point, is_over in blocks.listed():
            is_race = self.dynamics.vanishing & point != point
            offered = [] if is_over else grouped(self.model, valuation, self._groups, self._is_shared)
            outcomes = ([(to, to_float(w), name) for to, w, name in blocks.outcomes(each)] for each in offered)
            rows.append([(is_race, each) for each in outcomes])
        return QuotientProcess(self, blocks, rows)


class QuotientProcess(OfBlocks, NamedProcess):
    #: Its floats are rounded, and no decimals of the model's.
    exact_choices = DecisionProcess.exact_choices

    def __init__(self, space: DiagramSpace, blocks: Blocks, rows: list[list[Row]]) -> None:
        start = blocks.start()
        weights = None if space.initial_weights is None else np.array(list(map(to_float, start.values())))
        super().__init__(rows, space.model.continuous, list(start), weights)
        self._know(space, blocks.picks)
        #: Each weight has been added up with those of its choice, and divided by their sum.
        self.extra_roundings += 2 * max((len(each) for own in rows for _, each in own), default=0)
        self.underflow |= bool(self._edges.values.min(initial=1) < 1e-300)
