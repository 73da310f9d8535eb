import pytest
from distributed import Client, LocalCluster

from helpers import EXAMPLES
from mc_explore import chain

CLUSTER = EXAMPLES / "cluster.prism"
SWEEP = ["check", CLUSTER, 'P=? [ F<=T "down" ]', "--const", "T=10,100", "--const", "N=-1,3:12", "--json"]
SIMULATION = ["check", CLUSTER, 'R{"repairs"}=? [ C<=1000 ]', "--solver", "simulate", "--json"]


def values(outcome):
    return [(run["constants"], [result["value"] for result in run["results"]]) for run in outcome.runs]


def test_one_build_serves_all_runs_that_share_a_model(command, tmp_path, monkeypatch):
    builds, explore = [], chain.explore
    monkeypatch.setattr(chain, "explore", lambda *arguments: builds.append(1) or explore(*arguments))
    (tmp_path / "m.prism").write_text(CLUSTER.read_text() + "const double T;")
    outcome = command("check", tmp_path / "m.prism", 'P=? [ F<=T "down" ]', "--const", "T=1:5,N=3,4,K=1:2", "--json")
    assert (len(outcome.runs), len(builds)) == (20, 2)
    assert len({run["results"][0]["value"] for run in outcome.runs}) == 20


def test_processes_give_the_same_answers(command):
    for arguments in (SWEEP, SIMULATION):
        here, there = command(*arguments), command(*arguments, "--jobs", 2)
        assert (values(there), there.code, there.err.count("error")) == (
            values(here),
            here.code,
            here.err.count("error"),
        )


def test_a_cluster_needs_no_shared_disk_and_may_lose_a_worker(command, tmp_path, monkeypatch):
    def die_in_the_next_run():
        import os

        from mc_studies.study import Study

        Study.run = lambda *arguments: os._exit(1)

    expected, simulated = values(command(*SWEEP)), values(command(*SIMULATION))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        (tmp_path / "here.prism").write_text(CLUSTER.read_text())
        monkeypatch.chdir(tmp_path)  # the workers stay where they started, and cannot see the file
        client.run(die_in_the_next_run, workers=[next(iter(client.nthreads()))])
        before = set(client.nthreads())
        outcome = command("check", "here.prism", *SWEEP[2:], "--cluster", cluster.scheduler_address)
        assert values(outcome) == expected
        client.wait_for_workers(2, timeout=120)  # its nanny starts another
        assert len(before - set(client.nthreads())) == 1
        assert values(command(*SIMULATION, "--cluster", cluster.scheduler_address)) == simulated


@pytest.mark.parametrize(("name", "magic"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_plots(command, tmp_path, name, magic):
    question = '"$cost_{": P=? [ F<=T "down" ]'
    assert command("check", CLUSTER, question, "-c", "T=1,10,100,1000,N=3:5", "--plot", tmp_path / name).code == 0
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("name", "constants", "cause"), [("a.gif", "N=3:4", ".png"), ("no/a.png", "N=3:4", "no folder")]
)
def test_a_plot_that_cannot_be_drawn_is_refused_before_the_work(command, tmp_path, name, constants, cause):
    outcome = command("check", CLUSTER, 'S=? [ "down" ]', "--const", constants, "--plot", tmp_path / name)
    assert (outcome.code, outcome.out, cause in outcome.err) == (2, "", True)
