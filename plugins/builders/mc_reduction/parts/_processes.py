"""The probabilities of a part's classes over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from mc import Analysis, Answer, Guarantee, MarkovChain, NotApplicable, Precision, Reward
from mc.decisions import DecisionProcess
from mc.expr import ONE, TRUE, Expr, Value, all_of
from mc.queries import Instant, LongRun, Optimum, Query, Reach, ReachReward, Until
from mc.space import Unlisted, Vector
from mc_guarded.markings import GraphSpace
from mc_guarded.modular import Process
from mc_numerics.enclosure import INPUT_UNITS, UNIT

_MOST_CLASSES = 4096  # each is a variable of the diagram
_SPEED_UP = 1.125  # of the uniformisation rate, so that no probability of staying is the difference of close numbers
_MOST_STEPS = 50_000  # past these a chain is stiff, and the solvers' logarithmic methods are quicker
_LONG_PRODUCT = 100_000  # entries, past which their vector instructions repay a solve for each class
_DEVIATIONS = 38  # of a Poisson law, which with 200 more steps leave out less than 1e-300
_SETTLED, _LOST = 1e-120, 1e-280  # a mass still on its way that ends the steps; and all that underflow can lose


class Solved(Process):
    """Any part, by a query for each class and time. `values` has the atoms' values in each class."""

    def __init__(self, analysis: Analysis, atoms: Sequence[Expr], precision: Precision) -> None:
        self.analysis, self._precision, space = analysis, precision, analysis.space
        if isinstance(space, Unlisted) or space.initial_weights is None:
            raise NotApplicable("a part has too many states to list")
        table = np.column_stack([analysis.vector(atom) for atom in atoms]).astype(np.int64)
        rows, classes = np.unique(table, axis=0, return_inverse=True)
        if len(rows) > _MOST_CLASSES:
            raise NotApplicable(f"the property tells over {_MOST_CLASSES:,} classes of one part's states apart")
        self._classes, self._atoms = classes.ravel(), atoms
        self.values: list[list[Value]] = [[a.type(x) for a, x in zip(atoms, row, strict=True)] for row in rows.tolist()]
        #: The answers that its probabilities rest on.
        self.answers: list[Answer] = []
        self.moves = self._moves(
            space.matrix if isinstance(space, MarkovChain | DecisionProcess | GraphSpace) else None
        )

    def _moves(self, matrix: Any) -> list[tuple[int, int]]:
        count = len(self.values)
        if matrix is None:
            return list(permutations(range(count), 2))
        pairs = np.repeat(self._classes, np.diff(matrix.indptr)) * count + self._classes[matrix.indices]
        return [divmod(each, count) for each in sorted(set(pairs[pairs % (count + 1) > 0].tolist()))]

    def _solve(self, query: Query) -> tuple[float, float]:
        self.answers.append(answer := self.analysis.solve(query))
        if not answer.error_known or answer.guarantee is Guarantee.ESTIMATE:
            raise NotApplicable(f"a part has only an estimate: {answer.reason}")
        return max(float(answer.lower), 0.0), min(float(answer.upper), 1.0)

    def _probability(self, number: int, time: float) -> tuple[float, float]:
        goal, precision = all_of(map(Expr.equals, self._atoms, self.values[number])), self._precision
        query = LongRun(goal, precision=precision) if time == math.inf else Instant(goal, time, precision=precision)
        return self._solve(query)

    def at(self, times: Vector) -> tuple[Any, Any]:
        found = np.array([[self._probability(n, time) for time in times.tolist()] for n in range(len(self.values))])
        return found[..., 0], found[..., 1]


class Scheduled(Solved):
    """A part with choices, of which one condition is seen that never ceases. It is made most or least likely."""

    def __init__(self, analysis: Analysis, atoms: Sequence[Expr], precision: Precision, maximum: bool) -> None:
        super().__init__(analysis, atoms, precision)
        self._maximum = maximum
        is_plain = len(self.values) == 1 or (len(self.values) == 2 and len(atoms) == 1 and (1, 0) not in self.moves)
        if not (isinstance(analysis.space, DecisionProcess) and is_plain):
            raise NotApplicable("of a part with choices, one lasting condition may be seen")
        self._goal = atoms[0].equals(self.values[-1][0])  # under a vote the atom is a number

    def _probability(self, number: int, time: float) -> tuple[float, float]:
        if len(self.values) == 1:
            return 1.0, 1.0
        query: Reach | Until = Reach(TRUE, self._goal, complement=not number)
        if time < math.inf:
            query = Until(TRUE, self._goal, 0, time, complement=not number)
        return self._solve(Optimum(query, self._maximum == bool(number), precision=self._precision))


class Chain(Solved):
    """A stored CTMC. One forward pass of uniformisation serves all classes and times."""

    def __init__(self, analysis: Analysis, atoms: Sequence[Expr], precision: Precision) -> None:
        super().__init__(analysis, atoms, precision)
        self._chain: MarkovChain = analysis.chain
        self._rate, self._moving = _SPEED_UP * float(self._chain.exits.max()), self._chain.exits > 0
        assert self._chain.initial_weights is not None
        self._mass: Any = np.bincount(self._chain.initial, self._chain.initial_weights, self._chain.size)
        #: The probability of each class after each step.
        self._terms = [np.bincount(self._classes, self._mass, len(self.values))]
        self._is_settled = not self._rate

    def at(self, times: Vector) -> tuple[Any, Any]:
        is_long = self._chain.product_work > _LONG_PRODUCT and len(times) * len(self.values) <= 4
        if is_long or self._chain.underflow or not np.isfinite(times).all() or not self._step_to(times.max()):
            return super().at(times)
        steps = len(self._terms)
        # Once it has settled, later times are as good as the first whose window lies wholly past the last step.
        means = np.minimum(self._rate * times, (math.sqrt(steps) + _DEVIATIONS) ** 2 if self._is_settled else math.inf)
        counts = np.arange(_window(means.max()))
        terms, factorials = np.array(self._terms)[np.minimum(counts, steps - 1)], _log_factorials(len(counts))
        logs = np.log(np.maximum(means, 1e-300))
        found = np.column_stack(
            [np.exp(counts * log - mean - factorials) @ terms for log, mean in zip(logs, means, strict=True)]
        )
        per_step = 9 * (INPUT_UNITS + self._chain.product_terms) + self._chain.left_product_terms + 4
        of_weights = 8 * len(counts) * (np.abs(logs) + math.log(len(counts)) + 1)  # the size of their exponents
        error = 2 * UNIT * (steps * per_step + self._chain.size + INPUT_UNITS + of_weights)
        slack = (_SETTLED if self._is_settled and len(counts) > steps else _LOST) * (self._rate * times > 0)
        is_possible = (means > 0) | (terms[:1].T > 0)
        return np.maximum(found * (1 - error) - slack, 0) * is_possible, found * (1 + error) + slack

    def _step_to(self, time: float) -> bool:
        """Return False if that takes too many steps."""
        chain, wanted = self._chain, _window(self._rate * time)
        slowest = chain.exits[self._moving].min(initial=math.inf)
        if wanted > _MOST_STEPS and not (
            self._depth < math.inf and (300 + self._depth) * self._rate < _MOST_STEPS * slowest
        ):
            return self._is_settled
        staying = 1 - chain.exits / (self._rate or 1)
        while len(self._terms) < wanted and not self._is_settled:
            self._mass = chain.left(self._mass) / self._rate + staying * self._mass
            self._terms.append(np.bincount(self._classes, self._mass, len(self.values)))
            self._is_settled = bool(self._mass @ self._moving < _SETTLED / 2)
        return True

    @cached_property
    def _depth(self) -> float:
        """The most jumps on any path; infinite if there is a cycle."""
        depth, going = 0, self._moving
        while going.any():
            further = self._chain.predecessors(going)
            if further.sum() == going.sum():
                return math.inf
            depth, going = depth + 1, further
        return depth

    def pace(self) -> float:
        """Return the rate at which an integral must take its points however late it is, or 0 if they may thin out."""
        return self._rate if self._depth == math.inf else 0.0

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        """A path of k jumps gains at most (|z| / Re z)^k; and the uniformised chain at most exp(Λ (|z| − Re z))."""
        return np.fmin(-self._depth * np.log(np.cos(angle)), self._rate * excess)

    def settling(self) -> tuple[Sequence[bool], float]:
        chain, count, anywhere = self._chain, len(self.values), np.ones(self._chain.size, bool)
        if self._depth < math.inf:  # the time is at most that of so many of the slowest stays
            slowest = chain.exits[self._moving].min(initial=math.inf)
            is_final = np.bincount(self._classes[~self._moving], minlength=count) > 0
            return is_final.tolist(), self._depth * (self._depth + 1) / slowest**2
        lasting = [~chain.reaching(self._classes != number, anywhere) for number in range(count)]
        settled = np.logical_or.reduce(lasting)
        answer = self.analysis.solve(ReachReward(Reward(ONE), settled, where=anywhere, precision=Precision(0, 0.1)))
        longest = float(answer.upper.max()) if answer.guarantee.rank <= 1 else math.inf
        return [bool(each.any()) for each in lasting], 2 * longest**2


def _window(mean: float) -> int:
    return int(min(mean + _DEVIATIONS * math.sqrt(mean) + 200, 1e18))


def _log_factorials(count: int) -> Vector:
    return np.fromiter(map(math.lgamma, range(1, count + 1)), float, count)
