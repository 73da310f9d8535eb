"""The part of a Markov automaton that there is time to reach.

No scheduler makes more timed jumps than a Poisson process at the greatest rate, whose tail Bernstein's inequality bounds.
"""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np

from mc import NotApplicable
from mc.decisions import DecisionProcess
from mc.space import Csr, Indices, Mask, Vector
from mc_native.jit import Integers, kernel
from mc_numerics.choices.process import SparseDecisions
from mc_numerics.derived import entries_of

#: The most probability with which a path leaves the part in time. It is below a rounding of any value above 1e-8.
BEYOND = 1e-24
LEAST_STATES, _MOST_SHARE = 10_000, 0.5  # rules of thumb for where the copy pays


class Part(SparseDecisions):
    """Some `states` of a process, and a last one for all the others, which is never left."""

    def __init__(self, whole: DecisionProcess, states: Indices) -> None:
        self._whole, self._states, last = whole, states, len(states)
        numbers = np.full(whole.size, last, np.int32)
        numbers[states] = np.arange(last)
        choices, counts = entries_of(whole.starts, states)
        entries, lengths = entries_of(whole.choices.indptr, choices)
        starts, indptr = (np.cumsum(np.concatenate([[0], each, [1]])) for each in (counts, lengths))
        targets = np.append(numbers[whole.choices.indices[entries]], np.int32(last))
        rows = Csr(indptr, targets, np.append(whole.choices.data[entries], 1.0))
        exits = np.append(whole.exits[states], whole.exits[states].max() or 1.0)
        super().__init__(starts, rows, exits, self.of(whole.deadlocks), [0], None)
        self.extra_roundings = whole.extra_roundings

    def of(self, states: Mask) -> Mask:
        return np.append(states[self._states], False)

    def describe(self, state: int) -> str:
        return self._whole.describe(int(self._states[state]))

    def evaluate(self, *unused: Any) -> NoReturn:
        raise NotApplicable("a part of a process has only its graph")

    action = action_rewards = evaluate


def within_reach(space: DecisionProcess, roots: Indices, going: Mask, time: float) -> Part | None:
    """Return the part, with the `roots` first, or None if it is not much smaller. Paths end outside `going`."""
    if space.size < LEAST_STATES:
        return None
    mean, exponent = 1.001 * time * float(space.exits.max()), -math.log(BEYOND)
    jumps = math.ceil(min(mean + exponent / 3 + math.sqrt(exponent**2 / 9 + 2 * exponent * mean), space.size))
    queue, seen = np.empty(int(_MOST_SHARE * space.size) + len(roots), np.int32), np.zeros(space.size, bool)
    queue[: len(roots)], seen[roots] = roots, True
    given = space.matrix.indptr, space.matrix.indices, np.ascontiguousarray(space.exits), np.ascontiguousarray(going)
    count = _search(*given, jumps, seen, queue, len(roots))
    return Part(space, queue[:count]) if count else None


@kernel
def _search(
    indptr: Integers, indices: Integers, exits: Vector, going: Mask, jumps: int, seen: Mask, queue: Integers, count: int
) -> int:
    """List the states by the fewest timed jumps to them, and return their number; or 0 if the queue is too short."""
    first = 0
    for turn in range(2 * jumps + 1):  # all that actions lead to; then all that one more jump does
        is_timed, place, last = turn % 2 == 1, first, count
        while place < (last if is_timed else count):
            state = queue[place]
            place += 1
            for k in range(indptr[state], indptr[state + 1] if going[state] and (exits[state] > 0) == is_timed else 0):
                if not seen[indices[k]]:
                    if count == len(queue):
                        return 0
                    seen[indices[k]], queue[count] = True, indices[k]
                    count += 1
        first = last if is_timed else first
    return count
