"""Independent parts of chains that are no trees, against the whole chain."""

import random

import pytest

import mc
from helpers import assert_encloses, prism

UNITS = (
    "ctmc "
    + "".join(
        f"module M{n} x{n}:[0..2]; [] x{n}<2 -> {1 + n % 3}:(x{n}'=x{n}+1); [fix{n}] x{n}=1 -> 4:(x{n}'=0); endmodule "
        for n in range(6)
    )
    + f"""formula lost = {"+".join(f"(x{n}=2 ? 1 : 0)" for n in range(6))};
    rewards x0=1 : 3; x1>0 & x2>0 : 2; true : x3; [fix4] true : 5; endrewards"""
)


@pytest.mark.parametrize(
    "question",
    [
        "P=? [ F<=2 lost>=3 ]", "P=? [ F=1 x0+x1*x2=3 | x4>x5 ]", "T=? [ F lost>=2 ]", "P=? [ F<=1 x0=1 | x1=1 ]",
        "P=? [ G<=0.5 lost<2 ]", "R=? [ I=1 ]", "R=? [ C<=2 ]", "S=? [ lost=6 ]", "T=? [ F x0=1 | lost=6 ]",
        "P=? [ F<=1 x0=1 & x1=1 | x2+x3=2 | x4=1 ]", "T=? [ F x0=1 & x1=1 | x1=1 & x2=1 | x3=1 & x4=1 ]",
    ],
)  # fmt: skip
def test_independent_parts_of_any_model(question):
    found, truth = prism(UNITS).check(question, solver="parts"), prism(UNITS).check(question)
    assert (found.solver, found.guarantee) == ("parts", "bound")
    assert found.lower <= truth.upper and truth.lower <= found.upper
    assert found.value == pytest.approx(truth.value, rel=2e-6)


def test_parts_refuse_a_goal_that_is_left_and_are_taken_unasked_when_large():
    with pytest.raises(mc.NotApplicable, match="may be left"):
        prism(UNITS).check("P=? [ F<=1 x0=1 & x1=1 ]", solver="parts")
    units = "".join(f"module M{n} x{n}:bool; [] !x{n} -> {n + 1}:(x{n}'=true); endmodule " for n in range(40))
    model = prism(f"ctmc {units}")
    assert_encloses(model.check(f"T=? [ F {'|'.join(f'x{n}' for n in range(40))} ]"), 1 / 820)
    assert model.size.states == 2**40


@pytest.mark.parametrize("seed", range(15))
def test_random_conditions_on_parts_of_several_states(seed):
    """Gates share operands and repeat them, so that they are factored, absorbed and bundled."""
    draw = random.Random(seed)
    modules = "".join(
        f"module M{n} x{n} : [0..2]; [] x{n}<2 -> {n + 1}:(x{n}'=x{n}+1); [] x{n}=2 -> 1:(x{n}'=0); endmodule "
        for n in range(6)
    )
    terms = [f"x{draw.randrange(6)}{draw.choice(['=0', '>0', '=2'])}" for _ in range(9)]
    for _ in range(8):
        operands = draw.choices(terms[-7:] + terms[:4], k=draw.randint(2, 3))
        terms.append(f"{draw.choice(['', '', '', '!'])}({draw.choice('&|').join(operands)})")
    model, question = prism(f"ctmc {modules}"), f"P=? [ F=1 {terms[-1]} | {terms[-2]} & {terms[-3]} ]"
    found, truth = model.check(question, solver="parts"), model.check(question, solver="uniformisation")
    assert found.lower <= truth.upper and truth.lower <= found.upper and found.upper - found.lower < 1e-6, question
