"""Steps agree with the state space that the compiled search builds, and with the models' own numbers."""

from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
import pytest

import mc
from mc_views.stepping import Walk

EXAMPLES = Path(__file__).parents[2] / "examples"


def walk_of(name):
    return Walk(mc.load(EXAMPLES / name).analysis())


def listed(walk):
    return [(move.action, move.kind, move.amount, move.choice) for move in walk.moves]


@pytest.mark.parametrize("name", ["service.pepa", "cluster.prism", "die.prism", "pool.san"])
@pytest.mark.parametrize("exported", [False, True])
def test_a_random_walk_has_the_rows_of_the_matrix(name, exported, tmp_path):
    loaded, random = mc.load(EXAMPLES / name), Random(1)
    if exported:
        loaded.export(tmp_path / "m.drn")
        loaded = mc.load(tmp_path / "m.drn")
    walk, matrix = Walk(loaded.analysis()), loaded.matrix().toarray()
    numbers = {state if exported else loaded.space.describe(state): state for state in range(loaded.space.size)}

    def number(state):
        return numbers[state if exported else walk.stepper.describe(state)]

    for _ in range(15):
        row = np.zeros(len(matrix))
        np.add.at(row, [number(move.target) for move in walk.moves], [move.weight for move in walk.moves])
        assert row == pytest.approx(matrix[number(walk.state)])
        walk.run(1, random)


def test_random_steps_follow_their_weights():
    walk, random, taken = Walk(mc.loads("P = (a, 1).P + (b, 3).P; P", "pepa").analysis()), Random(0), Counter()
    walk.run(2000, random)
    taken.update(move.action for move in walk.taken)
    assert 440 < taken["a"] < 560  # three standard deviations


def test_going_back_and_picks_that_no_longer_exist():
    walk = walk_of("cluster.gspn")
    walk.go([0, 0, 1, 7, 0])
    assert [move.action for move in walk.taken] == ["fail", "uncovered"]
    walk.go([0, 0])
    assert listed(walk) == [("covered", "probability", "0.99", None), ("uncovered", "probability", "0.01", None)]


def test_choices_intervals_clocks_and_timers():
    assert listed(walk_of("courier.prism")) == [
        ("road", "probability", "[0.85, 0.9]", 0), ("road", "probability", "[0.1, 0.15]", 0),
        ("ferry", "probability", "[1, 1]", 1),
    ]  # fmt: skip
    timed = walk_of("resend.prism")
    assert {move.action for move in timed.moves} == {"send", "wait 1"}
    timed.step(len(timed.moves) - 1)
    assert {move.action for move in timed.moves} == {"send"}  # the invariant lets no more time pass
    assert listed(walk_of("watchdog.net"))[0][:3] == ("prepare", "timer", "interval(0, 4)")


def test_a_random_run_keeps_the_timers():
    text = "place A=1; place B=1; transition late : A -> det(2); transition early : B -> det(1);"
    for seed in range(4):
        walk = Walk(mc.loads(text, "petri").analysis())
        walk.run(5, Random(seed))
        assert [move.action for move in walk.taken] == ["early", "late"]


def test_an_explanation_is_followed_through_its_vanishing_states():
    loaded = mc.load(EXAMPLES / "cluster.gspn")
    (reason,) = loaded.check("A [ G Down<2 ]").details["explanation"]
    walk = Walk(loaded.analysis())
    assert walk.follow(reason["path"])
    assert walk.value(loaded.model.names["Down"]) == 2
    assert [move.action for move in walk.taken].count("fail") == 2
    assert not walk.follow([*reason["path"][:1], {"action": "fail", "state": "(Up=9)"}])


def test_a_model_in_python_and_several_initial_states():
    class Coin(mc.PythonModel):
        continuous = False

        def initial(self):
            return {"heads": 1}

        def successors(self, state):
            return [("heads", 0.25, "stay"), ("tails", 0.75)]

    assert listed(Walk(mc.load(Coin()).analysis())) == [
        ("stay", "probability", "0.25", None), ("", "probability", "0.75", None),
    ]  # fmt: skip
    text = "dtmc module m x:[0..1000000]; b:bool; [] true -> true; endmodule init x>999998 & b endinit"
    assert Walk(mc.loads(text, "prism").analysis()).starts == [(999_999, 1), (1_000_000, 1)]
