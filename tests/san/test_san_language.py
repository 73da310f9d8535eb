import math

import pytest

import mc
from helpers import EXAMPLES, assert_encloses


def san(text, options=None, **constants):
    return mc.load(mc.Source.of(text, "model.san"), options=options, **constants)


def network(
    automata="aut A stt x to (y) e stt y to (x) e", events="loc e (1)", head="", start="reachability = 1", results=""
):
    return f"identifiers {head} events {events} {start}; network N (continuous) {automata} results {results}"


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("5 + 6 * 7", 77), ("-7 div 2", -3), ("-7 mod 2", -1), ("(1 ^ 1) + (0 || 3) + (0 -> 0) + (2 <-> 3)", 3),
        ("(2 => 3) + (2 =< 3)", 1), ("max(1, 4, 2)", 4), ("st X[5] + @Y", 1), ("rw X[4] + %Y", 6.5), ("nb b", 2),
        ("nb [X[4]..X[9]] 1", 2), ("nb [X[5]..X[4]] b", 0), ("sum_rw [X[4]..Y]", 11.5), ("prod_rw [X[4]..Y] b", 20),
        ("f[2][3]", 23), ("st Y == a && st X[4] == a", 0),
    ],
)  # fmt: skip
def test_expressions(expression, value):
    text = network(
        "aut X[4..5] stt a (2) stt b (at) aut Y stt a (at + 0.5) stt b (-1) to (a) e",
        head="f[1..2][3] = (at * 10) + sts;",
        start="partial reachability = (nb [X[4]..X[5]] b == 2) && (st Y == a)",
        results=f"r = {expression};",
    )
    assert san(text).check('R{"r"}=? [ I=1 ]').value == pytest.approx(value)


def test_left_to_right_surprises_are_warned_of():
    with pytest.warns(mc.ModelWarning, match="left to right"):
        san(network(results="r = 1 + 2 * 3;"))


def test_replicated_targets_conditions_and_lists_of_rates():
    model = san(
        network(
            "aut A stt s[G] to (++) up[sts] to (s[G] / home) reset",
            "loc up[0..1, 5] (1 2) loc reset (4)",
            head="G = [0..1, 5, 8]; home = (sts == s[8]) && (std == 0);",
        )
    )
    assert_encloses(model.check("S=? [ st A == s[8] ]"), 0.25 / (1 + 0.5 + 1 + 0.25))
    assert_encloses(model.check("T=? [ F st A >= 2 ]"), 1.5)


@pytest.mark.parametrize("space", ["explicit", "kronecker"])
def test_a_full_reachability_function_lists_the_states_and_a_partial_one_the_start(space):
    automata = "aut A stt x stt y to (x) e stt z to (y) e"
    full = san(network(automata), {"space": space})
    assert (full.space.size, full.check("S=? [ st A == x ]").value) == (3, 1)
    assert_encloses(san(network(automata), {"space": space, "initial": "st A > 0"}).check("T=? [ F nb x = 1 ]"), 1.5)
    assert san(network(automata, start="partial reachability = st A == y"), {"space": space}).space.size == 2


@pytest.mark.parametrize("space", ["explicit", "kronecker"])
def test_a_function_may_be_nonsense_where_its_event_is_disabled(space):
    model = san(
        network("aut A stt x to (y) e stt y to (x) f", "loc e (1 - (2 * st A)) loc f (3 / st A)"), {"space": space}
    )
    assert_encloses(model.check("S=? [ st A == y ]"), 1 / 4)


@pytest.mark.parametrize("space", ["explicit", "kronecker"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (network(start="reachability = st A == x"), "leaves the set of the reachability"),
        (network(start="partial reachability = 0"), "no state satisfies the reachability"),
        (network(events="loc e (st A - 1)"), "negative"),
        (network(events="loc e (1 / st A)"), "not finite"),
        (network(events="loc f (1)"), "undeclared event e"),
        (network("aut A stt x to (z) e"), "undeclared state z"),
        (network("aut A stt x to (x) e e"), "duplicate transition"),
        (network("aut A stt x stt x"), "x is declared twice"),
        (network(head="a = b; b = a;"), "cyclic"),
        (network(events="loc e (at)"), "at has no value"),
        (network("aut A stt x to (x / st A) e"), "must be constant"),
        (network("aut A stt x stt y aut B stt y stt x", results="r = y;"), "ambiguous"),
        (network("aut A stt x to (phantom) e"), "discrete"),
        (network(events="loc e (1) priority (1)"), "discrete"),
        (network(head="f[1..2] = 1;", results="r = f[3];"), r"f\[3\]"),
        (network("aut A[2, 1] stt x"), "must increase"),
    ],
)
def test_refusals(text, cause, space):
    with pytest.raises(mc.InputError, match=cause):
        _ = san(text, {"space": space}).space


def test_absurd_replication_is_refused():
    with pytest.raises(mc.LimitError):
        san(network("aut A[1..1000000000] stt x"))


@pytest.mark.parametrize("start", ["reachability = nb busy <= 3", "partial reachability = nb busy <= 2"])
def test_lumping_keeps_every_measure(start):
    text = network(
        "aut P[1..5] stt idle to (busy) take[at] stt busy to (done) give[at] stt done to (idle) log[at] "
        "aut Log stt ready to (writing) log[1..5] stt writing to (ready) flush",
        "loc take[1..5] ((nb busy < 3) * 1.5) loc give[1..5] (2) syn log[1..5] (5) loc flush (3)",
        start=start,
        results="busy_now = nb busy;",
    )
    whole, lumped = san(text), san(text, {"lump": True})
    assert (whole.space.size, lumped.space.size) == (464, 36)
    for question in ('R{"busy_now"}=? [ I=0.3 ]', 'R{"busy_now"}=? [ S ]'):
        assert lumped.check(question).value == pytest.approx(whole.check(question).value, rel=2e-6)


@pytest.mark.parametrize("name", ["fas", "cfr"])
def test_replicas_that_differ_are_not_lumped(name):
    with pytest.raises(mc.InputError, match=r"cannot lump: event .* tells the replicas"):
        mc.load(EXAMPLES / f"{name}.san", options={"lump": True})


@pytest.mark.parametrize("solver", ["bicgstab", "gmres", "arnoldi", "power"])
def test_erlangs_loss_formula_on_the_descriptor(solver):
    model = mc.load(EXAMPLES / "fas.san", N=8, options={"space": "kronecker", "group": 8})
    blocking = 5**8 / math.factorial(8) / sum(5**k / math.factorial(k) for k in range(9))
    assert_encloses(model.check('S=? [ "down" ]', solver=solver), blocking)
