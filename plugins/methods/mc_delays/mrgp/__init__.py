"""Markov-regenerative processes: models in which one clock at a time runs beside exponential delays."""

from __future__ import annotations

import mc
from mc.errors import OtherModel
from mc.queries import Cumulative, Instant, LongRun, Reach, ReachReward, TotalReward, Until
from mc_guarded.clocked import ClockedModel
from mc_guarded.markings import AGED, MarkingSpace
from mc_petri.types import TimedNetModel

_MOST_ENTRIES = 10**7  # a limit on the wanted states times all states, as each gets a vector of its own


def _cost(task: mc.Task) -> float:
    """Count the import of scipy, and a thousand products."""
    if not isinstance(task.analysis.model, ClockedModel | TimedNetModel):
        raise OtherModel("it is for finite models with general delays")
    from mc_delays.mrgp.space import RegenerativeSpace

    space, where = task.analysis.space, task.query.where
    if not isinstance(space, RegenerativeSpace):
        obstacle = space.obstacle if isinstance(space, MarkingSpace) else None
        raise OtherModel(f"it is for finite models with one timer at a time{f', but {obstacle}' * bool(obstacle)}")
    if where is not None and (where & space.aged()).any():
        raise OtherModel(f"{AGED}, and the value there depends on its age")
    if where is not None and int(where.sum()) * space.size > _MOST_ENTRIES:
        raise mc.NotApplicable("it starts anew from each state that is wanted, and they are too many")
    return 0.3 + 1e-6 * len(space.matrix.data)


_BUILDER = mc.Builder(
    name="clocked",
    summary="the states of a model with general delays, as a Markov-regenerative process",
    accepts=lambda model, options: isinstance(model, ClockedModel),
    build="mc_delays.mrgp.space:RegenerativeSpace",
)
_EMBEDDED = mc.Solver(
    name="embedded",
    summary="one general delay at a time, no bound on time: the embedded chain, certified from the residual",
    queries=(LongRun, Reach, ReachReward, TotalReward),
    cost=_cost,
    solve="mc_delays.mrgp.unbounded:solve",
)
_STEPS = mc.Solver(
    name="steps",
    summary="one general delay at a time, bounded time: the method of steps",
    queries=(Until, Instant, Cumulative),
    cost=_cost,
    solve="mc_delays.mrgp._bounded:solve",
)
_MEAN_VALUE = mc.Solver(
    name="mean-value",
    summary="concurrent general delays, in the long run: each action is taken to happen at its mean time",
    queries=(LongRun,),
    guarantee=mc.Guarantee.ESTIMATE,
    automatic=False,
    needs_space=False,
    options=(
        mc.Option("ticks", int, 50, "times are rounded to the shortest mean delay divided by this", minimum=1),
        mc.Option("prune", float, 0.0, "leave out the branches whose probability is below this", minimum=0),
        mc.Option("nodes", int, 100_000, "the most nodes that the graph may have", minimum=1),
    ),
    solve="mc_delays.mrgp._mean_value:solve",
)


@mc.hookimpl
def mc_builders() -> list[mc.Builder]:
    return [_BUILDER]


@mc.hookimpl
def mc_solvers() -> list[mc.Solver]:
    return [_EMBEDDED, _STEPS, _MEAN_VALUE]
