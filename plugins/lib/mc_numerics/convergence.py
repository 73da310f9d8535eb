"""What a user may set of an iteration, and the record of how it converged."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

from mc import Answer, InputError, LimitError, Task
from mc.progress import setting

_MOST_POINTS = 2000  # of a record: more than a plot shows


@dataclass
class Controls:
    most_sweeps: float = math.inf
    #: The share of a sweep's step that is taken; None for the method's own.
    omega: float | None = None
    #: Pairs of a number of sweeps and a residual, if they are wanted.
    residuals: list[tuple[int, float]] | None = None
    sweeps: int = field(default=0, init=False)

    def count_sweep(self) -> None:
        self.sweeps += 1
        if self.sweeps > self.most_sweeps:
            raise LimitError(
                f"the iteration has not converged in {self.most_sweeps:,} sweeps", hint="raise max_iterations"
            )

    def note(self, norm: float, first: float) -> None:
        """A proof takes several solves. Each residual is a share of the one that its solve began with."""
        if self.residuals is not None and 0 < norm < math.inf and first:
            self.residuals.append((self.sweeps, norm / first))


_NONE = Controls()
controls: ContextVar[Controls] = ContextVar("controls", default=_NONE)


def controlled(solve: Callable[[str, Task], Answer], name: str, task: Task) -> Answer:
    """Run an iterative solver under its options."""
    options = task.options
    if (omega := options.get("omega")) is not None and not 0 < omega < 2:
        raise InputError(f"option omega must lie between 0 and 2, not {omega}")
    own = Controls(options["max_iterations"] or math.inf, omega, [] if options["convergence"] else None)
    with setting(controls, own):
        answer = solve(name, task)
    if not own.residuals:
        return answer
    return replace(
        answer, details={**answer.details, "convergence": own.residuals[:: len(own.residuals) // _MOST_POINTS + 1]}
    )
