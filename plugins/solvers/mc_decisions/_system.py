"""The equations of the unknown states alone, laid out in the order in which they are solved."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from mc import LimitError
from mc.decisions import DecisionProcess
from mc.space import Csr, Indices, Mask, Vector
from mc_decisions._sweeps import Equations
from mc_native.atomics import prefetch
from mc_native.jit import Integers, kernel
from mc_native.memory import require_memory
from mc_native.threads import evenly, in_parallel, in_threads
from mc_numerics.choices.graph import ChoiceGraph, representatives
from mc_numerics.choices.problems import Problem
from mc_numerics.enclosure import INPUT_UNITS, UNIT
from mc_numerics.graph import Components, components

_FEWER_CYCLES = 4  # a rule of thumb: the search's order must have so many times fewer backward edges
# Rules of thumb: a component is large with so many states, and such a share of all; and an edge rare below this.
_LARGE, _MOST_LARGE, _RARE = 50_000, 16, 0.05
_SAMPLE = 1000  # states of a component: enough to rank two orders
_AHEAD = 8  # states between a prefetch and its use: a rule of thumb, for the latency of memory


def rounding_of(space: DecisionProcess, reward_roundings: int) -> float:
    """Return the relative error of one computed row, for values that are not negative.

    A probability is a weight over a sum of weights, and is divided by another sum when self-loops are taken out.
    """
    terms = int(np.diff(space.choices.indptr).max())
    return (4 * (INPUT_UNITS + space.extra_roundings) + 4 * terms + reward_roundings + 8) * UNIT


def _ordered(matrix: Csr, whole: Csr, roots: Indices, inside: Mask) -> Components:
    """A component with few cycles is swept best in the order of the depth-first search, which follows its long paths.

    Any other goes against the order of its discovery: that is nearly symmetric, so that extrapolation works well.
    `matrix` has the edges that count, and `whole` all, with their probabilities.
    """
    found = components(matrix, roots, inside, by_finish=True)
    if len(found) < len(found.order):
        by_number = np.empty(len(found), bool)
        _prefer_numbers(
            matrix.indptr, matrix.indices.view(np.uint32), found.order, found.starts, found.position, by_number
        )
        for component in np.flatnonzero(np.diff(found.starts) > max(_LARGE, len(inside) // _MOST_LARGE)):
            by_number[component] &= not _follow_likely_edges(whole, found, *found.starts[component : component + 2])
        if by_number.any():
            _sort_components(found.order, found.starts, found.position, by_number, found.starts.copy())
    return found


def _follow_likely_edges(whole: Csr, found: Components, first: int, last: int) -> bool:
    """If only rare edges hold a component together, sweep it as if it had none: each sweep then gains about a digit."""
    inside = (found.position >= first) & (found.position < last)
    if inside.all() or not (is_rare := whole.data < _RARE).any():
        return False
    likely = Csr(whole.indptr, np.where(is_rare, np.int32(inside.argmin()), whole.indices), whole.data)
    pieces = components(likely, np.flatnonzero(inside).astype(np.int32), inside, by_finish=True)
    if np.diff(pieces.starts).max() > (last - first) // _MOST_LARGE:
        return False
    found.order[first:last] = pieces.order
    np.add(pieces.position, first, out=found.position, where=inside)
    return True


class System:
    """A node is a state or a merged end component. Its value is the best of its rows' `constants` + `data` · x.

    The first `timed` nodes are states whose values the caller advances. The others come in blocks, each after those
    that it depends on. A block is `cyclic`, or else one pass in order solves it; their self-loops are eliminated.
    """

    def __init__(
        self, graph: ChoiceGraph, problem: Problem, roots: Indices, timed: Mask | None = None, *, may_stay: bool = False
    ) -> None:
        """With `may_stay`, each merged component has one more row, whose constant is left to the caller."""
        self.maximum, self.cap = problem.maximum, problem.cap
        allowed, numbers = self._number(graph, problem, roots, timed)
        self._fill(graph, problem, allowed, numbers >= 0 if may_stay and numbers is not None else np.zeros(0, bool))

    def _number(
        self, graph: ChoiceGraph, problem: Problem, roots: Indices, timed: Mask | None
    ) -> tuple[Mask, Indices | None]:
        """Lay out the nodes. Return the choices that become rows, and the merged components, if there are any."""
        allowed = np.ones(graph.count, bool) if problem.allowed is None else problem.allowed
        whole = Csr(graph.choices.indptr[graph.starts], graph.choices.indices, graph.choices.data)
        inside = problem.unknown if timed is None else problem.unknown & ~timed
        graph.forget()
        found = _ordered(whole if problem.allowed is None else graph.restricted(allowed), whole, roots, inside)
        del whole
        order, cuts, is_new = found.order, found.starts, np.ones(len(found.order), bool)
        numbers = problem.ends.number if problem.ends and problem.ends.inner.any() else None
        if problem.ends and numbers is not None:
            places = found.position[representatives(numbers)[order]]
            by_place = np.argsort(places, kind="stable")
            order, is_new[1:], allowed = order[by_place], np.diff(places[by_place]) > 0, allowed & ~problem.ends.inner
        leading = np.flatnonzero(problem.unknown & timed).astype(np.int32) if timed is not None else order[:0]
        self.timed = len(leading)
        #: The states, in the order of their nodes; and each state's node, or −1.
        self.states, self.nodes, self.size = order, found.position, len(order)
        if self.timed or numbers is not None:
            counted = np.cumsum(np.concatenate([[self.timed], is_new], dtype=np.int32), dtype=np.int32)
            self.states, self.size, cuts = np.concatenate([leading, order]), int(counted[-1]), counted[cuts]
            self.nodes[leading], self.nodes[order] = np.arange(self.timed), counted[1:] - 1
        is_cyclic = np.diff(cuts) > 1
        opens = is_cyclic | np.concatenate([[True], is_cyclic])[:-1]
        self.blocks, self.cyclic = np.append(cuts[:-1][opens], self.size).astype(np.int64), is_cyclic[opens]
        return allowed, numbers

    def _fill(self, graph: ChoiceGraph, problem: Problem, allowed: Mask, staying: Mask) -> None:
        """Each thread writes the rows of some nodes where they are sure of room. Then the gaps are closed."""
        given = graph.starts, graph.choices.indptr, graph.choices.indices.view(np.uint32), graph.choices.data, allowed
        shares = np.split(self.states, [self._start_of_node(first) for first, _ in evenly(len(self.states))[1:]])
        room = np.zeros((len(shares) + 1, 2), np.int64)
        in_threads(lambda i: _count_room(*given[:2], shares[i], bool(len(staying)), room[i + 1]), len(shares))
        rows, entries = (room := room.cumsum(axis=0))[-1].tolist()
        if max(rows, entries) >= 2**32:
            raise LimitError(f"{entries:,} transitions are more than the solvers for decision processes can number")
        require_memory(16 * rows + 12 * entries, "solving the decision process")
        self.starts, indptr = np.zeros(self.size + 1, np.uint32), np.zeros(rows + 1, np.uint32)
        indices, data, constants = np.empty(entries, np.uint32), np.empty(entries), np.empty(rows)
        origins, rewards = np.empty(rows, np.int32), np.empty(0) if problem.rewards is None else problem.rewards
        made, ends = (self.starts, indptr, indices, data, constants, origins), room[:-1].copy()
        more = rewards, problem.known, self.nodes, self.timed, staying
        in_threads(lambda i: _reduce(*given, *more, shares[i], ends[i], *made), len(shares))
        rows, entries = ends[0].tolist()
        for share, (row, entry), (last_row, last_entry) in zip(
            shares[1:], room[1:-1].tolist(), ends[1:].tolist(), strict=True
        ):
            for array in (constants, origins, indptr[1:]) if row > rows else ():
                array[rows : rows + last_row - row] = array[row:last_row]
            for array in (indices, data) if entry > entries else ():
                array[entries : entries + last_entry - entry] = array[entry:last_entry]
            indptr[rows + 1 : rows + 1 + last_row - row] -= entry - entries
            if len(share):
                self.starts[self.nodes[share[0]] + 1 : self.nodes[share[-1]] + 2] -= row - rows
            rows, entries = rows + last_row - row, entries + last_entry - entry
        self.indptr, self.indices, self.data = indptr[: rows + 1], indices[:entries], data[:entries]
        #: The choice that each row stands for; for a row that stays, −1 − a state of its component.
        self.constants, self.origins = constants[:rows], origins[:rows]

    def _start_of_node(self, place: int) -> int:
        """Return the first place in `states` with the same node as this one."""
        return bisect_left(self.states, self.nodes[self.states[place]], key=self.nodes.__getitem__)

    @property
    def equations(self) -> Equations:
        rows = self.starts, self.indptr, self.indices, self.data, self.constants
        return Equations(*rows, self.blocks, self.cyclic, self.maximum, self.cap)

    def best_rows(self, x: Vector, first: int = 0, last: int | None = None) -> tuple[NDArray[np.int64], Vector]:
        """Return the best row of some nodes, with its value."""
        count = (self.size if last is None else last) - first
        rows, values = np.empty(count, np.int64), np.empty(count)
        _best_rows(self.equations, x, first, rows, values)
        return rows, values


def spread(nodes: Indices, x: Vector, elsewhere: Vector) -> Vector:
    """Return a value for each state: that of its node, if it has one."""
    values = np.empty(len(nodes))
    in_parallel(lambda a, b: _spread(nodes[a:b], x, elsewhere[a:b], values[a:b]), evenly(len(nodes)))
    return values


@kernel
def _prefer_numbers(
    indptr: Integers, indices: Integers, order: Integers, starts: Integers, position: Integers, by_number: Mask
) -> None:
    """Count, for both orders and a sample of states, the edges that lead to a state which is swept later."""
    for component in range(len(by_number)):
        first, last = starts[component], starts[component + 1]
        by_finish = descending = 0
        for place in range(first, last if last - first > 1 else first, (last - first) // _SAMPLE | 1):
            state = order[place]
            for k in range(indptr[state], indptr[state + 1]):
                by_finish += position[indices[k]] > place
                descending += position[indices[k]] >= first and indices[k] < state
        by_number[component] = by_finish * _FEWER_CYCLES > descending


@kernel
def _sort_components(order: Integers, starts: Integers, position: Integers, wanted: Mask, free: Integers) -> None:
    for component in range(len(wanted)):
        for place in range(starts[component], starts[component + 1] if wanted[component] else 0):
            position[order[place]] = -2 - component
    for state in range(len(position) - 1, -1, -1):
        if position[state] < -1:
            component = -2 - position[state]
            order[free[component]], position[state] = state, free[component]
            free[component] += 1


@kernel
def _count_room(starts: Integers, indptr: Integers, states: Integers, may_stay: bool, room: Integers) -> None:
    rows = entries = 0
    for state in states:
        first, last = starts[np.uint32(state)], starts[np.uint32(state + 1)]
        rows += last - first + may_stay
        entries += indptr[np.uint64(last)] - indptr[np.uint64(first)]
    room[0], room[1] = rows, entries


@kernel
def _reduce(
    starts: Integers, indptr: Integers, indices: Integers, data: Vector, allowed: Mask, rewards: Vector, known: Vector,
    nodes: Integers, timed: int, staying: Mask, states: Integers, place: Integers, out_starts: Integers,
    out_indptr: Integers, out_indices: Integers, out_data: Vector, constants: Vector, origins: Integers,
) -> None:  # fmt: skip
    """Write the rows of some states from the row and the entry in `place` on, and leave there where they end."""
    one, row, end = np.uint64(1), np.uint64(place[0]), np.uint64(place[1])
    previous = -1
    for turn in range(len(states)):
        if turn + 3 * _AHEAD < len(states):  # the states jump about
            prefetch(starts.ctypes.data + 8 * states[np.uint64(turn + 3 * _AHEAD)])
            soon = starts[np.uint32(states[np.uint64(turn + 2 * _AHEAD)])]
            prefetch(indptr.ctypes.data + 8 * soon)
            prefetch(rewards.ctypes.data + 8 * soon * (len(rewards) > 0))
            entry = indptr[np.uint64(starts[np.uint32(states[np.uint64(turn + _AHEAD)])])]
            prefetch(indices.ctypes.data + 4 * entry)
            prefetch(data.ctypes.data + 8 * entry)
        state = np.int64(np.uint32(states[np.uint64(turn)]))
        node = nodes[state]
        if node != previous and len(staying) and staying[state]:
            constants[row], origins[row] = 0.0, -1 - state
            row += one
            out_indptr[row] = end
        previous = node
        for choice in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
            if not allowed[choice]:
                continue
            first, leaving, loops = end, 0.0, False
            constant = rewards[choice] if len(rewards) else 0.0
            for k in range(np.uint64(indptr[choice]), np.uint64(indptr[choice + one])):
                target = nodes[indices[k]]
                if target == node and node >= timed:
                    loops = True
                    continue
                leaving += data[k]
                if target < 0:
                    constant += data[k] * known[indices[k]]
                else:
                    out_indices[end], out_data[end] = target, data[k]
                    end += one
            if leaving > 0:
                if loops:
                    constant /= leaving
                    for k in range(first, end):
                        out_data[k] /= leaving
                constants[row], origins[row] = constant, choice
                row += one
                out_indptr[row] = end
        out_starts[node + 1] = row
    place[0], place[1] = row, end


@kernel
def _spread(nodes: Integers, x: Vector, elsewhere: Vector, values: Vector) -> None:
    for state in range(np.uint64(len(nodes))):
        values[state] = x[np.uint32(nodes[state])] if nodes[state] >= 0 else elsewhere[state]


@kernel
def _best_rows(equations: Equations, x: Vector, first: int, rows: Integers, values: Vector) -> None:
    starts, indptr, indices, data, constants, _, _, maximum, _ = equations
    for place in range(len(rows)):
        rows[place], values[place] = -1, 0.0
        for row in range(starts[first + place], starts[first + place + 1]):
            value = constants[row]
            for k in range(indptr[row], indptr[row + 1]):
                value += data[k] * x[indices[k]]
            if rows[place] < 0 or (value > values[place] if maximum else value < values[place]):
                rows[place], values[place] = row, value
