"""The long run of a semi-Markov process, through the CTMC with the same jumps and mean sojourns."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mc import Analysis, Answer, InputError, Precision
from mc.queries import LongRun
from mc.space import Csr, Vector
from mc_delays.mrgp.process import off_diagonal
from mc_delays.mrgp.space import as_csr
from mc_numerics.derived import BareChain
from mc_numerics.sparse import multiply
from mc_numerics.state_elimination import StateElimination, Trapped


def long_run(
    outer: Analysis, jumps: sparse.csr_array, sojourns: Vector, accruals: Vector, start: Vector, precision: Precision
) -> Answer:
    """Return the mean rewards per unit of time, for the jump chain `jumps`.

    A state's row, its sojourn and its rewards are per visit, or all scaled by one factor. A sojourn may be 0.
    """
    analysis, rates = as_ctmc(outer, jumps, sojourns, accruals, start)
    return analysis.solve(LongRun(rates, precision=precision))


def as_ctmc(
    outer: Analysis, jumps: sparse.csr_array, sojourns: Vector, accruals: Vector, start: Vector
) -> tuple[Analysis, Vector]:
    """Return the CTMC on the states whose sojourn is not 0, in their order, and their rates of reward."""
    moves = off_diagonal(jumps)
    moves.eliminate_zeros()
    matrix, instant = as_csr(moves), sojourns == 0
    kept, initial = np.flatnonzero(~instant).astype(np.int32), np.flatnonzero(start).astype(np.int32)
    weights, roundings = start[initial], 0
    if instant.any():
        try:
            bypass = StateElimination(matrix, instant)
        except Trapped:
            raise InputError("timeless trap: the process can go on for ever in no time") from None
        roundings = bypass.roundings
        accruals = accruals + multiply(matrix, bypass.accumulated(accruals))
        initial, weights = bypass.landing(initial, weights)
        matrix = bypass.reroute(matrix, kept, kept)[0]
    number = (np.cumsum(~instant) - 1).astype(np.int32)
    rates = Csr(matrix.indptr, number[matrix.indices], matrix.data / np.repeat(sojourns[kept], np.diff(matrix.indptr)))
    exits = multiply(rates, np.ones(len(kept)))
    chain = BareChain(rates, exits, np.zeros(len(kept)), number[initial], weights, continuous=True)
    chain.allow_for(roundings)
    return outer.nested(space=chain), accruals[kept] / sojourns[kept]
