"""One reading reports each fault with its extent, and nothing that only follows from another."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mc
from mc_workbench.language.document import Document

EXAMPLES = Path(__file__).parents[2] / "examples"

PRISM = """ctmc
const N = Bound;
module m
  x : [3..N] init 3;
  [go] x<N & redy -> 2 : (x'=x+1);
  [] x>3 -> 1 : (y'=0);
  [] x+1 -> 1 : true;
endmodule
rewards "r" [og] true : 1; endrewards
"""
NET = """place A = many; place B = 3 capacity=few;
transition t : A -> C exp(1);
transition u : B -> A exp(-1);
transition v : B -> A exp(rate) servers=rate-1;
"""
PEPA = "P = (a, fast).Q + (b, 1).Nowhere;\nQ = (c, slow).P;\nP[copies]"
TREE = 'toplevel "T";\n"T" and "A" "B" "C";\n"A" lambda=-1;\n"B" lamda=1;\n'
SAN = """identifiers r = quick;
events loc up (r); loc down (slow);
reachability = 1;
network n (continuous) aut A stt a to (b) up stt b to (a) down
results x = missing;
"""
BROKEN = """dtmc
module a
  x : [0..1] init;
  [] x=0 -> (x'=1;
  [] x=1 -> true;
module b
  y : bool;
  [] y => true;
endmodule
"""


def words(text, name):
    found = Document(mc.Source.of(text, name)).diagnostics
    return [text[each.start : each.end] for each in found if each.severity == "error"]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("m.prism", PRISM, ["Bound", "redy", "y", "+", "["]),
        ("m.gspn", NET, ["many", "few", "C", "-", "rate", "rate"]),
        ("m.pepa", PEPA, ["fast", "Nowhere", "slow", "copies"]),
        ("m.prism", "ctmc const N = -1; module m x:[0..N] init N; endmodule", ["x"]),
        ("m.dft", TREE, ['"T"', "lambda", "lamda"]),
        ("m.san", SAN, ["quick", "slow", "missing"]),
        ("m.pepa", "r = 1\ns = 2;\nP = (a, r).;\nQ = (b r).P;\nR = (c, r).P;\nP", ["s", ";", "r"]),
        ("m.gspn", "place A = ;\nplace B\nplace C;\ntransition t : A B -> exp(1);", [";", "place", "B"]),
        (
            "m.prism",
            BROKEN,
            [";", ";", "b", ";"],
        ),
    ],
)
def test_each_fault_is_reported_once(name, text, expected):
    assert words(text, name) == expected


def test_the_command_line_prints_them_all(command, tmp_path):
    (tmp_path / "m.pepa").write_text(PEPA)
    outcome = command("info", tmp_path / "m.pepa")
    assert outcome.code == 2
    assert [line.split(":")[-3] for line in outcome.err.splitlines() if line.startswith("error: ")] == list("1123")


def test_python_has_them_as_others():
    with pytest.raises(mc.InputError) as caught:
        mc.loads(PEPA, "pepa")
    assert [each.message for each in caught.value.others] == [
        "undefined process Nowhere", "undefined rate slow", "undefined rate copies",
    ]  # fmt: skip


def test_a_constant_with_no_value_hides_no_error_and_makes_none():
    text = "ctmc const int N; module m x:[5..N]; [] x<N -> lam : (x'=x+1); endmodule"
    found = Document(mc.Source.of(text, "m.prism")).diagnostics
    assert [(text[each.start : each.end], each.severity) for each in found] == [("N", "unset"), ("lam", "error")]


@given(st.sampled_from(["service.pepa", "cluster.gspn", "cluster.prism", "pool.san", "cooling.dft"]), st.data())
def test_any_damaged_text_is_still_a_document(name, data):
    text = (EXAMPLES / name).read_text()
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        text = text[:start] + data.draw(st.sampled_from(["", ";", "(", "é😀", '"', " x "])) + text[start + 3 :]
    document = Document(mc.Source.of(text, name))
    assert bool(document.error) == any(each.severity != "warning" for each in document.diagnostics)
    assert all(0 <= each.start < each.end <= len(text) for each in (*document.diagnostics, *document.spans()))
    assert all(text[each.start : each.end] == each.name for each in document.definitions.values())
