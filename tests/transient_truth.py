"""Time-bounded queries on dense chains, answered by the matrix exponential."""

import math

import numpy as np
from scipy.linalg import expm

from mc.queries import Cumulative, Instant, Until


def generator(rates, moving=True):
    rates = np.array(rates, float) * np.reshape(moving, (-1, 1))
    return rates - np.diag(rates.sum(axis=1))


def truth(rates, query):
    """Return the value in every state."""
    if isinstance(query, Instant):
        return expm(generator(rates) * query.time) @ query.values
    if isinstance(query, Cumulative):
        block = np.pad(np.column_stack([generator(rates), query.values]), ((0, 1), (0, 0)))
        return expm(block * query.time)[:-1, -1]
    undecided = query.hold & ~query.goal
    if query.end < math.inf:
        value = expm(generator(rates, undecided) * (query.end - query.start)) @ query.goal
    else:
        exits = np.sum(rates, axis=1, keepdims=True)
        moves = undecided[:, None] & (exits > 0)
        jumps = np.where(moves, rates / np.where(moves, exits, 1), np.eye(len(rates)))
        value = np.linalg.matrix_power(jumps, 2**16) @ query.goal
    if query.start:
        value = expm(generator(rates, query.hold) * query.start) @ (value * query.hold)
    return 1 - value if query.complement else value


def every_kind(rng, hold, goal, time, **common):
    reward = rng.random(len(hold)) * (rng.random(len(hold)) < 0.7)
    return [
        Instant(reward, time, **common),
        Instant(reward - 2, time, **common),
        Cumulative(reward, time, **common),
        *(
            Until(hold, goal, start, end, complement, **common)
            for start, end in [(0, time), (time, time), (time / 3, time), (time, math.inf)]
            for complement in (False, True)
        ),
    ]


def random_case(seed, **common):
    """Return the rates of a reducible chain, and queries on it."""
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-2, 1, (7, 7)) * (rng.random((7, 7)) < 0.35) * (1 - np.eye(7))
    return rates, every_kind(rng, rng.random(7) < 0.9, rng.random(7) < 0.3, 10 ** rng.uniform(-1, 1), **common)


def assert_encloses(answer, expected, slack=1e-12):
    margin = slack * np.maximum(np.abs(expected), 1)
    assert np.all(answer.lower - margin <= expected)
    assert np.all(expected <= answer.upper + margin)
