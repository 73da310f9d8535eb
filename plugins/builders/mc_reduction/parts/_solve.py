"""Which queries the parts answer, and how.

The parts are independent at each time, so they give the probability of a condition then, and in the long run. If
nothing ends the condition, that is also the probability of having reached it, whose complement integrates to the mean
time.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from mc import Answer, Guarantee, LimitError, NotApplicable, Reward, Task
from mc.expr import ONE, TRUE, ZERO, Expr, Value, indicator, total
from mc.plugin import Need, Reduced
from mc.queries import Cumulative, Instant, LongRun, Optimum, Query, Reach, ReachReward, Until
from mc_guarded.modular import Modular
from mc_numerics.enclosure import Enclosure
from mc_reduction import parts
from mc_reduction.parts._integration import mean_time, time_spent
from mc_reduction.parts._processes import Chain, Solved
from mc_reduction.parts._splitting import Part
from mc_reduction.parts.product import LISTABLE, Product, Seen, product_of

# Rules of thumb: by so many steps of a part with cycles, the survival must be negligible; by fewer if it can be listed.
_MOST_STEPS, _STEPS_WORTH_LISTING, _NEGLIGIBLE = 300_000, 5_000, 1e-20


def reduced(need: Need, is_named: bool) -> Reduced | None:
    """Return the product, if it answers the property and is worth it."""
    analysis, footprint, is_modular = need.analysis, need.footprint, isinstance(need.analysis.model, Modular)
    model, queries = analysis.model, footprint.queries if footprint else None
    if not (queries or (is_modular and footprint is None)):
        return None
    if isinstance(model, Modular):
        for query in queries or ():
            model.admit(query)
    try:
        product = product_of(analysis)
        if not (product.parts[1:] or is_named or (is_modular and not product.parts[0].variables[1:])):
            return None
        states = None if is_modular and queries else product.count
        if not (is_named or (is_modular and queries)) and (states or 0) <= (
            LISTABLE if is_modular else parts.WORTH_SPLITTING
        ):
            return None
        if model.nondeterministic and not is_modular:
            product.require_progress()
            states = None  # actions come before delays, so not all combinations occur
        seen = [
            each
            for query in queries or ()
            for each in _Plan(product, replace(query, precision=analysis.precision)).seen
        ]
    except (NotApplicable, LimitError):
        if is_named:
            raise
        return None
    distinct = len({process for each in seen for process in each.processes})
    done = [f"solved the parts alone, {distinct:,} of them distinct"] * (bool(seen) and not is_modular)
    on_the_graph = None if is_named or not footprint else replace(footprint, queries=None)
    return Reduced(analysis.nested(analysis.model, product), done, states, None, on_the_graph)


def solve(task: Task) -> Answer:
    product = task.analysis.space
    assert isinstance(product, Product)
    plan = _Plan(product, task.query)
    found = plan.compute()
    answers = [*plan.answers, *(a for s in plan.seen for p in s.processes if isinstance(p, Solved) for a in p.answers)]
    guarantee = max([Guarantee.BOUND, *(each.guarantee for each in answers)], key=lambda each: each.rank)
    if guarantee is not Guarantee.BOUND:
        raise NotApplicable("a part has no proven answer")
    return Answer(float(found.lower), float(found.upper), guarantee)


class _Plan:
    """Making one does all that may show a query to be out of reach. `compute` does the rest."""

    def __init__(self, product: Product, query: Query) -> None:
        self._product, self._precision = product, query.precision
        self.seen: list[Seen] = []
        self.answers: list[Answer] = []
        operands = (query.of if isinstance(query, Optimum) else query).operands().values()
        if query.where is not None or query.precision.exact or not all(isinstance(x, Expr | Reward) for x in operands):
            raise NotApplicable("independent parts answer for the start only, and not in fractions")
        self._maximum, maximum = query.maximum if isinstance(query, Optimum) else None, None
        if isinstance(query, Optimum):
            if query.scheduler or query.qualitative:
                raise NotApplicable("independent parts give no scheduler, and no values on the graph")
            maximum = query.maximum != query.of.complement if isinstance(query.of, Until | Reach) else None
            query = replace(query.of, precision=query.precision)
        self.compute: Callable[[], Enclosure]
        if isinstance(query, Until | Reach):
            self.compute = self._reaching(query, maximum)
        elif isinstance(query, ReachReward):
            self.compute = self._mean_time(query)
        elif isinstance(query, Instant | Cumulative | LongRun):
            self.compute = self._reward(query)
        else:
            raise NotApplicable(f"independent parts do not answer {type(query).__name__}")

    def _see(self, condition: Expr, stopping: bool = False, maximum: bool | None = None) -> Seen:
        seen = self._product.seen(condition, self._precision, stopping, maximum)
        if stopping and seen.ceasing and (tied := self._product.tied(seen)).atoms.parts(seen.condition)[1:]:
            seen = tied.seen(seen.condition, self._precision, stopping, maximum)
        self.seen.append(seen)
        return seen

    def _reaching(self, query: Until | Reach, maximum: bool | None) -> Callable[[], Enclosure]:
        assert isinstance(query.goal, Expr)
        start, end = (query.start, query.end) if isinstance(query, Until) else (0, math.inf)
        if query.hold is not TRUE and (start or query.hold is not ~query.goal):
            raise NotApplicable("independent parts answer F and G, and no other until")
        seen = self._see(query.goal, start == 0 < end, maximum)
        if (start < end or maximum is not None) and seen.ceasing:
            raise NotApplicable("the goal may be left again, so the parts do not tell whether it was ever reached")

        def probability() -> Enclosure:
            """An upper end is 0 only where no path has any weight. So it also shows a probability of exactly 1."""
            own, other = (seen.probability(np.array([end], float), each != query.complement).at(0) for each in (0, 1))
            return Enclosure.point(1.0) if other.upper == 0 else own

        return probability

    def _mean_time(self, query: ReachReward) -> Callable[[], Enclosure]:
        assert isinstance(query.goal, Expr)
        if query.values not in (ONE, Reward(ONE)) or (seen := self._see(query.goal, True)).ceasing:
            raise NotApplicable("independent parts give only the mean time until a goal that is never left")
        may_survive, square = seen.settling()
        if may_survive:
            return lambda: Enclosure.point(math.inf)
        if pace := max((each.pace() for each in seen.processes if isinstance(each, Chain)), default=0):
            steps = _MOST_STEPS if (self._product.count or math.inf) > LISTABLE else _STEPS_WORTH_LISTING
            if seen.probability(np.array([steps / pace]), True).upper[0] > _NEGLIGIBLE:
                raise NotApplicable("a part is repaired too often before the goal for its survival to be integrated")
        absolute, relative = self._precision.absolute, self._precision.relative
        return lambda: mean_time(lambda times: seen.probability(times, True), seen.growth, square, absolute, relative)

    def _reward(self, query: Instant | Cumulative | LongRun) -> Callable[[], Enclosure]:
        """Each term reads one part, or is a number under a condition."""
        assert isinstance(query.values, Expr | Reward)
        reward = query.values if isinstance(query.values, Reward) else Reward(query.values)
        atoms, own = self._product.atoms, dict[Part, Reward]()
        terms: list[Callable[[], Enclosure]] = []
        for term in _summands(reward.state):
            parts, is_step = atoms.parts(term), term.op == "?" and all(x.is_constant for x in term.args[1:])
            if (term.type is bool or term.is_constant or is_step) and not (len(parts) == 1 and parts[0].has_choices):
                test, *values = (term, ONE, ZERO) if term.type is bool else term.args or (TRUE, term, ZERO)
                terms += [
                    self._under(query, test, negated, value.value)
                    for negated, value in enumerate(values)
                    if value.value
                ]
            elif len(parts) == 1:
                earlier, amount = own.get(parts[0], Reward()), indicator(term) if term.type is bool else term
                own[parts[0]] = replace(earlier, state=total([earlier.state, amount]))
            else:
                raise NotApplicable("a term of the reward reads several parts")
        for name, amount in reward.actions:
            for part in (part for part in self._product.parts if any(each.name == name for each in part.actions)):
                if set(atoms.parts(amount)) - {part}:
                    raise NotApplicable("an action's reward reads another part")
                earlier = own.get(part, Reward())
                own[part] = replace(earlier, actions=(*earlier.actions, (name, amount)))

        if isinstance(self._product.model, Modular) and any(part.has_choices for part in own):
            raise NotApplicable("a module with an open order is better listed without what cannot matter")

        def of_part(part: Part) -> Enclosure:
            finer = self._precision.scaled(0.5 / (len(own) if self._precision.absolute else 1))
            asked: Query = replace(query, values=own[part], precision=finer, threshold=None)
            asked = Optimum(asked, bool(self._maximum), precision=finer) if part.has_choices else asked
            self.answers.append(self._product.alone(part).solve(asked))
            return Enclosure(self.answers[-1].lower, self.answers[-1].upper)

        return lambda: reduce(Enclosure.plus, [*(term() for term in terms), *map(of_part, own)], Enclosure(0.0, 0.0))

    def _under(self, query: Query, test: Expr, negated: int, value: Value) -> Callable[[], Enclosure]:
        seen, factor = self._see(test), Enclosure.of(value + 0)
        if isinstance(query, Cumulative):
            wanted = self._precision.absolute / abs(float(value)), self._precision.relative
            return lambda: factor.times(
                time_spent(lambda t: seen.probability(t, bool(negated)), seen.growth, query.time, *wanted)
            )
        return lambda: factor.times(seen.probability(np.array([query.horizon], float), bool(negated)).at(0))


def _summands(expr: Expr) -> list[Expr]:
    return [each for arg in expr.args for each in _summands(arg)] if expr.op in ("+", "real") else [expr]
