"""The methods for infinite nets and those that need no state space, against closed forms and the exact chain."""

import math
from pathlib import Path

import pytest
from scipy.stats import poisson

import mc
from nets import assert_encloses, net

EXAMPLES = Path(__file__).parents[2] / "examples"
QUEUE = "const l = 0.8; place Q; transition arrive : -> Q exp(l); transition serve : Q -> {};"
SHARED = """const N = 4; place A = N; place B; place C; place Lock = 2;
    transition a : A -> B exp(1);  transition b : B -> A exp(2.5);
    transition enter : A, Lock -> C exp(4);  transition leave : C -> A, Lock exp(0.5);"""


@pytest.mark.parametrize("load", [0.8, 0.9999])
def test_mm1(load):
    model = net(QUEUE.format("exp(1)"), l=load)
    assert model.space.count is None
    assert_encloses(model.check('R{"Q"}=? [ S ]'), load / (1 - load))
    assert_encloses(model.check("S=? [ Q>=200 ]"), load**200)


def test_polynomial_and_other_rewards():
    model = net(QUEUE.format("exp(1)") + 'reward "square" = Q*Q; reward "odd" = mod(Q, 2);')
    assert_encloses(model.check('R{"square"}=? [ S ]'), 0.8 * 1.8 / 0.2**2)
    assert_encloses(model.check('R{"odd"}=? [ S ]'), 0.8 / 1.8)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        (QUEUE.format("erlang(3, 3)"), 0.8 + 0.8**2 * (1 + 1 / 3) / (2 * 0.2)),  # Pollaczek and Khinchine
        (QUEUE.format("exp(0.5) servers=2"), 2 * 0.8 / (1 - 0.8**2)),
        (QUEUE.format("exp(3)").replace("-> Q", "-> 3*Q"), 0.8 * 2 / 0.2),  # batches
        ("place Q = 1; transition a : -> 2*Q exp(1); transition s : 2*Q -> exp(2);", 3),  # odd levels only
    ],
)
def test_queues_with_repeating_levels(text, mean):
    assert_encloses(net(text).check('R{"Q"}=? [ S ]'), mean)


@pytest.mark.parametrize("load", [1, 1.5])
def test_an_unstable_queue_has_only_transients(load):
    model = net(QUEUE.format("exp(1)"), l=load)
    with pytest.raises(mc.InputError, match=f"unstable.*{load} and falls at 1"):
        model.check("S=? [ Q=0 ]")
    assert_encloses(model.check('R{"arrive"}=? [ C<=30 ]'), 30 * load)


def test_truncation_with_two_unbounded_places():
    model = net(
        """place Q; place Out; transition arrive : -> Q exp(20); transition serve : Q -> Out exp(1) servers=inf;"""
    )
    result = model.check("P=? [ F[2,2] Q>=30 ]")
    assert result.guarantee == "bound"
    assert_encloses(result, poisson.sf(29, 20 * -math.expm1(-2)))
    assert_encloses(model.check("P=? [ G<=1 Q+Out<=25 ]"), poisson.cdf(25, 20))
    assert_encloses(model.check("S=? [ Q=0 ]"), math.exp(-20))
    with pytest.raises(mc.LimitError, match="Q, Out are unbounded, and no proof"):
        model.check("S=? [ Out=0 ]")


def test_first_passages_in_an_open_queue():
    model = net(QUEUE.format("exp(1)").replace("place Q", "place Q = 1"), l=0.5)
    assert_encloses(model.check('R{"time"}=? [ F Q=0 ]'), 2)
    assert_encloses(model.check("P=? [ Q>0 U Q=40 ]"), 1 / (2**40 - 1))


def test_a_guard_can_make_a_net_finite():
    model = net(QUEUE.format("exp(1)").replace("exp(l)", "exp(l) guard=(Q<300)"))
    assert model.space.count == 301


def test_the_state_limit_names_the_growing_place():
    source = mc.Source.of("place Cells = 1; transition split : Cells -> 2*Cells exp(1) servers=inf;", "net.spn")
    with pytest.raises(mc.LimitError, match="Cells is unbounded"):
        mc.load(source, max_states=1000).space  # noqa: B018


def test_invariants_and_bounds():
    more = """place Log; transition log : !3*Log -> 2*Log exp(1); place Fuel = 5; place Ash;
        transition burn : 2*Fuel -> Ash exp(1); transition spill : Fuel -> exp(1);"""
    facts = net(SHARED + more).model.facts()
    assert sorted(facts["place invariants"].splitlines()) == ["A + B + C = 4", "C + Lock = 2"]
    assert sorted(facts["transition invariants"].splitlines()) == ["a + b", "enter + leave"]
    assert facts["bounds"] == "A <= 4, B <= 4, C <= 2, Lock <= 2, Log <= 4, Fuel <= 5, Ash <= 2"


@pytest.mark.parametrize("convolution", [False, True])
@pytest.mark.parametrize("text", ['R{"enter"}=? [ S ]', 'R{"B"}=? [ S ]', "S=? [ A>B & Lock=0 ]"])
def test_product_form_against_the_chain(text, convolution):
    model = net(SHARED, N=7)
    result = model.check(text, solver="product-form", options={"convolution": convolution})
    assert_encloses(result, model.check(text).value, rel=1e-9)
    assert result.guarantee == ("estimate" if convolution else "bound")


def test_product_form_needs_no_states_on_a_state_machine():
    """With equal rates every marking of a ring is equally likely: there are 8e22 of them."""
    ring = "".join(
        f"place P{i} = {1000 * (i == 0)}; transition t{i} : P{i} -> P{(i + 1) % 11} exp(3);" for i in range(11)
    )
    result = net(ring).check('R{"t4"}=? [ S ]', solver="product-form")
    assert result.guarantee == "bound"
    assert_encloses(result, 3 * 1000 / 1010)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("transition x : 2*B -> 2*A exp(1);", "no product form: no chain"),
        ("transition x : 2*B -> 2*A exp(1); transition y : 2*A -> 2*B exp(1);", "deficiency"),
        ("transition x : B -> A exp(1) servers=2;", "x needs one server"),
    ],
)
def test_product_form_refuses(more, message):
    with pytest.raises(mc.NotApplicable, match=message):
        net(SHARED + more).check("S=? [ A=0 ]", solver="product-form")


def test_product_form_by_a_coincidence_of_rates():
    model = net(SHARED + "transition x : 2*B -> 2*A exp(6.25); transition y : 2*A -> 2*B exp(1);")
    assert_encloses(model.check('R{"B"}=? [ S ]', solver="product-form"), model.check('R{"B"}=? [ S ]').value)


@pytest.mark.parametrize("name", ["assembly.spn", "shared", "mixed"])
def test_lp_bounds_hold_the_exact_values(name):
    mixed = """place Idle = 3; place Pick; place Slow; place Fast;
        transition start : Idle -> Pick exp(1e-7) servers=2;
        transition slow : Pick -> Slow immediate; transition fast : Pick -> Fast immediate weight=4;
        transition a : Slow -> Idle det(3); transition b : Fast -> Idle erlang(2, 5) servers=inf;"""
    model = mc.load(EXAMPLES / name) if "." in name else net({"mixed": mixed, "shared": SHARED}[name])
    for title, text in model.model.measures.items():
        if title.startswith(("mean", "throughput")):
            bounds, exact = model.check(text, solver="lp-bounds"), model.check(text)
            assert (
                bounds.guarantee == "bound" and bounds.lower <= exact.upper and exact.lower <= bounds.upper < math.inf
            )


def test_the_lp_bound_of_a_marked_graph_is_its_slowest_circuit():
    result = mc.load(EXAMPLES / "assembly.spn").check('R{"assemble"}=? [ S ]', solver="lp-bounds")
    assert result.upper == pytest.approx(4 / (1 / 2 + 1 + 1 / 0.8 + 1 / 1.5))
    assert 0 < result.lower < result.upper


LADDER = (
    "".join(
        f"place {a}{b} = {3 * (b == 'a') + (a == 'h')}; "
        for a, b in ("ab", "bc", "bd", "ce", "de", "ef", "fg", "fh", "gi", "hi", "ia")
    )
    + """transition a : ia -> ab exp(2) servers=inf;  transition b : ab -> bc, bd exp(1) servers=inf;
    transition c : bc -> ce exp(0.7) servers=inf;  transition d : bd -> de exp(1.2) servers=inf;
    transition e : ce, de -> ef exp(3) servers=inf;  transition f : ef -> fg, fh exp(1) servers=inf;
    transition g : fg -> gi exp(0.5) servers=inf;  transition h : fh -> hi exp(0.4) servers=inf;
    transition assemble : gi, hi -> ia exp(2) servers=inf;"""
)


@pytest.mark.parametrize("options", [{}, {"cut": "ia,ef"}])
def test_decomposition_is_near_the_exact_throughput(options):
    model, text = net(LADDER), 'R{"assemble"}=? [ S ]'
    result = model.check(text, solver="decomposition", options=options)
    assert result.guarantee == "estimate"
    assert result.value == pytest.approx(model.check(text).value, rel=0.02)


def test_the_matrix_geometric_method_on_a_queue_that_is_nearly_saturated():
    text = "place Q; transition arrive : -> Q exp(0.999); transition serve : Q -> erlang(2, 2);"
    model, load = net(text), 0.999
    for question, truth in {"S=? [ Q=0 ]": 1 - load, 'R{"Q"}=? [ S ]': load + 0.75 * load**2 / (1 - load)}.items():
        assert model.check(question, solver="matrix-geometric").value == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("solver", ["decomposition", "lp-bounds", "matrix-geometric"])
def test_methods_refuse_what_they_cannot_do(solver):
    with pytest.raises(mc.NotApplicable, match=solver):
        net(SHARED).check("S=? [ A=0 ]", solver=solver)
