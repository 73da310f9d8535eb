"""Models whose probabilities are known only to lie in intervals, and the query that they answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mc.decisions import GuardedDecisions, copy_vocabulary
from mc.guarded import GuardedModel
from mc.model import Model
from mc.queries import Optimum


class Uncertain(Model):
    """At each step nature picks any distribution within the bounds. A scheduler moves before it, if it `chooses`."""

    nondeterministic = True

    def __init__(self, source: Model, *, chooses: bool) -> None:
        self._source, self.chooses = source, chooses
        self.form = "interval MDP" if chooses else "interval DTMC"
        copy_vocabulary(source, self)

    def phrase(self, words: Sequence[str]) -> Any:
        return self._source.phrase(words)


class IntervalModel(Uncertain):
    """Three sets of commands that differ only in their weights: a distribution within the bounds, and the bounds."""

    def __init__(self, nominal: GuardedModel, lower: GuardedModel, upper: GuardedModel, *, chooses: bool) -> None:
        super().__init__(nominal, chooses=chooses)
        self.nominal = GuardedDecisions(nominal, [] if chooses else [range(len(nominal.actions))])
        self.bounds = lower, upper

    def same_process(self, other: Model) -> bool:
        return (
            isinstance(other, IntervalModel)
            and self.nominal.same_process(other.nominal)
            and all(map(GuardedModel.same_process, self.bounds, other.bounds))
        )


@dataclass(frozen=True, eq=False)
class Robust(Optimum):
    """An optimum over schedulers, against or with a nature that seeks the greatest value or the least."""

    nature: bool = False
