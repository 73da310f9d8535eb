"""Variables as bits of OxiDD's decision diagrams, and expressions as a set of states for each value."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any, TypeAlias

from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.util import BooleanOperator

from mc import NotApplicable
from mc.expr import FALSE, TRUE, ZERO, Expr, Variable, apply, constant
from mc_symbolic.managers import new_manager
from mc_symbolic.work import spend

Set: TypeAlias = BCDDFunction
#: Disjoint sets of states, by the constant that an expression is in them. In any other state it has no value.
Cases: TypeAlias = dict[Expr, Set]

_MOST_VALUES, _MOST_PAIRS = 2**17, 2**20
_OPERATIONS_PER_PAIR = 5  # on diagrams, that take as long as combining two values does


class Encoding:
    """A variable's bits, highest first, alternate with those of its next value. Variables stand as `ranked`.

    `picks` are no part of a state. Each stands before the variable that it is mapped to.
    """

    def __init__(
        self, variables: Sequence[Variable], picks: Mapping[Variable, Variable | None], ranked: Sequence[Variable]
    ) -> None:
        for variable in variables:
            if variable.high - variable.low >= _MOST_VALUES:
                raise NotApplicable(
                    f"decision diagrams need variables of at most {_MOST_VALUES:,} values, unlike {variable.name}"
                )
        self.variables = variables
        self.manager = new_manager(BCDDManager)
        self.all, self.none = self.manager.true(), self.manager.false()
        order = [each for v in [None, *ranked] for each in [*(p for p in picks if picks[p] == v), v] if each]
        self.bits = {v: list(self.manager.add_vars(2 * (v.high - v.low).bit_length()))[::2] for v in order}
        self.width = sum(len(self.bits[each]) for each in variables)
        self._picks, self._levels = frozenset(picks), 2 * sum(map(len, self.bits.values()))
        self._columns = [(v.low, self.bits[v], cache(partial(self._equal, v))) for v in variables]
        #: Called now and then while expressions are encoded, so that a limit can end that.
        self.tick: Callable[[float], None] = lambda done: None
        self._known: dict[Expr, Cases] = {}
        self.equal = cache(self._equal)
        self.frame = cache(self._frame)

    def _equal(self, variable: Variable, value: int, primed: bool = False) -> Set:
        result = self.all
        for place, bit in enumerate(reversed(self.bits[variable])):
            result &= (self.manager.var if value - variable.low >> place & 1 else self.manager.not_var)(bit + primed)
        return result

    def _frame(self, variables: frozenset[Variable]) -> tuple[Set, Set, Set, Any, Any]:
        """Return, for some variables: that they stay; their bits; their next bits; renaming forward, and back."""
        var, bits = self.manager.var, sorted((bit for each in variables for bit in self.bits[each]), reverse=True)
        stay, now, later = (
            reduce(BCDDFunction.__and__, each, self.all)
            for each in ([var(b).equiv(var(b + 1)) for b in bits], map(var, bits), [var(b + 1) for b in bits])
        )
        forward = BCDDFunction.make_substitution([(b, var(b + 1)) for b in bits])
        return stay, now, later, forward, BCDDFunction.make_substitution([(b + 1, var(b)) for b in bits])

    def image(self, states: Set, relation: Set, changed: frozenset[Variable]) -> Set:
        _, now, _, _, back = self.frame(changed)
        return states.apply_exists(BooleanOperator.AND, relation, now).substitute(back)

    def preimage(self, states: Set, relation: Set, changed: frozenset[Variable]) -> Set:
        _, _, later, forward, _ = self.frame(changed)
        return states.substitute(forward).apply_exists(BooleanOperator.AND, relation, later)

    def union(self, sets: Iterable[Set]) -> Set:
        """In pairs, so that most unions are small."""
        queue = deque(sets)
        while len(queue) > 1:
            queue.append(queue.popleft() | queue.popleft())
            self.tick(0)
        return queue[0] if queue else self.none

    def for_some_picks(self, states: Set) -> Set:
        self.tick(0)
        return states.exists(self.frame(self._picks)[1]) if self._picks else states

    def count(self, states: Set) -> int:
        return states.sat_count(self._levels) >> self._levels - self.width

    def state(self, valuation: Sequence[int]) -> Set:
        result = self.all
        for (_, _, equal), value in zip(self._columns[::-1], valuation[::-1], strict=True):
            result = equal(value) & result
        return result

    def pick(self, states: Set) -> tuple[int, ...]:
        cube, values = states.pick_cube(), []
        assert cube is not None
        for low, bits, _ in self._columns:
            value = 0
            for bit in bits:
                value += value + (cube[bit] is True)
            values.append(low + value)
        return tuple(values)

    def holds(self, condition: Expr) -> Set:
        return self.cases(condition).get(TRUE, self.none)

    def cases(self, expr: Expr) -> Cases:
        if expr not in self._known:
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def merged(self, pairs: Iterable[tuple[Expr, Set]]) -> Cases:
        groups: dict[Expr, list[Set]] = {}
        self.tick(0)
        for value, states in pairs:
            if value.is_constant and states != self.none:
                groups.setdefault(value, []).append(states)
        return {value: self.union(each) for value, each in groups.items()}

    def combined(self, function: Callable[[Expr, Expr], Expr], a: Cases, b: Cases) -> Cases:
        if len(a) * len(b) > _MOST_PAIRS:
            raise NotApplicable("an expression combines too many values for decision diagrams")
        spend(_OPERATIONS_PER_PAIR * len(a) * len(b))
        pairs = ((x, y, here & there) for x, here in a.items() for y, there in b.items())
        return self.merged((function(x, y), states) for x, y, states in pairs if states != self.none)

    def added(self, terms: Iterable[Cases], states: Set) -> Cases:
        """Add up numbers that are 0 wherever they have no value."""
        total = {ZERO: states}
        for term in filter(None, terms):
            elsewhere = ~self.union(term.values())
            sums = self.combined(lambda a, b: a + b, total, term)
            total = self.merged([*sums.items(), *((value, where & elsewhere) for value, where in total.items())])
        return total

    def _compute(self, expr: Expr) -> Cases:
        op = expr.op
        if expr.is_constant:
            return {expr: self.all}
        if op == "variable":
            v = expr.value
            return {constant(bool(x) if v.boolean else x): self.equal(v, x) for x in range(v.low, v.high + 1)}
        first, *rest = map(self.cases, expr.args)
        if op == "?":
            sides = [(first.get(truth, self.none), side) for truth, side in zip((TRUE, FALSE), rest, strict=True)]
            lifted = (lambda x: apply("real", x)) if expr.type is float else (lambda x: x)
            return self.merged((lifted(x), states & test) for test, side in sides for x, states in side.items())
        if op in ("&", "|"):  # a later operand needs a value only where the earlier ones leave the matter open
            going, stopping = (TRUE, FALSE) if op == "&" else (FALSE, TRUE)
            is_open, closed = first.get(going, self.none), first.get(stopping, self.none)
            for each in rest:
                closed |= is_open & each.get(stopping, self.none)
                is_open &= each.get(going, self.none)
            return self.merged([(going, is_open), (stopping, closed)])
        if not rest:
            return self.merged((apply(op, x), states) for x, states in first.items())
        return reduce(lambda a, b: self.combined(lambda x, y: apply(op, x, y), a, b), rest, first)
