"""The beliefs, the most promising first.

Two beliefs are one only if their floats are within the rounding that the bounds allow for. To find such pairs, each is
also kept modulo two primes, which no rounding disturbs. That is a hash, and proves nothing: see `_merges`.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.progress import track
from mc.space import Vector
from mc_beliefs._problem import Problem
from mc_native.jit import MIX, WORK_PER_CALL, Integers, Word, Words, kernel
from mc_native.memory import require_memory
from mc_numerics.choices.amounts import nearby
from mc_numerics.enclosure import INPUT_UNITS, UNIT

#: The two ends stand before the beliefs, and the first belief is the initial one.
GOOD, BAD, ROOT = 0, 1, 2
#: A word holds a residue of each, in its two halves.
_PRIMES = 2**32 - 5, 2**32 - 17
_HIGH, _LOW, _HALF, _MASK, _ONE = map(np.uint64, (*_PRIMES, 32, 2**32 - 1, 2**32 + 1))
_TIE = 1e-7  # relative: about the precision of the values if all is seen
_SMALLEST = 1e-280  # a product of probabilities below this may lose its digits
_SECOND_BEST = 0.2  # the weight of an action that is not the best if all is seen: a rule of thumb
_NOVELTY = 1e-2  # the least weight of an observation's first belief, which later ones can lean on: a rule of thumb
_MOST_FRACTIONS = 50_000  # distinct probabilities that are read as simple fractions: a limit on time
_MOST_ENTRIES_EACH = 200  # for each belief of the budget, so that wide beliefs count for more
_DONE, _PAUSED, _FULL = range(3)
_BELIEFS, _EXPANDED, _ROWS, _WAITING = range(4)


class _Model(NamedTuple):
    starts: Integers
    menu: Integers
    indptr: Integers
    indices: Integers
    data: Vector
    residues: Words
    rewards: Vector
    #: Each state's observation plus `ROOT`; or `GOOD` or `BAD`.
    looks: Integers
    #: How much each state's value is in doubt, and how good each choice is if all is seen.
    gaps: Vector
    merits: Vector
    units: int
    least: float


class Beliefs(NamedTuple):
    """Belief b gives `chances[k]` to `states[k]`, for k from `ends[b]` to `ends[b + 1]`."""

    ends: Integers
    states: Integers
    chances: Vector
    residues: Words
    #: The belief that it was first reached from, the roundings that it has taken on, and its place in `order` or −1.
    parents: Integers
    units: Integers
    places: Integers
    #: How likely it is to be reached.
    weights: Vector
    table: Integers


class Rows(NamedTuple):
    """Those of the expanded beliefs, which are listed in `order`."""

    order: Integers
    starts: Integers
    indptr: Integers
    targets: Integers
    data: Vector
    rewards: Vector


class _Scratch(NamedTuple):
    keys: Vector
    waiting: Integers
    sums: Vector
    residues: Words
    touched: Integers
    #: How many beliefs each observation has.
    crowds: Integers


class Exploration:
    def __init__(self, problem: Problem, gaps: Vector, merits: Vector) -> None:
        process, matrix = problem.process, problem.process.choices
        looks = np.where(problem.good, GOOD, np.where(problem.bad, BAD, problem.observations + ROOT)).astype(np.int64)
        rewards, size = np.zeros(process.graph.count) if problem.rewards is None else problem.rewards, process.size
        rows = process.starts, problem.menu, matrix.indptr, matrix.indices, matrix.data, _residues(matrix.data)
        units, least = INPUT_UNITS + problem.roundings + 4, float(matrix.data.min())
        self._model = _Model(*rows, rewards, looks, gaps, merits, units, least)
        self.looks, self._widest, self._room = looks, int(np.diff(process.starts).max()), np.zeros(1, np.int64)
        others = np.flatnonzero((looks >= ROOT) & (np.arange(size) != problem.root))
        states, count = np.append(problem.root, others).astype(np.int32), ROOT + 1 + len(others)
        #: The belief that is sure of each state. These come first, and all others can be split into them.
        self.corners = np.zeros(size, np.int32)
        self.corners[states] = np.arange(ROOT, count)
        entries = (
            np.maximum(np.arange(count + 1) - ROOT, 0),
            states,
            np.ones(len(states)),
            np.full(len(states), _ONE),
        )
        parents, places, weights = (
            np.full(count, ROOT, np.int32),
            np.full(count, -1, np.int32),
            np.arange(count) == ROOT,
        )
        self.beliefs = Beliefs(
            *entries, parents, np.zeros(count, np.int64), places, weights * 1.0, np.zeros(0, np.int32)
        )
        self.rows = Rows(*(np.zeros(8, kind) for kind in (np.int32, np.int64, np.int64, np.int32, float, float)))
        self._counts, crowds = np.array([count, 0, 0, 0], np.int64), np.zeros(int(looks.max()) + 1, np.int64)
        by_state = np.zeros(size), np.zeros(size, np.uint64), np.zeros(size, np.int64)
        self._scratch = _Scratch(np.zeros(8), np.zeros(8, np.int32), *by_state, crowds)

    @property
    def count(self) -> int:
        return int(self._counts[_BELIEFS])

    @property
    def expanded(self) -> int:
        return int(self._counts[_EXPANDED])

    @property
    def frontier(self) -> NDArray[Any]:
        return np.flatnonzero(self.beliefs.places[ROOT : self.count] < 0) + ROOT

    def advance(self, most: int, budget: int, frontier: NDArray[Any], urgencies: Vector) -> bool:
        """Expand beliefs until there are so many, from these on. Say whether there was any to expand."""
        before, order = self.expanded, np.argsort(-urgencies)[: np.count_nonzero(urgencies)]
        self._counts[_WAITING] = len(order)  # a sorted list is a heap
        self._grow()
        self._scratch.keys[: len(order)], self._scratch.waiting[: len(order)] = urgencies[order], frontier[order]
        with track("exploring beliefs", budget) as report:
            limits = most, budget * _MOST_ENTRIES_EACH
            while status := _explore(
                self._model, self.beliefs, self.rows, self._scratch, self._counts, self._room, *limits
            ):
                if status == _FULL:
                    self._grow()
                report(self.expanded)
        return self.expanded > before

    def _grow(self) -> None:
        beliefs, rows, scratch, more = self.beliefs, self.rows, self._scratch, int(self._room[0]) + self._widest + 4
        count, lines = self.count + more, int(self._counts[_ROWS])
        wanted = [count, *[int(beliefs.ends[self.count]) + more] * 3, *[count] * 4]
        self.beliefs = Beliefs._make([*map(_at_least, beliefs[:-1], wanted), beliefs.table])
        wanted = [self.expanded + 4] * 2 + [lines + more, *[int(rows.indptr[lines]) + more] * 2, lines + more]
        self.rows = Rows(*map(_at_least, rows, wanted))
        self._scratch = scratch._replace(keys=_at_least(scratch.keys, count), waiting=_at_least(scratch.waiting, count))
        if len(beliefs.table) < 2 * len(self.beliefs.ends):
            self.beliefs = self.beliefs._replace(
                table=np.zeros(1 << (2 * len(self.beliefs.ends)).bit_length(), np.int32)
            )
            _index(self.beliefs, self.count)


def _at_least(array: NDArray[Any], size: int) -> NDArray[Any]:
    if len(array) > size:
        return array
    require_memory(3 * size * array.itemsize, "exploring beliefs")
    larger = np.empty(3 * size, array.dtype)
    larger[: len(array)] = array
    return larger


def _residues(probabilities: Vector) -> Words:
    distinct, which = np.unique(probabilities, return_inverse=True)
    fractions = map(nearby if len(distinct) <= _MOST_FRACTIONS else Fraction, distinct.tolist())
    pairs = [[x.numerator * pow(x.denominator, prime - 2, prime) % prime for prime in _PRIMES] for x in fractions]
    return np.array([high << 32 | low for high, low in pairs], np.uint64)[which]


@kernel
def _product(a: Word, b: Word, added: Word) -> Word:
    high = ((a >> _HALF) * (b >> _HALF) + (added >> _HALF)) % _HIGH
    return high << _HALF | ((a & _MASK) * (b & _MASK) + (added & _MASK)) % _LOW


@kernel
def _inverse(value: Word) -> Word:
    """By Fermat's theorem. A residue of 0 gets 1, which leaves the others as they are."""
    result, one = _ONE, np.uint64(1)
    for bit in range(32):
        high = value >> _HALF if (_HIGH - one - one) >> np.uint64(bit) & one else one
        low = value & _MASK if (_LOW - one - one) >> np.uint64(bit) & one else one
        result = _product(result, max(high, one) << _HALF | max(low, one), np.uint64(0))
        value = _product(value, value, np.uint64(0))
    return result


@kernel
def _find(beliefs: Beliefs, belief: int) -> int:
    """Return the earlier belief that equals this one; or if there is none, enter it in the table and return it."""
    ends, states, chances, residues, table = (
        beliefs.ends,
        beliefs.states,
        beliefs.chances,
        beliefs.residues,
        beliefs.table,
    )
    first, size, mixed = ends[belief], ends[belief + 1] - ends[belief], np.uint64(0)
    for k in range(first, first + size):
        mixed = ((mixed >> np.uint64(29)) ^ mixed ^ (np.uint64(states[k]) << np.uint64(32)) ^ residues[k]) * MIX
    slot = np.int64((mixed ^ (mixed >> np.uint64(31))) * MIX >> np.uint64(32)) & (len(table) - 1)
    while table[slot]:
        other = table[slot]
        is_same, shift = ends[other + 1] - ends[other] == size, ends[other] - first
        close = (beliefs.units[belief] + beliefs.units[other]) * UNIT
        for k in range(first, first + size if is_same else first):
            is_same &= states[k] == states[k + shift] and residues[k] == residues[k + shift]
            is_same &= abs(chances[k] - chances[k + shift]) <= close * chances[k]
        if is_same:
            return other
        slot = (slot + 1) & (len(table) - 1)
    table[slot] = belief
    return belief


@kernel
def _index(beliefs: Beliefs, count: int) -> None:
    for belief in range(ROOT, count):
        _find(beliefs, belief)


@kernel
def _sort(values: Integers, count: int) -> None:
    """Shell's method, as a kernel can allocate nothing."""
    gap = 1
    while 3 * gap + 1 < count:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, count):
            value, place = values[k], k
            while place >= gap and values[place - gap] > value:
                values[place], place = values[place - gap], place - gap
            values[place] = value
        gap //= 3


@kernel
def _push(scratch: _Scratch, count: int, key: float, belief: int) -> None:
    keys, waiting = scratch.keys, scratch.waiting
    while count and keys[(count - 1) // 2] < key:
        keys[count], waiting[count], count = keys[(count - 1) // 2], waiting[(count - 1) // 2], (count - 1) // 2
    keys[count], waiting[count] = key, belief


@kernel
def _pop(scratch: _Scratch, count: int) -> None:
    """Drop the first of `count` + 1."""
    keys, waiting, place = scratch.keys, scratch.waiting, 0
    while 2 * place + 1 < count:
        child = 2 * place + 1 + (2 * place + 2 < count and keys[2 * place + 2] > keys[2 * place + 1])
        if keys[child] <= keys[count]:
            break
        keys[place], waiting[place], place = keys[child], waiting[child], child
    keys[place], waiting[place] = keys[count], waiting[count]


@kernel
def _spread(model: _Model, beliefs: Beliefs, scratch: _Scratch, belief: int, action: int) -> int:
    """Add up where an action leads. List those states by observation, and return their number."""
    count, size = 0, len(model.looks)
    for k in range(beliefs.ends[belief], beliefs.ends[belief + 1]):
        choice = model.menu[model.starts[beliefs.states[k]] + action]
        for entry in range(model.indptr[choice], model.indptr[choice + 1]):
            target = model.indices[entry]
            if scratch.sums[target] == 0:
                scratch.touched[count], scratch.residues[target] = model.looks[target] * size + target, 0
                count += 1
            scratch.sums[target] += beliefs.chances[k] * model.data[entry]
            scratch.residues[target] = _product(beliefs.residues[k], model.residues[entry], scratch.residues[target])
    _sort(scratch.touched, count)
    return count


@kernel
def _successor(
    model: _Model, beliefs: Beliefs, scratch: _Scratch, counts: Integers, first: int, stop: int, mass: float,
    parent: int, weight: float,
) -> int:  # fmt: skip
    """Return the belief of some listed states, which have one observation."""
    fresh, size, gap = counts[_BELIEFS], len(model.looks), 0.0
    leading = scratch.residues[scratch.touched[first] % size]
    scale = _inverse(leading) if stop - first > 1 else _ONE
    beliefs.ends[fresh + 1] = beliefs.ends[fresh] + stop - first
    for place in range(first, stop):
        state, k = scratch.touched[place] % size, beliefs.ends[fresh] + place - first
        beliefs.states[k], beliefs.chances[k] = state, scratch.sums[state] / mass
        beliefs.residues[k] = _product(scratch.residues[state], scale, np.uint64(0)) if stop - first > 1 else _ONE
        gap += beliefs.chances[k] * model.gaps[state]
    terms = beliefs.ends[parent + 1] - beliefs.ends[parent] + stop - first
    beliefs.units[fresh] = beliefs.units[parent] + 2 * (model.units + terms) if stop - first > 1 else 0
    found = _find(beliefs, fresh)
    if found == fresh:
        beliefs.parents[fresh], beliefs.places[fresh], beliefs.weights[fresh] = parent, -1, 0.0
        counts[_BELIEFS] += 1
    if beliefs.weights[found] == 0 and beliefs.places[found] < 0 and found != parent:  # it is not yet waiting
        look = scratch.touched[first] // size
        scratch.crowds[look] += 1
        beliefs.weights[found] = max(weight, _NOVELTY / scratch.crowds[look] ** 3)
        if gap > 0:
            _push(scratch, counts[_WAITING], beliefs.weights[found] * gap, found)
            counts[_WAITING] += 1
    return found


@kernel
def _explore(
    model: _Model, beliefs: Beliefs, rows: Rows, scratch: _Scratch, counts: Integers, room: Integers, most: int,
    most_entries: int,
) -> int:  # fmt: skip
    work, size = 0, len(model.looks)
    while counts[_WAITING] and counts[_EXPANDED] < most and beliefs.ends[counts[_BELIEFS]] < most_entries:
        belief, line, needed, least = scratch.waiting[0], counts[_ROWS], 0, 1.0
        first, last = beliefs.ends[belief], beliefs.ends[belief + 1]
        actions = model.starts[beliefs.states[first] + 1] - model.starts[beliefs.states[first]]
        for k in range(first, last):
            needed += model.indptr[model.starts[beliefs.states[k] + 1]] - model.indptr[model.starts[beliefs.states[k]]]
            least = min(least, beliefs.chances[k])
        room[0], work = needed, work + 8 * needed
        if (
            counts[_BELIEFS] + needed + 2 > min(len(beliefs.ends), len(scratch.keys))
            or beliefs.ends[counts[_BELIEFS]] + needed > len(beliefs.states)
            or counts[_EXPANDED] + 2 > len(rows.order)
            or line + actions + 1 > len(rows.indptr)
            or rows.indptr[line] + needed > len(rows.data)
        ):
            return _FULL
        counts[_WAITING] -= 1
        _pop(scratch, counts[_WAITING])
        if least * model.least < _SMALLEST:
            continue
        best = -np.inf
        for action in range(actions):
            merit = 0.0
            for k in range(first, last):
                merit += beliefs.chances[k] * model.merits[model.menu[model.starts[beliefs.states[k]] + action]]
            rows.rewards[line + action], best = merit, max(best, merit)
        best, ties = best - _TIE * abs(best), 0
        for action in range(actions):
            ties += rows.rewards[line + action] >= best
        for action in range(actions):
            weight = beliefs.weights[belief] * (1.0 if rows.rewards[line] >= best else _SECOND_BEST) / ties
            count, entry, place = _spread(model, beliefs, scratch, belief, action), rows.indptr[line], 0
            rows.rewards[line] = 0.0
            for k in range(first, last):
                rows.rewards[line] += (
                    beliefs.chances[k] * model.rewards[model.menu[model.starts[beliefs.states[k]] + action]]
                )
            while place < count:
                look, stop, mass = scratch.touched[place] // size, place, 0.0
                while stop < count and scratch.touched[stop] // size == look:
                    mass, stop = mass + scratch.sums[scratch.touched[stop] % size], stop + 1
                if look >= ROOT:
                    look = _successor(model, beliefs, scratch, counts, place, stop, mass, belief, weight * mass)
                rows.targets[entry], rows.data[entry], entry, place = look, mass, entry + 1, stop
            for place in range(count):
                scratch.sums[scratch.touched[place] % size] = 0.0
            line += 1
            rows.indptr[line] = entry
        beliefs.places[belief], rows.order[counts[_EXPANDED]] = counts[_EXPANDED], belief
        counts[_EXPANDED], counts[_ROWS] = counts[_EXPANDED] + 1, line
        rows.starts[counts[_EXPANDED]] = line
        if work > WORK_PER_CALL:
            return _PAUSED
    return _DONE
