"""Real installations, by pip, with no network."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT


def install(package, target):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--no-compile", "--target", target, package], check=True)


def mc_with(site, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(site)}
    command = [sys.executable, "-m", "mc", *arguments]
    return subprocess.run(command, env=environment, cwd=site, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    install(shutil.copytree(Path(__file__).parent / "outsider", tmp_path_factory.mktemp("source") / "outsider"), site)
    (site / "one.births").write_text("2.0")
    return site


def test_an_installed_formalism_and_solver_are_used(site):
    done = mc_with(site, "check", "one.births", "R=? [ I=1 ]", "P=? [ F<=1 n=1 ]", "--solver", "euler", "--json")
    theirs, ours = json.loads(done.stdout)["runs"][0]["results"]
    assert (theirs["solver"], theirs["guarantee"], ours["guarantee"]) == ("euler", "estimate", "bound")
    assert theirs["value"] == pytest.approx(-math.expm1(-2), rel=1e-3)
    assert ours["value"] == pytest.approx(-math.expm1(-2), rel=1e-6)


def test_a_broken_plugin_is_reported_and_skipped(site):
    done = mc_with(site, "plugins")
    assert done.returncode == 0
    assert "plugin broken failed to load" in done.stderr
    assert "[mc-outsider 1.2]" in done.stdout


def test_compare_catches_a_false_proof(site):
    done = mc_with(site, "compare", "one.births", "R=? [ I=1 ]", "--option", "boast=true")
    assert done.returncode == 1
    assert "CONFLICT: euler and uniformisation" in done.stderr or "CONFLICT: uniformisation and euler" in done.stderr


def test_the_wheel_holds_every_package_and_nothing_else(tmp_path):
    install(ROOT, tmp_path)
    packages = {
        path.parent.name for top in ("core", "formalisms", "logics", "plugins/*") for path in ROOT.glob(f"{top}/*/*.py")
    }
    assert {path.name for path in tmp_path.iterdir() if path.suffix != ".dist-info"} == {
        *packages,
        "bin",
        "mc_examples",
    }
    assert (tmp_path / "mc" / "py.typed").exists()
    assert (tmp_path / "mc_workbench" / "assets" / "editor.js").exists()
    assert mc_with(tmp_path, "plugins").stderr == ""


@pytest.mark.parametrize("kind", ["formalism", "solver", "logic"])
def test_a_new_plugin_installs_and_passes_its_tests(kind, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [command("new-plugin", "fresh", "--kind", kind).code for _ in range(2)] == [0, 2]
    install(tmp_path / "mc-fresh", tmp_path / "site")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run([sys.executable, "-m", "pytest", "mc-fresh"], env=environment, capture_output=True, text=True)
    assert "1 passed" in done.stdout
