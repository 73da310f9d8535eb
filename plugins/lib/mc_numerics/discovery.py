"""Breadth-first search in Python, for nodes that are any hashable values. Guarded commands have a compiled one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Generic, TypeVar

from mc.errors import McError
from mc.progress import track

__all__ = ["Discovery"]

N = TypeVar("N", bound=Hashable)
_NODES_PER_REPORT = 256  # so that reporting costs little beside the search


class Discovery(Generic[N]):
    """Numbers nodes as they are found. Iterating yields each once, with its number, those found on the way included.

    Past `limit` nodes, the iteration raises what `too_many` returns.
    """

    def __init__(self, start: Iterable[N], title: str, limit: int, too_many: Callable[[], McError]) -> None:
        self.nodes: list[N] = []
        #: The node from which each was first found; −1 for those of the start.
        self.parents: list[int] = []
        self._numbers: dict[N, int] = {}
        self._title, self._limit, self._too_many, self._current = title, limit, too_many, -1
        for node in start:
            self.number(node)

    def number(self, node: N) -> int:
        """Return a node's number, and queue it if it is new."""
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.parents.append(self._current)
        return number

    def __iter__(self) -> Iterator[tuple[int, N]]:
        with track(self._title) as report:
            for self._current, node in enumerate(self.nodes):  # noqa: B020
                yield self._current, node
                if len(self.nodes) > self._limit:
                    raise self._too_many()
                if self._current % _NODES_PER_REPORT == 0:
                    report(len(self.nodes))

    def path_to(self, number: int) -> list[int]:
        """Return the numbers along a shortest path from the start."""
        path = [number]
        while self.parents[path[-1]] >= 0:
            path.append(self.parents[path[-1]])
        return path[::-1]
