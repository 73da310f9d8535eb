"""The best constants, and searches with proofs, against closed forms."""

import json
import math

import pytest
from scipy import integrate, optimize

import mc
import mc_search
from helpers import prism

DESK = """ctmc const double mu = 2; const int K = 60; const double lam = 1;
module Desk n : [0..K]; [] n<K -> lam : (n'=n+1); [] n>0 -> mu : (n'=n-1); endmodule
rewards "cost" true : n + mu/4; endrewards"""
COST = 'R{"cost"}=? [ S ]'  # 1 / (mu − 1) + mu / 4, but for the end of the queue


def test_a_proven_optimum_inside_the_range():
    found = mc_search.minimise(prism(DESK), COST, {"mu": "1.5..10"})
    assert found.proven and found.lower <= 1.25 <= found.upper <= found.lower * 1.0001
    assert found.constants["mu"] == pytest.approx(3, rel=1e-5)


def test_a_constraint_and_a_whole_constant():
    found = mc_search.minimise(prism(DESK), COST, {"mu": "1.5..10"}, subject_to="S<=0.2 [ n>0 ]")
    assert (
        found.proven
        and found.lower <= 1.5 <= found.upper <= 1.5002
        and found.constants["mu"] == pytest.approx(5, rel=1e-5)
    )
    found = mc_search.maximise(
        prism(DESK), "S=? [ n=0 ] - lam", {"K": range(1, 6), "lam": "1..2"}, subject_to="S<0.1 [ n=K ]"
    )
    assert (found.constants, found.proven) == ({"K": 3, "lam": 1}, True) and found.value == pytest.approx(8 / 15 - 1)


def test_no_design_meets_the_constraint(command, tmp_path):
    (tmp_path / "m.prism").write_text(DESK)
    outcome = command(
        "optimise", tmp_path / "m.prism", COST, "--min", "--over", "mu=2..3", "--subject-to", "S<0.3 [ n>0 ]"
    )
    assert (outcome.code, outcome.out.splitlines()[0]) == (1, "no design meets the constraints")


def test_a_general_delay_has_a_local_optimum(command, tmp_path):
    (tmp_path / "m.dspn").write_text("""const double age = 1; place Up = 1; place Down;
        transition wear : Up -> Down weibull(2, 1); transition plan : Up -> Down det(age);
        transition renew : Down -> Up exp(100); reward "cost" on plan = 1; reward "cost" on wear = 5;""")

    def cost(age):
        return (5 - 4 * math.exp(-(age**2))) / (0.01 + integrate.quad(lambda t: math.exp(-t * t), 0, age)[0])

    truth = optimize.minimize_scalar(cost, bounds=(0.1, 2), options={"xatol": 1e-9})
    found = json.loads(command("optimise", tmp_path / "m.dspn", COST, "--min", "--over", "age=0.1..2", "--json").out)
    assert (found["constants"]["age"], found["value"]) == pytest.approx((truth.x, truth.fun), rel=1e-5)
    assert found["guarantee"] == "estimate" and "local" in found["reason"]


def test_a_search_finds_a_window_that_its_scan_misses():
    text = "ctmc const double a = 1; module M s:bool; [] !s -> a + max(0, 9 - 9000*abs(a-1.37)) : (s'=true); endmodule"
    found = mc_search.least(prism(text.replace("abs(a-1.37)", "max(a-1.37, 1.37-a)")), "T<=0.2 [ F s ]", "a", 0.5, 8.0)
    assert found.exhaustive and found.value == pytest.approx((9000 * 1.37 - 4) / 9001, rel=2e-6)
    assert mc_search.least(mc.loads(DESK), "S<=0.001 [ n=K ]", "K", 1, 200).exhaustive


def test_the_graph_at_the_centre_does_not_speak_for_the_range():
    """Up to the centre of the range, nothing ever happens."""
    model = prism("ctmc const double a = 1; module M s:bool; [] !s -> max(0, a-1) : (s'=true); endmodule")
    found = mc_search.maximise(model, "a", {"a": "0..2"}, subject_to="P>0 [ F s ]")
    assert found.proven and found.lower <= 2 <= found.upper and found.value == pytest.approx(2)


def test_a_simulation_does_not_prove_that_no_design_will_do():
    found = mc_search.minimise(
        prism(DESK), "P=? [ F<=1 n=1 ]", {"mu": [2, 3]}, subject_to="P<0.1 [ F<=1 n=1 ]", solver="simulate"
    )
    assert found.constants is None and not found.proven
