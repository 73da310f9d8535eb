"""From a file in any of the formats to a net."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from mc.errors import InputError
from mc.expr import Value
from mc.model import Model
from mc.source import Source
from mc_petri import TINA_DRAWING, TINA_TEXT, _text
from mc_petri._draft import Draft
from mc_petri.conflicts import with_open_conflicts
from mc_petri.model import model_of
from mc_petri.net import Net


def read(source: Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> Model:
    net = read_net(source, constants, options["net"])
    if options["conflicts"] == "weights":
        return model_of(net, options["erlang"])
    return with_open_conflicts(net, keep_weights=options["conflicts"] == "unweighted")


def read_net(source: Source, constants: Mapping[str, Value], wanted: str | None = None) -> Net:
    """`wanted` names one net of a file that holds several."""
    start = source.text.lstrip()[:1]
    if start == "<":
        draft = _read_xml(source, wanted)
    else:
        _refuse_choice(wanted)
        draft = _read_text(source, start)
    if not draft.places and not draft.transitions:
        raise InputError("the net is empty: it has no place and no transition", source.line(1))
    if draft.colours:
        from mc_petri.colours.unfolding import unfolded

        return unfolded(draft, constants)
    return draft.bind(constants)


def _read_text(source: Source, start: str) -> Draft:
    name = source.name.lower()
    drawn = name.endswith(".ndr") or re.match(TINA_DRAWING, source.text)
    if drawn or re.match(TINA_TEXT, source.text):
        from mc_petri import _tina  # only the line formats need pyparsing

        return _tina.read_drawing(source) if drawn else _tina.read(source)
    if start == "|" or name.endswith(".net"):
        from mc_petri import _greatspn

        return _greatspn.read(source)
    return _text.read(source)


def _read_xml(source: Source, wanted: str | None) -> Draft:
    from mc_guarded import xml
    from mc_petri import _pnml, _pnpro, _timenet

    root = xml.parse(source)
    if root.tag == "project":
        return _pnpro.read(root, wanted)
    if root.tag == "pnml":
        return _pnml.read(root, wanted)
    if root.tag != "net":
        raise InputError(f"the root of a net is <project>, <pnml> or <net>, not <{root.tag}>", root.place)
    _refuse_choice(wanted)
    return _timenet.read(root)


def _refuse_choice(wanted: str | None) -> None:
    if wanted is not None:
        raise InputError(f"this format holds a single net, so there is no '{wanted}' to choose")
