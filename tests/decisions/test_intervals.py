"""Interval models, against all corners and all schedulers solved in numpy, and against closed forms."""

import random
from fractions import Fraction as F
from itertools import permutations, product

import numpy as np
import pytest

import mc
from helpers import EXAMPLES, assert_encloses, prism

SIZE = 5


def corners(bounds):
    found = set()
    for order in permutations(bounds):
        row, left = [0] * SIZE, 1 - sum(low for low, _ in bounds.values())
        for target in order:
            low, high = bounds[target]
            row[target] = low + min(left, high - low)
            left -= row[target] - low
        found.add(tuple(map(float, row)))
    return np.array(sorted(found))


def random_model(seed):
    """State 3 is the goal, and 4 a trap."""
    rng, lines, rows = random.Random(seed), [], []
    for state in range(3):
        rows.append([])
        for _ in range(rng.randint(1, 2)):
            targets = rng.sample(range(SIZE), rng.choice([1, 2, 3, 3]))
            weights = [rng.choice([1, 2, 9]) for _ in targets]
            middles = {t: F(w, sum(weights)) for t, w in zip(targets, weights, strict=True)}
            bounds = {
                t: (p * rng.choice([1, F(1, 2), F(9, 10)]), p * rng.choice([1, F(3, 2)])) for t, p in middles.items()
            }
            lines.append(f"[] s={state} -> " + " + ".join(f"[{a},{b}]:(s'={t})" for t, (a, b) in bounds.items()) + ";")
            rows[-1].append(corners(bounds))
    text = f"mdp module M s:[0..4]; {' '.join(lines)} [] s>2 -> true; endmodule rewards s<3: s; s=3: 2; endrewards"
    return prism(text), [*rows, [np.eye(SIZE)[[3]]], [np.eye(SIZE)[[4]]]]


def game_value(rows, value, scheduler, nature):
    """Both sides have optimal strategies with no memory."""
    return scheduler(nature(value(np.array(matrix)) for matrix in product(*chosen)) for chosen in product(*rows))


def limit(matrix):
    matrix = (matrix + np.eye(SIZE)) / 2
    for _ in range(40):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix


def until_end(matrix):
    if limit(matrix)[0, :3].sum() > 1e-9:
        return np.inf
    transient = np.flatnonzero(limit(matrix)[:3, :3].sum(axis=1) < 1e-9)
    return np.linalg.solve(np.eye(len(transient)) - matrix[np.ix_(transient, transient)], transient)[0]


@pytest.mark.parametrize("seed", range(12))
def test_random_games(seed):
    (model, rows), rewards = random_model(seed), np.array([0, 1, 2, 2, 0])
    for scheduler, nature in product((min, max), repeat=2):
        words, x, total = scheduler.__name__ + nature.__name__, np.eye(SIZE)[3], np.zeros(SIZE)
        for _ in range(4):
            x, total = (np.array([scheduler(nature(c @ v) for c in each) for each in rows]) for v in (x, total))
            total += rewards
        truths = {
            "P{}=? [ F s=3 ]": game_value(rows, lambda m: limit(m)[0, 3], scheduler, nature),
            "P{}=? [ G s!=3 ]": game_value(rows, lambda m: 1 - limit(m)[0, 3], scheduler, nature),
            "P{}=? [ G F s=3 ]": game_value(rows, lambda m: limit(m)[0, 3], scheduler, nature),
            "R{}=? [ S ]": game_value(rows, lambda m: limit(m)[0] @ rewards, scheduler, nature),
            "R{}=? [ F s>2 ]": game_value(rows, until_end, scheduler, nature),
            "P{}=? [ F<=4 s=3 ]": x[0],
            "R{}=? [ C<=4 ]": total[0],
        }
        for text, truth in truths.items():
            result = model.check(text.format(words))
            assert result.lower - 1e-11 <= truth <= result.upper + 1e-11, result
            assert result.guarantee in ("exact", "bound") and not result.reason, result


@pytest.mark.parametrize("seed", range(6))
def test_windows_of_steps(seed):
    (model, rows), states = random_model(seed), np.arange(SIZE)
    for scheduler, nature in product((min, max), repeat=2):
        until, always = 1.0 * (states == 3), 1.0 * (states != 1)
        for step in range(4, -1, -1):
            until, always = (
                np.array([scheduler(nature(c @ v) for c in each) for each in rows]) for v in (until, always)
            )
            until = np.where((states == 3) & (step >= 2), 1, until * (states != 2))
            always *= (states != 1) | (step < 2)
        for text, truth in {"P{}=? [ s!=2 U[2,5] s=3 ]": until[0], "P{}=? [ G[2,5] s!=1 ]": always[0]}.items():
            result = model.check(text.format(scheduler.__name__ + nature.__name__))
            assert result.lower - 1e-11 <= truth <= result.upper + 1e-11, result


def test_synchronised_bounds_multiply_and_overlapping_commands_share():
    coin = "module A a:[0..2]; [go] a=0 -> [0.4,0.6]:(a'=1) + [0.4,0.6]:(a'=2); endmodule"
    both = prism(f"dtmc {coin} module B=A[a=b] endmodule")
    assert_encloses(both.check("Pmax=? [ F a=1 & b=1 ]"), 0.36)
    assert_encloses(both.check("Pmax=? [ F a=b & a>0 ]"), 1 - 2 * 0.16)
    either = prism("dtmc " + coin.replace("endmodule", "[] a=0 -> (a'=1); endmodule"))
    assert_encloses(either.check("Pmin=? [ F a=1 ]"), 0.7)


def test_a_slow_walk():
    n = 400
    walk = prism(
        f"dtmc module M x:[0..{n}] init 1; [] x>0 & x<{n} -> [0.499,0.5]:(x'=x+1) + [0.5,0.501]:(x'=x-1); endmodule"
    )
    assert_encloses(walk.check(f"Pmax=? [ F x={n} ]"), 1 / n)
    assert_encloses(walk.check(f"Pmin=? [ F x={n} ]"), float((1 - F(501, 499)) / (1 - F(501, 499) ** n)))


def test_rare_outcomes_and_ties():
    rare = prism("dtmc module M x:[0..1]; [] x=0 -> [1e-12,2e-12]:(x'=1) + [1-2e-12,1-1e-12]:true; endmodule")
    assert_encloses(rare.check("Tmin=? [ F x=1 ]"), 5e11)
    assert_encloses(rare.check("Pmax=? [ X x=1 ]"), 2e-12)
    assert rare.check("P>=1e-12 [ X x=1 ]").value is True
    assert rare.check("T<1e12 [ F x=1 ]").value is False


def test_the_scheduler_makes_sure_of_its_value(tmp_path):
    model = mc.load(EXAMPLES / "courier.prism")
    model.scheduler('Pmaxmin=? [ F "delivered" ]').write(tmp_path / "sure.csv")
    left = model.read_scheduler(tmp_path / "sure.csv").induced()
    assert_encloses(left.check('Pmin=? [ F "delivered" ]'), 10 / 11)


@pytest.mark.parametrize(
    ("model", "question", "said"),
    [
        ("dtmc [0.2,0.4]:(x'=1) + [0.3,0.5]:true", "Pmax=? [ F x=1 ]", "upper ones sum to: 0.9"),
        ("dtmc [0.6,0.7]:(x'=1) + [0.5,0.5]:true", "Pmax=? [ F x=1 ]", "lower ones sum to: 1.1"),
        ("dtmc [0,0.5]:(x'=1) + [0.5,1]:true", "Pmax=? [ F x=1 ]", "above 0"),
        ("dtmc [0.6,0.4]:(x'=1) + [0.1,0.9]:true", "Pmax=? [ F x=1 ]", "empty"),
        ("ctmc [1,2]:(x'=1)", "P=? [ F x=1 ]", "dtmc or an mdp"),
        ("dtmc [0.4,0.6]:(x'=1) + [0.4,0.6]:true", "P=? [ F x=1 ]", "Pmin=. or Pmax"),
        ("mdp [0.4,0.6]:(x'=1) + [0.4,0.6]:true", "Pmax=? [ F x=1 ]", "Pmaxmin"),
        ("mdp [0.4,0.6]:(x'=1) + [0.4,0.6]:true", 'Pmaxmin=? [ F{"time"}<=2 x=1 ]', "interval MDP"),
    ],
)
def test_refusals(model, question, said):
    kind, updates = model.split(" ", 1)
    with pytest.raises(mc.McError, match=said):
        prism(f"{kind} module M x:[0..1]; [] x=0 -> {updates}; endmodule").check(question)


@pytest.mark.parametrize("optimum", ["min", "max"])
def test_a_loop_that_ties_with_another_target(optimum):
    """Whatever nature does, each step ends the run with probability 0.2."""
    model = prism("""dtmc module M s:[0..2];
        [] s<2 -> [0.04,0.8]:(s'=0) + [0.04,0.8]:(s'=1) + 0.2:(s'=2); [] s=2 -> true;
        endmodule rewards s<2:2; endrewards""")
    found = model.check(f"R{optimum}=? [ C ]", solver="robust")
    assert found.lower <= 10 <= found.upper <= found.lower + 1e-5


@pytest.mark.parametrize(
    ("asked", "truth"),
    [
        ("Rminmin=? [ C{discount=0.5} ]", 1 + 0.2 * 8),
        ("Rminmax=? [ Cdiscount=0.5 ]", 5),
        ("Rmaxmax=? [ C{discount=0.5} ]", 1 + 0.6 * 8),
        ("Rminmax=? [ C{discount=0.5}<=3 ]", 1 + 0.6 * 6),
        ("Rminmin=? [ C{discount=0.25}<=2 ]", 1 + 0.2 * 2),
        ("Rmaxmin=? [ C{discount=0} ]", 5),
    ],
)
def test_discounts(asked, truth):
    model = prism("""mdp module M s:[0..2];
        [fee] s=0 -> (s'=2); [risk] s=0 -> [0.2,0.6]:(s'=1) + [0.3,0.9]:(s'=2); [] s>0 -> true;
        endmodule rewards [fee] true:5; [risk] true:1; s=1:8; endrewards""")
    assert_encloses(model.check(asked), truth, slack=1e-9)
    assert model.check("Rminmin>=2.6 [ C{discount=0.5} ]").value is True


def test_the_long_run_of_states_that_are_seldom_left():
    """Nature leaves each of ten states as slowly as it can if it counts, and else as fast."""
    commands = " ".join(
        f"[] s={n} -> [{n + 1}e-9,{2 * n + 2}e-9]:(s'={(n + 1) % 10}) + [0.5,1]:true;" for n in range(10)
    )
    stays = [1 / (n + 1) / (1 + (n > 2)) for n in range(10)]
    result = prism(f"dtmc module M s:[0..9]; {commands} endmodule").check("Smax=? [ s<=2 ]")
    assert_encloses(result, sum(stays[:3]) / sum(stays), relative=1e-4)


def test_a_tiny_unavailability_keeps_its_digits():
    model = prism("""dtmc module M n : [0..8];
        [] true -> [1e-5,2e-5]:(n'=min(n+1,8)) + 0.5:(n'=max(n-1,0)) + [0.4,0.5]:true; endmodule""")
    for side, failure in ("min", 1e-5), ("max", 2e-5):
        shares = [(failure / 0.5) ** n for n in range(9)]
        assert_encloses(model.check(f"LRA{side}=? [ n>=5 ]"), sum(shares[5:]) / sum(shares))
