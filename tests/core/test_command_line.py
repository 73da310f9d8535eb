import csv
import json
import signal
import subprocess
import sys
from functools import partial

import pytest

from helpers import EXAMPLES

CLUSTER, DIE = EXAMPLES / "cluster.prism", EXAMPLES / "die.prism"


def test_json(command):
    (run,) = command("check", DIE, "P=? [ F face=1 ]", "P>0 [ X node=1 ]", "R=? [ F false ]", "--json").runs
    assert (run["constants"], run["states"], run["transitions"]) == ({}, 13, 20)
    number, verdict, endless = run["results"]
    assert number["lower"] <= 1 / 6 <= number["upper"]
    assert list(number)[:8] == ["property", "value", "lower", "upper", "guarantee", "solver", "iterations", "seconds"]
    assert (verdict["value"], endless["value"]) == (True, "inf")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([DIE, "P<0.5 [ F face=1 ]"], 0, ""),
        ([DIE, "P<0.5 [ F face=1 ]", "P>0.5 [ F face=1 ]"], 1, ""),
        ([DIE, "P=? [ F fase=1 ]"], 2, "property:1:9: unknown name fase\n    P=? [ F fase=1 ]\n            ^\n"),
        ([DIE, "P=? [ F fase=1 ]"], 2, "did you mean face?"),
        ([DIE, ""], 2, "empty"),
        ([DIE, "--solver", "uniformization"], 2, "did you mean uniformisation?"),
        ([DIE, "--option", "directions=forward"], 2, "did you mean direction?"),
        ([DIE, "--option", "direction=up"], 2, "cannot be 'up'"),
        ([DIE, "--epsilon", "0"], 2, "positive"),
        ([CLUSTER, "--const", "n=3"], 2, "did you mean N?"),
        ([CLUSTER, "--const", "N=many"], 2, "must be a number"),
        ([CLUSTER, "--const", "N=2.5"], 2, "integer"),
        ([CLUSTER, "--const", "N=5:1"], 2, "range"),
        ([CLUSTER, "--const", "N=1000", "--max-states", "100"], 3, "limit of 100 states"),
        (["absent.prism"], 2, "cannot read absent.prism"),
        ([EXAMPLES.parent / "LICENSE"], 2, "--formalism"),
    ],
)  # fmt: skip
def test_exit_codes_and_messages(command, arguments, code, message):
    outcome = command("check", *arguments)
    assert outcome.code == code
    assert message in outcome.err


def test_a_property_file_with_constants_labels_and_citations(command, tmp_path):
    path = tmp_path / "die.props"
    path.write_text('const k; label "six" = face=k;\n"p": P=? [ F "six" ]\n6 * "p"\n')
    named, cited = command("check", DIE, "--props", path, "--const", "k=6", "--json").runs[0]["results"]
    assert (named["name"], cited["value"]) == ("p", pytest.approx(1))


def test_a_sweep_keeps_the_runs_that_succeed(command):
    outcome = command("check", CLUSTER, 'P=? [ F<=T "down" ]', "--const", "N=-1,3,T=0:0.1:0.3", "--csv")
    rows = list(csv.DictReader(outcome.out.splitlines()))
    assert [(row["N"], row["T"]) for row in rows] == [(n, t) for n in ("-1", "3") for t in ("0.0", "0.1", "0.2", "0.3")]
    assert [bool(row["value"]) for row in rows] == [False] * 4 + [True] * 4
    assert outcome.code == 2


def test_the_printed_interval_is_rounded_outward(command):
    interval = command("check", DIE, "P=? [ F face=1 ]").out.splitlines()[-1].split("]  ")[1].split("[")[1]
    lower, upper = map(float, interval.split(","))
    assert lower < 1 / 6 < upper


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_ordinary_files_read_like_clean_ones(command, tmp_path, encoding):
    path = tmp_path / "dé à jouer.PRISM"
    path.write_bytes(("// é\n" + DIE.read_text()).replace("\n", "\r\n").rstrip().encode(encoding))
    assert command("check", path, "--json").runs[0]["states"] == 13


def test_info(command):
    facts = json.loads(command("info", CLUSTER, "--json").out)
    assert (facts["states"], facts["names"], facts["constants"][0]) == (9, ["up", "busy"], "N=4")


def test_compare_lists_answers_and_refusals(command):
    outcome = command("compare", CLUSTER, 'P=? [ F<=100 "down" ]', "--json")
    report = json.loads(outcome.out)
    values = {result["solver"]: result["value"] for result in report["runs"][0]["results"]}
    assert values["volterra"] == pytest.approx(values["uniformisation"], rel=2e-6)
    assert "other kinds" in report["refusals"]["direct"]
    assert (outcome.code, report["conflicts"]) == (0, [])


@pytest.mark.parametrize("argument", ["--help", "--version", "plugins"])
def test_listing_imports_nothing_heavy(argument):
    script = f"import sys, mc.cli; mc.cli.run([{argument!r}]); print({{'numpy', 'numba', 'scipy'}} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout.splitlines()[-1], done.stderr) == ("set()", "")


def test_ctrl_c_keeps_the_finished_rows(tmp_path):
    path = tmp_path / "walk.prism"
    path.write_text("dtmc const N; module M x:[0..N]; [] x<N -> (x'=x+1); [] x=N & N<9 -> (x'=0); endmodule")
    arguments = ["check", path, "P=? [ F=3 x=1 ]", "--const", "N=1,10:3000", "--json"]
    hear = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a test run in the background ignores the signal
    command = [sys.executable, "-m", "mc", *arguments]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True, preexec_fn=hear) as process:
        while "deadlock" not in process.stderr.readline():  # the second run is under way
            assert process.poll() is None
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, "Traceback" in err) == (130, False)
    assert json.loads(out)["runs"][0]["results"][0]["value"] == pytest.approx(1)


@pytest.mark.parametrize(
    "words", [["R{“repairs”}=?\u00a0[ C≤10 ]"], ["R{repairs}=? [ C<=10 ]"], ["R{repairs}=?", "[", "C<=10", "]"]]
)
def test_a_property_from_a_paper_or_through_a_shell(command, words):
    def value(*property):
        return command("check", CLUSTER, *property, "--json").runs[0]["results"][0]["value"]

    assert value(*words) == value('R{"repairs"}=? [ C<=10 ]')
