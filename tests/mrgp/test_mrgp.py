"""General delays, against closed forms from renewal and queueing theory."""

import math
import random

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, poisson

import mc
from nets import assert_encloses, net

QUEUE = """const K = 200; const l = 0.5; place Free = K; place Q;
    transition arrive : Free -> Q exp(l); transition serve : Q -> Free {};"""
JOB = """place Up = 1; place Down; place Job = 1; place Done;
    transition job : Job, Up -> Done, Up {};
    transition fail : Up, Job -> Down, Job exp(0.4);  transition repair : Down -> Up exp(1);
    transition noise : -> exp(0.3);  transition next : Done -> Job exp(0.5);"""
TWO = """place A = 1; place B; place C = 1; place D;
    transition a : A -> B exp(1);  transition b : B -> A det(1);
    transition c : C -> D exp(1);  transition d : D -> C uniform(1, 2);"""


@pytest.mark.parametrize(
    ("law", "square"),
    [("det(1)", 1), ("uniform(0, 2)", 4 / 3), ("uniform(0.5, 1.5)", 13 / 12), ("discrete(0:0.5, 2:0.5)", 2)],
)
def test_pollaczek_khinchine(law, square):
    model = net(QUEUE.format(law))
    result = model.check('R{"Q"}=? [ S ]')
    assert result.guarantee == "bound"
    assert_encloses(result, 0.5 + 0.25 * square)
    assert_encloses(model.check('R{"serve"}=? [ S ]'), 0.5)


def test_a_tiny_loss_probability_is_relatively_precise():
    """In M/D/1/2 the blocking probability is 1 − 1/(e^−ρ + ρ)."""
    excess = sum((-1e-5) ** k / math.factorial(k) for k in range(2, 6))
    assert_encloses(net(QUEUE.format("det(1)"), K=2, l=1e-5).check("S=? [ Free=0 ]"), excess / (1 + excess))


@pytest.mark.parametrize(
    ("memory", "mean"),
    [("enabling", 1.4 * math.expm1(0.8) / 0.4), ("age", 2.8), ("resample", 1.4 * math.expm1(1.4) / 0.7)],
)
def test_memory_policies(memory, mean):
    model = net(JOB.format(f"det(2) memory={memory}"))
    assert_encloses(model.check('R{"time"}=? [ F Done=1 ]'), mean)
    assert_encloses(model.check("S=? [ Done=1 ]"), 2 / (mean + 2))
    assert_encloses(model.check('R{"noise"}=? [ F Done=1 ]'), 0.3 * mean)
    assert_encloses(
        model.check("P=? [ Down=0 U Job=0 ]"),
        math.exp(-0.8) if memory != "resample" else math.exp(-1.4) / (1 - 3 / 7 * -math.expm1(-1.4)),
    )


def test_a_stiff_mean_time_to_failure():
    """Two units fail at rate l each, and a repair of length 2 is survived with probability e^(−2l)."""
    model = net("""place Up = 2; place Down;
        transition fail : Up -> Down exp(1e-12) servers=inf;  transition repair : Down -> Up det(2);""")
    lost = -math.expm1(-2e-12)
    result = model.check('R{"time"}=? [ F Up=0 ]')
    assert result.guarantee == "bound"
    assert_encloses(result, (0.5e12 + lost * 1e12) / lost)


def finished_by(time, work):
    """The work, plus a repair for each of the Poisson many failures within it."""
    return sum(poisson.pmf(k, 0.4 * work) * (gamma.cdf(time - work, k) if k else time >= work) for k in range(25))


def test_frozen_draws_over_time():
    model = net(JOB.format("det(2) memory=age"))
    assert model.check("P=? [ F<=1.99 Done=1 ]").value == 0
    for time in (2, math.pi, 9):
        assert_encloses(model.check(f"P=? [ F<={time} Done=1 ]"), finished_by(time, 2), rel=1e-9)
    model = net(JOB.format("uniform(0, 3) memory=age"))
    assert_encloses(model.check("P=? [ F<=4 Done=1 ]"), quad(lambda work: finished_by(4, work) / 3, 0, 3)[0], rel=1e-9)


def test_renewals_of_a_uniform_delay():
    model = net("place A = 1; transition t : A -> A uniform(0, 1);")
    assert_encloses(model.check('R{"t"}=? [ C<=1.5 ]'), math.exp(1.5) - 1 - 0.5 * math.exp(0.5), rel=1e-9)


def test_lattice_delays_jump_on_time():
    model = net("""place A = 1; place B; place Coin; transition a : A -> Coin det(0.1);
        transition heads : Coin -> A immediate; transition tails : Coin -> B immediate;
        transition b : B -> A discrete(0:0.5, 0.4:0.5);""")
    assert_encloses(model.check("P=? [ F[0.3,0.3] A=1 ]"), 0.75**3)
    assert_encloses(model.check("S=? [ B=1 ]"), 0.5)
    assert_encloses(model.check('R{"heads"}=? [ C<=0.2 ]'), 0.5 + 0.75 * 0.5)


def test_a_window_carries_the_age_of_the_clock():
    model = net("""place Off = 1; place On; place Done;
        transition start : Off -> On exp(1); transition stop : On -> Done det(1);""")
    assert model.check("P=? [ F[1.5,2.5] On=1 ]").value == pytest.approx(math.exp(-0.5) - math.exp(-2.5), rel=1e-6)
    assert model.check("P=? [ Done=0 U[1.5,2.5] Done=1 ]").value == pytest.approx(
        math.exp(-0.5) - math.exp(-1.5), rel=1e-6
    )
    fixed = net("place On = 1; transition stop : On -> det(1);")
    assert [
        fixed.check(f"P=? [ On=1 U[{a},{b}] On=0 ]").value for a, b in ((1, 1), (1, 2), (0.5, 1), (1.5, 2), (2, 2))
    ] == pytest.approx([1, 1, 1, 0, 0])


@pytest.mark.parametrize("law", ["uniform(1, 2)", "det(1) memory=age", "discrete(0:0.2, 1:0.8) memory=age"])
def test_the_grid_agrees_with_the_steps(law):
    model = net(JOB.format(law).replace("exp(0.5)", "exp(0)"))
    assert model.check("P=? [ F[1,3] Done=1 ]").value == pytest.approx(
        model.check("P=? [ F<=3 Done=1 ]").value, rel=1e-6
    )


def test_only_a_marking_that_disables_the_timer_resets_it():
    model = net("""place Armed = 1; place Away; place Note; place Rang;
        transition timer : Armed -> Rang det(1);
        transition note : Armed -> Armed, Note exp(2);  transition drop : Note -> immediate;
        transition borrow : Armed -> Away exp(0.7);  transition back : Away -> Armed immediate;""")
    assert_encloses(model.check('R{"time"}=? [ F Rang=1 ]'), math.expm1(0.7) / 0.7)
    assert_encloses(model.check('R{"drop"}=? [ C ]'), 2 * math.expm1(0.7) / 0.7)


def test_closed_classes_are_weighted_and_rewards_may_be_negative():
    model = net("""place S = 1; place A; place B; place Dead;
        transition go : S -> A det(1);  transition die : S -> Dead exp(1);
        transition ab : A -> B uniform(1, 3);  transition ba : B -> A exp(1);
        reward "net" = A - 3 * Dead;""")
    assert_encloses(model.check('R{"net"}=? [ S ]'), math.exp(-1) * 2 / 3 + 3 * math.expm1(-1))
    assert model.check('R{"time"}=? [ F Dead=1 ]').value == math.inf
    assert model.check("P>=1 [ F Dead+B=1 ]").value is True


def test_a_draw_that_never_resumes():
    model = net("""place Up = 1; place Done; place X; place Y;
        transition job : Up -> Done det(1) memory=age;  transition quit : Up -> X exp(1);
        transition xy : X -> Y exp(1);  transition yx : Y -> X exp(3);""")
    assert_encloses(model.check("S=? [ Y=1 ]"), -math.expm1(-1) / 4)


def test_an_open_net_with_a_fixed_delay():
    model = net("place Q; transition arrive : -> Q exp(2); transition serve : Q -> det(5);")
    assert_encloses(model.check("P=? [ F<=4 Q>=20 ]"), poisson.sf(19, 8))


def test_the_embedded_chain_names_concurrent_timers():
    with pytest.raises(mc.NotApplicable, match=r"b and d.*\(B=1, D=1\)"):
        net(TWO).check("S=? [ B=1 ]", solver="embedded")
    with pytest.raises(mc.NotApplicable, match="several servers of serve"):
        net(QUEUE.format("det(1) servers=2")).check("S=? [ Q=1 ]", solver="embedded")


def test_erlang_stand_ins_are_estimates():
    result = net(TWO, options={"erlang": 8}).check("S=? [ B=1 & D=1 ]")
    assert (result.guarantee, result.value) == ("estimate", pytest.approx(0.5 * 0.6))
    errors = [net(QUEUE.format("det(1)"), options={"erlang": k}).check('R{"Q"}=? [ S ]').value - 0.75 for k in (5, 50)]
    assert np.allclose(errors, [0.05, 0.005])


def test_mean_value_is_exact_on_a_semi_markov_net():
    model = net("""place A = 1; place B; place C;
        transition u : A -> B uniform(1, 3);  transition d : A -> C det(2);  transition e : A -> C exp(0.5);
        transition b : B -> A det(1);  transition c : C -> A immediate;""")
    wins = math.exp(-0.5) - math.exp(-1)
    sojourn = quad(lambda t: math.exp(-t / 2) * min(1, (3 - t) / 2), 0, 2, points=[1])[0]
    assert model.check("S=? [ B=1 ]", solver="mean-value").value == pytest.approx(wins / (wins + sojourn), rel=1e-9)
    assert model.check('R{"c"}=? [ S ]', solver="mean-value").value == pytest.approx((1 - wins) / (wins + sojourn))


def test_mean_value_approximates_concurrent_clocks():
    result = net(TWO).check("S=? [ B=1 & D=1 ]", solver="mean-value")
    assert result.guarantee == "estimate" and "no bound" in result.reason
    assert result.value == pytest.approx(0.3, rel=0.05)


def test_mean_value_settles_ties_by_weight():
    model = net("""place A = 1; transition x : A -> det(1) weight=3; transition y : A -> det(1);
        transition z : !A -> A immediate;""")
    assert model.check('R{"x"}=? [ S ]', solver="mean-value").value == pytest.approx(0.75)


@pytest.mark.parametrize("seed", range(6))
def test_random_nets_against_extrapolated_stand_ins(seed):
    rng, memory = random.Random(seed), ["enabling", "age", "resample"][seed % 3]
    text = f"""place P0 = 2; place P1; place P2; place V;
        transition g : P0, !2*P2 -> {rng.choice(["V", "P1", "P0"])} det(0.7) memory={memory};
        transition v1 : V -> P{rng.randrange(3)} immediate weight=2;  transition v2 : V -> P2 immediate;
        transition x : P0 -> V exp(0.6);  transition y : P1 -> P0 erlang(2, 3) servers=2;
        transition z : P2 -> P{rng.randrange(2)} exp(1.5);  transition w : P{rng.randrange(3)} -> V exp(0.4);"""
    exact, stand_ins = net(text), [net(text, options={"erlang": stages}) for stages in (20, 40, 80)]
    for question in ('R{"v1"}=? [ S ]', 'R{"g"}=? [ F P2=2 ]', 'R{"g"}=? [ C<=8.05 ]'):
        coarse, middle, fine = (each.check(question).value for each in stand_ins)
        assert exact.check(question).value == pytest.approx((coarse - 6 * middle + 8 * fine) / 3, rel=2e-4)


def test_steps_refuses_the_windows_that_it_cannot_prove():
    text = "place A = 1; place B; transition t : A -> B det(1);"
    model = mc.load(mc.Source.of(text, "late.dspn"))
    with pytest.raises(mc.NotApplicable, match="state-classes has"):
        model.check("P=? [ F>=2 B=1 ]", solver="steps")
    assert model.check("P=? [ F>=2 B=1 ]").value == 1


def test_a_reward_of_both_signs_until_a_goal_that_may_be_missed_is_infinite():
    text = """place A = 1; place B; place C; reward "r" = A - 2*C;
        transition win : A -> B det(1); transition lose : A -> C exp(1);"""
    model = mc.load(mc.Source.of(text, "miss.dspn"))
    assert model.check('R{"r"}=? [ F B=1 ]', solver="embedded").value == math.inf


def test_the_mean_time_to_a_rare_overflow_of_a_large_net():
    """Beside an M/D/1 queue runs a ring that makes the net too large to eliminate. Its first passage is a recursion."""
    import mpmath

    model = net(
        """place F = 40; place Q; transition a : F -> Q exp(0.5); transition s : Q -> F det(1);
        place A = 80; place B; transition go : A -> B exp(1); transition back : B -> A exp(8);""",
        "net.dspn",
    )
    with mpmath.workdps(80):
        arrivals = [mpmath.exp(-0.5) * mpmath.mpf(0.5) ** n / mpmath.factorial(n) for n in range(40)]
        matrix, times = mpmath.eye(40), mpmath.matrix([2] + [0] * 39)
        matrix[0, 1] = -1
        for length in range(1, 40):
            for n in range(40 - length):
                matrix[length, length + n - 1] -= arrivals[n]
                times[length] += 2 * (1 - sum(arrivals[: n + 1]))
        truth = float(mpmath.lu_solve(matrix, times)[0])
    assert truth > 1e20
    assert_encloses(model.check("T=? [ F Q=40 ]", solver="embedded"), truth)


def test_an_interval_with_no_end_shows_no_value(monkeypatch):
    monkeypatch.setattr("mc_delays.mrgp.unbounded.solve", lambda task: mc.Answer(3.0, math.inf, mc.Guarantee.BOUND))
    model = net("place P = 1; place Q; transition a : P -> Q det(1);", "net.dspn")
    for text in ("T=? [ F Q=1 ]", "2 - T=? [ F Q=1 ]"):
        assert model.check(text, solver="embedded").value == "unknown"


TOGGLED = """place Up = 1; place Down; place A = 1; place B; transition fail : Up -> Down {};
    transition mend : Down -> Up exp(1); transition there : A -> B exp(1); transition back : B -> A {};"""


@pytest.mark.parametrize("laws", [("det(10)", "exp(1)"), ("erlang(10, 1)", "exp(1)"), ("det(10)", "det(1)")])
def test_the_initial_marking_may_be_entered_again_with_an_old_timer(laws):
    model, soon = net(TOGGLED.format(*laws)), "P=? [ F<=1 Down=1 ]"
    assert model.check(f"filter(max, {soon}, Up=1 & A=1)").upper > 0.6
    assert model.check(f'filter(max, {soon}, "init")').upper < 1e-6
    assert model.check("E [ F Up=1 & A=1 & P>0.5 [ F<=1 Down=1 ] ]").value is not False
    assert model.check("A [ G Up=1 ]").value is False


def test_the_long_run_from_markings_whose_timers_are_all_aged():
    assert_encloses(net(TOGGLED.format("det(10)", "exp(1)")).check("filter(max, S=? [ Up=1 ], Up=1)"), 10 / 11)


def test_a_false_filter_counts_markings():
    found = net(TOGGLED.format("erlang(10, 1)", "exp(1)")).check("filter(forall, A=1)").details["explanation"][0]
    assert (found["violating"], found["states"]) == (2, 4)


def test_the_initial_marking_is_initial_at_any_age():
    text = """place A = 1; place B; place Done; transition work : A -> B det(4); transition rest : B -> A det(1);
        transition finish : A -> Done det(10) memory=age;"""
    model = net(text, "net.rdpts")
    assert_encloses(model.check('P=? [ F=6 "init" ]'), 1)
    assert_encloses(model.check('P=? [ "init" & F (B=1 & F "init") ]'), 1)


@pytest.mark.parametrize("property", ["filter(forall, Q=0)", 'P=? [ F<=2 "init" ]'])
def test_markings_that_are_not_listed_make_no_claim_true(property):
    model = net("""place Q; place On = 1; transition come : On -> On, Q uniform(1, 2);
        transition go : Q -> uniform(0, 3); transition stop : On -> exp(1);""")
    with pytest.raises(mc.NotApplicable, match="cannot be listed"):
        model.check(property)
