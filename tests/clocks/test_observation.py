"""POMDPs, against the recursion over beliefs in fractions, and closed forms."""

import json
import math
import random
from fractions import Fraction as F
from functools import cache

import pytest

import mc
from helpers import EXAMPLES, assert_encloses, prism

SIZE, SEEN = 7, [0, 1, 1, 1, 0, 2, 3]
DOORS = """pomdp observables phase, heard endobservables
module M phase:[0..2]; door:[0..2]; heard:[0..2]; won:bool;
[] phase=0 -> 0.5:(phase'=1)&(door'=1) + 0.5:(phase'=1)&(door'=2);
[listen] phase=1 -> SURE:(heard'=door) + 1-SURE:(heard'=3-door);
[one] phase=1 -> (phase'=2)&(won'=door=1); [two] phase=1 -> (phase'=2)&(won'=door=2);
endmodule rewards [listen] true: 1; endrewards"""


class Random:
    """State 5 is the goal, and 6 a trap. With `ending`, each step leads to those at least half the time."""

    def __init__(self, seed, ending):
        rng, self.rows, self.costs, lines, rewards = random.Random(seed), {}, {}, [], []
        for state in range(5):
            for action in "ab":
                targets = rng.sample(range(5 if ending else SIZE), rng.choice([1, 2, 3]))
                weights = [rng.choice([1, 2, 5]) for _ in targets]
                row = {t: F(w, sum(weights) * (1 + ending)) for t, w in zip(targets, weights, strict=True)}
                self.rows[state, action] = row | ({rng.choice([5, 6]): F(1, 2)} if ending else {})
                self.costs[state, action] = rng.choice([0, 1, 4])
                updates = " + ".join(f"{p}:(s'={t})" for t, p in self.rows[state, action].items())
                lines.append(f"[{action}] s={state} -> {updates};")
                rewards.append(f"[{action}] s={state}: {self.costs[state, action]};")
        seen = "".join(f"s={s} ? {o} : " for s, o in enumerate(SEEN))
        self.model = prism(
            f'pomdp observable "o" = {seen} 0; module M s:[0..6]; {" ".join(lines)} endmodule '
            f"rewards {' '.join(rewards)} endrewards"
        )

    def value(self, best, steps, counts_costs):
        @cache
        def of(belief, left):
            def after(action):
                total = sum(p * self.costs[s, action] for s, p in belief) if counts_costs else 0
                reached = [sum(p * self.rows[s, action].get(t, 0) for s, p in belief) for t in range(SIZE)]
                for seen in (0, 1):
                    if mass := sum(p for t, p in enumerate(reached) if SEEN[t] == seen):
                        total += mass * of(
                            tuple((t, p / mass) for t, p in enumerate(reached) if p and SEEN[t] == seen), left - 1
                        )
                return total + (0 if counts_costs else reached[5])

            return best(map(after, "ab")) if left else 0

        return float(of(((0, F(1)),), steps))


@pytest.mark.parametrize("seed", range(8))
def test_bounded_steps(seed):
    case = Random(seed, ending=False)
    for best in (min, max):
        assert_encloses(case.model.check(f"P{best.__name__}=? [ F<=5 s=5 ]"), case.value(best, 5, False))
        assert_encloses(case.model.check(f"R{best.__name__}=? [ C<=4 ]"), case.value(best, 4, True))


@pytest.mark.parametrize("seed", range(8))
def test_few_beliefs_bound_what_many_find_and_the_policy_attains_one_side(seed, tmp_path):
    case = Random(seed, ending=seed % 2 == 0)
    for best in (min, max):
        for form in ("P{}=? [ F s=5 ]", "P{}=? [ G s!=6 ]", "R{}=? [ F s>4 ]"):
            question = form.format(best.__name__)
            fine = case.model.check(question, options={"beliefs": 2000})
            if seed % 2 == 0 and "G" not in form:
                truth = case.value(best, 5, "R" in form)
                assert fine.lower <= truth + (8 if "R" in form else 1) / 32 and truth <= fine.upper * (1 + 1e-12)
            for budget in (1, 3, 10):
                rough = case.model.check(question, options={"beliefs": budget})
                assert rough.lower <= fine.upper and fine.lower <= rough.upper
            settings = case.model.settings_for(None, {"beliefs": 10}, None, None)
            case.model.scheduler_for(case.model.read(question), settings).write(tmp_path / "policy.csv")
            attained = case.model.read_scheduler(tmp_path / "policy.csv").induced().check(form.format(""))
            assert rough.lower <= attained.upper and attained.lower <= rough.upper


def test_sets_of_possible_states_decide_what_is_sure():
    assert prism(DOORS.replace("SURE", "0.8")).check("Rmin=? [ F won ]").value == math.inf
    assert_encloses(prism(DOORS.replace("SURE", "1")).check("Rmin=? [ F won ]"), 1)
    assert prism(DOORS.replace("SURE", "1")).check("Pmax>=1 [ F won ]").value is True
    assert prism(DOORS.replace("SURE", "0.5")).check("P<1 [ F won ]").value is True
    assert_encloses(prism(DOORS.replace("SURE", "0.8")).check("Pmax=? [ F<=5 won ]"), 0.8**3 + 3 * 0.8**2 * 0.2)
    assert prism(DOORS.replace("SURE", "0.8")).check("Pmax=? [ F won ]").lower > 0.999


@pytest.mark.parametrize("sure", ["0.50000000000000001", "0.5000000000000001", "(0.5+exp(-50))"])
def test_beliefs_that_differ_by_less_than_their_rounding_are_not_taken_for_equal(sure):
    """Enough listening reveals the door, however faint the sound."""
    assert prism(DOORS.replace("SURE", sure)).check("Pmax=? [ F won ]").upper == 1


def test_beliefs_that_are_proven_equal_close_the_gap_on_a_cycle():
    assert_encloses(prism(DOORS.replace("SURE", "0.5")).check("Pmax=? [ F won ]"), 0.5)


def test_a_policy_is_written_by_observations(command, tmp_path):
    question, path = 'R{"cost"}min=? [ F "closed" ]', tmp_path / "policy.json"
    outcome = command(
        "check", EXAMPLES / "bearing.prism", question, "--option", "beliefs=300", "--scheduler", path, "--json"
    )
    result = outcome.runs[0]["results"][0]
    assert outcome.code == 0 and "more" in result["reason"]
    assert {name for row in json.loads(path.read_text())["scheduler"] for name in row["valuation"]} == {"news"}
    attained = command("check", EXAMPLES / "bearing.prism", question, "--under", path, "--json").runs[0]["results"][0]
    assert attained["value"] == pytest.approx(result["upper"], rel=1e-6)
    assert command("simulate", EXAMPLES / "bearing.prism", "--scheduler", path).code == 0
    assert command("trace", EXAMPLES / "bearing.prism", '"seized"').code == 0


def test_the_time_of_a_signal_tells_what_is_hidden(tmp_path):
    model = prism(
        """popta observables x, phase, won endobservables
        module M x:clock; phase:[0..3]; slow:bool; won:bool;
        invariant (phase=0 => x<=0) & (phase=1 => x<=2) endinvariant
        [] phase=0 -> 0.5:(phase'=1) + 0.5:(phase'=1)&(slow'=true);
        [] phase=1 & x=2 -> (slow ? 0.25 : 0.75):(phase'=2)&(x'=0) + (slow ? 0.75 : 0.25):(x'=0);
        [fast] phase=1 | phase=2 -> (phase'=3)&(won'=!slow); [slow] phase=1 | phase=2 -> (phase'=3)&(won'=slow);
        endmodule"""
    )
    assert_encloses(model.check("Pmax=? [ F<2 won ]"), 0.5)
    assert_encloses(model.check("Pmax=? [ F<=2 won ]"), 0.75)
    assert model.check("Tmin=? [ F phase=3 ]").value == 0
    model.scheduler("Pmax=? [ F<=2 won ]").write(tmp_path / "policy.csv")
    assert "(tick)" in (tmp_path / "policy.csv").read_text()


def telltale(guard, hidden, other, more=""):
    return prism(
        f"""popta observables x, y, phase, won endobservables {more}
        module M x:clock; y:clock; phase:[0..3]; h:bool; won:bool; invariant (phase=0 => y<=0) endinvariant
        [] phase=0 -> 0.5:(phase'=1) + 0.5:(phase'=1)&(h'=true);
        [go] phase=1 & h & {guard} -> (phase'=2){hidden}; [go] phase=1 & !h & {guard} -> (phase'=2){other};
        [yes] phase=2 -> (phase'=3)&(won'=h); [no] phase=2 -> (phase'=3)&(won'=!h); endmodule"""
    )


def test_a_scheduler_sees_what_a_clock_is_set_to():
    assert_encloses(telltale("x<=1", "&(x'=5)", "&(x'=7)").check("Pmax=? [ F won ]"), 1)
    assert_encloses(telltale("y>=1", "&(x'=0)", "").check("Pmax=? [ F won ]"), 1)
    assert_encloses(telltale("x<=0", "&(x'=0)", "").check("Pmax=? [ F won ]"), 0.5)


def test_what_only_a_part_of_a_unit_would_show_is_refused():
    with pytest.raises(mc.NotApplicable, match="sets x"):  # half a unit wins surely, and whole ones half the time
        telltale("true", "&(x'=0)", "").check("Pmax=? [ F<1 won ]")
    with pytest.raises(mc.NotApplicable, match="hidden variable"):
        telltale("true", "", "", 'observable "late" = h & y>=9;').check("Pmax=? [ F won ]")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("pomdp module M s:[0..1]; [a] s=0 -> (s'=1); [b] s=1 -> true; endmodule", "same actions"),
        (
            "pomdp observables s endobservables module M s:[0..1]; [a] true -> (s'=1); [a] true -> true; endmodule",
            "by its name",
        ),
        ("mdp observables s endobservables module M s:[0..1]; endmodule", "type pomdp"),
        ("popta observables s endobservables module M s:[0..1]; x:clock; endmodule", "every clock"),
        ("mdp module M s:[0..1]; x:clock; endmodule", "type pta"),
        ("smg module M s:[0..1]; endmodule", "games"),
    ],
)
def test_refusals(text, said):
    with pytest.raises(mc.InputError, match=said):
        prism(text).check("Pmax=? [ F s=1 ]")


def test_the_new_keywords_stay_usable_as_names():
    model = prism(
        "dtmc const int observable=1; module M invariant:bool; clock:[0..1]; [] true -> (clock'=observable); endmodule"
    )
    assert model.check("P=? [ F clock=1 & !invariant ]").value == 1
