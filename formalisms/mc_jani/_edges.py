"""Edges and their synchronisation, as moves."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import combinations, product
from operator import and_, mul

from mc.errors import InputError, LimitError
from mc.expr import FALSE, TRUE, Expr, Variable, any_of, apply, constant, if_else, total, undefined
from mc.expr.rows import misses_one
from mc.guarded import Choice, Fail, Joint, Move, Step
from mc_guarded.conditions import assuming
from mc_jani._names import Json, Names, inside, unless

_MAX_COMBINATIONS = 100_000  # a limit on the joint outcomes that are written out
#: What an edge can assign: a variable, or a transient one by its name in the whole model.
Target = Variable | str
Amount = Callable[[Mapping[Target, Expr]], Expr]


@dataclass(frozen=True)
class Automaton:
    name: str
    json: Json
    names: Names
    location: Variable
    locations: Mapping[str, int]
    targets: Mapping[str, Target]
    #: The names as assignments see them: a step first sets each transient variable to its initial value.
    stepping: Names


@dataclass(frozen=True)
class Edge:
    automaton: Automaton
    json: Json

    @cached_property
    def guard(self) -> Expr:
        automaton, guard = self.automaton, self.automaton.names.condition(self.json.get("guard", {"exp": True})["exp"])
        number = automaton.locations[self.json["location"]]
        return automaton.location.expr.equals(number) & guard if automaton.location.high else guard

    @property
    def rate(self) -> Expr:
        return self.automaton.names.number(self.json.get("rate", {"exp": 1})["exp"])

    def probability(self, destination: Json) -> Expr:
        """Translators of nets repeat the guard in it, where that is known to hold."""
        found = self.automaton.names.number(destination.get("probability", {"exp": 1})["exp"])
        return found if found.is_constant else assuming(self.guard, found)

    def assignments(self, destination: Json) -> list[Json]:
        return [*self.json.get("assignments", ()), *destination.get("assignments", ())]


Sides = Sequence[Sequence[Edge]]


def synchronised(sides: Sides, either: type[Choice]) -> Move:
    """Lower the firing together of one edge from each side. `either` joins the edges that are enabled at once."""
    if are_independent(sides):
        return Joint(tuple(_alternatives([(edge,) for edge in side], either) for side in sides))
    return _alternatives(_combinations(sides), either)


def assigned_names(automaton: Json) -> Iterator[str]:
    """Yield the variables and the arrays that an automaton's edges assign."""
    for edge in automaton["edges"]:
        for owner in (edge, *edge["destinations"]):
            for assignment in owner.get("assignments", ()):
                ref = assignment["ref"]
                while not isinstance(ref, str):
                    ref = ref["exp"]
                yield ref


def assigned(sides: Sides) -> set[Target]:
    return {target for side in sides for target, _ in _written(side) if target is not None}


def step_reward(sides: Sides, read: Set[Target], amount: Amount) -> tuple[Expr, Expr]:
    """Return the mean over a firing's outcomes of `amount`, and the condition on which they differ in it.

    `amount` is a function of what an outcome assigns, of which it looks only at `read`.
    """
    if not read & assigned(sides):
        return amount({}), FALSE
    if are_independent(sides):
        sides = [side for side in sides if read & assigned([side])]
    terms, flows, cases = [], [], defaultdict(list)
    for edges in _combinations(sides):
        guard, rate = _guard_and_rate(edges)
        for destinations, probability in _destinations(edges):
            value = amount(_outcome(edges, destinations, probability)[1])
            terms.append(if_else(guard & (probability > 0), rate * probability * value, 0))
            cases[value].append(guard & (probability > 0))
        flows.append(if_else(guard, rate * total(chance for _, chance in _destinations(edges)), 0))
    pairs = combinations([(value, any_of(conditions)) for value, conditions in cases.items()], 2)
    uneven = any_of(on & also & apply("!=", one, other) for (one, on), (other, also) in pairs)
    return total(terms) / total(flows), uneven


def input_enabling(automaton: Json, action: str) -> Iterator[Json]:
    """Yield the self-loops by which an automaton takes `action` wherever none of its own edges does."""
    for location in (each["name"] for each in automaton["locations"]):
        enabled: Json = False
        for edge in automaton["edges"]:
            if edge["location"] == location and edge.get("action") == action:
                enabled = {"op": "∨", "left": enabled, "right": edge.get("guard", {"exp": True})["exp"]}
        guard = {"exp": {"op": "¬", "exp": enabled}}
        yield {"location": location, "action": action, "guard": guard, "destinations": [{"location": location}]}


def _combinations(sides: Sides) -> list[tuple[Edge, ...]]:
    if (
        sides[1:]
        and math.prod(sum(len(edge.json["destinations"]) for edge in side) for side in sides) > _MAX_COMBINATIONS
    ):
        raise LimitError(f"edges that share variables combine in more ways than the limit of {_MAX_COMBINATIONS:,}")
    return list(product(*sides))


def _written(side: Sequence[Edge]) -> set[tuple[Target | None, int]]:
    """Return what a side assigns, and at which index."""
    return {
        (edge.automaton.targets.get(name), assignment.get("index", 0))
        for edge in side
        for destination in edge.json["destinations"]
        for assignment in edge.assignments(destination)
        for name in edge.automaton.names.written(assignment["ref"])
    }


def are_independent(sides: Sides) -> bool:
    """Say whether each side's assignments can be worked out without the others'."""
    written = [_written(side) for side in sides]
    every = set().union(*written)
    return len(every) == sum(map(len, written)) and len({index for _, index in every}) <= 1


def _guard_and_rate(edges: Sequence[Edge]) -> tuple[Expr, Expr]:
    return reduce(and_, [edge.guard for edge in edges]), reduce(mul, [edge.rate for edge in edges])


def _destinations(edges: Sequence[Edge]) -> Iterator[tuple[Sequence[Json], Expr]]:
    for destinations in product(*(edge.json["destinations"] for edge in edges)):
        yield destinations, reduce(mul, map(Edge.probability, edges, destinations))


def _alternatives(groups: Sides, either: type[Choice]) -> Move:
    moves = []
    for edges in groups:
        with inside(f"an edge of {edges[0].automaton.name} from {edges[0].json['location']}"):
            guard, rate = _guard_and_rate(edges)
            branches: list[Move] = [fault for edge in edges if (fault := _unbalanced(edge)).guard is not FALSE]
            branches += [_outcome(edges, *each)[0] for each in _destinations(edges)]
        moves.append(Choice(tuple(branches), guard=guard, weight=rate))
    return either(tuple(moves))


def _unbalanced(edge: Edge) -> Fail:
    return _fault_of(edge.automaton.name, *map(edge.probability, edge.json["destinations"]))


@lru_cache(maxsize=4096)  # generated edges repeat their probabilities
def _fault_of(automaton: str, *probabilities: Expr) -> Fail:
    message = f"the probabilities of an edge of {automaton} do not sum to 1, but to"
    return Fail(message, total(probabilities), guard=misses_one(probabilities))


def _outcome(edges: Sequence[Edge], destinations: Sequence[Json], probability: Expr) -> tuple[Move, dict[Target, Expr]]:
    """Assignments of one index are simultaneous, and see those of lower indices."""
    levels, values = defaultdict(list), dict[Target, Expr]()
    for edge, destination in zip(edges, destinations, strict=True):
        number = edge.automaton.locations[destination["location"]]
        if edge.automaton.location.high:  # a single location would tie edges together that share nothing else
            values[edge.automaton.location] = constant(number)
        for assignment in edge.assignments(destination):
            levels[assignment.get("index", 0)].append((edge.automaton, assignment))
    for rank, index in enumerate(sorted(levels)):
        fresh, where = dict[Target, Expr](), dict[Target, Expr]()
        for automaton, assignment in levels[index]:
            names = automaton.stepping
            if rank:
                names = names.child(values={name: values[t] for name, t in automaton.targets.items() if t in values})
            for name, condition, json in names.assigned(assignment["ref"], assignment["value"]):
                if (target := automaton.targets.get(name)) is None:
                    raise InputError(f"{name} is not a variable")
                if target in fresh and condition is TRUE and isinstance(assignment["ref"], str):
                    return Fail(f"{name} is assigned twice at once", weight=probability), {}
                value = names.bind(json, real=isinstance(target, str))
                if isinstance(target, Variable) and value.type is not (bool if target.boolean else int):
                    raise InputError(f"type error: {target.name} cannot take the value that it is assigned")
                if target in fresh:  # elements, whose indices may meet: a swap of one with itself is harmless
                    clash = where[target] & apply("!=", value, fresh[target])
                    value = unless(clash, undefined(f"{name} is assigned twice at once"), value)
                where[target] = where[target] | condition if target in where else condition
                if condition is not TRUE:
                    value = if_else(condition, value, fresh[target] if target in fresh else names.bind(name))
                fresh[target] = value
        values |= fresh
    step = Step(
        tuple((target, value) for target, value in values.items() if isinstance(target, Variable)), weight=probability
    )
    return step, values
