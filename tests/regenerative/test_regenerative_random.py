"""Seeded random admissible chains, against the dense matrix exponential."""

import numpy as np
import pytest

from chains import analysis_of
from mc import NotApplicable, Precision
from mc.queries import Instant, Until
from transient_truth import assert_encloses, every_kind, truth

SLOW, FAST = slice(1, 4), slice(4, 8)
#: Mass on r alone, and also on the other slow states, the fast ones and the absorbing ones.
STARTS = [[0], [0, 2], [5], [1, 6], [0, 3, 4, 9]]


def admissible(seed):
    """State 0 is r. States 8 and 9 absorb, if they are reached. Return the rates and an initial distribution."""
    rng = np.random.default_rng(seed)
    rates = np.zeros((10, 10))
    rates[:4, 1:8] = rng.random((4, 7)) * (rng.random((4, 7)) < 0.5) * 0.02
    rates[FAST, FAST] = rng.random((4, 4)) * (rng.random((4, 4)) < 0.5)
    rates[0, 1], rates[SLOW, 4], rates[FAST, 0] = 0.02, 0.02, 1 + rng.random(4)
    rates[:4, 8 : 8 + seed % 3] = 1e-4 * rng.random((4, seed % 3))
    rates[FAST, 8 : 8 + seed % 3] = 0.05 * rng.random((4, seed % 3))
    np.fill_diagonal(rates, 0)
    initial = np.zeros(10)
    initial[STARTS[seed % 5]] = 1 / len(STARTS[seed % 5])
    return rng, rates, initial


@pytest.mark.parametrize(("solver", "seed"), [*(("srr", seed) for seed in range(15)), ("rr", 0), ("rr", 4), ("rr", 8)])
def test_every_property_form(solver, seed):
    rng, rates, initial = admissible(seed)
    states, time = np.arange(10), 10 ** rng.uniform(-1, 3 if solver == "srr" else 1.5)
    precision = Precision(1e-7, 0) if seed % 2 else Precision()
    for query in every_kind(rng, states != 9, np.isin(states, [7, 8]), time, precision=precision):
        answer = analysis_of(rates, initial=initial, solver=solver).solve(query)
        assert_encloses(answer, initial @ truth(rates, query))
        assert precision.met(answer.lower, answer.upper)


@pytest.mark.parametrize("epsilon", [0.1, 1e-3])
@pytest.mark.parametrize("seed", range(15))
def test_coarse_truncation_still_encloses(seed, epsilon):
    rng, rates, initial = admissible(seed)
    states = np.arange(10)
    for query in every_kind(rng, states != 9, states >= 7, 10 ** rng.uniform(0, 2), precision=Precision(epsilon, 0)):
        answer = analysis_of(rates, initial=initial, solver="srr").solve(query)
        assert_encloses(answer, initial @ truth(rates, query))
        assert answer.upper - answer.lower <= epsilon


@pytest.mark.parametrize("solver", ["bsrr", "brr"])
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 8])
def test_bounding_variants_enclose_and_tighten(solver, seed):
    _, rates, initial = admissible(seed)
    query = Until(np.ones(10, bool), np.arange(10) == 8, 0, 100.0, complement=seed == 2)
    widths = []
    for spread in (1, 1.2, 1000):
        answer = analysis_of(rates, initial=initial, solver=solver, D=spread).solve(query)
        assert_encloses(answer, initial @ truth(rates, query))
        widths.append(answer.upper - answer.lower)
    assert widths[0] > widths[1] > widths[2]
    assert widths[2] < 1e-6


@pytest.mark.parametrize("time", [1e6, 1e12, 1e18])
def test_the_cost_and_the_width_barely_grow_with_time(time):
    _, rates, _ = admissible(0)
    query = Instant(np.arange(10) == 4, time)
    answer = analysis_of(rates, solver="srr").solve(query)
    assert_encloses(answer, truth(rates, Instant(query.values, 5000))[0])
    assert query.precision.met(answer.lower, answer.upper)
    assert answer.iterations < 1000
    assert answer.details["small_chain_solved_by"] == "squaring"


def test_a_tiny_unreliability_keeps_its_digits():
    _, rates, _ = admissible(0)
    rates[7, 8] = 1e-40
    query = Until(np.ones(10, bool), np.arange(10) == 8, 0, 1e4)
    answer, other = (analysis_of(rates, solver=solver).solve(query) for solver in ("srr", "uniformisation"))
    assert max(answer.lower, other.lower) <= min(answer.upper, other.upper) < 1e-36
    assert query.precision.met(answer.lower, answer.upper)


def test_a_few_start_states_take_a_run_each():
    _, rates, _ = admissible(1)
    query = Until(np.ones(10, bool), np.arange(10) == 8, 0, 500.0, where=np.ones(10, bool))
    assert_encloses(analysis_of(rates, solver="srr").solve(query), truth(rates, query))


def test_a_second_recurrent_class_is_refused():
    _, rates, _ = admissible(1)
    rates[8, 9] = rates[9, 8] = 1
    with pytest.raises(NotApplicable, match=r"C5: r is not in the recurrent class of [89] -> [89]"):
        analysis_of(rates, solver="srr").solve(Instant(np.arange(10.0), 10))
