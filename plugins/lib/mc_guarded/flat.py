"""A guarded model as one list of commands over few operators: what both the PRISM language and JANI can say."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from mc.decisions import GuardedDecisions
from mc.errors import InputError, LimitError
from mc.expr import (
    FALSE,
    ONE,
    TRUE,
    Expr,
    Variable,
    all_of,
    any_of,
    apply,
    constant,
    if_else,
    parts,
    to_float,
    total,
)  # fmt: skip
from mc.guarded import GuardedModel
from mc.model import Model, Reward
from mc.progress import warn
from mc_guarded.branches import Branch, Flattener
from mc_guarded.fold import fold
from mc_guarded.interpreter import firings
from mc_guarded.ranges import value_range

_MOST_BRANCHES = 200_000  # a limit on the size of the file
_INLINE_SIZE = 16  # a repeated expression of more nodes than this is defined once
_LIST_THE_STATES = "a format that lists the states, such as .drn, can hold it"
#: An error in the model becomes a step that puts this out of its range, which is an error in any tool.
_FAULT = Variable("#fault", 0, 1)


class Update(NamedTuple):
    weight: Expr
    assignments: dict[Variable, Expr]


class Command(NamedTuple):
    action: str
    guard: Expr
    updates: list[Update]
    #: If so, it has one update, whose weight is a rate.
    is_timed: bool = False


class Namespace:
    """Turns names into identifiers, each of which is given once."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = set(reserved)

    def fresh(self, wanted: str) -> str:
        name = re.sub(r"[^A-Za-z0-9_]", "_", wanted.lstrip("#"))
        name = name if re.match("[A-Za-z_]", name) else f"_{name}"
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name


class Flat:
    """`kind` is dtmc, ctmc, mdp or ma. A chain with vanishing states becomes a Markov automaton with no choice."""

    def __init__(self, model: Model) -> None:
        whole = model.commands if isinstance(model, GuardedDecisions) else model
        assert isinstance(whole, GuardedModel)
        _check(whole)
        self.labels, self.names, self.rewards = dict(model.labels), dict(model.names), dict(model.rewards)
        self._actions = {action.name for action in whole.actions}
        flattener = Flattener(_MOST_BRANCHES, _too_many, {_FAULT: _FAULT.expr + 2})
        branches = [[b._replace(action=a.name) for b in flattener.branches(a.move)] for a in whole.actions]
        flattener.check_size(sum(map(len, branches)))
        has_faults = any(_FAULT in b.assignments for each in branches for b in each)
        self.variables = [*whole.variables, *[_FAULT] * has_faults]
        self.initial: dict[Variable, Expr] | Expr
        if isinstance(whole.initial, Expr) or len(whole.initial) > 1:
            self.initial = _starts(whole) & (_FAULT.expr.equals(0) if has_faults else TRUE)
        else:
            (start,) = whole.initial
            pairs = zip(self.variables, [*start, 0], strict=False)
            self.initial = {v: constant(bool(value) if v.boolean else int(value)) for v, value in pairs}
        self.commands: list[Command] = []
        levels = sorted({action.priority for action in whole.actions}, reverse=True)
        if not whole.continuous and any(levels):
            raise InputError("in discrete time, no such file can hold immediate actions", hint=_LIST_THE_STATES)
        is_automaton = model.nondeterministic or any(levels)
        self.kind = (("dtmc", "mdp"), ("ctmc", "ma"))[whole.continuous][is_automaton]
        outranked = FALSE
        for level in levels:
            own = {index: branches[index] for index, action in enumerate(whole.actions) if action.priority == level}
            everyone = [b for each in own.values() for b in each]
            if whole.continuous and not level:
                self.commands += (
                    Command(b.action, ~outranked & b.enabled, [Update(b.weight, b.assignments)], True) for b in everyone
                )
                continue
            for group in self._groups(model, own):
                self._add(group, ~outranked)
            outranked |= any_of(b.enabled for b in everyone)
        if self.kind == "ma":
            self._unname_delays()
        if self.kind == "ma" and not model.nondeterministic:
            self.labels[Namespace(self.labels).fresh("tangible")] = ~outranked
        self._basic: dict[Expr, Expr] = {}

    def _groups(self, model: Model, own: dict[int, list[Branch]]) -> list[list[Branch]]:
        """Return the branches that make one command."""
        groups: defaultdict[object, list[Branch]] = defaultdict(list)
        if isinstance(model, GuardedDecisions):
            first = {index: each[0] for each in model.together for index in each}
            for index, b in ((index, b) for index, each in own.items() for b in each):
                groups[first.get(index, index), b.picks].append(b)
            return list(groups.values())
        for index, b in ((index, b) for index, each in own.items() for b in each):
            groups[index, b.guard].append(b)
        if self.kind == "dtmc" and all(_is_one(total(b.weight for b in each)) for each in groups.values()):
            return list(groups.values())  # the enabled commands of a DTMC have equal chances
        return [[b for each in own.values() for b in each]] if groups else []

    def _add(self, group: list[Branch], allowed: Expr) -> None:
        is_alike = len({b.guard for b in group}) == 1
        weights = [b.weight if is_alike else if_else(b.guard, b.weight, 0) for b in group]
        whole = total(weights)
        chances = [ONE] if len(group) == 1 else weights if _is_one(whole) else [w / whole for w in weights]
        action = group[0].action
        if len({b.action for b in group}) > 1:
            action = Namespace(self._actions).fresh(
                f"{'step' if self.kind == 'dtmc' else 'choice'}{len(self.commands)}"
            )
            self._actions.add(action)
            self._share_rewards(action, group, chances)
        updates = [Update(chance, b.assignments) for chance, b in zip(chances, group, strict=True)]
        guard = all_of([allowed, group[0].guard if is_alike else TRUE, apply("!=", whole, 0)])
        self.commands.append(Command(action, guard, updates))

    def _share_rewards(self, action: str, group: list[Branch], chances: list[Expr]) -> None:
        """A command that joins several actions earns the mean of their amounts."""
        shares = defaultdict(list)
        for b, chance in zip(group, chances, strict=True):
            shares[b.action].append(chance)
        for name, reward in self.rewards.items():
            if earned := [(total(shares[each]), amount) for each, amount in reward.actions if each in shares]:
                mean = total(p * x if x.is_constant else if_else(p > 0, p * x, 0) for p, x in earned)
                self.rewards[name] = Reward(reward.state, (*reward.actions, (action, mean)))

    def _unname_delays(self) -> None:
        """Tools differ on the actions and rewards of an automaton's delays, so those earn at a steady rate instead."""
        rates = defaultdict(list)
        for command in self.commands:
            if command.is_timed:
                rates[command.action].append((command.guard, command.updates[0].weight))
        for name, reward in self.rewards.items():
            flows = [if_else(guard, rate * x, 0) for action, x in reward.actions for guard, rate in rates[action]]
            self.rewards[name] = Reward(total([reward.state, *flows]), reward.actions)
        self.commands = [command._replace(action="") if command.is_timed else command for command in self.commands]

    def basic(self, expr: Expr) -> Expr:
        """Return it with no abs, round, exp, ln, sqrt or binomial."""
        return fold(expr, _basic, self._basic)

    def repeated(self) -> set[Expr]:
        """Return the basic expressions that are worth a definition of their own."""
        roots = [*self.labels.values(), *self.names.values()]
        roots += (e for r in self.rewards.values() for e in (r.state, *(amount for _, amount in r.actions)))
        for command in self.commands:
            roots += [command.guard, *(e for u in command.updates for e in (u.weight, *u.assignments.values()))]
        roots = list(map(self.basic, roots))
        uses = Counter([*roots, *(arg for part in parts(roots) for arg in part.args)])
        sizes: dict[Expr, int] = {}
        found = set()

        def size(expr: Expr, of_args: list[int]) -> int:
            if sum(of_args) >= _INLINE_SIZE and uses[expr] > 1:
                found.add(expr)
            return 1 if expr in found else 1 + sum(of_args)

        for root in roots:
            fold(root, size, sizes)
        return found


def quotient(value: Fraction | float) -> tuple[float, ...]:
    """Return a real constant as one float, or as two whose quotient is exact."""
    near = to_float(value)
    if not math.isfinite(near):
        return (0.0 if math.isnan(near) else math.copysign(1, near)), 0.0
    if (
        isinstance(value, Fraction)
        and Fraction(repr(near)) != value
        and max(map(abs, value.as_integer_ratio())) < 2**53
    ):
        return float(value.numerator), float(value.denominator)
    return (near,)


def _is_one(expr: Expr) -> bool:
    return expr.is_constant and expr.value == 1


def _check(model: GuardedModel) -> None:
    if model.untyped:
        raise InputError(model.untyped)
    if not isinstance(model.initial, Expr):
        firings(model, next(iter(model.initial)))  # raises an error that is there from the start
    if model.approximation:
        warn(f"the file holds an approximation: {model.approximation}")


def _starts(model: GuardedModel) -> Expr:
    if isinstance(model.initial, Expr) and not model.initial_weight:
        return model.initial
    warn("the file cannot hold the initial distribution, and makes each of its states an initial state")
    if isinstance(model.initial, Expr):
        return model.initial & ((model.initial_weight or ONE) > 0)
    return any_of(
        all_of(v.expr.equals(bool(x) if v.boolean else int(x)) for v, x in zip(model.variables, start, strict=True))
        for start in model.initial
    )


def _too_many() -> LimitError:
    return LimitError(f"in one module, this model has more than {_MOST_BRANCHES:,} updates", hint=_LIST_THE_STATES)


def _basic(expr: Expr, args: Sequence[Expr]) -> Expr:
    if expr.op == "observed":
        raise InputError("a Python function or an uncertain constant cannot be written", hint=_LIST_THE_STATES)
    if not args:
        return expr
    x = args[0]
    match expr.op:
        case "abs":
            return apply("max", x, -x)
        case "round":
            return apply("floor", x + Fraction(1, 2))
        case "mod" if value_range(expr.args[0])[0] < 0:  # Storm gives a remainder the sign of what is divided
            return apply("mod", apply("mod", *args) + args[1], args[1])
        case "exp":
            return apply("^", math.e, x)
        case "ln":
            return apply("log", x, math.e)
        case "sqrt":
            return apply("^", x, Fraction(1, 2))
        case "binomial" if args[1].is_constant:
            return apply("*", Fraction(1), *((x - k) / (k + 1) for k in range(args[1].value)))
        case "binomial":
            raise InputError("a binomial coefficient of two variables cannot be written", hint=_LIST_THE_STATES)
    return apply(expr.op, *args)
