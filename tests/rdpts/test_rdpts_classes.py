"""Time Petri nets: Gallon's (1997) class tables, an enumeration in whole time units, and Tina's format."""

import json
import random
from pathlib import Path

import pytest

import mc
from helpers import EXAMPLES

MODELS = Path(__file__).parent / "models"

IFIP = """net ifip
tr t1 [4,9] p1 p2*2 -> p3 p4 p5
tr t2 [0,2] p4 -> p2
tr t3 [1,3] p5 -> p2
tr t4 [0,2] p3 -> p3
tr t5 [0,3] p3 -> p1
pl p1 (1)
pl p2 (2)
"""


def tina(text):
    return mc.load(mc.Source.of(text, "a.net"))


@pytest.fixture
def view(command):
    return lambda *arguments: json.loads(command("rdpts", *arguments, "--json").out)


def test_the_producer_and_consumer_classes(view):
    nodes = view("classes", MODELS / "prodcons_tpn.rdpts")["nodes"]
    assert len(nodes) == 8
    assert {(n["domain"], nodes[wider]["domain"]) for n in nodes for wider in n["inside"]} == {
        ("t1 in [4, 6], t2 in [2, 3]", "t1 in [1, 6], t2 in [0, 3], t1-t2 in [1, 4]")
    }


def test_sub_classes_split_the_heterogeneous_class(view):
    classes = view("classes", MODELS / "twotasks_tpn.rdpts")["nodes"]
    assert [(n["domain"], n["heterogeneous"]) for n in classes if n["heterogeneous"]] == [
        ("t2 in [3, 4], t3 in [1, 6]", ["t3/t2"])
    ]
    parts = view("classes", MODELS / "twotasks_tpn.rdpts", "-o", "graph=subclasses")["nodes"]
    assert len(classes) == 5 and not any(n["heterogeneous"] for n in parts)
    assert [n["domain"] for n in parts] == [
        "t1 in [0, 4], t3 in [5, 6]", "t2 in [3, 4], t3 in (4, 6]", "t2 in [3, 4], t3 in [2, 5]",
        "t2 in [3, 4], t3 in [1, 3)", "t3 in (0, 3]", "t3 in [0, 2]", "t2 in [0, 2]", "t2 in (0, 3]", "",
    ]  # fmt: skip


def test_deep_parallelism_is_warned_of(command):
    def warned(name):
        return "heterogeneous" in command("check", MODELS / f"{name}.rdpts", "-o", "graph=subclasses").err

    assert warned("prodcons_tpn") and not warned("twotasks_tpn")


@pytest.mark.parametrize(("rule", "missed"), [("min", 1), ("max", 1), ("mean", 0)])
def test_positioning(view, rule, missed):
    found = view("position", MODELS / "prodcons.rdpts", "-o", f"rule={rule}")
    assert [found["nodes"][n]["marking"] for n in found["missed"]] == ["(P1=1, P3=1, P5=1, P6=1)"] * missed
    if rule == "min":
        assert sum(1 in node["holds"] for node in found["nodes"]) == 2


def test_durations(command, view):
    model = MODELS / "twotasks_tpn.rdpts"
    sequences = ["t1", "t1,t2", "t1,t3", "t1,t3,t2", "t1,t2,t3"]
    assert [view("duration", model, s)["duration"] for s in sequences] == [
        "[0, 4]",
        "[3, 6]",
        "[5, 6]",
        "[5, 8]",
        "[5, 6]",
    ]
    assert view("duration", model, "--to", "P5")["sequence"] == ["t1", "t3"]
    for name, cause in [("t3", "must fire first"), ("t2", "not enabled")]:
        refused = command("rdpts", "duration", model, name)
        assert refused.code == 1 and cause in refused.out


def random_net(generator):
    """Three tokens move among four places."""
    moves = []
    for _ in range(4):
        count, low = generator.choice([1, 1, 2]), generator.randrange(3)
        moves.append(
            (generator.sample(range(4), count), generator.sample(range(4), count), low, low + generator.randrange(3))
        )
    return moves


def runs_in_whole_units(moves, length):
    """Return each firing sequence with the times at which it can end. With closed intervals, whole times suffice."""

    def enabled(marking):
        return {t for t, (inputs, *_) in enumerate(moves) if all(marking[p] for p in inputs)}

    start = (1, 1, 1, 0)
    found, pending = {}, {((), 0, start, frozenset((t, 0) for t in enabled(start)))}
    for _ in range(length):
        before, pending = pending, set()
        for sequence, now, marking, ages in before:
            for wait in range(min((moves[t][3] - age for t, age in ages), default=-1) + 1):
                for t in (t for t, age in ages if age + wait >= moves[t][2]):
                    midway = [count - (p in moves[t][0]) for p, count in enumerate(marking)]
                    after = tuple(count + (p in moves[t][1]) for p, count in enumerate(midway))
                    kept = {u: age + wait for u, age in ages if u != t and u in enabled(midway)}
                    pending.add(
                        ((*sequence, t), now + wait, after, frozenset((u, kept.get(u, 0)) for u in enabled(after)))
                    )
                    found.setdefault((*sequence, t), set()).add(now + wait)
    return found


@pytest.mark.parametrize("seed", range(25))
def test_sequences_and_durations_agree_with_an_enumeration(seed):
    from mc_delays.stategraph._class_reports import duration

    moves = random_net(random.Random(seed))
    lines = [
        f"tr t{t} [{low},{high}] {' '.join(f'p{p}' for p in inputs)} -> {' '.join(f'p{p}' for p in outputs)}"
        for t, (inputs, outputs, low, high) in enumerate(moves)
    ]
    source = mc.Source.of("\n".join([*lines, "pl p0 (1)", "pl p1 (1)", "pl p2 (1)"]), "a.net")
    truth = runs_in_whole_units(moves, 4)
    for kind in ("classes", "subclasses"):
        model = mc.load(source, options={"graph": kind})
        graph, paths, sequences = model.space, {((), 0)}, set()
        for _ in range(4):
            paths = {((*s, int(graph.fired[a])), graph.targets[a]) for s, node in paths for a in graph.arcs_of(node)}
            sequences |= {sequence for sequence, _ in paths}
        assert sequences == truth.keys()
    for sequence, times in truth.items():
        found = duration(model.model.net, [f"t{t}" for t in sequence])
        assert (found["least"], found["greatest"]) == (min(times), max(times))


def test_linear_verdicts_are_exact_and_nested_ones_are_not():
    model = mc.load(MODELS / "window.rdpts", options={"graph": "classes"})
    plain = model.check("E [ F Hit ] & !A [ F Hit ]")
    assert (plain.value, plain.guarantee, model.space.count) == (True, "exact", 18)
    with pytest.warns(mc.ModelWarning, match="branching"):
        assert model.check("A [ G E [ F Hit | Safe ] ]").guarantee == "estimate"


def test_tina():
    assert (tina(IFIP).space.count, tina(IFIP).space.transitions) == (12, 29)
    assert mc.load(EXAMPLES / "watchdog.net").check("E [ F alarm ]").value is True


def test_tinas_other_forms():
    model = tina("""# a comment
        tr {go on} : start [1,w[ ]0,5] {the key}?1 stop?-2K -> p'*2
        pl {the key} : label (1)
        pl in (1) -> {go on}
        tr {go on} -> p'
        nt n0 1 {a note,
        on two lines}
        tr in p'*3 ->""")
    go = model.model.net.transitions[0]
    assert (go.name, go.event, go.delay.low, go.delay.high) == ("go_on", "start", 1, 5)
    assert model.check("E [ F p_=3 & the_key=1 & in=0 ] & A [ F p_=0 & in=0 ]").value is True


@pytest.mark.parametrize(
    ("first", "second", "tie"), [("[0,2]", "[2,3]", True), ("[0,2[", "[2,3]", False), ("[0,2]", "]2,3]", False)]
)
def test_open_ends_rule_out_a_tie(first, second, tie):
    assert tina(f"tr a {first} p ->\ntr b {second} p -> q\npl p (1)").check("E [ F q ]").value is tie


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("pr a > b", "priorities"), ("tr a p!1 -> q", "stopwatch"), ("tr a ]2,2] p -> q", "empty"),
        ("tr a [1,x] p -> q", "a time"), ("tr a p q", "'->'"), ("pl p (x)", "whole number"), ("tr", "too early"),
    ],
)  # fmt: skip
def test_bad_tina_lines(line, cause):
    with pytest.raises(mc.InputError, match=f"a.net:2:.*{cause}"):
        tina(f"net n\n{line}\npl q")
