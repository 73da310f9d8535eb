import json
import math

import pytest

import mc
from helpers import EXAMPLES, chain_text, prism
from mc.expr import observed

LINE = chain_text([[0, 2, 0], [0, 1, 3], [0, 0, 0]], rewards=[1, 4, 0.5])
RING = chain_text([["1/2", "1/2", 0], [0, 0, 1], ["1/4", "3/4", 0]], "dtmc", rewards=[1, 0, 6])


def net(text, **options):
    return mc.load(mc.Source.of(text, "net.dspn"), options=options)


def assert_covers(result, truth):
    assert result.guarantee == "confidence" or (result.guarantee == "estimate" and result.property[0] != "P")
    assert result.lower <= truth <= result.upper
    assert result.upper - result.lower < 0.05 * max(truth, 1)


@pytest.mark.parametrize(
    ("model", "property"),
    [
        *(
            (LINE, f"P=? [ {path} ]")
            for path in ["F<=1 s=2", "s=0 U[0.2,1] s=1", "G<=0.5 s=0", "F=1 s=1", "X[0.5,1] s=1"]
        ),
        *((LINE, f"R=? [ {accrual} ]") for accrual in ["I=1", "C<=2", "F s=2"]),
        *((RING, f"P=? [ {path} ]") for path in ["F<3 s=2", "s=0 U[2,3] s=1", "X s=1", "F=4 s=2"]),
        *((RING, f"R=? [ {accrual} ]") for accrual in ["I=3", "C<=4", "F s=2", "S"]),
        (RING, "S=? [ s=1 ]"),
    ],
)
def test_every_kind_of_query_agrees_with_its_proof(model, property):
    model = prism(model)
    assert_covers(model.check(property, solver="simulate", options={"confidence": 0.999}), model.check(property).value)


@pytest.mark.parametrize(
    ("name", "property"),
    [
        ("webserver.pepa", 'R{"reply"}=? [ C<=1 ]'),
        ("cluster.prism", 'R{"repairs"}=? [ S ]'),
        ("die.prism", "P=? [ F face=6 ]"),
        ("fas.san", 'P=? [ F<=30 "down" ]'),
        ("slots.san", 'P=? [ F<=4 "ahead" ]'),
    ],
)
def test_every_formalism_with_no_state_space(name, property):
    result = mc.load(EXAMPLES / name, max_states=1).check(property, solver="simulate")
    assert_covers(result, mc.load(EXAMPLES / name).check(property).value)


def test_a_python_model():
    class Decay(mc.PythonModel):
        def initial(self):
            return {0: 0.5, 1: 0.5}

        def successors(self, state):
            return [(0, 2.0)] * state

    model = Decay()
    model.labels = {"left": observed(bool, bool)}
    assert_covers(mc.load(model).check('P=? [ G<=1 "left" ]', solver="simulate"), math.exp(-2) / 2)


@pytest.mark.parametrize(("property", "truth"), [("P=? [ F<=0.1 s=1 ]", -math.expm1(-0.2)), ("R=? [ F s=2 ]", 11 / 6)])
def test_intervals_cover_as_often_as_they_claim(property, truth):
    model, options = prism(LINE), {"confidence": 0.95, "paths": 400}
    results = [model.check(property, solver="simulate", options={**options, "seed": seed}) for seed in range(200)]
    assert 180 <= sum(result.lower <= truth <= result.upper for result in results) <= 198


def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    values = []
    for threads in ("1", "3"):
        monkeypatch.setenv("MC_THREADS", threads)
        values.append(prism(LINE).check("R=? [ C<=2 ]", solver="simulate").value)
    assert values[0] == values[1]


def test_a_sequential_test_stops_early_and_never_guesses():
    model = mc.load(EXAMPLES / "die.prism")
    far, tied = (model.check(f"P>={p} [ F face=6 ]", solver="simulate") for p in ("0.5", "1/6"))
    assert (far.value, tied.value) == (False, "unknown")
    assert far.iterations < 200


def test_an_undecided_path_is_reported_and_not_counted():
    with pytest.raises(mc.LimitError, match="still undecided"):
        prism(RING).check("P=? [ F s=3 ]", solver="simulate", options={"max_length": 1000})


def test_an_endless_model_and_a_faulty_one():
    births = "ctmc module M n:%s; [] true -> 3:(n'=n+1); endmodule rewards true:n; endrewards"
    assert_covers(prism(births % "int").check("R=? [ I=100 ]", solver="simulate"), 300)
    with pytest.raises(mc.InputError, match="n is set to 6"):
        prism(births % "[0..5]").check("R=? [ I=100 ]", solver="simulate")


def test_two_general_delays_at_once():
    model = net("""place A = 1; place B = 1; place Done;
        transition a : A -> Done uniform(0, 2);  transition b : B -> Done uniform(0, 1);""")
    assert_covers(model.check("T=? [ F Done=2 ]", solver="simulate"), 13 / 12)


@pytest.mark.parametrize("memory", ["enabling", "age", "resample"])
def test_memory_policies_agree_with_the_regenerative_solver(memory):
    model = net(f"""place Job = 1; place Up = 1; place Down; place Idle;
        transition work : Job, Up -> Idle, Up det(1) memory={memory};
        transition again : Idle -> Job immediate;
        transition noise : Up -> Up exp(0.5);
        transition fail : Up -> Down exp(0.7);  transition mend : Down -> Up exp(2);""")
    assert_covers(model.check('R{"again"}=? [ S ]', solver="simulate"), model.check('R{"again"}=? [ S ]').value)


def test_a_random_path_and_a_shortest_one(command):
    path = json.loads(command("simulate", EXAMPLES / "die.prism", "--until", "node=7", "--json").out)["path"]
    assert [step["time"] for step in path] == list(range(len(path)))
    assert ["node=7" in step["state"] for step in path] == [False] * (len(path) - 1) + [True]
    path = json.loads(command("trace", EXAMPLES / "cluster.prism", '"down"', "--json").out)["path"]
    assert [step["action"] for step in path] == ["", "fail", "fail"]
    assert command("trace", EXAMPLES / "cluster.prism").code == 1


def test_a_shortest_path_in_an_endless_model(command, tmp_path):
    (tmp_path / "m.prism").write_text("ctmc module M n:int; [one] true -> (n'=n+1); [ten] true -> (n'=n+10); endmodule")
    assert command("trace", tmp_path / "m.prism", "n=32").out.count("ten") == 3


def test_a_strict_bound_excludes_a_fixed_delay_that_ends_on_it():
    model = net("place A = 1; place B; transition t : A -> B det(2);")
    assert [model.check(f"P=? [ F{bound} B ]", solver="simulate").value for bound in ("<2", "<=2")] == [None, 1]
    assert [model.check(f"P=? [ F{bound} B ]").value for bound in ("<1.9", "<=2", "<2.1")] == pytest.approx([0, 1, 1])
    assert model.check("P=? [ F<2 B ]").value == 0


def test_a_rare_large_cost_stays_inside_the_interval():
    model = prism("""ctmc module M s:[0..1]; [] s=0 -> 1e-3 : (s'=1); endmodule
        rewards true : 1; s=1 : 1000; endrewards""")
    truth = model.check("R=? [ C<=1 ]").value
    for seed in range(25):
        result = model.check("R=? [ C<=1 ]", solver="simulate", options={"seed": seed, "paths": 1000})
        assert result.guarantee == "confidence"
        assert result.lower <= truth <= result.upper


def test_no_level_is_claimed_where_no_bound_holds():
    model = prism("""ctmc module M down:bool; x:bool; [flip] true -> 1000 : (x'=!x); [] !down -> 1e-3 : (down'=true);
        endmodule rewards [flip] true : 1; endrewards""")
    for property in ("S=? [ down ]", "R=? [ C<=0.01 ]"):
        assert model.check(property, solver="simulate", options={"paths": 40}).guarantee == "estimate"
    assert model.check("S<0.5 [ down ]", solver="simulate", options={"paths": 40}).value == "unknown"


def test_a_precision_out_of_reach_ends_early_and_says_so(monkeypatch):
    monkeypatch.setattr("mc_simulate._estimation._OUT_OF_REACH", 10**7)
    model = mc.loads("ctmc module m s : [0..1]; [] s=0 -> 1 : (s'=1); endmodule rewards s=0 : 1; endrewards", "prism")
    result = model.check("R=? [ C<=1 ]", solver="simulate", epsilon=1e-6)
    assert result.lower < -math.expm1(-1) < result.upper
    assert result.details["paths"] < 10**6 and "do not reach the precision" in result.reason


def test_the_risks_of_combined_intervals_add_up():
    model = mc.loads("ctmc module m s : [0..1]; [] s=0 -> 1 : (s'=1); endmodule", "prism")
    result = model.check("P=? [ F<=2 s=1 ] - P=? [ F<=1 s=1 ]", solver="simulate")
    assert result.lower < math.exp(-1) - math.exp(-2) < result.upper
    assert (result.guarantee, result.details["confidence"]) == ("confidence", 0.98)


THREE_STEPS = (
    'dtmc module M s:[0..3]; [go] s<3 -> (s\'=s+1); [] s=3 -> true; endmodule rewards "c" [go] true : {}; endrewards'
)


@pytest.mark.parametrize(
    ("reward", "bound", "truth"),
    [
        ("0.3333333333333333", ">=1", 0),
        ("0.3333333333333333", "<1", 1),
        ("0.33333333333334", "<=1", 0),
        ("1/3000000", "<=0.000001", 1),
        ("0.1", "<0.3", 0),
        ("0.1", ">0.3", 0),
        ("1/(s+1)", ">=(11/6)", 1),
        ("sqrt(s)", "<=2.5", 1),
    ],
)
def test_rounding_does_not_decide_a_budget(reward, bound, truth):
    result = prism(THREE_STEPS.format(reward)).check(f'P=? [ F{{"c"}}{bound} s=3 ]', solver="simulate")
    assert (result.lower > 0.9, result.upper < 0.1) == (truth == 1, truth == 0)


def test_a_budget_that_rounding_would_decide_is_refused():
    with pytest.raises(mc.NotApplicable, match="rounding would decide"):
        prism(THREE_STEPS.format("sqrt(s*s)")).check('P=? [ F{"c"}<=3 s=3 ]', solver="simulate")


def test_a_change_of_phase_is_no_step():
    model = net("place A = 1; transition t : A -> erlang(2, 1);")
    assert_covers(model.check("P=? [ X<=1 A=0 ]", solver="simulate"), 1 - 2 / math.e)


def test_a_discounted_reward():
    assert_covers(prism(RING).check('R{"time"}=? [ C{discount=0.75} ]', solver="simulate"), 4)
