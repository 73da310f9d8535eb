"""A model's actions as branches: relations that give each state at most one successor, with a weight."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from mc import NotApplicable
from mc.expr import ONE, ZERO, Expr, Variable, constant, substitute, to_float
from mc.guarded import Action, Choice, Each, Fail, Joint, Move, Step, by_priority
from mc_symbolic._encoding import Cases, Encoding, Set

_MOST_BRANCHES = 20_000
#: Each with the variables that it changes.
Relations = list[tuple[Set, frozenset[Variable]]]


class Branch(NamedTuple):
    """`relation` holds between a state of `domain` and the next values of `changed`. `weights` cover the domain."""

    domain: Set
    weights: Cases
    relation: Set
    changed: frozenset[Variable]
    action: str = ""
    #: The index of its action.
    number: int = 0


class _Outcome(NamedTuple):
    """`faulty` is where a move is an error, if its partners are enabled."""

    branches: list[Branch]
    faulty: Set


class Dynamics:
    def __init__(self, actions: Sequence[Action], code: Encoding, continuous: bool) -> None:
        self._code, self.branches = code, list[Branch]()
        self.enabled = self.faulty = self.vanishing = code.none
        for level in by_priority(actions):
            allowed, enabled = ~self.enabled, [self.enabled]
            for number, action in level:
                branches, faulty = self._move(action.move)
                found = [kept for each in branches if (kept := self._within(each, allowed))]
                self.branches += [each._replace(action=action.name, number=number) for each in found]
                self.faulty |= code.for_some_picks(faulty) & allowed
                enabled.append(code.for_some_picks(code.union([faulty, *(each.domain for each in found)])))
            self.enabled = code.union(enabled)
            self.vanishing = self.enabled if level[0][1].priority else self.vanishing
        self._is_normalised = self.vanishing if continuous else code.all

    def weighted(self, branches: Sequence[Branch], states: Set) -> list[Branch]:
        """Keep the weights of some states only, and divide them by their sum where they are probabilities."""
        code = self._code
        kept = [each._replace(weights=own) for each in branches if (own := self._only(each.weights, states))]
        states &= code.union(each.domain for each in kept)
        if (shared := self._is_normalised & states) == code.none:
            return kept
        totals = code.added([self._only(each.weights, shared) for each in kept], states)
        totals = code.merged((ONE if total is ZERO else total, where) for total, where in totals.items())
        return [each._replace(weights=code.combined(lambda w, total: w / total, each.weights, totals)) for each in kept]

    def _only(self, cases: Cases, states: Set) -> Cases:
        return self._code.merged((value, where & states) for value, where in cases.items())

    def _within(self, branch: Branch, states: Set) -> Branch | None:
        if (domain := branch.domain & states) == self._code.none:
            return None
        return branch._replace(
            domain=domain, weights=self._only(branch.weights, states), relation=branch.relation & states
        )

    def _move(self, move: Move) -> _Outcome:
        code = self._code
        guard, weights = code.holds(move.guard), code.cases(move.weight)
        undefined = ~code.union(code.cases(move.guard).values()) | (guard & ~code.union(weights.values()))
        good = self._only({w: where for w, where in weights.items() if 0 < to_float(w.value) < math.inf}, guard)
        live = guard & code.union(where for w, where in weights.items() if w.value != 0)
        if live == code.none:
            return _Outcome([], undefined)
        branches, faulty = self._unweighted(move)
        usable = code.union(good.values())
        faulty = undefined | (live & (faulty | (~usable & code.union(each.domain for each in branches))))
        kept = [found for each in branches if (found := self._within(each, usable))]
        if move.weight is not ONE:
            kept = [each._replace(weights=code.combined(lambda a, b: a * b, each.weights, good)) for each in kept]
        return _Outcome(kept, faulty)

    def _unweighted(self, move: Move) -> _Outcome:
        code = self._code
        if isinstance(move, Fail):
            return _Outcome([], code.all)
        if isinstance(move, Step):
            relation = domain = code.all
            for variable, expr in move.assignments:
                values = {int(x.value): where for x, where in code.cases(expr).items()}
                fitting = {x: where for x, where in values.items() if variable.low <= x <= variable.high}
                relation &= code.union(where & code.equal(variable, x, True) for x, where in fitting.items())
                domain &= code.union(fitting.values())
            return _Outcome([Branch(domain, {ONE: domain}, relation, frozenset(dict(move.assignments)))], ~domain)
        outcomes = [self._move(part) for part in (self._unrolled(move) if isinstance(move, Each) else move.parts)]
        if not isinstance(move, Joint):
            branches = [branch for each in outcomes for branch in each.branches]
            return _Outcome(branches, code.union(each.faulty for each in outcomes))
        if len(outcomes) == 1:
            return outcomes[0]
        outcomes = [each._replace(branches=self._packed(each.branches)) for each in outcomes]
        enabled, product = code.all, [Branch(code.all, {ONE: code.all}, code.all, frozenset())]
        for each in outcomes:
            enabled &= code.union([each.faulty, *(branch.domain for branch in each.branches)])
            if len(product) * len(each.branches) > _MOST_BRANCHES:
                raise NotApplicable(
                    f"an action has more than {_MOST_BRANCHES:,} outcomes, too many for decision diagrams"
                )
            product = self._packed([both for a in product for b in each.branches if (both := self._together(a, b))])
        return _Outcome(product, enabled & code.union(each.faulty for each in outcomes))

    def _unrolled(self, move: Each) -> list[Move]:
        first, last = ([int(x.value) for x in self._code.cases(end)] for end in (move.first, move.last))
        return [
            Choice(
                (_substituted(move.body, {move.counter.expr: constant(k)}),), guard=(move.first <= k) & (move.last >= k)
            )
            for k in range(min(first, default=0), max(last, default=-1) + 1)
        ]

    def _together(self, a: Branch, b: Branch) -> Branch | None:
        if (domain := a.domain & b.domain) == self._code.none:
            return None
        for variable in a.changed & b.changed:
            raise NotApplicable(
                f"two partners of an action change {variable.name}, which decision diagrams do not follow"
            )
        weights = self._code.combined(lambda x, y: x * y, a.weights, b.weights)
        return Branch(domain, weights, a.relation & b.relation, a.changed | b.changed)

    def _packed(self, branches: list[Branch]) -> list[Branch]:
        """Join branches that are never enabled together, so that a synchronisation multiplies few of them."""
        code, packed = self._code, list[Branch]()
        for branch in branches:
            free = (index for index, each in enumerate(packed) if each.domain & branch.domain == code.none)
            if (index := next(free, None)) is None:
                packed.append(branch)
                continue
            both, changed = (packed[index], branch), packed[index].changed | branch.changed
            relation = code.union(each.relation & code.frame(changed - each.changed)[0] for each in both)
            weights = code.merged(pair for each in both for pair in each.weights.items())
            packed[index] = Branch(packed[index].domain | branch.domain, weights, relation, changed)
        return packed


def joined(branches: Iterable[Branch], code: Encoding) -> Relations:
    """Return one relation for all the branches that change the same variables."""
    groups: dict[frozenset[Variable], list[Set]] = {}
    for branch in branches:
        groups.setdefault(branch.changed, []).append(branch.relation)
    return [(code.union(each), changed) for changed, each in groups.items()]


def _substituted(move: Move, known: dict[Expr, Expr]) -> Move:
    move = replace(move, guard=substitute(move.guard, known), weight=substitute(move.weight, known))
    if isinstance(move, Step):
        return replace(move, assignments=tuple((v, substitute(expr, known)) for v, expr in move.assignments))
    if isinstance(move, Each):
        inner = {key: value for key, value in known.items() if key.op == "variable" and key is not move.counter.expr}
        ends = substitute(move.first, known), substitute(move.last, known)
        return replace(move, first=ends[0], last=ends[1], body=_substituted(move.body, inner))
    return (
        move if isinstance(move, Fail) else replace(move, parts=tuple(_substituted(each, known) for each in move.parts))
    )
