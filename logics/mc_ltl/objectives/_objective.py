"""One objective of several."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from mc import Reward
from mc_ltl.omega.ltl import Ltl
from mc_temporal.formulas import Formula


class Objective(NamedTuple):
    title: str
    #: Whether it is wanted large.
    greater: bool
    #: None if its best value is asked for.
    bound: Fraction | None = None
    strict: bool = False
    #: With a reward, the goal that ends it. Without, what paths should satisfy: the negation, if it is wanted small.
    formula: Ltl | None = None
    reward: Reward | None = None
    #: Those whose share of the long run it is.
    states: Formula | None = None
    long_run: bool = False
    steps: float = math.inf

    @property
    def is_total(self) -> bool:
        return self.reward is not None and not self.long_run

    @property
    def is_qualitative(self) -> bool:
        """Whether the graph decides it: a sure formula, or no reward at all."""
        if self.strict or self.long_run:
            return False
        return self.bound == self.greater and not (self.reward and self.greater)

    @property
    def is_obligation(self) -> bool:
        """Whether almost all paths must satisfy its formula."""
        return self.formula is not None and (self.is_total or self.is_qualitative)
