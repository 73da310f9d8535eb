"""A long list of moves as data: generated models have thousands that differ only in their numbers.

Such moves share one template, which is compiled once and reads its numbers from a row of a table. An index, by the
values that the guards ask of some variables, lists the moves that a state need try. So neither the code nor the work in
a state grows with the list.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import count, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mc.expr import Expr, Variable, apply, to_float
from mc.guarded import Choice, Joint, Move, Step
from mc_compiler._precise import SMALLEST_NORMAL
from mc_guarded.conditions import fixed_values, leading_guards

#: Fewer moves are compiled one by one, in some hundredths of a second.
FEWEST_MOVES = 200
_MOVES_PER_TEMPLATE = 6  # a rule of thumb: templates do not share the parts of their guards, as plain code does
_MOST_NUMBERS = 64  # of one expression; a larger one is the template's own
_MOST_LISTED = 4_000_000  # places in the index: 32 MB
_fresh = count()  # a table may lie within another's template


class Template(NamedTuple):
    """A move that reads `integers`, and takes `weights` as whole weights. Each maps to its place in a row."""

    move: Move
    integers: dict[Variable, int]
    weights: dict[Expr, int]


class Table(NamedTuple):
    """A row has the number of its template, the label of its move, and the numbers. `rows` has all, end to end.

    The values of `keys` make the number of a cell c. Its rows begin at `cells[cells[c] : cells[c + 1]]`, in order.
    """

    templates: list[Template]
    rows: NDArray[np.int64]
    keys: list[Variable]
    cells: NDArray[np.int64]


def tabulated(moves: Sequence[Move], labels: Sequence[int], variables: Sequence[Variable]) -> Table | None:
    """Return None if the moves are few or unlike. `variables` are those of the state."""
    if len(moves) < FEWEST_MOVES:
        return None
    shapes, groups = _Shapes(), dict[Hashable, list[tuple[int, list[Any]]]]()
    for position, move in enumerate(moves):
        numbers: list[Any] = []
        groups.setdefault(shapes.of_move(move, numbers), []).append((position, numbers))
    if len(groups) * _MOVES_PER_TEMPLATE > len(moves):
        return None
    templates, blocks, starts = list[Template](), list[NDArray[np.int64]](), np.zeros(len(moves), np.int64)
    for members in groups.values():
        positions, rows = zip(*members, strict=True)
        columns = [np.full(len(rows), len(templates)), np.array([labels[each] for each in positions])]
        templates.append(shapes.template(moves[positions[0]], zip(*rows, strict=True), columns))
        starts[list(positions)] = sum(map(len, blocks)) + len(columns) * np.arange(len(rows))
        blocks.append(np.column_stack(columns).ravel())
    fixed = [{v: x for guard in leading_guards(move) for v, x in fixed_values(guard).items()} for move in moves]
    return Table(templates, np.concatenate(blocks), *_index(fixed, starts, variables))


class _Shapes:
    """A shape leaves out constant weights, and the integers of exact arithmetic. The others bear on rounding errors."""

    def __init__(self) -> None:
        self._known: dict[Expr, tuple[Hashable, tuple[int, ...]]] = {}
        #: A number for each shape of an expression, as nested tuples are slow to hash.
        self._numbered: dict[Hashable, int] = {}
        self._of_weight = cache(lambda each: (float, (to_float(each.value),)) if _is_plain(each) else (each, ()))

    def _of_expr(self, expr: Expr) -> tuple[Hashable, tuple[int, ...]]:
        if found := self._known.get(expr):
            return found
        found = expr, ()
        if expr.is_constant and expr.type is int and abs(expr.value) < 2**31:
            found = int, (expr.value,)
        elif expr.args and expr.value is None and float not in [expr.type, *[arg.type for arg in expr.args]]:
            shapes, numbers = zip(*map(self._of_expr, expr.args), strict=True)
            if 0 < sum(map(len, numbers)) <= _MOST_NUMBERS:
                found = self._numbered.setdefault((expr.op, shapes), len(self._numbered)), sum(numbers, ())
        return self._known.setdefault(expr, found)

    def of_move(self, move: Move, numbers: list[Any]) -> Hashable:
        """Return its shape, and add its numbers to the list."""
        if not isinstance(move, (Step, Choice, Joint)):
            return move
        (weight, factor), (guard, integers) = self._of_weight(move.weight), self._of_expr(move.guard)
        shape: list[object] = [type(move), weight, guard]
        numbers += factor + integers
        if not isinstance(move, Step):
            return (*shape, *[self.of_move(part, numbers) for part in move.parts])
        for variable, value in move.assignments:
            own, integers = self._of_expr(value)
            shape += variable, own
            numbers += integers
        return tuple(shape)

    def template(self, example: Move, given: Iterator[tuple[Any, ...]], columns: list[Any]) -> Template:
        """`given` has the values of each number of the shape. Those that vary are added to `columns`."""
        integers, weights = dict[Variable, int](), dict[Expr, int]()

        def number(written: Expr) -> Expr:
            values = np.array(next(given))
            if (values == values[0]).all():
                return written
            if values.dtype == float:
                weights[found := Variable(f"#{next(_fresh)}").expr] = len(columns)
            else:
                found = Variable(f"#{next(_fresh)}", int(values.min()), int(values.max())).expr
                integers[found.value] = len(columns)
            columns.append(values.view(np.int64) if values.dtype == float else values)
            return found

        def of_expr(expr: Expr) -> Expr:
            if not self._of_expr(expr)[1]:
                return expr
            return apply(expr.op, *map(of_expr, expr.args)) if expr.args else number(expr)

        def of_move(move: Move) -> Move:
            if not isinstance(move, Step | Choice | Joint):
                return move
            move = replace(move, weight=number(move.weight) if _is_plain(move.weight) else move.weight)
            move = replace(move, guard=of_expr(move.guard))
            if isinstance(move, Step):
                return replace(move, assignments=tuple((v, of_expr(value)) for v, value in move.assignments))
            return replace(move, parts=tuple(map(of_move, move.parts)))

        return Template(of_move(example), integers, weights)


def _is_plain(weight: Expr) -> bool:
    return weight.is_constant and SMALLEST_NORMAL <= to_float(weight.value) < math.inf


def _index(
    fixed: list[dict[Variable, int]], starts: NDArray[np.int64], variables: Sequence[Variable]
) -> tuple[list[Variable], NDArray[np.int64]]:
    """Take as keys the variables that most guards fix, while the index stays small and shortens the lists."""
    keys, cells, copies = list[Variable](), 1, np.ones(len(fixed))
    known = set(variables)
    for variable, _ in Counter(each for values in fixed for each in values if each in known).most_common(16):
        width = variable.high - variable.low + 1
        more = copies * np.where([variable in values for values in fixed], 1.0, width)
        if cells * width + more.sum() <= _MOST_LISTED and more.sum() < 0.75 * width * copies.sum():
            keys, cells, copies = [*keys, variable], cells * width, more
    strides = [math.prod(each.high - each.low + 1 for each in keys[:place]) for place in range(len(keys))]
    offsets = (map(_offsets, keys, map(values.get, keys), strides) for values in fixed)
    places = [sum(cell) for each in offsets for cell in product(*each)]
    order = np.argsort(places, kind="stable")
    ends = cells + 1 + np.searchsorted(np.array(places)[order], np.arange(cells + 1))
    return keys, np.concatenate([ends, np.repeat(starts, copies.astype(np.int64))[order]])


def _offsets(key: Variable, value: int | None, stride: int) -> Sequence[int]:
    """A value out of range may go in any cell, as the guard is tested anyway."""
    width = key.high - key.low + 1
    return range(0, width * stride, stride) if value is None else [(value - key.low) % width * stride]
