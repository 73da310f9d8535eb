"""The PRISM language, for Markov chains, MDPs, Markov automata, timed automata and POMDPs."""

from __future__ import annotations

import re

import mc

_FORMALISM = mc.Formalism(
    name="prism",
    summary="the PRISM language, for DTMCs, CTMCs, MDPs, Markov automata, timed automata and POMDPs",
    extensions=(".prism", ".pm", ".sm", ".nm", ".ma"),
    recognises=lambda source: bool(re.search(r"\bendmodule\b", source.text)),
    read="mc_prism._lowering:read",
)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_FORMALISM]
