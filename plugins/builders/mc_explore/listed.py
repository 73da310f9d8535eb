"""The decision process of a model that lists its choices: in arrays, or by plain Python."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mc import Reward
from mc.space import Edges, Vector
from mc_numerics.choices.amounts import Firings, by_action
from mc_numerics.choices.process import SparseDecisions
from mc_numerics.choices.tabular import Choices
from mc_numerics.derived import summed


class ListedProcess(SparseDecisions):
    def __init__(self, size: int, listed: Choices, edges: Edges, initial: Any, weights: Vector | None) -> None:
        """The sources of `edges` are listed choices. Empty ones are dropped, as is a race where there is an action."""
        totals = np.bincount(edges.sources, edges.values, len(listed.states))
        kept = totals > 0
        if listed.timed is not None:
            kept &= ~(listed.timed & np.isin(listed.states, listed.states[kept & ~listed.timed]))
        deadlocks = np.bincount(listed.states[kept], minlength=size) == 0
        stuck = np.flatnonzero(deadlocks)
        owners = np.concatenate([listed.states[kept], stuck])
        order = np.argsort(owners, kind="stable")
        #: The listed choice that each of ours is, or −1 for the self-loop of a deadlock.
        self._origins = np.concatenate([np.flatnonzero(kept), np.full(len(stuck), -1)])[order]
        place, self._listed = np.argsort(order), listed
        self._edges = sources, targets, values = Edges(*(part[kept[edges.sources]] for part in edges))
        rows = np.concatenate([place[np.cumsum(kept)[sources] - 1], place[len(owners) - len(stuck) :]])
        shares = np.concatenate([values / totals[sources], np.ones(len(stuck))])
        matrix, exits = summed(rows, np.concatenate([targets, stuck]), shares, (len(owners), size)), None
        if listed.timed is not None:
            exits = np.bincount(listed.states, totals * (kept & listed.timed), size) + deadlocks
        starts = np.searchsorted(owners[order], np.arange(size + 1)).astype(np.int64)
        super().__init__(starts, matrix, exits, deadlocks, initial, weights)
        self.extra_roundings = int(np.bincount(rows).max())
        self.underflow = bool(matrix.data.min() < 2.3e-308)
        np.maximum(matrix.data, 2.3e-308, out=matrix.data)

    def action(self, choice: int) -> str:
        return self._listed.names[origin] if (origin := self._origins[choice]) >= 0 else ""

    def _of_listed(self, values: Vector) -> Vector:
        return np.append(values, 0.0)[self._origins]

    def exact_choices(self, state: int) -> Sequence[Mapping[int, Fraction]]:
        """A float stands for the shortest decimal that gives it, which is what a file or a user wrote."""
        if self.deadlocks[state]:
            return [{state: Fraction(1)}]
        rows = []
        for origin in self._origins[self.starts[state] : self.starts[state + 1]]:
            row, own = defaultdict[int, Fraction](Fraction), self._edges.sources == origin
            for target, value in zip(self._edges.targets[own].tolist(), self._edges.values[own].tolist(), strict=True):
                row[target] += Fraction(repr(value))
            scale = 1 if self.continuous and self.exits[state] else sum(row.values())
            rows.append({target: value / scale for target, value in row.items()})
        return rows


#: Whether a choice is a race; and the target, the weight and the action of each of its outcomes.
Row = tuple[bool, Sequence[tuple[int, float, str]]]


class NamedProcess(ListedProcess):
    """It is given by the `rows` of each state. Rewards go by the actions of the outcomes, as those of a race differ."""

    def __init__(self, rows: Sequence[Sequence[Row]], continuous: bool, initial: Any, weights: Vector | None) -> None:
        owners, flat = np.repeat(np.arange(len(rows)), list(map(len, rows))), [row for own in rows for row in own]
        names = ["+".join(dict.fromkeys(name for _, _, name in outcomes if name)) for _, outcomes in flat]
        listed = Choices(owners, names, np.array([is_race for is_race, _ in flat], bool) if continuous else None)
        edges = [(choice, *each) for choice, (_, outcomes) in enumerate(flat) for each in outcomes]
        parts: Any = (np.array([edge[part] for edge in edges], kind) for part, kind in enumerate((int, int, float)))
        self._labels = [edge[3] for edge in edges]
        super().__init__(len(rows), listed, Edges(*parts), initial, weights)

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        names, kinds = np.unique(self._labels, return_inverse=True)
        own, (sources, targets, weights) = np.flatnonzero(self._origins >= 0), self._edges
        choices = own[np.argsort(self._origins[own])][sources]
        return Firings(Edges(choices, targets, weights), kinds, by_action(names.tolist(), rewards))

    def action_rewards(self, reward: Reward) -> Vector:
        (choices, _, weights), kinds, amounts = self.rewarded_firings([reward])
        means, shares = np.zeros(self.graph.count), weights / np.bincount(choices, weights)[choices]
        for kind, (amount,) in enumerate(amounts):
            on = kinds == kind
            np.add.at(means, choices[on], shares[on] * self.evaluate_in(amount, self.graph.owners[choices[on]]))
        return self.finite(means, self.graph.owners)
