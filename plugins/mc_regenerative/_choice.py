"""The offer that these solvers make to the automatic choice."""

from __future__ import annotations

import math

from mc import NotApplicable, Task
from mc.queries import Cumulative, Instant, Until

#: They are chosen only if they promise to be this many times cheaper.
ADVANTAGE = 3.0
# Finding a partition costs about 50 products and a few hundredths of a second. To keep that under a tenth of the plain
# run, it is tried only past these sizes, and only if the rates spread widely.
_FEWEST_STEPS, _FEWEST_SECONDS, _LEAST_SPREAD = 3000, 0.5, 20


def cost(task: Task, split: bool) -> float:
    query, chain = task.query, task.analysis.chain
    assert isinstance(query, Until | Instant | Cumulative)
    if not chain.continuous:
        raise NotApplicable("it needs a continuous-time chain")
    if chain.matrix is None:
        raise NotApplicable("it needs a stored matrix")
    time = query.time if not isinstance(query, Until) else query.end if query.end < math.inf else query.start
    fastest = float(chain.exits.max())
    steps = fastest * time
    if steps < _FEWEST_STEPS or 1e-9 * steps * chain.product_work < _FEWEST_SECONDS:
        return math.inf
    if chain.exits.min(where=chain.exits > 0, initial=math.inf) * _LEAST_SPREAD > fastest:
        return math.inf
    from mc_regenerative._solve import predicted_seconds

    return ADVANTAGE * predicted_seconds(task, split)
