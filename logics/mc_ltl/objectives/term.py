"""`multi(...)` as a formula: a verdict, the best value within bounds, or a Pareto curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from mc import Answer, Guarantee, InputError, NotApplicable, Precision, Reward
from mc.decisions import DecisionProcess
from mc.progress import track
from mc.queries import Optimum
from mc.space import Mask, Unlisted
from mc_ltl._reduction import readings
from mc_ltl.objectives._controller import controller_of
from mc_ltl.objectives._frontier import Frontier
from mc_ltl.objectives._objective import Objective
from mc_ltl.objectives._product import Paired
from mc_ltl.objectives._sums import Sums
from mc_ltl.omega import ltl
from mc_numerics.choices.memory import Controller
from mc_numerics.enclosure import Enclosure
from mc_temporal.evaluation import Evaluation
from mc_temporal.formulas import Formula, Standalone
from mc_temporal.schedulers import NeedsMemory

_UNDECIDED = (
    "the bounds lie on the edge of what can be achieved, or too near it, and the model is too large for fractions"
)
_INFEASIBLE = "no scheduler meets the bounds"


class Multi(Standalone, NeedsMemory):
    kinds = (Optimum,)

    def __init__(self, objectives: Sequence[Objective], atoms: Sequence[Formula]) -> None:
        self._objectives, self._atoms = objectives, atoms
        self._asked = [number for number, each in enumerate(objectives) if each.bound is None]
        self.type = float if self._asked else bool
        self.operands = (*atoms, *(each.states for each in objectives if each.states))

    def _sums(self, evaluation: Evaluation, root: int, *, whole: bool = False) -> Sums:
        analysis, space = evaluation.analysis, evaluation.analysis.space
        if isinstance(space, Unlisted):
            space.refuse()
        if not isinstance(space, DecisionProcess) or space.continuous:
            raise NotApplicable(f"this needs an MDP, and the model is a {space.kind}")
        every = ltl.both(*(ltl.literal(n) for each in self._objectives if each.formula for n in each.formula.literals))
        literals, *others = readings(every, self._atoms, evaluation)
        ends = {n: evaluation.enclosure(each.states) for n, each in enumerate(self._objectives) if each.states}
        if others or any(surely is not possibly for surely, possibly in ends.values()):
            raise NotApplicable("it is unknown in some state whether an operand of an objective holds")
        paired = Paired(space, self._objectives, literals, root, analysis.max_states, whole=whole)
        return Sums(analysis, self._objectives, {n: analysis.mask(each[0]) for n, each in ends.items()}, paired)

    def _root(self, evaluation: Evaluation) -> int:
        if len(initial := evaluation.listed.initial) > 1:
            raise NotApplicable("one scheduler is sought from one initial state", hint="use filter(state, ...)")
        return int(initial[0])

    def fields(self, evaluation: Evaluation) -> dict[str, Any]:
        return self._from(evaluation, self._root(evaluation), evaluation.analysis.precision)

    def _from(self, evaluation: Evaluation, root: int, precision: Precision) -> dict[str, Any]:
        sums = self._sums(evaluation, root)
        frontier = sums.process and Frontier(sums, precision)
        verdict = frontier.achievable()[0] if frontier else False
        fields: dict[str, Any] = {"value": verdict}
        if verdict is None:
            fields = {"value": "unknown", "reason": _UNDECIDED}
        elif self._asked and not verdict:
            fields = self._without_asked(evaluation, root, precision)
        elif frontier and self._asked:
            fields = self._curve(frontier) if self._asked[1:] else self._number(frontier, precision)
        is_exact = not sums.iterations or ("lower" in fields and fields.pop("is_exact", False))
        guarantee = Guarantee.EXACT if is_exact else Guarantee.BOUND
        evaluation.record(Answer(None, None, guarantee, iterations=sums.iterations, solver="weighted-sums"))
        return fields

    def _without_asked(self, evaluation: Evaluation, root: int, precision: Precision) -> dict[str, Any]:
        """Only schedulers with finite totals were tried. The others may yet meet the bounds."""
        asked = ((n, self._objectives[n]) for n in self._asked)
        costs = [n for n, each in asked if each.is_total and not (each.formula or each.greater)]
        rest = [each for n, each in enumerate(self._objectives) if n not in costs]
        if not costs or (found := Multi(rest, self._atoms)._from(evaluation, root, precision))["value"] is False:
            return {"value": False, "reason": _INFEASIBLE}
        if found["value"] == "unknown":
            return found
        if self._asked[1:]:
            titles = " or ".join(self._objectives[n].title for n in costs)
            raise NotApplicable(f"there is no curve, as {titles} is infinite under every scheduler within the bounds")
        return {"value": math.inf, "lower": math.inf, "upper": math.inf}

    def _shown(self, number: int, value: Fraction | float) -> Fraction | float:
        objective = self._objectives[number]
        value = value if objective.greater else -value
        return (
            value if objective.reward and objective.long_run else max(0, value if objective.reward else min(value, 1))
        )

    def _number(self, frontier: Frontier, precision: Precision) -> dict[str, Any]:
        reach = frontier.best(frontier.unit(self._asked[0]))
        low, high = sorted(self._shown(self._asked[0], end) for end in reach[:2])
        lower, upper = float(Enclosure.of(low).lower), float(Enclosure.of(high).upper)
        fields = {"value": float((low + high) / 2), "lower": lower, "upper": upper, "is_exact": low == high}
        if precision.exact:
            return {"value": low if low == high else math.nan, "lower": lower, "upper": upper}
        return fields | (
            {} if precision.met(lower, upper) else {"reason": "the interval is proven, but wider than was asked"}
        )

    def _curve(self, frontier: Frontier) -> dict[str, Any]:
        corners, gaps, is_narrow = frontier.curve(*self._asked)
        titles = [self._objectives[number].title for number in self._asked]
        titles[1] += " (2)" * (titles[0] == titles[1])
        points = sorted([float(self._shown(n, x)) for n, x in zip(self._asked, each, strict=True)] for each in corners)
        details = {"gap": {title: float(Enclosure.of(gap).upper) for title, gap in zip(titles, gaps, strict=True)}}
        reason = None if is_narrow else "the gap is proven, but wider than was asked"
        return {
            "value": None,
            "curve": [dict(zip(titles, each, strict=True)) for each in points],
            "details": details,
            "reason": reason,
        }

    def value(self, evaluation: Evaluation, where: Mask | None, precision: Precision) -> Enclosure:
        if self._asked[1:]:
            raise InputError("a Pareto curve is no number, so it must be the whole property")
        roots = [self._root(evaluation)] if where is None else np.flatnonzero(where).tolist()
        ends: Any = np.zeros((2, evaluation.listed.size), object if precision.exact and self._asked else self.type)
        with track("states", len(roots)) as report:
            for done, root in enumerate(roots):
                found = self._from(evaluation, root, precision)
                if not self._asked:
                    ends[:, root] = found["value"] is True, found["value"] is not False
                elif found["value"] is False:
                    raise InputError(
                        f"{_INFEASIBLE} from state {evaluation.listed.describe(root)}, so there is no number"
                    )
                elif precision.exact:
                    ends[:, root] = math.nan if found["value"] == "unknown" else found["value"]
                else:
                    ends[:, root] = found.get("lower", -math.inf), found.get("upper", math.inf)
                report(done)
        return Enclosure(*(np.asarray(end[roots[0]] if where is None else end, ends.dtype) for end in ends))

    def controller(self, evaluation: Evaluation) -> Controller:
        if self._asked[1:]:
            raise NotApplicable("each point of a Pareto curve has its own scheduler", hint="give one objective a bound")
        sums = self._sums(evaluation, self._root(evaluation), whole=True)
        frontier = sums.process and Frontier(sums, evaluation.analysis.precision)
        verdict, reach = frontier.achievable() if frontier else (False, None)
        if not (verdict and frontier):
            raise NotApplicable(_UNDECIDED if verdict is None else f"{_INFEASIBLE} with finite rewards")
        if self._asked or not reach:
            reach = frontier.best(frontier.unit(self._asked[0] if self._asked else -1))
        return controller_of(sums, reach.mixture)


def optimal_controller(
    evaluation: Evaluation, formula: ltl.Ltl, atoms: Sequence[Formula], maximum: bool, reward: Reward | None = None
) -> Controller:
    """Return the scheduler for one formula's probability, or for the reward until it."""
    wanted = formula if maximum or reward else ltl.negation(formula)
    return Multi([Objective("this property", maximum, formula=wanted, reward=reward)], atoms).controller(evaluation)
