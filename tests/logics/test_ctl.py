"""E and A, against their definitions as fixed points."""

import random

import pytest

import mc
from helpers import EXAMPLES, chain_text, prism


def fixed_point(step, states):
    while (following := step(states)) != states:
        states = following
    return states


@pytest.mark.parametrize("seed", range(10))
def test_every_form_on_a_random_chain(seed):
    generator, size = random.Random(seed), 7
    rates = [[int(generator.random() < 0.2 or j == i + 1) for j in range(size)] for i in range(size)]
    after = [{j for j, rate in enumerate(row) if rate} or {i} for i, row in enumerate(rates)]
    everything = set(range(size))
    a, b = (set(generator.sample(range(size), count)) for count in (5, 2))
    left, right = ("(" + "|".join(f"s={s}" for s in states) + ")" for states in (a, b))
    model = prism(chain_text(rates))
    for word, quantifier in (("E", any), ("A", all)):

        def before(states, quantifier=quantifier):
            return {s for s in everything if quantifier(t in states for t in after[s])}

        truths = {
            f"X {right}": before(b),
            f"F {right}": fixed_point(lambda z: b | before(z), set()),
            f"G {left}": fixed_point(lambda z: a & before(z), everything),
            f"{left} U {right}": fixed_point(lambda z: b | (a & before(z)), set()),
            f"{left} W {right}": fixed_point(lambda z: b | (a & before(z)), everything),
            f"{right} R {left}": fixed_point(lambda z: a & (b | before(z)), everything),
        }
        for path, truth in truths.items():
            found = model.check(f"filter(sum, pow(2, s), {word} [ {path} ])")
            assert (found.value, found.guarantee) == (sum(2**s for s in truth), "exact"), (word, path)


def test_a_long_path_and_nesting_with_probabilities():
    model = prism("dtmc module M s : [0..500]; [] s<500 -> (s'=s+1); [] s=100 -> true; endmodule")
    assert model.check("filter(count, A [ F s=500 ])").value == 400
    assert model.check("A [ G P>=1 [ F A [ G s=500 ] ] ]").value is True


def test_a_constant_may_be_called_e():
    model = prism("dtmc const double E = 0.5; module M s : [0..1]; [] s=0 -> (s'=1); endmodule")
    assert model.check("P>=E [ F s=1 ] & E [ X s=1 ]").value is True


def test_general_delays():
    text = "place A = 1; place B; place C; transition b : A -> B det(1); transition c : A -> C exp(1);"
    assert mc.load(mc.Source.of(text, "a.dspn")).check("E [ F B ] & !A [ F B ] & A [ X B | C ]").value is True


def test_bounds_on_real_time_are_refused():
    with pytest.raises(mc.InputError, match="takes no time bound"):
        mc.load(EXAMPLES / "cluster.prism").check('E [ F<=3 "down" ]')


@pytest.mark.parametrize(("more", "inevitable"), [("", True), ("[] s=7 -> true;", False), ("[] s=9 -> (s'=3);", False)])
def test_inevitability_on_a_path_too_long_for_sweeps(more, inevitable):
    model = prism(f"ctmc module M s:[0..200]; [] s<200 -> (s'=s+1); {more} endmodule")
    assert model.check("A [ F s=200 ]").value is inevitable
    assert model.check("filter(count, A [ F s=200 ])").value == (201 if inevitable else 193 if "7" in more else 191)


@pytest.mark.parametrize("builder", ["explicit", "symbolic"])
def test_the_paths_of_an_initial_distribution(builder):
    text = """place Coin = 1; place H; place T; place Won;
        transition h : Coin -> H immediate; transition t : Coin -> T immediate; transition w : H -> Won exp(1);"""
    model = mc.load(mc.Source.of(text, "net.gspn"), builder=builder)
    true = ["E [ F Won=1 ]", "E [ G Won=0 ]", "!A [ F Won=1 ]", "P>0 [ F Won=1 ] & P>0 [ F T=1 ]", "!P>=1 [ F Won=1 ]"]
    for property in true + ["E [ F H=1 & X Won=1 ]"] * (builder == "explicit"):
        assert model.check(property).value is True and model.check(f"!({property})").value is False
