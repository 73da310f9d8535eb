"""Rounding adds up along a run of immediate firings, and every proven interval must allow for it."""

import mpmath
import pytest

import mc

pytestmark = pytest.mark.filterwarnings("ignore:.*deadlock")

RUN = """
const n = 1;
place Start = 1; place Left; place Won; place Lost;
transition go : Start -> n*Left, Won {delay};
transition pass : Left, !Lost -> immediate weight=99999;
transition slip : Won, Left -> Left, Lost immediate weight=1;
transition drain : Left, Lost -> Lost immediate;
{more}
"""
AGAIN = "transition again : Won -> Start exp(1); transition retry : Lost -> Start exp(1);"
LINEAR = ["direct", "krylov", "gauss-seidel", "power", "gmres"]


def assert_holds(tmp_path, n, property, solver, truth, delay="exp(1)", more=""):
    path = tmp_path / "run.gspn"
    path.write_text(RUN.format(delay=delay, more=more))
    result = mc.load(path, n=n).check(property, solver=solver, rel_epsilon=1e-13)
    with mpmath.workdps(50):
        assert result.lower <= truth((mpmath.mpf(99999) / 100000) ** n) <= result.upper
    assert result.upper - result.lower < 1e-6 * result.upper


@pytest.mark.parametrize("n", [200, 50_000])
@pytest.mark.parametrize(
    ("property", "solvers", "truth"),
    [
        ("P=? [ X Won=1 ]", ["product"], lambda p: p),
        ("P=? [ F Won=1 ]", LINEAR, lambda p: p),
        ('R{"pass"}=? [ C ]', LINEAR, lambda p: 99999 * (1 - p)),
        ("P=? [ F<=1 Won=1 ]", ["squaring", "uniformisation", "adaptive", "rr"], lambda p: p * -mpmath.expm1(-1)),
    ],
)
def test_one_run(tmp_path, n, property, solvers, truth):
    for solver in solvers:
        assert_holds(tmp_path, n, property, solver, truth)


@pytest.mark.parametrize(("delay", "solver"), [*(("exp(1)", solver) for solver in LINEAR), ("det(1)", "embedded")])
def test_runs_for_ever(tmp_path, delay, solver):
    assert_holds(tmp_path, 50_000, "S=? [ Won=1 ]", solver, lambda p: p / 2, delay, AGAIN)
