"""States that differ only in hidden phases, as users see them: one marking, with its value on entry."""

from __future__ import annotations

import numpy as np

from mc.space import MarkovChain, Mask, StateSpace
from mc_guarded.markings import MarkingSpace
from mc_numerics.choices.memory import ControlledChain
from mc_numerics.enclosure import Enclosure


class Markings:
    def __init__(self, space: StateSpace) -> None:
        self._space, self._of = space, space.marking_numbers()

    def initial(self) -> Mask:
        """Return the model's initial states, in any phase, with any ages, and with any memory of a scheduler."""
        space = self._space
        seen = space.origins if isinstance(space, ControlledChain) else self._of
        if seen is None and isinstance(space, MarkingSpace):
            seen = np.unique(space.valuations(), axis=0, return_inverse=True)[1].ravel()
        seen = np.arange(space.size) if seen is None else seen
        return np.isin(seen, seen[space.initial])

    def entries(self, wanted: Mask) -> Mask:
        """Return the states by which the wanted ones' markings are entered."""
        space, marking = self._space, self._of
        if marking is None:
            return wanted
        entered = np.ones(space.size, bool)
        if isinstance(space, MarkovChain) and (matrix := space.matrix) is not None:
            sources = np.repeat(marking, np.diff(matrix.indptr))
            entered[:] = False
            entered[matrix.indices[sources != marking[matrix.indices]]] = entered[space.initial] = True
        return entered & np.isin(marking, marking[wanted])

    def hull(self, values: Enclosure, entries: Mask) -> Enclosure:
        """Give each state an interval that holds the values at all the entries of its marking."""
        if (marking := self._of) is None or not np.ndim(values.lower) or not entries.any():
            return values
        states = np.flatnonzero(entries)
        states = states[np.argsort(marking[states], kind="stable")]
        known, firsts = np.unique(marking[states], return_index=True)
        place = np.minimum(np.searchsorted(known, marking), len(known) - 1)
        lower, upper = (
            np.minimum.reduceat(values.lower[states], firsts),
            np.maximum.reduceat(values.upper[states], firsts),
        )
        return Enclosure(lower[place], upper[place])

    def once_each(self, states: Enclosure, entries: Mask) -> Enclosure:
        """Keep, of a set of states, one entry for each marking."""
        if self._of is None:
            return states
        chosen, kept = np.flatnonzero(entries), np.zeros(len(entries), bool)
        kept[chosen[np.unique(self._of[chosen], return_index=True)[1]]] = True
        return Enclosure(states.lower & kept, states.upper & kept)
