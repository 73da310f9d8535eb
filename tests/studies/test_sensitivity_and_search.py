"""Derivatives against differences of 120-digit references; searches against closed forms; the Python records."""

import json
import math
import random
from fractions import Fraction

import pytest

import mc
import mc_search
from helpers import EXAMPLES, chain_text, prism
from mc_sensitivity import sensitivities
from reference import Reference

QUEUE = """ctmc const double lambda = 1; const double mu = 2; const int K = 5; module Q n:[0..K];
    [arrive] n<K -> lambda : (n'=n+1); [serve] n>0 -> mu : (n'=n-1); endmodule
    rewards "income" [serve] true : 3/mu; n>0 : -lambda*lambda; endrewards"""
EVERY = set(range(4))
QUESTIONS = {
    "R=? [ S ]": lambda truth, r: truth.long_run(r),
    "R=? [ F s=3 ]": lambda truth, r: truth.reward_until(r, {3}),
    "P=? [ s!=2 U s=3 ]": lambda truth, r: truth.reach(EVERY - {2}, {3}),
    "P=? [ G<=3 s!=3 ]": lambda truth, r: [1 - p for p in truth.until(EVERY, {3}, 0, 3)],
    "R=? [ I=2 ]": lambda truth, r: truth.instant(r, 2),
    "R=? [ C<=3 ]": lambda truth, r: truth.cumulative(r, 3),
}


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("property", QUESTIONS)
def test_the_adjoint_encloses_the_derivative(kind, property):
    draw, at, step = random.Random(property + kind), {"a": Fraction(3, 10), "b": Fraction(2)}, Fraction(1, 10**30)
    forms = ["a", "b", "a*b", "(1-a)", "1/b", "b*b/(1+a)", "1"]
    rates = [[draw.choice(forms) for _ in range(4)] for _ in range(4)]
    rates = rates if kind == "ctmc" else [[f"({each})/({'+'.join(row)})" for each in row] for row in rates]
    rewards = ["a", "2", "b*b", "0"]

    def value(**constants):
        exact = {"__builtins__": {}, **{name: Fraction(each) for name, each in (at | constants).items()}}
        numbers = [[Fraction(eval(each, exact)) for each in row] for row in [*rates, rewards]]
        return Fraction(QUESTIONS[property](Reference(numbers[:-1], kind == "ctmc"), numbers[-1])[0])

    model = prism(chain_text(rates, f"{kind} const double a; const double b;", rewards), **at)
    records = sensitivities(model, property)
    assert len(records) == 2
    for record in records:
        name = record["constant"]
        truth = (value(**{name: at[name] + step}) - value(**{name: at[name] - step})) / (2 * step)
        assert record["guarantee"] == "bound", record
        assert record["lower"] <= truth <= record["upper"] < record["lower"] + 1e-4


@pytest.mark.parametrize(
    "property",
    [
        'R{"income"}=? [ S ] / S=? [ n>0 ]',
        'filter(after, P=? [ F<=1 n=0 ], "arrive")',
        'filter(after, T=? [ F n=0 ], "arrive")',
        "filter(longrun, n*mu, n>1)",
    ],
)
def test_formulas_agree_with_differences(property):
    model = prism(QUEUE)
    for record in sensitivities(model, property):
        below, above = (
            model.check(property, constants={record["constant"]: record["at"] + step}, rel_epsilon=1e-11).value
            for step in (-1e-4, 1e-4)
        )
        assert (record["guarantee"], record["value"]) == ("bound", pytest.approx((above - below) / 2e-4, rel=1e-5))


def test_constants_that_the_adjoint_does_not_take(command, tmp_path):
    (
        tmp_path / "m.prism"
    ).write_text("""ctmc const double a = 1; const double z = 0; const double t = 2; const int N = 1;
        module M s:[0..2]; [] s=0 -> min(a, s+1) : (s'=N); [] s=0 -> z : (s'=2); endmodule""")
    found = json.loads(command("sensitivity", tmp_path / "m.prism", "P=? [ F<=t s=1 ]", "--json").out)["derivatives"]
    assert sorted(found) == ["a", "t", "z"]
    assert found["a"]["value"] is None and f"slopes of {2 * math.exp(-2):.4} and 0" in found["a"]["reason"]
    assert (found["t"]["guarantee"], found["t"]["value"]) == ("estimate", pytest.approx(math.exp(-2), rel=1e-4))
    assert found["z"]["value"] is None and "changes the structure" in found["z"]["reason"]
    assert "whole number" in command("sensitivity", tmp_path / "m.prism", "P=? [ F s=1 ]", "--wrt", "N").err


def test_searches():
    model = prism(QUEUE)
    found = mc_search.least(model, "S<=0.001 [ n=K ]", "K", 1, 200)
    assert (found.value, found.lower, found.upper) == (9, 9, 9)  # 1 / (2^(K+1) − 1)
    assert found.monotone and found.checks[-1]["K"] == 200
    found = mc_search.greatest(model, "P<=0.5 [ F<=2 n=1 ]", "lambda", 0.01, 50.0)
    assert found.lower == found.value <= math.log(2) / 2 <= found.upper <= found.lower * (1 + 1e-6)
    assert mc_search.least(model, "P>=0.5 [ F<=T n=1 ]", "T", 0.0, 9.0).value == pytest.approx(math.log(2), rel=1e-6)
    assert [f(model, "S>=0 [ n=0 ]", "K", 2, 7).value for f in (mc_search.least, mc_search.greatest)] == [2, 7]


def test_a_search_reports_what_speaks_against_it(command, tmp_path):
    (tmp_path / "m.prism").write_text(QUEUE)
    humped = command("search", tmp_path / "m.prism", "S>=0.9 [ n=1 ]", "--least", "lambda=0.1:8.0")
    assert (humped.code, "no lambda of the range" in humped.out) == (1, True)
    assert command("search", tmp_path / "m.prism", "S<=0 [ n=0 ]", "--least", "K=1:4").code == 1
    assert command("search", tmp_path / "m.prism", "S=? [ n=0 ]", "--least", "K=1:4").code == 2


def test_chosen_properties_need_only_their_own_constants(command, tmp_path):
    (tmp_path / "p.props").write_text('const double T;\n"soon": P=? [ F<=T "down" ];\n"ever": S=? [ "down" ];')
    arguments = "check", EXAMPLES / "cluster.prism", tmp_path / "p.props", "--const", "N=3,", "--json", "--prop"
    assert [command(*arguments, choice).runs[0]["results"][0]["name"] for choice in ("2", "ever")] == ["ever"] * 2
    assert [command(*arguments, choice).code for choice in ("1", "3", "evr")] == [2, 2, 2]


def test_python_records_and_advice():
    model = mc.loads(QUEUE)
    rows = model.sweep("P=? [ F<=T n=1 ]", {"T": [1, 2], "lambda": [1, 3]})
    assert [row["value"] for row in rows] == pytest.approx([-math.expm1(-row["T"] * row["lambda"]) for row in rows])
    assert [row["n"] for row in model.table("P=? [ X n=0 ]") if row["P=? [ X n=0 ]"] > 0] == [1]
    assert model.with_constants(K=2).space.size == 3 != model.space.size
    with pytest.raises(mc.InputError, match="did you mean lambda"):
        model.check("S=? [ n=0 ]", constants={"lamda": 2})
    with pytest.raises(mc.LimitError, match=r"max_states=.*solver='simulate'"):
        mc.loads(QUEUE, max_states=2).check("S=? [ n=0 ]")


def test_a_passage_sweeps_into_rows_and_a_plot(command, tmp_path):
    (tmp_path / "m.prism").write_text(QUEUE)
    arguments = "--const", "lambda=1,2", "--quantile", "0.5", "--csv", "--plot", tmp_path / "p.svg"
    rows = [line.split(",") for line in command("passage", tmp_path / "m.prism", "n=1", *arguments).out.splitlines()]
    assert [float(row[3]) for row in rows if row[1] == "quantile"] == pytest.approx([math.log(2), math.log(2) / 2])
    assert "lambda=2" in (tmp_path / "p.svg").read_text()
