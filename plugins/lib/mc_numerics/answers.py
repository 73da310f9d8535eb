"""From an interval in every state to the answer that a query asks for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mc import Answer, Guarantee, NotApplicable
from mc.queries import Query
from mc.space import Indices, StateSpace, Vector
from mc_numerics.enclosure import Enclosure


def wanted_states(query: Query, space: StateSpace) -> Indices:
    if query.where is not None:
        return np.flatnonzero(query.where).astype(np.int32)
    return space.initial if space.initial_weights is None else space.initial[space.initial_weights > 0]


def answer_from(query: Query, space: StateSpace, lower: Vector, upper: Vector, **more: Any) -> Answer:
    if query.where is not None:
        exact = np.array_equal(lower[query.where], upper[query.where])
        return Answer(lower, upper, Guarantee.EXACT if exact else Guarantee.BOUND, **more)
    states = wanted_states(query, space)
    low, high = float(lower[states].min()), float(upper[states].max())
    if low != high and len(states) > 1 and space.initial_weights is not None:
        mean = Enclosure(lower, upper).at(space.initial).mean(space.initial_weights, space.extra_roundings)
        if math.isnan(mean.lower) or math.isnan(mean.upper):
            raise NotApplicable("the initial states accumulate both +∞ and −∞, so their mean is undefined")
        low, high = max(low, float(mean.lower)), min(high, float(mean.upper))
    return Answer(low, high, Guarantee.EXACT if low == high else Guarantee.BOUND, **more)


def merged(parts: Sequence[Answer], lower: Any, upper: Any, guarantee: Guarantee = Guarantee.EXACT) -> Answer:
    """Return an answer that rests on others. It is worth no more than `guarantee`, or than any of them."""
    return Answer(
        lower,
        upper,
        max([guarantee, *(part.guarantee for part in parts)], key=lambda each: each.rank),
        iterations=sum(part.iterations for part in parts),
        reason="; ".join(dict.fromkeys(part.reason for part in parts if part.reason)) or None,
        details={key: value for part in parts for key, value in part.details.items()},
    )
