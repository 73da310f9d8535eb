"""The states are those of one distribution within the bounds. Their successors are listed again for each bound."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mc import StateSpace
from mc.guarded import GuardedModel
from mc.space import Vector
from mc_compiler.successors import TARGET, WEIGHT, Successors
from mc_explore.batches import end_of_choice
from mc_explore.decisions import GuardedProcess
from mc_explore.exactly import as_fraction
from mc_explore.expanding import Expander, expand
from mc_guarded.interpreter import choices, firings
from mc_guarded.intervals import IntervalModel
from mc_native.jit import Integers, Words, i64, kernel
from mc_native.threads import in_parallel, split
from mc_numerics.choices.intervals import IntervalProcess


def build(model: IntervalModel, max_states: int | None, options: Mapping[str, Any]) -> StateSpace:
    process = GuardedProcess(model.nominal, max_states)
    process.warn_of_deadlocks()
    groups = np.arange(len(process.model.actions), dtype=np.int32) * model.chooses
    listed = [Successors(process.layout, each.actions, choosing=True, quickly=True) for each in model.bounds]
    lower, upper = (_weights(process, each, groups) for each in listed)
    if not model.chooses:  # the enabled commands share the probability equally
        indptr = process.choices.indptr
        counts = np.add.reduceat(_weights(process, process.successors, groups), indptr[:-1]).round()
        lower, upper = (each / np.repeat(counts, np.diff(indptr)) for each in (lower, upper))
    process.extra_roundings += max(each.roundings for each in listed) + 1
    process.underflow |= bool(lower.min() < 2.3e-308)
    return IntervalProcess(process, lower, upper, _Exact(model, process), model.form)


def _weights(process: GuardedProcess, successors: Successors, groups: Integers) -> Vector:
    """Return the weight of each entry of the matrix under other commands."""
    matrix, weights = process.choices, np.zeros(len(process.choices.data))
    successors.used(len(weights))
    arrays = process.states, groups, process.starts, matrix.indptr, matrix.indices, weights
    in_parallel(
        lambda first, last: _add_up(Expander.of(successors, process.capacity), *arrays, first, last),
        split(process.matrix.indptr),
    )
    return weights


class _Exact:
    def __init__(self, model: IntervalModel, process: GuardedProcess) -> None:
        self._model, self._process = model, process

    def __call__(self, state: int, end: int) -> Sequence[Mapping[int, Fraction]]:
        process, valuation = self._process, self._process.valuation(state)
        commands: GuardedModel = self._model.bounds[end]
        targets = process.matrix.indices[slice(*process.matrix.indptr[state : state + 2])].tolist()
        numbers = {process.valuation(target): target for target in targets}
        groups, count = [each for _, each in choices(commands, valuation)], Fraction(1)
        if groups and not self._model.chooses:
            groups = [[firing for each in groups for firing in each]]
            count = sum((as_fraction(each.weight) for each in firings(process.model, valuation)), Fraction(0))
        rows: list[Mapping[int, Fraction]] = []
        for group in groups:
            rows.append(row := defaultdict[int, Fraction](Fraction))
            for firing in group:
                row[numbers[firing.target]] += as_fraction(firing.weight) / count
        return rows or [{state: Fraction(1)}]


@kernel
def _add_up(
    expander: Expander, states: Words, groups: Integers, starts: Integers, indptr: Integers, indices: Integers,
    weights: Vector, first_state: int, last_state: int,
) -> None:  # fmt: skip
    entries = expander.entries
    for state in range(first_state, last_state):
        first, count, choice = i64(0), expand(expander, states, state, i64(0)), starts[state]
        if count == 0:
            weights[indptr[choice]] = 1.0
        while first < count:
            stop, k = end_of_choice(entries, groups, first, count), indptr[choice + 1] - 1
            for entry in range(first, stop):
                for _ in range(indptr[choice], indptr[choice + 1]):  # mostly it is the next entry
                    k = k + 1 if k + 1 < indptr[choice + 1] else indptr[choice]
                    is_same = True
                    for word in range(states.shape[1]):
                        is_same &= states[indices[k], word] == entries[entry, TARGET + word]
                    if is_same:
                        weights[k] += expander.weights[entry, WEIGHT]
                        break
            first, choice = stop, choice + 1
