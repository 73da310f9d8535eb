"""Reading and writing models that have choices, and using their schedulers."""

import json
import math

import pytest
from scipy.integrate import solve_ivp

import mc
from helpers import EXAMPLES, assert_encloses, prism
from mc.decisions import PythonDecisions
from mc.expr import observed

SENSOR = EXAMPLES / "sensor.prism"
# One job is run slowly and surely, or fast with a risk of starting again.
JOB = """ma
module M s:[0..3];
  [slow] s=0 -> (s'=1);
  [fast] s=0 -> (s'=2);
  <> s=0 -> 100:(s'=3);
  <> s=1 -> 1:(s'=3);
  <> s=2 -> 3:(s'=3) + 1:(s'=0);
endmodule
label "done" = s=3;
rewards "cost" [fast] true : 3; s=1 : 2; [] s=2 : 1; endrewards
"""
JOB_ANSWERS = {'Tmin=? [ F "done" ]': 1 / 3, 'Tmax=? [ F "done" ]': 1, 'Rmax=? [ F "done" ]': 16 / 3}


def test_each_combination_of_commands_is_one_choice():
    model = prism("""module A x:[0..3]; [go] x=0 -> 0.5:(x'=1) + 0.5:(x'=2); [go] x=0 -> (x'=3); endmodule
        module B = A [x=y] endmodule""")
    assert (model.space.kind, model.space.starts[1]) == ("MDP", 4)
    assert [len(row) for row in model.space.exact_choices(0)] == [4, 2, 2, 1]
    assert_encloses(model.check("Pmax=? [ X x=1 & y=3 ]"), 0.5)
    assert_encloses(model.check("Pmax=? [ F x=1 & y=2 ]"), 0.25)
    assert model.check("P>0 [ F x=3 ]").value is False
    assert model.check("E [ F x=3 ] & A [ X x>0 ]").value is True


@pytest.mark.parametrize("extension", ["tra", "pexp", "drn", "umb"])
def test_exports_are_read_back(extension, tmp_path):
    for name, model, answers in (
        ("job", prism(JOB), JOB_ANSWERS),
        ("sensor", mc.load(SENSOR), ['Pmax=? [ F<=5 "sent" ]', 'R{"energy"}min=? [ F "over" ]']),
    ):
        model.export(path := tmp_path / f"{name}.{extension}")
        again = mc.load(path)
        assert (again.space.kind, again.space.transitions) == (model.space.kind, model.space.transitions)
        for text in answers:
            assert_encloses(again.check(text), answers[text] if name == "job" else model.check(text).value, slack=1e-7)
    assert again.scheduler('Pmax=? [ F "sent" ]').action(clear=False, left=3, charge=8) == "wait"


@pytest.mark.parametrize("extension", ["drn", "umb"])
def test_storm_and_mc_read_each_other(extension, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    (text := tmp_path / "job.ma").write_text(JOB)
    theirs, ours = (str(tmp_path / f"{name}.{extension}") for name in ("theirs", "ours"))
    options = stormpy.BuilderOptions(build_full=True)
    built = stormpy.build_model(stormpy.parse_prism_program(str(text)), options=options)
    getattr(stormpy.io, f"export_to_{extension}")(built, theirs)
    prism(JOB).export(ours)
    read = getattr(stormpy, f"build_model_from_{extension}")(ours)
    for asked, truth in JOB_ANSWERS.items():
        assert_encloses(mc.load(theirs).check(asked), truth)
        found = stormpy.model_checking(read, stormpy.parse_properties(asked)[0])
        assert found.get_value(read.initial_states[0]) == pytest.approx(truth, rel=1e-4)
    assert mc.load(theirs).scheduler('Tmin=? [ F "done" ]').action(0) == "fast"


def test_jani_arrays_and_selection():
    def op(name, left, right):
        return {"op": name, "left": left, "right": right}

    def at(index):
        return {"op": "aa", "exp": "a", "index": index}

    def edge(guard, *outcomes):
        listed = [[{"ref": ref, "value": value} for ref, value in each] for each in outcomes]
        share = {"exp": 1 / len(outcomes)}
        ends = [{"location": "l", "probability": share, "assignments": each} for each in listed]
        return {"location": "l", "guard": {"exp": guard}, "destinations": ends}

    small = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 9}
    any_index = {"op": "trc", "exp": {"op": "nondet", "var": "i", "exp": op("∧", op("≤", 1, "i"), op("≤", "i", 2))}}
    counted = {"op": "ac", "var": "j", "length": 3, "exp": op("*", "j", 2)}
    following = {"op": "ite", "if": op("<", "j", "k"), "then": at(op("+", "j", 1)), "else": 0}  # a[3] is never read
    edges = [
        edge(op("=", "k", 0), [("k", any_index)]),
        edge(
            op("∧", op(">", "k", 0), op("=", at(0), 0)),
            [(at("k"), 9), (at(0), at("k"))],
            [("a", {**counted, "exp": following})],
        ),
    ]
    document = {
        "jani-version": 1, "name": "m", "type": "mdp", "features": ["arrays", "nondet-selection"],
        "variables": [
            {"name": "a", "type": {"kind": "array", "base": small}, "initial-value": counted},
            {"name": "k", "type": small, "initial-value": 0},
            {"name": "last", "type": "int", "initial-value": 2},
        ],
        "automata": [{"name": "A", "locations": [{"name": "l"}], "initial-locations": ["l"], "edges": edges}],
        "system": {"elements": [{"automaton": "A"}]},
        "properties": [
            {"name": p, "expression": {"op": p, "exp": {"op": "F", "exp": op("=", op("+", at(0), at("last")), 13)}}}
            for p in ("Pmin", "Pmax")
        ],
    }  # fmt: skip
    model = mc.load(mc.Source.of(json.dumps(document), "m.jani"))
    assert model.space.size == 7
    assert model.check('"Pmin"').value == 0
    assert_encloses(model.check('"Pmax"'), 0.5)


CONFUSED = """place a = 1; place b = 1; place c; place won; place lost;
transition first : a -> c immediate;
transition lose : b -> lost immediate;
transition win : b, c -> won immediate weight=3;
"""


@pytest.mark.parametrize(("conflicts", "greatest"), [("open", 1), ("unweighted", 0.75)])
def test_a_confused_net_has_a_least_and_a_greatest_answer(conflicts, greatest):
    model = mc.load(mc.Source.of(CONFUSED, "confused.gspn"), options={"conflicts": conflicts})
    assert model.check("Pmin=? [ F won=1 ]").value == 0
    assert_encloses(model.check("Pmax=? [ F won=1 ]"), greatest)
    assert_encloses(model.check('R{"win"}max=? [ C ]'), greatest)


def test_a_python_model():
    class Job(PythonDecisions):
        continuous = True
        labels = {"done": observed(lambda state: state == "done", bool)}  # noqa: RUF012
        rewards = {"cost": mc.Reward(actions=(("fast", mc.expr.constant(3)), ("crash", mc.expr.constant(4))))}  # noqa: RUF012

        def initial(self):
            return {"new": 1}

        def choices(self, state):
            return [("slow", {"slow": 1}), ("fast", {"fast": 1})] if state == "new" else []

        def delays(self, state):
            return {"slow": [("done", 1)], "fast": [("done", 3), ("new", 1, "crash")]}.get(state, [])

    for asked, truth in JOB_ANSWERS.items():
        for solver in (None, "exact"):
            assert_encloses(mc.load(Job()).check(asked, solver=solver), truth)


def test_the_best_choice_changes_with_the_time_left():
    """After a delay of rate 1, take a coin toss at rate 1000 or a sure delay of rate 1: the toss, late on."""
    model = prism("""ma module M s:[0..4]; <> s=0 -> 1:(s'=1); [toss] s=1 -> 0.5:(s'=3) + 0.5:(s'=4);
        [sure] s=1 -> (s'=2); <> s=2 -> 1:(s'=3); endmodule""")
    early = 2 - math.log(2)
    truth = 1 - math.exp(-early) - early * math.exp(-2) + (math.exp(-early) - math.exp(-2)) / 2
    assert_encloses(model.check("Pmax=? [ F<=2 s=3 ]"), truth)


def test_tiny_and_stiff():
    ladder = "mdp module M s:[0..61]; [] s<60 -> 0.001:(s'=s+1) + 0.999:(s'=61); [] s>0 & s<60 -> (s'=s-1); endmodule"
    assert_encloses(prism(ladder).check("Pmax=? [ F s=60 ]"), 1e-180)
    assert_encloses(prism(ladder).check("Pmax=? [ G s<61 ]"), 1e-180)
    for rare in (1e-7, 1e-14):
        loop = f"""mdp module M s:[0..3]; [] s=0 -> (s'=1);
            [] s=1 -> {rare}:(s'=2) + {rare}:(s'=3) + 1-2*{rare}:(s'=0);
            [] s=1 -> {rare}:(s'=2) + 3*{rare}:(s'=3) + 1-4*{rare}:(s'=0); endmodule"""
        assert_encloses(prism(loop).check("Pmin=? [ F s=2 ]"), 0.25)
        assert_encloses(prism(loop).check("Tmax=? [ F s>1 ]"), 1 / rare)


def test_a_long_walk():
    """Sweeps alone would take millions of rounds here."""
    walk = prism("""mdp module M s:[0..2000] init 500;
        [fair] s>0 & s<2000 -> 0.5:(s'=s-1) + 0.5:(s'=s+1);
        [lazy] s>0 & s<2000 -> 0.25:(s'=s-1) + 0.5:true + 0.25:(s'=s+1); endmodule""")
    assert_encloses(walk.check("Pmax=? [ F s=2000 ]"), 0.25)
    assert_encloses(walk.check("Tmin=? [ F s=0 | s=2000 ]"), 500 * 1500)
    assert_encloses(walk.check("Tmax=? [ F s=0 | s=2000 ]"), 2 * 500 * 1500)


def test_the_long_run_takes_rewards_of_both_signs():
    model = prism("""mdp module M s:[0..1]; [sell] s=0 -> (s'=1); [idle] s=0 -> true; [buy] s=1 -> (s'=0); endmodule
        rewards [sell] true : 5; [buy] true : -2; [idle] true : -1; endrewards""")
    assert_encloses(model.check("Rmax=? [ S ]"), 1.5)
    assert_encloses(model.check("Rmin=? [ S ]"), -1)
    assert_encloses(model.check("Rmin=? [ C<=3 ]"), -3)
    with pytest.raises(mc.NotApplicable, match="not negative"):
        model.check("Rmin=? [ F s=1 ]")


def test_the_induced_chain_attains_the_optimum():
    model = mc.load(SENSOR)
    best = model.check('Pmax=? [ F "sent" ]').value
    chain = model.scheduler('Pmax=? [ F "sent" ]').induced()
    assert chain.space.kind == "DTMC"
    for solver in (None, "exact"):
        assert_encloses(chain.check('P=? [ F "sent" ]', solver=solver), best, slack=1e-6)
    assert_encloses(prism(JOB).read_scheduler("uniform").induced().check('T=? [ F "done" ]'), 5 / 7)


@pytest.mark.parametrize("name", ["best.csv", "best.json"])
def test_scheduler_files(name, command, tmp_path):
    path, asked = tmp_path / name, 'R{"energy"}min=? [ F "over" ]'
    optimum = command("check", SENSOR, asked, "--scheduler", path, "--json").runs[0]["results"][0]["value"]
    under = command("check", SENSOR, asked, "--under", path, "--json")
    assert under.runs[0]["results"][0]["value"] == pytest.approx(optimum, rel=1e-6)
    walk = command("simulate", SENSOR, "--scheduler", path, "--json")
    assert name in walk.err
    assert "high" not in walk.out
    assert "uniform" in command("simulate", SENSOR).err
    assert "gives no choice" in command("simulate", SENSOR, "--scheduler", path, "--const", "BATTERY=9").err
    path.write_text("left,action\n")
    assert "is no scheduler" in command("simulate", SENSOR, "--scheduler", path).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (['P=? [ F "sent" ]'], "Pmin=? or Pmax=?"),
        (['Pmax=? [ F "sent" ]', "--solver", "krylov"], "does not optimise"),
        (['Pmax=? [ F "sent" ]', "--solver", "simulate"], "does not optimise"),
        (["filter(longrun, left)"], "depends on the scheduler"),
    ],
)
def test_refusals(words, cause, command):
    outcome = command("check", SENSOR, *words)
    assert outcome.code == 2
    assert cause in outcome.err


def test_a_scheduler_as_a_spreadsheet_saves_it(command, tmp_path):
    model, path = tmp_path / "m.prism", tmp_path / "s.csv"
    model.write_text("mdp module m s:[0..2]; [a] s=0 -> (s'=1); [b] s=0 -> (s'=2); [] s>0 -> true; endmodule")
    path.write_text("s;action;choice;probability\n   \n0.0;a;0.0;0,25\n0;b;1;0,75\n;;;\n")
    (run,) = command("check", model, "P=? [ F s=2 ]", "--under", path, "--json").runs
    assert run["results"][0]["value"] == pytest.approx(0.75)
    walk = json.loads(command("simulate", model, "--scheduler", path, "--seed", 3, "--json").out)
    assert (walk["model"]["name"], walk["settings"]["seed"]) == ("m.prism", 3)
    path.write_text("s,action,choice\n0,a,first\n")
    assert "s.csv:2:1" in (refusal := command("simulate", model, "--scheduler", path).err)
    assert "'first' is no count" in refusal


def test_a_large_component_that_only_restarts_hold_together_takes_few_sweeps():
    """A walk to (250, 250) is made again with probability 1/100, and else ends well or badly."""
    model = prism("""mdp module M x:[0..250]; y:[0..250]; e:[0..2];
        [] x<250 -> (x'=x+1); [] y<250 -> 0.5:(y'=y+1) + 0.5:true;
        [] x=250 & y=250 & e=0 -> 0.01:(x'=0)&(y'=0) + 0.33:(e'=1) + 0.66:(e'=2);
        [] x=250 & y>0 & y<250 -> 0.01:(x'=0)&(y'=y-1) + 0.99:(y'=y+1); endmodule""")
    found = model.check("Pmax=? [ F e=1 ]")
    assert found.lower <= 1 / 3 <= found.upper and found.iterations < 16


def test_a_time_bound_under_which_many_states_switch():
    """Two queues fill while one server picks its next job. The truth solves the differential equations."""
    model = prism("""ma module M a:[0..2]; b:[0..2]; t:[0..2];
        <> a<2 -> 0.5:(a'=a+1); <> b<2 -> 0.6:(b'=b+1); <> t>0 -> 0.4*t:(t'=0);
        [] t=0 & a>0 -> (t'=1)&(a'=a-1); [] t=0 & b>0 -> (t'=2)&(b'=b-1); endmodule""")
    states = [(a, b, t) for a in range(3) for b in range(3) for t in range(3)]

    def value(v, a, b, t):
        picks = [(a - 1, b, 1)] * (t == 0 < a) + [(a, b - 1, 2)] * (t == 0 < b)
        return 1 if a == b == 2 else max(v[states.index(each)] for each in picks or [(a, b, t)])

    def slope(_, v):
        moves = (((0.5, min(a + 1, 2), b, t), (0.6, a, min(b + 1, 2), t), (0.4 * t, a, b, 0)) for a, b, t in states)
        return [sum(rate * (value(v, *to) - own) for rate, *to in each) for own, each in zip(v, moves, strict=True)]

    truth = solve_ivp(slope, (0, 8), [0.0] * 27, rtol=1e-11, atol=1e-13).y[0, -1]
    found = model.check("Pmax=? [ F<=8 a=2 & b=2 ]")
    assert found.lower - 1e-9 <= truth <= found.upper + 1e-9 and found.upper - found.lower <= 1e-6 * truth


def test_a_scheduler_leaves_rewards_that_are_known_as_fractions():
    model = mc.loads(
        """mdp module m s : [0..3];
          [a] s=0 -> (s'=1); [b] s=0 -> (s'=2); [c] s=0 -> (s'=3);
          [] s=1 -> (s'=0); [] s=2 -> 1/3 : (s'=0) + 2/3 : (s'=3);
        endmodule
        rewards [a] true : 1; [b] true : 10; endrewards""",
        "prism",
    )
    # Under the uniform scheduler x = (1 + x) / 3 + (10 + x / 3) / 3.
    uniform = model.read_scheduler("uniform").induced()
    assert uniform.check("R=? [ F s=3 ]", solver="exact").details["fraction"] == "33/5"
    # Only one that takes a and then b meets the formula surely, and it needs memory for that.
    remembering = model.scheduler("Pmax=? [ (X s=1) & (X X X s=2) ]").induced()
    assert remembering.check("R=? [ C<=3 ]", solver="exact").details["fraction"] == "11"
