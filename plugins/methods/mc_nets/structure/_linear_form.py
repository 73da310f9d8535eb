"""What the structural methods can be asked: sums of mean markings and throughputs."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import TypeAlias

from mc import NotApplicable, Reward, Task
from mc.expr import Expr
from mc.queries import LongRun
from mc_petri.types import NetModel

#: Coefficients by the name of a place (its mean) or a transition (its throughput); the name "" stands for 1.
Form: TypeAlias = dict[str, Fraction]


def reward_of(task: Task) -> tuple[NetModel, Reward]:
    query, model = task.query, task.analysis.model
    assert isinstance(query, LongRun)
    if not isinstance(model, NetModel):
        raise NotApplicable("it is a method for Petri nets")
    if query.where is not None or not isinstance(query.values, Expr | Reward):
        raise NotApplicable("it answers for the initial marking alone, and takes no nested operator")
    return model, Reward.of(query.values)


def linear_form(reward: Reward) -> Form:
    form: Form = defaultdict(Fraction)

    def add(expr: Expr, factor: Fraction, unit: str) -> None:
        varying = [arg for arg in expr.args if not arg.is_constant]
        if expr.is_constant:
            form[unit] += factor * Fraction(expr.value)
        elif expr.op == "variable" and not unit:
            form[expr.value.name] += factor
        elif expr.op in ("+", "-", "real"):
            for index, arg in enumerate(expr.args):
                add(arg, -factor if index and expr.op == "-" else factor, unit)
        elif expr.op == "*" and len(varying) == 1:
            for arg in expr.args:
                factor *= Fraction(arg.value) if arg.is_constant else 1
            add(varying[0], factor, unit)
        elif expr.op == "/" and expr.args[1].is_constant and expr.args[1].value:
            add(expr.args[0], factor / Fraction(expr.args[1].value), unit)
        else:
            raise NotApplicable("it takes only sums of mean markings and throughputs, with constant coefficients")

    for unit, expr in [("", reward.state), *reward.actions]:
        add(expr, Fraction(1), unit)
    return {name: coefficient for name, coefficient in form.items() if coefficient}
