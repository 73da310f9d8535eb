"""Reachability in small graphs, whose nodes are any hashable values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


def closure(start: Iterable[T], following: Callable[[T], Iterable[T]]) -> set[T]:
    found = set(start)
    pending = list(found)
    while pending:
        for each in following(pending.pop()):
            if each not in found:
                found.add(each)
                pending.append(each)
    return found


def reverse(following: dict[T, Any]) -> dict[T, list[T]]:
    preceding: dict[T, list[T]] = {each: [] for each in following}
    for source, targets in following.items():
        for target in targets:
            preceding[target].append(source)
    return preceding


def postorder(roots: Iterable[T], following: Callable[[T], Iterable[T]]) -> list[T]:
    """Return what `roots` reach, as a depth-first search leaves it: but for cycles, each after its successors."""
    order, seen, path = list[T](), set[T](), list[tuple[Any, Iterator[T]]]([(None, iter(roots))])
    while path:
        for each in path[-1][1]:
            if each not in seen:
                seen.add(each)
                path.append((each, iter(following(each))))
                break
        else:
            order.append(path.pop()[0])
    return order[:-1]
