"""E and A of any path formula. A deadlock counts as a self-loop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from mc import MarkovChain, NotApplicable, Precision
from mc.space import Mask
from mc_guarded.markings import ManyTimers
from mc_ltl._reduction import readings
from mc_ltl.omega import ltl
from mc_ltl.omega.acceptance import has_path
from mc_ltl.omega.automaton import Automaton
from mc_ltl.omega.ltl import Ltl
from mc_ltl.omega.paths import paths_of, require_finite
from mc_ltl.omega.product import Product, labelling
from mc_numerics.enclosure import Enclosure, compute
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Formula, Term
from mc_temporal.time_domain import TimeDomain


class Quantifier(Term):
    type = bool

    def __init__(self, exists: bool, formula: Ltl, atoms: Sequence[Formula]) -> None:
        self._exists, self.operands = exists, tuple(atoms)
        self._automaton = Automaton(formula if exists else ltl.negation(formula))

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        space = evaluation.analysis.space
        require_finite(space)
        if self._automaton.formula.counts_steps and space.count != space.size:
            raise NotApplicable("E and A of X do not apply where states hide phases", hint="ask P>0 or P>=1 of it")
        paths, nested = paths_of(space), where is not None
        roots = np.flatnonzero(where[paths.states]) if where is not None else np.unique(paths.roots)
        ends = []
        for literals in readings(self._automaton.formula, self.operands, evaluation):
            labels = labelling({number: each[paths.states] for number, each in literals.items()}, len(paths.states))
            limit = evaluation.analysis.max_states
            product = Product(paths.matrix, paths.loops, labels, self._automaton, roots.astype(np.int32), limit)
            ends.append(np.zeros(space.size, bool))
            ends[-1][paths.states[roots[has_path(product, True)[: len(roots)]]]] = True
        # A path of the graph of classes is one of the process from some ages only.
        surely = ends[0] & ~space.aged() if nested and isinstance(space, ManyTimers) else ends[0]
        evaluation.record_graph(nested=nested)
        some = Enclosure(surely, ends[-1])
        return evaluation.restricted(some if self._exists else compute("!", [some]), where, bool, some=self._exists)


class BoundedQuantifier(Term):
    """E or A of one until between two steps, or of its complement. It needs no automaton, however late they are."""

    type = bool

    def __init__(
        self, exists: bool, hold: Formula, goal: Formula, complement: bool, start: int, end: float, domain: TimeDomain
    ) -> None:
        self._exists, self._complement, self._start, self._end = exists != complement, complement, start, end
        self.operands, self._domain = (hold, goal), domain

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        analysis, ends = evaluation.analysis, []
        graph = cast(MarkovChain, analysis.space)  # or a decision process: steps read only its `Graph`
        require_finite(graph)
        # An until that holds at all, on some path or on all, does so within as many steps as there are states.
        length = graph.size if self._end == math.inf else self._end - self._start
        operands = [evaluation.enclosure(each) for each in self.operands]
        for end in range(2 if any(surely is not possibly for surely, possibly in operands) else 1):
            hold, goal = (analysis.mask(each[end]) for each in operands)
            found = self._domain.within(graph, hold, goal, length)
            ends.append(self._domain.delayed(graph, hold, found, self._start)[not self._exists])
        evaluation.record_graph(nested=where is not None)
        truth = Enclosure(ends[0], ends[-1])
        truth = compute("!", [truth]) if self._complement else truth
        return evaluation.restricted(truth, where, bool, some=self._exists != self._complement)
