"""A third party's formalism, such as that of `mc new-plugin`, has errors, colours, steps and a drawing."""

import runpy
from importlib.resources import files

import pytest

import mc
from mc.engine.registry import installed
from mc_views.models import drawing_of
from mc_views.stepping import Walk
from mc_workbench.language.document import Document


@pytest.fixture
def read(monkeypatch):
    reader = runpy.run_path(str(files("mc_scaffold") / "templates" / "formalism.py"))["Reader"]()
    monkeypatch.setattr(installed(), "formalisms", [reader])
    return lambda text: Document(mc.Source.of(text, "m.my_plugin"))


def test_its_errors_and_colours(read):
    document = read("up down lam // fails\ndown up mu")
    assert [each[:2] for each in document.diagnostics] == [(8, 11), (29, 31)]
    assert [each.colour for each in document.spans()] == ["variable", "variable", "comment", "variable", "variable"]
    assert document.definition_at(4).start == 21


def test_its_steps_and_states(read):
    walk = Walk(read("up down 2 down up 3").loaded.analysis())
    assert [(move.target, move.weight) for move in walk.moves] == [("down", 2)]
    assert [edge[:3] for edge in drawing_of(walk).edges] == [("up", "down", "2"), ("down", "up", "3")]
