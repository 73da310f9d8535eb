"""Path formulas on nets with general delays or hidden phases. The automaton joins the net, whose solvers then apply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from mc import Analysis, NotApplicable
from mc.expr import Expr, Variable, all_of, any_of
from mc.guarded import GuardedModel
from mc.progress import quietly
from mc.space import Mask, StateSpace
from mc_guarded.clocked import ClockedModel
from mc_guarded.markings import ManyTimers, MarkingSpace
from mc_ltl._reduction import Reduction, derived
from mc_ltl.omega.acceptance import bottoms, has_path, leading_to
from mc_ltl.omega.automaton import Automaton
from mc_ltl.omega.monitor import Monitor
from mc_ltl.omega.paths import paths_of
from mc_ltl.omega.product import labelling
from mc_temporal.formulas import Formula

_MOST_MARKINGS = 5000  # a limit on the markings that are written out as one condition


def _valuations(space: StateSpace, variables: Sequence[Variable], states: Mask) -> list[tuple[int, ...]]:
    if isinstance(space, MarkingSpace):
        return [each[: len(variables)] for each, chosen in zip(space.valuations(), states, strict=True) if chosen]
    columns = [space.evaluate_in(each.expr, np.flatnonzero(states)).astype(np.int64).tolist() for each in variables]
    return list(zip(*columns, strict=True))


class NetReduction(Reduction):
    """`analysis` is of a model with clocks or with phases. A literal that is undecided counts as true if `hopeful`."""

    def __init__(
        self, analysis: Analysis, automaton: Automaton, atoms: Sequence[Formula], literals: Mapping[int, Mask],
        where: Mask | None, hopeful: bool,
    ) -> None:  # fmt: skip
        process, whole, self._formula = analysis.model, analysis.space, automaton.formula
        if not isinstance(process, GuardedModel | ClockedModel):
            raise NotApplicable("a formula that counts steps does not apply where states hide phases")
        variables = (process.markov if isinstance(process, ClockedModel) else process).variables

        def condition(number: int) -> Expr:
            if isinstance(atom := atoms[number >> 1], Expr):
                return ~atom if number & 1 else atom
            if whole.size > _MOST_MARKINGS:
                raise NotApplicable(
                    f"on such a net, LTL with a nested operator takes {_MOST_MARKINGS:,} markings at most"
                )
            listed = _valuations(whole, variables, literals[number] == hopeful)
            if not set(listed).isdisjoint(_valuations(whole, variables, literals[number] != hopeful)):
                raise NotApplicable("a nested operator depends on the age of a timer")
            among = any_of(all_of(v.expr.equals(x) for v, x in zip(variables, each, strict=True)) for each in listed)
            return among if hopeful else ~among

        conditions = {number: condition(number) for number in literals}
        letters = labelling({number: whole.evaluate(each) for number, each in conditions.items()}, whole.size).letters
        starts = None if where is None else _valuations(whole, variables, where)
        monitor = Monitor(process, automaton, conditions, letters, starts)
        self.analysis = derived(analysis, monitor.model)
        with quietly():
            space = self.analysis.space
        self._paths = paths_of(space)
        self._product = monitor.coloured(space, self._paths)
        self.accepted, self.rejected = map(self._in_all_nodes, (self._product.accepted, self._product.rejected))
        if where is not None and starts is not None:
            initial = np.isin(np.arange(space.size), space.initial)
            numbers = dict(zip(_valuations(space, variables, initial), np.flatnonzero(initial), strict=True))
            self.wanted = np.flatnonzero(where).astype(np.int32)
            self.roots = np.array([numbers[each] for each in starts], np.int32)

    def _in_all_nodes(self, nodes: Mask) -> Mask:
        states = np.ones(self.analysis.space.size, bool)
        states[self._paths.states[~nodes]] = False
        return states

    @cached_property
    def goals(self) -> tuple[Mask | None, Mask | None]:
        product = self._product
        if self._formula.is_cosafe:
            return self.accepted, None
        if self._formula.is_safe:
            return None, self.rejected
        may_win, may_lose = (
            (leading_to(product.matrix, each) for each in bottoms(product))
            if self._paths.is_fair()
            else (has_path(product, each) for each in (True, False))
        )
        won, lost = self._in_all_nodes(~may_lose), self._in_all_nodes(~may_win)
        return won, lost if isinstance(self.analysis.space, ManyTimers) else None
