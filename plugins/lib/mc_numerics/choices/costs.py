"""What each step of a chain or a decision process takes from some budgets, in whole units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mc import Analysis, MarkovChain, NotApplicable, Reward
from mc.decisions import DecisionProcess
from mc.errors import flag
from mc.expr import FALSE, ONE, ZERO
from mc.expr.operators import OPERATORS
from mc.space import Csr, Edges, Indices
from mc_numerics.choices.amounts import Column, Firings, amounts_in, nearby
from mc_numerics.choices.graph import ChoiceGraph
from mc_numerics.derived import edges_of

#: A relative distance that covers the roundings of a reward or a bound that is known only as a float.
NEARNESS = Fraction(1, 10**13)


class Costs(NamedTuple):
    #: A chain has one choice in each state. Weights need not add up to 1, and a target may repeat with other costs.
    graph: ChoiceGraph
    #: For each entry of the graph, its index in `amounts`.
    kinds: Indices
    #: For each kind of step, a multiple of each budget's unit.
    amounts: list[tuple[int, ...]]
    units: list[Fraction]
    #: For each budget, whether some reward is not known exactly, and a fraction within `NEARNESS` stands in for it.
    inexact: list[bool]


def accrues_in_time(reward: Reward | None, continuous: bool) -> bool:
    return continuous and reward is not None and reward.state is not ZERO


def costs_of(analysis: Analysis, rewards: Sequence[Reward | None]) -> Costs:
    """None counts the steps. The latest result is kept, as a quantile asks for it at each bound."""
    return analysis.kept("costs", lambda: _costs(analysis, rewards), tuple(rewards))


def _costs(analysis: Analysis, rewards: Sequence[Reward | None]) -> Costs:
    space = analysis.space
    assert isinstance(space, MarkovChain | DecisionProcess)
    starts = space.starts if isinstance(space, DecisionProcess) else np.arange(space.size + 1)
    edges, fired, earned = _outcomes(space, [each or Reward() for each in rewards])
    owners = np.repeat(np.arange(space.size, dtype=np.int32), np.diff(starts))
    idle = np.flatnonzero(np.bincount(edges.sources, minlength=len(owners)) == 0)  # a deadlock is a self-loop
    rows, targets, weights = _joined(edges, Edges(idle, owners[idle], np.ones(len(idle))))
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    matrix = Csr(np.searchsorted(rows, np.arange(len(owners) + 1)), targets[order].astype(np.int32), weights[order])
    states, fired = owners[rows], np.append(fired, np.full(len(idle), len(earned)))[order]
    earned, (present, fired) = [*earned, [ZERO] * len(rewards)], Column.of(fired)
    groups = np.split(np.argsort(fired, kind="stable"), np.cumsum(np.bincount(fired))[:-1])
    steps, units, inexact = Column([()], np.zeros(len(rows), np.int64)), [], []
    for index, reward in enumerate(rewards):
        values, indices = amounts_in(space, reward.state if reward else ONE, np.arange(space.size))
        acted = [(on, amounts_in(space, earned[k][index], states[on])) for k, on in zip(present, groups, strict=True)]
        parts = Column(values, indices[states]), Column.joined(len(rows), acted)
        for part in parts:
            if (wrong := np.array([not 0 <= each < math.inf for each in part.values])[part.indices]).any():
                state = space.describe(int(states[wrong.argmax()]))
                message = f"a budget needs rewards that are finite and not negative, unlike one in state {state}"
                raise NotApplicable(message)
        values, indices = parts[0].combined(parts[1], OPERATORS["+"].compute)
        exact = list(map(nearby, values))
        scale = math.lcm(*(each.denominator for each in exact))
        units.append(Fraction(math.gcd(*(int(each * scale) for each in exact)) or 1, scale))
        inexact.append(any(isinstance(each, float) for each in values))
        steps = steps.combined(Column([int(each / units[-1]) for each in exact], indices), lambda a, b: (*a, b))
    return Costs(ChoiceGraph(starts, matrix), steps.indices.astype(np.int32), steps.values, units, inexact)


def _joined(first: Edges, second: Edges) -> Edges:
    parts: Any = zip(first, second, strict=True)
    return Edges(*map(np.concatenate, parts))


def _outcomes(space: MarkovChain | DecisionProcess, rewards: Sequence[Reward]) -> Firings:
    if space.matrix is None:
        raise NotApplicable("a budget needs a stored matrix", hint=f"use {flag('--option space=explicit')}")
    for reward in rewards:
        if reward.uneven is not FALSE and (uneven := space.evaluate(reward.uneven)).any():
            state = space.describe(int(uneven.argmax()))
            message = f"a budget cannot count a reward that differs between an action's outcomes, as in state {state}"
            raise NotApplicable(message, hint="earn it in the state that follows")
    if any(reward.actions for reward in rewards):
        return Firings(*space.rewarded_firings(rewards))
    edges, looping = edges_of(space.choices if isinstance(space, DecisionProcess) else space.matrix), space.loops > 0
    edges = _joined(edges, Edges(np.flatnonzero(looping), np.flatnonzero(looping), space.loops[looping]))
    return Firings(edges, np.zeros(len(edges.values), np.int32), [[ZERO] * len(rewards)])
