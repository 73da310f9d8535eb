"""Policy iteration in as many digits as it takes, for a block that is left too rarely for floating point.

It proves the optimum of the rows as they are stored, each divided by its sum. That is close to the model's, however
stiff the block: under any policy a value is a ratio of sums of products with one entry from each row, so a relative
error δ in the entries of n rows changes it by at most 2nδ (O'Cinneide 1993).
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from typing import NamedTuple

from mc.space import Vector
from mc_decisions._system import System
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.choices.problems import Problem
from mc_numerics.ellpack import TINY

_FIRST_DIGITS = 57  # three words of a Decimal
#: The rounding of an elimination, of at most `_MOST_WORK` steps, stays within so many of the last digits.
_GUARD_DIGITS = 12
#: Multiplications of short numbers for one block, and those that setting up one entry is worth: about ten seconds.
_MOST_WORK, _WORK_PER_ENTRY = 3e7, 300
_AGREEMENT = Decimal("1e-16")
_ZERO, _ONE = Decimal(0), Decimal(1)


class _TooMuchWork(Exception):
    pass


class _Row(NamedTuple):
    """Its value is `constant` + Σ `inner` · x. It leaves the block with the probability `leak`."""

    number: int
    constant: Decimal
    leak: Decimal
    inner: list[tuple[int, Decimal]]

    def value(self, x: list[Decimal]) -> Decimal:
        return sum([share * x[node] for node, share in self.inner], self.constant)


class StiffBlocks:
    """Bounds blocks from below if `rounding` is negative, and else from above. `tick` is called now and then."""

    def __init__(
        self, graph: ChoiceGraph, problem: Problem, system: System, rounding: float, tick: Callable[[], None]
    ) -> None:
        self._graph, self._problem, self._system, self._rounding, self._tick = graph, problem, system, rounding, tick
        self._digits, self._work, self._best = _FIRST_DIGITS, 0.0, max if system.maximum else min

    def solve(self, x: Vector, first: int, last: int, is_close: bool) -> list[int] | None:
        """Write the block's bounds to x, and return rows that attain them; or None, if that takes too much work.

        If x `is_close` already, the first policy follows it.
        """
        system, policy = self._system, None
        if is_close:
            policy = (system.best_rows(x, first, last)[0] - system.starts[first:last]).tolist()
        self._work = _WORK_PER_ENTRY * float(system.indptr[system.starts[last]] - system.indptr[system.starts[first]])
        try:
            while True:
                with localcontext(Context(self._digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
                    self._spend(0)
                    rows = [self._rows(x, node, first, last) for node in range(first, last)]
                    policy = policy or self._hopeful(rows)
                    if values := self._optimise(rows, policy):
                        break
                self._digits *= 2
        except _TooMuchWork:
            self._digits = _FIRST_DIGITS
            return None
        factor = math.exp(2 * (last - first + 1) * self._rounding)
        for node, value in enumerate(map(float, values), first):
            low = min(value * factor, 1e300) if value > TINY else 0.0
            x[node] = min(value * factor + TINY, system.cap) if self._rounding > 0 else low
        return [own[taken].number for own, taken in zip(rows, policy, strict=True)]

    def _rows(self, x: Vector, node: int, first: int, last: int) -> list[_Row]:
        """They are read from the graph, as the system has not kept what leaks to the states of known value."""
        system, matrix, rewards, rows = self._system, self._graph.choices, self._problem.rewards, []
        for number in range(system.starts[node], system.starts[node + 1]):
            if (choice := system.origins[number]) < 0:
                rows.append(_Row(number, Decimal(system.constants[number]), _ONE, []))
                continue
            constant, leak, inner = _ZERO if rewards is None else Decimal(rewards[choice]), _ZERO, []
            for k in range(matrix.indptr[choice], matrix.indptr[choice + 1]):
                target, share = int(system.nodes[matrix.indices[k]]), Decimal(matrix.data[k])
                if not first <= target < last:
                    worth = x[target] if target >= 0 else self._problem.known[matrix.indices[k]]
                    constant, leak = constant + share * Decimal(worth), leak + share
                elif target != node:
                    inner.append((target - first, share))
            total = sum((share for _, share in inner), leak)
            rows.append(_Row(number, constant / total, leak / total, [(to, share / total) for to, share in inner]))
        if not all(row.constant.is_finite() for row in rows):
            raise _TooMuchWork
        return rows

    def _hopeful(self, rows: list[list[_Row]]) -> list[int]:
        """Start as if the best way out could be had from everywhere. From worse, a long route takes many policies."""
        return self._greedy(rows, [self._best(r.constant / r.leak for own in rows for r in own if r.leak)] * len(rows))

    def _greedy(self, rows: list[list[_Row]], x: list[Decimal]) -> list[int]:
        return [self._best((row.value(x), index) for index, row in enumerate(own))[1] for own in rows]

    def _optimise(self, rows: list[list[_Row]], policy: list[int]) -> list[Decimal] | None:
        """Improve `policy`, and return its values if they are proven optimal. Otherwise more digits are needed.

        It solves x = (1 + shift) · T(x), where the shift favours the scheduler. Once no row beats x, no policy does.
        """
        shift = Decimal(1 if self._system.maximum else -1).scaleb(_GUARD_DIGITS - self._digits)
        while x := self._values([own[taken] for own, taken in zip(rows, policy, strict=True)], shift):
            self._spend(sum(2 + len(row.inner) for own in rows for row in own))
            better = [
                (node, index)
                for node, index in enumerate(self._greedy(rows, x))
                if (rows[node][index].value(x) * (1 + shift / 2) - x[node]) * shift > 0
            ]
            if not better:
                values = self._values([own[taken] for own, taken in zip(rows, policy, strict=True)], _ZERO)
                agree = values and all(abs(a - b) <= _AGREEMENT * b for a, b in zip(x, values, strict=True))
                return values if agree else None
            for node, index in better:
                policy[node] = index
        return None

    def _values(self, rows: list[_Row], shift: Decimal) -> list[Decimal] | None:
        """Eliminate as Grassmann, Taksar and Heyman (1985) do. Return None if there is no positive solution."""
        reduced: list[_Row] = []
        for node, row in enumerate(rows):
            constant, leak, entries = row.constant, row.leak - shift / (1 + shift), defaultdict[int, Decimal](Decimal)
            for target, share in row.inner:
                entries[target] += share
            waiting, work = sorted(target for target in entries if target < node), 4
            while waiting:
                weight, pivot = entries.pop(waiting[0]), reduced[heapq.heappop(waiting)]
                constant, leak = constant + weight * pivot.constant, leak + weight * pivot.leak
                for target, share in pivot.inner:
                    if target < node and target not in entries:
                        heapq.heappush(waiting, target)
                    entries[target] += weight * share
                work += 4 + len(pivot.inner)
            entries.pop(node, None)
            if (total := sum(entries.values(), leak)) <= 0:
                return None
            reduced.append(_Row(node, constant / total, leak / total, [(to, p / total) for to, p in entries.items()]))
            self._spend(work + 4 * len(entries))
        x = [_ZERO] * len(rows)
        for row in reversed(reduced):
            x[row.number] = row.value(x)
        return x

    def _spend(self, multiplications: int) -> None:
        self._work += multiplications * (1 + (self._digits / 200) ** 2)  # a long product takes quadratic time
        self._tick()
        if self._work > _MOST_WORK:
            raise _TooMuchWork
