"""Beizer's rules for arcs with a probability and a mean time: series, parallel and loop (Gallon 1997, IV.3).

Nothing is subtracted: 1 − p for a loop is the sum of the other arcs, so a loop that is seldom left loses no digit.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

from mc.progress import track
from mc_delays.mrgp.race import SMALLEST_PROBABILITY
from mc_delays.stategraph._view import Arc

#: A probability and a mean time.
_Weights = tuple[float, float]


class _ReducedGraph:
    def __init__(self, arcs: Iterable[Arc], fixed: Iterable[Arc]) -> None:
        self.rows: dict[int, dict[int, _Weights]] = defaultdict(dict)
        self.entering: dict[int, set[int]] = defaultdict(set)
        self.fixed: dict[int, list[Arc]] = defaultdict(list)
        for arc in arcs:
            self._add(arc.source, arc.target, *_weights(arc))
        for arc in fixed:
            self.fixed[arc.source].append(arc)

    def _add(self, source: int, target: int, probability: float, time: float) -> None:
        probability = max(probability, SMALLEST_PROBABILITY)
        if parallel := self.rows[source].get(target):
            both = probability + parallel[0]
            probability, time = (
                both,
                time if time == parallel[1] else probability / both * time + parallel[0] / both * parallel[1],
            )
        self.rows[source][target] = probability, time
        self.entering[target].add(source)

    def fold_loop(self, node: int) -> bool:
        """Say whether the node can be left. If not, its loop stays."""
        row = self.rows[node]
        others = [weights for target, weights in row.items() if target != node] + [*map(_weights, self.fixed[node])]
        if others and node in row:
            (probability, time), leaving = row.pop(node), sum(probability for probability, _ in others)
            delay = time * probability / leaving
            self.entering[node].discard(node)
            row.update({target: (p / leaving, t + delay) for target, (p, t) in row.items()})
            self.fixed[node] = [
                arc._replace(probability=p / leaving, time=t + delay)
                for arc in self.fixed[node]
                for p, t in [_weights(arc)]
            ]
        return bool(others)

    def remove(self, node: int) -> None:
        row = self.rows.pop(node)
        for target in row:
            self.entering[target].discard(node)
        for source in self.entering.pop(node, ()):
            probability, time = self.rows[source].pop(node)
            for target, (p, t) in row.items():
                self._add(source, target, probability * p, time + t)

    def fill(self, node: int) -> int:
        return len(self.entering[node]) * len(self.rows[node])


def _weights(arc: Arc) -> _Weights:
    assert arc.probability is not None and arc.time is not None
    return arc.probability, arc.time


def reduce(
    arcs: Sequence[Arc], kept: set[int], label: str = "", *, loops: bool = False, fixed: Sequence[Arc] = ()
) -> tuple[list[int], list[Arc]]:
    """Return the nodes and the arcs of the view on `kept`, with one more node for each bottom component that has none.

    The `fixed` arcs join kept nodes. They are never merged, and only rescaled when their source's loop is folded.
    """
    reduction, kept = _ReducedGraph(arcs, fixed), set(kept)
    queue = sorted((reduction.fill(node), -node) for node in {end for arc in arcs for end in arc[:2]} - kept)
    with track("reducing the graph", total := len(queue)) as report:
        while queue:  # the cheapest node first, which keeps the graph sparse
            fill, negated = heapq.heappop(queue)
            if reduction.fill(node := -negated) > fill:
                heapq.heappush(queue, (reduction.fill(node), negated))
            elif reduction.fold_loop(node):
                reduction.remove(node)
            else:
                kept.add(node)
            if len(queue) % 256 == 0:
                report(total - len(queue))
    found = []
    for node in sorted(kept):
        if not loops:
            reduction.fold_loop(node)
        found += [Arc(node, target, label, *weights) for target, weights in sorted(reduction.rows[node].items())]
        found += reduction.fixed[node]
    return sorted(kept), found
