"""From `multi(...)` as written to its objectives."""

from __future__ import annotations

import math
import re
from fractions import Fraction

from mc import InputError
from mc.syntax.expressions import Node
from mc_guarded.intervals import Uncertain
from mc_ltl._reading import Reader
from mc_ltl.objectives._objective import Objective
from mc_ltl.objectives.term import Multi
from mc_ltl.omega import ltl
from mc_temporal.binding import Binder
from mc_temporal.formulas import Formula, combine
from mc_temporal.parser import Accrual

_FORMS = 'such as P>=0.9 [ F "done" ] or R{"cost"}min=? [ C ]'


def bind(node: Node, binder: Binder) -> Formula:
    model = binder.model
    if not model.nondeterministic and all(each.op == "threshold" for each in node.args):
        return combine("&", *map(binder.formula, node.args))  # as under a scheduler that is to be checked
    if not model.nondeterministic:
        raise InputError("this model has no choices, so there is nothing to trade", node.place, "ask for each alone")
    if model.continuous or isinstance(model, Uncertain):
        raise InputError("several objectives (multi) need an MDP: no real time, and no intervals", node.place)
    reader = Reader(binder, binder.truth)
    objectives = [_objective(each, binder, reader) for each in node.args]
    asked = [each for each, objective in zip(node.args, objectives, strict=True) if objective.bound is None]
    if asked[2:]:
        raise InputError("a Pareto curve has two objectives with =?", asked[2].place, "give the others a bound")
    return Multi(objectives, reader.atoms)


def _objective(node: Node, binder: Binder, reader: Reader[Formula]) -> Objective:
    operator = node.args[0] if node.op == "threshold" else node
    if operator.op not in ("P", "R", "S") or operator.args[1:]:
        raise InputError(f"an objective is one P, R or S operator, {_FORMS}", node.place)
    if node.op == "threshold":
        limit = binder.value(node.args[1], "a threshold")
        if not math.isfinite(limit) or (operator.op != "R" and not 0 <= limit <= 1):
            wanted = "be finite" if operator.op == "R" else "lie between 0 and 1"
            raise InputError(f"the bound of this objective must {wanted}", node.args[1].place)
        aim = Objective(_text(node), ">" in node.value, Fraction(limit), "=" not in node.value)
    elif operator.value.optimum in ("min", "max"):
        aim = Objective(_text(node), operator.value.optimum == "max")
    else:
        raise InputError("an objective needs a bound, or else min=? or max=?", node.place)
    if operator.op == "P":
        formula = reader.read(operator.args[0])
        return aim._replace(formula=formula if aim.greater else ltl.negation(formula))
    if operator.op == "S":
        return aim._replace(states=binder.truth(operator.args[0]), long_run=True)
    accrual: Accrual = operator.value
    aim = aim._replace(reward=binder.reward(accrual.structure))
    if accrual.op == "I" or accrual.discount:
        raise InputError("in multi, a reward is one of C, C<=k, S and F", node.place)
    if accrual.op != "path":
        return aim._replace(long_run=accrual.op == "S", steps=binder.time(accrual.time) if accrual.time else math.inf)
    path = operator.args[0]
    if not (goal := reader.read(path)).is_cosafe or (path.op == "temporal" and path.value.bounds):
        raise InputError("a reward needs a goal with no bound, or a co-safe formula", path.place)
    return aim._replace(formula=goal)


def _text(node: Node) -> str:
    """Return an objective as it is written: up to the bracket that closes it."""
    assert node.place
    text, depth = node.place.source.text[node.place.offset :], 0
    for bracket in re.finditer(r'"[^"]*"|[\[\]]', text):
        depth += (bracket[0] == "[") - (bracket[0] == "]")
        if bracket[0] == "]" and not depth:
            return " ".join(text[: bracket.end()].split())
    return text
