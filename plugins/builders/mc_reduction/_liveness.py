"""Resetting a variable where its value is never read again (Yorav and Grumberg 2004).

A variable of few values that is only ever set to constants serves as a program counter. Another variable is dead at one
of its values if every path from there writes it before anything reads it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from mc.expr import FALSE, TRUE, Expr, Variable, all_of, constant, substitute
from mc.guarded import Action, GuardedModel, Joint, Move, Step
from mc_guarded.conditions import fixed_values, leading_guards
from mc_guarded.moves import assignments, nodes, parts_of, tests, variables_in, with_steps, written_twice
from mc_reduction._faults import possible_faults

_MOST_LOCATIONS = 32
_MOST_WORK = 5000  # nodes of moves, times locations
_MOST_FOR_A_PROGRAM = 200_000  # the same for a counter that most guards fix, so that few moves count at each location


#: Actions, each with the location that its guard asks for, if any.
_Placed = Sequence[tuple[Action, int | None]]


class _Effects(NamedTuple):
    """What a move does at one location. `jumps` has each step that sets the counter: to what, and what else it sets."""

    reads: set[Variable]
    jumps: list[tuple[int, set[Variable]]]


def with_dead_variables_reset(
    model: GuardedModel, actions: list[Action], seen: Sequence[Expr]
) -> tuple[list[Action], set[Variable]]:
    """`actions` are what is left of the model's."""
    everything = [node for action in actions for node in nodes(action.move)]
    shared = {variable for node in everything for variable in written_twice(node)}
    values: dict[Variable, list[Expr]] = {}
    for variable, value in (pair for action in actions for pair in assignments(action.move)):
        values.setdefault(variable, []).append(value)
    counters = [v for v, set_to in values.items() if v not in shared and all(each.is_constant for each in set_to)]
    reset, work = set[Variable](), 0
    guards = [node.guard for node in everything if node.guard is not TRUE]
    fixed = Counter(variable for guard in guards for variable in fixed_values(guard))
    at = [fixed_values(all_of(leading_guards(action.move))) for action in actions]

    def work_for(counter: Variable) -> int:
        pairs = zip(actions, at, strict=True)
        return sum(len(list(nodes(action.move))) * (1 if counter in own else _width(counter)) for action, own in pairs)

    programs = [v for v in counters if 2 * fixed[v] > len(guards) and _width(v) + work_for(v) < _MOST_FOR_A_PROGRAM]
    others = sorted((v for v in counters if _width(v) <= _MOST_LOCATIONS), key=_width, reverse=True)
    for counter in dict.fromkeys([*programs[:1], *others]):
        if (work := work + len(everything) * _width(counter)) > _MOST_WORK and counter not in programs[:1]:
            break
        if counter in reset:  # more steps set it than `everything` shows
            continue
        candidates = _owned(counter, everything, values.keys() - shared - reset - {counter})
        placed = [(action, own.get(counter)) for action, own in zip(actions, at, strict=True)]
        dead = _dead(counter, candidates, placed, seen) if candidates else {}
        if any(dead.values()):
            clean = _already_reset(model, counter, dead, placed)
            actions = [_resetting(counter, dead, clean.get(source, set()), action, reset) for action, source in placed]
    return actions, reset


def _width(variable: Variable) -> int:
    return variable.high - variable.low + 1


def _owned(counter: Variable, everything: Sequence[Move], candidates: set[Variable]) -> set[Variable]:
    """Keep those that no partner writes while the counter is set: there, changes would add up."""
    for joint in (node for node in everything if isinstance(node, Joint)):
        written = [{variable for variable, _ in assignments(part)} for part in joint.parts]
        if any(counter in each for each in written):
            candidates = candidates.difference(*(each for each in written if counter not in each))
    return candidates


def _already_reset(
    model: GuardedModel, counter: Variable, dead: dict[int, set[Variable]], actions: _Placed
) -> dict[int | None, set[Variable]]:
    """Return by location the variables that a step from there need not reset again. This keeps long programs short."""
    if isinstance(model.initial, Expr):
        return {}
    starts = {valuation[model.variables.index(counter)] for valuation in model.initial}
    clean: dict[int | None, set[Variable]] = {at: set(variables) for at, variables in dead.items() if at not in starts}
    for action, source in actions:
        steps = (dict(node.assignments) for node in nodes(action.move) if isinstance(node, Step))
        set_in_place = {variable for written in steps if counter not in written for variable in written}
        for variables in (clean.values() if source is None else [clean.get(source, set())]) if set_in_place else ():
            variables -= set_in_place
    return clean


def _dead(
    counter: Variable, candidates: set[Variable], actions: _Placed, seen: Sequence[Expr]
) -> dict[int, set[Variable]]:
    live, jumps, moves = {}, {}, defaultdict(list)
    for action, source in actions:
        moves[source].append(action.move)
    for location in range(counter.low, counter.high + 1):
        known = {counter.expr: constant(bool(location) if counter.boolean else location)}
        effects = [found for move in moves[location] + moves[None] if (found := _effects(move, counter, known))]
        live[location] = variables_in(substitute(each, known) for each in seen).union(*(e.reads for e in effects))
        jumps[location] = [jump for each in effects for jump in each.jumps if counter.low <= jump[0] <= counter.high]
    while growth := [(at, new) for at in live for to, written in jumps[at] if (new := live[to] - written - live[at])]:
        for location, variables in growth:
            live[location] |= variables
    return {location: candidates - variables for location, variables in live.items()}


def _effects(move: Move, counter: Variable, known: dict[Expr, Expr]) -> _Effects | None:
    """Return None if the move is surely disabled."""
    if substitute(move.guard, known) is FALSE:
        return None
    own = variables_in(substitute(each, known) for each in tests(move))
    if isinstance(move, Step):
        written = dict(move.assignments)
        jumps = [(int(written[counter].value), set(written))] if counter in written else []
        return _Effects(own | variables_in(substitute(each, known) for each in written.values()), jumps)
    parts = parts_of(move)
    inner = [found for part in parts if (found := _effects(part, counter, known))]
    if (isinstance(move, Joint) and len(inner) < len(parts)) or (parts and not inner):
        return None
    return _Effects(own.union(*(each.reads for each in inner)), [jump for each in inner for jump in each.jumps])


def _resetting(
    counter: Variable, dead: dict[int, set[Variable]], clean: set[Variable], action: Action, reset: set[Variable]
) -> Action:
    """Add to `reset` the variables that the model does not reset itself, wherever they die.

    An assignment that may be an error stays.
    """
    doubtful = cache(lambda: set(possible_faults(action.move)))  # it is slow, and seldom needed

    def change(step: Step) -> Step:
        written = dict(step.assignments)
        dying = dead.get(int(written[counter].value), set()) if counter in written else set()
        for variable in dying - (clean - written.keys()):
            value = constant(False if variable.boolean else max(variable.low, min(variable.high, 0)))
            if not (variable in written and (written[variable] is value or variable in doubtful())):
                written[variable] = value
                reset.add(variable)
        return replace(step, assignments=tuple(sorted(written.items(), key=lambda pair: pair[0].name)))

    return replace(action, move=with_steps(action.move, change))
