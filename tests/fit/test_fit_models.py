import json
import math

import numpy as np
import pytest
from scipy import stats

import mc
from mc_fit import PhaseType, Runs, Times, fit_parametric, fit_pepa, fit_phase_type, generate_runs, generate_times

DATA = np.random.default_rng(0).lognormal(0, 0.7, 150)
MIXED = Times([*DATA[:60], 1, 2, 0], [*DATA[:60], np.inf, 3, 0.5], weights=[1] * 60 + [5, 3, 4])
SHARED = "var f = 2, w = 1.5; F = (give, f).F; W = (give, infty).(tau, w).(done, w).W; F <give> (W <> W <> W)"
CAPPED = "var a = 1, s = 1.5, t = 3; C = (req, a).(back, t).C; S = (req, s).S; C[3] <req> S"
SPLIT = "var r = 3, p = 0.3; A = (x, p * r).A + (y, (1 - p) * r).A; A"


def pepa(text):
    return mc.Source.of(text, "m.pepa")


def assert_never_falls(history):
    assert np.diff(history).min() > -1e-9 and history[-1] > history[0]


@pytest.mark.parametrize("structure", ["general", "cf1", "coxian", "hyperexp", "hypererlang", "erlang"])
def test_em_never_lowers_the_likelihood(structure):
    assert_never_falls(fit_phase_type(MIXED, 3, structure=structure, method="em", starts=1, steps=30).history)


@pytest.mark.parametrize("text", [SHARED, CAPPED, SPLIT])
def test_pepa_rates_are_recovered_from_runs(text):
    runs = generate_runs(pepa(text), 20, stop_rate=0.05, seed=1)
    assert_never_falls(fit_pepa(pepa(text), runs, method="em", starts=1, steps=8).history)
    fit, truth = fit_pepa(pepa(text), runs, starts=3), mc.load(pepa(text)).model.constants
    for name, value in fit.rates.items():
        assert abs(value - truth[name]) < 3 * fit.standard_errors[name] < value
    assert {n: float(v) for n, v in mc.load(pepa(fit.text)).model.constants.items()} == fit.rates


def test_closed_forms():
    censored = fit_phase_type(Times([1, 2, 7], censored=[0, 0, 1]), 1)
    assert censored.distribution.generator[0, 0] == pytest.approx(-0.2)
    erlang = fit_phase_type(DATA, 4, structure="erlang")
    assert erlang.ks == pytest.approx(stats.kstest(DATA, stats.gamma(4, scale=DATA.mean() / 4).cdf).statistic)
    fit = fit_pepa(pepa("var v; (a, 2 * v).nil"), DATA)
    assert fit.rates["v"] == pytest.approx(0.5 / DATA.mean())
    assert fit.standard_errors["v"] == pytest.approx(fit.rates["v"] / math.sqrt(len(DATA)), rel=1e-4)


def test_the_same_seed_gives_the_same_fit_in_any_unit():
    one, again, scaled = (fit_phase_type(DATA * unit, 3, structure="cf1", starts=2) for unit in (1, 1, 1e-6))
    assert (one.distribution.generator == again.distribution.generator).all()
    assert scaled.loglik == pytest.approx(one.loglik + len(DATA) * math.log(1e6), abs=1e-3)


def test_names_the_rates_that_cannot_be_told_apart():
    text = "var u = 9, v = 1, w = 2; (a, u).((b, v).nil + (c, w).nil)"
    with pytest.warns(mc.ModelWarning, match="cannot tell v and w apart"):
        fit = fit_pepa(pepa(text), generate_times(pepa(text), 1000), starts=2)
    assert fit.unidentified == (("v", "w"),) and fit.standard_errors["u"] < math.inf


@pytest.mark.parametrize("name", ["d.pepa", "d.prism", "d.spn"])
@pytest.mark.parametrize("structure", ["general", "coxian"])
def test_a_written_model_has_the_fitted_distribution(command, tmp_path, name, structure):
    np.savetxt(tmp_path / "t.csv", DATA)
    options = ["--phases=2:3", "--starts=1", "--steps=20", f"--structure={structure}", "--json"]
    fit = json.loads(command("fit", "ph", tmp_path / "t.csv", *options, "--output", tmp_path / name).out)
    assert fit["bic"] == min(each["bic"] for each in fit["candidates"])
    goal = "Done=1" if name == "d.spn" else "Done"
    results = command("check", tmp_path / name, f"P=? [ F<=0.3 {goal} ]", "--json")
    law = PhaseType(fit["alpha"], fit["generator"])
    assert results.runs[0]["results"][0]["value"] == pytest.approx(law.cdf(0.3), rel=2e-6)


def test_a_parametric_distribution_interpolates():
    fit = fit_parametric({size: DATA * (1 + size) for size in (1, 2, 5)}, 1, regress="mean")
    assert fit.at(3).moments(1) == pytest.approx(4 * DATA.mean())
    with pytest.raises(mc.InputError, match="do not determine"):
        fit_parametric({1: DATA, 2: DATA}, 1, degree=2)


@pytest.mark.parametrize(
    ("text", "seen", "message"),
    [
        ("(a, 1).nil", [1.0], "no unknown"),
        ("var v; A = (a, v).A; A", [1.0], "no absorbing state"),
        ("var v; (a, if v > 1 then 1 else 2).nil", [1.0], "compared or rounded"),
        ("var v; (a, v).(b, v).nil", Runs([[(1, "a")], [(1, "b")]]), "b cannot happen here, at index 0 of run 1"),
    ],
)
def test_refusals(text, seen, message):
    with pytest.raises(mc.InputError, match=message):
        fit_pepa(pepa(text), seen)
