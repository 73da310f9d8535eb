"""What trees of moves read and write."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import combinations

from mc import Model
from mc.decisions import GuardedDecisions
from mc.expr import ONE, TRUE, Expr, Variable, parts
from mc.guarded import Choice, Each, GuardedModel, Joint, Move, Step


def commands_of(model: Model) -> GuardedModel | None:
    """Return the guarded commands of a chain or a decision process, if its states are just the reachable valuations."""
    commands = model.commands if isinstance(model, GuardedDecisions) else model
    return commands if isinstance(commands, GuardedModel) and not (commands.auxiliary or commands.roots) else None


def with_commands(model: Model, commands: GuardedModel) -> Model:
    """The first actions of `commands` must be the model's, in their order, if it has choices."""
    return GuardedDecisions(commands, model.together) if isinstance(model, GuardedDecisions) else commands


def variables_in(exprs: Iterable[Expr]) -> set[Variable]:
    return {part.value for part in parts(exprs) if part.op == "variable"}


def parts_of(move: Move) -> tuple[Move, ...]:
    return move.parts if isinstance(move, Choice | Joint) else (move.body,) if isinstance(move, Each) else ()


def leaves(move: Move, guard: Expr = TRUE, weight: Expr = ONE) -> Iterator[tuple[Expr, Expr, dict[Variable, Expr]]]:
    """Yield each step or error with the guards and weights above it. The parts of a `Joint` come apart."""
    guard, weight = guard & move.guard, move.weight if weight is ONE else weight * move.weight
    if not isinstance(move, Choice | Joint | Each):
        yield guard, weight, dict(move.assignments) if isinstance(move, Step) else {}
    for part in parts_of(move):
        yield from leaves(part, guard, weight)


def nodes(move: Move) -> Iterator[Move]:
    pending = [move]
    while pending:
        yield (node := pending.pop())
        pending += parts_of(node)


def tests(node: Move) -> list[Expr]:
    """Return the expressions of one node that decide whether, and how likely, its move is made."""
    return [node.guard, node.weight, *([node.first, node.last] if isinstance(node, Each) else [])]


def assignments(move: Move) -> list[tuple[Variable, Expr]]:
    return [pair for node in nodes(move) if isinstance(node, Step) for pair in node.assignments]


def written_twice(node: Move) -> set[Variable]:
    """Return the variables whose changes may add up, as several parts of a `Joint` set them."""
    written = (
        [{variable for variable, _ in assignments(part)} for part in node.parts] if isinstance(node, Joint) else []
    )
    return {variable for a, b in combinations(written, 2) for variable in a & b}


def rewritten(move: Move, change: Callable[[Move], Move]) -> Move:
    """Change every node, from the leaves up."""
    if isinstance(move, Choice | Joint):
        return change(replace(move, parts=tuple(rewritten(part, change) for part in move.parts)))
    return change(replace(move, body=rewritten(move.body, change)) if isinstance(move, Each) else move)


def with_steps(move: Move, change: Callable[[Step], Step]) -> Move:
    return rewritten(move, lambda node: change(node) if isinstance(node, Step) else node)
