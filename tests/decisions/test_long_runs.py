"""What only large decision processes take: slices of rows, the part within reach, and the chain without choices."""

import numpy as np
import pytest
from scipy.stats import gamma

from helpers import assert_encloses, prism
from mc.space import Csr
from mc_numerics import ellpack


@pytest.mark.parametrize("maximum", [False, True])
def test_slices_give_what_plain_rows_do(maximum, monkeypatch):
    monkeypatch.setattr("mc_numerics.ellpack._MOST_PADDING", 1e9)
    random, size = np.random.default_rng(1), 5000
    starts = np.append(0, np.cumsum(random.choice([1, 2, 3, 40], size, p=[0.5, 0.3, 0.19, 0.01])))
    indptr = np.append(0, np.cumsum(random.choice([0, 1, 2, 7, 70], starts[-1], p=[0.1, 0.5, 0.3, 0.09, 0.01])))
    rows = Csr(indptr, random.integers(size, size=indptr[-1], dtype=np.int32), random.choice([0.1, 0.5], indptr[-1]))
    constants, x, stages = random.random(starts[-1]), random.random(size), random.integers(-1, 3, size)
    layout, cuts = ellpack.pack(starts, rows, constants, stages)
    sums = 2 * constants + np.bincount(
        np.repeat(np.arange(starts[-1]), np.diff(indptr)), rows.data * x[rows.indices], starts[-1]
    )
    best = 3 * (np.maximum if maximum else np.minimum).reduceat(sums, starts[:-1]) + 1
    out = np.zeros(size)
    ellpack.apply(layout, int(cuts[1]), int(cuts[3]), ellpack.Rule(maximum, False, 2.0, 3.0, 1.0), x, out)
    np.testing.assert_allclose(out, best * (stages >= 1), rtol=1e-13)


def test_the_long_run_in_either_layout(either_layout):
    model = prism("""mdp module M x:[0..60];
        [up] true -> 0.55:(x'=min(x+1,60)) + 0.45:(x'=max(x-1,0));
        [down] true -> 0.45:(x'=min(x+1,60)) + 0.55:(x'=max(x-1,0));
        endmodule""")
    weights = (0.55 / 0.45) ** np.arange(61)
    assert_encloses(model.check("Smax=? [ x>=58 ]"), weights[58:].sum() / weights.sum())


STAGES = """ma module M n:[0..20000]; choosing:bool init true; fast:bool;
    [slow] choosing & {slow} -> (choosing'=false)&(fast'=false); [fast] choosing -> (choosing'=false)&(fast'=true);
    <> !choosing & n<20000 -> (fast ? 3 : 2) : (n'=n+1)&(choosing'=true); endmodule"""


@pytest.mark.parametrize("stages", [12, 30, 150], ids=["likely", "unlikely", "out of reach"])
@pytest.mark.parametrize("slow", ["true", "false"], ids=["choices", "none"])
def test_only_the_states_within_reach_count(stages, slow):
    model, least = prism(STAGES.format(slow=slow)), 2 if slow == "true" else 3
    assert_encloses(model.check(f"Pmax=? [ F<=5 n>={stages} ]"), gamma.cdf(15, stages), slack=1e-12)
    assert_encloses(model.check(f"Pmin=? [ F<=5 n>={stages} ]"), gamma.cdf(5 * least, stages), slack=1e-12)
    assert_encloses(model.check(f"Pmin=? [ G<=5 n<{stages} ]"), gamma.sf(15, stages), slack=1e-12)


def test_an_automaton_without_choices_is_solved_as_a_chain():
    model = prism("""ma module M n:[0..9000]; tossing:bool init true;
        [] tossing -> 0.5:true + 0.25:(tossing'=false) + 0.25:(tossing'=false)&(n'=min(n+1,9000));
        <> !tossing -> 4:(tossing'=true); endmodule""")
    # Half of the jumps count, and so does half of the toss at the start.
    truth = (gamma.cdf(2 * 4400, 9000) + gamma.cdf(2 * 4400, 8999)) / 2
    assert_encloses(model.check("Pmax=? [ F<=4400 n=9000 ]"), truth, slack=1e-10)


@pytest.mark.parametrize("solver", ["value-iteration", "policy-iteration"])
def test_the_long_run_of_a_queue_that_hardly_ever_empties(solver):
    """Under the worse server, the start has a probability of 3^-400, so no bias can be measured from there."""
    model = prism("""mdp module M n : [0..400];
        [slow] true -> 0.75:(n'=min(n+1,400)) + 0.25:(n'=max(n-1,0));
        [fast] true -> 0.6:(n'=min(n+1,400)) + 0.4:(n'=max(n-1,0)); endmodule""")
    assert_encloses(model.check("LRAmax=? [ n=400 ]", solver=solver), 2 / 3)
    assert_encloses(model.check("LRAmin=? [ n=400 ]", solver=solver), 1 / 3)


@pytest.mark.parametrize("failure", [1e-4, 1e-9])
def test_a_tiny_unavailability_keeps_its_digits(failure):
    model = prism(f"""ma module M n : [0..8]; crew : [0..2];
        [slow] crew=0 & n>0 -> (crew'=1); [fast] crew=0 & n>0 -> (crew'=2);
        <> n<8 -> {failure}:(n'=n+1); <> crew>0 -> crew:(n'=n-1)&(crew'=0); endmodule""")
    for side, repair in ("max", 1), ("min", 2):
        shares = [(failure / repair) ** n for n in range(9)]
        found = model.check(f"S{side}=? [ n>=5 ]", solver="value-iteration")
        assert_encloses(found, sum(shares[5:]) / sum(shares))
