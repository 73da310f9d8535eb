"""Stochastic automata networks in the language of PEPS (Brenner 2009), in continuous and in discrete time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import mc
from mc.expr import Value


class San(mc.Formalism):
    name = "san"
    summary = "stochastic automata networks, continuous or discrete"
    extensions = (".san",)
    options = (
        mc.Option("initial", str, None, "start uniformly on the states where this expression is not 0"),
        mc.Option("lump", bool, False, "replace interchangeable replicas by their counts"),
        mc.Option("descriptor", bool, False, "in `mc info`: print the event matrices of a discrete network"),
        mc.Option("explain", str, None, "in `mc info`: list the chains of events of one step, such as 'a,b -> a,c'"),
    )

    def recognises(self, source: mc.Source) -> bool:
        return bool(re.search(r"\bnetwork\s+\w+\s*\(\s*(continuous|discrete)\s*\)", source.text))

    def read(self, source: mc.Source, constants: Mapping[str, Value], options: Mapping[str, Any]) -> mc.Model:
        from mc_san._model import read_model

        return read_model(source, constants, options)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [San()]
