"""Constants with a distribution, against the closed forms of a single failure."""

import json
import math

import numpy as np
import pytest
from scipy import special, stats

import mc
from helpers import EXAMPLES, prism
from mc_uncertain.samples import summary

UNIT = "ctmc const double lam; module M down:bool; [] !down -> lam:(down'=true); endmodule"


def holds(entry, truth, relative=0.05):
    return entry["lower"] <= truth <= entry["upper"] and entry["value"] == pytest.approx(truth, rel=relative)


def test_a_lognormal_rate(command, tmp_path):
    (tmp_path / "m.prism").write_text(UNIT)
    asked = "T=? [ F down ]", "T<=2 [ F down ]", "--const", "lam~lognormal(-1, 0.5)", "--samples", 256
    outcome = command("check", tmp_path / "m.prism", *asked, "--json", "--plot", tmp_path / "h.svg")
    time, verdict = outcome.runs[0]["results"]
    law = stats.lognorm(0.5, scale=math.e)
    assert holds(time["mean"], law.mean(), 0.01) and holds(verdict["holds"], law.cdf(2))
    assert all(holds(time["percentiles"][key], law.ppf(int(key) / 100)) for key in ("5", "50", "95"))
    assert (time["guarantee"], sum(time["histogram"]["counts"]), outcome.code) == ("estimate", 256, 0)
    assert verdict["guarantee"] == time["percentiles"]["95"]["guarantee"] == "confidence"
    assert verdict["mean"]["guarantee"] == "estimate"
    assert "95th percentile" in (tmp_path / "h.svg").read_text()


def test_ordinary_checks_in_other_processes_give_the_same():
    model, given = prism(UNIT, lam=1), ("P=? [ F<=1 down ]", {"lam": stats.uniform(1, 1)})
    quick, spread = (
        model.check_all(*given, samples=16)[0],
        model.check_all(*given, samples=16, jobs=2, rel_epsilon=1e-8)[0],
    )
    assert (quick.solver, spread.solver) == ("box", "uniformisation")
    assert quick.value == pytest.approx(spread.value, rel=1e-6) == pytest.approx(1 - 1 / math.e + math.e**-2, rel=0.01)


def test_a_table_of_samples_and_a_bad_sample(command, tmp_path):
    (tmp_path / "m.prism").write_text(UNIT)
    (tmp_path / "d.csv").write_text(",lam\n0,1\n1,2\n\n2,4e0\n")
    asked = "check", tmp_path / "m.prism", "T=? [ F down ]"
    assert command(*asked, "--draws", tmp_path / "d.csv", "--json").runs[0]["results"][0]["value"] == pytest.approx(
        7 / 12
    )
    (tmp_path / "d.csv").write_text("lam,\n1,\n2,\n#N/A,\n")
    assert "d.csv:4" in command(*asked, "--draws", tmp_path / "d.csv").err
    assert "at the sample lam=-" in command(*asked, "--const", "lam~normal(1,1)", "--samples", 32).err
    assert "did you mean lognormal" in command(*asked, "--const", "lam~lognorm(1,1)").err
    assert "impossible" in command(*asked, "--const", "lam~uniform(2,1)").err


def test_the_covariance_of_a_fit(command, tmp_path):
    """The estimate of a rate from n times has a relative standard error of 1 / √n."""
    (tmp_path / "m.pepa").write_text("var r = 1; A = (a, r).Done; Done = Stop; A")
    times = np.random.default_rng(1).exponential(0.5, 100)
    np.savetxt(tmp_path / "t.csv", times)
    (tmp_path / "fit.json").write_text(command("fit", "pepa", tmp_path / "m.pepa", tmp_path / "t.csv", "--json").out)
    assert json.loads((tmp_path / "fit.json").read_text())["covariance"]["r"]["r"] == pytest.approx(
        0.01 / times.mean() ** 2, 1e-3
    )
    (found,) = mc.load(tmp_path / "m.pepa").check_all("T=? [ F Done ]", draws=tmp_path / "fit.json", samples=128)
    assert holds(found.details["percentiles"]["95"], times.mean() * math.exp(0.1645), 0.01)


def test_random_deviates():
    def tree(deviate):
        event = f'<define-basic-event name="A">{deviate}</define-basic-event>'
        gate = '<define-gate name="T"><or><basic-event name="A"/></or></define-gate>'
        return mc.loads(f"<opsa-mef>{gate}{event}</opsa-mef>", "open-psa")

    def floats(*values):
        return "".join(f'<float value="{each}"/>' for each in values)

    model, top = tree(f"<lognormal-deviate>{floats(1e-3, 3, 0.95)}</lognormal-deviate>"), 'P=? [ F=1 "failed" ]'
    found = model.check_all(top, samples=128)[0].details
    assert model.check(top).value == pytest.approx(1e-3) and holds(found["mean"], 1e-3)
    assert found["percentiles"]["95"]["value"] / found["percentiles"]["50"]["value"] == pytest.approx(3, rel=0.06)
    model = tree(f"<histogram>{floats(0)}<bin>{floats(0.1, 3)}</bin><bin>{floats(0.5, 1)}</bin></histogram>")
    assert model.check(top).value == pytest.approx(0.1125) and holds(
        model.check_all(top, samples=64)[0].details["mean"], 0.1125
    )
    with pytest.raises(mc.InputError, match="no constant has a distribution"):
        mc.load(EXAMPLES / "trip.xml").check_all(samples=8)


@pytest.mark.parametrize(("factor", "power", "sign"), [(3, 1, 1), (10, 1, 1), (10, 2, 1), (10, 3, 1), (10, 2, -1)])
def test_the_interval_of_a_mean_covers_a_heavy_tail(factor, power, sign):
    """The product of some lognormal rates, as of units that must all fail; or what that leaves of 1."""
    sigma, covered = power * math.log(factor) / stats.norm.ppf(0.95), 0
    for seed in range(40):
        scores = stats.norm.ppf(stats.qmc.Sobol(3, seed=seed).random(256) + 2.0**-31).sum(axis=1) / math.sqrt(3)
        values = ((sign < 0) + sign * 1e-9 * np.exp(sigma * scores)).tolist()
        found = summary([mc.Result(value=x, lower=x, upper=x, guarantee=mc.Guarantee.BOUND) for x in values], True)
        covered += 0 <= found.lower <= (sign < 0) + sign * 1e-9 * math.exp(sigma**2 / 2) <= found.upper <= 1
    assert covered >= 37


def test_any_object_with_a_quantile_function():
    law = stats.rv_histogram(([1, 1], [1, 2, 3]))
    (found,) = prism(UNIT, lam=1).check_all("T=? [ F down ]", {"lam": law}, samples=32)
    assert holds(found.details["mean"], math.log(3) / 2, 0.01)


def test_arithmetic_is_sampled_on_one_chain():
    asked = "(T=? [ F down ]) / (P=? [ G<=1 !down ]) + lam"
    (found,) = prism(UNIT, lam=1).check_all(asked, {"lam": "~uniform(1,2)"}, samples=32)
    assert found.solver == "box" and holds(found.details["mean"], special.expi(2) - special.expi(1) + 1.5, 0.005)


@pytest.mark.parametrize(
    ("rates", "variance", "said"),
    [({"lam": 0}, 1, "must be a positive"), ({"lam": 1}, -1, "negative variance"), ([1], 1, "needs rates")],
)
def test_a_fit_that_is_none(tmp_path, rates, variance, said):
    (tmp_path / "f.json").write_text(json.dumps({"rates": rates, "covariance": {"lam": {"lam": variance}}}))
    with pytest.raises(mc.InputError, match=said):
        prism(UNIT, lam=1).check_all("T=? [ F down ]", draws=tmp_path / "f.json")
