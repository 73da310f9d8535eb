"""Arrays of expressions. Each distinct one has a number, and an operator is applied once to each distinct case."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mc.expr import ZERO, Expr, Value, apply, constant
from mc_uncertain._algebra import simplified
from mc_uncertain._signs import Signs

Codes: TypeAlias = NDArray[np.int32]
_COMPARISONS = ("<", "<=", ">", ">=", "=", "!=")
_ASSOCIATIVE = ("+", "*", "&", "|", "min", "max")


def distinct(keys: NDArray[Any], limit: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """`np.unique` with its inverse, for keys from 0 to `limit`. It does not sort if they are dense."""
    if limit > 8 * len(keys) + 4096:
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(limit, bool)
    seen[keys] = True
    return np.flatnonzero(seen), (np.cumsum(seen, dtype=np.int32) - 1)[keys]


class Table:
    def __init__(self, signs: Signs) -> None:
        self.signs, self.exprs = signs, list[Expr]()
        self._codes: dict[Expr, int] = {}

    def code(self, expr: Expr | Value) -> int:
        if (found := self._codes.setdefault(expr := constant(expr), len(self.exprs))) == len(self.exprs):
            self.exprs.append(expr)
        return found

    def codes(self, exprs: Iterable[Expr | Value]) -> Codes:
        return np.array([self.code(each) for each in exprs], np.int32)

    def full(self, count: int, expr: Expr | Value) -> Codes:
        return np.full(count, self.code(expr), np.int32)

    def cases(self, column: Codes) -> tuple[list[Expr], NDArray[Any]]:
        """Return the distinct expressions, and each entry's place among them."""
        present, inverse = distinct(column, len(self.exprs))
        return [self.exprs[each] for each in present.tolist()], inverse

    def read(self, function: Callable[[Expr], Any], column: Codes, kind: Any = bool) -> NDArray[Any]:
        exprs, inverse = self.cases(column)
        return np.array([function(each) for each in exprs], kind)[inverse]

    def map(self, function: Callable[..., Expr], *columns: Codes) -> Codes:
        exprs, inverse = self.cases(columns[0])
        tuples: list[tuple[Expr, ...]] = [(each,) for each in exprs]
        for column in columns[1:]:
            exprs, own = self.cases(column)
            pairs, inverse = distinct(inverse.astype(np.int64) * len(exprs) + own, len(tuples) * len(exprs))
            tuples = [(*tuples[pair // len(exprs)], exprs[pair % len(exprs)]) for pair in pairs.tolist()]
        return self.codes(function(*each) for each in tuples)[inverse]

    def apply(self, op: str, *columns: Codes) -> Codes:
        if op in _ASSOCIATIVE and columns[2:]:
            return reduce(lambda a, b: self.apply(op, a, b), columns)
        return self.map(lambda *args: self._applied(op, args), *columns)

    def _applied(self, op: str, args: tuple[Expr, ...]) -> Expr:
        if op == "*" and any(map(is_zero, args)) and not all(each.is_constant for each in args):
            return ZERO
        found = apply(op, *args)
        return self.signs.settled(found) if op in _COMPARISONS else found

    def simplified(self, column: Codes) -> Codes:
        return self.map(simplified, column)

    def sums(self, keys: NDArray[Any], column: Codes) -> tuple[NDArray[Any], Codes]:
        """Return the distinct keys, in order, and the sum of the entries of each."""
        order = np.lexsort((column, keys))
        keys, column = keys[order], column[order]
        while (repeats := np.flatnonzero(keys[1:] == keys[:-1])).size:
            firsts = np.searchsorted(keys, keys[repeats])
            left = repeats[(repeats - firsts) % 2 == 0]
            column[left] = self.simplified(self.apply("+", column[left], column[left + 1]))
            keys, column = np.delete(keys, left + 1), np.delete(column, left + 1)
        return keys, column


def is_zero(expr: Expr) -> bool:
    return expr.is_constant and not expr.value
