"""Mass that is pushed through layers gives the exact fractions, and cycles send the model back to a stored matrix."""

import math
import random
from fractions import Fraction

import pytest

import mc
from helpers import assert_agree, assert_encloses, prism


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 0)


def random_acyclic(seed):
    """Steps of several lengths, self-loops, overlapping guards, and rewards on states and on actions."""
    draw = random.Random(seed)
    lines = [["dtmc", "ctmc"][seed % 3 == 2], "module M t:[0..8]; x:[0..3];"]
    for guard in ("true", "x>0", f"x={draw.randrange(4)}"):
        first, second = (f"(t'=t+{draw.choice([1, 1, 2])})&(x'=mod(x+{draw.randrange(4)}, 4))" for _ in range(2))
        weight, second = draw.choice(["0.1", "(1+x)/7"]), draw.choice([second, second, "true"])
        lines.append(f"[{draw.choice(['', 'a', 'b'])}] t<7 & {guard} -> {weight}:{first} + 1-{weight}:{second};")
    lines += [
        "[a] t=7 -> (t'=8); [b] false -> true; endmodule",
        "rewards x=1 : 0.7; [a] true : x/3; [b] t>2 : 2; endrewards",
    ]
    return "\n".join(lines)


def properties(seed):
    unbounded = ["P=? [ x!=3 U t>5 & x=1 ]", "P=? [ G t<4 | x>0 ]", "R=? [ F t>5 ]", "R=? [ F t>5 & x=0 ]"]
    return unbounded + ["P=? [ F<=5 t>3 & x=2 ]", "P=? [ x<3 U[3,12] x=1 ]", "P=? [ G<=30 t<8 | x>0 ]"] * (seed % 3 < 2)


def assert_holds_the_fraction(text, property):
    found, truth = prism(text).check(property), prism(text, disable="reduction").check(property, solver="exact")
    assert found.solver == "layers" and found.guarantee in ("exact", "bound")
    exact = Fraction(truth.details["fraction"]) if "fraction" in truth.details else truth.value
    assert found.lower <= exact <= found.upper
    assert found.value == pytest.approx(truth.value, rel=1e-12), property


@pytest.mark.parametrize("seed", range(3))
def test_layers_give_the_exact_fractions(seed):
    for property in properties(seed):
        assert_holds_the_fraction(random_acyclic(seed), property)


def walk(steps, heads="0.5"):
    return f"""dtmc module M t:[0..{steps}]; x:[0..{steps}];
        [] t<{steps} -> {heads}:(t'=t+1)&(x'=x+1) + 1-{heads}:(t'=t+1); endmodule"""


def test_the_output_counts_the_states_and_the_layers(command, tmp_path):
    (tmp_path / "m.prism").write_text(walk(400))
    (run,) = command("check", tmp_path / "m.prism", "P=? [ F t=400 & x=100 ]", "--json").runs
    (result,) = run["results"]
    assert run["states"] == 401 * 402 // 2
    assert result["lower"] <= Fraction(math.comb(400, 100), 2**400) <= result["upper"]
    assert result["reductions"][-1] == "passed through 401 layers of at most 401 states, and kept none"
    for option in (["--disable", "layers"], ["--disable", "reduction"], ["--solver", "direct"]):
        (run,) = command(
            "check", tmp_path / "m.prism", "P=? [ F t=4 & x=1 ]", "--max-states", 10**5, "--json", *option
        ).runs
        assert run["results"][0]["solver"] != "layers"


def test_wide_layers_and_long_rows():
    throw = "+".join(f"1/42:(#'={k})" for k in range(1, 43))
    die = f"module M# #:[0..42]; [go] #=0 -> {throw}; endmodule"
    text = "\n".join(["dtmc", *(die.replace("#", name) for name in "abc")])
    result = prism(text, disable="folding").check("P=? [ F a+b+c=7 ]")
    assert "at most 74,088 states" in result.details["reductions"][-1]
    assert_encloses(result, math.comb(6, 2) / 42**3)


def test_masses_too_small_for_a_float_leave_the_bound_and_the_verdicts_right():
    model = prism(walk(200, heads="0.001"))
    assert_encloses(result := model.check("P=? [ F t=200 & x=0 ]"), 0.999**200, slack=1e-13)
    assert result.solver == "layers"
    assert model.check("P>0 [ F x=200 ]").value is True and model.check("P<1 [ G x<200 ]").value is True


def test_a_tie_is_decided_on_the_stored_chain():
    assert prism(walk(3)).check("P>=0.375 [ F t=3 & x=1 ]").value is True


def test_cycles_fall_back_on_a_stored_matrix():
    result = prism("dtmc module M x:[0..9] init 3; [] x>0 & x<9 -> 0.5:(x'=x+1) + 0.5:(x'=x-1); endmodule").check(
        "P=? [ F x=9 ]"
    )
    assert_encloses(result, 1 / 3)
    assert result.solver != "layers"


def test_initial_states_too_many_to_list_are_left_to_decision_diagrams(monkeypatch):
    monkeypatch.setattr("mc_compiler.initial._MAX_INITIAL_STATES", 2)
    model = prism(walk(4).replace("x:[0..4]", "x:[0..6]") + " init t=0 & x<3 endinit")
    assert_encloses(model.check('filter(max, P=? [ F t=2 & x=3 ], "init")'), 0.5)


def test_a_quotient_cuts_a_long_pass_short(monkeypatch):
    monkeypatch.setattr("mc_reduction._building.VERY_LARGE", 1000)
    monkeypatch.setattr("mc_reduction._building._TRIAL", 1e4)
    tosses = "".join(f"[] t={i} -> 0.5:(t'=t+1)&(c{i}'=1) + 0.5:(t'=t+1);" for i in range(40))
    coins = [f"c{i}" for i in range(40)]
    model = prism(f"dtmc module M t:[0..40]; {':[0..1]; '.join(coins)}:[0..1]; {tosses} endmodule")
    result = model.check(f"P=? [ F t=40 & {'+'.join(coins)}=2 ]")
    assert_encloses(result, math.comb(40, 2) / 2**40)
    assert result.details["reductions"][-1].startswith("bisimulation")


def test_negative_rewards_fall_back_on_a_stored_matrix():
    assert_encloses(prism(walk(4) + " rewards true : x-3; endrewards").check("R=? [ F t=4 ]"), -9)


def test_faults_and_warnings_are_those_of_a_search():
    with pytest.raises(mc.InputError, match=r"x is set to 4.*x=3"):
        prism(walk(9).replace("x:[0..9]", "x:[0..3]")).check("P=? [ F t=9 & x=1 ]")
    with pytest.warns(mc.ModelWarning) as warnings:
        text = walk(4).replace("endmodule", "[] t=2 -> (t'=3); endmodule")
        assert prism(text).check("P=? [ F t=4 & x=1 ]").solver == "layers"
    assert [str(each.message).count("guards overlap") for each in warnings] == [1, 0]
    assert "deadlock state" in str(warnings[1].message)


def counted(seed, more=""):
    draw = random.Random(seed)
    weights = [draw.randint(1, 9) / 10 for _ in range(3)]
    commands = "".join(
        f"[] n<12 & mod(x,3)!={k} -> {p}:(x'=mod({draw.randint(2, 9)}*x+{k},2000))&(n'=n+1)"
        f" + 1-{p}:(x'=mod(x+n,2000))&(n'=n+1);"
        for k, p in enumerate(weights)
    )
    return f"mdp module M n:[0..12]; x:[0..1999] init 1; {commands} [] mod(x,50)=7 -> true; {more} endmodule"


@pytest.mark.parametrize(
    ("more", "is_layered"), [("", True), ("[] n=9 -> 0.5:true + 0.5:(n'=10);", False), ("[] n=2 -> (n'=1);", False)]
)
def test_an_mdp_that_counts_its_steps_is_solved_backwards(more, is_layered, monkeypatch):
    monkeypatch.setattr("mc_reduction._building.VERY_LARGE", 10)
    monkeypatch.setattr("mc_reduction._induction._FREE_LAYERS", 30)
    for seed, path in enumerate(["G mod(x,29)!=5", "F mod(x,17)=3", "mod(x,5)!=0 U n=12"][: 1 + 2 * is_layered]):
        whole = prism(counted(seed, more), disable="reduction")
        for property in (f"Pmin=? [ {path} ]", f"Pmax=? [ {path} ]", f"P>=1 [ {path} ]"):
            assert_agree(found := prism(counted(seed, more), disable="symbolic").check(property), whole.check(property))
            assert (found.solver == "layers") is (is_layered and "=?" in property)
