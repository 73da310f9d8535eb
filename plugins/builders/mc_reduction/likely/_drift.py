"""Finding and proving a drift condition: a potential V ≥ 0 that falls faster than a cost accrues, in almost all states.

From any state, the mean cost until the first exception is then at most V (Meyn and Tweedie 1993). A linear program
proposes V from sampled states. Where the proof fails, new samples are drawn, and the program runs again.
"""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mc import NotApplicable
from mc.expr import ZERO, Expr, Variable, apply, if_else, indicator, substitute, total
from mc.progress import track
from mc_compiler.packing import Packed
from mc_guarded.moves import variables_in
from mc_reduction.likely._boxes import is_wide
from mc_reduction.likely._commands import Commands, as_number
from mc_reduction.likely._proof import Proof

# Limits on time, all chosen by trial.
_ATTEMPTS, _SAMPLES, _MOST_CROSSED = 10, 400, 8
_STRAYS = 3  # drawn points that may be the exceptions which every potential has
_FAR_PENALTY = 100  # for an exception among the states that are not likely
_MARGIN = 1e-4  # of the terms' sizes, so that none cancel exactly: rounding would spoil that


class Drift(NamedTuple):
    potential: Expr
    exceptions: Packed


def find_drift(commands: Commands, cost: Expr, matters: Expr, likely: Packed, unlikely: Packed) -> Drift:
    """`cost` is at least 1, and counts where `matters` holds. The likeliest state comes first."""
    centre, random = commands.points(likely[:1])[0], np.random.default_rng(0)
    program = _Program(commands, cost, matters, centre)
    program.add(commands.points(likely), 1)
    program.add(commands.points(unlikely), _FAR_PENALTY)
    program.add(_points(commands, commands.low[None], commands.high[None], centre, random), _FAR_PENALTY)
    with track("proving a drift condition", _ATTEMPTS) as report:
        proof = None
        for attempt in range(_ATTEMPTS):
            if proof is None:
                potential, drift = program.solve()
                proof = Proof(commands, drift, cost, matters)
            if found := proof.run():
                return Drift(potential * Fraction(1 / found[0]), commands.states(found[1]))
            points = _points(commands, *proof.failures(), centre, random)
            if len(points := points[proof.falls_short(points)]) > _STRAYS:
                program.add(points, _FAR_PENALTY)
                proof = None
            report(attempt)
    raise NotApplicable("no drift condition was found that brings it back from the other states")


def _points(commands: Commands, low: Any, high: Any, centre: Any, random: np.random.Generator) -> Any:
    """Draw points of some boxes. In each, a random share of the coordinates stays as near to `centre` as it can."""
    picked = random.integers(len(low), size=_SAMPLES)
    low, high, shares = low[picked], high[picked], random.random(_SAMPLES) ** 2
    for column in random.permutation(low.shape[1]):
        first, last = low[:, column], high[:, column]
        reach = np.clip(last - first, 0, 30 * (np.abs(first) + abs(centre[column]) + 10))
        drawn = np.where(
            random.random(_SAMPLES) < shares,
            first + np.floor((reach + 2) ** random.random(_SAMPLES)) - 1,
            centre[column],
        )
        is_open = first < last
        low[is_open, column] = high[is_open, column] = np.clip(drawn, first, last)[is_open]
        commands.invariants.narrow(low, high, column)
    return np.unique(low[commands.invariants.narrow(low, high)], axis=0)


class _Program:
    """V is a sum of features that are never negative: the values of narrow variables, and quadratics."""

    def __init__(self, commands: Commands, cost: Expr, matters: Expr, centre: Any) -> None:
        self._commands, self._cost, self._matters = commands, cost, matters
        self._tables: dict[Variable, list[Expr]] = {}
        self._powers: list[Expr] = []
        heights = []
        for variable, column in commands.column.items():
            x, low, high, middle = as_number(variable.expr), commands.low[column], commands.high[column], centre[column]
            if is_wide(variable):
                heights.append(height := x - int(low))
                self._powers += [height, height * height, (x - int(middle)) * (x - int(middle))]
                self._powers += [int(high) - x] if high < math.inf else []
            else:
                self._tables[variable] = [x.equals(value) for value in range(variable.low, variable.high + 1)]
        self._powers += [a * b for a, b in combinations(heights, 2) if len(heights) <= _MOST_CROSSED]
        phases = [indicator(test) for tests in self._tables.values() for test in tests]
        self._powers += [a * b for a in heights for b in phases if len(heights) * len(phases) <= _MOST_CROSSED**2]
        self._features = [*self._powers, *phases]
        self._flows = [self._flows_of(each) for each in self._features]
        self._rows: list[Any] = []
        self._penalties: list[Any] = []
        self._sizes = np.zeros(len(self._features))

    def _flows_of(self, term: Expr) -> list[Expr]:
        read = variables_in([term])
        return [each.flow(each.change(term)) for each in self._commands.outcomes if not read.isdisjoint(each.targets)]

    def add(self, points: Any, penalty: float) -> None:
        boxes = self._commands.boxes(points, points)
        with np.errstate(all="ignore"):
            flows = [[boxes.range(flow).upper for flow in each] for each in self._flows]
            rows = np.column_stack(
                [sum((x + _MARGIN * np.abs(x) for x in each), np.zeros(len(points))) for each in flows]
            )
            rows /= boxes.range(self._cost).upper[:, None]
        kept = np.flatnonzero((boxes.range(self._matters).upper > 0) & np.isfinite(rows).all(axis=1))
        kept = kept[:: len(kept) // _SAMPLES + 1]
        self._rows.append(rows[kept])
        self._penalties.append(np.full(len(kept), penalty))
        if len(self._rows) == 1:
            self._sizes = np.array([boxes.range(each).upper.mean() + 0.1 for each in self._features])

    def solve(self) -> tuple[Expr, Expr]:
        """Return V and its drift. The program makes the exceptions few, and then V small."""
        from scipy import optimize, sparse

        rows, penalties = np.vstack(self._rows), np.concatenate(self._penalties)
        weights = np.zeros(len(self._features))
        if rows.any():
            sizes = np.abs(rows).max(axis=1)
            pace = np.median(sizes[sizes > 0])
            matrix = sparse.hstack([sparse.csr_array(rows / pace), -sparse.eye_array(len(rows))])
            objective = np.append(1e-3 * self._sizes / self._sizes.sum(), penalties)
            found = optimize.linprog(objective, matrix, -np.ones(len(rows)))
            weights = np.maximum(found.x[: len(weights)], 0) / pace if found.success else weights
        rest = map(Fraction, weights.tolist())
        scaled = [(weight, each) for each in self._powers if (weight := next(rest))]
        for tests in self._tables.values():
            table: Expr = ZERO
            for test in tests:
                table = if_else(test, next(rest), table) if table is not ZERO else ZERO + next(rest)
            scaled.append((Fraction(1), table))
        reading = [(weight, term, variables_in([term])) for weight, term in scaled]
        drift = total(
            each.flow(total(w * each.change(term) for w, term, read in reading if not read.isdisjoint(each.targets)))
            for each in self._commands.outcomes
        )
        as_reals = {each.expr: apply("real", each.expr) for each in self._commands.column if is_wide(each)}
        return substitute(total(weight * term for weight, term in scaled), as_reals), drift
