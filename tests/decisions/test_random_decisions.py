"""Seeded random MDPs and Markov automata, against all their memoryless schedulers solved in fractions."""

import math
import random
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mc
from helpers import prism

SOLVERS = ("value-iteration", "policy-iteration", "exact")


class Process:
    """`rows[s]` lists (probabilities, action reward). A state with a rate in `exits` has one row."""

    def __init__(self, seed, continuous, zeno=True):
        rng = random.Random(seed)
        self.size, self.continuous = rng.randint(3, 6), continuous
        self.exits = [rng.choice([0, 0, 1, 2, 5]) if continuous else 1 for _ in range(self.size)]
        self.exits[-1] = self.exits[-1] or 3
        self.own = [rng.choice([0, 0, 1, 3]) for _ in range(self.size)]
        self.goal = {s for s in range(1, self.size) if rng.random() < 0.25}
        self.hold = {s for s in range(self.size) if rng.random() < 0.85}
        self.rows = []
        for s in range(self.size):
            is_race, self.rows = continuous and self.exits[s], [*self.rows, []]
            for _ in range(1 if is_race else rng.randint(1, 3)):
                targets = rng.sample(range(self.size), rng.choice([1, 1, 2, 3]))
                if continuous and not (zeno or is_race) and max(targets) <= s:
                    targets.append(rng.randrange(s + 1, self.size))
                weights = [rng.choice([1, 1, 2, 7, 1000 if zeno else 3]) for _ in targets]
                row = {t: Fraction(w, sum(weights)) for t, w in zip(targets, weights, strict=True)}
                self.rows[s].append((row, 0 if is_race else rng.choice([0, 0, 0, 2])))

    def load(self):
        lines, rewards = ["ma" if self.continuous else "mdp", f"module M s:[0..{self.size - 1}];"], []
        for s, rows in enumerate(self.rows):
            rewards.append(f"s={s}: {self.own[s]};")
            for n, (row, amount) in enumerate(rows):
                rate = self.exits[s] if self.continuous else 0
                branches = " + ".join(f"{p * (rate or 1)}:(s'={t})" for t, p in row.items())
                lines.append(f"{'<>' if rate else f'[a{n}]'} s={s} -> {branches};")
                rewards += [f"[a{n}] s={s}: {amount};"] * bool(amount)
        labels = [
            f'label "{name}" = {"|".join(["false", *(f"s={s}" for s in states)])};'
            for name, states in (("goal", self.goal), ("hold", self.hold))
        ]
        return prism("\n".join([*lines, "endmodule", "rewards", *rewards, "endrewards", *labels]))

    def under(self, choices):
        """The value of each property in each state."""
        states = set(range(self.size))
        rows = [self.rows[s][n][0] for s, n in enumerate(choices)]
        times = [Fraction(1, rate) if rate else 0 for rate in self.exits]
        earned = [self.own[s] * times[s] + self.rows[s][n][1] for s, n in enumerate(choices)]

        def reaching(goal, through):
            for _ in states:
                goal = goal | {s for s in through if goal & rows[s].keys()}
            return goal

        def until(goal, rewards):
            endless = reaching(states - reaching(goal, states), states - goal)
            return solve(rows, states - goal - endless, rewards, [math.inf if s in endless else 0 for s in states])

        nothing = [0] * self.size
        reach = solve(rows, reaching(self.goal, self.hold) - self.goal, nothing, [int(s in self.goal) for s in states])
        later = [{t for t in states if s in reaching({t}, states)} for s in states]
        recurrent = {s for s in states if all(s in later[t] for t in later[s])}
        idle = {s for s in recurrent if not any(earned[t] for t in later[s])}

        def average(rewards):
            def cycle(s, each):
                x = solve(rows, later[s] - {s}, each, nothing)
                return each[s] + sum(p * x[t] for t, p in rows[s].items())

            gains = [cycle(s, rewards) / (cycle(s, times) or 1) if s in recurrent else 0 for s in states]
            return solve(rows, states - recurrent, nothing, gains)

        return {
            'P{}=? [ "hold" U "goal" ]': reach,
            'P{}=? [ !"hold" R !"goal" ]': [1 - p for p in reach],
            'P{}=? [ X "goal" ]': [sum(p for t, p in row.items() if t in self.goal) for row in rows],
            'R{}=? [ F "goal" ]': until(self.goal, earned),
            'T{}=? [ F "goal" ]': until(self.goal, times),
            "R{}=? [ C ]": until(idle, earned),
            "R{}=? [ S ]": average(earned),
            'S{}=? [ "goal" ]': average([times[s] * (s in self.goal) for s in states]),
        }


def solve(rows, unknown, rewards, known):
    """Gauss-Jordan elimination in fractions."""
    order = sorted(unknown)
    matrix = [
        [Fraction(s == t) - rows[s].get(t, 0) for t in order]
        + [rewards[s] + sum(p * known[t] for t, p in rows[s].items() if t not in unknown)]
        for s in order
    ]
    for i in range(len(order)):
        matrix[i] = [x / matrix[i][i] for x in matrix[i]]
        for j in set(range(len(order))) - {i}:
            matrix[j] = [x - matrix[j][i] * y for x, y in zip(matrix[j], matrix[i], strict=True)]
    return [matrix[order.index(s)][-1] if s in unknown else known[s] for s in range(len(rows))]


def assert_holds(found, truths, names):
    assert found.guarantee in ("exact", "bound")
    for lower, upper, s in zip(found.lower.tolist(), found.upper.tolist(), names, strict=True):
        assert lower <= truths[s] <= upper
        assert lower == upper or upper - lower <= 1e-6 * truths[s]


def compare_with_all_schedulers(seed):
    continuous, zeno = seed % 3 > 0, seed % 3 < 2
    process = Process(seed, continuous, zeno)
    model = process.load()
    names = model.values("s").value.astype(int).tolist()
    outcomes = {each: process.under(each) for each in product(*(range(len(rows)) for rows in process.rows))}
    for text, (word, best) in product(next(iter(outcomes.values())), (("min", min), ("max", max))):
        truths = [best(outcome[text][s] for outcome in outcomes.values()) for s in range(process.size)]
        asked = text.format(word)
        try:
            for solver in SOLVERS:
                assert_holds(model.values(asked, solver=solver), truths, names)
                chosen = dict(zip(names, model.scheduler(asked, solver=solver).choices.tolist(), strict=True))
                attained = outcomes[tuple(chosen.get(s, 0) for s in range(process.size))][text]
                assert all(attained[s] == pytest.approx(truths[s], rel=1e-6, abs=0) for s in names), (asked, solver)
        except mc.NotApplicable as error:
            assert continuous and zeno and "Zeno" in str(error) and (text[0] == "S" or "[ S ]" in text)
            continue
        if text[0] in "PS":
            for bound, holds in ((">0", lambda p: p > 0), (">=1", lambda p: p == 1)):
                assert model.values(asked.replace("=?", bound)).value.tolist() == [holds(truths[s]) for s in names]


@pytest.mark.parametrize("seed", range(24))
def test_unbounded(seed):
    compare_with_all_schedulers(seed)


@pytest.mark.parametrize("seed", range(6))
def test_steps(seed, either_layout):
    process = Process(seed, continuous=False)
    model, states = process.load(), range(process.size)
    names = model.values("s").value.astype(int).tolist()
    for word, best in (("min", min), ("max", max)):

        def steps(x, count, moving, rewards=0, best=best):
            for _ in range(count):
                worth = [
                    [rewards * (process.own[s] + r) + sum(p * x[t] for t, p in row.items()) for row, r in rows]
                    for s, rows in enumerate(process.rows)
                ]
                x = [best(worth[s]) if s in moving else x[s] for s in states]
            return x

        goal, open_states = [int(s in process.goal) for s in states], process.hold - process.goal
        late = [p * (s in process.hold) for s, p in enumerate(steps(steps(goal, 3, open_states), 1, process.hold))]
        for text, truths in {
            'P{}=? [ "hold" U<=5 "goal" ]': steps(goal, 5, open_states),
            'P{}=? [ "hold" U[2,5] "goal" ]': steps(late, 1, process.hold),
            'P{}=? [ G<=4 !"goal" ]': steps([1 - p for p in goal], 4, set(states) - process.goal),
            "R{}=? [ I=3 ]": steps(process.own, 3, states),
            "R{}=? [ C<=6 ]": steps([0] * process.size, 6, states, rewards=1),
        }.items():
            for solver in (None, "exact"):
                assert_holds(model.values(text.format(word), solver=solver), truths, names)


def by_ode(process, best, final, time, moving, rewards=0):
    """Integrate the Bellman equation. The states that take no time are solved by iteration, inside each evaluation."""
    rows = [np.array([[float(row.get(t, 0)) for t in range(process.size)] for row, _ in each]) for each in process.rows]
    amounts = [rewards * np.array([amount for _, amount in each]) for each in process.rows]
    instant, x = [s for s in moving if not process.exits[s]][::-1], np.array(final, float)
    timed = [s for s in moving if process.exits[s]]

    def closed(values):
        x[timed], change = values, 1
        while change > 1e-13:
            before = x.copy()
            for s in instant:
                x[s] = best(amounts[s] + rows[s] @ x)
            change = np.abs(x - before).max()
        return x

    def slope(_, values):
        closed(values)
        return [rewards * process.own[s] + process.exits[s] * (rows[s][0] @ x - x[s]) for s in timed]

    return closed(solve_ivp(slope, (0, time), x[timed], rtol=1e-10, atol=1e-12).y[:, -1] if timed else []).copy()


def compare_with_the_ode(seed):
    process = Process(seed, continuous=True, zeno=False)
    model, states = process.load(), set(range(process.size))
    names = model.values("s").value.astype(int)
    goal, holds = (np.array([s in each for s in states], float) for each in (process.goal, process.hold))
    for word, best in (("min", min), ("max", max)):
        within = by_ode(process, best, goal, 1, process.hold - process.goal)
        for text, truths in {
            'P{}=? [ "hold" U<=1 "goal" ]': within,
            'P{}=? [ "hold" U[0.5,1.5] "goal" ]': by_ode(process, best, within * holds, 0.5, process.hold),
            'P{}=? [ G<=1 !"goal" ]': by_ode(process, best, 1 - goal, 1, states - process.goal),
            "R{}=? [ I=1 ]": by_ode(process, best, process.own, 1, states),
            "R{}=? [ C<=2 ]": by_ode(process, best, 0 * goal, 2, states, rewards=1),
        }.items():
            found = model.values(text.format(word))
            assert np.all((found.lower - 2e-8 <= truths[names]) & (truths[names] <= found.upper + 2e-8)), text
            assert np.all(found.upper - found.lower <= 1e-6 * found.lower), text


@pytest.mark.parametrize("seed", range(6))
def test_time_bounds(seed, either_layout):
    compare_with_the_ode(seed)
