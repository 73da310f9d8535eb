"""Three machines and one repairer, in each formalism."""

from fractions import Fraction

import pytest

import mc
from helpers import assert_encloses
from reference import Reference

MODELS = {
    "a.pepa": "Up = (fail, 0.1).Down; Down = (mend, T).Up; Crew = (mend, 2).Crew; Up[3] <mend> Crew",
    "copies.pepa": "Crew = (mend, 2).Crew; Down = (mend, T).Up; Up = (fail, 0.1).Down; Crew <mend> (Up || Up || Up)",
    "a.san": """events loc fail[1..3] (0.1) loc mend[1..3] (2 / nb d) reachability = 1;
        network N (continuous) aut M[1..3] stt u to (d) fail[at] stt d to (u) mend[at] results Down = nb d;""",
    "a.gspn": """place Up = 3; place Failing; place Down;
        transition fail : Up -> Failing exp(0.1) servers=inf;  transition queue : Failing -> Down immediate;
        transition mend : Down -> Up exp(2);""",
    "a.prism": """ctmc formula Down = x+y+z;
        module X x:[0..1]; [] x=0 -> 0.1:(x'=1); [] x=1 -> 2/Down:(x'=0); endmodule
        module Y = X [x=y, y=x] endmodule  module Z = X [x=z, z=x] endmodule""",
    "renamed.prism": """ctmc module lambda T:[0..3] init 3; [] T<3 -> 2:(T'=T+1); [] T>0 -> T/10:(T'=T-1); endmodule
        formula Down = 3-T;""",
}
TRUTH = Reference([[0, "3/10", 0, 0], [2, 0, "2/10", 0], [0, 2, 0, "1/10"], [0, 0, 2, 0]], continuous=True)


@pytest.mark.parametrize("name", MODELS)
def test_one_answer(name):
    model = mc.load(mc.Source.of(MODELS[name], name))
    for property, values in {
        "P=? [ F<=10 Down=3 ]": TRUTH.until({0, 1, 2, 3}, {3}, 0, 10),
        "P=? [ Down<2 U[0.5,4] Down=1 ]": TRUTH.until({0, 1}, {1}, Fraction(1, 2), 4),
        "S=? [ Down>=2 ]": TRUTH.long_run([0, 0, 1, 1]),
        "T=? [ F Down=3 ]": TRUTH.reward_until([1] * 4, {3}),
    }.items():
        assert_encloses(model.check(property), float(values[0]))
