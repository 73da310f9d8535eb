"""The proof that a verdict fails at every real value before the one that a search has found."""

from __future__ import annotations

from functools import cached_property

import numpy as np

import mc
from mc.engine.limits import within_limits
from mc.expr import Value
from mc.progress import quietly
from mc_uncertain.box import Box
from mc_uncertain.branching import decide
from mc_uncertain.family import Family, asking

_MOST_STATES = 500_000  # some ten seconds of listing


class Proof:
    def __init__(self, model: mc.LoadedModel, verdict: str, name: str, low: Value, high: Value) -> None:
        self._model, self._question, self._name, self._range = model, asking(verdict), name, (low, high)
        #: Why there is none.
        self.obstacle: str | None = None

    @cached_property
    def _family(self) -> Family:
        return Family(self._model, {self._name: self._range}, _MOST_STATES)

    def fails(self, low: Value, high: Value) -> bool | float:
        """Return whether it is proven to fail on all of a range; or else a value at which it holds, if one is met."""
        try:
            with within_limits(), quietly(), np.errstate(all="ignore"):
                family, box = self._family, Box.of({self._name: (low, high)})
                verdict = family.verdict(family.read(self._question))
                found = decide(verdict, box, family.meter, lambda point: family.check(self._question, point).value)
        except mc.McError as error:
            self.obstacle = error.message
            return False
        return float(found.witnesses[True][0]) if True in found.witnesses else found.truth is False
