import math
from fractions import Fraction as F

import numpy as np
import pytest

import mc
from chains import analysis_of
from mc import Guarantee, NotApplicable, Precision
from mc.queries import Cumulative, Instant, LongRun, Next, Reach, ReachReward, TotalReward, Until
from trees.random_trees import random_tree

FRACTIONS = Precision(0, 0)
# A fair game from 1 with absorbing ends.
RUIN = [[1, 0, 0, 0], [F(1, 2), 0, F(1, 2), 0], [0, F(1, 2), 0, F(1, 2)], [0, 0, 0, 1]]
ALL = np.ones(4, bool)


def only(*states, size=4):
    return np.isin(np.arange(size), states)


@pytest.mark.parametrize(
    ("kind", "arguments", "expected"),
    [
        (Reach, (ALL, only(3)), [0, F(1, 3), F(2, 3), 1]),
        (Reach, (ALL, only(3), True), [1, F(2, 3), F(1, 3), 0]),
        (Next, (only(3),), [0, 0, F(1, 2), 1]),
        (Next, (only(3), 2), [0, 0, 0, 0]),
        (Until, (ALL, only(3), 0, 4), [0, F(5, 16), F(5, 8), 1]),
        (Until, (only(1, 2), only(3), 2, 3), [0, F(1, 4), F(1, 8), 0]),
        (Until, (only(1, 2), only(3), 2, math.inf), [0, F(1, 3), F(1, 6), 0]),
        (Instant, (np.arange(4.0) ** 2, 2), [0, F(5, 2), F(11, 2), 9]),
        (Cumulative, (only(1, 2), 3), [0, F(7, 4), F(7, 4), 0]),
        (ReachReward, (np.ones(4), only(0, 3)), [0, 2, 2, 0]),
        (ReachReward, (-np.ones(4), only(3)), [math.inf, math.inf, math.inf, 0]),
        (TotalReward, (np.array([0, 3.0, -1, 0]),), [0, F(10, 3), F(2, 3), 0]),
        (TotalReward, (np.array([0, 3.0, 1, -1]),), [0, -math.inf, -math.inf, -math.inf]),
        (LongRun, (np.array([-1, 9.0, 9, 1]),), [-1, F(-1, 3), F(1, 3), 1]),
    ],
)
def test_closed_forms_of_a_fair_game(kind, arguments, expected):
    analysis = analysis_of(RUIN, continuous=False, initial=1)
    answer = analysis.solve(kind(*arguments, where=ALL, precision=FRACTIONS))
    assert (answer.solver, list(answer.lower), list(answer.upper)) == ("exact", expected, expected)
    assert analysis.solve(kind(*arguments, precision=FRACTIONS)).lower == expected[1]


def test_long_run_of_a_ctmc_weighs_by_time():
    analysis = analysis_of([[5, 1, 0], [0, 0, 2], [3, 0, 0]])
    assert analysis.solve(LongRun(only(0, size=3), precision=FRACTIONS)).lower == F(6, 11)


def test_an_initial_distribution_is_exact_or_refused():
    coin = [[0, 1, 0], [0, 1, 0], [0, 0, 1]]
    model = mc.from_matrix(coin, initial=[0.1, 0, 0.9], continuous=False, labels={"won": [False, True, False]})
    assert model.check('P=? [ F "won" ]', solver="exact").details["fraction"] == "1/10"
    with pytest.raises(mc.NotApplicable, match="not known as fractions"):  # floats alone, which 1/3 is only near to
        analysis_of(RUIN, continuous=False, initial=[0, 1 / 3, 2 / 3, 0]).solve(
            Reach(ALL, only(3), precision=FRACTIONS)
        )


def test_named_it_gives_the_neighbouring_floats():
    answer = analysis_of(RUIN, continuous=False, initial=1, solver="exact").solve(Reach(ALL, only(3)))
    assert answer.lower < F(1, 3) < answer.upper == math.nextafter(answer.lower, 1)
    assert (answer.guarantee, answer.details["fraction"]) == (Guarantee.EXACT, "1/3")


def test_refusals():
    with pytest.raises(NotApplicable, match="irrational"):
        analysis_of(RUIN, solver="exact").solve(Until(ALL, only(3), 0, 1))
    with pytest.raises(NotApplicable, match="undefined"):
        analysis_of(RUIN, initial=1, solver="exact").solve(TotalReward(np.array([1.0, 0, 0, -1])))


def test_it_gives_up_on_fractions_that_grow_too_long(monkeypatch):
    monkeypatch.setattr("mc_exact._solve._TIE_SECONDS", 0.05)
    with pytest.raises(NotApplicable, match="too large"):
        analysis_of(RUIN, continuous=False, initial=1).solve(Until(ALL, only(3), 0, 1e9, precision=FRACTIONS))


RETRIES = """place Start = 1; place Try; place Again; place Wait; place Won; place Lost;
    transition enter : Start -> Try immediate weight=1; transition skip : Start -> Wait immediate weight=2;
    transition go : Wait -> Try exp(3); transition quit : Wait -> Lost exp(1);
    transition win : Try -> Won immediate weight=1; transition retry : Try -> Again immediate weight=4;
    transition back : Again -> Try immediate weight=1; transition rest : Again -> Wait immediate weight=1;"""


def test_a_net_with_a_cycle_of_immediate_transitions_and_a_vanishing_start():
    # A try is won with 1/3 and else waits; so w = 3/4 (1/3 + 2/3 w) = 1/2 from Wait, and 2/3 from Try.
    model = mc.loads(RETRIES, "petri")
    assert model.check("P=? [ F Won=1 ]", solver="exact").details["fraction"] == "5/9"
    assert (model.check("P>=5/9 [ F Won=1 ]").value, model.check("P>5/9 [ F Won=1 ]").value) == (True, False)
    assert model.check("T=? [ F Won+Lost=1 ]", solver="exact").details["fraction"] == "4/9"


@pytest.mark.parametrize("seed", range(1, 9))
def test_random_fault_trees(seed):
    model = mc.load(mc.Source.of(random_tree(seed, repair=seed % 4 == 3), "tree.dft"))
    for question in ('Pmax=? [ F "failed" ]', 'Tmin=? [ F "g0" | "e0" ]'):
        found, bound = model.check(question, solver="exact"), model.check(question)
        assert found.guarantee == "exact" and bound.lower <= found.upper and found.lower <= bound.upper
