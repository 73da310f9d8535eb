"""The states explored so far, and how they grow."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mc import Analysis, NotApplicable
from mc.decisions import GuardedDecisions
from mc.expr import FALSE, Expr
from mc.guarded import GuardedModel, Joint
from mc.space import Csr, Mask, Vector
from mc_compiler.initial import initial_states
from mc_compiler.limits import MAX_STATES
from mc_compiler.packing import Layout, Packed
from mc_compiler.successors import Successors
from mc_explore.chain import explore
from mc_explore.decisions import GuardedProcess
from mc_explore.packed import PackedChain
from mc_explore.search import Search
from mc_guarded.moves import with_commands
from mc_native.jit import Integers, kernel
from mc_numerics.sparse import sweep, transpose
from mc_reduction.likely._choosing import OTHER_CHOICES, likeliest
from mc_reduction.likely._lumped import Lumped

_WON, _LOST, _OPEN = range(3)
# Rules of thumb for the ranking, which need not converge: the entries that its sweeps may read, and their number.
_SWEPT_ENTRIES, _FEWEST_SWEEPS, _MOST_SWEEPS = 1e7, 6, 300
_LEAST_DISCOUNT = 1e-30  # keeps the time in an absorbing state finite


class Guide(NamedTuple):
    """What a round has shown of a process with choices."""

    #: The optimistic scheduler, if that is memoryless.
    scheduler: Any
    #: The states whose value is known, whatever lies beyond.
    settled: Mask


class Region:
    """Paths end where `stop` holds, and are `won` in some of those states.

    `whole` has the explored states and their frontier, of which `frontier` marks the states that are still open.
    `part` is what solvers get, and `beyond` marks the open states there.
    """

    whole: PackedChain | GuardedProcess

    def __init__(self, analysis: Analysis, commands: GuardedModel, stop: Expr, won: Expr) -> None:
        self._analysis, self.commands, self.stop, self._won = analysis, commands, stop, won
        self._stopped = copy(commands)
        if stop is not FALSE:  # a chain's vanishing states end nothing, as no property sees them
            self._stopped.actions = tuple(
                a
                if a.priority and not analysis.model.nondeterministic
                else replace(a, move=Joint((a.move,), guard=~stop))
                for a in commands.actions
            )
        self.layout = Layout(commands.variables)
        self._chosen, weights = initial_states(commands, self.layout)
        if commands.roots or (weights is None and len(self._chosen) > 1):
            raise NotApplicable("the likely states need one start, or a distribution over the starts")
        #: Roughly, how long the process stays in each state of `part`, and how much of it flows to the frontier.
        self.occupancy, self.outflow = np.zeros(0), 0.0
        #: The explored states that a proof needs, whether or not they are reached.
        self.roots = np.zeros(0, np.int64)
        self._explore(self._chosen if analysis.model.nondeterministic else self._joined(self._tangible(self._chosen)))

    @property
    def explored(self) -> int:
        return self.whole.explored

    def add_roots(self, states: Packed) -> Any:
        """Explore some states, or the tangible ones that they lead to. Return the numbers of those."""
        states = self._tangible(states)
        if len(chosen := self._joined(states)) > len(self._chosen):
            self._explore(chosen)
        numbers = np.flatnonzero(
            np.isin(self.layout.keys(self.whole.states[: self.explored]), self.layout.keys(states))
        )
        self.roots = np.union1d(self.roots, numbers)
        return numbers

    def _tangible(self, states: Packed) -> Packed:
        if not (len(states) and any(action.priority for action in self.commands.actions)):
            return states
        successors = Successors(self.layout, self._stopped.actions, quickly=True)
        search = Search(self._stopped, self.layout, successors, states, None, horizon=0)
        search.run()
        return search.states[~search.vanishing]

    def _joined(self, states: Packed) -> Packed:
        is_known = np.isin(self.layout.keys(states), self.layout.keys(self._chosen))
        return np.concatenate([self._chosen, states[~is_known]])

    def _explore(self, chosen: Packed) -> None:
        model = with_commands(self._analysis.model, self._stopped)
        whole: PackedChain | GuardedProcess
        if isinstance(model, GuardedDecisions):
            space = whole = GuardedProcess(model, MAX_STATES, chosen)
            frontier = beyond = whole.deadlocks & ~whole.evaluate(self.stop) & (np.arange(whole.size) >= len(chosen))
        else:
            whole = explore(self._stopped, MAX_STATES, quiet=True, only=chosen)
            outer = np.arange(whole.explored, whole.size)
            is_won, is_stopped = whole.evaluate_in(self._won, outer), whole.evaluate_in(self.stop, outer)
            kinds = np.where(is_stopped, np.where(is_won, _WON, _LOST), _OPEN).astype(np.int32)
            space = Lumped(whole, kinds, 3)  # type: ignore[assignment]
            frontier = np.append(np.zeros(whole.explored, bool), ~is_stopped)
            beyond = np.arange(space.size) == space.size - 1
        self.occupancy = np.pad(self.occupancy[: len(self._chosen)], (0, space.size))[: space.size]
        self._chosen, self.whole, self.part = chosen, whole, self._analysis.nested(self._analysis.model, space)
        self.frontier: Mask = frontier
        self.beyond: Mask = beyond

    def rank(self, horizon: float, guide: Guide | None = None) -> Vector:
        """Improve `occupancy`, discounted so that little of it lies past the horizon. Return what enters each state."""
        whole, space = self.whole, self.part.space
        discount = max(1 / max(horizon, _LEAST_DISCOUNT), _LEAST_DISCOUNT)
        if isinstance(whole, GuardedProcess):
            scheduler, settled = guide or (None, whole.deadlocks)
            shares = np.ones(whole.starts[-1]) if scheduler is None else np.full(whole.starts[-1], OTHER_CHOICES)
            shares[[] if scheduler is None else scheduler] = 1
            shares /= np.add.reduceat(shares, whole.starts[:-1])[whole.graph.owners]
            moves = replace(whole.matrix, data=whole.choices.data * np.repeat(shares, np.diff(whole.choices.indptr)))
            lost = np.divide(discount, whole.exits, out=np.zeros(whole.size), where=whole.exits > 0)
            backward, exits, inside = transpose(moves), 1 + lost, ~(whole.deadlocks | settled)
        else:
            assert isinstance(space, Lumped)
            moves, backward, exits = whole.matrix, space.transposed, space.exits + discount
            inside = np.arange(space.size) < whole.explored
        source = np.bincount(space.initial, space.initial_weights, space.size).astype(float)
        source[self.roots] += self.outflow / max(len(self.roots), 1)
        self.occupancy *= inside
        for _ in range(int(np.clip(_SWEPT_ENTRIES / (len(backward.data) + 1), _FEWEST_SWEEPS, _MOST_SWEEPS))):
            sweep(backward, inside, exits, self.occupancy, source)
        inflow = _left(moves, self.occupancy * inside)
        self.outflow = float(inflow[self.frontier].sum())
        return inflow

    def grow(self, factor: float, limit: int, horizon: float, guide: Guide | None = None) -> bool:
        """Explore `factor` times as many states, and meet no more than `limit`. Say whether any are new."""
        whole, inflow = self.whole, self.rank(horizon, guide)
        count, room = int((factor - 1) * self.explored) + 1, min(int(4 * factor * whole.size) + 2**16, limit)
        discount = 1 / horizon if self.commands.continuous and horizon else 0.0
        listing = whole.model, whole.successors, whole.capacity, whole.states
        wanted: Any = inflow, self.frontier, count, room, discount, isinstance(whole, GuardedProcess)
        if room <= whole.size or not len(new := likeliest(*listing, *wanted)):
            return False
        self._explore(np.concatenate([self._chosen, new]))
        return True

    def warn(self) -> None:
        """Warn of what the explored states show, as a search of them all would."""
        if not len(self.roots):
            seen = copy(self.whole)
            seen.warn_of_cautions()
            seen.deadlocks = seen.deadlocks & ~self.frontier & ~seen.evaluate(self.stop)
            seen.warn_of_deadlocks()


def _left(matrix: Csr, weights: Vector) -> Vector:
    """The transpose of a matrix with its whole frontier would take as much memory again."""
    found = np.zeros(len(matrix.indptr) - 1)
    _scatter(matrix.indptr, matrix.indices, matrix.data, weights[: len(found)], found)
    return found


@kernel
def _scatter(indptr: Integers, indices: Integers, data: Vector, weights: Vector, found: Vector) -> None:
    for row in range(len(weights)):
        for k in range(indptr[row], indptr[row + 1]):
            found[indices[k]] += weights[row] * data[k]
