"""The scheduler behind a mixture of points. It tosses one coin at the start, and remembers how that fell."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc import NotApplicable
from mc_ltl.objectives._sums import Point, Sums
from mc_numerics.choices.memory import Controller

_ENDLESS = (
    "a long-run objective beside one that must recur needs endless memory: ever longer stretches between the visits"
)


def controller_of(sums: Sums, mixture: Sequence[tuple[Fraction, Point]]) -> Controller:
    """The rest of its memory is the automata's state, and the way in which it stays, once it does."""
    process, pairs, product = sums.process, sums.paired.process, sums.paired.product
    assert process
    graph, modes, parts = pairs.graph, int(product.following.max()) + 1, []

    def rows(choices: NDArray[Any], before: int, after: int) -> Controller:
        owners = graph.owners[choices]
        shares = 1 / np.bincount(owners, minlength=graph.size)[owners]
        memory, following = before * modes + product.modes[owners], after * modes + product.following[owners]
        return Controller(memory, pairs.origins[owners], pairs.taken[choices], shares, following)

    for number, (share, point) in enumerate(mixture):
        moving, taken = number * (len(sums.stays) + 1), process.taken[point.policy]
        own = [rows(taken[taken >= 0], moving, moving)]
        for way, (stay, lasts) in enumerate(zip(sums.stays, sums.lasts, strict=True), 1):
            stopping = np.isin(point.policy[:-1], lasts)
            if stay.roams and point.staying and stopping.any():
                raise NotApplicable(_ENDLESS)
            choices = np.flatnonzero(stay.ends.inner) if stay.roams else graph.first_of(stay.ends.inner)
            choices = point.staying[way - 1] if point.staying else choices[choices >= 0]
            own += [
                rows(choices, moving + way, moving + way),
                rows(choices[stopping[graph.owners[choices]]], moving, moving + way),
            ]
        table, start = Controller.joined(own), moving * modes + product.modes[0]
        if mixture[1:]:
            first = table.at((table.memory == start) & (table.states == pairs.origins[0]))
            parts += [first._replace(memory=first.memory * 0, shares=first.shares * float(share)), table]
        else:
            memory, following = (np.where(each == start, 0, each) for each in (table.memory, table.following))
            parts.append(table._replace(memory=memory, following=following))
    return Controller.joined(parts).reachable(pairs.whole)
