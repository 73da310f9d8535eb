"""The initial states of a guarded model, packed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mc.errors import InputError, LimitError
from mc.expr import FALSE, TRUE, Expr, Variable, constant, parts, substitute, to_float
from mc.guarded import GuardedModel
from mc.progress import track
from mc.space import Vector
from mc_compiler.evaluation import Evaluator
from mc_compiler.packing import Layout, Packed
from mc_guarded.conditions import fixed_values
from mc_guarded.ranges import values_to_try

_MAX_INITIAL_STATES = 2**26  # a limit on memory: 512 MB for each word of a state
_MAX_PARTIAL_VALUATIONS = 500_000  # a limit on time, as each is a substitution in Python
#: Up to so many valuations, compiled code tries each sooner than Python substitutes in a condition of so many parts.
_MOST_SIFTED, _LONG = 2**22, 200


def initial_states(model: GuardedModel, layout: Layout) -> tuple[Packed, Vector | None]:
    """Return the initial states and then any other roots, all distinct; and the probabilities of the first, if any."""
    if not isinstance(model.initial, Expr):
        weights = {valuation: to_float(weight) for valuation, weight in model.initial.items() if weight > 0}
        return layout.pack(list(weights)), np.array(list(weights.values())) / math.fsum(weights.values())
    states = states_where(model.initial, layout)
    if not len(states):
        raise InputError("no state satisfies the initial condition")
    if model.initial_weight is None:
        return states, None
    shares = Evaluator(layout, model.initial_weight, model.describe)(states)
    others = states_where(model.roots & ~model.initial if model.roots else FALSE, layout)
    return np.concatenate([states, others]), shares / math.fsum(shares)


def states_where(condition: Expr, layout: Layout) -> Packed:
    fixed = fixed_values(condition)
    rest = substitute(condition, {v.expr: constant(bool(x) if v.boolean else x) for v, x in fixed.items()})
    is_in_range = all(v.low <= x <= v.high for v, x in fixed.items())
    with track("listing the initial states") as report:
        free = [each for each in layout.variables if each not in fixed]
        is_sifted = math.prod(v.high - v.low + 1 for v in free) <= _MOST_SIFTED and len(list(parts([rest]))) > _LONG
        states = _Enumeration(layout, free, report).solutions(0, (TRUE if is_sifted else rest) & is_in_range)
    if not len(states):
        return states
    states = states | layout.pack([[fixed.get(each, each.low) for each in layout.variables]])
    describe = GuardedModel(layout.variables, [], {}).describe
    return states[Evaluator(layout, rest, describe)(states)] if is_sifted else states


class _Enumeration:
    """Fixes one variable after another, so that a condition that has become false cuts off all the rest."""

    def __init__(self, layout: Layout, variables: list[Variable], report: Callable[[float], None]) -> None:
        self._layout, self._variables = layout, variables
        self._report = report
        self._known: dict[tuple[int, Expr], Packed] = {}
        self._tried = 0

    def solutions(self, position: int, condition: Expr) -> Packed:
        """Return the values of the variables from `position` on that meet `condition`."""
        if condition is FALSE or position == len(self._variables):
            if not condition.is_constant:
                raise InputError("the initial condition has no value in some state (an overflow or a zero divisor)")
            return np.zeros((int(condition is TRUE), self._layout.words), np.uint64)
        if (position, condition) not in self._known:
            self._known[position, condition] = self._branch(position, condition)
        return self._known[position, condition]

    def _branch(self, position: int, condition: Expr) -> Packed:
        variable = self._variables[position]
        field, found, count = self._layout.fields[variable], [self.solutions(position, FALSE)], 0
        for value in values_to_try(variable, condition):
            self._tried += 1
            self._report(self._tried)
            if self._tried > _MAX_PARTIAL_VALUATIONS:
                raise LimitError(f"the initial condition leaves too many values of {variable.name} to try")
            fixed = {variable.expr: constant(bool(value) if variable.boolean else value)}
            states = self.solutions(position + 1, substitute(condition, fixed)).copy()
            states[:, field.word] |= np.uint64(value - variable.low << field.shift)
            found.append(states)
            if (count := count + len(states)) > _MAX_INITIAL_STATES:
                raise LimitError(f"there are more initial states than the limit of {_MAX_INITIAL_STATES:,}")
        return np.concatenate(found)
