"""A model under a scheduler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mc import Model, StateSpace
from mc.decisions import DecisionProcess, copy_vocabulary


class ScheduledModel(Model):
    """A model whose choices a scheduler has made. It comes with its state space, and cannot be built."""

    def __init__(self, model: Model, space: StateSpace) -> None:
        self._model, self.nondeterministic = model, isinstance(space, DecisionProcess)
        copy_vocabulary(model, self)

    def phrase(self, words: Sequence[str]) -> Any:
        return self._model.phrase(words)
