"""Models written as PRISM, JANI and PNML, and then checked again by mc and by Storm."""

import math
from pathlib import Path

import pytest

import mc

EXAMPLES = Path(__file__).parents[2] / "examples"
WALK = """dtmc
module a  x : [0..6] init 2;  b : bool;
  [up]   x < 6 -> (x + 1)/8 : (x'=x + 1) + 1 - (x + 1)/8 : (b'=!b);
  [down] x > 0 & x < 6 -> 1/3 : (x'=abs(x - 3)) + 2/3 : (x'=round(sqrt(x)));
endmodule
module c  y : [0..1];  [up] true -> 0.5 : (y'=0) + 0.5 : (y'=1);  [down] y = 1 -> true;  endmodule
label "top" = x = 6;
rewards "cost"  [up] true : exp(x/5);  [down] b : ln(x + 1);  y = 1 : x/4;  endrewards
"""
CHOICES = """mdp
module a  x : [0..4];
  [slow] x < 4 -> 0.9 : (x'=x + 1) + 0.1 : true;
  [slow] x < 3 -> x/4 : (x'=x + 2) + 1 - x/4 : (x'=x + 1);
  [] x = 1 -> (x'=4);
endmodule
module b  y : bool;  [slow] true -> (y'=!y);  [slow] y -> true;  endmodule
label "top" = x = 4;
rewards "cost"  [slow] y : 3;  [] true : 7;  true : 1;  endrewards
"""
POOL = """Client = (ask, 1.5).Waiting;  Waiting = (serve, infty).Client;
Server = (serve, 4).Rest;  Rest = (wake, 9).Server;
Client[4] <serve> Server[2]
"""
#: The model, a property of it, and that property of what is written.
CASES = {
    "dtmc": (("a.prism", WALK), 'R{"cost"}=? [ F "top" ]', None),
    "remainder": (("a.prism", WALK.replace("abs(x - 3)", "mod(x - 4, 5)")), 'R{"cost"}=? [ F "top" ]', None),
    "die": ("die.prism", "R=? [ F face>0 ]", None),
    "least": (("a.prism", CHOICES), 'R{"cost"}min=? [ F "top" ]', None),
    "most": (("a.prism", CHOICES), 'R{"cost"}max=? [ F "top" ]', None),
    "pepa": (("a.pepa", POOL), 'R{"serve"}=? [ S ]', None),
    "net": ("assembly.spn", 'R{"assemble"}=? [ C<=3 ]', None),
    "phases": ("cluster.gspn", 'R{"cost"}=? [ S ]', 'R{"cost"}max=? [ S ]'),
    "immediates": ("crews.gspn", 'R{"urgent"}=? [ S ]', 'R{"urgent"}min=? [ S ]'),
    "vanishing": ("crews.gspn", 'T=? [ F !"heavy" ]', 'Tmax=? [ F !"heavy" & "tangible" ]'),
}


def load(model, folder):
    if isinstance(model, str):
        return mc.load(EXAMPLES / model)
    (folder / model[0]).write_text(model[1])
    return mc.load(folder / model[0])


def by_storm(path, text):
    stormpy = pytest.importorskip("stormpy")
    if path.suffix == ".jani":
        program = stormpy.parse_jani_model(str(path))[0]
    else:
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    (asked,) = stormpy.parse_properties(text, program)
    built = stormpy.build_model(program, [asked])
    return stormpy.model_checking(built, asked).get_value(built.initial_states[0])


@pytest.mark.parametrize("suffix", [".prism", ".jani"])
@pytest.mark.parametrize("case", CASES)
def test_guarded_models_keep_their_answers(case, suffix, tmp_path):
    model, asked, again = CASES[case]
    original, path = load(model, tmp_path), tmp_path / f"out{suffix}"
    original.export(path)
    truth = original.check(asked).value
    assert mc.load(path).check(again or asked).value == pytest.approx(truth, rel=1e-5)
    assert by_storm(path, again or asked) == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("suffix", [".prism", ".jani"])
def test_an_initial_distribution_becomes_a_set(suffix, tmp_path):
    original, path = mc.load(EXAMPLES / "workstation.san"), tmp_path / f"out{suffix}"
    original.export(path)
    assert mc.load(path).info()["states"] == original.info()["states"]


@pytest.mark.parametrize("suffix", [".prism", ".jani"])
def test_an_error_in_the_model_stays_one(suffix, tmp_path):
    text = "place Q; transition t : !3*Q -> Q exp(1.5 - Q);"
    load(("a.spn", text), tmp_path).export(tmp_path / f"out{suffix}")
    with pytest.raises(mc.InputError, match="fault"):
        mc.load(tmp_path / f"out{suffix}").check("P=? [ F Q=3 ]")


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ("crews.gspn", 'R{"bill"}=? [ S ]'),
        ("cluster.gspn", 'S=? [ "available" ]'),
        ("rejuvenation.dspn", "S=? [ Up=0 ]"),
        (
            (
                "a.spn",
                "place A = 3; place B capacity=2; transition go : A -> B exp(A/3) servers=2 guard=(B < A);"
                "transition back : (B)*B, !3*A -> (B)*A ph([0.25, 0.75], [[-3, 1], [0, -1/3]]);",
            ),
            'R{"B"}=? [ S ]',
        ),
    ],
)
def test_nets_keep_their_answers_in_pnml(model, asked, tmp_path):
    original = load(model, tmp_path)
    original.export(tmp_path / "out.pnml")
    assert mc.load(tmp_path / "out.pnml").check(asked).value == pytest.approx(original.check(asked).value, rel=1e-6)


def test_a_model_is_not_written_over_itself(tmp_path):
    with pytest.raises(mc.InputError, match="the model itself"):
        load(("a.prism", WALK), tmp_path).export(tmp_path / "a.prism")
    assert (tmp_path / "a.prism").read_text() == WALK


@pytest.mark.parametrize("arc", ["!0*B", "(mod(B-A, 3))*A", "(floor(log(A, 2)))*A"])
def test_an_arc_that_would_mean_something_else_in_pnml(arc, tmp_path):
    net = load(("a.spn", f"place A = 5; place B; transition t : {arc} -> B exp(1);"), tmp_path)
    with pytest.raises(mc.InputError, match="PNML"):
        net.export(tmp_path / "a.pnml")


def test_intervals_in_pnml(tmp_path):
    text = "net n\ntr a ]1,2] p -> q\ntr b [2,w[ p -> r\ntr c [3,4] p -> s\npl p (1)\n"
    load(("a.net", text), tmp_path).export(tmp_path / "out.pnml")
    again = mc.load(tmp_path / "out.pnml")
    assert [again.check(f"E [ F {place}=1 ]").value for place in "qrs"] == [True, True, False]


def test_storm_reads_the_pnml(tmp_path):
    stormpy, gspn = pytest.importorskip("stormpy"), pytest.importorskip("stormpy.gspn")
    text = """place A = 2; place B; place Won; place Lost;
    transition go : 2*A, !Won -> B exp(1/2);
    transition win : B -> Won immediate weight=3;  transition lose : B -> Lost immediate;"""
    load(("a.gspn", text), tmp_path).export(tmp_path / "out.pnml")
    program = gspn.build_jani_model(gspn.load_gspn_file(tmp_path / "out.pnml"))[0]
    (asked,) = stormpy.parse_properties("Pmax=? [ F<=2 Won=1 ]", program)
    built = stormpy.build_model(program, [asked])
    value = stormpy.model_checking(built, asked).get_value(built.initial_states[0])
    assert value == pytest.approx(0.75 * (1 - math.exp(-1)), rel=1e-4)


def test_a_reward_on_delays_alone(tmp_path):
    text = "ma module M x:[0..2]; [go] x=0 -> (x'=1); <> x=1 -> 4:(x'=2); endmodule rewards [] true : 3; endrewards"
    load(("a.ma", text), tmp_path).export(tmp_path / "out.prism")
    assert mc.load(tmp_path / "out.prism").check("Rmax=? [ F x=2 ]").value == pytest.approx(3)
