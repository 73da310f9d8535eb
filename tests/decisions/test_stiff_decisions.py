"""Decision processes whose best route is too slow for sweeps, and time bounds of very many jumps."""

import math
import random
import tracemalloc
from fractions import Fraction

import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from helpers import assert_encloses, prism

SLOPE = """mdp const int L; const int LAPS;
module M x : [0..L]; lap : [0..LAPS]; wrecked : bool;
  [creep] !wrecked & lap<LAPS & x<L -> 0.1 : (x'=x+1) + 0.7 : (x'=max(x-1, 0)) + 0.2 : true;
  [dash] !wrecked & lap<LAPS & x<L -> 0.9999 : (x'=x+1) + 0.0001 : (wrecked'=true) & (x'=0) & (lap'=0);
  [unload] !wrecked & x=L -> 0.999 : (x'=0) & (lap'=min(lap+1, LAPS)) + 0.001 : (wrecked'=true) & (x'=0) & (lap'=0);
  [] wrecked | lap=LAPS -> true;
endmodule
rewards "risk" [dash] true : 1; [unload] true : 1; endrewards
rewards "creeps" [creep] true : 1; endrewards"""


@pytest.mark.parametrize("solver", ["value-iteration", "policy-iteration"])
@pytest.mark.parametrize(("length", "laps"), [(14, 20), (150, 2)])
def test_a_safe_route_that_is_slow(length, laps, solver):
    model, safe, steps = prism(SLOPE, L=length, LAPS=laps), 0.999**laps, [Fraction(10)]
    while len(steps) < length:
        steps.append(10 + 7 * steps[-1])
    unloads = (1 - safe) / 0.001
    for asked, expected in [
        ("Pmax=? [ F lap=LAPS ]", safe),
        ("Pmin=? [ F wrecked ]", 1 - safe),
        ("Smax=? [ lap=LAPS ]", safe),
        ('R{"creeps"}max=? [ F wrecked | lap=LAPS ]', float(sum(steps)) * unloads),
        ('R{"risk"}min=? [ F wrecked | lap=LAPS ]', unloads),
    ]:
        assert_encloses(model.check(asked, solver=solver), expected, slack=1e-12)


@pytest.mark.parametrize("solver", ["value-iteration", "policy-iteration"])
def test_a_long_walk_with_a_choice_of_drift(solver):
    moves = (f"[] x<400 -> {up} : (x'=x+1) + 1-{up} : (x'=max(x-1, 0));" for up in (0.49, 0.5, 0.51))
    model = prism(f"mdp module M x : [0..400] init 1; {' '.join(moves)} [] x=400 -> true; endmodule")
    for way, up in [("max", Fraction(49, 100)), ("min", Fraction(51, 100))]:
        steps, odds = [1 / up], (1 - up) / up
        while len(steps) < 400:
            steps.append(1 / up + odds * steps[-1])
        assert_encloses(model.check(f"T{way}=? [ F x=400 ]", solver=solver), float(sum(steps[1:])))
        winning = model.check(f"P{'min' if way == 'max' else 'max'}=? [ x>0 U x=400 ]", solver=solver)
        assert_encloses(winning, float((1 - odds) / (1 - odds**400)))


def test_the_scheduler_takes_the_slow_route():
    induced = prism(SLOPE, L=30, LAPS=2).scheduler("Pmax=? [ F lap=LAPS ]").induced()
    assert_encloses(induced.check("P=? [ F lap=LAPS ]"), 0.999**2)


@pytest.mark.parametrize("seed", range(15))
def test_stiff_processes_against_fractions(seed):
    rng, lines = random.Random(seed), []
    for state in [*range(6)] * 2:
        rare, other = (f"1e-{rng.randint(12, 40)}" for _ in range(2))
        targets = rng.randrange(6), rng.randrange(8), rng.choice([6, 7])
        branches = zip((f"1-{rare}-{other}", rare, other), targets, strict=True)
        lines.append(f"[] s={state} -> " + " + ".join(f"{p} : (s'={t})" for p, t in branches) + ";")
    model = prism(f"mdp module M s : [0..7]; {' '.join(lines)} [] s>5 -> true; endmodule")
    for asked in ("Pmax=? [ F s=6 ]", "Pmin=? [ F s=6 ]", "Tmin=? [ F s>5 ]", "Tmax=? [ F s>5 ]"):
        assert_encloses(model.check(asked, solver="value-iteration"), model.check(asked, solver="exact").value)


def test_the_memory_of_a_time_bound_does_not_grow_with_its_jumps():
    text = """ma module M s : [0..3]; [a] s=0 -> (s'=1); [b] s=0 -> (s'=2);
      <> s=1 -> 1e4 : (s'=0) + 1 : (s'=3); <> s=2 -> 0.5 : (s'=3); <> s=3 -> 1 : true; endmodule"""
    model = prism(text)
    assert_encloses(model.check("Pmax=? [ F<=1 s=3 ]"), -math.expm1(-1))
    tracemalloc.start()
    result = model.check("Pmax=? [ F<=3000 s=3 ]")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_encloses(result, 1)
    assert peak < 5e7  # a weight for each jump would take 250 MB


@pytest.mark.parametrize("best", [min, max])
def test_a_choice_that_changes_with_the_time_left(best):
    model = prism("""ma module M s : [0..5]; <> s=0 -> 1 : (s'=1); [a] s=1 -> (s'=2); [b] s=1 -> (s'=3);
      <> s=2 -> 1.2 : (s'=4) + 0.8 : (s'=5); <> s=3 -> 0.7 : (s'=4); <> s>3 -> 1 : true; endmodule""")
    quick, sure = (lambda t: -0.6 * math.expm1(-2 * t)), (lambda t: -math.expm1(-0.7 * t))
    switch = brentq(lambda t: quick(t) - sure(t), 0.1, 3)
    expected = quad(lambda t: math.exp(t - 3) * best(quick(t), sure(t)), 0, 3, points=[switch])[0]
    assert_encloses(model.check(f"P{best.__name__}=? [ F<=3 s=4 ]"), expected, slack=1e-12)


def test_idling_that_looks_cheaper_than_the_way_out():
    model = prism("""mdp module M x : [0..200] init 150; out : bool; [] out -> true;
      [idle] !out -> 0.5 : (x'=min(x+1, 200)) + 0.5 : (x'=max(x-1, 0)); [back] !out & x>0 -> (x'=x-1);
      [leave] !out & x=0 -> (out'=true); endmodule
      rewards [idle] true : 1; [back] true : 2; [leave] true : 1e6; endrewards""")
    result = model.check("Rmin=? [ F out ]")
    assert_encloses(result, model.check("Rmin=? [ F out ]", solver="exact").value)
    assert result.upper - result.lower < 1.001
