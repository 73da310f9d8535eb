"""The true value of every query on a small chain, in 60 digits. `mc.testing` holds solvers against it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from typing import Any

import numpy as np

from mc.queries import Cumulative, Instant, LongRun, Next, Query, Reach, ReachReward, TotalReward, Until

_FOR_EVER = 2**24  # long enough for the chains of `mc.testing` to settle in all digits
_SQUARINGS = 50  # the first step is then so short that twelve terms of its series do
_INFINITY: Any = Decimal("inf")
_NEGLIGIBLE = Decimal("1e-30")


def values_in_states(rates: Sequence[Sequence[float]], continuous: bool, query: Query, **operands: Any) -> list[float]:
    """Return the value from each start state. `operands` are those of the query, as lists of numbers."""
    with localcontext(prec=60):
        arrays = {name: _decimals(each) for name, each in operands.items()}
        return [float(x) if abs(x) > _NEGLIGIBLE else 0.0 for x in _Chain(rates, continuous).value(query, **arrays)]


def _decimals(numbers: Any) -> Any:
    return np.frompyfunc(lambda x: Decimal(repr(x)), 1, 1)(np.array(numbers, float).astype(object))


class _Chain:
    def __init__(self, rates: Sequence[Sequence[float]], continuous: bool) -> None:
        self._rates, self._continuous = _decimals(rates), continuous
        self._totals = self._rates.sum(axis=1)
        self._all = self._totals * 0 + 1

    def value(self, query: Query, hold: Any = None, goal: Any = None, values: Any = None) -> Any:
        if isinstance(query, Next):
            jumps = zip(self._rates @ goal, self._totals, goal, strict=True)
            landing = np.array([into / total if total else stays for into, total, stays in jumps])
            if query.start == 0 and query.end == math.inf:
                return landing
            wait, span = Decimal(query.start), Decimal(min(query.length, _FOR_EVER))
            return landing * [(-rate * wait).exp() * (1 - (-rate * span).exp()) for rate in self._totals]
        if isinstance(query, Reach | Until):
            start, length = (query.start, query.length) if isinstance(query, Until) else (0, math.inf)
            found = self._run(hold * (1 - goal), goal, length)[0]
            if start:  # in discrete time, `hold` is not needed at step `start` itself
                found = self._run(hold, found * hold if self._continuous else found, start, killed=True)[0]
            return 1 - found if query.complement else found
        if isinstance(query, Instant | Cumulative):
            return self._run(self._all, values, query.time)[isinstance(query, Cumulative)]
        if isinstance(query, ReachReward):
            certain = self._run(1 - goal, goal, math.inf)[0] > 1 - _NEGLIGIBLE
            return np.where(certain, self._run(1 - goal, values * (1 - goal), math.inf)[1], _INFINITY)
        at_last, total = self._run(self._all, values, math.inf)
        assert isinstance(query, LongRun | TotalReward)
        return at_last if isinstance(query, LongRun) else np.where(at_last > _NEGLIGIBLE, _INFINITY, total)

    def _run(self, moving: Any, values: Any, time: float, killed: bool = False) -> tuple[Any, Any]:
        """Return the mean of `values` at `time`, and its integral. The other states absorb, or are `killed`."""
        size = len(values)
        generator = np.full((2 * size, 2 * size), Decimal(0))
        generator[:size, :size] = (self._rates - np.diag(self._totals)) * moving[:, None]
        generator[:size, size:] = np.diag(self._all)  # Van Loan (1978): this block of the exponential is the integral
        identity = _decimals(np.eye(2 * size))
        if self._continuous or time == math.inf:  # a DTMC has the limits of the CTMC with the generator P − I
            step = generator * Decimal(min(time, _FOR_EVER)) / 2**_SQUARINGS
            power = term = identity
            for order in range(1, 12):
                power = power + (term := term @ step / order)
            power = np.linalg.matrix_power(power, 2**_SQUARINGS)
        else:
            step = identity + generator
            step[:size] *= moving[:, None] if killed else 1
            power = np.linalg.matrix_power(step, int(time)) if time else identity
        return power[:size, :size] @ values, power[:size, size:] @ values
