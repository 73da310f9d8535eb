"""What keeps a condition's decision diagram small: the form of the condition, and the order of its parts.

Of some twenty pairs of a rewriting and an order, this one gave the least diagrams of the larger Aralia trees.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache, reduce
from operator import or_
from typing import Any

from mc.expr import Expr, apply
from mc_guarded.fold import fold
from mc_reduction.parts.conditions import Atoms

_DUAL = {"&": "|", "|": "&"}
_BITS = 4096  # of a set of parts; past so many, several share a bit, which can only worsen the order
_WEIGHED_AGAIN = 32  # the operands of a wider gate are put in order only once


def simplified(condition: Expr, atoms: Atoms[Any]) -> Expr:
    """Return an equivalent condition with the same atoms, fewer of them, or wider ones."""
    rewriter = _Rewriter(atoms)
    factored = rewriter.factored(rewriter.flattened(atoms.grouped(condition)))
    return rewriter.bundled(atoms.grouped(rewriter.flattened(factored)))


class _Rewriter:
    def __init__(self, atoms: Atoms[Any]) -> None:
        self._atoms = atoms
        self._made: dict[tuple[str, frozenset[Expr]], Expr] = {}

    def _joined(self, op: str, operands: Iterable[Expr]) -> Expr:
        """Gates that differ only in the order of their operands become one."""
        if (key := (op, frozenset(args := tuple(operands)))) not in self._made:
            self._made[key] = apply(op, *args) if args[1:] else args[0]
        return self._made[key]

    def _terms(self, op: str, expr: Expr) -> Sequence[Expr]:
        return expr.args if expr.op == op and not self._atoms.owner(expr) else (expr,)

    def _rewritten(self, condition: Expr, of_gate: Callable[[Expr, list[Expr]], Expr]) -> Expr:
        def rule(expr: Expr, args: list[Expr]) -> Expr:
            if args and expr.op in _DUAL:
                return of_gate(expr, args)
            return apply(expr.op, *args) if args and tuple(args) != expr.args else expr

        return fold(condition, rule, {}, self._atoms.operands)

    def _parents(self, condition: Expr) -> dict[Expr, list[Expr]]:
        found: dict[Expr, list[Expr]] = {}

        def note(expr: Expr, _: object) -> None:
            for arg in self._atoms.operands(expr):
                found.setdefault(arg, []).append(expr)

        fold(condition, note, {}, self._atoms.operands)
        return found

    def flattened(self, condition: Expr) -> Expr:
        """a | (b | c) is a | b | c, unless another gate uses b | c."""
        parents, below = self._parents(condition), self._atoms.operands

        def opened(expr: Expr) -> Iterator[Expr]:
            pending = list(reversed(below(expr)))
            while pending:
                arg = pending.pop()
                if arg.op == expr.op and arg.op in _DUAL and below(arg) and len(parents[arg]) == 1:
                    pending += reversed(arg.args)
                else:
                    yield arg

        def rule(expr: Expr, args: list[Expr]) -> Expr:
            if not args:
                return expr
            return self._joined(expr.op, args) if expr.op in _DUAL else apply(expr.op, *args)

        return fold(condition, rule, {}, lambda expr: list(opened(expr)))

    def factored(self, condition: Expr) -> Expr:
        """(a & b) | (a & c) is a & (b | c), and a | (a & b) is a."""
        return self._rewritten(condition, lambda expr, args: self._factored(expr.op, args))

    def _factored(self, op: str, operands: Sequence[Expr]) -> Expr:
        terms = [self._terms(_DUAL[op], each) for each in dict.fromkeys(operands)]
        counts = Counter(factor for term in terms for factor in term)
        if counts.total() == len(counts):
            return self._joined(op, operands)
        ranks = {factor: rank for rank, (factor, _) in enumerate(counts.most_common())}
        groups: dict[int, list[Sequence[Expr]]] = {}
        for term in terms:
            groups.setdefault(min(map(ranks.__getitem__, term)), []).append(term)
        found = []
        for group in groups.values():
            common = set(group[0]).intersection(*group[1:])
            factors = [each for each in group[0] if each in common]
            rests = [[each for each in term if each not in common] for term in group]
            if all(rests):
                factors.append(self._factored(op, [self._joined(_DUAL[op], rest) for rest in rests]))
            found.append(self._joined(_DUAL[op], factors))
        return self._joined(op, found)

    def bundled(self, condition: Expr) -> Expr:
        """Independent operands that only ever appear together get a gate of their own, which is then a module."""
        parents, below = self._parents(condition), _below(self._atoms)
        modules, owners = _depth_first(condition, below)[1], Counter(map(self._atoms.owner, parents))

        def company(arg: Expr) -> Hashable:
            part = self._atoms.owner(arg)
            is_alone = owners[part] == 1 if part else arg in modules
            return tuple(parents[arg]) if is_alone and len({each.op for each in parents[arg]}) == 1 else arg

        def of_gate(expr: Expr, args: list[Expr]) -> Expr:
            groups: dict[Hashable, list[Expr]] = {}
            for old, new in zip(expr.args, args, strict=True):
                groups.setdefault(known(old), []).append(new)
            return self._joined(expr.op, (self._joined(expr.op, each) for each in groups.values()))

        known = cache(company)
        return self._rewritten(condition, of_gate)


def in_order(condition: Expr, atoms: Atoms[Any]) -> tuple[list[Hashable], set[Hashable]]:
    """Return the parts and the gates above them in the order of a diagram's variables, and those that are modules.

    The walk is depth first. It takes next the operand that brings the fewest new parts for those that it shares.
    """
    below, supports, placed = _below(atoms), dict[Hashable, int](), 0
    leaves = iter(range(2**62))

    def support(node: Hashable) -> int:
        if node not in supports:
            supports[node] = reduce(or_, map(support, below(node)), 0) or 1 << next(leaves) % _BITS
        return supports[node]

    def novelty(node: Hashable) -> float:
        shared = (supports[node] & placed).bit_count()
        return (supports[node].bit_count() - shared) / (1 + shared)

    def by_novelty(node: Hashable) -> Iterator[Hashable]:
        nonlocal placed
        waiting = list(below(node))
        if len(waiting) > _WEIGHED_AGAIN:
            yield from sorted(waiting, key=novelty)
        while 0 < len(waiting) <= _WEIGHED_AGAIN:
            yield waiting.pop(waiting.index(min(waiting, key=novelty)))
        placed |= supports[node]

    support(condition)
    return _depth_first(condition, below, by_novelty)


def _below(atoms: Atoms[Any]) -> Callable[[Hashable], Sequence[Hashable]]:
    """Return the edges of a graph whose leaves are the parts."""

    @cache
    def below(node: Hashable) -> Sequence[Hashable]:
        if not isinstance(node, Expr):
            return ()
        return [atoms.owner(arg) or arg for arg in ([node] if atoms.owner(node) else node.args) if not arg.is_constant]

    return below


def _depth_first(
    root: Hashable,
    below: Callable[[Hashable], Sequence[Hashable]],
    in_turn: Callable[[Hashable], Iterable[Hashable]] | None = None,
) -> tuple[list[Hashable], set[Hashable]]:
    """Return the nodes in the order of their first visit, and those all below which are visited only through them."""
    first, last, left = {root: 0}, {root: 0}, dict[Hashable, int]()
    path, clock = [(root, iter((in_turn or below)(root)))], 0
    while path:
        node, clock = next(path[-1][1], None), clock + 1
        if node is None:
            left[node := path.pop()[0]] = clock
        elif first.setdefault(node, clock) == clock:
            path.append((node, iter((in_turn or below)(node))))
        last[node] = clock
    spans: dict[Hashable, tuple[int, int]] = {}
    modules = set()
    for node in left:
        earliest = min((spans[each][0] for each in below(node)), default=first[node] + 1)
        latest = max((spans[each][1] for each in below(node)), default=0)
        spans[node] = min(earliest, first[node]), max(latest, last[node])
        if first[node] < earliest and latest < left[node]:
            modules.add(node)
    return list(first), modules
