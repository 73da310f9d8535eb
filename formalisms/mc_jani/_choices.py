"""What a scheduler chooses between: edges, and the values of a nondeterministic selection."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Set
from fractions import Fraction
from functools import reduce
from itertools import product

from mc.errors import InputError, LimitError
from mc.expr import Expr, Variable, parts
from mc_guarded.ranges import values_to_try
from mc_jani._edges import Automaton, Edge, Sides, Target, are_independent, assigned
from mc_jani._names import Json, replaced

_ROUNDINGS: dict[str, Callable[[Fraction], int]] = {"floor": math.floor, "ceil": math.ceil, "trc": math.trunc}
_MOST_ALTERNATIVES = 10_000  # a limit on the copies of one edge


def with_selections(whole: Edge) -> Iterator[Json]:
    """Yield a copy of an edge for each way to choose the integers of its selections."""
    automaton, edge = whole.automaton, whole.json
    owners = [edge, *edge["destinations"]]
    assignments = [each for owner in owners for each in owner.get("assignments", ())]
    found = [(node, use, each) for each in assignments for node, use in _selections(each["value"], "whole")]
    if not found:
        yield edge
        return
    if "rate" in edge:
        raise InputError("a nondeterministic selection on an edge with a rate is not supported")
    ranges = [_candidates(automaton, edge, *each) for each in found]
    if math.prod(map(len, ranges)) > _MOST_ALTERNATIVES:
        raise LimitError(f"the selections of an edge have more values than the limit of {_MOST_ALTERNATIVES:,}")
    for values in product(*ranges):
        guard, chosen = edge.get("guard", {"exp": True})["exp"], {}
        for (node, *_), (value, condition) in zip(found, values, strict=True):
            guard = {"op": "∧", "left": guard, "right": condition}
            chosen[id(node)] = value
        yield {**_chosen(edge, chosen), "guard": {"exp": guard}}


def _selections(json: Json, use: str) -> list[tuple[Json, str]]:
    """Return each selection with its use: "whole" if it is assigned, or a term of what is; a rounding; or ""."""
    op = json.get("op") if isinstance(json, dict) else None
    if op == "nondet":
        return [(json, use)]
    inner = json.values() if isinstance(json, dict) else json if isinstance(json, list) else ()
    keeps = use == "whole" and op in ("+", "-", "ite", "av", None)
    return [found for each in inner for found in _selections(each, op if op in _ROUNDINGS else use * keeps)]


def _chosen(json: Json, values: dict[int, int]) -> Json:
    if isinstance(json, dict):
        return values[id(json)] if id(json) in values else {key: _chosen(each, values) for key, each in json.items()}
    return [_chosen(each, values) for each in json] if isinstance(json, list) else json


def _candidates(automaton: Automaton, edge: Json, node: Json, use: str, assignment: Json) -> list[tuple[int, Json]]:
    """Return each integer that a selection can give, with the condition on which it can.

    A selection is a real number. If it is rounded, and only compared with integers, each half stands for all between
    its neighbours. The condition's own limits bound it, or else the range of the variable that takes it.
    """
    value, written, name = assignment["value"], automaton.names.written(assignment["ref"]), node["var"]
    is_whole_value = value is node or (value.get("op") in _ROUNDINGS and value["exp"] is node)
    ends = [(t.low, t.high) for t in map(automaton.targets.get, written) if isinstance(t, Variable) and is_whole_value]
    low, high = ends[0] if ends else (Variable("").low, Variable("").high)
    variable, halves = Variable("a selection", low, high), Variable("twice a selection", 2 * low - 1, 2 * high + 1)

    def given(meaning: Expr) -> Expr:
        return automaton.names.child(values={name: meaning}).condition(node["exp"])

    condition, step = given(variable.expr), Fraction(1)
    indices = [each.get("index", 0) for owner in [edge, *edge["destinations"]] for each in owner.get("assignments", ())]
    reads_state = any(part.op == "variable" and part is not variable.expr for part in parts([condition]))
    is_reset = condition is not automaton.stepping.child(values={name: variable.expr}).condition(node["exp"])
    if is_reset or (reads_state and assignment.get("index", 0) > min(0, *indices)):
        raise InputError("a selection that reads variables after other assignments is not supported")
    try:
        in_halves = given(halves.expr / 2)
    except InputError:  # it is an index, or in a remainder, and so an integer
        pass
    else:
        if use in _ROUNDINGS and _turns_at_integers(condition, variable.expr):
            variable, condition, step = halves, in_halves, Fraction(1, 2)
        elif use != "whole" or any(automaton.stepping.bind(each).type is float for each in written):
            hint = "assign it to an integer; or round it, and compare it only with integers"
            raise InputError(f"the selection of {name} is among real numbers, which is not supported", hint=hint)
    conditions = defaultdict(list)
    for each in values_to_try(variable, condition):
        if low <= (result := _ROUNDINGS.get(use, int)(each * step)) <= high:
            conditions[result].append(replaced(node["exp"], name, each * step if each * step % 1 else result))
        if len(conditions) > _MOST_ALTERNATIVES:
            raise InputError(f"the selection of {name} needs limits, with at most {_MOST_ALTERNATIVES:,} values")
    return [(k, reduce(lambda a, b: {"op": "∨", "left": a, "right": b}, each)) for k, each in conditions.items()]


def _turns_at_integers(expr: Expr, variable: Expr) -> bool:
    """Say whether the variable is only added to integers, and compared with them."""
    holding = [arg for arg in expr.args if variable in parts([arg])]
    is_plain = all(arg.type is bool for arg in holding) or (
        expr.op in ("+", "-", "=", "!=", "<", "<=", ">", ">=")
        and len(holding) == 1
        and all(arg.type is int or (arg.is_constant and arg.value % 1 == 0) for arg in expr.args)
    )
    return is_plain and all(_turns_at_integers(arg, variable) for arg in holding)


def told_apart(sides: Sides, watched: Set[Target]) -> list[Sides]:
    """Split the edges of one action, so that within each part all are timed or none, and rewards are the same."""
    is_entangled = bool(assigned(sides) & watched) and not are_independent(sides)
    groups = []
    for side in sides:
        alike: defaultdict[object, list[Edge]] = defaultdict(list)
        for edge in side:
            alike[id(edge) if is_entangled else _kind(edge, watched)].append(edge)
        groups.append(alike.values())
    if math.prod(map(len, groups)) > 10 * _MOST_ALTERNATIVES:
        raise LimitError(f"edges with rewards combine in more ways than the limit of {10 * _MOST_ALTERNATIVES:,}")
    return list(product(*groups))


def _kind(edge: Edge, watched: Set[Target]) -> object:
    names, targets = edge.automaton.names, edge.automaton.targets
    settings = {
        repr([a for a in edge.assignments(each) if any(targets.get(t) in watched for t in names.written(a["ref"]))])
        for each in edge.json["destinations"]
    }
    return ("rate" in edge.json, *settings) if len(settings) == 1 else id(edge)
