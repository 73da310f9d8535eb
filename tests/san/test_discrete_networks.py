"""The worked examples of Brenner (2009, sections 6.2 to 6.4 and 8.4), and the laws of his algebra."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mc
from helpers import EXAMPLES, assert_encloses
from mc_san.algebra import NEUTRAL, NULL, Descriptor, Element, Event, Matrix

SPACES = ["explicit", "staged", "kronecker"]
STATES = list(itertools.product(range(3), repeat=2))
MATRIX = [
    [0.4, 0, 0.1, 0.4, 0, 0.1, 0, 0, 0],
    [0, 0.4, 0.1, 0, 0.4, 0.1, 0, 0, 0],
    [0, 0, 0.5, 0, 0, 0.5, 0, 0, 0],
    [0, 0, 0, 0.8, 0, 0.2, 0, 0, 0],
    [0, 0, 0, 0, 0.8, 0.2, 0, 0, 0],
    [0.075, 0, 0, 0.075, 0, 0.4, 0.45, 0, 0],
    [0, 0, 0.126, 0, 0.24, 0.06, 0.56, 0, 0.014],
    [0, 0, 0.18, 0, 0, 0, 0, 0.8, 0.02],
    [0.6, 0, 0.36, 0, 0, 0, 0, 0, 0.04],
]


def dsan(events, automaton, space="explicit"):
    text = f"events {events} partial reachability = st A == 0; network N (discrete) aut A {automaton}"
    return mc.load(mc.Source.of(text, "model.san"), options={"space": space})


def written(matrix):
    return {position: set(repr(entry).split(" + ")) for position, entry in matrix.entries.items()}


def test_the_event_matrices():
    descriptor = Descriptor(mc.load(EXAMPLES / "slots.san").model)
    assert written(descriptor.matrices[0]) == {
        (0, 0): {"~e1"}, (0, 1): {"e1"}, (1, 0): {"e3·~e1"}, (1, 1): {"e3·e1", "~e3"}, (1, 2): {"e3"},
        (2, 0): {"e2·e3", "e2·e3·e5", "~e2·e3", "~e2·~e3·e5"}, (2, 1): {"e2·~e3"}, (2, 2): {"e2·e3·~e5", "~e2·~e3·~e5"},
    }  # fmt: skip
    assert written(descriptor.matrices[1]) == {
        (0, 0): {"~e2·~e4"}, (0, 1): {"e2·~e4"}, (0, 2): {"e2·e4", "~e2·e4"},
        (1, 1): {"~e4"}, (1, 2): {"e4"}, (2, 0): {"e3"}, (2, 2): {"~e3"},
    }  # fmt: skip
    product = descriptor.product()
    assert [sum(len(entry.terms) for entry in m.entries.values()) for m in (product, product.reduce())] == [104, 31]
    assert repr(descriptor.entry((2, 0), (0, 2))) == "~e2·e4·e5"
    values = [[float(descriptor.value(descriptor.entry(x, y), x)) for y in STATES] for x in STATES]
    assert values == MATRIX


@pytest.mark.parametrize("space", SPACES)
def test_the_networks_matrix(space):
    model = mc.load(EXAMPLES / "slots.san", options={"space": space, "initial": "1"})
    for (i, x), (j, y) in itertools.product(enumerate(STATES), repeat=2):
        question = f"filter(state, P=? [ X st A1 = {y[0]} & st A2 = {y[1]} ], st A1 = {x[0]} & st A2 = {x[1]})"
        assert model.check(question).value == pytest.approx(MATRIX[i][j])
    assert mc.load(EXAMPLES / "slots.san", options={"space": space}).space.size == 7


def test_one_automaton_alone():
    events = "loc e2 (0.3) loc e3 (0.6) loc e1 (0.5) loc e5 (0.9)"
    automaton = "stt a to (b) e1 stt b to (a) e3 (0.25) to (c) e3 (0.75) to (phantom) e1 stt c to (a) e3 e5 to (b) e2"
    descriptor = Descriptor(dsan(events, automaton).model)
    values = [[float(descriptor.value(descriptor.entry([x], [y]), [x])) for y in range(3)] for x in range(3)]
    assert values == [[0.5, 0.5, 0], [0.075, 0.475, 0.45], [0.8385, 0.12, 0.0415]]


def test_three_events_in_one_slot():
    automaton = """stt s0 to (s1) e1 (0.6) to (s4) e1 (0.4) to (phantom) e2 e3
        stt s1 to (s2) e2 to (s3) e3 stt s2 to (s3) e3 stt s3 to (s0) e2 stt s4 to (s3) e3"""
    matrix = Descriptor(dsan("loc e1 (0.8) loc e2 (0.4) loc e3 (0.7)", automaton).model).matrices[0]
    row = [written(matrix)[0, target] for target in range(5)]
    assert row == [{"~e1"}, {"e1·~e2·~e3"}, {"e1·e2·~e3"}, {"e1·e2·e3", "e1·~e2·e3", "e1·e3"}, {"e1·~e3"}]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(
    ("events", "up", "down"), [("loc a (0.3) loc d (0.4)", 0.18, 0.4), ("loc d (0.4) loc a (0.3)", 0.3, 0.28)]
)
def test_the_queue_under_both_priorities(events, up, down, space):
    model = dsan(
        events, "stt n[0..2] to (++) a to (--) d to (phantom / (sts == 0)) d to (phantom / (sts == 2)) a", space
    )
    assert_encloses(model.check("P=? [ X st A = 1 ]"), up)
    assert_encloses(model.check("filter(state, P=? [ X st A = 1 ], st A = 2)"), down)


def test_a_dense_network_gets_a_descriptor_by_itself():
    model = mc.load(EXAMPLES / "onoff.san", N=13)
    assert_encloses(model.check('R{"allon"}=? [ I=5 ]'), (0.6 * (1 - 0.5**5)) ** 13)
    assert model.space.matrix is None


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(
    ("events", "automaton", "cause"),
    [
        ("loc a (1) priority (1) loc b (1) priority (1)", "stt x", "same priority"),
        ("loc a (1) priority (0)", "stt x", "positive integer"),
        ("loc a (1) priority (1) loc b (1)", "stt x", "missing priority"),
        ("loc a (1)", "stt x to (x) a to (phantom) a", "phantom and a real"),
        ("loc a (1)", "stt x to (x) a (0.5)", "sum to 1"),
        ("loc a (1) loc b (2 * st A)", "stt x to (y) a to (phantom) b stt y to (x) b", r"outside \[0,1\]: 2.*A=y"),
    ],
)
def test_ill_defined_networks(events, automaton, cause, space):
    with pytest.raises(mc.InputError, match=cause):
        _ = dsan(events, automaton, space).space


A, S, B = Event(1, "a"), Event(2, "s", degree=2), Event(3, "b")
atoms = st.builds(
    lambda make, automaton: make(automaton), st.sampled_from([A.occurs, S.occurs, S.fails, B.fails]), st.integers(0, 1)
)
elements = st.recursive(
    atoms | st.sampled_from([NULL, NEUTRAL]),
    lambda inner: st.builds(Element.__add__, inner, inner) | st.builds(Element.__mul__, inner, inner),
    max_leaves=4,
)
matrices = st.dictionaries(st.tuples(*[st.integers(0, 1)] * 2), elements.filter(bool)).map(lambda e: Matrix(2, e))


@given(elements, elements, elements)
def test_the_laws_of_choice_and_concurrency(a, b, c):
    assert a + NULL == a * NEUTRAL == a >> NEUTRAL == NEUTRAL >> a == a
    assert a * NULL == a >> NULL == NULL >> a == NULL
    assert (a + b, a * b) == (b + a, b * a)
    assert ((a + b) + c, (a * b) * c) == (a + (b + c), a * (b * c))
    assert a * (b + c) == a * b + a * c
    assert (a + a == a) == (a == NULL)


@given(matrices, matrices, matrices)
def test_the_laws_of_the_tensor_product(a, b, c):
    assert a.tensor(b).tensor(c) == a.tensor(b.tensor(c))
    assert a.normal_factor(1, 2) * b.normal_factor(2, 1) == a.tensor(b)
    assert Matrix.identity(2).tensor(Matrix.identity(3)) == Matrix.identity(6)


def test_simultaneity_and_reduction():
    a, b = A.occurs(0), B.occurs(1)
    assert (a >> S.occurs(0)) >> b == a >> (S.occurs(0) >> b)
    for first, second in [(b, a), (a, a), (a, A.fails(0)), (A.occurs(0, 0, 1), B.occurs(0, 2, 0))]:
        with pytest.raises(ValueError, match=r"priorities|must start"):
            first >> second
    products = [
        (a >> S.occurs(0)) * (S.occurs(1) >> b), (a >> S.fails(0)) * b, (a >> S.occurs(0)) * b,
        S.occurs(0) * S.fails(1), S.fails(0) * S.fails(1), S.fails(0) * NEUTRAL, b * a,
    ]  # fmt: skip
    assert [repr(each.reduce()) for each in products] == ["a·s·b", "a·b", "O", "O", "~s", "I", "a·b"]
    with pytest.raises(ValueError, match="degree"):
        (a * A.occurs(1)).reduce()
