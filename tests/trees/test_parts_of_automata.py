"""A Markov automaton of independent parts has the optima of the listed one."""

import json
import math
import random

import pytest

import mc
from helpers import assert_agree, prism

UNIT = """module U# x#:[0..4];
    <> x#=0 -> {}:(x#'=1); [] x#=1 -> (x#'=2); [] x#=1 -> 0.4:(x#'=4) + 0.6:(x#'=3);
    <> x#=2 -> {}:(x#'=4); <> x#=3 -> {}:(x#'=0) + 0.1:(x#'=4); {} endmodule"""
GOAL = "(x0=4 & x1=4) | (x2=4 & (y=1 | x0=4))"


def network(seed, count=3, more=""):
    draw = random.Random(seed)
    units = [UNIT.format(*(draw.randint(1, 30) / 10 for _ in "abc"), more).replace("#", str(i)) for i in range(count)]
    return f"""ma {" ".join(units)} module Y y:[0..1]; <> y=0 -> 0.7:(y'=1); endmodule
        module Z z:[0..1]; <> z=0 -> 0.2:(z'=1); endmodule rewards x0=3 : 2; x1=2 : 1; y=1 & z=1 : 5; endrewards"""


@pytest.mark.parametrize("aim", ["min", "max"])
@pytest.mark.parametrize("seed", range(2))
def test_the_parts_give_the_optima_of_the_whole(seed, aim):
    model = prism(network(seed))
    for property in (
        f"P{aim}=? [ F<=2 {GOAL} ]", f"P{aim}=? [ G<=1 !({GOAL}) ]", f"P{aim}=? [ F {GOAL} ]",
        f"R{aim}=? [ C<=2 ]", f"R{aim}=? [ S ]", f"T{aim}=? [ F y=1 & z=1 ]",
    ):  # fmt: skip
        assert_agree(prism(network(seed)).check(property, solver="parts"), model.check(property))


@pytest.mark.parametrize(
    ("more", "goal", "cause"),
    [("[] x#=4 -> true;", "y=1", "Zeno"), ("", "x0=1 & y=1", "lasting"), ("<> x#=4 -> 1:(x#'=0);", GOAL, "lasting")],
)
def test_what_the_parts_cannot_tell_is_refused(more, goal, cause):
    with pytest.raises(mc.NotApplicable, match=cause):
        prism(network(0, more=more)).check(f"Pmin=? [ F {goal} ]", solver="parts")


def test_a_large_network_in_jani_is_taken_apart_unasked():
    """Each of 40 units fails at some rate. A scheduler may then have it lost with probability 1/2, now or later."""

    def edge(source, targets, **more):
        lose = [{"ref": f"lost{source[1]}", "value": True}]
        ends = [{"location": t, "probability": {"exp": 1 / len(targets)}} for t in targets]
        ends = [each | {"assignments": lose} if each["location"] == "lost" else each for each in ends]
        return {"location": source[0], "destinations": ends, **more}

    def unit(i):
        edges = [edge(("up", i), ["open"], rate={"exp": 1}), edge(("late", i), ["lost"], rate={"exp": 1})]
        edges += [edge(("open", i), ["lost", "safe"]), edge(("open", i), ["safe"]), edge(("open", i), ["late", "safe"])]
        places = [{"name": each} for each in ("up", "open", "late", "lost", "safe")]
        return {"name": f"u{i}", "locations": places, "initial-locations": ["up"], "edges": edges}

    document = {
        "jani-version": 1, "name": "units", "type": "ma", "automata": list(map(unit, range(40))),
        "variables": [{"name": f"lost{i}", "type": "bool", "initial-value": False} for i in range(40)],
        "system": {"elements": [{"automaton": f"u{i}"} for i in range(40)]},
    }  # fmt: skip
    found = mc.loads(json.dumps(document), "jani").check(f"Pmax=? [ F<=2 {'&'.join(f'lost{i}' for i in range(40))} ]")
    assert found.solver == "parts" and found.lower <= (-math.expm1(-2) / 2) ** 40 <= found.upper
    assert found.upper < 1.00001 * found.lower
