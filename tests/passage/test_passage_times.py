import json
import math

import pytest

import mc

CYCLE = "A = (a, 1).B; B = (b, 2).C + (c, 6).D; C = (d, 3).A; D = (e, 5).A; A"


@pytest.fixture
def passage(command, tmp_path):
    def call(text, *arguments, name="m.pepa"):
        (tmp_path / name).write_text(text)
        outcome = command("passage", tmp_path / name, *arguments, "--json")
        return json.loads(outcome.out) if outcome.code == 0 else outcome

    return call


def assert_holds(entry, truth):
    assert entry["lower"] <= truth * (1 + 1e-14) and truth * (1 - 1e-14) <= entry["upper"]
    assert entry["upper"] - entry["lower"] <= 2e-6 * truth


def test_an_exponential_passage_to_a_condition(passage):
    found = passage(CYCLE, "B", "--quantile", "1e-9,0.5,0.999", "--times", "0:0.5:1")
    assert found["guarantee"] == "bound"
    for entry in found["quantiles"]:
        assert_holds(entry, -math.log1p(-entry["share"]))
    for time, cdf, pdf in zip((0, 0.5, 1), found["cdf"], found["pdf"], strict=True):
        assert_holds(cdf, -math.expm1(-time))
        assert_holds(pdf, math.exp(-time))


def test_a_typical_passage_starts_in_proportion_to_the_flows(passage):
    found = passage(CYCLE, "--after", "b,c", "--until", "d,e", "--times", "0.4", "--quantile", "")
    assert_holds(found["mean"], 0.25 / 3 + 0.75 / 5)
    assert_holds(found["cdf"][0], 1 - 0.25 * math.exp(-1.2) - 0.75 * math.exp(-2))
    assert_holds(found["pdf"][0], 0.75 * math.exp(-1.2) + 3.75 * math.exp(-2))


def test_from_a_self_loop_to_itself(passage):
    found = passage("A = (a, 4).A + (b, 1).A; A", "--after", "a", "--until", "a", "--quantile", "0.5")
    assert_holds(found["quantiles"][0], math.log(2) / 4)


def test_a_passage_that_may_never_end(passage):
    found = passage("A = (a, 1).B + (b, 1).Stop; B = (c, 1).B; A", "B", "--quantile", "0.25,0.75")
    assert_holds(found["quantiles"][0], math.log(2) / 2)
    assert found["mean"]["value"] == found["quantiles"][1]["value"] == "inf"


def test_discrete_time_has_whole_quantiles(passage):
    text = "dtmc module M s : [0..1]; [] s=0 -> 0.1 : (s'=1) + 0.9 : true; [] s=1 -> true; endmodule"
    median = passage(text, "s=1", "--quantile", "0.5", name="m.prism")["quantiles"][0]
    assert median["lower"] == median["upper"] == 7


@pytest.mark.parametrize("arguments", [[], ["--until", "z"], ["B", "--quantile", "1"], ["B", "--times", "0:0:1"]])
def test_refusals(passage, arguments):
    assert passage(CYCLE, *arguments).code == 2


SIMULATE = "--solver", "simulate", "--rel-epsilon", "0.05", "--option", "batch=2000", "--option", "confidence=0.999"


def assert_covers(entry, truth):
    assert entry["lower"] <= truth <= entry["upper"] <= entry["lower"] + 0.11 * truth


def test_a_simulated_passage_needs_no_states(passage):
    found = passage(CYCLE, "--after", "b,c", "--until", "d,e", "--times", "1e-12,0.4", "--max-states", "1", *SIMULATE)
    assert (found["guarantee"], found["confidence"], found["pdf"]) == ("estimate", 0.999, [])
    assert_covers(found["mean"], 0.25 / 3 + 0.75 / 5)
    assert found["cdf"][0]["value"] is None
    assert_covers(found["cdf"][1], 1 - 0.25 * math.exp(-1.2) - 0.75 * math.exp(-2))


def test_a_simulated_passage_from_a_self_loop_to_itself(passage):
    found = passage("A = (a, 4).A + (b, 1).A; A", "--after", "a", "--until", "a", "--quantile", "0.99", *SIMULATE)
    assert_covers(found["quantiles"][0], math.log(100) / 4)


def test_a_simulated_passage_that_may_never_end(passage):
    found = passage("A = (a, 1).B + (b, 1).Stop; B = (c, 1).B; A", "B", "--quantile", "0.25,0.75", *SIMULATE)
    assert_covers(found["probability"], 0.5)
    assert_covers(found["quantiles"][0], math.log(2) / 2)
    assert found["mean"]["value"] == found["quantiles"][1]["value"] == "inf"


def test_a_named_solver_is_used_or_refuses(passage):
    found = passage(CYCLE, "--until", "a", "--quantile", "0.5", "--solver", "uniformisation")
    assert_holds(found["quantiles"][0], math.log(2))
    assert passage(CYCLE, "--until", "a", "--solver", "fluid").code == 2


def test_an_immediate_action_ends_a_passage_as_it_starts():
    def net(text):
        return mc.load(mc.Source.of(text, "a.gspn"))

    desk = """place Out = 2; place Queue; place Free = 1; place Busy;
        transition arrive : Out -> Queue exp(1); transition start : Queue, Free -> Busy immediate;
        transition done : Busy -> Out, Free exp(2);"""
    wait = net(desk).passage_time(after="arrive", until="start", times=[0])
    assert wait.mean["value"] == pytest.approx(1 / 6)  # two arrivals in three find the desk free
    assert wait.quantiles[0.5]["upper"] == 0 and wait.to_json()["cdf"][0]["value"] == pytest.approx(2 / 3)
    assert (
        net(desk.replace("Out = 2; place Queue", "Out; place Queue = 2")).passage_time(until="start").mean["upper"] == 0
    )
    batches = "place Q; transition come : -> 3*Q exp(2); transition go : Q -> immediate;"
    assert net(batches).passage_time(after="go", until="go").mean["value"] == pytest.approx(1 / 6)
