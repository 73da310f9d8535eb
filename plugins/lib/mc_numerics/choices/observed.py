"""A decision process whose scheduler sees only part of each state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import InputError
from mc.expr import show
from mc_numerics.choices.overlay import Opaque, Overlay
from mc_numerics.choices.process import SparseDecisions


class ObservedProcess(Overlay, Opaque):
    """`seen` has the values that are observed in each state, by name. `actions` numbers each choice's name."""

    def __init__(
        self, process: SparseDecisions, seen: Mapping[str, NDArray[Any]], actions: NDArray[Any], kind: str
    ) -> None:
        super().__init__(process, kind)
        self.seen, self.actions, numbers = seen, actions, np.zeros(self.size, np.int64)
        for column in seen.values():
            distinct, own = np.unique(column, return_inverse=True)
            numbers = np.unique(numbers * len(distinct) + own, return_inverse=True)[1]
        #: Each state's observation, counted from 0.
        self.observations = numbers
        self._require_like_actions()

    def _require_like_actions(self) -> None:
        graph, counts = self.process.graph, np.diff(self.process.starts)
        names, owners = self.actions[np.lexsort([self.actions, graph.owners])], graph.owners
        if (twice := (names[1:] == names[:-1]) & (owners[1:] == owners[:-1])).any():
            state = int(owners[twice.argmax()])
            message = (
                f"a scheduler picks an action by its name, and state {self.describe(state)} offers {self._menu(state)}"
            )
            raise InputError(message, hint="give its commands different actions")
        firsts = np.unique(self.observations, return_index=True)[1][self.observations]
        differs = counts != counts[firsts]
        if not differs.any():
            differs = graph.having(
                names != names[np.arange(graph.count) + (graph.starts[firsts] - graph.starts[:-1])[owners]]
            )
        if differs.any():
            states = int(firsts[differs.argmax()]), int(differs.argmax())
            seen = ", ".join(f"{name}={show(column[states[0]].item())}" for name, column in self.seen.items())
            offers = ", and ".join(f"{self.describe(state)} offers {self._menu(state)}" for state in states)
            raise InputError(f"states with the observation ({seen}) must offer the same actions, but {offers}")

    def _menu(self, state: int) -> str:
        return " ".join(f"[{self.process.action(choice)}]" for choice in range(*self.process.starts[state : state + 2]))

    def facts(self) -> Mapping[str, str]:
        sizes = np.bincount(self.observations)
        return {**super().facts(), "observations": f"{len(sizes):,}", "most states with one": f"{sizes.max():,}"}
