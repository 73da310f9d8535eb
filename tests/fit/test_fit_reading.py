import math

import pytest

import mc
from mc_fit import fit_pepa, read_observations


def read(text, encoding="utf-8", **options):
    return read_observations(mc.Source("d.csv", text.encode(encoding)), **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5\n1200.25\n",
        "# é\r\n1.5 1\r\n\r\n1200.25\r\n",
        "Durée\n1,5\n1200,25\n",
        "Mesures d'été;\n;\nTime (s);WEIGHT\n1,5;1\n1.200,25;1\n;\n",
        'time,censored\n1.5,FALSE\n"1,200.25",0\n',
        "lower\tupper\n1.5\t1.5\n1200.25\t1200.25\n",
        "time,weight\n(ms),\n1.5,1\n1200.25,1\n",
        "1,5 1\n1200,25 1\n",
        "host,time\nalpha,1.5\nbeta,1200.25\n",
    ],
)
def test_spreadsheet_forms_read_alike(text, encoding):
    times = read(text, encoding)
    assert (times.lower.tolist(), times.upper.tolist(), times.weights.tolist()) == ([1.5, 1200.25],) * 2 + ([1, 1],)


def test_options_settle_what_is_unclear():
    assert read("1,5\n2,25\n", decimal="comma").lower.tolist() == [1.5, 2.25]
    assert read("1,5\n2,25\n", decimal="point").weights.tolist() == [5, 25]
    assert read("a,b\n1.5,2\n", column="B").lower.tolist() == [2]
    assert read("lower,upper\n0,1\n1,\n").upper.tolist() == [1, math.inf]


def test_a_log_reads_like_runs():
    log = read("run,time,action\nx,0.5,a\ny,2,b\nx,1.5,stop\n")
    assert list(log) == list(read("init -0.5>a -1>stop\ninit -2>b")) == [[(0.5, "a"), (1, "stop")], [(2, "b")]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n\n-2\n", ":3:1: a time cannot be negative"),
        ("1\nabc\n", ":2:1: the time is not a number"),
        ("#DIV/0!\n3\n", ":1:1: the time is not a number"),
        ("time\n1\n#N/A\n", ":3:1: the time is not a number"),
        ("NaN\n3\n", ":1:1: the time is not a number"),
        ("1.2x\n3\n", ":1:1: the time is not a number"),
        ("lower,upper\n2,1\n", ":2:1: the upper end is below"),
        ("1 -1\n", ":1:1: a weight"),
        ("time\n", "no data"),
        ("time,censored\n1,1\n", "every time is censored"),
        ("1\n0\n", "(?s):2:1: an exact time of 0.*interval"),
        ("1,5\n2,5\n", "--decimal"),
        ("a,b\n1.5,2\n", "--column: a, b"),
        ("init -1>a\ninit --1>a", ":2:6: a delay"),
        ("init -1>a\ninit -1>a -1>a", ":2:11: the model cannot produce this run"),
        ("run,time,action\n1,2,a\n1,1,a\n", ":3:1: time goes backwards"),
    ],
)
def test_refusals_give_the_line(text, message):
    with pytest.raises(mc.InputError, match=message):
        fit_pepa(mc.Source.of("var v; (a, v).nil", "m.pepa"), read(text))
