"""A model checker for tiny chains in fractions and 120-digit floats. It shares nothing with mc."""

from fractions import Fraction
from math import inf

import mpmath

DIGITS = 120


def solve(matrix, known):
    rows = [[*row, value] for row, value in zip(matrix, known, strict=True)]
    for column in range(len(rows)):
        rows[column:] = sorted(rows[column:], key=lambda row: row[column] == 0)
        rows[column] = pivot = [entry / rows[column][column] for entry in rows[column]]
        rows = [row if row is pivot else [a - row[column] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
    return [row[-1] for row in rows]


class Reference:
    """Each method gives a value for every state. Sets of states are Python sets."""

    def __init__(self, rates, continuous):
        self.continuous, self.states = continuous, range(len(rates))
        self.rates = [[Fraction(rate) for rate in row] for row in rates]
        self.generator = [
            [rate - sum(row) * (i == j) for j, rate in enumerate(row)] for i, row in enumerate(self.rates)
        ]

    def _ahead(self, state, through):
        found = {state}
        for _ in self.states:
            found |= {j for i in found & through for j in self.states if self.rates[i][j]}
        return found

    def _earned(self, inside, rates, outside):
        """What is earned until `inside` is left, plus the value `outside` of the state entered."""
        order, q = sorted(inside), self.generator
        known = [
            rates[i] + sum(q[i][j] * outside[j] for j in self.states if j not in inside and q[i][j]) for i in order
        ]
        found = dict(zip(order, solve([[-q[i][j] for j in order] for i in order], known), strict=True))
        return [found.get(i, outside[i]) for i in self.states]

    def next(self, goal):
        return [
            sum(row[j] for j in goal) / sum(row) if any(row) else int(i in goal) for i, row in enumerate(self.rates)
        ]

    def reach(self, hold, goal):
        maybe = {i for i in hold - goal if self._ahead(i, hold - goal) & goal}
        return self._earned(maybe, [0] * len(self.states), [int(i in goal) for i in self.states])

    def reward_until(self, rewards, goal):
        chances = self.reach(set(self.states), goal)
        return self._earned(
            {i for i in self.states if chances[i] == 1} - goal, rewards, [0 if p == 1 else inf for p in chances]
        )

    def long_run(self, rewards):
        ahead, gains = [self._ahead(i, set(self.states)) for i in self.states], {}
        for i in self.states:
            if all(i in ahead[j] for j in ahead[i]):
                order = sorted(ahead[i])
                balance = [[self.generator[a][b] for a in order] for b in order[1:]]
                shares = solve([[Fraction(1)] * len(order), *balance], [1] + [0] * len(balance))
                gains[i] = sum(share * rewards[state] for share, state in zip(shares, order, strict=True))
        return self._earned(
            set(self.states) - set(gains), [0] * len(self.states), [gains.get(i, 0) for i in self.states]
        )

    def _evolved(self, moving, time, values, rewards=None):
        """The expected `values` at `time`, plus the `rewards` until then, where only some states move."""
        rewards = rewards or [0] * len(values)
        rows = [[rate * (i in moving) for rate in (*self.generator[i], rewards[i])] for i in self.states]
        if not self.continuous:
            for _ in range(time):
                values = [
                    v + sum(a * b for a, b in zip(row, [*values, 1], strict=True))
                    for v, row in zip(values, rows, strict=True)
                ]
            return values
        with mpmath.workdps(DIGITS):
            matrix = mpmath.matrix(
                [[mpmath.mpmathify(Fraction(a) * time) for a in row] for row in [*rows, [0] * len(rows[0])]]
            )
            result = mpmath.expm(matrix) * mpmath.matrix([*map(mpmath.mpmathify, values), 1])
            return [Fraction(mpmath.nstr(value, DIGITS)) if abs(value) > 1e-150 else 0 for value in result][:-1]

    def instant(self, rewards, time):
        return self._evolved(set(self.states), time, rewards)

    def cumulative(self, rewards, time):
        return self._evolved(set(self.states), time, [0] * len(rewards), rewards)

    def until(self, hold, goal, start, end):
        values = self._evolved(hold - goal, end - start, [int(i in goal) for i in self.states])
        if start and not self.continuous:
            values, start = self._evolved(set(self.states), 1, values), start - 1
        elif not start:
            return values
        return self._evolved(hold, start, [value * (i in hold) for i, value in enumerate(values)])
