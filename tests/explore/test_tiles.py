"""A matrix in shared tiles, against scipy."""

from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

import mc
from mc.space import Csr
from mc_native.threads import split
from mc_numerics import tiles
from mc_numerics.tiling import Cutter

SIZE = 3000


def random_matrix(seed):
    """Bands of one rate, which make runs; and scattered entries, with more rates than one tile can number."""
    random = np.random.default_rng(seed)
    offsets = [-700, -3, -1, 1, 40, 1500]
    bands = sparse.diags_array([1.0, 2.0, 0.5, 3.0, 1.0, 2.0], offsets=offsets, shape=(SIZE, SIZE))
    scattered = sparse.random_array((SIZE, SIZE), density=0.002 * (seed % 2), rng=random)
    matrix = sparse.csr_array(bands + sparse.triu(scattered, 1) + sparse.tril(scattered, -1))
    starts = np.unique([0, SIZE, *random.integers(SIZE, size=[1, 3, 30, 300][seed])])
    cut = Cutter(starts).cut(0, len(starts) - 1, Csr(matrix.indptr.astype(np.int64), matrix.indices, matrix.data))
    return matrix, tiles.Tiles.of(starts, [cut])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("transposed", [False, True])
def test_products_and_sweeps_are_the_same_on_any_number_of_threads(seed, transposed, monkeypatch):
    monkeypatch.setattr(tiles, "split", lambda work: split(work, 10))
    random, results = np.random.default_rng(seed), []
    inside, rhs = random.random(SIZE) < 0.9, random.random(SIZE)
    start = random.random(SIZE) * inside
    for threads in "13":
        monkeypatch.setenv("MC_THREADS", threads)
        matrix, tiled = random_matrix(seed)
        matrix, tiled = (matrix.T.tocsr(), tiled.transposed) if transposed else (matrix, tiled)
        exits, x = matrix.sum(axis=1) + 1, start.copy()
        tiled.sweep(inside, exits, x, rhs)
        results.append([x, tiled.right(start), tiled.left(start)])
    assert np.array_equal(*results)
    assert tiled.longest_row == np.diff(matrix.indptr).max()
    expected, within = start, sparse.diags_array(1.0 * inside) @ matrix
    for lower, side in ((True, sparse.tril(within)), (False, sparse.triu(within))):
        triangle = sparse.csr_array(sparse.diags_array(exits) - side)
        expected = spsolve_triangular(triangle, rhs * inside + (within - side) @ expected, lower)
    np.testing.assert_allclose(results[0], [expected, matrix @ start, start @ matrix], rtol=1e-12)


QUEUES = """ctmc module M a : [0..70]; b : [0..70]; off : bool;
    [] !off & a<70 -> 1 : (a'=a+1);  [] a>0 & b<70 -> 1.5 : (a'=a-1) & (b'=b+1);  [] b>0 -> 1.8+b/70 : (b'=b-1);
    [] !off & a=0 -> 0.01 : (off'=true);  [] off -> 0.1 : (off'=false);  endmodule rewards true : a+b; endrewards"""


def test_solving_on_tiles_agrees_with_the_stored_matrix():
    whole, compact = (mc.loads(QUEUES, "prism", builder=builder) for builder in ("explicit", "compact"))
    assert compact.space.stored.blocks > 1
    properties = ["R=? [ S ]", "R=? [ F off & b>2 ]", "P=? [ !off U a=60 ]", "filter(longrun, P=? [ X b>3 ], a>1)"]
    for property in properties:
        ours, theirs = compact.check(property), whole.check(property)
        assert ours.guarantee == "bound"
        assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)
        assert ours.upper <= ours.lower * (1 + 2e-6), property


def test_rounding_does_not_stall_poissons_equation():
    """It did, while BiCGStab's shadow could see the part of a residual that no step can remove."""
    model = mc.load(Path(__file__).parents[2] / "benchmarks" / "models" / "wear.prism", stages=5, builder="compact")
    result = model.check('S=? [ "short" ]', solver="bicgstab", rel_epsilon=1e-9)
    assert result.upper <= result.lower * (1 + 1e-9)
    assert result.iterations < 60


def test_a_chain_that_moves_on_keeps_its_rows_in_the_order_found():
    text = """dtmc module M x:[0..300]; y:[0..2];
        [] x<300 & y=0 -> 0.99:(x'=x+1) + 0.01:(y'=1); [] x<300 & y=1 & x=0 -> (y'=2);
        [] x<300 & y=1 & x>0 -> 0.5:(y'=0) + 0.5:(y'=2); endmodule"""
    model = mc.loads(text, "prism", builder="compact")
    result, truth = model.check("P=? [ F x=300 ]"), 0.99 * (0.99 / 0.995) ** 299
    assert model.space.facts()["matrix"] == "compact" and result.lower <= truth <= result.upper < truth * 1.000002
