"""Probabilities 0 and 1 on decision diagrams, and the quotients of models with choices, agree with the listed model."""

import random
from fractions import Fraction

import pytest

import mc
from helpers import assert_agree, prism


def random_decisions(seed, kind):
    """Two modules are alike, so that blocks hold several states. Only the first is seen apart."""
    draw, lines = random.Random(seed), []
    for place in (0, 0, 1, 1, 2, 2, 3, draw.randrange(4)):
        is_timed = kind == "ma" and (place >= 2 or draw.random() < 0.3)
        targets = range(4) if kind == "mdp" or is_timed else range(place + 1, 4)  # no Zeno cycle
        first, second = (f"(x'={draw.choice(targets)})" + draw.choice(["", "&(u'=!u)"]) for _ in range(2))
        update = draw.choice([first, f"1/3:{first} + 2/3:{second}", f"(1+y)/5:{first} + (4-y)/5:{second}"])
        label = "<>" if is_timed else f"[{draw.choice(['', 'own', 'own', 'sync'])}]"
        lines.append(f"{label} x={place}{draw.choice(['', '', ' & y<3'])} -> {update};")
    return f"""{kind} module A x:[0..3]; u:bool; {" ".join(lines)} [own] false -> true; endmodule
        module B = A[x=y, y=x, u=v, own=other] endmodule
        module C z:[0..2]; [sync] true -> (z'=mod(z+1,3)); [sync] z=1 -> 0.5:(z'=0) + 0.5:true; endmodule
        rewards "work" x=1 : 2; x=3 : 1; [own] true : x+0.5; endrewards
        rewards "fees" [sync] true : 2; [own] true : y; endrewards"""


ANY = [
    "P{}=? [ y!=2 U x=3 ]",
    "P{}=? [ G x+y<5 ]",
    'R{{"work"}}{}=? [ F x+y>4 ]',
    "LRA{}=? [ x=3 ]",
    "P{}=? [ F<=2 x+y=5 ]",
]
VERDICTS = ["P>=1 [ F x=3 ]", "P>0 [ G y<3 ]", "P<1 [ x<3 U y=2 ]", "P>=0.4321 [ F x=2 & y=2 ]"]
STEPS = [
    'P{}=? [ F^{{rew{{"fees"}}<=3}} x=3 & y=2 ]', "P{}=? [ (G F x=1) & (F (y=1 & X y=2)) ]", 'R{{"work"}}{}=? [ C<=4 ]',
    "P{}=? [ F<=3 P>0.31415 [ X y=1 ] ]",
]  # fmt: skip


@pytest.mark.parametrize("kind", ["mdp", "ma"])
@pytest.mark.parametrize("seed", range(3))
def test_quotients_change_no_optimum(kind, seed):
    whole, symbolic = (prism(random_decisions(seed, kind), builder=each) for each in ("explicit", "symbolic"))
    assert symbolic.space.count == whole.space.count
    numbers = [each.format(aim) for each in ANY + STEPS * (kind == "mdp") for aim in ("min", "max")]
    for property in numbers + VERDICTS:
        assert_agree(symbolic.check(property), whole.check(property))


def workers(count, kind="mdp"):
    """A scheduler picks who tries next. A try ends in 1 with probability 1/2, and in 2 with 1/4."""
    tries = "[] x{0}=0 -> 1/2:(x{0}'=1) + 1/4:(x{0}'=2) + 1/4:true; [] x{0}=1 -> true;"
    modules = "".join(f"module M{i} x{i}:[0..2]; {tries.format(i)} endmodule " for i in range(count))
    tally = {name: "+".join(f"(x{i}={k}?1:0)" for i in range(count)) for k, name in enumerate(["open", "good", "bad"])}
    return f"{kind} {modules}" + "".join(f"formula {name} = {each};" for name, each in tally.items())


@pytest.fixture
def early_turns(monkeypatch):
    monkeypatch.setattr("mc_reduction._building.FIRST_TURN", 20_000)
    monkeypatch.setattr("mc_reduction._building._TRIAL", 100)
    monkeypatch.setattr("mc_reduction._building._AHEAD", 1000)


def test_diagrams_end_a_search_that_they_make_needless(early_turns):
    model = prism(workers(18), disable=["folding", "likely"])
    assert (sure := model.check("Pmax=? [ F open=0 ]")).value == 1 and sure.guarantee == "exact"
    assert model.size.states > 3**17
    assert model.check("Pmin=? [ F good=18 ]").value == 0
    assert model.check("P>=1 [ F open=0 ]").value is False
    found = model.check("Pmax=? [ F good=18 ]")
    assert found.lower <= Fraction(2, 3) ** 18 <= found.upper and "bisimulation" in found.details["reductions"][-1]


def test_diagrams_for_one_property_do_not_bind_the_next(early_turns):
    model = prism(workers(11), disable=["reduction", "likely"], options={"blocks": 3})
    assert model.check("P>=1 [ F open=0 ]").value is False
    assert model.size.kind == "symbolic MDP"
    assert model.check("Pmax=? [ F<=11 open=0 ]").value == pytest.approx(0.75**11)


def test_diagrams_that_are_dropped_give_no_warning(early_turns):
    with pytest.warns(match="deadlock") as caught:
        prism(workers(11), disable=["reduction", "likely"], options={"blocks": 3}).check("Pmax=? [ F good=11 ]")
    assert len(caught) == 1


def test_variables_that_meet_are_drawn_together():
    pairs = range(30)
    variables = "".join(f"{name}{i}:bool;" for name in "ab" for i in pairs)
    flips = "".join(f"[] true -> (a{i}'=!a{i}) & (b{i}'=!b{i});" for i in pairs)
    assert prism(f"ctmc module M {variables} {flips} endmodule", builder="symbolic").space.count == 2**30


@pytest.mark.parametrize(
    ("rate", "property", "truth"),
    [
        (1, "P>=1 [ F {} ]", True),
        (1, "P>0 [ G !{} ]", False),
        (0, "P>=1 [ F {} ]", False),
        (1, "P<1 [ F<=50 {} ]", True),
    ],
)
def test_thresholds_of_a_tree_too_large_to_list(rate, property, truth):
    """The last event has failed from the start, but for a chance of 1e-20."""
    events = "".join(f'"e{i}" lambda={1 + i / 7:.3f};' for i in range(60))
    last = f'"last" lambda={rate};' if rate else '"last" prob=0.99999999999999999999;'
    gate = " ".join(f'"e{i}"' for i in range(60))
    tree = mc.loads(f'toplevel "top"; "top" and {gate} "last"; {events} {last}', "galileo")
    assert tree.check(property.format('"failed"')).value is truth


def test_diagrams_leave_a_budget_alone_if_states_vanish(monkeypatch):
    monkeypatch.setattr("mc_reduction._building.FIRST_TURN", 1)
    monkeypatch.setattr("mc_reduction._building._TRIAL", 1e7)
    monkeypatch.setattr("mc_reduction._building._AHEAD", 1e9)
    text = """place A = 9; place B; place C; transition go : A -> B exp(1); transition on : B -> C immediate weight=3;
        transition off : B -> immediate; reward "fee" on go = 2;"""
    model = mc.load(mc.Source.of(text, "net.gspn"))
    assert model.check('P=? [ F{"fee"}<=4 C=1 ]').value == pytest.approx(15 / 16)
