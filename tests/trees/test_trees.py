"""Fault trees against closed forms, and their reductions against the whole chain."""

import csv
import io
import itertools
import json
import math
import random
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb

import mc
import mc_reliability
from helpers import EXAMPLES, assert_encloses, prism
from mc_reduction.parts import _integration
from trees.by_the_rules import Tree
from trees.random_trees import copied_tree, random_tree


def galileo(text, **keywords):
    return mc.load(mc.Source.of(text, "tree.dft"), **keywords)


def open_psa(body, **keywords):
    return mc.load(mc.Source.of(f"<opsa-mef>{body}</opsa-mef>", "tree.xml"), **keywords)


def numbers(*values):
    return "".join(f'<float value="{each}"/>' for each in values) + "<system-mission-time/>"


def one_event(expression):
    gate = '<define-gate name="T"><event name="A"/></define-gate>'
    return open_psa(f'{gate}<define-basic-event name="A">{expression}</define-basic-event>')


def by(time, rate=1):
    return -math.expm1(-rate * time)


@pytest.mark.parametrize(
    ("tree", "question", "truth"),
    [
        ("T pand A B; A lambda=1; B lambda=3;", "S=? [ T ]", 1 / 4),
        ("T pand A B; A lambda=1; B lambda=3;", "T=? [ F T ]", math.inf),
        ("T por A B; A lambda=1; B lambda=3;", "P=? [ F<=2 T ]", by(2, 4) / 4),
        ("T pand L R; L or A C; R or B C; A lambda=1; B lambda=2; C lambda=1;", "P=? [ F T ]", 1 / 2),
        ("T csp A B; A lambda=1; B lambda=2 phases=3;", "T=? [ F T ]", 2.5),
        ("T wsp A B; A lambda=1; B lambda=2 dorm=0.5;", "T=? [ F T ]", 1 / 2 + 1 / 2 * 1 / 2 + 1 / 2),
        ("T or L R; L csp A S; R csp B S; A lambda=1; B lambda=1; S lambda=1;", "T=? [ F T ]", 1),
        ("T and A B; Q seq A B; A lambda=1; B lambda=4;", "T=? [ F T ]", 1.25),
        ("T or A; Q mutex A B; A lambda=1; B lambda=4;", "P=? [ F T ]", 1 / 5),
        ("T and A B; D pdep=0.3 C A B; A lambda=0; B lambda=0; C lambda=1;", "P=? [ F<=1 T ]", 0.3 * by(1)),
        ("T pand C A; D fdep C A; A lambda=1; C lambda=1;", "P=? [ F T ]", 1 / 2),
        ("T and A B; A lambda=1 repair=3; B prob=0.1;", "S=? [ T ]", 1 / 40),
        ("T or A B; A lambda=1 repair=3; B lambda=2 repair=1;", "P=? [ F<=1 T ]", by(1, 3)),
        ("T or A; I 1insp3 A; A lambda=1 interval=1;", "S=? [ T ]", 1 / 4),
        ("T or A B; A shape=2 rate=3; B shape=2 rate=4;", "T=? [ F T ]", 2.4 * math.gamma(1.5)),
        ("T or A; A mean=1 stddev=0.5;", "T=? [ F T ]", math.exp(1.125)),
        ("T or A; A shape=0.5 rate=1;", "P=? [ G<=900 !T ]", math.exp(-30)),
        ("T and A B C; A lambda=1e-10; B lambda=1e-10; C lambda=1e-10;", "P=? [ F<=1 T ]", by(1e-10) ** 3),
        ("T or S C; S csp A B; A lambda=1e-15; B lambda=2e-15; C prob=0;", "P=? [ F<=1 T ]", 1e-30),
        ("T and S C; S csp A B; A lambda=1e3; B lambda=1e3; C lambda=1e-6;", "T=? [ F T ]", 1e6 + 3e-12),
        ("T or A; A lambda=2;", 'R{"downtime"}=? [ C<=3 ]', 3 - by(3, 2) / 2),
        ("param x = 4; T or A; A lambda=x/2;", "quantile(min t, P>=0.5 [ F<=t T ])", math.log(2) / 2),
    ],
)
def test_closed_forms(tree, question, truth):
    result = galileo(f"toplevel T; {tree}").check(question.replace("T ]", '"T" ]'))
    if truth == math.inf:
        assert result.value == truth
    else:
        assert_encloses(result, truth, relative=2e-6)


def test_an_open_order_needs_min_or_max_only_if_it_matters():
    tree = "toplevel T; T pand A B; D fdep C A B; A lambda=0; B lambda=0; C lambda=1;"
    model = galileo(tree)
    assert model.check('Pmin=? [ F<=1 "T" ]').upper == 0
    assert_encloses(model.check('Pmax=? [ F<=1 "T" ]'), by(1))
    assert_encloses(model.check('P=? [ F<=1 "A" & "B" ]'), by(1))
    with pytest.raises(mc.InputError, match=r"Pmin=\? or Pmax"):
        model.check('P=? [ F<=1 "T" ]')


# On the later seeds Storm differs, as spare modules overlap or a restriction meets a dependency.
@pytest.mark.parametrize("seed", [*range(40, 70), 161, 167, 179, 187, 214, 227, 268, 277, 280, 292, 299])
def test_random_trees_follow_the_rules(seed):
    model = galileo(text := random_tree(seed))
    least, most = (model.check(f'P{side}=? [ F<=1 "failed" ]') for side in ("min", "max"))
    assert least.lower - 1e-12 <= Tree(text).unreliability(1) <= most.upper + 1e-12, text


def test_a_restriction_sees_who_gets_the_last_spare():
    """If X failed first, A would take the spare and B would fail too soon. So X waits for Y."""
    tree = """toplevel B; P or X Z; A wsp X S; B wsp P S; Order seq Y B;
              X lambda=1; Y lambda=1; Z lambda=0; S lambda=0;"""
    assert_encloses(galileo(tree).check('P=? [ F<=1 "failed" ]'), 1 - 2 / math.e)


@pytest.mark.parametrize("seed", range(40))
def test_reductions_agree_with_the_whole_chain(seed):
    text = random_tree(seed, repair=seed % 4 == 3)
    reduced, whole = galileo(text), galileo(text, builder="explicit")
    for question in ('Pmax=? [ F<=1 "failed" ]', 'Tmin=? [ F "failed" ]', 'Smax=? [ "g0" & !"e1" ]'):
        found, truth = reduced.check(question), whole.check(question)
        assert found.guarantee in ("exact", "bound") and found.lower <= truth.upper and truth.lower <= found.upper, text
        assert found.value == pytest.approx(truth.value, rel=1e-5), text


def test_modules_with_an_open_order_under_a_vote():
    module = "G{0} pand A{0} B{0}; D{0} fdep C{0} A{0} B{0}; A{0} lambda=0; B{0} lambda=0; C{0} lambda=1;"
    model = galileo("toplevel T; T 2of3 G0 G1 G2; " + " ".join(map(module.format, range(3))))
    assert_encloses(found := model.check('Pmax=? [ F<=1 "failed" ]'), 3 * by(1) ** 2 - 2 * by(1) ** 3)
    assert (found.solver, model.check('Pmin=? [ F<=1 "failed" ]').upper) == ("parts", 0)
    never = (
        module.format(0).replace("C0 A0 B0", "C0 A0 B0 E").replace("pand A0", "pand A0 N") + " N lambda=0; E lambda=0;"
    )
    assert_encloses(found := galileo(f"toplevel T; T or G0 X; X lambda=2; {never}").check('P=? [ F<=1 "T" ]'), by(2))
    assert found.solver == "parts"


@pytest.mark.parametrize("time", [1, math.inf])
def test_importance_where_an_open_order_does_not_matter(time):
    text = "toplevel T; T and L R; L wsp A S; R wsp B S; D fdep C A B; A lambda=0; B lambda=0; C lambda=1; S prob=0.25;"
    found = mc_reliability.importance(galileo(text), time)
    assert found["probability"]["value"] == pytest.approx(by(time) / 4)
    assert found["events"]["S"]["birnbaum"]["value"] == pytest.approx(by(time))
    with pytest.raises(mc.NotApplicable, match="order"):
        mc_reliability.importance(galileo(text.replace("T and L R", "T or L")), time)


def test_private_names_of_components():
    train = """<define-component name="{}" role="private">
        <define-gate name="train"><or><event name="pump"/><event name="power"/></or></define-gate>
        <define-basic-event name="pump"><parameter name="q"/></define-basic-event>
        <define-parameter name="q"><float value="{}"/></define-parameter></define-component>"""
    top = '<define-gate name="T"><and><gate name="A.train"/><gate name="Plant.B.train"/></and></define-gate>'
    shared = '<define-basic-event name="power"><float value="0.5"/></define-basic-event>'
    text = f'<define-fault-tree name="Plant">{top}{train.format("A", 0.1)}{train.format("B", 0.2)}</define-fault-tree>'
    model = open_psa(f"{text}<model-data>{shared}</model-data>")
    assert_encloses(model.check('P=? [ F=1 "failed" ]'), 0.51)
    assert_encloses(model.check('P=? [ F=1 "Plant.B.pump" ]'), 0.2)
    with pytest.raises(mc.InputError, match="one definition"):
        open_psa(f"{text.replace('private', 'public')}<model-data>{shared}</model-data>")


@pytest.mark.parametrize(
    ("question", "truth"),
    [
        ('P=? [ F=0 !"S" ]', 0.75), ('P=? [ G "S" ]', 0.25), ('Pmax=? [ F "C" & !"A" ]', 0),
        ('Tmin=? [ F !"S" ]', math.inf), ('Pmin=? [ (G "S") & (F "C") ]', 0.25), ('Pmin=? [ "S" & F "C" ]', 0.25),
        ('Pmin=? [ "C" R !"A" | "B" ]', 1), ('Pmin=? [ F<=1 P>=1 [ G "S" ] & "C" ]', by(1) / 4),
        ('Pmin=? [ !"C" U "A" ]', 1), ('A [ G "C" => "A" ]', True), ('E [ F "A" & !"B" ]', False),
    ],
)  # fmt: skip
def test_an_open_order_shows_no_state_that_takes_no_time(question, truth):
    text = "toplevel T; T and L R; L wsp A S; R wsp B S; D fdep C A B; A lambda=0; B lambda=0; C lambda=1; S prob=0.25;"
    assert galileo(text).check(question).value == pytest.approx(truth)
    assert galileo(text, builder="explicit").check(question).value == pytest.approx(truth)


def repaired_groups(rates, top="or"):
    """Each group fails when both of its units have, which are repaired at the rate 1."""
    units = " ".join(f"{u}{n} lambda={rate} repair=1;" for n, rate in enumerate(rates) for u in "AB")
    groups = " ".join(f"G{n} and A{n} B{n};" for n in range(len(rates)))
    return f"toplevel T; T {top} {' '.join(f'G{n}' for n in range(len(rates)))}; {groups} {units}"


@pytest.mark.parametrize("scale", ["1e-2", "1e-7"])
def test_forty_repaired_groups_in_series(scale):
    rates = [Fraction(scale) * (1 + Fraction(n % 4, 2)) for n in range(40)]
    model = galileo(repaired_groups([f"{float(rate):.3g}" for rate in rates]))
    with mpmath.workdps(40):
        sums = [(3 * r + 1, mpmath.sqrt(r * r + 6 * r + 1)) for r in map(mpmath.mpmathify, rates[:4])]
        roots = [((total + gap) / 2, (total - gap) / 2) for total, gap in sums]

        def survival(t):
            return mpmath.fprod((a * mpmath.exp(-b * t) - b * mpmath.exp(-a * t)) / (a - b) for a, b in roots) ** 10

        usual = 1 / (10 * sum(map(min, roots)))
        mean = mpmath.quad(survival, [0, 1, 10, 100, *(100 + usual * 4**k for k in range(-1, 5))])
        truths = {"T=? [ F {} ]": mean, "P=? [ F<=3 {} ]": 1 - survival(3), "P=? [ G<=1e4 !{} ]": survival(10**4)}
    for question, truth in truths.items():
        assert_encloses(found := model.check(question.format('"failed"')), float(truth))
        assert found.solver == "parts" and found.upper - found.lower < 1e-6 * found.lower


def test_a_stiff_module_with_a_unit_that_is_never_repaired():
    text = "toplevel T; T or G X; G wsp A B; A lambda=1e-6 repair=1; B lambda=2e-6 dorm=0.1; X lambda=1e-12;"
    truth = galileo(text, builder="explicit").check('T=? [ F "failed" ]', solver="exact").value
    assert_encloses(galileo(text).check('T=? [ F "failed" ]'), truth)


def test_like_repaired_subtrees_with_many_valuations():
    text = repaired_groups([0.5] * 11, "2of11")
    counts = """ctmc module M one:[0..11]; two:[0..2];
        [] one+two<11 & two<2 -> (11-one-two):(one'=one+1); [] one>0 & two<2 -> one:(one'=one-1);
        [] one>0 & two<2 -> one/2:(one'=one-1)&(two'=two+1); [] two=1 & one<11 -> 2:(two'=0)&(one'=one+1); endmodule"""
    assert_encloses(
        galileo(text).check('T=? [ F "failed" ]'), prism(counts).check("T=? [ F two=2 ]", solver="exact").value
    )


@pytest.mark.parametrize("seed", [*range(8), 237])
def test_copies_with_shared_spares_and_triggers_agree_with_the_whole_chain(seed):
    text = copied_tree(seed)
    reduced, whole = galileo(text, disable="parts"), galileo(text, builder="explicit")
    for question in ('Pmax=? [ F<=1 "failed" ]', 'Tmin=? [ F "failed" ]'):
        found, truth = reduced.check(question), whole.check(question)
        assert found.lower <= truth.upper and truth.lower <= found.upper, text


def test_triads_on_common_networks_are_sorted():
    lines = ["toplevel T; T or T0 T1 T2 T3 Da Db Dc;"]
    for n in range(4):
        lines.append(f"T{n} 2of3 a{n} b{n} c{n}; S{n} lambda=1;")
        lines += [f"{c}{n} csp P{c}{n} S{n}; P{c}{n} lambda=0;" for c in "abc"]
    lines += [f"N{c} lambda=1; D{c} fdep N{c} P{c}0 P{c}1 P{c}2 P{c}3;" for c in "abc"]
    model = galileo(" ".join(lines))
    # The first network wakes four spares. Then it takes a second network, and a spare or the third.
    assert_encloses(model.check('T=? [ F "failed" ]'), 1 / 3 + 1 / 6 + 2 / 6 * 1 / 5 + 4 / 6 * 1 / 2)
    assert model.size.states < 60
    with warnings.catch_warnings(action="error"):
        assert model.space.deadlocks.any()


def test_like_subtrees_are_sorted_and_spent_events_merged():
    events = [f"E{n}" for n in range(12)]
    laws = "".join(f"{each} lambda=1 phases=2;" for each in events)
    model = galileo(f"toplevel T; T pand V Z; V vot3 {' '.join(events)}; Z lambda=1; {laws}")
    truth = mpmath.quad(
        lambda t: mpmath.exp(-t) * mpmath.betainc(3, 10, 0, 1 - (1 + t) * mpmath.exp(-t), regularized=True), [0, 1, 60]
    )
    assert_encloses(model.check('P=? [ F "T" ]'), float(truth))
    assert model.size.states < 100


def test_a_wide_vote_has_its_mean_time():
    events = [f"E{n}" for n in range(300)]
    model = galileo(f"toplevel T; T vot20 {' '.join(events)}; {''.join(f'{e} lambda=2;' for e in events)}")
    assert_encloses(model.check('T=? [ F "T" ]'), sum(1 / (2 * (300 - k)) for k in range(20)))


def test_numpys_gauss_rules_are_as_exact_as_the_proof_assumes():
    for count in range(2, _integration.MOST_POINTS + 1):
        for place, (node, weight) in enumerate(zip(*np.polynomial.legendre.leggauss(count), strict=True)):
            root, share = arb.legendre_p_root(count, count - 1 - place, weight=True)
            assert abs(root - node) < 2**-50 and abs(share / weight - 1) < _integration.WEIGHT_ERROR / 2


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ("T and A; A or T;", "cycle (T -> A -> T|A -> T -> A)"),
        ("T and Ghost;", "Ghost, which is not defined"),
        ("T or A; A lambda=1; A lambda=2;", "A is defined twice"),
        ("T 2of3 A B; A prob=0; B prob=0;", "T is 2of3, but has 2"),
        ("T or A; A lambda=-1;", "lambda of A cannot be negative"),
        ("T or A; A prob=1.5;", "prob of A is a probability"),
        ("T or A; A lambda=1 cov=0.9;", "A has the attribute cov"),
        ("T or A; A lambda=1 repl=2;", "repl of A is supported only if it is 1"),
        ("T or A; A lambda=1 prob=0.1;", "A needs one law"),
        ("T or A; A lambda=0,5;", "decimal point"),
        ("T or A B; A lambda=1 B lambda=2;", "is a ; missing"),
        ("T pand< A B; A prob=0; B prob=0;", "pand<, which is not supported"),
        ("T pand A B; A lambda=1 repair=1; B prob=0;", "A can be repaired"),
        ("T or G A; G or A; D fdep A G; A lambda=1;", "G, which is a gate"),
        ("T or L R; L wsp A B; R wsp A B; A prob=0; B prob=0;", "A is the primary of both"),
        ("T or D; D fdep A B; A prob=0; B prob=0;", "D has no output"),
        ("T wsp A B; A lambda=1; B shape=2 rate=1 dorm=0.5;", "dorm of B must be 0 or 1"),
    ],
)
def test_a_bad_tree_is_refused_by_name(tree, cause):
    with pytest.raises(mc.InputError, match=f"(?s)tree.dft:1:.*{cause}"):
        galileo(f"toplevel T; {tree}")


@pytest.mark.parametrize(
    ("expression", "time", "truth"),
    [
        (f"<GLM>{numbers(0.5, 1, 3)}</GLM>", 1, 0.25 + 0.25 * math.exp(-4)),
        (f"<Weibull>{numbers(2, 3, 1)}</Weibull>", 5, by(8)),
        (f"<periodic-test>{numbers(0.01, 10, 5)}</periodic-test>", 25, by(0.1)),
        (f"<periodic-test>{numbers(0.01, 10, 5)}</periodic-test>", 27, by(0.02)),
        (f"<periodic-test>{numbers(1, 2, 10, 1)}</periodic-test>", 2, 1 - math.exp(-2) - 2 * by(1) ** 2 / math.e),
        (f"<mul>{numbers(1e-30)}</mul>", 7, 7e-30),
    ],
)
def test_the_laws_of_open_psa(expression, time, truth):
    assert_encloses(one_event(expression).check(f'P=? [ F={time} "failed" ]'), truth, relative=1e-12)


def test_open_psa_refuses_what_it_gives_no_meaning():
    with pytest.raises(mc.NotApplicable, match="probability of A may fall"):
        one_event(f"<GLM>{numbers(0, 1, 3)}</GLM>").check('P=? [ F<=1 "failed" ]')
    with pytest.raises(mc.InputError, match="lognormal-deviate> in A has impossible arguments"):
        one_event("<lognormal-deviate/>")
    with pytest.raises(mc.InputError, match="define-event-tree"):
        open_psa('<define-event-tree name="E"/>')
    with pytest.raises(mc.InputError, match="probability of A must be from 0 to 1"):
        one_event(f"<mul>{numbers(0.5)}</mul>").check('P=? [ F=3 "failed" ]')


def test_common_causes_and_parameters():
    q, beta = by(1000e-6), 0.2
    single, valves = (1 - beta) * q, by(5e-3) ** 2
    working = (1 - beta * q) * (1 - 3 * single**2 + 2 * single**3) * (1 - 1e-5) * (1 - valves)
    assert_encloses(
        mc.load(EXAMPLES / "trip.xml", beta=beta).check('P=? [ F=1000 "failed" ]'), 1 - working, slack=1e-11
    )


@pytest.mark.parametrize("seed", range(12))
def test_static_trees_against_their_truth_tables(seed):
    draw, rules = random.Random(seed), {"and": all, "or": any, "xor": lambda x: sum(x) % 2, "nor": lambda x: not any(x)}
    chances = {f"e{n}": Fraction(draw.randint(1, 9), 10) for n in range(7)}
    gates, text = {}, ""
    for number in range(6):
        names = [*draw.sample([*chances, *list(gates)[:-1]], 2), *list(gates)[-1:]]
        gates[f"g{number}"] = kind, _ = draw.choice(list(rules)[: 2 + 2 * (seed % 2)]), names
        operands = "".join(f'<event name="{each}"/>' for each in names)
        text += f'<define-gate name="g{number}"><{kind}>{operands}</{kind}></define-gate>'
    text += "".join(
        f'<define-basic-event name="{e}"><float value="{float(p)}"/></define-basic-event>' for e, p in chances.items()
    )
    failing = {}
    for truths in itertools.product((False, True), repeat=len(chances)):
        known = dict(zip(chances, truths, strict=True))
        for name, (kind, names) in gates.items():
            known[name] = rules[kind]([known[each] for each in names])
        if known["g5"]:
            failing[frozenset(e for e in chances if known[e])] = math.prod(
                p if known[e] else 1 - p for e, p in chances.items()
            )
    model, minimal = open_psa(text), [each for each in failing if not any(other < each for other in failing)]
    found = mc_reliability.cut_sets(model, top=99)
    assert sorted(each["events"] for each in found["sets"]) == sorted(map(sorted, minimal))
    assert found["count"] == len(minimal) == sum(found["by_size"]) + (frozenset() in minimal)
    assert [each["probability"] for each in found["sets"]] == pytest.approx(
        sorted((float(math.prod(map(chances.get, each))) for each in minimal), reverse=True)
    )
    measured = mc_reliability.importance(model, 1)
    assert measured["probability"]["lower"] <= sum(failing.values()) <= measured["probability"]["upper"]
    for name, p in chances.items():
        with_it = sum(weight for each, weight in failing.items() if name in each)
        birnbaum = measured["events"][name]["birnbaum"]
        assert birnbaum["lower"] <= with_it / p - (sum(failing.values()) - with_it) / (1 - p) <= birnbaum["upper"]


def test_cut_sets_are_counted_without_listing_them(command, tmp_path):
    events = [f"E{n}" for n in range(200)]
    (tmp_path / "t.dft").write_text(
        f"toplevel T; T vot30 {' '.join(events)};" + "".join(f"{e} prob=0.1;" for e in events)
    )
    found = json.loads(command("cutsets", tmp_path / "t.dft", "--top", "2", "--json").out)
    assert (found["count"], found["by_size"][29], len(found["sets"])) == (math.comb(200, 30),) * 2 + (2,)
    assert "dynamic" in command("cutsets", EXAMPLES / "cooling.dft").err


def test_importance_takes_any_model(command, tmp_path):
    units = "".join(f"module {x} {x}_:bool; [] !{x}_ -> {r}:({x}_'=true); endmodule " for x, r in (("a", 1), ("b", 2)))
    (tmp_path / "m.prism").write_text(f'ctmc {units} label "failed" = a_ & b_;')
    words = (
        "importance",
        tmp_path / "m.prism",
        "--time",
        "1",
        "--component",
        "a_",
        "--csv",
        "--plot",
        tmp_path / "i.svg",
    )
    (row,) = csv.DictReader(io.StringIO(command(*words).out))
    assert float(row["birnbaum lower"]) <= by(2) <= float(row["birnbaum upper"])
    assert (float(row["raw"]), row["rrw"]) == (pytest.approx(1 / by(1)), "inf")
    assert "criticality" in (tmp_path / "i.svg").read_text()


def test_a_false_verdict_names_cut_sets_and_a_drawing_quotes_names(command, tmp_path):
    result = mc.load(EXAMPLES / "cooling.dft").check('P<=1e-3 [ F<=1000 "failed" ]')
    assert set(result.details["explanation"][0]["events"]) < {"G1", "G2", "G3"}
    assert result.details["explanation"][0]["probability"] == pytest.approx(by(0.03) ** 2)
    (tmp_path / "t.dft").write_text('toplevel T; T or "a\\ & <b>"; "a\\ & <b>" lambda=1;')
    assert command("export", tmp_path / "t.dft", tmp_path / "t.dot").code == 0
    assert '"a\\\\ &amp; <b>\\nlambda=1"' in (tmp_path / "t.dot").read_text()


def test_a_diagram_that_outgrows_memory_is_a_limit(monkeypatch):
    monkeypatch.setattr("mc_symbolic.managers._MOST_NODES", 2000)
    ands = "".join(f"G{n} and A{n} B{n}; A{n} prob=0.1; B{n} prob=0.2;" for n in range(16))
    every = [" ".join(f"{x}{n}" for n in range(16)) for x in "AG"]
    with pytest.raises(mc.LimitError, match="do not fit in memory"):
        galileo(f"toplevel T; T and X Y; X vot3 {every[0]}; Y vot3 {every[1]}; {ands}").check('P=? [ F=1 "T" ]')
