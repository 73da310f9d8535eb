"""When to lump, and putting a query to the lumped chain."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mc import Analysis, Answer, NotApplicable, Reward, Task
from mc.expr import Expr
from mc.queries import Cumulative, Instant, Until
from mc.space import Indices, MarkovChain
from mc_linear.lumping._refinement import coarsest_partition, quotient_matrix
from mc_numerics.derived import ChainOver
from mc_numerics.sparse import multiply
from mc_numerics.transient import horizon, remembered

_SECONDS_PER_ENTRY = 0.7e-9  # in a step of uniformisation
#: Unasked, lumping is tried only before a long run on a large chain, and only for a few rounds: symmetry shows early.
_LEAST_STATES, _LEAST_STEPS, _LEAST_SECONDS = 20_000, 3000, 3.0
_MOST_ROUNDS, _MOST_SHARE = 24, 1 / 4  # rules of thumb; the share is that of blocks among states


def predicted_seconds(task: Task) -> float:
    chain = task.analysis.chain
    if chain.matrix is None or isinstance(chain, _Quotient):
        raise NotApplicable("it needs a stored matrix that is not lumped already")
    if not isinstance(task.query, Until | Instant | Cumulative):
        return math.inf  # the other solvers need about as many passes as lumping does
    steps = horizon(task) * (float(chain.exits.max()) if chain.continuous else 1)
    seconds = steps * chain.product_work * _SECONDS_PER_ENTRY
    is_worth_a_try = chain.size >= _LEAST_STATES and steps >= _LEAST_STEPS and seconds >= _LEAST_SECONDS
    return _MOST_SHARE * seconds if is_worth_a_try else math.inf  # it gives up early on more blocks than that


def solve(task: Task) -> Answer:
    query, analysis, chain = task.query, task.analysis, task.analysis.chain
    operands = query.operands()
    limits = (math.inf, math.inf) if task.named else (_MOST_ROUNDS, _MOST_SHARE * chain.size)

    def lump() -> Analysis | NotApplicable:
        assert chain.matrix is not None
        try:
            block = coarsest_partition(chain.matrix, map(analysis.vector, operands.values()), *limits)
            return analysis.nested(space=_Quotient(chain, block))
        except NotApplicable as refusal:
            return refusal

    symbolic = {name: each for name, each in operands.items() if isinstance(each, Expr | Reward)}
    key = ("lumping", task.named, *operands.values()) if len(symbolic) == len(operands) else None
    lumped = remembered(analysis.cache, key, 16 * chain.size, lump)
    if isinstance(lumped, NotApplicable):
        raise lumped
    quotient = lumped.space
    assert isinstance(quotient, _Quotient)
    arrays = {name: each[quotient.origins] for name, each in operands.items() if name not in symbolic}
    where = None if query.where is None else np.bincount(quotient.block, query.where) > 0
    answer = lumped.solve(replace(query, where=where, **arrays))
    answer = replace(answer, details={**answer.details, "blocks": quotient.size, "solver_on_blocks": answer.solver})
    if where is None:
        return answer
    return replace(answer, lower=answer.lower[quotient.block], upper=answer.upper[quotient.block], value=None)


class _Quotient(ChainOver):
    """It can evaluate only what the partition respects."""

    def __init__(self, whole: MarkovChain, block: Indices) -> None:
        assert whole.matrix is not None
        self.whole, self.block = whole, block
        self.origins = np.unique(block, return_index=True)[1].astype(np.int32)
        matrix, within = quotient_matrix(whole.matrix, block, self.origins)
        initial, place = np.unique(block[whole.initial], return_inverse=True)
        weights = None if whole.initial_weights is None else np.bincount(place, whole.initial_weights).astype(float)
        exits, loops = multiply(matrix, np.ones(len(within))), whole.loops[self.origins] + within
        super().__init__(matrix, exits, loops, initial, weights, continuous=whole.continuous)
        self.product_terms += 6  # a rate is now a sum, and stands for others within four roundings of it
        self.allow_for(whole.extra_roundings)
