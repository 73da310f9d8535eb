"""The likely states, against the whole model and against closed forms."""

import math
import random
from contextlib import suppress

import numpy as np
import pytest
from scipy import stats

import mc
from mc.expr import TRUE, Variable, apply, evaluate, if_else
from mc_reduction.likely._boxes import Boxes
from mc_reduction.likely._commands import Commands
from mc_reduction.likely._drift import find_drift

pytestmark = pytest.mark.filterwarnings("ignore::mc.ModelWarning")


def holds(result, truth):
    assert result.guarantee in ("bound", "exact")
    assert result.lower <= truth * (1 + 1e-12) and truth * (1 - 1e-12) <= result.upper, (result, truth)


def units(count, rng, kind="ctmc"):
    """Units that wear and fail, a crew, and a queue that fills while some are down."""
    down = "+".join(f"(u{i}=2?1:0)" for i in range(count))
    lines = [f"{kind} formula down = {down}; module M q:[0..{rng.randint(9, 40)}];"]
    lines += [f"u{i}:[0..2];" for i in range(count)]
    lines[0] = lines[0].replace("module", f"const K = {lines[0].split('..')[1][:-2]}; module")
    moves = [("", "q<K", f"{rng.uniform(0.05, 0.3):.3f}*(1+down)/3", "(q'=q+1)"), ("serve", "q>0", "1", "(q'=q-1)")]
    for i in range(count):
        wear, mend = f"{10 ** rng.uniform(-3, -1.5):.5f}", f"{rng.uniform(0.3, 1):.3f}"
        moves += [("", f"u{i}=0", wear, f"(u{i}'={rng.choice([1, 2])})"), ("", f"u{i}=1", "0.5", f"(u{i}'=2)")]
        moves.append(
            ("mend", f"u{i}=2", rng.choice([mend, f"{mend}/down"]), f"(u{i}'={rng.choice([0, 0, 0, 1]) if i else 0})")
        )
    for action, guard, rate, update in moves:
        rest = "" if kind == "ctmc" else f" + 1-({rate})/2:true"
        lines.append(f"[{action}] {guard} -> ({rate}){'/2' * bool(rest)}:{update}{rest};")
    lines.append('endmodule rewards "cost" true : q*q + down; [mend] true : 3; endrewards')
    lines.append('rewards "gain" true : 1 - 4*down; [serve] true : 2; endrewards')
    return "\n".join(lines)


def net(count, rng):
    """Immediate transitions hand a crew to the units."""
    lines = [f"place Crew = {rng.choice([1, 2])};"]
    for i in range(count):
        lines += [
            f"place U{i} = 1; place W{i}; place R{i};",
            f"transition f{i} : U{i} -> W{i} exp({10 ** rng.uniform(-3, -2):.5f});",
            f"transition s{i} : W{i}, Crew -> R{i} immediate weight={rng.randint(1, 3)};",
            f"transition r{i} : R{i} -> U{i}, Crew exp({rng.uniform(0.3, 1):.3f});",
        ]
    return "\n".join([*lines, f'label "two" = {"+".join(f"U{i}" for i in range(count))} <= {count - 2};'])


PATHS = ["[ F<=20 down>=2 ]", "[ down<3 U[5,20] down=1 ]", "[ G<=10 down<2 ]", "[ down<2 U q>=3 ]"]
CHAINS = [
    *(f"P=? {path}" for path in PATHS),
    *("S=? [ down>=1 ]", "T=? [ F down>=2 ]", 'R{"cost"}=? [ F down>=2 ]', "P=? [ F=9 q>0 ]"),
    *(f'R{{"{name}"}}=? [ {window} ]' for name in ("cost", "gain") for window in ("S", "I=9", "C<=9")),
]
DECISIONS = [f"P{end}=? {path}" for end in ("min", "max") for path in (PATHS[0], *PATHS[2:])]
NETS = ['P=? [ F<=20 "two" ]', 'P=? [ !"two" U[5,20] U0=0 ]', 'S=? [ "two" ]', 'T=? [ F "two" ]']


def compare(text, formalism, properties, limit):
    """Return how many intervals came from a true part of the states."""
    whole, part, partial = mc.loads(text, formalism), mc.loads(text, formalism, max_states=limit), 0
    for each in properties:
        truth = whole.check(each)
        with suppress(mc.NotApplicable):
            found = part.check(each, solver="likely")
            assert found.lower <= truth.upper and truth.lower <= found.upper, (each, found, truth)
            partial += found.details["likely states"] < whole.space.size
    return partial


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "properties"), [("ctmc", CHAINS), ("dtmc", CHAINS), ("mdp", DECISIONS)])
def test_partial_intervals_hold_the_value_of_the_whole_model(seed, kind, properties):
    rng = random.Random(seed)
    assert compare(units(4, rng, kind), "prism", properties, rng.choice([150, 400])) >= len(properties) // 2


@pytest.mark.parametrize("seed", range(2))
def test_immediate_transitions(seed):
    assert compare(net(6, random.Random(seed)), "petri", NETS, 150) == len(NETS)


def test_a_markov_automaton():
    text = """ma module M a:[0..25]; b:[0..25]; new:bool;
    <> !new & a+b<25 -> 1:(new'=true); <> !new & a>0 -> 3:(a'=a-1); <> !new & b>0 -> 2:(b'=b-1);
    [left] new -> (a'=a+1)&(new'=false); [right] new -> 0.9:(b'=b+1)&(new'=false) + 0.1:(new'=false); endmodule"""
    paths = ["P{}=? [ F<=2 a>=3 ]", "P{}=? [ b<2 U a>=2 ]", "P{}=? [ G<=1 b<2 ]"]
    assert compare(text, "prism", [each.format(end) for each in paths for end in ("min", "max")], 60) == 6


@pytest.mark.parametrize("seed", range(4))
def test_the_drift_holds_in_every_state_but_the_exceptions(seed):
    loaded = mc.loads(units(3, random.Random(seed)), "prism")
    chain, cost = loaded.space, 1 + loaded.model.names["q"] / 8
    states = chain.states
    drift = find_drift(Commands(loaded.model), cost, TRUE, states[:20], states[20:60])
    potential, is_exception = chain.evaluate(drift.potential), (states[:, None] == drift.exceptions).all(2).any(1)
    falls = chain.right(potential) - chain.exits * potential <= -chain.evaluate(cost)
    assert potential.min() >= 0 and (falls | is_exception).all() and is_exception.mean() < 0.5


@pytest.mark.parametrize("seed", range(20))
def test_boxes_enclose_every_point(seed):
    rng, variables = random.Random(seed), [Variable("a", 0, 1), Variable("x", 0, 50), Variable("y", -20, 20)]

    def number(depth):
        if not depth:
            return rng.choice([*(each.expr for each in variables), rng.randint(-3, 3), rng.randint(1, 9) / 4])
        a, b = number(depth - 1), number(depth - 1)
        op = rng.choice(["+", "-", "*", "*", "/", "min", "max", "abs", "floor", "^", "?"])
        if op == "?":
            test = apply(rng.choice(["<", "<=", "=", "!=", ">", ">="]), a, b)
            return if_else(test | ~(variables[0].expr > 0), number(depth - 1), a)
        return apply(op, a) if op in ("abs", "floor") else apply(op, a, 2 if op == "^" else b)

    ends = np.sort([[[rng.randint(v.low, v.high) for v in variables] for _ in range(8)] for _ in range(2)], axis=0)
    boxes, expr = Boxes(variables, *ends.astype(float)), number(3)
    found = boxes.range(expr)
    for box in list(range(8)) * 10:
        known = {v.expr: rng.randint(*ends[:, box, column].tolist()) for column, v in enumerate(variables)}
        with suppress(ArithmeticError):
            value = evaluate(expr, known)
            assert not math.isfinite(value) or float(found.lower[box]) <= value <= float(found.upper[box])


POISSON = """ctmc module M m : int init 0; [] true -> 40 : (m'=m+1); [] m>0 -> 0.5*m : (m'=m-1); endmodule
rewards "square" true : m*m; endrewards"""


def test_an_infinite_model():
    model, mean = mc.loads(POISSON, "prism", max_states=20_000), 80 * -math.expm1(-1.5)
    for text, truth in [
        ("P=? [ F=3 m>=90 ]", stats.poisson.sf(89, mean)),
        ("S=? [ m>130 ]", stats.poisson.sf(130, 80)),
        ('R{"square"}=? [ I=3 ]', mean + mean**2),
        ('R{"square"}=? [ S ]', 80 + 80**2),
    ]:
        holds(result := model.check(text), truth)
        assert (result.solver, result.upper - result.lower < 1e-6 * truth) == ("likely", True)


def test_queues_in_tandem_have_a_long_run():
    text = """place A; place B; transition a : -> A exp(1); transition b : A -> B exp(3);
    transition c : B -> exp(4); reward "jobs" = A + B;"""
    holds(mc.loads(text, "petri").check('R{"jobs"}=? [ S ]', solver="likely"), 1 / 2 + 1 / 3)


@pytest.mark.parametrize("rate", [1, 1.5])
def test_an_unstable_queue_gets_no_bound(rate):
    text = f"ctmc module M n : int init 0; [] true -> {rate}:(n'=n+1); [] n>0 -> 1:(n'=n-1); endmodule"
    with pytest.raises(mc.NotApplicable, match=r"drift|do not bound"):
        mc.loads(text, "prism", max_states=3000).check("S=? [ n=0 ]", solver="likely")


def test_a_tie_ends_once_only_rounding_is_left():
    text = "ctmc module M n : int init 0; [] true -> 1:(n'=n+1); [] n>0 -> 2:(n'=n-1); endmodule"
    result = mc.loads(text, "prism").check("S>=0.5 [ n=0 ]", solver="likely")
    assert result.value == "unknown" and result.details["likely states"] < 100_000


@pytest.mark.parametrize(
    "question",
    ["filter(forall, m<5)", "filter(count, m=1)", "filter(range, m)", 'filter(max, m, "init")', '"init"'],
)
def test_nothing_is_claimed_of_all_states(question):
    with pytest.raises(mc.LimitError, match="may be infinite"):
        mc.loads(POISSON, "prism", max_states=100).check(question)
    with pytest.raises(mc.NotApplicable, match="unbounded"):
        mc.loads("place m; transition a : -> m exp(1);", "petri").check(question)


def test_a_trap_far_away_is_not_overlooked():
    text = """ctmc module M n : [0..900]; [] n<900 -> 1:(n'=n+1); [] n>0 & n<900 -> 2:(n'=n-1); endmodule"""
    with suppress(mc.NotApplicable):
        assert mc.loads(text, "prism", max_states=200).check("S=? [ n=0 ]", solver="likely").lower <= 0


DETOUR = """place Live = 1; place Q capacity=14; place Flag; place Slow; place Done;
transition up : Live -> Live, Q exp(1); transition down : Live, Q -> Live exp(2);
transition end : Live, !Q -> Done exp(1); transition stray : Live, 14*Q -> Flag exp(1);"""


def test_a_far_vanishing_state_is_no_goal():
    text = DETOUR + "transition on : Flag -> Slow immediate; transition back : Slow -> Done exp(1e-6);"
    question = "T=? [ F Done+Flag>0 ]"
    truth = mc.loads(text, "petri").check(question).value
    holds(mc.loads(text, "petri", max_states=12).check(question, solver="likely"), truth)


def test_a_fee_that_no_drift_covers_is_refused():
    text = DETOUR + 'transition pay : Flag -> Done immediate; reward "fee" on pay = 1e9;'
    with pytest.raises(mc.NotApplicable, match="nothing bounds what its firings earn"):
        mc.loads(text, "petri", max_states=12).check('R{"fee"}=? [ F Done>0 ]', solver="likely")


def crew(count):
    failed = "+".join(f"u{i}" for i in range(count))
    moves = "[] u{0}=0 -> {1}e-5:(u{0}'=1); [] u{0}=1 -> 1/({2}*failed):(u{0}'=0);"
    modules = (f"module U{i} u{i}:[0..1]; {moves.format(i, 1 + i, 5 + i % 7)} endmodule" for i in range(count))
    polynomial = np.poly([-(1 + i) * 1e-5 * (5 + i % 7) for i in range(count)])  # the chain is reversible
    weights = [math.factorial(k) * each for k, each in enumerate(polynomial)]
    return f"ctmc formula failed = {failed}; {' '.join(modules)}", sum(weights[2:]) / sum(weights)


def test_it_is_chosen_unasked(monkeypatch):
    monkeypatch.setattr("mc_reduction._building.FIRST_TURN", 20_000)
    text, truth = crew(36)
    model = mc.loads(text, "prism")
    holds(result := model.check("S=? [ failed>=2 ]", rel_epsilon=0.01), truth)
    assert (result.solver, "likeliest" in result.details["reductions"][0]) == ("likely", True)
    assert model.check(f"S<{2 * truth} [ failed>=2 ]").value is True
    assert model.check("P>0.5 [ F<=10 failed>=2 ]").value is False


def test_urgent_actions_are_not_listed_in_every_order():
    alarms = "".join(f"module A{i} a{i}:bool; [] broken & !a{i} -> (a{i}'=true); endmodule " for i in range(40))
    text = f"ma module M broken:bool; <> !broken -> 2:(broken'=true); endmodule {alarms}"
    model, everyone = mc.loads(text, "prism"), "&".join(f"a{i}" for i in range(40))
    holds(model.check(f"Pmax=? [ F<=1 {everyone} ]", solver="likely"), -math.expm1(-2))
    holds(model.check(f"Tmin=? [ F {everyone} ]", solver="likely"), 0.5)


def test_a_plan_needs_few_of_its_states():
    text = """mdp module M x:[0..2000]; y:[0..2000];
    [right] x<2000 -> 0.9:(x'=x+1) + 0.1:true; [up] y<2000 -> 0.8:(y'=y+1) + 0.2:true; endmodule
    rewards "steps" true : 1; endrewards"""
    result = mc.loads(text, "prism").check('R{"steps"}min=? [ F x>=30 & y>=20 ]', solver="likely")
    holds(result, 30 / 0.9 + 20 / 0.8)
    assert result.upper - result.lower < 1e-4 and result.details["likely states"] < 10_000
