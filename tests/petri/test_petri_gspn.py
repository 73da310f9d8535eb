import math
import random
import warnings
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import mc
from nets import assert_encloses, net

LOOP = """
const leak = 1;
place Try = 1; place Check; place Done;
transition doubt : Try -> Check immediate weight=3;
transition accept : Try -> Done immediate weight=leak;
transition again : Check -> Try immediate;
transition stay : Check -> Check immediate;
transition next : Done -> Try exp(2);
"""


def random_net(seed):
    """Return transitions that move one of three tokens: (source, target, intensity, priority, servers, inhibitor)."""
    rng = random.Random(seed)
    moves = [(p, (p + 1) % 4, rng.randint(1, 5), rng.choice([0, 1, 2]) * (p > 0), 3, None) for p in range(4)]
    for _ in range(5):
        source = rng.randrange(4)
        priority = rng.choice([0, 1, 1]) * (source > 0) * (moves[source][3] > 0)
        moves.append((source, rng.randrange(4), rng.randint(1, 5), priority, rng.randint(1, 2), rng.randrange(4)))
    return moves


@pytest.mark.parametrize("stage", [1, 3, 100])
@pytest.mark.parametrize("seed", range(12))
def test_random_nets_against_dense_elimination(seed, stage, monkeypatch):
    monkeypatch.setattr("mc_explore.tangible._LEAST_STAGE", stage)
    moves = random_net(seed)
    text = "place P0; place P1 = 3; place P2; place P3;\n"
    for index, (source, target, value, priority, servers, inhibitor) in enumerate(moves):
        delay = f"immediate weight={value} priority={priority}" if priority else f"exp({value}) servers={servers}"
        text += (
            f"transition t{index} : P{source}{f', !2*P{inhibitor}' * (inhibitor is not None)} -> P{target} {delay};\n"
        )
    markings = [m for m in product(range(4), repeat=4) if sum(m) == 3]
    flows, vanishing = np.zeros((len(moves), 20, 20)), np.zeros(20, bool)
    for row, m in enumerate(markings):
        enabled = [i for i, move in enumerate(moves) if m[move[0]] and (move[5] is None or m[move[5]] < 2)]
        top = max(moves[i][3] for i in enabled)
        for i in (i for i in enabled if moves[i][3] == top):
            source, target, value, _, servers, _ = moves[i]
            after = tuple(n - (p == source) + (p == target) for p, n in enumerate(m))
            flows[i, row, markings.index(after)] = value * (1 if top else min(servers, m[source]))
        if top:
            vanishing[row] = True
            flows[:, row] /= flows[:, row].sum()
    whole, tangible = flows.sum(axis=0), ~vanishing
    visits = np.linalg.inv(np.eye(20) - whole * vanishing[:, None])
    rates = (whole @ visits)[np.ix_(tangible, tangible)]
    generator, start = rates - np.diag(rates.sum(axis=1)), visits[markings.index((0, 3, 0, 0))]
    model, size = net(text), len(rates)
    for index in (1, 3, 5, 8):
        per_visit = visits @ (flows[index].sum(axis=1) * vanishing)
        earning = (flows[index].sum(axis=1) + whole @ per_visit)[tangible]
        integral = expm(np.block([[generator, earning[:, None]], [np.zeros((1, size + 1))]]))[:size, size]
        truth = start[tangible] @ integral + per_visit[markings.index((0, 3, 0, 0))]
        assert model.check(f'R{{"t{index}"}}=? [ C<=1 ]').value == pytest.approx(truth, rel=1e-6, abs=1e-13)


@pytest.mark.parametrize("leak", [1, 1e-12])
def test_a_vanishing_loop_loses_no_digit(leak):
    model = net(LOOP, leak=leak)
    assert model.space.count == 1
    assert_encloses(model.check('R{"stay"}=? [ S ]'), 2 * 3 / leak)
    assert_encloses(model.check('R{"again"}=? [ F Done=1 ]'), 3 / leak)
    assert model.check("P=? [ F Check>0 ]").value == 0


def test_a_timeless_trap_is_refused_with_a_trace():
    text = LOOP.replace("Try = 1", "Try").replace("place Done", "place Done = 1")
    with pytest.raises(mc.InputError, match=r"(?s)timeless trap.*\(Try=1\), again, doubt, stay.*reached by: next"):
        net(text, leak=0).space  # noqa: B018


def test_a_long_chain_of_vanishing_markings():
    model = net("""place A; place B = 1;
        transition fill : B -> 200000*A exp(1);
        transition drain : 2*A -> A immediate priority=2;
        transition last : A -> B immediate;""")
    assert_encloses(model.check('R{"drain"}=? [ S ]'), 199_999, rel=1e-9)


def test_arcs_capacities_and_degrees():
    model = net("""place Raw = 5; place Bin capacity=4;
        transition pair : Raw, Raw -> 2*Bin exp(1) servers=inf;
        transition flush : (Bin)*Bin -> (Bin)*Raw exp(Bin/2);""")
    assert model.space.count == 3
    assert_encloses(model.check("S=? [ Bin=4 ]"), 0.5 / (1 + 1 + 0.5))


def test_confusion_is_reported_only_where_order_matters():
    text = """place A = 1; place B = 1; place C; place X; place Y;
        transition early : A -> C immediate;
        transition left : B -> X immediate priority=1;
        transition right : B, C -> Y immediate;
        transition idle : -> exp(1);"""
    for variant, expected in ((text, True), (text.replace("C immediate;", "C immediate priority=2;"), False)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            net(variant).space  # noqa: B018
        assert any("confusion: early and left" in str(each.message) for each in caught) is expected


@pytest.mark.parametrize(
    ("memory", "mean"),
    [("enabling", 1.25 * (1.25**2 - 1) / 0.5), ("age", 1.25), ("resample", (1.75**2 - 1) / 1.5 * 1.25)],
)
def test_memory_policies(memory, mean):
    """A job of Laplace transform L that restarts at rate r is up for (1/L(r) − 1)/r, and down for a quarter of that."""
    model = net(f"""place Up = 1; place Down; place Job = 1;
        transition job : Job, Up -> Up erlang(2, 2) memory={memory};
        transition fail : Up -> Down exp(0.5);
        transition repair : Down -> Up exp(2);
        transition noise : -> exp(1);""")
    assert_encloses(model.check('R{"time"}=? [ F Job=0 ]'), mean)
    assert model.space.count == 4 < model.space.size


@pytest.mark.parametrize("option", ["", "guard=(Free<9)", "guard=(Free<9) memory=age"])
@pytest.mark.parametrize("law", ["erlang(3, 3)", "ph([0.25, 0.75], [[-1, 0.5], [0, -1]])"])
def test_erlangs_loss_formula_holds_for_counted_and_listed_draws(law, option):
    model = net(f"""place Free = 3; place Busy;
        transition call : Free -> Busy exp(2);
        transition hangup : Busy -> Free {law} servers=inf {option};""")
    load = 2 if law.startswith("erlang") else 2.25
    assert_encloses(model.check("S=? [ Free=0 ]"), load**3 / 6 / sum(load**k / math.factorial(k) for k in range(4)))


def test_the_youngest_draw_is_dropped_first():
    """The older job is never disturbed, so it ends after its own Erlang delay, if the visitor's has not ended first."""
    model = net("""place Jobs = 1; place Away = 1; place Done;
        transition come : Away -> Jobs exp(1000);
        transition go : 2*Jobs -> Jobs, Away exp(1e9);
        transition work : Jobs -> Done erlang(2, 1) servers=2;""")
    assert model.check("P=? [ F Done=1 ]").value == 1
    assert model.check('R{"time"}=? [ F Done=1 ]').value == pytest.approx(2, rel=1e-6)


def test_the_next_operator_does_not_see_phases():
    model = net("place A = 1; transition t : A -> erlang(2, 1);")
    assert [model.check(text).value for text in ("P=? [ X A=0 ]", "P>0 [ X A=0 ]")] == [1, True]
    assert_encloses(model.check("P=? [ X<=1 A=0 ]"), 1 - 2 / math.e)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("place A; transition t : A -> B exp(1);", r":1:30: transition t: unknown place B"),
        ("place A; const A = 1;", "A is defined twice"),
        ("place exp;", "reserved"),
        ("", "empty"),
        ("const a = b; const b = a; place A = a;", "cyclic"),
        ("const N; place A = N;", "N has no value"),
        ("place A = 0.5;", "must be an integer"),
        ("place A = 2 capacity=1;", "capacity"),
        ("place A; transition t : A -> A expo(1);", "(?s)expected a delay.*did you mean exp"),
        ("place A; transition t : A -> exp(1) server=2;", "did you mean servers"),
        ("place A; transition t : A -> exp(1) servers=2 servers=2;", "twice"),
        ("place A; transition t : A -> exp(1) servers=0;", "between 1 and"),
        ("place A; transition t : -> A exp(1) servers=inf;", "no input arc"),
        ("place A; transition t : A -> exp(-1);", "t: the rate is negative"),
        ("place A; transition t : A -> uniform(0, A);", "must be constant"),
        ("place A; transition t : A -> det(-1);", "negative"),
        ("place A; transition t : A -> uniform(2, 1);", "0 <= a < b"),
        ("place A; transition t : A -> discrete(1:0.5, 2:0.4);", "sum to 1"),
        ("place A; transition t : A -> erlang(1.5, 1);", "whole number"),
        ("place A; transition t : A -> ph([1, 0], [[-1, 1], [1, -1]]);", "singular"),
        ("place A; transition t : A -> ph([1], [[1]]);", "row sum"),
        ("place A; transition t : A -> interval(1, inf);", "no density"),
        ('place A; reward "r" on u = 1;', "unknown transition u"),
        ("place A = 2; transition t : A -> exp(A - 1.5);", r"rate of t is negative: -0.5, in state \(A=1\)"),
        ("place A = 1; transition t : A -> exp(1 / (A - 1));", "rate of t is not finite"),
        ("place A = 3; transition t : (A/2)*A -> exp(1);", "not a natural number: 1.5"),
        ("place A; transition t : (A)*A -> exp(1) servers=inf;", "t takes no token"),
    ],
)
def test_errors(text, message):
    with pytest.raises(mc.InputError, match=message) as caught:
        net(text).space  # noqa: B018
    assert caught.value.place


def test_default_measures_survive_a_reward_named_like_a_place():
    model = net('place A = 2; transition t : A -> A exp(3); reward "A" = 10 * A; reward "A" on t = 1;')
    values = {title: model.check(text).value for title, text in model.model.measures.items()}
    assert values == {"mean of A": 2, "throughput of t": 3, "reward A": 23}


def test_the_drawing(tmp_path):
    text = "place A = 2; place B; transition t : 2*A, !B -> (A+1)*B exp(A/2); transition u : B -> immediate;"
    net(text).export(tmp_path / "net.dot")
    drawing = (tmp_path / "net.dot").read_text(encoding="utf-8")
    for part in ('n0 -> n2 [label="2"', "arrowtail=odot", 'n2 -> n1 [label="A+1"', "exp(A/2)"):
        assert part in drawing


def test_the_initial_marking_is_initial_in_any_phase():
    text = "place Up = 1; place Down; transition f : Up -> Down erlang(3, 1); transition r : Down -> Up exp(1);"
    assert_encloses(net(text).check('S=? [ "init" ]'), 3 / 4)
    assert_encloses(net(text).check('filter(state, T=? [ F Down=1 ], "init")'), 3)
    for builder in ("explicit", "symbolic"):
        assert mc.load(mc.Source.of(text, "net.gspn"), builder=builder).check('P>=1 [ "init" U Down=1 ]')
