"""Policy iteration (Howard 1960) in floating point. It proves nothing: it finds the values that sweeps then prove."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mc import Precision
from mc.space import Csr, Vector
from mc_decisions._sweeps import sweep
from mc_decisions._system import System
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.derived import entries_of

_MOST_POLICIES = 1000  # a safety limit, as rounding can keep policies changing
# Rules of thumb.
_SELDOM, _MOST_ANCHORS = 100, 4  # visits to another node in an anchor's cycle, from which it moves; and how often
_SHARE_OF_SWEEPS = 0.5  # of a policy's work, before the next
_DISCOUNT = 1e-14  # some dozens of roundings
_NEGLIGIBLE = 0.02  # of the error allowed: a change of choice that gains less is not made


def improve(system: System, x: Vector, first: int, last: int, shift: float) -> bool:
    """Solve x = (1 + shift) · T(x) in one block; say whether that has worked.

    It starts with a discount, under which even a policy that never leaves the block has a value.
    """
    rows, free = system.best_rows(x, first, last)[0], np.ones(last - first, bool)
    for factor in dict.fromkeys([1 - abs(shift), 1 + shift]):
        seen: set[bytes] = set()
        while len(seen) < _MOST_POLICIES and (key := _digest(rows, free)) not in seen:
            seen.add(key)
            matrix = _rows(system, rows)
            x[first:last] = 0
            inner = sparse.eye_array(last - first) - sparse.diags_array(factor * free) @ matrix[:, first:last]
            if not (factors := _Factors.of(inner)):
                return False
            values = factors.solve(np.where(free, factor * (system.constants[rows] + matrix @ x), system.cap))
            if not 0 <= values.min() <= values.max() < np.inf:
                return False
            x[first:last] = values
            # A policy looks one step ahead. Sweeps carry a gain further, and so save most of the policies.
            entries = int(system.indptr[system.starts[last]] - system.indptr[system.starts[first]])
            turns = range(1 + int(_SHARE_OF_SWEEPS * factors.work / entries))
            if any(sweep(system.equations, x, first, last, 1.0, factor, abs(shift) / 2) for _ in turns):
                break
            better, best = system.best_rows(x, first, last)
            current = system.constants[rows] + matrix @ x
            rows = np.where(np.abs(best - current) > abs(shift) / 16 * current, better, rows)
            free = factor * best < system.cap  # the others stay at the cap, as in a sweep
    np.minimum(x[first:last], system.cap, out=x[first:last])
    return True


def improving_biases(system: System, x: Vector, times: Vector, numbers: Any, precision: Precision) -> Iterator[float]:
    """Make x the bias of one policy after another, until one is optimal in the long run in each end component.

    It yields the work of each, in entries of a product. The caller may then improve x, which the next policy follows.
    `times` is each node's mean stay, and `numbers` its component. A policy with several closed classes in one
    component is steered into its best (Puterman 1994, section 9.5).
    """
    whole = Csr(system.indptr.astype(np.int64), system.indices.view(np.int32), system.data)
    graph, anywhere = ChoiceGraph(system.starts.astype(np.int64), whole), np.ones(system.size, bool)
    rows, seen, visits = system.best_rows(x)[0], set[bytes](), np.zeros(system.size)
    shortest = times.min(where=times > 0, initial=np.inf)
    while len(seen) < _MOST_POLICIES and (key := _digest(rows)) not in seen:
        seen.add(key)
        classes = graph.end_components(anywhere, np.bincount(rows, minlength=graph.count) > 0).number
        closed = np.flatnonzero(classes >= 0)
        own = np.unique(classes[closed], return_inverse=True)[1]
        anchors = closed[_greatest(visits[closed], own)]
        if len(anchors) > numbers.max() + 1:
            inner = _rows(system, rows[closed])[:, closed], system.constants[rows[closed]], times[closed]
            if not (found := _biases(*inner, own, np.searchsorted(closed, anchors))):
                return
            anchors = anchors[_greatest(found.gains if system.maximum else -found.gains, numbers[anchors])]
            via = graph.prob_above_0e(np.isin(classes, classes[anchors]), anywhere).via
            rows = np.where(via >= 0, via, rows)
        anchors, matrix = anchors[np.argsort(numbers[anchors])], _rows(system, rows)
        if not (found := _biases(matrix, system.constants[rows], times, numbers, anchors)):
            return
        x[:], gains, visits, work = found
        yield work
        better, best = system.best_rows(x)
        current = system.constants[rows] + matrix @ x
        noise = 1e-14 * (system.constants[rows] + matrix @ np.abs(x))
        negligible = _NEGLIGIBLE * shortest * np.maximum(precision.absolute, precision.relative * gains)
        rows = np.where(np.abs(best - current) > noise + negligible[numbers], better, rows)


class _Biases(NamedTuple):
    biases: Vector
    gains: Vector
    #: Of each node, in a cycle through its class's anchor.
    visits: Vector
    work: float


def _biases(matrix: Any, rewards: Vector, times: Vector, numbers: Any, anchors: Any) -> _Biases | None:
    """Solve h + gain · times = rewards + P h, where h is 0 at a recurrent node of each class, its anchor.

    An anchor that is seldom visited gives way to the busiest node: else h is the difference of two huge numbers.
    """
    size = len(rewards)
    for _ in range(_MOST_ANCHORS):
        marks = np.bincount(anchors, minlength=size).astype(float)
        if not (factors := _Factors.of(sparse.eye_array(size) - matrix @ sparse.diags_array(1 - marks), _DISCOUNT)):
            return None
        visits = np.nan_to_num(np.abs(factors.lu.solve(marks, "T")))  # the discount changes their sum, not their shape
        if visits.max() < _SELDOM:
            break
        anchors = _greatest(visits, numbers)
    else:
        return None
    both = factors.solve(np.column_stack([rewards, times]))
    gains = both[anchors, 0] / both[anchors, 1]  # of one cycle through the anchor
    biases = both[:, 0] - gains[numbers] * both[:, 1]
    biases[anchors] = 0
    return _Biases(biases, gains, visits, factors.work) if np.isfinite(biases).all() else None


def _digest(*arrays: Any) -> bytes:
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()


def _greatest(values: Vector, numbers: Any) -> Any:
    """Return for each number in turn the place of its greatest value."""
    order = np.argsort(-values, kind="stable")
    return order[np.unique(numbers[order], return_index=True)[1]]


def _rows(system: System, rows: Any) -> Any:
    entries, lengths = entries_of(system.indptr.astype(np.int64), rows)
    arrays = system.data[entries], system.indices[entries].astype(np.int64), np.concatenate([[0], np.cumsum(lengths)])
    return sparse.csr_array(arrays, (len(rows), system.size))


class _Factors(NamedTuple):
    matrix: Any
    lu: Any

    @classmethod
    def of(cls, matrix: Any, shift: float = 0.0) -> _Factors | None:
        """An M-matrix needs no pivoting, and without it even tiny entries of the solution keep their digits.

        A `shift` of the diagonal keeps a nearly singular one from failing. `solve` makes up for it.
        """
        shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
        with suppress(RuntimeError, MemoryError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return cls(matrix, splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}))
        return None

    @property
    def work(self) -> float:
        """In entries of a product. Measured on grids: the first term counts in two dimensions, the second in three."""
        return 75 * self.lu.nnz + self.lu.nnz**2 / (4 * self.matrix.shape[0])

    def solve(self, right: Any) -> Any:
        values = self.lu.solve(right)
        return values + self.lu.solve(right - self.matrix @ values)
