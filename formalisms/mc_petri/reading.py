"""From a file in any of the formats to a net."""

from __future__ import annotations

import re
from collections.abc import Mapping

from mc.errors import InputError
from mc.expr import Value
from mc.source import Source
from mc_petri import TINA_LINE, _greatspn, _text, _tina
from mc_petri._draft import Draft
from mc_petri.net import Net


def read_net(source: Source, constants: Mapping[str, Value], wanted: str | None = None) -> Net:
    """`wanted` names one net of a file that holds several."""
    start = source.text.lstrip()[:1]
    if start == "<":
        draft = _read_xml(source, wanted)
    else:
        _refuse_choice(wanted)
        if start != "|" and re.search(TINA_LINE, source.text, re.MULTILINE):
            draft = _tina.read(source)
        elif start == "|" or source.name.lower().endswith(".net"):
            draft = _greatspn.read(source)
        else:
            draft = _text.read(source)
    if not draft.places and not draft.transitions:
        raise InputError("the net is empty: it has no place and no transition", source.line(1))
    return draft.bind(constants)


def _read_xml(source: Source, wanted: str | None) -> Draft:
    from mc_petri import _pnml, _pnpro, _timenet, _xml

    root = _xml.parse(source)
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
