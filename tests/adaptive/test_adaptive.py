import numpy as np
import pytest

from chains import analysis_of
from mc.queries import Instant, Until
from transient_truth import assert_encloses, random_case, truth


@pytest.mark.parametrize("where", [None, np.arange(7) < 3])
@pytest.mark.parametrize("seed", range(8))
def test_random_chains_agree_with_the_exponential(seed, where):
    rates, queries = random_case(seed, where=where)
    for query in queries:
        answer, expected = analysis_of(rates, solver="adaptive").solve(query), truth(rates, query)
        if where is not None:
            answer = type(answer)(answer.lower[where], answer.upper[where], answer.guarantee)
        assert_encloses(answer, expected[0 if where is None else where])
        assert query.precision.met(answer.lower, answer.upper)


def test_a_fast_start_does_not_slow_the_rest():
    rates = np.diag([1e5, 1.0, 1.0], 1)
    query = Until(np.ones(4, bool), np.arange(4) == 3, 0, 2.0)
    answer = analysis_of(rates, solver="adaptive").solve(query)
    assert_encloses(answer, truth(rates, query)[0], 1e-10)
    assert answer.iterations < 10


def test_fast_states_far_from_the_start_cost_few_steps():
    rates = np.diag([0.01] * 9, 1)
    rates[9, 8] = 1e4
    query = Instant(np.arange(10) == 1, 3.0)
    answer = analysis_of(rates, solver="adaptive").solve(query)
    assert answer.lower <= 0.03 * np.exp(-0.03) <= answer.upper < answer.lower * (1 + 1e-6)
    assert answer.iterations < 10
