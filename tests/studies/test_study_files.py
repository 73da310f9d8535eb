"""Study files, records, reports, warnings, and the Python API, on one failing unit."""

import csv
import hashlib
import json
import math
import shutil
import subprocess
import sys

import pytest

import mc
import mc_studies
from helpers import EXAMPLES, prism
from mc.queries import LongRun
from mc_studies.study import Study

UNIT = """ctmc const double lam = 1; const double twice = 2*lam;
module M down:bool; [fail] !down -> lam:(down'=true); [mend] down -> 3:(down'=false); endmodule"""
STUDY = """models = ["a.prism", "b.prism"]
solvers = ["direct", "gauss-seidel"]
properties = ['S=? [ down ]']
[constants]
lam = "1:2"
[options]
omega = [0.8, 1.1]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.prism").write_text(UNIT)
    (tmp_path / "b.prism").write_text(UNIT.replace("-> lam", "-> twice"))
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path


def test_a_study_is_one_table(command, folder):
    rows = list(csv.DictReader(command("run", folder / "s.toml", "--csv").out.splitlines()))
    assert len(rows) == 2 * 3 * 2 and {row["omega"] for row in rows} == {"", "0.8", "1.1"}
    for row in rows:
        rate = float(row["lam"]) * (1 + (row["model"] == "b.prism"))
        assert float(row["value"]) == pytest.approx(rate / (rate + 3)) and row["solver"] == row["solver named"]
    assert r"S=? \[ down \] | 0.25" in command("run", folder / "s.toml", "--markdown").out
    assert r"S=? {[} down {]} & 0.25" in command("run", folder / "s.toml", "--latex").out


def test_a_rerun_does_only_what_is_missing(folder, monkeypatch):
    first, done, run = mc_studies.run_study(folder / "s.toml", jobs=2).to_json(), [], Study.run
    monkeypatch.setattr(Study, "run", lambda study, each: done.append(len(study.properties)) or run(study, each))
    assert mc_studies.run_study(folder / "s.toml").to_json() == first and not done
    (folder / "s.toml").write_text(STUDY.replace("down ]'", "down ]', 'T=? [ F down ]'"))
    assert len(mc_studies.run_study(folder / "s.toml")) == 24 and done == [1] * 12
    (folder / "b.prism").write_text(UNIT.replace("-> lam", "-> 3*lam"))
    next((folder / "s.runs").iterdir()).write_text("{")
    results = mc_studies.run_study(folder / "s.toml")
    assert done[12:].count(2) == 6 and len(done) <= 19 and results[-1].value == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("solvers", "solver", "s.toml:2:1: unknown key solver"),
        ("omega", "omeg", "s.toml:7:1: no solver of the study takes an option omeg"),
        ('"1:2"', '"2:1"', "s.toml:5:1"),
        ('"direct"', "direct", "s.toml:2:12: this is not TOML"),
        ("[options]", "[[plot]]\nlogy = 'x'\n[options]", "s.toml:7:1: unknown key logy"),
        ("[options]", "solvers = ['direct']\n[options]", "move it above"),
        ('"1:2"', '"~uniform(2,1)"', "s.toml:5:1: the distribution of lam"),
        ("[constants]", "epsilon = -1\n[constants]", "s.toml:4:1: epsilon must be positive"),
        ("[constants]", "max_states = 0\n[constants]", "s.toml:4:1: max_states"),
        ("[constants]", "builder = 'x'\n[constants]", "s.toml:4:1: unknown builder"),
        ("[constants]", "seed = 1\n[constants]", "s.toml:4:1: a seed is for"),
    ],
)
def test_a_wrong_key_has_its_line(command, folder, old, new, said):
    (folder / "s.toml").write_text(STUDY.replace(old, new))
    outcome = command("run", folder / "s.toml")
    assert (outcome.code, said in outcome.err) == (2, True), outcome.err


def test_two_models_with_a_record_and_a_report(command, folder):
    (folder / "b.prism").write_text("// <script>alert(1)</script>\n" + UNIT.replace("ctmc", "ctmc const N = 1;"))
    asked = folder / "a.prism", folder / "b.prism", "A [ G !down ]", "S=? [ down ]", "--const", "lam=1,2,N=4"
    result = command("check", *asked, "--json", "--report", folder / "r.html").runs[1]["results"][1]
    assert result["model"] == {"name": "a.prism", "sha256": hashlib.sha256(UNIT.encode()).hexdigest()}
    assert (result["constants"]["twice"], result["settings"]["rel_epsilon"], result["value"]) == (
        4,
        1e-6,
        pytest.approx(0.4),
    )
    page = (folder / "r.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "http" not in page.replace("http-equiv", "")
    assert all(
        each in page for each in (result["model"]["sha256"], "data:image/svg+xml", "a shortest path", result["version"])
    )


def test_an_iteration_takes_its_options():
    model = prism(UNIT.replace("down:bool;", "down:bool; n:[0..9]; [] true -> 1+n:(n'=mod(n+1,10));"))
    (found,) = results = model.check_all(
        "S=? [ down ]", solver="gauss-seidel", options={"convergence": True, "omega": 0.5}
    )
    assert found.value == pytest.approx(0.25) and min(residual for _, residual in found.details["convergence"]) < 1e-5
    assert results.plot().axes[0].get_yscale() == "log"
    with pytest.raises(mc.LimitError, match="3 sweeps"):
        model.check("S=? [ down ]", solver="krylov", options={"max_iterations": 3})


def test_a_plot_of_one_property_against_another():
    results = prism(UNIT).check_all(["S=? [ down ]", "T=? [ F down ]"], {"lam": [1, 2, 3]})
    (axes,) = results.plot(x="2", log="x", ylabel="down").axes
    assert axes.lines[0].get_xydata().ravel() == pytest.approx([1, 1 / 4, 1 / 2, 2 / 5, 1 / 3, 1 / 2])
    assert (axes.get_xscale(), axes.get_ylabel()) == ("log", "down")


def test_a_caveat_is_printed_once(command):
    out = command("check", EXAMPLES / "rejuvenation.dspn", "--option", "erlang=2").out
    assert out.count("stand in for") == 1 < out.count("estimate")


def test_a_leak_is_explained(command):
    outcome = command("check", EXAMPLES / "leak.pepa")
    assert outcome.err.count("die out") == 1 and "retry" not in outcome.err
    assert "in (Idle[3], Held[2]), after 4 steps: take, take, fail, fail" in outcome.err
    facts = json.loads(command("info", EXAMPLES / "leak.pepa", "--json").out)
    assert (facts["closed classes"], facts["transient states"]) == (1, facts["states"] - 1)
    with pytest.warns(mc.ModelWarning, match="the action lost never happens"):
        prism(UNIT.replace("endmodule", "[lost] down & !down -> true; endmodule")).info()


def test_a_solver_that_is_not_installed():
    mine = mc.Solver(name="mine", queries=(LongRun,), solve=lambda task: mc.Answer(0.5, 0.6, mc.Guarantee.BOUND))
    model = prism(UNIT)
    assert model.check("S=? [ down ]", solver=mine).solver == "mine"
    assert model.compare("S=? [ down ]", solvers=["direct", mine]).conflicts == [("direct", "mine")]
    assert [step["action"] for step in model.trace("down")] == ["", "fail"]


def test_the_notebook(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path / "examples")
    names = {}
    for cell in json.loads((EXAMPLES / "tour.ipynb").read_text())["cells"]:
        *statements, last = "".join(cell["source"]).split("\n") if cell["cell_type"] == "code" else ["None"]
        exec("\n".join(statements), names)
        shown = eval(last, names)
        assert (
            "<table" in getattr(shown, "_repr_html_", lambda: "<table")() if not hasattr(shown, "axes") else shown.axes
        )
    assert math.isclose(names["wait"].mean["value"], names["little"].value, rel_tol=1e-6)


def test_a_changed_law_is_no_kept_run(tmp_path):
    """The first run fails before the law is read, and the workers read it in other processes."""
    (tmp_path / "n.gspn").write_text('const n = 1; place Up = n; transition fail : Up -> fit("law.json");')
    (tmp_path / "s.toml").write_text('models = "n.gspn"\nproperties = "T=? [ F Up=0 ]"\n[constants]\nn = [-1, 1]')
    for rate in (2, 4):
        (tmp_path / "law.json").write_text(json.dumps({"law": "exp", "parameters": {"rate": rate}}))
        assert mc_studies.run_study(tmp_path / "s.toml", jobs=2)[-1].value == pytest.approx(1 / rate)


def test_a_changed_plugin_is_no_kept_run(folder):
    """The plugin keeps its version, as one does that is being written."""
    (folder / "s.toml").write_text('models = "a.prism"\nproperties = "S=? [ down ]"\nsolvers = "oracle"')
    (metadata := folder / "oracle-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: oracle\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[mc]\noracle = oracle\n")
    for value in (0.5, 0.75):
        (folder / "oracle.py").write_text(
            "import mc, mc.queries\n@mc.hookimpl\ndef mc_solvers():\n"
            "    return [mc.Solver(name='oracle', summary='', queries=(mc.queries.LongRun,), cost=lambda task: 1,\n"
            f"        solve=lambda task: mc.Answer({value}, {value}, mc.Guarantee.BOUND))]\n"
        )
        asked = [sys.executable, "-m", "mc", "run", "s.toml", "--json"]
        (found,) = json.loads(subprocess.check_output(asked, cwd=folder))["runs"][0]["results"]
        assert found["value"] == value and [each["name"] for each in found["settings"]["plugins"]] == ["oracle"]


def test_a_curve_has_a_row_for_each_corner(command, tmp_path):
    (tmp_path / "m.prism").write_text("mdp module M s:[0..2]; [] s=0 -> (s'=1); [] s=0 -> (s'=2); endmodule")
    asked = "Pmax=? [ F s=1 ]", "Pmax=? [ F s=2 ]"
    text = command("check", tmp_path / "m.prism", f"multi({', '.join(asked)})", "--csv").out
    corners = [float(row[each]) for row in csv.DictReader(text.splitlines()) for each in asked]
    assert corners == pytest.approx([0, 1, 1, 0], abs=1e-9)


def test_the_record_of_a_fit_says_what_was_read(command, tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,4\n2,6\n4,8\n")
    found = json.loads(
        command("fit", "law", tmp_path / "t.csv", "--column", "b", "--ignore", "a", "--law", "exp", "--json").out
    )
    assert (found["settings"]["column"], found["parameters"]["rate"]) == ("b", pytest.approx(1 / 6))
