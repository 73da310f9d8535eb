"""Budgets in fractions, to settle a tie on a small model: what is spent becomes part of the state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from mc import Analysis, Answer, NotApplicable
from mc.decisions import DecisionProcess
from mc.queries import Budgeted, Optimum, Reach
from mc.space import Csr
from mc_decisions.levels._grid import Grid
from mc_numerics.answers import wanted_states
from mc_numerics.choices.costs import Costs
from mc_numerics.choices.process import BareDecisions
from mc_numerics.discovery import Discovery

_MOST_PAIRS = 5000  # a limit on time, as each is a state in exact arithmetic


class _Unfolded(BareDecisions):
    """A state is one of the model with what has been spent, or with None once that is too much. Roots come first."""

    def __init__(self, query: Budgeted, analysis: Analysis, costs: Costs, grid: Grid, roots: list[int]) -> None:
        self._whole: Any = analysis.space
        self._costs, self._grid = costs, grid
        hold, goal = analysis.mask(query.hold), analysis.mask(query.goal)
        too_many = NotApplicable("the model or its budgets are too large for exact arithmetic")
        start = [(root, None if grid.is_empty else (0,) * len(grid.tops)) for root in roots]
        self._found = Discovery[tuple[int, Any]](start, "unfolding the budgets", _MOST_PAIRS, lambda: too_many)
        self._rows: list[Sequence[Mapping[int, Fraction]]] = []
        reached = []
        for number, (state, spent) in self._found:
            reached.append(spent is not None and goal[state] and grid.is_met(spent))
            is_over = spent is None or reached[-1] or not hold[state]
            self._rows.append([{number: Fraction(1)}] if is_over else self._choices(state, spent))
        self.goal, rows = np.array(reached, bool), [row for each in self._rows for row in each]
        targets = np.array([target for row in rows for target in row], np.int32)
        matrix = Csr(np.cumsum([0, *map(len, rows)]), targets, np.array([float(p) for r in rows for p in r.values()]))
        starts = np.cumsum([0, *map(len, self._rows)])
        super().__init__(starts, matrix, None, np.zeros(len(reached), bool), np.arange(len(roots)), None)

    def _choices(self, state: int, spent: Any) -> list[dict[int, Fraction]]:
        whole, graph, rows = self._whole, self._costs.graph, []
        exact = whole.exact_choices(state) if isinstance(whole, DecisionProcess) else [whole.exact_row(state)]
        for choice, row in enumerate(exact, graph.starts[state]):
            entries, after = slice(*graph.choices.indptr[choice : choice + 2]), defaultdict(set)
            for target, kind in zip(graph.choices.indices[entries].tolist(), self._costs.kinds[entries], strict=True):
                after[target].add(self._grid.after(spent, kind))
            if any(len(each) > 1 for each in after.values()):
                raise NotApplicable("transitions that differ only in their rewards are not known as fractions")
            row = {target: weight for target, weight in row.items() if weight} or {state: Fraction(1)}
            rows.append(
                {self._found.number((t, after[t].pop())): weight / sum(row.values()) for t, weight in row.items()}
            )
        return rows

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        return self._rows[state]

    def describe(self, state: int) -> str:
        return self._whole.describe(self._found.nodes[state][0])


def in_fractions(query: Budgeted, analysis: Analysis, costs: Costs, grid: Grid) -> Answer:
    roots = wanted_states(query, analysis.space).tolist()
    if query.where is None and roots[1:]:
        raise NotApplicable("the initial distribution is not known as fractions")
    space = _Unfolded(query, analysis, costs, grid, roots)
    reach, where = Reach(np.ones(space.size, bool), space.goal, query.complement), np.arange(space.size) < len(roots)
    asked = Optimum(reach, bool(query.maximum), where=where, precision=query.precision)
    answer = analysis.nested(space=space, solver="exact").solve(asked)

    def placed(own: Any) -> Any:
        values = np.zeros(analysis.space.size, own.dtype)
        values[roots] = own[: len(roots)]
        return values[roots[0]] if query.where is None else values

    return replace(answer, lower=placed(answer.lower), upper=placed(answer.upper), value=None, scheduler=None)
