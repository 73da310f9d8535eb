"""Evaluating formulas to intervals, bottom up. What is undecided inside stays undecided outside, where it matters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mc.analysis import Analysis
from mc.errors import NotApplicable
from mc.expr import Expr, to_float
from mc.queries import Answer, Guarantee, Next, Optimum, Precision, Query, ReachReward
from mc.space import MarkovChain, Mask, StateSpace, Unlisted
from mc_guarded.markings import ManyTimers
from mc_guarded.modular import ProductSpace
from mc_guarded.rounding import roundings
from mc_numerics.choices.overlay import Opaque
from mc_numerics.enclosure import UNIT, Enclosure, choose, compute
from mc_temporal import _ctl
from mc_temporal._filters import reduce_filter
from mc_temporal._markings import Markings
from mc_temporal._qualitative import extremes
from mc_temporal.formulas import Builtin, Compound, Filter, Formula, Measure, Quantified, Term, queries_of
from mc_temporal.time_domain import TimeDomain

_EXACT = Precision(0.0, 0.0)
_REFINEMENTS = (1e-6, 1e-9, 1e-12, 1e-14)  # relative precisions, from the default down to rounding
_COMPARISONS = ("<", "<=", ">", ">=", "=", "!=")
_EXPRESSION_ERROR = 8 * UNIT  # twice the roundings that every solver allows an expression
_MAX_PRINTED = 100_000  # states that a print filter lists: a limit on the output
_ON_THE_GRAPH = Answer(0.0, 1.0, Guarantee.EXACT, solver="graph")


class Evaluation:
    """One run of one property. `where` is a mask of the states wanted, or None for the initial distribution."""

    def __init__(self, analysis: Analysis, domain: TimeDomain) -> None:
        self.analysis = analysis
        self._domain = domain
        self._operands: dict[Formula, tuple[Any, Any]] = {}
        #: How each query was answered, without the numbers.
        self.answers: list[Answer] = []
        #: The left side of each comparison.
        self.compared: dict[Formula, Enclosure] = {}
        #: The latest value of each Boolean formula.
        self.truths: dict[Formula, Enclosure] = {}
        #: The states of each filter, and its operand's values there.
        self.filtered: dict[Filter, tuple[Mask, Enclosure]] = {}
        #: What `print` filters have listed.
        self.printed: list[dict[str, Any]] = []

    @property
    def guarantee(self) -> Guarantee:
        """The weakest so far."""
        return max((answer.guarantee for answer in self.answers), key=lambda each: each.rank, default=Guarantee.EXACT)

    @property
    def proven(self) -> bool:
        return self.guarantee.rank <= Guarantee.BOUND.rank

    def finer(self, precision: Precision) -> Iterator[Precision]:
        """Yield ever finer precisions, as long as the answers so far are proofs that could be made narrower."""
        for relative in _REFINEMENTS:
            if self.proven and (relative < precision.relative or not precision.relative):
                yield Precision(precision.absolute * relative * 1e3 if precision.absolute else 0.0, relative)

    def value(self, formula: Formula, where: Mask | None, precision: Precision) -> Enclosure:
        found = self._value(formula, where, precision)
        if formula.type is bool and not isinstance(formula, Expr):
            self.truths[formula] = found
        return found

    def solve(self, query: Query, analysis: Analysis | None = None) -> Answer:
        """Put a query, to another analysis if one is given, and record how it was answered."""
        answer = (analysis or self.analysis).solve(query)
        self.record(answer)
        return answer

    def record(self, answer: Answer) -> None:
        """Let the result name this answer's solver, and be no surer than it."""
        self.answers.append(replace(answer, lower=None, upper=None, value=None))

    def _value(self, formula: Formula, where: Mask | None, precision: Precision) -> Enclosure:
        if isinstance(formula, Term):
            return formula.value(self, where, precision)
        if isinstance(formula, Expr | Builtin):
            return self._atom(formula, where, precision)
        if isinstance(formula, Measure):
            return self.measure(formula, where, precision)
        if isinstance(formula, Quantified):
            return self._quantified(formula, where)
        if isinstance(formula, Filter):
            return self._filter(formula, where, precision)
        if formula.op in _COMPARISONS and formula.args[0].type is not bool:
            return self._comparison(formula, where)
        if formula.op in ("&", "|"):
            return self._connective(formula, where, precision)
        return compute(formula.op, [self.value(arg, where, precision) for arg in formula.args])

    def everywhere(self, formula: Formula) -> Enclosure:
        return self.value(formula, np.ones(self.listed.size, bool), self.analysis.precision)

    @property
    def listed(self) -> StateSpace:
        """The state space, for a question about its states. One that lists none would make any claim true."""
        if isinstance(space := self.analysis.space, Unlisted) and not space.size:
            space.refuse()
        if isinstance(space, ManyTimers) and space.count is None:
            raise NotApplicable('the markings cannot be listed, as nested operators, filters and "init" need')
        return space

    @cached_property
    def _markings(self) -> Markings:
        return Markings(self.listed)

    def _by_marking(self, formula: Formula, where: Mask | None = None, precision: Precision | None = None) -> Enclosure:
        """Evaluate in the states wanted, or in all. Where phases are hidden, a marking has its value on entry."""
        where = np.ones(self.analysis.space.size, bool) if where is None else where
        precision = precision or self.analysis.precision
        if isinstance(formula, Expr | Builtin):
            return self.value(formula, where, precision)
        entries = self._markings.entries(where)
        return self._markings.hull(self.value(formula, entries, precision), entries)

    def _atom(self, atom: Expr | Builtin, where: Mask | None, precision: Precision) -> Enclosure:
        if isinstance(atom, Expr) and atom.is_constant:
            exactly = precision.exact and atom.type is not bool and not isinstance(atom.value, float)
            return Enclosure.point(np.asarray(atom.value, dtype=object)) if exactly else Enclosure.of(atom.value)
        if isinstance(atom, Builtin):
            values = Enclosure.point(self.listed.deadlocks if atom.name == "deadlock" else self._markings.initial())
        elif atom.type is bool:
            values = Enclosure.point(self.analysis.mask(atom))
        else:
            values = Enclosure.point(self.analysis.vector(atom))
            if atom.type is float or np.abs(values.upper).max() >= 2.0**53:
                values = values.widened(_EXPRESSION_ERROR + 2 * roundings(atom) * UNIT)
        return self.restricted(values, where, atom.type)

    def initial_mask(self) -> Mask:
        mask = np.zeros(self.listed.size, bool)
        mask[self.analysis.space.initial] = True
        return mask

    def restricted(self, values: Enclosure, where: Mask | None, kind: type, *, some: bool = False) -> Enclosure:
        """Under an initial distribution, a number is averaged. A condition must hold in all its states, or `some`."""
        if where is not None or not np.ndim(values.lower):
            return values
        space = self.analysis.space
        values = values.at(space.initial)
        if kind is bool:
            return Enclosure(*(end.any() if some else end.all() for end in (values.lower, values.upper)))
        return values.at(0) if len(space.initial) == 1 else values.mean(space.initial_weights, space.extra_roundings)

    def _connective(self, formula: Compound, where: Mask | None, precision: Precision) -> Enclosure:
        """Each operand is wanted only where the earlier, and plainer, ones have left the matter open."""
        result = Enclosure.of(formula.op == "&")
        for arg in sorted(formula.args, key=lambda arg: not isinstance(arg, Expr | Builtin)):
            is_open = result.upper if formula.op == "&" else ~result.lower
            rest = None if where is None else where & is_open
            if np.any(is_open if rest is None else rest):
                result = compute(formula.op, [result, self.value(arg, rest, precision)])
        return result

    def record_graph(self, *, nested: bool) -> None:
        """Record that the graph alone has given a verdict."""
        self.answers.append(_ctl.provenance(self.analysis, nested=nested))

    def _quantified(self, formula: Quantified, where: Mask | None) -> Enclosure:
        size = _ctl.finite_size(self.analysis)
        hold, goal = (
            [np.broadcast_to(end, size).copy() for end in self.everywhere(operand)[:2]] for operand in formula.operands
        )
        nested = where is not None
        surely, possibly = _ctl.enclose(self.analysis, formula, hold[0], goal[0], nested)
        if (hold[0] != hold[1]).any() or (goal[0] != goal[1]).any():
            possibly = _ctl.enclose(self.analysis, formula, hold[1], goal[1], nested)[1]
        self.record_graph(nested=nested)
        truth = Enclosure(~possibly, ~surely) if formula.negated else Enclosure(surely, possibly)
        return self.restricted(truth, where, bool, some=formula.exists != formula.negated)

    def _filter(self, formula: Filter, where: Mask | None, precision: Precision) -> Enclosure:
        space, is_start = self.listed, formula.states == Builtin("init")
        states = Enclosure.point(self.initial_mask()) if is_start else self._by_marking(formula.states)
        entries = states.upper if is_start else self._markings.entries(np.broadcast_to(states.upper, space.size).copy())
        states = self._markings.once_each(states, entries)
        wanted = np.broadcast_to(states.upper, space.size).copy()
        if formula.op == "first" and wanted.any() and np.all(states.lower == states.upper):
            wanted = np.arange(space.size) == space.first(wanted)
        if not is_start:
            values = self._by_marking(formula.operand if wanted.any() else formula.states, wanted, precision)
        elif len(space.initial) == 1 and space.initial_weights is not None:  # no timer has aged yet
            values = self.value(formula.operand, None, precision)
        else:
            values = self._markings.hull(self.value(formula.operand, entries, precision), entries)
        self.filtered[formula] = wanted & states.lower, values
        if formula.op in ("print", "printall"):
            self._print(formula, np.flatnonzero(wanted), values)
            return self.value(formula.operand, where, precision)
        return self.restricted(reduce_filter(formula, values, states, space), where, formula.type)

    def shown(self, number: Enclosure) -> Any:
        """Return the best guesses, with NaN where there is none: an interval with no end has no middle."""
        is_endless = (number.lower != number.upper) & (number.magnitude == math.inf)
        return np.where(is_endless & (self.proven | (abs(number.best) == math.inf)), math.nan, number.best)

    def _print(self, formula: Filter, states: Any, values: Enclosure) -> None:
        values = values.at(states)
        shown = np.flatnonzero((values.lower != 0) | (values.upper != 0) | (formula.op == "printall"))[:_MAX_PRINTED]
        best = values.lower if formula.type is bool else self.shown(values)
        unknown = values.lower != values.upper if formula.type is bool else best != best
        describe = self.analysis.space.describe
        self.printed = [{"state": describe(states[i]), "value": "unknown" if unknown[i] else best[i]} for i in shown]

    def enclosure(self, operand: Formula) -> tuple[Any, Any]:
        """Return the states where a formula surely holds, and where it may: one object, if those are the same."""
        if not isinstance(operand, Expr) and operand not in self._operands:
            size, truth = self.analysis.space.size, self._by_marking(operand)
            surely, possibly = (np.broadcast_to(end, size).copy() for end in truth[:2])
            self._operands[operand] = surely, surely if (surely == possibly).all() else possibly
        return self._operands.get(operand, (operand, operand))

    def queries(self, measure: Measure, **fields: Any) -> list[Query]:
        """Return the query, or if an operand is undecided somewhere, the two whose values enclose the true one."""
        pairs = [self.enclosure(operand) for operand in measure.operands]
        ends = [0] if all(pair[0] is pair[1] for pair in pairs) else [1, 0] if measure.falling else [0, 1]
        return [measure.ask(*(pair[end] for pair in pairs), **fields) for end in ends]

    def measure(
        self,
        measure: Measure,
        where: Mask | None,
        precision: Precision,
        threshold: Any = None,
        analysis: Analysis | None = None,
    ) -> Enclosure:
        """With `analysis`, the same states are started in another way."""
        queries = self.queries(measure, where=where, precision=precision, threshold=threshold)
        answers = [self.solve(query, analysis) for query in queries]
        kind = object if precision.exact else float
        lower, upper = np.asarray(answers[0].lower, dtype=kind), np.asarray(answers[-1].upper, dtype=kind)
        guess = answers[0].value if len(answers) == 1 else None
        if (
            isinstance(last := queries[-1], ReachReward)
            and len(queries) > 1
            and self.analysis.vector(last.values).min() < 0
        ):
            lower, upper = np.full_like(lower, -math.inf), np.full_like(upper, math.inf)  # no longer monotone
        if not precision.exact:
            # A solver's "exactly 0.1" is the float next to it, and so is its "at most the largest reward, 0.1".
            rounded = np.where(lower == upper, lower != np.floor(lower), not measure.probability)
            lower, upper, _ = choose(
                rounded, Enclosure(lower, upper).widened(_EXPRESSION_ERROR), Enclosure(lower, upper)
            )
        if measure.probability and not precision.exact:
            lower, upper = np.clip(lower, 0, 1), np.clip(upper, 0, 1)
        return Enclosure(lower, upper, None if guess is None else np.clip(guess, lower, upper))

    def _comparison(self, formula: Compound, where: Mask | None) -> Enclosure:
        """Decide a comparison, refining the numbers wherever it is undecided: at last, with fractions."""
        left, right = formula.args
        threshold = to_float(right.value) if isinstance(right, Expr) and right.is_constant else None
        if self.is_qualitative(left, right):
            assert isinstance(left, Measure)
            return self._by_extremes(formula, self._extremes(left, where), where)
        if isinstance(left, Term) and isinstance(right, Expr) and right.is_constant and right.value in (0, 1):  # noqa: SIM102
            if found := left.extremes(self, where):
                return self._by_extremes(formula, found, where)

        def attempt(where: Mask | None, precision: Precision) -> tuple[Enclosure, Enclosure]:
            if isinstance(left, Measure) and threshold is not None and math.isfinite(threshold):
                enough = max(precision.absolute, precision.relative * abs(threshold))
                number = self.measure(left, where, replace(precision, absolute=enough), threshold)
            elif isinstance(left, Term) and threshold is not None and math.isfinite(threshold):
                number = left.against(threshold, self, where, precision)
            else:
                number = self.value(left, where, precision)
            return number, compute(formula.op, [number, self.value(right, where, precision)])

        number, verdict = attempt(where, self.analysis.precision)
        improving, has_states = True, not any(map(self.analysis.avoids_space, queries_of(formula)))
        for precision in [*self.finer(self.analysis.precision), *[_EXACT] * has_states]:
            undecided = (verdict.lower != verdict.upper) & (True if where is None else where)
            if not np.any(undecided) or not self.proven:
                break
            with suppress(NotApplicable):
                if improving or precision.exact:
                    narrower, refined = attempt(None if where is None else undecided, precision)
                    verdict = choose(undecided, refined, verdict)
                    if not precision.exact:
                        shrunk = narrower.upper - narrower.lower < number.upper - number.lower
                        improving = bool(np.any(shrunk & undecided)) or precision.relative > 1e-10
                        number = choose(undecided & shrunk, narrower, number)
        self.compared[formula] = number
        return verdict

    def is_qualitative(self, left: Formula, right: Formula) -> bool:
        return (
            isinstance(left, Measure)
            and left.probability
            and isinstance(right, Expr)
            and right.is_constant
            and right.value in (0, 1)
            and not self.analysis.avoids_space(left.kind)
            and (isinstance(space := self.analysis.space, MarkovChain) or left.kind is Optimum)
            and not isinstance(space, ProductSpace | Opaque)
            and not self.analysis.model.approximation
            and (left.kind is not Next or space.count == space.size)
        )

    def on_the_graph(self, query: Query, analysis: Analysis) -> tuple[Mask, Mask]:
        """Return the states where a probability is above 0, and those where it is 1."""
        return extremes(query, analysis, self._domain)

    def _extremes(self, measure: Measure, where: Mask | None) -> Enclosure:
        ends = []
        for query in self.queries(measure):
            possible, certain = self.on_the_graph(query, self.analysis)
            if where is None:
                initial = self.analysis.space.initial
                possible, certain = np.asarray(possible[initial].any()), np.asarray(certain[initial].all())
            ends.append(np.where(certain, 1.0, np.where(possible, 0.5, 0.0)))  # 0.5 stands for all in between
        return Enclosure(ends[0], ends[-1])

    def _by_extremes(self, formula: Compound, ends: Enclosure, where: Mask | None) -> Enclosure:
        self.answers.append(_ON_THE_GRAPH)
        self.compared[formula] = Enclosure(np.floor(ends.lower), np.ceil(ends.upper))
        return compute(formula.op, [ends, self.value(formula.args[1], where, Precision())])
