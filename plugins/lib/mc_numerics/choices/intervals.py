"""A decision process whose probabilities lie in intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from mc.space import Vector
from mc_numerics.choices.derived import Derived
from mc_numerics.choices.overlay import Overlay
from mc_numerics.choices.process import SparseDecisions

#: Gives a state's rows of lower bounds if its second argument is 0, and of upper ones if that is 1.
ExactBounds: TypeAlias = Callable[[int, int], Sequence[Mapping[int, Fraction]]]


class IntervalProcess(Overlay):
    """`lower` and `upper` bound each entry of `process.choices`. All are positive, so nature changes no graph."""

    def __init__(self, process: SparseDecisions, lower: Vector, upper: Vector, exact: ExactBounds, kind: str) -> None:
        super().__init__(process, kind)
        self.lower, self.upper, self.exact_bounds = lower, upper, exact

    def through(self, derived: Derived, kind: str | None = None) -> IntervalProcess:
        """Return these bounds on a process that is derived from its own."""

        def exact(state: int, end: int) -> Sequence[Mapping[int, Fraction]]:
            return derived.carried_rows(state, self.exact_bounds(int(derived.origins[state]), end))

        lower, upper = map(derived.carried_by_entry, (self.lower, self.upper))
        return IntervalProcess(derived, lower, upper, exact, kind or self.kind)

    def jump(self, source: int, target: int) -> tuple[str, float | None]:
        return self.process.jump(source, target)[0], None

    def facts(self) -> Mapping[str, str]:
        return {**super().facts(), "intervals": f"{np.count_nonzero(self.lower < self.upper):,}"}
