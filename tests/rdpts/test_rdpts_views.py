"""Abstract views: Gallon's (1997) figures, and what every view must keep of the graph that it reduces."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

import mc
from helpers import EXAMPLES
from mc_delays.stategraph._beizer import reduce
from mc_delays.stategraph._view import Arc

MODELS = Path(__file__).parent / "models"


@pytest.fixture
def view(command):
    return lambda *arguments: json.loads(command("rdpts", *arguments, "--json").out)


def weights(found, label):
    return sorted((round(a["probability"], 2), round(a["time"], 2)) for a in found["arcs"] if a["label"] == label)


def test_beizers_example():
    arcs = [(0, 1, 1, 4.25), (1, 2, 1, 2.5), (2, 3, 1, 0), (3, 4, 0.2, 1.5), (3, 6, 0.8, 1.5), (4, 5, 1, 0.24)]
    arcs = [Arc(a, b, "", p, t) for a, b, p, t in [*arcs, (5, 2, 1, 2.25), (6, 1, 1, 2.25)]]
    found = {arc[:2]: arc[3:] for arc in reduce(arcs, {1, 5, 6})[1]}
    assert found.keys() == {(1, 5), (1, 6), (5, 6), (6, 1)}
    assert np.allclose([found[key] for key in sorted(found)], [(0.2, 4.24), (0.8, 4), (1, 4.7475), (1, 2.25)])
    assert np.allclose(next(a[3:] for a in reduce(arcs, {1, 5, 6}, loops=True)[1] if a[:2] == (5, 5)), (0.2, 3.99))


@pytest.mark.parametrize(
    ("observed", "blocks", "silent"),
    [
        ("Data_Req,Data_Ind", 3, [(1, 14.17), (1, 20.33)]),
        ("Data_Req,Data_Conf", 3, [(0.1, 140), (0.9, 28.33)]),
        ("Data_Req,Data_Ind,Data_Conf", 4, [(0.1, 114.67), (0.9, 3), (1, 20.33)]),
    ],
)
def test_go_back_n(view, observed, blocks, silent):
    found = view("quantified", MODELS / "gobackn.rdpts", "--observe", observed)
    assert (found["blocks"], weights(found, "tau"), found["fidelity"]) == (blocks, silent, "exact")


def test_stop_and_wait(view):
    found = view("quantified", MODELS / "stopwait.rdpts", "-c", "N=3")
    assert (found["blocks"], weights(found, "tau")) == (2, [(1, 5.25), (1, 26.23)])


@pytest.mark.parametrize(
    ("rate", "figures"), [(1, (0.125, 1.5, 0.57)), (5, (0.21, 1.17, 0.21)), (10, (0.23, 1.09, 0.12))]
)
def test_starvation_in_mutual_exclusion(view, rate, figures):
    found = view("divergence", MODELS / "mutex.rdpts", "-c", f"l21={rate}")
    circuit = found["circuits"][0]
    assert (found["blocks"], found["divergent blocks"]) == (3, [0, 1])
    assert (circuit["probability"], circuit["time"], circuit["exits"][0]["probability"]) == pytest.approx(
        figures, abs=0.005
    )


def test_a_silent_choice_is_kept_and_a_silent_step_is_not(view, tmp_path):
    (path := tmp_path / "a.rdpts").write_text("""place A = 1; place B; place C; place D;
        transition step : A -> B interval(0,1); transition commit : B -> C interval(0,1);
        transition x : B -> D interval(0,1) event=X; transition y : C -> D interval(0,1) event=Y;""")
    found = view("quotient", path)
    assert [node["members"] for node in found["nodes"]] == [[0, 1], [2], [3]]
    assert [tuple(arc.values()) for arc in found["arcs"]] == [(0, 1, "tau"), (0, 2, "X"), (1, 2, "Y")]
    roles = [node["role"] for node in view("quotient", path, "--detailed")["nodes"]]
    assert roles == ["entry", "exit", "entry and exit", "entry"]


def absorption(found):
    """Return, by dense algebra, the chance of ending in each dead marking, and the mean time times that chance."""
    index = {node["id"]: i for i, node in enumerate(found["nodes"])}
    probabilities, times = np.zeros((2, len(index), len(index)))
    for arc in found["arcs"]:
        probabilities[index[arc["source"]], index[arc["target"]]] += arc["probability"]
        times[index[arc["source"]], index[arc["target"]]] += arc["probability"] * arc["time"]
    rows, visits = probabilities.sum(axis=1), np.linalg.inv(np.eye(len(index)) - probabilities)
    assert np.allclose(rows[rows > 0], 1)
    ends = sorted((node["marking"], i) for i, node in enumerate(found["nodes"]) if not rows[i])
    return np.array([(visits[0, i], (visits @ times @ visits)[0, i]) for _, i in ends])


@pytest.mark.parametrize("seed", range(12))
def test_each_view_keeps_absorption_probabilities_and_mean_times(command, view, tmp_path, seed):
    generator = random.Random(seed)
    moves = [(p, generator.randrange(6)) for p in range(6) for _ in range(2)] + [(p, p + 1) for p in range(6)]
    lines = ["place P0 = 1;", *(f"place P{p};" for p in range(1, 8))]
    for number, (a, b) in enumerate([*moves, (generator.randrange(6), 7)]):
        delay = generator.choice(["exp(0.5)", "uniform(0,3)", "mixed(0,4, 1:0.3)"])
        event = {6: "event=Good", 7: "event=Bad"}.get(b) or generator.choice(["", "", "", "event=Seen"])
        lines.append(f"transition t{number} : P{a} -> P{b} {delay} {event};")
    (path := tmp_path / "a.rdpts").write_text("\n".join(lines))
    truth = absorption(view("graph", path))
    assert mc.load(path).check('T=? [ F "deadlock" ]').value == pytest.approx(truth[:, 1].sum())
    for arguments in [
        ("reduce",),
        ("reduce", "--keep", "P2|P4", "--loops"),
        ("quantified",),
        ("quotient", "--numbers"),
    ]:
        assert np.allclose(absorption(view(*arguments, path)), truth, rtol=1e-10)
    assert command("rdpts", "equivalent", path, "--out", tmp_path / "b.rdpts").code == 0
    again = absorption(view("graph", tmp_path / "b.rdpts"))
    assert np.allclose(sorted(map(tuple, again)), sorted(map(tuple, truth)), rtol=1e-10)


def test_a_bottom_component_keeps_one_node(view):
    found = view("reduce", EXAMPLES / "link.rdpts")
    assert [(a["source"], a["target"], a["probability"]) for a in found["arcs"]] == [(0, 0, pytest.approx(1))]
    assert len(view("reduce", MODELS / "fieldbus_det.rdpts", "--keep", "false")["nodes"]) == 1
    assert len(view("reduce", MODELS / "repair.rdpts")["arcs"]) <= 2


def test_layers(command, tmp_path):
    service, stack, whole = (tmp_path / f"{name}.rdpts" for name in ("service", "stack", "whole"))
    command("rdpts", "equivalent", EXAMPLES / "link.rdpts", "--observe", "Req,Conf", "--out", service)
    for lower, out in ((service, stack), (EXAMPLES / "link.rdpts", whole)):
        command("rdpts", "compose", EXAMPLES / "transfer.rdpts", lower, "--fuse", "Req,Conf", "--out", out)
    layered, direct = (mc.load(path).check('T=? [ F "finished" ]') for path in (stack, whole))
    tries = 1 / 0.81
    assert layered.value == pytest.approx(direct.value) == pytest.approx(3 * (4 + 12 + 17 * (tries - 1)))
    assert (direct.guarantee, layered.guarantee, layered.details["fidelity"]) == ("bound", "estimate", "approximate")
    assert mc.load(stack).space.count < mc.load(whole).space.count / 3


def test_shared_places_and_everything_else_survive_composition(command, tmp_path):
    (first := tmp_path / "a.rdpts").write_text("""const r = 1/3; place Box capacity=3;
        transition t : !2*Box -> (2-Box)*Box exp(r*(1+Box) - -1) guard=(!(Box=1) | Box>-1) event=Put;
        label "full" = Box>=2; reward "cost" = pow(Box, 2)/7; reward "cost" on t = 2;""")
    (second := tmp_path / "b.rdpts").write_text(
        "place Box = 1; transition t : Box -> mixed(1, 2, 1:1/3) memory=resample rule=high weight=2 priority=-1;"
    )
    assert command("rdpts", "compose", first, second, "--out", tmp_path / "c.rdpts").code == 0
    text = first.read_text().replace("Box cap", "Box = 1 cap") + second.read_text()[14:].replace(" t ", " u ")
    for question in ('S=? [ "full" ]', 'R{"cost"}=? [ S ]'):
        truth = mc.load(mc.Source.of(text, "d.rdpts")).check(question).value
        assert mc.load(tmp_path / "c.rdpts").check(question).value == truth > 0
    assert "both are timed" in command("rdpts", "compose", first, second, "--fuse", "t").err
    assert "two nets" in command("rdpts", "compose", first, second, "--fuse", "Put").err
    assert "would be lost" in command("rdpts", "compose", first, second, "--out", first).err


def test_exports(command, tmp_path):
    link = EXAMPLES / "link.rdpts"
    for name in ("g.dot", "g.json"):
        assert command("export", link, tmp_path / name).code == 0
    assert (
        len(json.loads((tmp_path / "g.json").read_text())["arcs"]) == (tmp_path / "g.dot").read_text().count("->") == 15
    )
    command("rdpts", "quantified", link, "--out", tmp_path / "q.dot")
    assert (tmp_path / "q.dot").read_text().count("subgraph cluster_") == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("quotient", MODELS / "race.rdpts"), "nothing is observed"),
        (("quotient", EXAMPLES / "link.rdpts", "--observe", "req"), "did you mean Req"),
        (("quantified", EXAMPLES / "watchdog.net"), "no density"),
        (("reduce", EXAMPLES / "link.rdpts", "--nodes", "12"), "no node 12"),
        (("graph", EXAMPLES / "link.rdpts", "--out", "graph.png"), "known extensions"),
    ],
)
def test_refusals(command, arguments, cause):
    outcome = command("rdpts", *arguments)
    assert outcome.code == 2 and cause in outcome.err


def test_a_marking_that_outgrows_the_integers_is_a_limit(command, tmp_path):
    net = tmp_path / "doubling.rdpts"
    net.write_text("place P = 1; transition t : P -> (P + 1)*P det(1);")
    done = command("rdpts", "graph", net)
    assert done.code == 3
    assert "the markings grow past 2,147,483,647 tokens" in done.err
