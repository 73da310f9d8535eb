"""Stochastic Petri nets: SPN, GSPN, DSPN and phase-type nets."""

from __future__ import annotations

import re

import mc
from mc import Option
from mc_petri.types import NetModel, TimedNetModel

#: How Tina's files begin. They tell its `.net` files from GreatSPN's, and from the text format.
TINA_TEXT = r"(?:\s|#.*\n)*(?:net|tr|pl|nt|lb|pr)\s+[\w{']"
TINA_DRAWING = r"(?:\s|#.*\n)*[ptna](?:[^\S\n]+-?[0-9][0-9.]*){2}[^\S\n]"


def is_time_net(source: mc.Source) -> bool:
    """Say whether this is a time Petri net in one of Tina's formats: `.net`, `.ndr`, or PNML with intervals."""
    if re.match(f"{TINA_TEXT}|{TINA_DRAWING}", source.text):
        return True
    return "<pnml" in source.text and bool(re.search(r"<delay\b[^>]*>\s*(<[^>]*>\s*)?<(\w+:)?interval\b", source.text))


def _is_net(source: mc.Source) -> bool:
    pattern = r"\A\s*\|0\||<(\w+:)?(pnml|project|net)[\s>]|^\s*transition\s+\w+\s*:"
    return re.search(pattern, source.text, re.MULTILINE) is not None and not is_time_net(source)


NET_OPTION = Option("net", str, None, "the net to read, of a file that holds several")
_FORMALISM = mc.Formalism(
    name="petri",
    summary="stochastic Petri nets: the text format, GreatSPN, PNML, PIPE and TimeNET",
    extensions=(".spn", ".gspn", ".dspn", ".pnpro", ".net", ".pnml", ".xml"),
    options=(
        NET_OPTION,
        Option("erlang", int, 0, "replace general delays by Erlang delays of this many stages", minimum=0),
        Option(
            "conflicts",
            str,
            "weights",
            "leave immediate conflicts to a scheduler: all, or those that no weight settles",
            ("weights", "open", "unweighted"),
        ),
    ),
    recognises=_is_net,
    read="mc_petri.reading:read",
)
_PNML = mc.Exporter(
    name="pnml",
    summary="a Petri net, as PNML",
    extensions=(".pnml",),
    accepts=lambda model, options: isinstance(model, NetModel | TimedNetModel),
    write="mc_petri._pnml_writing:write",
)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_FORMALISM]


@mc.hookimpl
def mc_exporters() -> list[mc.Exporter]:
    return [_PNML]
