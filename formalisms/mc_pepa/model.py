"""A PEPA model as guarded commands, with the names that properties use."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from mc.errors import InputError
from mc.expr import FALSE, ONE, Expr, Value, any_of, substitute, total
from mc.guarded import Action, Fail, GuardedModel
from mc.model import Model, Reward
from mc.progress import warn
from mc.source import Source
from mc_guarded.following import Followable, Followed, Route
from mc_pepa._following import Follower
from mc_pepa._parser import parse
from mc_pepa._rates import Rates
from mc_pepa.components import Array, Assembler, Component, Cooperation, Relabelling, Sequential
from mc_pepa.derivation import HIDDEN, Derivation
from mc_pepa.lowering import Lowering, with_populations
from mc_pepa.terms import IDLE_PROCESSES, TAU, Script, write_changes


def read(source: Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> PepaModel:
    return PepaModel(parse(source), constants, aggregate=options["aggregate"])


class PepaModel(GuardedModel, Followable):
    """`script` is the syntax tree, and `system` the tree of components with their derivation graphs."""

    counts_are_conditions = True

    def __init__(self, script: Script, given: Mapping[str, Value | Expr], *, aggregate: bool = True) -> None:
        self.script = script
        rates = Rates(script, given)
        derivation = Derivation(rates)
        self.system = Assembler(derivation, aggregate).component(script.system)
        _check_uses(rates, derivation)
        self._lowering = lowering = Lowering()
        actions = _actions(self.system, lowering)

        derivatives = [
            n
            for n in dict.fromkeys([*script.processes, *IDLE_PROCESSES])
            if not (derivation.is_model_level(n) or n in script.phases)
        ]
        populations = {name: total(lowering.populations.get(name, ())) for name in derivatives}
        values = _constants(rates)
        #: Each derivative's population, and the leaves that stand for those that rates count.
        self.populations = populations
        self.stand_ins = {name: stand_in for name, (stand_in, _) in rates.populations.items()}
        known = {
            stand_in: populations[name] for name, (stand_in, _) in rates.populations.items() if name in populations
        }
        if known:
            actions = [Action(action.name, with_populations(action.move, known)) for action in actions]
        super().__init__(lowering.variables, actions, {tuple(lowering.initial): 1})

        self.constants = {name: value.value for name, value in values.items() if value.is_constant}
        self.names = populations | {name: substitute(value, known) for name, value in values.items()}
        self.labels = {title: any_of(lowering.labels.get(name, ())) for title, name in _titles(derivatives).items()}
        self._name_rewards(populations)
        self.declared_actions = _blocked(self.system)

    def followed(self, route: Route, again: bool) -> Followed:
        if route.through:
            raise InputError("a copy's own activities say where it goes, so it takes no list of places")
        actions = _actions(
            self.system, Lowering(follower=(follower := Follower(route, again, list(leaves(self.system)))))
        )
        known = {leaf: self.populations[name] for name, leaf in self.stand_ins.items() if name in self.populations}
        actions = [Action(action.name, with_populations(action.move, known)) for action in actions]
        return Followed(follower.found(list(self.populations)), actions, follower.entries, follower.places)

    def _name_rewards(self, populations: Mapping[str, Expr]) -> None:
        performed = {action.name for action in self.actions if not isinstance(action.move, Fail)}
        rewards, measures = {}, {}
        for title, action in _titles(dict.fromkeys([*self.script.actions, TAU])).items():
            rewards[title] = Reward(actions=((action, ONE),) if action in performed else ())
            if action in performed:
                measures[f"throughput of {action}"] = title
        for title, name in _titles(populations).items():
            if title in rewards:  # an action of the same name comes first
                title = f"#{title}"
            rewards[title] = Reward(populations[name])
            if name in self._lowering.populations:
                measures[f"population of {name}"] = title
        self.rewards = rewards
        self.measures = {heading: f'R{{"{title}"}}=? [ S ]' for heading, title in measures.items() if '"' not in title}

    def same_process(self, other: Model) -> bool:
        return (
            isinstance(other, PepaModel)
            and other.script.system.place == self.script.system.place
            and (other.variables, other.actions, other.initial) == (self.variables, self.actions, self.initial)
        )

    def describe(self, valuation: Sequence[int]) -> str:
        return self._lowering.describe(valuation)

    def facts(self) -> Mapping[str, str]:
        distinct = dict.fromkeys(leaves(self.system))
        sizes = dict.fromkeys(f"{_outline(leaf)} ({len(leaf.derivatives)})" for leaf in distinct)
        return {"system": _outline(self.system), "derivatives": ", ".join(sizes)}


def _actions(system: Component, lowering: Lowering) -> list[Action]:
    offers = lowering.offers(system)
    actions = [Action("", fault) for fault in lowering.faults]
    for action, offer in offers.items():
        hidden = action.startswith(HIDDEN)
        if offer.passive is not FALSE:
            name = f"{action.removeprefix(HIDDEN)} (hidden as tau)" if hidden else action
            message = f"the passive action {name} is enabled with no active partner to give it a rate"
            actions.append(Action("", Fail(message, guard=offer.passive, place=offer.place)))
        if offer.active is not FALSE:
            actions.append(Action(TAU if hidden else action, offer.move))
    return actions


def _blocked(component: Component) -> list[str]:
    """Return the actions that a cooperation shares and that one side has, but not all."""
    if not isinstance(component, Cooperation):
        return [] if isinstance(component, Sequential) else _blocked(component.part)
    own = [name for name in sorted(component.shared) if len({name in part.alphabet for part in component.parts}) > 1]
    return [*own, *(name for part in component.parts for name in _blocked(part))]


def _check_uses(rates: Rates, derivation: Derivation) -> None:
    for name, (_, place) in rates.populations.items():
        if derivation.is_model_level(name):
            raise InputError(f"{name} is not a derivative of a sequential component, so it has no population", place)
    for name, declared in rates.script.constants.items():
        if name not in rates.used:
            warn(f"the rate {name} is never used", declared.place)
    for name, process in rates.script.processes.items():
        if name not in derivation.reached and name not in rates.script.phases:
            warn(f"the process {name} is never used", process.place)


def _constants(rates: Rates) -> dict[str, Expr]:
    """Return the constants that have a meaning. Those that the system needs have been found sound already."""
    values = {}
    for name in [*rates.script.constants, *sorted(rates.used - rates.script.constants.keys())]:
        try:
            values[name] = rates.constant(name, None)
        except InputError:
            continue
    return values


def _titles(names: Collection[str]) -> dict[str, str]:
    """Return how a property spells each name between its own quotes: bare, unless that is another name."""
    titles = {name: name for name in names if name[0] not in "\"'"}
    for name in names:
        if name[0] in "\"'":
            titles[name if name[1:-1] in titles else name[1:-1]] = name
    return titles


def leaves(component: Component) -> Iterator[Sequential]:
    if isinstance(component, Sequential):
        yield component
    else:
        for part in component.parts if isinstance(component, Cooperation) else [component.part]:
            yield from leaves(part)


def _outline(component: Component, *, bracketed: bool = False) -> str:
    if isinstance(component, Sequential):
        return component.derivatives[0].text()
    if isinstance(component, Relabelling):
        return _outline(component.part, bracketed=True) + write_changes(tuple(component.changes.items()))
    shared = ", ".join(sorted(component.shared))
    if isinstance(component, Array):
        return f"{_outline(component.part, bracketed=True)}[{component.size}]" + (f"[{shared}]" if shared else "")
    text = (f" <{shared}> " if shared else " || ").join(_outline(part, bracketed=True) for part in component.parts)
    return f"({text})" if bracketed else text or "nil"
