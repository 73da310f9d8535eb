"""From a PRISM program to guarded commands."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from mc.errors import InputError, did_you_mean
from mc.expr import FALSE, ONE, Expr, Value, Variable, any_of, if_else, indicator, total
from mc.expr.rows import misses_one
from mc.guarded import Caution, Choice, Fail, GuardedModel, Move, Step
from mc.model import LazyMapping, Model, Reward
from mc.source import Source
from mc.syntax.inspection import inspector, tolerate
from mc_guarded.conditions import fixed_values
from mc_guarded.declarations import MissingConstant
from mc_prism import _syntax as syntax
from mc_prism._composition import Behaviour, compose
from mc_prism._intervals import within_bounds
from mc_prism._names import Names
from mc_prism._parser import parse
from mc_prism._repeats import FEWEST_COMMANDS
from mc_prism._timed import with_clocks_or_observations


class _Instance(NamedTuple):
    """A module: the body that it has or copies, the names as it sees them, and its own variables."""

    body: syntax.Module
    names: Names
    owned: list[str]
    #: What each written assignment means, by its identity. Repeated commands share them.
    assignments: dict[int, tuple[Variable, Expr]]


def read(source: Source, given: Mapping[str, Value], options: Mapping[str, object]) -> Model:
    if source.text.count("->") >= FEWEST_COMMANDS and not inspector.get():
        with suppress(InputError):
            return _lowered(parse(source, by_shapes=True), given)
    return _lowered(parse(source), given)


def _lowered(program: syntax.Program, given: Mapping[str, Value]) -> Model:
    names = Names(program, given)
    shared = [names.declare(declaration, declaration.place) for declaration in program.globals]
    instances = {name: _instantiate(module, program, names) for name, module in program.modules.items()}
    order = [*shared, *(name for instance in instances.values() for name in instance.owned)]
    variables = [names.meaning(name).value for name in order]
    behaviours = {name: _behaviour(instance, shared, program) for name, instance in instances.items()}
    actions = compose(program, behaviours)
    model = GuardedModel(variables, actions, _initial(program, names, order), continuous=program.continuous)

    alphabet = {"", *(action.name for action in actions), *(name for each in behaviours.values() for name in each)}
    model.constants = LazyMapping(program.constants, lambda name: names.meaning(name).value)
    model.names = LazyMapping(names.known, names.meaning)
    model.labels = LazyMapping([*program.labels, *program.observed], lambda name: _label(name, program, names))
    model.rewards = LazyMapping(program.rewards, lambda name: _reward(program.rewards[name], names, alphabet))
    for table in (model.names, model.labels, model.rewards):
        for name in table:
            try:
                table[name]
            except MissingConstant:
                continue
            except InputError as error:  # it is reported now, whether or not a property meets it
                tolerate(error)
    if not program.nondeterministic and not program.continuous:
        model.cautions = list(_overlaps(program, behaviours))
    invariants = [(each.names, node) for each in instances.values() for node in each.body.invariants]
    if program.timed or program.partial or invariants or names.clocks or program.observables or program.observed:
        return with_clocks_or_observations(model, program, names, invariants)
    if program.interval:
        from mc_guarded.intervals import IntervalModel

        if program.continuous:
            raise InputError("an interval may stand for a probability in a dtmc or an mdp only", program.interval)
        ends = ({name: _behaviour(each, shared, program, end) for name, each in instances.items()} for end in (0, 1))
        lower, upper = (GuardedModel(variables, compose(program, each), model.initial) for each in ends)
        return IntervalModel(model, lower, upper, chooses=program.nondeterministic)
    if program.nondeterministic:
        from mc.decisions import GuardedDecisions

        return GuardedDecisions(model)
    return model


def _label(name: str, program: syntax.Program, names: Names) -> Expr:
    if name in program.observed and name in program.labels:
        raise InputError(f'"{name}" is defined twice, as a label and as an observable', program.observed[name].place)
    return names.condition(program.labels[name]) if name in program.labels else names.bind(program.observed[name])


def _instantiate(module: syntax.Module, program: syntax.Program, top: Names) -> _Instance:
    if module.base is None:
        return _Instance(module, top, [top.declare(each, each.place) for each in module.variables], {})
    body, renaming = _copied(module, program, ())
    names = top.renamed(renaming)
    return _Instance(body, names, [names.declare(declaration, module.place) for declaration in body.variables], {})


def _copied(
    module: syntax.Module, program: syntax.Program, copies: tuple[str, ...]
) -> tuple[syntax.Module, dict[str, str]]:
    """Return the module that has the body, and the renaming that leads from it through all copies to this one."""
    if module.base is None:
        return module, {}
    if module.base not in program.modules:
        raise InputError(f"unknown module {module.base}", module.place, did_you_mean(module.base, program.modules))
    if module.name in copies:
        raise InputError(f"module {module.name} is a renamed copy of itself", module.place)
    body, earlier = _copied(program.modules[module.base], program, (*copies, module.name))
    for declaration in body.variables:
        if (name := earlier.get(declaration.name, declaration.name)) not in module.renaming:
            raise InputError(f"module {module.name} must rename the variable {name}", module.place)
    return body, module.renaming | {old: module.renaming.get(new, new) for old, new in earlier.items()}


def _initial(program: syntax.Program, names: Names, order: list[str]) -> Mapping[tuple[int, ...], Value] | Expr:
    if program.initial is None:
        return {tuple(map(names.initial_value, order)): 1}
    for declaration in [*program.globals, *(each for module in program.modules.values() for each in module.variables)]:
        if declaration.initial:
            message = f"{declaration.name} cannot have an initial value in a model with init...endinit"
            raise InputError(message, declaration.place)
    return names.condition(program.initial)


def _behaviour(instance: _Instance, shared: list[str], program: syntax.Program, end: int | None = None) -> Behaviour:
    """With `end`, the weights are the lower (0) or the upper (1) ends of the intervals."""
    behaviour: Behaviour = defaultdict(list)
    for command in instance.body.commands:
        action = instance.names.renaming.get(command.action, command.action)
        if action == syntax.DELAY and not (program.continuous and program.nondeterministic):
            raise InputError("a timed command <> belongs in a Markov automaton, whose type is ma", command.place)
        has_rates = action == syntax.DELAY if program.nondeterministic else program.continuous
        try:
            behaviour[action].append(_command(command, instance, shared, has_rates, end))
        except InputError as error:
            tolerate(error)
    return behaviour


def _command(command: syntax.Command, instance: _Instance, shared: list[str], has_rates: bool, end: int | None) -> Move:
    steps = [_branch(branch, command, instance, shared) for branch in command.branches]
    parts: list[Move] = list(steps)
    if any(branch.upper for branch in command.branches):
        parts = within_bounds(
            steps, [instance.names.number(each.upper) if each.upper else None for each in command.branches], end
        )
    elif end is not None:
        parts = [replace(step, weight=step.weight / total(each.weight for each in steps)) for step in steps]
    elif not has_rates:
        parts += _faults(tuple([step.weight for step in steps]))
    guard = instance.names.condition(command.guard)
    if parts[1:]:
        return Choice(tuple(parts), guard=guard, place=command.place)
    return replace(parts[0], guard=guard, place=command.place)


@lru_cache(maxsize=4096)  # generated commands repeat their probabilities
def _faults(weights: tuple[Expr, ...]) -> tuple[Fail, ...]:
    if (wrong := misses_one(weights)) is FALSE:
        return ()
    return (Fail("the probabilities of this command do not sum to 1, but to", total(weights), guard=wrong),)


def _branch(branch: syntax.Branch, command: syntax.Command, instance: _Instance, shared: list[str]) -> Step:
    assigned: dict[str, tuple[Variable, Expr]] = {}
    for assignment in branch.assignments:
        if not (pair := instance.assignments.get(id(assignment))):
            pair = instance.assignments[id(assignment)] = _assignment(assignment, instance, shared)
        if (name := pair[0].name) in shared and command.action not in ("", syntax.DELAY):
            message = f"global variable {name} can be updated only by a command with no action"
            raise InputError(message, assignment.place)
        if name in assigned:
            raise InputError(f"{name} is updated twice", assignment.place)
        assigned[name] = pair
    return Step(tuple(assigned.values()), weight=instance.names.number(branch.weight) if branch.weight else ONE)


def _assignment(assignment: syntax.Assignment, instance: _Instance, shared: list[str]) -> tuple[Variable, Expr]:
    names, place = instance.names, assignment.place
    if (target := names.meaning(assignment.name, place)).op != "variable":
        raise InputError(f"{assignment.name} is not a variable", place)
    variable: Variable = target.value
    if variable.name not in shared and variable.name not in instance.owned:
        raise InputError(f"variable {variable.name} belongs to another module, which alone can update it", place)
    value = names.condition(assignment.value) if variable.boolean else names.number(assignment.value)
    if value.type is float:
        message = f"type error: {variable.name} is an integer, and cannot take a real number"
        raise InputError(message, place, "/ is real division: use floor(...)")
    return variable, value


def _reward(items: list[syntax.RewardItem], names: Names, alphabet: set[str]) -> Reward:
    amounts: defaultdict[str | None, list[Expr]] = defaultdict(list)
    for item in items:
        if item.action is not None and item.action not in alphabet:
            hint = did_you_mean(item.action, sorted(alphabet - {""}))
            tolerate(InputError(f"unknown action {item.action} in a reward", item.place, hint))
        amounts[item.action].append(if_else(names.condition(item.guard), names.number(item.value), 0))
    actions = tuple((action, total(terms)) for action, terms in amounts.items() if action is not None)
    return Reward(total(amounts[None]), actions)


def _overlaps(program: syntax.Program, behaviours: Mapping[str, Behaviour]) -> Iterator[Caution]:
    for name, behaviour in behaviours.items():
        rivals = [each for moves in behaviour.values() for each in _rivals([(m, fixed_values(m.guard)) for m in moves])]
        if rivals:
            condition = any_of(total(indicator(move.guard) for move in moves) > 1 for moves in rivals)
            message = f"guards overlap in module {name}, so its commands share the probability equally"
            yield Caution(condition, message, program.modules[name].place)


def _rivals(moves: list[tuple[Move, dict[Variable, int]]]) -> list[list[Move]]:
    """Return groups of moves that may be enabled together, given the values that their guards ask of variables."""
    for variable in moves[0][1] if moves[1:] else ():
        groups = defaultdict(list)
        for each in moves:
            groups[each[1].get(variable)].append(each)
        if None not in groups and len(groups) > 1:
            return [rivals for group in groups.values() for rivals in _rivals(group)]
    return [[move for move, _ in moves]] if moves[1:] else []
