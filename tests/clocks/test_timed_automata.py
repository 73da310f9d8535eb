"""Timed automata: digital clocks against zones, zones against the region graph, and closed forms."""

import json
import operator
import random
from fractions import Fraction as F

import pytest

import mc
from helpers import EXAMPLES, assert_encloses, prism

TOP = 3
COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Automaton:
    """Location 3 is the goal, and 4 a trap. With `slow`, each command resets x and needs x>=1, so time must pass."""

    def __init__(self, seed, strict, slow):
        rng, self.commands, lines = random.Random(seed), [], []
        self.limits = [rng.choice([1, 2, 3, 3, None]) for _ in range(3)] + [None, None]
        for place, limit in enumerate(self.limits[:3]):
            for number in range(rng.randint(2, 3)):
                relations = list(COMPARE) if strict else ["<=", ">="]
                guard = [
                    (rng.randrange(2), rng.choice(relations), rng.randint(1, TOP)) for _ in range(rng.randint(0, 2))
                ]
                guard = (guard if number else [(0, ">=", limit or 1)]) + [(0, ">=", 1)] * slow  # so that no time locks
                outcomes = []
                for share in rng.choice([[F(1)], [F(1, 2)] * 2, [F(1, 4), F(3, 4)], [F(1, 2), F(1, 4), F(1, 4)]]):
                    to = rng.choice([0, 1, 1, 2, 2, 3, 4][: 7 if rng.random() < 0.5 else 6])
                    keeps = not slow and limit and (self.limits[to] or 9) >= limit and rng.random() < 0.6
                    outcomes.append((share, to, [0] * (not keeps) + [1] * (rng.random() < 0.3)))
                self.commands.append((place, guard, outcomes))
                updates = (f"{p}:(s'={to})" + "".join(f"&({'xy'[c]}'=0)" for c in resets) for p, to, resets in outcomes)
                tests = "".join(f" & {'xy'[c]}{relation}{x}" for c, relation, x in guard)
                lines.append(f"[] s={place}{tests} -> {' + '.join(updates)};")
        invariant = " & ".join(["true", *(f"(s={n} => x<={x})" for n, x in enumerate(self.limits) if x)])
        self.model = prism(
            f"pta module M s:[0..4]; x:clock; y:clock; invariant {invariant} endinvariant {' '.join(lines)} endmodule"
        )

    def on_regions(self, best, deadline):
        """The third clock tells the time. A region is known by one of its points."""

        def region(values):
            parts = sorted({0, *(x % 1 for x, top in zip(values, tops, strict=True) if x <= top)})
            return tuple(
                x // 1 + F(parts.index(x % 1), 4) if x <= top else top + 1 for x, top in zip(values, tops, strict=True)
            )

        def choices(place, values):
            running = [x % 1 for x, top in zip(values, tops, strict=True) if x <= top]
            delay = 1 if not running else F(1, 8) if 0 in running else 1 - max(running)
            if values[0] + delay <= (self.limits[place] or 99):
                yield [(1, (place, region([x + delay for x in values])))]
            for own, guard, outcomes in self.commands:
                if own == place and all(COMPARE[relation](values[c], x) for c, relation, x in guard):
                    yield [(p, (to, region([x * (c not in r) for c, x in enumerate(values)]))) for p, to, r in outcomes]

        tops, start = (TOP, TOP, deadline or -1), (0, (0, 0, 0))
        order, rows, value = [start], {}, {start: 0.0}
        for place, values in order:
            if place == 3 or (deadline and values[2] > deadline):
                value[place, values] = float(not deadline or values[2] <= deadline)
                continue
            rows[place, values] = list(choices(place, values))
            for target in (t for row in rows[place, values] for _, t in row):
                if target not in value:
                    value[target] = 0.0
                    order.append(target)
        numbers = {state: n for n, state in enumerate(order)}
        x = [value[state] for state in order]
        table = [(numbers[s], [[(float(p), numbers[t]) for p, t in row] for row in each]) for s, each in rows.items()]
        while True:
            before = x.copy()
            for state, each in reversed(table):
                x[state] = best(sum(p * x[t] for p, t in row) for row in each)
            if max(map(operator.sub, x, before)) < 1e-13:
                return x[0]


@pytest.mark.parametrize("seed", range(25))
def test_digital_clocks_and_zones_agree(seed):
    model = Automaton(seed, strict=False, slow=False).model
    for path in ("F s=3", "F<=4 s=3", "F<3 s=3", "s!=2 U<=4.5 s=3", "G s!=4"):
        for question in (f"Pmin=? [ {path} ]", f"Pmax=? [ {path} ]"):
            try:
                zones = model.check(question, solver="zones")
            except mc.NotApplicable as error:
                assert "time can neither go on" in error.message
                continue
            digital = model.check(question, solver="digital-clocks")
            assert zones.lower <= digital.upper and digital.lower <= zones.upper, question
            assert not zones.reason and not digital.reason


@pytest.mark.parametrize("seed", range(16))
def test_strict_constraints_against_regions(seed):
    case = Automaton(seed, strict=True, slow=seed % 2)
    for best in (max, min)[: 1 + seed % 2]:
        for bound, deadline in (("", None), ("<=3", 3)):
            result = case.model.check(f"P{best.__name__}=? [ F{bound} s=3 ]", solver="zones")
            assert result.value == pytest.approx(case.on_regions(best, deadline), abs=1e-9)


def timed(commands, invariant="true", more=""):
    return prism(
        f"pta module M s:[0..3]; x:clock; y:clock; invariant {invariant} endinvariant {commands} endmodule {more}"
    )


def test_the_example():
    model = mc.load(EXAMPLES / "resend.prism")
    for solver in ("zones", "digital-clocks"):
        assert_encloses(model.check("Pmin=? [ F<=10 done ]", solver=solver), 0.99)
        assert_encloses(model.check("Pmin=? [ F<10 done ]", solver=solver), 0.9)
        assert model.check("P>=0.99 [ F<=10 done ] & !P>0.99 [ F<=10 done ]", solver=solver).value is True
    assert_encloses(model.check("Tmax=? [ F done ]"), 4 + 6 / 9)
    assert_encloses(model.check('R{"messages"}min=? [ F done ]'), 10 / 9)
    assert_encloses(model.check('filter(max, Pmax=? [ G<=5 !done ], "init")'), 0.1)


def test_large_constants_cost_nothing():
    model = timed("[] s=0 & x>=1000003 -> 0.5:(s'=1) + 0.5:(x'=0);", "s=0 => x<=2000001")
    assert_encloses(model.check("Pmax=? [ F<=3000009 s=1 ]"), 0.875)
    assert_encloses(model.check("Pmax=? [ F<3000009 s=1 ]"), 0.75)


def test_goals_that_read_clocks_and_differences():
    model = timed("[] s=0 & x<=1 -> (s'=1) & (y'=0); [] s=1 & x-y<1 & x>y -> (s'=2);", "s=0 => x<=1")
    assert model.check("Pmax=? [ F s=2 ]").value == 1
    assert model.check("Pmax=? [ F s=1 & x>3 & y<2 ]").value == 0
    assert model.check("Pmax=? [ x<1 U s=1 & y>1 ]").value == 0
    closed = timed("[] s=0 -> (s'=1) & (y'=0);", "s=0 => x<=1")
    assert closed.check("Pmin=? [ F (s=1 & x<=0) | (s=0 & x>=1) ]").value == 0  # only a time between 0 and 1 avoids it


@pytest.mark.parametrize("solver", ["zones", "digital-clocks"])
def test_stopping_time_lowers_no_minimum(solver):
    loop = "[] s=0 -> (s'=3); [] s=3 -> 0.5:(s'=0) + 0.5:true; [] s=3 & x>=2 -> 0.9:(s'=1) + 0.1:(s'=2);"
    for question in ("Pmin=? [ F s=1 ]", "Pmin=? [ F<=2 s=1 ]"):
        assert_encloses(timed(loop, "s=0 | s=3 => x<=2").check(question, solver=solver), 0.9)
    with pytest.raises(mc.NotApplicable, match="time can neither go on"):
        timed("[] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); [] s=2 -> true;", "s!=1 => x<=0").check(
            "Pmin=? [ F s=1 ]", solver=solver
        )
    assert (
        timed("[] s=0 & x>=1 -> (x'=0); [] s=0 -> (s'=1);", "s=0 => x<=2")
        .check("Pmin=? [ F s=1 ]", solver=solver)
        .value
        == 0
    )


@pytest.mark.parametrize("solver", ["zones", "digital-clocks"])
def test_faults_come_with_their_way(solver):
    with pytest.raises(mc.InputError, match=r"(?s)time lock.*\[go\] s=1"):
        timed("[go] s=0 -> (s'=1) & (y'=0); [] s=1 & y>=2 -> (s'=2);", "s<2 => x<=3").check(
            "Pmax=? [ F s=2 ]", solver=solver
        )
    with pytest.raises(mc.InputError, match="invariant is false"):
        timed("[] s=0 -> (s'=1); [] s=1 -> (s'=2);", "s=1 => x<=3").check("Pmax=? [ F s=2 ]", solver=solver)
    with pytest.raises(mc.InputError, match="out of its range"):
        timed("[] x>=1 -> (s'=s+1);").check("Pmax=? [ F s=2 ]", solver=solver)


@pytest.mark.parametrize("solver", ["zones", "digital-clocks"])
def test_jani_with_a_time_lock(solver):
    def compare(op, limit):
        return {"exp": {"op": op, "left": "x", "right": limit}}

    coin = [
        {"location": to, "probability": {"exp": 0.5}, "assignments": [{"ref": "won", "value": to == "b"}]}
        for to in "bc"
    ]
    locations = [
        {"name": "a", "time-progress": compare("≤", 2)},
        {"name": "b"},
        {"name": "c", "time-progress": compare("≤", 1)},
    ]
    edges = [{"location": "a", "guard": compare("≥", 1), "destinations": coin}]
    edges.append({"location": "c", "guard": compare("≤", 1), "destinations": coin})
    path = {"op": "F", "exp": "won", "time-bounds": {"upper": 2, "upper-exclusive": True}}
    document = {
        "jani-version": 1, "type": "pta", "system": {"elements": [{"automaton": "A"}]},
        "variables": [
            {"name": n, "type": t, "initial-value": x} for n, t, x in (("won", "bool", False), ("x", "clock", 0))
        ],
        "automata": [{"name": "A", "locations": locations, "initial-locations": ["a"], "edges": edges}],
        "properties": [{"name": "early", "expression": {"op": "Pmin", "exp": path}}],
    }  # fmt: skip
    model = mc.load(mc.Source.of(json.dumps(document), "m.jani"))
    with pytest.warns(mc.ModelWarning, match="time lock"):
        assert_encloses(model.check("Pmin=? [ F won ]", solver=solver), 0.5)
    assert model.check("Pmax=? [ F won ]", solver=solver).value == 1
    assert model.check('"early"', solver=solver).value == 0


@pytest.mark.parametrize(
    ("commands", "question", "said"),
    [
        ("[] x*2<3 -> true;", "Pmax=? [ F s=1 ]", "only be compared"),
        ("[] true -> (s'=x);", "Pmax=? [ F s=1 ]", "only in a guard"),
        ("[] x<1.5 -> true;", "Pmax=? [ F s=1 ]", "whole number"),
        ("[] x<1 -> (s'=1);", "Tmin=? [ F s=1 ]", "strict"),
        ("[] true -> (s'=1);", "Pmax=? [ F>=2 s=1 ]", "upper"),
        ("[] true -> (s'=1);", "Pmax=? [ F<0 s=1 ]", "empty"),
        ("[] true -> (s'=1);", "Smax=? [ s=1 ]", "ask P of F"),
        ("[] true -> (s'=1);", "Pmax=? [ F P>0 [ F s=1 ] ]", "nested"),
        ("[] true -> (s'=1);", "filter(max, Pmax=? [ F s=1 ])", "not supported"),
    ],
)
def test_refusals(commands, question, said):
    with pytest.raises(mc.McError, match=said):
        timed(commands).check(question)


def test_the_other_commands(command):
    path = EXAMPLES / "resend.prism"
    assert json.loads(command("info", path, "--json").out)["clocks"] == "t, c"
    assert [step["action"] for step in json.loads(command("trace", path, "done & t>2", "--json").out)["path"]] == [
        "",
        "send",
        "ack",
    ]
    steps = json.loads(command("simulate", path, "--until", "done", "--json").out)["path"]
    assert steps[-1]["action"] == "ack" and 1 <= steps[-1]["time"] - steps[-2]["time"] <= 3
    runs = command("check", path, "Pmin=? [ F<=10 done ]", "--const", "TIMEOUT=5,6", "--json").runs
    assert [run["results"][0]["value"] for run in runs] == pytest.approx([0.99, 0.9])


@pytest.mark.parametrize("last", ["x<=4", "x-y<=1"])
def test_an_invariant_is_the_first_to_read_a_clock(last):
    """x is 4 when y is set to 3, and nothing has compared it with anything until then."""
    commands = "[] s=0 & y=4 -> (s'=1)&(y'=0); [] s=1 -> (s'=2)&(y'=3); [] s=2 -> (s'=3);"
    model = timed(commands, f"(s=0 => y<=4) & (s=1 => y<=0) & (s=2 => {last})")
    assert model.check("Pmax=? [ F s=3 ]", solver="zones").value == 1
