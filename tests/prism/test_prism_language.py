import pytest

import mc
from helpers import assert_encloses, prism

ONE = "ctmc module M x:[0..1]; [] x=0 -> (x'=1); endmodule "


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", 4), ("2^3^2", 512), ("7/2", 3.5), ("round(-1.5)", -1), ("round(2.5)", 3), ("mod(-1,4)", 3),
        ("func(floor, 2.7)", 2), ("ceil(.5)", 1), ("log(8,2)", 3), ("min(3,1,2)", 1), ("pow(2.0,-1)", 0.5),
        ("false=>false=>false", True), ("true<=>false", False), ("!1=2", True), ("false?1:true?2:3", 2),
        ("10-3-2", 5), ("0.1+0.2=0.3", True),
    ],
)  # fmt: skip
def test_expressions(expression, value):
    assert prism(ONE + f"formula f = {expression};").check("f").value == pytest.approx(value)


def test_synchronised_rates_multiply_and_add_up():
    model = prism("""ctmc
        module A a:[0..2]; [go] a=0 -> 2:(a'=1); [go] a=0 -> 3:(a'=2); endmodule
        module B b:bool; [go] !b -> 4:(b'=true); endmodule""")
    assert_encloses(model.check("T=? [ F b ]"), 1 / 20)
    assert_encloses(model.check("P=? [ X a=1 ]"), 2 / 5)


def test_an_action_under_a_false_guard_still_blocks():
    assert prism(ONE.replace("[]", "[a]") + "module N y:bool; [a] false -> true; endmodule").space.size == 1


def test_a_dtmc_is_uniform_over_choices():
    model = prism("""dtmc
        module A a:[0..3]; [go] a=0 -> (a'=1); [go] a=0 -> (a'=2); [] a=0 -> (a'=3); endmodule
        module B b:[0..2]; [go] b=0 -> (b'=1); [go] b=0 -> 0.5:(b'=2) + 0.5:true; endmodule
        rewards [go] true : 10; endrewards""")
    with pytest.warns(mc.ModelWarning) as caught:
        assert_encloses(model.check("P=? [ X a=3 ]"), 1 / 5)
    assert any("guards overlap in module A" in str(warning.message) for warning in caught)
    assert_encloses(model.check("R=? [ C<=1 ]"), 8)


def test_renaming_reaches_into_formulas_and_swaps():
    model = prism("""ctmc const double r=1; const double q=3; formula idle = x=0 & y=0;
        module A x:[0..1]; [] idle -> r:(x'=1); endmodule
        module B = A [x=y, y=x, r=q] endmodule""")
    assert model.space.size == 3
    assert_encloses(model.check("P=? [ F y=1 ]"), 3 / 4)


@pytest.mark.parametrize(
    ("system", "states"),
    [("A || B", 2), ("A ||| B", 4), ("A |[a]| B", 2), ("A/{a} || B", 4), ("A{a<-b} |[a]| B", 2), ("(A ||| B)/{a}", 4)],
)
def test_system(system, states):
    text = (
        f"ctmc module A x:bool; [a] !x -> (x'=true); endmodule module B = A [x=y] endmodule system {system} endsystem"
    )
    assert prism(text).space.size == states


def test_several_initial_states_give_a_range():
    model = prism("dtmc module M x:[0..3]; [] x>0 -> (x'=x-1); endmodule init x>=2 endinit")
    result = model.check("T=? [ F x=0 ]")
    assert result.value is None
    assert result.range == pytest.approx((2, 3))
    assert model.check("P=? [ F x=0 ]").value == 1
    assert model.check("P>0.5 [ F<=2 x=0 ]").value is False


def test_self_loops_count_for_next_and_for_rewards():
    model = prism(
        "ctmc module M x:bool; [l] !x -> 3:true; [] !x -> (x'=true); endmodule rewards [l] true:1; endrewards"
    )
    assert_encloses(model.check("P=? [ X x ]"), 1 / 4)
    assert_encloses(model.check("R=? [ F x ]"), 3)
    assert model.check("R=? [ I=1 ]").value == 0


def test_only_reachable_and_enabled_faults_count():
    model = prism("""dtmc
        module A x:[0..2]; [] x=1 -> 1/x:(x'=0) + 0:(x'=9); [] x=0 -> (x'=1); [] x=2 -> 0.3:true;
            [a] true -> (x'=7); endmodule
        module B y:bool; [a] y -> true; endmodule""")
    assert model.space.size == 2


def test_a_constant_is_demanded_only_when_needed():
    text = ONE + 'const double T; label "late" = x>T;'
    assert prism(text).check("P=? [ F x=1 ]").value == 1
    with pytest.raises(mc.InputError, match=r"constants={'T'"):
        prism(text).check('P=? [ F "late" ]')
    assert prism(text, T=0.5).check('P=? [ F "late" ]').value == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("csg module M x:bool; endmodule", "games"),
        ("module M x:bool; <> x -> 2:true; endmodule", "Markov automaton"),
        ("ctmc", "no module"),
        ("ctmc module M x:[0..1] [] true -> true; endmodule", r"1:24: syntax error: expected ';'"),
        ("ctmc module M up:bool; [] Up -> true; endmodule", r"(?s)unknown name Up.*did you mean up"),
        ("ctmc module M x:[0..2]; [] true -> (x'=x+1); endmodule", r"x is set to 3, out of its range 0\.\.2.*\(x=2\)"),
        ("ctmc module M x:[0..2] init 3; endmodule", "initial value of x is 3"),
        ("ctmc module M x:[2..0]; endmodule", "empty"),
        ("dtmc module M x:bool; [] true -> 0.5:true + 0.4:true; endmodule", "do not sum to 1, but to: 0.9"),
        ("ctmc module M x:[0..1]; [] true -> x-1:true; endmodule", "negative"),
        ("ctmc module M x:[0..1]; [] true -> 1/x:true; endmodule", "not finite"),
        ("ctmc module M x:[0..1]; [] mod(3,x)=0 -> true; endmodule", "positive divisor"),
        ("ctmc module M x:[0..99] init 70; [] 2^x>0 -> true; endmodule", "overflow"),
        ("ctmc module M x:[0..4]; [] true -> (x'=x/2); endmodule", "type error"),
        ("ctmc module M x:[0..4]; [] x -> true; endmodule", "expected a Boolean"),
        ("ctmc const a=b; const b=a; module M x:[0..a]; endmodule", "cyclic definition"),
        ("ctmc const N; module M x:[0..N]; endmodule", "constants={'N'"),
        ("ctmc const int N=0.5; module M x:bool; endmodule", "must be an integer"),
        (ONE + "module N y:bool; [] true -> (x'=0); endmodule", "another module"),
        (ONE + "module N x:bool; endmodule", "defined twice"),
        (ONE + "module N = M [a=b] endmodule", "must rename the variable x"),
        (ONE + "global g:bool; module N [a] true -> (g'=true); endmodule", "global variable g"),
        (ONE + "rewards [typo] true:1; endrewards", "unknown action typo"),
        (ONE + "init false endinit", "no state satisfies"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(mc.InputError, match=cause):
        _ = prism(text).space
