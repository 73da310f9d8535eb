"""Chains on which sweeps are slow, so that `krylov` takes levels. Sweeps alone need over a thousand on each."""

import pytest

from helpers import assert_agree, assert_encloses, prism


def solved(model, question):
    result = model.check(question, solver="krylov")
    assert result.iterations < 500
    return result


def test_a_fair_walk_leaves_a_strip_as_the_gambler_does():
    model = prism("""ctmc module M x : [0..200] init 50; y : [0..120];
        [] x>0 & x<200 -> 1:(x'=x+1) + 1:(x'=x-1); [] y<120 -> 1:(y'=y+1); [] y>0 -> 1:(y'=y-1); endmodule""")
    assert_encloses(solved(model, "P=? [ x>0 U x=200 ]"), 50 / 200)
    assert_encloses(solved(model, "T=? [ F x=0 | x=200 ]"), 50 * 150 / 2)


@pytest.mark.parametrize("switching", [1, 1e-6])
def test_independent_queues_beside_a_slow_switch(switching):
    model = prism(f"""ctmc module M x : [0..99]; y : [0..99]; m : [0..2];
        [] x<99 -> 1:(x'=x+1); [] x>0 -> 1:(x'=x-1); [] y<99 -> 0.98:(y'=y+1); [] y>0 -> 1:(y'=y-1);
        [] m<2 -> {switching}:(m'=m+1); [] m>0 -> 2*{switching}:(m'=m-1); endmodule""")
    empty = 0.02 / (1 - 0.98**100)
    assert_encloses(solved(model, "S=? [ x<30 & y=0 & m=2 ]"), 0.3 * empty / 7, slack=1e-12)


def test_times_that_span_more_than_floats_do():
    """The infection dies out soon, and nearly all states are as good as never visited."""
    model = prism("""ctmc module M s : [0..400] init 395; i : [0..400] init 5;
        [] s>0 & i<400 -> 1.8*s*i/400 + 0.01 : (s'=s-1) & (i'=i+1); [] i>0 -> i : (i'=i-1);
        [] s+i<400 -> 0.05*(400-s-i) : (s'=s+1); endmodule""")
    assert_agree(solved(model, "T=? [ F i=0 ]"), model.check("T=? [ F i=0 ]", solver="direct"))


def test_the_whole_distribution_of_two_queues():
    model = prism("""ctmc module M x : [0..149]; [] x<149 -> 1:(x'=x+1); [] x>0 -> 1:(x'=x-1); endmodule
        module N y : [0..149]; [come] y<149 -> 0.99:(y'=y+1); [] y>0 -> 1:(y'=y-1); endmodule""")
    result = model.check("S=? [ x<30 & y=0 ]", solver="stationary")
    assert_encloses(result, 0.2 * 0.01 / (1 - 0.99**150), slack=1e-12)
    assert result.iterations < 500
