"""Guarded commands, split into parts that share no variable and no action."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from math import prod

from mc import Model, NotApplicable
from mc.decisions import GuardedDecisions
from mc.expr import ONE, TRUE, Expr, Value, Variable, all_of, apply, substitute
from mc.guarded import Action, Choice, Each, GuardedModel, Joint, Move, Pick, Step
from mc_guarded.clocked import Clock, ClockedModel
from mc_guarded.modular import Modular
from mc_guarded.moves import assignments, nodes, rewritten, tests, variables_in


@dataclass(eq=False)
class Part:
    whole: Model
    variables: list[Variable] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    clocks: list[Clock] = field(default_factory=list)
    #: The factors of the initial condition, and those of its weight.
    conditions: list[Expr] = field(default_factory=list)
    weights: list[Expr] = field(default_factory=list)
    start: dict[tuple[int, ...], Value] = field(default_factory=dict)

    @cached_property
    def has_choices(self) -> bool:
        """Whether it is a Markov automaton. A tree's is one only if its immediate actions share a priority."""
        priorities = [each.priority for each in self.actions if each.priority]
        is_open = len(set(priorities)) < len(priorities) if isinstance(self.whole, Modular) else bool(priorities)
        return isinstance(self.whole, GuardedDecisions) and is_open

    def model(self, stop: Expr = ~TRUE) -> Model:
        """Return the part as a model, in which time stands still once `stop` holds."""
        going = ~stop
        actions = [
            a if a.priority or going is TRUE else replace(a, move=Joint((a.move,), guard=going)) for a in self.actions
        ]
        commands = GuardedModel(self.variables, actions, self.start or all_of(self.conditions))
        commands.initial_weight = None if self.start else apply("*", 1, *self.weights)
        if self.clocks:
            return ClockedModel(commands, [replace(c, running=apply("?", going, c.running, 0)) for c in self.clocks])
        return GuardedDecisions(commands) if self.has_choices else commands

    def key(self, observed: Sequence[Expr]) -> Hashable:
        """Return what is equal for two parts only if they, and what is observed of them, differ just in names."""
        renamed = {v: replace(v, name=str(number)) for number, v in enumerate(self.variables)}
        rename = partial(substitute, known={old.expr: new.expr for old, new in renamed.items()})
        ranks = sorted({0, *(each.priority for each in self.actions)})
        actions = [
            (ranks.index(a.priority), rewritten(a.move, partial(_renamed, rename, renamed))) for a in self.actions
        ]
        exprs = [tuple(map(rename, each)) for each in (observed, self.conditions, self.weights)]
        return (*renamed.values(), *actions, *exprs, *self.start.items(), *self.clocks)


def _renamed(rename: Callable[[Expr], Expr], variables: Mapping[Variable, Variable], node: Move) -> Move:
    node = replace(node, guard=rename(node.guard), weight=rename(node.weight))
    if isinstance(node, Step):
        return replace(node, assignments=tuple((variables[v], rename(value)) for v, value in node.assignments))
    return replace(node, first=rename(node.first), last=rename(node.last)) if isinstance(node, Each) else node


def falls_apart(model: Model) -> bool:
    try:
        return sum(bool(each.actions or each.clocks) for each in split(model)) > 1
    except NotApplicable:
        return False


def split(model: Model, ties: Iterable[Expr] = ()) -> list[Part]:
    """All that one of the `ties` reads goes into one part."""
    commands = model.commands if isinstance(model, GuardedDecisions) else model
    commands, clocks = (commands.markov, commands.clocks) if isinstance(commands, ClockedModel) else (commands, ())
    if not isinstance(commands, GuardedModel) or commands.roots or commands.auxiliary or not commands.continuous:
        raise NotApplicable("independent parts need guarded commands in continuous time")
    if isinstance(model, GuardedDecisions) and model.together:
        raise NotApplicable("independent parts take no actions that make one choice together")
    if any(action.sorts for action in commands.actions):
        raise NotApplicable("copies that change places are not independent")
    conditions = _operands("&", commands.initial) if isinstance(commands.initial, Expr) else []
    weights = _operands("*", commands.initial_weight) if commands.initial_weight else []
    if conditions and not weights:
        raise NotApplicable("the model has several initial states, and no distribution over them")
    items = [
        *((a, _touched(a.move), "actions") for action in commands.actions for a in _alternatives(action)),
        *((c, _touched(c.move) | variables_in([c.running]), "clocks") for c in clocks),
        *(
            (e, variables_in([e]), name)
            for name, each in (("conditions", conditions), ("weights", weights))
            for e in each
        ),
    ]
    leader = _leaders(commands.variables, [*(touched for _, touched, _ in items), *(variables_in([e]) for e in ties)])
    parts = {each: Part(model) for each in leader.values()}
    for variable in commands.variables:
        parts[leader[variable]].variables.append(variable)
    for item, touched, name in items if parts else ():
        owner = next((leader[each] for each in touched if each in leader), next(iter(parts)))
        vars(parts[owner])[name].append(item)
    if not isinstance(commands.initial, Expr):
        _share_start(commands.variables, commands.initial, list(parts.values()))
    return list(parts.values())


def _alternatives(action: Action) -> list[Action]:
    """Take apart an action that only gathers several: those of a race, or those that a scheduler picks among."""
    move = action.move
    if not isinstance(move, Choice | Joint) or move.guard is not TRUE or move.weight is not ONE:
        return [action]
    if isinstance(move, Pick) or len(move.parts) == 1 or (isinstance(move, Choice) and not action.priority):
        return [each for part in move.parts for each in _alternatives(replace(action, move=part))]
    return [action]


def _operands(op: str, expr: Expr) -> list[Expr]:
    return [each for arg in expr.args for each in _operands(op, arg)] if expr.op == op else [expr]


def _touched(move: Move) -> set[Variable]:
    written = assignments(move)
    read = [*(value for _, value in written), *(each for node in nodes(move) for each in tests(node))]
    return variables_in(read).union(variable for variable, _ in written)


def _leaders(variables: Sequence[Variable], groups: Iterable[set[Variable]]) -> dict[Variable, Variable]:
    """Union-find: return for each variable the one that stands for its part."""
    leader = {each: each for each in variables}

    def find(variable: Variable) -> Variable:
        while leader[variable] is not variable:
            leader[variable] = leader[leader[variable]]
            variable = leader[variable]
        return variable

    for group in groups:
        found = [find(leader[each]) for each in group if each in leader]  # the counter of an `Each` is not
        leader.update(dict.fromkeys(found, found[0]) if found else ())
    return {each: find(each) for each in variables}


def _share_start(variables: Sequence[Variable], start: Mapping[tuple[int, ...], Value], parts: list[Part]) -> None:
    """Give each part its marginal. The start must be their product."""
    place = {variable: number for number, variable in enumerate(variables)}
    total = sum(Fraction(weight) for weight in start.values())
    shares = {valuation: Fraction(weight) / total for valuation, weight in start.items() if weight}
    pieces = {each: [tuple(each[place[v]] for v in part.variables) for part in parts] for each in shares}
    for valuation, share in shares.items():
        for part, piece in zip(parts, pieces[valuation], strict=True):
            part.start[piece] = part.start.get(piece, 0) + share
    for valuation, share in shares.items():
        if share != prod(part.start[piece] for part, piece in zip(parts, pieces[valuation], strict=True)):
            raise NotApplicable("the parts do not start independently")
