"""What a simulation needs of a model and a query, as plain data that can travel to another process."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from mc import Analysis, NotApplicable, Reward, queries
from mc.expr import FALSE, TRUE, ZERO, Expr, constant, total
from mc.guarded import GuardedModel
from mc.space import Csr, Vector
from mc_compiler.initial import initial_states
from mc_compiler.packing import Layout, Packed
from mc_guarded.clocked import Clock, ClockedModel, StateDelay
from mc_simulate._budget import budget_ends


class Mode(IntEnum):
    UNTIL, NEXT, INSTANT, ACCRUE = range(4)


@dataclass(frozen=True)
class Question:
    """What to measure on a path. `ACCRUE` adds up the reward from `start` to `end`, or until `goal`."""

    mode: Mode
    start: float = 0.0
    end: float = math.inf
    hold: Any = TRUE
    goal: Any = FALSE
    reward: Any = ZERO
    #: What a path that comes to rest short of the goal is worth, if not what it has earned.
    unreached: float = math.nan
    #: With an automaton, `goal` is the letter that it reads: its table, and its initial state.
    monitor: Any = None
    initial: int = 0
    #: For `UNTIL`: what `budget_ends` gives.
    budget: tuple[float, float, float] = (-math.inf, math.inf, 0.0)
    #: For `ACCRUE`: the actions that end a path, and more rewards to add up on the way.
    until: tuple[str, ...] = ()
    others: tuple[Reward, ...] = ()
    #: If above 0, a path takes snapshots as it earns: at the points of a Poisson process with gaps of this mean.
    spacing: float = 0.0

    @property
    def is_probability(self) -> bool:
        return self.mode in (Mode.UNTIL, Mode.NEXT)


def is_complement(query: queries.Query) -> bool:
    return isinstance(query, queries.Until | queries.Reach | queries.Budgeted) and query.complement


def _window(query: queries.Next | queries.Until) -> tuple[float, float]:
    """Move an end that a strict bound excludes inward, by more than the kernel's tolerance for equal times."""
    inward = 1e-9 * query.strict
    return query.start * (1 + inward), query.end * (1 - inward)


def question_of(query: queries.Query, analysis: Analysis) -> Question:
    match query:
        case queries.Monitored():
            return replace(question_of(query.of, analysis), monitor=query.table, initial=query.initial)
        case queries.Next():
            return Question(Mode.NEXT, *_window(query), goal=query.goal)
        case queries.Until():
            return Question(Mode.UNTIL, *_window(query), query.hold, query.goal)
        case queries.Reach():
            return Question(Mode.UNTIL, hold=query.hold, goal=query.goal)
        case queries.Budgeted():
            ends = budget_ends(query, analysis)
            return Question(Mode.UNTIL, hold=query.hold, goal=query.goal, reward=query.budgets[0].reward, budget=ends)
        case queries.Instant():
            return Question(Mode.INSTANT, end=query.time, reward=query.values)
        case queries.Cumulative():
            return Question(Mode.ACCRUE, end=query.time, reward=query.values)
        case queries.ReachReward():
            return Question(Mode.ACCRUE, goal=query.goal, reward=query.values, unreached=math.inf)
    assert isinstance(query, queries.TotalReward | queries.LongRun)
    return Question(Mode.ACCRUE, reward=query.values)


@dataclass(frozen=True)
class Commands:
    """A model to compile. `observed` holds: hold, goal, the reward rate, and then what `Program` points into."""

    model: GuardedModel
    clocks: Sequence[Clock]
    observed: Sequence[Expr]


@dataclass(frozen=True)
class Table:
    """A stored chain, for a model that has no other form. A state is its number, and `observed` has a row for each."""

    matrix: Csr
    loops: Vector
    observed: Vector


@dataclass(frozen=True)
class Program:
    dynamics: Commands | Table
    continuous: bool
    initial: Packed
    weights: Vector
    #: For each action, then each clock: its name, and where its reward is among the observed values, or −1.
    names: Sequence[str]
    amounts: Sequence[int]
    #: For each clock: where its number of running timers is, its weight in a tie, and its delay if that is read.
    running: Sequence[tuple[int, int, int]] = ()
    #: (action, clock, where the condition is on which the one preempts the other's timers).
    interruptions: Sequence[tuple[int, int, int]] = ()
    #: Whether an action with no name changes only a phase, and so is no step of a path.
    hides_phases: bool = False
    #: For each of a question's other rewards: where its rate is, and then its `amounts`.
    others: Sequence[Sequence[int]] = ()


def program_of(analysis: Analysis, question: Question) -> tuple[Program, Callable[[Packed], str]]:
    """Return the program, and the way to write one of its states."""
    process = analysis.model.true_process()
    if not isinstance(process, GuardedModel | ClockedModel):
        return _tabulated(analysis, question), lambda state: analysis.space.describe(int(state[0]))
    if not all(isinstance(each, Expr | Reward) for each in (question.hold, question.goal, question.reward)):
        raise NotApplicable('it has no state space, on which to decide a nested operator, "init" or "deadlock"')
    markov, clocks = (process.markov, process.clocks) if isinstance(process, ClockedModel) else (process, ())
    reward = Reward.of(question.reward)
    observed = [question.hold, question.goal, reward.state]

    def place(expr: Expr) -> int:
        observed.append(expr)
        return len(observed) - 1

    names = [*(action.name for action in markov.actions), *(clock.name for clock in clocks)]

    def amounts_of(earned: Reward) -> list[int]:
        places = {name: place(total(e for a, e in earned.actions if a == name)) for name in dict(earned.actions)}
        return [places.get(name, -1) for name in names]

    amounts, others = amounts_of(reward), [[place(each.state), *amounts_of(each)] for each in question.others]
    running = [
        (
            place(clock.running),
            place(clock.weight if isinstance(clock.weight, Expr) else constant(clock.weight)),
            place(clock.law.length) if isinstance(clock.law, StateDelay) else -1,
        )
        for clock in clocks
    ]
    interruptions = [
        (action, g, place(clock.interruptions[name]))
        for action, name in enumerate(names)
        for g, clock in enumerate(clocks)
        if name in clock.interruptions
    ]
    layout, rootless = Layout(markov.variables), copy(markov)
    rootless.roots = None
    initial, weights = initial_states(rootless, layout)
    bare = GuardedModel(markov.variables, markov.actions, {}, continuous=markov.continuous)
    dynamics = Commands(bare, clocks, observed)
    program = Program(
        dynamics, markov.continuous, initial, _weights(initial, weights), names, amounts, running, interruptions
    )
    program = replace(program, hides_phases=markov.continuous and bool(markov.auxiliary), others=others)
    return program, lambda state: markov.describe(layout.unpack(state))


def _tabulated(analysis: Analysis, question: Question) -> Program:
    chain = analysis.chain
    if chain.matrix is None:
        raise NotApplicable("it needs guarded commands or a stored matrix")
    if question.budget[0] >= 0 and question.reward.actions:
        raise NotApplicable("a budget needs the reward of each transition, and a stored matrix has only the means")
    observed = np.column_stack([analysis.vector(each) for each in (question.hold, question.goal, question.reward)])
    observed[:, 0] += question.hold is TRUE  # nothing holds in the state in which a discounted process ends
    initial = chain.initial.astype(np.uint64)[:, None]
    table = Table(chain.matrix, chain.loops * ~chain.deadlocks, observed)
    return Program(table, chain.continuous, initial, _weights(initial, chain.initial_weights), [""], [-1])


def _weights(initial: Packed, weights: Vector | None) -> Vector:
    if weights is None and len(initial) > 1:
        raise NotApplicable("the model has several initial states, and no distribution to sample one from")
    return np.ones(1) if weights is None else weights
