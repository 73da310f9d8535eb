"""The model types with clocks and with observations: pta, pomdp and popta."""

from __future__ import annotations

from collections.abc import Sequence

from mc.decisions import GuardedDecisions
from mc.errors import InputError
from mc.expr import all_of
from mc.guarded import GuardedModel
from mc.model import Model
from mc.syntax.expressions import Node
from mc_guarded.timed import PartialModel, TimedModel
from mc_prism._names import Names
from mc_prism._syntax import Program


def with_clocks_or_observations(
    commands: GuardedModel, program: Program, names: Names, invariants: Sequence[tuple[Names, Node]]
) -> Model:
    for place in () if program.timed else [*names.clocks.values(), *(node.place for _, node in invariants)]:
        raise InputError("clocks and invariants belong in a model of type pta or popta", place)
    for node in () if program.partial else [*program.observables, *program.observed.values()]:
        raise InputError("observables belong in a model of type pomdp or popta", node.place)
    if program.interval:
        raise InputError("an interval may stand for a probability in a dtmc or an mdp only", program.interval)
    whole: GuardedDecisions | TimedModel = GuardedDecisions(commands)
    if program.timed:
        clocks = [names.meaning(name).value for name in names.clocks]
        whole = TimedModel(commands, clocks, all_of(scope.condition(node) for scope, node in invariants), strict=True)
    if not program.partial:
        return whole
    observed = {node.value: names.bind(node) for node in program.observables}
    for node in (each for each in program.observables if observed[each.value].op != "variable"):
        raise InputError(f"{node.value} is not a variable", node.place, 'write observable "name" = expression;')
    observed |= {f'"{name}"' if name in observed else name: commands.labels[name] for name in program.observed}
    for name in (each for each in names.clocks if each not in observed):
        raise InputError(
            f"a scheduler must see every clock, and {name} is not among the observables", names.clocks[name]
        )
    return PartialModel(whole, observed)
