"""From a query to an answer that is the same on every rank."""

from __future__ import annotations

import resource
import sys
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from mc import Answer, Guarantee, Reward, Task
from mc.expr import Expr
from mc.progress import track
from mc.queries import Cumulative, Instant, Query, States, Until
from mc.space import Mask, Vector
from mc_distributed import _ranks as ranks
from mc_distributed._krylov import Petsc, SharedSystem
from mc_distributed._series import propagate
from mc_distributed._share import Share
from mc_distributed._space import DistributedSpace
from mc_numerics.allowances import for_positive_reward
from mc_numerics.answers import answer_from
from mc_numerics.transient import Reduction
from mc_numerics.unbounded import BySearches


def solve(task: Task) -> Answer:
    query, space = task.query, cast(DistributedSpace, task.analysis.space)
    operands = query.operands()
    is_plain = all(isinstance(each, Expr | Reward) for each in operands.values())
    if query.where is not None or space.initial_weights is None or not is_plain:
        space.refuse()
    with ranks.collectively(), track("solving") as report, np.errstate(all="ignore"):
        method: Petsc = Petsc(lambda seconds: report(method.sweeps))
        answer = _Reader(space, method).solve(query)
        method.close()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        usage = {"ranks": ranks.RANKS, "peak_bytes": int(ranks.greatest(peak)), "bytes_sent": ranks.total(*ranks.sent)}
    if "values" in operands:
        answer = for_positive_reward(answer, Reward.of(operands["values"]), space.share.product_terms)
    return replace(answer, details={"distributed": usage})


class _Reader:
    """Stands in for an analysis, on this rank's states."""

    def __init__(self, space: DistributedSpace, method: Petsc) -> None:
        self._space, self.chain, self._method = space, space.share, method

    @property
    def cache(self) -> dict[Hashable, Any]:
        """Nothing is kept: ranks would forget at different times, and then not compute together."""
        return {}

    def mask(self, states: States) -> Mask:
        return self.chain.evaluate(states) if isinstance(states, Expr) else states

    def vector(self, values: Any) -> Vector:
        return self.chain.reward_rates(Reward.of(values))

    def solve(self, query: Query) -> Answer:
        if isinstance(query, Until | Instant | Cumulative):
            return Reduction(self, propagate, ranks.ALL).answer(query)
        share = self.chain
        wanted = share.starts() if query.where is None else query.where
        found = _Searches(share, partial(SharedSystem, share), self._method, wanted, ranks.ALL).enclose(query, self)
        if query.where is not None:
            return Answer(found.lower, found.upper, Guarantee.BOUND, iterations=self._method.sweeps)
        return answer_from(query, self._space, *map(share.at_initial, found[:2]), iterations=self._method.sweeps)


class _Searches(BySearches):
    chain: Share

    def closed_classes(self) -> Iterator[Mask]:
        """A single initial state reaches every other, so one search shows whether the chain is irreducible."""
        share = self.chain
        is_rooted = share.initial_count == 1 and share.model.roots is None and share.count > 1
        if is_rooted and not ranks.some(~(returning := share.reaching(share.starts()))):
            return iter([returning])
        return super().closed_classes()
