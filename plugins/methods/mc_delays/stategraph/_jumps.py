"""A list of arcs as a DTMC, on which the solvers of Markov chains answer. Arrays of objects hold Fractions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import NotApplicable
from mc.space import Edges
from mc_numerics.classes import Classes, classes
from mc_numerics.derived import BareChain, chain_arrays


class Jumps(BareChain):
    """`sources` are in order. Arcs may join the same nodes."""

    def __init__(self, size: int, sources: NDArray[Any], targets: NDArray[Any], probabilities: NDArray[Any]) -> None:
        self._arcs = sources, targets, probabilities
        arrays = chain_arrays(Edges(sources, targets, probabilities.astype(float)), size)
        super().__init__(*arrays, [0], None, continuous=False)

    @cached_property
    def classes(self) -> Classes:
        return classes(self.matrix)

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        sources, targets, probabilities = self._arcs
        if probabilities.dtype != object:
            raise NotApplicable("the probabilities of this graph are not known as fractions")
        row: dict[int, Fraction] = defaultdict(Fraction)
        for arc in range(*np.searchsorted(sources, [state, state + 1])):
            row[int(targets[arc])] += probabilities[arc]
        return row or {state: Fraction(1)}
