"""One customer's time, against the arrival theorem, Little's law, and a customer that is modelled by hand."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import mc
import mc_search
from helpers import EXAMPLES, assert_encloses

QUEUE = """const K = 6; const double mu = 3; place Queue capacity=K;
    transition come : -> Queue exp(2); transition serve : Queue -> exp(mu);"""
CLIENTS = """Think = (ask, 1).Queued; Queued = (call, infty).Wait + (quit, 0.5).Think; Wait = (reply, infty).Think;
    Me = (click, 1).Mine; Mine = (call, infty).Waits + (leave, 0.5).Me; Waits = (reply, infty).Me;
    Free = (call, 9).Busy; Busy = (reply, 2).Free;"""


def agree(entry, truth, slack=1e-6):
    assert entry["lower"] <= truth * (1 + 1e-9) and truth <= entry["upper"] * (1 + 1e-9)
    assert entry["upper"] - entry["lower"] <= slack * truth


def test_a_queue_in_order_of_arrival():
    """One who finds n waits for n + 1 services."""
    found = [(2 / 3) ** n for n in range(6)]
    within = sum(share * stats.erlang(n + 1, scale=1 / 3).cdf(1) for n, share in enumerate(found)) / sum(found)
    model = mc.loads(QUEUE, "petri")
    ordered, mixed = (
        model.passage_time(follow="Queue", until="serve", order=x, times=[1]) for x in ("arrival", "random")
    )
    agree(ordered.to_json()["cdf"][0], within)
    for each in (ordered, mixed):
        agree(each.mean, sum(share * (n + 1) / 3 for n, share in enumerate(found)) / sum(found))
    assert ordered.quantiles[0.99]["upper"] < mixed.quantiles[0.99]["lower"]
    assert_encloses(model.check("passage(within(1), follow(Queue), until(serve), order(arrival))"), within, slack=1e-9)


@pytest.mark.parametrize("order", ["arrival", "random"])
@pytest.mark.parametrize(
    ("place", "until", "inside", "flow"),
    [("Queue", "leave,finish", "Queue + Paying", "arrive"), ("Paying", "finish", "Paying", "start")],
)
def test_littles_law(order, place, until, inside, flow):
    model = mc.load(EXAMPLES / "shop.gspn", customers=12)
    truth = model.check(f'filter(longrun, {inside}) / R{{"{flow}"}}=? [ S ]', rel_epsilon=1e-10).value
    agree(model.passage_time(follow=place, until=until, order=order, quantiles=[]).mean, truth)


def test_several_tokens_enter_at_one_instant():
    net = """place Off = 1; place Batch; place Queue; place Done;
        transition come : Off -> 3*Batch exp(1); transition pass : Batch -> Queue immediate;
        transition serve : Queue -> Done exp(2); transition rest : 3*Done -> Off immediate;"""
    agree(mc.loads(net, "petri").passage_time(follow="Queue", until="serve", order="arrival").mean, (1 + 2 + 3) / 3 / 2)


def test_a_copy_in_an_array_is_as_one_modelled_by_hand():
    by_hand = mc.loads(CLIENTS + "(Me || Think[3]) <call, reply> Free[2]", "pepa").passage_time("Me", after="click")
    model = mc.loads(CLIENTS + "Think[4] <call, reply> Free[2]", "pepa")
    followed = model.passage_time(follow="Queued", until="quit,reply")
    for share, entry in followed.quantiles.items():
        assert entry["value"] == pytest.approx(by_hand.quantiles[share]["value"], rel=2e-6)
    agree(model.passage_time(follow="Queued", until="quit,reply", order="arrival").mean, by_hand.mean["value"])


def test_a_simulation_agrees_with_the_proof(command):
    asked = (
        "passage",
        EXAMPLES / "shop.gspn",
        "--follow",
        "Queue",
        "--until",
        "leave,finish",
        "--order",
        "arrival",
        "--json",
    )
    proven, sampled = (json.loads(command(*asked, "--quantile", 0.9, *more).out) for more in ((), ("--max-states", 50)))
    assert (proven["guarantee"], sampled["guarantee"]) == ("bound", "estimate")
    for one, other in ((proven["mean"], sampled["mean"]), (proven["quantiles"][0], sampled["quantiles"][0])):
        assert other["value"] == pytest.approx(one["value"], rel=0.02)


def test_it_is_searched_for():
    """With room for one, the time is that of a service."""
    verdict = "passage(percentile(90), follow(Queue), until(serve)) <= 0.5"
    found = mc_search.least(mc.loads(QUEUE, "petri", K=1), verdict, "mu", 1.0, 9.0)
    assert found.value == pytest.approx(2 * math.log(10), rel=1e-5)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"follow": "Queu", "until": "finish"}, "did you mean Queue"),
        ({"follow": "Queue", "after": "leave", "until": "finish"}, "leave puts no token in Queue"),
        ({"follow": "Queue", "until": "start,leave,finish"}, "finish never takes the token"),
        ({"until": "finish", "order": "arrival"}, "follow"),
    ],
)
def test_refusals(asked, said):
    with pytest.raises(mc.InputError, match=said):
        mc.load(EXAMPLES / "shop.gspn").passage_time(**asked)


def _within(place, until, text, formalism, **more):
    found = mc.loads(text, formalism).passage_time(
        follow=place, until=until, order="arrival", times=[1], quantiles=[], **more
    )
    return found.to_json()


@pytest.mark.parametrize("service", ["exp(1.5) servers=2", "exp(1.5 * min(Queue, 2))", "exp(min(2, Queue) * 3 / 2)"])
def test_two_servers_however_they_are_written(service):
    """One who finds n > 1 waits for n − 1 completions at rate 3, and then for its own."""
    found = [1, *(4 / 3 * (2 / 3) ** n for n in range(5))]
    within = [
        integrate.quad(lambda t, n=n: stats.erlang.pdf(t, n - 1, scale=1 / 3) * -math.expm1(1.5 * (t - 1)), 0, 1)[0]
        for n in range(2, 6)
    ]
    truth = np.average([-math.expm1(-1.5)] * 2 + within, weights=found)
    agree(_within("Queue", "serve", QUEUE.replace("exp(mu)", service), "petri")["cdf"][0], truth)


def test_a_rate_for_each_token_makes_no_queue():
    found = _within("Queue", "serve", QUEUE.replace("exp(mu)", "exp(mu * Queue)"), "petri")
    agree(found["cdf"][0], -math.expm1(-3))
    assert found["queues"] == []


@pytest.mark.parametrize("again", ["Queue -> Queue", "Queue, Up -> Queue, Up"])
def test_feedback_sends_a_customer_to_the_back(again):
    """Takács's queue. With room for two, the one behind overtakes at each return."""
    net = f"""place Think = 2; place Queue; place Up = 1; transition come : Think -> Queue exp(1) servers=inf;
        transition serve : Queue -> Think exp(3); transition again : {again} exp(2);"""
    alone, first, second = [-4, 1, 0], [0, -5, 2], [3, 2, -5]
    truth = 1 - np.array([0.75, 0, 0.25]) @ linalg.expm(np.array([alone, first, second])).sum(axis=1)
    found = _within("Queue", "serve", net, "petri")
    agree(found["cdf"][0], truth)
    assert found["after"] == ["come"]


@pytest.mark.parametrize(
    ("queued", "lock"),
    [
        ("(get, 1e6)", "Free = (get, infty).Busy; Busy = (put, infty).Free;"),
        ("(get, infty)", "Free = (get, 1e6).Busy; Busy = (put, infty).Free;"),
    ],
)
def test_copies_queue_for_a_lock(queued, lock):
    """By the arrival theorem, one of three finds the long run of the other two."""
    text = f"Think = (ask, 1).Queued; Queued = {queued}.Use; Use = (put, 2).Think; {lock} Think[3] <get, put> Free"
    found = _within("Queued", "put", text, "pepa")
    truth = np.average([stats.erlang.cdf(1, n + 1, scale=1 / 2) for n in range(3)], weights=[1, 1, 0.5])
    assert found["cdf"][0]["value"] == pytest.approx(truth, rel=1e-4) and found["queues"] == ["Queued"]


def test_a_shared_rate_is_not_taken_for_an_order():
    text = "Think = (ask, 1).Queued; Queued = (serve, 2).Think; Server = (serve, 2).Server; Think[3] <serve> Server[2]"
    with pytest.raises(mc.NotApplicable, match="how many are served at once"):
        _within("Queued", "serve", text, "pepa")
    assert _within("Queued", "quit,reply", CLIENTS + "Think[4] <call, reply> Free[2]", "pepa")["queues"] == ["Queued"]
