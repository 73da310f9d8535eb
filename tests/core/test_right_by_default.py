"""Ordinary inputs on which a claim could be wrong, or an option be dropped, without a word."""

import csv
import io
import json
import math
import os
import signal
import subprocess
import sys
import time

import pytest

import mc
import mc_search
import mc_sensitivity
from helpers import EXAMPLES, assert_encloses, prism
from mc_native import _cgroups, machine_code

WINDOW = "ctmc const double r; module M s:[0..2]; [] s<2 -> r:(s'=s+1); [] s=2 -> true; endmodule"


@pytest.fixture
def window(tmp_path):
    (tmp_path / "window.prism").write_text(WINDOW)
    return tmp_path / "window.prism"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["check", "--const", "r=2e-7:1e-6"], "never steps"),
        (["check", "--const", "r=1:10:2"], "never steps"),
        (["check", "-c", "r=1", "--solver", "direct", "--solver=exact"], "--solver is given 2 times"),
        (["check", "-c", "r=1", "-o", "seed=1", "-o", "seed=2"], "given twice"),
        (["check", "-c", "r=1,2", "--plot-x", "r"], "need --plot"),
        (["search", "--least", "r=1:2", "--least", "r=3:4"], "--least is given 2 times"),
    ],
)
def test_no_option_is_dropped(command, window, words, cause):
    outcome = command(words[0], window, "S>0 [ s=2 ]", *words[1:])
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_an_estimate_gives_a_verdict_only_if_its_solver_is_named():
    queues = "place A; place B; transition a : -> A exp(1); transition b : A -> B exp(3); transition c : B -> exp(4);"
    model, verdict = mc.loads(queues, "petri", disable="likely"), 'R{"time"}<=1000 [ F B=2 ]'
    unasked, named = model.check(verdict), model.check(verdict, solver="truncation")
    assert (unasked.guarantee, unasked.value, named.guarantee, named.value) == ("estimate", "unknown", "estimate", True)


def test_a_simulation_that_never_hits_gives_no_value(command, window):
    outcome = command(
        "check", window, "P=? [ F<=1 s=2 ]", "-c", "r=1e-7", "--solver", "simulate", "--csv", "--option", "paths=1000"
    )
    (row,) = csv.DictReader(io.StringIO(outcome.out))
    assert (row["value"], float(row["lower"]) < 5e-15 < float(row["upper"])) == ("", True)


@pytest.mark.parametrize("threshold", [0.3, 0.3675])
def test_a_search_finds_a_window(threshold):
    for search, side in ((mc_search.least, -1), (mc_search.greatest, 1)):
        found = search(prism(WINDOW, r=1), f"P>={threshold} [ F=1 s=1 ]", "r", 0.01, 100.0)
        assert found.value * math.exp(-found.value) == pytest.approx(threshold, rel=1e-5)
        assert (found.value - 1) * side > 0 and found.monotone is False and found.exhaustive


def test_a_search_that_finds_nothing_says_how_sure_that_is(command, window):
    outcome = command("search", window, "P>=0.4 [ F=1 s=1 ]", "--least", "r=0.01:100.0", "--json")
    assert (outcome.code, json.loads(outcome.out)["exhaustive"]) == (1, True)
    outcome = command(
        "search", window, "P>=0.4 [ F=1 s=1 ]", "--least", "r=0.01..100", "--solver", "squaring", "--json"
    )
    assert (outcome.code, json.loads(outcome.out)["monotone"]) == (3, False)
    outcome = command("search", window, "P>=0.4 [ F=1 s=1 ]", "--least", "r=1:9", "--json")
    assert (outcome.code, json.loads(outcome.out)["exhaustive"]) == (1, True)


@pytest.mark.parametrize(
    "rate", ["1+abs(n-c)", "1+max(n-c, 0)", "1+min(c, 1)", "1+pow((n-c)*(n-c), 0.5)", "(c=1 ? 2 : 1)*c", "1+floor(c)"]
)
def test_no_slope_is_given_at_a_kink_or_a_jump(rate):
    model = prism(f"ctmc const double c = 1; module M n:[0..2]; [] n<2 -> {rate}:(n'=n+1); endmodule")
    (record,) = mc_sensitivity.sensitivities(model, "T=? [ F n=2 ]")
    assert (record["value"], record["guarantee"]) == (None, "estimate")


def test_a_slight_kink_is_not_proven_away():
    model = prism("ctmc const double c = 1; module M n:[0..1]; [] n<1 -> 1+1e-9*abs(c-1):(n'=1); endmodule")
    assert mc_sensitivity.sensitivities(model, "T=? [ F n=1 ]")[0]["guarantee"] == "estimate"


def test_a_nested_verdict_has_a_slope_only_away_from_its_threshold():
    model = prism("dtmc const double p = 0.5; module M s:[0..2]; [] s=0 -> p:(s'=1) + 1-p:(s'=2); endmodule")
    (tied,) = mc_sensitivity.sensitivities(model, "P=? [ F P>=0.5 [ X s=1 ] ]")
    (apart,) = mc_sensitivity.sensitivities(model, "P=? [ F P>=0.6 [ X s=1 ] ]")
    assert tied["value"] is None and "jumps" in tied["reason"]
    assert apart["guarantee"] == "bound" and apart["lower"] <= 1 <= apart["upper"]


def test_a_row_may_miss_one_only_by_what_is_tiny_beside_its_entries():
    thirds = mc.from_matrix([[0.333333] * 3, [0, 1, 0], [0, 0, 1]], continuous=False)
    assert_encloses(thirds.check("P=? [ F s=1 ]"), 0.5)
    with pytest.raises(mc.InputError, match=r"sum to 0\.999991"):
        mc.from_matrix([[0.99999, 0.000001], [0, 1]], continuous=False)


def test_a_name_that_is_an_operator():
    with pytest.raises(mc.InputError, match=r"X is read as an operator.*did you mean _X"):
        prism("ctmc module M _X:[0..2] init 2; [] _X>0 -> 1:(_X'=_X-1); endmodule").check("P=? [ F<=4 (X < 1) ]")


def test_an_explanation_ranks_causes_within_the_time_bound():
    parts = {"a": 1e-4, "b": 1.1e-4, "c": 1e-4, "g": 3e-5, "h": 4e-5}
    commands = " ".join(f"[] !{name} -> {rate}:({name}'=true);" for name, rate in parts.items())
    model = prism(f"ctmc module M {' '.join(f'{name}:bool;' for name in parts)} {commands} endmodule")
    first, second, _ = model.check("P<=1e-4 [ F<=1000 (a&b&c)|(g&h) ]").details["explanation"]
    assert ({step["changed"] for step in first["path"]}, first["orders"], second["orders"]) == (
        {"", "g=true", "h=true"}, 2, 6,
    )  # fmt: skip

    def last_of_two(rate, other):  # one fails last, and by then the other has, but none of the rest
        return sum(s * rate * -math.expm1(-1000 * x) / x for s, x in ((1, 3.1e-4 + rate), (-1, 3.1e-4 + rate + other)))

    assert first["probability"] == pytest.approx(last_of_two(3e-5, 4e-5) + last_of_two(4e-5, 3e-5), rel=1e-4)


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_a_terminated_export_leaves_no_file(tmp_path):
    slow = "import time, mc.cli, pathlib; pathlib.Path.replace = lambda *_: time.sleep(99); mc.cli.main()"
    words = [sys.executable, "-c", slow, "export", EXAMPLES / "cluster.prism", tmp_path / "out.drn"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not any(tmp_path.iterdir()):
            time.sleep(0.02)
        child.terminate()
    assert (child.returncode, list(tmp_path.iterdir())) == (128 + signal.SIGTERM, [])


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b", {"a/memory.max": "900", "a/memory.stat": "file 7\nanon 100", "a/b/memory.max": "max",
                     "a/b/memory.stat": "anon 1", "a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}),
        ("4:memory:/hidden\n2:cpu,cpuacct:/a", {
            "memory/memory.limit_in_bytes": "900", "memory/memory.stat": "rss 3\ntotal_rss 100",
            "cpu,cpuacct/a/cpu.cfs_quota_us": "150000", "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "100000"}),
    ],
)  # fmt: skip
def test_the_limits_of_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(_cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(_cgroups, "_MEMBERSHIP", tmp_path / "membership")
    assert (list(_cgroups.free_bytes()), list(_cgroups.core_quotas())) == ([800], [1.5])


def test_a_kernel_is_kept_for_each_setting_of_numba(tmp_path, monkeypatch):
    monkeypatch.setenv("MC_CACHE_DIR", str(tmp_path))
    codes = []
    for level in "010":
        monkeypatch.setenv("NUMBA_OPT", level)
        fresh = machine_code.Routine("f", "none", bytes([len(codes)]))
        codes.append(machine_code.cached("f", "same", lambda fresh=fresh: fresh).code[0])
    assert codes == [0, 1, 0]


def test_the_stack_is_one_that_windows_allows():
    assert mc.cli._STACK_BYTES < 0x10000000
