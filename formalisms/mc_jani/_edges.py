"""Edges and their synchronisation, as moves."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from mc.errors import InputError, LimitError
from mc.expr import FALSE, ONE, Expr, Variable, all_of, apply, constant, if_else, total
from mc.guarded import Choice, Fail, Joint, Move, Step
from mc_jani._names import Json, Names, inside

_SUM_TOLERANCE = 1e-5
_MAX_COMBINATIONS = 100_000


@dataclass(frozen=True)
class Automaton:
    name: str
    json: Json
    names: Names
    location: Variable
    locations: Mapping[str, int]
    #: The variables that it can assign; a transient one is its name in the whole model.
    targets: Mapping[str, Variable | str]


class Edge(NamedTuple):
    automaton: Automaton
    json: Json

    @property
    def guard(self) -> Expr:
        here = self.automaton.location.expr.equals(self.automaton.locations[self.json["location"]])
        return here & self.automaton.names.condition(self.json.get("guard", {"exp": True})["exp"])

    @property
    def rate(self) -> Expr:
        return self.automaton.names.number(self.json.get("rate", {"exp": 1})["exp"])

    def probability(self, destination: Json) -> Expr:
        return self.automaton.names.number(destination.get("probability", {"exp": 1})["exp"])

    def assignments(self, destination: Json) -> list[Json]:
        return [*self.json.get("assignments", ()), *destination.get("assignments", ())]


class Lowered(NamedTuple):
    move: Move
    #: The mean value, at a firing, of each transient variable that it assigns.
    amounts: dict[str, Expr]


def synchronised(sides: Sequence[Sequence[Edge]]) -> Lowered:
    """Lower the firing together of one edge from each side."""
    if _are_independent(sides):
        parts = [_alternatives([(edge,) for edge in side]) for side in sides]
        amounts = {name: amount for part in parts for name, amount in part.amounts.items()}
        return Lowered(Joint(tuple(part.move for part in parts)), amounts)
    if math.prod(sum(len(edge.json["destinations"]) for edge in side) for side in sides) > _MAX_COMBINATIONS:
        raise LimitError(f"edges that share variables combine in more ways than the limit of {_MAX_COMBINATIONS:,}")
    return _alternatives(list(product(*sides)))


def _are_independent(sides: Sequence[Sequence[Edge]]) -> bool:
    """Say whether each side's assignments can be worked out without the others'."""
    written = [
        {
            (edge.automaton.targets.get(a["ref"]), a.get("index", 0))
            for edge in side
            for d in edge.json["destinations"]
            for a in edge.assignments(d)
        }
        for side in sides
    ]
    every = set().union(*written)
    return len(every) == sum(map(len, written)) and len({index for _, index in every}) <= 1


def _alternatives(groups: Sequence[Sequence[Edge]]) -> Lowered:
    moves, flows, earned = [], [], defaultdict(list)
    for edges in groups:
        with inside(f"an edge of {edges[0].automaton.name} from {edges[0].json['location']}"):
            guard, rate = all_of(edge.guard for edge in edges), apply("*", *(edge.rate for edge in edges))
            branches: list[Move] = [fault for edge in edges if (fault := _unbalanced(edge)).guard is not FALSE]
            for destinations in product(*(edge.json["destinations"] for edge in edges)):
                chance = apply("*", *(edge.probability(d) for edge, d in zip(edges, destinations, strict=True)))
                move, transients = _outcome(edges, destinations, chance)
                branches.append(move)
                for name, value in transients.items():
                    earned[name].append(if_else(guard & (chance > 0), rate * chance * value, 0))
        moves.append(Choice(tuple(branches), guard=guard, weight=rate))
        flows.append(if_else(guard, rate, 0))
    return Lowered(Choice(tuple(moves)), {name: total(terms) / total(flows) for name, terms in earned.items()})


def _unbalanced(edge: Edge) -> Fail:
    mass = total(map(edge.probability, edge.json["destinations"]))
    message = f"the probabilities of an edge of {edge.automaton.name} do not sum to 1, but to"
    return Fail(message, mass, guard=apply("abs", mass - ONE) > _SUM_TOLERANCE)


def _outcome(edges: Sequence[Edge], destinations: Sequence[Json], chance: Expr) -> tuple[Move, dict[str, Expr]]:
    """Assignments of one index are simultaneous, and see those of lower indices."""
    levels, values = defaultdict(list), dict[Variable | str, Expr]()
    for edge, destination in zip(edges, destinations, strict=True):
        values[edge.automaton.location] = constant(edge.automaton.locations[destination["location"]])
        for assignment in edge.assignments(destination):
            levels[assignment.get("index", 0)].append((edge.automaton, assignment))
    for index in sorted(levels):
        fresh: dict[Variable | str, Expr] = {}
        for automaton, assignment in levels[index]:
            if (target := automaton.targets.get(assignment["ref"])) is None:
                raise InputError(f"{assignment['ref']} is not a variable")
            if target in fresh:
                return Fail(f"{assignment['ref']} is assigned twice at once", weight=chance), {}
            seen = {name: values[each] for name, each in automaton.targets.items() if each in values}
            fresh[target] = value = automaton.names.child(values=seen).bind(assignment["value"])
            if isinstance(target, Variable) and value.type is not target.expr.type:
                raise InputError(f"type error: {target.name} cannot take the value that it is assigned")
        values |= fresh
    step = Step(
        tuple((target, value) for target, value in values.items() if isinstance(target, Variable)), weight=chance
    )
    return step, {name: value for name, value in values.items() if isinstance(name, str) and value.type is not bool}
