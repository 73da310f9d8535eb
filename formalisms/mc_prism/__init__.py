"""The PRISM language, for Markov chains, MDPs, Markov automata, timed automata and POMDPs."""

from __future__ import annotations

import re

import mc
from mc.decisions import GuardedDecisions
from mc.guarded import GuardedModel

_FORMALISM = mc.Formalism(
    name="prism",
    summary="the PRISM language, for DTMCs, CTMCs, MDPs, Markov automata, timed automata and POMDPs",
    extensions=(".prism", ".pm", ".sm", ".nm", ".ma"),
    recognises=lambda source: bool(re.search(r"\bendmodule\b", source.text)),
    read="mc_prism._lowering:read",
)
_EXPORTER = mc.Exporter(
    name="prism",
    summary="a model's guarded commands, in the PRISM language",
    extensions=_FORMALISM.extensions,
    accepts=lambda model, options: isinstance(model, GuardedModel | GuardedDecisions),
    write="mc_prism._writing:write",
)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_FORMALISM]


@mc.hookimpl
def mc_exporters() -> list[mc.Exporter]:
    return [_EXPORTER]
