"""The meaning of guarded commands in many states at once, with the weights left as expressions of the constants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.errors import InputError, NotApplicable, Place
from mc.expr import TRUE, ZERO, Expr, if_else, show, substitute
from mc.guarded import Choice, Each, Fail, GuardedModel, Move, Step
from mc_compiler.packing import Layout, Packed
from mc_guarded.fold import fold
from mc_uncertain._algebra import simplified, unknowns
from mc_uncertain._signs import value_at
from mc_uncertain._table import Codes, Table, distinct, is_zero

SAMPLING = "give the constants distributions, as in --const 'lam~uniform(1,2)', or sweep them"


def shaping(*exprs: Expr, where: str) -> InputError:
    names = " and ".join(sorted(map(repr, unknowns(*exprs))))
    return InputError(f"{names} cannot have a range: it stands in {where}", hint=SAMPLING)


class _Pairs(NamedTuple):
    """`origins` index the rows that were asked for. A change is what the packed state gains, modulo 2⁶⁴."""

    origins: NDArray[Any]
    guards: Codes
    weights: Codes
    changes: Packed
    #: The number of an error that this pair would be, or −1.
    faults: NDArray[Any]

    def at(self, chosen: NDArray[Any]) -> _Pairs:
        return _Pairs(*(part[chosen] for part in self))


class Valuations:
    """Some packed states, and the value of any expression in each."""

    def __init__(self, model: GuardedModel, table: Table, layout: Layout, states: Packed) -> None:
        self._model, self._table, self._layout, self._states = model, table, layout, states
        self._known: dict[Expr, Codes] = {}
        self._faults: list[Fail] = []

    def define(self, leaf: Expr, column: Codes) -> None:
        self._known[leaf] = column

    def column(self, expr: Expr) -> Codes:
        return fold(expr, self._column, self._known)

    def _column(self, expr: Expr, args: list[Codes]) -> Codes:
        if expr.op == "variable":
            values = self._layout.column(self._states, expr.value)
            least = int(values.min())
            present, inverse = distinct(values - least, int(values.max()) - least + 1)
            return self._table.codes(expr.type(each + least) for each in present.tolist())[inverse]
        if not args or expr.value is not None:
            return np.broadcast_to(np.int32(self._table.code(expr)), len(self._states))
        return self._table.apply(expr.op, *args)

    def values(self, expr: Expr, rows: NDArray[Any], where: str) -> NDArray[Any]:
        """Return the value of a condition or a whole number, which no uncertain constant may change."""

        def value(each: Expr) -> Any:
            if unknowns(each):
                raise shaping(each, where=where)
            if not each.is_constant:
                raise InputError(f"{where} has no value in a state that some constants of the box lead to")
            return each.value

        return self._table.read(value, self.column(expr)[rows], bool if expr.type is bool else np.int64)

    def firings(self) -> tuple[NDArray[Any], Packed, Codes, NDArray[Any]]:
        """Return the source, the target, the weight and the action of all that can happen."""
        found: list[Any] = [(np.empty(0, int), self._states[:0], np.empty(0, np.int32), np.empty(0, np.int32))]
        undecided, actions = np.ones(len(self._states), bool), self._model.actions
        for priority in sorted({action.priority for action in actions}, reverse=True):
            rows = np.flatnonzero(undecided)
            level = {
                n: self._pairs(each.move, rows, None) for n, each in enumerate(actions) if each.priority == priority
            }
            for pairs in level.values():
                self._raise_faults(pairs, rows)
            for number, pairs in level.items():
                pairs = pairs.at(pairs.faults < 0)
                weights = self._table.map(self._weight, pairs.guards, pairs.weights)
                kept = ~self._table.read(is_zero, weights)
                sources = rows[pairs.origins[kept]]
                targets = self._states[sources] + pairs.changes[kept]
                found.append((sources, targets, weights[kept], np.full(len(sources), number, np.int32)))
                undecided[sources] = False
        sources, targets, weights, numbers = map(np.concatenate, zip(*found, strict=True))
        return sources, targets, weights, numbers

    def _weight(self, guard: Expr, weight: Expr) -> Expr:
        signs = self._table.signs
        if guard is TRUE:
            return simplified(signs.interior(weight) or weight)
        is_face = substitute(guard, dict.fromkeys(signs.faces(guard), TRUE)) is TRUE
        if not (inner := is_face and signs.interior(if_else(guard, weight, ZERO))):
            raise shaping(guard, where="a guard, so it changes which transitions exist")
        return simplified(inner)

    def _raise_faults(self, pairs: _Pairs, rows: NDArray[Any]) -> None:
        signs, exprs, faulty = self._table.signs, self._table.exprs, pairs.at(pairs.faults >= 0)
        cases = np.stack([faulty.faults, faulty.guards], axis=1)
        for first in np.unique(cases, axis=0, return_index=True)[1].tolist():
            fault, row = self._faults[faulty.faults[first]], rows[faulty.origins[first]]
            seen = signs.survey(exprs[faulty.guards[first]] & fault.guard)
            state = self._model.describe(self._layout.unpack(self._states[row]))
            if True in seen:
                shown = fault.shown and value_at(exprs[self.column(fault.shown)[row]], signs.box, seen[True])
                message = fault.message + ("" if shown is None else f": {show(shown)}")
                raise InputError(f"{message}, at {signs.box.words(seen[True])}, in state {state}", fault.place)
            if None in seen:
                message = f"it cannot be ruled out that {fault.message}, near {signs.box.words(seen[None])}"
                raise NotApplicable(f"{message}, in state {state}", fault.place)

    def _pairs(self, move: Move, rows: NDArray[Any], place: Place | None) -> _Pairs:
        table, place = self._table, move.place or place
        if not len(rows) or not (live := np.flatnonzero(~table.read(is_zero, self.column(move.guard)[rows]))).size:
            return self._plain(0)
        live = live[~table.read(is_zero, self.column(move.weight)[rows[live]])]
        pairs = self._unweighted(move, rows[live], place)
        origins = live[pairs.origins]
        guards, weights = (self.column(each)[rows[origins]] for each in (move.guard, move.weight))
        faults = table.read(lambda weight: self._fault_of(weight, place), weights, np.int32)
        pairs = _Pairs(
            origins, table.apply("&", guards, pairs.guards), table.apply("*", weights, pairs.weights), *pairs[3:]
        )
        return self._joined([pairs, pairs._replace(faults=faults).at(faults >= 0)])

    def _fault_of(self, weight: Expr, place: Place | None) -> int:
        signs = self._table.signs
        if (negative := signs.settled(weight < 0)).is_constant and not negative.value:
            return -1
        return self._fault(Fail("a rate or probability is negative", weight, guard=negative, place=place))

    def _fault(self, fault: Fail) -> int:
        self._faults.append(fault)
        return len(self._faults) - 1

    def _plain(self, count: int) -> _Pairs:
        table, changes = self._table, np.zeros((count, self._layout.words), np.uint64)
        return _Pairs(np.arange(count), table.full(count, True), table.full(count, 1), changes, np.full(count, -1))

    def _joined(self, lists: Sequence[_Pairs]) -> _Pairs:
        return _Pairs(*map(np.concatenate, zip(self._plain(0), *lists, strict=True)))

    def _unweighted(self, move: Move, rows: NDArray[Any], place: Place | None) -> _Pairs:
        pairs = self._plain(len(rows))
        if isinstance(move, Fail):
            pairs.faults[:] = self._fault(replace(move, guard=TRUE, place=place))
        elif isinstance(move, Step):
            for variable, expr in move.assignments:
                new, field = self.values(expr, rows, f"the new value of {variable.name}"), self._layout.fields[variable]
                change = new - self._layout.column(self._states[rows], variable)
                pairs.changes[:, field.word] += change.astype(np.uint64) << np.uint64(field.shift)
                if (outside := (new < variable.low) | (new > variable.high)).any():
                    pairs.faults[outside] = self._fault(Fail(f"{variable.name} leaves its range", place=place))
        elif isinstance(move, Choice):
            return self._joined([self._pairs(part, rows, place) for part in move.parts])
        elif isinstance(move, Each):
            return self._each(move, rows, place)
        else:
            for part in move.parts:
                more = self._pairs(part, rows[pairs.origins], place)
                old = pairs.at(more.origins)
                joint = (
                    self._table.apply("&", old.guards, more.guards),
                    self._table.apply("*", old.weights, more.weights),
                )
                pairs = _Pairs(old.origins, *joint, old.changes + more.changes, np.maximum(old.faults, more.faults))
        return pairs

    def _each(self, move: Each, rows: NDArray[Any], place: Place | None) -> _Pairs:
        first, last = (self.values(end, rows, "a number of copies") for end in (move.first, move.last))
        outer, found = self._known, []
        for count in range(first.min(initial=0), last.max(initial=-1) + 1):
            self._known = {expr: column for expr, column in outer.items() if expr.op == "variable"}
            self._known[move.counter.expr] = self._table.full(len(self._states), count)
            chosen = np.flatnonzero((first <= count) & (count <= last))
            pairs = self._pairs(move.body, rows[chosen], place)
            found.append(pairs._replace(origins=chosen[pairs.origins]))
        self._known = outer
        return self._joined(found)
