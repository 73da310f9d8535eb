"""The product of a model's independent parts, and the probability of a condition on it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from mc import Analysis, LimitError, MarkovChain, Model, NotApplicable, Precision
from mc.errors import flag
from mc.expr import FALSE, Expr, Value, any_of, evaluate
from mc.focus import Footprint
from mc.guarded import GuardedModel
from mc.progress import quietly, track
from mc.queries import Answer, Optimum, Query, Reach, Until, Values
from mc.space import Vector
from mc_explore import EXPLICIT
from mc_guarded.interpreter import bindings
from mc_guarded.modular import Modular, Process, ProductSpace
from mc_numerics.choices.problems import process_of, require_progress
from mc_numerics.enclosure import Enclosure
from mc_reduction.parts._arranging import simplified
from mc_reduction.parts._interpreted import MOST, InterpretedChain
from mc_reduction.parts._processes import Chain, Scheduled, Solved
from mc_reduction.parts._splitting import Part, split
from mc_reduction.parts._stopped import Stopped
from mc_reduction.parts.conditions import FALLING, RISING, Atoms, disjuncts
from mc_reduction.parts.cut_sets import CutSets
from mc_reduction.parts.diagrams import Diagram

_FINEST = 1e-11  # the relative precision that solvers reach with ease
_MOST_TIED = 1_000_000  # states of a tied part; past them the likely states of the whole are the better way
LISTABLE = 5_000_000  # states of a tree that are listed, in a few seconds, for what needs them all


class Product(ProductSpace):
    """It keeps what it has solved, for the further properties and times of one model."""

    def __init__(self, analysis: Analysis, ties: Sequence[Expr] = ()) -> None:
        self._analysis, self.model, self.parts = analysis, analysis.model, split(analysis.model, ties)
        self._is_tied = bool(ties)
        self.kind = f"product of {len(self.parts):,} independent part{'s' * (len(self.parts) > 1)}"
        self.size, self.transitions, self.deadlocks = 0, None, np.zeros(0, bool)
        self.initial, self.initial_weights = np.zeros(1, np.int32), np.ones(1)
        self.atoms = Atoms({variable: part for part in self.parts for variable in part.variables})
        self._kept: dict[Hashable, Any] = {}

    def refuse(self) -> NoReturn:
        hint = f"ask about the start without nesting, or list them with {flag('--builder explicit')}"
        raise LimitError(f"this needs every state of a {self.kind}, and they are too many", hint=hint)

    def answer(self, query: Query, solve: Callable[[Query], Answer], vector: Callable[[Values], Vector]) -> Answer:
        """A verdict asks for fractions last. Near 1 they hold what floats lose: the probability of the negation."""
        inner = query.of if isinstance(query, Optimum) else query
        if not (query.precision.exact and query.threshold is not None):
            return solve(query)
        if isinstance(inner, Until | Reach) and query.threshold == 1:
            negated: Query = replace(inner, complement=not inner.complement)
            negated = replace(query, of=negated, maximum=not query.maximum) if isinstance(query, Optimum) else negated
            if (found := solve(replace(negated, precision=Precision(), threshold=None))).lower > 0:
                return replace(found, lower=1 - Fraction(found.upper), upper=1 - Fraction(found.lower))
        if not isinstance(inner, Reach) and (self.count or math.inf) > LISTABLE:
            self.refuse()
        raise NotApplicable("the parts have no fractions")  # so the states are listed, or put on diagrams

    @cached_property
    def count(self) -> int | None:
        """None if a part has too many states to list."""
        try:
            return math.prod(self._states(part) for part in self.parts)
        except LimitError:
            return None

    def _states(self, part: Part) -> int:
        if process := self._closed_form(part):
            return 1 + bool(process.moves or (process.at(np.zeros(1))[1] > 0).all())
        if (key := ("states", part.key(()))) not in self._kept:
            self._kept[key] = self.alone(part).space.count
        if self._kept[key] is None:
            raise LimitError("a part is infinite")
        return self._kept[key]

    def require_progress(self) -> None:
        """A part whose actions could go on for ever would stop time for the others."""
        for part in {each.key(()): each for each in self.parts if each.has_choices}.values():
            space = process_of(self.alone(part))
            require_progress(space, np.ones(space.size, bool))

    def facts(self) -> Mapping[str, str]:
        return {"initial states": "not counted", "deadlocks": "not counted"}

    def alone(self, part: Part) -> Analysis:
        """Return the analysis of all of one part's states."""
        if ("alone", part) not in self._kept:
            self._kept["alone", part] = self._built(part.model(), None)
        return self._kept["alone", part]

    def _built(self, model: Model, footprint: Footprint | None) -> Analysis:
        with quietly():  # a part's deadlock is none of the whole
            if not self._is_tied:
                return self._analysis.nested(model).reduced_to(footprint)
            if not EXPLICIT.accepts(model, {}):
                raise NotApplicable("the goal may be left again, and a part with general delays takes part in that")
            return self._analysis.nested(model, EXPLICIT.build(model, _MOST_TIED, {}))

    def _reduced(self, model: Model, atoms: Sequence[Expr], stop: Expr) -> Analysis:
        if isinstance(self.model, Modular):
            if isinstance(model, GuardedModel) and math.prod(v.high - v.low + 1 for v in model.variables) <= MOST:
                return self._analysis.nested(model, InterpretedChain(model))
            model = self.model.pruned(model, [*atoms, stop])
        return self._built(model, Footprint(frozenset(atoms)))

    def _closed_form(self, part: Part) -> Process | None:
        model = self.model
        return model.closed_form(part.variables[0]) if isinstance(model, Modular) and not part.variables[1:] else None

    def seen(self, condition: Expr, precision: Precision, stopping: bool = False, maximum: bool | None = None) -> Seen:
        """With `stopping`, each part stops where it alone makes the condition hold. `maximum` is for choices."""
        if (key := (condition, precision, stopping, maximum)) not in self._kept:
            condition = simplified(condition, self.atoms)
            senses, by_part, stops = self.atoms.senses(condition), dict[Part, list[Expr]](), dict[Part, Expr]()
            for atom in senses:
                by_part.setdefault(self.atoms.parts(atom)[0], []).append(atom)
            for each in disjuncts(condition) if stopping else ():
                if part := self.atoms.owner(each):
                    stops[part] = any_of([stops.get(part, FALSE), each])
            finer = Precision(0.0, max((precision.relative or precision.absolute) / (8 * len(by_part) + 8), _FINEST))
            views = {}
            with track("solving the parts", len(by_part)) as report:
                for part, atoms in by_part.items():
                    aim = None if maximum is None else maximum == (senses[atoms[0]] == RISING)
                    views[part] = self._view(part, atoms, stops.get(part, FALSE), finer, aim)
                    report(len(views))
            self._kept[key] = Seen(condition, self.atoms, senses, views)
        return self._kept[key]

    def tied(self, seen: Seen) -> Product:
        """Return a product in which each alternative of the condition that may cease lies in one part."""
        ties = [each for each in disjuncts(seen.condition) if not seen.ceasing.isdisjoint(self.atoms.senses(each))]
        if (key := ("tied", *ties)) not in self._kept:
            self._kept[key] = Product(self._analysis, ties)
        return self._kept[key]

    def _view(
        self, part: Part, atoms: Sequence[Expr], stop: Expr, precision: Precision, maximum: bool | None
    ) -> tuple[Process, list[dict[Expr, Value]]]:
        """Return a part's process, and its atoms' values in each class. Equal parts share one process."""
        if (process := self._closed_form(part)) and (stop is FALSE or (1, 0) not in process.moves):
            ends = (bindings(part.variables, [value]) for value in (0, part.variables[0].high))
            values = [{atom: evaluate(atom, known) for atom in atoms} for known in ends]
            if stop is FALSE or not evaluate(stop, bindings(part.variables, [0])):
                return process, values
        if (key := (part.key([*atoms, stop]), precision, maximum)) not in self._kept:
            alone = self._reduced(part.model(stop), atoms, stop)
            if part.has_choices:
                if maximum is None:
                    raise NotApplicable("of a part with choices, the parts give only the probability of reaching")
                self._kept[key] = Scheduled(alone, atoms, precision, maximum)
            else:
                is_stored = isinstance(alone.space, MarkovChain) and alone.space.matrix is not None
                is_stopped = is_stored and len(atoms) == 1 and (alone.vector(atoms[0]) == alone.vector(stop)).all()
                self._kept[key] = (Stopped if is_stopped else Chain if is_stored else Solved)(alone, atoms, precision)
        return self._kept[key], [dict(zip(atoms, row, strict=True)) for row in self._kept[key].values]

    def cut_sets(self, goal: Expr, time: float, count: int) -> list[tuple[float, list[str]]]:
        """The events are the atoms, but an atom of several causes is one: a dynamic gate, or any part's condition."""
        names = {expr: name for name, expr in reversed([*self.model.labels.items()])}
        sets = CutSets(goal, lambda expr: expr.type is bool and bool(self.atoms.owner(expr)))
        likeliest = sets.likeliest([float(self.chance(each, time).best) for each in sets.events], count)
        return [(share, [names.get(each) or repr(each) for each in events]) for share, events in likeliest]

    def leaf(self, condition: Expr) -> Part | None:
        """Return the part, if the condition is just that a part with a closed form is in its second class."""
        part = self.atoms.owner(condition)
        is_leaf = (
            part and self._closed_form(part) and condition is part.variables[0].expr.equals(part.variables[0].high)
        )
        return part if is_leaf else None

    def chance(self, atom: Expr, time: float) -> Enclosure:
        """Return the probability of a condition on one part, which needs no diagram."""
        process, values = self._view(self.atoms.parts(atom)[0], [atom], FALSE, Precision(), True)
        holds = np.array([each[atom] for each in values], float)
        return Enclosure(*(end[:, 0] for end in process.at(np.array([time])))).dot(Enclosure.point(holds))


class Seen:
    """A condition, with the processes of the parts that it reads."""

    def __init__(
        self,
        condition: Expr,
        atoms: Atoms[Part],
        senses: Mapping[Expr, int],
        views: Mapping[Part, tuple[Process, list[dict[Expr, Value]]]],
    ) -> None:
        self.condition, self._atoms, self.senses, self._views = condition, atoms, senses, views
        self.processes = Counter(process for process, _ in views.values())

    @cached_property
    def diagram(self) -> Diagram:
        return Diagram(self.condition, self._atoms, {part: values for part, (_, values) in self._views.items()})

    @cached_property
    def ceasing(self) -> set[Expr]:
        """The atoms by which a move of their part may end the condition."""
        return {
            atom
            for process, values in self._views.values()
            for before, after in process.moves
            for atom, value in values[before].items()
            if value != values[after][atom] and self.senses[atom] & (RISING if value > values[after][atom] else FALLING)
        }

    def weights(self, times: Vector) -> Any:
        found = {process: process.at(times) for process in self.processes}
        return self.diagram.weights({part: found[process] for part, (process, _) in self._views.items()}, len(times))

    def probability(self, times: Vector, negated: bool = False) -> Enclosure:
        batches = np.split(times, range(self.diagram.width, len(times), self.diagram.width))
        return Enclosure(
            *np.concatenate([self.diagram.evaluate(self.weights(each))[:, int(negated)] for each in batches], axis=1)
        )

    def given(self, leaves: Sequence[Part], time: float) -> list[list[Enclosure]]:
        """Return the condition's probability given each part's second class, and given its first."""
        diagram, weights = self.diagram, self.weights(np.array([time]))
        found, width = list[Any](), max(diagram.width // 2, 1)
        with track("setting each event", len(leaves)) as report:
            for first in range(0, len(leaves), width):
                columns = np.repeat(weights, 2 * len(batch := leaves[first : first + width]), axis=-1)
                for place, part in enumerate(batch):
                    if part in self._views:
                        columns[:, diagram.variable(part), :, 2 * place : 2 * place + 2] = np.eye(2)
                found += diagram.evaluate(columns)[:, 0].T.reshape(-1, 2, 2).tolist()
                report(first)
        return [[Enclosure(*ends) for ends in each] for each in found]

    def growth(self, angle: Any, excess: Any, earliest: Any) -> Any:
        return sum((count * each.growth(angle, excess, earliest) for each, count in self.processes.items()), 0 * angle)

    def settling(self) -> tuple[bool, float]:
        """Return whether the condition may never hold, and a bound on the mean square of the time until it does."""
        found = {process: process.settling() for process in self.processes}
        square = sum(count * found[each][1] for each, count in self.processes.items())
        if square == math.inf:
            raise NotApplicable("no bound is known on the time until a part settles")
        possible = {process: np.array(lasting, float)[:, None] for process, (lasting, _) in found.items()}
        bounds = {part: (0 * possible[process], possible[process]) for part, (process, _) in self._views.items()}
        return bool(self.diagram.evaluate(self.diagram.weights(bounds, 1))[1, 1, 0]), square


def product_of(analysis: Analysis) -> Product:
    """Return the model's product, or raise NotApplicable."""
    if (key := ("parts", "product")) not in analysis.cache:
        analysis.cache[key] = Product(analysis)
    return analysis.cache[key]
