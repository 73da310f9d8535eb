import mpmath
import numpy as np
import pytest

from chains import analysis_of
from mc.queries import Cumulative, Instant, Until
from transient_truth import assert_encloses, random_case, truth


@pytest.mark.parametrize("seed", range(12))
def test_random_chains_agree_with_the_exponential(seed):
    rates, queries = random_case(seed, where=np.ones(7, bool))
    for query in queries:
        answer = analysis_of(rates, solver="squaring").solve(query)
        assert_encloses(answer, truth(rates, query))
        assert query.precision.met(answer.lower, answer.upper)


@pytest.mark.parametrize("seed", range(12))
def test_rates_that_span_twenty_decades(seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-12, 8, (8, 8)) * (rng.random((8, 8)) < 0.4) * (1 - np.eye(8))
    with mpmath.workdps(120):
        generator = mpmath.matrix(rates.tolist())
        for state in range(8):
            generator[state, state] = -mpmath.fsum(generator[state, :])
        expected = np.array(mpmath.expm(generator * 1e12)[:, 7].tolist(), float)[:, 0]
    query = Instant(np.arange(8) == 7, 1e12, where=expected > 1e-100)
    answer = analysis_of(rates).solve(query)
    lower, upper, expected = (array[query.where] for array in (answer.lower, answer.upper, expected))
    assert np.all((lower <= expected) & (expected <= upper))
    assert query.precision.met(lower, upper)


def test_a_fast_cycle_with_a_slow_leak_is_chosen_for():
    analysis = analysis_of([[0, 1e10, 0], [1e10, 0, 2e-10], [0, 0, 0]])
    answer = analysis.solve(Until(np.ones(3, bool), np.arange(3) == 2, 0, 1e10))
    assert answer.solver == "squaring"
    assert answer.lower <= 1 - np.exp(-1) <= answer.upper < answer.lower + 1e-9
    answer = analysis.solve(Cumulative(np.arange(3) == 0, 1e10))
    assert answer.lower <= 5e9 * (1 - np.exp(-1)) <= answer.upper < answer.lower * (1 + 1e-9)


def test_a_tiny_probability_keeps_its_digits():
    answer = analysis_of(np.eye(41, k=1), solver="squaring").solve(Instant(np.arange(41) == 39, 0.125))
    assert answer.lower <= mpmath.exp(-0.125) * 0.125**39 / mpmath.factorial(39) <= answer.upper
    assert answer.upper < answer.lower * (1 + 1e-6)
