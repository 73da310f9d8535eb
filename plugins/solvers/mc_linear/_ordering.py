"""An order of elimination that keeps the factor sparse: approximate minimum degree (Amestoy, Davis and Duff 1996)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mc import NotApplicable
from mc_linear._elimination import MOST_ENTRIES
from mc_linear._extraction import extracted, flow_of
from mc_linear._plan import Plan
from mc_native.jit import WORK_PER_CALL, Integers, kernel

_MOST_EDGES = 30_000_000  # a limit on memory: the pairs alone then take 480 MB
_VARIABLE, _ELEMENT, _GONE = range(3)
#: The counters of an ordering that has paused.
_DONE, _FREE, _LEAST, _WORK = range(4)


def reorder(plan: Plan, index: int, most_work: float, report: Callable[[float], None]) -> None:
    """Rearrange a pending component for elimination, or raise NotApplicable if that would exceed `most_work`."""
    states, parts = plan.parts.states(plan.pending[index]), plan.parts
    found = None
    if plan.edges[index] <= _MOST_EDGES:
        found = _minimum_degree(plan, index, min(most_work, plan.work[index]), report)
    if found is not None:
        order, plan.work[index] = found
        places = parts.position[states]
        states[:] = states[order]
        parts.position[states], parts.flow = places, None
    elif plan.work[index] > most_work:
        raise NotApplicable(f"a component of {len(states):,} states is too densely connected for elimination")


def _minimum_degree(
    plan: Plan, index: int, most_work: float, report: Callable[[float], None]
) -> tuple[Any, float] | None:
    size = int(plan.sizes[index])
    matrix = extracted(plan, index, flow_of(plan, index), np.arange(size, dtype=np.int32))[0].plain()
    sources, targets = np.repeat(np.arange(size + 1), np.diff(matrix.indptr)), matrix.indices.astype(np.int64)
    # Hubs would be scanned at nearly every step. They come last whatever happens, so leave them out.
    hub = np.bincount(sources, minlength=size + 1) + np.bincount(targets, minlength=size + 1) > 16 + 10 * math.sqrt(
        size
    )
    hub[size] = True
    keep = ~(hub[sources] | hub[targets])
    sources, targets = sources[keep], targets[keep]
    pairs = np.sort(np.concatenate([sources * size + targets, targets * size + sources]))
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    lengths = np.bincount(pairs // size, minlength=size)
    begins, hubs = np.cumsum(lengths) - lengths, np.flatnonzero(hub[:size])
    pool = np.empty(len(pairs) + min(MOST_ENTRIES, size * size) + size, np.int32)  # pages come as they are written
    pool[: len(pairs)] = pairs % size
    status = np.where(hub[:size], _GONE, _VARIABLE)
    order, degree, marks, outside, seen, after, before, heads = (np.full(size + 1, -1) for _ in range(8))
    saved, count = np.array([0, len(pairs), 0, 0]), size - len(hubs)
    while saved[_DONE] < count:
        clique = _advance(pool, begins, lengths, status, order[:count], degree, marks, outside, seen, after, before,
                          heads, saved, len(hubs))  # fmt: skip
        report(0.0)
        if saved[_WORK] + clique**3 / 3 > most_work or saved[_FREE] + size > len(pool):
            return None
    return np.concatenate([order[:count], hubs]), float(saved[_WORK]) + len(hubs) ** 3 / 3


@kernel
def _file(node: int, degree: Integers, after: Integers, before: Integers, heads: Integers) -> None:
    """Put a node at the head of the list for its degree."""
    after[node], before[node] = heads[degree[node]], -1
    before[after[node]] = node  # the spare last entry takes the write if the list was empty
    heads[degree[node]] = node


@kernel
def _advance(
    pool: Integers, begins: Integers, lengths: Integers, status: Integers, order: Integers, degree: Integers,
    marks: Integers, outside: Integers, seen: Integers, after: Integers, before: Integers, heads: Integers,
    saved: Integers, hubs: int,
) -> int:  # fmt: skip
    """Choose some more pivots, and return the size of the last clique.

    A variable's list holds its neighbours, variables and elements. An element is a past pivot; its list holds the
    clique that its elimination made.
    """
    done, free, least = saved[_DONE], saved[_FREE], saved[_LEAST]
    if done == 0:
        for node in range(len(status)):
            if status[node] == _VARIABLE:
                degree[node] = lengths[node]
                _file(node, degree, after, before, heads)
    work, clique = 0, 0
    while done < len(order) and work < WORK_PER_CALL and free + len(status) <= len(pool):
        while heads[least] < 0:
            least += 1
        pivot = heads[least]
        heads[least] = after[pivot]
        before[after[pivot]] = -1
        order[done], marks[pivot], start = pivot, done, free
        for k in range(begins[pivot], begins[pivot] + lengths[pivot]):
            low, high = k, k + 1
            if status[pool[k]] == _ELEMENT:
                low, high = begins[pool[k]], begins[pool[k]] + lengths[pool[k]]
                status[pool[k]] = _GONE
            for at in range(low, high):
                if status[pool[at]] == _VARIABLE and marks[pool[at]] != done:
                    marks[pool[at]], pool[free] = done, pool[at]
                    free += 1
        clique = free - start
        status[pivot], begins[pivot], lengths[pivot] = _GONE, start, clique
        for at in range(start, free):
            for k in range(begins[pool[at]], begins[pool[at]] + lengths[pool[at]]):
                other = pool[k]
                if status[other] == _ELEMENT:
                    outside[other] = (outside[other] if seen[other] == done else lengths[other]) - 1
                    seen[other] = done
        for at in range(start, free):
            node = pool[at]
            end, bound = begins[node], clique - 1
            work += 4 + 2 * lengths[node]
            for k in range(begins[node], begins[node] + lengths[node]):
                other = pool[k]
                if status[other] == _ELEMENT and outside[other] == 0:
                    status[other] = _GONE
                elif status[other] == _ELEMENT or (status[other] == _VARIABLE and marks[other] != done):
                    bound += outside[other] if status[other] == _ELEMENT else 1
                    pool[end] = other
                    end += 1
            pool[end], lengths[node] = pivot, end + 1 - begins[node]
            if before[node] < 0:
                heads[degree[node]] = after[node]
            else:
                after[before[node]] = after[node]
            before[after[node]] = before[node]
            degree[node] = min(bound, degree[node] + clique - 1, len(order) - done - 2)
            least = min(least, degree[node])
            _file(node, degree, after, before, heads)
        status[pivot] = _ELEMENT
        saved[_WORK] += (clique + hubs + 1) * (clique + hubs + 3)
        done, work = done + 1, work + 10
    saved[_DONE], saved[_FREE], saved[_LEAST] = done, free, least
    return clique
