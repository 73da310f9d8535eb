"""Proving that a drift lies below a share of the cost, by splitting the valuations into boxes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mc.expr import Expr, parts
from mc_guarded.moves import variables_in
from mc_numerics.enclosure import Enclosure
from mc_reduction.likely._boxes import add, multiply
from mc_reduction.likely._commands import FAR, Commands

#: The shares of the cost by which the potential may be proven to fall. It was chosen to fall by all of it.
_SHARES = 2.0 ** -np.arange(14, 0, -1)
_BEST = len(_SHARES)
# Limits on time, all chosen by trial.
_MOST_EXCEPTIONS, _FEW_EXCEPTIONS = 100_000, 64
_BATCH, _MOST_BATCHES, _POLISHING, _MOST_WORK = 4096, 60, 3, 1.5e7
_NEARLY = 3  # grades below the best half, down to which other halves are cut off with it


class _Box(NamedTuple):
    low: Any
    high: Any
    #: For how many of the shares it is proven; or −1, if none of its states has the least.
    grade: int
    #: How often each coordinate has been split.
    splits: Any


class Proof:
    def __init__(self, commands: Commands, drift: Expr, cost: Expr, matters: Expr) -> None:
        self._commands, self._drift, self._cost, self._matters = commands, drift, cost, matters
        #: Those that lack the best grade.
        self._boxes = self._graded([_Box(commands.low, commands.high, 0, np.zeros(len(commands.low)))])
        self._work_per_box = sum(len(each.args) for each in parts([drift, cost, matters]))
        guards = [variables_in([each.guard]) for each in commands.outcomes]
        readers = {variable: sum(variable in each for each in guards) for variable in commands.column}
        self._shared = np.array([readers[each] for each in commands.owners]) / max(len(guards), 1)

    def _judge(self, low: Any, high: Any) -> tuple[Any, Any]:
        """Narrow boxes in place. Return their grades, and by how much each misses the best."""
        is_feasible = self._commands.invariants.narrow(low, high)
        boxes = self._commands.boxes(low, np.maximum(low, high))
        drift, cost, matters = boxes.polynomial(self._drift), boxes.polynomial(self._cost), boxes.range(self._matters)
        with np.errstate(all="ignore"):
            found = boxes.extent(add(drift, multiply(cost, {(): Enclosure.point(_SHARES[:, None])})))
        lower, upper = (np.broadcast_to(end, (_BEST, len(low))) for end in found[:2])
        grades = np.where((lower[0] > 0) & (matters.lower > 0), -1, np.logical_and.accumulate(upper <= 0).sum(axis=0))
        counts, misses = is_feasible & (matters.upper > 0), np.fmin(np.arcsinh(upper[-1].clip(0)), 30)
        return np.where(counts, grades, _BEST), np.where(counts, misses, 0)

    def falls_short(self, points: Any) -> Any:
        return self._judge(points.copy(), points.copy())[0] < _BEST

    def _graded(self, boxes: list[_Box]) -> list[_Box]:
        low, high = self._ends(boxes)
        graded = map(_Box, low, high, self._judge(low, high)[0].tolist(), [each.splits for each in boxes])
        return [each for each in graded if each.grade < _BEST]

    def _ends(self, boxes: list[_Box]) -> tuple[Any, Any]:
        shape = len(boxes), len(self._commands.low)
        low, high = (np.array([each[end] for each in boxes]).reshape(shape) for end in (0, 1))
        return low, high

    def _volumes(self, low: Any, high: Any) -> tuple[Any, Any]:
        """Return a bound on the states of each box, and its grade."""
        with np.errstate(over="ignore"):
            volumes = (high - low + 1)[:, self._commands.invariants.free].prod(axis=1)
        return volumes, np.array([each.grade for each in self._boxes], int)

    def run(self) -> tuple[float, Any] | None:
        """Return the share that is proven, and the points that are exceptions; or None, and then it may run on."""
        work = polishing = 0
        for _ in range(_MOST_BATCHES):
            volumes, grades = self._volumes(*(ends := self._ends(self._boxes)))
            is_open = (grades >= 0) & _splittable(*ends).any(axis=1)
            polishing += volumes[is_open & (grades == 0)].sum() <= _FEW_EXCEPTIONS
            is_hopeless = volumes[~is_open & (grades <= 0)].sum() > _MOST_EXCEPTIONS or work > _MOST_WORK
            if is_hopeless or polishing > _POLISHING or not is_open.any():
                break
            worst = np.flatnonzero(is_open)[np.argsort(grades[is_open], kind="stable")]
            worst = (worst if polishing else worst[grades[worst] == 0])[: 1 + _BATCH // (2 * len(self._shared))]
            work += self._work_per_box * self._split(set(worst.tolist()))
        volumes, grades = self._volumes(*self._ends(self._boxes))
        if (least := volumes[grades <= 0].sum()) > _MOST_EXCEPTIONS:
            return None
        grade = max(each for each in range(1, _BEST + 1) if volumes[grades < each].sum() <= 2 * least + _FEW_EXCEPTIONS)
        points = self._points([each for each in self._boxes if each.grade < grade])
        return _SHARES[grade - 1], points[self._judge(points.copy(), points.copy())[0] < grade]

    def _points(self, boxes: list[_Box]) -> Any:
        (low, high), free = self._ends(boxes), self._commands.invariants.free
        for column in [*free, *np.setdiff1d(np.arange(low.shape[1]), free)]:
            counts = (high[:, column] - low[:, column] + 1).astype(int)
            if (counts > 1).any():
                low, high = np.repeat(low, counts, axis=0), np.repeat(high, counts, axis=0)
                low[:, column] += np.arange(len(low)) - np.repeat(np.cumsum(counts) - counts, counts)
                high[:, column] = low[:, column]
                is_feasible = self._commands.invariants.narrow(low, high)
                low, high = low[is_feasible], high[is_feasible]
        return np.unique(low, axis=0)

    def failures(self) -> tuple[Any, Any]:
        """Return the ends of the large boxes that are not proven."""
        volumes, grades = self._volumes(*self._ends(self._boxes))
        volumes[grades > 0] = 0
        kept = [self._boxes[each] for each in np.flatnonzero(volumes >= min(volumes.max(), _FEW_EXCEPTIONS))]
        return self._ends(kept)

    def _split(self, chosen: set[int]) -> int:
        """Try halving each coordinate of some boxes, and keep what proves most. Return how many halves were judged."""
        boxes = [self._boxes[each] for each in sorted(chosen)]
        owners, columns = np.nonzero(_splittable(*(ends := self._ends(boxes))))
        low, high = (np.tile(end[owners], (2, 1, 1)) for end in ends)
        tried = np.arange(len(owners))
        first, last = low[0, tried, columns], high[0, tried, columns]
        middles = np.minimum(np.floor((first + last) / 2), 2 * first - self._commands.low[columns])
        high[0, tried, columns], low[1, tried, columns] = middles, middles + 1
        judged = self._judge(low.reshape(2 * len(owners), -1), high.reshape(2 * len(owners), -1))
        grades, misses = (each.reshape(2, -1) for each in judged)
        faults = (grades == 0).sum(axis=0) + 0.01 * misses.max(axis=0) + 1e-4 * misses.sum(axis=0)
        faults += 0.004 * (np.array([each.splits for each in boxes])[owners, columns] - self._shared[columns])
        pieces: list[_Box] = []
        for number, box in enumerate(boxes):
            own = tried[owners == number]
            best = own[faults[own].argmin()]
            # Where one half is proven, so is its part in any smaller box: all such halves can go at once.
            enough = max(box.grade + 1, grades[:, best].max() - _NEARLY)
            cuts = own[(grades[:, own].max(axis=0) >= enough) & (grades[:, own].min(axis=0) <= box.grade)]
            for cut in cuts if best in cuts else [best]:
                halves = _halves(box, columns[cut], middles[cut])
                pieces.append(halves.pop(grades[:, cut].argmax()))
                (box,) = halves
            pieces.append(box)
        self._boxes = [each for number, each in enumerate(self._boxes) if number not in chosen] + self._graded(pieces)
        return 2 * len(owners) + len(pieces)


def _splittable(low: Any, high: Any) -> Any:
    return (low < high) & (low < FAR)


def _halves(box: _Box, column: int, middle: float) -> list[_Box]:
    low, high, splits = box.low.copy(), box.high.copy(), box.splits.copy()
    high[column], low[column], splits[column] = middle, middle + 1, splits[column] + 1
    return [_Box(box.low, high, 0, splits), _Box(low, box.high, 0, splits)]
