"""A random path through a decision process, under a scheduler."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mc import Analysis, LoadedModel, NotApplicable
from mc.syntax.scope import read_condition
from mc_explore.schedulers import AnyScheduler
from mc_numerics.choices.overlay import Walkable
from mc_numerics.paths import PathStep


def path_under(loaded: LoadedModel, scheduler: str, until: str, steps: int, seed: int) -> list[PathStep]:
    if scheduler == "uniform" and isinstance(loaded.space, Walkable):
        return loaded.space.random_path(read_condition(until, loaded.model), steps, seed)
    if isinstance(loaded.space, Walkable):
        raise NotApplicable("a model with clocks is simulated only under the uniform scheduler")
    return list(scheduled_path(loaded.analysis(), loaded.read_scheduler(scheduler), until, steps, seed))


def scheduled_path(
    analysis: Analysis, scheduler: AnyScheduler, until: str, steps: int, seed: int
) -> Iterator[PathStep]:
    space, random, goal = scheduler.space, np.random.default_rng(seed), analysis.condition(until)
    if space.initial_weights is None:
        raise NotApplicable("the model has several initial states, and no distribution to draw one from")
    state, time, memory = int(random.choice(space.initial, p=space.initial_weights)), 0.0, 0
    yield PathStep("", space.describe(state), time)
    for _ in range(steps):
        if goal[state] or space.deadlocks[state]:
            return
        choice, memory = scheduler.pick(state, memory, random)
        rate, row = space.exits[state], slice(*space.choices.indptr[choice : choice + 2])
        time += 1.0 if not space.continuous else random.exponential(1 / rate) if rate else 0.0
        state = int(random.choice(space.choices.indices[row], p=space.choices.data[row]))
        yield PathStep(space.action(choice), space.describe(state), time)
