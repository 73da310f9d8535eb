"""Reduced models, decision diagrams and refilled matrices agree with the whole explicit chain."""

import json
import random

import numpy as np
import pytest

import mc
from helpers import EXAMPLES, ROOT, assert_agree, prism


def random_model(seed):
    draw = random.Random(seed)
    kind, lines, names = draw.choice(["ctmc", "ctmc", "dtmc"]), [], ["a", "b", "c"]
    for name in names:
        lines.append(f"module M{name} p{name}:[0..2]; {name}:[0..3] init {draw.randrange(2)};")
        for place in (0, 1, 2, draw.randrange(3)):
            other = draw.choice([name, name, "a"])
            guard = f"p{name}={place}" + draw.choice(["", "", "", f" & {other}<3"])
            values = ["", "", f"&({name}'={draw.randrange(4)})", f"&({name}'=mod({other}+1, 4))"]
            first, second = (f"(p{name}'={draw.randrange(3)}){draw.choice(values)}" for _ in range(2))
            weights = draw.choice([("0.3", "0.7"), ("0.5", "0.5"), (f"(1+{other})/5", f"1-(1+{other})/5")])
            lines.append(
                f"[{draw.choice(['', '', '', 'sync'])}] {guard} -> {weights[0]}:{first} + {weights[1]}:{second};"
            )
        lines.append("endmodule")
    return "\n".join([kind, *lines, "rewards pa=1 : 2; [sync] true : pb+0.5; endrewards"])


PROPERTIES = [
    "P=? [ pa!=2 | b<2 U pa=1 & a=2 ]", "P=? [ G<=3 pb<2 ]", "P=? [ pb<2 U[1,3] pb=1 ]", "S=? [ pa=0 ]", "R=? [ C<=2 ]",
    "R=? [ F pb=2 ]", "P=? [ X pc=1 ]", "P=? [ F<=2 P>0.31415 [ F<=1 pb=1 ] ]", "A [ G E [ F pa=0 ] ]", "A [ F pc=2 ]",
    "P>=1 [ F pa=2 ]", "P=? [ F pb=2 ]", "E [ X P>0 [ G pb<2 ] ]", 'filter(max, P=? [ F "deadlock" ], "init")',
]  # fmt: skip


PATHS = [
    'P{}=? [ pa!=2 U^{{rew{{"fees"}}<=3}} pb=2 ]', 'P{}=? [ F^{{rew{{"fees"}}>=2,steps<=9}} pc=1 ]',
    "P{}=? [ (G F pa=1) & (F (pb=1 & X pb=2)) ]", 'R{{"fees"}}{}=? [ F (pa=1 & F pb=1) ]',
]  # fmt: skip


@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "mdp"])
def test_budgets_and_ltl_on_reduced_models(kind, everything_is_large):
    for seed in range(3):
        text = kind + random_model(seed)[4:] + '\nrewards "fees" [sync] true : pb+1; [] pc=0 : 1; endrewards'
        models = [prism(text, disable="reduction"), prism(text), prism(text, builder="symbolic")]
        for property in (each.format("max" * (kind == "mdp")) for each in PATHS):
            truth, reduced, *others = (model.check(property) for model in models)
            assert reduced.details.get("reductions") or "^" not in property or ">=" in property
            for found in (reduced, *others):
                assert_agree(found, truth)


@pytest.fixture
def everything_is_large(monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 0)


def test_reductions_change_no_value(everything_is_large):
    done = set()
    for seed in range(6):
        whole, reduced = prism(random_model(seed), disable="reduction"), prism(random_model(seed))
        for property in PROPERTIES:
            assert_agree(found := reduced.check(property), whole.check(property))
            done |= {phrase.split()[0] for phrase in found.details.get("reductions", ())}
    assert done == {"dropped", "reset", "stopped", "passed"}


@pytest.mark.parametrize("seed", range(4))
def test_decision_diagrams_change_no_value(seed):
    whole, symbolic = prism(random_model(seed)), prism(random_model(seed), builder="symbolic")
    assert symbolic.space.count == whole.space.count
    for property in PROPERTIES:
        assert_agree(symbolic.check(property), whole.check(property))


@pytest.mark.parametrize("loop", ["", "[] s=4 & k>0 -> (s'=3);"], ids=["straight", "counting down"])
def test_certain_steps_are_no_blocks(loop):
    text = f"""dtmc module M s:[0..6]; n:[0..4]; k:[0..2];
        [draw] s=0 & n<4 -> 0.3:(s'=1) + 0.6:(s'=2)&(k'=2) + 0.1:(s'=5)&(n'=n>2 ? n : 0);
        [] s=1 -> (s'=2)&(n'=min(n+1,4)); [] s=2 -> (s'=3); [] s=3 -> (s'=4)&(k'=max(k-1,0));
        {loop} [] s=4 & (k=0 | {str(not loop).lower()}) -> (s'=0);
        [] s=5 -> (s'=n=3 ? 6 : 0); [] s=6 -> (s'=5); endmodule rewards [draw] true : 1; endrewards"""
    whole, symbolic = prism(text), prism(text, builder="symbolic")
    for property in ("P=? [ F n=4 ]", "P=? [ F<=40 n=4 ]", "R=? [ F n=3 ]", "R=? [ F n=4 ]", "P=? [ n<3 U k=1 ]"):
        assert_agree(symbolic.check(property), whole.check(property))
    assert symbolic.check("R=? [ F n=3 ]").details["reductions"] == ["bisimulation leaves 4 blocks"]


@pytest.mark.parametrize("seed", range(4, 7))
def test_a_compact_matrix_changes_no_value(seed):
    whole, compact = prism(random_model(seed)), prism(random_model(seed), builder="compact")
    assert (compact.space.count, compact.space.transitions) == (whole.space.count, whole.space.transitions)
    for property in PROPERTIES:
        assert_agree(compact.check(property), whole.check(property))


@pytest.mark.parametrize("target", ["mod(x*{k}+{k}, 90001)", "min(x+{k}-1, 90000)"], ids=["tiles", "rows"])
def test_a_compact_matrix_in_several_parts_with_long_rows_and_many_rates(target):
    steps = "".join(f"[] true -> 1+{k}/(x+1) : (x'={target.format(k=k)});" for k in range(2, 32))
    whole, compact = (
        prism(f"ctmc module M x:[0..90000]; {steps} endmodule", builder=b).space for b in ("explicit", "compact")
    )
    vector = np.random.default_rng(0).random(whole.size)
    places = np.argsort(whole.states[:, 0])[compact.states[:, 0]]
    assert np.allclose(compact.right(vector[places]), whole.right(vector)[places], rtol=1e-12)
    assert np.allclose(compact.left(vector[places]), whole.left(vector)[places], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "constants", "property"),
    [("service.pepa", {"clients": 2}, 'R{"reply"}=? [ S ]'), ("slots.san", {}, 'P=? [ F<=4 "ahead" ]')],
)
def test_other_formalisms_on_decision_diagrams(name, constants, property):
    whole, symbolic = (mc.load(EXAMPLES / name, constants, builder=builder) for builder in ("explicit", "symbolic"))
    assert symbolic.space.count == whole.space.count
    assert_agree(symbolic.check(property), whole.check(property))


def test_vanishing_states_on_decision_diagrams():
    text = """place A; place V = 2; place B; place C; transition go : A -> V exp(1) servers=inf;
        transition b : V -> B immediate weight=1; transition c : V -> C immediate weight=3;
        transition fromB : B -> A exp(2); transition fromC : C -> A exp(5);"""
    whole, symbolic = (mc.loads(text, "petri", builder=builder) for builder in ("explicit", "symbolic"))
    assert symbolic.space.count == whole.space.count
    for property in ("S=? [ B>0 ]", "P=? [ F<=1 A=2 ]", "P=? [ C>0 U A=2 ]", "E [ X A=1 ]", "A [ G V=0 ]"):
        assert_agree(symbolic.check(property), whole.check(property))


def test_diagrams_take_over_what_would_not_fit(command, tmp_path, monkeypatch):
    monkeypatch.setattr("mc_reduction._building.VERY_LARGE", 1000)
    copies = [
        f"module M{i} x{i}:[0..1]; [] x{i}=0 -> 1:(x{i}'=1); [] x{i}=1 -> 3:(x{i}'=0); endmodule" for i in range(40)
    ]
    (tmp_path / "m.prism").write_text(
        "\n".join(["ctmc", *copies, f"formula down = {'+'.join(f'x{i}' for i in range(40))};"])
    )
    assert json.loads(command("info", tmp_path / "m.prism", "--json").out)["states"] == 2**40
    (result,) = command("check", tmp_path / "m.prism", "S=? [ down=0 ]", "--json", "--disable", "folding,parts").runs[
        0
    ]["results"]
    assert result["lower"] <= 0.75**40 <= result["upper"] and result["reductions"] == ["bisimulation leaves 41 blocks"]
    assert "too many to list" in command("check", tmp_path / "m.prism", "filter(count, down=1)").err


def test_what_a_long_program_has_passed_is_forgotten(everything_is_large):
    """At each of 120 places a traveller finds a flag down, and raises it or not."""
    flags = "".join(f"f{i}:bool;" for i in range(120))
    step = "[] at={0} & !f{0} -> 0.5:(at'={1})&(f{0}'=true) + 0.49:(at'={1}) + 0.01:(at'=121);"
    steps = "".join(step.format(i, i + 1) for i in range(120))
    model = prism(f"mdp module M at:[0..121]; {flags} {steps} endmodule")
    assert model.check("Pmax=? [ F at=120 ]").value == pytest.approx(0.99**120) and model.size.states < 1000


def test_a_fault_on_decision_diagrams_has_its_state():
    with pytest.raises(mc.InputError, match=r"x is set to 4.*\(x=3\)"):
        prism("ctmc module M x:[0..3]; [] true -> (x'=x+1); endmodule", builder="symbolic").check("S=? [ x=0 ]")


def test_a_sweep_over_a_rate_keeps_the_states_and_starts_from_the_last_solution():
    question, first = (
        'R{"throughput"}=? [ S ]',
        prism(
            (ROOT / "benchmarks" / "models" / "kanban.prism").read_text().replace("ctmc", "ctmc const double k = 1;", 1)
            + "module Noise z:bool; [] true -> k : (z'=!z); endmodule",
            cards=2,
        ),
    )
    cold, second = first.check(question, solver="krylov"), first.with_constants(k=1.001)
    warm = second.check(question, solver="krylov")
    assert second.space.states is first.space.states and warm.iterations < cold.iterations / 2
    assert_agree(warm, cold)
    assert first.with_constants(k=0).space.size == first.space.size // 2


SLICED = """ctmc module A a:[0..40]; [] a<40 -> 1:(a'=a+1); [] a>0 -> 1:(a'=a-1); endmodule
    module B b:[0..30]; c:[0..30] init 30; {} endmodule"""


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("[] true -> 1:(b'=b+1);", "out of its range"),
        ("[] b<30 -> 28.5-b:(b'=b+1);", "negative"),
        ("[] b<30 -> 1/(29-b):(b'=b+1);", "not finite"),
        ("[] c>0 -> 1:(c'=c-1); [] true -> 1:(b'=mod(7, c));", "mod"),
    ],
)
def test_slicing_hides_no_error(commands, cause, monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 0)
    with pytest.raises(mc.InputError, match=cause):
        prism(SLICED.format(commands)).check("S=? [ a=0 ]")


@pytest.mark.parametrize("commands", ["[] b<30 -> 1:(b'=b+1);", "[] c>0 -> 1:(b'=b+1)&(c'=c-1);"])
def test_slicing_drops_what_its_guard_or_its_own_search_clears(commands, monkeypatch):
    monkeypatch.setattr("mc_reduction.LARGE", 0)
    result = prism(SLICED.format(commands)).check("S=? [ a=0 ]")
    assert result.lower <= 1 / 41 <= result.upper and result.details["reductions"][0].startswith("dropped b")
