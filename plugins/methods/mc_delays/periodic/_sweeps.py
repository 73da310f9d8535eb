"""No bound on time, for small chains that soon forget their start: a few sweeps backward through the period.

Every cycle of stages passes an anchor. Let M lead from anchor to anchor, and let r and d be the reward and the time on
the way. As π Mᵏ = π, the long run π r / π d lies between the least and the greatest entry of Mᵏr / Mᵏd. Where paths
end, d is the probability of that instead: the same ratio then bounds what each path that still goes on will earn.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import count

import numpy as np

from mc import Answer, Guarantee
from mc.progress import track
from mc.queries import LongRun, Query, Reach, ReachReward
from mc.space import Vector
from mc_delays.periodic._flow import KEPT_BYTES, Flow, by_sign, outward, through
from mc_delays.periodic._stages import Jump, Stage, Stages
from mc_delays.stateclasses.question import End
from mc_guarded.closure import postorder
from mc_numerics.enclosure import Enclosure
from mc_numerics.squaring import squaring_seconds

_ALLOWANCE = 1e-100  # the mass that a series may leave out
_PATIENCE = 10  # sweeps, within which the interval must halve
_PRODUCTS = 100  # about how many the embedded chain takes, of 14 to 240 that were seen
#: The columns of a sweep. The last is the probability of coming to the next anchor.
_EARNED, _DIVISOR, _GOING = slice(2), 2, 3


def _suits(query: Query, jumps: Mapping[Stage, Jump]) -> bool:
    """Say whether the graph leaves the value open, and dense matrices cost less than the embedded chain's products."""
    ends = {state for stage in jumps if stage.length == math.inf for state in stage.chain.states}
    if ends != {LongRun: set(), ReachReward: {End.GOAL}, Reach: set(End)}.get(type(query)):
        return False
    timed = [(stage.chain, stage.length) for stage in jumps if stage.length < math.inf]
    events = {key: float(key[0].rates.sum(axis=1).max()) * float(key[1]) for key in set(timed)}
    sizes = {key: len(key[0].states) for key in events}
    dense = math.fsum(squaring_seconds(sizes[key], events[key]) for key in events)
    stepping = sum(2e-9 * (key[0].rates.nnz + sizes[key]) * (events[key] + 20) for key in timed)
    return 16 * sum(size**2 for size in sizes.values()) < KEPT_BYTES and dense < _PRODUCTS * stepping + 0.1


def _ordered(start: Jump, jumps: Mapping[Stage, Jump]) -> tuple[list[Stage], set[Stage]]:
    """Return the stages, each after those that it leads to, but for the anchors; and the anchors."""
    order = postorder((stage for stage, _ in start.targets), lambda stage: (to for to, _ in jumps[stage].targets))
    place = {stage: number for number, stage in enumerate(order)}
    return order, {to for stage in order for to, _ in jumps[stage].targets if place[to] >= place[stage]}


def by_sweeps(query: Query, stages: Stages, start: Jump, jumps: Mapping[Stage, Jump]) -> Answer | None:
    """Return None unless the precision is met."""
    if not _suits(query, jumps):
        return None
    (order, anchors), flow = _ordered(start, jumps), Flow(stages, _ALLOWANCE)
    if not anchors:
        return None
    values = {stage: np.zeros((2, len(stage.chain.states), 4)) for stage in order}
    live = {stage: [not isinstance(state, End) for state in stage.chain.states] for stage in anchors}
    total, widths = np.zeros((2, 4)), [math.inf] * _PATIENCE

    def before(jump: Jump, known: Mapping[Stage, Vector], first: bool) -> Vector:
        found = np.zeros((2, len(jump.impulses), 4))
        found[..., _EARNED] = by_sign(jump.impulses) * first
        for target, matrix in jump.targets:
            found += through(matrix, known[target], stages.roundings)
        return outward(found, len(jump.targets) + stages.roundings)

    for stage in anchors:
        values[stage][..., _GOING] = 1
    with track("sweeping the period") as report, np.errstate(all="ignore"):
        for sweep in count():
            fresh = dict[Stage, Vector]()
            for stage in order:
                if stage.length == math.inf:
                    found = np.zeros_like(values[stage])
                    found[..., _DIVISOR] = not sweep
                    if isinstance(query, Reach) and not sweep:
                        found[..., 0] = [(state is End.GOAL) != query.complement for state in stage.chain.states]
                else:
                    matrix = flow.matrix(stage.chain, stage.length, lambda _: report(len(widths) - _PATIENCE))
                    found = matrix[..., :-2] @ before(jumps[stage], values, not sweep)
                    if not sweep:
                        found[..., _EARNED] += matrix[..., -2:]
                        found[..., _DIVISOR] += float(stage.length) * isinstance(query, LongRun)
                (fresh if stage in anchors else values)[stage] = outward(found, found.shape[1] + 2)
                report(sweep)
            leg = before(start, values, not sweep)[:, 0]
            total, values = outward(total + leg, 0), values | fresh
            rows = np.hstack([fresh[stage][:, live[stage]] for stage in anchors])
            ratios = rows[..., _EARNED] / rows[::-1, :, _DIVISOR, None]
            ends = outward(np.stack([ratios[0].min(axis=0), ratios[1].max(axis=0)]), 0)
            if not isinstance(query, LongRun):
                ends = outward(total[:, _EARNED] + leg[:, _GOING, None] * ends, 2)
            lower, upper = map(float, Enclosure(*ends[:, 0]).minus(Enclosure(*ends[:, 1]))[:2])
            if sweep and query.precision.scaled(0.2).met(lower, upper):  # in the first, paths that have ended count
                return Answer(lower, upper, Guarantee.BOUND, iterations=sweep + 1)
            if sweep >= _PATIENCE and not upper - lower < widths[-_PATIENCE] / 2:
                break
            widths.append(upper - lower)
    return None
