"""What is asked of a model with clocks."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from mc import NotApplicable, Reward
from mc.expr import TRUE, Expr
from mc.queries import Optimum, Reach, ReachReward, Until


class Question(NamedTuple):
    hold: Expr
    goal: Expr
    #: Whether the scheduler seeks the goal. If not, it might stop time to avoid it.
    seeks: bool
    complement: bool = False
    deadline: Fraction | None = None
    strict: bool = False
    reward: Reward | None = None

    @classmethod
    def of(cls, query: Optimum) -> Question:
        inner = query.of
        if not isinstance(inner, Reach | Until | ReachReward):
            raise NotApplicable("with clocks, ask P of F, U or G, with a deadline or none; or R of F")
        if isinstance(inner, Until) and (inner.start or (inner.strict and inner.end == math.inf)):
            raise NotApplicable("with clocks, a bound on time must be an upper one, such as F<=10")
        hold, goal = inner.operands().get("hold", TRUE), inner.goal
        if not (isinstance(hold, Expr) and isinstance(goal, Expr)):
            raise NotApplicable("with clocks, operators cannot be nested")
        if isinstance(inner, ReachReward):
            assert isinstance(inner.values, Reward)
            return cls(hold, goal, not query.maximum, reward=inner.values)
        found = cls(hold, goal, query.maximum != inner.complement, inner.complement)
        if isinstance(inner, Until) and inner.end < math.inf:
            return found._replace(deadline=Fraction(inner.end), strict=inner.strict)
        return found

    @property
    def maximum(self) -> bool:
        return self.seeks != (self.complement or self.reward is not None)

    def last_tick(self, unit: int) -> int:
        """Return the most whole units that meet the deadline."""
        assert self.deadline is not None
        return math.ceil(self.deadline / unit) - 1 if self.strict else math.floor(self.deadline / unit)
