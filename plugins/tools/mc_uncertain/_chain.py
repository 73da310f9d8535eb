"""The chain of all the constants in a box: one set of states, with each rate an expression."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.errors import LimitError, NotApplicable
from mc.expr import ONE, ZERO, Expr, observed, parts
from mc.guarded import GuardedModel
from mc.model import Reward
from mc.progress import track
from mc.space import Csr, Mask
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout, Packed
from mc_numerics.classes import classes
from mc_numerics.derived import entries_of
from mc_numerics.sparse import reachable
from mc_uncertain._algebra import simplified
from mc_uncertain._firings import Valuations, shaping
from mc_uncertain._signs import Signs
from mc_uncertain._table import Codes, Table, is_zero
from mc_uncertain.box import Box

MOST_STATES = 3_000_000  # about 5 GB
_BATCH = 100_000  # states, each with a code for every part of every expression
_LARGEST_CYCLE = 40  # vanishing states, whose matrix is inverted symbolically
#: Stands in a condition for the label "deadlock", which only the chain can tell.
DEADLOCK = observed(lambda state: False, bool)


class Arcs(NamedTuple):
    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: Codes

    def at(self, chosen: NDArray[Any]) -> Arcs:
        return Arcs(*(part[chosen] for part in self))

    def graph(self, size: int) -> Csr:
        order = np.argsort(self.sources, kind="stable")
        indptr = np.searchsorted(self.sources[order], np.arange(size + 1))
        return Csr(indptr, self.targets[order].astype(np.int32), np.ones(len(order)))

    def closure(self, start: Mask) -> Mask:
        """Return `start` and all that these arcs lead to from there."""
        return reachable(self.graph(len(start)), start, np.ones_like(start))

    @property
    def reversed(self) -> Arcs:
        return Arcs(self.targets, self.sources, self.weights)


class Chain:
    """The last state, `start`, is an extra one: its arcs are the initial distribution. No arc enters a vanishing one.

    `seeds` are states that are known already, which spares a search of many levels.
    """

    def __init__(self, model: GuardedModel, box: Box, seeds: Packed | None, most: int | None) -> None:
        self.model, self.box, self.continuous = model, box, model.continuous
        self.table, self._layout = Table(Signs(box)), Layout(model.variables)
        roots, shares = initial_states(model, self._layout)
        if shares is None and len(roots) > 1:
            raise NotApplicable("a range of constants needs one initial state, or a distribution over them")
        own, actions = self._explore(roots, seeds, most or MOST_STATES)
        self.start, self.size = len(self._states), len(self._states) + 1
        self.tangible = np.ones(self.size, bool)
        self.tangible[own.sources[np.array([each.priority > 0 for each in model.actions], bool)[actions]]] = False
        own = self.normalised(own, ~self.tangible[own.sources] | (not self.continuous))
        weights = self.table.codes([ONE] if shares is None else map(Fraction, shares.tolist()))
        first = Arcs(np.full(len(weights), self.start), self._numbers(roots[: len(weights)]), weights)
        self._own = Arcs(*map(np.concatenate, zip(own, first, strict=True)))
        self._actions = np.concatenate([actions, np.full(len(weights), -1)])
        self._eliminate()
        self.tangible[self.start] = False

    def _explore(self, roots: Packed, seeds: Packed | None, most: int) -> tuple[Arcs, NDArray[Any]]:
        keys = self._layout.keys
        fresh = roots if seeds is None else np.concatenate([seeds, roots])
        self._states, found = roots[:0], list[Any]()
        with track("listing the rates") as report:
            while len(fresh := fresh[np.unique(keys(fresh), return_index=True)[1]]):
                if (known := len(self._states)) + len(fresh) > most:
                    raise LimitError(f"the state space exceeds the limit of {most:,} states")
                self._states, level = np.concatenate([self._states, fresh]), []
                for first in range(0, len(fresh), _BATCH):
                    sources, *rest = self._valuations(fresh[first : first + _BATCH]).firings()
                    level.append((sources + known + first, *rest))
                    report(known + first)
                found += level
                fresh = np.concatenate([each[1] for each in level])
                fresh = fresh[keys(self._states)[self._numbers(fresh)] != keys(fresh)]
        sources, targets, weights, actions = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(sources, kind="stable")
        return Arcs(sources, self._numbers(targets), weights).at(order), actions[order]

    def _numbers(self, states: Packed) -> NDArray[Any]:
        """A state that is not listed gets another's number."""
        order = np.argsort(keys := self._layout.keys(self._states), kind="stable")
        return order[np.searchsorted(keys[order], self._layout.keys(states)).clip(max=len(order) - 1)]

    def _valuations(self, states: Packed) -> Valuations:
        return Valuations(self.model, self.table, self._layout, states)

    def normalised(self, arcs: Arcs, chosen: Mask) -> Arcs:
        """Divide the weights of some states' arcs by their sum."""
        if not chosen.any():
            return arcs
        table, part, weights = self.table, arcs.at(chosen), arcs.weights.copy()
        sources, totals = table.sums(part.sources, part.weights)
        for total in (each for each in table.cases(totals)[0] if not table.signs.always(each > 0)):
            raise shaping(total, where="all the weights of a state, which may then be 0 together and change its kind")
        weights[chosen] = table.simplified(
            table.apply("/", part.weights, totals[np.searchsorted(sources, part.sources)])
        )
        return arcs._replace(weights=weights)

    def _eliminate(self) -> None:
        """Follow each arc through the vanishing states. `_fired` lists how often each of the model's own is taken."""
        own, table = self._own, self.table
        taken = np.flatnonzero(self.tangible[own.sources])
        self._fired = [Arcs(own.sources[taken], taken, own.weights[taken])]
        moving, ended = own.at(taken), []
        if not self.tangible.all():
            component, visits = self._visits()
            while not (ends := self.tangible[moving.targets]).all():
                ended.append(moving.at(ends))
                seen = self._then(self._merged(moving.at(~ends)), visits)
                self._fired.append(fired := self._then(seen, own._replace(targets=np.arange(len(own.targets)))))
                leaving = component[own.sources[fired.targets]] != component[own.targets[fired.targets]]
                moving = fired._replace(targets=own.targets[fired.targets]).at(leaving)
        if ended or self.size <= _BATCH // 10:  # what cancels between parallel arcs is worth a sort of a small chain
            moving = self._merged(Arcs(*map(np.concatenate, zip(moving, *ended, strict=True))))
        #: With self-loops, in order of their sources.
        self.jumps = moving.at(~table.read(is_zero, moving.weights))
        reached = self.jumps.closure(np.arange(self.size) == self.start)
        self.tangible &= reached
        self.jumps = self.jumps.at(reached[self.jumps.sources])

    def _merged(self, arcs: Arcs) -> Arcs:
        keys, weights = self.table.sums(arcs.sources * self.size + arcs.targets, arcs.weights)
        return Arcs(keys // self.size, keys % self.size, weights)

    def _then(self, first: Arcs, second: Arcs) -> Arcs:
        """Return the product of two matrices, with repeats. `second` is in order of its sources."""
        entries, lengths = entries_of(np.searchsorted(second.sources, np.arange(self.size + 1)), first.targets)
        weights = self.table.apply("*", np.repeat(first.weights, lengths), second.weights[entries])
        return Arcs(np.repeat(first.sources, lengths), second.targets[entries], self.table.simplified(weights))

    def _visits(self) -> tuple[NDArray[Any], Arcs]:
        """Return each state's component among the vanishing ones, and the mean visits from one to another in it."""
        inner = self._own.at(~self.tangible[self._own.sources] & ~self.tangible[self._own.targets])
        component = classes(inner.graph(self.size)).number
        inner = inner.at(component[inner.sources] == component[inner.targets])
        lone = np.setdiff1d(np.flatnonzero(~self.tangible), inner.sources)
        found = [Arcs(lone, lone, self.table.full(len(lone), ONE))]
        inner = inner.at(np.argsort(component[inner.sources], kind="stable"))
        ends = [*np.unique(component[inner.sources], return_index=True)[1].tolist(), len(inner.sources)]
        for number in range(len(ends) - 1):
            found.append(self._inverse(inner.at(np.arange(ends[number], ends[number + 1]))))
        visits = Arcs(*map(np.concatenate, zip(*found, strict=True)))
        return component, visits.at(np.argsort(visits.sources, kind="stable"))

    def _inverse(self, cycle: Arcs) -> Arcs:
        """Return (I − P)⁻¹, by Kleene's algorithm."""
        states, table = np.unique(cycle.sources), self.table
        if (size := len(states)) > _LARGEST_CYCLE:
            raise LimitError(f"a range of constants allows cycles of {_LARGEST_CYCLE} vanishing states, not {size:,}")
        paths = [[ZERO] * size for _ in states]
        for i, j, code in zip(*np.searchsorted(states, cycle[:2]), cycle.weights, strict=True):
            paths[i][j] += table.exprs[code]
        for k in range(size):
            if not table.signs.always((leaving := simplified(1 - paths[k][k])) > 0):
                raise shaping(leaving, where="the only way out of a cycle of immediate transitions, which may vanish")
            paths = [
                [simplified(x + row[k] * y / leaving) for x, y in zip(row, paths[k], strict=True)] for row in paths
            ]
        visits = table.codes(simplified(x + int(i == j)) for i, row in enumerate(paths) for j, x in enumerate(row))
        return Arcs(np.repeat(states, size), np.tile(states, size), visits)

    @cached_property
    def arcs(self) -> Arcs:
        """The jumps between distinct states."""
        return self.jumps.at(self.jumps.sources != self.jumps.targets)

    @cached_property
    def transitions(self) -> int:
        keys = np.sort(self.jumps.sources * self.size + self.jumps.targets)
        return int(np.count_nonzero(np.diff(keys[keys < self.start * self.size], prepend=-1)))

    @cached_property
    def _deadlocks(self) -> Codes:
        sources, totals = self.table.sums(self._own.sources, self._own.weights)
        for total in (each for each in self.table.cases(totals)[0] if not self.table.signs.always(each > 0)):
            raise shaping(total, where="all the rates of a state, which is a deadlock only where they are 0")
        found = self.table.full(self.size, True)
        found[sources] = self.table.code(False)
        return found

    def _column(self, expr: Expr, states: NDArray[Any]) -> Codes:
        found, reads_deadlocks = [self.table.full(0, ZERO)], DEADLOCK in parts([expr])
        for batch in (states[n : n + _BATCH] for n in range(0, len(states), _BATCH)):
            valuations = self._valuations(self._states[batch])
            if reads_deadlocks:
                valuations.define(DEADLOCK, self._deadlocks[batch])
            found.append(valuations.column(expr))
        return np.concatenate(found)

    def mask(self, condition: Expr) -> Mask:
        found, table = np.zeros(self.size, bool), self.table
        column = self._column(condition, np.flatnonzero(self.tangible))
        for each in (each for each in table.cases(column)[0] if not each.is_constant):
            raise shaping(each, where="a condition of the property")
        found[self.tangible] = table.read(lambda each: each.value, column)
        return found

    def rewards(self, values: Expr | Reward) -> tuple[NDArray[Any], Codes]:
        """Return states, with repeats, and what they earn per unit of time. `start` earns its part once."""
        reward = Reward.of(values)
        table, states = self.table, np.flatnonzero(self.tangible)
        found = [(states, self._column(reward.state, states))]
        for name, amount in reward.actions:
            named = np.array([*(each.name == name for each in self.model.actions), False])[self._actions]
            for fired in (each.at(named[each.targets]) for each in self._fired):
                amounts = self._column(amount, self._own.sources[fired.targets])
                found.append((fired.sources, table.apply("*", fired.weights, amounts)))
        states, codes = map(np.concatenate, zip(*found, strict=True))
        kept = ~table.read(is_zero, codes := table.simplified(codes)) & (self.tangible[states] | (states == self.start))
        return states[kept], codes[kept]
