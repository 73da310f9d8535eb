"""The long-run probability of every state, from expected times of stay, which the same certificate can prove.

In a closed class, the probabilities are in proportion to the time spent in each state between two visits to one of
them. The probability of ending in a class is its initial mass and what flows in from the time spent in the transient
states.
"""

from __future__ import annotations

import numpy as np

from mc.queries import Precision
from mc.space import MarkovChain, Mask, Vector
from mc_numerics.enclosure import INPUT_UNITS, SUMMING_UNITS, UNIT, Enclosure
from mc_numerics.sparse import SparseChain, sweep
from mc_numerics.unbounded import BySearches

_GUESSING_STEPS, _GUESSING_SWEEPS = 200, 12  # rules of thumb: a poor guess only slows the solve


class Reversed:
    """A chain's transposed equations, for a ProductSystem: solving them gives times of stay."""

    def __init__(self, chain: MarkovChain) -> None:
        self.right, self.exits, self.size = chain.left, chain.exits, chain.size
        self.extra_roundings = chain.extra_roundings
        self.product_work, self.product_terms = chain.product_work, max(chain.left_product_terms, chain.product_terms)


def enclose_distribution(searches: BySearches, precision: Precision) -> Enclosure:
    """`searches` has the reversed equations."""

    def stay(states: Mask, entering: Vector) -> tuple[Vector, Vector]:
        return searches.visited(states, entering, precision.scaled(0.2))[:2]

    chain = searches.chain
    assert chain.initial_weights is not None
    shares, recurrent = [], chain.exits == 0
    for closed in searches.closed_classes():
        anchor = np.arange(chain.size) == _busiest(chain, closed)
        lower, upper = (times + anchor for times in stay(closed & ~anchor, chain.left(anchor.astype(float))))
        shares.append((np.flatnonzero(closed), lower[closed] / upper.sum(), upper[closed] / lower.sum()))
        recurrent = recurrent | closed
    start = np.bincount(chain.initial, chain.initial_weights, chain.size).astype(float)
    if len(shares) + np.count_nonzero(chain.exits == 0) == 1:
        lower, upper = (1.0 * (np.arange(chain.size) == recurrent.argmax()) for _ in range(2))
    else:
        passing = ~recurrent & chain.reached(start > 0)
        lower, upper = ((start + chain.left(times)) * recurrent for times in stay(passing, start))
    for states, least, most in shares:
        lower[states], upper[states] = lower[states].sum() * least, upper[states].sum() * most
    rounding = (
        Reversed(chain).product_terms + INPUT_UNITS + 3 * SUMMING_UNITS + 8
    ) * UNIT  # three sums, and some products
    return Enclosure(lower * (1 - rounding), np.fmin(upper * (1 + rounding), 1.0))


def _busiest(chain: MarkovChain, closed: Mask) -> int:
    """Guess the state that is entered most often: the times between its visits are the best conditioned."""
    flow, holding = closed.astype(float), np.divide(1, chain.exits, out=np.zeros(chain.size), where=closed)
    if isinstance(chain, SparseChain):
        for _ in range(_GUESSING_SWEEPS):
            sweep(chain.transposed, closed, chain.exits, holding, None)
        return int(np.where(closed, np.nan_to_num(holding * chain.exits), -1).argmax())
    for _ in range(_GUESSING_STEPS):
        flow = 0.2 * flow + 0.8 * chain.left(flow * holding)
    return int(flow.argmax())
