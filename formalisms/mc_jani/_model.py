"""From a JANI document to guarded commands."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import combinations
from operator import itemgetter

from mc.errors import InputError
from mc.expr import TRUE, ZERO, Expr, Value, Variable, all_of, any_of, apply, constant, if_else, indicator, substitute
from mc.guarded import Action, Choice, Fail, GuardedModel, Pick
from mc.model import LazyMapping, Model, Reward
from mc.progress import warn
from mc.source import Place, Source
from mc.syntax.tokens import number
from mc_guarded.conditions import fixed_values
from mc_guarded.declarations import Definitions
from mc_guarded.timed import TimedModel
from mc_jani._choices import told_apart, with_selections
from mc_jani._edges import (
    Automaton,
    Edge,
    Sides,
    Target,
    assigned,
    assigned_names,
    input_enabling,
    step_reward,
    synchronised,
)
from mc_jani._fields import refuse_unread
from mc_jani._names import Json, Names, inside, is_array, type_of
from mc_jani._properties import IN_STATES, Properties

_CONTINUOUS, _NONDETERMINISTIC = ("ctmc", "ma"), ("mdp", "ma", "lts", "ta", "pta")
_TIMED = ("ta", "pta")


def read_model(source: Source, given: Mapping[str, Value], options: Mapping[str, object]) -> Model:
    try:
        document = json.loads(source.text, parse_float=(numeral := cache(number)), parse_int=numeral)
    except json.JSONDecodeError as error:
        raise InputError(f"syntax error: {error.msg}", Place(source, error.pos)) from None
    with inside(source.name):
        if document["jani-version"] != 1:
            raise InputError("only version 1 of JANI is supported")
        if document["type"] not in ("dtmc", *_CONTINUOUS, *_NONDETERMINISTIC):
            known = "mc checks dtmc, ctmc, mdp, ma and pta"
            raise InputError(f"a model of type {document['type']} is not supported: {known}")
        refuse_unread(document)  # a feature that mc lacks is refused where it is used
        network = _Network(document, given)
        model, invariant = network.model(), network.invariant()
        if document["type"] in _TIMED:
            return TimedModel(model, network.clocks, invariant, strict=False)
        if invariant is not TRUE:
            raise InputError("time-progress belongs in a model of type pta")
    if document["type"] not in _NONDETERMINISTIC:
        return model
    from mc.decisions import GuardedDecisions

    return GuardedDecisions(model)


def _start(variables: Sequence[Variable], condition: Expr) -> Mapping[tuple[int, ...], Value] | Expr:
    """Return the one initial state, if the condition names it outright."""
    fixed = fixed_values(condition)
    if all(each.low <= fixed.get(each, each.low - 1) <= each.high for each in variables):
        known = {each.expr: constant(bool(fixed[each]) if each.boolean else fixed[each]) for each in variables}
        if substitute(condition, known) is TRUE:
            return {tuple(fixed[each] for each in variables): 1}
    return condition


class _Network:
    def __init__(self, document: Json, given: Mapping[str, Value]) -> None:
        self._document, self._globals = document, Names.of_constants(document, given)
        self._continuous, self._choosing = document["type"] in _CONTINUOUS, document["type"] in _NONDETERMINISTIC
        self._timed, self.clocks = document["type"] in _TIMED, list[Variable]()
        self._variables: dict[str, Variable] = {}
        self._initial: list[Expr] = []
        self._definitions = Definitions()
        #: Each transient variable's declaration and scope, and the locations that give it a value.
        self._transients: dict[str, tuple[Json, Names]] = {}
        self._settings: defaultdict[str, list[tuple[Expr, Names, Json]]] = defaultdict(list)
        self._shared = self._declare(document, self._globals, "")
        declared = {each["name"]: each for each in document["automata"]}
        self._automata: list[Automaton] = []
        for element in document["system"]["elements"]:
            if element["automaton"] not in declared:
                raise InputError(f"automaton {element['automaton']} is unknown")
            with inside(f"automaton {element['automaton']}"):
                own = declared[element["automaton"]]
                loops = [
                    edge for action in set(element.get("input-enable", ())) for edge in input_enabling(own, action)
                ]
                self._automata.append(self._instance({**own, "edges": [*own["edges"], *loops]}))
        #: The edges that fire together under each action's name. Those that no reward tells apart may share it.
        self._sides: dict[str, Sides] = {}

    def _declare(self, owner: Json, names: Names, prefix: str) -> dict[str, Target]:
        """A local variable keeps its own name in properties, unless another has it."""
        targets: dict[str, Target] = {}
        changing = {name.partition("[")[0] for each in owner.get("automata", [owner]) for name in assigned_names(each)}
        for declared in (scalar for each in owner.get("variables", ()) for scalar in names.scalars(each)):
            own = declared["name"]
            name = f"{prefix}_{own}" if own in self._variables or own in self._transients else own
            if name in self._variables or name in self._transients:
                raise InputError(f"{own} is defined twice")
            if declared.get("transient"):
                self._transients[name], targets[own] = (declared, names), name
                names.define(own, partial(self._definitions.resolve, name, None, partial(self._transient, name)))
                continue
            if is_clock := self._timed and declared["type"] == "clock":
                changing.add(own.partition("[")[0])
            variable = Variable(name) if is_clock else names.variable(declared, name)
            self.clocks += [variable] * is_clock
            meaning = variable.expr
            if "initial-value" in declared:
                value = names.bind(declared["initial-value"])
                if value.is_constant and not variable.low <= value.value <= variable.high:
                    raise InputError(f"the initial value of {own} is out of its range {variable.low}..{variable.high}")
                if value.is_constant and value.type is meaning.type is int and own.partition("[")[0] not in changing:
                    # A process's parameter: as a constant, it picks its elements of arrays once and for all.
                    variable, meaning = Variable(name, value.value, value.value), value
                self._initial.append(variable.expr.equals(value))
            elif is_clock:
                raise InputError(f"the clock {own} needs an initial value")
            targets[own] = self._variables[name] = variable
            names.define(own, partial(constant, meaning))
        return targets

    def _instance(self, json: Json) -> Automaton:
        name = json["name"]
        while any(name == other.name for other in self._automata):
            name += "_"
        names = self._globals.child(json.get("functions", ()))
        locations = {each["name"]: position for position, each in enumerate(json["locations"])}
        location = self._variables[f"@{name}"] = Variable(f"@{name}", 0, max(len(json["locations"]) - 1, 0))
        targets = {**self._shared, **self._declare(json, names, name)}
        self._initial.append(any_of(location.expr.equals(locations[each]) for each in json["initial-locations"]))
        for position, each in enumerate(json["locations"]):
            for setting in each.get("transient-values", ()):
                for ref, condition, value in names.assigned(setting["ref"], setting["value"]):
                    if not isinstance(target := targets.get(ref), str):
                        raise InputError(f"a location sets {ref}, which is no transient variable")
                    self._settings[target].append((location.expr.equals(position) & condition, names, value))
        stepping = names.child()
        stepping.meanings.update({own: partial(self._default, t) for own, t in targets.items() if isinstance(t, str)})
        return Automaton(name, json, names, location, locations, targets, stepping)

    def invariant(self) -> Expr:
        return all_of(
            ~automaton.location.expr.equals(position) | automaton.names.condition(location["time-progress"]["exp"])
            for automaton in self._automata
            for position, location in enumerate(automaton.json["locations"])
            if location.get("time-progress")
        )

    def _clashes(self) -> Iterator[Action]:
        """Yield the errors of two automata that give one transient variable different values."""
        for name, settings in self._settings.items():
            for (here, ours, one), (there, theirs, other) in combinations(settings, 2):
                if ours is not theirs:
                    clash = here & there & apply("!=", ours.bind(one, real=True), theirs.bind(other, real=True))
                    fault = Fail(f"two locations give {name} different values", guard=clash)
                    yield Action("", fault, int(self._choosing and self._continuous))

    def _default(self, name: str) -> Expr:
        declared, scope = self._transients[name]
        return scope.bind(declared["initial-value"], real=type_of(declared["type"]) is float)

    def _transient(self, name: str) -> Expr:
        declared = self._transients[name][0]
        value = self._default(name)
        for here, names, json_value in self._settings[name]:
            value = if_else(here, names.bind(json_value, real=type_of(declared["type"]) is float), value)
        if (value.type is bool) != (type_of(declared["type"]) is bool):
            raise InputError(f"type error: {name} cannot take the value that it is given")
        return value

    def _firings(self) -> Iterator[tuple[str, list[list[Edge]]]]:
        """Yield each action's name, and the edges that each of its automata offers."""
        edges = [[Edge(automaton, each) for each in automaton.json["edges"]] for automaton in self._automata]
        if "nondet-selection" in self._document.get("features", ()) and self._choosing:
            edges = [[Edge(e.automaton, each) for e in side for each in with_selections(e)] for side in edges]
        yield from (("", [[edge]]) for side in edges for edge in side if "action" not in edge.json)
        fired: set[tuple[str, str]] = set()
        offers = [defaultdict[str | None, list[Edge]](list) for _ in edges]
        for side, by_action in zip(edges, offers, strict=True):
            for edge in side:
                by_action[edge.json.get("action")].append(edge)
        for sync in self._document["system"].get("syncs", ()):
            sides = [own[action] for own, action in zip(offers, sync["synchronise"], strict=True) if action]
            if sides and all(sides):
                fired |= {(side[0].automaton.name, side[0].json["action"]) for side in sides}
                yield str(sync.get("result", "")), sides
        offered = {
            (edge.automaton.name, edge.json["action"]) for side in edges for edge in side if "action" in edge.json
        }
        if idle := sorted(offered - fired):
            listed = ", ".join(f"{action} of {automaton}" for automaton, action in idle[:5]) + ", ..." * (len(idle) > 5)
            warn(f"no synchronisation vector lets these actions fire, so their edges are never taken: {listed}")

    def _per_step(self, read: set[Target], amount: Callable[[Mapping[Target, Expr]], Expr]) -> Reward:
        """A step is rewarded after its assignments. A transient variable that it leaves alone has its initial value."""
        before = {each: self._default(each) if isinstance(each, str) else each.expr for each in read}

        def given(values: Mapping[Target, Expr]) -> Expr:
            return _as_number(amount({each: values.get(each, value) for each, value in before.items()}))

        found = {action: step_reward(sides, read, given) for action, sides in self._sides.items()}
        actions = tuple(
            (action, mean) for action, (mean, _) in found.items() if not (mean.is_constant and not mean.value)
        )
        return Reward(ZERO, actions, any_of(uneven for _, uneven in found.values()))

    def _reward(self, json: Json, accumulated: Collection[str] | None) -> Reward:
        """Return the reward of a property. With no list of what is accumulated, states and assignments both count."""
        value, read = self._globals.bind(json, real=True), self._read_by(json)
        if accumulated is None:
            is_set = any(isinstance(t, str) for sides in self._sides.values() for t in read.keys() & assigned(sides))
            accumulated = (IN_STATES, "steps") if is_set and value.type is not bool else (IN_STATES,)

        def amount(values: Mapping[Target, Expr]) -> Expr:
            return self._globals.child(values={read[t]: each for t, each in values.items()}).bind(json, real=True)

        value, steps = _as_number(value), self._per_step(set(read), amount) if "steps" in accumulated else Reward()
        exits = tuple((action, value) for action in self._sides if "exit" in accumulated)
        in_states = IN_STATES in accumulated or ("time" in accumulated and (self._continuous or self._timed))
        return Reward(value if in_states else ZERO, steps.actions + exits, steps.uneven)

    def _read_by(self, json: Json) -> dict[Target, str]:
        """Return the global variables that an expression reads, also through functions, with their names."""
        read: dict[Target, str] = {}

        def noted(name: str) -> Expr:
            read[target := self._shared[name]] = name
            return self._default(target) if isinstance(target, str) else target.expr

        names = self._globals.child()
        names.meanings.update({name: partial(noted, name) for name in self._shared})
        names.bind(json, real=True)
        return read

    def _watched(self, properties: Properties) -> set[Target]:
        """Return the variables whose new values a step's reward may read."""
        watched = set[Target](self._transients)
        for exp, accumulated in properties.rewards.values():
            with suppress(InputError):  # it is reported if this reward is asked for
                read = self._read_by(exp).keys()
                if "steps" in accumulated if accumulated is not None else read & self._transients.keys():
                    watched |= read
        return watched

    def model(self) -> GuardedModel:
        document, actions = self._document, list(self._clashes())
        starts_once = len(fixed_values(all_of(self._initial))) == len(self._variables)
        kinds_of = self._continuous or self._timed, self._choosing, starts_once
        properties = Properties(document.get("properties", ()), self._globals, *kinds_of)
        watched = self._watched(properties)
        for name, whole in self._firings():
            for sides in told_apart(whole, watched) if self._choosing else [whole]:
                unique = f"{name}#{len(actions)}" if assigned(sides) & watched else name
                is_choice = self._choosing and not any("rate" in side[0].json for side in sides)
                if self._choosing and not (is_choice or self._continuous):
                    raise InputError(f"an edge of an {document['type']} cannot have a rate")
                move = synchronised(sides, Pick if is_choice else Choice)
                actions.append(Action(unique, move, int(is_choice and self._continuous)))
                self._sides[unique] = sides
        owners = [(document, self._globals), *((automaton.json, automaton.names) for automaton in self._automata)]
        restrictions = [
            names.condition(json["restrict-initial"]["exp"]) for json, names in owners if "restrict-initial" in json
        ]
        variables = list(self._variables.values())
        start = _start(variables, all_of([*self._initial, *restrictions]))
        model = _JaniModel(variables, actions, start, continuous=self._continuous)

        def meaning(name: str) -> Expr:
            with inside(name):
                if name in self._transients:
                    return self._definitions.resolve(name, None, partial(self._transient, name))
                return self._variables[name].expr if name in self._variables else self._globals.bind(name)

        def reward(name: str) -> Reward:
            with inside(f"reward {name}"):
                if name not in self._transients:
                    return self._reward(*properties.rewards[name])
                is_set = any(name in assigned(sides) for sides in self._sides.values())
                steps = self._per_step({name}, itemgetter(name)) if is_set else Reward()
                return Reward(meaning(name), steps.actions, steps.uneven)

        constants = [each["name"] for each in document.get("constants", ()) if not is_array(each)]
        kinds = {name: type_of(declared["type"]) for name, (declared, _) in self._transients.items()}
        named = [*(name for name in self._variables if not name.startswith("@")), *kinds, *constants]
        model.constants = LazyMapping(constants, lambda name: meaning(name).value)
        model.names = LazyMapping([*named, *properties.helpers], lambda name: properties.helper(name) or meaning(name))
        model.labels = LazyMapping([name for name, kind in kinds.items() if kind is bool], meaning)
        model.rewards = LazyMapping(
            [*(name for name, kind in kinds.items() if kind is not bool), *properties.rewards], reward
        )
        model.measures = properties.texts
        return model


def _as_number(value: Expr) -> Expr:
    return indicator(value) if value.type is bool else value


class _JaniModel(GuardedModel):
    def describe(self, valuation: Sequence[int]) -> str:
        """Leave out the location of an automaton that has only one."""
        shown = [(v, x) for v, x in zip(self.variables, valuation, strict=True) if v.high or not v.name.startswith("@")]
        return GuardedModel([v for v, _ in shown], (), {}).describe([x for _, x in shown])
