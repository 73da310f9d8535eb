"""A model for all the constants of a box, and its properties as numbers and verdicts that depend on them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, TypeAlias

from mc import InputError, LoadedModel, Model, NotApplicable, Precision, Property, Result
from mc.engine.limits import within_limits
from mc.errors import LimitError, did_you_mean, flag
from mc.expr import TRUE, Expr, Value, apply, if_else, indicator, parts, total
from mc.guarded import GuardedModel
from mc.progress import quietly
from mc.queries import Instant, LongRun, Query
from mc_explore.packed import PackedChain
from mc_guarded.modular import Modular
from mc_numerics.enclosure import Enclosure
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Builtin, Compound, Formula, Measure, Quantified, combine
from mc_temporal.longrun.mean import LongRunMean
from mc_temporal.properties import TemporalProperty
from mc_trees.tree import TreeModel
from mc_uncertain._algebra import unknowns
from mc_uncertain._chain import DEADLOCK, MOST_STATES, Chain
from mc_uncertain._firings import SAMPLING, shaping
from mc_uncertain._problems import Problem, Problems
from mc_uncertain._signs import Signs
from mc_uncertain._trees import by_events, pruned
from mc_uncertain.box import Box, Point, leaf
from mc_uncertain.quantities import Combined, Meter, Quantity, Solved
from mc_uncertain.verdicts import Comparison, Connective, OnTheGraph, Verdict

_COMPARISONS = ("<", "<=", ">", ">=", "=", "!=")


#: Reads one property, of the model with any constants.
Question: TypeAlias = Callable[[LoadedModel], Property]


def asking(text: str) -> Question:
    return lambda loaded: loaded.read_one(text)


class Family:
    """Making one raises InputError if a constant shapes the states, and NotApplicable if the model is no chain."""

    def __init__(self, loaded: LoadedModel, ranges: Mapping[str, tuple[Value, Value]], most: int = MOST_STATES) -> None:
        self._most = loaded.settings.max_states or most
        self.box, self.meter = Box.of(ranges), Meter()
        if not (loaded.formalism and loaded.source):
            raise NotApplicable("a model that is made in Python has no constants to vary")
        for name in (name for name in ranges if name not in loaded.model.constants):
            hint = did_you_mean(name, loaded.model.constants)
            raise InputError(
                f"{name} cannot have a range: the model has no such constant, and a property's takes none",
                hint=hint,
            )
        self._loaded = self._latest = loaded
        self.model = self._symbolic()
        if (
            not isinstance(self.model, GuardedModel | TreeModel)
            or self.model.nondeterministic
            or self.model.approximation
        ):
            raise NotApplicable(
                "a range of constants needs a Markov chain, with no choices and no general delays", hint=SAMPLING
            )
        self.check = cache(self._check)
        #: The states, the transitions and the kind of the model's chain, once that has been needed.
        self.size: tuple[int | None, int | None, str | None] = None, None, None

    def _symbolic(self) -> Model:
        loaded, formalism, source = self._loaded, self._loaded.formalism, self._loaded.source
        assert formalism and source

        def read(names: Sequence[str]) -> Model:
            given: Any = {**loaded.constants, **{name: leaf(name) for name in names}}
            try:
                return formalism.read(source, given, loaded.settings.options_of(formalism))
            except InputError as error:
                for name in names if names[1:] else ():  # one of them is likely to be at fault alone
                    read([name])
                message = f"{' or '.join(names)} cannot have a range: {error.message}"
                raise InputError(message, error.place, SAMPLING) from None

        with quietly(), within_limits():
            return read(self.box.names)

    def at(self, point: Point) -> LoadedModel:
        """Return the ordinary model at a point."""
        with quietly():
            self._latest = self._latest.with_constants(self.box.named(point))
        return self._latest

    def _check(self, question: Question, point: Point) -> Result:
        with quietly():
            loaded = self.at(point)
            return loaded.answer(question(loaded), loaded.settings)

    @cached_property
    def centre(self) -> LoadedModel:
        return self._loaded.with_constants(self.box.named(self.box.centre))

    @cached_property
    def chain(self) -> Chain:
        return self._chain_of(self.model, None)

    def _chain_of(self, model: Model, query: Query | None) -> Chain:
        """A tree's search has few levels. Another model's is left to the compiled one, at the centre."""
        if not isinstance(model, GuardedModel):
            raise NotApplicable("a range of constants needs a Markov chain, or a static tree", hint=SAMPLING)
        try:
            with within_limits():
                if isinstance(model, TreeModel):
                    return Chain(pruned(model, query) if query else model, self.box, None, self._most)
                settings = replace(self.centre.settings, max_states=self._most, builder="explicit")
                space = self.centre.analysis(settings).space
                self.size = space.count, space.transitions, space.kind
                is_alike = isinstance(space, PackedChain) and space.model.variables == model.variables
                return Chain(
                    model, self.box, space.states if isinstance(space, PackedChain) and is_alike else None, self._most
                )
        except LimitError as error:
            error.hint = f"a range of constants needs all the states: raise {flag('--max-states')}, or {SAMPLING}"
            raise

    def _problems(self, model: Model, query: Query) -> list[tuple[Problem, ...]]:
        return Problems(self._chain_of(model, query) if isinstance(model, TreeModel) else self.chain).of(query)

    @cached_property
    def _session(self) -> LoadedModel:
        given: Any = {**self._loaded.constants, **dict(zip(self.box.names, self.box.leaves, strict=True))}
        self.model.constants = self._loaded.model.constants
        return LoadedModel(self.model, given, self._loaded.settings, None)

    def read(self, question: Question) -> Formula:
        """Return a property's formula, in which the constants of the box are unknowns."""
        text = question(self.centre).text
        try:
            found = question(self._session)
        except InputError as error:
            names = " or ".join([name for name in self.box.names if name in re.findall(r"\w+", text)] or self.box.names)
            raise InputError(f"{names} cannot have a range: it stands in the property", error.place, SAMPLING) from None
        if not isinstance(found, TemporalProperty):
            raise NotApplicable("this logic takes no range of constants", hint=SAMPLING)
        return found.formula

    def _condition(self, formula: Formula) -> Expr:
        if isinstance(formula, Expr):
            return formula
        if isinstance(formula, Compound):
            return apply(formula.op, *map(self._condition, formula.args))
        if not isinstance(formula, Builtin):
            raise NotApplicable("with a range of constants, no operator may be nested in a path", hint=SAMPLING)
        if formula.name != "deadlock" or isinstance(self.model, TreeModel):
            raise NotApplicable(f'with a range of constants, a path cannot read "{formula.name}" here', hint=SAMPLING)
        return DEADLOCK

    def query(self, measure: Measure) -> Query:
        query = measure.ask(*map(self._condition, measure.operands))
        if isinstance(self.model, Modular):
            self.model.admit(query)
        return query

    def quantity(self, formula: Formula) -> Quantity:
        def of_module(model: TreeModel, query: Query) -> Quantity:
            return Solved(self._problems(model, query)[0][0], self.meter)

        if isinstance(formula, Measure) and (
            found := by_events(self.model, self.query(formula), self.box, self._loaded.settings, self.meter, of_module)
        ):
            return found
        solved: dict[Expr, Solved] = {}
        expr = self.expr(formula, solved)
        return solved.get(expr) or Combined(expr, self.box, list(solved), list(solved.values()), self.meter)

    def expr(self, formula: Formula, solved: dict[Expr, Solved]) -> Expr:
        """Return the formula with a leaf for each number that must be solved for."""

        def of_query(query: Query) -> Expr:
            terms = []
            for factors in self._problems(self.model, query):
                leaves = {leaf(f"number {len(solved) + n}"): Solved(each, self.meter) for n, each in enumerate(factors)}
                solved.update(leaves)
                terms.append(apply("*", *leaves))
            return total(terms)

        if isinstance(formula, Expr):
            return of_query(Instant(formula, 0)) if any(p.op == "variable" for p in parts([formula])) else formula
        if isinstance(formula, Measure):
            return of_query(self.query(formula))
        if isinstance(formula, Compound):
            return apply(formula.op, *(self.expr(each, solved) for each in formula.args))
        if isinstance(formula, LongRunMean) and formula.is_plain:
            assert isinstance(formula.operand, Expr) and isinstance(formula.condition, Expr)
            mean = of_query(LongRun(if_else(formula.condition, formula.operand, 0)))
            return mean if formula.condition is TRUE else mean / of_query(LongRun(indicator(formula.condition)))
        raise NotApplicable(
            "a range of constants takes P, S, R and T with one temporal operator, and arithmetic", hint=SAMPLING
        )

    def verdict(self, formula: Formula) -> Verdict:
        if self._is_qualitative(formula):
            weights = self.chain.table.cases(self.chain.jumps.weights)[0]
            at = partial(self._truth_at, formula)
            return OnTheGraph(at, lambda box: all(Signs(box).always(w > 0) for w in weights), self.box)
        if isinstance(formula, Compound | Expr) and formula.op in ("&", "|", "!"):
            return Connective(formula.op, [self.verdict(each) for each in formula.args])
        if not (
            isinstance(formula, Compound | Expr) and formula.op in _COMPARISONS and formula.args[0].type is not bool
        ):
            raise NotApplicable("with a range of constants, a verdict joins comparisons by &, | and !", hint=SAMPLING)
        left, right = formula.args
        if isinstance(right, Expr) and right.is_constant:
            return Comparison(formula.op, self.quantity(left), Enclosure.of(right.value))
        return Comparison(formula.op, self.quantity(combine("-", left, right)), Enclosure.of(0))

    def _truth_at(self, formula: Formula, point: Point) -> bool:
        loaded = self.centre if point == self.box.centre else self.at(point)
        prop = loaded.read_one("true")
        assert isinstance(prop, TemporalProperty)
        return bool(Evaluation(loaded.analysis(), prop.domain).value(formula, None, Precision()).lower)

    def _is_qualitative(self, formula: Formula) -> bool:
        """Say whether the graph alone decides it."""
        if isinstance(formula, Expr | Builtin):
            return isinstance(formula, Builtin) or not unknowns(formula)
        if isinstance(formula, Quantified):
            return all(map(self._is_qualitative, formula.operands))
        if not isinstance(formula, Compound) or formula.type is not bool:
            return False
        left, right = formula.args[0], formula.args[-1]
        if isinstance(left, Measure) and left.probability and isinstance(right, Expr) and right.value in (0, 1):
            return all(map(self._is_qualitative, left.operands))
        return all(each.type is bool and self._is_qualitative(each) for each in formula.args)


def refuse_constants_in(formula: Formula, text: str) -> None:
    """Those that only a label reads, as a net's "deadlock" reads its rates, may yet leave it the same on the box."""
    words = re.findall(r"\w+", re.sub('"[^"]*"', "", text))
    if isinstance(formula, Expr) and (written := [each for each in unknowns(formula) if repr(each) in words]):
        raise shaping(*written, where="the property")
    for each in (
        formula.args if isinstance(formula, Compound) else formula.operands if isinstance(formula, Measure) else ()
    ):
        refuse_constants_in(each, text)
