"""Bounds on rewards, against models that count their own spending and against closed forms."""

import json
import math
import random
import tracemalloc

import pytest

import mc
from helpers import assert_encloses, prism

COIN = """dtmc module M done : bool; [toss] !done -> 0.5 : (done'=true) + 0.5 : true; endmodule
  rewards "cost" [toss] true : 0.1; endrewards"""


def random_pair(rng, kind, size=6):
    """A model with two rewards, and the same with counters for them. Many steps are free, and many form cycles."""
    plain, counting, rewards = [], [], {"a": [], "b": []}
    for state in range(size):
        own = rng.choice([0, 0, 0, 1]) * (kind != "ctmc")
        rewards["a"].append(f"s={state} : {own};" * own)
        for action in (f"t{state}_{n}" for n in range(rng.randint(1, 2))):
            a, b = rng.choice([0, 0, 0, 1, 2]), rng.choice([0, 0, 2, 3])
            branches = [(p, rng.randrange(size)) for p in rng.choice([["1"], ["0.3", "0.7"], ["0.5", "0.25", "0.25"]])]
            spend = f" & (a'=min(a+{a + own},9)) & (b'=min(b+{b},9))"
            for lines, more in ((plain, ""), (counting, spend)):
                lines.append(
                    f"[{action}] s={state} -> {' + '.join(f'{p} : (s{chr(39)}={t}){more}' for p, t in branches)};"
                )
            rewards["a"].append(f"[{action}] true : {a};")
            rewards["b"].append(f"[{action}] true : {b};")
    head = f"{kind} module M s : [0..{size - 1}];"
    earned = "".join(f'rewards "{name}" {" ".join(items)} endrewards ' for name, items in rewards.items())
    return (
        prism(f"{head} {' '.join(plain)} endmodule {earned}"),
        prism(f"{head} a : [0..9]; b : [0..9]; {' '.join(counting)} endmodule"),
    )


@pytest.mark.parametrize("kind", ["dtmc", "mdp", "ctmc"])
def test_budgets_agree_with_counters_in_the_model(kind, either_layout, models=8):
    rng, between = random.Random(kind), 0
    for _ in range(models):
        model, counted = random_pair(rng, kind)
        for _ in range(6):
            bounds = [(name, rng.choice(["<=", "<=", "<", ">=", ">", "="]), rng.randint(0, 7)) for name in "aba"]
            bounds = rng.sample(bounds, rng.randint(1, 3))
            window = ",".join(f'{{"{name}"}}{op}{limit}' for name, op, limit in bounds)
            met, goal = " & ".join(f"{name}{op}{limit}" for name, op, limit in bounds), rng.choice(["s=5", "s>3"])
            for operator in ["Pmin", "Pmax"] if kind == "mdp" else ["P"]:
                for negation in ("", "!"):
                    ours = f"[ {negation}(s!=1 U{window} {goal}) ]"
                    theirs = f"[ {negation}(s!=1 U {goal} & {met}) ]"
                    truth = counted.check(f"{operator}=? {theirs}", rel_epsilon=1e-11).value
                    assert_encloses(model.check(f"{operator}=? {ours}"), truth, slack=1e-10)
                    assert model.check(f"{operator}>0 {ours}").value == (truth > 0), ours
                    assert model.check(f"{operator}>=1 {ours}").value == (truth == 1), ours
                    between += 0 < truth < 1
    assert between > models


def test_tenths_add_up_exactly_and_ties_are_settled():
    model = prism(COIN)
    assert_encloses(model.check('P=? [ F{"cost"}<=0.3 done ]'), 7 / 8)
    assert_encloses(model.check('P=? [ F^{rew{"cost"}<0.3, steps>=0} done ]'), 3 / 4)
    assert_encloses(model.check('P=? [ G{"cost"}<=20 !done ]'), 2.0**-200)
    assert [model.check(f'P{op}7/8 [ F{{"cost"}}<=0.3 done ]').value for op in (">=", ">")] == [True, False]
    assert model.check('P<1 [ F{"cost"}<=500 done ] & P>0 [ G{"cost"}<=500 !done ]').value is True


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
def test_quantiles_over_a_budget(kind):
    model = prism(COIN.replace("dtmc", kind).replace("endmodule", "[] done -> true; endmodule"))
    assert_encloses(model.check('quantile(min b, P>=7/8 [ F{"cost"}<=b done ])'), 0.3)
    assert_encloses(model.check('quantile(max b, P>=0.2 [ F{"cost"}>=b done ])'), 0.3)


def test_memory_does_not_grow_with_the_budget():
    model, peaks = prism(COIN), []
    for budget in (1, 10, 100_000):
        tracemalloc.start()
        model.check(f'P=? [ F{{"cost"}}<={budget} done ]')
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


FREE = """ctmc module M s : [0..4];
  [] s=0 -> 3 : (s'=1) + 1 : (s'=4); [] s=1 -> 2 : (s'=2); [] s=2 -> 1 : (s'=1) + 1 : (s'=3); endmodule
  rewards "power" s=1 : 4; endrewards"""


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ('F{"power"}<=2 s=3', 0.75 * -math.expm1(-0.5)),
        ('F{"power"}>=2 s=3', 0.75 * math.exp(-0.5)),
        ('F{"power"}[2,6] s=3', 0.75 * (math.exp(-0.5) - math.exp(-1.5))),
        ('F{"power"}=2 s=1', 0.75 * math.exp(-0.5)),
        ('F{"power"}<=0 s>=3', 0.25),
        ('F{"power"}>0 s>=3', 0.75),
        ('G{"power"}<=400 s<3', 0.75 * math.exp(-100)),
    ],
)
def test_a_ctmc_with_states_that_earn_nothing(path, expected):
    """Three paths in four earn an exponential amount with mean 4."""
    assert_encloses(prism(FREE).check(f"P=? [ {path} ]"), expected)
    if expected > 0.01 and "=2 s=1" not in path:
        sampled = prism(FREE).check(f"P=? [ {path} ]", solver="simulate")
        assert sampled.lower <= expected <= sampled.upper


def test_a_quantile_over_a_rate_of_spending():
    assert_encloses(prism(FREE).check('quantile(min b, P>=0.5 [ F{"power"}<=b s=3 ])'), 4 * math.log(3))


def test_the_simulator_counts_tenths():
    sampled = prism(COIN).check('P=? [ F{"cost"}[0.2,0.3] done ]', solver="simulate")
    assert sampled.lower <= 3 / 8 <= sampled.upper


@pytest.mark.parametrize(
    ("model", "path", "cause"),
    [
        (COIN.replace("0.1", "-1"), 'F{"cost"}<=1 done', "not negative"),
        (COIN, 'F{"cost"}<=-1 done', "negative"),
        (COIN, 'G F{"cost"}<=1 done', "not supported here"),
        (COIN, 'F{"cost"}<=1e20 done', "levels"),
        (FREE, 'F^{rew{"power"}<=1, steps<=2} s=3', "the only one"),
    ],
)
def test_refusals(model, path, cause):
    with pytest.raises(mc.McError, match=cause):
        prism(model).check(f"P=? [ {path} ]")


@pytest.mark.parametrize("kind", ["dtmc", "mdp"])
@pytest.mark.parametrize("other", [1, 5])
def test_jani_budgets_never_count_a_mean(kind, other):
    def outcome(cost):
        assignments = [{"ref": "done", "value": True}, {"ref": "cost", "value": cost}]
        return {"location": "l", "probability": {"exp": 0.5}, "assignments": assignments}

    def asked(name, path):
        values = {"op": "Pmax", "exp": path}
        return {
            "name": name,
            "expression": {"op": "filter", "fun": "max", "states": {"op": "initial"}, "values": values},
        }

    bound = {"exp": "cost", "accumulate": ["steps"], "bounds": {"upper": 5, "upper-exclusive": True}}
    edge = {"location": "l", "guard": {"exp": {"op": "¬", "exp": "done"}}, "destinations": [outcome(1), outcome(other)]}
    text = {
        "jani-version": 1, "name": "m", "type": kind,
        "variables": [
            {"name": "done", "type": "bool", "initial-value": False},
            {"name": "cost", "type": "int", "transient": True, "initial-value": 0},
        ],
        "automata": [{"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": [edge]}],
        "system": {"elements": [{"automaton": "a"}]},
        "properties": [
            asked("cheap", {"op": "U", "left": True, "right": "done", "reward-bounds": [bound]}),
            asked("never", {"op": "¬", "exp": {"op": "F", "exp": {"op": "G", "exp": "done"}}}),
        ],
    }  # fmt: skip
    model = mc.load(mc.Source.of(json.dumps(text), "m.jani"))
    assert model.check('"never"').value == 0
    if other == 1:
        assert model.check('"cheap"').value == 1
    else:
        with pytest.raises(mc.NotApplicable, match="differs between an action's outcomes"):
            model.check('"cheap"')
