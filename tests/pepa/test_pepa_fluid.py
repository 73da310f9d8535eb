import math

import pytest

import mc

REPAIR = "Up = (fail, 0.1).Down; Down = (repair, 1).Up; Crew = (repair, 1).Crew; Up[{}] <repair> Crew[{}]"


def fluid(text, property):
    return mc.load(mc.Source.of(text, "m.pepa")).check(property, solver="fluid")


@pytest.mark.parametrize(
    ("property", "truth"),
    [
        ('R{"B"}=? [ I=0.5 ]', 0.4e9 * -math.expm1(-2.5)),
        ('R{"B"}=? [ C<=0.5 ]', 0.4e9 * (0.5 + math.expm1(-2.5) / 5)),
        ('R{"b"}=? [ C<=0.5 ]', 1.2e9 * (0.5 + math.expm1(-2.5) / 5)),
        ('R{"a"}=? [ S ]', 1.2e9),
    ],
)
def test_independent_copies_follow_their_mean(property, truth):
    result = fluid("A = (a, 2).B; B = (b, 3).A; A[1000000000]", property)
    assert result.value == pytest.approx(truth, rel=1e-7)
    assert result.guarantee == "estimate" and "large populations" in result.reason


@pytest.mark.parametrize(("machines", "crews", "down"), [(8, 2, 8 / 11), (1000, 20, 800)])
def test_cooperation_takes_the_lesser_rate(machines, crews, down):
    assert fluid(REPAIR.format(machines, crews), 'R{"Down"}=? [ S ]').value == pytest.approx(down)


def test_functional_rates_give_the_logistic_curve():
    text = "Well = (catch, 0.01 * Ill).Ill; Ill = (idle, 1).Ill; (Well[99] || Ill)/{catch}"
    assert fluid(text, 'R{"Ill"}=? [ I=3 ]').value == pytest.approx(100 / (1 + 99 * math.exp(-3)))


def test_a_passive_side_warns_and_is_drained_at_the_active_rate():
    with pytest.warns(mc.ModelWarning, match="passive rate jumps"):
        result = fluid("Job = (serve, infty).Stop; S = (serve, 5).S; Job[100] <serve> S", 'R{"Job"}=? [ I=4 ]')
    assert result.value == pytest.approx(80)


def test_refuses_what_has_no_fluid_meaning():
    with pytest.raises(mc.NotApplicable, match="no probabilities"):
        fluid(REPAIR.format(8, 2), "S=? [ Down>1 ]")
    with pytest.raises(mc.NotApplicable, match="no verdict"):
        fluid(REPAIR.format(8, 2), 'R{"Down"}<0.75 [ S ]')
    with pytest.raises(mc.NotApplicable, match="move together"):
        fluid("A = (a, 2).B; B = (b, 3).A; A[5][a]", 'R{"B"}=? [ S ]')
