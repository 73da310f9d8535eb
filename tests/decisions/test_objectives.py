"""Several objectives, against one linear programme (Hordijk and Kallenberg 1984); schedulers with memory; discounts."""

import json
import math
import random

import numpy as np
import pytest
from scipy.optimize import linprog

import mc
from helpers import EXAMPLES, assert_encloses, prism

SIZE = 6
ROOMS = """mdp module M at:[0..3];  // a hall, two rooms, and a pit
[west] at=0 -> 0.9:(at'=1) + 0.1:(at'=3); [east] at=0 -> 0.8:(at'=2) + 0.2:(at'=3);
[back] at=1|at=2 -> (at'=0); [stay] at>0 -> true; endmodule
rewards "steps" [west] true: 1; [east] true: 1; endrewards"""
FORK = "mdp module M s:[0..2]; [a] s=0 -> (s'=1); [b] s=0 -> (s'=2); [] s>0 -> true; endmodule"


class Random:
    """States 4 and 5 are never left."""

    def __init__(self, seed):
        rng, lines = random.Random(seed), ["[] s>3 -> true;"]
        self.owners, self.rows = [4, 5], list(np.eye(SIZE)[4:])
        self.cost, self.gain = [0, 0], [0, 0]
        for state in (0, 0, 0, 1, 1, 2, 2, 3, 3):
            targets = rng.sample(range(SIZE), rng.choice([1, 1, 2, 3]))
            weights = [rng.choice([1, 2, 7]) for _ in targets]
            updates = " + ".join(f"{w}/{sum(weights)}:(s'={t})" for t, w in zip(targets, weights, strict=True))
            lines.append(f"[a{len(self.rows)}] s={state} -> {updates};")
            self.rows.append(np.bincount(targets, weights, SIZE) / sum(weights))
            self.owners.append(state)
            self.cost.append(rng.choice([0, 0, 1, 3]))
            self.gain.append(rng.choice([-1, 0, 1, 2]))
        rewards = (" ".join(f"[a{n}] true: {x};" for n, x in enumerate(each) if x) for each in (self.cost, self.gain))
        tail = 'endmodule rewards "cost" {} endrewards rewards "gain" {} endrewards'.format(*rewards)
        self.model = prism(f"mdp module M s:[0..5]; {' '.join(lines)} {tail}")
        none, owners = np.zeros(len(self.rows)), np.array(self.owners)
        #: Each objective, over the visits of each choice and then its frequencies in the long run.
        self.vectors = {
            "P{} [ F s=4 ]": np.append(none, owners == 4),
            "P{} [ G s!=5 ]": np.append(none, owners != 5),
            "S{} [ s<2 ]": np.append(none, owners < 2),
            'R{{"gain"}}{} [ S ]': np.append(none, self.gain),
            'R{{"cost"}}{} [ C ]': np.append(self.cost, none),
        }

    def best(self, vector, bounds, finite):
        own, moves = np.eye(SIZE)[self.owners].T, np.array(self.rows).T
        balance = np.block([[0 * own, own - moves], [own - moves, own]])
        limits = [(0, None)] * len(self.cost) + [(0, 0 if finite and each else None) for each in self.cost]
        rows, least = [-each for each, _ in bounds] or None, [-each for _, each in bounds] or None
        found = linprog(-vector, rows, least, balance, np.eye(2 * SIZE)[SIZE], limits)
        return -found.fun if found.status == 0 else None


@pytest.mark.parametrize("seed", range(40))
def test_random_objectives(seed):
    case, rng = Random(seed), random.Random(-seed)
    forms = rng.sample(list(case.vectors), rng.choice([2, 3]))
    signs = [-1 if "cost" in form else rng.choice([-1, 1]) for form in forms]
    vectors, finite = [sign * case.vectors[form] for form, sign in zip(forms, signs, strict=True)], "cost" in str(forms)
    bounds, texts = [], [forms[0].format("max=?" if signs[0] > 0 else "min=?")]
    for form, sign, vector in list(zip(forms, signs, vectors, strict=True))[1:]:
        most = case.best(vector, [], finite) or 0
        limit = round(sign * most - sign * rng.choice([0.0713, 0.3171]), 4)
        limit = limit if "R" in form else min(max(limit, 0.01), 0.99)
        bounds.append((vector, sign * limit))
        texts.append(form.format(f"{'>=' if sign > 0 else '<='}{limit}"))
    question, truth = f"multi({', '.join(texts)})", case.best(vectors[0], bounds, finite)
    result = case.model.check(question)
    if truth is None:
        endless = "cost" in forms[0] and case.best(0 * vectors[0], bounds, False) is not None
        assert result.value == (math.inf if endless else False)
        return
    assert result.lower - 1e-9 <= signs[0] * truth <= result.upper + 1e-9 and not result.reason
    chain = case.model.scheduler(question).induced()
    values = [sign * chain.check(form.format("=?")).value for form, sign in zip(forms, signs, strict=True)]
    assert values[0] == pytest.approx(truth, rel=3e-6, abs=1e-8)
    assert all(value >= least - 1e-8 for value, (_, least) in zip(values[1:], bounds, strict=True))
    asked = [form.format("max=?" if sign > 0 else "min=?") for form, sign in zip(forms[:2], signs, strict=False)]
    curve = case.model.check(f"multi({', '.join([*asked, *texts[2:]])})")
    points = np.array([list(each.values()) for each in curve.curve]) * signs[:2]
    for share in np.linspace(0, 1, 7):
        truth = case.best(share * vectors[0] + (1 - share) * vectors[1], bounds[1:], finite)
        assert (points @ [share, 1 - share]).max() == pytest.approx(
            truth, abs=max(curve.details["gap"].values()) + 1e-9
        )


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ("multi(P>=0.4 [ F s=1 ], P>=0.6 [ F s=2 ])", True),
        ("multi(P>0.4 [ F s=1 ], P>=0.6 [ F s=2 ])", False),
        ("multi(P>=1 [ F s=1 ], P<=0 [ F s=2 ])", True),
        ("multi(P>=1 [ F s=1 ], P>0 [ F s=2 ])", False),
        ("multi(P>0 [ F s=1 ], P>0 [ X s=2 ], S<1 [ s=2 ])", True),
        ("multi(Pmax=? [ F s=1 ], P>=1 [ F s=0 ], P>=1 [ G s>0 ])", False),
        ("!multi(P>=0.5 [ F s=1 ], P>=0.6 [ F s=2 ])", True),
        ("filter(count, multi(P>=0.5 [ F s=1 ], P>=0.5 [ G s>0 ]))", 1),
        ("multi(Pmax=? [ F s=1 ], P>=0.6 [ F s=2 ]) >= 0.4", True),
    ],
)
def test_thresholds_on_the_curve(question, truth):
    assert prism(FORK).check(question).value == truth


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ("multi(Pmax=? [ (F at=1) & (F at=2) ], P>=0.9 [ G at!=3 ])", 0),
        ("multi(Pmax=? [ (F at=1) & (F at=2) ], P>=0.81 [ G at!=3 ])", 0.36),
        ("multi(Pmax=? [ F G at=2 ], P>=0.45 [ G F at=1 ])", 0.4),
        ('multi(R{"steps"}min=? [ F at=2 | at=3 ], P<=0.5 [ F<=1 at=2 ])', 0.625 + 0.375 * 1.9),
        ('multi(R{"steps"}max=? [ C<=3 ], P>=0.85 [ G<=3 at!=3 ])', 1.5),
    ],
)
def test_formulas_and_steps(question, truth):
    result = prism(ROOMS).check(question)
    assert result.lower - 1e-12 <= truth <= result.upper + 1e-12 and result.upper - result.lower <= 1e-6 * truth


def test_one_component_serves_two_formulas_only_if_one_part_of_it_does():
    ring = prism("mdp module M s:[0..1]; [] true -> (s'=1-s); [] true -> true; endmodule")
    assert ring.check("multi(P>=1 [ G F s=0 ], P>=1 [ G F s=1 ])").value is True
    assert_encloses(ring.check("multi(Pmax=? [ F G s=0 ], P>=0.25 [ G F s=1 ])"), 0.75)
    assert_encloses(ring.check("multi(Smax=? [ s=0 ], P>=1 [ G F s=1 ])"), 1)
    assert_encloses(ring.check("multi(Smax=? [ s=0 ], P>=0.25 [ F G s=1 ])"), 0.75)
    roaming = ring.scheduler("multi(P>=1 [ G F s=0 ], P>=1 [ G F s=1 ])").induced()
    assert roaming.check("P>=1 [ (G F s=0) & (G F s=1) ]").value is True


def test_a_rare_risk_keeps_its_digits():
    model = prism(
        "mdp module M s:[0..2]; [fast] s=0 -> 1e-9:(s'=2) + 1-1e-9:(s'=1); [slow] s=0 -> 1e-13:(s'=2) + 1-1e-13:(s'=1);"
        "endmodule rewards [fast] true: 1; [slow] true: 5; endrewards"
    )
    assert_encloses(model.check("multi(Pmin=? [ F s=2 ], R<=4 [ C ])"), 0.25e-9 + 0.75e-13)


@pytest.mark.parametrize(
    "question",
    [
        'P{}=? [ F<=4 "sent" ]',
        'P{}=? [ G<=6 !"sent" ]',
        'P{}=? [ !"sent" U[4,6] "sent" ]',
        'P{}=? [ F{{"energy"}}<=5 "sent" ]',
        'P{}=? [ (F clear) & (X X !clear) & (F "sent") ]',
        'P{}=? [ F G "sent" ]',
        'R{{"energy"}}{}=? [ C<=5 ]',
        'R{{"energy"}}{}=? [ Cdiscount=0.8 ]',
        'R{{"energy"}}{}=? [ C<=4 discount=0.5 ]',
    ],
)
def test_a_written_scheduler_attains_its_value(question, tmp_path):
    model = mc.load(EXAMPLES / "sensor.prism")
    for optimum, path in (("min", tmp_path / "s.csv"), ("max", tmp_path / "s.json")):
        model.scheduler(question.format(optimum)).write(path)
        found = model.read_scheduler(path).induced().check(question.format(""))
        assert found.value == pytest.approx(model.check(question.format(optimum)).value, rel=2e-6)


def test_a_typed_scheduler_may_remember_and_toss(tmp_path, command):
    (path := tmp_path / "own.csv").write_text(
        "at,memory,action,probability,next\n0,0,west,1/3,1\n0,0,east,2/3,1\n1,1,back\n2,1,stay\n0,1,east\n"
    )
    scheduler = prism(ROOMS).read_scheduler(path)
    assert scheduler.actions(0, at=0) == {"west": 1 / 3, "east": 2 / 3}
    assert scheduler.induced().check("P>=58/75 [ F at=2 ] & P<=58/75 [ F at=2 ]").value is True
    (model := tmp_path / "rooms.prism").write_text(ROOMS)
    assert command("simulate", model, "--scheduler", path).code == 0
    for old, new, said in (("2/3", "0.5", "sum to 1"), ("0,1,east", "", "with memory 1"), ("1/3", "x", "no scheduler")):
        (wrong := tmp_path / "wrong.csv").write_text(path.read_text().replace(old, new))
        assert said in command("check", model, "P=? [ F at=2 ]", "--under", wrong).err


def test_discounts():
    flip = "module M s:[0..1]; [] s=0 -> 0.5:(s'=1) + 0.5:true; [] s=1 -> true; endmodule rewards s=0: {}; endrewards"
    assert_encloses(prism("dtmc " + flip.format(1)).check("R=? [ Cdiscount=0.9 ]"), 1 / 0.55)
    assert_encloses(prism("dtmc " + flip.format(1)).check("R=? [ C<=2 discount=0.9 ]"), 1.45)
    assert prism("dtmc " + flip.format(1)).check("R>=20/11 [ Cdiscount=0.9 ]").value is True
    assert_encloses(prism("mdp " + flip.format(-1)).check("Rmax=? [ Cdiscount=0.9 ]"), -1 / 0.55)
    assert_encloses(prism("ctmc " + flip.format(1)).check("R=? [ Cdiscount=0.9 ]"), 1 / (0.5 - math.log(0.9)))
    with pytest.raises(mc.InputError, match="at most 1"):
        prism("dtmc " + flip.format(1)).check("R=? [ Cdiscount=2 ]")


def test_a_curve_is_printed_and_drawn(command, tmp_path):
    (model := tmp_path / "fork.prism").write_text(FORK)
    question = "multi(Pmax=? [ F s=1 ], Pmax=? [ F s=2 ])"
    assert "2 corners" in command("check", model, question, "--plot", tmp_path / "curve.svg").out
    assert "Pmax=? [ F s=2 ]" in (tmp_path / "curve.svg").read_text()
    curve = json.loads(command("check", model, question, "--json").out)["runs"][0]["results"][0]["curve"]
    assert np.allclose([list(each.values()) for each in curve], [[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("question", "said"),
    [
        ("multi(P=? [ F at=1 ], P>0.1 [ F at=2 ])", "min=. or max"),
        ("multi(at=1, P>0.1 [ F at=2 ])", "one P, R or S"),
        ("multi(Pmax=? [ F at=1 ], Pmax=? [ F at=2 ], Pmax=? [ F at=3 ])", "two objectives"),
        ("multi(Tmax=? [ F at=3 ], P>0.1 [ F at=2 ])", "for ever"),
        ("1 + multi(Pmax=? [ F at=1 ], Pmax=? [ F at=2 ])", "whole property"),
    ],
)
def test_refusals(question, said):
    with pytest.raises(mc.McError, match=said):
        prism(ROOMS).check(question)


def test_a_total_that_never_ends_is_not_taken_for_one_that_cannot_be_had():
    model = prism(f"{FORK} rewards s=1 : 1; endrewards")
    for question in ("multi(Rmax=? [ C ])", "multi(R>=7 [ C ], P>=0.5 [ F s=2 ])"):
        with pytest.raises(mc.NotApplicable, match="for ever"):
            model.check(question)
    assert model.check("multi(Rmax=? [ C ], P>=1 [ F s=2 ])").value == 0
    with pytest.raises(mc.NotApplicable, match="no curve"):
        model.check("multi(Rmin=? [ C ], Pmax=? [ F s=2 ], P>=0.5 [ F s=1 ])")


def test_the_columns_of_a_scheduler_may_stand_in_any_order(tmp_path):
    (tmp_path / "own.csv").write_text("memory,at,action,next\n0,0,west,1\n1,1,back,1\n1,0,east,1\n1,2,stay,1\n")
    assert_encloses(prism(ROOMS).read_scheduler(tmp_path / "own.csv").induced().check("P=? [ F at=2 ]"), 0.72)


def test_the_initial_state_is_initial_with_any_memory():
    chain = prism(ROOMS).scheduler('Pmax=? [ X X "init" ]').induced()
    assert_encloses(chain.check('P=? [ X X "init" ]'), 0.9)
    assert_encloses(chain.check('filter(state, P=? [ X at=1 ], "init")'), 0.9)
