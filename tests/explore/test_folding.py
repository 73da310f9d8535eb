"""Folding interchangeable copies changes no value and no count, and is refused wherever the copies differ."""

import json
import math
import random
from fractions import Fraction
from itertools import product

import pytest

import mc
from helpers import assert_encloses, prism


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 0)


def folds(result):
    return [phrase for phrase in result.details.get("reductions", ()) if phrase.startswith("folded")]


def random_copies(seed, odd_one=False):
    """Copies with a shared counter, a lock that names its holder, a joint action, and an action of their own."""
    draw = random.Random(seed)
    kind, ids = ["ctmc", "dtmc", "mdp", "ma"][seed % 4], range(1, draw.choice([2, 3, 3]) + 1)
    commands = []
    for place in (0, 1, 2, draw.randrange(3)):
        action = draw.choice(["[]", "[]", "[own#]", "[all]", "<>" if kind == "ma" else "[]"])
        guard = draw.choice(["", "", " & g<1", " & lock!=#", " & (OTHERS>0 | lock=0)", " & !x#"])
        shared = ["&(g'=1-g)", "&(lock'=#)", "&(lock'=0)"] if action in ("[]", "<>") else []
        also = ["", "&(x#'=!x#)", *shared]
        first, second = (f"(p#'={k}){draw.choice(also)}" for k in ((place + 1) % 3, place // 2))
        weight = draw.choice(["0.3", "(1+g)/4", "1/(2+OTHERS)"])
        commands.append(f"{action} p#={place}{guard} -> {weight}:{first} + 1-{weight}:{second};")
    commands += ["[all] p#=2 & x# -> (x#'=false);", "[own#] p#=1 & lock=# -> (p#'=0);"]
    lines = [kind, f"global g:[0..1]; global lock:[0..{len(ids)}];"]
    for i in ids:
        body = " ".join(commands).replace("OTHERS", "(" + "+".join(f"p{j}" for j in ids if j != i) + ")")
        if odd_one and i == ids[-1]:
            body = body.replace(
                *draw.choice([("p#=1", "p#>=1"), ("[all]", "[]"), ("lock=#", "lock=1"), ("0.3", "0.4")]), 2
            )
        lines.append(f"module M# p#:[0..2]; x#:bool; {body} endmodule".replace("#", str(i)))
    own = " ".join(f"[own{i}] true : 1+p{i};" for i in ids)
    lines += [f"formula sum = {'+'.join(f'p{i}' for i in ids)};", f"rewards g=1 : 2; {own} endrewards"]
    return "\n".join([*lines, f'label "agree" = {"&".join(f"p{i}=p{i + 1}" for i in ids[:-1])};'])


def properties(seed):
    best = ["", "", "max", "min"][seed % 4]
    shared = [f'P{best}=? [ g=0 | "agree" U sum=3 ]', f'R{best}=? [ F sum>2 & "agree" ]', "A [ G E [ F sum=0 ] ]"]
    stepping = [f"R{best}=? [ C<=4 ]", f"P{best}=? [ X P>0.3 [ F<=2 sum=3 ] ]", f"P{best}=? [ F p1=2 & g=1 ]"]
    return shared + (stepping if seed % 4 in (1, 2) else [f"S{best}=? [ sum=1 ]"])


def assert_same(found, truth):
    if isinstance(truth.value, bool):
        assert found.value is truth.value, truth.property
    else:
        assert found.lower <= truth.upper and truth.lower <= found.upper, truth.property
        assert found.value == pytest.approx(truth.value, rel=1e-5), truth.property


@pytest.mark.parametrize("seed", range(4))
def test_folding_changes_no_value_and_no_count(seed):
    text = random_copies(seed)
    whole, folded, both = prism(text, disable="reduction"), prism(text, disable="slicing"), prism(text)
    for property in properties(seed):
        truth = whole.check(property)
        assert_same(found := folded.check(property), truth)
        assert_same(both.check(property), truth)
        assert "p1" in property or (folds(found) and folded.size.states == whole.space.count)


@pytest.mark.parametrize("seed", [5, 6])
def test_folding_changes_no_fraction(seed):
    property = f"R{'max' * (seed == 6)}=? [ C<=5 ]"
    found, truth = (
        prism(random_copies(seed), disable=off).check(property, solver="exact") for off in ((), "reduction")
    )
    assert folds(found) and found.details["fraction"] == truth.details["fraction"]


@pytest.mark.parametrize("seed", range(8, 12))
def test_a_copy_that_differs_is_left_out(seed):
    text = random_copies(seed, odd_one=True)
    for property in properties(seed)[:2]:
        assert_same(prism(text).check(property), prism(text, disable="reduction").check(property))


@pytest.mark.parametrize("seed", [2, 3, 18, 47])
def test_diagrams_decide_probabilities_0_and_1_under_choices(seed):
    text = random_copies(seed, odd_one=True)
    whole, symbolic = (prism(text, builder=builder, disable="reduction") for builder in ("explicit", "symbolic"))
    assert symbolic.space.count == whole.space.count
    for path, best, bound in product(["g=0 U p1=2", "G sum<3 | x1"], ["min", "max"], [">0", ">=1"]):
        holds = f"P{best}{bound} [ {path} ]"
        for states in (f"{holds} & sum=1", f"!({holds}) & sum=2 & x1"):
            assert symbolic.check(f"E [ F {states} ]").value is whole.check(f"E [ F {states} ]").value, states


def test_diagrams_take_over_a_ring_with_choices(monkeypatch):
    monkeypatch.setattr("mc_reduction._building.VERY_LARGE", 1000)
    step = "0.5:(q{0}'=0)&(q{1}'=1)"
    lines = ["mdp", *(f"global q{i}:[0..1] init 1;" for i in range(45))]
    for i in range(45):
        lines.append(
            f"module M{i} [] q{i}=1 -> {step.format(i, (i - 1) % 45)} + {step.format(i, (i + 1) % 45)}; endmodule"
        )
    model = prism("\n".join(lines), disable=["reduction", "likely"], options={"blocks": 20})
    tokens = "+".join(f"q{i}" for i in range(45))
    assert [model.check(f"Pmax=? [ F {tokens}={k} ]").value for k in (0, 1)] == [0, 1]
    assert model.space.count == 2**45 - 1
    with pytest.raises(mc.LimitError, match="more blocks than the limit"):
        model.check("Pmax=? [ q0=0 | q2=1 U<=3 q1+q3=0 ]")
    with pytest.raises(mc.NotApplicable, match="too many to list"):
        model.scheduler(f"Pmax=? [ F {tokens}=1 ]")


def switches(count, *, last="", more=""):
    body = "x#:[0..2] START; [] x#<2 -> RATE:(x#'=x#+1); [down#] x#=2 -> 3:(x#'=0);"
    bodies = [body] * (count - 1) + [body.replace(*last) if last else body]
    modules = [f"module M# {each} endmodule".replace("#", str(i)) for i, each in enumerate(bodies)]
    text = "\n".join(["ctmc", *modules, f"formula sum = {'+'.join(f'x{i}' for i in range(count))};", more])
    return text.replace("START", "").replace("RATE", "1")


DOWN = "rewards [down0] true : 1; [down1] true : 1; [down2] true : %s; endrewards"


@pytest.mark.parametrize(
    ("text", "property", "copies"),
    [
        (switches(3), "S=? [ sum=0 ]", 3),
        (switches(3), "S=? [ 6-x2-x0-x1=2 ]", 3),
        (switches(3), "S=? [ x0+x1-x2=0 ]", 2),
        (switches(3), "P=? [ x0+x1<4 U x1+x2=4 ]", None),
        (switches(3), "S=? [ x0<=x1 & x1<=x2 & x2<x0+2 ]", None),
        (switches(4), "S=? [ x0<=x1 | x1<x2 & x2<x3 | x3=0 ]", None),
        (switches(5), "S=? [ x0*x1+x1*x2+x2*x3+x3*x4+x4*x0=1 ]", 5),  # a ring
        (switches(3, last=("RATE", "1.000001")), "S=? [ sum=0 ]", 2),
        (switches(3, last=("START", "init 1")), "P=? [ F<=1 sum=4 ]", 2),
        (switches(3, last=("[] ", "[] x#<2 -> (x#'=x#+1); [] ")), "S=? [ sum=0 ]", 2),  # the same command twice
        (switches(3, more=DOWN % 1), "R=? [ S ]", 3),
        (switches(3, more=DOWN % 2), "R=? [ S ]", 2),
        (switches(3, more="init sum=2 endinit"), 'filter(max, P=? [ F<=1 sum=6 ], "init")', 3),
        (switches(3, more="init sum=2 endinit"), 'filter(avg, P=? [ F<=1 sum=6 ], "init")', None),
        (switches(3), "filter(count, sum=2)", None),
    ],
    ids=range(15),
)
def test_only_what_is_treated_alike_is_folded(text, property, copies):
    found = prism(text, disable="slicing").check(property)
    assert [int(phrase.split()[1]) for phrase in folds(found)] == [copies] * bool(copies)
    assert_same(found, prism(text, disable="reduction").check(property))


def random_ring(seed, count, odd_one=False):
    """Stations that read their neighbours, and a lock that names its holder. Some are declared in no order."""
    draw, kind = random.Random(seed), ["ctmc", "dtmc", "mdp"][seed % 3]
    guards = [draw.choice(["pL<2", "pL<=p#", "!xL | pR=0", "pL+pR<3", "lock!=L"]) for _ in range(3)]
    updates = [draw.choice(["", "&(x#'=!xL)", "&(lock'=#)", "&(lock'=0)"]) for _ in range(3)]
    body = "".join(
        f"[] p#={n} & ({guards[n]}) -> (1+pL)/4:(p#'={(n + 1) % 3}){updates[n]} + 1-(1+pL)/4:(p#'=0);" for n in range(3)
    )
    modules = []
    for n in range(1, count + 1):
        own = body.replace("(1+pL)/4", "0.3", 2) if odd_one and n == 2 else body
        text = f"module M# p#:[0..2]; x#:bool; {own} [] p#=2 -> (p#'=1); endmodule"
        modules.append(text.replace("#", str(n)).replace("L", str(n - 1 or count)).replace("R", str(n % count + 1)))
    if seed % 2:
        draw.shuffle(modules)
    total = "+".join(f"p{n}" for n in range(1, count + 1))
    return "\n".join([kind, f"global lock:[0..{count}];", *modules, f"formula sum = {total};"])


@pytest.mark.parametrize("seed", range(6))
def test_turning_a_ring_changes_no_value_and_no_count(seed):
    best = "min" * (seed % 3 == 2)
    for odd_one in (False, True):
        text = random_ring(seed, 3 + seed // 3, odd_one)
        whole, folded = prism(text, disable="reduction"), prism(text, disable=["slicing", "likely"])
        for property in (f"P{best and 'max'}=? [ sum<4 U<=6 sum=3 ]", f"S{best}=? [ sum=1 ]"):
            assert_same(found := folded.check(property), whole.check(property))
            assert [each.endswith("their ring") for each in folds(found)] == [True] * (not odd_one)
            assert folded.size.states == whole.space.count


def test_a_ring_that_moves_in_step_from_a_long_initial_condition():
    # From three tokens at distances a, b and c, a ring of n needs 4abc/n steps (McIver and Morgan 2005).
    count = 9
    tokens = "+".join(f"(x{n}=x{(n + 1) % count}?1:0)" for n in range(count))
    lines = ["dtmc", f"formula tokens = {tokens};", "rewards true : 1; endrewards"]
    for n in range(count):
        moves = f"[s] x{n}=x{(n - 1) % count} -> 0.5:(x{n}'=0) + 0.5:(x{n}'=1);"
        lines.append(f"module M{n} x{n}:[0..1]; {moves} [s] x{n}!=x{(n - 1) % count} -> (x{n}'=1-x{n}); endmodule")
    three = " & ".join(["tokens<4", *(f"tokens!={-n}" for n in range(-2, 200))])
    model = prism("\n".join([*lines, f"init {three} endinit"]))
    assert_encloses(model.check('filter(max, R=? [ F tokens=1 ], "init")'), 4 * 3 * 3 * 3 / count)
    assert_encloses(model.check('filter(min, R=? [ F tokens=1 ], "init")'), 4 * 1 * 1 * 7 / count)
    assert model.check('filter(count, "init")').value == 2 * math.comb(count, 3)


def test_a_ring_that_is_wider_than_a_word_and_one_with_many_starts():
    # One token enters at any station, and is passed on until it leaves: it stays for 1/3 on average.
    count = 70
    held = "+".join(f"x{n}" for n in range(count))
    lines = ["ctmc", *(f"global x{n}:[0..1];" for n in range(count)), f"formula sum = {held};"]
    for n in range(count):
        moves = f"[] sum=0 -> 1:(x{n}'=1); [] x{n}=1 -> 3:(x{n}'=0) + 5:(x{n}'=0)&(x{(n + 1) % count}'=1);"
        lines.append(f"module M{n} {moves} endmodule")
    model = prism("\n".join(lines), disable=["slicing", "likely"])
    assert_encloses(found := model.check("S=? [ sum=0 ]"), 3 / (3 + count))
    assert folds(found) and model.size.states == count + 1
    text, property = random_ring(1, 3) + " init sum=2 & lock=0 endinit", 'filter(max, P=? [ F<=3 sum=4 ], "init")'
    assert_same(
        found := prism(text, disable="slicing").check(property), prism(text, disable="reduction").check(property)
    )
    assert folds(found)


def test_forty_copies_and_the_count_of_their_states(command, tmp_path, monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 10_000)
    (tmp_path / "m.prism").write_text(switches(40))
    (run,) = command("check", tmp_path / "m.prism", "S=? [ sum=0 ]", "--json", "--disable", "parts").runs
    (result,) = run["results"]
    assert run["states"] == 3**40 and result["lower"] <= Fraction(3, 7) ** 40 <= result["upper"]
    assert result["reductions"] == ["folded 40 copies of (x0) by keeping them sorted", "861 states are left"]


def test_a_path_that_explains_a_verdict_is_one_of_the_whole_model():
    result = prism(switches(3)).check("A [ G sum<6 ]")
    (entry,) = result.details["explanation"]
    moved = [step["changed"] for step in entry["path"][1:]]
    assert folds(result) and moved[0] == "x0=1" and sorted(moved) == [f"x{i}={k}" for i in range(3) for k in (1, 2)]


def test_a_small_model_is_built_whole(monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 20 * 3**4)
    model = prism(switches(4))
    assert "reductions" not in model.check("S=? [ sum=0 ]").details and model.space.transitions == 4 * 3**4


def test_many_properties_share_one_folded_model(command, tmp_path):
    (tmp_path / "m.prism").write_text(switches(4))
    questions = [f"S=? [ sum={k} ]" for k in range(9)]
    (run,) = command("check", tmp_path / "m.prism", *questions, "--json").runs
    assert all("15 states are left" in each["reductions"] for each in run["results"])
    assert sum(each["value"] for each in run["results"]) == pytest.approx(1)


def test_a_scheduler_is_for_the_whole_model(command, tmp_path):
    (model := tmp_path / "m.prism").write_text(random_copies(2))
    question = "Rmax=? [ F sum=3 ]"
    (run,) = command("check", model, question, "--scheduler", tmp_path / "s.csv", "--json").runs
    (under,) = command("check", model, "R=? [ F sum=3 ]", "--under", tmp_path / "s.csv", "--json").runs
    assert "reductions" not in run["results"][0]
    assert under["results"][0]["value"] == pytest.approx(run["results"][0]["value"])


@pytest.mark.parametrize(
    ("formalism", "text", "property"),
    [
        ("pepa", "A = (go, 1).B; B = (back, 3).A; A || A || A", "S=? [ B=0 ]"),
        (
            "petri",
            "".join(
                f"place A{i} = 1; place V{i}; place B{i}; transition go{i} : A{i} -> V{i} exp(1);"
                f"transition on{i} : V{i} -> B{i} immediate; transition back{i} : B{i} -> A{i} exp(3);"
                for i in range(3)
            ),
            "S=? [ B0+B1+B2=0 ]",
        ),
    ],
    ids=["pepa", "petri"],
)
def test_other_formalisms_fold(formalism, text, property):
    assert_encloses(result := mc.loads(text, formalism).check(property), 0.75**3)
    assert folds(result)


def test_jani_automata_fold():
    def edge(source, target, rate):
        return {"location": source, "rate": {"exp": rate}, "destinations": [{"location": target}]}

    def automaton(name):
        locations = [{"name": "up"}, {"name": "down", "transient-values": [{"ref": name, "value": 1}]}]
        edges = [edge("up", "down", 1), edge("down", "up", 3)]
        return {"name": name.upper(), "locations": locations, "initial-locations": ["up"], "edges": edges}

    document = {
        "jani-version": 1,
        "name": "three",
        "type": "ctmc",
        "variables": [{"name": name, "type": "int", "transient": True, "initial-value": 0} for name in "uvw"],
        "automata": [automaton(name) for name in "uvw"],
        "system": {"elements": [{"automaton": name} for name in "UVW"]},
    }
    assert_encloses(result := mc.loads(json.dumps(document), "jani").check("S=? [ u+v+w=0 ]"), 0.75**3)
    assert folds(result)
