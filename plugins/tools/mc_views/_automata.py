"""Automata: those of a network, or one for each variable of guarded commands."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from itertools import islice, product

from mc.expr import FALSE, Expr, Variable, constant, parts, show, substitute
from mc.guarded import GuardedModel
from mc_guarded.automata.network import Network
from mc_guarded.moves import leaves
from mc_guarded.ranges import value_range
from mc_views.drawing import Drawing, Edge, Measure, Node, short
from mc_views.stepping import Walk

# Limits on what is drawn of guarded commands.
_MOST_VALUES = 8
_MOST_VARIABLES = 24
_MOST_STEPS = 2_000
_MOST_TRIED = 64  # values of the other variables that an update reads
_MOST_ACTIONS = 3  # named on one arc


def network(network: Network) -> Drawing:
    nodes, arcs = list[Node](), defaultdict[tuple[Hashable, Hashable], list[str]](list)
    for axis, automaton in enumerate(network.automata):
        name, position = automaton.variable.name, automaton.variable.expr
        for number, state in enumerate(automaton.states):
            measure = Measure("probability", f"st {name} == {state}", "P")
            nodes.append(Node((axis, number), [state], group=name, marked=position.equals(number), measures=[measure]))
    for event in network.events:
        for axis in event.arcs:
            for arc in event.real_arcs(axis):
                arcs[(axis, arc.source), (axis, arc.target)].append(event.name)
    return Drawing(nodes, [Edge(*ends, _listed(names)) for ends, names in arcs.items()])


def variables(model: GuardedModel, clocks: Collection[Variable], walk: Walk) -> Drawing:
    """An arc stands for an update that the variable's own value allows; the other variables may still forbid it."""
    found = ((action.name, *each) for action in model.actions for each in leaves(action.move) if each[2])
    steps, own = (
        list(islice(found, _MOST_STEPS + 1)),
        [v for v in model.variables if v not in (*clocks, *model.auxiliary)],
    )
    nodes, arcs = list[Node](), defaultdict[tuple[Hashable, Hashable], list[str]](list)
    is_whole = len(steps) <= _MOST_STEPS and len(own) <= _MOST_VARIABLES
    for variable in own[:_MOST_VARIABLES]:
        now = int(walk.value(variable.expr) or 0)
        first = max(variable.low, min(now - _MOST_VALUES // 2, variable.high - _MOST_VALUES + 1))
        values = range(first, min(first + _MOST_VALUES, variable.high + 1))
        is_whole &= len(values) == variable.high - variable.low + 1
        updates = [(name, guard, weight, step[variable]) for name, guard, weight, step in steps if variable in step]
        for value in values:
            here = _constant(variable, value)
            text = f"{variable.name}={show(here.value)}"
            measures = (
                [Measure("probability", text, "P")] if walk.model.names.get(variable.name) is variable.expr else []
            )
            nodes.append(Node((variable, value), [text], marked=variable.expr.equals(here), measures=measures))
            known = {variable.expr: here}
            for name, guard, weight, update in updates:
                if value_range(condition := substitute(guard, known))[1]:
                    share = substitute(weight, known)
                    amount = short(share.value) if share.is_constant and share.value != 1 else ""
                    label = ": ".join(filter(None, [name, amount]))
                    for target in _targets(substitute(update, known), condition, values):
                        arcs[(variable, value), (variable, target)].append(label)
    edges = [Edge(tail, head, _listed(names)) for (tail, head), names in arcs.items()]
    return Drawing(nodes, edges, note="" if is_whole else "only a part of the variables' values is drawn")


def _constant(variable: Variable, value: int) -> Expr:
    return constant(bool(value) if variable.boolean else value)


def _targets(update: Expr, guard: Expr, values: range) -> Sequence[int]:
    """Return those of `values` that an update may give."""
    read: list[Variable] = [part.value for part in parts([update]) if part.op == "variable"]
    ranges = [range(each.low, min(each.high, each.low + _MOST_TRIED) + 1) for each in read]
    if len(tried := list(islice(product(*ranges), _MOST_TRIED + 1))) > _MOST_TRIED:
        low, high = value_range(update)
        return [value for value in values if low <= value <= high]
    cases = [{v.expr: _constant(v, value) for v, value in zip(read, each, strict=True)} for each in tried]
    results = [substitute(update, known) for known in cases if substitute(guard, known) is not FALSE]
    return sorted({int(each.value) for each in results if each.is_constant and each.value in values})


def _listed(names: Sequence[str]) -> str:
    distinct = [name for name in dict.fromkeys(names) if name]
    return "\n".join(distinct[:_MOST_ACTIONS] + ["…"] * (len(distinct) > _MOST_ACTIONS))
