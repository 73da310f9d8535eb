"""Named laws against scipy's own fit of censored data, and fitted laws inside models."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import mc
import mc_fit
from helpers import assert_encloses

TIMES = 50 * np.random.default_rng(3).weibull(1.7, 300)
MIXTURE = mc_fit.PhaseType([0.3, 0.7, 0], [[-1, 0, 0], [0, -6, 4], [0, 1, -3]])


def test_censored_times():
    seen, running = TIMES.clip(max=60), TIMES > 60
    fits = {fit.law: fit for fit in mc_fit.fit_laws(mc_fit.Times(seen, censored=running))}
    data = stats.CensoredData.right_censored(seen, running)
    for name, family in (("weibull", stats.weibull_min), ("lognormal", stats.lognorm), ("gamma", stats.gamma)):
        assert fits[name].distribution.ppf([0.1, 0.9]) == pytest.approx(
            family(*family.fit(data, floc=0)).ppf([0.1, 0.9]), 1e-3
        )
    rate = (~running).sum() / seen.sum()
    assert fits["exp"].parameters["rate"] == pytest.approx(rate, 1e-6) and list(fits)[-1] == "exp"
    assert fits["exp"].covariance["rate"]["rate"] == pytest.approx(rate**2 / (~running).sum(), 1e-4)


def test_equal_times_have_no_weibull_law():
    assert [fit.law for fit in mc_fit.fit_laws([2.0] * 9)] == ["exp"]


def test_a_net_includes_a_law_and_scales_it(command, tmp_path):
    np.savetxt(tmp_path / "t.csv", TIMES)
    (tmp_path / "m.dspn").write_text('const k = 1; place A = 1; place B; transition t : A -> B fit("law.json", k);')
    for law in ("exp", "weibull", "lognormal", "gamma"):
        fitted = command("fit", "law", tmp_path / "t.csv", "--law", law, "--output", tmp_path / "law.json", "--json")
        (result,) = command("check", tmp_path / "m.dspn", "T=? [ F B ]", "--const", "k=2.5", "--json").runs[0][
            "results"
        ]
        assert result["value"] == pytest.approx(2.5 * json.loads(fitted.out)["mean"], 1e-6)
        assert result["model"]["includes"][0]["name"] == "law.json"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.pepa", 'k = 1; Busy = (serve, fit("law.json", k)).Done; Done = (rest, 1).Busy; Busy'),
        ("m.spn", 'const double k = 1; place Busy = 1; place Done; transition serve : Busy -> Done fit("law.json", k);'
         "transition rest : Done -> Busy exp(1);"),
    ],
)  # fmt: skip
def test_phases_in_a_model(tmp_path, name, text):
    MIXTURE.write(tmp_path / "law.json")
    (tmp_path / name).write_text(text)
    model, mean = mc.load(tmp_path / name, k=2), MIXTURE.moments(1)[0]
    assert_encloses(model.check("P=? [ F<=3 Done ]"), float(MIXTURE.cdf(1.5)), slack=1e-9)
    assert_encloses(model.check("S=? [ Busy ]"), 2 * mean / (2 * mean + 1), slack=1e-9)
    (found,) = model.check_all("T=? [ F Done ]", {"k": "1..3"})
    assert (found.lower, found.upper) == pytest.approx((mean, 3 * mean), 1e-3)
    (tmp_path / "law.json").write_text("{}")
    with pytest.raises(mc.InputError, match="holds no law"):
        mc.load(tmp_path / name)


def test_a_time_out_races_with_every_phase(tmp_path):
    mc_fit.PhaseType([1, 0], [[-2, 2], [0, -2]]).write(tmp_path / "law.json")
    (tmp_path / "m.pepa").write_text('A = (a, fit("law.json")).B + (b, 1).C; B = Stop; C = Stop; A')
    assert_encloses(mc.load(tmp_path / "m.pepa").check("P=? [ F B ]"), 4 / 9)
    assert mc_fit.PhaseType([1], [[-2]]).quantile(0.99) == pytest.approx(math.log(100) / 2)
