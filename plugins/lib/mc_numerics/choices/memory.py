"""Schedulers with memory, and the processes whose states include that memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mc import InputError, LimitError, Reward
from mc.decisions import DecisionProcess
from mc.errors import flag
from mc.progress import track
from mc.space import Csr, Edges, Vector
from mc_numerics.choices.amounts import Firings
from mc_numerics.choices.derived import Derived, rows_of
from mc_numerics.choices.process import InducedChain, Mixture
from mc_numerics.numbering import Numbering

#: From some pairs of a memory and a state: how many choices each has, those choices, and the memory after each.
Moves: TypeAlias = Callable[[NDArray[Any], NDArray[Any]], tuple[NDArray[Any], NDArray[Any], NDArray[Any]]]


class Unfolded(Derived):
    """The pairs of a `memory` and a state that are reached from the initial states with memory 0."""

    def __init__(self, whole: DecisionProcess, moves: Moves, max_states: int | None) -> None:
        number, done, parts = Numbering(), 0, list[Any]()
        initial = number(whole.initial.astype(np.int64))
        with track("adding memory to the states") as report:
            while done < number.count:
                pairs, done = number.keys[done:], number.count
                counts, taken, following = moves(*np.divmod(pairs, whole.size))
                rows = rows_of(whole.choices, taken)
                targets = number(np.repeat(following, lengths := np.diff(rows.indptr)) * whole.size + rows.indices)
                parts.append((counts, taken, following, lengths, targets, rows.data))
                if max_states and number.count > max_states:
                    message = f"state limit: with their memory, there are more than {max_states:,} states"
                    raise LimitError(message, hint=f"raise {flag('--max-states')}")
                report(done)
        counts, taken, self.following, lengths, targets, data = map(np.concatenate, zip(*parts, strict=True))
        starts, indptr = (np.concatenate([[0], np.cumsum(each)]) for each in (counts, lengths))
        self.memory, origins = np.divmod(number.keys, whole.size)
        super().__init__(whole, origins, taken, starts, Csr(indptr, targets, data), initial, whole.initial_weights)

    def controller(self, chosen: NDArray[Any]) -> Controller:
        """Return the scheduler that takes one choice in each of these states."""
        return Controller(self.memory, self.origins, self.taken[chosen], np.ones(self.size), self.following[chosen])


class Controller(NamedTuple):
    """A scheduler as a table. It starts with memory 0.

    With this `memory` in this state it takes this choice, so often among the rows for the two, and then has the
    memory `following`. Choices are counted through all states.
    """

    memory: NDArray[Any]
    states: NDArray[Any]
    choices: NDArray[Any]
    shares: Vector
    following: NDArray[Any]

    @classmethod
    def joined(cls, parts: Sequence[Controller]) -> Controller:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, rows: NDArray[Any]) -> Controller:
        return Controller(*(column[rows] for column in self))

    def unfolded(self, space: DecisionProcess, max_states: int | None = None) -> tuple[Unfolded, Controller]:
        """Return the process of the choices that it can come to take, and the row behind each of them."""
        order = np.argsort(keys := self.memory.astype(np.int64) * space.size + self.states, kind="stable")
        keys, used = keys[order], list[NDArray[Any]]()

        def moves(memory: NDArray[Any], states: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
            first, stop = (np.searchsorted(keys, memory * space.size + states, side) for side in ("left", "right"))
            is_missing = first == stop
            if (wrong := is_missing & (space.starts[states + 1] - space.starts[states] > 1)).any():
                state, held = space.describe(int(states[wrong.argmax()])), memory[wrong.argmax()]
                raise InputError(f"the scheduler gives no choice for state {state} with memory {held}")
            counts = np.maximum(stop - first, 1)  # a state with one choice may be left out, and keeps the memory
            places = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
            rows = np.where(np.repeat(is_missing, counts), -1, np.append(order, -1)[places])
            used.append(rows)
            sole, kept = np.repeat(space.starts[states], counts), np.repeat(memory, counts)
            return counts, _or_else(self.choices, rows, sole), _or_else(self.following, rows, kept)

        process = Unfolded(space, moves, max_states)
        owners, shares = process.graph.owners, _or_else(self.shares, np.concatenate(used), 1.0)
        return process, Controller(
            process.memory[owners], process.origins[owners], process.taken, shares, process.following
        )

    def reachable(self, space: DecisionProcess) -> Controller:
        """Keep the rows that it can come to use, and number their memories from 0 in the order of first use."""
        table, number = self.unfolded(space)[1], Numbering()
        return table._replace(memory=number(table.memory), following=number(table.following))


def _or_else(column: NDArray[Any], rows: NDArray[Any], otherwise: Any) -> NDArray[Any]:
    return np.where(rows >= 0, column[rows], otherwise) if len(column) else np.broadcast_to(otherwise, len(rows))


class ControlledChain(InducedChain):
    """The chain that is left when each choice of an unfolded process is taken with its share."""

    process: Unfolded

    def __init__(self, process: Unfolded, shares: Vector) -> None:
        super().__init__(Mixture(process, None, shares))
        self.origins = process.origins

    def describe(self, state: int) -> str:
        own, memory = self.process.describe(state), f"memory={self.process.memory[state]}"
        return f"{own[:-1]}, {memory})" if own.endswith(")") else f"{own}, {memory}"

    def rewarded_firings(self, rewards: Sequence[Reward]) -> Firings:
        (choices, targets, weights), kinds, amounts = self.process.rewarded_firings(rewards)
        edges = Edges(self.process.graph.owners[choices], targets, weights * self._mixture.shares[choices])
        return Firings(edges, kinds, amounts)
