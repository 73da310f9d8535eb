"""A chain's rows as fractions, read on demand, and the limit on the work that is done with them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Protocol, TypeAlias

from mc import NotApplicable
from mc_guarded.closure import postorder

#: A fraction, or ±infinity.
Number: TypeAlias = Fraction | float
PerState: TypeAlias = Callable[[int], Fraction]

_SECONDS_PER_ROW = 1e-4  # nominal: the interpreter's reading of one state


class _Rows(Protocol):
    def exact_row(self, state: int) -> Mapping[int, Fraction]: ...


class ExactChain:
    def __init__(self, chain: _Rows, seconds: float, report: Callable[[float], None]) -> None:
        """Work is counted in nominal seconds, so that a refusal does not depend on the machine."""
        self._chain, self._limit, self._report = chain, seconds, report
        self._rows: dict[int, Mapping[int, Fraction]] = {}
        self._spent = self._reported = 0.0

    def row(self, state: int) -> Mapping[int, Fraction]:
        """Return the state's rates, its self-loop included."""
        if state not in self._rows:
            self._rows[state] = {int(t): rate for t, rate in self._chain.exact_row(state).items() if rate}
            self._spend(_SECONDS_PER_ROW * (1 + len(self._rows[state]) / 4))
        return self._rows[state]

    def forget(self) -> None:
        """Read the rows again: a scheduler has changed them."""
        self._rows.clear()

    def step(self, state: int) -> Mapping[int, Fraction]:
        """Return a DTMC's row. As for every other solver, the self-loop is whatever the other entries leave."""
        row = self.row(state)
        rest = 1 - sum(row.values())
        if rest:
            self._rows[state] = row = {**row, state: row.get(state, Fraction(0)) + rest}
        return row

    def charge(self, operations: int, operand: Number) -> None:
        """Count multiplications and additions on numbers about as long as `operand`."""
        bits = 0 if isinstance(operand, float) else operand.numerator.bit_length() + operand.denominator.bit_length()
        self._spend(operations * (3e-6 + 4e-9 * bits + 1e-12 * bits**2))

    def after_successors(self, roots: Iterable[int], inside: Callable[[int], bool]) -> list[int]:
        """Return the states that `roots` reach within `inside`; except on cycles, each comes after its successors."""
        return postorder(filter(inside, roots), lambda state: filter(inside, self.row(state)))

    def _spend(self, seconds: float) -> None:
        self._spent += seconds
        if self._spent > self._limit:
            raise NotApplicable("the chain or its fractions are too large for exact arithmetic")
        if self._spent > self._reported + 0.05:
            self._reported = self._spent
            self._report(self._spent)
