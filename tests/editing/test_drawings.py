"""Drawings, as `mc export` writes them."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

import mc
from mc_views.models import drawing_of, drawings_of
from mc_views.stepping import Walk

pytest.importorskip("pygraphviz")
EXAMPLES = Path(__file__).parents[2] / "examples"


def texts(loaded, folder, **options):
    loaded.export(folder / "m.svg", options=options)
    root = ElementTree.parse(folder / "m.svg").getroot()
    assert {each.tag.partition("}")[2] for each in root.iter()} <= {
        "svg", "g", "text", "path", "polygon", "polyline", "ellipse",
    }  # fmt: skip
    return [each.text for each in root.iterfind(".//{*}text")]


@pytest.mark.parametrize(
    ("name", "draw", "expected"),
    [
        ("service.pepa", None, ["Browsing × 8", "(cached, 14)", "(request, ⊤)", "(lookup, 8)"]),
        ("service.pepa", "cooperation", ["<reply, request>", "8 copies", "||", "{lookup}"]),
        ("cluster.gspn", None, ["Up", "4", "exp(0.0005)", "weight=0.99"]),
        ("cluster.gspn", "states", ["Up=4", "fail 0.002", "covered 0.99"]),
        ("cooling.dft", None, ["Cooling", "2 OF 3", "lambda=0.0001 dorm=0.2"]),
        ("onoff.san", None, ["S[8]", "rise[8]", "off"]),
        ("courier.prism", "states", ["road", "[0.85, 0.9]", "at=4"]),
        ("watchdog.net", None, ["prepare", "interval(0, 4)"]),
    ],
)
def test_what_is_drawn(name, draw, expected, tmp_path):
    assert {*expected} <= {*texts(mc.load(EXAMPLES / name), tmp_path, **({"draw": draw} if draw else {}))}


def test_an_automaton_has_every_step_of_its_variable():
    text = """ctmc module m x:[0..2]; y:[0..1];
    [up] x<2 -> 2*(x+1) : (x'=x+1); [copy] x=2 -> (x'=y); [flip] true -> (y'=1-y); endmodule"""
    drawing = drawing_of(Walk(mc.loads(text, "prism").analysis()))
    names = {node.key: node.lines[0] for node in drawing.nodes}
    assert {(names[edge.tail], edge.label, names[edge.head]) for edge in drawing.edges} == {
        ("x=0", "up: 2", "x=1"), ("x=1", "up: 4", "x=2"), ("x=2", "copy", "x=0"), ("x=2", "copy", "x=1"),
        ("y=0", "flip", "y=1"), ("y=1", "flip", "y=0"),
    }  # fmt: skip


@pytest.mark.parametrize("name", ["service.pepa", "cluster.gspn", "cooling.dft", "fas.san", "courier.prism"])
@pytest.mark.parametrize("time", [None, "2"])
def test_the_measures_of_a_drawing_are_properties(name, time):
    loaded = mc.load(EXAMPLES / name)
    for draw in drawings_of(loaded.model).values():
        measures = [each for node in draw(Walk(loaded.analysis())).nodes for each in node.measures]
        assert measures
        for each in measures:
            loaded.read(each.property(loaded.model, time))


def test_names_stay_text(tmp_path):
    names = ["<script>x</script>", "a\\N &lt; ]; }", "bell\a"]
    text = "toplevel T; T or " + " ".join(f'"{n}"' for n in names) + ";" + "".join(f'"{n}" lambda=1;' for n in names)
    assert {*names[:2], "bell\\x07"} <= {*texts(mc.loads(text, "galileo"), tmp_path)}


def test_a_large_model_is_drawn_in_part(command, tmp_path):
    places = "".join(f"place P{n}; transition t{n} : P{n} -> P{(n + 1) % 1000} exp(1);" for n in range(1000))
    found = texts(loaded := mc.loads(places, "petri"), tmp_path, around="P500")
    assert {"P500", "P400", "P600", "600 of 2,000 nodes and 599 of 2,000 arcs are drawn"} <= {*found}
    assert "P0" not in found
    with pytest.raises(mc.InputError, match="nothing called Q"):
        loaded.export(tmp_path / "m.svg", options={"around": "Q"})
    assert (
        "no drawing called net" in command("export", EXAMPLES / "die.prism", tmp_path / "m.svg", "-o", "draw=net").err
    )
