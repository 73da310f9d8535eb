"""One rank's share of a chain. Vectors and masks cover its own states only, and its methods are collective."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from mc.errors import InputError, LimitError, NotApplicable
from mc.expr import Expr
from mc.guarded import GuardedModel
from mc.model import Reward
from mc.progress import warn
from mc.space import Csr, MarkovChain, Mask, Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.initial import initial_states
from mc_compiler.limits import MAX_STATES_IF_UNBOUNDED
from mc_compiler.successors import Successors
from mc_distributed import _ranks as ranks
from mc_distributed._search import (
    MAX_INDEX,
    LocalJump,
    count_markings,
    explore,
    keys,
    numbers_of,
    share_out,
    sortable_layout,
)
from mc_explore.packed import cautions_met
from mc_explore.rewards import action_rates
from mc_guarded.ranges import value_range
from mc_guarded.rounding import rate_roundings
from mc_native.jit import Integers, kernel


@contextmanager
def vectors(*arrays: Vector) -> Iterator[list[Any]]:
    """Lend arrays to PETSc, with no copy."""
    lent = [PETSc.Vec().createWithArray(array, (len(array), PETSc.DETERMINE)) for array in arrays]
    yield lent
    for vector in lent:
        vector.destroy()


class Share(MarkovChain):
    """`rates` is R, with zeros on its diagonal. `initial` has this rank's states; the counts are of all ranks."""

    count: int = 0
    deadlock_count: int = 0

    def __init__(self, model: GuardedModel, max_states: int | None) -> None:
        self.model, self.continuous = model, model.continuous
        PETSc.garbage_cleanup()  # the matrices of a sweep's earlier runs
        with ranks.agreed():
            if PETSc.ScalarType is not np.float64:
                raise NotApplicable("builder distributed needs a PETSc with real numbers in double precision")
            self._layout = sortable_layout(model)
            self._successors = Successors(self._layout, model.actions)
            start, weights = initial_states(model, self._layout)
            self._start, self._start_weights = LocalJump(model, self._successors, start, 0), weights
            initial, weights = self._start.entry(len(start if weights is None else weights), weights)
        self.initial_count, self.all_weights = len(initial), np.ones(1) if len(initial) == 1 else weights
        is_bounded = all(variable.bounded for variable in model.variables)
        limit = max_states or (MAX_INDEX if is_bounded else MAX_STATES_IF_UNBOUNDED)
        self.states, cuts = share_out(
            explore(model, self._successors, self._start.landings, limit, not (is_bounded or max_states))
        )
        sizes = ranks.gathered(np.int64(len(self.states)))
        self.size, self.count, first = len(self.states), int(sizes.sum()), int(sizes[: ranks.RANK].sum())
        #: Which of the initial states are this rank's, and where they lie.
        self._own_initial = np.searchsorted(cuts, keys(initial), side="right") == ranks.RANK
        self.initial = np.searchsorted(keys(self.states), keys(initial[self._own_initial])).astype(np.int32)
        self.initial_weights = None if self.all_weights is None else self.all_weights[self._own_initial]
        self.markings = count_markings(model, self._layout, self.states) if model.auxiliary else self.count
        self._assemble(first, cuts)
        self._warn()

    def _assemble(self, first: int, cuts: Any) -> None:
        size = self.size
        with ranks.agreed():
            jump = LocalJump(self.model, self._successors, self.states, size)
            rows, self.exits, self.loops = jump.rows()
            if jump.search.underflowed or self._start.search.underflowed or rows.data.min(initial=1) < 1e-307:
                raise NotApplicable("builder distributed does not take rates below 1e-307")
            if rows.indptr[size] + size > MAX_INDEX:
                raise LimitError(f"one rank has more transitions than PETSc's {MAX_INDEX:,}", hint="use more ranks")
            self._capacity, foreign, eliminating = jump.search.capacity, jump.landings, jump.roundings
            self._cautions = cautions_met(self.model, self._layout, self._start.search.states)
            self._cautions |= cautions_met(self.model, self._layout, jump.search.states)
            del jump
        numbers = np.concatenate([np.arange(first, first + size), numbers_of(foreign, self.states, first, cuts)])
        with ranks.agreed():
            indptr = (rows.indptr[: size + 1] + np.arange(size + 1)).astype(PETSc.IntType)
            whole = Csr(indptr, np.empty(indptr[-1], PETSc.IntType), np.empty(indptr[-1]))
            _renumber(rows.indptr, rows.indices, rows.data, numbers, indptr, whole.indices, whole.data)
            del rows, numbers
        self.rates = PETSc.Mat().createAIJ(((size, self.count),) * 2, csr=(indptr, whole.indices, whole.data))
        #: What one product brings to this rank.
        self.halo_bytes = 8 * len(foreign)
        self.deadlocks = (self.exits == 0) & (self.loops == 0)
        if not self.continuous:
            self.loops[self.deadlocks] = 1.0
        self.transitions: int = ranks.total(int(indptr[-1]) - size + int(np.count_nonzero(self.loops)))
        # As in `mc_explore.tangible`: a path through vanishing states multiplies weights.
        eliminating = int(ranks.greatest(max(eliminating, self._start.roundings)))
        are_rough = rate_roundings(action for action in self.model.actions if action.priority) > 0
        self.extra_roundings = eliminating + self._successors.roundings * (1 + eliminating * are_rough)
        self.product_work = self.transitions / ranks.RANKS
        self.product_terms = int(ranks.greatest(np.diff(indptr), 1)) + 1 + self.extra_roundings

    def _warn(self) -> None:
        for caution in self.model.cautions:
            if state := ranks.first_of(self._cautions.get(caution)):
                warn(f"{caution.message}, as in state {state}", caution.place)
        self.deadlock_count = count = ranks.total(self.deadlocks.sum())
        if count:
            state = ranks.first_of(self.describe(self.deadlocks.argmax()) if self.deadlocks.any() else None)
            warn(f"{count:,} deadlock state{'s' * (count > 1)}; one is {state}")

    def describe(self, state: Any) -> str:
        return self.model.describe(self._layout.unpack(self.states[state]))

    def evaluate(self, expr: Expr) -> Mask:
        with ranks.agreed():
            return Evaluator(self._layout, expr, self.model.describe)(self.states)

    def reward_rates(self, reward: Reward) -> Vector:
        """No term is negative, so the sum has the relative accuracy of its terms."""
        plain = tuple(each for each in reward.actions if value_range(each[1])[0] >= 0)
        groups = [plain, *((each,) for each in reward.actions if each not in plain)]
        with ranks.agreed():
            rates = self._checked(Evaluator(self._layout, reward.state, self.model.describe)(self.states).astype(float))
            for group in filter(None, groups if self.size else ()):
                part = action_rates(self.model, self._successors, self._capacity, self.states, Reward(actions=group))
                rates += self._checked(part)
            if self.size and self._rewards_immediates(reward):
                jump = LocalJump(self.model, self._successors, self.states, self.size)
                for group in filter(None, groups):
                    rates += jump.earning_rates(Reward(actions=group))
            return self._checked(rates)

    def _rewards_immediates(self, reward: Reward) -> bool:
        return any(action.priority and action.name in dict(reward.actions) for action in self.model.actions)

    def initial_reward(self, reward: Reward) -> float:
        """Every rank finds this for itself."""
        weights = self._start_weights
        if weights is None or not self._rewards_immediates(reward):
            return 0.0
        return float(weights @ self._start.earned(reward)[: len(weights)])

    def _checked(self, rates: Vector) -> Vector:
        if not np.isfinite(rates).all():
            raise InputError(f"a reward is not finite, in state {self.describe(np.isfinite(rates).argmin())}")
        if (rates < 0).any():
            state = self.describe((rates < 0).argmax())
            raise NotApplicable(f"builder distributed does not take negative rewards, as in state {state}")
        return rates

    def at_initial(self, values: Vector) -> Vector:
        """Return the value in each initial state, on every rank."""
        own, found = np.zeros(self.initial_count), np.empty(self.initial_count)
        own[self._own_initial] = values[self.initial]
        ranks.WORLD.Allreduce(own, found)  # it adds only zeros
        return found

    def starts(self) -> Mask:
        states = np.zeros(self.size, bool)
        states[self.initial] = True
        return states

    def right(self, values: Any) -> Vector:
        return self._product(self.rates.mult, values)

    def left(self, weights: Any) -> Vector:
        return self._product(self.rates.multTranspose, weights)

    def _product(self, multiply: Any, values: Any) -> Vector:
        out = np.empty(self.size)
        with vectors(np.ascontiguousarray(values, float), out) as (x, y):
            multiply(x, y)
        ranks.sent[0] += self.halo_bytes
        return out

    def reaching(self, goal: Mask, through: Any = True) -> Mask:
        return ranks.ALL.closure(goal, lambda states: self.right(states) > 0, through)

    def reached(self, start: Mask, through: Any = True) -> Mask:
        return ranks.ALL.closure(start, lambda states: self.left(states) > 0, through)

    def restricted(self, states: Mask) -> Any:
        """Return a new matrix: R among `states`."""
        members = np.flatnonzero(states) + self.rates.getOwnershipRange()[0]
        chosen = PETSc.IS().createGeneral(members.astype(PETSc.IntType))
        matrix = self.rates.createSubMatrix(chosen, chosen) if ranks.some(~states) else self.rates.copy()
        chosen.destroy()
        return matrix


@kernel
def _renumber(
    starts: Integers, targets: Integers, rates: Vector, numbers: Integers, indptr: Integers, indices: Integers,
    data: Vector,
) -> None:  # fmt: skip
    """Give the columns their numbers among all states, and each row a place on the diagonal."""
    for row in range(len(indptr) - 1):
        place = np.int64(indptr[row])
        indices[place], data[place] = numbers[row], 0.0
        for entry in range(starts[row], starts[row + 1]):
            place += 1
            indices[place], data[place] = numbers[targets[entry]], rates[entry]
