"""Constants with a range: every point of the box lies in the interval, and its ends are near the true extremes."""

import json
import math
import random
from itertools import product

import pytest

import mc
from helpers import EXAMPLES, prism

DUPLEX = """ctmc const double lam = 0.001; const double mu = 1; const double cov = 0.99; const int N = 2;
const double twice = 2*lam;
module Pair up : [0..N] init N;
  [] up=2 -> twice*cov : (up'=1) + twice*(1-cov) : (up'=0);
  [] up=1 -> lam : (up'=0);
  [repair] up<2 -> mu : (up'=up+1);
endmodule
label "down" = up=0;"""
RATES = ["a", "b", "2*a", "a*b", "1/(a+b)", "min(a, 1.1*b)", "(1-p)*a", "p*b", "3", "pow(a, 1.5)", "(a>1 ? 2 : b)"]
SHARES = ["p", "1-p", "p*p", "a/(a+b)", "0.3", "4*p*(1-p)"]


def mean_time(lam, mu, cov):
    return (lam + mu + 2 * lam * cov) / (2 * lam * (lam + mu * (1 - cov)))


def assert_spans(result, least, greatest, slack=1e-3):
    assert result.guarantee == "bound" and not result.reason
    assert least * (1 - slack) <= result.lower <= least * (1 + 1e-12)
    assert greatest * (1 - 1e-12) <= result.upper <= greatest * (1 + slack)


def random_model(seed):
    pick, size, continuous = (source := random.Random(seed)).choice, source.randint(3, 6), seed % 3 != 0
    lines = ["ctmc" if continuous else "dtmc", "const double a=1; const double b=1; const double p=0.5;"]
    lines += [f"module M s:[0..{size - 1}];"]
    for state in range(size):
        first, second, share = (state + 1) % size, source.randrange(size), pick(SHARES)
        weights = (pick(RATES), pick(RATES)) if continuous else (share, f"1-({share})")
        if not state or source.random() < 0.85:
            lines += [f"[go{state % 2}] s={state} -> {weights[0]}:(s'={first}) + {weights[1]}:(s'={second});"]
    return "\n".join([*lines, f'endmodule rewards "r" s>0 : s - {pick(["0", "a", "2"])}; [go0] true : b; endrewards'])


PROPERTIES = [
    "P=? [ s!=1 U s=2 ]", "P=? [ G s!=2 ]", "P=? [ F<=3 s=2 ]", "P=? [ s<2 U[1,3] s>0 ]", "P=? [ s!=1 U>=2 s=2 ]",
    "P=? [ G[2,3] s<2 ]", "S=? [ s=1 ]", "R=? [ S ]", "R=? [ C<=4 ]", "R=? [ I=2 ]", "R=? [ F s=2 ]", "P=? [ X s=1 ]",
    "R=? [ C<=2 ] / (1 + P=? [ F<=2 s=1 ])",
]  # fmt: skip


@pytest.mark.parametrize("seed", range(26))
def test_every_point_of_a_random_model_lies_in_the_interval(seed, monkeypatch):
    monkeypatch.setattr("mc_uncertain.branching._WORK", 3e7)  # a proof holds however early it stops
    model, source, property = prism(random_model(seed)), random.Random(seed), PROPERTIES[seed % len(PROPERTIES)]
    box = {"a": (0.6, 1.3), "b": (1, 2), "p": (0.2, 0.7)}
    (found,) = model.check_all(property, {name: f"{a}..{b}" for name, (a, b) in box.items()}, rel_epsilon=0.02)
    points = [
        *source.sample([*product(*box.values())], 3),
        *([source.uniform(*e) for e in box.values()] for _ in "abc"),
    ]
    for point in points:
        value = model.check(property, constants=dict(zip(box, point, strict=True)))
        assert found.lower <= value.upper and value.lower <= found.upper
    assert found.upper - found.lower < 1 or property[0] == "R"
    for key in ("least", "greatest") if math.isfinite(found.upper) else ():
        attained = model.check(property, constants=found.details[key]["constants"]).value
        assert attained == pytest.approx(found.details[key]["value"], rel=1e-5, abs=1e-9)
        assert found.lower - 1e-6 <= attained <= found.upper + 1e-6


def test_a_mean_time_and_a_face_where_a_transition_vanishes():
    (found,) = prism(DUPLEX).check_all('T=? [ F "down" ]', {"lam": "1e-9..2e-9", "mu": "0..3", "cov": "0.95..1"})
    assert_spans(found, mean_time(2e-9, 0, 0.95), mean_time(1e-9, 3, 1))
    assert found.details["greatest"]["constants"] == {"lam": 1e-9, "mu": 3, "cov": 1}


def test_a_face_on_which_the_goal_is_out_of_reach():
    model = prism(DUPLEX)
    ever, time, share = model.check_all(['P=? [ F "down" ]', 'T=? [ F "down" ]', "S=? [ up=2 ]"], {"lam": "0..0.1"})
    assert (ever.lower, ever.upper, time.upper) == (0, 1, math.inf) and share.upper >= 1
    assert time.lower == pytest.approx(mean_time(0.1, 1, 0.99), rel=1e-3)
    assert [model.check_all('P>=1 [ F "down" ]', {"lam": each})[0].value for each in ("0..1", "1..2")] == [
        "unknown",
        True,
    ]


def test_several_closed_classes():
    model = prism("""ctmc const double a = 1; const double b = 1; module M s:[0..3];
        [] s=0 -> a:(s'=1) + 2*a*b:(s'=2); [] s=2 -> 1:(s'=3); [] s=3 -> b:(s'=2); endmodule""")
    assert_spans(model.check_all("S=? [ s=2 ]", {"b": "1..2"})[0], 2 / 3 / 2, 4 / 5 * 2 / 3)
    assert model.check_all("S=? [ s=0 ]", {"a": "0..1"})[0].upper == 1  # with a = 0 it never leaves


def test_a_peak_inside_the_box():
    model = mc.loads("k = 1; A = (a, k).B; B = (b, k).C; C = (c, 1).C; A", "pepa")
    assert_spans(model.check_all("P=? [ F=2 B ]", {"k": "0.1..1.7"})[0], 3.4 * math.exp(-3.4), 1 / math.e)
    mixed = model.check_all("P<=0.3 [ F=2 B ]", {"k": "0.1..1.7"})[0]
    holds, fails = (2 * mixed.details[key]["k"] for key in ("holds_at", "fails_at"))
    assert mixed.value == "unknown" and holds * math.exp(-holds) <= 0.3 < fails * math.exp(-fails)
    assert model.check_all("P<=0.368 [ F=2 B ] & !(P<0.1 [ F=2 B ])", {"k": "0.1..1.7"})[0].value is True


def test_a_net_with_a_cycle_of_immediate_transitions_and_an_erlang_delay():
    net = """const double q = 0.5; const double r = 1; place A = 1; place B; place C; place D;
        transition go : A -> B erlang(2, r);  transition on : B -> C immediate;
        transition again : C -> B immediate weight=q;  transition done : C -> D immediate weight=1-q;
        transition back : D -> A exp(1);"""
    found = mc.loads(net, "petri").check_all(['R{"again"}=? [ S ]', "P=? [ F<=1 D ]"], {"q": "0.2..0.6", "r": "1..2"})
    assert_spans(found[0], 0.25 / 3, 1.5 / 2)
    assert_spans(found[1], 1 - 2 / math.e, 1 - 3 / math.e**2)


@pytest.mark.parametrize("count", [3, 40])
def test_a_static_tree_by_its_chain_or_by_its_events(count):
    names = [f"E{n}" for n in range(count)]
    text = f"param lam=1; param p=0; toplevel T; T and C O; C prob=p; O or {' '.join(names)};"
    model = mc.loads(text + "".join(f"{name} lambda=2*lam;" for name in names), "galileo")
    (found,) = model.check_all('P=? [ F<=1 "failed" ]', {"lam": "0.001..0.01", "p": "0.1..0.5"})
    assert_spans(found, -0.1 * math.expm1(-0.002 * count), -0.5 * math.expm1(-0.02 * count))


@pytest.mark.parametrize(
    ("file", "property", "ranges"),
    [
        ("cooling.dft", 'P=? [ F<=1000 "failed" ]', {"pump": (5e-5, 2e-4), "diesel": (1e-5, 9e-5)}),
        ("trip.xml", 'P=? [ F=8000 "failed" ]', {"beta": (0.02, 0.1)}),
        ("service.pepa", "S=? [ Done ]", {"query": (4, 8)}),
    ],
)
def test_the_examples_agree_with_their_corners(file, property, ranges):
    model = mc.load(EXAMPLES / file)
    corners = [each.value for each in model.check_all(property, ranges)]
    assert_spans(
        model.check_all(property, {n: f"{a}..{b}" for n, (a, b) in ranges.items()})[0], min(corners), max(corners)
    )


@pytest.mark.parametrize(
    ("property", "const", "said"),
    [
        ('S=? [ "down" ]', "N=2..3", "N cannot have a range"),
        ('S=? [ "down" ]', "mu=3..1", "range of mu"),
        ('S=? [ "down" ]', "cov=0.9..1.1", "negative"),
        ('S=? [ "down" ]', "mu=1..2,3", "one range"),
        ('P=? [ F<=mu "down" ]', "mu=1..2", "mu cannot have a range: it stands in the property"),
        ("S=? [ up>mu ]", "mu=0.5..2", "mu cannot have a range"),
        ('P=? [ F<=T "down" ]', "T=1..2", "T cannot have a range"),
        ('P=? [ F P>0.1 [ X "down" ] ]', "mu=1..2", "nested"),
    ],
)
def test_refusals(command, tmp_path, property, const, said):
    (tmp_path / "m.prism").write_text(DUPLEX)
    outcome = command("check", tmp_path / "m.prism", property, "--const", const)
    assert (outcome.code, said in outcome.err) == (2, True), outcome.err


@pytest.mark.parametrize("guard", ["a>0.5", "a>0"])
def test_a_constant_in_a_guard_is_refused(guard):
    model = prism(f"ctmc const double a=1; module M s:bool; [] {guard} -> 1:(s'=true); endmodule")
    with pytest.raises(mc.InputError, match="a cannot have a range: it stands in a guard"):
        model.check_all("P=? [ F<=1 s ]", {"a": "0..1"})


def test_formulas(command, tmp_path):
    (tmp_path / "m.prism").write_text(DUPLEX)
    ranges = "--const", "lam=0..1,mu=0..9,cov=0..1", "--json"
    text = json.loads(command("formula", tmp_path / "m.prism", 'T=? [ F "down" ]', *ranges).out)["formula"]
    model, point = prism(DUPLEX), {"lam": 0.3, "mu": 2, "cov": 0.7}
    assert model.check(text, constants=point).value == pytest.approx(mean_time(**point), rel=1e-12)
    assert command("formula", tmp_path / "m.prism", 'P=? [ F<=1 "down" ]', *ranges).code == 2
    for seed, property in product((3, 6, 9), ("S=? [ s=1 ]", "P=? [ s<2 U[1,3] s>0 ]", "P=? [ G s!=2 ]")):
        model = prism(random_model(seed), a=0.7, p=0.4)
        text = model.formula(property, {"a": "0.1..1", "p": "0.1..0.9"})
        assert model.check(text).value == pytest.approx(model.check(property).value, abs=1e-7)


DYNAMIC = """param l=0.1; param d=0.3; toplevel T; T or S0 P V X;
    S0 and S1 S2; S1 wsp A1 B; S2 wsp A2 B; A1 lambda=l; A2 lambda=2*l; B lambda=l dorm=d;
    P pand C D; C lambda=0.3; D lambda=5*l;
    V 2of3 E F G; E lambda=0.05; F lambda=l; G lambda=0.02; K fdep H E F; H lambda=d/10;
    X and Y Z; Y lambda=l; Z prob=d;"""


@pytest.mark.parametrize("property", ['P=? [ F<=2 "failed" ]', 'P=? [ G<=2 !"failed" ]', 'T=? [ F "failed" ]'])
def test_a_dynamic_tree_by_its_modules_or_by_its_chain(property):
    model = mc.loads(DYNAMIC, "galileo")
    corners = [each.value for each in model.check_all(property, {"l": [0.05, 0.1], "d": [0.2, 0.5]})]
    assert_spans(
        model.check_all(property, {"l": "0.05..0.1", "d": "0.2..0.5"})[0],
        min(corners) * (1 + 1e-9),
        max(corners) * (1 - 1e-9),
    )


def test_the_time_to_a_deadlock():
    model = mc.loads("r = 1; A = (a, r).B; B = (b, 2).Stop + (c, r).A; A", "pepa")
    (found,) = model.check_all('T=? [ F "deadlock" ]', {"r": "0.5..2"})
    assert_spans(found, 1 + 1 / 2, 1 + 1 / 0.5)
    with pytest.raises(mc.InputError, match="a deadlock only where"):
        model.check_all('T=? [ F "deadlock" ]', {"r": "0..2"})


def test_the_deadlock_of_a_net_whose_rate_has_a_range():
    net = mc.load(mc.Source.of("const double a = 1; place P = 1; transition t : P -> exp(a);", "a.spn"))
    (found,) = net.check_all('T=? [ F "deadlock" ]', {"a": "1..2"})
    assert (found.lower, found.upper) == pytest.approx((0.5, 1))
    with pytest.raises(mc.InputError, match="a cannot have a range"):
        net.check_all('P=? [ F<=1 "deadlock" ]', {"a": "0..2"})


def test_no_formula_where_a_transition_vanishes_inside_the_box():
    model = prism("ctmc const double a = 1; module M s:bool; [] !s -> max(0, a-1) : (s'=true); endmodule")
    assert model.formula("P=? [ F s ]", {"a": "1..2"}) == "1"
    with pytest.raises(mc.NotApplicable, match="may vanish near a="):
        model.formula("P=? [ F s ]", {"a": "0..2"})


def test_some_states_earn_nothing_on_the_way():
    model = prism("""ctmc const double a = 1; module M jobs : [0..2] init 2; down : bool;
        [done] jobs>0 -> jobs : (jobs'=jobs-1); [] !down -> a : (down'=true); endmodule
        rewards [done] true : 1; endrewards""")
    assert_spans(model.check_all("R=? [ F down ]", {"a": "0.4..0.8"})[0], 2 / 1.8, 2 / 1.4)


def test_a_change_of_phase_is_not_taken_for_the_next_step():
    model = mc.load(mc.Source.of("const double r = 1; place A = 1; transition t : A -> erlang(2, r);", "net.gspn"))
    with pytest.raises(mc.NotApplicable, match="phase"):
        model.check_all("P=? [ X A=0 ]", {"r": "1..2"})
