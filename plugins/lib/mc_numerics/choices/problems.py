"""What the graph decides of a question with no bound on time, and the equations that are left.

They are  x(s) = opt over the choices c of s of  reward(c) + Σ P(c, t) x(t).  Once the end components that could hold
a scheduler at no cost are each one state, they have a single solution (Haddad and Monmege 2018; Baier et al. 2017).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mc import Analysis, NotApplicable, Reward
from mc.decisions import DecisionProcess, EndComponents
from mc.errors import OtherModel
from mc.queries import Reach, ReachReward, TotalReward, Values
from mc.space import Indices, Mask, Vector
from mc_numerics.choices.graph import ChoiceGraph


@dataclass(frozen=True, eq=False)
class Problem:
    maximum: bool
    unknown: Mask
    #: The values of the other states.
    known: Vector
    #: Returns optimal choices for those, with −1 where any will do.
    settled: Callable[[], Indices]
    rewards: Vector | None = None
    #: The choices that may be taken, if not all.
    allowed: Mask | None = None
    #: The components in which a scheduler moves freely.
    ends: EndComponents | None = None
    #: No value is above this.
    cap: float = math.inf


def process_of(analysis: Analysis) -> DecisionProcess:
    if not isinstance(analysis.space, DecisionProcess):
        raise OtherModel(f"it needs a decision process, and this model is a {analysis.space.kind}")
    return analysis.space


def rewards_of(
    values: Values, analysis: Analysis, graph: ChoiceGraph, *, signed: bool = False
) -> tuple[Vector, Vector | None]:
    """Return each choice's reward, its state's stay included; and the sizes of the terms, if some are negative."""
    space, reward = process_of(analysis), values if isinstance(values, Reward) else None
    own = analysis.vector(reward.state if reward else values)
    if not np.isfinite(own).all():
        raise NotApplicable(f"a reward is not finite, in state {space.describe(int(np.isfinite(own).argmin()))}")
    if space.continuous:
        own = np.divide(own, space.exits, out=np.zeros(space.size), where=space.exits > 0)
    accumulated, amounts = graph.spread(own), space.action_rewards(reward) if reward and reward.actions else np.zeros(1)
    if accumulated.min() >= 0 and amounts.min() >= 0:
        return np.add(accumulated, amounts, out=accumulated), None
    if not signed:
        state = space.describe(graph.owners[((accumulated < 0) | (amounts < 0)).argmax()])
        raise NotApplicable(f"this optimum needs rewards that are not negative, and one is, in state {state}")
    return accumulated + amounts, np.abs(accumulated) + np.abs(amounts)


def require_progress(space: DecisionProcess, states: Mask) -> None:
    """Refuse a Markov automaton that can stay for ever among the actions of `states`."""
    if space.continuous and (trapped := space.end_components(states & (space.exits == 0)).number >= 0).any():
        state = space.describe(int(trapped.argmax()))
        raise NotApplicable(
            f"this question needs time to pass, and from state {state} actions can go on for ever (Zeno behaviour)"
        )


def positive(graph: ChoiceGraph, maximum: bool, inside: Mask, goal: Mask, rewarded: Mask | None = None) -> Mask:
    """Return the states where the optimal probability of meeting `goal`, or a `rewarded` choice, is above 0."""
    if rewarded is None:
        return graph.prob_above_0e(goal, inside).states if maximum else graph.prob_above_0a(goal, inside)
    if maximum:
        return graph.prob_above_0e(goal | (inside & graph.having(rewarded)), inside).states
    return graph.prob_above_0a(goal | (inside & ~graph.having(~rewarded)), inside, ~rewarded)


def problem_of(
    query: Reach | ReachReward | TotalReward, maximum: bool, analysis: Analysis, graph: ChoiceGraph
) -> Problem:
    if isinstance(query, Reach):
        problem = _reach(graph, maximum != query.complement, analysis.mask(query.hold), analysis.mask(query.goal))
        return replace(problem, maximum=maximum, known=1 - problem.known) if query.complement else problem
    rewards = rewards_of(query.values, analysis, graph)[0]
    if isinstance(query, ReachReward):
        return (_most_until if maximum else _least_until)(graph, rewards, analysis.mask(query.goal))
    if maximum:
        return _most_in_total(graph, rewards)
    resting, idle = graph.lasting(np.ones(graph.size, bool), rewards == 0)
    problem = _least_until(graph, rewards, resting)
    return replace(problem, settled=lambda: either(graph.first_of(idle), problem.settled()))


def either(*choices: Indices) -> Indices:
    """Return for each state the first of these choices that is not −1."""
    return choices[0] if len(choices) == 1 else np.where(choices[0] >= 0, choices[0], either(*choices[1:]))


def _reach(graph: ChoiceGraph, maximum: bool, hold: Mask, goal: Mask) -> Problem:
    if maximum:
        hopeful = graph.prob_above_0e(goal, hold)
        sure = graph.prob_1e(goal, hold, hopeful=hopeful)
        unknown = hopeful.states & ~sure.states
        ends = graph.end_components(unknown if sure.lingering is None else unknown & sure.lingering)
        return Problem(True, unknown, sure.states.astype(float), lambda: sure.via, ends=ends, cap=1.0)
    never = ~graph.prob_above_0a(goal, hold)
    unsure = graph.prob_above_0e(never, ~goal).states
    return Problem(
        False, unsure & ~never, (~unsure).astype(float), lambda: graph.first_of(graph.staying(never)), cap=1.0
    )


def _most_until(graph: ChoiceGraph, rewards: Vector, goal: Mask) -> Problem:
    never = ~graph.prob_above_0a(goal, ~goal)
    endless = graph.prob_above_0e(never, ~goal)
    unknown = positive(graph, True, ~endless.states & ~goal, np.zeros(graph.size, bool), rewards > 0)
    known = np.where(endless.states, math.inf, 0.0)
    return Problem(True, unknown, known, lambda: either(graph.first_of(graph.staying(never)), endless.via), rewards)


def _least_until(graph: ChoiceGraph, rewards: Vector, goal: Mask) -> Problem:
    finite = graph.prob_1e(goal, ~goal).states
    allowed, free = None if finite.all() else graph.staying(finite), rewards == 0
    costless = graph.prob_1e(goal, finite, free)
    unknown, known = finite & ~costless.states, np.where(finite, 0.0, math.inf)
    return Problem(False, unknown, known, lambda: costless.via, rewards, allowed, graph.end_components(unknown, free))


def _most_in_total(graph: ChoiceGraph, rewards: Vector) -> Problem:
    anywhere, rewarded = np.ones(graph.size, bool), rewards > 0
    numbers, inner = graph.end_components(anywhere)
    sources = graph.having(inner & rewarded)
    endless = graph.prob_above_0e(sources, anywhere)
    unknown = positive(graph, True, ~endless.states, ~anywhere, rewarded)

    def settled() -> Indices:
        returning = graph.prob_above_0e(sources, anywhere, inner)
        return either(
            graph.first_of(inner & rewarded), returning.via, graph.prob_above_0e(returning.states, anywhere).via
        )

    ends = EndComponents(np.where(unknown, numbers, -1), graph.of(unknown, inner))
    return Problem(True, unknown, np.where(endless.states, math.inf, 0.0), settled, rewards, ends=ends)
