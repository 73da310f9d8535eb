"""JANI (Budde et al. 2017), for Markov chains, MDPs, Markov automata and timed automata."""

from __future__ import annotations

import mc
from mc.decisions import GuardedDecisions
from mc.guarded import GuardedModel

_FORMALISM = mc.Formalism(
    name="jani",
    summary="JANI models of DTMCs, CTMCs, MDPs, Markov automata and timed automata, with their properties",
    extensions=(".jani",),
    recognises=lambda source: '"jani-version"' in source.text,
    read="mc_jani._model:read_model",
)
_EXPORTER = mc.Exporter(
    name="jani",
    summary="a model's guarded commands, as JANI",
    extensions=_FORMALISM.extensions,
    accepts=lambda model, options: isinstance(model, GuardedModel | GuardedDecisions),
    write="mc_jani._writing:write",
)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_FORMALISM]


@mc.hookimpl
def mc_exporters() -> list[mc.Exporter]:
    return [_EXPORTER]
