import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

import mc
from helpers import EXAMPLES, assert_encloses

GENERATOR = np.array([[-3.0, 1, 2, 0, 0], [0, 0, 0, 0, 0], [0, 0, -1, 1, 0], [0, 0, 4, -4, 0], [1, 0, 0, 0, -1]])


@pytest.mark.parametrize("matrix", [GENERATOR, sparse.csr_array(GENERATOR), np.maximum(GENERATOR, 0).tolist()])
def test_a_chain_from_a_matrix(matrix):
    model = mc.from_matrix(matrix, continuous=True, labels={"cycle": [2, 3]}, rewards={"number": range(5)})
    np.testing.assert_array_equal(model.matrix().toarray(), np.maximum(GENERATOR, 0))
    assert_encloses(model.check('P=? [ F "cycle" ]'), 2 / 3)
    found, truth = model.values('R{"number"}=? [ I=0.7 ]'), expm(0.7 * GENERATOR) @ np.arange(5)
    assert (found.lower <= truth + 1e-14).all()
    np.testing.assert_allclose(found.value, truth, rtol=1e-6)
    assert model.values('P>0.5 [ F "cycle" ]').value.tolist() == [True, False, True, True, True]


@pytest.mark.parametrize(
    ("matrix", "arguments", "cause"),
    [
        ([[0.5, 0.4], [0, 1]], {}, "sum to 0.9"),
        ([[1, 0, 0]], {}, "square"),
        ([[1]], {"initial": 3}, "no state 3"),
        ([[1]], {"rewards": {"r": [1, 2]}}, "each of the 1 states"),
        (GENERATOR.T, {"continuous": True}, "not to 0"),
        ([["a"]], {}, "numbers"),
    ],
)
def test_a_matrix_that_is_no_chain(matrix, arguments, cause):
    with pytest.raises(mc.InputError, match=cause):
        mc.from_matrix(matrix, **{"continuous": False, **arguments})


def test_the_steady_state_of_a_reducible_chain():
    found, truth = mc.from_matrix(GENERATOR, continuous=True).steady_state(), np.array([0, 5, 8, 2, 0]) / 15
    assert ((found.lower <= truth) & (truth <= found.upper)).all()
    np.testing.assert_allclose(found.value, truth, rtol=1e-6)


def test_the_steady_state_keeps_tiny_probabilities():
    rates = sparse.diags_array([np.full(29, 0.1), np.ones(29)], offsets=[1, -1])
    np.testing.assert_allclose(
        mc.from_matrix(rates, continuous=True).steady_state().value, 0.9 * 0.1 ** np.arange(30), rtol=1e-6
    )


def test_states_by_valuation():
    model = mc.load(EXAMPLES / "cluster.prism")
    (state,) = model.states(up=2, busy=True)
    assert model.space.describe(state) == "(up=2, busy=true)"
    assert model.steady_state().value[model.states('"down"')].sum() == pytest.approx(
        model.check('S=? [ "down" ]').value
    )


def test_results_show_as_text_in_a_notebook():
    model = mc.load(EXAMPLES / "die.prism")
    assert "<td>P&lt;0.5 [ F face=1 ]</td>" in model.check("P<0.5 [ F face=1 ]")._repr_html_()
    assert "(node=0, face=0)" in model.values("face")._repr_html_()


def test_a_misspelt_constant_is_not_ignored():
    with pytest.raises(mc.InputError, match="did you mean repair"):
        mc.load(EXAMPLES / "cluster.prism", repairs=2).check('S=? [ "down" ]')
