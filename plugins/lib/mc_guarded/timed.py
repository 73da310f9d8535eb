"""Models with clocks, and models whose scheduler sees only part of the state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from mc.decisions import GuardedDecisions, copy_vocabulary
from mc.expr import Expr, Variable
from mc.guarded import GuardedModel
from mc.model import Model


class TimedModel(Model):
    """A probabilistic timed automaton: a scheduler picks a delay within the invariant, and then one of `commands`.

    Its `clocks` are among their variables, but take real values.
    """

    form = "timed automaton"
    nondeterministic = True

    def __init__(self, commands: GuardedModel, clocks: Sequence[Variable], invariant: Expr, *, strict: bool) -> None:
        """If it is `strict`, a time lock is an error, and so is a step to where the invariant is false."""
        self.commands, self.clocks, self.invariant, self.strict = commands, tuple(clocks), invariant, strict
        copy_vocabulary(commands, self)
        self.continuous = True

    def facts(self) -> Mapping[str, str]:
        return {"clocks": ", ".join(clock.name for clock in self.clocks)}

    def same_process(self, other: Model) -> bool:
        return (
            isinstance(other, TimedModel)
            and (self.clocks, self.invariant) == (other.clocks, other.invariant)
            and self.commands.same_process(other.commands)
        )


class PartialModel(Model):
    """The scheduler of `whole` knows only its own actions and the values of `observed`, so far."""

    nondeterministic = True

    def __init__(self, whole: GuardedDecisions | TimedModel, observed: Mapping[str, Expr]) -> None:
        self.whole, self.observed = whole, observed
        self.form = "POMDP with clocks" if isinstance(whole, TimedModel) else "POMDP"
        copy_vocabulary(whole, self)

    def phrase(self, words: Sequence[str]) -> Any:
        return self.whole.phrase(words)

    def facts(self) -> Mapping[str, str]:
        return {**self.whole.facts(), "observed": ", ".join(self.observed)}

    def same_process(self, other: Model) -> bool:
        return (
            isinstance(other, PartialModel) and self.observed == other.observed and self.whole.same_process(other.whole)
        )
