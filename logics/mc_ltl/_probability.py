"""The probability of a path formula, the same given another, and the reward until one is settled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mc import Answer, Guarantee, InputError, MarkovChain, NotApplicable, Precision, Reward
from mc.decisions import DecisionProcess
from mc.expr import TRUE, Expr, if_else, total
from mc.focus import Footprint
from mc.progress import quietly
from mc.queries import Monitored, Optimum, Query, Reach, ReachReward
from mc.source import Place
from mc.space import Mask, Unlisted
from mc_guarded.markings import AGED, ManyTimers, MarkingSpace
from mc_ltl._reduction import Reduction, StoredReduction, readings
from mc_ltl.omega.automaton import Automaton, alphabet
from mc_ltl.omega.ltl import Ltl
from mc_ltl.omega.paths import require_finite
from mc_numerics.choices.intervals import IntervalProcess
from mc_numerics.enclosure import RARE, UNIT, Enclosure, choose, compute, narrowed
from mc_temporal.binding import Binder
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Formula, Term
from mc_temporal.schedulers import Direction, NeedsMemory

_ROUNDING = 8 * UNIT  # a few units in the last place


class _OnProduct(Term, NeedsMemory):
    """`sought` is None on a model without choices."""

    type = float
    _reward: Reward | None = None
    _kind: Any = Reach

    def __init__(self, formula: Ltl, atoms: Sequence[Formula], binder: Binder, sought: Direction | None = None) -> None:
        self._automaton, self.operands, self._sought = Automaton(formula), tuple(atoms), sought
        self._domain = binder.domain
        self.kinds = (self._kind, Monitored) if sought is None else (Optimum,)
        #: A verdict asks again, more precisely and for fewer states.
        self._kept: WeakKeyDictionary[Evaluation, tuple[Mask | None, list[Reduction]]] = WeakKeyDictionary()

    def footprint(self) -> Footprint:
        return Footprint(rewards=frozenset(filter(None, [self._reward])), sees_jumps=True)

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        return self.against(None, evaluation, where, precision)

    def controller(self, evaluation: Evaluation) -> Any:
        from mc_ltl.objectives.term import optimal_controller

        maximum = bool(self._sought and self._sought.maximum)
        return optimal_controller(evaluation, self._automaton.formula, self.operands, maximum, self._reward)

    def _is_stored(self, evaluation: Evaluation) -> bool:
        space = evaluation.analysis.space
        require_finite(space)
        if isinstance(space, Unlisted):
            space.refuse()
        hides_steps = self._automaton.formula.counts_steps and space.count != space.size
        return isinstance(space, MarkovChain | DecisionProcess | IntervalProcess) and not hides_steps

    def _reductions(self, evaluation: Evaluation, where: Mask | None) -> list[Reduction]:
        """Return one; or if an atom is undecided somewhere, the least and the most favourable."""
        if evaluation in self._kept:
            built, kept = self._kept[evaluation]
            if built is where or not (built is None or where is None or (where & ~built).any()):
                return kept
        analysis, automaton = evaluation.analysis, self._automaton
        if self._is_stored(evaluation):
            each, maximum = (
                readings(automaton.formula, self.operands, evaluation),
                self._sought and self._sought.maximum,
            )
            kept = [StoredReduction(analysis, automaton, literals, where, maximum) for literals in each]
        else:
            kept = self._on_the_net(evaluation, where)
        self._kept[evaluation] = where, kept
        return kept

    def _on_the_net(self, evaluation: Evaluation, where: Mask | None) -> list[Reduction]:
        from mc_ltl._nets import NetReduction

        analysis, automaton, inner = evaluation.analysis, self._automaton, evaluation
        if not isinstance(analysis.space, MarkovChain | MarkingSpace):
            if where is not None:
                raise NotApplicable(f"on a {analysis.space.kind}, this formula is answered for the initial state only")
            inner = Evaluation(analysis.resumed(analysis.nested(analysis.model.true_process())), self._domain)
            inner.answers = evaluation.answers
        elif not isinstance(analysis.space, MarkovChain):
            analysis = analysis.resumed(analysis.nested(analysis.model.true_process(), analysis.space))
        with quietly():
            analysis = analysis if inner is evaluation else inner.analysis
            require_finite(analysis.space)
        return [
            NetReduction(analysis, automaton, self.operands, literals, where, bool(hopeful))
            for hopeful, literals in enumerate(readings(automaton.formula, self.operands, inner))
        ]

    def _solve(self, evaluation: Evaluation, reduction: Reduction, query: Query) -> Enclosure:
        """`query` wants states of the model, and has operands on the product."""
        if (where := query.where) is not None:
            roots = np.zeros(reduction.analysis.space.size, bool)
            roots[reduction.roots[where[reduction.wanted]]] = True
            query = replace(query, where=roots)
        if self._sought is not None:
            query = self._sought.of(query)
        found = _interval(evaluation.solve(query, reduction.analysis), query.precision)
        if where is None:
            return found
        ends = np.zeros((3, len(where)), found.lower.dtype)
        ends[:, reduction.wanted] = [each[reduction.roots] for each in (found.lower, found.upper, found.best)]
        return Enclosure(*ends)

    def _aged(self, evaluation: Evaluation, where: Mask | None) -> Mask | None:
        """Return the wanted markings that can be entered while a timer runs, if there are any."""
        space = evaluation.analysis.space
        aged = where & space.aged() if where is not None and isinstance(space, MarkingSpace) else None
        return aged if aged is not None and aged.any() else None

    def _simulated(self, evaluation: Evaluation, query: Reach | ReachReward) -> Enclosure:
        automaton = self._automaton
        if not automaton.is_obligation:
            message = "solver simulate is not applicable: no finite path settles this formula"
            raise NotApplicable(message, hint="it takes Boolean combinations of safe and co-safe formulas")
        atoms = [each for each in self.operands if isinstance(each, Expr)]
        if len(atoms) < len(self.operands):
            raise NotApplicable('a simulation has no state space to decide a nested operator, "init" or "deadlock" on')
        letters, letter = alphabet(len(atoms)), total(if_else(each, 2**i, 0) for i, each in enumerate(atoms))
        rows = automaton.whole(letters)
        table = np.zeros((len(automaton), len(letters), 2), np.int32)
        for state in sorted(rows, reverse=True):
            for index, (target, _) in enumerate(rows[state]):
                is_known = target > state  # then that one's verdict on this letter is in the table
                rests = table[target, index, 1] if is_known else automaton.accepts_repeated(state, [letters[index]])
                table[state, index] = target, rests
        asked: Any = {"where": query.where, "precision": query.precision, "threshold": query.threshold}
        watched = Monitored(replace(query, goal=letter), table, automaton.initial, **asked)
        return _interval(evaluation.solve(watched), query.precision)


def _interval(answer: Answer, precision: Precision) -> Enclosure:
    if precision.exact:
        return Enclosure.point(np.asarray(answer.lower, dtype=object))
    found = Enclosure(np.asarray(answer.lower, float), np.asarray(answer.upper, float), answer.value)
    # A solver's "exactly 0.1" is the float next to it.
    return choose(
        (found.lower == found.upper) & (found.lower != np.floor(found.lower)), found.widened(_ROUNDING), found
    )


def _between(least: Enclosure, most: Enclosure) -> Enclosure:
    return least if least is most else Enclosure(least.lower, most.upper)


def _clipped(found: Enclosure, precision: Precision) -> Enclosure:
    return found if precision.exact else Enclosure(*(np.clip(x, 0, 1) for x in (found.lower, found.upper, found.best)))


class Probability(_OnProduct):
    def against(self, threshold: Any, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        asked: Any = {"where": where, "precision": precision, "threshold": threshold}
        if self._sought is None and evaluation.analysis.avoids_space(Monitored) and not precision.exact:
            return self._simulated(evaluation, Reach(TRUE, TRUE, **asked))
        reductions = self._reductions(evaluation, where)
        if all(each is not None for each in reductions[0].goals):
            asked["precision"] = precision.scaled(0.4)  # two intervals make one
        found = [self._solve(evaluation, *pair) for pair in self._queries(reductions, **asked)]
        result = _clipped(_between(found[0], found[-1]), precision)
        if (aged := self._aged(evaluation, where)) is None:
            return result
        reason = f"{AGED}, so its value is bounded over all ages"
        evaluation.record(Answer(None, None, Guarantee.BOUND, reason=reason))
        ends = np.zeros((2, len(aged)), result.lower.dtype)
        for end, (reduction, side) in zip(ends, ((reductions[0], 0), (reductions[-1], 1)), strict=True):
            # With one timer the same paths can follow at any age. With several, only the marking itself can decide.
            several = isinstance(evaluation.analysis.space, ManyTimers)
            goal = ((reduction.accepted, reduction.rejected) if several else reduction.goals)[side]
            end[reduction.wanted] = side if goal is None else goal[reduction.roots] != side
        return choose(aged, Enclosure(*ends), result)

    def _queries(self, reductions: list[Reduction], **asked: Any) -> list[tuple[Reduction, Reach]]:
        """Return the one whose value it is, or the two whose values enclose it."""
        least, most = reductions[0], reductions[-1]
        sides = dict.fromkeys([(least, least.goals[0] is None), (most, most.goals[1] is not None)])
        return [(each, Reach(TRUE, _goal(each, avoids), avoids, **asked)) for each, avoids in sides]

    def extremes(self, evaluation: Evaluation, where: Mask | None) -> Enclosure | None:
        analysis = evaluation.analysis
        if analysis.avoids_space(Monitored) or analysis.model.approximation or not self._is_stored(evaluation):
            return None
        ends = []
        for reduction, query in self._queries(self._reductions(evaluation, where)):
            asked = query if self._sought is None else self._sought.of(query)
            possible, certain = (each[reduction.roots] for each in evaluation.on_the_graph(asked, reduction.analysis))
            if where is None:
                ends.append(np.asarray((int(possible.any()) + int(certain.all())) / 2))
            else:
                ends.append(np.zeros(len(where)))
                ends[-1][reduction.wanted] = (possible.astype(float) + certain) / 2
        return Enclosure(ends[0], ends[-1])


def _goal(reduction: Reduction, lost: bool) -> Mask:
    goal = reduction.goals[lost]
    assert goal is not None
    return goal


class Expectation(_OnProduct):
    """The reward until the first prefix that settles a co-safe formula by its syntax, as in PRISM."""

    _kind = ReachReward
    _reward: Reward

    def __init__(
        self, formula: Ltl, atoms: Sequence[Formula], binder: Binder, sought: Direction | None, reward: Reward
    ) -> None:
        super().__init__(formula, atoms, binder, sought)
        self._reward = reward

    def against(self, threshold: Any, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        asked: Any = {"where": where, "precision": precision, "threshold": threshold}
        if self._sought is None and evaluation.analysis.avoids_space(Monitored) and not precision.exact:
            return self._simulated(evaluation, ReachReward(self._reward, TRUE, **asked))
        reductions = self._reductions(evaluation, where)
        if self._aged(evaluation, where) is not None:
            raise NotApplicable(f"{AGED}, and the reward there depends on its age")
        if reductions[1:] and self._sought is None and evaluation.analysis.vector(self._reward).min() < 0:
            return Enclosure(np.float64(-math.inf), np.float64(math.inf))  # a later goal no longer means more
        found = [self._solve(evaluation, r, ReachReward(self._reward, r.accepted, **asked)) for r in reductions]
        return _between(found[-1], found[0])


class Conditional(Term):
    """a / (a + b), where a is the probability of φ and ψ, and b that of ψ without φ. Nothing is subtracted."""

    type = float

    def __init__(self, *cases: Probability, place: Place | None) -> None:
        self.operands, self._cases, self._place = cases, cases, place

    def footprint(self) -> Footprint:
        return Footprint()

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        relative = (
            precision if precision.exact else Precision(0.0, min(precision.relative or precision.absolute, 1) / 3)
        )
        a, b = (each.value(evaluation, where, relative) for each in self._cases)
        self._require_condition(evaluation, where, a.upper + b.upper == 0)

        def share(own: Any, other: Any) -> Enclosure:
            return compute("/", [Enclosure.point(own), compute("+", [Enclosure.point(own), Enclosure.point(other)])])

        if precision.exact:
            whole = np.where(a.lower + b.lower == 0, 1, a.lower + b.lower)
            return Enclosure.point(np.where((a.lower == a.upper) & (b.lower == b.upper), a.lower / whole, math.nan))
        lower = np.where(b.upper == 0, 1.0, np.where(a.lower == 0, 0.0, share(a.lower, b.upper).lower))
        upper = np.where(a.upper == 0, 0.0, np.where(b.lower == 0, 1.0, share(a.upper, b.lower).upper))
        guess = np.clip(np.nan_to_num(a.best / (a.best + b.best), nan=0.5), lower, upper)
        found = _clipped(Enclosure(lower, upper, guess), precision)
        if np.any(is_rare := (a.upper + b.upper < RARE) & (lower < upper) & (True if where is None else where)):
            with suppress(NotApplicable):
                exact = self.value(evaluation, None if where is None else is_rare, Precision(0.0, 0.0))
                return choose(is_rare, narrowed(found, exact.lower), found)
        return found

    def extremes(self, evaluation: Evaluation, where: Mask | None) -> Enclosure | None:
        a, b = (each.extremes(evaluation, where) for each in self._cases)
        if a is None or b is None:
            return None
        self._require_condition(evaluation, where, a.upper + b.upper == 0)
        lower = np.where(b.upper == 0, 1.0, np.where(a.lower == 0, 0.0, 0.5))
        return Enclosure(lower, np.where(a.upper == 0, 0.0, np.where(b.lower == 0, 1.0, 0.5)))

    def _require_condition(self, evaluation: Evaluation, where: Mask | None, impossible: Any) -> None:
        if np.any(impossible := impossible & (True if where is None else where)):
            state = "" if where is None else f" in state {evaluation.analysis.space.describe(impossible.argmax())}"
            raise InputError(f"the condition has probability 0{state}, so nothing is probable given it", self._place)
