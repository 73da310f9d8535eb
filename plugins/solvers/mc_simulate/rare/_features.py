"""Ways to put the states of a large model into few bins, read from the condition that is rare."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from mc import Reward
from mc.expr import FALSE, ZERO, Expr, Value, any_of, apply, evaluate, if_else, indicator, total
from mc_compiler.packing import Layout
from mc_simulate._program import Commands, Program, Question

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "=", "&": "|", "|": "&"}
_APART = 2.0**-30  # tells apart two ways to the goal that have come equally far


def binnings(program: Program, question: Question, complement: bool) -> Iterator[Sequence[Expr]]:
    """Yield the features that name a bin, from the finest to the coarsest. With none, each state is a bin."""
    yield ()
    if not isinstance(program.dynamics, Commands):
        return
    variables, reward = program.dynamics.model.variables, Reward.of(question.reward)
    initial = zip(variables, Layout(variables).unpack(program.initial[0]), strict=True)
    start: dict[Expr, Value] = {each.expr: bool(value) if each.boolean else value for each, value in initial}
    moved = total(indicator(~x.equals(x0)) if x.type is bool else apply("abs", x - x0) for x, x0 in start.items())
    if question.is_probability:
        rare = _positive(question.goal, complement) | (_positive(question.hold, True) if complement else FALSE)
    else:
        rare = _positive(_support(reward.state), False)
    ends = question.hold, question.goal, _support(reward.state)
    yield *ends, moved, *map(_distance, _atoms(rare))
    ways = [_distance(each) for each in _operands(rare, "|")]
    with suppress(ArithmeticError):
        left = [way / (evaluate(way, dict(start)) or 1) + number * _APART for number, way in enumerate(ways)]
        yield *ends, moved, apply("min", *left, left[0])
    yield *ends, _distance(rare)


def _support(reward: Expr) -> Expr:
    """Return the condition on which a reward is not 0."""
    if reward.op == "?" and reward.args[2].is_constant and not reward.args[2].value:
        return reward.args[0] & _support(reward.args[1])
    if reward.op in ("+", "real"):
        return any_of(map(_support, reward.args))
    return ~reward.equals(0)


def _positive(condition: Expr, negated: bool) -> Expr:
    """Return the condition or its negation, with every negation moved in to the atoms."""
    if condition.op == "!":
        return _positive(condition.args[0], not negated)
    op = _OPPOSITE.get(condition.op) if negated else condition.op
    if op in ("&", "|"):
        return apply(op, *(_positive(each, negated) for each in condition.args))
    return condition if not negated else apply(op, *condition.args) if op else ~condition


def _operands(condition: Expr, *ops: str) -> list[Expr]:
    if condition.op not in ops:
        return [condition]
    return list(dict.fromkeys(each for arg in condition.args for each in _operands(arg, *ops)))


def _atoms(condition: Expr) -> list[Expr]:
    return _operands(condition, "&", "|")


def _distance(condition: Expr) -> Expr:
    """Return about how many unit steps a state is from a condition."""
    op, args = condition.op, condition.args
    if op in ("&", "|"):
        return apply("+" if op == "&" else "min", *map(_distance, args))
    if op in ("<", "<=", ">", ">=", "=") and args[0].type is not bool:
        return if_else(condition, ZERO, apply("abs", args[0] - args[1]) + int(op in ("<", ">")))
    return indicator(~condition)
