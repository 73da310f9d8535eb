"""JANI (Budde et al. 2017), for Markov chains, MDPs, Markov automata and timed automata."""

from __future__ import annotations

import mc

_FORMALISM = mc.Formalism(
    name="jani",
    summary="JANI models of DTMCs, CTMCs, MDPs, Markov automata and timed automata, with their properties",
    extensions=(".jani",),
    recognises=lambda source: '"jani-version"' in source.text,
    read="mc_jani._model:read_model",
)


@mc.hookimpl
def mc_formalisms() -> list[mc.Formalism]:
    return [_FORMALISM]
