"""The explicit chain of a guarded model."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mc._interpret import Firing, bindings, firings
from mc.errors import InputError, NotApplicable
from mc.expr import Expr, Value, any_of, evaluate, total
from mc.guarded import GuardedModel
from mc.model import Reward
from mc.progress import track, warn
from mc.space import Mask, Vector
from mc_explore.evaluation import Evaluator
from mc_explore.initial import initial_states
from mc_explore.native import call_native
from mc_explore.packing import Layout, Packed
from mc_explore.search import Search
from mc_explore.successors import ACTION, WEIGHT, Successors
from mc_explore.traces import path_to
from mc_numerics.jit import kernel
from mc_numerics.sparse import SparseChain
from mc_numerics.threads import in_parallel, split

_TRACE_SHOWN = 20
_STATES_PER_CALL = 2**21


def explore(model: GuardedModel, max_states: int | None, *, quiet: bool = False) -> PackedChain:
    """Return the chain of the tangible states. Unless `quiet`, warn of deadlocks and of the model's cautions."""
    chain = GuardedChain(model, max_states)
    if not quiet:
        chain.warn_of_oddities()
    if any(action.priority for action in model.actions):
        from mc_explore.tangible import TangibleChain

        return TangibleChain(chain)
    return chain


class PackedChain(SparseChain):
    """`states` holds each state's valuation, packed by `layout`."""

    model: GuardedModel
    layout: Layout
    states: Packed

    def valuation(self, state: int) -> tuple[int, ...]:
        return self.layout.unpack(self.states[state])

    def describe(self, state: int) -> str:
        return self.model.describe(self.valuation(state))

    def regular_order(self) -> NDArray[Any]:
        """By valuation, with the variables of widest range changing fastest: they make the longest runs."""
        keys = np.zeros(self.size, np.uint64)
        room = 64
        for variable in sorted(self.model.variables, key=lambda variable: variable.high - variable.low):
            values = self.layout.column(self.states, variable)
            values -= values.min()
            if (room := room - (bits := int(values.max()).bit_length())) < 0:
                return np.lexsort(self.states.T)
            keys = keys << np.uint64(bits) | values.view(np.uint64)
        return np.argsort(keys)

    def order(self) -> NDArray[Any]:
        columns = [self.layout.column(self.states, variable) for variable in reversed(self.model.variables)]
        return np.lexsort(columns) if columns else super().order()

    def first(self, states: Mask) -> int:
        candidates = np.flatnonzero(states)
        for variable in self.model.variables:
            values = self.layout.column(self.states[candidates], variable)
            candidates = candidates[values == values.min()]
        return int(candidates[0])

    def evaluate(self, expr: Expr) -> NDArray[Any]:
        return Evaluator(self.layout, expr, self.model.describe)(self.states)

    @abstractmethod
    def action_rates(self, reward: Reward) -> Vector:
        """Return what each state earns through its actions, per unit of time or per step."""

    def reward_rates(self, reward: Reward) -> Vector:
        rates = self.evaluate(reward.state).astype(float, copy=False)
        if reward.actions:
            rates += self.action_rates(reward)
        if not np.isfinite(rates).all():
            state = int(np.isfinite(rates).argmin())
            raise InputError(f"a reward is not finite ({rates[state]}), in state {self.describe(state)}")
        return rates

    @cached_property
    def count(self) -> int:
        hidden = self.model.auxiliary
        return len(np.unique(self.layout.keys(self.states, without=hidden))) if hidden else self.size

    def warn_of_cautions(self) -> None:
        cautions = self.model.cautions
        if cautions and len(suspects := np.flatnonzero(self.evaluate(any_of(c.condition for c in cautions)))):
            for caution in cautions:
                holds = Evaluator(self.layout, caution.condition, self.model.describe)(self.states[suspects])
                if holds.any():
                    warn(f"{caution.message}, as in state {self.describe(suspects[holds.argmax()])}", caution.place)

    def facts(self) -> Mapping[str, str]:
        return {} if self.count == self.size else {"states with phases": f"{self.size:,}"}


class GuardedChain(PackedChain):
    """Every reachable state, vanishing ones too, in the order found. The initial states come first."""

    def __init__(self, model: GuardedModel, max_states: int | None) -> None:
        self.model = model
        self.layout = Layout(model.variables)
        self._successors = Successors(self.layout, model.actions)
        start, weights = initial_states(model, self.layout)
        search = Search(model, self.layout, self._successors, start, max_states)
        search.run()
        self.states = search.states
        self._capacity = search.capacity
        initial = np.arange(len(start if weights is None else weights))
        super().__init__(search.matrix, search.exits, search.loops, initial, weights, continuous=model.continuous)

    def action_rates(self, reward: Reward) -> Vector:
        rates = np.zeros(self.size)
        actions_by_amount: defaultdict[Expr, set[str]] = defaultdict(set)
        for name in dict(reward.actions):
            actions_by_amount[total(amount for other, amount in reward.actions if other == name)].add(name)
        for amount, names in actions_by_amount.items():
            frequencies = self.frequencies(np.array([action.name in names for action in self.model.actions], bool))
            firing = np.flatnonzero(frequencies)  # an amount need have no value where its action is disabled
            rates[firing] += frequencies[firing] * Evaluator(self.layout, amount, self.model.describe)(
                self.states[firing]
            )
        return rates

    def frequencies(self, wanted: Mask) -> Vector:
        """Return each state's rate, or probability, of doing one of the `wanted` among the model's actions."""
        out = np.zeros(self.size)

        def add_up(first: int, last: int) -> None:
            entries, scratch = self._successors.buffers(self._capacity)
            buffers = entries, entries.view(np.float64), scratch
            states, part = self.states[offset:][first:last], out[offset:][first:last]
            _add_weights(self._successors.address, *buffers, states, wanted, self.continuous, part)

        with track("adding up rewards", self.size) as report:
            for offset in range(0, self.size if wanted.any() else 0, _STATES_PER_CALL):
                indptr = self.matrix.indptr[offset : offset + _STATES_PER_CALL + 1]
                in_parallel(add_up, split(indptr - indptr[0]))
                report(offset)
        return out

    @cached_property
    def _numbers(self) -> dict[tuple[int, ...], int]:
        return {self.valuation(state): state for state in range(self.size)}

    def _exact_firings(self, state: int) -> list[Firing]:
        found = firings(self.model, self.valuation(state))
        scale = 1 if self.continuous else sum(_fraction(firing.weight) for firing in found)
        return [firing._replace(weight=_fraction(firing.weight) / scale) for firing in found]

    def exact_row(self, state: int) -> Mapping[int, Fraction]:
        row: defaultdict[int, Fraction] = defaultdict(Fraction)
        for firing in self._exact_firings(state):
            row[self._numbers.get(firing.target, -1)] += _fraction(firing.weight)
        if row.keys() - {state} != set(self.matrix.indices[slice(*self.matrix.indptr[state : state + 2])].tolist()):
            raise NotApplicable(f"rounding decides which transitions leave state {self.describe(state)}")
        return row if row or self.continuous else {state: Fraction(1)}

    def exact_reward(self, reward: Reward, state: int) -> Fraction:
        known = bindings(self.model.variables, self.valuation(state))
        earned = _fraction(evaluate(reward.state, known))
        for firing in self._exact_firings(state) if reward.actions else ():
            amounts = [evaluate(amount, known) for name, amount in reward.actions if name == firing.action]
            earned += _fraction(firing.weight) * sum(map(_fraction, amounts))
        return earned

    def action_between(self, source: int, target: int) -> str:
        """Return the name of an action that leads from one state to the other; it may be empty."""
        wanted = self.valuation(target)
        return next((f.action for f in firings(self.model, self.valuation(source)) if f.target == wanted), "")

    def warn_of_oddities(self) -> None:
        self.warn_of_cautions()
        if self.deadlocks.any():
            steps, way = self.way_to(int(self.deadlocks.argmax()))
            self.warn_of_deadlocks(f", after {steps} step{'s' * (steps != 1)}" + (f": {way}" if way else ""))

    def way_to(self, state: int) -> tuple[int, str]:
        """Return the length of a shortest path to a state, and the names of its last actions."""
        path = path_to(self.matrix, len(self.initial), state)
        names = [name for step in pairwise(path[-_TRACE_SHOWN - 1 :]) if (name := self.action_between(*step))]
        return len(path) - 1, ", ".join(["..."] * (len(path) > _TRACE_SHOWN + 1 and bool(names)) + names)


def _fraction(value: Value) -> Fraction:
    if isinstance(value, float):
        raise NotApplicable("a rate or a reward is not a known fraction")
    return Fraction(value)


@kernel
def _add_weights(
    expand: int, entries: Any, weights: Any, scratch: Any, states: Any, wanted: Any, continuous: bool, out: Any
) -> None:
    for state in range(len(states)):
        source = states.ctypes.data + 8 * states.shape[1] * state
        chosen = everything = 0.0
        for entry in range(call_native(expand, source, entries.ctypes.data, scratch.ctypes.data, len(entries) - 1)):
            everything += weights[entry, WEIGHT]
            chosen += weights[entry, WEIGHT] * wanted[entries[entry, ACTION]]
        out[state] = chosen if continuous or chosen == 0 else chosen / everything
