"""Smaller stand-ins for a Markov automaton under a bound on time: the part within reach, or a chain."""

from __future__ import annotations

import math

import numpy as np

from mc.decisions import DecisionProcess
from mc.space import Csr, Indices, Mask, Vector
from mc_native.jit import Integers, kernel
from mc_numerics.choices.process import BareDecisions
from mc_numerics.derived import ChainOver, edges_of, entries_of
from mc_numerics.enclosure import INPUT_UNITS
from mc_numerics.sparse import multiply
from mc_numerics.state_elimination import StateElimination

#: The most probability with which a path leaves the part in time. It is below a rounding of any value above 1e-8.
BEYOND = 1e-24
LEAST_STATES, _MOST_SHARE = 10_000, 0.5  # rules of thumb for where the copy pays


class Part(BareDecisions):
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


class Choiceless(ChainOver):
    """The CTMC of a process whose `going` states have one choice each. The others absorb, and actions vanish."""

    def __init__(self, whole: DecisionProcess, going: Mask, start: int) -> None:
        sources, targets, values = edges_of(whole.matrix)
        kept = going[sources] & (sources != targets)
        indptr = np.append(0, np.cumsum(np.bincount(sources[kept], minlength=whole.size)))
        rates = values[kept] * np.where(whole.exits > 0, whole.exits, 1.0)[sources[kept]]
        passed, matrix = going & (whole.exits == 0), Csr(indptr, targets[kept], rates)
        self.whole, self.origins = whole, np.flatnonzero(~passed).astype(np.int32)
        elimination, numbers = StateElimination(matrix, passed), np.cumsum(~passed, dtype=np.int32) - np.int32(1)
        rows = elimination.reroute(matrix, self.origins, self.origins)[0]
        initial, weights = elimination.landing(np.array([start], np.int32), np.ones(1))
        rows, size = Csr(rows.indptr, numbers[rows.indices], rows.data), len(self.origins)
        exits = multiply(rows, np.ones(size))
        super().__init__(rows, exits, np.zeros(size), numbers[initial], weights, continuous=True)
        # Each factor of a path through actions has the roundings of a weight, of their sum and of the exit rate.
        self.allow_for((1 + elimination.roundings) * (3 * (INPUT_UNITS + whole.extra_roundings) + 3))
        self.underflow = whole.underflow or min(rates.min(initial=1), rows.data.min(initial=1)) < 1e-300


def within_reach(space: DecisionProcess, roots: Indices, going: Mask, time: float) -> Part | None:
    """Return the part, with the `roots` first, or None if it is not much smaller. Paths end outside `going`.

    No scheduler makes more timed jumps than a Poisson process at the greatest rate (Bernstein's inequality).
    """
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
